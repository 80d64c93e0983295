"""Reads named prices: fixings for what is past, forwards for the rest."""

from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import distinct
from sbsm_frame.core.tracked import Tracked
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.limits import TIME_NOISE
from sbsm_frame.market.curves.common import Problem, show_day
from sbsm_frame.market.curves.names import UNKNOWN
from sbsm_frame.market.curves.segments import NO_PROBLEM, not_positive
from sbsm_frame.valuation.context import Context
from sbsm_frame.valuation.legs.base import Reading
from sbsm_frame.valuation.problems import Problems

COLUMN = "underlyings"  # the column that market faults are laid to
DAY_NOISE = 0.05  # days; a past time given in years to four places still finds its date
_ROLL_SLACK = 5 / DAYS_PER_YEAR  # by how much the spacing of monthly last trade dates varies
_BETWEEN_DAYS = (
    "a past observation given in years falls between two days, so it has no fixing; give it as a date"
)


class Wanted(NamedTuple):
    """Prices to read, in runs of one name each."""

    name: Ints
    time: Floats
    run: Ints  # does not fall
    owner: Ints  # who fails if it cannot be read
    any_sign: Bools  # per owner: its prices need not be lognormal
    skipped: Ints | None = None  # contracts after the front one


class Reader:
    def __init__(self, context: Context, problems: Problems) -> None:
        self._context, self._curves, self._problems = context, context.curves, problems

    def read(self, wanted: Wanted) -> Reading:
        self._fail_ended_contracts(wanted)
        due = np.flatnonzero(wanted.time <= 0)
        fixed = np.zeros(len(wanted.time), bool)
        if not len(due):
            level, source = self._forwards(wanted)
            return Reading(level, fixed, source)
        values, source = np.zeros(len(fixed)), wanted.name.copy()
        values[due], fixed[due], source[due] = self._fixings(_some(wanted, due))
        open_ = np.flatnonzero(~fixed)
        level, source[open_] = self._forwards(_some(wanted, open_))
        return Reading(Tracked.placed(values, [(open_, level)]), fixed, source)

    def _forwards(self, wanted: Wanted) -> tuple[Tracked, Ints]:
        prices, directory, name = self._curves.prices, self._curves.directory, wanted.name
        time = prices.prompt(name, np.maximum(wanted.time, 0.0))
        segment = prices.locate(name, time, wanted.skipped)
        level, driver = (
            prices.shifted_forward(segment, time, self._context.measures),
            prices.segments.driver[segment],
        )
        if level.value.min(initial=1.0) <= 0:  # a segment with a problem has no level either
            problem = prices.segments.problem[segment]
            broken = problem != NO_PROBLEM
            self._problems.add(wanted.owner[broken], COLUMN, prices.problems.__getitem__, problem[broken])
            low = (
                (level.value <= 0)
                & ~broken
                & (wanted.time > 0)
                & (name != UNKNOWN)
                & ~wanted.any_sign[wanted.owner]
            )
            self._problems.add(
                wanted.owner[low],
                COLUMN,
                lambda i: not_positive(directory.show(i), directory.shift[i]),
                driver[low],
            )
        return level, driver

    def _fixings(self, wanted: Wanted) -> tuple[Floats, Bools, Ints]:
        """Of observations that are due: the fixings, which are past waiting for one, and whose they are."""
        fixings, owner = self._curves.fixings, wanted.owner
        name = wanted.name if wanted.skipped is None else self._contracts_read(wanted, wanted.skipped)
        day = np.rint(wanted.time * DAYS_PER_YEAR)
        between = np.abs(wanted.time * DAYS_PER_YEAR - day) > DAY_NOISE
        self._problems.add(owner[between], COLUMN, _BETWEEN_DAYS)
        value = fixings.on(name, day)
        found = ~np.isnan(value)
        lacking = ~found & ~between & (day < 0) & (name != UNKNOWN)
        if fixings.faults:
            spoilt = np.isin(name, list(fixings.faults))
            self._problems.add(owner[spoilt], COLUMN, lambda i: Problem(fixings.faults[i]), name[spoilt])
            lacking &= ~spoilt
        if lacking.any():
            self._fail_missing(_some(wanted._replace(name=name), np.flatnonzero(lacking)), day[lacking])
        return value, found | (day < 0), name

    def _contracts_read(self, wanted: Wanted, skipped: Ints) -> Ints:
        """An underlying's fixings are its front contract's, so a later nearby's stand under the contract."""
        prices, later = self._curves.prices, np.flatnonzero(skipped)
        name, own, time = wanted.name.copy(), wanted.name[later], wanted.time[later]
        segment = prices.locate(own, time, skipped[later])
        # Contracts that have ended may have left the table, and ranks before its first one are then unknown.
        ends, first = prices.segments.end, prices.start[own]
        spacing = ends[first + 1] - ends[first]
        unranked = ~(time > ends[first] - spacing + _ROLL_SLACK) | (segment == prices.start[own + 1] - 1)
        name[later] = np.where(unranked, UNKNOWN, prices.segments.driver[segment])

        def describe(underlying: int) -> Problem:
            shown = self._curves.directory.show(underlying)
            text = f"the futures of {shown} do not show which contract a past observation read"
            return Problem(
                f"{text}; list those that have ended too, without a price",
                (("futures", f"ended contracts of {shown}"),),
            )

        self._problems.add(wanted.owner[later[unranked]], "nearby", describe, own[unranked])
        return name

    def _fail_ended_contracts(self, wanted: Wanted) -> None:
        curves, name = self._curves, wanted.name
        directory = curves.directory
        if name.max(initial=0) < directory.first_contract:
            return

        def describe(contract: int) -> Problem:
            date = show_day(curves.today, directory.last_trade_day[contract])
            return Problem(f"{directory.show(contract)} is observed after its last trade date, {date}")

        late = wanted.time > (directory.last_trade_day / DAYS_PER_YEAR + TIME_NOISE)[name]
        self._problems.add(wanted.owner[late], COLUMN, describe, name[late])

    def _fail_missing(self, wanted: Wanted, day: Floats) -> None:
        today, show, name = self._curves.today, self._curves.directory.show, wanted.name

        def describe(name: int, first: float, last: float, count: int) -> Problem:
            since, until = show_day(today, first), show_day(today, last)
            when = since if first == last else f"{count} days from {since} to {until}"
            return Problem(f"the market has no fixing for {show(name)} on {when}")

        start = np.flatnonzero(np.diff(wanted.run, prepend=-1) | np.diff(name, prepend=-1))
        count = np.diff(start, append=len(name))
        facts = name[start], np.minimum.reduceat(day, start), np.maximum.reduceat(day, start), count
        self._problems.add(wanted.owner[start], COLUMN, describe, *facts)
        if self._context.list_missing:
            sample, which = distinct(*facts)
            causes = [describe(*(fact[i] for fact in facts)).text for i in sample]
            which = np.repeat(which, count)
            for i in distinct(which, day)[0]:
                self._problems.lack(
                    causes[which[i]], [("fixings", f"{show(name[i])} on {show_day(today, day[i])}")]
                )


def _some(wanted: Wanted, chosen: Ints) -> Wanted:
    skipped = None if wanted.skipped is None else wanted.skipped[chosen]
    name, time, run, owner, any_sign, _ = wanted
    return Wanted(name[chosen], time[chosen], run[chosen], owner[chosen], any_sign, skipped)
