"""Black's formula and its inverse, on a forward of 1. A deviation is a vol times the root of time."""

import math

import numpy as np

from sbsm_frame.core.arrays import Floats

_MOST_STEPS = 60


def density(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


def cumulative(z: Floats) -> Floats:
    from scipy.special import ndtr  # slow to import, and only smiles need it

    return ndtr(z)


def quantile(probability: Floats) -> Floats:
    from scipy.special import ndtri

    return ndtri(probability)


def side_of(log_moneyness: Floats) -> Floats:
    """Which option is out of the money: 1 for the call, -1 for the put."""
    return np.where(log_moneyness < 0, -1.0, 1.0)


def d1(log_moneyness: Floats, deviation: Floats | float) -> Floats:
    return 0.5 * deviation - log_moneyness / deviation


def time_value(log_moneyness: Floats, deviation: Floats | float) -> Floats:
    """The price of the option that is out of the money."""
    side, d = side_of(log_moneyness), d1(log_moneyness, deviation)
    return side * (cumulative(side * d) - np.exp(log_moneyness) * cumulative(side * (d - deviation)))


def implied_deviation(log_moneyness: Floats, value: Floats) -> Floats:
    """The deviation that gives each `time_value`; NaN where none does."""
    share = value / np.exp(np.minimum(log_moneyness, 0.0))  # of its upper bound: a put becomes a call
    distance, exists = np.abs(log_moneyness), (share > 0) & (share < 1)
    share = np.where(exists, share, 0.5)
    # The log of the price is concave in the deviation, so Newton's steps rise to the root from below it.
    # Both starts are below: the price is at most that at the money, and at most N(d1).
    tail = quantile(share)
    deviation = np.maximum(-2 * quantile(0.5 - 0.5 * share), tail + np.sqrt(tail * tail + 2 * distance))
    with np.errstate(all="ignore"):  # prices at the edge of underflow end as NaN
        for _ in range(_MOST_STEPS):
            price = time_value(distance, deviation)
            step = np.log(share / price) * price / density(d1(distance, deviation))
            deviation = deviation + step
            if not (np.abs(step) > 1e-8 * deviation).any():  # the next would be 1e-16
                break
    return np.where(exists, deviation, np.nan)
