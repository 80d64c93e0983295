"""What the charts share. Matplotlib is imported only when one is drawn."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sbsm_frame.errors import printable

_LONGEST_LABEL = 60
_TALLEST_INSIDE_LEGEND = 0.35  # of its axes' height


def new_axes(count: int, columns: int, figsize: tuple[float, float]) -> np.ndarray:
    """A figure of `count` axes, row by row."""
    import matplotlib.pyplot as plt

    figure, rows = plt.figure(figsize=figsize, layout="constrained"), -(-count // columns)
    return np.array([figure.add_subplot(rows, columns, place + 1) for place in range(count)])


def keep_legends_clear(axes: Iterable[Any]) -> None:
    """Make room above the data for legends at the top of their axes; move those that are too large beside."""
    axes = [ax for ax in axes if ax.get_legend()]
    for figure in {ax.figure.figure for ax in axes}:
        figure.draw_without_rendering()
    for ax in axes:
        legend = ax.get_legend()
        box = legend.get_window_extent().transformed(ax.transAxes.inverted())
        if box.height <= _TALLEST_INSIDE_LEGEND and box.width < 1 and ax.get_autoscaley_on():
            # Through the data limits, so that the axes still follow whatever is drawn on them later.
            top = (ax.transAxes + ax.transData.inverted()).transform((0, 1 / box.y0))
            ax.update_datalim([top], updatex=False)
            ax.autoscale_view(scalex=False)
        else:
            legend.set_loc("upper left")
            legend.set_bbox_to_anchor((1, 1))


def plain(text: Any) -> str:
    """A user's text as Matplotlib must be given it to show it as it is."""
    text = printable(str(text))
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 3] + "..."
    return text.replace("$", r"\$")


def say(ax: Any, text: str) -> None:
    """A remark in place of a chart."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
