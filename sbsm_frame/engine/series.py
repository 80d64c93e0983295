"""A pivot's series at the nodes of a sparse grid.

Most nodes move the boundary only a little from the pivot's root. There a Taylor polynomial stands for the
curve, and its integral against the normal density is closed: one exp and one normal tail in all, where the
general formula takes both for every term. The general formula serves all other nodes.
"""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.boundary import (
    COEFFICIENTS,
    density_series,
    exercised_at,
    find_stretches,
    option_series,
    stretch_count,
)
from sbsm_frame.engine.curve import Curve
from sbsm_frame.engine.nodes import Nodes, slice_of
from sbsm_frame.engine.pivots import DEGREE, tail_chance
from sbsm_frame.engine.rows import clear
from sbsm_frame.engine.simd import (
    LANES,
    Vec,
    any_lane,
    greatest,
    larger,
    load,
    registers,
    smaller,
    splat,
    store,
    transpose,
    where,
)
from sbsm_frame.engine.special import density
from sbsm_frame.engine.strikes import guess_from, per_term, root_precision
from sbsm_frame.engine.structs import at
from sbsm_frame.engine.types import Floats
from sbsm_frame.engine.workspace import Workspace

_FARTHEST_POLYNOMIAL = 6.0
_LONGEST_STEP = 0.2
_MOST_REACH = 2.0  # of exponent x distance


@inlined
def _one_root(nodes: Floats, strike: Vec) -> bool:
    crossings = splat(0.0)
    for stretch in range(stretch_count(nodes)):
        crossed = exercised_at(nodes, stretch, strike) ^ exercised_at(nodes, stretch + 1, strike)
        crossings += where(crossed, 1.0, 0.0)
    return not any_lane(abs(crossings - 1.0) > 0.5)


@inlined
def _expand_curve(
    curve: Curve, nodes: Floats, growth: Floats, tails: Floats, powers: Floats, taylor: Floats
) -> Vec:
    """Fill `taylor` with the curve's coefficients about a root. Returns the terms' worth beyond that root."""
    worth = splat(0.0)
    clear(taylor, (DEGREE + 1) * LANES)
    for term in range(curve.count):
        coefficient = load(nodes, COEFFICIENTS + term * LANES)
        worth += coefficient * tails[term * LANES]
        part, row = coefficient * growth[term * LANES], at(powers, term * (DEGREE + 1))
        for j in range(DEGREE + 1):
            store(taylor, j * LANES, load(taylor, j * LANES) + part * row[j])
    return worth


@inlined
def _fourth(x: Vec) -> Vec:
    return (x * x) * (x * x)


@inlined
def _solve(taylor: Floats, steepest: float, per_reach: Vec, per_step: Vec) -> tuple[bool, Vec, Vec, Vec, Vec]:
    """The polynomial's rising root by Halley's steps, and three derivatives there. False if some lane is slow
    to settle or goes further than the polynomial holds. Errors go with the tenth power of that reach and the
    fourth of the last step; either is too large once `per_reach` or `per_step` scales it past 1."""
    excess, slope, half_bend = load(taylor, 0), load(taylor, LANES), load(taylor, 2 * LANES)
    shift = -excess * slope / larger(slope * slope - excess * half_bend, slope * slope * 0.5)
    attempts = 3
    while attempts:
        reach = shift * shift * (steepest * steepest)
        if any_lane(~(_fourth(reach) * reach * per_reach < 1.0)):
            break
        sixth = half_bend = slope = excess = load(taylor, DEGREE * LANES)
        for j in range(DEGREE - 1, DEGREE - 4, -1):  # Horner's rule, one more derivative joining at each step
            half_bend = half_bend * shift + slope if j < DEGREE - 2 else half_bend
            slope = slope * shift + excess if j < DEGREE - 1 else slope
            excess = excess * shift + load(taylor, j * LANES)
        for j in range(DEGREE - 4, -1, -1):
            sixth, half_bend = sixth * shift + half_bend, half_bend * shift + slope
            slope, excess = slope * shift + excess, excess * shift + load(taylor, j * LANES)
        step = -excess * slope / larger(slope * slope - excess * half_bend, slope * slope * 0.5)
        shift += step
        curved = step * larger(slope, abs(half_bend) * 3.0)
        if not any_lane(~((_fourth(curved) * per_step < _fourth(slope)) & (slope > 0.0))):
            third = sixth * 6.0
            bend = half_bend * 2.0 + step * third
            return True, shift, slope + step * (bend - step * third * 0.5), bend, third
        attempts -= 1
    return False, shift, slope, slope, slope


