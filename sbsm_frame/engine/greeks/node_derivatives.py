"""One option's derivatives at a vector of nodes.

Delta to an amount is the paper's (D_k). Gamma between two amounts is the density of the sum at the strike,
weighted by both terms. The derivative by a log covariance is half of that gamma times both amounts.
"""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.greeks.risk_sums import RiskSums
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.payoff.boundary import exact_root
from sbsm_frame.engine.payoff.integrand import Integrand
from sbsm_frame.engine.payoff.ladder import Ladder, guess_from_anchor
from sbsm_frame.engine.payoff.slices import Slice, exercised_at, has_root
from sbsm_frame.engine.runtime.simd import LANES, Vec, any_lane, load, splat, store, where
from sbsm_frame.engine.runtime.special import density, exp, mills
from sbsm_frame.engine.runtime.structs import at
from sbsm_frame.engine.runtime.vectors import add_lanes, clear


@device
def add_by_covariance(sums: RiskSums, terms: Terms, weight: Vec, times_exp: bool) -> None:
    """Add weight x levels levels' to `by_covariance`; times exp(covariance), if `times_exp`."""
    later, paths, row_of, row_share = terms.running, terms.paths, sums.row_of, sums.row_share
    clear(later, paths * LANES)
    k, seen = terms.count * sums.wants_covariance - 1, 0
    while k >= 0:
        # Along a run of one path's terms, the other paths' later sums stand still.
        own, pair, last = terms.path[k], row_of[k], k
        own_later, growth = load(later, own * LANES), at(terms.exp_table, k * paths)
        whole = late = own_whole = own_late = splat(0.0)
        while True:
            part = load(sums.levels, k * LANES) * terms.own_amount[k]
            with_own = part * (own_later + part * 0.5)  # it pairs with itself once, with others twice
            whole, late = whole + part, late + part * row_share[k]
            own_whole, own_late = own_whole + with_own, own_late + with_own * row_share[k]
            own_later, k = own_later + part, k - 1
            if times_exp or k < 0 or row_of[k] != pair:
                break
        store(later, own * LANES, own_later)
        seen += seen < paths and sums.by_last[seen] == own
        row, has_late = at(sums.by_covariance, pair * paths * LANES), row_share[last] != 0.0
        early, late = (whole - late) * weight, late * weight
        for place in range(seen):
            other = sums.by_last[place]
            if other != own:
                theirs = (
                    load(later, other * LANES) * growth[other] if times_exp else load(later, other * LANES)
                )
                add_lanes(row, other, theirs * early)
                if has_late:
                    add_lanes(row, paths + other, theirs * late)
        scaled = weight * growth[own] if times_exp else weight
        add_lanes(row, own, (own_whole - own_late) * scaled)
        add_lanes(row, paths + own, own_late * scaled)


@device
def add_curvature(sums: RiskSums, terms: Terms, weight: Vec) -> None:
    """Add weight x levels levels' to gamma, and to `by_covariance`."""
    add_by_covariance(sums, terms, weight, False)
    for slot in range(sums.curved):
        moved = splat(0.0)
        for link in range(sums.link_start[slot], sums.link_start[slot + 1]):
            moved += load(sums.levels, sums.link_term[link] * LANES) * sums.link_coefficient[link]
        store(sums.per_slot, slot * LANES, moved)
    pair = 0
    for slot in range(sums.curved):
        weighted = load(sums.per_slot, slot * LANES) * weight
        for other in range(slot, sums.curved):
            add_lanes(sums.gamma, pair, weighted * load(sums.per_slot, other * LANES))
            pair += 1


@inlined
def _add_root(sums: RiskSums, integrand: Integrand, nodes: Slice, z: Vec, side: Vec, weight: Vec) -> Vec:
    """Add each term's tail beyond a root to delta, and set `levels`. Returns the slope of the sum there."""
    terms, first, slope, normal = integrand.terms, integrand.factors.loadings, splat(0.0), density(z)
    for k in range(terms.count):
        f, distance = load(nodes.f, k * LANES), side * (z - first[k])
        level = f * exp((z - 0.5 * first[k]) * first[k])
        store(sums.levels, k * LANES, level)
        slope += level * (terms.amount[k] * first[k])
        tail = level * normal * mills(distance)
        add_lanes(sums.delta, k, where(distance < 0.0, f - tail, tail) * weight)
    return slope


@device
def add_nodes(
    sums: RiskSums,
    integrand: Integrand,
    nodes: Slice,
    ladder: Ladder,
    place: int,
    weight: Vec,
    nudge: float,
    curved: bool,
) -> None:
    """Add the derivatives of a call or put of the ladder, root by root as `closed_form` does.

    With a `nudge`, add instead one end of their central difference in the strike. Each node's root moves by
    the nudge, as one step in the strike would be too wide for some nodes and too narrow for others.
    """
    terms, conditional, strike = integrand.terms, integrand.conditional, splat(ladder.strike[place])
    wholes = where(exercised_at(nodes, 0, strike), 1.0, 0.0) - ladder.put[place]
    guess = guess_from_anchor(conditional, nodes, ladder, place)
    for stretch in range(nodes.stretches):
        crossed = has_root(nodes, stretch, strike)
        if not any_lane(crossed):
            continue
        root, share = exact_root(conditional, nodes, stretch, strike, guess), weight
        sign = where(crossed, where(exercised_at(nodes, stretch + 1, strike), 1.0, -1.0), 0.0)
        side, z = where(root.z < 0.0, -1.0, 1.0), root.z + nudge
        wholes += where(root.z < 0.0, sign, 0.0)
        if nudge:
            crossed &= (
                abs(root.slope) > abs(root.bend * nudge) * 2.0
            )  # else the two ends would straddle a turn
            share = where(crossed, weight * (0.5 / nudge) / root.slope, 0.0)
        slope = abs(_add_root(sums, integrand, nodes, z, side, sign * side * share))
        if curved:
            add_curvature(sums, terms, where(crossed & (slope > 1e-200), share * density(z) / slope, 0.0))
    if not nudge and any_lane(abs(wholes) > 0.5):
        for k in range(terms.count):
            add_lanes(sums.delta, k, load(nodes.f, k * LANES) * wholes * weight)
