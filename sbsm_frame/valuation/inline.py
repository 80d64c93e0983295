"""Resolves rows that carry their own market data. Each leg is one driver."""

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import places, starts_of
from sbsm_frame.market.curves.common import Problem
from sbsm_frame.valuation.definite import LOWEST_EIGENVALUE, clip_noise, impossible
from sbsm_frame.valuation.legs import Legs
from sbsm_frame.valuation.resolved import Dynamics, Observed, Resolved, assemble
from sbsm_frame.valuation.timing import observation_times

NEEDS_MARKET = "an observation is in the past, and past fixings need a Market: name the legs in underlyings"


def resolve_inline(legs: Legs) -> Resolved:
    book = legs.book
    timing = observation_times(legs)
    leg, time, weight = timing.times
    structure = legs.structure[leg]
    if time.min(initial=0.0) < 0:
        if not legs.context.is_next_day:
            _fail_past(legs, structure[time < 0])
        time = np.maximum(time, 0.0)

    price, carry = quoted_prices(legs)
    shift = book.shifts.spread(book.legs, 0.0)
    level = price[leg] * np.exp(carry[leg] * time)
    if shift.any():
        level += shift[leg]
    if level.min(initial=1.0) <= 0:
        _fail_not_positive(legs, leg[(level <= 0) & (time > 0)])

    vol = book.vols.spread(book.legs, 0.0)
    dynamics = Dynamics(
        legs.start, *_correlations(legs), np.arange(len(vol) + 1), np.full(len(vol), np.inf), vol
    )
    observed = Observed(leg, structure, time, weight, level, leg, leg)
    return assemble(legs, timing, observed, observed.take(np.zeros(0, np.int64)), shift, dynamics)


def quoted_prices(legs: Legs) -> tuple[Floats, Floats]:
    """Per leg, its spot or forward, and the rate at which its forward grows with time."""
    book = legs.book
    is_spot = book.spots.given[legs.structure]
    price = np.where(is_spot, book.spots.spread(book.legs, 0.0), book.forwards.spread(book.legs, 0.0))
    carry = book.rate[legs.structure] - book.dividend_yields.spread(book.legs, 0.0)
    return price, np.where(is_spot, carry, 0.0)


def _correlations(legs: Legs) -> tuple[Ints, Floats]:
    """Where each structure's matrix starts, and the matrices. Neighbours with equal cells share one."""
    book = legs.book
    code = book.correlation.code
    is_new = np.r_[True, (code[1:] != code[:-1]) | (book.legs[1:] != book.legs[:-1])]
    first, which = np.flatnonzero(is_new), np.cumsum(is_new) - 1
    size = book.legs[first]
    at = starts_of(size * size)[:-1]
    cells = book.correlation.take(first).spread(size * size, 1.0)
    cells[np.repeat(at, size) + places(size) * np.repeat(size + 1, size)] = 1.0

    is_flat_and_positive = (book.correlation.take(first).lengths <= 1) & (cells[at + (size > 1)] >= 0)
    lowest = clip_noise(cells, at, size * ~is_flat_and_positive)[which]
    bad = np.flatnonzero(lowest < LOWEST_EIGENVALUE)
    legs.problems.add(
        bad, "correlation", lambda value: Problem(f"the matrix is {impossible(value)}"), lowest[bad]
    )
    return at[which], cells


def _fail_past(legs: Legs, structure: Ints) -> None:
    book = legs.book
    stated = {
        "fixing_dates": book.fixing_dates.given,
        "observation_dates": book.observation_dates.given,
        "average_start": ~np.isnan(book.average_start),
    }
    stated["expiry"] = ~np.logical_or.reduce(list(stated.values()))
    for column, given in stated.items():
        legs.problems.add(structure[given[structure]], column, NEEDS_MARKET)


def _fail_not_positive(legs: Legs, leg: Ints) -> None:
    def describe(place: int) -> Problem:
        return Problem(
            f"forward + shift of leg{place} is not positive; give a shift in shifts that makes it so"
        )

    for column, given in ("spots", legs.book.spots.given), ("forwards", legs.book.forwards.given):
        chosen = leg[given[legs.structure[leg]]]
        structure = legs.structure[chosen]
        legs.problems.add(structure, column, describe, chosen - legs.start[structure])
