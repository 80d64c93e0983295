"""The sum along the first factor, as few exponentials as will do.

At a node the sum is m(z) = sum of +-c exp(u z - u^2 / 2), and only the coefficients c depend on the node.
Where many terms have nearby first loadings, interpolating in the loading *compresses* them to a few
exponentials at Chebyshev points, longs and shorts apart, so that the cost of a strike does not grow with
the number of terms.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.factorisation.factor_matrix import FactorMatrix
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.runtime.simd import LANES, load, splat, store, total
from sbsm_frame.engine.runtime.special import FARTHEST, exp
from sbsm_frame.engine.runtime.structs import Struct
from sbsm_frame.engine.runtime.vectors import padded
from sbsm_frame.engine.types import Floats, Ints

CHECKPOINTS = 7
_MOST_PER_SIGN = 24
_MOST_SAMPLES = 400
_OUTSKIRTS = 6  # samples between the window and the farthest tail
_WINDOW = 7.5  # the normal tail beyond is 3e-14
_EDGE_ACCURACY = 2e-3  # of the interpolation, at the edge of the window


class ConditionalSum(Struct):
    count: int  # of exponentials
    longs: int  # the first ones are added, the rest subtracted
    exponent: Floats  # u
    convexity: Floats  # u^2 / 2
    mean: Floats  # c, averaged over the nodes
    sign: Floats  # which the paper's control variate also scales
    compressed: bool
    place_of: Ints  # per term: its exponential, if not compressed
    mixing: Floats  # exponentials x stride: c = mixing f, if compressed

    reaches_tails: bool  # roots are looked for out to FARTHEST
    samples: int  # points along z where m is looked at: the two ends, and between them unless monotone
    sample_at: Floats
    sample_growth: Floats  # samples x padded exponentials: +-exp(u z - u^2 / 2)
    checkpoint_growth: Floats  # likewise, across the part of z that has any mass to speak of

    sample_slopes: Floats  # scratch: m' at each sample
    parts: Floats  # each exponential's size, at the last z that the root finder tried

    def __init__(self, terms: int) -> None:
        super().__init__()
        stride = padded(terms)
        self.reserve(terms, "exponent", "convexity", "mean", "sign", "place_of")
        self.reserve((min(2 * _MOST_PER_SIGN, terms) + 3) * stride, "mixing")
        self.reserve(_MOST_SAMPLES, "sample_at")
        self.reserve(_MOST_SAMPLES * stride, "sample_growth")
        self.reserve(CHECKPOINTS * stride, "checkpoint_growth")
        self.reserve(_MOST_SAMPLES * LANES, "sample_slopes")
        self.reserve(terms * LANES, "parts")


@inlined
def _points_needed(half_range: float, accuracy: float) -> int:
    """For the interpolation error to be under `accuracy` on average, and small across the window."""
    average = edge = 2.0
    for points in range(1, _MOST_PER_SIGN + 1):
        average *= half_range / (2.0 * math.sqrt(points))
        edge *= half_range * (_WINDOW - 0.5) / (2.0 * points)
        if average <= accuracy and edge <= _EDGE_ACCURACY:
            return points
    return 1 << 30


@inlined
def _interpolate(terms: Terms, first: Floats, conditional: ConditionalSum, place: int) -> None:
    """Fill a row of `mixing` with the Lagrange weights of its point among its sign's, times |amount|."""
    short, points, divisor = place >= conditional.longs, conditional.exponent, 1.0
    start, end = (conditional.longs, conditional.count) if short else (0, conditional.longs)
    for other in range(start, end):
        divisor *= 1.0 if other == place else points[place] - points[other]
    weights = splat(0.0)
    for k in range(0, terms.stride, LANES):
        amount = load(terms.amount, k)
        weight = (abs(amount) + (-amount if short else amount)) * (0.5 / divisor)
        for other in range(start, end):
            if other != place:
                weight *= load(first, k) - points[other]
        store(conditional.mixing, place * terms.stride + k, weight)
        weights += weight
    conditional.mean[place] = total(weights)


