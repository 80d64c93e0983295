"""The paper's central formula, (C_BS): given the later factors, a call is a sum of Black-Scholes terms,

    sum of c N(u - z) - strike N(-z),    where z is the root of m(z) = strike.

Here there may be any number of roots. `reference.py` has it in three lines of NumPy.
"""

from typing import NamedTuple

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.payoff.boundary import Root, find_root
from sbsm_frame.engine.payoff.conditional_sum import ConditionalSum
from sbsm_frame.engine.payoff.slices import Slice, exercised_at, has_root
from sbsm_frame.engine.runtime.simd import LANES, Vec, any_lane, load, splat, where
from sbsm_frame.engine.runtime.special import density, mills


class Payoff(NamedTuple):
    strike: Vec
    put: Vec  # 1 or 0
    binary: bool


class Density(NamedTuple):
    """Of the sum at the strike, which is a call's second derivative in the strike; and its derivatives."""

    height: Vec
    slope: Vec
    bend: Vec
    sharpness: Vec  # about the most that the third could be


class Valued(NamedTuple):
    value: Vec
    chance: Vec  # that the call is exercised, less 1 for a put: minus the first derivative in the strike
    density: Density


@inlined
def density_at_root(z: Vec, normal: Vec, slope: Vec, bend: Vec, third: Vec) -> Density:
    """From the normal density at a root, and three derivatives of m there."""
    over = 1.0 / slope
    height, b = normal * abs(over), bend * over
    curvature = (z + b) * (z + b * 2.0) + b * b - third * over - 1.0
    # Each derivative multiplies it by at most about this: a bound on the Hermite-like factors above.
    rate = abs(over) * (abs(z) * 0.6 + abs(b) * 2.5 + 1.2)
    return Density(
        height, -height * over * (z + b), height * over * over * curvature, height * rate * rate * rate
    )


@inlined
def _smaller_tail(conditional: ConditionalSum, nodes: Slice, strike: Vec, root: Root, normal: Vec) -> Vec:
    """The integral of (m - strike) n from the root up, or minus that from the root down if it is below 0."""
    z, step = root.z, root.step
    side, tail = where(z < 0.0, -1.0, 1.0), -strike * normal * mills(z)
    for j in range(conditional.count):
        distance = z - conditional.exponent[j]
        part = load(conditional.parts, j * LANES) * normal * mills(distance)
        part = where(side * distance < 0.0, load(nodes.coefficient, j * LANES) - part, part)
        tail += part * conditional.sign[j]
    second, third = (root.slope - z * root.excess) * 0.5, (root.bend - z * root.slope * 2.0) * (1 / 6)
    return side * tail - normal * step * (root.excess + step * (second + step * third))


@inlined
def _density_after_step(conditional: ConditionalSum, root: Root, normal: Vec) -> Density:
    third, step = splat(0.0), root.step
    for j in range(conditional.count):
        u = conditional.exponent[j]
        third += load(conditional.parts, j * LANES) * (conditional.sign[j] * u * u * u)
    slope, bend = root.slope + step * (root.bend + step * third * 0.5), root.bend + step * third
    fall = step * (root.z + step * 0.5)
    normal *= 1.0 - fall * (1.0 - fall * (0.5 - fall * (1 / 6)))
    return density_at_root(root.z + step, normal, slope, bend, third)


@device
def closed_form(
    conditional: ConditionalSum, nodes: Slice, payoff: Payoff, guess: Vec, precision: Vec, with_density: bool
) -> Valued:
    """An option at the nodes of a slice whose stretches are known.

    Each root adds the smaller of its two tails, and the whole sum is added as often as is left over, so
    nothing cancels when an option is far out of the money. The last step to the root is integrated by its
    Taylor series, so a call errs by the fourth power of `precision`, and a binary by the third.
    """
    strike = payoff.strike
    wholes = where(exercised_at(nodes, 0, strike), 1.0, 0.0) - payoff.put
    value = chance = height = slope = bend = sharpness = splat(0.0)
    for stretch in range(nodes.stretches):
        crossed = has_root(nodes, stretch, strike)
        if not any_lane(crossed):
            continue
        root = find_root(conditional, nodes, stretch, strike, guess, precision)
        z, step, normal = root.z, root.step, density(root.z)
        sign = where(exercised_at(nodes, stretch + 1, strike), 1.0, -1.0)
        passed = step * (1.0 - step * (z * 0.5 - step * (z * z - 1.0) * (1 / 6)))
        chance += where(crossed, sign * normal * (where(z < 0.0, -1.0, 1.0) * mills(z) - passed), 0.0)
        wholes += where(crossed & (z < 0.0), sign, 0.0)
        if not payoff.binary:
            value += where(crossed, sign * _smaller_tail(conditional, nodes, strike, root, normal), 0.0)
        if with_density:
            added = _density_after_step(conditional, root, normal)
            height, slope = (
                height + where(crossed, added.height, 0.0),
                slope + where(crossed, added.slope, 0.0),
            )
            bend += where(crossed, added.bend, 0.0)
            sharpness += where(crossed, added.sharpness, 0.0)
    chance += wholes
    if payoff.binary:
        value = chance * (1.0 - payoff.put * 2.0)
    elif any_lane(abs(wholes) > 0.5):
        whole = -strike
        for j in range(conditional.count):
            whole += load(nodes.coefficient, j * LANES) * conditional.sign[j]
        value += where(abs(wholes) > 0.5, wholes * whole, 0.0)
    return Valued(value, chance, Density(height, slope, bend, sharpness))
