"""Reading a sparse grid: its mixed differences, and its nodes."""

from ..jit import device
from .grid import LEVELS, Grid, block_size, find_slot, rule_hash
from .importance import Importance
from .nodes import Nodes
from .simd import LANES, store
from .structs import at


@device
def list_difference(grid: Grid, block: int) -> int:
    """Fill `below` and `sign` with a block's mixed difference, and return its length."""
    grid.below[0], grid.sign[0], length = grid.key[block], 1.0, 1
    while block:
        lowered = rule_hash(grid.rule[block] - 1) - rule_hash(grid.rule[block])
        for entry in range(length):
            grid.below[length + entry], grid.sign[length + entry] = (
                grid.below[entry] + lowered,
                -grid.sign[entry],
            )
        length, block = 2 * length, grid.parent[block]
    for entry in range(length):
        grid.below[entry] = grid.lookup[find_slot(grid, grid.below[entry])]
    return length


@device
def combine_blocks(grid: Grid) -> None:
    """Set each block's share in the sum of all mixed differences, which makes the grid one weighted rule."""
    for block in range(grid.blocks):
        grid.share[block] = 0.0
        for entry in range(list_difference(grid, block)):
            grid.share[grid.below[entry]] += grid.sign[entry]


@device
def next_nodes(grid: Grid, model: Importance, nodes: Nodes, end: int) -> bool:
    """Fill the lanes with the next nodes of the blocks before `end`. Spare lanes get no weight."""
    if grid.next_block >= end:
        return False
    nodes.axes, lane, weight = 0, 0, nodes.weight
    store(nodes.weight, 0, 1.0)
    while lane < LANES and grid.next_block < end:
        block = part = grid.next_block
        if grid.share[block] == 0.0:
            grid.next_block += 1
            continue
        size = block_size(grid, block)
        taken = min(LANES - lane, size - grid.next_point)
        period = 1  # how many nodes share a point of this rule
        while part:
            rule, axis = grid.rule[part], 0
            while axis < nodes.axes and grid.axis_rule[axis] != rule:
                axis += 1
            if axis == nodes.axes:
                nodes.axes += 1
                grid.axis_rule[axis], nodes.axis_drift[axis] = rule, grid.rule_drift[rule]
                nodes.axis_factor[axis] = model.ranking[rule // LEVELS] + 1
                store(nodes.coordinate, axis * LANES, 0.0)
                store(nodes.moving, axis * LANES, 0.0)
            count, points = grid.level_nodes[rule % LEVELS], at(grid.rule_cells, grid.rule_at[rule])
            coordinate, moving = at(nodes.coordinate, axis * LANES), at(nodes.moving, axis * LANES)
            point, repeat = grid.next_point // period % count, grid.next_point % period
            for place in range(lane, lane + taken):
                coordinate[place], moving[place] = points[point], 1.0
                weight[place] *= points[count + point]
                repeat += 1
                if repeat == period:
                    point, repeat = point + 1 if point + 1 < count else 0, 0
            period, part = period * count, grid.parent[part]
        for place in range(lane, lane + taken):
            nodes.owner[place] = block
            nodes.weight[place] *= grid.share[block]
        lane += taken
        grid.next_point += taken
        if grid.next_point == size:
            grid.next_block, grid.next_point = block + 1, 0
    for place in range(lane, LANES):
        nodes.owner[place], nodes.weight[place] = nodes.owner[max(lane - 1, 0)], 0.0
    return True
