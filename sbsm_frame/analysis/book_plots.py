"""Charts of a frame of trades."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbsm_frame.analysis.charts import Panel
from sbsm_frame.analysis.drawing import keep_legends_clear, new_axes
from sbsm_frame.analysis.ladders import Ladders
from sbsm_frame.analysis.moves import move_panel
from sbsm_frame.errors import AccuracyWarning, InputError, InputWarning, collected, quote, warn
from sbsm_frame.market import Market
from sbsm_frame.settings import Keywords, Settings
from sbsm_frame.valuation.execute.job import read_job
from sbsm_frame.valuation.execute.revaluing import Baseline
from sbsm_frame.valuation.execute.values import FAILED, INEXACT

_MOST_PANELS = 9
_MOST_MARKERS = 40
_SINGLE_SIZE, _PANEL_SIZE = (8.0, 4.8), (4.8, 4.0)  # inches


def plot(
    frame: pd.DataFrame,
    market: Market | None = None,
    *,
    kind: str = "strike",
    shock: str | None = None,
    moves: Sequence[float] | None = None,
    names: Any = None,
    sticky: str | None = None,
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
    if kind == "strike" and any(given is not None for given in (shock, moves, names, sticky)):
        raise InputError("shock, moves, names and sticky go with kind='move'")
    if ax is not None and not np.size(ax):
        raise InputError("ax holds no axes")
    settings = Settings(**{name: options.pop(name) for name in Keywords.__annotations__ if name in options})
    frame, base = _sound_rows(frame, market, settings)
    if kind == "strike":
        panels, remark = Ladders(base.values, frame.index).panels(_MOST_PANELS if ax is None else np.size(ax))
    else:
        panels, remark = [move_panel(frame, base, shock or "prices", moves, names, sticky)], None

    axes = _figure_for(len(panels), figsize) if ax is None else np.ravel(ax)[: len(panels)]
    for own, panel in zip(axes, panels, strict=True):
        _draw(own, panel, options)
        if kind == "move":
            own.xaxis.set_major_formatter(
                lambda move, _: f"{round(100 * move, 8):+g}%" if abs(move) > 1e-12 else "0"
            )
            own.yaxis.set_major_formatter("{x:,.10g}")
        if grid:
            own.grid(alpha=0.3)
        if legend:
            own.legend(title=panel.legend_title, loc="upper center", fontsize="small", title_fontsize="small")
    if len(panels) > 1 and (title or remark):
        axes[0].figure.suptitle(": ".join(filter(None, [title, remark])))
    elif title is not None:
        axes[0].set_title(title)
    if legend:
        keep_legends_clear(axes)
    return axes[0] if ax is None else ax


def _figure_for(count: int, figsize: tuple[float, float] | None) -> np.ndarray:
    columns = 2 if count == 4 else min(count, 3)
    width, height = _SINGLE_SIZE if count == 1 else _PANEL_SIZE
    return new_axes(count, columns, figsize or (width * columns, height * -(-count // columns)))


def _draw(ax: Any, panel: Panel, line_options: dict[str, Any]) -> None:
    for line in panel.lines:
        marker = {"marker": "o" if len(line.x) == 1 else "."} if len(line.x) <= _MOST_MARKERS else {}
        ax.plot(line.x, line.y, **{"label": line.label, **marker, **line_options})
    ax.set(xlabel=panel.x_label, ylabel=panel.y_label)
    if panel.title:
        ax.set_title(panel.title)


def _sound_rows(
    frame: pd.DataFrame, market: Market | None, settings: Settings
) -> tuple[pd.DataFrame, Baseline]:
    """The rows that have a price, and their values."""
    base = Baseline(read_job(frame, market, settings), threads=None)
    status, first = base.values.trades.status, ""
    if (failed := status == FAILED).any():
        row = int(failed.argmax())
        first = f"; row {quote(frame.index[row])}: {base.values.table()['message'][row]}"
    if failed.all():
        raise InputError(f"nothing to plot: no row can be valued{first}")
    if inexact := (status == INEXACT).sum():
        warn(
            f"{inexact:,} of {len(frame):,} rows came out inexact; value() gives each error", AccuracyWarning
        )
    if failed.any():
        warn(
            f"{failed.sum():,} of {len(frame):,} rows cannot be valued and are left out{first}", InputWarning
        )
        frame = frame.iloc[~failed]
        with collected():  # the caller has been warned
            base = Baseline(read_job(frame, market, settings), threads=None)
    return frame, base
