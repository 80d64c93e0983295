"""The exercise boundary: the root of m(z) = strike, at LANES nodes at once. The paper's d is minus this z."""

from typing import NamedTuple

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.payoff.conditional_sum import ConditionalSum
from sbsm_frame.engine.payoff.slices import Slice, exercised_at, has_root
from sbsm_frame.engine.runtime.simd import (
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
from sbsm_frame.engine.runtime.special import exp, log
from sbsm_frame.engine.runtime.vectors import clamp
from sbsm_frame.engine.types import Floats

_MOST_STEPS = 200
_STEPS_BEFORE_BISECTING = 5
_LONGEST_LAST_STEP = 0.2  # for its Taylor series to hold
_LONGEST_GUESS = 8.0


class Root(NamedTuple):
    """A point near the root, and the sum there."""

    z: Vec
    step: Vec  # what remains to the root
    excess: Vec  # m - strike
    slope: Vec
    bend: Vec


class _Side(NamedTuple):
    """The longs, or the shorts, with two derivatives in z."""

    size: Vec
    slope: Vec
    bend: Vec


@inlined
def _add_up(conditional: ConditionalSum, start: int, end: int, constant: Vec) -> _Side:
    size, slope, bend = larger(constant, 0.0), splat(0.0), splat(0.0)
    for j in range(start, end):
        part, u = load(conditional.parts, j * LANES), conditional.exponent[j]
        size, slope, bend = size + part, slope + part * u, bend + part * (u * u)
    return _Side(size, slope, bend)


@inlined
def _sides(conditional: ConditionalSum, strike: Vec) -> tuple[_Side, _Side]:
    """The longs and the shorts of `parts`, the strike among them."""
    longs = conditional.longs
    return _add_up(conditional, 0, longs, -strike), _add_up(conditional, longs, conditional.count, strike)


@inlined
def _log_step(long: _Side, short: _Side) -> Vec:
    """Halley's step towards log(long / short) = 0, which is nearly linear in z."""
    over_long, over_short = 1.0 / larger(long.size, 1e-300), 1.0 / larger(short.size, 1e-300)
    long_rate, short_rate = long.slope * over_long, short.slope * over_short
    gap, slope = log(long.size * over_short), long_rate - short_rate
    bend = long.bend * over_long - long_rate * long_rate - short.bend * over_short + short_rate * short_rate
    return -gap * slope / larger(slope * slope - gap * bend * 0.5, slope * slope * 0.5)


@inlined
def find_root(
    conditional: ConditionalSum, nodes: Slice, stretch: int, strike: Vec, guess: Vec, precision: Vec
) -> Root:
    """Get within `precision` of the root in one stretch, in the lanes where it has one, and leave each
    exponential's size there in `parts`. The root stays bracketed and slow lanes bisect, so it cannot fail.
    """
    low, high = load(nodes.end_at, stretch * LANES), load(nodes.end_at, (stretch + 1) * LANES)
    rising, settled = exercised_at(nodes, stretch + 1, strike), ~has_root(nodes, stretch, strike)
    z = where(settled, 0.0, where((guess > low) & (guess < high), guess, clamp(splat(0.0), low, high)))
    attempt = 0
    while True:
        for j in range(conditional.count):
            growth = exp(z * conditional.exponent[j] - conditional.convexity[j])
            store(conditional.parts, j * LANES, load(nodes.coefficient, j * LANES) * growth)
        long, short = _sides(conditional, strike)
        excess, slope, bend = long.size - short.size, long.slope - short.slope, long.bend - short.bend
        over_slope = 1.0 / slope
        step = -excess * over_slope
        curving = step * bend * over_slope * 0.5
        close = (abs(step) < precision) & (abs(curving) < 0.3 * precision + 1e-4) & ~((slope > 0.0) ^ rising)
        settled |= close | (high - low < 1e-13)
        attempt += 1
        if attempt == _MOST_STEPS or not any_lane(~settled):
            return Root(z, where(close, step * (1.0 - curving * (1.0 - curving)), 0.0), excess, slope, bend)
        before_root = (excess >= 0.0) ^ rising
        low, high = where(before_root, z, low), where(before_root, high, z)
        target, middle = z + _log_step(long, short), (low + high) * 0.5
        if attempt > _STEPS_BEFORE_BISECTING and attempt % 2 == 0:
            target = middle
        z = where(settled, z, where((target > low) & (target < high), target, middle))


@device
def exact_root(conditional: ConditionalSum, nodes: Slice, stretch: int, strike: Vec, guess: Vec) -> Root:
    """To about 1e-9."""
    near, zero = find_root(conditional, nodes, stretch, strike, guess, splat(1e-3)), splat(0.0)
    return Root(near.z + near.step, zero, zero, near.slope + near.bend * near.step, near.bend)


@device
def guess_root(conditional: ConditionalSum, nodes: Slice, growth: Floats, z: float, strike: float) -> Vec:
    """One step from a z at which each exponential's `growth` is known, which costs no exp."""
    for j in range(conditional.count):
        store(conditional.parts, j * LANES, load(nodes.coefficient, j * LANES) * growth[j * LANES])
    long, short = _sides(conditional, splat(strike))
    return clamp(_log_step(long, short), -_LONGEST_GUESS, _LONGEST_GUESS) + z


@inlined
def allowed_step_error(tol: float, binary: bool, weight: Vec) -> Vec:
    """The most that the fourth power of the last step to a root may be. The guess is worst at outlying nodes,
    where it also matters least. A binary errs by the third power, so its step is shorter."""
    share = tuning.ROOT_SHARE * min(tol, 1e-6) / (64.0 if binary else 1.0)
    return smaller(share / (abs(weight) + 1e-300), _LONGEST_LAST_STEP**4)


@inlined
def root_precision(tol: float, binary: bool, weight: Vec) -> Vec:
    return square_root(square_root(allowed_step_error(tol, binary, weight)))
