"""A sparse grid over the later factors, grown block by block in an order that depends on no strike.

A block is a product rule on a few factors, each at some level; all other factors are averaged out. Its
contribution is the mixed difference of its value over the blocks one level below it (Smolyak). Blocks are
taken in order of expected contribution for their cost.
"""

import math

import numpy as np

from ..jit import device, inlined
from .covariance import Sum
from .factors import MOST_FACTORS, Plan, factor
from .importance import Importance
from .nodes import Nodes
from .rules import GAUSS_LEVELS, LEVEL_NODES, gauss_hermite, gauss_levels
from .simd import LANES, load, splat, store, total
from .special import density, exp, log
from .structs import Struct, at
from .types import Floats, Ints

LEVELS = len(LEVEL_NODES)
MOST_BLOCKS = 1 << 16
MOST_ORDER = 10  # factors in one block
_RULE_CELLS = 1 << 17
_MIXER = 0x2545F4914F6CDD1D


class Grid(Struct):
    """A rule is a factor's rank x LEVELS + a level. A block is an earlier block plus a later rank's rule."""

    blocks: int
    nodes: int  # in all blocks
    unvisited: float  # expected contribution of the blocks not taken
    parent: Ints
    rule: Ints
    key: Ints  # the sum of its rules' hashes
    expected: Floats
    merit: Floats  # expected contribution for the cost
    unvisited_after: Floats  # the state of the grid once it had this block
    nodes_after: Ints
    reach_after: Floats  # of the rules on the leading factor
    share: Floats  # scales its nodes' weights: 1, until `combine_blocks`
    slot: Ints  # where in `lookup` it is
    lookup: Ints  # open addressing; an entry counts only if its block points back, so it needs no clearing
    lookup_mask: int
    queued: int  # a heap of candidates, greatest merit first
    queue_merit: Floats
    queue_block: Ints  # parent x 2^16 + rule

    factors: int
    span: float  # of the evenly spaced rules, before the loading is added
    level_nodes: Ints
    level_gain: Floats  # how many nodes' worth of decay a level has over the first
    level_reach: Floats  # its outermost node
    level_tail: Floats  # the normal mass beyond
    level_thrift: Floats  # the discount on merit for a level's nodes
    gauss_point: Floats
    gauss_weight: Floats
    rule_expected: Floats
    rule_at: Ints  # where its points, then weights, are in `rule_cells`; -1 until needed
    rule_drift: Ints
    rule_cells: Floats
    rule_cells_used: int
    drift_rows: int
    drift_rows_used: int

    next_block: int  # where `next_nodes` goes on
    next_point: int
    axis_rule: Ints
    below: Ints  # the blocks of a mixed difference
    sign: Floats

    def __init__(self) -> None:
        points, weights = gauss_levels()
        super().__init__(level_nodes=LEVEL_NODES, gauss_point=points, gauss_weight=weights)
        reach = [gauss_hermite(count)[0][-1] for count in LEVEL_NODES[:GAUSS_LEVELS]]
        reach += [math.inf] * (LEVELS - GAUSS_LEVELS)
        self.set(level_reach=np.minimum(reach, 40.0), level_tail=[math.erfc(y / math.sqrt(2)) for y in reach])
        self.set(
            level_gain=[
                1.15 * (count - 2) ** 0.8 * (1 + count / 40) if count > 1 else 0 for count in LEVEL_NODES
            ]
        )
        self.set(level_thrift=[count**-0.5 for count in LEVEL_NODES])
        self.reserve(
            **dict.fromkeys(["parent", "rule", "key", "expected", "merit", "share", "slot"], MOST_BLOCKS)
        )
        self.reserve(**dict.fromkeys(["unvisited_after", "nodes_after", "reach_after"], MOST_BLOCKS))
        self.reserve(lookup=2 * MOST_BLOCKS, queue_merit=3 * MOST_BLOCKS, queue_block=3 * MOST_BLOCKS)
        self.reserve(**dict.fromkeys(["rule_expected", "rule_at", "rule_drift"], MOST_FACTORS * LEVELS))
        self.reserve(rule_cells=_RULE_CELLS, axis_rule=LANES * MOST_ORDER)
        self.reserve(below=1 << MOST_ORDER, sign=1 << MOST_ORDER)


@inlined
def drift_rows(factors: int) -> int:
    """How many rules a grid may use: each keeps a row over the observations."""
    return 3 * factors + 2 * LEVELS


