"""The factor matrix and nodes behind one price, for a person to read."""

import numpy as np

from sbsm_frame.engine.first_factor import CONFORMING, DOMINANT, GRADIENT
from sbsm_frame.engine.grid import LEVEL_BITS
from sbsm_frame.engine.paper_factors import paper_factors
from sbsm_frame.engine.pricing import price, price_in
from sbsm_frame.engine.rules import LEVEL_NODES
from sbsm_frame.engine.stages import SCHEDULE, SOBOL
from sbsm_frame.engine.types import Factors, Floats, Method, Options, Structures
from sbsm_frame.engine.workspace import Workspace, borrowed

_FIRST_FACTORS = {
    GRADIENT: "the gradient of the sum",
    CONFORMING: "the strongest direction along which no term falls",
    DOMINANT: "the observation with most curvature",
}
_LEANING = "the gradient of the sum out in a tail"


def _in_given_order(workspace: Workspace, rows: Floats, count: int) -> Floats:
    terms = workspace.terms
    laid_out = rows[: count * terms.stride].reshape(count, terms.stride)
    return laid_out[:, np.argsort(terms.source[: terms.count])].T


def factors(structures: Structures, options: Options, method: Method) -> Factors:
    """For a batch of one structure with one option."""
    rules = price(structures, options, method).rules
    certain = rules.stage[0] < 0 and not method.is_paper
    if certain:  # no factors were needed; show those of an option at the money
        options = options._replace(strike=structures.amount.sum(keepdims=True))
        rules = price(structures, options, method).rules
    with borrowed(structures) as workspace:
        price_in(workspace, structures, options, method, rules)
        variances = _in_given_order(workspace, workspace.terms.variance, 1)[:, 0]
        if method.is_paper:
            (built,) = paper_factors(workspace, structures, method)
            return Factors(
                built.loadings[0].T, built.node_counts[0], variances, "the paper's Gauss-Hermite product rule"
            )
        stage = int(rules.stage[0])
        if stage < 0:
            return Factors(np.zeros((len(variances), 1)), np.ones(0, np.int64), variances, "none needed")
        plan, grid = workspace.plan, workspace.grid
        loadings, counts = (
            _in_given_order(workspace, plan.loadings, plan.count + 1),
            np.ones(plan.count, np.int64),
        )
        candidate, _, rule, _, _ = SCHEDULE[stage]
        if certain:
            how = "none needed, as exercise is not in doubt"
        elif plan.count == 0:
            how = "closed form, as one factor carries all the variance"
        elif rule >= SOBOL:
            how, counts[:] = "scrambled Sobol points", workspace.job.node_count[0]
        else:
            how = "sparse grid" + (" with the variance correction" if rules.corrected[0] else "")
            ranks, levels = np.divmod(grid.rule[1 : grid.blocks], 1 << LEVEL_BITS)
            np.maximum.at(counts, ranks, np.array(LEVEL_NODES)[levels])
            loadings[:, 1 : grid.factors + 1] = loadings[:, workspace.model.ranking[: grid.factors] + 1]
        return Factors(
            loadings,
            counts,
            variances,
            f"{how}; the first factor is {_FIRST_FACTORS.get(candidate, _LEANING)}",
        )