@inlined
def _integrate(taylor: Floats, root: float, shift: Vec) -> tuple[Vec, Vec, Vec]:
    """The polynomial times n(z) integrates, from z on, to a N(-z) + q n(z). Returns a, and q at both ends."""
    q, above = load(taylor, DEGREE * LANES), splat(0.0)
    shifted = q
    for j in range(DEGREE - 1, 0, -1):
        q, above = load(taylor, j * LANES) + above * (j + 1.0) - q * root, q
        shifted = shifted * shift + q
    return load(taylor, 0) + above - q * root, q, shifted


@inlined
def _add_to_blocks(
    nodes: Nodes, vector: int, slots: tuple[Vec, ...], running: Vec, sums: Floats, row: int
) -> Vec:
    """`running` is the sum of the block in hand, before this vector and after it."""
    series, first = registers(), vector * LANES
    for slot in range(LANES):
        store(series, slot * LANES, slots[slot] * load(nodes.weight, first))
    transpose(series, LANES, series)
    owner, goes_on = at(nodes.owner, first), at(nodes.goes_on, first)
    for lane in range(LANES):
        running = running * goes_on[lane] + load(series, lane * LANES)
        store(sums, owner[lane] * row, running)
    return running


@device
def add_series(w: Workspace, pivot: int, vectors: int) -> None:
    """Add the weighted series of the nodes laid out to their blocks' sums."""
    curve, nodes, pivots, place = w.curve, w.nodes, w.pivots, w.pivots.leader[pivot]
    root, strike, put = pivots.root[place], pivots.strike[place], splat(w.tile.put[place])
    binary, shared = w.tile.binary[place] > 0.5, pivots.spacing[place] > 0.0
    growth, tails = per_term(curve, pivots.growth, place), per_term(curve, pivots.tails, place)
    rises = w.tile.slope[place] != 0.0 and pivots.slope[place] > 0.0
    near = rises and abs(root) < _FARTHEST_POLYNOMIAL and curve.count > 2  # two terms are cheap as they are
    correctable, monotone = pivots.correctable[place] != 0.0, w.plan.monotone != 0
    # The more factors, the more often a node counts in the mixed differences, and its error with it.
    tol = min(w.job.tol, 1e-6) / max(0.1 * w.plan.count, 1.0) ** 2
    per_reach = 1.0 / (3e3 * tol * min(20.0 * pivots.slope[place], 1.0))
    tol *= 1 / 256 if binary else 1 / 4
    sums, row = at(w.tally.block_series, pivot * LANES), pivots.count * LANES
    taylor, sharpest = registers(), splat(pivots.sharpest[pivot])
    running = where(splat(nodes.goes_on[0]) > 0.0, load(sums, nodes.owner[0] * row), 0.0)
    for vector in range(vectors):
        here, weight = slice_of(curve, nodes, vector), load(nodes.weight, vector * LANES)
        # The errors of a large block's light nodes add up.
        crowd = w.grid.size[nodes.owner[vector * LANES + LANES - 1]]
        solved, stake = False, weight * max(crowd * (1 / 16), 1.0)
        worth = x = x_slope = x_bend = shift = slope = bend = third = splat(0.0)
        if near or correctable:
            worth = _expand_curve(curve, here, growth, tails, pivots.powers, taylor)
            store(taylor, 0, load(taylor, 0) - strike)
        if correctable:
            x, x_slope = load(taylor, 0), load(taylor, LANES) - pivots.slope[place]
            x_bend = load(taylor, 2 * LANES) * 2.0 - pivots.bend[place]
        if near and (monotone or _one_root(here, splat(strike))):
            per_step = larger(smaller(stake, 0.1) * (100.0 / tol), _LONGEST_STEP**-4)
            solved, shift, slope, bend, third = _solve(
                taylor, pivots.steepest, larger(stake * per_reach, _MOST_REACH**-10), per_step
            )
        if solved:
            z = shift + root
            height = density(z)
            chance = tail_chance(z, height, put)
            a, b, c, sharpness = density_series(z, height, slope, bend, third)
            mass, at_root, at_z = _integrate(taylor, root, shift)
            value = worth - strike * pivots.chance[place] + mass * (chance - pivots.chance[place])
            value += at_z * height - at_root * pivots.height[place]
            value = chance * (1.0 - put * 2.0) if binary else value
        else:
            if not stretch_count(here):
                find_stretches(curve, here, nodes.scratch)
            guess = guess_from(curve, here, growth, root, strike, nodes.scratch)
            precision = root_precision(tol, stake)
            value, chance, a, b, c, sharpness = option_series(
                curve, here, splat(strike), put, binary, guess, precision, nodes.scratch, shared
            )
        sharpest = larger((sharpness - 3.0 * pivots.sharpness[place]) * weight, sharpest)
        if not shared:
            a = b = c = splat(0.0)
        slots = value, chance, a, b, c, x * x, x * x_slope, x_slope * x_slope + x * x_bend
        running = _add_to_blocks(nodes, vector, slots, running, sums, row)
    pivots.sharpest[pivot] = greatest(sharpest) if shared else 0.0
