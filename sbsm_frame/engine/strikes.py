"""A tile of one structure's options, each with its anchor: the root with the later factors averaged out."""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.boundary import (
    COEFFICIENTS,
    exercised_at,
    locate_root,
    option_series,
    step_from,
    stretch_count,
)
from sbsm_frame.engine.curve import Curve
from sbsm_frame.engine.nodes import Nodes, cut_central_slice
from sbsm_frame.engine.rows import padded
from sbsm_frame.engine.simd import (
    LANES,
    Vec,
    any_lane,
    larger,
    load,
    smaller,
    splat,
    square_root,
    store,
    where,
)
from sbsm_frame.engine.special import exp
from sbsm_frame.engine.structs import Struct, at
from sbsm_frame.engine.types import Floats, Ints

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


@inlined
def per_term(curve: Curve, table: Floats, place: int) -> Floats:
    """One option's entries, LANES apart, in a table laid out as `growth` is."""
    return at(table, (place & -LANES) * curve.count + (place & (LANES - 1)))


@device
def find_anchors(curve: Curve, nodes: Nodes, tile: Tile) -> None:
    """Here the lanes are strikes."""
    cut_central_slice(curve, nodes)
    central = nodes.central
    for spare in range(tile.count, padded(tile.count)):
        tile.strike[spare], tile.put[spare], tile.binary[spare] = tile.strike[0], tile.put[0], tile.binary[0]
    for first in range(0, tile.count, LANES):
        strike, put, binary = load(tile.strike, first), load(tile.put, first), load(tile.binary, first) > 0.5
        root = splat(0.0)
        found = root > 0.0
        for stretch in range(stretch_count(central)):
            crossed = exercised_at(central, stretch, strike) ^ exercised_at(central, stretch + 1, strike)
            if any_lane(crossed):
                z, _, _ = locate_root(curve, central, stretch, strike, splat(0.0), nodes.scratch)
                root = where(crossed & (~found | (abs(z) < abs(root))), z, root)
                found |= crossed
        value, chance, _, _, _, _ = option_series(
            curve, central, strike, put, False, root, splat(1e-7), nodes.scratch, False
        )
        growth = per_term(curve, tile.growth, first)
        slope = bend = splat(0.0)
        for term in range(curve.count):
            u = curve.exponent[term]
            store(growth, term * LANES, exp(root * u - curve.convexity[term]))
            part = load(growth, term * LANES) * (curve.mean[term] * (u if term < curve.longs else -u))
            slope, bend = slope + part, bend + part * u
        store(tile.root, first, root)
        store(tile.slope, first, where(found & (abs(slope) > 1e-100), slope, 0.0))
        store(tile.bend, first, bend)
        store(tile.central, first, where(binary, chance * (1.0 - put * 2.0), value))


@device
def guess_from(curve: Curve, nodes: Floats, growth: Floats, root: float, strike: float, parts: Floats) -> Vec:
    """One step from a root of the central slice, which costs no exp."""
    for term in range(curve.count):
        store(parts, term * LANES, load(nodes, COEFFICIENTS + term * LANES) * growth[term * LANES])
    return smaller(larger(step_from(curve, parts, splat(strike)), -8.0), 8.0) + root


@inlined
def first_guess(curve: Curve, nodes: Nodes, tile: Tile, place: int) -> Vec:
    growth = per_term(curve, tile.growth, place)
    return guess_from(curve, nodes.slice, growth, tile.root[place], tile.strike[place], nodes.scratch)


@device
def value_at(curve: Curve, nodes: Nodes, tile: Tile, place: int, precision: Vec) -> Vec:
    """One option's value at the nodes of the first slice."""
    strike, put, binary = splat(tile.strike[place]), splat(tile.put[place]), tile.binary[place] > 0.5
    guess, precision = first_guess(curve, nodes, tile, place), precision * (0.25 if binary else 1.0)
    return option_series(curve, nodes.slice, strike, put, binary, guess, precision, nodes.scratch, False)[0]


@inlined
def root_precision(tol: float, weight: Vec) -> Vec:
    """How near the root to get. The guess is worst at outlying nodes, where it also matters least."""
    return smaller(square_root(square_root(0.1 * min(tol, 1e-6) / smaller(weight * 10.0 + 1e-9, 1.0))), 0.2)
