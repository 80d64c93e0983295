"""The later factors: the few that matter, in a basis that suits a sparse grid.

Taking amount x last factor as the next direction is Lanczos's method on the curvature of the exercise
boundary, so a few steps find the factors that matter. If all are kept, pivoted Cholesky finds them.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.factorisation.factor_matrix import FactorMatrix, aim_at_pivot, extract, loadings_of
from sbsm_frame.engine.model.proxy import Proxy
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.runtime.simd import LANES, greatest, larger, load, splat, store, total
from sbsm_frame.engine.runtime.special import exp
from sbsm_frame.engine.runtime.structs import at
from sbsm_frame.engine.runtime.vectors import add_scaled, clamp, clear, copy, dot, multiply_rows, padded
from sbsm_frame.engine.types import Floats

_SHORT_RUN = 8  # Lanczos steps that rounding cannot spoil


@inlined
def _set_emphasis(terms: Terms, proxy: Proxy, factors: FactorMatrix) -> None:
    # Where two paths cancel, the curvature at the centre says little of that at other strikes.
    lean = tuning.LEAN if proxy.two_sided and proxy.count > LANES else 0.0
    for k in range(0, terms.stride, LANES):
        # A small, wild leg must get a factor to itself: spread over several, no subgrid would reach its tail.
        wild = clamp(
            (load(factors.residual, k) - tuning.WILD_VARIANCE) * tuning.WILD_GAIN, 0.0, tuning.MOST_WILD
        )
        store(
            factors.emphasis,
            k,
            load(proxy.amount, k) * exp(wild + clamp(load(factors.loadings, k), -1.0, 1.0) * lean),
        )


@device
def add_later_factors(terms: Terms, proxy: Proxy, factors: FactorMatrix, most: int) -> None:
    """Follow the first factor with up to `most` others."""
    _set_emphasis(terms, proxy, factors)
    x, stride, by_lanczos = factors.direction, terms.stride, proxy.rank > most + 1
    factors.keeps_duals = by_lanczos and most > _SHORT_RUN
    while factors.later + 1 < proxy.rank and aim_at_pivot(terms, proxy, factors, factors.later):
        count = factors.later
        if count == most:
            return
        rounding, along_gradient = math.inf, factors.off_gradient and count == 0
        if along_gradient or by_lanczos:
            if along_gradient:
                copy(terms.amount, x, stride)
            else:
                multiply_rows(
                    factors.emphasis, loadings_of(factors, max(count - factors.off_gradient, 0)), x, stride
                )
            # Taking out the earlier factors only once lets rounding double at each step; twice is enough.
            for earlier in range((count + 1) * factors.keeps_duals):
                overlap = dot(loadings_of(factors, earlier), x, stride)
                add_scaled(x, -overlap, at(factors.duals, earlier * stride), stride)
            rounding = extract(terms, factors, count + 1, 1e-8)
            if rounding == math.inf:
                factors.off_gradient &= not along_gradient
                aim_at_pivot(terms, proxy, factors, count)
        if rounding == math.inf and extract(terms, factors, count + 1, 0.0) == math.inf:
            for k in range(terms.count):  # the pivot was rounding after all
                factors.residual[k] *= 1.0 - x[k]
        else:
            factors.later += 1
    factors.complete = True


@inlined
def _curvature(factors: FactorMatrix, first: Floats, second: Floats) -> float:
    partial = splat(0.0)
    for k in range(0, factors.stride, LANES):
        partial += load(factors.emphasis, k) * load(first, k) * load(second, k)
    return total(partial)


@inlined
def _alignment(factors: FactorMatrix) -> float:
    """The share of the later variance that each factor puts on its own leading term."""
    whole = leading = 1e-300
    for index in range(factors.later):
        gross = most = splat(0.0)
        for k in range(0, factors.stride, LANES):
            loading = load(loadings_of(factors, index + 1), k)
            part = abs(load(factors.emphasis, k)) * loading * loading
            gross, most = gross + part, larger(part, most)
        whole, leading = whole + total(gross), leading + greatest(most)
    return leading / whole


@inlined
def _start_rotation(factors: FactorMatrix, width: int) -> None:
    """Each row is one of the identity, and then one of the boundary's curvature between the later factors."""
    rows = factors.rotation
    clear(rows, 2 * width * factors.later)
    for i in range(factors.later):
        for j in range(i + 1):
            cross = _curvature(factors, loadings_of(factors, i + 1), loadings_of(factors, j + 1))
            rows[(2 * i + 1) * width + j] = rows[(2 * j + 1) * width + i] = cross
        rows[2 * i * width + i], factors.curvature[i] = 1.0, rows[(2 * i + 1) * width + i]


@inlined
def _sweep(factors: FactorMatrix, width: int, least: float) -> bool:
    """Rotate each pair whose cross curvature exceeds `least` of their own. False if none does."""
    own, turned = factors.curvature, False
    for distance in range(1, factors.later):  # in this order successive rotations can overlap
        for i in range(int(factors.off_gradient), factors.later - distance):
            j = i + distance
            first, second = at(factors.rotation, 2 * i * width), at(factors.rotation, 2 * j * width)
            cross, gap = dot(first, at(second, width), width), 0.5 * (own[j] - own[i])
            if abs(cross) <= least * (abs(own[i]) + abs(own[j])) + 1e-150:
                continue
            tangent = cross / (gap + math.copysign(math.sqrt(gap * gap + cross * cross), gap))
            cosine = 1.0 / math.sqrt(tangent * tangent + 1.0)
            for k in range(0, 2 * width, LANES):
                a, b = load(first, k), load(second, k)
                store(first, k, a * cosine - b * (tangent * cosine))
                store(second, k, a * (tangent * cosine) + b * cosine)
            own[i], own[j], turned = own[i] - tangent * cross, own[j] + tangent * cross, True
    return turned


@inlined
def _apply_rotation(factors: FactorMatrix, width: int) -> None:
    for k in range(0, factors.stride, LANES):
        for i in range(factors.later):
            store(factors.unrotated, i * LANES, load(loadings_of(factors, i + 1), k))
        for i in range(factors.later):
            row, loading = at(factors.rotation, 2 * i * width), splat(0.0)
            for j in range(factors.later):
                loading += load(factors.unrotated, j * LANES) * row[j]
            store(loadings_of(factors, i + 1), k, loading)


@device
def rotate_later_factors(factors: FactorMatrix, has_smiles: bool) -> None:
    """Jacobi rotations, until the boundary has next to no cross curvature in the later factors.

    A factor's effect alone then says how much it matters with others, which a sparse grid relies on.
    """
    aligned, width, sweeps = _alignment(factors) > tuning.ALIGNED_SHARE, padded(factors.later), 0
    # A smile's far tail lies along its own name, where one factor can reach it.
    if factors.later < 2 or (aligned and has_smiles):
        return
    least = tuning.ALIGNED_CROSS_CURVATURE if aligned else tuning.CROSS_CURVATURE
    _start_rotation(factors, width)
    while sweeps < tuning.MOST_SWEEPS and _sweep(factors, width, least):
        sweeps += 1
    if sweeps:
        _apply_rotation(factors, width)
