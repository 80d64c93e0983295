"""What only a whole file can settle: the order of day and month, and the decimal mark.

Cells that can be read one way only are the evidence. Where it agrees, the cells that depend on it are
rewritten in ISO or decimal-point form. Where it does not, they are left for the cell readers to refuse.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame.errors import InputError, quote
from sbsm_frame.inputs.cells import Date, Field, Layout, Number
from sbsm_frame.inputs.cells.columns import encode, is_text
from sbsm_frame.inputs.cells.dates import numeric_readings
from sbsm_frame.inputs.cells.numbers import LONGEST_NUMBER, split_number

POINT, COMMA = ".", ","
EITHER = ".,"  # spreadsheets of every country save with tabs
_WITNESSES = 2  # one odd cell is more likely a slip than a convention
_SHORT_DATE = r"(?:^|[^0-9./-])[0-9]{1,2}[-/.] ?[0-9]{1,2}[-/.] ?[0-9]{2}"
_DATE_ITEM = re.compile(r"[0-9][^\[\]|,\"']*")
_THREE_DIGITS_AFTER = r"[1-9][0-9]{0,2}[%s][0-9]{3}"
_IN_STYLE = (
    r"(?:[0-9]*|[1-9][0-9]{0,2}(?:[%s '][0-9]{2,3})*[%s '][0-9]{3})(?:[%s][0-9]+)?(?:[eE][+-]?[0-9]+)?"
)
_FITS = {
    POINT: re.compile(_IN_STYLE % (COMMA, COMMA, POINT)),
    COMMA: re.compile(_IN_STYLE % (POINT, POINT, COMMA)),
}
_DOUBTFUL_POINT = rf"(?:^|[^0-9.,]){_THREE_DIGITS_AFTER % POINT}(?:$|[^0-9.,eE])"


def surveyed(labels: Sequence[str], layout: Layout) -> dict[str, Field]:
    """The columns, by label, that hold numbers or dates."""
    known = {label: layout.field_of(label) for label in labels}
    return {label: spec for label, spec in known.items() if spec and isinstance(spec.kind, Number | Date)}


def _matching(texts: pa.Array, pattern: str) -> pa.Array:
    return texts.filter(pc.match_substring_regex(texts, pattern))


def _outside_json(texts: pa.Array) -> pa.Array:
    """JSON has its own decimal mark, whatever the file's."""
    return texts.filter(pc.invert(pc.match_substring_regex(texts, r"^\s*\[")))


def _marks(item: str) -> list[str]:
    """The decimal marks with which this can be read as a number."""
    digits = split_number(item.strip())[1] if len(item) <= LONGEST_NUMBER else ""
    has_mark = POINT in digits or COMMA in digits
    return [mark for mark, fits in _FITS.items() if has_mark and fits.fullmatch(digits)]


@dataclass
class _Evidence:
    orders: set[frozenset[str]] = field(default_factory=set)  # the readings that each date allows
    marks: dict[str, set[str]] = field(default_factory=lambda: {POINT: set(), COMMA: set()})  # witnesses
    doubtful_point: str | None = None  # a cell such as 1.250


