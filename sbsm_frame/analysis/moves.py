"""The change in a book's value as its market moves. Inline rows' own data moves the same way."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sbsm_frame.analysis.charts import Line, Panel, in_currency
from sbsm_frame.analysis.drawing import plain
from sbsm_frame.core.arrays import Floats
from sbsm_frame.core.ragged import spans, starts_of
from sbsm_frame.errors import InputError, InputWarning, collected, quote, warn
from sbsm_frame.inputs import trades
from sbsm_frame.inputs.cells.types import Lists
from sbsm_frame.valuation.execute.job import Job, read_job
from sbsm_frame.valuation.execute.revaluing import Baseline

_USUAL_MOVES = np.linspace(-1, 1, 21)
_REACH = {"prices": 0.2, "vols": 0.05, "correlations": 0.05, "rates": 0.01}  # of the usual moves, either way
_INLINE = {
    "prices": ("spots", "forwards"),
    "vols": ("vols",),
    "correlations": ("correlation",),
    "rates": ("rate",),
}


def move_panel(
    frame: pd.DataFrame, base: Baseline, shock: str, moves: Sequence[float] | None, names: Any, sticky: Any
) -> Panel:
    """A line for each currency, or one in the reporting currency. Every row of `base` has a value."""
    job, reported = base.job, base.job.context.settings.reporting_currency
    if shock not in _REACH:
        raise InputError(f"shock must be one of {', '.join(_REACH)}, not {quote(shock)}")
    if names is not None and job.context.market is None:
        raise InputError("names picks quotes in a market, and none is given")
    if isinstance(names, str) or (shock == "correlations" and isinstance(names, tuple)):
        names = [names]
    steps = _steps(_REACH[shock] * _USUAL_MOVES if moves is None else moves)
    currencies = pd.Series(reported or job.currencies().objects(), range(len(frame)), object).fillna("")

    start, totals, broken = base.values.trades, {}, []
    for move, moved in zip(steps, _moved_jobs(frame, job, shock, steps, names, sticky), strict=True):
        with collected():  # the caller has been warned
            found = base.revalue(moved).trades
        change = pd.Series(found.value * found.rate - start.value * start.rate)
        totals[move] = change.groupby(currencies).sum().mask(change.isna().groupby(currencies).any())
        if len(found.faults):
            row = int(found.faults.row.min())
            broken.append(
                f"at {move:g}, row {quote(frame.index[row])}: {found.faults.messages(len(frame))[row]}"
            )
    if broken:
        warn(f"{len(broken)} of {len(steps)} moves break a trade and leave a gap; {broken[0]}", InputWarning)

    lines = [
        Line(plain(f"total in {currency}" if currency else "total"), steps, total.to_numpy())
        for currency, total in pd.DataFrame(totals).iterrows()
    ]
    which = (
        "all"
        if names is None
        else ", ".join(n if isinstance(n, str) else "/".join(map(str, n)) for n in names)
    )
    how = "relative" if shock == "prices" else "absolute"
    return Panel(
        lines, f"{how} move in {plain(which)} {shock}", in_currency("change in value", set(currencies))
    )


def _steps(moves: Any) -> Floats:
    try:
        steps = np.unique(np.asarray(moves, float))
    except (TypeError, ValueError):
        steps = np.zeros(0)
    if not len(steps) or not np.isfinite(steps).all():
        raise InputError(f"moves must be numbers, such as [-0.1, 0, 0.1], not {quote(moves)}")
    return steps


def _moved_jobs(
    frame: pd.DataFrame, job: Job, shock: str, steps: Floats, names: Sequence[Any] | None, sticky: Any
) -> Iterator[Job]:
    market, settings = job.context.market, job.context.settings
    moves_inline = names is None and not job.book.by_name.all()
    for move in steps.tolist():
        keywords: dict[str, Any] = {shock: move if names is None else dict.fromkeys(names, move)}
        shocked = None if market is None else market.shocked(**keywords, sticky=sticky or "moneyness")
        if shocked is None or moves_inline:
            with collected():  # read again, so that a vol or correlation moved out of range fails its row
                moved = read_job(_moved_inline(frame, job, shock, move), shocked, settings)
            yield moved
        else:
            yield job.against(shocked)


def _moved_inline(frame: pd.DataFrame, job: Job, shock: str, move: float) -> pa.Table:
    table, book = trades.to_arrow(frame), job.book
    positions = trades.find_columns(table.column_names, job.context.settings.ignore_columns).position
    for name in _INLINE[shock]:
        if name not in positions:
            continue
        if name == "rate":
            column = pa.array(book.rate + move, from_pandas=True)
        else:
            column = _moved_lists(getattr(book, name), book, shock, move)
        table = table.set_column(positions[name], table.column_names[positions[name]], column)
    return table


def _moved_lists(lists: Lists, book: trades.Book, shock: str, move: float) -> pa.Array:
    counts = lists.lengths if shock == "correlations" else book.legs * lists.given
    values = lists.spread(counts, np.nan)
    step = move * np.abs(values) if shock == "prices" else np.full(len(values), move)
    if shock == "correlations":
        on_diagonal = spans(np.zeros_like(counts), counts) % np.repeat(book.legs + 1, counts) == 0
        step[(on_diagonal & np.repeat(counts > 1, counts)) | np.repeat(book.legs == 1, counts)] = 0
    return pa.LargeListArray.from_arrays(starts_of(counts), values + step, mask=pa.array(~lists.given))
