"""The derivatives of the variance correction.

With U(z) the variance of the sum that the nodes leave out, the correction is n(z) U / 2m' at the root. Let
r = (exp(R) - what the nodes make of it) b, where b are the terms at z and R is the later factors' covariance.
A bump to the amounts then acts through U, through r, and through the root; the last is a derivative in the
strike, taken from three points along the first factor. As r is small and smooth in z, it is tabulated once
for all strikes, at four knots.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.greeks.node_derivatives import add_by_covariance, add_curvature
from sbsm_frame.engine.greeks.risk_sums import RiskSums, entries_of
from sbsm_frame.engine.model.covariance import multiply_exp
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.payoff.slices import Slice
from sbsm_frame.engine.runtime.simd import LANES, Vec, lanes, load, registers, splat, store, total, where
from sbsm_frame.engine.runtime.special import density, exp
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.runtime.vectors import add_lanes, clear
from sbsm_frame.engine.types import Floats, Ints

_KNOTS = (-3.0, -1.2, 1.2, 3.0)
_KNOT_COUNT = len(_KNOTS)
_STEP = 0.15
# Lanes 0 to 2 hold the root and its two neighbours, and lanes 3 to 5 repeat them.
_offsets = lanes(0, -_STEP, _STEP, 0, -_STEP, _STEP, 0, 0)
_mirror = lanes(1, 1, 1, -1, -1, -1, 0, 0)
_knots = lanes(*_KNOTS, 0, 0, 0, 0)
_signs = lanes(*((-1) ** power for power in range(LANES)))
_MOST_BLOCKS = 5  # of LANES Taylor terms; one will do, but for smiles
_TAYLOR_ACCURACY = 1e-3


class Unresolved(Struct):
    """Arrays hold a vector per term, unless they say otherwise."""

    middle: float  # of the first loadings v
    blocks: int  # exp(R) is exp(covariance) times exp(-v v'), whose Taylor terms are taken a vector at a time
    powers: Floats  # blocks x terms: the square root of each
    b_at_knots: Floats  # b exp(-middle z), one knot a lane
    by_nodes: Floats  # knots x terms: minus what the nodes make of exp(R) times that
    r_at_knots: Floats  # r exp(-middle z), one knot a lane
    growth: Floats  # exp(v z - v^2 / 2) at one option's root and its neighbours
    r: Floats  # there
    columns: Floats  # scratch for products
    products: Floats
    pair_slot: Ints  # scratch: a running sum for each gamma slot and path that meet
    pair_path: Ints
    pair_sum: Floats

    def __init__(self, terms: int, entries: int) -> None:
        super().__init__()
        self.reserve(terms * LANES, "b_at_knots", "r_at_knots", "growth", "r", "columns", "products")
        self.reserve(_KNOT_COUNT * terms * LANES, "by_nodes")
        self.reserve(_MOST_BLOCKS * terms * LANES, "powers")
        self.reserve(entries, "pair_slot", "pair_path")
        self.reserve(entries * LANES, "pair_sum")


@device
def start_knots(unresolved: Unresolved, terms: Terms, first: Floats, middle: float) -> None:
    unresolved.middle, unresolved.blocks, widest = middle, 1, 0.0
    for k in range(terms.count):
        widest = max(widest, (first[k] - middle) ** 2)
    left_out = math.exp(widest)
    for power in range(1, _MOST_BLOCKS * LANES):
        left_out *= widest / power
        unresolved.blocks += power % LANES == 0 and left_out > _TAYLOR_ACCURACY
    for k in range(terms.count):
        term = math.exp(middle * (0.5 * middle - first[k]))
        for power in range(unresolved.blocks * LANES):
            unresolved.powers[((power // LANES) * terms.count + k) * LANES + power % LANES] = term
            term *= (first[k] - middle) / math.sqrt(power + 1.0)
        b = exp(_knots() * (first[k] - middle) - 0.5 * first[k] * first[k]) * terms.amount[k]
        store(unresolved.b_at_knots, k * LANES, b)
    clear(unresolved.by_nodes, _KNOT_COUNT * terms.count * LANES)


@device
def subtract_at_knots(unresolved: Unresolved, count: int, nodes: Slice) -> None:
    for knot in range(_KNOT_COUNT):
        weighted = splat(0.0)
        for k in range(count):
            weighted += load(nodes.f, k * LANES) * unresolved.b_at_knots[k * LANES + knot]
        weighted *= -load(nodes.weight, 0)
        for k in range(count):
            add_lanes(unresolved.by_nodes, knot * count + k, load(nodes.f, k * LANES) * weighted)


@device
def finish_knots(unresolved: Unresolved, terms: Terms) -> None:
    """Add the exact exp(R) b."""
    for knot in range(_KNOT_COUNT):
        for k in range(terms.count):
            unresolved.r_at_knots[k * LANES + knot] = total(
                load(unresolved.by_nodes, (knot * terms.count + k) * LANES)
            )
        for block in range(unresolved.blocks):
            powers = at(unresolved.powers, block * terms.count * LANES)
            for k in range(terms.count):
                store(
                    unresolved.columns,
                    k * LANES,
                    load(powers, k * LANES) * unresolved.b_at_knots[k * LANES + knot],
                )
            multiply_exp(terms, unresolved.columns, unresolved.products)
            for k in range(terms.count):
                exact = load(unresolved.products, k * LANES) * load(powers, k * LANES) * _signs()
                unresolved.r_at_knots[k * LANES + knot] += total(exact)


@device
def start_correction(unresolved: Unresolved, terms: Terms, first: Floats, root: float) -> float:
    """Returns the sum's density at this root."""
    z, slope = _offsets() + root, 0.0
    for k in range(terms.count):
        store(unresolved.growth, k * LANES, exp((z - 0.5 * first[k]) * first[k]))
        slope += unresolved.growth[k * LANES] * terms.amount[k] * first[k]
    return math.exp(-0.5 * root * root) / math.sqrt(2 * math.pi) / abs(slope)


