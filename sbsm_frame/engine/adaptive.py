"""Pricing to a tolerance: each option goes down a fixed schedule of rules until one meets it.

What a stage builds belongs to the structure and is shared by all its options. Which stages an option takes
and where it stops depend on that option alone, so no price depends on the others in the batch.
"""

import math

from ..jit import device, inlined, kernel
from .covariance import load_structure
from .factors import CONFORMING, DOMINANT
from .ledger import MOST_VARIANCE, STAGE_CODES, TOO_VOLATILE, add_to_tile, record, settle_certain
from .sobol import integrate_sobol
from .sparse import integrate_sparse, most_blocks
from .stages import FAR_TAILS, SOBOL, SOBOL_IF_BEST, build_stage, stage_of
from .strikes import find_anchors, tile_room
from .workspace import BLOCK_VALUE_CELLS, Workspace, open_workspace

_ROUNDING = 4e-15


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
                most_nodes = build_stage(w, stage, True)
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
