"""Least squares under linear constraints, held by a logarithmic barrier.

The barrier is not driven to 0. At a fixed size it keeps the minimum a smooth function of the data, where hard
constraints would put a kink wherever one of them starts to bind.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats

_TO_BOUNDARY = 0.99  # the most of its slack, or of its force, that a constraint loses in one step
_DEFLATION = 0.03  # of an inflated barrier, in a full step
_LAST_STEP = 1e-5  # as a share of the unknowns' size; the error left is about its square
_LAST_CHANGE = 3e-3  # of any slack or force in that step
_ROUNDING = 1e-10  # in the unknowns
# A step may raise the cost by this share of the size squared, halved each time. Few quotes leave a narrow,
# curved valley, which steps that must all go down follow very slowly.
_UPHILL = 1e-3


class Misses(NamedTuple):
    """What is to be made small, at one point."""

    value: Floats
    slopes: Floats  # a row per miss
    curvature: Callable[[Floats], Floats]  # the sum of the misses' Hessians, under these weights


class Constraints(NamedTuple):
    """rows @ x > floor. The barrier is -weight x the sum of log(slack)."""

    rows: Floats
    floor: Floats
    weight: float

    def slack(self, x: Floats) -> Floats:
        return self.rows @ x - self.floor


def minimise(
    misses_at: Callable[[Floats], Misses],
    limits: Constraints,
    x: Floats,
    *,
    size: float,
    inflated: float,
    steps: int,
) -> tuple[Floats, bool]:
    """Primal-dual Newton steps from a feasible `x`. Returns the last point, and whether it settled.

    The unknowns are of about this `size`. The barrier starts `inflated` by a factor, which keeps a distant
    start from jamming against a constraint."""
    rows, slack, here = limits.rows, limits.slack(x), misses_at(x)
    force, expected = inflated * limits.weight / slack, here.value * (inflated == 1)
    for count in range(steps):
        weight = inflated * limits.weight
        push = weight / slack
        hessian = here.slopes.T @ here.slopes + (rows.T * (force / slack)) @ rows
        downhill = push @ rows - here.value @ here.slopes
        # Curvature is weighed by the misses that the last step aimed at, free of what its own length added.
        step = _newton_step(hessian, here.curvature(expected), downhill)
        opening = rows @ step / slack
        change = push / force - 1 - opening
        settled = max(np.abs(opening).max(), np.abs(change).max()) < _LAST_CHANGE
        if inflated == 1 and settled and np.abs(step).max() < _LAST_STEP * size + _ROUNDING:
            return x + step, True
        length = _TO_BOUNDARY / max(-opening.min(), _TO_BOUNDARY)
        allowed = 0.5 * here.value @ here.value + size * (_UPHILL * size * 0.5**count + 1e-14)
        while True:
            there = misses_at(x + length * step)
            if 0.5 * there.value @ there.value - weight * np.log1p(length * opening).sum() <= allowed:
                break
            length /= 2
            if length < _ROUNDING:
                return x, False
        force = force * (1 + change * (_TO_BOUNDARY / max(-change.min(), _TO_BOUNDARY)))
        expected = here.value + length * (here.slopes @ step)
        x, slack, here = x + length * step, slack * (1 + length * opening), there
        inflated = max(inflated * max(1 - length, _DEFLATION), 1.0)
    return x, False


def _newton_step(hessian: Floats, curvature: Floats, downhill: Floats) -> Floats:
    """Leaves the curvature out where it would make the cost concave."""
    with contextlib.suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(hessian + curvature)
        hessian = hessian + curvature
    try:
        return np.asarray(np.linalg.solve(hessian, downhill), float)
    except np.linalg.LinAlgError:  # a constraint's force has swamped everything else
        return np.asarray(np.linalg.lstsq(hessian, downhill, rcond=None)[0], float)
