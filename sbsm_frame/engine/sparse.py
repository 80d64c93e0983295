"""Integration on the sparse grid, shell by shell, with each strike stopping on its own error estimate."""

import math

from ..jit import device, inlined
from .blocks import list_difference, next_nodes
from .estimate import (
    CONTROL,
    ENVELOPE,
    FLOOR,
    GROSS,
    LAST,
    NET,
    ROUGH,
    TALLIED,
    VALUE,
    envelope,
    judge,
    meets_fold,
    tallies,
    weigh_shell,
)
from .grid import MOST_BLOCKS, grow, start_grid
from .nodes import cut_slice, move_some
from .rows import clear, padded
from .simd import LANES, load, store, total, where
from .strikes import first_guess, root_precision, value_from
from .structs import at
from .workspace import Workspace

# A price far below its tolerance still gets this relative accuracy, if this many nodes will do.
_TAIL_ACCURACY, TAIL_NODES = 1e-3, 150


@inlined
def most_blocks(most_nodes: int) -> int:
    return min(MOST_BLOCKS, most_nodes // 4 + 8)


@device
def _start(w: Workspace, smooth_only: bool) -> int:
    """Take the anchor as block 0, and return how many options go on."""
    tile, live = w.tile, 0
    for place in range(tile.count):
        tile.value[place], tile.error[place] = tile.central[place], 0.0
        tile.node_count[place], tile.size[place], tile.corrected[place] = 1, 1, 0
        if w.grid.factors == 0:
            continue
        sums = tallies(w, place)
        clear(sums, TALLIED)
        sums[VALUE], sums[ENVELOPE], sums[ROUGH] = (
            tile.central[place],
            envelope(w, place),
            meets_fold(w, place),
        )
        w.tally.block_value[2 * place], w.tally.block_value[2 * place + 1] = tile.central[place], 0.0
        tile.error[place] = math.inf
        if sums[ROUGH] and smooth_only and not tile.hold[place]:
            tile.value[place] = math.nan
        else:
            tile.live[live], live = place, live + 1
    return live


@device
def _value_blocks(w: Workspace, live: int) -> None:
    """Value the blocks that the grid has gained."""
    tile, grid, nodes, values, row = w.tile, w.grid, w.nodes, w.tally.block_value, 2 * w.tile.count
    guesses, controls = w.tally.guesses, w.tally.controls
    clear(at(values, grid.next_block * row), (grid.blocks - grid.next_block) * row)
    while next_nodes(grid, w.model, nodes, grid.blocks):
        move_some(w.terms, w.plan, nodes)
        cut_slice(w.terms, w.curve, nodes)
        weight, owner = load(nodes.weight, 0), load(nodes.owner, 0)
        precision, blocks = (
            root_precision(w.job.tol, weight),
            range(int(nodes.owner[0]), int(nodes.owner[LANES - 1]) + 1),
        )
        # In a loop of their own, the guesses overlap in the processor; each is one long chain.
        for entry in range(live):
            guess, control = first_guess(w.curve, nodes, tile, tile.live[entry])
            store(guesses, entry * LANES, guess)
            store(controls, entry * LANES, control * weight)
        for entry in range(live):
            place = tile.live[entry]
            value = value_from(w.curve, nodes, tile, place, load(guesses, entry * LANES), precision) * weight
            for block in blocks:
                cell, own = at(values, block * row + 2 * place), abs(owner - block) < 0.5
                cell[0] += total(where(own, value, 0.0))
                cell[1] += total(where(own, load(controls, entry * LANES), 0.0))


@device
def _tally_shell(w: Workspace, first: int, end: int, live: int) -> None:
    """Add up the mixed differences of some blocks."""
    tile, grid, values, row = w.tile, w.grid, w.tally.block_value, 2 * w.tile.count
    for block in range(first, end):
        length = list_difference(grid, block)
        for entry in range(live):
            place = tile.live[entry]
            if tile.hold[place] and block >= tile.hold[place] >> 1:
                continue
            change = control = 0.0
            for part in range(length):
                cell = at(values, grid.below[part] * row + 2 * place)
                change, control = change + grid.sign[part] * cell[0], control + grid.sign[part] * cell[1]
            sums = tallies(w, place)
            sums[VALUE] += change
            sums[CONTROL] += control
            sums[NET] += change
            sums[GROSS] += abs(change)
            sums[NET + 1] += change - control
            sums[GROSS + 1] += abs(change - control)


@inlined
def _is_done(w: Workspace, place: int) -> bool:
    tile, sums = w.tile, tallies(w, place)
    if tile.hold[place]:
        return tile.size[place] >= tile.hold[place] >> 1
    if tile.error[place] > tile.tolerance[place]:
        return tile.error[place] <= 1.5 * sums[FLOOR]  # more nodes cannot make up for dropped factors
    change = sums[LAST + tile.corrected[place]]
    return change <= _TAIL_ACCURACY * abs(tile.value[place]) or tile.node_count[place] >= TAIL_NODES


@device
def _shell_end(w: Workspace, first: int, stop: int, most_nodes: int) -> tuple[int, bool]:
    """Grow the grid by a shell that takes in most of what is unvisited. Returns where it ends, and whether
    there was room for all of it."""
    grid, end = w.grid, first
    unvisited, spent = grid.unvisited_after[first - 1], grid.nodes_after[first - 1]
    # Under strong curvature the order of the blocks is less sure, and a short shell may miss what matters.
    least = 1.5 if w.model.bend > 0.4 and w.plan.count > 1 and not w.plan.tilted else 0.5
    while end < stop and (end < grid.blocks or grow(grid, w.terms, w.plan, w.model, w.nodes, most_nodes)):
        end += 1
        fresh = grid.nodes_after[end - 1] - spent
        if (
            grid.unvisited_after[end - 1] < 0.2 * unvisited and fresh >= least * spent
        ) or fresh > 1.5 * spent + 16:
            break
    else:
        return end, False
    if grid.next_block < grid.blocks:  # the next blocks ride free in any spare lanes
        valued = grid.nodes_after[grid.next_block - 1]
        room = min(valued + padded(grid.nodes - valued), most_nodes)
        while grid.blocks < stop and grow(grid, w.terms, w.plan, w.model, w.nodes, room):
            pass
    return end, True


@device
def integrate_sparse(w: Workspace, most_nodes: int, smooth_only: bool) -> None:
    """With `smooth_only`, an option whose roots merge gets NaN."""
    tile, grid, limit = w.tile, w.grid, most_blocks(most_nodes)
    start_grid(grid, w.plan, w.model, limit, w.job.tol)
    live, shells, end, expected = _start(w, smooth_only), 0, 1, 1.0
    while live:
        first, still = end, 0
        end, whole = _shell_end(w, first, limit, most_nodes)
        for entry in range(live):  # a shell cut short would look like convergence
            if whole or tile.hold[tile.live[entry]]:
                tile.live[still], still = tile.live[entry], still + 1
        live = still
        if end == first or not live:
            return
        _value_blocks(w, live)
        _tally_shell(w, first, end, live)
        expected_before, expected = expected, 1e-300
        for block in range(first, end):
            expected += grid.expected[block]
        weigh_shell(w, first, end, expected, expected_before)
        shells, still = shells + 1, 0
        for entry in range(live):
            place = tile.live[entry]
            tile.size[place] = min(end, tile.hold[place] >> 1) if tile.hold[place] else end
            tile.node_count[place] = grid.nodes_after[tile.size[place] - 1]
            judge(w, place, shells)
            if not _is_done(w, place):
                tile.live[still], still = place, still + 1
        live = still
