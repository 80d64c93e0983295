"""The business days of a batch's legs, as tables that answer for all of them at once."""

import datetime as dt

import numpy as np

from sbsm_frame.core.arrays import Bools, Ints
from sbsm_frame.core.ragged import owners, starts_of
from sbsm_frame.market.curves.calendars import Calendars
from sbsm_frame.valuation.legs.base import Legs
from sbsm_frame.valuation.problems import Problems

MARGIN = 100  # days either side, for dates that step or move out of the window


class BusinessDays:
    """`calendar` and `owner` are per leg, and `which` is a position among the legs. Days count from today."""

    def __init__(
        self,
        calendars: Calendars,
        calendar: Ints,
        owner: Ints,
        is_common: Bools,
        problems: Problems,
        first: int,
        last: int,
    ) -> None:
        """The legs of an owner that `is_common` are open only when all of them are."""
        used, row = np.unique(calendar, return_inverse=True)
        for position, code in enumerate(used.tolist()):
            if problem := calendars.problem(code):
                users = owner[row == position]
                problems.add(users, "underlyings", lambda _, found=problem: found, np.zeros_like(users))
            calendars.warn_if_uncovered(code, first, last)
        first, last = first - MARGIN, last + MARGIN
        is_open = np.array([calendars.is_open(code, first, last) for code in used.tolist()])

        common = np.flatnonzero(is_common[owner])
        if len(common) and len(used) > 1:
            trade = owners(np.unique(owner[common], return_counts=True)[1])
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
        self.open_days: Ints = np.flatnonzero(is_open) % width + first

    def rank(self, which: Ints | slice, day: Ints) -> Ints:
        """The position in `open_days` of the first business day that is not before `day`."""
        return self._rank[self._origin[which] + day]

    @classmethod
    def of(cls, legs: Legs, leg: Ints, first: int, last: int) -> "BusinessDays":
        """`leg` must hold all the legs of its structures."""
        return cls(
            *legs.calendars(leg), legs.structure[leg], legs.book.common_days, legs.problems, first, last
        )

    def modified_following(self, which: Ints, day: Ints, today: dt.date) -> Ints:
        rank = self.rank(which, day)
        following = self.open_days[rank]
        month, moved = ((np.datetime64(today) + days).astype("datetime64[M]") for days in (day, following))
        return np.where(month == moved, following, self.open_days[rank - 1])
