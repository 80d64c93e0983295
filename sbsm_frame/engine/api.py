"""The engine's calls for prices and their derivatives."""

import copy
import functools

from sbsm_frame.engine.adaptive.pricer import price_structures
from sbsm_frame.engine.adaptive.stages import RECURSION_STAGE
from sbsm_frame.engine.greeks.chain_rule import RiskResults
from sbsm_frame.engine.greeks.correction_derivatives import Unresolved
from sbsm_frame.engine.greeks.risk_pass import RiskPass, differentiate_product_rule, differentiate_structures
from sbsm_frame.engine.greeks.risk_sums import RiskSums, most_entries
from sbsm_frame.engine.paper import paper_factors as paper
from sbsm_frame.engine.paper.product_rule import ProductRule, price_by_product_rule
from sbsm_frame.engine.types import (
    NO_RULE,
    Doubt,
    Method,
    Options,
    Prices,
    Readouts,
    Refusal,
    Rules,
    Sensitivities,
    Structures,
)
from sbsm_frame.engine.workspace import Workspace, borrowed

REFUSALS: dict[int, str] = {
    Refusal.TOO_VOLATILE: "vol x sqrt(time) is over 15, which is beyond the range of floating point",
    Refusal.TOO_MANY_NODES: (
        f"lam or nodes asks for more than the limit of {paper.MOST_NODES:,} nodes "
        f"({paper.MOST_NODES_A_FACTOR:,} for one factor, {paper.MOST_NODE_OBSERVATIONS:,} nodes x "
        "observations); ask for fewer, or use tol"
    ),
    Refusal.TOO_LONG_TO_ADJUST: (
        f"with lam or nodes, a trade that needs the sign adjustment is limited to {paper.MOST_ADJUSTED:,} "
        "observations; use tol"
    ),
}
DOUBTS: dict[int, str] = {
    Doubt.ROOTS_MERGE: "gamma, vega and correlation risk converge slowly and may be off by several percent",
    Doubt.WORK_CAPPED: "risk was taken on fewer nodes than the price, to cap its work, and may be inexact",
    Doubt.NOT_COMPUTED: "risk on so many nodes would take too long; ask lam or nodes for fewer, or use tol",
}


def price(structures: Structures, options: Options, method: Method, held: Rules | None = None) -> Prices:
    """Forward values. The `rules` of earlier prices of nearly the same options hold their nodes."""
    with borrowed(structures, options, method, held) as workspace:
        if method.is_paper:
            return _by_paper(workspace, method, None)
        return price_adaptively(workspace, may_recurse=True)


def sensitivities(
    structures: Structures, options: Options, method: Method, readouts: Readouts, covariance: bool
) -> Sensitivities:
    """Forward values and their derivatives; by vols, correlations and loadings too, if `covariance`."""
    with borrowed(structures, options, method) as workspace:
        risk = RiskPass(
            **workspace.common,
            stages=workspace.pricer.stages,
            rule=workspace.risk_nodes,
            sums=RiskSums(structures, readouts, covariance),
            unresolved=Unresolved(workspace.size.terms, most_entries(structures, readouts)),
            results=RiskResults(structures, options, readouts, covariance),
        )
        if method.is_paper:
            prices = _by_paper(workspace, method, risk)
        else:
            prices = _price_with_grids(workspace)
            differentiate = functools.partial(differentiate_structures, risk.address)
            workspace.integrand.meter.run(differentiate, workspace.batch.count)
        risk.check_fences()
    return risk.results.sensitivities(prices)


def price_adaptively(workspace: Workspace, may_recurse: bool) -> Prices:
    """Price the workspace's options that have no rule yet."""
    pricer = workspace.pricer
    pricer.set(may_recurse=may_recurse)
    pricer.reserve_result(len(workspace.options.strike), "queue", "passed_over", "wants_digits")

    def advance(start: int) -> int:
        workspace.sobol.load_if_wanted()
        return price_structures(pricer.address, start)

    workspace.integrand.meter.run(advance, workspace.batch.count)
    return workspace.options.prices(workspace.integrand.factorisations)


def _price_with_grids(workspace: Workspace) -> Prices:
    """The recursion has no nodes to sum derivatives over, so its options are left with a grid's rule."""
    prices = price_adaptively(workspace, may_recurse=True)
    recursed = prices.rules.stage == RECURSION_STAGE
    if recursed.any():
        prices = copy.deepcopy(prices)
        workspace.options.stage[recursed] = NO_RULE
        price_adaptively(workspace, may_recurse=False)
    return prices


def _by_paper(workspace: Workspace, method: Method, risk: RiskPass | None) -> Prices:
    rule = ProductRule(**workspace.common, nodes=workspace.nodes, control_variate=method.control_variate)
    covariances, meter = (
        paper.Covariances(batch=workspace.batch, terms=workspace.integrand.terms),
        workspace.integrand.meter,
    )
    for factors in paper.paper_factors(covariances, method):
        rule.load(factors)
        meter.run(functools.partial(price_by_product_rule, rule.address), rule.count)
        if risk is not None:
            meter.run(functools.partial(differentiate_product_rule, risk.address, rule.address), rule.count)
        rule.check_fences()
    return workspace.options.prices(workspace.integrand.factorisations)
