"""A sparse grid over the later factors, grown block by block in an order that depends on no strike.

A block is a product rule on a few factors, each at some level; all other factors are averaged out. Its
contribution is the mixed difference of its value over the blocks one level below it (Smolyak). Blocks are
taken in order of expected contribution for their cost.
"""

import math

import numpy as np

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.covariance import Sum
from sbsm_frame.engine.factors import MOST_FACTORS, Plan, factor
from sbsm_frame.engine.importance import Importance
from sbsm_frame.engine.rows import padded
from sbsm_frame.engine.rules import GAUSS_LEVELS, LEVEL_NODES, gauss_hermite, gauss_levels
from sbsm_frame.engine.simd import LANES, load, splat, store
from sbsm_frame.engine.special import density, exp
from sbsm_frame.engine.structs import Struct, at
from sbsm_frame.engine.types import Floats, Ints

LEVELS = len(LEVEL_NODES)
LEVEL_BITS = 5
LEVEL_MASK = (1 << LEVEL_BITS) - 1
MOST_BLOCKS = 1 << 16
MOST_ORDER = 10  # factors in one block
_FEWEST_CELLS, _CELLS_PER_OBSERVATION, _MOST_CELLS = 1 << 23, 2048, 1 << 25  # for the rules' rows
_MIXER = 0x2545F4914F6CDD1D


class Grid(Struct):
    """A rule is a factor's rank, then a level's bits. A block is an earlier one plus a later rank's rule."""

    blocks: int
    nodes: int  # in all blocks
    finest: int  # the most nodes on any one factor
    unvisited: float  # expected contribution of the blocks not taken
    parent: Ints
    rule: Ints
    size: Ints  # its nodes
    order: Ints  # its rules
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
    gauss_start: Ints
    spaced_point: Floats
    rule_expected: Floats
    rule_at: Ints  # where in `rule_cells` its weights are, and then a row of f per point; -1 until needed
    rule_cells: Floats
    rule_cells_used: int

    next_block: int  # where `next_nodes` goes on
    next_point: int
    parts: int  # that block's rules
    part_at: Ints
    part_points: Ints
    digit: Ints  # the next node's point in each
    below: Ints  # the blocks of a mixed difference
    sign: Floats

    def __init__(self, observations: int) -> None:
        points, weights = gauss_levels()
        super().__init__(
            level_nodes=LEVEL_NODES, gauss_point=points, gauss_weight=np.pad(weights, (0, LANES))
        )
        self.set(gauss_start=np.cumsum((0, *LEVEL_NODES)))
        reach = [gauss_hermite(count)[0][-1] for count in LEVEL_NODES[:GAUSS_LEVELS]]
        reach += [math.inf] * (LEVELS - GAUSS_LEVELS)
        self.set(level_reach=np.minimum(reach, 40.0), level_tail=[math.erfc(y / math.sqrt(2)) for y in reach])
        self.set(
            level_gain=[
                1.15 * (count - 2) ** 0.8 * (1 + count / 40) if count > 1 else 0 for count in LEVEL_NODES
            ]
        )
        self.set(level_thrift=[count**-0.5 for count in LEVEL_NODES])
        self.reserve(**dict.fromkeys(["parent", "rule", "size", "order", "key", "slot"], MOST_BLOCKS))
        self.reserve(**dict.fromkeys(["expected", "merit", "share"], MOST_BLOCKS))
        self.reserve(**dict.fromkeys(["unvisited_after", "nodes_after", "reach_after"], MOST_BLOCKS))
        self.reserve(lookup=2 * MOST_BLOCKS, queue_merit=3 * MOST_BLOCKS, queue_block=3 * MOST_BLOCKS)
        self.reserve(**dict.fromkeys(["rule_expected", "rule_at"], MOST_FACTORS << LEVEL_BITS))
        self.reserve(
            rule_cells=min(max(_CELLS_PER_OBSERVATION * (observations + LANES), _FEWEST_CELLS), _MOST_CELLS),
            spaced_point=LEVEL_NODES[-1],
        )
        self.reserve(**dict.fromkeys(["part_at", "part_points", "digit"], MOST_ORDER))
        self.reserve(below=1 << MOST_ORDER, sign=1 << MOST_ORDER)


@inlined
def is_leading(grid: Grid, block: int) -> bool:
    """Whether this block is a level of the first-ranked factor alone."""
    return grid.rule[block] < LEVELS


