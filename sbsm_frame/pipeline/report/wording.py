"""Trades and amounts in a few words."""

from __future__ import annotations

import math

import numpy as np
import pyarrow as pa

from sbsm_frame.errors import printable
from sbsm_frame.inputs import trades
from sbsm_frame.inputs.cells import times
from sbsm_frame.inputs.trades.book import NO_SCHEDULE, OPTION_TYPES, Book
from sbsm_frame.pipeline.run_inputs import Inputs

_LONGEST_TEXT = 400
_LEGS_NAMED = 3
_MINUS = "\N{MINUS SIGN}"


def describe(trade: pa.Table, inputs: Inputs) -> str:
    """Such as "Short 5,000 WTI/BRENT average spread call at 4.5, 30 Jun 2027", from one row of a book."""
    today = inputs.market.valuation_date if inputs.market else inputs.settings.valuation_date
    book = trades.parse(trade, today, inputs.settings.ignore_columns)
    weights, quantity = book.weights.spread(book.legs, 1.0), float(book.quantity[0])
    names = [book.names[place] for place in book.underlyings.take(np.arange(1)).ragged()[1]]
    is_average = book.average_frequency[0] != NO_SCHEDULE or book.fixing_dates.given[0]
    words = [
        f"{'Short' if quantity < 0 else 'Long'} {abs(quantity):,.10g}",
        "/".join(names) if len(names) <= _LEGS_NAMED else f"{len(names)}-name",
        "floating-strike" if book.floating[0] else "average" if is_average and not book.months[0] else "",
        "" if len(weights) == 1 else "spread" if weights.min() < 0 < weights.max() else "basket",
        OPTION_TYPES[book.option_type[0]].replace("_", " "),
        "strip" if book.months[0] > 1 else "",
        f"at {book.strike[0]:,.6g}, {_when(book)}",
    ]
    return " ".join(filter(None, words))


def _when(book: Book) -> str:
    if not book.months[0]:
        day = times.as_dates(book.expiry)[0].item()
        return f"{day.day} {day:%b %Y}" if day else f"in {times.show(book.expiry[0])}"
    months = np.unique(book.first_month[0] + np.array([0, book.months[0] - 1])).astype("datetime64[M]")
    return " to ".join(f"{month:%b %Y}" for month in months.tolist())


def money(amount: float) -> str:
    return f"{amount:,.2f}"


def rounded(amount: float, sign: str = "-") -> str:
    """To the unit, unless it is small. NaN is a dash."""
    if not math.isfinite(amount):
        return "\N{EN DASH}"
    decimals = 0 if abs(amount) >= 100 or abs(amount) < 0.005 else 2
    return "0" if abs(amount) < 0.005 else f"{amount:{sign},.{decimals}f}".replace("-", _MINUS)


def brief(amount: float) -> str:
    """Three digits, as 1.24m."""
    size = float(f"{abs(amount):.3g}") if abs(amount) >= 0.005 else 0.0
    unit, suffix = next((pair for pair in [(1e9, "bn"), (1e6, "m"), (1e3, "k")] if size >= pair[0]), (1, ""))
    return f"{_MINUS if amount < 0 < size else ''}{size / unit:,g}{suffix}"


def text(given: str) -> str:
    return printable(given if len(given) <= _LONGEST_TEXT else f"{given[:_LONGEST_TEXT]}…")
