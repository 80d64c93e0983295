"""The exercise boundary along the first factor, and the closed-form value given it, for LANES nodes at once.

The curve is cut at its turning points into stretches that hold at most one root each. The paper needs a
single rising stretch; allowing more is what frees the choice of the first factor.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.curve import Curve
from sbsm_frame.engine.rows import padded
from sbsm_frame.engine.simd import LANES, Mask, Vec, any_lane, larger, load, smaller, splat, store, where
from sbsm_frame.engine.special import density, exp, log, mills
from sbsm_frame.engine.structs import at
from sbsm_frame.engine.types import Floats

MOST_STRETCHES = 8
# A slice is the curve at LANES nodes, in rows of LANES: its number of stretches, the z and the m of
# their ends, and then each term's c.
_END_AT = LANES
_END_HEIGHT = _END_AT + (MOST_STRETCHES + 1) * LANES
COEFFICIENTS = _END_HEIGHT + (MOST_STRETCHES + 1) * LANES


@inlined
def _sample(curve: Curve, nodes: Floats, sample: int) -> tuple[Vec, Vec]:
    """m and its slope."""
    row = at(curve.sample_growth, sample * padded(curve.count))
    height = slope = splat(0.0)
    for term in range(curve.count):
        part = load(nodes, COEFFICIENTS + term * LANES) * row[term]
        height += part
        slope += part * curve.exponent[term]
    return height, slope


@device
def _turning_point(curve: Curve, nodes: Floats, low: Vec, high: Vec, z: Vec, rising: Mask) -> tuple[Vec, Vec]:
    """Where the slope vanishes between `low` and `high`, and m there."""
    height = splat(0.0)
    for _ in range(3 if curve.samples < 100 else 8):
        height = slope = bend = splat(0.0)
        for term in range(curve.count):
            u = curve.exponent[term]
            part = load(nodes, COEFFICIENTS + term * LANES) * exp(z * u - curve.convexity[term])
            part = part if term < curve.longs else -part
            height += part
            slope += part * u
            bend += part * (u * u)
        past = (slope > 0.0) ^ rising
        low, high = where(past, low, z), where(past, z, high)
        step = -slope / bend
        inside = (z + step >= low) & (z + step <= high)
        step = where(inside, step, (low + high) * 0.5 - z)
        height += step * (slope + step * bend * 0.5)
        z += step
    return z, height


@device
def find_stretches(curve: Curve, nodes: Floats, slopes: Floats) -> None:
    """Fill in a slice whose coefficients are set. No strike is needed. `slopes` is scratch."""
    last = curve.samples - 1
    height, slope = _sample(curve, nodes, 0)
    store(nodes, _END_AT, curve.sample_at[0])
    store(nodes, _END_HEIGHT, height)
    store(slopes, 0, slope)
    turns = splat(0.0)
    for sample in range(1, last + 1):
        before = slope
        height, slope = _sample(curve, nodes, sample)
        store(slopes, sample * LANES, slope)
        turns += where((before > 0.0) ^ (slope > 0.0), 1.0, 0.0)
    stretches = 1
    while last > 1 and stretches < MOST_STRETCHES and any_lane(turns >= stretches):
        seen = low = high = guess = splat(0.0)
        rising = seen > 0.0
        for sample in range(last):
            before, after = load(slopes, sample * LANES), load(slopes, (sample + 1) * LANES)
            turned = (before > 0.0) ^ (after > 0.0)
            seen += where(turned, 1.0, 0.0)
            here = turned & (abs(seen - stretches) < 0.5)
            if any_lane(here):
                low = where(here, curve.sample_at[sample], low)
                high = where(here, curve.sample_at[sample + 1], high)
                guess = where(here, low + (high - low) * before / (before - after), guess)
                rising |= here & (before > 0.0)
        z, top = _turning_point(curve, nodes, low, high, guess, rising)
        store(nodes, _END_AT + stretches * LANES, where(turns >= stretches, z, curve.sample_at[last]))
        store(nodes, _END_HEIGHT + stretches * LANES, where(turns >= stretches, top, height))
        stretches += 1
    store(nodes, _END_AT + stretches * LANES, curve.sample_at[last])
    store(nodes, _END_HEIGHT + stretches * LANES, height)
    nodes[0] = stretches


@inlined
def stretch_count(nodes: Floats) -> int:
    return int(nodes[0])


@inlined
def exercised_at(nodes: Floats, end: int, strike: Vec) -> Mask:
    """Whether the call is exercised at the start of stretch `end`. A tie is."""
    return load(nodes, _END_HEIGHT + end * LANES) >= strike


@inlined
def clearance(nodes: Floats, strike: float) -> float:
    """How far a strike is from any height at which the first lane gains or loses a root."""
    least = math.inf
    for end in range(stretch_count(nodes) + 1):
        least = min(least, abs(nodes[_END_HEIGHT + end * LANES] - strike))
    return least


@inlined
def _log_step(long: Vec, long1: Vec, long2: Vec, short: Vec, short1: Vec, short2: Vec) -> Vec:
    """Halley's step towards log(long / short) = 0, which is nearly linear in z, from two derivatives."""
    over_long, over_short = 1.0 / larger(long, 1e-300), 1.0 / larger(short, 1e-300)
    long1, short1 = long1 * over_long, short1 * over_short
    gap, slope = log(long * over_short), long1 - short1
    bend = long2 * over_long - long1 * long1 - short2 * over_short + short1 * short1
    return -gap * slope / larger(slope * slope - gap * bend * 0.5, slope * slope * 0.5)


