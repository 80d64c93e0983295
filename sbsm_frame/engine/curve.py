"""The sum along the first factor, as few exponentials as will do.

At a node the sum is m(z) = sum of +-c exp(u z - u^2 / 2). Where many observations have nearby first
loadings, interpolating in the loading replaces them by a few terms at Chebyshev points, longs and shorts
apart, so that the cost of a strike does not grow with the number of observations.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.covariance import Sum, covariance, multiply_growth
from sbsm_frame.engine.factors import Plan
from sbsm_frame.engine.rows import clear, padded
from sbsm_frame.engine.simd import LANES, load, splat, store, total
from sbsm_frame.engine.special import exp
from sbsm_frame.engine.structs import Struct, at
from sbsm_frame.engine.types import Floats, Ints

MOST_PER_SIGN = 24
MOST_PAIRED = 96  # terms whose covariance is kept
MOST_SAMPLES = 400
FAR = 37.0  # the normal density underflows soon after
_WINDOW = 7.5  # the normal tail beyond is 3e-14
_OUTSKIRTS = 6


class Curve(Struct):
    count: int
    longs: int  # the first terms are added, the rest subtracted
    compressed: int
    exponent: Floats  # u
    convexity: Floats  # u^2 / 2
    mean: Floats  # c, averaged over the nodes
    gain: Floats  # a term's sign, which the paper's control variate also scales
    term_of: Ints  # per observation, if not compressed
    mixing: Floats  # terms x stride: c = mixing f, if compressed
    samples: int  # points along z where m is looked at: the two ends, and between them unless monotone
    sample_at: Floats
    sample_growth: Floats  # samples x padded terms: +-exp(u z - u^2 / 2)
    covariance: Floats  # terms x padded terms: of the c, over all later factors, kept or not
    columns: Floats  # observations x LANES
    products: Floats

    def __init__(self, observations: int) -> None:
        super().__init__()
        stride = observations + LANES
        self.reserve(**dict.fromkeys(["exponent", "convexity", "mean", "gain", "term_of"], stride))
        self.reserve(mixing=2 * MOST_PER_SIGN * stride, covariance=MOST_PAIRED**2)
        self.reserve(sample_at=MOST_SAMPLES, sample_growth=MOST_SAMPLES * stride)
        self.reserve(columns=LANES * stride, products=LANES * stride)


@inlined
def _points_needed(half_range: float, accuracy: float) -> int:
    """For the interpolation error to be under `accuracy` on average, and small across the window."""
    average = edge = 2.0
    for points in range(1, MOST_PER_SIGN + 1):
        average *= half_range / (2.0 * math.sqrt(points))
        edge *= half_range * 3.5 / points
        if average <= accuracy and edge <= 2e-3:
            return points
    return 1 << 30


@device
def _interpolate(terms: Sum, first: Floats, curve: Curve, short: bool, start: int, points: int) -> None:
    """Fill `mixing` with the Lagrange weights of one sign's points, times |amount|."""
    nodes = at(curve.exponent, start)
    for point in range(points):
        row = at(curve.mixing, (start + point) * terms.stride)
        divisor = 1.0
        for other in range(points):
            divisor *= 1.0 if other == point else nodes[point] - nodes[other]
        for k in range(0, terms.stride, LANES):
            amount = load(terms.amount, k)
            weight = (abs(amount) + (-amount if short else amount)) * (0.5 / divisor)
            for other in range(points):
                if other != point:
                    weight *= load(first, k) - nodes[other]
            store(row, k, weight)


@device
def _compress(terms: Sum, first: Floats, curve: Curve, accuracy: float) -> bool:
    start = 0
    for side in range(2):
        low, high = math.inf, -math.inf
        for k in range(terms.count):
            if terms.amount[k] * (1 - 2 * side) > 0.0:
                low, high = min(low, first[k]), max(high, first[k])
        half_range = 0.5 * (high - low)
        points = _points_needed(half_range, accuracy) if low <= high else 0
        if 4 * (start + points) > 3 * terms.count:
            return False
        for point in range(points):
            curve.exponent[start + point] = low + half_range * (
                1 + math.cos(math.pi * (point + 0.5) / points)
            )
        if side == 0:
            curve.longs = points
        start += points
    curve.count = start
    for side in range(2):
        start = side * curve.longs
        _interpolate(terms, first, curve, side == 1, start, (curve.count if side else curve.longs) - start)
    for term in range(curve.count):
        weights = splat(0.0)
        for k in range(0, terms.stride, LANES):
            weights += load(curve.mixing, term * terms.stride + k)
        curve.mean[term] = total(weights)
    return True


