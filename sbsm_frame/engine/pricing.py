"""The engine's entry points for prices."""

import numpy as np

from sbsm_frame.engine import paper_factors as paper
from sbsm_frame.engine.adaptive import price_structures
from sbsm_frame.engine.factors import MOST_FACTORS
from sbsm_frame.engine.ledger import CERTAIN, STAGE_CODES, TOO_VOLATILE
from sbsm_frame.engine.paper import Stack, price_stack
from sbsm_frame.engine.replay import replay_stack, replay_structures
from sbsm_frame.engine.risk_sums import Risk
from sbsm_frame.engine.rules import sobol_directions
from sbsm_frame.engine.stages import SCHEDULE, TAIL_STAGE
from sbsm_frame.engine.types import Method, Options, Prices, Readouts, Rules, Sensitivities, Structures
from sbsm_frame.engine.workspace import Workspace, borrowed

REFUSALS = {
    TOO_VOLATILE: "vol x sqrt(time) is over 15, which is beyond the range of floating point",
    paper.TOO_MANY_NODES: (
        f"lam or nodes asks for more than the limit of {paper.MOST_NODES:,} nodes "
        f"({paper.MOST_NODES_A_FACTOR:,} for one factor, {paper.MOST_NODE_OBSERVATIONS:,} nodes x "
        "observations); ask for fewer, or use tol"
    ),
    paper.TOO_LONG_TO_ADJUST: (
        f"with lam or nodes, a trade that needs the sign adjustment is limited to {paper.MOST_ADJUSTED:,} "
        "observations; use tol"
    ),
}

DOUBTS = {1: "the payoff turns back near the strike, so gamma, vega and correlation risk may be inexact"}

_SOBOL_LEVELS = 19
_STAGES = np.ravel(SCHEDULE)


def work_cap(tol: float) -> float:
    """Roughly the nanoseconds that one option may take in each of its last two stages."""
    return 4e8 * min(1e-6 / tol, 1e4) ** 0.25


def start_job(workspace: Workspace, options: Options, method: Method, held: Rules | None) -> None:
    count = len(options.strike)
    workspace.job.set(**options._asdict(), structures=len(options.option_start) - 1, factorisations=0)
    workspace.job.set(price=np.empty(count), error=np.empty(count), effort=np.empty(count, np.int64))
    workspace.job.set(node_count=np.zeros(count, np.int64), refusal=np.zeros(count, np.int64))
    workspace.job.set(off_axis=np.zeros(count, np.int64))
    stage, size, corrected = held or Rules.none(count)
    workspace.job.set(hold=np.where(stage < 0, 0, stage + STAGE_CODES * (2 * size + corrected)))
    workspace.job.set(
        asked_tol=method.tol, tol=method.tol, work=work_cap(method.tol), stages=TAIL_STAGE, stage=_STAGES
    )


def results(workspace: Workspace) -> Prices:
    job = workspace.job
    size, stage = np.divmod(job.effort, STAGE_CODES)
    rules = Rules(np.where((stage == CERTAIN) | (job.effort <= 0), -1, stage), size >> 1, size & 1)
    return Prices(job.price, job.error, job.node_count, rules, job.refusal, job.factorisations)


def price_in(
    workspace: Workspace,
    structures: Structures,
    options: Options,
    method: Method,
    held: Rules | None = None,
    risk: Risk | None = None,
) -> Prices:
    start_job(workspace, options, method, held)
    if method.is_paper:
        for factors in paper.paper_factors(workspace, structures, method):
            stack = Stack(factors, method.control_variate)
            price_stack(workspace.address, stack.address)
            if risk is not None:
                replay_stack(workspace.address, stack.address, risk.address)
        return results(workspace)
    reached = price_structures(workspace.address, 0)
    if reached < workspace.job.structures:
        directions = sobol_directions(MOST_FACTORS, _SOBOL_LEVELS)
        workspace.tally.set(directions=directions, direction_levels=_SOBOL_LEVELS)
        price_structures(workspace.address, reached)
    prices = results(workspace)
    if risk is not None:
        replay_structures(workspace.address, risk.address)
    return prices


def price(structures: Structures, options: Options, method: Method, held: Rules | None = None) -> Prices:
    """Forward values. The `rules` of earlier prices of nearly the same options hold their nodes."""
    with borrowed(structures) as workspace:
        return price_in(workspace, structures, options, method, held)


def sensitivities(
    structures: Structures, options: Options, method: Method, readouts: Readouts, covariance: bool
) -> Sensitivities:
    """Forward values and their derivatives; to vols and correlations too, if `covariance`."""
    risk = Risk(structures, options, readouts, covariance)
    with borrowed(structures) as workspace:
        prices = price_in(workspace, structures, options, method, risk=risk)
    risk.check_fences()
    return Sensitivities(
        prices, risk.delta, risk.gamma, risk.vega, risk.correlation, risk.loading, risk.doubtful
    )
