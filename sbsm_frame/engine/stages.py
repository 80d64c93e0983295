"""The schedule of rules that an option goes down until one meets its tolerance, and what each one builds."""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.curve import MOST_PAIRED, build_curve, pair_terms
from sbsm_frame.engine.factors import MOST_FACTORS, add_factors, most_factors
from sbsm_frame.engine.first_factor import (
    CANDIDATES,
    CONFORMING,
    DOMINANT,
    GRADIENT,
    LEANING,
    NEAREST,
    choose_first,
)
from sbsm_frame.engine.importance import locate_fold, weigh_factors
from sbsm_frame.engine.rotation import separate
from sbsm_frame.engine.structs import at
from sbsm_frame.engine.workspace import Workspace

SPARSE, SOBOL = range(2)
# Which of the options that have not met their tolerance take a stage.
ALL = 0
SMOOTH = 1  # those whose roots do not merge anywhere that matters
FAR = 2  # those so far out that they need the curve uncompressed
MIXED = 3  # all, if the gradient has loadings of the wrong sign or could have
BENT = 4  # all, if the boundary is strongly curved
BEST = 5  # those whose best result so far had this first factor
BENT_SMOOTH = 6  # BENT, but only those that are SMOOTH

_WHOLE_CAP = 10_000
QUICK_FACTORS = 32
STRONG_BEND = 0.7
_LEANINGS = range(LEANING, NEAREST)
# First factor, most later factors, rule, share of the cap on work in ten-thousandths, and who takes it.
SCHEDULE = (
    (GRADIENT, 8, SPARSE, 4, SMOOTH),
    (GRADIENT, 8, SPARSE, 4, FAR),
    (CONFORMING, 8, SPARSE, 4, MIXED),
    (GRADIENT, QUICK_FACTORS, SPARSE, 200, SMOOTH),
    (CONFORMING, QUICK_FACTORS, SPARSE, 200, MIXED),
    (DOMINANT, 128, SPARSE, 20, BENT_SMOOTH),
    (CONFORMING, 128, SPARSE, 50, MIXED),  # however weak: across a fold, gamma converges very slowly
    (DOMINANT, 128, SPARSE, 20, BENT),
    (GRADIENT, 128, SPARSE, 50, ALL),
    *((candidate, 128, SPARSE, 100, BENT) for candidate in _LEANINGS),
    (GRADIENT, 64, SOBOL, 20, ALL),
    *((candidate, 64, SOBOL, 20, BENT) for candidate in (DOMINANT, *_LEANINGS)),
    *((candidate, 256, SPARSE, _WHOLE_CAP, BEST) for candidate in range(NEAREST)),
    *((candidate, 256, SOBOL, _WHOLE_CAP, BEST) for candidate in range(NEAREST)),
    (NEAREST, 8, SPARSE, 0, FAR),
)
TAIL_STAGE = len(SCHEDULE) - 1  # not for the tolerance, but for the digits of a price far below it


@inlined
def stage_of(w: Workspace, stage: int) -> tuple[int, int, int, int, int]:
    row = at(w.job.stage, 5 * stage)
    return row[0], row[1], row[2], row[3], row[4]


@device
def build_stage(w: Workspace, stage: int, for_prices: bool) -> int:
    """Make the plan and the curve of a stage, keeping what an earlier one left. Returns its cap on nodes, or
    0 if its first factor is unusable."""
    terms, plan, curve, tol = w.terms, w.plan, w.curve, w.job.tol
    candidate, most, rule, share, who = stage_of(w, stage)
    # A long path has few factors that matter, but in a large basket they all do.
    most = min(most, most_factors(terms), max(48 if share < _WHOLE_CAP else 128, terms.drivers))
    if terms.count <= min(2 * most if most > 8 else 13, MOST_FACTORS):
        most = terms.count  # so few are left that dropping them saves nothing
    if w.built != CANDIDATES * most + candidate:
        w.built, w.curve_accuracy = -1, -1.0
        if not choose_first(terms, plan, candidate, tol):
            return 0
        add_factors(terms, plan, most)
        separate(terms, plan)
        weigh_factors(terms, plan, w.model)
        locate_fold(terms, plan, w.model)
        w.built = CANDIDATES * most + candidate
        w.job.factorisations += 1
    # A binary feels an error in the sum divided by the slope, but has ten times the tolerance.
    accuracy = 0.0 if who == FAR else 0.08 * tol * min(1.0, 10.0 * plan.slope) + 1e-300
    if w.curve_accuracy != accuracy:
        build_curve(terms, plan, curve, accuracy)
        w.curve_accuracy = accuracy
        lowest, highest, later = math.inf, -math.inf, 0.0
        for k in range(terms.count):
            lowest, highest = min(lowest, plan.loadings[k]), max(highest, plan.loadings[k])
            later = max(later, terms.variance[k] - plan.loadings[k] ** 2)
        # The correction is a second-order expansion, of a variance found by subtraction.
        w.later_variance = later
        w.mild = later < 3.0 and highest - lowest < 2.0 and plan.slope**2 * tol > 1e-15
        w.corrected = for_prices and w.mild and plan.count > 2 and curve.count <= MOST_PAIRED
        if w.corrected:
            pair_terms(terms, plan, curve)
    if who == SMOOTH and w.model.bend < STRONG_BEND and (plan.complete or most >= QUICK_FACTORS):
        # Each stage starts afresh, and for a plain basket or average no later one would do better.
        share = 2000 if terms.has_long != terms.has_short and plan.monotone else max(share, 50)
    per_node = 10 + 4 * curve.count + terms.count * (1 + (plan.count / 16 if rule >= SOBOL else 0))
    return max(int(w.job.work * share / _WHOLE_CAP / per_node), 200)
