"""A chart of a book as data, before it is drawn."""

from typing import NamedTuple

from sbsm_frame.analysis.drawing import plain
from sbsm_frame.core.arrays import Floats


class Line(NamedTuple):
    label: str
    x: Floats
    y: Floats


class Panel(NamedTuple):
    """Its texts are ready for Matplotlib."""

    lines: list[Line]
    x_label: str
    y_label: str
    title: str | None = None
    legend_title: str | None = None


def in_currency(label: str, currencies: set[str]) -> str:
    if len(currencies) > 1:
        return f"{label} (each in its own currency)"
    (currency,) = currencies
    return f"{label} ({plain(currency)})" if currency else label
