"""The underlyings and futures contracts of a market, numbered, with their static data."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sbsm_frame.core.arrays import Ints
from sbsm_frame.errors import printable
from sbsm_frame.market.curves.common import Problem, days_from
from sbsm_frame.market.tables import Table
from sbsm_frame.market.tables.name_case import Spellings, market_names

UNKNOWN = 0  # the id of every name that the market lacks; it has empty curves, so look-ups need no guard
_CONVENTIONS = {"delta_type": "forward", "atm_type": "forward", "strangle_type": "smile"}
_MAJOR_OF = {"GBX": "GBP", "USX": "USD", "ZAX": "ZAR"}  # pence and cents
_MINOR_OF = {major: minor for minor, major in _MAJOR_OF.items()}


def in_major_units(currency: str) -> tuple[str, float]:
    """The currency that this one is counted in, and how much of that a unit is."""
    return (_MAJOR_OF[currency], 0.01) if currency in _MAJOR_OF else (currency, 1.0)


def twin_of(currency: str) -> str:
    """Pounds for pence and pence for pounds; any other currency is its own twin."""
    return _MAJOR_OF.get(currency) or _MINOR_OF.get(currency, currency)


class Directory:
    """Per id: `UNKNOWN`, then the underlyings, then the contracts in the order of the futures table.

    It holds no quote, so markets that differ only in their quotes share it.
    """

    def __init__(self, tables: Mapping[str, Table], today: dt.date) -> None:
        listed, futures = tables["underlyings"].rows, tables["futures"].rows
        underlyings = listed["underlying"].tolist()
        self.first_contract = 1 + len(underlyings)
        self.names: list[str] = ["", *underlyings, *futures["contract"].tolist()]
        self._spelling = Spellings(market_names(tables))
        self._fixed_names = tables["fixings"].rows["underlying"]
        self._faults = {**tables["futures"].faults, **tables["underlyings"].faults}

        ids = {name: place for place, name in enumerate(underlyings, 1)}
        parents = futures["underlying"].tolist()
        self.root = np.array([*range(self.first_contract), *(ids.get(p, UNKNOWN) for p in parents)], np.int64)
        self._unusable: dict[str, Problem] = {}
        for place, parent in enumerate(parents, self.first_contract):
            contract = self.names[place]
            if self.root[place] == UNKNOWN:
                self._unusable[contract] = self.why_unknown(parent)
            else:
                ids.setdefault(contract, place)  # a name that is both means the underlying
        self.ids = ids

        def inherited(column: str, default: float) -> Any:
            values = np.r_[np.nan, listed[column].to_numpy(float)]
            return np.where(np.isnan(values), default, values)[self.root]

        self.dividend_yield = inherited("dividend_yield", 0.0)
        self.shift = inherited("shift", 0.0)
        self.decorrelation = inherited("decorrelation", 0.0)
        self.states_decorrelation = ~np.isnan(inherited("decorrelation", np.nan))
        self.roll_days = inherited("roll_days", 0.0).astype(np.int64)
        self.prompt_lag = inherited("prompt_lag", 0.0).astype(np.int64)
        self.prompt_lag[self.first_contract :] = 0  # a contract has one price, whatever the day
        self.calendars, self.calendar = self._coded(listed["calendar"].tolist())
        quoted = listed["currency"].tolist()
        pairs = zip(listed["base_currency"].tolist(), quoted, strict=True)
        bases = [
            base if isinstance(base, str) and base not in (own, twin_of(own)) else "" for base, own in pairs
        ]
        known = [*quoted, *bases, *map(twin_of, [*quoted, *bases])]
        self.currencies, self.currency = self._coded(quoted, known)
        self.base_currency = self._coded(bases, known)[1]  # 0 unless the name is a currency pair

        self._conventions = [listed[column].tolist() for column in _CONVENTIONS]
        undated = np.full(self.first_contract, np.nan)
        self.last_trade_day = np.r_[undated, days_from(today, futures["last_trade_date"])]
        option_day = np.r_[undated, days_from(today, futures["option_expiry"])]
        self.option_day = np.where(np.isnan(option_day), self.last_trade_day, option_day)
        contracts = range(len(self.names) - 1, self.first_contract - 1, -1)  # of two, the nearer counts
        self.options = {(int(self.root[i]), float(self.option_day[i])): i for i in contracts}

    def __len__(self) -> int:
        return len(self.names)

    def _coded(self, texts: list[Any], known: Sequence[str] = ()) -> tuple[list[str], Ints]:
        """The distinct texts, led by an empty one for "not given", and each id's place among them."""
        given = ["", *(text if isinstance(text, str) else "" for text in texts)]
        codes = {text: code for code, text in enumerate(dict.fromkeys(["", *known, *given]))}
        return list(codes), np.array([codes[text] for text in given], np.int64)[self.root]

    def conventions(self, name_id: int) -> tuple[str, ...]:
        """How its smiles are quoted: the words for delta, at the money and strangles."""
        stated = (column[self.root[name_id] - 1] for column in self._conventions)
        return tuple(
            own if isinstance(own, str) else usual
            for own, usual in zip(stated, _CONVENTIONS.values(), strict=True)
        )

    def find(self, name: str) -> int:
        return self.ids.get(self._spelling(name), UNKNOWN)

    def show(self, name_id: int) -> str:
        return printable(self.names[name_id])

    def why_unknown(self, name: str) -> Problem:
        name = self._spelling(name)
        if name in self._faults:
            return Problem(self._faults[name])
        if name in self._unusable:
            return self._unusable[name]
        shown = printable(name)
        text = f"{shown} is not an underlying or contract of the market"
        if name in self._fixed_names.to_numpy():
            text += "; if it is a contract that has ended, keep it in the futures table, without a price"
        return Problem(text, (("underlyings", shown),))
