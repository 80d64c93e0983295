"""Tables whose headers are the user's own names, such as a correlation matrix."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sbsm_frame.inputs.cells.headers import Field, Found, Layout

_UNNAMED = re.compile(r"|index|column_[0-9]+|Unnamed: [0-9]+|__index_level_[0-9]+__")


def is_unnamed(label: Any) -> bool:
    """Whether this is what a reader calls a column without a header."""
    return isinstance(label, str) and bool(_UNNAMED.fullmatch(label))


@dataclass(frozen=True, eq=False)
class Grid(Layout):
    """Another shape for a layout: one of its columns runs down the `edge`, one `across` the top."""

    edge: str
    across: str
    value: str
    is_square: bool = False  # the edge holds the same names as the top

    def name_of(self, label: Any) -> str | None:
        return self.edge if is_unnamed(label) else super().name_of(label)

    def field_of(self, label: Any) -> Field:
        return self.fields[self.name_of(label) or self.value]

    def find(self, labels: Sequence[Any], ignore: Sequence[str] = ()) -> Found:
        """Any label will do."""
        return Found({}, {}, (), (), ())
