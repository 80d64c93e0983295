"""Turning the later factors into a basis that suits a sparse grid."""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.covariance import Sum
from sbsm_frame.engine.factors import Plan, factor
from sbsm_frame.engine.simd import LANES, greatest, larger, load, splat, store, total
from sbsm_frame.engine.types import Floats


@inlined
def _turn(first: Floats, second: Floats, cosine: float, sine: float, length: int) -> None:
    for k in range(0, length, LANES):
        a, b = load(first, k), load(second, k)
        store(first, k, a * cosine - b * sine)
        store(second, k, a * sine + b * cosine)


@inlined
def _curvature(emphasis: Floats, first: Floats, second: Floats, length: int) -> float:
    partial = splat(0.0)
    for k in range(0, length, LANES):
        partial += load(emphasis, k) * load(first, k) * load(second, k)
    return total(partial)


@inlined
def _alignment(terms: Sum, plan: Plan) -> float:
    """The share of the later variance that each factor puts on its own leading observation."""
    whole = leading = 1e-300
    for index in range(plan.count):
        gross = most = splat(0.0)
        for k in range(0, terms.stride, LANES):
            loading = load(factor(plan, terms, index + 1), k)
            part = abs(load(plan.emphasis, k)) * loading * loading
            gross, most = gross + part, larger(part, most)
        whole, leading = whole + total(gross), leading + greatest(most)
    return leading / whole


@device
def separate(terms: Sum, plan: Plan) -> None:
    """Rotate the later factors until the boundary has next to no cross curvature in them (Jacobi).

    A factor's effect alone then says how much it matters with others, which a sparse grid relies on.
    """
    size, own, stride, emphasis = plan.count, plan.curvature, terms.stride, plan.emphasis
    for i in range(size):
        own[i] = _curvature(emphasis, factor(plan, terms, i + 1), factor(plan, terms, i + 1), stride)
    # Factors that each move one observation interact little, in every order. Turning them would spoil that.
    least = 0.1 if _alignment(terms, plan) > 0.7 else 0.008
    for _ in range(5):
        turned = False
        for distance in range(1, size):  # in this order successive turns are independent, and overlap
            for i in range(plan.tilted, size - distance):
                j = i + distance
                first, second = factor(plan, terms, i + 1), factor(plan, terms, j + 1)
                cross, gap = _curvature(emphasis, first, second, stride), 0.5 * (own[j] - own[i])
                if abs(cross) <= least * (abs(own[i]) + abs(own[j])) + 1e-150:
                    continue
                tangent = cross / (gap + math.copysign(math.sqrt(gap * gap + cross * cross), gap))
                cosine = 1.0 / math.sqrt(tangent * tangent + 1.0)
                _turn(first, second, cosine, tangent * cosine, stride)
                own[i], own[j], turned = own[i] - tangent * cross, own[j] + tangent * cross, True
        if not turned:
            return
