"""Continuous averages: daily fixings for the part gone by, and the engine's rule in time for the rest."""

import numpy as np

from sbsm_frame import engine
from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import distinct, run_starts, spans, sums
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.limits import TIME_NOISE
from sbsm_frame.valuation.context import first_day_from, last_day_until
from sbsm_frame.valuation.legs.base import Legs, Times
from sbsm_frame.valuation.schedules.regular import NO_DAYS, every_business_day, window

JUST_AFTER = 2 * TIME_NOISE
MOST_TIMES = 2_000_000  # over all legs of a trade; bounds its memory
TOO_FINE = f"a continuous average of these legs needs more than {MOST_TIMES:,} observations; loosen tol"


def past_part(legs: Legs, leg: Ints) -> list[Times]:
    """The observations that stand for the time up to now, weighted by its share of the whole average."""
    start, end = window(legs, leg)
    instant = (end - start <= JUST_AFTER) & (start >= 0)
    parts = [Times(leg[instant], end[instant], np.ones(instant.sum()))]
    leg, start, end = leg[start < 0], start[start < 0], end[start < 0]
    if not len(leg):
        return parts
    running = end > 0
    share = np.ones(len(leg))
    share[running] = start[running] / (start - end)[running]
    if not legs.has_fixings:
        return [*parts, Times(leg, start, share)]

    last = np.where(running, -1, last_day_until(end))
    days, counts = every_business_day(legs, leg, first_day_from(start), last)
    legs.problems.add(legs.structure[leg[(counts == 0) & (end < 0)]], "average_start", NO_DAYS)
    only_today = (counts == 0) & (end >= 0)
    return [
        *parts,
        days._replace(weight=days.weight * share[np.searchsorted(leg, days.leg)]),
        Times(leg[only_today], np.zeros(only_today.sum()), share[only_today]),
    ]


def future_part(legs: Legs, chosen: np.ndarray) -> tuple[list[Times], Floats, Floats]:
    """The observations to come; and per structure, the rule's error as a share, and its deviation."""
    book, context, count = legs.book, legs.context, len(legs.book)
    start, end = context.years(book.average_start), context.years(book.average_end)
    chosen = chosen & (end > 0) & (end - start > JUST_AFTER)
    structure, leg = np.flatnonzero(chosen), legs.where(chosen)
    if not len(leg):
        return [], np.zeros(count), np.ones(count)
    since = np.maximum(start, 0.0)

    # A rule is accurate only where the curves are smooth, so each stretch between corners gets its own.
    # All legs share them: on different grids, the errors of a spread's legs would not cancel.
    which, day = legs.corners(leg)
    cut, time = legs.structure[leg[which]], day / DAYS_PER_YEAR
    inside = (time > since[cut] + 2 * JUST_AFTER) & (time < end[cut] - 2 * JUST_AFTER)
    owner, begin = np.r_[structure, cut[inside]], np.r_[since[structure], time[inside]]
    kept = distinct(owner, begin)[0]
    owner, begin = owner[kept], begin[kept]
    finish = np.where(np.r_[owner[1:] == owner[:-1], False], np.roll(begin, -1), end[owner])

    deviation = np.zeros(count)
    np.maximum.at(deviation, legs.structure[leg], legs.peak_vols(leg))
    deviation[structure] *= np.sqrt(end[structure])
    rule_start, time, weight, error = engine.continuous_rule(begin, finish, deviation[owner], context.method)
    sizes, share = np.diff(rule_start), (finish - begin) / (end - start)[owner]
    if legs.has_fixings:  # a stretch's first instant belongs to it, not to the last contract or fixing
        time = np.maximum(time, np.repeat(begin + JUST_AFTER, sizes))
    weight = weight * np.repeat(share, sizes)

    first = rule_start[run_starts(owner, count)]
    too_fine = np.diff(first) * book.legs > MOST_TIMES
    legs.problems.add(np.flatnonzero(too_fine), "average_frequency", TOO_FINE)
    counts = (np.diff(first) * ~too_fine)[legs.structure[leg]]
    node = spans(first[legs.structure[leg]], counts)
    times = Times(np.repeat(leg, counts), time[node], weight[node])
    return [times], sums(owner, error * share, count), deviation
