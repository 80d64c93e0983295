"""Resolves rows that name their underlyings: fixings for what is past, forwards for the rest."""

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import distinct, number_within
from sbsm_frame.errors import printable
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.limits import TIME_NOISE
from sbsm_frame.market.curves.common import Problem, show_day
from sbsm_frame.market.curves.names import UNKNOWN
from sbsm_frame.market.curves.prices import NO_PROBLEM, not_positive
from sbsm_frame.valuation.dynamics import COLUMN, market_dynamics
from sbsm_frame.valuation.legs import Legs, Times
from sbsm_frame.valuation.resolved import Observed, Resolved, Sources, assemble
from sbsm_frame.valuation.timing import observation_times

DAY_NOISE = 0.05  # days; a past time given in years to four places still finds its date


def resolve_named(legs: Legs) -> Resolved:
    assert legs.name is not None
    curves = legs.context.curves
    directory, prices = curves.directory, curves.prices
    fail_unknown_names(legs, legs.name)
    currency = _currencies(legs, legs.name)

    timing = observation_times(legs)
    _fail_ended_contracts(legs, legs.name, timing.times)
    fixed, (leg, time, weight) = _split_fixings(legs, legs.name, timing.times)
    name, structure = legs.name[leg], legs.structure[leg]
    segment = prices.locate(name, time)
    level = prices.shifted_forward(segment, time)
    if level.min(initial=1.0) <= 0:  # a segment with a problem has no level either
        low = level <= 0
        _fail_prices(legs, structure[low], name[low], time[low], segment[low])

    drivers = number_within(structure, len(legs.book), prices.segments.driver[segment])
    horizon = np.zeros(len(drivers.keys))
    np.maximum.at(horizon, drivers.position, time)
    driver = np.where(horizon > 0, drivers.keys, UNKNOWN)  # what is known today needs no vol or correlation
    dynamics, piece, cells = market_dynamics(legs, drivers.start, driver, horizon)

    open_ = Observed(leg, structure, time, weight, level, drivers.position, segment)
    sources = Sources(currency, driver, piece, cells)
    return assemble(legs, timing, open_, fixed, directory.shift[legs.name], dynamics, sources)


def fail_unknown_names(legs: Legs, name: Ints) -> None:
    unknown = np.flatnonzero(name == UNKNOWN)
    if len(unknown):
        book, directory = legs.book, legs.context.curves.directory
        code = book.underlyings.ragged()[1][unknown]
        legs.problems.add(
            legs.structure[unknown], COLUMN, lambda c: directory.why_unknown(book.names[c]), code
        )


def _currencies(legs: Legs, name: Ints) -> Ints:
    """Each structure's currency. Its legs must agree, and it must have rates."""
    curves, problems, stated = legs.context.curves, legs.problems, legs.book.currency
    texts = [printable(text) for text in curves.directory.currencies]
    of_leg = curves.directory.currency[name]
    currency = np.maximum.reduceat(of_leg, legs.start[:-1])  # unknown names have currency 0

    def mixed(one: int, other: int) -> Problem:
        return Problem(f"the legs are in different currencies, {texts[one]} and {texts[other]}")

    def contradicted(code: int, actual: int) -> Problem:
        return Problem(
            f"the row says {printable(stated.names[code])}, but its underlyings are in {texts[actual]}"
        )

    odd = np.flatnonzero((of_leg != currency[legs.structure]) & (name != UNKNOWN))
    problems.add(legs.structure[odd], COLUMN, mixed, of_leg[odd], currency[legs.structure[odd]])
    if curves.rates.problems:
        lacking = np.flatnonzero(np.isin(of_leg, list(curves.rates.problems)))
        problems.add(legs.structure[lacking], COLUMN, curves.rates.problems.__getitem__, of_leg[lacking])
    if stated.names:
        codes = {text: code for code, text in enumerate(curves.directory.currencies)}
        in_market = np.array([codes.get(text, -1) for text in stated.names])[stated.code]
        wrong = np.flatnonzero((stated.code >= 0) & (currency > 0) & (in_market != currency))
        problems.add(wrong, "currency", contradicted, stated.code[wrong], currency[wrong])
    return currency


