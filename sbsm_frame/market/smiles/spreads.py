"""A smile quoted as risk reversals and butterflies."""

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats
from sbsm_frame.market.smiles import black
from sbsm_frame.market.smiles.deltas import ATM_DELTA, Conventions, Unusable
from sbsm_frame.market.smiles.fit import CACHED, Fit, fit_terms
from sbsm_frame.market.smiles.terms import Smile, time_values

WINGS = (0.25, 0.10)  # the deltas of the risk reversals and butterflies

_MOST_STEPS = 30
_CLOSE = 1e-12  # in vol
_LONGEST_STEP = 0.1  # of the at-the-money vol


class Spreads(NamedTuple):
    years: float
    quotes: tuple[float, ...]  # the at-the-money vol, rr25, bf25, and perhaps rr10, bf10
    conventions: Conventions
    foreign_discount: float

    @property
    def wings(self) -> Floats:
        return np.array(WINGS[: len(self.quotes) // 2])

    @property
    def deltas(self) -> Floats:
        return np.concatenate([-self.wings[::-1], [ATM_DELTA], self.wings])

    @property
    def butterflies(self) -> Floats:
        return np.array(self.quotes[2::2])

    def smile(self, butterflies: Floats) -> tuple[Floats, Floats]:
        """The log moneyness and vol at each of `deltas`, if these are the smile's own butterflies."""
        half = 0.5 * np.array(self.quotes[1::2])
        vols = self.quotes[0] + np.concatenate([(butterflies - half)[::-1], [0.0], butterflies + half])
        return self._places(self.deltas, vols), vols

    def strangles(self) -> tuple[Floats, Floats]:
        """The log moneyness and vol of each market strangle's put and call."""
        vols = np.repeat(self.quotes[0] + self.butterflies, 2)
        return self._places(np.outer(self.wings, [-1, 1]).ravel(), vols), vols

    def _places(self, deltas: Floats, vols: Floats) -> Floats:
        if vols.min() <= 0:
            raise Unusable(f"a risk reversal and butterfly leave a vol of {vols.min():.4g}")
        pairs = zip(deltas.tolist(), (vols * math.sqrt(self.years)).tolist(), strict=True)
        return np.array([self.conventions.log_moneyness(*pair, self.foreign_discount) for pair in pairs])


@functools.lru_cache(CACHED)
def match_strangles(spreads: Spreads) -> tuple[Floats, Floats]:
    """The smile's own butterflies, and what it misses each market strangle by, in vol.

    A market strangle is a put and a call, struck and priced at the one vol `at the money + butterfly`. The
    fitted smile must give the same total. Broyden's method finds it, or failing that the nearest miss. On a
    steep smile the strikes lie outside the quotes, so a cheaper curve in place of the fit is off by a point.
    """
    root = math.sqrt(spreads.years)
    places, vols = spreads.strangles()
    wanted = black.time_value(places, vols * root)
    vega = (black.density(black.d1(places, vols * root)) * root).reshape(-1, 2).sum(axis=1)

    def miss_of(butterflies: Floats, near: Fit | None) -> tuple[Floats, Fit]:
        log_moneyness, vol = spreads.smile(butterflies)
        fit = fit_terms(log_moneyness, vol * root, near=near)
        prices = time_values(Smile(fit.amount, fit.exponent), 1.0, places)
        return (prices - wanted).reshape(-1, 2).sum(axis=1) / vega, fit

    butterflies, slopes = spreads.butterflies, np.eye(len(vega))
    miss, fit = miss_of(butterflies, None)
    tried = [(butterflies, miss)]
    with contextlib.suppress(Unusable, np.linalg.LinAlgError):
        while np.abs(miss).max() > _CLOSE and len(tried) <= _MOST_STEPS:
            step = -np.linalg.solve(slopes, miss)
            step /= max(np.abs(step).max() / (_LONGEST_STEP * spreads.quotes[0]), 1.0)
            butterflies, before = butterflies + step, miss
            miss, fit = miss_of(butterflies, fit)
            slopes = slopes + np.outer(miss - before - slopes @ step, step) / (step @ step)
            tried.append((butterflies, miss))
    return min(tried, key=lambda pair: np.abs(pair[1]).max())
