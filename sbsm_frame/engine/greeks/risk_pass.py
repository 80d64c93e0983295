"""The pass for risk, which follows the prices: each option's rule is built again and walked once."""

import math

from sbsm_frame.core.jit import device, inlined, kernel
from sbsm_frame.engine.adaptive.estimate import meets_fold
from sbsm_frame.engine.adaptive.stages import Integrator, Stage, build_stage
from sbsm_frame.engine.greeks.chain_rule import RiskResults, finish_option
from sbsm_frame.engine.greeks.correction_derivatives import (
    Unresolved,
    finish_correction,
    finish_knots,
    start_correction,
    start_knots,
    subtract_at_knots,
    subtract_nodes,
)
from sbsm_frame.engine.greeks.node_derivatives import add_nodes
from sbsm_frame.engine.greeks.risk_nodes import RiskNodes, risk_vector, use_grid, use_points
from sbsm_frame.engine.greeks.risk_sums import RiskSums, risk_work, start_option, start_structure
from sbsm_frame.engine.model.batch import OptionBatch, StructureBatch, is_binary
from sbsm_frame.engine.paper.product_rule import (
    ProductRule,
    load_product_rule,
    open_product_rule,
    product_nodes,
)
from sbsm_frame.engine.payoff.integrand import Integrand, load_structure, start_integrand, tightenings
from sbsm_frame.engine.payoff.ladder import Ladder, add_to_ladder, find_anchors, is_full
from sbsm_frame.engine.payoff.parity import integrates_put, is_surely_exercised
from sbsm_frame.engine.runtime.meter import must_pause
from sbsm_frame.engine.runtime.simd import LANES, load, store
from sbsm_frame.engine.runtime.structs import Struct, at, opener
from sbsm_frame.engine.types import BINARY_PUT, CERTAIN, PUT, Doubt

_NUDGE = 1e-3  # of a root, to difference a call into a binary
_FARTHEST_CORRECTED = 6.0
_WORK_OVER_PRICE = 4.0  # the cap on one option's risk, over that on its price
_MOST_PRODUCT_WORK = 6e10  # a product rule cannot be cut short, so it may take far longer


class RiskPass(Struct):
    batch: StructureBatch
    options: OptionBatch
    integrand: Integrand
    ladder: Ladder
    stages: Stage
    rule: RiskNodes
    sums: RiskSums
    unresolved: Unresolved
    results: RiskResults


open_risk_pass = opener(RiskPass)


@inlined
def _ends(risk: RiskPass, option: int) -> tuple[int, float]:
    """A binary's derivatives are a call's at two ends. Returns how many there are, and the weight of each."""
    if not is_binary(risk.options, option):
        return 1, 1.0
    return 2, (1.0 if risk.options.kind[option] == BINARY_PUT else -1.0) / risk.integrand.terms.scale


@inlined
def _nudge(end: int, ends: int) -> float:
    return 0.0 if ends == 1 else _NUDGE * (1 - 2 * end)


@device
def _finish(risk: RiskPass, option: int, put: bool) -> None:
    """The sums are the put's, if `put`."""
    own_side = is_binary(risk.options, option) or (risk.options.kind[option] == PUT) == put
    parity = 0.0 if own_side else 1.0 if put else -1.0
    finish_option(risk.results, risk.sums, risk.batch, risk.integrand.terms, option, parity)


@inlined
def _spend_vector(risk: RiskPass) -> bool:
    """False if it is time to pause."""
    risk.integrand.meter.spent += LANES * risk_work(risk.sums, risk.integrand.terms)
    return not must_pause(risk.integrand.meter)


@device
def _sum_option(risk: RiskPass, place: int) -> None:
    integrand, ladder, rule, sums, unresolved = (
        risk.integrand,
        risk.ladder,
        risk.rule,
        risk.sums,
        risk.unresolved,
    )
    terms, first, option, slope = (
        integrand.terms,
        integrand.factors.loadings,
        ladder.option[place],
        ladder.slope[place],
    )
    turning = abs(ladder.bend[place]) >= 2.0 * abs(slope)
    corrects = rule.corrects and not turning and abs(ladder.root[place]) < _FARTHEST_CORRECTED
    ends, weight = _ends(risk, option)
    start_option(sums, terms, 0.0)
    for end in range(ends):
        nudge = _nudge(end, ends)
        root, share = ladder.root[place] + nudge, weight * 0.5 / (nudge * slope) if nudge else weight
        at_strike = start_correction(unresolved, terms, first, root) if corrects else 0.0
        # At the anchor alone, the node's curvature is just what the correction would take out again.
        cancels = at_strike != 0.0 and rule.grid.count == 1
        for number in range(rule.vectors):
            nodes = risk_vector(rule, integrand, number)
            add_nodes(
                sums, integrand, nodes, ladder, place, load(nodes.weight, 0) * weight, nudge, not cancels
            )
            if at_strike and not cancels:
                subtract_nodes(unresolved, sums, terms, nodes, load(nodes.weight, 0) * (share * at_strike))
            if not _spend_vector(risk):
                return
        if at_strike:
            finish_correction(unresolved, sums, terms, first, root, share, at_strike)
    if rule.is_capped:
        risk.results.doubtful[option] = Doubt.WORK_CAPPED
    elif integrand.factors.later and meets_fold(integrand, ladder, place):
        risk.results.doubtful[option] = Doubt.ROOTS_MERGE
    _finish(risk, option, ladder.put[place] > 0.5)


