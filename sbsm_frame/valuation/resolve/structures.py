"""A batch of structures as the engine takes them, with what ties them back to trades and quotes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import run_starts, sums
from sbsm_frame.engine.types import Structures
from sbsm_frame.market.curves.bundle import Curves
from sbsm_frame.valuation.legs.base import Dynamics, Legs
from sbsm_frame.valuation.legs.named import NamedLegs
from sbsm_frame.valuation.resolve.observations import observe
from sbsm_frame.valuation.resolve.terms import Terms, composed_terms, plain_terms
from sbsm_frame.valuation.schedules.timing import Timing, observation_times


class Reusable(NamedTuple):
    """What another market of the same names, day and calendars need not work out again."""

    timing: Timing
    dynamics: Dynamics
    curves: Curves | None
    failed: Bools


@dataclass(frozen=True)
class Resolved:
    legs: Legs
    timing: Timing
    terms: Terms  # those of the engine: a structure that failed has none
    dynamics: Dynamics
    structures: Structures
    term_structure: Ints
    # Per structure, and not discounted.
    accrued: Floats  # the sum of the fixed observations
    scale: Floats

    def reusable(self) -> Reusable:
        curves = self.legs.context.curves if isinstance(self.legs, NamedLegs) else None
        return Reusable(self.timing, self.dynamics, curves, self.legs.problems.failed)


def resolve(legs: Legs, composed: bool, earlier: Reusable | None = None) -> Resolved:
    """`composed` structures have a smile or a converted leg."""
    count, problems = len(legs.book), legs.problems
    timing = earlier.timing if earlier else observation_times(legs)
    if earlier:
        problems.failed |= earlier.failed
    observed = observe(legs, timing.times)
    terms = (
        composed_terms(legs, observed)
        if composed and isinstance(legs, NamedLegs)
        else plain_terms(legs, observed)
    )
    if earlier and (earlier.curves is None or earlier.curves.shares_dynamics(legs.context.curves)):
        dynamics = earlier.dynamics
    else:
        dynamics = legs.dynamics(terms.drivers, terms.driver_time)

    observed = terms.observed
    weight, level = observed.weight.value, observed.level.value
    fixed, accrued = np.flatnonzero(observed.fixed), np.zeros(count)
    if len(fixed):
        accrued = sums(observed.structure[fixed], weight[fixed] * level[fixed], count)
        level = level + (legs.shift[observed.leg] - observed.shift)
    scale = sums(observed.structure, np.abs(weight * level), count)
    overflowed = np.flatnonzero(~np.isfinite(scale) & ~problems.failed)
    problems.add(overflowed, "weights", "weight times forward is too large to compute with")

    structure = observed.structure[terms.observation]
    if problems.failed.any():
        sound = np.flatnonzero(~problems.failed[structure])
        kept = {name: getattr(terms, name).take(sound) for name in ("observation", "time", "amount", "path")}
        terms, structure = terms._replace(**kept), structure[sound]
    structures = Structures(
        observation_start=run_starts(structure, count),
        amount=terms.amount.value,
        time=terms.time,
        path=terms.path,
        driver_start=dynamics.driver_start,
        correlation_at=dynamics.correlation_at,
        correlation=dynamics.correlation,
        piece_start=dynamics.piece_start,
        piece_end=dynamics.piece_end,
        piece_vol=dynamics.vol.value,
        paths=terms.paths,
    )
    return Resolved(legs, timing, terms, dynamics, structures, structure, accrued, scale)