@device
def _compress(terms: Terms, first: Floats, conditional: ConditionalSum, accuracy: float) -> bool:
    """False if it would save under a quarter of the terms."""
    conditional.count = 0
    for side in range(2):
        low, high, start = math.inf, -math.inf, conditional.count
        for k in range(terms.count):
            if terms.amount[k] * (1 - 2 * side) > 0.0:
                low, high = min(low, first[k]), max(high, first[k])
        half_range = 0.5 * (high - low)
        points = _points_needed(half_range, accuracy) if low <= high else 0
        if 4 * (start + points) > 3 * terms.count:
            return False
        for point in range(points):
            angle = math.pi * (point + 0.5) / points
            conditional.exponent[start + point] = low + half_range * (1 + math.cos(angle))
        conditional.longs, conditional.count = start, start + points
    for place in range(conditional.count):
        _interpolate(terms, first, conditional, place)
    return True


@device
def _tabulate(conditional: ConditionalSum, z: float, table: Floats, row: int) -> None:
    width = padded(conditional.count)
    for j in range(0, width, LANES):
        growth = exp(load(conditional.exponent, j) * z - load(conditional.convexity, j))
        store(table, row * width + j, growth * load(conditional.sign, j))


@inlined
def _checked_window(tol: float) -> float:
    """The distance beyond which the normal tail is under a hundredth of `tol`."""
    return math.sqrt(-2.0 * math.log(0.15 * min(tol, 1e-6)))


@device
def _place_samples(factors: FactorMatrix, conditional: ConditionalSum, tol: float) -> None:
    low = high = 0.0
    for j in range(conditional.count):
        low, high = min(low, conditional.exponent[j]), max(high, conditional.exponent[j])
    steps, outer, window = 1, 0, FARTHEST if conditional.reaches_tails else _WINDOW
    if not factors.monotone:
        # Two turns inside one step would be missed. Nodes average that away; a lone node cannot.
        steps = int(min(2.0 * _WINDOW + 1.0 + 12.0 * (high - low), _MOST_SAMPLES / 2))
        steps = steps if factors.later else _MOST_SAMPLES - 2 * _OUTSKIRTS - 1
        outer, window, near = _OUTSKIRTS * conditional.reaches_tails, _WINDOW, _checked_window(tol)
        for point in range(CHECKPOINTS):
            z = low - near + (high - low + 2.0 * near) * point / (CHECKPOINTS - 1)
            _tabulate(conditional, z, conditional.checkpoint_growth, point)
    low, high = max(low - window, -FARTHEST), min(high + window, FARTHEST)
    conditional.samples = steps + 1 + 2 * outer
    for sample in range(conditional.samples):
        inside = min(max(sample - outer, 0), steps)
        z, beyond = low + (high - low) * inside / steps, (sample - outer - inside) / _OUTSKIRTS
        conditional.sample_at[sample] = z + (FARTHEST - abs(z)) * beyond * abs(beyond)
        _tabulate(conditional, conditional.sample_at[sample], conditional.sample_growth, sample)


@device
def build_conditional_sum(
    terms: Terms, factors: FactorMatrix, conditional: ConditionalSum, accuracy: float, tol: float
) -> None:
    """An `accuracy` of zero keeps every term, and reaches into the far tails."""
    first = factors.loadings
    conditional.compressed = (
        accuracy > 0.0 and terms.count > 5 and _compress(terms, first, conditional, accuracy)
    )
    if not conditional.compressed:
        count = 0
        for side in range(2):
            conditional.longs = count
            for k in range(terms.count):
                if (terms.amount[k] < 0.0) == (side == 1):
                    conditional.exponent[count], conditional.mean[count] = first[k], abs(terms.amount[k])
                    conditional.place_of[k], count = count, count + 1
        conditional.count = count
    store(conditional.exponent, conditional.count, 0.0)
    store(conditional.mean, conditional.count, 0.0)
    for j in range(padded(conditional.count)):
        conditional.convexity[j] = 0.5 * conditional.exponent[j] ** 2
        conditional.sign[j] = 1.0 if j < conditional.longs else -1.0
    conditional.reaches_tails = accuracy == 0.0 or (factors.monotone and not conditional.compressed)
    _place_samples(factors, conditional, tol)