@inlined
def rule_hash(rule: int) -> int:
    """Zero at level 0, so that a factor averaged out leaves no trace in a key."""
    mixed = (rule + 1) * _MIXER
    return (mixed ^ (mixed >> 29)) * _MIXER if rule % LEVELS else 0


@inlined
def find_slot(grid: Grid, key: int) -> int:
    """The slot of the block with this key, or the free slot for it."""
    slot = (key >> 40) & grid.lookup_mask
    while True:
        block = grid.lookup[slot]
        if block >= grid.blocks or grid.slot[block] != slot or grid.key[block] == key:
            return slot
        slot = (slot + 1) & grid.lookup_mask


@device
def _offer(grid: Grid, parent: int, rule: int) -> None:
    merit = grid.merit[parent] * grid.rule_expected[rule] * grid.level_thrift[rule % LEVELS]
    place = grid.queued
    grid.queued += 1
    while place and grid.queue_merit[(place - 1) >> 1] < merit:
        above = (place - 1) >> 1
        grid.queue_merit[place], grid.queue_block[place] = grid.queue_merit[above], grid.queue_block[above]
        place = above
    grid.queue_merit[place], grid.queue_block[place] = merit, (parent << 16) + rule


@inlined
def _remove_best(grid: Grid) -> None:
    grid.queued -= 1
    merit, place = grid.queue_merit[grid.queued], 0
    while 2 * place + 1 < grid.queued:
        under = 2 * place + 1
        under += under + 1 < grid.queued and grid.queue_merit[under + 1] > grid.queue_merit[under]
        if grid.queue_merit[under] <= merit:
            break
        grid.queue_merit[place], grid.queue_block[place] = grid.queue_merit[under], grid.queue_block[under]
        place = under
    grid.queue_merit[place], grid.queue_block[place] = merit, grid.queue_block[grid.queued]


@inlined
def _expect_levels(grid: Grid, model: Importance, rank: int) -> float:
    """Fill in what each level of one factor should add, and return the sum. The constants are fitted."""
    index, alone = model.ranking[rank], 0.0
    tilt, bend = model.tilts[index], model.bends[index]
    first = expected = 3.0 * model.variance[index] / (1.0 + 7.0 * model.variance[index])
    roughness = 0.15 * tilt * tilt + 0.9 * bend + 0.23 * model.reach[index] * tilt + 1e-20
    decay, slowest = -math.log1p(1.0 / roughness), (roughness + 1.65) / (roughness + 5.0)
    for level in range(1, LEVELS):
        grid.rule_expected[rank * LEVELS + level], grid.rule_at[rank * LEVELS + level] = expected, -1
        alone += expected
        if expected < 1e-18:
            expected *= 1e-3
            continue
        # The next level finds this one's error in the bulk, and what lies beyond its outermost node.
        y = grid.level_reach[level] + 1.0
        beyond = 0.45 * grid.level_tail[level] * min(0.15 * (tilt + 0.5 * bend * y) * y, 1.0) ** 6
        expected = min(expected * slowest, first * math.exp(decay * grid.level_gain[level]) + beyond)
    return alone


@device
def start_grid(grid: Grid, plan: Plan, model: Importance, most_blocks: int, tol: float) -> None:
    """Begin with block 0, the one node where every factor is averaged out."""
    grid.factors = plan.count
    grid.span = math.sqrt(-2.0 * math.log(min(tol, 1e-6) * 1e-3))
    grid.drift_rows, grid.drift_rows_used, grid.rule_cells_used = drift_rows(grid.factors), 0, 0
    grid.unvisited = 0.0
    for rank in range(grid.factors):
        grid.unvisited += _expect_levels(grid, model, rank) * (1.0 + grid.unvisited)
    grid.lookup_mask = 15
    while grid.lookup_mask < 2 * most_blocks - 1:
        grid.lookup_mask = 2 * grid.lookup_mask + 1
    grid.blocks = grid.nodes = grid.next_block = 1
    grid.queued = grid.next_point = grid.key[0] = grid.slot[0] = grid.lookup[0] = 0
    grid.expected[0] = grid.merit[0] = 1.0
    grid.unvisited_after[0], grid.nodes_after[0], grid.reach_after[0] = grid.unvisited, 1, 0.0
    if grid.factors:
        _offer(grid, 0, 1)