@device
def subtract_nodes(unresolved: Unresolved, sums: RiskSums, terms: Terms, nodes: Slice, weight: Vec) -> None:
    """Take what these nodes make of exp(R) at the anchor out of the curvature."""
    for k in range(terms.count):
        store(sums.levels, k * LANES, load(nodes.f, k * LANES) * unresolved.growth[k * LANES])
    add_curvature(sums, terms, -weight)


@inlined
def _add_exact_gamma(unresolved: Unresolved, sums: RiskSums, terms: Terms, weight: Vec) -> None:
    """Gamma's share of weight x levels levels' x exp(covariance), from a running sum per slot and path."""
    pairs, curved = 0, sums.curved
    pair_slot, pair_path, pair_sum = unresolved.pair_slot, unresolved.pair_path, unresolved.pair_sum
    for k in range(terms.count - 1 if curved else -1, -1, -1):
        first, end = entries_of(sums, terms, k)
        growth, path = at(terms.exp_table, k * terms.paths), terms.path[k]
        for entry in range(first, end):
            slot, own = sums.slot[entry], pairs - 1
            if slot >= curved:
                continue
            while own >= 0 and (pair_slot[own] != slot or pair_path[own] != path):
                own -= 1
            if own < 0:
                own, pairs = pairs, pairs + 1
                pair_slot[own], pair_path[own] = slot, path
                store(pair_sum, own * LANES, 0.0)
            half = load(sums.levels, k * LANES) * (0.5 * sums.coefficient[entry])
            add_lanes(pair_sum, own, half)
            for pair in range(pairs):
                low, high = min(slot, pair_slot[pair]), max(slot, pair_slot[pair])
                both = growth[pair_path[pair]] * (4.0 if low == high else 2.0)
                change = half * weight * load(pair_sum, pair * LANES) * both
                add_lanes(sums.gamma, (low * (2 * curved - low - 1) >> 1) + high, change)
            add_lanes(pair_sum, own, half)


@inlined
def _knot_weight(z: Vec, a: float, b: float, c: float, own: float) -> Vec:
    return (z - a) * (z - b) * (z - c) * (1.0 / ((own - a) * (own - b) * (own - c)))


@inlined
def _strike_weights(height: Vec) -> tuple[Vec, Vec, Vec]:
    """Lagrange weights on the three points, for the value and its first two derivatives in the strike."""
    heights, below, above = registers(), _offsets() < 0.0, _offsets() > 0.0
    store(heights, 0, height)
    down, up = heights[1] - heights[0], heights[2] - heights[0]
    divisor = where(below, down * (down - up), where(above, up * (up - down), down * up))
    once = where(below, -up, where(above, -down, -down - up)) / divisor
    return where(below | above, 0.0, 1.0), once, 2.0 / divisor


@device
def finish_correction(
    unresolved: Unresolved,
    sums: RiskSums,
    terms: Terms,
    first: Floats,
    root: float,
    share: float,
    at_strike: float,
) -> None:
    """Add the exact exp(R) to the curvature, and the terms in r and U, all times `share`."""
    growth, z, (a, b, c, d) = unresolved.growth, _offsets() + root, _KNOTS
    unscale = exp(z * unresolved.middle)
    from_a, from_b = _knot_weight(z, b, c, d, a) * unscale, _knot_weight(z, a, c, d, b) * unscale
    from_c, from_d = _knot_weight(z, a, b, d, c) * unscale, _knot_weight(z, a, b, c, d) * unscale
    variance = height = slope = splat(0.0)
    for k in range(terms.count):
        knots, part = at(unresolved.r_at_knots, k * LANES), load(growth, k * LANES) * terms.amount[k]
        r = from_a * knots[0] + from_b * knots[1] + from_c * knots[2] + from_d * knots[3]
        store(unresolved.r, k * LANES, r)
        variance, height, slope = variance + part * r, height + part, slope + part * first[k]
    for block in range(unresolved.blocks):
        powers = at(unresolved.powers, block * terms.count * LANES)
        for k in range(terms.count):
            store(sums.levels, k * LANES, load(powers, k * LANES) * growth[k * LANES])
        add_by_covariance(sums, terms, _signs() * (share * at_strike), True)
        _add_exact_gamma(unresolved, sums, terms, _signs() * (share * at_strike))

    here, once, twice = _strike_weights(height)
    densities = density(z) / abs(slope) * abs(_mirror()) * (0.5 * share)
    for k in range(terms.count):
        e, r = load(growth, k * LANES), load(unresolved.r, k * LANES)
        add_lanes(sums.delta, k, e * (here * r - once * variance * 0.5) * densities)
        # p q' + q p' is half of (p + q)(p + q)' - (p - q)(p - q)'
        store(sums.levels, k * LANES, e + e * _mirror() * (twice * variance * 0.25 - once * r))
    add_curvature(sums, terms, densities * _mirror())
