"""The candidates for the first factor, along which the option is integrated in closed form."""

import math

from sbsm_frame.core.jit import device
from sbsm_frame.engine.covariance import Sum, covariance, multiply
from sbsm_frame.engine.factors import Plan, extract, factor, most_factors, pivot
from sbsm_frame.engine.rows import add_scaled, clear, dot
from sbsm_frame.engine.simd import LANES, larger, load, store, total
from sbsm_frame.engine.special import exp

GRADIENT = 0  # the paper's (V1), unadjusted, and taken at the medians rather than the forwards
CONFORMING = 1  # the strongest factor along which no term falls: one root
DOMINANT = 2  # the observation with the most curvature, for legs that cancel to first order

LEANING = 3  # and up: the gradient out in a tail, for large variances
_LEANS = (-2.5, 2.5, 5.0)
NEAREST = LEANING + len(_LEANS)  # towards the likeliest point at which one strike is reached
CANDIDATES = NEAREST + 1

_SIGN_MARGIN = 0.1  # of an average loading; at zero, roots run off to infinity and nodes converge slowly


@device
def _conform(terms: Sum, plan: Plan, most_pins: int) -> None:
    """Add to the direction until every loading has its amount's sign, with some to spare.

    This is non-negative least squares. Coordinate descent finds which loadings need holding but crawls when
    they are close to collinear, so what it leaves is pinned, worst first, each pin keeping the earlier ones.
    """
    x, loading, stride = plan.direction, plan.loadings, terms.stride
    multiply(terms, x, loading)
    gross, start = 0.0, factor(plan, terms, 1)
    for k in range(terms.count):
        gross += abs(x[k]) * terms.variance[k]
        start[k] = x[k]
    least = _SIGN_MARGIN * dot(x, loading, stride) / gross  # per unit of an observation's variance
    descents = 2 * min(terms.count, 32) if terms.drivers == terms.count else 0
    for attempt in range(descents + most_pins):
        best, step, most = -1, 0.0, 0.0
        for k in range(terms.count):
            if terms.variance[k] > 0.0 and terms.amount[k] != 0.0:
                sign = math.copysign(1.0, terms.amount[k])
                lack = least - sign * loading[k] / terms.variance[k]
                change = max(lack, sign * (start[k] - x[k]) if attempt < descents else 0.0)
                gain = change * change * terms.variance[k]
                if gain > most and abs(change) > 0.3 * least:
                    best, step, most = k, sign * change, gain
        if best < 0:
            return
        if attempt < descents:
            x[best] += step
            for k in range(terms.count):
                loading[k] += step * covariance(terms, k, best)
            continue
        pins = attempt - descents
        pin, effect = factor(plan, terms, 2 * pins + 1), factor(plan, terms, 2 * pins + 2)
        clear(pin, stride)
        pin[best] = 1.0
        multiply(terms, pin, effect)
        for earlier in range(pins):
            overlap = factor(plan, terms, 2 * earlier + 2)[best]
            add_scaled(pin, -overlap, factor(plan, terms, 2 * earlier + 1), stride)
            add_scaled(effect, -overlap, factor(plan, terms, 2 * earlier + 2), stride)
        if effect[best] < 1e-10 * terms.variance[best]:
            return  # the pins decide this loading already: no factor conforms
        unit = 1.0 / math.sqrt(effect[best])
        for k in range(0, stride, LANES):
            store(pin, k, load(pin, k) * unit)
            store(effect, k, load(effect, k) * unit)
        add_scaled(x, step * terms.variance[best] * unit, pin, stride)
        add_scaled(loading, step * terms.variance[best] * unit, effect, stride)


@device
def _lean(terms: Sum, plan: Plan, z: float) -> None:
    """Aim at the gradient where the sum stands `z` along that same gradient."""
    x, loading = plan.direction, plan.loadings
    for _ in range(4):
        multiply(terms, x, loading)
        unit = z / math.sqrt(max(dot(x, loading, terms.stride), 1e-300))
        size = 0.0
        for k in range(0, terms.stride, LANES):
            part = load(terms.amount, k) * exp(load(loading, k) * unit - load(terms.variance, k) * 0.5)
            store(loading, k, part)
            size += total(abs(part))
        add_scaled(x, 1.0 / max(size, 1e-300), loading, terms.stride)  # averaging the iterates damps them


@device
def _aim(terms: Sum, plan: Plan) -> None:
    """Aim at the point of the exercise boundary nearest the origin, by Hasofer and Lind's iteration on
    log(longs / shorts)."""
    x, point, stride = plan.direction, plan.loadings, terms.stride
    clear(point, stride)
    for _ in range(8):
        long, short = max(-plan.strike, 1e-300), max(plan.strike, 1e-300)
        for k in range(0, stride, LANES):
            part = load(terms.amount, k) * exp(load(point, k) - load(terms.variance, k) * 0.5)
            store(x, k, part)
            long, short = long + total(larger(part, 0.0)), short + total(larger(-part, 0.0))
        for k in range(terms.count):
            x[k] /= long if x[k] > 0.0 else short
        wanted = dot(x, point, stride) - math.log(long) + math.log(short)
        multiply(terms, x, point)
        deviation = math.sqrt(max(dot(x, point, stride), 1e-200))
        distance = max(min(wanted / deviation, 37.0), -37.0)
        for k in range(0, stride, LANES):
            store(point, k, load(point, k) * (distance / deviation))


@device
def choose_first(terms: Sum, plan: Plan, candidate: int, tol: float) -> bool:
    """Start a plan on a candidate first factor. False if rounding would swamp that candidate."""
    for k in range(0, terms.stride, LANES):
        store(plan.residual, k, load(terms.variance, k))
        store(plan.direction, k, load(terms.amount, k) * exp(load(terms.variance, k) * -0.5))
    plan.count, plan.complete, plan.keeps_duals = 0, 0, 1
    plan.tilted = candidate in (CONFORMING, DOMINANT)
    if candidate == CONFORMING:
        _conform(terms, plan, min(terms.count, 64, most_factors(terms) // 2))
    elif candidate == NEAREST:
        _aim(terms, plan)
    elif candidate >= LEANING:
        _lean(terms, plan, _LEANS[candidate - LEANING])
    elif candidate == DOMINANT:
        pivot(terms, plan, 0)
    rounding = extract(terms, plan, 0, 1e-13)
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
        plan.duals[k] *= flip
        rising += max(terms.amount[k] * first[k], 0.0)
        falling += max(-terms.amount[k] * first[k], 0.0)
        bend += abs(terms.amount[k]) * first[k] * first[k]
    plan.slope = rising - falling
    plan.monotone = falling <= 1e-10 * rising
    if candidate == CONFORMING and falling > 0.05 * rising:
        return False
    return candidate == DOMINANT or rounding * bend <= 0.01 * tol
