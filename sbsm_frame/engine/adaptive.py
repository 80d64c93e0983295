"""Pricing to a tolerance: each option goes down a fixed schedule of rules until one meets it.

What a stage builds belongs to the structure and is shared by all its options. Which stages an option takes
and where it stops depend on that option alone, so no price depends on the others in the batch.
"""

import math

from sbsm_frame.core.jit import device, inlined, kernel
from sbsm_frame.engine.covariance import load_structure
from sbsm_frame.engine.estimate import VERY_SHARP
from sbsm_frame.engine.ledger import (
    MOST_VARIANCE,
    STAGE_CODES,
    TOO_VOLATILE,
    add_to_tile,
    prices_put,
    record,
    settle_certain,
    tighten,
)
from sbsm_frame.engine.sobol import integrate_sobol
from sbsm_frame.engine.sparse import TAIL_NODES, integrate_sparse
from sbsm_frame.engine.stages import (
    BENT,
    BENT_SMOOTH,
    BEST,
    FAR,
    MIXED,
    QUICK_FACTORS,
    SMOOTH,
    SOBOL,
    STRONG_BEND,
    TAIL_STAGE,
    build_stage,
    stage_of,
)
from sbsm_frame.engine.strikes import find_anchors, tile_room
from sbsm_frame.engine.types import BINARY_CALL
from sbsm_frame.engine.workspace import Workspace, open_workspace

_ROUNDING = 4e-15


@inlined
def _is_far(w: Workspace, strike: float) -> bool:
    """Whether the strike is too far out for a compressed or narrow curve to keep relative accuracy."""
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
    find_anchors(w.curve, w.nodes, tile)
    if sparse or w.plan.count == 0:
        integrate_sparse(
            w, most_nodes, stage != TAIL_STAGE and stage_of(w, stage)[4] in (SMOOTH, FAR, BENT_SMOOTH)
        )
    else:
        integrate_sobol(w, most_nodes)
    for place in range(tile.count):
        option, value, put = tile.option[place], tile.value[place], tile.put[place] > 0.5
        unit = 1.0 if tile.binary[place] else w.terms.scale
        error, earlier = (tile.error[place] + _ROUNDING) * unit, job.price[option]
        if stage == TAIL_STAGE:
            record(w, option, value, put)
            moved = abs(job.price[option] - earlier)
            if moved <= job.error[option] and job.error[option] + moved <= job.tolerance[option]:
                job.error[option] += moved
            else:
                job.price[option] = earlier
        elif math.isfinite(value) and (error < job.error[option] or job.effort[option] < 0):
            record(w, option, value, put)
            job.error[option], job.node_count[option] = error, tile.node_count[place]
            job.effort[option] = stage + STAGE_CODES * (2 * tile.size[place] + tile.corrected[place])
            distance = tile.root[place] if tile.slope[place] != 0.0 else 37.0 if w.plan.monotone else 1e9
            unsettled = w.model.kept * distance**2 > 1.0 or tile.node_count[place] >= TAIL_NODES
            job.off_axis[option] = w.plan.count > 0 and unsettled and value < 0.01 * tile.tolerance[place]
    tile.count = 0


@device
def _sharpen_tail(w: Workspace, option: int) -> None:
    """Price a far strike again on a first factor of its own, which then carries the tail."""
    w.built, w.plan.strike, w.job.hold[option] = -1, w.job.strike[option] / w.terms.scale, 0
    most_nodes = build_stage(w, TAIL_STAGE, True)
    if most_nodes:
        add_to_tile(w, option, w.job.strike[option] < w.terms.forward)
        _run_tile(w, TAIL_STAGE, True, most_nodes)


@inlined
def _wants(w: Workspace, option: int, stage: int) -> bool:
    job = w.job
    unpriced = job.effort[option] < 0
    if job.hold[option]:
        return unpriced and job.hold[option] % STAGE_CODES == stage
    candidate, _, _, _, who = stage_of(w, stage)
    if who == FAR:
        return unpriced and _is_far(w, job.strike[option] / w.terms.scale)
    if unpriced:
        return True
    unit = 1.0 if job.kind[option] >= BINARY_CALL else w.terms.scale
    if job.error[option] <= max(job.tolerance[option], 2 * _ROUNDING * unit):
        return False
    if who in (MIXED, BENT, BENT_SMOOTH):
        return (w.mixed if who == MIXED else w.bent) != 0
    return who != BEST or stage_of(w, job.effort[option] % STAGE_CODES)[0] == candidate


@device
def _run_stage(w: Workspace, stage: int, first: int, end: int) -> bool:
    """False if Sobol direction numbers are needed and have not been loaded."""
    job, terms = w.job, w.terms
    _, most_factors, rule, _, _ = stage_of(w, stage)
    most_nodes = room = w.tile.count = 0
    for option in range(first, end):
        if not _wants(w, option, stage):
            continue
        if most_nodes == 0:
            if rule == SOBOL and not w.tally.direction_levels:
                return False
            most_nodes = build_stage(w, stage, True)
            if most_nodes and stage == 0:
                w.mixed = terms.has_long == terms.has_short or not w.plan.monotone
                w.bent = w.model.bend > STRONG_BEND or terms.largest_variance > 2.5
                _mark_far(w)
            if most_nodes == 0 or (most_factors <= QUICK_FACTORS and w.model.kept > VERY_SHARP):
                return True
            room = tile_room(w.curve)
        if stage or job.hold[option] or not _is_far(w, job.strike[option] / terms.scale):
            add_to_tile(w, option, prices_put(w, option))
        if w.tile.count == room:
            _run_tile(w, stage, rule != SOBOL, most_nodes)
    if w.tile.count:
        _run_tile(w, stage, rule != SOBOL, most_nodes)
    return True


@device
def _price_structure(w: Workspace, structure: int) -> bool:
    job, terms = w.job, w.terms
    first, end = job.option_start[structure], job.option_start[structure + 1]
    load_structure(w.batch, structure, terms)
    tighten(w, structure)
    for option in range(first, end):
        job.price[option], job.error[option], job.effort[option] = math.nan, math.inf, -1
        if terms.largest_variance > MOST_VARIANCE:
            job.refusal[option] = TOO_VOLATILE
        else:
            settle_certain(w, option)
    w.built, w.far_below, w.far_above, w.mixed, w.bent = -1, -math.inf, math.inf, 1, 1
    again, pending = terms.largest_variance <= MOST_VARIANCE, first
    while again:
        for stage in range(job.stages):
            while pending < end and job.error[pending] <= job.tolerance[pending]:
                pending += 1
            if pending == end:
                break
            if not _run_stage(w, stage, pending, end):
                return False
        again = False
        for option in range(pending, end):  # a held rule may not exist for a structure that has changed
            if job.effort[option] < 0 and job.hold[option]:
                job.hold[option], again = 0, True
    for option in range(first, end):
        if job.off_axis[option]:
            _sharpen_tail(w, option)
    return True


@kernel
def price_structures(address: int, start: int) -> int:
    """Price from structure `start` on, and return how far it got."""
    w = open_workspace(address)
    for structure in range(start, w.job.structures):
        if not _price_structure(w, structure):
            return structure
    return w.job.structures
