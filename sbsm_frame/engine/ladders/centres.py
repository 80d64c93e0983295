"""Centres: the strikes at which a sparse grid is valued, so that the options near one share all its nodes.

They stand on a lattice along the first factor that the structure alone sets. At a centre, a node yields an
*expansion* of LANES numbers: the value, its four derivatives in the strike, and three moments for the
variance correction. An option reads what the nodes add to its own anchor off a sum of such expansions.
"""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.payoff.closed_form import Payoff, Valued, closed_form
from sbsm_frame.engine.payoff.conditional_sum import ConditionalSum
from sbsm_frame.engine.payoff.ladder import AT_THE_ROOT, MOST_STRIKES, Ladder, growth_cells, per_exponential
from sbsm_frame.engine.runtime.simd import (
    LANES,
    Mask,
    Vec,
    load,
    nearest,
    registers,
    splat,
    store,
    transpose,
    where,
)
from sbsm_frame.engine.runtime.special import density, exp, upper_tail
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.types import Floats

Five = tuple[Vec, Vec, Vec, Vec, Vec]
Three = tuple[Vec, Vec, Vec]


class Centres(Struct):
    """Per option of the ladder: its centre. Options that share one hold the same values."""

    spacing: Floats  # of the lattice; 0 makes an option its own centre
    root: Floats  # at the anchor
    strike: Floats
    slope: Floats
    bend: Floats
    normal: Floats  # the normal density at the root
    chance: Floats  # the normal tail beyond it, less 1 for a put
    sharpness: Floats
    growth: Floats  # laid out as the ladder's
    tails: Floats  # likewise: each exponential's worth if the boundary stayed at the root
    expansion: Floats  # options x LANES: at the anchor
    taylor_weights: Floats  # options x LANES: these read the option's value off an expansion

    def __init__(self, terms: int) -> None:
        super().__init__()
        self.reserve(
            MOST_STRIKES, "spacing", "root", "strike", "slope", "bend", "normal", "chance", "sharpness"
        )
        self.reserve(MOST_STRIKES * LANES, "expansion", "taylor_weights")
        self.reserve(growth_cells(terms), "growth", "tails")


@inlined
def store_expansions(target: Floats, in_strike: Five, moments: Three) -> None:
    """Store one expansion per lane, one after another."""
    rows = registers()
    for slot in range(len(in_strike)):
        store(rows, slot * LANES, in_strike[slot])
    for slot in range(len(moments)):
        store(rows, (len(in_strike) + slot) * LANES, moments[slot])
    transpose(rows, LANES, target)


@inlined
def in_strike(valued: Valued, value: Vec, shared: Mask) -> Five:
    """The first part of an expansion. At a centre that is not shared the density is not needed, and near a
    fold it may not be finite."""
    height, slope, bend, _ = valued.density
    return (
        value,
        valued.chance,
        where(shared, height, 0.0),
        where(shared, slope, 0.0),
        where(shared, bend, 0.0),
    )


@inlined
def _taylor_weights(gap: Vec, put: Vec, binary: Mask) -> Five:
    """A binary is minus a call's derivative in the strike, so its series starts one term on."""
    second = where(binary, (put * 2.0 - 1.0) * gap, gap * gap * 0.5)
    third = second * gap * where(binary, 1 / 2, 1 / 3)
    return splat(1.0), where(binary, 0.0, -gap), second, third, third * gap * where(binary, 1 / 3, 1 / 4)


@device
def place_centres(conditional: ConditionalSum, ladder: Ladder, centres: Centres) -> None:
    """Here the lanes are options. Their `spacing` is set."""
    zero = splat(0.0)
    for first in range(0, ladder.count, LANES):
        own, put, binary = (
            load(ladder.strike, first),
            load(ladder.put, first),
            load(ladder.binary, first) > 0.5,
        )
        root, spacing = load(ladder.root, first), load(centres.spacing, first)
        shared = spacing > 0.0
        root = where(shared, nearest(root / spacing) * spacing, root)
        growth = per_exponential(conditional, centres.growth, first)
        tails, normal = per_exponential(conditional, centres.tails, first), density(root)
        strike = slope = bend = zero
        for j in range(conditional.count):
            u, sign = conditional.exponent[j], conditional.sign[j]
            grown = exp(root * u - conditional.convexity[j])
            store(growth, j * LANES, grown)
            store(tails, j * LANES, upper_tail(root - u, normal * grown, put) * sign)
            part = grown * (conditional.mean[j] * sign)
            strike, slope, bend = strike + part, slope + part * u, bend + part * (u * u)
        strike = where(shared, strike, own)
        store(centres.root, first, root)
        store(centres.strike, first, strike)
        store(centres.slope, first, slope)
        store(centres.bend, first, bend)
        store(centres.normal, first, normal)
        store(centres.chance, first, upper_tail(root, normal, put))

        valued = closed_form(
            conditional, ladder.anchor, Payoff(strike, put, False), root, splat(AT_THE_ROOT), True
        )
        value, none = where(binary, valued.chance * (1.0 - put * 2.0), valued.value), (zero, zero, zero)
        store(centres.sharpness, first, valued.density.sharpness)
        store_expansions(at(centres.expansion, first * LANES), in_strike(valued, value, shared), none)
        store_expansions(
            at(centres.taylor_weights, first * LANES), _taylor_weights(own - strike, put, binary), none
        )
