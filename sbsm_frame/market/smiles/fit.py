"""The fit of one expiry's terms to Black deviations.

The exponents are set in advance, so prices are almost linear in the unknowns and every constraint is linear:
there is one minimum. A logarithmic barrier holds the constraints, which keeps that minimum smooth in the
quotes. The unknowns are the terms' *shares* of the slope, amount x exponent / scale, which are of order 1
at any expiry. `benchmarks/smile_fit.py --vary` shows what each tuned constant buys.
"""

from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats
from sbsm_frame.market.smiles import black
from sbsm_frame.market.smiles.terms import Vanillas, lognormals

CACHED = 8192  # entries in each cache of fits; an entry is a kilobyte or a few

FALLING_EXPONENTS = (-1.2, -0.8, -0.4)
RISING_OFFSETS = (0.4, 0.8, 1.2)
SHRINK = 1.0
SHARP = 6
TAIL = 0.0
RIDGE = 1e-4
BARRIER = 1e-7
WING_D1 = 1.8
LEAST_SLOPE = 0.03
ZERO_STRIKE_PUT = 7e-4

_FLAT = 1e-11
_REACH, _CHECKS = 8.0, 81
_MOST_STEPS = 200
_LAST_STEP = 1e-7


class Fit(NamedTuple):
    scale: float  # the quotes' typical deviation
    share: Floats

    @property
    def exponent(self) -> Floats:
        return exponents(self.scale)

    @property
    def is_flat(self) -> bool:
        return np.count_nonzero(self.share) == 1

    @property
    def amount(self) -> Floats:
        return self.share * (self.scale / self.exponent)


def exponents(scale: float) -> Floats:
    falling = [exponent / (1 + SHRINK * scale) for exponent in FALLING_EXPONENTS]
    return np.array([*falling, scale, *(scale + offset for offset in RISING_OFFSETS)])


class Problem:
    """Least squares in price over vega, which is vol to first order, relative to the scale."""

    def __init__(self, log_moneyness: Floats, deviation: Floats, scale: float | None = None) -> None:
        d1 = black.d1(log_moneyness, deviation)
        vega = black.density(np.clip(d1, -_REACH, _REACH))
        weight = 1 / (1 + (black.density(np.array(WING_D1)) / vega) ** SHARP)
        weight /= np.linalg.norm(weight)
        central = weight * weight * vega**2
        self.scale = scale or float(central @ deviation / central.sum())
        self.spread = float(np.linalg.norm(weight * (deviation / self.scale - 1)))
        self.exponent = exponents(self.scale)
        self.per_share = self.scale / self.exponent
        self.flat = (self.exponent == self.scale).astype(float)
        self.options = Vanillas(self.exponent, log_moneyness)
        self.target = black.time_value(log_moneyness, deviation)
        self.per_price = weight / (vega * self.scale)
        self.barrier = BARRIER * self.spread**2
        self.rows, self.floor = self._constraints()

    def _constraints(self) -> tuple[Floats, Floats]:
        """Shares must keep rows @ share above floor."""
        z = np.linspace(-_REACH, _REACH + self.scale, _CHECKS)
        slopes = lognormals(z, self.exponent)
        least = LEAST_SLOPE * (slopes @ self.flat)
        tails = np.eye(len(self.flat))[[0, -1]]
        # The put struck at 0 is the largest of -E[G; Z < z] over z.
        z = np.linspace(-5.0, self.scale, _CHECKS // 2)
        below = black.cumulative(z)
        means = (black.cumulative(z[:, None] - self.exponent) - below[:, None]) * self.per_share
        return np.vstack([slopes, tails, means]), np.concatenate(
            [least, [-TAIL, -TAIL], -ZERO_STRIKE_PUT - below]
        )

    def _misses(self, share: Floats) -> tuple[Floats, Floats, Floats]:
        """The weighted misses, their slopes to the shares, and the roots."""
        amount = share * self.per_share
        roots = self.options.roots(amount)
        prices, slopes = self.options.prices(amount, roots)
        return (
            (prices - self.target) * self.per_price,
            slopes * self.per_price[:, None] * self.per_share,
            roots,
        )

    def solve(self, start: Floats | None = None, tilt: Floats | float = 0.0) -> Fit:
        """Primal-dual Newton steps."""
        if self.spread < _FLAT:
            return Fit(self.scale, self.flat)
        cold = start is None or not (self.rows @ start > self.floor).all()
        share = self._inside() if cold else start
        slack = self.rows @ share - self.floor
        force = (1e-3 * self.spread**2 if cold else self.barrier) / slack
        misses, slopes, roots = self._misses(share)

        def cost(share: Floats, misses: Floats, slack: Floats) -> float:
            bent = share - self.flat
            return (
                0.5 * (misses @ misses + RIDGE**2 * bent @ bent)
                - self.barrier * np.log(slack).sum()
                - np.sum(tilt * bent)
            )

        now = cost(share, misses, slack)
        ridge = RIDGE**2 * np.eye(len(share))
        for self.steps in range(_MOST_STEPS):
            gradient = (
                misses @ slopes + RIDGE**2 * (share - self.flat) - (self.barrier / slack) @ self.rows - tilt
            )
            hessian = slopes.T @ slopes + ridge + (self.rows.T * (force / slack)) @ self.rows
            terms = lognormals(roots, self.exponent)
            bend = (
                misses
                * self.per_price
                * black.density(roots)
                / np.maximum(terms @ share * self.scale, 1e-100)
            )
            moves = (terms - 1) * self.per_share
            exact = hessian + (moves.T * bend) @ moves
            try:
                np.linalg.cholesky(exact)
            except np.linalg.LinAlgError:
                exact = hessian
            step = -np.linalg.solve(exact, gradient)
            closing = self.rows @ step / slack
            if np.abs(step).max() < _LAST_STEP and np.abs(closing).max() < 1e-4:
                return Fit(self.scale, share + step)
            length = 0.99 / max(-closing.min(), 0.99)
            force = np.maximum(self.barrier / slack - force * closing, 0.1 * force)
            while True:
                trial = share + length * step
                misses, slopes, roots = self._misses(trial)
                slack = self.rows @ trial - self.floor
                then = cost(trial, misses, slack)
                if then <= now + 1e-12 * self.spread or length < 1e-9:
                    break
                length /= 2
            share, now = trial, then
        return Fit(self.scale, share)

    def _inside(self) -> Floats:
        away = 1 - self.flat
        room = (self.rows @ self.flat - self.floor) / np.maximum(-(self.rows @ away), 1e-300)
        return self.flat + away * min(0.1 * self.spread, 0.5 * room[self.rows @ away < 0].min(initial=1.0))


def flat_fit(scale: float) -> Fit:
    return Fit(scale, np.eye(len(exponents(scale)))[len(FALLING_EXPONENTS)])


def fit_terms(
    log_moneyness: Floats, deviation: Floats, near: Fit | None = None, scale: float | None = None
) -> Fit:
    if np.ptp(deviation) <= _FLAT * deviation[0]:
        return flat_fit(float(deviation[0]))
    return Problem(log_moneyness, deviation, scale).solve(
        None if near is None or near.is_flat else near.share
    )
