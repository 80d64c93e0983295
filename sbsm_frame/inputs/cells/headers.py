"""Which of a table's columns is which, whatever their case, spacing or usual short forms."""

import difflib
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from sbsm_frame.errors import InputError, quote
from sbsm_frame.inputs.cells.scalars import Kind
from sbsm_frame.inputs.cells.words import fold

_SIMILARITY = 0.8
_LISTED_COLUMNS = 12


class MissingColumns(InputError):
    """A table lacks a required column, so it may be of another shape."""


class Field(NamedTuple):
    """A known column."""

    kind: Kind
    required: bool = False
    longest: int = 0  # the most values in a cell; 0 if it is not a list
    aliases: str = ""  # other names whose meaning is plain, parted by spaces
    lookalikes: str = ""  # names that may or may not mean this column
    keywords: str = ""  # words that make any label a lookalike, as in "Volume (bbl)"
    instead: str = ""  # columns that can take its place, so that it is not missed beside them
    lenient: bool = False  # users have columns of their own by this name, so doubt warns and does not refuse
    default: float = math.nan  # of a cell that is not given


class Found(NamedTuple):
    position: Mapping[str, int]  # of each known column that is present
    aliased: Mapping[str, str]  # the label of each that was found under an alias
    notes: tuple[str, ...]  # on columns that look like known ones but are ignored
    unread: tuple[str, ...]  # the labels of all the other columns
    unknown: tuple[int, ...]  # where those stand, but for the ones that the user asked to ignore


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
        """The known column that this label is, but for case and separators, unless it may be a user's own."""
        name = self._names.get(_key(label))
        return None if name is None or self.fields[name].lenient else name

    def name_of(self, label: Any) -> str | None:
        """The known column that this label would stand for on its own."""
        key = _key(label)
        return self._names.get(key) or self._aliases.get(key)

    def field_of(self, label: Any) -> Field | None:
        """How the column with this label is read, if it is known."""
        return self.fields.get(self.name_of(label) or "")

    def find(self, labels: Sequence[Any], ignore: Sequence[str] = ()) -> Found:
        """Match a table's labels. Raises InputError if a required column is missing or one is doubled."""
        return _find(self, tuple(label if isinstance(label, str) else "" for label in labels), tuple(ignore))

    def is_covered(self, name: str, present: Collection[str | None]) -> bool:
        return any(column in present for column in (name, *self.fields[name].instead.split()))

    def lacking(self, present: Collection[str | None]) -> list[str]:
        """The required columns that are not among these."""
        return [
            name
            for name, known in self.fields.items()
            if known.required and not self.is_covered(name, present)
        ]

    def mentioned_in(self, label: str) -> str | None:
        """The known column that a label names before a remark in brackets, or by one of its keywords."""
        bare = _key(re.sub(r"[(\[].*", "", label))
        named = (name for name, known in self.fields.items() if _words(label) & set(known.keywords.split()))
        return self.name_of(bare) or self._lookalikes.get(bare) or next(named, None)

    def resembles(self, label: str) -> str | None:
        key = _key(label)
        if key in self._lookalikes:
            return self._lookalikes[key]
        # Words after a known name, as in "vol (%)" or "rate_bp", may change its unit.
        for suffix in ("pct", "percent", "bp", "bps", "years", "days", "1"):
            if key.endswith(suffix) and (name := self.name_of(key.removesuffix(suffix))):
                return name
        spellings = self._aliases | self._names
        # Short words resemble each other by chance, as "cap" does "cp" and "rebate" does "rate".
        near = [known for known in spellings if abs(len(known) - len(key)) <= len(key) // 4]
        close = difflib.get_close_matches(key[:100], near, 1, _SIMILARITY)
        return spellings[close[0]] if close else None


def _key(label: Any) -> str:
    return fold(label.replace("%", "pct")) if isinstance(label, str) else ""


def _words(label: str) -> set[str]:
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).casefold()))


@lru_cache(maxsize=64)
def _find(layout: Layout, labels: tuple[str, ...], ignore: tuple[str, ...]) -> Found:
    ignored = set(map(_key, ignore))
    keys = {index: _key(label) for index, label in enumerate(labels) if _key(label) not in ignored}
    position = _match(layout, labels, keys)
    aliased = {name: labels[index] for name, index in position.items() if keys[index] not in layout._names}

    notes, hints = [], {}
    for index, key in keys.items():
        if index in position.values() or not key:
            continue
        label = labels[index]
        twin = layout.name_of(label)
        alike, mentioned = twin or layout.resembles(label), layout.mentioned_in(label)
        name = mentioned if mentioned and not layout.is_covered(mentioned, position) else alike
        if name is None:
            continue
        if not layout.is_covered(name, position):
            hints[name] = f" (is {quote(label)} meant?)"
            notes.append(f"{layout.title}: column {quote(label)} is ignored; rename it if it means {name}")
        elif name in position and (twin or key not in layout._lookalikes):
            used = quote(labels[position[name]])
            notes.append(f"{layout.title}: column {quote(label)} is ignored; {name} is read from {used}")

    if missing := layout.lacking(position):
        seen = [quote(label) for label in labels if label]
        found = ", ".join(seen[:_LISTED_COLUMNS]) + (", ..." if len(seen) > _LISTED_COLUMNS else "")
        wanted = ", ".join(name + hints.get(name, "") for name in missing)
        plural = "s" if len(missing) > 1 else ""
        raise MissingColumns(
            f"{layout.title}: missing required column{plural} {wanted}; found {found or 'none'}"
        )
    unknown = tuple(index for index in keys if index not in position.values())
    unread = tuple(label for index, label in enumerate(labels) if label and index not in position.values())
    return Found(position, aliased, tuple(notes), unread, unknown)


def _match(layout: Layout, labels: tuple[str, ...], keys: dict[int, str]) -> dict[str, int]:
    """Where each known column stands. Its own name comes before its aliases."""
    position: dict[str, int] = {}
    for spellings in (layout._names, layout._aliases):
        taken, rank = set(position), {key: place for place, key in enumerate(spellings)}
        for index in sorted((i for i in keys if keys[i] in spellings), key=lambda i: rank[keys[i]]):
            name = spellings[keys[index]]
            if name not in position:
                position[name] = index
            elif name not in taken and not layout.fields[name].lenient:
                pair = " and ".join(quote(labels[i]) for i in sorted((position[name], index)))
                raise InputError(f"{layout.title}: two columns, {pair}, both mean {name}: drop or rename one")
    return dict(sorted(position.items(), key=lambda item: item[1]))
