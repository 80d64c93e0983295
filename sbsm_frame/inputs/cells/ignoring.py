"""A layout for a file some of whose columns the user has asked to have carried along unread."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sbsm_frame.inputs.cells.headers import Found, Layout
from sbsm_frame.inputs.cells.words import fold


@dataclass(frozen=True, eq=False)
class Ignoring(Layout):
    ignored: tuple[str, ...]

    def _is_ignored(self, label: Any) -> bool:
        return isinstance(label, str) and fold(label) in map(fold, self.ignored)

    def spelling_of(self, label: Any) -> str | None:
        return None if self._is_ignored(label) else super().spelling_of(label)

    def name_of(self, label: Any) -> str | None:
        return None if self._is_ignored(label) else super().name_of(label)

    def find(self, labels: Sequence[Any], ignore: Sequence[str] = ()) -> Found:
        return super().find(labels, (*self.ignored, *ignore))
