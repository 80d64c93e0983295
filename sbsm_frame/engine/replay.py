"""Risk on the nodes that priced each option: the rule named by its effort is built again and walked once."""

from sbsm_frame.core.jit import device, inlined, kernel
from sbsm_frame.engine.blocks import combine_blocks, next_nodes
from sbsm_frame.engine.boundary import COEFFICIENTS
from sbsm_frame.engine.correction import (
    finish_correction,
    finish_table,
    start_correction,
    start_table,
    subtract_from_table,
    subtract_nodes,
)
from sbsm_frame.engine.covariance import load_structure
from sbsm_frame.engine.estimate import meets_fold
from sbsm_frame.engine.greeks import add_nodes, finish_option
from sbsm_frame.engine.grid import grow, start_grid
from sbsm_frame.engine.ledger import CERTAIN, STAGE_CODES, add_to_tile, prices_put, tighten
from sbsm_frame.engine.nodes import cut_slice, fill_f
from sbsm_frame.engine.paper import load_plan, open_stack, product_nodes
from sbsm_frame.engine.risk_sums import KEPT_CELLS, Risk, open_risk, start_option, start_structure
from sbsm_frame.engine.rows import copy
from sbsm_frame.engine.simd import LANES, load, store
from sbsm_frame.engine.sobol import next_points, start_points
from sbsm_frame.engine.sparse import most_blocks
from sbsm_frame.engine.stages import SOBOL, build_stage, stage_of
from sbsm_frame.engine.strikes import find_anchors, tile_room
from sbsm_frame.engine.structs import at
from sbsm_frame.engine.types import BINARY_CALL, BINARY_PUT
from sbsm_frame.engine.workspace import Workspace, open_workspace

_GAMMA_ACCURACY = 1e-4
_NO_SIZE = 1 << 40
_NUDGE = 1e-3  # of a root, to difference a call into a binary


@inlined
def _ends(w: Workspace, place: int) -> tuple[int, float]:
    """How many ends an option's risk has, and how much of each is held."""
    kind = w.job.kind[w.tile.option[place]]
    if kind < BINARY_CALL:
        return 1, 1.0
    return 2, (1.0 if kind == BINARY_PUT else -1.0) / w.terms.scale


@inlined
def _nudge(end: int, ends: int) -> float:
    return 0.0 if ends == 1 else _NUDGE * (1 - 2 * end)


@device
def _build_grid(w: Workspace, size: int, most_nodes: int) -> bool:
    """The grid for an option that was priced on `size` blocks. True if it serves any larger size too.

    Greeks need fewer digits than prices, but one observation varies more than the sum does. So a quiet
    structure needs less than its pricing grid, and any other a little more.
    """
    grid, limit = w.grid, most_blocks(most_nodes)
    start_grid(grid, w.terms, w.plan, w.model, limit, w.job.tol)
    # With the correction, gamma errs by about the later variance times the root of what is unvisited.
    # A strongly curved boundary makes the gamma at a node far less smooth than the price.
    spread = max(w.later_variance, 30.0 * w.model.kept**2, 1e-9)
    curved = w.model.kept > 0.1 and w.plan.count < 4
    enough = min((_GAMMA_ACCURACY / min(spread, 30.0)) ** 2, 1e-3 if _corrects(w) else 0.0)
    goal, most = enough * min(w.job.tol * 1e6, 1.0), 4 * most_nodes
    ample = True
    while grid.blocks < limit and (grid.unvisited > goal or (grid.blocks < 4 and not _corrects(w))):
        if grid.blocks == max(size, 4):
            goal = max(goal, (1e-3 if curved else 0.03) * grid.unvisited)
            most, ample = min(4 * grid.nodes + 300, most), False
        if not grow(grid, w.terms, w.plan, w.model, most):
            break
    combine_blocks(grid)
    return ample


@inlined
def _corrects(w: Workspace) -> bool:
    """A lone later factor is cheaper to integrate well than to correct for."""
    return w.mild != 0 and (w.plan.count > 1 or (w.plan.count == 1 and w.terms.count > 3))


@device
def _advance(w: Workspace, risk: Risk, number: int, points: int) -> bool:
    """Load vector `number` of the grid, or of `points` Sobol points. The first walk over a grid keeps its
    vectors for the other options, if they fit."""
    grid, nodes = w.grid, w.nodes
    if points:
        if number == 0:
            start_points(w)
        if number < points:
            next_points(w, number)
            fill_f(w.terms, w.curve, nodes)
            store(nodes.weight, 0, load(nodes.weight, 0) * (1.0 / (points * LANES)))
        return number < points
    f_cells, slice_cells = w.terms.count * LANES, COEFFICIENTS + w.curve.count * LANES
    cells = LANES + f_cells + slice_cells
    kept = at(risk.kept_vectors, number * cells)
    if risk.vectors:
        if 1 < risk.vectors > number:  # a lone vector stays loaded
            copy(kept, nodes.weight, LANES)
            copy(at(kept, LANES), nodes.f, f_cells)
            copy(at(kept, LANES + f_cells), nodes.slice, slice_cells)
        return number < risk.vectors
    if number == 0:
        grid.next_block = grid.next_point = 0
    if not next_nodes(grid, w.terms, nodes, 1):
        risk.vectors = number if number * cells <= KEPT_CELLS else 0
        return False
    cut_slice(w.terms, w.curve, nodes)
    fill_f(w.terms, w.curve, nodes)
    if (number + 1) * cells <= KEPT_CELLS:
        copy(nodes.weight, kept, LANES)
        copy(nodes.f, at(kept, LANES), f_cells)
        copy(nodes.slice, at(kept, LANES + f_cells), slice_cells)
    return True


