"""A sparse grid over the later factors, grown subgrid by subgrid in an order that depends on no strike.

A subgrid is a product rule on a few factors, each at some level; all other factors are averaged out. Its
contribution is the mixed difference of its value over the subgrids one level below it (Smolyak). Subgrids
are taken in order of *merit*: expected contribution for their cost.
"""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.factorisation.importance import ranked_effect
from sbsm_frame.engine.payoff.integrand import Integrand
from sbsm_frame.engine.quadrature.axes import LEVELS, Axes, axis_rule, expect_levels, lay_out_rule
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.types import Floats, Ints

MOST_SUBGRIDS = 1 << 16
MOST_ORDER = 10  # factors in one subgrid
_MIXER = 0x2545F4914F6CDD1D


class Candidate(Struct):
    """An earlier subgrid, times a rule on a factor of later rank than any of its own."""

    parent: int
    rank: int
    level: int


class Subgrid(Struct):
    parent: int
    rank: int
    level: int
    size: int  # its nodes
    order: int  # its factors
    expected: float
    merit: float
    share: float  # scales its nodes' weights: 1, until `combine_subgrids`
    key: int  # the sum of its rules' hashes
    slot: int  # where in `lookup` it is

    # The state of the grid once it had this subgrid:
    nodes_after: int
    unvisited_after: float  # the expected contribution of the subgrids not taken
    reach_after: float  # of the rules on the leading factor
    finest_after: int  # the most points on any one factor


class SparseGrid(Struct):
    axes: Axes
    count: int
    most: int
    subgrids: Subgrid
    lookup: Ints  # by key, with open addressing; an entry counts only if its subgrid points back
    lookup_mask: int
    offered: int
    candidates: Candidate
    queued: int  # a heap of candidates, greatest merit first
    queue_merit: Floats
    queue_candidate: Ints
    below: Ints  # the subgrids of the last mixed difference listed
    below_key: Ints
    below_sign: Floats

    def __init__(self, terms: int) -> None:
        super().__init__(axes=Axes(terms), subgrids=Subgrid.table_for(MOST_SUBGRIDS))
        self.set(candidates=Candidate.table_for(3 * MOST_SUBGRIDS))
        self.reserve(2 * MOST_SUBGRIDS, "lookup", "queue_merit", "queue_candidate")
        self.reserve(1 << MOST_ORDER, "below", "below_key", "below_sign")


@inlined
def subgrid(grid: SparseGrid, number: int) -> Subgrid:
    return at(grid.subgrids, number)


@inlined
def latest(grid: SparseGrid) -> Subgrid:
    return at(grid.subgrids, grid.count - 1)


