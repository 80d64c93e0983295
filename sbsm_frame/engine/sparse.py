"""Integration on the sparse grid, shell by shell, with each strike stopping on its own error estimate."""

import math

from ..jit import device, inlined
from .grid import MOST_BLOCKS, grow, list_difference, next_nodes, start_grid
from .nodes import cut_slice, move_some
from .simd import LANES, store
from .strikes import root_precision, value_at_nodes
from .structs import at
from .workspace import Workspace

# What is tallied per option. Pairs are without and with the control variate.
_VALUE, _CONTROL, _CHANGE, _RATIO, _ENVELOPE, _TALLIED = 0, 1, 2, 4, 6, 8


@inlined
def most_blocks(most_nodes: int) -> int:
    return min(MOST_BLOCKS, most_nodes // 4 + 8)


@device
def envelope(w: Workspace, place: int) -> float:
    """Roughly what a unit of boundary variance is worth to an option, erring high in the tails.

    Far from the money the first nodes may all see nothing, although later factors can reach the strike.
    """
    tile, model, tune = w.tile, w.model, w.model.tune
    distance = abs(tile.root[place]) if tile.slope[place] != 0.0 else tune[16]
    spread = 1.0 + model.tilt + tune[8] * model.bend * distance
    size = 1.0 + distance if tile.binary[place] else max(abs(tile.slope[place]), w.plan.slope)
    return 0.2 * math.exp(-0.5 * distance * distance / spread) * size


@device
def _judge(w: Workspace, place: int, sums: object, expected: float, unvisited: float) -> None:
    """Set an option's value and error after a shell whose blocks were expected to add `expected`."""
    tile, model, tune = w.tile, w.model, w.model.tune
    missing = tile.control_mean[place] - sums[_CONTROL]
    corrected = tile.square[place] != 0.0
    tile.error[place] = math.inf
    for variant in range(1 + corrected):
        ratio = sums[_CHANGE + variant] / expected
        # A change can vanish by accident at one strike; the shell before guards against that.
        trusted = max(ratio, tune[9] * sums[_RATIO + variant], tune[10 + variant] * sums[_ENVELOPE])
        sums[_RATIO + variant], sums[_CHANGE + variant] = ratio, 0.0
        error = tune[12] * trusted * unvisited
        if variant:
            z = abs(tile.root[place])
            share = tune[13] * model.kept * (1.0 + z * z) + tune[14] * model.dropped_bend * (1.0 + z)
            error += abs(missing) * min(share, 1.0)
            error += sums[_ENVELOPE] * model.dropped * min(share, 1.0) * tune[17]
        else:
            error += tune[15] * sums[_ENVELOPE] * model.dropped
            if corrected and not w.plan.complete:
                error += abs(missing)
        if error < tile.error[place]:
            tile.error[place], tile.corrected[place] = error, variant
    if tile.hold[place]:
        tile.corrected[place] = tile.hold[place] & 1 and corrected
    tile.value[place] = sums[_VALUE] + tile.corrected[place] * missing


@device
def integrate_sparse(w: Workspace, most_nodes: int) -> None:
    tile, grid, nodes, tally, tune = w.tile, w.grid, w.nodes, w.tally, w.model.tune
    precision, limit, row = root_precision(w.job.tol), most_blocks(most_nodes), 2 * tile.count
    start_grid(grid, w.plan, w.model, limit, w.job.tol)
    live = tile.count
    for place in range(live):
        sums = at(tally.sums, place * _TALLIED)
        store(sums, 0, 0.0)
        sums[_VALUE], sums[_ENVELOPE] = tile.central[place], envelope(w, place) if grid.factors else 0.0
        tally.block_value[2 * place], tally.block_value[2 * place + 1] = tile.central[place], 0.0
        tile.live[place], tile.value[place], tile.corrected[place] = place, tile.central[place], 0
        tile.error[place], tile.node_count[place], tile.size[place] = math.inf if grid.factors else 0.0, 1, 1
    shells = 0
    while live:
        first, before, spent, stop = grid.blocks, grid.unvisited, grid.nodes, limit
        for entry in range(live):
            if tile.hold[tile.live[entry]]:
                stop = min(stop, tile.hold[tile.live[entry]] >> 1)
        expected = 0.0
        while grid.blocks < stop and grow(grid, w.terms, w.plan, w.model, nodes, most_nodes):
            expected += grid.expected[grid.blocks - 1]
            fresh = grid.nodes - spent
            if (expected > tune[18] * before and fresh >= tune[19] * spent) or fresh > tune[20] * spent + 16:
                break
        if grid.blocks == first:
            return
        shells += 1
        for cell in range(first * row, grid.blocks * row):
            tally.block_value[cell] = 0.0
        while next_nodes(grid, w.model, nodes, grid.blocks):
            move_some(w.terms, w.plan, nodes)
            cut_slice(w.terms, w.curve, nodes)
            for entry in range(live):
                place = tile.live[entry]
                value, control = value_at_nodes(w.curve, nodes, tile, place, precision)
                store(nodes.scratch, 0, value)
                store(nodes.scratch, LANES, control)
                for lane in range(LANES):
                    cell = at(tally.block_value, nodes.owner[lane] * row + 2 * place)
                    cell[0] += nodes.scratch[lane] * nodes.weight[lane]
                    cell[1] += nodes.scratch[LANES + lane] * nodes.weight[lane]
        for block in range(first, grid.blocks):
            length = list_difference(grid, block)
            for entry in range(live):
                place = tile.live[entry]
                change = control_change = 0.0
                for part in range(length):
                    cell = at(tally.block_value, grid.below[part] * row + 2 * place)
                    change += grid.sign[part] * cell[0]
                    control_change += grid.sign[part] * cell[1]
                sums = at(tally.sums, place * _TALLIED)
                sums[_VALUE] += change
                sums[_CONTROL] += control_change
                sums[_CHANGE] += abs(change)
                sums[_CHANGE + 1] += abs(change - control_change)
        # Subtraction cannot resolve a remainder far below the total; the best candidate bounds it below.
        unvisited = grid.unvisited = max(grid.unvisited, grid.queue_merit[0] if grid.queued else 0.0)
        still = 0
        for entry in range(live):
            place = tile.live[entry]
            _judge(w, place, at(tally.sums, place * _TALLIED), expected + 1e-300, unvisited)
            tile.node_count[place], tile.size[place] = grid.nodes, grid.blocks
            if tile.hold[place]:
                done = grid.blocks >= tile.hold[place] >> 1
            else:
                done = shells > 1 and tile.error[place] <= tile.tolerance[place]
                if shells == 1:
                    tile.error[place] *= tune[21]
                    done = tile.error[place] <= tile.tolerance[place]
            if not done:
                tile.live[still] = place
                still += 1
        live = still
