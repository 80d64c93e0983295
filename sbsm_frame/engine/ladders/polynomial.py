"""A cheaper closed form, for the many nodes that move the boundary only a little from a centre's root.

There a Taylor polynomial stands for the sum, and its integral against the normal density is closed: one exp
and one normal tail in all, where the general formula takes both for every exponential.
"""

from typing import NamedTuple

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.ladders.centres import Centres
from sbsm_frame.engine.payoff.closed_form import Valued, density_at_root
from sbsm_frame.engine.payoff.conditional_sum import ConditionalSum
from sbsm_frame.engine.payoff.ladder import per_exponential
from sbsm_frame.engine.payoff.slices import Slice
from sbsm_frame.engine.runtime.simd import LANES, Vec, any_lane, larger, load, splat, store
from sbsm_frame.engine.runtime.special import density, upper_tail
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.types import Floats

DEGREE = 9
_WORTH = DEGREE + 1  # after the coefficients: the exponentials' worth beyond the centre's root
_REMAINDER = DEGREE + 2  # and the size of the first power left out
_ROWS = DEGREE + 3
_MOST_STEPS = 3
_MOST_REACH = 3.0  # of exponent x distance, for that power to dominate the rest


class Polynomial(Struct):
    steepest: float  # the largest |u|
    per_unit: Floats  # exponentials x rows: what a unit of its coefficient adds to each row of `taylor`
    taylor: Floats  # rows x LANES: m - strike about the centre's root, at the nodes of one slice

    def __init__(self, terms: int) -> None:
        super().__init__()
        self.reserve(_ROWS * terms, "per_unit")
        self.reserve(_ROWS * LANES, "taylor")


class NearRoot(NamedTuple):
    found: bool
    shift: Vec  # from the centre's root
    slope: Vec  # three derivatives of m there
    bend: Vec
    third: Vec


@device
def move_to_centre(polynomial: Polynomial, conditional: ConditionalSum, centres: Centres, place: int) -> None:
    growth = per_exponential(conditional, centres.growth, place)
    tails, steepest = per_exponential(conditional, centres.tails, place), 0.0
    for j in range(conditional.count):
        row, u, part = (
            at(polynomial.per_unit, j * _ROWS),
            conditional.exponent[j],
            conditional.sign[j] * growth[j * LANES],
        )
        for power in range(DEGREE + 1):
            row[power] = part
            part *= u * (1.0 / (power + 1))
        row[_WORTH], row[_REMAINDER], steepest = tails[j * LANES], abs(part), max(steepest, abs(u))
    polynomial.steepest = steepest


@inlined
def expand(polynomial: Polynomial, nodes: Slice, count: int, strike: float) -> None:
    for row in range(0, _ROWS, 4):  # four sums at once fill the registers
        a, b = splat(0.0 if row else -strike), splat(0.0)
        c = d = b
        for j in range(count):
            own, times = load(nodes.coefficient, j * LANES), at(polynomial.per_unit, j * _ROWS + row)
            a, b, c, d = a + own * times[0], b + own * times[1], c + own * times[2], d + own * times[3]
        store(polynomial.taylor, row * LANES, a)
        store(polynomial.taylor, (row + 1) * LANES, b)
        store(polynomial.taylor, (row + 2) * LANES, c)
        store(polynomial.taylor, (row + 3) * LANES, d)


@inlined
def _fourth(x: Vec) -> Vec:
    return (x * x) * (x * x)


@inlined
def _halley_step(excess: Vec, slope: Vec, half_bend: Vec) -> Vec:
    return -excess * slope / larger(slope * slope - excess * half_bend, slope * slope * 0.5)


@inlined
def solve(polynomial: Polynomial, per_error: Vec, allowed_step: Vec) -> NearRoot:
    """The polynomial's rising root. It is not found if some lane is slow to settle, or goes further than the
    polynomial holds: the first power left out, times `per_error`, must stay under 1. The
    fourth power of the last step is under `allowed_step`."""
    taylor, per_power = polynomial.taylor, abs(load(polynomial.taylor, _REMAINDER * LANES)) * per_error
    shift, steps = _halley_step(load(taylor, 0), load(taylor, LANES), load(taylor, 2 * LANES)), _MOST_STEPS
    while steps:
        square = shift * shift
        if any_lane(
            ~((_fourth(square) * square * per_power < 1.0) & (abs(shift) * polynomial.steepest < _MOST_REACH))
        ):
            break
        sixth = half_bend = slope = excess = load(taylor, DEGREE * LANES)
        for j in range(DEGREE - 1, DEGREE - 4, -1):  # Horner's rule, one more derivative joining at each step
            half_bend = half_bend * shift + slope if j < DEGREE - 2 else half_bend
            slope = slope * shift + excess if j < DEGREE - 1 else slope
            excess = excess * shift + load(taylor, j * LANES)
        for j in range(DEGREE - 4, -1, -1):
            sixth, half_bend = sixth * shift + half_bend, half_bend * shift + slope
            slope, excess = slope * shift + excess, excess * shift + load(taylor, j * LANES)
        step = _halley_step(excess, slope, half_bend)
        shift += step
        curved = step * larger(slope, abs(half_bend) * 3.0)
        if not any_lane(~((_fourth(curved) < allowed_step * _fourth(slope)) & (slope > 0.0))):
            third = sixth * 6.0
            bend = half_bend * 2.0 + step * third
            return NearRoot(True, shift, slope + step * (bend - step * third * 0.5), bend, third)
        steps -= 1
    return NearRoot(False, shift, shift, shift, shift)


@inlined
def integrate(polynomial: Polynomial, centres: Centres, place: int, put: float, near: NearRoot) -> Valued:
    """A call or put. The polynomial times n(z) integrates, from z on, to mass N(-z) + q(z) n(z)."""
    taylor, root = polynomial.taylor, centres.root[place]
    q, above = load(taylor, DEGREE * LANES), splat(0.0)
    q_shifted = q
    for j in range(DEGREE - 1, 0, -1):
        q, above = load(taylor, j * LANES) + above * (j + 1.0) - q * root, q
        q_shifted = q_shifted * near.shift + q
    mass, z = load(taylor, 0) + above - q * root, near.shift + root
    normal = density(z)
    chance = upper_tail(z, normal, splat(put))
    at_centre = load(taylor, _WORTH * LANES) - centres.strike[place] * centres.chance[place]
    moved = mass * (chance - centres.chance[place]) + q_shifted * normal - q * centres.normal[place]
    return Valued(at_centre + moved, chance, density_at_root(z, normal, near.slope, near.bend, near.third))
