"""The adaptive method's factor matrix.

Each factor is taken out of what the earlier ones left of the covariance, along a direction: the result is
exact for any direction, needs only products with the covariance, and does not mind a singular one. Taking
amount x last factor as the next direction is Lanczos's method on the curvature of the exercise boundary, so
a few steps find the factors that matter. The paper's construction is in `paper.py`.
"""

import math

from ..jit import device, inlined
from .covariance import Sum, covariance, deviation, multiply
from .rows import add_scaled, clear, dot
from .simd import LANES, larger, load, smaller, square_root, store, total
from .structs import Struct, at
from .types import Floats

# Candidates for the first factor.
GRADIENT = 0  # the paper's (V1), unadjusted
CONFORMING = 1  # the strongest factor along which no term falls: one root
DOMINANT = 2  # the observation with the most curvature, for legs that cancel to first order

MOST_ROTATED = 128  # Jacobi rotations cost the cube of this
_ROUNDING = 2e-16


class Plan(Struct):
    """A factor matrix. Factor 0 is integrated in closed form, the `count` others over nodes."""

    count: int
    complete: int  # nothing was dropped
    monotone: int  # no term falls along the first factor
    slope: float  # of the sum along the first factor
    loadings: Floats  # factors x stride
    residual: Floats  # the variance that no factor carries
    direction: Floats
    curvature: Floats  # rotated x rotated

    def __init__(self, observations: int, loading_cells: int) -> None:
        super().__init__()
        self.reserve(loadings=loading_cells, residual=observations, direction=observations)
        self.reserve(curvature=MOST_ROTATED**2)


@inlined
def factor(plan: Plan, terms: Sum, index: int) -> Floats:
    return at(plan.loadings, index * terms.stride)


@device
def _pivot(terms: Sum, plan: Plan, taken: int) -> bool:
    """Aim at the observation with most weighted variance left, unless only rounding is left."""
    best, most = -1, 0.0
    noise = 8 * _ROUNDING * (taken + 2)
    for k in range(terms.count):
        # An observation without an amount still has Greeks, so it comes last rather than never.
        weighted = (abs(terms.amount[k]) + 1e-30) * plan.residual[k]
        if plan.residual[k] > noise * terms.variance[k] and weighted > most:
            best, most = k, weighted
    clear(plan.direction, terms.stride)
    if best >= 0:
        plan.direction[best] = 1.0
    return best >= 0


@device
def _extract(terms: Sum, plan: Plan, index: int, least_share: float) -> float:
    """Make factor `index` along `plan.direction`, and return the relative rounding error of its variance.

    Returns infinity, and takes nothing, if cancellation leaves under `least_share` of the gross variance.
    """
    new, stride = factor(plan, terms, index), terms.stride
    multiply(terms, plan.direction, new)
    for earlier in range(index):
        row = factor(plan, terms, earlier)
        add_scaled(new, -dot(row, plan.direction, stride), row, stride)
    gross = 0.0
    for k in range(0, stride, LANES):
        gross += total(abs(load(plan.direction, k)) * square_root(load(terms.variance, k)))
    variance = dot(new, plan.direction, stride)
    if not variance > least_share * gross * gross:
        return math.inf
    rounding = _ROUNDING * gross * gross / variance
    inverse = 1.0 / math.sqrt(variance)
    for k in range(0, stride, LANES):
        left = load(plan.residual, k)
        # Rounding can leave the remainder indefinite, and a noisy pivot must not amplify that.
        bound = square_root(larger(left, 0.0) + load(terms.variance, k) * (64 * _ROUNDING))
        loading = larger(smaller(load(new, k) * inverse, bound), -bound)
        store(new, k, loading)
        store(plan.residual, k, left - loading * loading)
    return rounding


@device
def _conform(terms: Sum, plan: Plan) -> None:
    """Add to the direction until no loading opposes its amount: non-negative least squares, by coordinates."""
    x, loading = plan.direction, plan.loadings
    multiply(terms, x, loading)
    for _ in range(200):
        best, step, most = 0, 0.0, 0.0
        for k in range(terms.count):
            if terms.variance[k] > 0.0 and terms.amount[k] != 0.0:
                sign = math.copysign(1.0, terms.amount[k])
                change = sign * max(-sign * loading[k] / terms.variance[k], sign * (terms.amount[k] - x[k]))
                gain = change * change * terms.variance[k]
                if gain > most:
                    best, step, most = k, change, gain
        if most <= 1e-22 * dot(x, loading, terms.stride):
            return
        x[best] += step
        for k in range(terms.count):
            loading[k] += step * covariance(terms, k, best)


