"""Pricing by the paper's product of Gauss-Hermite rules, with its forward control variate (section 3)."""

import math

import numpy as np

from sbsm_frame.core.jit import device, inlined, kernel
from sbsm_frame.engine.factorisation.factor_matrix import loadings_of
from sbsm_frame.engine.model.batch import OptionBatch, StructureBatch, is_binary
from sbsm_frame.engine.model.terms import MOST_VARIANCE, load_terms
from sbsm_frame.engine.paper.paper_factors import MOST_KEPT, PaperFactors
from sbsm_frame.engine.payoff.conditional_sum import build_conditional_sum
from sbsm_frame.engine.payoff.integrand import Integrand, node_work
from sbsm_frame.engine.payoff.ladder import (
    MOST_STRIKES,
    Ladder,
    add_to_ladder,
    find_anchors,
    is_full,
    value_at,
)
from sbsm_frame.engine.payoff.parity import by_parity, settle_if_certain
from sbsm_frame.engine.payoff.slices import Slice
from sbsm_frame.engine.quadrature.hermite import gauss_hermite
from sbsm_frame.engine.quadrature.nodes import Nodes, move_to_coordinates, set_drift
from sbsm_frame.engine.runtime.meter import must_pause
from sbsm_frame.engine.runtime.simd import LANES, load, splat, total
from sbsm_frame.engine.runtime.structs import Struct, opener
from sbsm_frame.engine.runtime.vectors import add_lanes, clear
from sbsm_frame.engine.types import Floats, Ints, Refusal

_PRECISION = 1e-11  # the control variate makes the price first-order in the root
_FARTHEST_POINT = 30.0  # beyond it a point has no weight, and f might overflow


class ProductRule(Struct):
    """`PaperFactors` with their rules, and the state of the structure being priced."""

    batch: StructureBatch
    options: OptionBatch
    integrand: Integrand
    ladder: Ladder
    nodes: Nodes
    control_variate: bool

    count: int
    structure: Ints
    refusal: Ints
    later: int
    loadings: Floats
    node_counts: Ints
    rule_at: Ints  # for each of node_counts: where its points and weights start
    point: Floats
    weight: Floats

    kept_count: Ints  # per factor with more than one node
    kept_rule_at: Ints
    node_count: int
    mispricing: float  # of the forward, by the nodes and the control variate together
    sums: Floats  # options x LANES

    def load(self, factors: PaperFactors) -> None:
        counts = np.where(factors.refusal[:, None] == 0, factors.node_counts, 1)
        sizes = np.union1d(counts, [1])
        points, weights = map(np.concatenate, zip(*map(gauss_hermite, sizes.tolist()), strict=True))
        self.set(count=len(counts), structure=factors.structures, refusal=factors.refusal)
        self.set(later=counts.shape[1], loadings=factors.loadings, node_counts=counts)
        self.set(rule_at=(np.cumsum(sizes) - sizes)[np.searchsorted(sizes, counts)])
        self.set(point=points.clip(-_FARTHEST_POINT, _FARTHEST_POINT), weight=weights)
        self.reserve(MOST_KEPT, "kept_count", "kept_rule_at")
        self.reserve(MOST_STRIKES * LANES, "sums")


open_product_rule = opener(ProductRule)


@inlined
def _keep_factors(rule: ProductRule, place: int) -> None:
    """Load the first factor, and the later ones that have more than one node."""
    terms, factors = rule.integrand.terms, rule.integrand.factors
    factors.later, factors.stride, factors.monotone, rule.node_count = -1, terms.stride, True, 1
    for index in range(rule.later + 1):
        if index:
            count = rule.node_counts[place * rule.later + index - 1]
            if count == 1:
                continue
            rule.kept_count[factors.later] = count
            rule.kept_rule_at[factors.later] = rule.rule_at[place * rule.later + index - 1]
            rule.node_count *= count
        factors.later += 1
        row, given = loadings_of(factors, factors.later), (place * (rule.later + 1) + index) * terms.count
        clear(row, terms.stride)
        for k in range(terms.count):
            row[k] = rule.loadings[given + terms.source[k]] if terms.variance[k] > 0.0 else 0.0
    for k in range(terms.count):
        factors.monotone &= terms.amount[k] * factors.loadings[k] >= 0.0


