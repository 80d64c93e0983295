"""Risk on the nodes that priced each option: the rule named by its effort is built again and walked once."""

import math

from ..jit import device, inlined, kernel
from .correction import finish_correction, start_correction, subtract_nodes
from .covariance import load_structure
from .greeks import Risk, add_nodes, finish_option, open_risk, start_option
from .grid import combine_blocks, grow, next_nodes, start_grid
from .ledger import CERTAIN, STAGE_CODES, add_to_tile
from .nodes import cut_slice, move_some
from .paper import load_plan, open_stack, product_nodes
from .simd import LANES, load
from .sobol import next_points, start_points
from .sparse import most_blocks
from .stages import SOBOL, build_stage, stage_of
from .strikes import find_anchors
from .types import BINARY_CALL, BINARY_PUT
from .workspace import Workspace, open_workspace

_STRIKE_STEP = 2e-3  # in standard deviations of the first factor


@device
def _as_calls(w: Workspace, option: int, put: bool) -> None:
    """Fill the tile with the option, or for a binary with the two ends of a tight spread. `value` gets how
    much of each is held."""
    tile = w.tile
    tile.count = 0
    add_to_tile(w, option, put)
    find_anchors(w.curve, w.nodes, tile, False)
    tile.value[0] = 1.0
    if w.job.kind[option] >= BINARY_CALL:
        reach = abs(tile.slope[0]) if tile.slope[0] else 0.1 * math.sqrt(w.terms.largest_variance)
        step = max(_STRIKE_STEP * reach, 1e-12 * abs(tile.strike[0]))
        add_to_tile(w, option, put)
        tile.strike[0] -= step
        tile.strike[1] += step
        tile.value[0] = (-0.5 if w.job.kind[option] == BINARY_PUT else 0.5) / (step * w.terms.scale)
        tile.value[1] = -tile.value[0]
        find_anchors(w.curve, w.nodes, tile, False)


@inlined
def _is_put(w: Workspace, option: int) -> bool:
    return w.job.strike[option] < w.terms.forward


@device
def _walk(w: Workspace, risk: Risk, option: int, sparse: bool, most_nodes: int) -> None:
    tile, grid, nodes, put = w.tile, w.grid, w.nodes, _is_put(w, option)
    size = w.job.effort[option] // STAGE_CODES >> 1
    _as_calls(w, option, put)
    if sparse:
        # Two observations together vary more than their sum does, so the grid goes a little further.
        limit = most_blocks(most_nodes)
        start_grid(grid, w.plan, w.model, limit, w.job.tol)
        goal, spent = 0.0, 0
        while grid.blocks < limit and (grid.blocks <= size or grid.unvisited > goal):
            if grid.blocks == size:
                goal, spent = 0.1 * grid.unvisited, grid.nodes
            if spent and grid.nodes > 3 * spent + 30:
                break
            if not grow(grid, w.terms, w.plan, w.model, nodes, 4 * most_nodes):
                break
        combine_blocks(grid)
    for place in range(tile.count):
        root, share, at_strike, number = tile.root[place], tile.value[place], 0.0, 0
        if sparse and w.mild and w.plan.count and tile.slope[place] != 0.0 and abs(root) < 8.0:
            at_strike = start_correction(w, risk, root)
        if sparse:
            grid.next_block = grid.next_point = 0
        else:
            start_points(w)
        while next_nodes(grid, w.model, nodes, grid.blocks) if sparse else number < size:
            if sparse:
                move_some(w.terms, w.plan, nodes)
                cut_slice(w.terms, w.curve, nodes)
            else:
                next_points(w, number)
            number += 1
            weight = load(nodes.weight, 0) * (1.0 if sparse else 1.0 / (size * LANES))
            add_nodes(w, risk, tile.strike[place], put, weight * share, root)
            if at_strike:
                subtract_nodes(w, risk, weight, at_strike * share)
        if at_strike:
            finish_correction(w, risk, root, share, at_strike)


@kernel
def replay_structures(address: int, risk_address: int) -> None:
    w, risk = open_workspace(address), open_risk(risk_address)
    job = w.job
    for structure in range(job.structures):
        load_structure(w.batch, structure, w.terms)
        w.built = -1
        first, end = job.option_start[structure], job.option_start[structure + 1]
        used = 0
        for option in range(first, end):
            used |= 1 << job.effort[option] % STAGE_CODES if job.effort[option] >= 0 else 0
        for stage in range(STAGE_CODES):
            if not used >> stage & 1:
                continue
            most_nodes = 0 if stage == CERTAIN else build_stage(w, stage, False)
            for option in range(first, end):
                if job.effort[option] < 0 or job.effort[option] % STAGE_CODES != stage:
                    continue
                start_option(w, risk, structure)
                if stage == CERTAIN:
                    finish_option(
                        w,
                        risk,
                        option,
                        job.strike[option] <= w.terms.certain and not w.terms.has_short,
                        False,
                    )
                else:
                    _walk(w, risk, option, stage_of(w, stage)[2] < SOBOL or w.plan.count == 0, most_nodes)
                    finish_option(w, risk, option, _is_put(w, option), False)


@kernel
def replay_stack(address: int, stack_address: int, risk_address: int) -> None:
    """The same for the paper's method, which has no correction."""
    w, stack, risk = open_workspace(address), open_stack(stack_address), open_risk(risk_address)
    for place in range(stack.count):
        structure = stack.structure[place]
        if load_plan(w, stack, place):
            continue
        for option in range(w.job.option_start[structure], w.job.option_start[structure + 1]):
            put = w.job.strike[option] <= w.terms.forward
            start_option(w, risk, structure)
            _as_calls(w, option, put)
            for first in range(0, stack.nodes if w.terms.largest_variance else 0, LANES):
                product_nodes(w, stack, first)
                for end in range(w.tile.count):
                    weight = load(w.nodes.weight, 0) * w.tile.value[end]
                    add_nodes(w, risk, w.tile.strike[end], put, weight, w.tile.root[end])
            finish_option(w, risk, option, put, True)
