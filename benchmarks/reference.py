"""A brute-force integrator that shares no code with the package.

It tabulates the sum on a fine grid along one direction, finds every crossing of the strike by local
interpolation, and averages over all the other directions with scrambled Sobol points. Nothing is dropped,
compressed or corrected, and the spread between scrambles gives its own standard error.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from .contracts import Array

SCRAMBLES = 8
_STENCIL = 8
_TO_POWERS = np.linalg.inv(np.vander(np.arange(_STENCIL) - 3.0, increasing=True))
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)


class Reference(NamedTuple):
    """Undiscounted, per strike."""

    calls: Array
    binaries: Array
    call_uncertainty: Array
    binary_uncertainty: Array


@numba.njit(inline="always")
def _horner(powers: Array, x: float) -> float:
    value = 0.0
    for degree in range(_STENCIL - 1, -1, -1):
        value = value * x + powers[degree]
    return value


@numba.njit(fastmath=True)
def _along_grid(heights: Array, tails: Array, grid: Array, strikes: Array, means: Array, out: Array) -> None:
    """Put each point's calls and binaries in `out`. `tails` integrates the sum from each grid point up."""
    step, powers = grid[1] - grid[0], np.empty(_STENCIL)
    beyond = np.array([0.5 * math.erfc(z / math.sqrt(2)) for z in grid])
    turning = np.empty(len(grid), np.bool_)
    for point in range(len(heights)):
        m = heights[point]
        for cell in range(3, len(grid) - 4):
            turning[cell] = (m[cell] > m[cell - 1]) != (m[cell + 2] > m[cell + 1])
        for place, strike in enumerate(strikes):
            call, binary = (means[point] - strike, 1.0) if m[3] >= strike else (0.0, 0.0)
            for cell in range(3, len(grid) - 4):
                if not turning[cell] and (m[cell] >= strike) == (m[cell + 1] >= strike):
                    continue
                for degree in range(_STENCIL):
                    powers[degree] = 0.0
                    for k in range(_STENCIL):
                        powers[degree] += _TO_POWERS[degree, k] * (m[cell - 3 + k] - strike)
                parts, right = 16 if turning[cell] else 1, m[cell] - strike
                for part in range(parts):
                    a, b, left = part / parts, (part + 1) / parts, right
                    right = m[cell + 1] - strike if part == parts - 1 else _horner(powers, b)
                    if (left >= 0) == (right >= 0):
                        continue
                    at_a, at_b, root = left, right, a
                    for _ in range(12 if parts > 1 else 6):  # false position
                        root = a - at_a * (b - a) / (at_b - at_a)
                        value = _horner(powers, root)
                        if (value >= 0) == (at_a >= 0):
                            a, at_a = root, value
                        else:
                            b, at_b = root, value
                    excess, chance = tails[point, cell] - strike * beyond[cell], beyond[cell]
                    for k in range(4):
                        x = 0.5 * root * (1 + _GAUSS_POINTS[k])
                        mass = math.exp(-0.5 * (grid[cell] + step * x) ** 2) * _GAUSS_WEIGHTS[k]
                        mass *= 0.5 * root * step / math.sqrt(2 * math.pi)
                        excess, chance = excess - mass * _horner(powers, x), chance - mass
                    sign = 1.0 if right >= 0 else -1.0
                    call, binary = call + sign * excess, binary + sign * chance
            out[point, place], out[point, len(strikes) + place] = call, binary


def _directions(amount: Array, covariance: Array) -> tuple[Array, Array]:
    """Loadings on the tabulated direction, and on the others, strongest first."""
    values, vectors = np.linalg.eigh(covariance)
    keep = values > 1e-14 * len(values) * values[-1]
    root = vectors[:, keep] * np.sqrt(values[keep])
    weighted = np.sqrt(np.abs(amount))[:, None] * root
    gradient = root.T @ amount
    if np.linalg.norm(gradient) < 0.1 * np.linalg.norm(weighted.T @ (np.sign(amount)[:, None] * weighted), 2):
        gradient = np.linalg.svd(weighted)[2][0]
    basis = np.linalg.qr(np.column_stack([gradient, np.eye(len(gradient))]))[0]
    turn = np.linalg.svd(weighted @ basis[:, 1:], full_matrices=False)[2] if len(gradient) > 1 else np.eye(0)
    return root @ basis[:, 0], root @ basis[:, 1:] @ turn.T


