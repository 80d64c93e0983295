"""Integration on the sparse grid, shell by shell, with each strike stopping on its own error estimate."""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.blocks import list_difference, next_nodes
from sbsm_frame.engine.boundary import find_stretches
from sbsm_frame.engine.estimate import (
    CONTROL,
    ENVELOPE,
    FLOOR,
    GROSS,
    LAST,
    LEADING,
    LEADING_EARLIER,
    NET,
    ROUGH,
    VALUE,
    envelope,
    judge,
    meets_fold,
    tallies,
    weigh_shell,
)
from sbsm_frame.engine.grid import MOST_BLOCKS, grow, is_leading, start_grid
from sbsm_frame.engine.nodes import batch_vectors, fill_slice, slice_of
from sbsm_frame.engine.pivots import place_pivots
from sbsm_frame.engine.rows import clear, padded
from sbsm_frame.engine.series import add_series
from sbsm_frame.engine.sharing import (
    join_pivot,
    lattice_spacings,
    list_live_pivots,
    safe_spacing,
    series_error,
)
from sbsm_frame.engine.simd import LANES, load, splat, store, total
from sbsm_frame.engine.workspace import BLOCK_SERIES, Workspace

# A price far below its tolerance still gets this relative accuracy, if this many nodes will do.
_TAIL_ACCURACY, TAIL_NODES = 1e-3, 150
_SERIES_SHARE = 0.1  # of its tolerance; an option that a shared pivot costs more becomes its own
_WAITING, _MOVING = 1, 2  # for a turn at the shells; to a pivot of its own first


