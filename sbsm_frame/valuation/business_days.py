"""The business days of a batch's legs, as tables that answer for all of them at once."""

import numpy as np

from sbsm_frame.core.arrays import Ints
from sbsm_frame.core.ragged import owners, starts_of
from sbsm_frame.market.curves.calendars import Calendars
from sbsm_frame.valuation.legs import Legs

MARGIN = 100  # days either side, for dates that step or move out of the window


class BusinessDays:
    """Covers `leg`, which must hold all the legs of its structures. `which` is a position in `leg`."""

    def __init__(self, legs: Legs, leg: Ints, first: int, last: int) -> None:
        today = legs.context.today
        assert today is not None
        first, last = first - MARGIN, last + MARGIN
        structure = legs.structure[leg]
        if legs.name is None:
            calendars, calendar = Calendars(today, [""]), np.zeros(len(leg), np.int64)
        else:
            curves = legs.context.curves
            calendars, calendar = curves.calendars, curves.directory.calendar[legs.name[leg]]

        used, row = np.unique(calendar, return_inverse=True)
        for position, code in enumerate(used.tolist()):
            if problem := calendars.problem(code):
                users = structure[row == position]
                legs.problems.add(users, "underlyings", lambda _, found=problem: found, np.zeros_like(users))
        is_open = np.array([calendars.is_open(code, first, last) for code in used.tolist()])

        common = np.flatnonzero(legs.book.common_days[structure])
        if len(common) and len(used) > 1:
            trade = owners(np.unique(structure[common], return_counts=True)[1])
            members = np.zeros((trade[-1] + 1, len(used)), bool)
            members[trade, row[common]] = True
            packed = np.packbits(members, axis=1)
            _, sample, joint = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
            row[common] = len(used) + joint[trade]
            is_open = np.vstack([is_open, *(is_open[members[i]].all(axis=0) for i in sample)])

        is_open[:, [0, -1]] = True  # so that a search never runs into another calendar's row
        width = is_open.shape[1]
        self._origin = row * width - first
        self._rank = starts_of(is_open.ravel())
        self._first = first
        self._months = (np.datetime64(today) + np.arange(first, last + 1)).astype("datetime64[M]").view("i8")
        self.open_days: Ints = np.flatnonzero(is_open) % width + first

    def rank(self, which: Ints | slice, day: Ints) -> Ints:
        """The position in `open_days` of the first business day that is not before `day`."""
        return self._rank[self._origin[which] + day]

    def modified_following(self, which: Ints, day: Ints) -> Ints:
        rank = self.rank(which, day)
        following = self.open_days[rank]
        in_month = self._months[following - self._first] == self._months[day - self._first]
        return np.where(in_month, following, self.open_days[rank - 1])
