"""Searches along one dimension, for many functions at once. Each stops on its own."""

from collections.abc import Callable

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints

Function = Callable[[Ints, Floats], Floats]  # (which functions, where) to their values

NARROWEST = 1e-14
MOST_STEPS = 100
GOLDEN = (3 - np.sqrt(5.0)) / 2


def find_roots(
    function: Function, which: Ints, a: Floats, b: Floats, at_a: Floats, at_b: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """A root between each `a` and `b`, where the signs differ, and the value left there.

    Chandrupatla's method: inverse quadratic interpolation where three points make it safe, else bisection.
    SciPy's elementwise version prices both ends again, and makes an implied vol 30 to 40% slower.
    """
    root, left = np.empty(len(which)), np.empty(len(which))
    active: Ints = np.arange(len(which))
    share = np.clip(at_a / (at_a - at_b), 0.05, 0.95)
    for _ in range(MOST_STEPS):
        if not len(active):
            break
        x = a + share * (b - a)
        at_x = function(which[active], x)
        same_side = np.sign(at_x) == np.sign(at_a)
        c, at_c = np.where(same_side, a, b), np.where(same_side, at_a, at_b)
        b, at_b = np.where(same_side, b, a), np.where(same_side, at_b, at_a)
        a, at_a = x, at_x
        is_a_best = ~(np.abs(at_b) < np.abs(at_a))
        root[active], left[active] = np.where(is_a_best, a, b), np.where(is_a_best, at_a, at_b)

        going = (np.abs(left[active]) > noise[active]) & (np.abs(b - a) > 2 * NARROWEST)
        active = active[going]
        a, b, c, at_a, at_b, at_c = (v[going] for v in (a, b, c, at_a, at_b, at_c))
        along, rise = (a - b) / (c - b), (at_a - at_b) / (at_c - at_b)
        safe = (rise**2 < along) & ((1 - rise) ** 2 < 1 - along)
        quadratic = at_a / (at_b - at_a) * at_c / (at_b - at_c)
        quadratic += (c - a) / (b - a) * at_a / (at_c - at_a) * at_b / (at_c - at_b)
        margin = NARROWEST / np.abs(b - a)
        share = np.clip(np.where(safe, quadratic, 0.5), margin, 1 - margin)
    return root, left


def nearest_approach(
    function: Function, which: Ints, a: Floats, x: Floats, b: Floats, at_x: Floats
) -> tuple[Floats, Floats]:
    """Golden-section search from `x` for the extreme on the way to zero; it stops once zero is crossed."""
    a, x, b, at_x, sign = a.copy(), x.copy(), b.copy(), at_x.copy(), np.sign(at_x)
    for _ in range(30):
        i = np.flatnonzero(sign * at_x > 0)
        if not len(i):
            break
        far = np.where(b[i] - x[i] > x[i] - a[i], b[i], a[i])
        trial = x[i] + GOLDEN * (far - x[i])
        at_trial = function(which[i], trial)
        better = sign[i] * at_trial < sign[i] * at_x[i]
        bound = np.where(better, x[i], trial)
        x[i], at_x[i] = np.where(better, trial, x[i]), np.where(better, at_trial, at_x[i])
        a[i], b[i] = np.where(bound < x[i], bound, a[i]), np.where(bound > x[i], bound, b[i])
    return x, at_x