@inlined
def most_blocks(most_nodes: int) -> int:
    return min(MOST_BLOCKS, most_nodes // 4 + 8)


@device
def _start(w: Workspace, smooth_only: bool) -> None:
    """Value each option at its anchor, and mark those that go on as waiting."""
    tile, pivots = w.tile, w.pivots
    spacing, binary_spacing = lattice_spacings(w) if w.plan.count else (0.0, 0.0)
    for place in range(tile.count):
        tile.value[place], tile.error[place] = tile.central[place], 0.0
        tile.node_count[place], tile.size[place], tile.corrected[place], w.tally.waiting[place] = 1, 1, 0, 0
        if w.plan.count == 0:
            continue
        sums = tallies(w, place)
        sums[ENVELOPE], sums[ROUGH], pivots.spacing[place] = envelope(w, place), meets_fold(w, place), 0.0
        if not sums[ROUGH]:
            pivots.spacing[place] = safe_spacing(w, place, binary_spacing if tile.binary[place] else spacing)
        if sums[ROUGH] and smooth_only and not tile.hold[place]:
            tile.value[place] = math.nan
        else:
            w.tally.waiting[place] = _WAITING


@device
def _take_waiting(w: Workspace, room: int) -> int:
    """Give pivots to as many waiting options as there is room for, with block 0. Returns how many."""
    tile, pivots, live = w.tile, w.pivots, 0
    pivots.count = 0
    for place in range(tile.count):
        if w.tally.waiting[place] and join_pivot(tile, pivots, place, room):
            sums = tallies(w, place)
            clear(sums, ENVELOPE)
            sums[VALUE], tile.error[place] = tile.central[place], math.inf
            tile.live[live], live, w.tally.waiting[place] = place, live + 1, 0
    for pivot in range(pivots.count):
        store(w.tally.block_series, pivot * LANES, load(pivots.series, pivots.leader[pivot] * LANES))
    return live


@device
def _value_blocks(w: Workspace, live: int) -> None:
    """Value the blocks that the grid has gained, at the pivots of the live options."""
    grid, nodes, pivots = w.grid, w.nodes, w.pivots
    list_live_pivots(w.tile, pivots, live)
    while grid.next_block < grid.blocks:
        vectors = next_nodes(grid, w.terms, nodes, batch_vectors(w.terms))
        for vector in range(vectors):
            fill_slice(w.terms, w.curve, nodes, vector)
            if not w.plan.monotone:
                find_stretches(w.curve, slice_of(w.curve, nodes, vector), nodes.scratch)
        for entry in range(pivots.live_count):
            add_series(w, pivots.live[entry], vectors)


@device
def _tally_shell(w: Workspace, first: int, end: int, live: int) -> None:
    """Add up the mixed differences of some blocks."""
    tile, grid, pivots, row = w.tile, w.grid, w.pivots, w.pivots.count * LANES
    series, changes = w.tally.block_series, w.tally.changes
    for block in range(first, end):
        length = list_difference(grid, block)
        for entry in range(pivots.live_count):
            cell, change = pivots.live[entry] * LANES, splat(0.0)
            for part in range(length):
                change += load(series, grid.below[part] * row + cell) * grid.sign[part]
            store(changes, cell, change)
            store(pivots.gained, cell, load(pivots.gained, cell) + change)
        for entry in range(live):
            place = tile.live[entry]
            if tile.hold[place] and block >= tile.hold[place] >> 1:
                continue
            change, sums = load(changes, pivots.pivot_of[place] * LANES), tallies(w, place)
            plain = total(change * load(pivots.for_value, place * LANES))
            control = total(change * load(pivots.for_control, place * LANES))
            sums[VALUE] += plain
            sums[CONTROL] += control
            sums[NET] += plain
            sums[GROSS] += abs(plain)
            sums[NET + 1] += plain - control
            sums[GROSS + 1] += abs(plain - control)
            if is_leading(grid, block):
                sums[LEADING_EARLIER], sums[LEADING_EARLIER + 1] = sums[LEADING], sums[LEADING + 1]
                sums[LEADING], sums[LEADING + 1] = abs(plain), abs(plain - control)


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
    while end < stop and (end < grid.blocks or grow(grid, w.terms, w.plan, w.model, most_nodes)):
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
        while grid.blocks < stop and grow(grid, w.terms, w.plan, w.model, room):
            pass
    return end, True


@device
def _refine(w: Workspace, live: int, most_nodes: int) -> bool:
    """Take the live options through the shells. True if some must start again on pivots of their own."""
    tile, grid, limit = w.tile, w.grid, most_blocks(most_nodes)
    start_grid(grid, w.terms, w.plan, w.model, limit, w.job.tol)
    shells, end, expected, moved = 0, 1, 1.0, False
    while live:
        first, still = end, 0
        end, whole = _shell_end(w, first, limit, most_nodes)
        for entry in range(live):  # a shell cut short would look like convergence
            if whole or tile.hold[tile.live[entry]]:
                tile.live[still], still = tile.live[entry], still + 1
        live = still
        if end == first or not live:
            break
        _value_blocks(w, live)
        _tally_shell(w, first, end, live)
        expected_before, expected = expected, 1e-300
        for block in range(first, end):
            expected += grid.expected[block]
        weigh_shell(w, first, end, expected, expected_before)
        shells, still = shells + 1, 0
        for entry in range(live):
            place = tile.live[entry]
            cut_short = series_error(tile, w.pivots, place)
            if not cut_short <= _SERIES_SHARE * tile.tolerance[place]:
                w.tally.waiting[place], moved = _MOVING, True
                continue
            tile.size[place] = min(end, tile.hold[place] >> 1) if tile.hold[place] else end
            tile.node_count[place] = grid.nodes_after[tile.size[place] - 1]
            judge(w, place, shells, cut_short)
            if not _is_done(w, place):
                tile.live[still], still = place, still + 1
        live = still
    return moved


@device
def integrate_sparse(w: Workspace, most_nodes: int, smooth_only: bool) -> None:
    """With `smooth_only`, an option whose roots merge gets NaN."""
    _start(w, smooth_only)
    moved = True
    while w.plan.count:
        if moved:
            for place in range(w.tile.count):  # not earlier, as it may have been leading others
                w.pivots.spacing[place] *= w.tally.waiting[place] != _MOVING
            place_pivots(w.curve, w.nodes, w.tile, w.pivots, w.corrected != 0)
        live = _take_waiting(w, BLOCK_SERIES // most_blocks(most_nodes))
        if not live:
            return
        moved = _refine(w, live, most_nodes)
