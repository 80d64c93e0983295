"""What the charts share. Matplotlib is imported only when one is drawn."""

from typing import Any

from sbsm_frame.errors import printable

_LONGEST_LABEL = 60


def new_axes(count: int, figsize: tuple[float, float]) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(1, count, figsize=figsize, layout="constrained")[1]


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