@inlined
def sum_terms(curve: Curve, parts: Floats, strike: Vec) -> tuple[Vec, Vec, Vec, Vec, Vec, Vec]:
    """The longs and the shorts, the strike among them, each with two derivatives."""
    long, short = larger(-strike, 0.0), larger(strike, 0.0)
    long1 = long2 = short1 = short2 = splat(0.0)
    for term in range(curve.longs):
        part, u = load(parts, term * LANES), curve.exponent[term]
        long, long1, long2 = long + part, long1 + part * u, long2 + part * (u * u)
    for term in range(curve.longs, curve.count):
        part, u = load(parts, term * LANES), curve.exponent[term]
        short, short1, short2 = short + part, short1 + part * u, short2 + part * (u * u)
    return long, long1, long2, short, short1, short2


@inlined
def step_from(curve: Curve, parts: Floats, strike: Vec) -> Vec:
    """A step towards the root, given the terms at some z."""
    long, long1, long2, short, short1, short2 = sum_terms(curve, parts, strike)
    return _log_step(long, long1, long2, short, short1, short2)


@inlined
def find_root(
    curve: Curve, nodes: Floats, stretch: int, strike: Vec, guess: Vec, precision: Vec, parts: Floats
) -> tuple[Vec, Vec, Vec, Vec, Vec]:
    """Solve m(z) = strike in one stretch, for the lanes where it has a root.

    Returns a z within `precision` of the root, the step that remains, and m - strike and two derivatives at
    z; `parts` gets the terms there. The root stays bracketed and slow lanes bisect, so this cannot diverge.
    """
    low, high = load(nodes, _END_AT + stretch * LANES), load(nodes, _END_AT + (stretch + 1) * LANES)
    rising = exercised_at(nodes, stretch + 1, strike)
    settled = ~(rising ^ exercised_at(nodes, stretch, strike))
    z = where(settled, 0.0, where((guess > low) & (guess < high), guess, smaller(larger(0.0, low), high)))
    exponent, convexity, attempt = curve.exponent, curve.convexity, 0
    while True:
        for term in range(curve.count):
            growth = exp(z * exponent[term] - convexity[term])
            store(parts, term * LANES, load(nodes, COEFFICIENTS + term * LANES) * growth)
        long, long1, long2, short, short1, short2 = sum_terms(curve, parts, strike)
        excess, slope, bend = long - short, long1 - short1, long2 - short2
        over_slope = 1.0 / slope
        step = -excess * over_slope
        curving = step * bend * over_slope * 0.5
        close = (abs(step) < precision) & (abs(curving) < 0.3 * precision + 1e-4) & ~((slope > 0.0) ^ rising)
        settled |= close | (high - low < 1e-13)
        attempt += 1
        if attempt == 200 or not any_lane(~settled):
            return z, where(close, step * (1.0 - curving * (1.0 - curving)), 0.0), excess, slope, bend
        before_root = (excess >= 0.0) ^ rising
        low, high = where(before_root, z, low), where(before_root, high, z)
        target, middle = z + _log_step(long, long1, long2, short, short1, short2), (low + high) * 0.5
        if attempt > 5 and attempt % 2 == 0:
            target = middle
        z = where(settled, z, where((target > low) & (target < high), target, middle))


