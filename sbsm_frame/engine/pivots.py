"""Pivots: the strikes at which a sparse grid is valued, so that options near one share all its nodes.

They stand on a lattice along the first factor that the structure alone sets. A node yields a *series* of
LANES numbers: the value, its four derivatives in the strike, and three terms of the control variate. An
option reads what the nodes add to its own anchor off a sum of such series.

The control variate: to second order in X, the sum's departure from its mean at the anchor, an option gains
n(z) X^2 / 2m'. The exact mean of that term is known, so it stands in for all that the nodes leave out.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.boundary import option_series
from sbsm_frame.engine.curve import Curve
from sbsm_frame.engine.nodes import Nodes
from sbsm_frame.engine.rows import clear, padded
from sbsm_frame.engine.simd import LANES, Vec, load, nearest, registers, splat, store, transpose, where
from sbsm_frame.engine.special import density, exp, mills
from sbsm_frame.engine.strikes import GROWTH_CELLS, MOST_STRIKES, Tile, per_term
from sbsm_frame.engine.structs import Struct, at
from sbsm_frame.engine.types import Floats, Ints

DEGREE = 9  # of the polynomial that stands for the curve near a pivot


class Pivots(Struct):
    """Per option of the tile. Those that share a pivot hold the same values, and the first one leads."""

    spacing: Floats  # of the lattice; 0 makes an option its own pivot
    root: Floats
    strike: Floats
    slope: Floats
    bend: Floats
    height: Floats  # the normal density at the root
    chance: Floats  # the normal tail beyond it, less 1 for a put
    sharpness: Floats  # about the most that the first derivative left out of the series could be
    growth: Floats  # laid out as the tile's
    tails: Floats  # likewise: each term's worth if the boundary stayed at the root
    series: Floats  # options x LANES: at the anchor
    for_value: Floats  # options x LANES: these read a series
    for_control: Floats
    control_mean: Floats
    correctable: Floats  # 1 or 0
    powers: Floats  # terms x (DEGREE + 1): +-u^j / j!
    steepest: float  # the largest |u|

    count: int  # in use
    leader: Ints  # per pivot in use
    pivot_of: Ints  # per option
    live_count: int
    live: Ints
    is_live: Ints
    sharpest: Floats  # per pivot: the most by which a node, weighted, is sharper than the anchor
    gained: Floats  # pivots x LANES: the series of all that the nodes have added

    def __init__(self, observations: int) -> None:
        super().__init__()
        self.reserve(
            **{name: MOST_STRIKES for name, kind in self.__annotations__.items() if kind in (Floats, Ints)}
        )
        self.reserve(**dict.fromkeys(["series", "for_value", "for_control", "gained"], MOST_STRIKES * LANES))
        self.reserve(**dict.fromkeys(["growth", "tails"], max(GROWTH_CELLS, LANES * observations)))
        self.reserve(powers=(DEGREE + 1) * observations)


@inlined
def tail_chance(z: Vec, height: Vec, put: Vec) -> Vec:
    tail = height * mills(z)
    return where(z < 0.0, (1.0 - put) - tail, tail - put)


@device
def _tabulate_powers(curve: Curve, pivots: Pivots) -> float:
    """Returns the lowest plus the highest exponent."""
    low, high = math.inf, -math.inf
    for term in range(curve.count):
        u, power = curve.exponent[term], curve.gain[term]
        low, high = min(low, u), max(high, u)
        for j in range(DEGREE + 1):
            pivots.powers[term * (DEGREE + 1) + j] = power
            power *= u * (1.0 / (j + 1))
    pivots.steepest = max(high, -low)
    return low + high


@device
def _exact_moments(curve: Curve, growth: Floats) -> tuple[Vec, Vec, Vec]:
    """The means of X^2, X X' and X'^2 + X X''."""
    width, square = padded(curve.count), splat(0.0)
    once = twice = square
    for term in range(curve.count):
        shared = sloped = splat(0.0)
        for other in range(curve.count):
            part = load(growth, other * LANES) * (curve.gain[other] * curve.covariance[term * width + other])
            shared, sloped = shared + part, sloped + part * curve.exponent[other]
        own, u = load(growth, term * LANES) * curve.gain[term], curve.exponent[term]
        square, once, twice = (
            square + own * shared,
            once + own * sloped,
            twice + own * u * (sloped + shared * u),
        )
    return square, once, twice


@inlined
def _store_series(target: Floats, first: int, head: tuple[Vec, ...], tail: tuple[Vec, ...]) -> None:
    rows = registers()
    for slot in range(5):
        store(rows, slot * LANES, head[slot])
    for slot in range(3):
        store(rows, (5 + slot) * LANES, tail[slot])
    transpose(rows, LANES, at(target, first * LANES))


@inlined
def _weigh_control(curve: Curve, tile: Tile, pivots: Pivots, first: int, rate: float) -> None:
    """X^2 at an option's own root is exp(rate x shift) times what is nearly a parabola in the shift."""
    root, slope, binary = load(tile.root, first), load(tile.slope, first), load(tile.binary, first) > 0.5
    usable, shift = (abs(slope) > 0.0) & (abs(root) < 8.0), root - load(pivots.root, first)
    gain = density(root) / abs(slope) * 0.5 * exp(shift * rate)
    # A binary is minus the strike derivative of a call, and so is its correction.
    per_strike = gain / slope * (load(tile.put, first) * 2.0 - 1.0)
    square = where(binary, per_strike * (rate - root - load(tile.bend, first) / slope), gain)
    square, cross = where(usable, square, 0.0), where(usable & binary, per_strike * 2.0, 0.0)
    grown = shift * rate
    a = square * (1.0 - grown * (1.0 - grown * 0.5)) + cross * (grown - 1.0) * (0.5 * rate)
    b = square * shift * (1.0 - grown) * 2.0 + cross * (1.0 - grown * 2.0)
    c, zero = (square * shift + cross) * shift, splat(0.0)
    _store_series(pivots.for_control, first, (zero, zero, zero, zero, zero), (a, b, c))
    means = _exact_moments(curve, per_term(curve, pivots.growth, first))
    store(pivots.control_mean, first, where(usable, a * means[0] + b * means[1] + c * means[2], 0.0))
    store(pivots.correctable, first, where(usable, 1.0, 0.0))


