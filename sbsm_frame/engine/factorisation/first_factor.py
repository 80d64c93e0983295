"""The first factor, along which the option is integrated in closed form."""

import math
from enum import IntEnum

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.factorisation.factor_matrix import (
    MOST_PINS,
    FactorMatrix,
    aim_at_pivot,
    extract,
    room_for_factors,
)
from sbsm_frame.engine.model.covariance import multiply
from sbsm_frame.engine.model.proxy import Proxy
from sbsm_frame.engine.model.terms import Terms, covariance
from sbsm_frame.engine.runtime.simd import LANES, larger, load, store, total
from sbsm_frame.engine.runtime.special import FARTHEST, exp
from sbsm_frame.engine.runtime.structs import at
from sbsm_frame.engine.runtime.vectors import add_scaled, clear, copy, dot

_TAIL_STEPS, _NEAREST_STEPS = 4, 8  # a rough direction will do


class FirstFactor(IntEnum):
    GRADIENT = 0  # the paper's (V1), unadjusted, and taken at the medians rather than the forwards
    CONFORMING = 1  # the strongest factor along which no term falls: one root
    DOMINANT = 2  # the term with the most curvature, for legs that cancel to first order
    LOW_TAIL = 3  # the gradient out in a tail, for large variances
    HIGH_TAIL = 4
    NEAREST = 5  # towards the likeliest point at which one strike is reached


@inlined
def _pin(terms: Terms, factors: FactorMatrix, pinned: int, term: int, step: float) -> bool:
    """Move one loading by `step` times its variance, keeping those pinned earlier. False if they fix it."""
    stride, pins = terms.stride, factors.pins
    direction, effect = at(pins, 2 * pinned * stride), at(pins, (2 * pinned + 1) * stride)
    clear(direction, stride)
    direction[term] = 1.0
    multiply(terms, direction, effect)
    for earlier in range(pinned):
        overlap = pins[(2 * earlier + 1) * stride + term]
        add_scaled(direction, -overlap, at(pins, 2 * earlier * stride), 2 * stride)
    if effect[term] < 1e-10 * terms.variance[term]:
        return False
    unit = 1.0 / math.sqrt(effect[term])
    for k in range(0, 2 * stride, LANES):
        store(direction, k, load(direction, k) * unit)
    add_scaled(factors.direction, step * terms.variance[term] * unit, direction, stride)
    add_scaled(factors.trial, step * terms.variance[term] * unit, effect, stride)
    return True


