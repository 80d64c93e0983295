"""The change in each trade's value from one market to others."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from sbsm_frame.core.arrays import Bools, Floats
from sbsm_frame.core.faults import Faults
from sbsm_frame.errors import InputError, quote
from sbsm_frame.market.snapshot import Market
from sbsm_frame.valuation.execute.revaluing import Baseline
from sbsm_frame.valuation.execute.values import FAILED, INEXACT


class Change(NamedTuple):
    """Per trade."""

    name: Any
    value: Floats  # in the reporting currency, if there is one
    faults: Faults  # of the trades that fail only in this scenario
    inexact: Bools
    pays: Bools  # a payment falls between the two markets' days


def check_scenarios(market: Any, others: Any) -> None:
    if not isinstance(market, Market):
        raise InputError("scenarios need a Market to start from")
    if not isinstance(others, Mapping):
        raise InputError(
            "scenarios must be a dict of names and markets, such as {'up': market.shocked(prices=0.1)}"
        )
    for name, other in others.items():
        if not isinstance(other, Market):
            raise InputError(f"scenario {quote(name)} must be a Market, not {type(other).__name__}")


def changes(base: Baseline, others: Mapping[Any, Market]) -> Iterator[Change]:
    """One scenario at a time, so that a caller need not hold them all."""
    start = base.values.trades
    for name, other in others.items():
        job = base.job.against(other)
        moved = base.revalue(job).trades
        faults = moved.faults.only(start.status[moved.faults.row] != FAILED)
        inexact = (start.status == INEXACT) | (moved.status == INEXACT)
        pays = job.options.by_trade(job.paid != base.job.paid) > 0
        yield Change(name, moved.value * moved.rate - start.value * start.rate, faults, inexact, pays)
