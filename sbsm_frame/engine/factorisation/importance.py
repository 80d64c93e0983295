"""How much each later factor should matter, judged from the structure alone.

This orders the sparse grid and says how much of the integral is still unvisited. Only proportions are
trusted: each strike scales them by the changes that it actually sees.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.factorisation.factor_matrix import MOST_FACTORS, FactorMatrix, loadings_of
from sbsm_frame.engine.model.covariance import multiply
from sbsm_frame.engine.model.proxy import Proxy
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.runtime.simd import LANES, greatest, larger, load, splat, store, total
from sbsm_frame.engine.runtime.special import exp
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.runtime.vectors import dot, padded, sort_order
from sbsm_frame.engine.types import Floats, Ints


class FactorEffect(Struct):
    """How one later factor moves the exercise boundary along the first."""

    tilt: float  # the part that is linear in it
    bend: float  # the curvature
    variance: float
    reach: float  # its largest loading, by prominence
    steepest: float  # its largest of all
    fourth: float  # the square of the fourth derivative; each further one grows by about `steepest`


class Importance(Struct):
    effects: FactorEffect  # per later factor
    ranking: Ints  # the later factors, most important first
    linear_variance: float  # of the boundary, over all of them
    variance: float
    bend: float  # the largest
    swing: float  # the most that one term moves it, out where that term's later variance comes from
    dropped_variance: float  # likewise, of the factors that were dropped
    dropped_bend: float
    fold_gap: float  # log(rising / falling terms of the slope), which is 0 where the sum turns
    fold_along: float  # its change per unit of the first factor
    fold_across: float  # its standard deviation over the later ones

    probes: Floats  # scratch: the terms over the slope, at two points
    keys: Floats
    merged: Ints
    gap_gradient: Floats
    gap_covariance: Floats

    def __init__(self, terms: int) -> None:
        super().__init__(effects=FactorEffect.table_for(min(terms, MOST_FACTORS)))
        self.reserve(min(terms, MOST_FACTORS), "ranking", "keys", "merged")
        self.reserve(2 * padded(terms), "probes")
        self.reserve(terms, "gap_gradient", "gap_covariance")


@inlined
def ranked_effect(importance: Importance, rank: int) -> FactorEffect:
    return at(importance.effects, importance.ranking[rank])


@inlined
def _probe(terms: Terms, factors: FactorMatrix, z: float, row: Floats) -> None:
    net = gross = splat(0.0)
    for k in range(0, terms.stride, LANES):
        loading = load(factors.loadings, k)
        part = load(terms.amount, k) * exp(loading * (z - loading * 0.5))
        store(row, k, part)
        net, gross = net + part * loading, gross + abs(part * loading)
    slope = max(abs(total(net)), tuning.LEAST_SLOPE * min(factors.slope, total(gross)), 1e-150)
    for k in range(0, terms.stride, LANES):
        store(row, k, load(row, k) * (1.0 / slope))


@inlined
def _measure(loadings: Floats, probes: Floats, prominence: Floats, stride: int, effect: FactorEffect) -> None:
    """From the first four derivatives of the boundary in the factor, averaged over the two probes."""
    tilt = bend = effect.fourth = 0.0
    reach = steepest = splat(0.0)
    for side in range(2):
        m1 = m2 = m3 = m4 = splat(0.0)
        for k in range(0, stride, LANES):
            loading = load(loadings, k)
            part, square = load(probes, side * stride + k) * loading, loading * loading
            m1, m2 = m1 + part, m2 + part * loading
            m3, m4 = m3 + part * square, m4 + part * loading * square
            reach = larger(reach, abs(loading) * load(prominence, k))
            steepest = larger(steepest, abs(loading))
        effect.fourth += 0.5 * total(m4) ** 2
        tilt += 0.5 * total(m1) ** 2
        bend += 0.5 * total(m2) ** 2 + tuning.HIGHER_POWERS * (total(m3) ** 2 + total(m4) ** 2)
    effect.reach, effect.steepest = greatest(reach), greatest(steepest)
    tilt, bend = min(tilt, 1e12), min(bend * max(effect.reach, 1.0) ** 4, 1e12)
    effect.tilt, effect.bend, effect.variance = math.sqrt(tilt), math.sqrt(bend), tilt + 0.5 * bend + 1e-40


@device
def weigh_factors(terms: Terms, proxy: Proxy, factors: FactorMatrix, importance: Importance) -> None:
    stride, probes = terms.stride, importance.probes
    for side in range(2):
        _probe(terms, factors, tuning.PROBE * (1 - 2 * side), at(probes, side * stride))
    importance.linear_variance = importance.bend = importance.variance = 0.0
    for index in range(factors.later):
        effect = at(importance.effects, index)
        _measure(loadings_of(factors, index + 1), probes, proxy.prominence, stride, effect)
        importance.keys[index] = -effect.variance
        importance.linear_variance += effect.tilt**2
        importance.variance += effect.variance
        importance.bend = max(importance.bend, effect.bend)
    sort_order(importance.keys, factors.later, importance.ranking, importance.merged)

    swing = splat(0.0)
    for k in range(0, stride, LANES):
        later = load(terms.variance, k) - load(factors.loadings, k) * load(factors.loadings, k)
        size = larger(abs(load(probes, k)), abs(load(probes, stride + k)))
        swing = larger(swing, size * (exp(later * 1.5) - 1.0 - later * 1.5))
    importance.swing = greatest(swing)

    trace = peak = 0.0
    for observation in range(0 if factors.complete else proxy.count):
        above = below = 0.0
        for k in range(proxy.start[observation], proxy.start[observation + 1]):
            left = max(factors.residual[k], 0.0)
            above, below = above + probes[k] * left, below + probes[stride + k] * left
        part = 0.5 * (abs(above) + abs(below))
        trace, peak = trace + part, max(peak, part)
    importance.dropped_bend = max(peak, min(trace / max(factors.later, 1), importance.bend))
    importance.dropped_variance = 0.5 * trace * importance.dropped_bend


@device
def locate_fold(terms: Terms, proxy: Proxy, factors: FactorMatrix, importance: Importance) -> None:
    """Linearise the fold: the surface on which the sum's slope along the first factor vanishes. Two roots
    merge where the exercise boundary meets it, and there the integrand is not smooth."""
    if factors.monotone:
        return
    first, parts, product = factors.loadings, importance.gap_gradient, importance.gap_covariance
    rising = falling = 1e-300
    for k in range(0, terms.stride, LANES):
        store(parts, k, load(terms.amount, k) * load(first, k) * exp(load(terms.variance, k) * -0.5))
    for normalising in range(2):
        for observation in range(proxy.count):
            start, end, slope = proxy.start[observation], proxy.start[observation + 1], 0.0
            for k in range(start, end):
                slope += parts[k]
            if not normalising:
                rising, falling = rising + max(slope, 0.0), falling + max(-slope, 0.0)
            for k in range(start, end * normalising):
                parts[k] /= rising if slope > 0.0 else falling
    multiply(terms, parts, product)
    importance.fold_gap, importance.fold_along = math.log(rising / falling), dot(parts, first, terms.stride)
    across = math.sqrt(max(dot(parts, product, terms.stride) - importance.fold_along**2, 0.0))
    importance.fold_across = across + tuning.SMILE_FOLD * proxy.has_smiles
