"""Which of a table's columns is which, whatever their case, spacing or usual short forms."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from sbsm_frame.errors import InputError, quote
from sbsm_frame.inputs.cells.scalars import Kind
from sbsm_frame.inputs.cells.words import fold

_SIMILARITY = 0.8
_LISTED_COLUMNS = 12


class Field(NamedTuple):
    """A known column."""

    kind: Kind
    required: bool = False
    longest: int = 0  # the most values in a cell; 0 if it is not a list
    aliases: str = ""  # other names whose meaning is plain, parted by spaces
    lookalikes: str = ""  # names that may or may not mean this column


class Found(NamedTuple):
    position: Mapping[str, int]  # of each known column that is present
    aliased: Mapping[str, str]  # the label of each that was found under an alias
    notes: tuple[str, ...]  # on columns that look like known ones but are ignored


@dataclass(frozen=True, eq=False)
class Layout:
    """The known columns of one sort of table."""

    title: str
    fields: Mapping[str, Field] = field(repr=False)

    @cached_property
    def _names(self) -> dict[str, str]:
        return {fold(name): name for name in self.fields}

    @cached_property
    def _aliases(self) -> dict[str, str]:
        return {fold(alias): name for name, known in self.fields.items() for alias in known.aliases.split()}

    @cached_property
    def _lookalikes(self) -> dict[str, str]:
        return {fold(like): name for name, known in self.fields.items() for like in known.lookalikes.split()}

    def spelling_of(self, label: Any) -> str | None:
        """The known column that this label is, but for case and separators."""
        return self._names.get(_key(label))

    def name_of(self, label: Any) -> str | None:
        """The known column that this label would stand for on its own."""
        key = _key(label)
        return self._names.get(key) or self._aliases.get(key)

    def field_of(self, label: Any) -> Field | None:
        """How the column with this label is read, if it is known."""
        return self.fields.get(self.name_of(label) or "")

    def find(self, labels: Sequence[Any]) -> Found:
        """Match a table's labels. Raises InputError if a required column is missing or one is doubled."""
        return _find(self, tuple(label if isinstance(label, str) else "" for label in labels))

    def resembles(self, label: str) -> str | None:
        key = _key(label)
        if key in self._lookalikes:
            return self._lookalikes[key]
        # Words after a known name, as in "vol (%)" or "rate_bp", may change its unit.
        for suffix in ("pct", "percent", "bp", "bps", "years", "days", "1"):
            if key.endswith(suffix) and (name := self.name_of(key.removesuffix(suffix))):
                return name
        spellings = self._aliases | self._names
        close = difflib.get_close_matches(key[:100], spellings, 1, _SIMILARITY)
        return spellings[close[0]] if close else None


def _key(label: Any) -> str:
    return fold(label.replace("%", "pct")) if isinstance(label, str) else ""


@lru_cache(maxsize=64)
def _find(layout: Layout, labels: tuple[str, ...]) -> Found:
    position: dict[str, int] = {}
    aliased: dict[str, str] = {}
    for spellings in (layout._names, layout._aliases):
        taken = set(position)
        for index, label in enumerate(labels):
            name = spellings.get(_key(label))
            if name is None or name in taken:
                continue
            if name in position:
                pair = f"{quote(labels[position[name]])} and {quote(label)}"
                raise InputError(f"{layout.title}: two columns, {pair}, both mean {name}: drop or rename one")
            position[name] = index
            if spellings is layout._aliases:
                aliased[name] = label

    notes, hints = [], {}
    for index, label in enumerate(labels):
        if index in position.values() or not label:
            continue
        twin = layout.name_of(label)
        name = twin or layout.resembles(label)
        if name is None:
            continue
        if name not in position:
            hints[name] = f" (is {quote(label)} meant?)"
            notes.append(f"{layout.title}: column {quote(label)} is ignored; rename it if it means {name}")
        elif twin or _key(label) not in layout._lookalikes:
            used = quote(labels[position[name]])
            notes.append(f"{layout.title}: column {quote(label)} is ignored; {name} is read from {used}")

    missing = [name for name, known in layout.fields.items() if known.required and name not in position]
    if missing:
        seen = [quote(label) for label in labels if label]
        found = ", ".join(seen[:_LISTED_COLUMNS]) + (", ..." if len(seen) > _LISTED_COLUMNS else "")
        wanted = ", ".join(name + hints.get(name, "") for name in missing)
        plural = "s" if len(missing) > 1 else ""
        raise InputError(f"{layout.title}: missing required column{plural} {wanted}; found {found or 'none'}")
    return Found(position, aliased, tuple(notes))
