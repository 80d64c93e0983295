"""The adaptive method's factor matrix.

Each factor is taken out of what the earlier ones left of the covariance, along a direction: the result is
exact for any direction, needs only products with the covariance, and does not mind a singular one. Taking
amount x last factor as the next direction is Lanczos's method on the curvature of the exercise boundary, so
a few steps find the factors that matter. The paper's construction is in `paper.py`.
"""

import math

from ..jit import device, inlined
from .covariance import Sum, covariance, multiply
from .rows import add_scaled, clear, dot
from .simd import LANES, larger, load, smaller, square_root, store, total
from .special import exp
from .structs import Struct, at
from .types import Floats

# Candidates for the first factor.
GRADIENT = 0  # the paper's (V1), unadjusted, and taken at the medians rather than the forwards
CONFORMING = 1  # the strongest factor along which no term falls: one root
DOMINANT = 2  # the observation with the most curvature, for legs that cancel to first order

LEANING = 3  # and up: the gradient out in a tail, for large variances
_LEANS = (-2.5, 2.5, 5.0)
NEAREST = LEANING + len(_LEANS)  # towards the likeliest point at which one strike is reached
CANDIDATES = NEAREST + 1

LOADING_CELLS = 1 << 21  # a longer structure gets fewer factors
FEWEST_FACTORS = 30
MOST_ROTATED = 128  # Jacobi rotations cost the cube of this
_SIGN_MARGIN = 0.1  # of an average loading; at zero, roots run off to infinity and nodes converge slowly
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
    residual: Floats  # the variance that no factor carries
    emphasis: Floats  # amounts, raised for observations whose later variance gives them a heavy tail
    direction: Floats
    curvature: Floats  # rotated x rotated

    def __init__(self, observations: int, loading_cells: int) -> None:
        super().__init__()
        self.reserve(
            loadings=loading_cells, residual=observations, direction=observations, emphasis=observations
        )
        self.reserve(curvature=MOST_ROTATED**2)


@inlined
def factor(plan: Plan, terms: Sum, index: int) -> Floats:
    return at(plan.loadings, index * terms.stride)


@inlined
def most_factors(terms: Sum) -> int:
    return max(LOADING_CELLS // max(terms.stride, 1), FEWEST_FACTORS)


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
    plan.count = plan.complete = 0
    plan.tilted = candidate in (CONFORMING, DOMINANT)
    if candidate == CONFORMING:
        _conform(terms, plan, min(terms.count, 64, most_factors(terms) // 2))
    elif candidate == NEAREST:
        _aim(terms, plan)
    elif candidate >= LEANING:
        _lean(terms, plan, _LEANS[candidate - LEANING])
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
    if candidate == CONFORMING and falling > 0.05 * rising:
        return False
    return candidate == DOMINANT or rounding * bend <= 0.01 * tol


@device
def add_factors(terms: Sum, plan: Plan, most: int) -> None:
    """Follow the first factor with up to `most` others."""
    for k in range(0, terms.stride, LANES):
        # A small, wild leg must get a factor to itself: spread over several, no block would reach its tail.
        wildness = smaller(larger(load(plan.residual, k) - 0.6, 0.0), 2.5)
        store(plan.emphasis, k, load(terms.amount, k) * exp(wildness * 2.0))
    count = 0
    by_lanczos = terms.count > min(most, MOST_ROTATED) + 1
    while _pivot(terms, plan, count):
        if count == most:
            plan.count = count
            return
        rounding, for_tilt = math.inf, plan.tilted != 0 and count == 0
        if for_tilt or (by_lanczos and count < MOST_ROTATED):
            source = factor(plan, terms, max(count - plan.tilted, 0))
            for k in range(0, terms.stride, LANES):
                store(
                    plan.direction,
                    k,
                    load(terms.amount, k) if for_tilt else load(plan.emphasis, k) * load(source, k),
                )
            rounding = _extract(terms, plan, count + 1, 1e-8)
            if rounding == math.inf:
                plan.tilted &= not for_tilt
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