@device
def _prepare_rule(grid: Grid, rule: int, terms: Sum, plan: Plan, model: Importance, nodes: Nodes) -> None:
    """Lay out a rule's points and weights, and the drift under which they reprice every forward exactly."""
    level, index = rule % LEVELS, model.ranking[rule // LEVELS]
    count = grid.level_nodes[level]
    grid.rule_at[rule], grid.rule_drift[rule] = grid.rule_cells_used, grid.drift_rows_used * terms.stride
    points = at(grid.rule_cells, grid.rule_cells_used)
    weights = at(points, count)
    grid.rule_cells_used += 2 * count
    grid.drift_rows_used += 1
    if level < GAUSS_LEVELS:
        start = 0
        for lower in range(level):
            start += grid.level_nodes[lower]
        for point in range(count):
            points[point], weights[point] = grid.gauss_point[start + point], grid.gauss_weight[start + point]
    else:
        spacing, mass = 2.0 * (grid.span + model.reach[index]) / count, 0.0
        for point in range(count):
            points[point] = (point - 0.5 * (count - 1)) * spacing
        for point in range(0, count, LANES):
            store(weights, point, density(load(points, point)))
        for point in range(count):
            mass += weights[point]
        for point in range(count):
            weights[point] /= mass
    if terms.count <= 4:  # then the lanes are better spent on the points
        means = at(nodes.drifts, grid.rule_drift[rule])
        store(means, 0, 1.0)
        store(weights, count, 0.0)
        for k in range(terms.count):
            mean = splat(0.0)
            for point in range(0, count, LANES):
                mean += exp(load(points, point) * factor(plan, terms, index + 1)[k]) * load(weights, point)
            means[k] = total(mean)
        store(means, 0, log(load(means, 0)))
        return
    for k in range(0, terms.stride, LANES):
        loading, mean = load(factor(plan, terms, index + 1), k), splat(0.0)
        for point in range(count):
            mean += exp(loading * points[point]) * weights[point]
        store(nodes.drifts, grid.rule_drift[rule] + k, log(mean))


@inlined
def block_size(grid: Grid, block: int) -> int:
    size = 1
    while block:
        size *= grid.level_nodes[grid.rule[block] % LEVELS]
        block = grid.parent[block]
    return size


@device
def grow(grid: Grid, terms: Sum, plan: Plan, model: Importance, nodes: Nodes, most_nodes: int) -> bool:
    """Take the next block. False if there is none, or no room for it."""
    if not grid.queued:
        return False
    parent, rule = grid.queue_block[0] >> 16, grid.queue_block[0] & 0xFFFF
    rank, level = rule // LEVELS, rule % LEVELS
    size = block_size(grid, parent) * grid.level_nodes[level]
    if grid.nodes + size > most_nodes:
        return False
    order, ancestor = 1, parent
    while ancestor:
        order, ancestor = order + 1, grid.parent[ancestor]
    if order > MOST_ORDER:
        return False
    if grid.rule_at[rule] < 0:
        crowded = grid.rule_cells_used + 2 * grid.level_nodes[level] > _RULE_CELLS
        if crowded or grid.drift_rows_used == grid.drift_rows:
            return False
        _prepare_rule(grid, rule, terms, plan, model, nodes)
    block, key = grid.blocks, grid.key[parent] + rule_hash(rule)
    slot = find_slot(grid, key)
    grid.parent[block], grid.rule[block], grid.key[block] = parent, rule, key
    grid.slot[block], grid.lookup[slot], grid.merit[block] = slot, block, grid.queue_merit[0]
    grid.expected[block] = grid.expected[parent] * grid.rule_expected[rule]
    grid.share[block] = 1.0
    grid.unvisited -= grid.expected[block]
    grid.blocks += 1
    grid.nodes += size
    _remove_best(grid)
    # Every block is offered exactly once, and only after one of greater merit.
    if level + 1 < LEVELS:
        _offer(grid, parent, rule + 1)
    if rank + 1 < grid.factors:
        _offer(grid, block, (rank + 1) * LEVELS + 1)
        if level == 1:
            _offer(grid, parent, rule + LEVELS)
    # Subtraction cannot resolve a remainder far below the total; the best candidate bounds it below.
    grid.unvisited = max(grid.unvisited, grid.queue_merit[0] if grid.queued else 0.0)
    grid.unvisited_after[block], grid.nodes_after[block] = grid.unvisited, grid.nodes
    grid.reach_after[block] = max(grid.reach_after[block - 1], grid.level_reach[level] if rank == 0 else 0.0)
    return True
