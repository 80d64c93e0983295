"""Gauss-Hermite rules for a standard normal variable."""

import functools

from numpy.polynomial.hermite_e import hermegauss

from sbsm_frame.engine.types import Floats


@functools.cache
def gauss_hermite(count: int) -> tuple[Floats, Floats]:
    """Points, and weights that add up to 1."""
    if count <= 100:
        points, weights = hermegauss(count)
    else:  # NumPy's recurrence overflows; SciPy is slower to import
        from scipy.special import roots_hermitenorm

        points, weights = roots_hermitenorm(count)
    return points, weights / weights.sum()
