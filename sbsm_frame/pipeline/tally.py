"""Running statistics of a book's results, which grow with its groups but not with its trades."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import sums
from sbsm_frame.inputs.cells.distinct import distinct_rows
from sbsm_frame.inputs.trades import trade_ids
from sbsm_frame.pipeline.causes import Causes, codes, label
from sbsm_frame.pipeline.shares import NOT_IN_VAR
from sbsm_frame.valuation.daily.groups import groups_of, netted
from sbsm_frame.valuation.daily.pnl import AMOUNTS

NO_CURRENCY = "unspecified"
ERROR_DECADES = range(-12, 0)  # the first and last also hold all that lies beyond them
LARGEST = 6


class Entry(NamedTuple):
    """One trade's value or P&L."""

    amount: float
    name: str
    trade: pa.Table  # its row of the input


@dataclass
class Tally:
    """Made for each part of the output, then added up in row order, so that sums are repeatable."""

    counts: Counter[str] = field(default_factory=Counter)
    pnl_counts: Counter[str] = field(default_factory=Counter)
    not_in_var: int = 0
    trades: Counter[str] = field(default_factory=Counter)
    assets: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    liabilities: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    grand_total: float = 0.0  # in the reporting currency; NaN if a trade with a value has none in that
    causes: Causes = field(default_factory=Causes)
    day_causes: Causes = field(default_factory=Causes)  # of trades whose value is sound, but not P&L or VaR
    errors: Ints = field(default_factory=lambda: np.zeros(len(ERROR_DECADES), np.int64))
    # By "value" and "pnl", in the reporting currency if there is one.
    largest: dict[tuple[str, str], list[Entry]] = field(default_factory=dict)  # and by currency
    groups: dict[str, pd.DataFrame] = field(default_factory=dict)  # a row for each group and currency

    @property
    def totals(self) -> dict[str, float]:
        return {
            currency: self.assets[currency] + self.liabilities[currency] for currency in sorted(self.trades)
        }

    def add(self, other: Tally) -> None:
        self.counts.update(other.counts)
        self.pnl_counts.update(other.pnl_counts)
        self.trades.update(other.trades)
        self.not_in_var += other.not_in_var
        self.errors += other.errors
        self.grand_total += other.grand_total
        self.causes.add(other.causes)
        self.day_causes.add(other.day_causes)
        for currency in other.trades:
            self.assets[currency] += other.assets[currency]
            self.liabilities[currency] += other.liabilities[currency]
        for key, entries in other.largest.items():
            both = [*self.largest.get(key, []), *entries]
            self.largest[key] = sorted(both, key=lambda entry: -abs(entry.amount))[:LARGEST]
        for kind, frame in other.groups.items():
            keys = frame.columns[: frame.columns.get_loc("currency") + 1]
            self.groups[kind] = netted([self.groups[kind], frame] if kind in self.groups else [frame], keys)


