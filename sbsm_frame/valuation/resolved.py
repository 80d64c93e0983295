"""A batch of structures as the engine takes them, with what ties them back to trades and quotes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import run_starts, sums
from sbsm_frame.engine.types import Structures
from sbsm_frame.market.curves.correlations import Cells
from sbsm_frame.valuation.legs import Legs, Times
from sbsm_frame.valuation.timing import Timing


class Observed(NamedTuple):
    """Observations with their prices, in order of leg."""

    leg: Ints
    structure: Ints
    time: Floats
    weight: Floats
    level: Floats  # a fixing, or forward + shift
    driver: Ints  # position among the batch's drivers
    segment: Ints  # of the market's forward prices; unused in inline rows

    @classmethod
    def known(cls, times: Times, structure: Ints, level: Floats) -> "Observed":
        return cls(times.leg, structure, times.time, times.weight, level, times.leg, times.leg)

    def take(self, chosen: np.ndarray) -> "Observed":
        return Observed(*(column[chosen] for column in self))


class Dynamics(NamedTuple):
    """The drivers' part of `Structures`, in its order."""

    driver_start: Ints
    correlation_at: Ints
    correlation: Floats
    piece_start: Ints
    piece_end: Floats
    piece_vol: Floats


class Sources(NamedTuple):
    """Where in the market the dynamics came from."""

    currency: Ints  # per structure
    driver: Ints  # per driver, its id; `UNKNOWN` for one that is observed only today
    piece: Ints
    cells: Cells


@dataclass(frozen=True)
class Resolved:
    legs: Legs
    structures: Structures  # those that failed have no observations
    open: Observed  # the engine's observations
    fixed: Observed
    shift: Floats  # per leg
    sources: Sources | None  # None for inline rows

    # Per structure, and not discounted.
    accrued: Floats
    open_shift: Floats  # the sum of weight x shift over the open observations
    scale: Floats
    rule_error: Floats
    deviation: Floats


def assemble(
    legs: Legs,
    timing: Timing,
    open_: Observed,
    fixed: Observed,
    shift: Floats,
    dynamics: Dynamics,
    sources: Sources | None = None,
) -> Resolved:
    count, problems = len(legs.book), legs.problems
    amount = open_.weight * open_.level
    scale = sums(open_.structure, np.abs(amount), count)
    scale += sums(fixed.structure, np.abs(fixed.weight * (fixed.level + shift[fixed.leg])), count)
    overflowed = np.flatnonzero(~np.isfinite(scale) & ~problems.failed)
    problems.add(overflowed, "weights", "weight times forward is too large to compute with")
    if problems.failed.any():
        sound = ~problems.failed[open_.structure]
        open_, amount = open_.take(sound), amount[sound]

    accrued = sums(fixed.structure, fixed.weight * fixed.level, count)
    open_shift = (
        sums(open_.structure, open_.weight * shift[open_.leg], count) if shift.any() else np.zeros(count)
    )
    driver = open_.driver - dynamics.driver_start[open_.structure]
    structures = Structures(run_starts(open_.structure, count), amount, open_.time, driver, *dynamics)
    totals = accrued, open_shift, scale, timing.rule_error, timing.deviation
    return Resolved(legs, structures, open_, fixed, shift, sources, *totals)
