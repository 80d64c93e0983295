"""What goes into the engine and what comes out: flat arrays, with offsets for the ragged parts.

Every array is one-dimensional and contiguous, float64 or int64. A `*_start` array has one more entry than
the things it indexes, so item `i` is `start[i]:start[i + 1]`. Nothing here is discounted.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbsm_frame.core.arrays import Floats, Ints

CALL, PUT, BINARY_CALL, BINARY_PUT = range(4)
NO_RULE, CERTAIN = -1, -2  # in place of a stage: not priced by one, or exercise is not in doubt


class Refusal(IntEnum):
    """Why an option has no price. `REFUSALS` has the words."""

    NONE = 0
    TOO_VOLATILE = 1
    TOO_MANY_NODES = 2
    TOO_LONG_TO_ADJUST = 3


class Doubt(IntEnum):
    """Why an option's derivatives may be inexact. `DOUBTS` has the words."""

    NONE = 0
    ROOTS_MERGE = 1
    WORK_CAPPED = 2
    NOT_COMPUTED = 3


class Paths(NamedTuple):
    """Each structure's paths. A path is the Gaussian sum of loading x driver over its loadings.

    A term of a smile is a multiple of its asset's driver; a leg converted at an exchange rate is the asset's
    driver plus or minus the rate's. Adjacent observations at one time, on paths that differ only in their
    first loading, are taken as one smile: their sum must be monotone in that driver.
    """

    path_start: Ints  # per structure
    loading_start: Ints  # per path of the whole batch
    driver: Ints  # per loading: 0, 1, ... within its structure
    loading: Floats  # per loading: of any sign, or 0


class Structures(NamedTuple):
    """A batch of weighted sums of lognormal terms, each given as an observation: a smile gives several.

    Each is `amount` times a unit-mean lognormal: that of its path at `time`. The covariance of two
    drivers is their correlation times the integral of their forward vols up to the earlier time.
    Observations come in any order, and a structure may have none. Zero amounts, times and vols and singular
    correlations are fine; everything must be finite, and correlations positive semidefinite to rounding.
    """

    observation_start: Ints  # per structure
    amount: Floats  # per observation: weight x (forward + shift)
    time: Floats  # per observation: years, not negative
    path: Ints  # per observation: 0, 1, ... within its structure
    driver_start: Ints  # per structure
    correlation_at: Ints  # per structure, no closing entry: where its matrix starts; may be shared
    correlation: Floats  # full row-major matrices, drivers x drivers
    piece_start: Ints  # per driver of the whole batch: its forward-vol pieces, one or more
    piece_end: Floats  # per piece: rising times; a driver's last piece runs for ever, whatever it says
    piece_vol: Floats  # per piece
    paths: Paths | None = None  # None: path i is driver i, with loading 1


class Options(NamedTuple):
    """The options on each structure."""

    option_start: Ints  # per structure
    strike: Floats  # net of accrued amounts and shifts
    kind: Ints  # CALL, PUT, BINARY_CALL or BINARY_PUT
    tolerance: Floats  # wanted absolute error; the paper's method ignores it


class Method(NamedTuple):
    """Adaptive to `tol`, or, when `lam` or `nodes` is given, the paper's method as printed."""

    tol: float = 1e-6  # sets the cap on work and the accuracy of what a structure's options share
    lam: float | None = None
    nodes: tuple[int, ...] | None = None
    control_variate: bool = True

    @property
    def is_paper(self) -> bool:
        return self.lam is not None or self.nodes is not None


class Rules(NamedTuple):
    """Per option, the quadrature rule that gave its price. Pricing nearly the same option on the same rule
    leaves no stopping noise in the difference."""

    stage: Ints  # of the schedule; NO_RULE or CERTAIN where there is none to hold
    size: Ints  # subgrids of the sparse grid, or Sobol points of each scramble
    corrected: Ints  # 1 if the variance correction was added

    @classmethod
    def none(cls, count: int) -> "Rules":
        return cls(np.full(count, NO_RULE), *(np.zeros(count, np.int64) for _ in cls._fields[1:]))

    def take(self, positions: Ints) -> "Rules":
        """The rules at these positions; -1 gives no rule."""
        return Rules(*(np.append(*pair)[positions] for pair in zip(self, self.none(1), strict=True)))


class Prices(NamedTuple):
    """Forward values, per option."""

    price: Floats  # NaN where refused
    error: Floats  # estimated absolute error; NaN for the paper's method
    node_count: Ints
    rules: Rules  # pass them back as `held` to hold the nodes
    refusal: Ints  # 0, or a key of `REFUSALS`
    factorisations: int  # how many factor matrices the whole call built


class Readouts(NamedTuple):
    """Linear combinations of a structure's amounts, called slots, that risk is wanted against.

    An entry says that its observation's amount moves by `coefficient` per unit of `slot`. A structure's
    first `gamma_slots` slots also get second derivatives, the amounts being taken as linear in them.
    """

    slot_count: Ints  # per structure
    gamma_slots: Ints  # per structure
    entry_start: Ints  # per observation of the whole batch
    slot: Ints  # per entry: 0, 1, ... within its structure
    coefficient: Floats  # per entry


class Sensitivities(NamedTuple):
    """Derivatives of the forward values. Each ragged array holds one block per option, in their order."""

    prices: Prices
    delta: Floats  # slot_count values
    gamma: Floats  # the upper triangle of gamma_slots squared, row by row, with the diagonal
    vega: Floats  # one per forward-vol piece of the structure, in their order; empty unless asked for
    correlation: Floats  # the strict upper triangle of drivers squared, a pair moving as one; likewise
    loading: Floats  # one per loading of the structure, in their order; likewise, and empty without `paths`
    doubtful: Ints  # per option: 0, or a key of `DOUBTS`


class Factors(NamedTuple):
    """One structure's factor matrix, as one of its options was priced with it."""

    loadings: NDArray[np.float64]  # observations x factors, in the observations' given order
    node_counts: Ints  # per factor after the first: the most nodes that any rule spent on it
    variances: Floats  # per observation, over all factors, kept or not
    rule: str  # in words, how the factors after the first were integrated
