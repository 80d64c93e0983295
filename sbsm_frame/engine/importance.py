"""How much each later factor should matter, judged from the structure alone.

This orders the sparse grid and says how much of the integral is still unvisited. Only proportions are
trusted: each strike scales them by the changes that it actually sees.
"""

import math

from ..jit import device
from .covariance import Sum
from .factors import MOST_ROTATED, Plan, factor
from .rows import sort_order
from .simd import LANES, larger, load, splat, store, total
from .special import exp
from .structs import Struct, at
from .types import Floats, Ints

_PROBE = 1.3  # the boundary is looked at this far along the first factor, on both sides


class Importance(Struct):
    """Sizes are of the boundary's movement along the first factor."""

    variance: Floats  # per later factor
    decay: Floats  # per later factor: the share of its error that one more node leaves
    reach: Floats  # per later factor: its largest loading
    ranking: Ints  # the later factors, most important first
    tilt: float  # the variance that is linear in the factors
    bend: float  # the largest curvature
    kept: float  # the variance of all the kept factors
    dropped: float  # and of the dropped ones
    dropped_bend: float
    probes: Floats  # 2 x stride
    keys: Floats
    spare: Ints
    tune: Floats

    def __init__(self, observations: int, factors: int) -> None:
        super().__init__()
        self.reserve(**dict.fromkeys(["variance", "decay", "reach", "ranking", "keys", "spare"], factors))
        self.reserve(probes=2 * (observations + LANES), tune=40)


@device
def weigh_factors(terms: Sum, plan: Plan, model: Importance) -> None:
    stride, first = terms.stride, plan.loadings
    tune = model.tune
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
                m1, m2, m3, m4 = (
                    m1 + part,
                    m2 + part * loading,
                    m3 + part * square,
                    m4 + part * loading * square,
                )
                reach = larger(reach, abs(loading))
            tilt += 0.5 * total(m1) ** 2
            bend += 0.5 * (total(m2) ** 2 + tune[0] / 3 * total(m3) ** 2 + tune[0] ** 2 / 12 * total(m4) ** 2)
        store(model.keys, index, reach)
        model.reach[index] = 0.0
        for lane in range(LANES):
            model.reach[index] = max(model.reach[index], model.keys[index + lane])
        tilt, bend = min(tilt, 1e12), min(bend, 1e12)
        roughness = (
            tune[1] * tilt + tune[2] * math.sqrt(bend) + tune[3] * model.reach[index] * math.sqrt(tilt)
        )
        model.variance[index] = tilt + 0.5 * bend + 1e-40
        model.decay[index] = (roughness + 1e-20) / (1.0 + roughness)
        model.keys[index] = -model.variance[index]
        model.tilt += tilt
        model.kept += model.variance[index]
        model.bend = max(model.bend, math.sqrt(bend))
    sort_order(model.keys, min(plan.count, MOST_ROTATED), model.ranking, model.spare)

    trace = peak = 0.0
    for k in range(0 if plan.complete else terms.count):
        part = 0.5 * (abs(model.probes[k]) + abs(model.probes[stride + k])) * max(plan.residual[k], 0.0)
        trace, peak = trace + part, max(peak, part)
    model.dropped_bend = max(peak, min(trace / max(plan.count, 1), model.bend))
    model.dropped = 0.5 * trace * model.dropped_bend
