"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any

import pyarrow as pa
from fsspec.compression import compr

from sbsm_frame.core.process_wide import process_wide
from sbsm_frame.errors import InputError, quote
from sbsm_frame.inputs.cells import Layout, Name, Number
from sbsm_frame.inputs.files.conventions import COMMA, EITHER, POINT
from sbsm_frame.inputs.files.encoding import declared_encoding, legacy_encoding
from sbsm_frame.inputs.files.labels import HEADER_SEARCH_ROWS, MAX_COLUMNS, find_header
from sbsm_frame.inputs.files.location import Location
from sbsm_frame.inputs.files.sheet import TEXT, Piece, open_sheet
from sbsm_frame.inputs.files.source import Source
from sbsm_frame.limits import MAX_CELL_CHARACTERS

_DELIMITERS = ",;\t|"
_USUAL_MARKS = {",": POINT, ";": COMMA, "\t": EITHER}
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "xz"}
_PIECE_CELLS = 400_000
_PIECE_CHARACTERS = 16_000_000
_LONGEST_HEADER = 1_000_000  # characters
_WHOLE = re.compile(r"[-+$]*[0-9]+")
_ANY_TAIL, _ROUND_TAIL = re.compile(r"[0-9]+(\.[0-9]+)?%?"), re.compile(r"000(\.[0-9]+)?")


class _LooseQuotes(Exception):
    """Text follows a closing quote. That is harmless only if no cell then swallows a line."""


@process_wide
def _long_cells() -> Iterator[None]:
    limit = csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_CELL_CHARACTERS))
    yield
    csv.field_size_limit(limit)


def open_delimited(place: Location, layout: Layout, head: bytes) -> Source:
    compression = next((name for magic, name in _COMPRESSIONS.items() if head.startswith(magic)), None)

    @contextmanager
    def opened() -> Iterator[Any]:
        with place.filesystem.open(place.path, "rb") as raw, compr[compression](raw, mode="rb") as file:
            yield file

    def read(encoding: str, strict: bool = True) -> Source:
        try:
            with _long_cells(), opened() as file, io.TextIOWrapper(file, encoding, newline="") as text:
                return _Reader(place, layout, text, strict).open()
        except _LooseQuotes:
            return read(encoding, strict=False)

    with opened() as file:
        declared = declared_encoding(file.read(4096))
    with suppress(UnicodeError):
        return read(declared)
    with opened() as file:
        guess = legacy_encoding(file) if declared == "utf-8" else None
    if isinstance(guess, int):
        raise InputError(f"cannot read {place.shown}: line {guess} is not UTF-8 like the rest; retype it")
    if guess:
        with suppress(UnicodeError):
            source = read(guess)
            note = (
                f"{place.shown} is not UTF-8 and was read as {guess}; if names look wrong, save it as UTF-8"
            )
            return replace(source, notes=(*source.notes, note))
    raise InputError(f"cannot read {place.shown}: it is not text in any known encoding; save it as UTF-8")


