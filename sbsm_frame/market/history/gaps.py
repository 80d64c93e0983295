"""What a history lacks, said once for each kind."""

from collections import defaultdict

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.errors import listed, printable, warn
from sbsm_frame.market.curves.bundle import Curves
from sbsm_frame.market.curves.common import show_day
from sbsm_frame.market.history.moves import Moves

_WILD_FACTOR = 2.0  # in one day; more often a wrong unit, or a price close to minus its shift, than a market
_STILL = "some quotes have no move, and stand still in those scenarios"
_BORROWED = "some contracts have no move of their own, and move as their neighbours did"
_NOT_POSITIVE = (
    "no relative move leads to or from a price that is not positive with its shift, so these prices are "
    "passed over; give their underlying a larger shift"
)
_WILD = f"prices plus shifts that move by a factor of over {_WILD_FACTOR:g} in a day are used as they stand"


class Gaps:
    """`days` are those of the history, of which the last `count` end a move."""

    def __init__(self, curves: Curves, days: Floats, count: int) -> None:
        self._curves, self._count = curves, count
        self._first, self._days = int(days[-count - 1]), days[-count:].astype(np.int64)
        calendars = range(len(curves.directory.calendars))
        self._is_open = np.array([curves.calendars.is_open(own, self._first, 0) for own in calendars])
        self._is_expected = np.zeros(1 - self._first, bool)
        self._found: dict[str, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))

    def of_prices(self, name: Ints, moves: Moves, is_read: Bools, not_positive: pd.DataFrame) -> None:
        directory = self._curves.directory
        has_history = ~np.isnan(moves.size).all(axis=0)
        self._is_expected |= self._is_open[directory.calendar[name[has_history]]].any(axis=0)
        self._of_names("", name[is_read], Moves(moves.size[:, is_read], moves.borrowed[:, is_read]))
        self._note(_WILD, self._shown(directory.root[name]), np.abs(moves.size) > np.log(_WILD_FACTOR))
        for own, day in not_positive.loc[not_positive["day"] >= self._first, ["name", "day"]].to_numpy(int):
            self._found[_NOT_POSITIVE][directory.show(own)].add(day)

    def of_vols(self, name: Ints, moves: Moves) -> None:
        self._of_names("the vols of ", name, moves)

    def of_rates(self, currencies: list[str], moves: Moves) -> None:
        self._note(_STILL, [f"the rates of {printable(name)}" for name in currencies], np.isnan(moves.size))

    def report(self) -> None:
        expected = self._first + np.flatnonzero(self._is_expected[1:]) + 1
        if len(missing := np.setdiff1d(expected, self._days)):
            dates = [show_day(self._curves.today, day) for day in missing]
            warn(f"history: business days are missing, so the next move spans them: {listed(dates)}")
        for kind, found in self._found.items():
            warn(f"history: {kind}: {listed([self._when(*entry) for entry in found.items()], '; ')}")

    def _of_names(self, prefix: str, name: Ints, moves: Moves) -> None:
        directory = self._curves.directory
        was_open = self._is_open[:, self._days - self._first][directory.calendar[name]].T
        roots = [prefix + shown for shown in self._shown(directory.root[name])]
        self._note(_STILL, roots, np.isnan(moves.size[-self._count :]) & was_open)
        self._note(_BORROWED, [prefix + shown for shown in self._shown(name)], moves.borrowed)

    def _shown(self, name: Ints) -> list[str]:
        return list(map(self._curves.directory.show, name.tolist()))

    def _note(self, kind: str, names: list[str], where: Bools) -> None:
        for day, quote in zip(*np.nonzero(where[-self._count :]), strict=True):
            self._found[kind][names[quote]].add(self._days[day])

    def _when(self, name: str, days: set[int]) -> str:
        first = show_day(self._curves.today, min(days))
        return f"{name} on {first}" if len(days) == 1 else f"{name} on {len(days):,} days from {first}"