@device
def _walk_tile(w: Workspace, risk: Risk, points: int) -> None:
    tile = w.tile
    find_anchors(w.curve, w.nodes, tile)
    for place in range(tile.count):
        start_option(w, risk)
        risk.doubtful[tile.option[place]] = w.plan.count > 0 and meets_fold(w, place)
        ends, held = _ends(w, place)
        turning = abs(tile.bend[place]) >= 2.0 * abs(tile.slope[place])
        correctable = not points and _corrects(w) and not turning and abs(tile.root[place]) < 6.0
        for end in range(ends):
            nudge, share, at_strike, number = _nudge(end, ends), held, 0.0, 0
            if correctable:
                at_strike = start_correction(w, risk, tile.root[place] + nudge)
                share *= 0.5 / (nudge * tile.slope[place]) if nudge else 1.0
            # At the anchor alone, the node's curvature is just what the correction would take out again.
            cancels = at_strike != 0.0 and w.grid.blocks == 1
            while _advance(w, risk, number, points):
                weight, number = load(w.nodes.weight, 0), number + 1
                add_nodes(w, risk, place, weight * held, nudge, not cancels)
                if at_strike and not cancels:
                    subtract_nodes(w, risk, weight * (share * at_strike))
            if at_strike:
                finish_correction(w, risk, tile.root[place] + nudge, share, at_strike)
        finish_option(w, risk, tile.option[place], tile.put[place] > 0.5, False)
    tile.count = 0


@device
def _replay_stage(w: Workspace, risk: Risk, stage: int, first: int, end: int) -> None:
    """Take the options priced at one stage, smallest rule first; those that can share a grid do."""
    most_nodes, done = build_stage(w, stage, False), 0
    sobol = stage_of(w, stage)[2] == SOBOL and w.plan.count > 0
    w.tile.count = 0
    while True:
        size = _NO_SIZE
        for option in range(first, end):
            if done < _size_at(w, option, stage) < size:
                size = _size_at(w, option, stage)
        if size == _NO_SIZE:
            return
        done = _NO_SIZE if not sobol and _build_grid(w, size, most_nodes) else size
        risk.vectors = number = 0
        if not sobol and _corrects(w):
            start_table(w, risk)
            while _advance(w, risk, number, 0):
                subtract_from_table(w, risk, load(w.nodes.weight, 0))
                number += 1
            finish_table(w, risk)
        for option in range(first, end):
            if size <= _size_at(w, option, stage) <= done:
                add_to_tile(w, option, prices_put(w, option))
            if w.tile.count and (option + 1 == end or w.tile.count == tile_room(w.curve)):
                _walk_tile(w, risk, size if sobol else 0)


@inlined
def _size_at(w: Workspace, option: int, stage: int) -> int:
    """The blocks or points that priced an option, or 0 if another stage did."""
    effort = w.job.effort[option]
    return effort // STAGE_CODES >> 1 if effort >= 0 and effort % STAGE_CODES == stage else 0


@kernel
def replay_structures(address: int, risk_address: int) -> None:
    w, risk = open_workspace(address), open_risk(risk_address)
    job, terms = w.job, w.terms
    for structure in range(job.structures):
        load_structure(w.batch, structure, terms)
        tighten(w, structure)
        start_structure(w, risk, structure)
        first, end, stages = job.option_start[structure], job.option_start[structure + 1], 0
        for option in range(first, end):
            if job.effort[option] == CERTAIN:
                start_option(w, risk)
                finish_option(
                    w, risk, option, job.strike[option] <= terms.certain and not terms.has_short, False
                )
            elif job.effort[option] >= 0:
                stages |= 1 << job.effort[option] % STAGE_CODES
        w.built = -1
        for stage in range(job.stages):
            if stages >> stage & 1:
                _replay_stage(w, risk, stage, first, end)


@kernel
def replay_stack(address: int, stack_address: int, risk_address: int) -> None:
    """The same for the paper's method, which has no correction."""
    w, stack, risk = open_workspace(address), open_stack(stack_address), open_risk(risk_address)
    for place in range(stack.count):
        structure = stack.structure[place]
        if load_plan(w, stack, place):
            continue
        start_structure(w, risk, structure)
        for option in range(w.job.option_start[structure], w.job.option_start[structure + 1]):
            put, w.tile.count = w.job.strike[option] <= w.terms.forward, 0
            start_option(w, risk)
            add_to_tile(w, option, put)
            find_anchors(w.curve, w.nodes, w.tile)
            ends, held = _ends(w, 0)
            for first in range(0, stack.nodes if w.terms.has_long or w.terms.has_short else 0, LANES):
                product_nodes(w, stack, first)
                fill_f(w.terms, w.curve, w.nodes)
                for end in range(ends):
                    add_nodes(w, risk, 0, load(w.nodes.weight, 0) * held, _nudge(end, ends), True)
            finish_option(w, risk, option, put, True)
