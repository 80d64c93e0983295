"""The adaptive method's factor matrix.

Each factor is taken out of what the earlier ones left of the covariance, along a direction: the result is
exact for any direction, needs only products with the covariance, and does not mind a singular one. Taking
amount x last factor as the next direction is Lanczos's method on the curvature of the exercise boundary, so
a few steps find the factors that matter. The paper's construction is in `paper_factors`.
"""

import math

from ..jit import device, inlined
from .covariance import Sum, multiply
from .rows import add_scaled, clear, dot
from .simd import LANES, larger, load, smaller, square_root, store, total
from .special import exp
from .structs import Struct, at
from .types import Floats

LOADING_CELLS = 1 << 21  # a longer structure gets fewer factors
FEWEST_FACTORS = 30
MOST_FACTORS = 512
_SHORT_RUN = 8  # Lanczos steps that rounding cannot spoil
_ROUNDING = 2e-16


class Plan(Struct):
    """A factor matrix. Factor 0 is integrated in closed form, the `count` others over nodes."""

    count: int
    complete: int  # nothing was dropped
    monotone: int  # no term falls along the first factor
    strike: float  # for NEAREST
    tilted: int  # factor 1 is what the first leaves of the gradient
    slope: float  # of the sum along the first factor
    loadings: Floats  # factors x stride
    duals: Floats  # factors x stride: the direction that gives each, if `keeps_duals`
    keeps_duals: int
    residual: Floats  # the variance that no factor carries
    emphasis: Floats  # amounts, raised for observations whose later variance gives them a heavy tail
    direction: Floats
    curvature: Floats  # rotated x rotated

    def __init__(self, observations: int, loading_cells: int) -> None:
        super().__init__()
        self.reserve(loadings=loading_cells, duals=loading_cells)
        self.reserve(residual=observations, direction=observations, emphasis=observations)
        self.reserve(curvature=MOST_FACTORS**2)


@inlined
def factor(plan: Plan, terms: Sum, index: int) -> Floats:
    return at(plan.loadings, index * terms.stride)


@inlined
def most_factors(terms: Sum) -> int:
    return max(LOADING_CELLS // max(terms.stride, 1), FEWEST_FACTORS)


@device
def pivot(terms: Sum, plan: Plan, taken: int) -> bool:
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
def extract(terms: Sum, plan: Plan, index: int, least_share: float) -> float:
    """Make factor `index` along `plan.direction`, and return the relative rounding error of its variance.

    Returns infinity, and takes nothing, if cancellation leaves under `least_share` of the gross variance.
    """
    new, stride = factor(plan, terms, index), terms.stride
    multiply(terms, plan.direction, new)
    dual = at(plan.duals, index * stride)
    for k in range(0, stride * plan.keeps_duals, LANES):
        store(dual, k, load(plan.direction, k))
    for earlier in range(index):
        row = factor(plan, terms, earlier)
        overlap = dot(row, plan.direction, stride)
        add_scaled(new, -overlap, row, stride)
        add_scaled(dual, -overlap, at(plan.duals, earlier * stride), stride * plan.keeps_duals)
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
        if plan.keeps_duals:
            store(dual, k, load(dual, k) * inverse)
    return rounding


@device
def add_factors(terms: Sum, plan: Plan, most: int) -> None:
    """Follow the first factor with up to `most` others."""
    for k in range(0, terms.stride, LANES):
        # A small, wild leg must get a factor to itself: spread over several, no block would reach its tail.
        wildness = smaller(larger(load(plan.residual, k) - 0.6, 0.0), 2.5)
        store(plan.emphasis, k, load(terms.amount, k) * exp(wildness * 2.0))
    count = 0
    by_lanczos = terms.count > most + 1
    plan.keeps_duals = by_lanczos and most > _SHORT_RUN
    while pivot(terms, plan, count):
        if count == most:
            plan.count = count
            return
        rounding, for_tilt = math.inf, plan.tilted != 0 and count == 0
        if for_tilt or by_lanczos:
            x, source = plan.direction, factor(plan, terms, max(count - plan.tilted, 0))
            for k in range(0, terms.stride, LANES):
                store(x, k, load(terms.amount, k) if for_tilt else load(plan.emphasis, k) * load(source, k))
            # Taking out the earlier factors only once lets rounding double at each step; twice is enough.
            for earlier in range((count + 1) * plan.keeps_duals):
                overlap = dot(factor(plan, terms, earlier), x, terms.stride)
                add_scaled(x, -overlap, at(plan.duals, earlier * terms.stride), terms.stride)
            rounding = extract(terms, plan, count + 1, 1e-8)
            if rounding == math.inf:
                plan.tilted &= not for_tilt
                pivot(terms, plan, count)
        if rounding == math.inf and extract(terms, plan, count + 1, 0.0) == math.inf:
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
    size, matrix = plan.count, plan.curvature
    width = (size + LANES - 1) & -LANES
    clear(matrix, size * width)
    for i in range(size):
        row = factor(plan, terms, i + 1)
        for k in range(0, terms.stride, LANES):
            store(plan.direction, k, load(plan.emphasis, k) * load(row, k))
        for j in range(i + 1):
            entry = dot(plan.direction, factor(plan, terms, j + 1), terms.stride)
            matrix[i * width + j] = matrix[j * width + i] = entry
    for _ in range(5):
        turned = False
        for i in range(plan.tilted, size):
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