def _fail_ended_contracts(legs: Legs, name: Ints, times: Times) -> None:
    curves = legs.context.curves
    directory = curves.directory
    if name.max() < directory.first_contract:
        return

    def describe(contract: int) -> Problem:
        date = show_day(curves.today, directory.last_trade_day[contract])
        return Problem(f"{directory.show(contract)} is observed after its last trade date, {date}")

    end = directory.last_trade_day[name] / DAYS_PER_YEAR + TIME_NOISE
    late = times.leg[times.time > end[times.leg]]
    legs.problems.add(legs.structure[late], COLUMN, describe, name[late])


def _split_fixings(legs: Legs, name: Ints, times: Times) -> tuple[Observed, Times]:
    """The observations that have been fixed, and those that have not."""
    due = np.flatnonzero(times.time <= 0)
    past = Times(times.leg[due], times.time[due], times.weight[due])
    structure = legs.structure[past.leg]
    if not len(due):
        return Observed.known(past, structure, past.time), times

    fixings, name = legs.context.curves.fixings, name[past.leg]
    day = np.rint(past.time * DAYS_PER_YEAR)
    between = np.abs(past.time * DAYS_PER_YEAR - day) > DAY_NOISE
    cause = "a past observation given in years falls between two days, so it has no fixing; give it as a date"
    legs.problems.add(structure[between], COLUMN, cause)
    value = fixings.on(name, day)
    found = ~np.isnan(value)
    lacking = ~found & ~between & (day < 0) & (name != UNKNOWN)
    if fixings.faults:
        spoilt = np.isin(name, list(fixings.faults))
        legs.problems.add(structure[spoilt], COLUMN, lambda i: Problem(fixings.faults[i]), name[spoilt])
        lacking &= ~spoilt
    if lacking.any():
        _fail_missing_fixings(legs, past.leg[lacking], name[lacking], day[lacking])

    is_open = np.ones(len(times.leg), bool)
    is_open[due[found | (day < 0)]] = False
    open_ = Times(times.leg[is_open], np.maximum(times.time[is_open], 0.0), times.weight[is_open])
    return Observed.known(past, structure, value).take(found), open_


def _fail_missing_fixings(legs: Legs, leg: Ints, name: Ints, day: Floats) -> None:
    curves = legs.context.curves
    show = curves.directory.show

    def describe(name: int, first: float, last: float, count: int) -> Problem:
        since, until = show_day(curves.today, first), show_day(curves.today, last)
        when = since if first == last else f"{count} days from {since} to {until}"
        return Problem(f"the market has no fixing for {show(name)} on {when}")

    _, start, count = np.unique(leg, return_index=True, return_counts=True)
    facts = name[start], np.minimum.reduceat(day, start), np.maximum.reduceat(day, start), count
    legs.problems.add(legs.structure[leg[start]], COLUMN, describe, *facts)
    if legs.context.list_missing:
        sample, which = distinct(*facts)
        causes = [describe(*(fact[i] for fact in facts)).text for i in sample]
        which = np.repeat(which, count)
        for i in distinct(which, day)[0]:
            item = f"{show(name[i])} on {show_day(curves.today, day[i])}"
            legs.problems.lack(causes[which[i]], [("fixings", item)])


def _fail_prices(legs: Legs, structure: Ints, name: Ints, time: Floats, segment: Ints) -> None:
    directory, prices = legs.context.curves.directory, legs.context.curves.prices
    problem, driver = prices.segments.problem[segment], prices.segments.driver[segment]
    broken = problem != NO_PROBLEM
    legs.problems.add(structure[broken], COLUMN, prices.problems.__getitem__, problem[broken])
    low = ~broken & (time > 0) & (name != UNKNOWN)
    legs.problems.add(
        structure[low], COLUMN, lambda i: not_positive(directory.show(i), directory.shift[i]), driver[low]
    )
