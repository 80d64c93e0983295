"""The adaptive method's factor matrix.

Each factor is taken out of what the earlier ones left of the covariance, along a direction: the result is
exact for any direction, needs only products with the covariance, and does not mind a singular one. Taking
amount x last factor as the next direction is Lanczos's method on the curvature of the exercise boundary, so
a few steps find the factors that matter. The paper's construction is in `paper_factors`.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.covariance import Sum, multiply
from sbsm_frame.engine.rows import add_scaled, clear, copy, dot
from sbsm_frame.engine.simd import (
    LANES,
    any_lane,
    greatest,
    larger,
    load,
    smaller,
    splat,
    square_root,
    store,
    total,
    where,
)
from sbsm_frame.engine.special import exp
from sbsm_frame.engine.structs import Struct, at
from sbsm_frame.engine.types import Floats

LOADING_CELLS = 1 << 21  # a longer structure gets fewer factors
FEWEST_FACTORS = 30
MOST_FACTORS = 512
_SHORT_RUN = 8  # Lanczos steps that rounding cannot spoil
_ROUNDING = 2e-16
_LEAN = 1.8  # along the first factor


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
    curvature: Floats  # per later factor

    def __init__(self, observations: int, loading_cells: int) -> None:
        super().__init__()
        self.reserve(loadings=loading_cells, duals=loading_cells)
        self.reserve(residual=observations, direction=observations, emphasis=observations)
        self.reserve(curvature=MOST_FACTORS)


@inlined
def factor(plan: Plan, terms: Sum, index: int) -> Floats:
    return at(plan.loadings, index * terms.stride)


@inlined
def most_factors(terms: Sum) -> int:
    return max(LOADING_CELLS // max(terms.stride, 1), FEWEST_FACTORS)


@device
def pivot(terms: Sum, plan: Plan, taken: int) -> bool:
    """Aim at the observation with most weighted variance left, unless only rounding is left."""
    noise, most, direction = 8 * _ROUNDING * (taken + 2), splat(0.0), plan.direction
    for k in range(0, terms.stride, LANES):
        # An observation without an amount still has Greeks, so it comes last rather than never.
        left, size = load(plan.residual, k), abs(load(terms.amount, k)) + 1e-30
        store(direction, k, where(left > load(terms.variance, k) * noise, size * left, 0.0))
        most = larger(load(direction, k), most)
    top, best = greatest(most), 0
    while not any_lane(load(direction, best) >= top):
        best += LANES
    while direction[best] < top:
        best += 1
    clear(direction, terms.stride)
    direction[best] = top > 0.0
    return top > 0.0


@device
def extract(terms: Sum, plan: Plan, index: int, least_share: float) -> float:
    """Make factor `index` along `plan.direction`, and return the relative rounding error of its variance.

    Returns infinity, and takes nothing, if cancellation leaves under `least_share` of the gross variance.
    """
    new, stride = factor(plan, terms, index), terms.stride
    multiply(terms, plan.direction, new)
    dual = at(plan.duals, index * stride)
    copy(plan.direction, dual, stride * plan.keeps_duals)
    for earlier in range(index):
        row = factor(plan, terms, earlier)
        overlap = dot(row, plan.direction, stride)
        add_scaled(new, -overlap, row, stride)
        add_scaled(dual, -overlap, at(plan.duals, earlier * stride), stride * plan.keeps_duals)
    sizes = splat(0.0)
    for k in range(0, stride, LANES):
        sizes += abs(load(plan.direction, k)) * load(terms.deviation, k)
    gross, variance = total(sizes), dot(new, plan.direction, stride)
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
    # Where two paths cancel, the curvature at the centre says little of that at other strikes.
    lean = _LEAN if terms.has_long and terms.has_short and terms.count > LANES else 0.0
    for k in range(0, terms.stride, LANES):
        # A small, wild leg must get a factor to itself: spread over several, no block would reach its tail.
        wildness = smaller(larger(load(plan.residual, k) - 0.6, 0.0), 2.5)
        along = smaller(larger(load(plan.loadings, k) * lean, -1.5), 1.5)
        store(plan.emphasis, k, load(terms.amount, k) * exp(wildness * 2.0 + along))
    count = 0
    by_lanczos = terms.count > most + 1
    plan.keeps_duals = by_lanczos and most > _SHORT_RUN
    while count + 1 < terms.count and pivot(terms, plan, count):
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
