"""A smile as lognormal terms on one Gaussian, and its vanilla prices.

A price over its forward is G(z) = 1 + sum of amount x (exp(b z - b^2 / 2) - 1) for a standard normal z. Each
term's exponent b is its ratio times the at-the-money deviation. G rises, so an option has one root.
"""

import math
from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats
from sbsm_frame.market.smiles import black

_FARTHEST_ROOT = 30.0  # a normal tail is 5e-198 there
_BRACKETS = 601
_NEWTON_STEPS = 3  # from a bracket of 0.1, to rounding


class Smile(NamedTuple):
    """An observation is forward x (1 + sum of amount x (L - 1)), L the unit-mean lognormal of ratio x X."""

    amount: Floats
    ratio: Floats

    def trimmed(self) -> "Smile":
        """Without the terms whose amount is 0."""
        kept = self.amount != 0
        return Smile(self.amount[kept], self.ratio[kept])


def lognormals(z: Floats, exponent: Floats) -> Floats:
    """A row per z and a column per term."""
    return np.exp((z[:, None] - 0.5 * exponent) * exponent)


class Vanillas:
    """The out-of-the-money options at some strikes, as functions of the amounts of terms."""

    def __init__(self, exponent: Floats, log_moneyness: Floats) -> None:
        self.exponent, self.strike = exponent, np.exp(log_moneyness)
        self.side = black.side_of(log_moneyness)
        reach = min(_FARTHEST_ROOT, 600 / np.abs(exponent).max())  # short of overflow
        self._grid = np.linspace(-reach, reach, _BRACKETS)
        self._on_grid = lognormals(self._grid, exponent)

    def roots(self, amount: Floats) -> Floats:
        """The z at which the price reaches each strike."""
        wanted, levels = self.strike + (amount.sum() - 1), np.maximum.accumulate(self._on_grid @ amount)
        above = np.searchsorted(levels[1:-1], wanted) + 1
        low, high, z = self._grid[above - 1], self._grid[above], np.interp(wanted, levels, self._grid)
        for _ in range(_NEWTON_STEPS):
            terms = lognormals(z, self.exponent)
            slope = np.maximum(terms @ (amount * self.exponent), 1e-200)
            z = np.minimum(np.maximum(z + (wanted - terms @ amount) / slope, low), high)
        return z

    def prices(self, amount: Floats, roots: Floats) -> tuple[Floats, Floats]:
        """The prices, and their slopes to the amounts: a row per option."""
        side = self.side[:, None]
        exercised = black.cumulative(-self.side * roots)
        slopes = side * (black.cumulative(side * (self.exponent - roots[:, None])) - exercised[:, None])
        return slopes @ amount + self.side * (1 - self.strike) * exercised, slopes


def time_values(smile: Smile, deviation: float, log_moneyness: Floats) -> Floats:
    """The out-of-the-money prices over the forward, where X has this standard deviation."""
    options = Vanillas(smile.ratio * deviation, log_moneyness)
    return options.prices(smile.amount, options.roots(smile.amount))[0]


def black_vol(smile: Smile, deviation: float, years: float, log_moneyness: Floats) -> Floats:
    """The model's Black vols. NaN at a strike so remote that no vol gives its price."""
    if len(smile.amount) == 1 and smile.amount[0] == 1:
        return np.full(len(log_moneyness), smile.ratio[0] * deviation / math.sqrt(years))
    values = time_values(smile, deviation, log_moneyness)
    return black.implied_deviation(log_moneyness, values) / math.sqrt(years)
