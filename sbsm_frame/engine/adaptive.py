"""Pricing to a tolerance: each option goes down a fixed schedule of rules until one meets it.

What a stage builds belongs to the structure and is shared by all its options. Which stages an option takes
and where it stops depend on that option alone, so no price depends on the others in the batch.
"""

import math

from ..jit import device, inlined, kernel
from .covariance import load_structure
from .curve import MOST_PAIRED, build_curve, pair_terms
from .factors import CONFORMING, DOMINANT, GRADIENT, add_factors, choose_first, separate
from .importance import weigh_factors
from .ledger import MOST_VARIANCE, STAGE_CODES, TOO_VOLATILE, add_to_tile, record, settle_certain
from .sobol import integrate_sobol
from .sparse import integrate_sparse, most_blocks
from .strikes import find_anchors, tile_room
from .structs import at
from .workspace import BLOCK_VALUE_CELLS, FEWEST_FACTORS, LOADING_CELLS, Workspace, open_workspace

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
_ROUNDING = 4e-15


@inlined
def stage_of(w: Workspace, stage: int) -> tuple[int, int, int, int]:
    row = at(w.job.stage, 4 * stage)
    return row[0], row[1], row[2], row[3]


@device
def build_stage(w: Workspace, stage: int) -> int:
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
        mild = later < 3.0 and highest - lowest < 2.0 and plan.slope**2 * tol > 1e-15
        w.corrected = mild and plan.count > 2 and curve.count <= MOST_PAIRED
        if w.corrected:
            pair_terms(terms, plan, curve)
    per_node = 10 + 4 * curve.count + terms.count * (1 + (plan.count / 16 if rule >= SOBOL else 0))
    return max(int(w.job.work * share * 1e-3 / per_node), 200)


@inlined
def prices_put(w: Workspace, option: int) -> bool:
    """Which side to integrate: the one out of the money, unless only the other is bounded."""
    if w.terms.largest_variance > 2.0 and w.terms.has_long != w.terms.has_short and w.plan.count:
        return w.terms.has_long != 0
    return w.job.strike[option] < w.terms.forward


@inlined
def _is_far(w: Workspace, strike: float) -> bool:
    """Whether the strike lies beyond where a compressed or a narrow curve can be trusted to relative accuracy."""
    return strike < w.far_below or strike > w.far_above


@device
def _mark_far(w: Workspace) -> None:
    curve = w.curve
    w.far_below, w.far_above = -math.inf, math.inf
    if curve.sample_at[0] < -30.0:
        return
    low = high = 0.0
    for term in range(curve.count):
        u, mean = curve.exponent[term], curve.mean[term] if term < curve.longs else -curve.mean[term]
        low += mean * math.exp(-5.5 * u - curve.convexity[term])
        high += mean * math.exp((5.5 + u) * u - curve.convexity[term])
    if low < w.terms.mean < high:
        w.far_above = high
        w.far_below = low if w.plan.monotone else -math.inf


@device
def _run_tile(w: Workspace, stage: int, sparse: bool, most_nodes: int) -> None:
    tile, job = w.tile, w.job
    find_anchors(w.curve, w.nodes, tile, w.corrected != 0 and sparse)
    if sparse or w.plan.count == 0:
        integrate_sparse(w, most_nodes)
    else:
        integrate_sobol(w, most_nodes)
    for place in range(tile.count):
        option, error = tile.option[place], tile.error[place] + _ROUNDING
        unit = 1.0 if tile.binary[place] else w.terms.scale
        if math.isfinite(tile.value[place]) and (error * unit < job.error[option] or job.effort[option] < 0):
            record(w, option, tile.value[place], tile.put[place] > 0.5)
            job.error[option], job.node_count[option] = error * unit, tile.node_count[place]
            job.effort[option] = stage + STAGE_CODES * (2 * tile.size[place] + tile.corrected[place])
    tile.count = 0


@inlined
def _wants(w: Workspace, option: int, stage: int) -> bool:
    job = w.job
    if job.hold[option]:
        return job.hold[option] % STAGE_CODES == stage and job.effort[option] < 0
    if job.effort[option] < 0:
        return True
    if job.error[option] <= job.tolerance[option] or job.error[option] <= 2 * _ROUNDING * w.terms.scale:
        return False
    candidate, _, rule, _ = stage_of(w, stage)
    if rule == SOBOL_IF_BEST:
        return stage_of(w, job.effort[option] % STAGE_CODES)[0] == candidate
    return rule != FAR_TAILS


@device
def price_structure(w: Workspace, structure: int) -> bool:
    """False if Sobol direction numbers are needed and have not been loaded."""
    job, terms = w.job, w.terms
    first, end = job.option_start[structure], job.option_start[structure + 1]
    load_structure(w.batch, structure, terms)
    for option in range(first, end):
        job.price[option], job.error[option], job.effort[option] = math.nan, math.inf, -1
        if terms.largest_variance > MOST_VARIANCE:
            job.refusal[option] = TOO_VOLATILE
        else:
            settle_certain(w, option)
    if terms.largest_variance > MOST_VARIANCE:
        return True
    w.built = -1
    plain = rough = False  # what the gradient's plan says of the need for other first factors
    for stage in range(job.stages):
        candidate, _, rule, _ = stage_of(w, stage)
        most_nodes = -1
        w.tile.count = room = 0
        for option in range(first, end):
            if not _wants(w, option, stage):
                continue
            if job.effort[option] >= 0 and (
                candidate == CONFORMING and plain or candidate == DOMINANT and not rough
            ):
                continue
            if most_nodes < 0:
                if rule >= SOBOL and not w.tally.direction_levels:
                    return False
                most_nodes = build_stage(w, stage)
                if stage == 0:
                    plain, rough = (
                        most_nodes > 0 and w.plan.monotone != 0,
                        most_nodes == 0 or w.model.bend > 1.0,
                    )
                if most_nodes == 0:
                    break
                if stage == 0:
                    _mark_far(w)
                room = min(tile_room(w.curve), BLOCK_VALUE_CELLS // most_blocks(most_nodes))
            if stage == 0 and not job.hold[option] and _is_far(w, job.strike[option] / terms.scale):
                continue
            add_to_tile(w, option, prices_put(w, option))
            if w.tile.count == room:
                _run_tile(w, stage, rule < SOBOL, most_nodes)
        if w.tile.count:
            _run_tile(w, stage, rule < SOBOL, most_nodes)
    return True


@kernel
def price_structures(address: int, start: int) -> int:
    """Price from structure `start` on, and return how far it got."""
    w = open_workspace(address)
    for structure in range(start, w.job.structures):
        if not price_structure(w, structure):
            return structure
    return w.job.structures