@device
def choose_first(terms: Sum, plan: Plan, candidate: int, tol: float) -> bool:
    """Start a plan on a candidate first factor. False if rounding would swamp that candidate."""
    for k in range(0, terms.stride, LANES):
        store(plan.residual, k, load(terms.variance, k))
        store(plan.direction, k, load(terms.amount, k))
    plan.count = plan.complete = 0
    if candidate == CONFORMING:
        _conform(terms, plan)
    elif candidate == DOMINANT:
        _pivot(terms, plan, 0)
    rounding = _extract(terms, plan, 0, 1e-13)
    first = plan.loadings
    if terms.largest_variance == 0.0:
        clear(first, terms.stride)
        rounding = 0.0
    if rounding == math.inf:
        return False
    flip = math.copysign(1.0, dot(first, terms.amount, terms.stride))
    rising = falling = bend = 0.0
    for k in range(terms.count):
        first[k] *= flip
        rising += max(terms.amount[k] * first[k], 0.0)
        falling += max(-terms.amount[k] * first[k], 0.0)
        bend += abs(terms.amount[k]) * first[k] * first[k]
    plan.slope = rising - falling
    plan.monotone = falling <= 1e-10 * rising
    return candidate == DOMINANT or rounding * bend <= 0.01 * tol


@device
def add_factors(terms: Sum, plan: Plan, most: int) -> None:
    """Follow the first factor with up to `most` others."""
    count = 0
    by_lanczos = terms.count > min(most, MOST_ROTATED) + 1
    while _pivot(terms, plan, count):
        if count == most:
            plan.count = count
            return
        rounding = math.inf
        if by_lanczos and count < MOST_ROTATED:
            last = factor(plan, terms, count)
            for k in range(0, terms.stride, LANES):
                store(plan.direction, k, load(terms.amount, k) * load(last, k))
            rounding = _extract(terms, plan, count + 1, 1e-8)
            if rounding == math.inf:
                _pivot(terms, plan, count)
        if rounding == math.inf and _extract(terms, plan, count + 1, 0.0) == math.inf:
            for k in range(terms.count):  # the pivot was rounding after all
                plan.residual[k] *= 1.0 - plan.direction[k]
        else:
            count += 1
    plan.count, plan.complete = count, 1


@inlined
def _turn(first: Floats, second: Floats, cosine: float, sine: float, length: int) -> None:
    for k in range(0, length, LANES):
        a, b = load(first, k), load(second, k)
        store(first, k, a * cosine - b * sine)
        store(second, k, a * sine + b * cosine)


@device
def separate(terms: Sum, plan: Plan) -> None:
    """Rotate the later factors until the boundary has next to no cross curvature in them (Jacobi).

    A factor's effect alone then says how much it matters with others, which a sparse grid relies on.
    """
    size, matrix = min(plan.count, MOST_ROTATED), plan.curvature
    width = (size + LANES - 1) & -LANES
    clear(matrix, size * width)
    for i in range(size):
        row = factor(plan, terms, i + 1)
        for k in range(0, terms.stride, LANES):
            store(plan.direction, k, load(terms.amount, k) * load(row, k))
        for j in range(i + 1):
            entry = dot(plan.direction, factor(plan, terms, j + 1), terms.stride)
            matrix[i * width + j] = matrix[j * width + i] = entry
    for _ in range(5):
        turned = False
        for i in range(size):
            for j in range(i + 1, size):
                a, b, cross = matrix[i * width + i], matrix[j * width + j], matrix[i * width + j]
                if abs(cross) <= 0.02 * (abs(a) + abs(b)):
                    continue
                gap = (b - a) / (2.0 * cross)
                tangent = math.copysign(1.0, gap) / (abs(gap) + math.sqrt(gap * gap + 1.0))
                cosine = 1.0 / math.sqrt(tangent * tangent + 1.0)
                sine = tangent * cosine
                _turn(factor(plan, terms, i + 1), factor(plan, terms, j + 1), cosine, sine, terms.stride)
                _turn(at(matrix, i * width), at(matrix, j * width), cosine, sine, width)
                matrix[i * width + i], matrix[j * width + j] = a - tangent * cross, b + tangent * cross
                matrix[i * width + j] = matrix[j * width + i] = 0.0
                for k in range(size):
                    matrix[k * width + i], matrix[k * width + j] = (
                        matrix[i * width + k],
                        matrix[j * width + k],
                    )
                turned = True
        if not turned:
            return