@device
def locate_root(
    curve: Curve, nodes: Floats, stretch: int, strike: Vec, guess: Vec, parts: Floats
) -> tuple[Vec, Vec, Vec]:
    """The root, to about 1e-9, and the curve's first two derivatives there."""
    z, step, _, slope, bend = find_root(curve, nodes, stretch, strike, guess, splat(1e-3), parts)
    return z + step, slope + bend * step, bend


@inlined
def density_series(z: Vec, height: Vec, slope: Vec, bend: Vec, third: Vec) -> tuple[Vec, Vec, Vec, Vec]:
    """What a root adds to the sum's density at the strike; two derivatives; and about the most that the
    third could be."""
    over = 1.0 / slope
    at_strike, b = height * abs(over), bend * over
    curvature = (z + b) * (z + b * 2.0) + b * b - third * over - 1.0
    rate = abs(over) * (abs(z) * 0.6 + abs(b) * 2.5 + 1.2)
    once, twice = -at_strike * over * (z + b), at_strike * over * over * curvature
    return at_strike, once, twice, at_strike * rate * rate * rate


@device
def option_series(
    curve: Curve,
    nodes: Floats,
    strike: Vec,
    put: Vec,
    binary: bool,
    guess: Vec,
    precision: Vec,
    parts: Floats,
    expands: bool,
) -> tuple[Vec, Vec, Vec, Vec, Vec, Vec]:
    """The paper's (C_BS), for any number of roots. `put` is 1 or 0. After the value come the call's chance of
    exercise less `put` and, if it `expands`, the `density_series`: its derivatives in the strike.

    Each root adds the smaller of its two tails, and the whole sum is added as often as is left over, so
    nothing cancels when an option is far out of the money. The last step to the root is integrated by its
    Taylor series, so a call errs by the fourth power of `precision`, and a binary by the third.
    """
    wholes = where(exercised_at(nodes, 0, strike), 1.0, 0.0) - put
    value = chance = at_strike = once = twice = thrice = splat(0.0)
    exponent, gains = curve.exponent, curve.gain
    for stretch in range(stretch_count(nodes)):
        rising = exercised_at(nodes, stretch + 1, strike)
        crossed = rising ^ exercised_at(nodes, stretch, strike)
        if not any_lane(crossed):
            continue
        z, step, excess, slope, bend = find_root(curve, nodes, stretch, strike, guess, precision, parts)
        side, height, sign = where(z < 0.0, -1.0, 1.0), density(z), where(rising, 1.0, -1.0)
        tail = height * mills(z)
        passed = height * step * (1.0 - step * (z * 0.5 - step * (z * z - 1.0) * (1 / 6)))
        chance += where(crossed, sign * (side * tail - passed), 0.0)
        wholes += where(crossed & (z < 0.0), sign, 0.0)
        if not binary:
            tail *= -strike
            for term in range(curve.count):
                distance = z - exponent[term]
                part = load(parts, term * LANES) * height * mills(distance)
                part = where(side * distance < 0.0, load(nodes, COEFFICIENTS + term * LANES) - part, part)
                tail += part * gains[term]
            second, third = (slope - z * excess) * 0.5, (bend - z * slope * 2.0) * (1 / 6)
            tail = side * tail - height * step * (excess + step * (second + step * third))
            value += where(crossed, sign * tail, 0.0)
        if expands:
            third = splat(0.0)
            for term in range(curve.count):
                u = exponent[term]
                third += load(parts, term * LANES) * (gains[term] * u * u * u)
            slope, bend = slope + step * (bend + step * third * 0.5), bend + step * third
            fall = step * (z + step * 0.5)
            height *= 1.0 - fall * (1.0 - fall * (0.5 - fall * (1 / 6)))
            a, b, c, d = density_series(z + step, height, slope, bend, third)
            at_strike, once = at_strike + where(crossed, a, 0.0), once + where(crossed, b, 0.0)
            twice, thrice = twice + where(crossed, c, 0.0), thrice + where(crossed, d, 0.0)
    chance += wholes
    if binary:
        value = chance * (1.0 - put * 2.0)
    elif any_lane(abs(wholes) > 0.5):
        whole = -strike
        for term in range(curve.count):
            whole += load(nodes, COEFFICIENTS + term * LANES) * gains[term]
        value += where(abs(wholes) > 0.5, wholes * whole, 0.0)
    return value, chance, at_strike, once, twice, thrice
