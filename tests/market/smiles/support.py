"""Synthetic smiles, and prices of fitted terms that share no code with the package."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from sbsm_frame.market.smiles import Points, black_vol

Z = np.linspace(-12, 14, 26_001)


def ssvi(log_moneyness, years, vol, skew=-0.6, bend=0.6):
    """Gatheral and Jacquier's surface, which has no butterfly arbitrage at these parameters."""
    deviation = vol * years**0.5
    x = bend * np.asarray(log_moneyness) / (deviation * (1 + deviation))
    return vol * np.sqrt(0.5 * (1 + skew * x + np.sqrt((x + skew) ** 2 + 1 - skew**2)))


def quoted(years=1.0, vol=0.25, count=11, **shape):
    deviation = vol * years**0.5
    places = deviation * (0.5 * deviation + np.linspace(-2, 1.5, count))
    return Points.from_quotes(years, ssvi(places, years, vol, **shape), moneyness=np.exp(places))


def levels(smile, deviation, z=Z):
    exponent = smile.ratio * deviation
    return 1 + np.expm1(np.multiply.outer(z, exponent) - exponent**2 / 2) @ smile.amount


def integral(values):
    return values @ np.exp(-Z * Z / 2) * (Z[1] - Z[0]) / np.sqrt(2 * np.pi)


def calls_and_binaries(smile, deviation, strikes):
    roots = np.array(
        [brentq(lambda z, k=k: levels(smile, deviation, z) - k, -9, 9, xtol=1e-15) for k in strikes]
    )
    tails = ndtr(smile.ratio * deviation - roots[:, None])
    return np.array([tails @ smile.amount + (1 - smile.amount.sum() - strikes) * ndtr(-roots), ndtr(-roots)])


def black_call(strike, deviation):
    d1 = deviation / 2 - np.log(strike) / deviation
    return ndtr(d1) - strike * ndtr(d1 - deviation)


def vols_of(surface, years, log_moneyness, read=None):
    smile = (read or surface.at)(years)
    return black_vol(smile, surface.deviation(years), years, np.asarray(log_moneyness, float))
