"""Past prices by name and day."""

import datetime as dt

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import starts_of
from sbsm_frame.market.curves.common import days_from, first_knot_from
from sbsm_frame.market.curves.names import UNKNOWN, Directory
from sbsm_frame.market.tables import Table


class Fixings:
    def __init__(self, table: Table, today: dt.date, directory: Directory) -> None:
        self.faults = {directory.find(name): message for name, message in table.faults.items()}
        self.faults.pop(UNKNOWN, None)
        code, names = pd.factorize(table.rows["underlying"])
        owner = np.array([directory.find(name) for name in names], np.int64)[code]
        usable = ~np.isin(owner, [UNKNOWN, *self.faults])
        # Every name ends on an infinite day without a value, which is where a failed search lands.
        owner = np.r_[owner[usable], np.arange(len(directory))]
        day = np.r_[days_from(today, table.rows["date"])[usable], np.full(len(directory), np.inf)]
        value = np.r_[table.rows["value"].to_numpy(float)[usable], np.full(len(directory), np.nan)]
        order = np.lexsort((day, owner))
        self._start, self._day, self._value = starts_of(np.bincount(owner)), day[order], value[order]

    def on(self, name: Ints, day: Floats) -> Floats:
        """Each name's fixing on its day, counted from today; NaN where there is none."""
        found = first_knot_from(self._start, self._day, name, day)
        return np.where(self._day[found] == day, self._value[found], np.nan)
