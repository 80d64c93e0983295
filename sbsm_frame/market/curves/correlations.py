"""Correlation matrices between the underlyings and contracts that trades observe."""

from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.jit import kernel
from sbsm_frame.core.ragged import starts_of
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.market.curves.common import Problem
from sbsm_frame.market.curves.names import UNKNOWN, Directory
from sbsm_frame.market.curves.quotes import Quotes
from sbsm_frame.market.tables import Table

# What a cell holds in place of a row of the table. They index the end of `Correlations.value`.
SAME_UNDERLYING, IDLE, NOT_QUOTED = -1, -2, -3


class Cells(NamedTuple):
    """Row-major matrices, end to end. A cell is its pair's quoted correlation times `decay`."""

    at: Ints  # per structure; neighbours with the same drivers share a matrix
    pair: Ints
    decay: Floats


class Correlations:
    def __init__(self, table: Table, directory: Directory) -> None:
        self._directory, self._faults = directory, table.faults
        rows = table.rows
        first, second = (
            np.array([directory.ids.get(name, UNKNOWN) for name in rows[column].tolist()], np.int64)
            for column in ("underlying_a", "underlying_b")
        )
        known = (first != UNKNOWN) & (second != UNKNOWN)
        self.first, self.second = first[known], second[known]
        self.quotes = Quotes(None, directory.names)
        self.quotes.pairs = self.first, self.second
        quoted = rows["correlation"].to_numpy(float)[known]
        self.value = np.r_[quoted, 0.0, 0.0, 1.0]
        self.unusable: Bools = np.r_[np.abs(quoted) > 1 + 1e-12, True, False, False]

        # A pair with a fault is listed too, so that a contract's row never falls back on its underlying's.
        broken = np.array([[directory.find(name) for name in pair] for pair in table.faults], np.int64)
        broken = broken.reshape(-1, 2)
        one, other = np.r_[self.first, broken[:, 0]], np.r_[self.second, broken[:, 1]]
        pair = np.r_[np.arange(len(quoted)), np.full(len(broken), NOT_QUOTED)]
        owner, partner = np.r_[one, other], np.r_[other, one]
        order = np.lexsort((partner, owner))
        self._row_start = starts_of(np.bincount(owner, minlength=len(directory)))
        self._partner, self._pair = partner[order], np.r_[pair, pair][order]
        self._maturity = directory.last_trade_day / DAYS_PER_YEAR
        self._root_decay = np.sqrt(directory.decorrelation)

    def cells(self, driver_start: Ints, driver: Ints) -> Cells:
        """The matrices of each structure's drivers. `UNKNOWN` stands for one that is correlated with none."""
        room = int(np.square(np.diff(driver_start)).sum())
        at, pair, decay = np.empty(len(driver_start) - 1, np.int64), np.empty(room, np.int64), np.empty(room)
        table = (self._row_start, self._partner, self._pair)
        static = (self._directory.root, self._maturity, self._root_decay)
        used = _fill_cells(driver_start, driver, *table, *static, at, pair, decay)
        return Cells(at, pair[:used], decay[:used])

    def problem(self, pair: int, first: int, second: int) -> Problem:
        """Why the cell between two drivers is unusable."""
        directory = self._directory
        if pair != NOT_QUOTED:
            names = f"{directory.show(self.first[pair])} and {directory.show(self.second[pair])}"
            return Problem(f"the correlation of {names} is {self.value[pair]:g}, outside [-1, 1]")
        roots = directory.root[first], directory.root[second]
        for ids in ((first, second), (first, roots[1]), (roots[0], second), roots):
            if fault := self._faults.get(tuple(sorted(directory.names[i] for i in ids))):
                return Problem(fault)
        names = " and ".join(sorted(map(directory.show, roots)))
        return Problem(f"the market has no correlation between {names}", (("correlations", names),))


@kernel
def _fill_cells(
    driver_start: Ints,
    driver: Ints,
    row_start: Ints,
    partner: Ints,
    quoted: Ints,
    root: Ints,
    maturity: Floats,
    root_decay: Floats,
    at: Ints,
    pair: Ints,
    decay: Floats,
) -> int:
    used = 0
    for structure in range(len(at)):
        first = driver_start[structure]
        size = driver_start[structure + 1] - first
        repeated = structure > 0 and size == first - driver_start[structure - 1]
        for i in range(size):
            repeated = repeated and driver[first + i] == driver[first + i - size]
        if repeated:
            at[structure] = at[structure - 1]
            continue
        at[structure] = used
        for i in range(size):
            for j in range(i + 1):
                a, b = driver[first + i], driver[first + j]
                found = SAME_UNDERLYING if root[a] == root[b] else NOT_QUOTED
                gap = abs(maturity[a] - maturity[b])  # NaN unless both are contracts
                # A row that names a contract comes before its underlying's.
                for choice in range(4):
                    owner, wanted = root[a] if choice & 2 else a, root[b] if choice & 1 else b
                    low, high = row_start[owner], row_start[owner + 1]
                    while low < high:
                        middle = (low + high) >> 1
                        if partner[middle] < wanted:
                            low = middle + 1
                        else:
                            high = middle
                    if i != j and low < row_start[owner + 1] and partner[low] == wanted:
                        found = quoted[low]
                        gap = gap if choice else 0.0
                        break
                if i != j and (a == UNKNOWN or b == UNKNOWN):
                    found = IDLE
                below, above = used + i * size + j, used + j * size + i
                pair[below] = pair[above] = found
                decay[below] = decay[above] = np.exp(-root_decay[a] * root_decay[b] * gap) if gap > 0 else 1.0
        used += size * size
    return used