@inlined
def rule_hash(rule: int) -> int:
    """Zero at level 0, so that a factor averaged out leaves no trace in a key."""
    mixed = (rule + 1) * _MIXER
    return (mixed ^ (mixed >> 29)) * _MIXER if rule & LEVEL_MASK else 0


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
    merit = grid.merit[parent] * grid.rule_expected[rule] * grid.level_thrift[rule & LEVEL_MASK]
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
        rule = (rank << LEVEL_BITS) + level
        grid.rule_expected[rule], grid.rule_at[rule] = expected, -1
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
def start_grid(grid: Grid, terms: Sum, plan: Plan, model: Importance, most_blocks: int, tol: float) -> None:
    """Begin with block 0, the one node where every factor is averaged out."""
    grid.factors = plan.count
    grid.span = math.sqrt(-2.0 * math.log(min(tol, 1e-6) * 1e-3))
    grid.rule_cells_used = LANES + terms.stride
    for cell in range(0, grid.rule_cells_used, LANES):  # rule 0: one weight and one row, all ones
        store(grid.rule_cells, cell, 1.0)
    grid.unvisited = 0.0
    for rank in range(grid.factors):
        grid.unvisited += _expect_levels(grid, model, rank) * (1.0 + grid.unvisited)
    grid.lookup_mask = 15
    while grid.lookup_mask < 2 * most_blocks - 1:
        grid.lookup_mask = 2 * grid.lookup_mask + 1
    grid.blocks = grid.nodes = grid.finest = grid.next_block = grid.size[0] = 1
    grid.queued = grid.next_point = grid.key[0] = grid.slot[0] = grid.lookup[0] = 0
    grid.expected[0] = grid.merit[0] = 1.0
    grid.unvisited_after[0], grid.nodes_after[0], grid.reach_after[0] = grid.unvisited, 1, 0.0
    if grid.factors:
        _offer(grid, 0, 1)


@device
def _prepare_rule(grid: Grid, rule: int, terms: Sum, plan: Plan, model: Importance) -> None:
    """Lay out a rule's weights and its rows of f, scaled so that it reprices every forward exactly."""
    level, index, stride = rule & LEVEL_MASK, model.ranking[rule >> LEVEL_BITS], terms.stride
    count = grid.level_nodes[level]
    grid.rule_at[rule] = grid.rule_cells_used
    weights = at(grid.rule_cells, grid.rule_cells_used)
    rows, points = at(weights, padded(count)), grid.spaced_point
    grid.rule_cells_used += padded(count) + count * stride
    if level < GAUSS_LEVELS:
        points = at(grid.gauss_point, grid.gauss_start[level])
        for point in range(0, count, LANES):
            store(weights, point, load(grid.gauss_weight, grid.gauss_start[level] + point))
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
    for k in range(0, stride, LANES):
        loading, mean = load(factor(plan, terms, index + 1), k), splat(0.0)
        store(rows, (count >> 1) * stride + k, 1.0)
        for point in range(count >> 1):  # the points are symmetric
            growth = exp(loading * points[point])
            store(rows, point * stride + k, growth)
            store(rows, (count - 1 - point) * stride + k, 1.0 / growth)
            mean += (growth + 1.0 / growth) * weights[point]
        scale = 1.0 / (mean + weights[count >> 1] * (count & 1))
        for point in range(count):
            store(rows, point * stride + k, load(rows, point * stride + k) * scale)


@device
def grow(grid: Grid, terms: Sum, plan: Plan, model: Importance, most_nodes: int) -> bool:
    """Take the next block. False if there is none, or no room for it."""
    if not grid.queued:
        return False
    parent, rule = grid.queue_block[0] >> 16, grid.queue_block[0] & 0xFFFF
    rank, level = rule >> LEVEL_BITS, rule & LEVEL_MASK
    size = grid.size[parent] * grid.level_nodes[level]
    if grid.nodes + size > most_nodes or grid.order[parent] == MOST_ORDER:
        return False
    if grid.rule_at[rule] < 0:
        room = max(_CELLS_PER_OBSERVATION * terms.stride, _FEWEST_CELLS)  # not the buffer's, which others set
        if grid.rule_cells_used + grid.level_nodes[level] * (terms.stride + LANES) > min(room, _MOST_CELLS):
            return False
        _prepare_rule(grid, rule, terms, plan, model)
    block, key = grid.blocks, grid.key[parent] + rule_hash(rule)
    slot = find_slot(grid, key)
    grid.parent[block], grid.rule[block], grid.key[block] = parent, rule, key
    grid.slot[block], grid.lookup[slot], grid.merit[block] = slot, block, grid.queue_merit[0]
    grid.expected[block] = grid.expected[parent] * grid.rule_expected[rule]
    grid.size[block], grid.order[block], grid.share[block] = size, grid.order[parent] + 1, 1.0
    grid.unvisited -= grid.expected[block]
    grid.blocks += 1
    grid.nodes += size
    grid.finest = max(grid.finest, grid.level_nodes[level])
    _remove_best(grid)
    # Every block is offered exactly once, and only after one of greater merit.
    if level + 1 < LEVELS:
        _offer(grid, parent, rule + 1)
    if rank + 1 < grid.factors:
        _offer(grid, block, ((rank + 1) << LEVEL_BITS) + 1)
        if level == 1:
            _offer(grid, parent, rule + (1 << LEVEL_BITS))
    # Subtraction cannot resolve a remainder far below the total; the best candidate bounds it below.
    grid.unvisited = max(grid.unvisited, grid.queue_merit[0] if grid.queued else 0.0)
    grid.unvisited_after[block], grid.nodes_after[block] = grid.unvisited, grid.nodes
    grid.reach_after[block] = max(grid.reach_after[block - 1], grid.level_reach[level] if rank == 0 else 0.0)
    return True
