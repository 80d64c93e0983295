"""The risk measures, and each one's value for a chunk of options."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Ints
from sbsm_frame.core.tracked import NO_LINKS, Links
from sbsm_frame.engine.types import Prices
from sbsm_frame.errors import InputError, quote
from sbsm_frame.valuation.execute.chunks import Chunk
from sbsm_frame.valuation.execute.job import Job
from sbsm_frame.valuation.resolve.payoffs import Payoffs
from sbsm_frame.valuation.risk.derivatives import differentiate
from sbsm_frame.valuation.risk.sticky_gamma import with_sticky_strikes
from sbsm_frame.valuation.risk.theta import theta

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
        links["theta"] = theta(job, chunk, payoffs, prices)
    return ChunkRisk(payoffs, prices, links, doubts * bool(tracked & _SECOND_ORDER))


def _deltas(job: Job, chunk: Chunk) -> tuple[Ints, Links]:
    risk = chunk_risk(job, chunk, ("delta",))
    return risk.payoffs.rows, risk.links["delta"]