@device
def _aim_to_conform(terms: Terms, proxy: Proxy, factors: FactorMatrix) -> None:
    """Add to the direction until every loading has its amount's sign, with some to spare.

    This is non-negative least squares. Coordinate descent finds which loadings need holding but crawls when
    they are close to collinear, so what it leaves is pinned, worst first.
    """
    x, loading, gross = factors.direction, factors.trial, 0.0
    multiply(terms, x, loading)
    copy(x, factors.start, terms.stride)
    for k in range(terms.count):
        gross += abs(proxy.amount[k]) * math.exp(-0.5 * terms.variance[k]) * terms.variance[k]
    least = tuning.SIGN_MARGIN * dot(x, loading, terms.stride) / gross  # per unit of a term's variance
    descents = min(2 * proxy.count, MOST_PINS) if terms.drivers >= proxy.rank else 0
    for attempt in range(descents + min(proxy.count, MOST_PINS, room_for_factors(terms) // 2)):
        best, step, most = -1, 0.0, 0.0
        for k in range(terms.count):
            if terms.variance[k] > 0.0 and proxy.amount[k] != 0.0:
                sign = math.copysign(1.0, proxy.amount[k])
                lack = least - sign * loading[k] / terms.variance[k]
                change = max(lack, sign * (factors.start[k] - x[k]) if attempt < descents else 0.0)
                gain = change * change * terms.variance[k]
                if gain > most and abs(change) > tuning.SIGN_SLACK * least:
                    best, step, most = k, sign * change, gain
        if best < 0:
            return
        if attempt < descents:
            x[best] += step
            for k in range(terms.count):
                loading[k] += step * covariance(terms, k, best)
        elif not _pin(terms, factors, attempt - descents, best, step):
            return


@device
def _aim_at_tail(terms: Terms, factors: FactorMatrix, z: float) -> None:
    """Aim at the gradient where the sum stands `z` along that same gradient."""
    x, gradient = factors.direction, factors.trial
    for _ in range(_TAIL_STEPS):
        multiply(terms, x, gradient)
        unit, size = z / math.sqrt(max(dot(x, gradient, terms.stride), 1e-300)), 1e-300
        for k in range(0, terms.stride, LANES):
            part = load(terms.amount, k) * exp(load(gradient, k) * unit - load(terms.variance, k) * 0.5)
            store(gradient, k, part)
            size += total(abs(part))
        add_scaled(x, 1.0 / size, gradient, terms.stride)  # averaging the iterates damps them


@device
def _aim_at_strike(terms: Terms, factors: FactorMatrix, strike: float) -> None:
    """Aim at the point of the exercise boundary nearest the origin, by Hasofer and Lind's iteration on
    log(longs / shorts)."""
    x, point, stride = factors.direction, factors.trial, terms.stride
    clear(point, stride)
    for _ in range(_NEAREST_STEPS):
        long, short = max(-strike, 1e-300), max(strike, 1e-300)
        for k in range(0, stride, LANES):
            part = load(terms.amount, k) * exp(load(point, k) - load(terms.variance, k) * 0.5)
            store(x, k, part)
            long, short = long + total(larger(part, 0.0)), short + total(larger(-part, 0.0))
        for k in range(terms.count):
            x[k] /= long if x[k] > 0.0 else short
        wanted = dot(x, point, stride) - math.log(long) + math.log(short)
        multiply(terms, x, point)
        deviation = math.sqrt(max(dot(x, point, stride), 1e-200))
        distance = max(min(wanted / deviation, FARTHEST), -FARTHEST)
        for k in range(0, stride, LANES):
            store(point, k, load(point, k) * (distance / deviation))


@device
def set_first_factor(
    terms: Terms, proxy: Proxy, factors: FactorMatrix, choice: FirstFactor, strike: float, tol: float
) -> bool:
    """Start the matrix afresh. False if no such factor exists, or rounding would swamp it. Only NEAREST
    depends on the strike."""
    for k in range(0, terms.stride, LANES):
        store(factors.residual, k, load(terms.variance, k))
        store(factors.direction, k, load(terms.amount, k) * exp(load(terms.variance, k) * -0.5))
    factors.later, factors.stride, factors.complete, factors.keeps_duals = 0, terms.stride, False, True
    conforming, dominant = choice == FirstFactor.CONFORMING, choice == FirstFactor.DOMINANT
    factors.off_gradient = conforming or dominant
    if conforming:
        _aim_to_conform(terms, proxy, factors)
    elif dominant:
        aim_at_pivot(terms, proxy, factors, 0)
    elif choice == FirstFactor.NEAREST:
        _aim_at_strike(terms, factors, strike)
    elif choice != FirstFactor.GRADIENT:
        _aim_at_tail(terms, factors, tuning.TAIL_DISTANCE * (-1.0 if choice == FirstFactor.LOW_TAIL else 1.0))
    rounding, first = extract(terms, factors, 0, 1e-13), factors.loadings
    if rounding == math.inf:
        return False
    flip = math.copysign(1.0, dot(first, proxy.amount, terms.stride))
    rising = falling = falling_terms = bend = 0.0
    for k in range(terms.count):
        first[k] *= flip
        factors.duals[k] *= flip
        rising += max(proxy.amount[k] * first[k], 0.0)
        falling += max(-proxy.amount[k] * first[k], 0.0)
        falling_terms += max(-terms.amount[k] * first[k], 0.0)
        bend += abs(terms.amount[k]) * first[k] * first[k]
    factors.slope = rising - falling
    factors.monotone = (falling if proxy.decides_signs else falling_terms) <= 1e-10 * rising
    if conforming and falling > tuning.MOST_FALLING * rising:
        return False
    return dominant or rounding * bend <= 0.01 * tol
