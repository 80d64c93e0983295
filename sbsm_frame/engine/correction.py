"""The derivatives of the variance correction.

With U(z) the variance of the sum that the nodes leave out, the correction is n(z) U / 2m' at the root. Let
r = (exp(R) - what the nodes make of it) b, where b are the terms at z and R is the later factors' covariance.
Then a bump to the amounts acts through U, through r, and through the root; the last is a derivative in the
strike, taken here from three points along the first factor.
"""

import math

from ..jit import device, inlined
from .covariance import multiply_growth
from .greeks import Risk, add_curvature, add_lanes, add_to_table, entries_of
from .rows import clear
from .simd import LANES, Vec, load, splat, store, total
from .special import density, exp
from .structs import at
from .workspace import Workspace

_POINTS = 3  # lanes 0 to 2 hold the root and its two neighbours; lanes 3 to 5 repeat them
_SPACING = 0.15
_OFFSETS = (0.0, -_SPACING, _SPACING, 0.0, -_SPACING, _SPACING, 0.0, 0.0)


@inlined
def _points(w: Workspace, root: float) -> Vec:
    for lane in range(LANES):
        w.nodes.scratch[lane] = root + _OFFSETS[lane]
    return load(w.nodes.scratch, 0)


@device
def start_correction(w: Workspace, risk: Risk, root: float) -> float:
    """Returns the sum's density at the strike, or 0 if the curve is too close to turning there."""
    terms, z, slopes = w.terms, _points(w, root), splat(0.0)
    for k in range(terms.count):
        loading = w.plan.loadings[k]
        growth = exp((z - 0.5 * loading) * loading)
        store(risk.anchor_growth, k * LANES, growth)
        slopes += growth * (terms.amount[k] * loading)
    clear(risk.unresolved, _POINTS * terms.count * LANES)
    slope = w.nodes.scratch
    store(slope, 0, slopes)
    if not (slope[0] != 0.0 and slope[1] / slope[0] > 0.7 and slope[2] / slope[0] > 0.7):
        return 0.0
    return math.exp(-0.5 * root * root) / (math.sqrt(2 * math.pi) * abs(slope[0]))


@device
def subtract_nodes(w: Workspace, risk: Risk, weight: Vec, scaled_density: float) -> None:
    """Take out what the current nodes make of exp(R). `weight` is theirs alone."""
    terms, f, growth = w.terms, w.nodes.f, risk.anchor_growth
    for point in range(_POINTS):
        weighted, unresolved = splat(0.0), at(risk.unresolved, point * terms.count * LANES)
        for k in range(terms.count):
            weighted += load(f, k * LANES) * (terms.amount[k] * growth[k * LANES + point])
        weighted *= -weight
        for k in range(terms.count):
            add_lanes(unresolved, k, load(f, k * LANES) * weighted)
    for k in range(terms.count):
        store(risk.levels, k * LANES, load(f, k * LANES) * growth[k * LANES])
    add_curvature(w, risk, weight * -scaled_density)


@device
def _expand(w: Workspace, risk: Risk) -> Vec:
    """exp(R) is exp(covariance) times exp(-v v'). Fill `series` with the Taylor terms of the latter, one a
    lane, and return their signs."""
    terms, first = w.terms, w.plan.loadings
    low, high = math.inf, -math.inf
    for k in range(terms.count):
        low, high = min(low, first[k]), max(high, first[k])
    centre, signs = 0.5 * (low + high), w.nodes.scratch
    for k in range(terms.count):
        term = math.exp(centre * (0.5 * centre - first[k]))
        for power in range(LANES):
            risk.series[k * LANES + power] = term
            term *= first[k] - centre
    signs[0] = 1.0
    for power in range(1, LANES):
        signs[power] = -signs[power - 1] / power
    return load(signs, 0)


