"""What P&L and value at risk need beyond today's book and market, opened before anything is written."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from typing import Any

from sbsm_frame.errors import InputError, collected, warn
from sbsm_frame.inputs.cells import read_date
from sbsm_frame.market import Market
from sbsm_frame.market.history import scenarios_from
from sbsm_frame.market.tables.layouts import RULES
from sbsm_frame.pipeline.request import Request
from sbsm_frame.pipeline.run_inputs import InputFiles, Inputs, open_inputs, open_market
from sbsm_frame.valuation.daily import exposure, losses
from sbsm_frame.valuation.daily.groups import check_by
from sbsm_frame.valuation.daily.pnl import PNL_SCHEMA, check_days


@dataclass(frozen=True)
class DayInputs:
    before: Market | None
    previous: Inputs | None  # the earlier day's book, unless it is today's
    scenarios: dict[dt.date, Market]
    by: list[Any]
    files: dict[str, InputFiles]
    notes: list[str]


def open_day(request: Request, today: Inputs) -> DayInputs:
    by = _group_columns(request, today)
    files: dict[str, InputFiles] = {}
    before = previous = None
    with collected() as of_then:
        if any(given is not None for given in (request.since, request.since_market, request.since_trades)):
            before = _earlier_market(request, today, files)
            check_days(before, today.market)
        if request.since_trades is not None:
            previous = open_inputs(request.since_trades, None, today.settings, request.storage_options)
            files["since_trades"] = previous.files["trades"]
            for book in (today, previous):
                if "trade_id" not in book.columns:
                    place = book.files["trades"].location
                    raise InputError(f"the two days' books are matched by trade_id, which {place} lacks")
    notes = [*of_then, *(previous.notes if previous else ())]
    notes = [f"on the earlier day: {note}" for note in notes if note not in today.notes]
    with collected() as of_history:
        scenarios = {} if request.var is None else _scenarios(request.var, today)
    return DayInputs(before, previous, scenarios, by, files, [*notes, *of_history])


def _group_columns(request: Request, today: Inputs) -> list[Any]:
    results = {"trades", "value"}
    results.update(exposure.AMOUNTS if request.risk else ())
    results.update(losses.RESULTS if request.var is not None else ())
    results.update(PNL_SCHEMA.names if request.since is not None or request.since_market is not None else ())
    return check_by(request.by, today.source.schema.names, losses.KEYS, results)


def _earlier_market(request: Request, today: Inputs, files: dict[str, InputFiles]) -> Market:
    given = request.since_market
    if today.market is None:
        raise InputError("P&L is taken between two markets: pass --market and --date")
    if request.since is None and not isinstance(given, Market):
        raise InputError("P&L needs the earlier day's date: pass --since YYYY-MM-DD")
    date = None if request.since is None else read_date(request.since, "since")
    if given is not None:
        opened = open_market(given, date, request.storage_options)
        files.update({"since_market": opened.files} if opened.files else {})
        return opened.market
    if not today.market_tables:
        raise InputError("a Market holds one day: give the earlier one as since_market")
    tables = today.market_tables.items()
    if not any("as_of" in map(RULES[name].layout.name_of, table.column_names) for name, table in tables):
        warn("the market has no as_of history, so today's quotes are used; pass --since-market for others")
    return Market(date, **today.market_tables)


def _scenarios(days: int, today: Inputs) -> dict[dt.date, Market]:
    if today.market is None or not today.market_tables:
        raise InputError("value at risk needs a history: pass --market with the path of one that has as_of")
    return scenarios_from(today.market, today.market_tables, days)