@device
def _build_rule(risk: RiskPass, option: int) -> None:
    options, integrand, rule, terms = risk.options, risk.integrand, risk.rule, risk.integrand.terms
    stage, affordable = (
        at(risk.stages, options.stage[option]),
        _WORK_OVER_PRICE * options.work_cap / risk_work(risk.sums, terms),
    )
    most_nodes = build_stage(integrand, stage, options.work_cap, 0.0)
    if stage.integrator == Integrator.SOBOL and integrand.factors.later:
        use_points(rule, options.size[option], int(affordable))
    else:
        use_grid(rule, integrand, options.size[option], most_nodes, int(affordable))
    if rule.corrects:
        start_knots(risk.unresolved, terms, integrand.factors.loadings, integrand.middle_loading)
        for number in range(rule.vectors):
            subtract_at_knots(risk.unresolved, terms.count, risk_vector(rule, integrand, number))
        finish_knots(risk.unresolved, terms)


@inlined
def _rule_of(risk: RiskPass, option: int) -> tuple[int, int, int]:
    """In the order that rebuilds least. The first is negative if the option needs none."""
    options = risk.options
    if risk.results.finished[option] or options.stage[option] < 0:
        return -1, 0, 0
    return tightenings(options, option, risk.integrand.terms), options.stage[option], options.size[option]


@device
def _sum_structure(risk: RiskPass, first: int, end: int) -> None:
    """Smallest rule first; the options that can share one do."""
    options, integrand, ladder, tightened = risk.options, risk.integrand, risk.ladder, -1
    while not must_pause(integrand.meter):
        leader, least = -1, (-1, 0, 0)
        for option in range(first, end):
            own = _rule_of(risk, option)
            if own[0] >= 0 and (leader < 0 or own < least):
                leader, least = option, own
        if leader < 0:
            return
        if least[0] != tightened:
            tightened, ladder.count = least[0], 0
            start_integrand(integrand, options.tol, tightened)
        _build_rule(risk, leader)
        for option in range(first, end):
            own = _rule_of(risk, option)
            if own[0] == tightened and own[1] == least[1] and (own[2] == least[2] or risk.rule.serves_larger):
                add_to_ladder(
                    ladder,
                    options,
                    option,
                    integrand.terms.scale,
                    integrates_put(integrand, options.strike[option]),
                )
            if ladder.count and (option + 1 == end or is_full(ladder, integrand.conditional)):
                find_anchors(integrand.conditional, ladder)
                for place in range(ladder.count):
                    if not must_pause(integrand.meter):
                        _sum_option(risk, place)
                ladder.count = 0


@kernel
def differentiate_structures(address: int, start: int) -> int:
    """From structure `start` on. Returns how far it got."""
    risk = open_risk_pass(address)
    options, terms = risk.options, risk.integrand.terms
    for structure in range(start, risk.batch.count):
        first, end = options.option_start[structure], options.option_start[structure + 1]
        load_structure(risk.integrand, risk.batch, structure)
        start_structure(risk.sums, risk.batch, structure, terms)
        for option in range(first, end):
            if options.stage[option] == CERTAIN and not risk.results.finished[option]:
                start_option(risk.sums, terms, 0.0)
                _finish(risk, option, is_surely_exercised(terms, options.strike[option]))
        _sum_structure(risk, first, end)
        if must_pause(risk.integrand.meter):
            return structure
    return risk.batch.count


@device
def _sum_product_rule(risk: RiskPass, rule: ProductRule, option: int) -> None:
    """The paper's method has no correction."""
    integrand, ladder, sums, terms = risk.integrand, risk.ladder, risk.sums, risk.integrand.terms
    put, ladder.count, (ends, weight) = risk.options.strike[option] <= terms.forward, 0, _ends(risk, option)
    node_count = rule.node_count if terms.has_long or terms.has_short else 0
    start_option(sums, terms, 0.0)
    if node_count * risk_work(sums, terms) > _MOST_PRODUCT_WORK:
        node_count, risk.results.doubtful[option] = 0, Doubt.NOT_COMPUTED
        start_option(sums, terms, math.nan)
    add_to_ladder(ladder, risk.options, option, terms.scale, put)
    find_anchors(integrand.conditional, ladder)
    for first in range(0, node_count, LANES):
        nodes = product_nodes(rule, first)
        for end in range(ends):
            add_nodes(
                sums, integrand, nodes, ladder, 0, load(nodes.weight, 0) * weight, _nudge(end, ends), True
            )
        if not _spend_vector(risk):
            return
    for k in range(terms.count):  # the control variate scales each term
        gain = abs(integrand.conditional.sign[integrand.conditional.place_of[k]])
        store(sums.delta, k * LANES, load(sums.delta, k * LANES) * gain)
    _finish(risk, option, put)


@kernel
def differentiate_product_rule(address: int, rule_address: int, start: int) -> int:
    """From structure number `start` of the rule on. Returns how far it got."""
    risk, rule = open_risk_pass(address), open_product_rule(rule_address)
    for place in range(start, rule.count):
        structure = rule.structure[place]
        if load_product_rule(rule, place):
            continue
        start_structure(risk.sums, risk.batch, structure, risk.integrand.terms)
        for option in range(risk.options.option_start[structure], risk.options.option_start[structure + 1]):
            if not risk.results.finished[option]:
                _sum_product_rule(risk, rule, option)
            if must_pause(risk.integrand.meter):
                return place
    return rule.count