@inlined
def _apply_control_variate(rule: ProductRule) -> None:
    """Subtracting delta x forward x (f-bar - 1) is the same as scaling each term by 2 - f-bar."""
    terms, factors, conditional, mean = (
        rule.integrand.terms,
        rule.integrand.factors,
        rule.integrand.conditional,
        0.0,
    )
    for k in range(terms.count):
        f_bar = 1.0
        for axis in range(factors.later):
            loading, start, along = loadings_of(factors, axis + 1)[k], rule.kept_rule_at[axis], 0.0
            for point in range(start, start + rule.kept_count[axis]):
                along += rule.weight[point] * math.exp(loading * (rule.point[point] - 0.5 * loading))
            f_bar *= along
        gain = 2.0 - f_bar if rule.control_variate else 1.0
        conditional.sign[conditional.place_of[k]] *= gain
        mean += terms.amount[k] * f_bar * gain
    rule.mispricing = (mean - terms.mean) * terms.scale


@device
def load_product_rule(rule: ProductRule, place: int) -> int:
    """Build the integrand of one structure. Returns its refusal."""
    integrand, terms = rule.integrand, rule.integrand.terms
    load_terms(rule.batch, rule.structure[place], terms)
    if terms.largest_variance > MOST_VARIANCE:
        return Refusal.TOO_VOLATILE.value
    if rule.refusal[place] and (terms.has_long or terms.has_short):
        return rule.refusal[place]
    _keep_factors(rule, place)
    build_conditional_sum(terms, integrand.factors, integrand.conditional, 0.0, rule.options.tol)
    set_drift(integrand.factors, rule.nodes)
    _apply_control_variate(rule)
    return Refusal.NONE.value


@device
def product_nodes(rule: ProductRule, first: int) -> Slice:
    """Nodes `first` onwards, one a lane."""
    nodes = rule.nodes
    for lane in range(LANES):
        number = min(first + lane, rule.node_count - 1)
        nodes.weight[lane] = first + lane < rule.node_count
        for axis in range(rule.integrand.factors.later):
            point = rule.kept_rule_at[axis] + number % rule.kept_count[axis]
            nodes.coordinate[axis * LANES + lane] = rule.point[point]
            nodes.weight[lane] *= rule.weight[point]
            number //= rule.kept_count[axis]
    return move_to_coordinates(rule.integrand, nodes)


@device
def _price_ladder(rule: ProductRule) -> None:
    integrand, ladder, options, terms = rule.integrand, rule.ladder, rule.options, rule.integrand.terms
    find_anchors(integrand.conditional, ladder)
    clear(rule.sums, ladder.count * LANES)
    for first in range(0, rule.node_count, LANES):
        nodes = product_nodes(rule, first)
        for place in range(ladder.count):
            value = value_at(integrand.conditional, nodes, ladder, place, splat(_PRECISION))
            add_lanes(rule.sums, place, value * load(nodes.weight, 0))
        integrand.meter.spent += LANES * (ladder.count + 1) * node_work(integrand)
        if must_pause(integrand.meter):
            break
    for place in range(ladder.count):
        option, value, put = (
            ladder.option[place],
            total(load(rule.sums, place * LANES)),
            ladder.put[place] > 0.5,
        )
        # Parity holds against the nodes' own mean; the control variate moves the put to make it exact.
        if not is_binary(options, option):
            value = value * terms.scale + (rule.mispricing if put and rule.control_variate else 0.0)
        forward = terms.forward + (0.0 if rule.control_variate else rule.mispricing)
        options.price[option] = by_parity(options, option, value, put, forward)
    ladder.count = 0


@kernel
def price_by_product_rule(address: int, start: int) -> int:
    """From structure number `start` of the rule on. Returns how far it got."""
    rule = open_product_rule(address)
    options, integrand, ladder, terms = rule.options, rule.integrand, rule.ladder, rule.integrand.terms
    for place in range(start, rule.count):
        structure, refusal, ladder.count = rule.structure[place], load_product_rule(rule, place), 0
        end = options.option_start[structure + 1]
        for option in range(options.option_start[structure], end):
            options.price[option], options.refusal[option] = math.nan, refusal
            if not refusal:
                if terms.has_long or terms.has_short:
                    add_to_ladder(
                        ladder, options, option, terms.scale, options.strike[option] < terms.forward
                    )
                else:
                    settle_if_certain(options, option, terms)
                options.node_count[option] = rule.node_count
            options.error[option] = math.nan
            if ladder.count and (option + 1 == end or is_full(ladder, integrand.conditional)):
                _price_ladder(rule)
        if must_pause(integrand.meter):
            return place
        integrand.factorisations += 1
    return rule.count