@device
def place_pivots(curve: Curve, nodes: Nodes, tile: Tile, pivots: Pivots, corrected: bool) -> None:
    """Here the lanes are options. Their `spacing` is set."""
    rate, zero = _tabulate_powers(curve, pivots), splat(0.0)
    for first in range(0, tile.count, LANES):
        own, put, binary = load(tile.strike, first), load(tile.put, first), load(tile.binary, first) > 0.5
        root, spacing = load(tile.root, first), load(pivots.spacing, first)
        shared = spacing > 0.0
        root = where(shared, nearest(root / spacing) * spacing, root)
        growth, tails = per_term(curve, pivots.growth, first), per_term(curve, pivots.tails, first)
        height = density(root)
        strike = slope = bend = zero
        for term in range(curve.count):
            u = curve.exponent[term]
            grown = exp(root * u - curve.convexity[term])
            store(growth, term * LANES, grown)
            store(tails, term * LANES, tail_chance(root - u, height * grown, put) * curve.gain[term])
            part = grown * (curve.mean[term] * curve.gain[term])
            strike, slope, bend = strike + part, slope + part * u, bend + part * (u * u)
        strike = where(shared, strike, own)
        store(pivots.root, first, root)
        store(pivots.strike, first, strike)
        store(pivots.slope, first, slope)
        store(pivots.bend, first, bend)
        store(pivots.height, first, height)
        store(pivots.chance, first, tail_chance(root, height, put))

        value, chance, a, b, c, sharpness = option_series(
            curve, nodes.central, strike, put, False, root, splat(1e-7), nodes.scratch, True
        )
        store(pivots.sharpness, first, sharpness)
        sign, gap = 1.0 - put * 2.0, own - strike
        a, b, c = where(shared, a, 0.0), where(shared, b, 0.0), where(shared, c, 0.0)
        _store_series(
            pivots.series, first, (where(binary, chance * sign, value), chance, a, b, c), (zero, zero, zero)
        )
        second = where(binary, -sign * gap, gap * gap * 0.5)
        third = second * gap * where(binary, 1 / 2, 1 / 3)
        taylor = (
            splat(1.0),
            where(binary, 0.0, -gap),
            second,
            third,
            third * gap * where(binary, 1 / 3, 1 / 4),
        )
        _store_series(pivots.for_value, first, taylor, (zero, zero, zero))
        if corrected:
            _weigh_control(curve, tile, pivots, first, rate)
        else:
            clear(at(pivots.for_control, first * LANES), LANES * LANES)
            store(pivots.control_mean, first, 0.0)
            store(pivots.correctable, first, 0.0)
