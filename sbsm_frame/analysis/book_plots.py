"""Charts of a frame of trades."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbsm_frame import valuation
from sbsm_frame.analysis.drawing import new_axes, plain
from sbsm_frame.analysis.moves import REACH, values_by_move
from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.errors import AccuracyWarning, InputError, InputWarning, quote, warn
from sbsm_frame.inputs import trades
from sbsm_frame.inputs.cells import times
from sbsm_frame.inputs.cells.distinct import distinct_rows
from sbsm_frame.inputs.trades.book import NO_SCHEDULE, OPTION_TYPES
from sbsm_frame.market import Market
from sbsm_frame.settings import Settings

_MOST_LADDERS = 10  # the colours in Matplotlib's cycle
_MOST_MARKERS = 40
_MOST_NAMES = 3
_MOST_INSIDE_LEGEND = 4
_USUAL_MOVES = np.linspace(-1, 1, 21)


class _Line(NamedTuple):
    label: str
    x: Floats
    y: Floats


class _Chart(NamedTuple):
    lines: list[_Line]
    x_label: str
    y_label: str
    legend_title: str | None = None


def plot(
    frame: pd.DataFrame,
    market: Market | None = None,
    *,
    kind: str = "strike",
    shock: str | None = None,
    moves: Sequence[float] | None = None,
    names: Any = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    title: str | None = None,
    legend: bool = True,
    grid: bool = True,
    **options: Any,
) -> Any:
    """See `df.sbsm.plot`. Of the other keywords, settings go to the pricing and the rest to the lines."""
    if kind not in ("strike", "move"):
        raise InputError(f"kind must be 'strike' or 'move', not {quote(kind)}")
    if kind == "strike" and not (shock is None and moves is None and names is None):
        raise InputError("shock, moves and names go with kind='move'")
    settings = Settings(
        **{field.name: options.pop(field.name) for field in fields(Settings) if field.name in options}
    )
    frame, values = _sound_rows(frame, market, settings)
    if kind == "strike":
        chart = _ladders(frame, values)
    else:
        chart = _moves(frame, values, market, settings, shock or "prices", moves, names)

    is_crowded = ax is None and legend and len(chart.lines) > _MOST_INSIDE_LEGEND
    ax = new_axes(1, figsize or (11 if is_crowded else 8, 4.8)) if ax is None else ax
    for line in chart.lines:
        marker = {"marker": "o" if len(line.x) == 1 else "."} if len(line.x) <= _MOST_MARKERS else {}
        ax.plot(line.x, line.y, **{"label": line.label, **marker, **options})
    ax.set(xlabel=chart.x_label, ylabel=chart.y_label)
    if kind == "move":
        ax.xaxis.set_major_formatter(
            lambda move, _: f"{round(100 * move, 8):+g}%" if abs(move) > 1e-12 else "0"
        )
        ax.yaxis.set_major_formatter("{x:,.10g}")
    if title is not None:
        ax.set_title(title)
    if grid:
        ax.grid(alpha=0.3)
    if legend:
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if is_crowded else {}
        ax.legend(title=chart.legend_title, fontsize="small", title_fontsize="small", **beside)
    return ax


def _sound_rows(
    frame: pd.DataFrame, market: Market | None, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows that have a price, and their values."""
    values = valuation.value_table(frame, market, settings).to_pandas()
    failed = (values["status"] == "failed").to_numpy()
    first = (
        f"; row {quote(frame.index[failed.argmax()])}: {values['message'][failed].iloc[0]}"
        if failed.any()
        else ""
    )
    if failed.all():
        raise InputError(f"nothing to plot: no row can be valued{first}")
    if failed.any():
        warn(
            f"{failed.sum():,} of {len(frame):,} rows cannot be valued and are left out{first}", InputWarning
        )
    if inexact := (values["status"] == "inexact").sum():
        warn(
            f"{inexact:,} of {len(frame):,} rows came out inexact; value() gives each error", AccuracyWarning
        )
    values["currency"] = values["currency"].astype(object).where(values["currency"].notna(), "")
    return frame.iloc[~failed], values[~failed].reset_index(drop=True)


