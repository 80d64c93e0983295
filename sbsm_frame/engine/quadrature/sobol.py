"""Scrambled Sobol points over the later factors, each lane with its own scramble.

The points are drawn wider than the normal and weighted back, which tames the growth of a lognormal at the
edges of the cube.
"""

import functools
import math

import numpy as np

from sbsm_frame.core.jit import device
from sbsm_frame.engine import tuning
from sbsm_frame.engine.factorisation.factor_matrix import MOST_FACTORS
from sbsm_frame.engine.payoff.integrand import Integrand
from sbsm_frame.engine.payoff.slices import Slice
from sbsm_frame.engine.quadrature.nodes import Nodes, move_to_coordinates, set_drift
from sbsm_frame.engine.runtime.simd import LANES, load, splat, store
from sbsm_frame.engine.runtime.special import exp, quantile
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.types import Floats, Ints

_LEVELS, _BITS = 19, 30
MOST_POINTS = 1 << (_LEVELS - 1)  # of each scramble


class SobolPoints(Struct):
    is_loaded: bool  # SciPy's statistics take long to import, so that waits until points are wanted
    is_wanted: bool
    directions: Ints
    point: Ints  # later factors x LANES
    widening: Floats  # per later factor

    def __init__(self, terms: int) -> None:
        super().__init__()
        self.reserve(min(terms, MOST_FACTORS) * LANES, "point")
        self.reserve(min(terms, MOST_FACTORS), "widening")

    def load_if_wanted(self) -> None:
        if self.is_wanted:
            self.set(directions=_directions(), is_loaded=True, is_wanted=False)


@functools.cache
def _directions() -> Ints:
    """(levels + 1) x factors x LANES: each lane's own random scramble of the direction numbers, and in the
    last row its starting point. The seed is fixed, so prices repeat."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(MOST_FACTORS, scramble=False, bits=_BITS)
    plain = np.empty((_LEVELS, MOST_FACTORS, 1), np.int64)
    for level in range(_LEVELS):
        # In Gray-code order, point 2^(level + 1) - 1 is this level's direction number alone.
        sequence.fast_forward(2 ** (level + 1) - 1 - sequence.num_generated)
        plain[level, :, 0] = sequence.random(1)[0] * 2**_BITS
    raw = np.random.PCG64(2018).random_raw((_BITS + 1, MOST_FACTORS, LANES))
    noise = (raw >> np.uint64(64 - _BITS)).astype(np.int64)
    scrambled = np.zeros((_LEVELS + 1, MOST_FACTORS, LANES), np.int64)
    for bit in range(_BITS):  # a random unit triangular matrix: each digit also flips lesser ones
        column = (1 << bit) | (noise[bit] & ((1 << bit) - 1))
        scrambled[:_LEVELS] ^= ((plain >> bit) & 1) * column
    scrambled[_LEVELS] = noise[_BITS]
    return scrambled.ravel()


@device
def start_points(sobol: SobolPoints, integrand: Integrand, nodes: Nodes) -> None:
    importance, later, crowd = integrand.importance, integrand.factors.later, 0.0
    set_drift(integrand.factors, nodes)
    for cell in range(later * LANES):
        sobol.point[cell] = sobol.directions[_LEVELS * MOST_FACTORS * LANES + cell]
    for index in range(later):
        crowd += math.sqrt(at(importance.effects, index).variance / importance.variance)
    for index in range(later):
        # The weights' own variance grows with every widened factor, so they share one allowance.
        effect = at(importance.effects, index)
        share = math.sqrt(math.sqrt(effect.variance / importance.variance)) / crowd
        sobol.widening[index] = 1.0 + (tuning.WIDENING + tuning.WIDENING_REACH * effect.reach) * share


@device
def next_points(sobol: SobolPoints, integrand: Integrand, nodes: Nodes, number: int) -> Slice:
    """Point `number` of each scramble; they must be taken in turn from 0. Weights average 1."""
    later, level = integrand.factors.later, 0
    while (number >> level) & 1:
        level += 1
    flips = at(sobol.directions, level * MOST_FACTORS * LANES)
    for cell in range(later * LANES):
        nodes.coordinate[cell] = (sobol.point[cell] + 0.5) * 0.5**_BITS
        sobol.point[cell] ^= flips[cell]
    exponent, jacobian = splat(0.0), 1.0
    for axis in range(later):
        draw, widening = quantile(load(nodes.coordinate, axis * LANES)), sobol.widening[axis]
        store(nodes.coordinate, axis * LANES, draw * widening)
        exponent += draw * draw * (0.5 - 0.5 * widening * widening)
        jacobian *= widening
    store(nodes.weight, 0, exp(exponent) * jacobian)
    return move_to_coordinates(integrand, nodes)
