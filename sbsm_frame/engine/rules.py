"""One-dimensional rules for a standard normal variable, and Sobol direction numbers."""

import functools

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from sbsm_frame.engine.simd import LANES
from sbsm_frame.engine.types import Floats, Ints

# Nodes at each level of a sparse grid. Level 0 averages the factor out.
LEVEL_NODES = (
    1,
    3,
    5,
    7,
    10,
    14,
    19,
    27,
    38,
    54,
    76,
    108,
    152,
    216,
    304,
    430,
    608,
    860,
    1216,
    1720,
    2432,
    3440,
)
# Later levels are evenly spaced: Gauss-Hermite would spend most of their nodes beyond any mass.
GAUSS_LEVELS = 7
SOBOL_BITS = 30


@functools.cache
def gauss_hermite(count: int) -> tuple[Floats, Floats]:
    if count <= 100:
        points, weights = hermegauss(count)
    else:  # NumPy's recurrence overflows; SciPy is slower to import
        from scipy.special import roots_hermitenorm

        points, weights = roots_hermitenorm(count)
    return points, weights / weights.sum()


@functools.cache
def gauss_levels() -> tuple[Floats, Floats]:
    """Points and weights of the Gauss-Hermite levels, end to end."""
    rules = [gauss_hermite(count) for count in LEVEL_NODES[:GAUSS_LEVELS]]
    return np.concatenate([points for points, _ in rules]), np.concatenate([weights for _, weights in rules])


@functools.cache
def sobol_directions(dimensions: int, levels: int) -> Ints:
    """(levels + 1) x dimensions x LANES: each lane's own random scramble of the direction numbers, and in
    the last row its starting point. The seed is fixed, so prices repeat."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(dimensions, scramble=False, bits=SOBOL_BITS)
    plain = np.empty((levels, dimensions, 1), np.int64)
    for level in range(levels):
        # In Gray-code order, point 2^(level + 1) - 1 is this level's direction number alone.
        sequence.fast_forward(2 ** (level + 1) - 1 - sequence.num_generated)
        plain[level, :, 0] = sequence.random(1)[0] * 2**SOBOL_BITS
    raw = np.random.PCG64(2018).random_raw((SOBOL_BITS + 1, dimensions, LANES))
    noise = (raw >> np.uint64(64 - SOBOL_BITS)).astype(np.int64)
    scrambled = np.zeros((levels + 1, dimensions, LANES), np.int64)
    for bit in range(SOBOL_BITS):  # a random unit triangular matrix: each digit also flips lesser ones
        column = (1 << bit) | (noise[bit] & ((1 << bit) - 1))
        scrambled[:levels] ^= ((plain >> bit) & 1) * column
    scrambled[levels] = noise[SOBOL_BITS]
    return scrambled.ravel()
