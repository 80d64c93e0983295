"""The change in each trade's value from one market to others."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from sbsm_frame.core.arrays import Floats
from sbsm_frame.core.faults import Faults
from sbsm_frame.errors import InputError, quote
from sbsm_frame.market.snapshot import Market
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.job import Job, Progress, group, read_book
from sbsm_frame.valuation.problems import only
from sbsm_frame.valuation.values import INEXACT, Values, value_job


class Scenarios(NamedTuple):
    base: Values
    changes: dict[Any, Floats]
    faults: dict[Any, Faults]  # of the rows that fail only in that scenario
    inexact: int  # rows that are so in any of the markets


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


def scenario_changes(
    data: Any,
    market: Market,
    others: Mapping[Any, Market],
    settings: Settings,
    threads: int | None = None,
    progress: Progress = None,
) -> Scenarios:
    """The trades are parsed and grouped once. A scenario may have a valuation date of its own."""
    check_scenarios(market, others)
    book = read_book(data, market, settings)
    structure = group(book)
    base = value_job(Job.of(book, market, settings, structure), threads, progress)
    value, failed, inexact = base.value, base.faults.mask(len(book)), base.status == INEXACT

    changes, faults = {}, {}
    for name, other in others.items():
        moved = value_job(
            Job.of(book, other, replace(settings, valuation_date=None), structure), threads, progress
        )
        changes[name], found = moved.value - value, moved.faults
        faults[name] = only(found, ~failed[found.row])
        inexact |= moved.status == INEXACT
    return Scenarios(base, changes, faults, int(inexact.sum()))
