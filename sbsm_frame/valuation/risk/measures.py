"""The risk measures, and each one's value for a chunk of options."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Ints
from sbsm_frame.core.tracked import NO_LINKS, NO_QUOTE, Links
from sbsm_frame.engine.types import Prices
from sbsm_frame.errors import InputError, quote
from sbsm_frame.valuation.execute.chunks import Chunk
from sbsm_frame.valuation.execute.job import Job
from sbsm_frame.valuation.resolve.payoffs import Payoffs
from sbsm_frame.valuation.risk.derivatives import differentiate
from sbsm_frame.valuation.risk.sticky_gamma import with_sticky_strikes

# The move of a quote that each measure is reported for.
UNITS = {
    "delta": 1.0,
    "gamma": 1.0,
    "vega": 0.01,
    "skew": 0.01,
    "curvature": 0.01,
    "correlation": 0.01,
    "rho": 0.0001,
    "theta": 1.0,
}
MEASURES = tuple(UNITS)
SMILE_MEASURES = ("skew", "curvature")
_SECOND_ORDER = {"gamma", "vega", "skew", "curvature", "correlation"}  # what the engine's doubts bear on


class ChunkRisk(NamedTuple):
    payoffs: Payoffs
    prices: Prices
    links: dict[str, Links]  # by measure: per entry of the payoffs, unit of trade and unit of quote
    doubts: Ints  # per entry


def check_measures(measures: Any) -> tuple[str, ...]:
    """The wanted measures, in their standard order. None means all."""
    if measures is None:
        return MEASURES
    given = list(measures) if isinstance(measures, Iterable) and not isinstance(measures, str) else [measures]
    wanted = [str(measure).strip().lower() for measure in given]
    unknown = [measure for measure in wanted if measure not in MEASURES]
    if unknown or not wanted:
        found = f"{quote(unknown[0])} is not a measure" if unknown else "no measure is given"
        raise InputError(f"measures: {found}; choose from {', '.join(MEASURES)}")
    return tuple(measure for measure in MEASURES if measure in wanted)


def chunk_risk(job: Job, chunk: Chunk, measures: tuple[str, ...]) -> ChunkRisk:
    tracked = {*measures, *(["delta"] if "gamma" in measures else [])} - {"theta"}
    tracked -= set() if job.context.uses_smiles else set(SMILE_MEASURES)
    payoffs = job.asking(measures=frozenset(tracked)).payoffs(chunk)
    if tracked:
        prices, worth, doubts = differentiate(payoffs)
        links = {name: worth.slopes.get(name, NO_LINKS).merged(name == "gamma") for name in measures}
        if "gamma" in measures and chunk.by_name and job.context.sticky == "strike":
            delta = worth.slopes["delta"].merged()
            links["gamma"] = with_sticky_strikes(job, chunk, payoffs.rows, delta, links["gamma"], _deltas)
    else:
        prices, doubts = payoffs.price(), np.zeros(len(payoffs.rows), np.int64)
        links = dict.fromkeys(measures, NO_LINKS)
    if "theta" in measures:
        links["theta"] = _theta(job, chunk, payoffs, prices)
    return ChunkRisk(payoffs, prices, links, doubts * bool(tracked & _SECOND_ORDER))


def _deltas(job: Job, chunk: Chunk) -> tuple[Ints, Links]:
    risk = chunk_risk(job, chunk, ("delta",))
    return risk.payoffs.rows, risk.links["delta"]


def _theta(job: Job, chunk: Chunk, today: Payoffs, prices: Prices) -> Links:
    later = job.asking(is_next_day=True).payoffs(chunk)
    entry, value = np.arange(len(today.rows)), np.full(len(today.rows), np.nan)
    place = entry  # an option's place today, or -1 if it can be priced only on the next day
    if not np.array_equal(today.rows, later.rows):
        place = np.full(len(later.rows), -1)
        _, in_later, in_today = np.intersect1d(
            later.rows, today.rows, assume_unique=True, return_indices=True
        )
        place[in_later] = in_today
    value[place[place >= 0]] = (later.price(prices.rules.take(place)).price * later.worth.value)[place >= 0]
    return Links(entry, np.full(len(entry), NO_QUOTE), value - prices.price * today.worth.value)
