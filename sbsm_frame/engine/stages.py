"""The schedule of rules that an option goes down until one meets its tolerance, and what each one builds."""

import math

from ..jit import device, inlined
from .curve import MOST_PAIRED, build_curve, pair_terms
from .factors import CONFORMING, DOMINANT, GRADIENT, add_factors, choose_first, separate
from .importance import weigh_factors
from .structs import at
from .workspace import FEWEST_FACTORS, LOADING_CELLS, Workspace

SPARSE, FAR_TAILS, SOBOL, SOBOL_IF_BEST = range(4)
# First factor, most later factors, rule, and share of the cap on work in thousandths.
SCHEDULE = (
    (GRADIENT, 8, SPARSE, 1),
    (GRADIENT, 8, FAR_TAILS, 1),
    (CONFORMING, 8, SPARSE, 2),
    (GRADIENT, 32, SPARSE, 20),
    (CONFORMING, 32, SPARSE, 20),
    (DOMINANT, 32, SPARSE, 20),
    (GRADIENT, 128, SPARSE, 100),
    (CONFORMING, 128, SPARSE, 100),
    (GRADIENT, 64, SOBOL, 50),
    (CONFORMING, 64, SOBOL, 50),
    (DOMINANT, 64, SOBOL, 50),
    (GRADIENT, 512, SOBOL_IF_BEST, 1000),
    (CONFORMING, 512, SOBOL_IF_BEST, 1000),
    (DOMINANT, 512, SOBOL_IF_BEST, 1000),
)


@inlined
def stage_of(w: Workspace, stage: int) -> tuple[int, int, int, int]:
    row = at(w.job.stage, 4 * stage)
    return row[0], row[1], row[2], row[3]


@device
def build_stage(w: Workspace, stage: int, for_prices: bool) -> int:
    """Make the plan and the curve of a stage, keeping what an earlier one left. Returns its cap on nodes, or
    0 if its first factor is unusable."""
    terms, plan, curve, tol = w.terms, w.plan, w.curve, w.job.tol
    candidate, most, rule, share = stage_of(w, stage)
    most = min(most, max(LOADING_CELLS // max(terms.stride, 1), FEWEST_FACTORS))
    if terms.count <= 1.5 * most + 1:
        most = terms.count  # so few are left that dropping them saves nothing
    if w.built != 4 * most + candidate:
        w.built, w.curve_accuracy = -1, -1.0
        if not choose_first(terms, plan, candidate, tol):
            return 0
        add_factors(terms, plan, most)
        separate(terms, plan)
        weigh_factors(terms, plan, w.model)
        w.built = 4 * most + candidate
        w.job.factorisations += 1
    # A binary feels an error in the sum divided by the slope, but has ten times the tolerance.
    accuracy = 0.0 if rule == FAR_TAILS else 0.02 * tol * min(1.0, 10.0 * plan.slope) + 1e-300
    if w.curve_accuracy != accuracy:
        build_curve(terms, plan, curve, accuracy)
        w.curve_accuracy = accuracy
        lowest, highest, later = math.inf, -math.inf, 0.0
        for k in range(terms.count):
            lowest, highest = min(lowest, plan.loadings[k]), max(highest, plan.loadings[k])
            later = max(later, terms.variance[k] - plan.loadings[k] ** 2)
        # The correction is a second-order expansion, of a variance found by subtraction.
        w.mild = later < 3.0 and highest - lowest < 2.0 and plan.slope**2 * tol > 1e-15
        w.corrected = for_prices and w.mild and plan.count > 2 and curve.count <= MOST_PAIRED
        if w.corrected:
            pair_terms(terms, plan, curve)
    per_node = 10 + 4 * curve.count + terms.count * (1 + (plan.count / 16 if rule >= SOBOL else 0))
    return max(int(w.job.work * share * 1e-3 / per_node), 200)
