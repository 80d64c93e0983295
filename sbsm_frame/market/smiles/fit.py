"""The fit of one expiry's terms to Black deviations.

The exponents are set in advance, so prices are almost linear in the unknowns and every constraint is linear.
The unknowns are the terms' *shares* of the slope, amount x exponent / scale, which are of order 1 at any
expiry. `benchmarks/smile_fit.py --vary` shows what each tuned constant buys.
"""

from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats
from sbsm_frame.market.smiles import black
from sbsm_frame.market.smiles.barrier import Constraints, Local, minimise
from sbsm_frame.market.smiles.terms import Vanillas, lognormals

CACHED = 8192  # entries in each cache of fits; an entry is a kilobyte or a few

FALLING_EXPONENTS = (-1.8, -1.2, -0.6)
RISING_OFFSETS = (0.6, 1.2, 1.8)
SHRINK = 1.0
RIDGE = 3e-4
BARRIER = 1e-6
WING_D1 = 1.8
SHARP = 6
GRIDW = 0.1
LEAST_SLOPE = 0.03
ZERO_STRIKE_PUT = 7e-4

_FLAT = 1e-11  # quotes that agree to this share are one vol
_REACH, _CHECKS = 8.0, 81  # the slope is checked this far out in z, at this many points
_FIRST_BARRIER = 1e-3


class Fit(NamedTuple):
    scale: float  # the quotes' typical deviation
    share: Floats

    @property
    def exponent(self) -> Floats:
        return _exponents(self.scale)

    @property
    def amount(self) -> Floats:
        return self.share * (self.scale / self.exponent)

    @property
    def is_flat(self) -> bool:
        return np.count_nonzero(self.share) == 1


def flat_fit(scale: float) -> Fit:
    return Fit(scale, np.array([0.0] * len(FALLING_EXPONENTS) + [1.0] + [0.0] * len(RISING_OFFSETS)))


def fit_terms(
    log_moneyness: Floats, deviation: Floats, *, near: Fit | None = None, scale: float | None = None
) -> Fit:
    """`near` is the fit of almost the same quotes: it saves steps, and does not change the result."""
    if np.ptp(deviation) <= _FLAT * deviation[0]:
        return flat_fit(float(deviation[0]))
    vega = black.density(np.clip(black.d1(log_moneyness, deviation), -_REACH, _REACH))
    weight = 1 / (1 + (black.density(np.array(WING_D1)) / vega) ** SHARP)
    weight /= np.linalg.norm(weight)
    if scale is None:
        scale = float(np.average(deviation, weights=(weight * vega) ** 2))
    flat = flat_fit(scale)
    spread = float(np.linalg.norm(weight * (deviation / scale - 1)))  # what a flat smile would miss by
    if spread <= _FLAT:
        return flat
    cost = _Cost(flat, log_moneyness, black.time_value(log_moneyness, deviation), weight / (vega * scale))
    limits = _constraints(flat, BARRIER * spread**2)
    if near is not None and (limits.slack(near.share) > 0).all():
        return Fit(scale, minimise(cost, limits, near.share, spread, 1.0))
    return Fit(scale, minimise(cost, limits, _inside(flat, limits, spread), spread, _FIRST_BARRIER / BARRIER))


def _exponents(scale: float) -> Floats:
    """None comes near 0, where an amount would be huge."""
    falling = [exponent / (1 + SHRINK * scale) for exponent in FALLING_EXPONENTS]
    return np.array([*falling, scale, *(scale + offset for offset in RISING_OFFSETS)])


class _Cost:
    """Half the sum of squares of price misses over vega, which are vol misses to first order, and a ridge."""

    def __init__(self, flat: Fit, log_moneyness: Floats, prices: Floats, per_price: Floats) -> None:
        self.flat, self.exponent, self.prices, self.per_price = flat, flat.exponent, prices, per_price
        self.per_share = flat.scale / self.exponent
        self.options = Vanillas(self.exponent, log_moneyness)
        self.ridge = RIDGE**2 * np.eye(len(flat.share))

    def __call__(self, share: Floats) -> Local:
        amount, bent = share * self.per_share, share - self.flat.share
        roots = self.options.roots(amount)
        prices, slopes = self.options.prices(amount, roots)
        misses, slopes = (
            (prices - self.prices) * self.per_price,
            slopes * self.per_price[:, None] * self.per_share,
        )
        pull, hessian = self.ridge @ bent, slopes.T @ slopes + self.ridge
        # A price is convex in the amounts, as its root moves. That part counts where quotes are far off.
        terms = lognormals(roots, self.exponent)
        rise = np.maximum(terms @ share * self.flat.scale, 1e-100)
        moves = (terms - 1) * self.per_share
        exact = hessian + (moves.T * (misses * self.per_price * black.density(roots) / rise)) @ moves
        if np.linalg.eigvalsh(exact)[0] > 0:
            hessian = exact
        return Local(0.5 * (misses @ misses + pull @ bent), misses @ slopes + pull, hessian)


def _constraints(flat: Fit, barrier: float) -> Constraints:
    """The price rises, within reach and in both limits, and is hardly ever negative."""
    exponent = flat.exponent
    limits = np.eye(len(exponent))[[0, -1]]
    slopes = lognormals(np.linspace(-_REACH, _REACH + flat.scale, _CHECKS), exponent)
    # The put struck at 0 is the largest of -E[G; Z < z] over z.
    z = np.linspace(-5.0, flat.scale, _CHECKS // 2)
    below = black.cumulative(z)
    means = (black.cumulative(z[:, None] - exponent) - below[:, None]) * (flat.scale / exponent)
    rows = np.vstack([limits, slopes, means])
    floor = np.concatenate([[0.0, 0.0], LEAST_SLOPE * (slopes @ flat.share), -ZERO_STRIKE_PUT - below])
    return Constraints(rows, floor, barrier * np.where(np.arange(len(rows)) < len(limits), 1.0, GRIDW))


def _inside(flat: Fit, limits: Constraints, spread: float) -> Floats:
    """Feasible shares: flat, and a little of every other term."""
    others = 1 - flat.share
    loss = -(limits.rows @ others)
    room = limits.slack(flat.share)[loss > 0] / loss[loss > 0]
    return flat.share + others * min(0.3 * spread, 0.5 * room.min(initial=1.0))
