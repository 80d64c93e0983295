"""A slice: the conditional sum at LANES nodes, one a lane.

It is cut at its turning points into *stretches* that hold at most one root each. The paper needs a single
rising stretch; allowing more is what frees the choice of the first factor.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.payoff.conditional_sum import CHECKPOINTS, ConditionalSum
from sbsm_frame.engine.runtime.simd import LANES, Mask, Vec, any_lane, load, splat, store, transpose, where
from sbsm_frame.engine.runtime.special import exp
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.runtime.vectors import padded
from sbsm_frame.engine.types import Floats

_MOST_STRETCHES = 8
_ENDS = (_MOST_STRETCHES + 1) * LANES
SLICE_OVERHEAD = 2 * _ENDS + (CHECKPOINTS + 3) * LANES  # cells, beside a vector per exponential


class Slice(Struct):
    """Every array holds vectors."""

    weight: Floats  # one vector
    f: Floats  # per term: the paper's f_k
    coefficient: Floats  # per exponential: c
    stretches: int  # 0 until they are needed
    end_at: Floats  # z at the ends of the stretches
    end_height: Floats  # and m there
    has_checkpoints: bool
    checkpoint_height: Floats


@inlined
def slice_cells(conditional: ConditionalSum) -> int:
    return SLICE_OVERHEAD + conditional.count * LANES


@inlined
def attach(nodes: Slice, memory: Floats, weight: Floats, f: Floats) -> None:
    """Make a slice of `slice_cells` of memory."""
    nodes.weight, nodes.f, nodes.stretches, nodes.has_checkpoints = weight, f, 0, False
    nodes.end_at, nodes.end_height, nodes.checkpoint_height = memory, at(memory, _ENDS), at(memory, 2 * _ENDS)
    nodes.coefficient = at(nodes.checkpoint_height, CHECKPOINTS * LANES)


@device
def fill_slice(terms: Terms, conditional: ConditionalSum, rows: Floats, nodes: Slice) -> None:
    """Set `f` and the coefficients from LANES rows of f, one a node."""
    stride, f, coefficient = terms.stride, nodes.f, nodes.coefficient
    for k in range(0, stride, LANES):
        transpose(at(rows, k), stride, at(f, k * LANES))
    if not conditional.compressed:
        for k in range(terms.count):
            store(coefficient, conditional.place_of[k] * LANES, load(f, k * LANES) * abs(terms.amount[k]))
        return
    for number in range(conditional.band_count):
        band = at(conditional.bands, number)
        width = padded(band.size)
        for j in range(
            band.first, band.end, 4
        ):  # four sums at once fill the registers; spares are overwritten
            mixing = at(band.mixing, (j - band.first) * width)
            a = b = c = d = splat(0.0)
            for k in range(band.size):
                own = load(f, band.term[k] * LANES)
                a, b = a + own * mixing[k], b + own * mixing[width + k]
                c, d = c + own * mixing[2 * width + k], d + own * mixing[3 * width + k]
            store(coefficient, j * LANES, a)
            store(coefficient, (j + 1) * LANES, b)
            store(coefficient, (j + 2) * LANES, c)
            store(coefficient, (j + 3) * LANES, d)


@inlined
def _sample(conditional: ConditionalSum, nodes: Slice, sample: int) -> Vec:
    """m at a sample. Its slope goes to `sample_slopes`."""
    row = at(conditional.sample_growth, sample * padded(conditional.count))
    height = slope = splat(0.0)
    for j in range(conditional.count):
        part = load(nodes.coefficient, j * LANES) * row[j]
        height, slope = height + part, slope + part * conditional.exponent[j]
    store(conditional.sample_slopes, sample * LANES, slope)
    return height


@device
def _place_turn(conditional: ConditionalSum, nodes: Slice, turn: int) -> None:
    """Move the end of a stretch to turning point number `turn`, in the lanes that have one."""
    seen = low = high = z = height = splat(0.0)
    rising, slopes = seen > 0.0, conditional.sample_slopes
    for sample in range(conditional.samples - 1):
        before, after = load(slopes, sample * LANES), load(slopes, (sample + 1) * LANES)
        turned = (before > 0.0) ^ (after > 0.0)
        seen += where(turned, 1.0, 0.0)
        here = turned & (abs(seen - turn) < 0.5)
        if any_lane(here):
            low = where(here, conditional.sample_at[sample], low)
            high = where(here, conditional.sample_at[sample + 1], high)
            z = where(here, low + (high - low) * before / (before - after), z)
            rising |= here & (before > 0.0)
    for _ in range(3 if conditional.samples < 100 else 8):  # Newton's steps; more for a lone node
        height = slope = bend = splat(0.0)
        for j in range(conditional.count):
            u = conditional.exponent[j]
            part = load(nodes.coefficient, j * LANES) * exp(z * u - conditional.convexity[j])
            part = part if j < conditional.longs else -part
            height, slope, bend = height + part, slope + part * u, bend + part * (u * u)
        past = (slope > 0.0) ^ rising
        low, high = where(past, low, z), where(past, z, high)
        step = -slope / bend
        step = where((z + step >= low) & (z + step <= high), step, (low + high) * 0.5 - z)
        height += step * (slope + step * bend * 0.5)
        z += step
    store(nodes.end_at, turn * LANES, where(seen >= turn, z, load(nodes.end_at, turn * LANES)))
    store(nodes.end_height, turn * LANES, where(seen >= turn, height, load(nodes.end_height, turn * LANES)))


@device
def find_stretches(conditional: ConditionalSum, nodes: Slice) -> None:
    """No strike is needed."""
    last, slopes, turns = conditional.samples - 1, conditional.sample_slopes, splat(0.0)
    height = _sample(conditional, nodes, 0)
    store(nodes.end_at, 0, conditional.sample_at[0])
    store(nodes.end_height, 0, height)
    for sample in range(1, last + 1):
        height = _sample(conditional, nodes, sample)
        turned = (load(slopes, (sample - 1) * LANES) > 0.0) ^ (load(slopes, sample * LANES) > 0.0)
        turns += where(turned, 1.0, 0.0)
    for end in range(1, _MOST_STRETCHES + 1):
        nodes.stretches = end
        store(nodes.end_at, end * LANES, conditional.sample_at[last])
        store(nodes.end_height, end * LANES, height)
        if last == 1 or end == _MOST_STRETCHES or not any_lane(turns >= end):
            return
        _place_turn(conditional, nodes, end)


@inlined
def exercised_at(nodes: Slice, end: int, strike: Vec) -> Mask:
    """Whether the call is exercised at the start of stretch `end`. A tie is."""
    return load(nodes.end_height, end * LANES) >= strike


@inlined
def has_root(nodes: Slice, stretch: int, strike: Vec) -> Mask:
    return exercised_at(nodes, stretch, strike) ^ exercised_at(nodes, stretch + 1, strike)


@device
def rises_through(conditional: ConditionalSum, nodes: Slice, strike: float) -> bool:
    """Whether in every lane m is below the strike up to some checkpoint, and above it from the next. Away
    from a fold this shows, far more cheaply than the stretches do, that only one root matters."""
    heights, width = nodes.checkpoint_height, padded(conditional.count)
    for point in range(0 if nodes.has_checkpoints else CHECKPOINTS):
        height, row = splat(0.0), at(conditional.checkpoint_growth, point * width)
        for j in range(conditional.count):
            height += load(nodes.coefficient, j * LANES) * row[j]
        store(heights, point * LANES, height)
    nodes.has_checkpoints = True
    wrong = (load(heights, 0) >= strike) | (load(heights, (CHECKPOINTS - 1) * LANES) < strike)
    for point in range(1, CHECKPOINTS - 2):
        wrong |= (load(heights, point * LANES) >= strike) & (load(heights, (point + 1) * LANES) < strike)
    return not any_lane(wrong)


@device
def has_one_root(conditional: ConditionalSum, nodes: Slice, strike: float) -> bool:
    """In every lane."""
    if not nodes.stretches:
        find_stretches(conditional, nodes)
    roots = splat(0.0)
    for stretch in range(nodes.stretches):
        roots += where(has_root(nodes, stretch, splat(strike)), 1.0, 0.0)
    return not any_lane(abs(roots - 1.0) > 0.5)


@inlined
def clearance(nodes: Slice, strike: float) -> float:
    """How far a strike is from any height at which the first lane gains or loses a root."""
    least = math.inf
    for end in range(nodes.stretches + 1):
        least = min(least, abs(nodes.end_height[end * LANES] - strike))
    return least