@device
def _add_exact_gamma(w: Workspace, risk: Risk, weight: Vec) -> None:
    """Gamma's share of weight x levels levels' x exp(covariance), from a running sum per slot and driver."""
    terms, pairs = w.terms, 0
    for k in range(terms.count - 1, -1, -1):
        first, end = entries_of(w, risk, k)
        growth, driver = at(terms.growth, k * terms.width), terms.driver[k]
        for entry in range(first, end):
            slot, own = risk.slot[entry], 0
            if slot >= risk.curved:
                continue
            while own < pairs and (risk.pair_slot[own] != slot or risk.pair_driver[own] != driver):
                own += 1
            if own == pairs:
                risk.pair_slot[own], risk.pair_driver[own], pairs = slot, driver, pairs + 1
                store(risk.pair_sum, own * LANES, 0.0)
            half = load(risk.levels, k * LANES) * (0.5 * risk.coefficient[entry])
            add_lanes(risk.pair_sum, own, half)
            for pair in range(pairs):
                low, high = min(slot, risk.pair_slot[pair]), max(slot, risk.pair_slot[pair])
                both = growth[risk.pair_driver[pair]] * (4.0 if low == high else 2.0)
                change = half * weight * load(risk.pair_sum, pair * LANES) * both
                add_lanes(risk.gamma_sum, low * (2 * risk.curved - low - 1) // 2 + high, change)
            add_lanes(risk.pair_sum, own, half)


@device
def finish_correction(w: Workspace, risk: Risk, root: float, share: float, at_strike: float) -> None:
    """Add the exact exp(R), and the terms that move the root, all times `share`."""
    terms, curve, growth, scratch = w.terms, w.curve, risk.anchor_growth, w.nodes.scratch
    signs = _expand(w, risk)
    for point in range(_POINTS):
        for k in range(terms.count):
            part = terms.amount[k] * growth[k * LANES + point]
            store(curve.columns, k * LANES, load(risk.series, k * LANES) * part)
        multiply_growth(terms, curve.columns, curve.products)
        for k in range(terms.count):
            exact = load(curve.products, k * LANES) * load(risk.series, k * LANES) * signs
            r = total(exact + load(risk.unresolved, (point * terms.count + k) * LANES))
            # Point 0's sums are spent by now, so r goes there, one point a lane.
            risk.unresolved[k * LANES + point] = risk.unresolved[k * LANES + _POINTS + point] = r
    variance = height = slope = splat(0.0)
    for k in range(terms.count):
        store(risk.levels, k * LANES, load(risk.series, k * LANES) * growth[k * LANES])
        part = load(growth, k * LANES) * terms.amount[k]
        variance += part * load(risk.unresolved, k * LANES)
        height, slope = height + part, slope + part * w.plan.loadings[k]
    add_to_table(w, risk, signs * (share * at_strike), True)
    _add_exact_gamma(w, risk, signs * (share * at_strike))

    densities = density(_points(w, root)) / abs(slope) * share
    store(scratch, 0, height)
    down, up = scratch[1] - scratch[0], scratch[2] - scratch[0]
    clear(scratch, 4 * LANES)
    for lane in range(2 * _POINTS):  # weights of the value, and of its first and second strike derivatives
        point = lane % _POINTS
        divisor = (down * up, down * (down - up), up * (up - down))[point]
        scratch[lane] = point == 0
        scratch[LANES + lane] = -(down + up, up, down)[point] / divisor
        scratch[2 * LANES + lane] = 2.0 / divisor
        scratch[3 * LANES + lane] = 1.0 if lane < _POINTS else -1.0
    here, once = load(scratch, 0), load(scratch, LANES)
    twice, mirror = load(scratch, 2 * LANES), load(scratch, 3 * LANES)
    for k in range(terms.count):
        e, r = load(growth, k * LANES), load(risk.unresolved, k * LANES)
        add_lanes(risk.delta_sum, k, e * (here * r - once * variance * 0.5) * densities * 0.5)
        # p q' + q p' is half of (p + q)(p + q)' - (p - q)(p - q)'
        store(risk.levels, k * LANES, e + e * mirror * (twice * variance * 0.25 - once * r))
    add_curvature(w, risk, densities * mirror * 0.5)
