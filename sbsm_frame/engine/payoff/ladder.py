"""A ladder: some of one structure's options, priced together. Each starts from its root at the *anchor*,
where the later factors are averaged out."""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.model.batch import OptionBatch, is_binary
from sbsm_frame.engine.payoff.boundary import exact_root, guess_root
from sbsm_frame.engine.payoff.closed_form import Payoff, closed_form
from sbsm_frame.engine.payoff.conditional_sum import ConditionalSum
from sbsm_frame.engine.payoff.slices import SLICE_OVERHEAD, Slice, attach, find_stretches, has_root
from sbsm_frame.engine.runtime.simd import LANES, Vec, any_lane, load, splat, store, where
from sbsm_frame.engine.runtime.special import exp
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.runtime.vectors import padded
from sbsm_frame.engine.types import Floats, Ints

MOST_STRIKES = 256
AT_THE_ROOT = 1e-7  # a precision for a guess that is the root already
_GROWTH_CELLS = 1 << 18


def growth_cells(terms: int) -> int:
    """The size of a table of options x exponentials."""
    return max(min(_GROWTH_CELLS, MOST_STRIKES * terms), LANES * terms)


class Ladder(Struct):
    """Arrays are per option, in units of the structure's scale."""

    count: int
    option: Ints  # its place in the batch
    strike: Floats
    put: Floats  # 1 or 0: the side that is integrated, whatever the option's own
    binary: Floats  # 1 or 0
    tolerance: Floats
    held_size: Ints  # if not 0, spend exactly this
    held_corrected: Ints

    anchor: Slice  # every later factor averaged out, in all lanes
    anchor_cells: Floats
    root: Floats
    slope: Floats  # m' at the root; 0 if there is no root
    bend: Floats  # m''
    growth: Floats  # (options / LANES) x exponentials x LANES: exp(u z - u^2 / 2) at the root

    value: Floats  # at the anchor, until an integrator has been at work
    error: Floats
    node_count: Ints
    size: Ints  # subgrids or points spent
    corrected: Ints  # the value includes the variance correction

    def __init__(self, terms: int) -> None:
        super().__init__(anchor=Slice())
        self.reserve(
            MOST_STRIKES, "option", "strike", "put", "binary", "tolerance", "held_size", "held_corrected"
        )
        self.reserve(
            MOST_STRIKES, "root", "slope", "bend", "value", "error", "node_count", "size", "corrected"
        )
        self.reserve(growth_cells(terms), "growth")
        self.reserve(SLICE_OVERHEAD + terms * LANES, "anchor_cells")


@inlined
def is_full(ladder: Ladder, conditional: ConditionalSum) -> bool:
    return ladder.count == max(LANES, min(MOST_STRIKES, _GROWTH_CELLS // max(conditional.count, 1)) & -LANES)


@device
def add_to_ladder(ladder: Ladder, options: OptionBatch, option: int, scale: float, put: bool) -> None:
    place, binary = ladder.count, is_binary(options, option)
    ladder.count += 1
    ladder.option[place], ladder.binary[place], ladder.put[place] = option, binary, put
    ladder.strike[place] = max(min(options.strike[option] / scale, 1e200), -1e200)
    ladder.tolerance[place] = options.tolerance[option] / (1.0 if binary else scale)
    ladder.held_size[place] = 0


@inlined
def per_exponential(conditional: ConditionalSum, table: Floats, place: int) -> Floats:
    """One option's entries, LANES apart, in a table laid out as `growth` is."""
    return at(table, (place & -LANES) * conditional.count + (place & (LANES - 1)))


@device
def find_anchors(conditional: ConditionalSum, ladder: Ladder) -> None:
    """Here the lanes are strikes."""
    anchor = ladder.anchor
    attach(anchor, ladder.anchor_cells, anchor.weight, anchor.f)
    for j in range(conditional.count):
        store(anchor.coefficient, j * LANES, conditional.mean[j])
    find_stretches(conditional, anchor)
    for spare in range(ladder.count, padded(ladder.count)):
        ladder.strike[spare], ladder.put[spare], ladder.binary[spare] = ladder.strike[0], 0.0, 0.0
    for first in range(0, ladder.count, LANES):
        strike, put, root = load(ladder.strike, first), load(ladder.put, first), splat(0.0)
        found = root > 0.0
        for stretch in range(anchor.stretches):
            crossed = has_root(anchor, stretch, strike)
            if any_lane(crossed):
                z = exact_root(conditional, anchor, stretch, strike, splat(0.0)).z
                root = where(crossed & (~found | (abs(z) < abs(root))), z, root)
                found |= crossed
        valued = closed_form(conditional, anchor, Payoff(strike, put, False), root, splat(AT_THE_ROOT), False)
        growth = per_exponential(conditional, ladder.growth, first)
        slope = bend = splat(0.0)
        for j in range(conditional.count):
            u = conditional.exponent[j]
            store(growth, j * LANES, exp(root * u - conditional.convexity[j]))
            part = load(growth, j * LANES) * (conditional.mean[j] * (u if j < conditional.longs else -u))
            slope, bend = slope + part, bend + part * u
        binary = load(ladder.binary, first) > 0.5
        store(ladder.root, first, root)
        store(ladder.slope, first, where(found & (abs(slope) > 1e-100), slope, 0.0))
        store(ladder.bend, first, bend)
        store(ladder.value, first, where(binary, valued.chance * (1.0 - put * 2.0), valued.value))


@inlined
def guess_from_anchor(conditional: ConditionalSum, nodes: Slice, ladder: Ladder, place: int) -> Vec:
    growth = per_exponential(conditional, ladder.growth, place)
    return guess_root(conditional, nodes, growth, ladder.root[place], ladder.strike[place])


@device
def value_at(conditional: ConditionalSum, nodes: Slice, ladder: Ladder, place: int, precision: Vec) -> Vec:
    """One option's value at the nodes of a slice."""
    payoff = Payoff(splat(ladder.strike[place]), splat(ladder.put[place]), ladder.binary[place] > 0.5)
    guess = guess_from_anchor(conditional, nodes, ladder, place)
    return closed_form(conditional, nodes, payoff, guess, precision, False).value