class Survey:
    """Gathers the evidence, piece by piece. `usual_mark` is what the delimiter suggests, if anything."""

    def __init__(self, layout: Layout, shown: str, usual_mark: str | None = None) -> None:
        self.layout, self.shown, self.usual_mark = layout, shown, usual_mark
        self.columns: dict[str, _Evidence] = defaultdict(_Evidence)

    def add(self, piece: pa.Table) -> None:
        for label, spec in surveyed(piece.column_names, self.layout).items():
            if not is_text(piece[label].type):
                continue
            texts, evidence = piece[label].unique().drop_null(), self.columns[label]
            if isinstance(spec.kind, Date):
                for text in _matching(texts, _SHORT_DATE).to_pylist():
                    readings = (numeric_readings(item.strip()) for item in _DATE_ITEM.findall(text))
                    evidence.orders.update(frozenset(found) for found in readings if found)
            self._add_numbers(_outside_json(texts), spec, evidence)

    def _add_numbers(self, texts: pa.Array, spec: Field, evidence: _Evidence) -> None:
        if spec.longest and self.usual_mark != COMMA:  # "100,96" could be two values
            texts = _matching(texts, r"\||^[^,]*$")
        items = pc.split_pattern(texts, "|").flatten()
        if evidence.doubtful_point is None:
            doubtful = (item.as_py() for item in _matching(items, _DOUBTFUL_POINT))
            evidence.doubtful_point = next((item for item in doubtful if len(_marks(item)) == 2), None)
        for pattern in (r"\.", ","):
            for mark, witness in _witnesses(_matching(items, pattern)):
                if len(evidence.marks[mark]) < _WITNESSES:
                    evidence.marks[mark].add(witness)

    def settle(self) -> "Conventions":
        everywhere = _Evidence()
        for evidence in self.columns.values():
            everywhere.orders |= evidence.orders
            for mark, witnesses in evidence.marks.items():
                everywhere.marks[mark] |= witnesses
        commas_likely = self.usual_mark in (COMMA, EITHER) or len(everywhere.marks[COMMA]) >= _WITNESSES
        orders, marks = {}, {}
        for label, evidence in self.columns.items():
            orders[label] = _order(everywhere) or _order(evidence) if evidence.orders else None
            marks[label] = self._mark(everywhere, evidence)
            if marks[label] is None and evidence.doubtful_point and commas_likely:
                cell = evidence.doubtful_point
                raise InputError(
                    f"cannot read {self.shown}: {quote(cell)} in column {quote(label)} is ambiguous, as the "
                    "file does not show whether its decimal mark is a point or a comma. Write it with no "
                    f"thousands separator ({quote(cell.replace('.', ''))}), or with a fourth decimal"
                )
        return Conventions(self.layout, orders, marks)

    def _mark(self, everywhere: _Evidence, own: _Evidence) -> str | None:
        for evidence in (everywhere, own):
            points, commas = evidence.marks[POINT], evidence.marks[COMMA]
            if points and not commas:
                return POINT
            if not points and len(commas) >= (1 if self.usual_mark == COMMA else _WITNESSES):
                return COMMA
        stray_at_most = len(everywhere.marks[COMMA]) <= (len(everywhere.marks[POINT]) >= _WITNESSES)
        return POINT if self.usual_mark == POINT and stray_at_most else None


def _witnesses(items: pa.Array) -> Iterator[tuple[str, str]]:
    """Items that fit one decimal mark only: a few of each shape, since all of a shape say the same."""
    # Past a leading zero, only the number of digits matters.
    shapes = pc.replace_substring_regex(items, r"[1-9]|\B0", "1")
    code = encode(shapes).code
    order = np.argsort(code, kind="stable")
    is_early = np.arange(len(code)) - np.searchsorted(code[order], code[order]) < _WITNESSES
    for item in items.take(order[is_early]).to_pylist():
        marks = _marks(item)
        if len(marks) == 1:
            yield marks[0], item


def _order(evidence: _Evidence) -> str | None:
    possible = frozenset.intersection(*evidence.orders) if evidence.orders else frozenset()
    return next(iter(possible)) if len(possible) == 1 else None


@dataclass(frozen=True)
class Conventions:
    layout: Layout
    orders: dict[str, str | None]  # by label
    marks: dict[str, str | None]

    def apply(self, piece: pa.Table) -> pa.Table:
        for label, spec in surveyed(list(self.marks), self.layout).items():
            column = piece[label].combine_chunks()
            if order := self.orders[label]:
                column = _rewrite(column, _SHORT_DATE, _date_writer(order))
            if mark := self.marks[label]:
                pattern = r"^[^\[]*," if mark == POINT else r"^[^\[]*[.,]"
                column = _rewrite(column, pattern, _number_writer(mark, bool(spec.longest)))
            piece = piece.set_column(piece.column_names.index(label), label, column)
        return piece


def _rewrite(column: pa.Array, pattern: str, write: Callable[[str], str]) -> pa.Array:
    old = _matching(column, pattern).unique()
    if not len(old):
        return column
    new = pa.array([write(text) for text in old.to_pylist()], column.type)
    return pc.coalesce(new.take(pc.index_in(column, old)), column)


def _date_writer(order: str) -> Callable[[str], str]:
    def item(match: re.Match[str]) -> str:
        day = (numeric_readings(match[0].strip()) or {}).get(order)
        return day.isoformat() if day else match[0]

    return lambda text: _DATE_ITEM.sub(item, text)


def _number_writer(mark: str, is_list: bool) -> Callable[[str], str]:
    grouping = "[, ']" if mark == POINT else "[. ']"

    def item(text: str) -> str:
        if mark not in _marks(text):
            return text
        sign, digits, percent = split_number(text.strip())
        return sign + re.sub(grouping, "", digits).replace(COMMA, POINT) + percent

    def cell(text: str) -> str:
        written = "|".join(map(item, text.split("|")))
        # "100,200" may be meant as two values. As a list of one it cannot be spread over two legs.
        is_doubtful = is_list and mark == POINT and "|" not in text and written != text
        return f'["{written}"]' if is_doubtful else written

    return cell
