"""Turns every way of stating a payoff into one list of weighted observation times."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import order_by
from sbsm_frame.inputs.trades.book import CALENDAR_DAILY, CONTINUOUS, DAILY, MONTHLY, NO_SCHEDULE, WEEKLY
from sbsm_frame.valuation.context import DATE_CURE
from sbsm_frame.valuation.legs.base import Legs, Times
from sbsm_frame.valuation.schedules import continuous, regular

NEEDS_DATE = "a daily, weekly or monthly schedule needs a valuation date"
_SCHEDULES: dict[int, Callable[[Legs, Ints], Times]] = {
    DAILY: regular.daily,
    CALENDAR_DAILY: regular.calendar_daily,
    WEEKLY: partial(regular.stepped, frequency=WEEKLY),
    MONTHLY: partial(regular.stepped, frequency=MONTHLY),
}


class Timing(NamedTuple):
    times: Times  # weights are the leg's times the fixing's, signed as in the payoff
    rule_error: Floats  # per structure: the error of a continuous average's rule, as a share of its amounts
    deviation: Floats  # per structure: the spread of log prices that this rule was made for


def observation_times(legs: Legs) -> Timing:
    book, years = legs.book, legs.context.years
    leg_weight = legs.weights()
    frequency = book.average_frequency
    averaged = book.fixing_dates.given | (frequency != NO_SCHEDULE)
    rule_error, deviation = np.zeros(len(book)), np.ones(len(book))

    time = years(book.expiry)[legs.structure]
    if len(leg := legs.where(book.observation_dates.given)):
        time[leg] = years(book.observation_dates.spread(book.legs, np.nan)[leg])
    if not averaged.any():
        return Timing(Times(np.arange(len(time)), time, leg_weight), rule_error, deviation)

    parts = []
    if len(leg := legs.where(book.fixing_dates.given)):
        parts.append(_listed(legs, leg))
    for kind, schedule in _SCHEDULES.items():
        if not len(leg := legs.where(frequency == kind)):
            continue
        if legs.context.today is None:
            legs.problems.add(legs.structure[leg], "average_frequency", NEEDS_DATE, cure=DATE_CURE)
        else:
            parts.append(schedule(legs, leg))
    if len(leg := legs.where(frequency == CONTINUOUS)):
        future, rule_error, deviation = continuous.future_part(legs, frequency == CONTINUOUS)
        parts += [*continuous.past_part(legs, leg), *future]

    on_average = np.where(book.floating[legs.structure], -leg_weight, leg_weight)
    parts = [part._replace(weight=part.weight * on_average[part.leg]) for part in parts if len(part.leg)]
    if len(leg := legs.where(book.floating | ~averaged)) or not parts:
        parts.append(Times(leg, time[leg], leg_weight[leg]))
    if len(parts) == 1:
        return Timing(parts[0], rule_error, deviation)
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = order_by(columns[0], len(time))
    return Timing(Times(*(column[order] for column in columns)), rule_error, deviation)


def _listed(legs: Legs, leg: Ints) -> Times:
    structure = legs.structure[leg]
    dates, weights = legs.book.fixing_dates.take(structure), legs.book.fixing_weights.take(structure)
    counts = dates.lengths
    weight = np.repeat(1 / counts, counts)
    if weights.given.any():
        weight[np.repeat(weights.given, counts)] = weights.ragged()[1]
    return Times(np.repeat(leg, counts), legs.context.years(dates.ragged()[1]), weight)
