"""A tile of one structure's options, each with its anchor: the root with the later factors averaged out.

The anchor starts every node's root search, and carries the variance correction. To second order in X, the
sum's departure from its mean at the anchor, an option gains n(z) X^2 / 2m'. The exact mean of that term is
known, so it serves as a control variate for all that the nodes leave out.
"""

from ..jit import device, inlined
from .boundary import COEFFICIENTS, exercised_at, locate_root, option_value, step_from, stretch_count
from .curve import Curve
from .nodes import Nodes, cut_central_slice
from .rows import padded
from .simd import LANES, Vec, any_lane, larger, load, smaller, splat, square_root, store, where
from .special import density, exp
from .structs import Struct, at
from .types import Floats, Ints

MOST_STRIKES = 256
GROWTH_CELLS = 1 << 18


class Tile(Struct):
    """Per option, in units of the structure's scale. The side that is out of the money is the one priced."""

    count: int
    option: Ints  # its place in the batch
    strike: Floats
    put: Floats  # 1 or 0
    binary: Floats  # 1 or 0
    tolerance: Floats
    root: Floats
    slope: Floats  # m' at the root; 0 if there is no root
    bend: Floats  # m''
    growth: Floats  # (options / LANES) x terms x LANES: exp(u z - u^2 / 2) at the root
    square: Floats  # the control variate is X (square X + cross X')
    cross: Floats
    control_mean: Floats
    central: Floats  # the value at the anchor
    value: Floats  # results
    error: Floats
    node_count: Ints
    size: Ints  # blocks or points spent
    hold: Ints  # if not 0, spend exactly this
    corrected: Ints  # the value includes the control variate
    live: Ints  # the options still being refined

    def __init__(self, observations: int) -> None:
        super().__init__()
        self.reserve(**{name: MOST_STRIKES for name in self._slots if name not in ("count", "growth")})
        self.reserve(growth=max(GROWTH_CELLS, LANES * observations))


@inlined
def tile_room(curve: Curve) -> int:
    return max(LANES, min(MOST_STRIKES, GROWTH_CELLS // max(curve.count, 1)) & -LANES)


@device
def find_anchors(curve: Curve, nodes: Nodes, tile: Tile, corrected: bool) -> None:
    """Here the lanes are strikes."""
    cut_central_slice(curve, nodes)
    central, width = nodes.slice, padded(curve.count)
    for spare in range(tile.count, padded(tile.count)):
        tile.strike[spare], tile.put[spare], tile.binary[spare] = tile.strike[0], tile.put[0], tile.binary[0]
    for first in range(0, tile.count, LANES):
        strike, put, binary = load(tile.strike, first), load(tile.put, first), load(tile.binary, first) > 0.5
        root = value = splat(0.0)
        found = root > 0.0
        for stretch in range(stretch_count(central)):
            crossed = exercised_at(central, stretch, strike) ^ exercised_at(central, stretch + 1, strike)
            if any_lane(crossed):
                z, _, _ = locate_root(curve, central, stretch, strike, splat(0.0), nodes.scratch)
                root = where(crossed & (~found | (abs(z) < abs(root))), z, root)
                found |= crossed
        for pays_one in range(2):
            wanted = binary if pays_one else ~binary
            if any_lane(wanted):
                priced = option_value(
                    curve, central, strike, put, pays_one == 1, root, splat(1e-7), nodes.scratch
                )
                value = where(wanted, priced, value)

        growth, signed = at(tile.growth, first * curve.count), nodes.scratch
        slope = bend = variance = drift = splat(0.0)
        for term in range(curve.count):
            u = curve.exponent[term]
            store(growth, term * LANES, exp(root * u - curve.convexity[term]))
            store(signed, term * LANES, load(growth, term * LANES) * (1.0 if term < curve.longs else -1.0))
            slope += load(signed, term * LANES) * (curve.mean[term] * u)
            bend += load(signed, term * LANES) * (curve.mean[term] * u * u)
        for term in range(curve.count if corrected else 0):
            shared = splat(0.0)
            for other in range(curve.count):
                shared += load(signed, other * LANES) * curve.covariance[term * width + other]
            variance += shared * load(signed, term * LANES)
            drift += shared * load(signed, term * LANES) * curve.exponent[term]
        found &= abs(slope) > 1e-100
        usable = found & (abs(root) < (8.0 if corrected else -1.0))
        gain = density(root) / abs(slope) * 0.5
        # A binary is minus the strike derivative of a call, and so is its correction.
        per_strike = gain / slope * (put * 2.0 - 1.0)
        square = where(usable, where(binary, -per_strike * (root + bend / slope), gain), 0.0)
        cross = where(usable & binary, per_strike * 2.0, 0.0)
        store(tile.root, first, root)
        store(tile.slope, first, where(found, slope, 0.0))
        store(tile.bend, first, bend)
        store(tile.central, first, value)
        store(tile.square, first, square)
        store(tile.cross, first, cross)
        store(tile.control_mean, first, where(usable, square * variance + cross * drift, 0.0))


@device
def first_guess(curve: Curve, nodes: Nodes, tile: Tile, place: int) -> tuple[Vec, Vec]:
    """One step from the anchor, which costs no exp; and the control variate at these nodes."""
    growth, parts = at(tile.growth, (place & -LANES) * curve.count + (place & (LANES - 1))), nodes.scratch
    coefficients = at(nodes.slice, COEFFICIENTS)
    for term in range(curve.count):
        store(parts, term * LANES, load(coefficients, term * LANES) * growth[term * LANES])
    step, x, slope = step_from(curve, parts, splat(tile.strike[place]))
    control = x * (x * tile.square[place] + (slope - tile.slope[place]) * tile.cross[place])
    return smaller(larger(step, -8.0), 8.0) + tile.root[place], control


@inlined
def value_from(curve: Curve, nodes: Nodes, tile: Tile, place: int, guess: Vec, precision: Vec) -> Vec:
    """One option's value at the nodes of the current slice."""
    strike, put, binary = splat(tile.strike[place]), splat(tile.put[place]), tile.binary[place] > 0.5
    precision = precision * (0.25 if binary else 1.0)
    return option_value(curve, nodes.slice, strike, put, binary, guess, precision, nodes.scratch)


@inlined
def root_precision(tol: float, weight: Vec) -> Vec:
    """How near the root to get. The guess is worst at outlying nodes, where it also matters least."""
    return smaller(square_root(square_root(0.1 * min(tol, 1e-6) / smaller(weight * 10.0 + 1e-9, 1.0))), 0.2)
