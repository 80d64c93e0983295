"""From a frame to a Book."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from sbsm_frame.inputs.cells import Choice, Data, Name, Names
from sbsm_frame.inputs.trades import rules
from sbsm_frame.inputs.trades.book import NO_SCHEDULE, SWAP, Book
from sbsm_frame.inputs.trades.columns import TRADES
from sbsm_frame.inputs.trades.convert import repeated_ids
from sbsm_frame.inputs.trades.correlations import check_correlations
from sbsm_frame.inputs.trades.deal_terms import settle_terms, strip_months
from sbsm_frame.inputs.trades.draft import Draft
from sbsm_frame.inputs.trades.position import settle_quantity
from sbsm_frame.inputs.trades.unmodelled import check_unmodelled, watched

_CARRIED_OVER = [field.name for field in fields(Book) if field.name in TRADES.fields]


def parse(data: Data, valuation_date: dt.date | None = None, ignore: Sequence[str] = ()) -> Book:
    """Read and check every row. Raises InputError only for a fault of the whole table.

    The valuation date serves only to compare a row's dates with its numbers of years.
    """
    draft = Draft(data, ignore)
    rules.check_required(draft)
    rules.check_market_source(draft)
    settle_terms(draft)
    settle_quantity(draft)
    check_unmodelled(draft)
    legs = rules.count_legs(draft)
    check_correlations(draft, legs)
    rules.check_averaging(draft, legs)
    rules.normalise_fixing_weights(draft)
    rules.check_order_of_times(draft, valuation_date)

    constants: dict[tuple[float, type], np.ndarray] = {}  # shared by absent columns

    def constant(value: float, dtype: type) -> np.ndarray:
        if (value, dtype) not in constants:
            constants[value, dtype] = np.full(draft.rows, value, dtype)
        return constants[value, dtype]

    columns = {name: _column(draft, name, constant) for name in _CARRIED_OVER}
    underlyings = columns["underlyings"]
    columns["underlyings"] = replace(underlyings, values=underlyings.values.astype(np.int64))
    if "average_frequency" in draft.present:
        end = np.where(np.isnan(columns["average_end"]), columns["expiry"], columns["average_end"])
        columns["average_end"] = np.where(columns["average_frequency"] == NO_SCHEDULE, np.nan, end)
    first_month, months = strip_months(draft) if "period" in draft.present else [constant(0, np.int64)] * 2
    return Book(
        **columns,
        legs=legs,
        linear=columns["option_type"] == SWAP,
        first_month=first_month,
        months=months,
        names=draft.kinds["underlyings"].names if "underlyings" in draft.present else (),
        faults=draft.all_faults(),
        notes=(*draft.notes, *(repeated_ids(data) if "trade_id" in draft.present else ())),
    )


def columns_in_use(labels: Sequence[Any], ignore: Sequence[str] = ()) -> list[int]:
    """The positions of the columns that bear on a value: those read, and those watched. The id is neither."""
    found = TRADES.find(labels, ignore)
    read = [position for name, position in found.position.items() if name != "trade_id"]
    return sorted([*read, *watched(labels, found.unknown)])


def _column(draft: Draft, name: str, constant: Callable[[float, type], np.ndarray]) -> Any:
    field = TRADES.fields[name]
    if field.longest:
        return draft.lists[name]
    values: np.ndarray = draft.scalars[name]
    is_name = isinstance(field.kind, Name)
    default = -1 if is_name else field.default
    dtype = np.int64 if is_name or isinstance(field.kind, Choice) else np.float64
    if math.isnan(default):
        return values
    if values is draft.no_scalars:
        values = constant(default, dtype)
    else:
        values = np.where(np.isnan(values), default, values).astype(dtype, copy=False)
    return Names(values, draft.kinds[name].names if name in draft.present else ()) if is_name else values
