"""Each option's change in value between two markets, by cause."""

from dataclasses import replace

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats
from sbsm_frame.core.ragged import sums
from sbsm_frame.core.tracked import pair_of
from sbsm_frame.errors import warn
from sbsm_frame.market.snapshot import Market, curves_of, market_of
from sbsm_frame.market.steps import price_moves, steps
from sbsm_frame.valuation.execute.chunks import Chunk, Effort
from sbsm_frame.valuation.execute.job import Job, Progress
from sbsm_frame.valuation.execute.revaluing import Baseline
from sbsm_frame.valuation.risk.measures import chunk_risk

PARTS = ("theta", "fixings", "delta", "gamma", "vega", "correlation", "rates", "fx", "trading", "unexplained")


def with_due(job: Job, due: Bools) -> Job:
    """The job with these options valued though they are paid: at what they paid."""
    return replace(job, structure=np.where(due, job.undated.structure, job.structure), paid=job.paid & ~due)


def attribute(
    base: Baseline, after: Market, wanted: Bools, threads: int | None, progress: Progress
) -> dict[str, Floats]:
    """Per option and unit of its trade. The `wanted` ones are alive in `base`."""
    start, later = base.job.context.curves, curves_of(after)
    parts = {name: np.zeros(len(wanted)) for name in (*PARTS, "prices")}
    worth, rules, reached, job = base.values.worth, base.rules, start, base.job.only(wanted)
    for step, curves in steps(start, later):
        if step == "prices":
            unmoved = job
        if curves is reached:
            continue
        job = with_due(base.job.against(market_of(curves)), wanted).only(wanted)
        moved = Baseline(job, threads, progress, held=rules)
        if (lost := wanted & np.isnan(moved.values.worth)).any():
            warn(
                f"some trades cannot be valued with only the quotes up to the {step} step moved, so "
                "that part of their P&L is counted in the next"
            )
        known = wanted & ~lost
        parts[step][known] = (moved.values.worth - worth)[known]
        worth, rules, reached = np.where(known, moved.values.worth, worth), moved.rules, curves

    # An exchange rate is a price like any other to a trade that has it as a leg.
    book, directory = base.job.options.book, start.directory
    is_pair = directory.base_currency[base.job.context.name_ids] > 0
    on_a_pair = book.underlyings.reduce(np.logical_or, is_pair[book.underlyings.values], False)
    moved = (parts.pop("prices") != 0) | (on_a_pair & (parts["fx"] != 0))
    parts["fx"][on_a_pair] = 0.0
    _add_greeks(unmoved.only(moved), after, on_a_pair, parts, threads)
    return parts


def _add_greeks(
    job: Job, after: Market, on_a_pair: Bools, parts: dict[str, Floats], threads: int | None
) -> None:
    """They are taken once time has passed and fixings are in, or a price just fixed would count twice."""
    move, is_pair = price_moves(job.context.curves, curves_of(after))
    by_strike = any(expiry.by_strike for expiry in job.context.curves.vols.expiries)

    def explain(chunk: Chunk) -> None:
        risk = chunk_risk(job, chunk, ("delta", "gamma"))
        rows, delta, gamma = risk.payoffs.rows, risk.links["delta"], risk.links["gamma"]
        if by_strike and chunk.composed:  # the vols table stands still, and such a smile with it
            delta = chunk_risk(job.asking(sticky="quotes"), chunk, ("delta",)).links["delta"]

        def moves(item: np.ndarray, quote: np.ndarray) -> Floats:
            return move[quote] * (on_a_pair[rows[item]] | ~is_pair[quote])

        one, other = pair_of(gamma.quote)
        both = moves(gamma.item, one) * moves(gamma.item, other) * np.where(one == other, 0.5, 1.0)
        parts["delta"][rows] = sums(delta.item, delta.coefficient * moves(delta.item, delta.quote), len(rows))
        parts["gamma"][rows] = sums(gamma.item, gamma.coefficient * both, len(rows))

    job.run(explain, threads, effort=Effort(pricings=3, with_risk=True))