def _unit(currencies: pd.Series) -> str:
    found = currencies.unique()
    if len(found) > 1:
        return " (each in its own currency)"
    return f" ({plain(found[0])})" if found[0] else ""


def _ladders(frame: pd.DataFrame, values: pd.DataFrame) -> _Chart:
    """A line for the rows that differ only in strike and quantity; of many, those with the most strikes."""
    book = trades.parse(frame)
    ladder, first = distinct_rows(
        [trades.group(book).structure, book.option_type, book.payment_date], len(book)
    )
    points = distinct_rows([ladder, book.strike], len(book))[1]
    is_live = (values["status"] != "expired").to_numpy()[first]
    drawn = np.sort(np.argsort(-np.bincount(ladder[points]) * is_live, kind="stable")[:_MOST_LADDERS])
    lines = []
    for number, label in zip(drawn, _labels(book, first[drawn], frame.index), strict=True):
        rows = points[ladder[points] == number]
        rows = rows[np.argsort(book.strike[rows])]
        lines.append(_Line(label, book.strike[rows], values["price"].to_numpy()[rows]))
    title = f"the {len(drawn)} longest of {len(first):,} ladders" if len(drawn) < len(first) else None
    return _Chart(lines, "strike", "price" + _unit(values["currency"].iloc[first[drawn]]), title)


def _labels(book: trades.Book, rows: Ints, index: pd.Index) -> Iterator[str]:
    labels = [_describe(book.take(np.array([row]))) for row in rows]
    counts = Counter(labels)
    for label, row in zip(labels, rows, strict=True):
        yield plain(label) + (plain(f" (row {quote(index[row])})") if counts[label] > 1 else "")


def _describe(trade: trades.Book) -> str:
    names = [trade.names[code] for code in trade.underlyings.ragged()[1]]
    legs = int(trade.legs[0])
    on = "/".join(names) if 0 < len(names) <= _MOST_NAMES else f"{legs} leg{'s' * (legs > 1)}"
    is_averaged = trade.fixing_dates.given[0] or trade.average_frequency[0] != NO_SCHEDULE
    style = " floating" if trade.floating[0] else " average" if is_averaged else ""
    expiry = times.show(trade.expiry[0]).replace(" years", "y")
    return f"{OPTION_TYPES[trade.option_type[0]]}, {on}{style}, {expiry}"


def _moves(
    frame: pd.DataFrame,
    values: pd.DataFrame,
    market: Market | None,
    settings: Settings,
    shock: str,
    moves: Sequence[float] | None,
    names: Any,
) -> _Chart:
    if shock not in REACH:
        raise InputError(f"shock must be one of {', '.join(REACH)}, not {quote(shock)}")
    if names is not None and market is None:
        raise InputError("names picks quotes in a market, and none is given")
    if isinstance(names, str) or (shock == "correlations" and isinstance(names, tuple)):
        names = [names]
    try:
        steps = np.unique(np.asarray(REACH[shock] * _USUAL_MOVES if moves is None else moves, float))
    except (TypeError, ValueError):
        steps = np.zeros(0)
    if not len(steps) or not np.isfinite(steps).all():
        raise InputError(f"moves must be numbers, such as [-0.1, 0, 0.1], not {quote(moves)}")
    totals = values_by_move(frame, market, settings, shock, steps, names, values["currency"])
    lines = [
        _Line(plain(f"total in {currency}" if currency else "total"), steps, total.to_numpy())
        for currency, total in totals.items()
    ]
    which = "all" if names is None else ", ".join(n if isinstance(n, str) else "/".join(n) for n in names)
    how = "relative" if shock == "prices" else "absolute"
    return _Chart(lines, f"{how} move in {plain(which)} {shock}", "value" + _unit(values["currency"]))
