"""A price paid in another currency at a fixed rate drifts by minus its covariance with the real rate."""

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import owners, places, run_starts, spans
from sbsm_frame.core.tracked import Tracked
from sbsm_frame.inputs.cells.distinct import distinct_rows
from sbsm_frame.inputs.trades.book import QUANTO
from sbsm_frame.market.curves.names import UNKNOWN
from sbsm_frame.valuation.legs.dynamics import MarketDynamics
from sbsm_frame.valuation.legs.named import NamedLegs
from sbsm_frame.valuation.resolve.observations import Observed


def quanto_drift(legs: NamedLegs, observed: Observed, time: Floats) -> Tracked | None:
    """Per observation, the shift in the mean of its driver; None if there is no quanto."""
    conversion, leg, drift = legs.conversion, observed.leg, None
    if conversion is None:
        return None
    for pair, power in zip(conversion.pair, conversion.power, strict=True):
        own = np.flatnonzero((conversion.rule[leg] == QUANTO) & (pair[leg] != UNKNOWN) & (time > 0))
        if len(own):
            found = _covariance(
                legs, observed.structure[own], observed.source[own], pair[leg[own]], time[own]
            )
            step = Tracked.placed(np.zeros(len(leg)), [(own, found * -power[leg[own]])])
            drift = step if drift is None else drift + step
    return drift


def _covariance(legs: NamedLegs, structure: Ints, price: Ints, pair: Ints, time: Floats) -> Tracked:
    """Of two drivers up to each time. A pair need be correlated with no leg but those that it converts."""
    group, first = distinct_rows([structure, price, pair], len(time))
    horizon = np.zeros(len(first))
    np.maximum.at(horizon, group, time)
    start, driver = 2 * np.arange(len(first) + 1), np.column_stack([price[first], pair[first]]).ravel()
    dynamics = MarketDynamics(legs, legs.name, start, driver, np.repeat(horizon, 2), structure[first]).build()

    piece_start, end = dynamics.piece_start, dynamics.piece_end.copy()
    begin = np.roll(end, 1)
    begin[piece_start[:-1]], end[piece_start[1:] - 1] = 0.0, np.inf
    # The stretches of time over which both forward vols stand still.
    counts = np.diff(piece_start)
    owner = owners(counts[::2] * counts[1::2])
    one, other = np.divmod(places(counts[::2] * counts[1::2]), counts[1::2][owner])
    one, other = one + piece_start[2 * owner], other + piece_start[2 * owner + 1]
    since, until = np.maximum(begin[one], begin[other]), np.minimum(end[one], end[other])
    kept = since < until
    owner, one, other, since, until = owner[kept], one[kept], other[kept], since[kept], until[kept]
    correlation = Tracked(dynamics.correlation[dynamics.correlation_at + 1], dynamics.pair_slopes)
    rate = correlation.take(owner) * dynamics.vol.take(one) * dynamics.vol.take(other)

    stretch_start = run_starts(owner, len(first))
    counts = np.diff(stretch_start)[group]
    stretch, observation = spans(stretch_start[group], counts), owners(counts)
    length: Floats = np.minimum(until[stretch], time[observation]) - since[stretch]
    reached = length > 0
    return (rate.take(stretch[reached]) * length[reached]).sums(observation[reached], len(time))
