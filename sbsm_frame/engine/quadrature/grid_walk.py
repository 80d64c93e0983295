"""Laying out the nodes of a sparse grid, a few vectors at a time.

A node's f is the product of one row from each rule of its subgrid. The rules turn like an odometer's wheels,
and each wheel keeps the product of its own row and those of the slower ones.
"""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.quadrature.axes import AxisRule, axis_rule
from sbsm_frame.engine.quadrature.nodes import MOST_VECTORS, Nodes
from sbsm_frame.engine.quadrature.sparse_grid import MOST_ORDER, SparseGrid, subgrid
from sbsm_frame.engine.runtime.simd import LANES
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.runtime.vectors import copy, multiply_rows, padded
from sbsm_frame.engine.types import Floats, Ints


class Wheel(Struct):
    rule: AxisRule
    point: int
    weight: float
    product: Floats


class GridWalk(Struct):
    subgrid: int  # where the walk goes on
    done: int  # nodes of that subgrid
    wheels: Wheel  # fastest first, and then one that stands still
    products: Floats  # their memory
    anchor_rule: AxisRule  # one point, where f is 1
    ones: Floats
    owner: Ints  # per node laid out: its subgrid
    goes_on: Floats  # per node laid out: 0 for the first of its subgrid, else 1

    def __init__(self, terms: int) -> None:
        super().__init__(wheels=Wheel.table_for(MOST_ORDER + 1))
        self.reserve(MOST_ORDER * padded(terms), "products")
        self.reserve(MOST_VECTORS * LANES, "owner", "goes_on")
        self.reserve(terms, "ones")
        self.ones[:] = 1.0
        self.set(anchor_rule=AxisRule(count=1, weights=self.ones, rows=self.ones))


@inlined
def start_walk(walk: GridWalk, first_subgrid: int) -> None:
    walk.subgrid, walk.done = first_subgrid, 0


@inlined
def _multiply_from(walk: GridWalk, slowest: int, stride: int) -> None:
    for place in range(slowest, 0, -1):
        wheel, slower = at(walk.wheels, place), at(walk.wheels, place + 1)
        wheel.weight = slower.weight * wheel.rule.weights[wheel.point]
        multiply_rows(slower.product, at(wheel.rule.rows, wheel.point * stride), wheel.product, stride)


@inlined
def _enter_subgrid(walk: GridWalk, grid: SparseGrid, stride: int) -> None:
    part = subgrid(grid, walk.subgrid)
    count = max(part.order, 1)
    still = at(walk.wheels, count)
    still.weight, still.product = part.share, walk.ones
    for place in range(count - 1, -1, -1):
        wheel = at(walk.wheels, place)
        wheel.rule = axis_rule(grid.axes, part.rank, part.level) if part.order else walk.anchor_rule
        wheel.point, wheel.product, part = 0, at(walk.products, place * stride), subgrid(grid, part.parent)
    _multiply_from(walk, count - 1, stride)


@inlined
def _turn_slower_wheels(walk: GridWalk, stride: int) -> None:
    place = 0
    while place == 0 or at(walk.wheels, place).point + 1 == at(walk.wheels, place).rule.count:
        at(walk.wheels, place).point, place = 0, place + 1
    at(walk.wheels, place).point += 1
    _multiply_from(walk, place, stride)


@device
def next_nodes(walk: GridWalk, grid: SparseGrid, stride: int, nodes: Nodes, most_vectors: int) -> int:
    """Lay out the grid's next nodes, and return how many vectors they fill. Spare lanes get no weight."""
    lane, room, fastest, slower = 0, most_vectors * LANES, walk.wheels, at(walk.wheels, 1)
    rows, weights, owners, goes_on = nodes.rows, nodes.weight, walk.owner, walk.goes_on
    while lane < room and walk.subgrid < grid.count:
        number, done, start = walk.subgrid, walk.done, lane
        size = subgrid(grid, number).size if subgrid(grid, number).share else 0
        if size and not done:
            _enter_subgrid(walk, grid, stride)
        end, rule, point = min(room, lane + size - done), fastest.rule, fastest.point
        while lane < end:
            if point == rule.count:
                _turn_slower_wheels(walk, stride)
                point = 0
            weights[lane], owners[lane], goes_on[lane] = slower.weight * rule.weights[point], number, 1.0
            multiply_rows(slower.product, at(rule.rows, point * stride), at(rows, lane * stride), stride)
            lane, point = lane + 1, point + 1
        goes_on[start], fastest.point, walk.done = done > 0, point, done + lane - start
        if walk.done == size:
            start_walk(walk, number + 1)
    for spare in range(lane, padded(lane)):
        weights[spare], owners[spare], goes_on[spare] = 0.0, owners[lane - 1], 1.0
        copy(walk.ones, at(rows, spare * stride), stride)
    return padded(lane) // LANES
