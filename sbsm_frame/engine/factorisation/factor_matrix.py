"""The adaptive method's factor matrix, and how one factor is added to it.

Each factor is taken out of what the earlier ones left of the covariance, along a direction: the result is
exact for any direction, needs only products with the covariance, and does not mind a singular one.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.model.covariance import multiply
from sbsm_frame.engine.model.proxy import Proxy
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.runtime.simd import (
    LANES,
    any_lane,
    greatest,
    larger,
    load,
    splat,
    square_root,
    store,
    total,
    where,
)
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.runtime.vectors import add_scaled, clamp, clear, copy, dot, padded
from sbsm_frame.engine.types import Floats

MOST_FACTORS = 512
MOST_PINS = 64
_LOADING_CELLS = 1 << 21  # a longer structure gets fewer factors
_FEWEST_FACTORS = 30
_ROUNDING = 2e-16


class FactorMatrix(Struct):
    """The paper's V, one factor a row. Factor 0 is integrated in closed form, the others over nodes."""

    later: int  # factors after the first
    stride: int
    loadings: Floats  # factors x stride
    residual: Floats  # per term: the variance that no factor carries
    complete: bool  # nothing was dropped
    monotone: bool  # no observation falls along the first factor
    off_gradient: bool  # the first factor is not a gradient, so factor 1 is what it leaves of one
    slope: float  # of the sum along the first factor

    direction: Floats  # of the next factor
    duals: Floats  # factors x stride: the direction that gives each, if `keeps_duals`
    keeps_duals: bool
    emphasis: Floats  # the amounts, as the later factors weigh them
    curvature: Floats  # per later factor
    rotation: Floats  # scratch for rotating the later factors
    unrotated: Floats
    start: Floats  # scratch for choosing the first factor
    trial: Floats
    pins: Floats

    def __init__(self, terms: int) -> None:
        super().__init__()
        stride = padded(terms)
        cells = min(terms * stride, _LOADING_CELLS + _FEWEST_FACTORS * stride) * 2 + stride
        self.reserve(cells, "loadings", "duals", "pins")
        self.reserve(terms, "residual", "direction", "emphasis", "start", "trial")
        most = min(terms, MOST_FACTORS)
        self.reserve(most, "curvature")
        self.reserve(2 * most * padded(most), "rotation")
        self.reserve(most * LANES, "unrotated")


@inlined
def loadings_of(factors: FactorMatrix, index: int) -> Floats:
    return at(factors.loadings, index * factors.stride)


@inlined
def room_for_factors(terms: Terms) -> int:
    return max(_LOADING_CELLS // max(terms.stride, 1), _FEWEST_FACTORS)


@device
def aim_at_pivot(terms: Terms, proxy: Proxy, factors: FactorMatrix, taken: int) -> bool:
    """Aim at the term with most weighted variance left, as Cholesky's pivoting does, unless only rounding
    is left."""
    noise, most, direction = 8 * _ROUNDING * (taken + 2), splat(0.0), factors.direction
    for k in range(0, terms.stride, LANES):
        # A term without an amount still has Greeks, so it comes last rather than never.
        left, size = load(factors.residual, k), abs(load(proxy.amount, k)) + 1e-30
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
def extract(terms: Terms, factors: FactorMatrix, index: int, least_share: float) -> float:
    """Make factor `index` along `direction`, and return the relative rounding error of its variance.

    Returns infinity, and takes nothing, if cancellation leaves under `least_share` of the gross variance.
    """
    new, direction, stride = loadings_of(factors, index), factors.direction, terms.stride
    dual, dual_length = at(factors.duals, index * stride), stride * factors.keeps_duals
    multiply(terms, direction, new)
    copy(direction, dual, dual_length)
    for earlier in range(index):
        row = loadings_of(factors, earlier)
        overlap = dot(row, direction, stride)
        add_scaled(new, -overlap, row, stride)
        add_scaled(dual, -overlap, at(factors.duals, earlier * stride), dual_length)
    sizes = splat(0.0)
    for k in range(0, stride, LANES):
        sizes += abs(load(direction, k)) * load(terms.deviation, k)
    gross, variance = total(sizes), dot(new, direction, stride)
    if not variance > least_share * gross * gross:
        return math.inf
    inverse = 1.0 / math.sqrt(variance)
    for k in range(0, stride, LANES):
        left = load(factors.residual, k)
        # Rounding can leave the remainder indefinite, and a noisy pivot must not amplify that.
        bound = square_root(larger(left, 0.0) + load(terms.variance, k) * (64 * _ROUNDING))
        loading = clamp(load(new, k) * inverse, -bound, bound)
        store(new, k, loading)
        store(factors.residual, k, left - loading * loading)
    for k in range(0, dual_length, LANES):
        store(dual, k, load(dual, k) * inverse)
    return _ROUNDING * gross * gross / variance