@inlined
def most_subgrids(most_nodes: int) -> int:
    return min(MOST_SUBGRIDS, most_nodes // 4 + 8)


@inlined
def _hash(rank: int, level: int) -> int:
    """Zero at level 0, so that a factor averaged out leaves no trace in a key."""
    mixed = (rank * LEVELS + level) * _MIXER
    return (mixed ^ (mixed >> 29)) * _MIXER if level else 0


@inlined
def _find_slot(grid: SparseGrid, key: int) -> int:
    """The slot of the subgrid with this key, or the free slot for it."""
    slot = (key >> 40) & grid.lookup_mask
    while True:
        found = subgrid(grid, grid.lookup[slot])
        if grid.lookup[slot] >= grid.count or found.slot != slot or found.key == key:
            return slot
        slot = (slot + 1) & grid.lookup_mask


@device
def _offer(grid: SparseGrid, parent: int, rank: int, level: int) -> None:
    candidate, merits, queue = at(grid.candidates, grid.offered), grid.queue_merit, grid.queue_candidate
    candidate.parent, candidate.rank, candidate.level = parent, rank, level
    gain = axis_rule(grid.axes, rank, level).expected * at(grid.axes.levels, level).thrift
    merit, place = subgrid(grid, parent).merit * gain, grid.queued
    while place and merits[(place - 1) >> 1] < merit:
        above = (place - 1) >> 1
        merits[place], queue[place], place = merits[above], queue[above], above
    merits[place], queue[place] = merit, grid.offered
    grid.queued, grid.offered = grid.queued + 1, grid.offered + 1


@inlined
def _remove_best(grid: SparseGrid) -> None:
    merits, queue, last, place = grid.queue_merit, grid.queue_candidate, grid.queued - 1, 0
    while 2 * place + 1 < last:
        under = 2 * place + 1
        under += (under + 1 < last) & (merits[under + 1] > merits[under])
        if merits[under] <= merits[last]:
            break
        merits[place], queue[place], place = merits[under], queue[under], under
    merits[place], queue[place], grid.queued = merits[last], queue[last], last


@device
def start_grid(grid: SparseGrid, integrand: Integrand, most_nodes: int) -> None:
    """Begin with subgrid 0, the anchor: one node, with every factor averaged out."""
    anchor, unvisited = subgrid(grid, 0), 0.0
    for rank in range(integrand.factors.later):
        unvisited += expect_levels(grid.axes, ranked_effect(integrand.importance, rank), rank) * (
            1.0 + unvisited
        )
    grid.most, grid.lookup_mask = most_subgrids(most_nodes), 15
    while grid.lookup_mask < 2 * grid.most - 1:
        grid.lookup_mask = 2 * grid.lookup_mask + 1
    grid.count = anchor.size = anchor.nodes_after = anchor.finest_after = 1
    grid.queued = grid.offered = grid.axes.cells_used = grid.lookup[0] = 0
    anchor.expected = anchor.merit = anchor.share = 1.0
    anchor.unvisited_after = unvisited
    if integrand.factors.later:
        _offer(grid, 0, 0, 1)


@device
def grow(grid: SparseGrid, integrand: Integrand, most_nodes: int) -> bool:
    """Take the next subgrid. False if there is none, or no room for it."""
    if not grid.queued or grid.count == grid.most:
        return False
    best = at(grid.candidates, grid.queue_candidate[0])
    rank, level, parent, before = best.rank, best.level, subgrid(grid, best.parent), latest(grid)
    rule, points = axis_rule(grid.axes, rank, level), at(grid.axes.levels, level)
    size = parent.size * points.count
    if before.nodes_after + size > most_nodes or parent.order == MOST_ORDER:
        return False
    if not rule.count and not lay_out_rule(grid.axes, integrand, rank, level):
        return False
    number, new, key = grid.count, subgrid(grid, grid.count), parent.key + _hash(rank, level)
    new.parent, new.rank, new.level, new.key, new.slot = best.parent, rank, level, key, _find_slot(grid, key)
    new.size, new.order, new.share = size, parent.order + 1, 1.0
    new.expected, new.merit = parent.expected * rule.expected, grid.queue_merit[0]
    grid.lookup[new.slot], grid.count = number, number + 1
    _remove_best(grid)
    # Every subgrid is offered exactly once, and only after one of greater merit.
    if level + 1 < LEVELS:
        _offer(grid, new.parent, rank, level + 1)
    if rank + 1 < integrand.factors.later:
        _offer(grid, number, rank + 1, 1)
        if level == 1:
            _offer(grid, new.parent, rank + 1, 1)
    # Subtraction cannot resolve a remainder far below the total; the best candidate bounds it below.
    new.unvisited_after = max(
        before.unvisited_after - new.expected, grid.queue_merit[0] if grid.queued else 0.0
    )
    new.nodes_after, new.finest_after = before.nodes_after + size, max(before.finest_after, points.count)
    new.reach_after = max(before.reach_after, points.reach if rank == 0 else 0.0)
    return True


@device
def list_difference(grid: SparseGrid, number: int) -> int:
    """Fill `below` and `below_sign` with a subgrid's mixed difference, and return its length."""
    keys, signs, length, part = grid.below_key, grid.below_sign, 1, subgrid(grid, number)
    keys[0], signs[0] = part.key, 1.0
    while part.order:
        lowered = _hash(part.rank, part.level - 1) - _hash(part.rank, part.level)
        for entry in range(length):
            keys[length + entry], signs[length + entry] = keys[entry] + lowered, -signs[entry]
        length, part = 2 * length, subgrid(grid, part.parent)
    for entry in range(length):
        grid.below[entry] = grid.lookup[_find_slot(grid, keys[entry])]
    return length


@device
def combine_subgrids(grid: SparseGrid) -> int:
    """Set each subgrid's share in the sum of all mixed differences, which makes the grid one weighted rule.
    Returns its nodes."""
    nodes = 0
    for number in range(grid.count):
        subgrid(grid, number).share = 0.0
        for entry in range(list_difference(grid, number)):
            subgrid(grid, grid.below[entry]).share += grid.below_sign[entry]
    for number in range(grid.count):
        nodes += subgrid(grid, number).size if subgrid(grid, number).share else 0
    return nodes
