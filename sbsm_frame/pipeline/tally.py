"""Running statistics of a book's results, of a size that does not grow with the book."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbsm_frame.pipeline.shares import Priced

NO_CURRENCY = "unspecified"
ERROR_DECADES = range(-12, 0)  # the first and last also hold all that lies beyond them
LARGEST = 10
MOST_CAUSES = 500
EXAMPLES = 3
NUMBER = r"-?\b\d[\d.,e+-]*"  # messages that differ only in a number or a date have one cause
_INEXACT = "priced, but the estimated error exceeds the tolerance"
_INLINE_FACTOR = r"^(leg\d+|rate)$"


class Entry(NamedTuple):
    """One trade's value, or one of its risks."""

    amount: float
    row: int
    trade_id: str | None
    detail: str


class Exposure(NamedTuple):
    currency: str
    measure: str
    factor: str
    factor_b: str | None


@dataclass
class Cause:
    status: str
    message: str  # of the first trade; the others may differ in their numbers
    count: int
    examples: list[str]


@dataclass
class Tally:
    """Made for each part of the output, then added up in row order, so that sums are repeatable."""

    counts: Counter[str] = field(default_factory=Counter)
    trades: Counter[str] = field(default_factory=Counter)
    assets: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    liabilities: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    causes: dict[str, Cause] = field(default_factory=dict)
    errors: NDArray[np.int64] = field(default_factory=lambda: np.zeros(len(ERROR_DECADES), np.int64))
    exposures: dict[Exposure, float] = field(default_factory=lambda: defaultdict(float))
    largest: dict[tuple[str, str], list[Entry]] = field(default_factory=dict)  # by currency and measure
    grand_total: float = 0.0  # in the reporting currency; NaN if a trade with a value has none in that

    @property
    def totals(self) -> dict[str, float]:
        return {
            currency: self.assets[currency] + self.liabilities[currency] for currency in sorted(self.trades)
        }

    def add(self, other: Tally) -> None:
        self.counts.update(other.counts)
        self.trades.update(other.trades)
        self.errors += other.errors
        self.grand_total += other.grand_total
        for currency in other.trades:
            self.assets[currency] += other.assets[currency]
            self.liabilities[currency] += other.liabilities[currency]
        for exposure, amount in other.exposures.items():
            self.exposures[exposure] += amount
        for key, entries in other.largest.items():
            both = [*self.largest.get(key, []), *entries]
            self.largest[key] = sorted(both, key=lambda entry: (-abs(entry.amount), entry.row))[:LARGEST]
        for kind, cause in other.causes.items():
            if known := self.causes.get(kind):
                known.count += cause.count
                known.examples = (known.examples + cause.examples)[:EXAMPLES]
            else:
                self.causes[kind] = cause
        if len(self.causes) > 4 * MOST_CAUSES:
            self.causes = {kind: self.causes[kind] for kind in self._kinds_by_count()[:MOST_CAUSES]}

    def commonest_causes(self, count: int) -> list[Cause]:
        return [self.causes[kind] for kind in self._kinds_by_count()[:count]]

    def _kinds_by_count(self) -> list[str]:
        return sorted(self.causes, key=lambda kind: -self.causes[kind].count)


def label(trade_id: str | None, row: int) -> str:
    return f"row {row}" if trade_id is None else trade_id


def tally_part(priced: Priced, ids: pa.Array | None, first_row: int) -> Tally:
    return _Part(priced.values, ids, first_row).tally(priced.risk)


