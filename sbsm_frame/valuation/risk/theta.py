"""Theta: the value on the next day, priced on today's rules, less the value today."""

from dataclasses import replace

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import sums
from sbsm_frame.core.tracked import NO_QUOTE, Links
from sbsm_frame.engine.types import Prices
from sbsm_frame.valuation.execute.chunks import Chunk
from sbsm_frame.valuation.execute.job import Job
from sbsm_frame.valuation.resolve.payoffs import Payoffs

# Where averages cancel, a day reorders the minor factors, so the two prices' errors do not cancel even on one
# rule. Such a theta is taken again, at this share of the tolerance, if a price's estimated error is over this
# share of it. The estimate is some ten times the true error, which leaves theta within 0.1%.
_TIGHTER, _DOUBTED = 0.02, 0.004
_TIGHTEST = 1e-9


def theta(job: Job, chunk: Chunk, today: Payoffs, prices: Prices) -> Links:
    change, settings = _change(job, chunk, today, prices), job.context.settings
    doubted = _averages_cancel(today) & (prices.error * np.abs(today.worth.value) > _DOUBTED * np.abs(change))
    if doubted.any() and settings.tol > _TIGHTEST:
        job = job.asking(settings=replace(settings, tol=max(settings.tol * _TIGHTER, _TIGHTEST)))
        chunk = chunk.only(today.rows[doubted])
        again = job.payoffs(chunk)
        change[_places(again.rows, today.rows)] = _change(job, chunk, again, again.price())
    return Links(np.arange(len(change)), np.full(len(change), NO_QUOTE), change)


def _change(job: Job, chunk: Chunk, today: Payoffs, prices: Prices) -> Floats:
    later, value = job.asking(is_next_day=True).payoffs(chunk), np.full(len(today.rows), np.nan)
    place = _places(later.rows, today.rows)
    value[place[place >= 0]] = (later.price(prices.rules.take(place)).price * later.worth.value)[place >= 0]
    return value - prices.price * today.worth.value


def _places(rows: Ints, among: Ints) -> Ints:
    """-1 for a row that is not there."""
    if np.array_equal(rows, among):
        return np.arange(len(rows))
    place = np.full(len(rows), -1)
    _, found, where = np.intersect1d(rows, among, assume_unique=True, return_indices=True)
    place[found] = where
    return place


def _averages_cancel(payoffs: Payoffs) -> Bools:
    observed, legs = payoffs.resolved.terms.observed, payoffs.resolved.legs.book.legs
    weight = observed.weight.value * ~observed.fixed
    longs, shorts = (sums(observed.structure, sign * weight > 0, len(legs)) for sign in (1, -1))
    return ((longs > 0) & (shorts > 0) & (longs + shorts > legs))[payoffs.structure]