class Part:
    """The tally of some consecutive rows. `labels` has their `by` columns."""

    def __init__(self, trades: pa.Table, labels: pa.Table, by: Sequence[str], first_row: int) -> None:
        self.tally, self.ids = Tally(), trade_ids(trades)
        self._trades, self._labels, self._by, self._first_row = trades, labels, by, first_row

    def add_values(self, values: pa.Table, reporting: str | None) -> None:
        tally, value = self.tally, values["value"].to_numpy()
        tally.counts.update(_counts(values))
        counted, (code, currencies) = (
            _counted(values, value),
            codes(values["currency"].fill_null(NO_CURRENCY)),
        )
        for own in np.unique(code[counted]):
            amounts = value[counted & (code == own)]
            tally.trades[currencies[own]] = len(amounts)
            tally.assets[currencies[own]] = float(amounts.clip(min=0).sum())
            tally.liabilities[currencies[own]] = float(amounts.clip(max=0).sum())
        if reporting:
            value, code, currencies = values["reporting_value"].to_numpy(), code * 0, [reporting]
            tally.grand_total = float(value[counted].sum())
        self._add_amounts("value", {"value": value}, counted, code, currencies)
        self._add_errors(values)
        for status in ("failed", "inexact"):
            tally.causes.note(status, np.flatnonzero(_has(values, status)), values["message"], self._name)
        left_out = np.flatnonzero(pc.starts_with(values["message"], NOT_IN_VAR).fill_null(False).to_numpy())
        tally.not_in_var = len(left_out)
        tally.day_causes.note("not in VaR", left_out, values["message"], self._name)

    def add_pnl(self, pnl: pa.Table, values: pa.Table | None) -> None:
        """A problem that `values` also has is listed there."""
        self.tally.pnl_counts.update(_counts(pnl))
        amounts = {name: pnl[name].to_numpy() for name in AMOUNTS}
        currency = codes(pnl["currency"].fill_null(NO_CURRENCY))
        self._add_amounts("pnl", amounts, _counted(pnl, amounts["pnl"]), *currency)
        for status, shown in ("failed", "no P&L"), ("inexact", "inexact P&L"):
            is_new = _has(pnl, status) & (True if values is None else ~_has(values, status))
            self.tally.day_causes.note(shown, np.flatnonzero(is_new), pnl["message"], self._name)

    def _name(self, row: int) -> str:
        return label(None if self.ids is None else self.ids[row].as_py(), self._first_row + row)

    def _add_amounts(
        self, kind: str, amounts: dict[str, Floats], counted: Bools, code: Ints, currencies: list[str]
    ) -> None:
        for own in np.unique(code[counted]):
            rows = np.flatnonzero(counted & (code == own))
            self.tally.largest[kind, currencies[own]] = [
                Entry(float(amounts[kind][row]), self._name(row), self._trades[row : row + 1].take([0]))
                for row in rows[_largest(amounts[kind][rows])].tolist()
            ]
        (group, keys), rows = groups_of(self._labels, self._by), np.flatnonzero(counted)
        place, first = distinct_rows([group[rows], code[rows]], len(rows))
        frame = keys.take(group[rows[first]]).reset_index(drop=True)
        frame["currency"] = pd.Series(np.array(currencies, object)[code[rows[first]]], dtype=object)
        totals = {name: sums(place, amount[rows], len(first)) for name, amount in amounts.items()}
        self.tally.groups[kind] = frame.assign(trades=np.bincount(place, minlength=len(first)), **totals)

    def _add_errors(self, values: pa.Table) -> None:
        error = values["error"].to_numpy()[~_has(values, "expired")]
        lowest, highest = ERROR_DECADES[0], ERROR_DECADES[-1]
        decade = np.floor(np.log10(error[~np.isnan(error)].clip(min=math.ulp(0)))).clip(lowest, highest)
        self.tally.errors += np.bincount(decade.astype(int) - lowest, minlength=len(ERROR_DECADES))


def _counts(results: pa.Table) -> dict[str, int]:
    return {found["values"]: found["counts"] for found in results["status"].value_counts().to_pylist()}


def _has(results: pa.Table, status: str) -> Bools:
    return pc.equal(results["status"], status).to_numpy()


def _counted(results: pa.Table, amount: Floats) -> Bools:
    """An expired trade that names no currency adds nothing, and should not open a total of its own."""
    return ~np.isnan(amount) & ((amount != 0) | results["currency"].is_valid().to_numpy())


def _largest(amounts: Floats) -> Ints:
    """Positions of the largest sizes that are not zero; ties go to the earlier."""
    size = np.nan_to_num(np.abs(amounts))
    least = np.partition(size, -LARGEST)[-LARGEST] if len(size) > LARGEST else 0
    candidates = np.flatnonzero((size >= least) & (size > 0))
    return candidates[np.argsort(-size[candidates], kind="stable")[:LARGEST]]