class _Part:
    def __init__(self, values: pa.Table, ids: pa.Array | None, first_row: int) -> None:
        self._values, self._ids, self._first_row = values, ids, first_row
        self._currency, self._currencies = _codes(values["currency"].fill_null(NO_CURRENCY))
        self._tally = Tally()

    def tally(self, risk: pa.Table | None) -> Tally:
        for found in self._values["status"].value_counts().to_pylist():
            self._tally.counts[found["values"]] = found["counts"]
        self._add_values()
        self._add_errors()
        self._add_causes()
        if risk is not None and len(risk):
            self._add_risk(risk)
        return self._tally

    def _id(self, row: int) -> str | None:
        return None if self._ids is None else self._ids[row].as_py()

    def _add_values(self) -> None:
        value, price = self._values["value"].to_numpy(), self._values["price"].to_numpy()
        # An expired trade that names no currency adds nothing, and should not open a total of its own.
        counted = ~np.isnan(value) & ((value != 0) | self._values["currency"].is_valid().to_numpy())
        if "reporting_value" in self._values.column_names:
            self._tally.grand_total = float(self._values["reporting_value"].to_numpy()[counted].sum())
        for code in np.unique(self._currency[counted]):
            currency, rows = self._currencies[code], np.flatnonzero(counted & (self._currency == code))
            self._tally.trades[currency] = len(rows)
            self._tally.assets[currency] = float(value[rows].clip(min=0).sum())
            self._tally.liabilities[currency] = float(value[rows].clip(max=0).sum())
            self._tally.largest[currency, "value"] = [
                Entry(float(value[row]), self._first_row + row, self._id(row), f"{price[row]:,.6g}")
                for row in rows[_largest(value[rows])].tolist()
            ]

    def _add_errors(self) -> None:
        error = self._values["error"].filter(pc.not_equal(self._values["status"], "expired")).to_numpy()
        lowest, highest = ERROR_DECADES[0], ERROR_DECADES[-1]
        decade = np.floor(np.log10(error[~np.isnan(error)].clip(min=math.ulp(0)))).clip(lowest, highest)
        self._tally.errors += np.bincount(decade.astype(int) - lowest, minlength=len(ERROR_DECADES))

    def _add_causes(self) -> None:
        if inexact := self._rows_with("inexact").tolist():
            self._tally.causes[_INEXACT] = Cause("inexact", _INEXACT, len(inexact), self._labels(inexact))
        rows = self._rows_with("failed")
        message, messages = _codes(self._values["message"].take(rows).fill_null(""))
        kind_of_message, kinds = _codes(
            pc.replace_substring_regex(pa.array(messages, pa.string()), NUMBER, "#")
        )
        kind = kind_of_message[message]
        counts, order = np.bincount(kind), np.argsort(kind, kind="stable")
        starts = np.cumsum(counts) - counts
        for code in np.argsort(-counts, kind="stable")[:MOST_CAUSES]:
            members = order[starts[code] :][: counts[code]]
            examples = self._labels(rows[members[:EXAMPLES]].tolist())
            self._tally.causes[kinds[code]] = Cause(
                "failed", messages[message[members[0]]], len(members), examples
            )

    def _rows_with(self, status: str) -> NDArray[np.int64]:
        return np.flatnonzero(pc.equal(self._values["status"], status).to_numpy())

    def _labels(self, rows: list[int]) -> list[str]:
        return [label(self._id(row), self._first_row + row) for row in rows[:EXAMPLES]]

    def _add_risk(self, risk: pa.Table) -> None:
        row, amount = risk["row"].to_numpy(), risk["value"].to_numpy()
        (measure, measures), (a, a_names), (b, b_names) = (
            _codes(risk[name]) for name in ("measure", "factor", "factor_b")
        )
        panel = self._currency[row] * len(measures) + measure
        for code in np.flatnonzero(np.bincount(panel)):
            currency, name = self._currencies[code // len(measures)], measures[code % len(measures)]
            members = np.flatnonzero(panel == code)
            self._tally.largest[currency, name] = [
                Entry(
                    float(amount[at]),
                    self._first_row + int(row[at]),
                    self._id(int(row[at])),
                    _quotes(risk[at : at + 1].to_pylist()[0]),
                )
                for at in members[_largest(amount[members])]
            ]
        # `leg0` of one trade has nothing to do with `leg0` of the next, so only named factors are netted.
        is_inline = pc.match_substring_regex(pa.array(a_names, pa.string()), _INLINE_FACTOR)
        is_named = ~is_inline.fill_null(False).to_numpy(zero_copy_only=False)[a]
        shape = (len(self._currencies), len(measures), len(a_names), len(b_names))
        key, keys = _codes(pa.array(((panel * len(a_names) + a) * len(b_names) + b)[is_named]))
        sums = np.bincount(key, amount[is_named])
        for total, c, m, i, j in zip(
            sums.tolist(), *np.unravel_index(np.array(keys[:-1], int), shape), strict=True
        ):
            self._tally.exposures[Exposure(self._currencies[c], measures[m], a_names[i], b_names[j])] = total


def _quotes(risk: dict[str, Any]) -> str:
    """What one risk row is measured against."""
    sides = [(risk[f"factor{side}"], risk[f"pillar{side}"]) for side in ("", "_b")]
    return " / ".join(f"{factor} {pillar or ''}".strip() for factor, pillar in sides if factor)


def _codes(column: pa.Array | pa.ChunkedArray) -> tuple[NDArray[np.int64], list]:
    """Codes and the values that they stand for, the last of which is None."""
    coded = pc.dictionary_encode(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)
    names = coded.dictionary.to_pylist()
    return coded.indices.fill_null(len(names)).to_numpy().astype(np.int64), [*names, None]


def _largest(amounts: NDArray[np.float64]) -> NDArray[np.int64]:
    """Positions of the largest sizes that are not zero; ties go to the earlier."""
    size = np.nan_to_num(np.abs(amounts))
    least = np.partition(size, -LARGEST)[-LARGEST] if len(size) > LARGEST else 0
    candidates = np.flatnonzero((size >= least) & (size > 0))
    return candidates[np.argsort(-size[candidates], kind="stable")[:LARGEST]]
