"""How much each later factor should matter, judged from the structure alone.

This orders the sparse grid and says how much of the integral is still unvisited. Only proportions are
trusted: each strike scales them by the changes that it actually sees.
"""

import math

from sbsm_frame.core.jit import device
from sbsm_frame.engine.covariance import Sum, multiply
from sbsm_frame.engine.factors import Plan, factor
from sbsm_frame.engine.rows import dot, sort_order
from sbsm_frame.engine.simd import LANES, greatest, larger, load, splat, store, total
from sbsm_frame.engine.special import exp
from sbsm_frame.engine.structs import Struct, at
from sbsm_frame.engine.types import Floats, Ints

_PROBE = 1.3  # the boundary is looked at this far along the first factor, on both sides


class Importance(Struct):
    """Sizes are of the boundary's movement along the first factor."""

    variance: Floats  # per later factor
    tilts: Floats  # per later factor: the part that is linear in it
    bends: Floats  # and the curvature
    reach: Floats  # per later factor: its largest loading
    ranking: Ints  # the later factors, most important first
    tilt: float  # the variance that is linear in the factors
    bend: float  # the largest curvature
    kept: float  # the variance of all the kept factors
    dropped: float  # and of the dropped ones
    dropped_bend: float
    fold_gap: float  # log(rising / falling terms of the slope), which is 0 where the curve turns
    fold_along: float  # its change per unit of the first factor
    fold_across: float  # its standard deviation over the later ones
    probes: Floats  # 2 x stride
    keys: Floats
    spare: Ints

    def __init__(self, observations: int, factors: int) -> None:
        super().__init__()
        self.reserve(
            **dict.fromkeys(["variance", "tilts", "bends", "reach", "ranking", "keys", "spare"], factors)
        )
        self.reserve(probes=2 * (observations + LANES))


@device
def weigh_factors(terms: Sum, plan: Plan, model: Importance) -> None:
    stride, first = terms.stride, plan.loadings
    for side in range(2):
        row, z = at(model.probes, side * stride), _PROBE * (1 - 2 * side)
        net = gross = splat(0.0)
        for k in range(0, stride, LANES):
            loading = load(first, k)
            part = load(terms.amount, k) * exp(loading * (z - loading * 0.5))
            store(row, k, part)
            net, gross = net + part * loading, gross + abs(part * loading)
        # Near a turning point the slope here says little about the slope where the boundary lies.
        slope = max(abs(total(net)), min(0.3 * plan.slope, 0.3 * total(gross)), 1e-150)
        for k in range(0, stride, LANES):
            store(row, k, load(row, k) * (1.0 / slope))

    model.tilt = model.bend = model.kept = 0.0
    for index in range(plan.count):
        loadings = factor(plan, terms, index + 1)
        tilt = bend = 0.0
        reach = splat(0.0)
        for side in range(2):
            m1 = m2 = m3 = m4 = splat(0.0)
            for k in range(0, stride, LANES):
                loading = load(loadings, k)
                part, square = load(model.probes, side * stride + k) * loading, loading * loading
                m1, m2 = m1 + part, m2 + part * loading
                m3, m4 = m3 + part * square, m4 + part * loading * square
                reach = larger(reach, abs(loading))
            tilt += 0.5 * total(m1) ** 2
            # Higher powers count for more than their variance, as errors come from the tails.
            bend += 0.5 * total(m2) ** 2 + 0.67 * (total(m3) ** 2 + total(m4) ** 2)
        model.reach[index] = greatest(reach)
        tilt, bend = min(tilt, 1e12), min(bend * max(model.reach[index], 1.0) ** 4, 1e12)
        model.tilts[index], model.bends[index] = math.sqrt(tilt), math.sqrt(bend)
        model.variance[index] = tilt + 0.5 * bend + 1e-40
        model.keys[index] = -model.variance[index]
        model.tilt += tilt
        model.kept += model.variance[index]
        model.bend = max(model.bend, math.sqrt(bend))
    sort_order(model.keys, plan.count, model.ranking, model.spare)

    trace = peak = 0.0
    for k in range(0 if plan.complete else terms.count):
        part = 0.5 * (abs(model.probes[k]) + abs(model.probes[stride + k])) * max(plan.residual[k], 0.0)
        trace, peak = trace + part, max(peak, part)
    model.dropped_bend = max(peak, min(trace / max(plan.count, 1), model.bend))
    model.dropped = 0.5 * trace * model.dropped_bend


@device
def locate_fold(terms: Sum, plan: Plan, model: Importance) -> None:
    """Linearise the surface on which the sum's slope along the first factor vanishes. Two roots merge where
    the exercise boundary meets it, and there the integrand is not smooth."""
    model.fold_gap, model.fold_along, model.fold_across = math.inf, 0.0, 0.0
    if plan.monotone:
        return
    first, parts, product = plan.loadings, plan.direction, model.probes
    rising = falling = 1e-300
    for k in range(0, terms.stride, LANES):
        store(parts, k, load(terms.amount, k) * load(first, k) * exp(load(terms.variance, k) * -0.5))
    for k in range(terms.count):
        rising, falling = rising + max(parts[k], 0.0), falling + max(-parts[k], 0.0)
    for k in range(terms.count):
        parts[k] /= rising if parts[k] > 0.0 else falling
    multiply(terms, parts, product)
    model.fold_gap, model.fold_along = math.log(rising / falling), dot(parts, first, terms.stride)
    model.fold_across = math.sqrt(max(dot(parts, product, terms.stride) - model.fold_along**2, 0.0))
