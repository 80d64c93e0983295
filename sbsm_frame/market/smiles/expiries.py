"""The fit at any expiry: a pillar's own, or that of its neighbours' vols at fixed moneyness.

Fits are cached by content, so a market that differs from another only elsewhere fits nothing again.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from sbsm_frame.core.arrays import Floats
from sbsm_frame.market.smiles.directions import Direction
from sbsm_frame.market.smiles.fit import CACHED, WIDEST, Fit, fit_terms, flat_fit
from sbsm_frame.market.smiles.points import Points
from sbsm_frame.market.smiles.terms import Smile, black_vol

_DECIMALS = 11  # quotes that agree this far differ by rounding
_NODES = np.linspace(-3.2, 3.2, 33)  # in deviations; a steep smile has its 5-delta put near -3
_WING_END = 3.5  # in deviations; a pillar's vols level off there, since no quote speaks for them
_HANDOVER = 0.03  # in log deviation: how near a pillar its own fit takes over from the fit to its vols


@dataclass(frozen=True, eq=False)
class Pillar:
    """Equal only to itself, which makes it a cheap key."""

    years: float
    fit: Fit

    def variances(self, log_moneyness: Floats) -> Floats:
        scale = self.fit.scale
        if self.fit.is_flat:
            return np.full(len(log_moneyness), scale * scale)
        away = log_moneyness / scale - 0.5 * scale
        held = scale * (0.5 * scale + away / (1 + (away / _WING_END) ** 8) ** (1 / 8))
        return black_vol(Smile(self.fit.amount, self.fit.exponent), 1.0, 1.0, held) ** 2


def pillar_of(points: Points) -> Pillar:
    return _pillar(points.years, np.round([points.log_moneyness, points.vol], _DECIMALS).tobytes())


@functools.lru_cache(CACHED)
def _pillar(years: float, quotes: bytes) -> Pillar:
    log_moneyness, vol = np.frombuffer(quotes).reshape(2, -1)
    return Pillar(years, fit_terms(log_moneyness, vol * math.sqrt(years)))


@functools.lru_cache(CACHED)
def nudged(points: Points, direction: Direction, size: float) -> tuple[Pillar, float]:
    """The pillar and its at-the-money vol after a small move, fitted from where it stood."""
    moved = points.moved(direction, size)
    deviation = moved.vol * math.sqrt(points.years)
    fit = fit_terms(moved.log_moneyness, deviation, near=pillar_of(points).fit)
    return Pillar(points.years, fit), moved.at_the_money


def _scale(pillars: tuple[Pillar, ...], weights: tuple[float, ...]) -> float:
    return math.sqrt(sum(weight * own.fit.scale**2 for own, weight in zip(pillars, weights, strict=True)))


def blended(pillars: tuple[Pillar, ...], weights: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Log moneyness and deviations of this sum of the pillars' total variances."""
    scale = _scale(pillars, weights)
    places = scale * (0.5 * scale + _NODES)
    deviation = np.sqrt(
        sum(weight * own.variances(places) for own, weight in zip(pillars, weights, strict=True))
    )
    return places[np.isfinite(deviation)], deviation[np.isfinite(deviation)]


def refit(pillars: tuple[Pillar, ...], weights: tuple[float, ...], near: Fit | None = None) -> Fit:
    """The fit to the `blended` pillars."""
    if weights == (1.0,):
        return pillars[0].fit
    scale = _scale(pillars, weights)
    if scale > WIDEST or all(pillar.fit.is_flat for pillar in pillars):
        return flat_fit(scale)
    fit = fit_terms(*blended(pillars, weights), near=near, scale=scale)
    # A fit to a pillar's fitted vols is not quite that pillar's fit, and the difference must not be a jump.
    share = fit.share
    for pillar, weight in zip(pillars, weights, strict=True):
        if pillar.fit.scale > 0:
            nearness = max(1 - (math.log(scale / pillar.fit.scale) / _HANDOVER) ** 2, 0.0) ** 2
            share = share + nearness * weight / sum(weights) * (pillar.fit.share - fit.share)
    return Fit(scale, share)


fit_between = functools.lru_cache(CACHED)(refit)