@device
def _place_samples(plan: Plan, curve: Curve, wide: bool) -> None:
    low = high = 0.0
    for term in range(curve.count):
        low, high = min(low, curve.exponent[term]), max(high, curve.exponent[term])
    steps = 1
    if not plan.monotone:
        # Two turns inside one step would be missed. Nodes average that away; a lone node cannot.
        steps = int(min(16 + 12 * (high - low), 200.0)) if plan.count else MOST_SAMPLES - 2 * _OUTSKIRTS - 1
    low, high = low - _WINDOW, high + _WINDOW
    outer = 0 if plan.monotone or not wide else _OUTSKIRTS
    if wide and plan.monotone:
        low, high = -FAR, FAR
    curve.samples = steps + 1 + 2 * outer
    width = padded(curve.count)
    for sample in range(curve.samples):
        inside = min(max(sample - outer, 0), steps)
        z = low + (high - low) * inside / steps
        beyond = (sample - outer - inside) / _OUTSKIRTS
        z += (FAR - abs(z)) * beyond * abs(beyond)
        curve.sample_at[sample] = z
        row = at(curve.sample_growth, sample * width)
        for term in range(0, width, LANES):
            store(row, term, exp(load(curve.exponent, term) * z - load(curve.convexity, term)))
        for term in range(curve.longs, curve.count):
            row[term] = -row[term]


@device
def build_curve(terms: Sum, plan: Plan, curve: Curve, accuracy: float) -> None:
    """An `accuracy` of zero keeps every observation, and reaches into the far tails."""
    first = plan.loadings
    curve.compressed = accuracy > 0.0 and terms.count > 5 and _compress(terms, first, curve, accuracy)
    if not curve.compressed:
        curve.count = 0
        for side in range(2):
            curve.longs = curve.count
            for k in range(terms.count):
                if (terms.amount[k] < 0.0) == (side == 1):
                    curve.term_of[k] = curve.count
                    curve.exponent[curve.count], curve.mean[curve.count] = first[k], abs(terms.amount[k])
                    curve.count += 1
    store(curve.exponent, curve.count, 0.0)
    for term in range(0, curve.count, LANES):
        exponent = load(curve.exponent, term)
        store(curve.convexity, term, exponent * exponent * 0.5)
    for term in range(curve.count):
        curve.gain[term] = 1.0 if term < curve.longs else -1.0
    _place_samples(plan, curve, accuracy == 0.0 or (plan.monotone != 0 and not curve.compressed))


@device
def pair_terms(terms: Sum, plan: Plan, curve: Curve) -> None:
    """Fill `curve.covariance`. The later factors' covariance is all of it less the first factor's."""
    width, matrix, first = padded(curve.count), curve.covariance, plan.loadings
    clear(matrix, curve.count * width)
    if not curve.compressed:
        for k in range(terms.count):
            for j in range(terms.count):
                matrix[curve.term_of[k] * width + curve.term_of[j]] = (
                    covariance(terms, k, j) - first[k] * first[j]
                )
    else:
        for block in range(0, width, LANES):
            clear(curve.columns, terms.count * LANES)
            for term in range(block, min(block + LANES, curve.count)):
                for k in range(terms.count):
                    curve.columns[k * LANES + term - block] = curve.mixing[term * terms.stride + k]
            multiply_growth(terms, curve.columns, curve.products)
            for term in range(curve.count):
                moment = splat(0.0)
                for k in range(terms.count):
                    moment += load(curve.products, k * LANES) * curve.mixing[term * terms.stride + k]
                store(matrix, term * width + block, moment)
    store(curve.mean, curve.count, 0.0)
    for term in range(curve.count):
        row = at(matrix, term * width)
        for block in range(0, width, LANES):
            entry, means = load(row, block), load(curve.mean, block) * curve.mean[term]
            if curve.compressed:
                entry *= exp(load(curve.exponent, block) * -curve.exponent[term])
            else:
                entry = exp(entry) * means
            store(row, block, entry - means)
