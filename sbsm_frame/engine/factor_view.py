"""The factor matrix and nodes behind one price, for a person to read."""

import numpy as np

from sbsm_frame.engine.adaptive.stages import RECURSION_STAGE, STAGES, Integrator
from sbsm_frame.engine.api import price, price_adaptively
from sbsm_frame.engine.factorisation.first_factor import FirstFactor
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.paper.paper_factors import Covariances, paper_factors
from sbsm_frame.engine.quadrature.axes import LEVEL_POINTS
from sbsm_frame.engine.types import Factors, Floats, Ints, Method, Options, Rules, Structures
from sbsm_frame.engine.workspace import Workspace, borrowed

_FIRST_FACTORS = {
    FirstFactor.GRADIENT: "the gradient of the sum",
    FirstFactor.CONFORMING: "the strongest direction along which no term falls",
    FirstFactor.DOMINANT: "the observation with most curvature",
}
_IN_A_TAIL = "the gradient of the sum out in a tail"


def _in_given_order(terms: Terms, rows: Floats, count: int) -> Floats:
    laid_out = rows[: count * terms.stride].reshape(count, terms.stride)
    return laid_out[:, np.argsort(terms.source[: terms.count])].T


def _grid_counts(workspace: Workspace) -> Ints:
    """By rank: the most points that any subgrid has on a factor."""
    subgrids, size = workspace.grid.subgrids, workspace.grid.count
    counts = np.ones(workspace.integrand.factors.later, np.int64)
    ranks, levels = subgrids.column("rank")[1:size], subgrids.column("level")[1:size]
    np.maximum.at(counts, ranks, np.array(LEVEL_POINTS)[levels])
    return counts


def _of_paper(structures: Structures, options: Options, method: Method) -> Factors:
    with borrowed(structures, options, method) as workspace:
        covariances = Covariances(batch=workspace.batch, terms=workspace.integrand.terms)
        (built,) = paper_factors(covariances, method)
        covariances.times(built.structures, np.empty((0, len(structures.amount))))  # loads the terms
        variances = _in_given_order(covariances.terms, covariances.terms.variance, 1)[:, 0]
    return Factors(
        built.loadings[0].T, built.node_counts[0], variances, "the paper's Gauss-Hermite product rule"
    )


def _grid_rule(structures: Structures, options: Options, method: Method) -> Rules:
    with borrowed(structures, options, method) as workspace:
        return price_adaptively(workspace, may_recurse=False).rules


def factors(structures: Structures, options: Options, method: Method) -> Factors:
    """For a batch of one structure with one option."""
    if method.is_paper:
        return _of_paper(structures, options, method)
    (priced_at,) = price(structures, options, method).rules.stage
    if priced_at < 0:  # no factors were needed; show those of an option at the money
        options = options._replace(strike=structures.amount.sum(keepdims=True))
    rules = _grid_rule(structures, options, method)
    with borrowed(structures, options, method, rules) as workspace:
        found, integrand = price_adaptively(workspace, may_recurse=False), workspace.integrand
        variances, later = (
            _in_given_order(integrand.terms, integrand.terms.variance, 1)[:, 0],
            integrand.factors.later,
        )
        if rules.stage[0] < 0:
            return Factors(np.zeros((len(variances), 1)), np.ones(0, np.int64), variances, "none needed")
        loadings, counts = (
            _in_given_order(integrand.terms, integrand.factors.loadings, later + 1),
            np.ones(later, np.int64),
        )
        stage = STAGES[rules.stage[0]]
        if priced_at < 0:
            how = "none needed, as exercise is not in doubt"
        elif priced_at == RECURSION_STAGE:
            how = "a recursion over the fixings, which needs no factors"
        elif later == 0:
            how = "closed form, as one factor carries all the variance"
        elif stage.integrator == Integrator.SOBOL:
            how, counts[:] = "scrambled Sobol points", found.node_count[0]
        else:
            how = "sparse grid" + (" with the variance correction" if rules.corrected[0] else "")
            counts = _grid_counts(workspace)
            loadings[:, 1:] = loadings[:, integrand.importance.ranking[:later] + 1]
    first = _FIRST_FACTORS.get(stage.first_factor, _IN_A_TAIL)
    return Factors(loadings, counts, variances, f"{how}; the first factor is {first}")