class _Integrand:
    def __init__(self, amount: Array, covariance: Array, strikes: Array) -> None:
        self.amount, self.strikes = amount, strikes
        first, self.others = _directions(amount, covariance)
        self.rank = self.others.shape[1]
        step = min(0.2 if self.rank else 0.002, 0.2 / np.abs(first).max())
        self.grid = np.arange(min(first.min(), 0) - 7 - 3 * step, max(first.max(), 0) + 7 + 5 * step, step)
        self.growth = np.exp(first[:, None] * (self.grid - first[:, None] / 2))
        self.beyond = ndtr(first[:, None] - self.grid)
        self.half_variance = (self.others**2).sum(axis=1) / 2
        self.widening = 1 + 0.4 * (np.arange(self.rank) < 3) / np.sqrt(np.arange(1, self.rank + 1))
        # With large variances each term's mass lies far from the origin, so points are sent there too.
        wild = self.half_variance.max() > 1
        self.bounded = 1 if (amount >= 0).all() else -1 if (amount <= 0).all() else 0
        self.shifts = np.zeros((1, self.rank))
        if wild and not self.bounded:
            # Of the terms that move as one, such as a smile's, the wildest on either side will do.
            length = np.linalg.norm(self.others, axis=1, keepdims=True)
            by_length = np.argsort(-length[:, 0], kind="stable")
            _, wildest = np.unique(
                (self.others / (length + 1e-300))[by_length].round(6), axis=0, return_index=True
            )
            far = self.others[by_length[wildest]]
            self.shifts, self.widening = np.vstack([self.shifts, far]), np.ones(self.rank)
        # Control variates: the sum and its square at three grid points, whose means are known.
        self.probes = np.searchsorted(self.grid, [] if wild else [-1.5, 0.0, 1.5])
        parts = amount[:, None] * self.growth[:, self.probes]
        self.probe_mean = parts.sum(axis=0)
        self.probe_variance = (parts * (np.expm1(self.others @ self.others.T) @ parts)).sum(axis=0)

    def __call__(self, draws: Array) -> Array:
        """Per draw: weighted calls and binaries, then the control variates, each of mean zero."""
        return np.mean([self._shifted(draws, shift) for shift in self.shifts], axis=0)

    def _shifted(self, draws: Array, shift: Array) -> Array:
        y = draws * self.widening + shift
        weight = np.prod(self.widening) * np.exp(draws**2 @ (1 - self.widening**2) / 2)
        weight /= np.exp(y @ self.shifts.T - (self.shifts**2).sum(axis=1) / 2).mean(axis=1)
        terms = self.amount * np.exp(y @ self.others.T - self.half_variance)
        heights, means = terms @ self.growth, terms.sum(axis=1)
        values = np.empty((len(y), 2 * len(self.strikes)))
        _along_grid(heights, terms @ self.beyond, self.grid, self.strikes, means, values)
        if self.bounded > 0:  # integrate the put, and add the exact forward
            values[:, : len(self.strikes)] += (self.amount.sum() - means)[:, None]
        gaps = heights[:, self.probes] - self.probe_mean
        columns = np.column_stack([values, gaps, gaps**2 - self.probe_variance]) * weight[:, None]
        return np.column_stack([columns, weight - 1])


def integrate(
    amount: Array, covariance: Array, strikes: Array, target: float = 1e-7, most_points: int = 1 << 20
) -> Reference:
    """Stops at a standard error of `target` x sum |amount| for calls and 10 x `target` for binaries."""
    scale, count = np.abs(amount).sum(), len(strikes)
    integrand = _Integrand(amount / scale, covariance, strikes / scale)
    units = np.repeat([scale, 1.0], count)
    if integrand.rank == 0:
        values = integrand(np.zeros((1, 0)))[0, : 2 * count] * units
        return Reference(*np.split(values, 2), *np.split(1e-11 * units, 2))
    streams = [qmc.Sobol(integrand.rank, seed=seed) for seed in range(SCRAMBLES)]
    sums, products, points = 0.0, 0.0, 0
    while True:
        fresh = max(points, 512)
        for _ in range(0, fresh, 512):
            samples = np.array([integrand(ndtri(stream.random(512) + 2.0**-31)) for stream in streams])
            flat = samples.reshape(-1, samples.shape[2])
            sums, products = sums + samples.sum(axis=1), products + flat[:, 2 * count :].T @ flat
        points += fresh
        means = np.asarray(sums) / points
        plain, controls = means[:, : 2 * count], means[:, 2 * count :]
        moments = np.asarray(products) / (points * SCRAMBLES) - np.outer(
            controls.mean(axis=0), means.mean(axis=0)
        )
        slopes = np.linalg.lstsq(moments[:, 2 * count :], moments[:, : 2 * count], rcond=1e-12)[0]
        candidates = np.array([plain / (1 + controls[:, -1:]), plain - controls @ slopes])
        errors = candidates.std(axis=1, ddof=1) / math.sqrt(SCRAMBLES)
        values, error = np.choose(errors.argmin(axis=0), candidates.mean(axis=1)), errors.min(axis=0)
        if (error <= np.repeat([target, 10 * target], count)).all() or points * SCRAMBLES >= most_points:
            return Reference(*np.split(values * units, 2), *np.split((error + 1e-10) * units, 2))
