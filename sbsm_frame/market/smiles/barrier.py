"""Minimising a smooth cost under linear constraints, held by a logarithmic barrier.

The barrier is not driven to 0. At a fixed size it keeps the minimum a smooth function of the cost, where hard
constraints would put a kink wherever one of them starts to bind.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats

_MOST_STEPS = 100
_TO_BOUNDARY = 0.99  # the most of its slack that a constraint loses in one step
_LAST_STEP = 1e-5  # as a share of each slack and of the unknowns' size; the error left is about its square
_ROUNDING = 1e-10  # in the unknowns


class Local(NamedTuple):
    """A cost at one point."""

    value: float
    gradient: Floats
    hessian: Floats  # positive definite


class Constraints(NamedTuple):
    """rows @ x > floor. The barrier is -sum of weight x log(slack)."""

    rows: Floats
    floor: Floats
    weight: Floats

    def slack(self, x: Floats) -> Floats:
        return self.rows @ x - self.floor


def minimise(
    cost: Callable[[Floats], Local], limits: Constraints, x: Floats, size: float, inflated: float
) -> Floats:
    """Primal-dual Newton steps from a feasible `x`. The unknowns move by about `size`. The barrier starts
    `inflated` by this factor, which keeps a distant start from jamming against a constraint."""
    rows, slack, here = limits.rows, limits.slack(x), cost(x)
    force = inflated * limits.weight / slack
    for _ in range(_MOST_STEPS):
        weight = inflated * limits.weight
        push = weight / slack
        hessian = here.hessian + (rows.T * (force / slack)) @ rows
        step = np.linalg.solve(hessian, push @ rows - here.gradient)
        opening = rows @ step / slack
        settled = (
            np.abs(step).max() < _LAST_STEP * size + _ROUNDING and np.abs(opening).max() < _LAST_STEP**0.5
        )
        if inflated == 1 and settled and np.abs(force / push - 1).max() < 0.01:
            return x + step
        length = _TO_BOUNDARY / max(-opening.min(), _TO_BOUNDARY)
        allowed = here.value + 1e-14 * size
        while (there := cost(x + length * step)).value - weight @ np.log1p(length * opening) > allowed:
            length /= 2
            if length < 1e-10:
                return x
        change = push / force - 1 - opening
        force = force * (1 + change * (_TO_BOUNDARY / max(-change.min(), _TO_BOUNDARY)))
        x, slack, here = x + length * step, slack * (1 + length * opening), there
        inflated = max(inflated * max(1 - length, 0.03), 1.0)
    return x
