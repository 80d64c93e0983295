"""Integration on the sparse grid, shell by shell, with each strike stopping on its own error estimate."""

import math

from ..jit import device, inlined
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
from .grid import MOST_BLOCKS, grow, list_difference, next_nodes, start_grid
from .nodes import cut_slice, move_some
from .rows import clear
from .simd import LANES, store
from .strikes import root_precision, value_at_nodes
from .structs import at
from .workspace import Workspace

# A price far below its tolerance still gets this relative accuracy, if this many nodes will do.
_TAIL_ACCURACY, _TAIL_NODES = 1e-3, 150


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
def _add_shell(w: Workspace, first: int, live: int, precision: float) -> None:
    """Value the blocks from `first` on, and tally their mixed differences."""
    tile, grid, nodes, values, row = w.tile, w.grid, w.nodes, w.tally.block_value, 2 * w.tile.count
    clear(at(values, first * row), (grid.blocks - first) * row)
    while next_nodes(grid, w.model, nodes, grid.blocks):
        move_some(w.terms, w.plan, nodes)
        cut_slice(w.terms, w.curve, nodes)
        for entry in range(live):
            place = tile.live[entry]
            value, control = value_at_nodes(w.curve, nodes, tile, place, precision)
            store(nodes.scratch, 0, value)
            store(nodes.scratch, LANES, control)
            for lane in range(LANES):
                cell = at(values, nodes.owner[lane] * row + 2 * place)
                cell[0] += nodes.scratch[lane] * nodes.weight[lane]
                cell[1] += nodes.scratch[LANES + lane] * nodes.weight[lane]
    for block in range(first, grid.blocks):
        length = list_difference(grid, block)
        for entry in range(live):
            place = tile.live[entry]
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
        return w.grid.blocks >= tile.hold[place] >> 1
    if tile.error[place] > tile.tolerance[place]:
        return tile.error[place] <= 1.5 * sums[FLOOR]  # more nodes cannot make up for dropped factors
    change = sums[LAST + tile.corrected[place]]
    return change <= _TAIL_ACCURACY * abs(tile.value[place]) or w.grid.nodes >= _TAIL_NODES


@device
def integrate_sparse(w: Workspace, most_nodes: int, smooth_only: bool) -> None:
    """With `smooth_only`, an option whose roots merge gets NaN."""
    tile, grid = w.tile, w.grid
    precision, limit = root_precision(w.job.tol), most_blocks(most_nodes)
    start_grid(grid, w.plan, w.model, limit, w.job.tol)
    live, shells, expected = _start(w, smooth_only), 0, 1.0
    while live:
        first, unvisited, spent, stop = grid.blocks, grid.unvisited, grid.nodes, limit
        for entry in range(live):
            if tile.hold[tile.live[entry]]:
                stop = min(stop, tile.hold[tile.live[entry]] >> 1)
        expected_before, expected, whole = expected, 1e-300, False
        while not whole and grid.blocks < stop and grow(grid, w.terms, w.plan, w.model, w.nodes, most_nodes):
            expected += grid.expected[grid.blocks - 1]
            fresh = grid.nodes - spent
            whole = (expected > 0.8 * unvisited and fresh >= 0.5 * spent) or fresh > 1.5 * spent + 16
        # A shell cut short would look like convergence.
        if grid.blocks == first or not (whole or tile.hold[tile.live[0]]):
            return
        _add_shell(w, first, live, precision)
        weigh_shell(w, grid.blocks - first, expected, expected_before)
        shells, still = shells + 1, 0
        for entry in range(live):
            place = tile.live[entry]
            judge(w, place, shells)
            tile.node_count[place], tile.size[place] = grid.nodes, grid.blocks
            if not _is_done(w, place):
                tile.live[still], still = place, still + 1
        live = still
