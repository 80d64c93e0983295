"""Reading a sparse grid: its mixed differences, and its nodes."""

from sbsm_frame.core.jit import device
from sbsm_frame.engine.covariance import Sum
from sbsm_frame.engine.grid import LEVEL_MASK, Grid, find_slot, rule_hash
from sbsm_frame.engine.nodes import Nodes
from sbsm_frame.engine.rows import padded
from sbsm_frame.engine.simd import LANES, load, store
from sbsm_frame.engine.structs import at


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
def next_nodes(grid: Grid, terms: Sum, nodes: Nodes, most_vectors: int) -> int:
    """Lay out the grid's next nodes, and return how many vectors they fill. Spare lanes get no weight.

    A node's f is the product of one row from each rule of its block. The block's first rule turns fastest.
    """
    stride, cells, digit, room = terms.stride, grid.rule_cells, grid.digit, most_vectors * LANES
    rows, weights, owners, goes_on, shared = (
        nodes.rows,
        nodes.weight,
        nodes.owner,
        nodes.goes_on,
        nodes.scratch,
    )
    lane, block, done = 0, grid.next_block, grid.next_point
    while lane < room and block < grid.blocks:
        if grid.share[block] == 0.0:
            block += 1
            continue
        if done == 0:
            part, grid.parts = block, max(grid.order[block], 1)
            for place in range(grid.parts - 1, -1, -1):
                count = grid.level_nodes[grid.rule[part] & LEVEL_MASK]
                grid.part_at[place], grid.part_points[place] = grid.rule_at[grid.rule[part]], count
                digit[place], part = 0, grid.parent[part]
        parts, part_at, points, size = grid.parts, grid.part_at, grid.part_points, grid.size[block]
        first_weights = at(cells, part_at[0])
        first_rows, first_points, point = at(first_weights, padded(points[0])), points[0], digit[0]
        start, resumed = lane, done > 0
        while lane < room and done < size:
            weight, others = grid.share[block], at(cells, LANES)
            for place in range(1, parts):
                weight *= cells[part_at[place] + digit[place]]
                row = at(cells, part_at[place] + padded(points[place]) + digit[place] * stride)
                if place > 1:
                    for k in range(0, stride, LANES):
                        store(shared, k, load(others, k) * load(row, k))
                others = shared if place > 1 else row
            while lane < room and point < first_points:
                weights[lane], owners[lane], goes_on[lane] = weight * first_weights[point], block, 1.0
                for k in range(0, stride, LANES):
                    store(rows, lane * stride + k, load(others, k) * load(first_rows, point * stride + k))
                lane, point, done = lane + 1, point + 1, done + 1
            if point == first_points:
                point, place = 0, 1
                while place < parts and digit[place] + 1 == points[place]:
                    digit[place], place = 0, place + 1
                digit[place] += 1
        digit[0], goes_on[start] = point, resumed
        if done == size:
            block, done = block + 1, 0
    grid.next_block, grid.next_point = block, done
    for spare in range(lane, padded(lane)):
        weights[spare], owners[spare], goes_on[spare] = 0.0, owners[lane - 1], 1.0
        for k in range(0, stride, LANES):
            store(rows, spare * stride + k, 1.0)
    return padded(lane) // LANES