@dataclass
class _Reader:
    place: Location
    layout: Layout
    text: io.TextIOWrapper
    strict: bool
    line_number: int = 0
    characters: int = 0
    unended_line: int = 0  # the number of the last line, if it has no line break
    short_lines: list[int] = field(default_factory=list)  # the first few
    has_fitting_line: bool = False

    def refusal(self, cause: str) -> InputError:
        return InputError(f"cannot read {self.place.shown}: {cause}")

    def lines(self) -> Iterator[str]:
        for number, line in enumerate(iter(partial(self.text.readline, 2 * MAX_CELL_CHARACTERS), ""), 1):
            if "\0" in line:
                raise self.refusal(
                    f"line {number} holds a NUL byte: the file is damaged, or not Parquet, CSV or xlsx"
                )
            if len(line) == 2 * MAX_CELL_CHARACTERS:
                raise self.refusal(f"a line is longer than the limit of {len(line):,} characters")
            self.characters += len(line)
            if line[-1] not in "\r\n":
                self.unended_line = number
            yield line

    def open(self) -> Source:
        lines, top = self.lines(), []
        for line in islice(lines, HEADER_SEARCH_ROWS):
            top.append(line.lstrip("\ufeff"))
            if self.characters > _PIECE_CHARACTERS:
                break
        if not any(line.strip() for line in top):
            raise self.refusal("the file is empty")

        def header_by(delimiter: str) -> tuple[int, int]:
            rows = (next(csv.reader([line[:_LONGEST_HEADER]], delimiter=delimiter), []) for line in top)
            return find_header(rows, self.layout)

        delimiter = max(_DELIMITERS, key=lambda delimiter: header_by(delimiter)[0])
        self.line_number = header_by(delimiter)[1]
        rows = self.rows(chain(top[self.line_number :], lines), delimiter)
        header = next(rows)
        if len(header) > MAX_COLUMNS:
            raise self.refusal(f"it has more than {MAX_COLUMNS:,} columns")
        header[:1] = [re.sub(r"^#\s*", "", label) or label for label in header[:1]]
        source = open_sheet(
            self.place, header, self.pieces(rows, header, delimiter), self.layout, _USUAL_MARKS.get(delimiter)
        )
        if not self.short_lines:
            return source
        where = ", ".join(map(str, self.short_lines))
        note = f"{self.place.shown}: some lines ({where}) are shorter than the header; the rest is blank"
        return replace(source, notes=(note,))

    def rows(self, lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
        above = self.line_number
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=self.strict)
        try:
            for row in reader:
                if not self.strict and any("\n" in cell or "\r" in cell for cell in row):
                    raise csv.Error
                self.line_number = above + reader.line_num
                yield row
        except csv.Error as error:
            if self.strict and "expected after" in str(error):
                raise _LooseQuotes from None
            raise self.refusal(f"a quote on line {self.line_number + 1} is never closed") from None

    def pieces(self, rows: Iterator[list[str]], header: list[str], delimiter: str) -> Iterator[Piece]:
        width = len(header)
        splittable = _numbers_before_text(header, self.layout) if delimiter == "," else []
        named = max((position + 1 for position, label in enumerate(header) if label.strip()), default=0)
        cells: list[str] = []
        broken: dict[int, str] = {}
        full_at = self.characters + _PIECE_CHARACTERS
        for row in rows:
            if len(row) != width:
                if _is_filler(row):
                    continue
                if cause := self.misfit(row, width, named) or self.split_number(row, width, splittable):
                    broken[len(cells) // width] = cause
                row = row[:width] + [""] * (width - len(row))
            else:
                self.has_fitting_line = True
            cells += row
            if len(cells) >= _PIECE_CELLS or self.characters >= full_at:
                yield _piece(cells, width, broken)
                cells, broken, full_at = [], {}, self.characters + _PIECE_CHARACTERS
        if cells:
            yield _piece(cells, width, broken)

    def misfit(self, row: list[str], width: int, named: int) -> str | None:
        """Why a line with another number of cells than the header cannot be trusted, if it cannot."""
        counts = f"line {self.line_number} has {len(row)} cells, but the header has {width}"
        if any(cell.strip() for cell in row[width:]):
            return f"{counts}: quote any cell that holds the delimiter. Left over: {quote(row[width:])}"
        if len(row) >= named:
            return None
        if self.line_number == self.unended_line and not self.short_lines:
            return f"{counts}, and the file ends there: is it cut short?"
        if len(self.short_lines) < 3:
            self.short_lines.append(self.line_number)
        return None

    def split_number(self, row: list[str], width: int, splittable: list[int]) -> str | None:
        """Blanks past the header are harmless, unless an unquoted 1,000 has pushed them there."""
        tail = _ANY_TAIL if self.has_fitting_line else _ROUND_TAIL  # else every line may end in a comma
        for at in splittable if len(row) > width else ():
            if tail.fullmatch(row[at + 1]) and _WHOLE.fullmatch(row[at]):
                number = quote(",".join(row[at : at + 2]))
                return f"line {self.line_number} has more cells than the header: quote {number} if it is one"
        return None


def _numbers_before_text(header: list[str], layout: Layout) -> list[int]:
    """The columns of numbers whose overflow into the next column nothing else would notice."""
    specs = [layout.field_of(label) for label in header]
    return [
        at
        for at, (spec, following) in enumerate(pairwise(specs))
        if spec and isinstance(spec.kind, Number) and (not following or isinstance(following.kind, Name))
    ]


def _is_filler(row: list[str]) -> bool:
    """A blank line, a comment, or the end-of-file mark of old tools."""
    return not "".join(row).strip(" \t\x1a") or bool(re.match(r"# [^0-9]" if row[1:] else "#", row[0]))


def _piece(cells: list[str], width: int, broken: dict[int, str]) -> Piece:
    marks = pa.array(map(broken.get, range(len(cells) // width)), TEXT) if broken else None
    return Piece([pa.array(cells[position::width], TEXT) for position in range(width)], broken=marks)
