"""The sum along the first factor, as few exponentials as will do.

At a node the sum is m(z) = sum of +-c exp(u z - u^2 / 2), and only the coefficients c depend on the node.
Where many terms have nearby first loadings, interpolating in the loading *compresses* them to a few
exponentials at Chebyshev points, so that the cost of a strike does not grow with the number of terms. That is
done in *bands*: terms of one sign, whose loadings are near each other.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.factorisation.factor_matrix import FactorMatrix
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.runtime.simd import LANES, load, splat, store, total
from sbsm_frame.engine.runtime.special import FARTHEST, exp
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.runtime.vectors import padded
from sbsm_frame.engine.types import Floats, Ints

CHECKPOINTS = 7
_MOST_PER_BAND, _BANDS_PER_SIGN = 24, 4
_MOST_SAMPLES = 400
_OUTSKIRTS = 6  # samples between the window and the farthest tail
_WINDOW = 7.5  # the normal tail beyond is 3e-14
_EDGE_ACCURACY = 2e-3  # of the interpolation, at the edge of the window


class Band(Struct):
    first: int  # of its exponentials
    end: int
    size: int  # its terms
    term: Ints
    mixing: Floats  # exponentials x padded size: c = mixing f


class ConditionalSum(Struct):
    count: int  # of exponentials
    longs: int  # the first ones are added, the rest subtracted
    exponent: Floats  # u
    convexity: Floats  # u^2 / 2
    mean: Floats  # c, averaged over the nodes
    sign: Floats  # which the paper's control variate also scales
    compressed: bool
    place_of: Ints  # per term: its exponential, if not compressed
    band_count: int
    bands: Band
    band_terms: Ints  # their memory
    mixing: Floats
    band_loading: Floats  # scratch: one band's loadings
    band_amount: Floats

    reaches_tails: bool  # roots are looked for out to FARTHEST
    samples: int  # points along z where m is looked at: the two ends, and between them unless monotone
    sample_at: Floats
    sample_growth: Floats  # samples x padded exponentials: +-exp(u z - u^2 / 2)
    checkpoint_growth: Floats  # likewise, across the part of z that has any mass to speak of

    sample_slopes: Floats  # scratch: m' at each sample
    parts: Floats  # each exponential's size, at the last z that the root finder tried

    def __init__(self, terms: int) -> None:
        super().__init__(bands=Band.table_for(2 * _BANDS_PER_SIGN))
        stride = padded(terms)
        self.reserve(
            terms,
            "exponent",
            "convexity",
            "mean",
            "sign",
            "place_of",
            "band_terms",
            "band_loading",
            "band_amount",
        )
        self.reserve((min(_MOST_PER_BAND, terms) + 3) * (terms + 2 * _BANDS_PER_SIGN * LANES), "mixing")
        self.reserve(_MOST_SAMPLES, "sample_at")
        self.reserve(_MOST_SAMPLES * stride, "sample_growth")
        self.reserve(CHECKPOINTS * stride, "checkpoint_growth")
        self.reserve(_MOST_SAMPLES * LANES, "sample_slopes")
        self.reserve(terms * LANES, "parts")


@inlined
def _points_needed(half_range: float, accuracy: float) -> int:
    """For the interpolation error to be under `accuracy` on average, and small across the window."""
    average = edge = 2.0
    for points in range(1, _MOST_PER_BAND + 1):
        average *= half_range / (2.0 * math.sqrt(points))
        edge *= half_range * (_WINDOW - 0.5) / (2.0 * points)
        if average <= accuracy and edge <= _EDGE_ACCURACY:
            return points
    return 1 << 30


@inlined
def _interpolate(conditional: ConditionalSum, band: Band, place: int) -> None:
    """Fill a row of the band's `mixing` with the Lagrange weights of its point, times |amount|."""
    points, divisor, weights = conditional.exponent, 1.0, splat(0.0)
    for other in range(band.first, band.end):
        divisor *= 1.0 if other == place else points[place] - points[other]
    for k in range(0, band.size, LANES):
        weight = load(conditional.band_amount, k) * (1.0 / divisor)
        for other in range(band.first, band.end):
            if other != place:
                weight *= load(conditional.band_loading, k) - points[other]
        store(band.mixing, (place - band.first) * padded(band.size) + k, weight)
        weights += weight
    conditional.mean[place] = total(weights)


@device
def _add_band(
    terms: Terms,
    first: Floats,
    conditional: ConditionalSum,
    sign: float,
    low: float,
    high: float,
    accuracy: float,
) -> bool:
    """Of the terms of one sign with loadings from `low` to under `high`. False if compressing would then save
    under a quarter of all terms."""
    band = at(conditional.bands, conditional.band_count)
    band.first, band.term, band.mixing = conditional.count, conditional.band_terms, conditional.mixing
    if conditional.band_count:
        before = at(band, -1)
        band.term = at(before.term, before.size)
        band.mixing = at(before.mixing, (before.end - before.first) * padded(before.size))
    size, gross, lowest, highest = 0, 0.0, math.inf, -math.inf
    for k in range(terms.count):
        if terms.amount[k] * sign > 0.0 and low <= first[k] < high:
            band.term[size], conditional.band_loading[size], conditional.band_amount[size] = (
                k,
                first[k],
                abs(terms.amount[k]),
            )
            size, gross, lowest, highest = (
                size + 1,
                gross + abs(terms.amount[k]),
                min(lowest, first[k]),
                max(highest, first[k]),
            )
    if size == 0:
        return True
    half_range = 0.5 * (highest - lowest)
    points = _points_needed(half_range, accuracy / min(2.0 * gross, 1.0))
    if 4 * (band.first + points) > 3 * terms.count:
        return False
    band.size, band.end = size, band.first + points
    conditional.count, conditional.band_count = band.end, conditional.band_count + 1
    store(conditional.band_loading, size, 0.0)
    store(conditional.band_amount, size, 0.0)
    for point in range(points):
        conditional.exponent[band.first + point] = lowest + half_range * (
            1 + math.cos(math.pi * (point + 0.5) / points)
        )
    for place in range(band.first, band.end):
        _interpolate(conditional, band, place)
    return True


@inlined
def _compress(terms: Terms, first: Floats, conditional: ConditionalSum, accuracy: float) -> bool:
    conditional.count = conditional.band_count = 0
    for side in range(2):
        sign, low, high, conditional.longs = 1.0 - 2.0 * side, math.inf, -math.inf, conditional.count
        for k in range(terms.count):
            if terms.amount[k] * sign > 0.0:
                low, high = min(low, first[k]), max(high, first[k])
        bands, edge = (
            min(int((high - low) / tuning.BAND_WIDTH) + 1, _BANDS_PER_SIGN) if low <= high else 0,
            low,
        )
        for band in range(1, bands + 1):
            start, edge = edge, low + (high - low) * band / bands if band < bands else math.inf
            if not _add_band(terms, first, conditional, sign, start, edge, accuracy):
                return False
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
        steps = int(min(2.0 * _WINDOW + 1.0 + tuning.SAMPLES_PER_RANGE * (high - low), _MOST_SAMPLES / 2))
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
