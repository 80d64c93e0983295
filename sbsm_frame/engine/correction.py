"""The derivatives of the variance correction.

With U(z) the variance of the sum that the nodes leave out, the correction is n(z) U / 2m' at the root. Let
r = (exp(R) - what the nodes make of it) b, where b are the terms at z and R is the later factors' covariance.
A bump to the amounts then acts through U, through r, and through the root; the last is a derivative in the
strike, taken from three points along the first factor. As r is small and smooth in z, it is tabulated once
for all strikes.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.covariance import multiply_growth
from sbsm_frame.engine.greeks import add_curvature, add_to_table
from sbsm_frame.engine.risk_sums import Risk, add_lanes, entries_of
from sbsm_frame.engine.rows import clear
from sbsm_frame.engine.simd import LANES, Vec, lanes, load, splat, store, total, where
from sbsm_frame.engine.special import density, exp
from sbsm_frame.engine.structs import at
from sbsm_frame.engine.workspace import Workspace

_KNOTS = (-3.0, -1.2, 1.2, 3.0)
_KNOT_COUNT = len(_KNOTS)
# Lanes 0 to 2 hold the root and its two neighbours, and lanes 3 to 5 repeat them.
_offsets = lanes(0, -0.15, 0.15, 0, -0.15, 0.15, 0, 0)
_mirror = lanes(1, 1, 1, -1, -1, -1, 0, 0)
_knots = lanes(*_KNOTS, 0, 0, 0, 0)
_taylor = lanes(*((-1) ** power / math.factorial(power) for power in range(LANES)))


@device
def start_table(w: Workspace, risk: Risk) -> None:
    """exp(R) is exp(covariance) times exp(-v v'); `series` gets the latter's Taylor terms, one a lane."""
    terms, first = w.terms, w.plan.loadings
    low, high = math.inf, -math.inf
    for k in range(terms.count):
        low, high = min(low, first[k]), max(high, first[k])
    risk.centre = centre = 0.5 * (low + high)
    for k in range(terms.count):
        term = math.exp(centre * (0.5 * centre - first[k]))
        for power in range(LANES):
            risk.series[k * LANES + power] = term
            term *= first[k] - centre
        at_knots = exp(_knots() * (first[k] - centre) - 0.5 * first[k] * first[k]) * terms.amount[k]
        store(risk.anchor_growth, k * LANES, at_knots)
    clear(risk.unresolved, _KNOT_COUNT * terms.count * LANES)


@device
def subtract_from_table(w: Workspace, risk: Risk, weight: Vec) -> None:
    """Take what the current nodes make of exp(R) b out of r."""
    count, f = w.terms.count, w.nodes.f
    for knot in range(_KNOT_COUNT):
        weighted, unresolved = splat(0.0), at(risk.unresolved, knot * count * LANES)
        for k in range(count):
            weighted += load(f, k * LANES) * risk.anchor_growth[k * LANES + knot]
        weighted *= -weight
        for k in range(count):
            add_lanes(unresolved, k, load(f, k * LANES) * weighted)


@device
def finish_table(w: Workspace, risk: Risk) -> None:
    """Add the exact exp(R) b. This leaves r exp(-centre z) in `unresolved`, one knot a lane."""
    terms, curve = w.terms, w.curve
    for knot in range(_KNOT_COUNT):
        for k in range(terms.count):
            store(
                curve.columns, k * LANES, load(risk.series, k * LANES) * risk.anchor_growth[k * LANES + knot]
            )
        multiply_growth(terms, curve.columns, curve.products)
        for k in range(terms.count):
            exact = load(curve.products, k * LANES) * load(risk.series, k * LANES) * _taylor()
            # The first knot's sums are spent by the time they are overwritten.
            risk.unresolved[k * LANES + knot] = total(
                exact + load(risk.unresolved, (knot * terms.count + k) * LANES)
            )


@device
def start_correction(w: Workspace, risk: Risk, root: float) -> float:
    """Returns the sum's density at this root."""
    terms, z, slopes = w.terms, _offsets() + root, splat(0.0)
    for k in range(terms.count):
        loading = w.plan.loadings[k]
        growth = exp((z - 0.5 * loading) * loading)
        store(risk.anchor_growth, k * LANES, growth)
        slopes += growth * (terms.amount[k] * loading)
    store(w.nodes.scratch, 0, slopes)
    height = math.exp(-0.5 * root * root) / math.sqrt(2 * math.pi)
    return height / abs(w.nodes.scratch[0])


@device
def subtract_nodes(w: Workspace, risk: Risk, weight: Vec) -> None:
    """Take what the current nodes make of exp(R) at the anchor out of the curvature."""
    for k in range(w.terms.count):
        store(risk.levels, k * LANES, load(w.nodes.f, k * LANES) * risk.anchor_growth[k * LANES])
    add_curvature(w, risk, -weight)


@device
def _add_exact_gamma(w: Workspace, risk: Risk, weight: Vec) -> None:
    """Gamma's share of weight x levels levels' x exp(covariance), from a running sum per slot and driver."""
    terms, pairs, curved = w.terms, 0, risk.curved
    pair_slot, pair_driver, pair_sum, gamma = risk.pair_slot, risk.pair_driver, risk.pair_sum, risk.gamma_sum
    for k in range(terms.count - 1 if curved else -1, -1, -1):
        first, end = entries_of(w, risk, k)
        growth, driver = at(terms.growth, k * terms.width), terms.driver[k]
        for entry in range(first, end):
            slot, own = risk.slot[entry], pairs - 1
            if slot >= curved:
                continue
            while own >= 0 and (pair_slot[own] != slot or pair_driver[own] != driver):
                own -= 1
            if own < 0:
                own, pairs = pairs, pairs + 1
                pair_slot[own], pair_driver[own] = slot, driver
                store(pair_sum, own * LANES, 0.0)
            half = load(risk.levels, k * LANES) * (0.5 * risk.coefficient[entry])
            add_lanes(pair_sum, own, half)
            for pair in range(pairs):
                low, high = min(slot, pair_slot[pair]), max(slot, pair_slot[pair])
                both = growth[pair_driver[pair]] * (4.0 if low == high else 2.0)
                change = half * weight * load(pair_sum, pair * LANES) * both
                add_lanes(gamma, (low * (2 * curved - low - 1) >> 1) + high, change)
            add_lanes(pair_sum, own, half)


@inlined
def _knot_weight(z: Vec, a: float, b: float, c: float, own: float) -> Vec:
    return (z - a) * (z - b) * (z - c) * (1.0 / ((own - a) * (own - b) * (own - c)))


@device
def finish_correction(w: Workspace, risk: Risk, root: float, share: float, at_strike: float) -> None:
    """Add the exact exp(R) to the curvature, and the terms in r and U, all times `share`."""
    terms, growth, z, residue = w.terms, risk.anchor_growth, _offsets() + root, w.curve.columns
    a, b, c, d = _KNOTS
    unscale = exp(z * risk.centre)
    from_a, from_b = _knot_weight(z, b, c, d, a) * unscale, _knot_weight(z, a, c, d, b) * unscale
    from_c, from_d = _knot_weight(z, a, b, d, c) * unscale, _knot_weight(z, a, b, c, d) * unscale
    variance = height = slope = splat(0.0)
    for k in range(terms.count):
        knots, part = at(risk.unresolved, k * LANES), load(growth, k * LANES) * terms.amount[k]
        r = from_a * knots[0] + from_b * knots[1] + from_c * knots[2] + from_d * knots[3]
        store(residue, k * LANES, r)
        store(risk.levels, k * LANES, load(risk.series, k * LANES) * growth[k * LANES])
        variance, height, slope = variance + part * r, height + part, slope + part * w.plan.loadings[k]
    add_to_table(w, risk, _taylor() * (share * at_strike), True)
    _add_exact_gamma(w, risk, _taylor() * (share * at_strike))

    # Lagrange weights for the value, and for its first and second derivatives in the strike.
    heights = w.nodes.scratch
    store(heights, 0, height)
    down, up, below, above = (
        heights[1] - heights[0],
        heights[2] - heights[0],
        _offsets() < 0.0,
        _offsets() > 0.0,
    )
    divisor = where(below, down * (down - up), where(above, up * (up - down), down * up))
    here, twice = where(below | above, 0.0, 1.0), 2.0 / divisor
    once = where(below, -up, where(above, -down, -down - up)) / divisor
    densities = density(z) / abs(slope) * abs(_mirror()) * (0.5 * share)
    for k in range(terms.count):
        e, r = load(growth, k * LANES), load(residue, k * LANES)
        add_lanes(risk.delta_sum, k, e * (here * r - once * variance * 0.5) * densities)
        # p q' + q p' is half of (p + q)(p + q)' - (p - q)(p - q)'
        store(risk.levels, k * LANES, e + e * _mirror() * (twice * variance * 0.25 - once * r))
    add_curvature(w, risk, densities * _mirror())
