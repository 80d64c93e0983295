"""Choi (2018) in plain NumPy, formula by formula: the readable version of what the engine compiles.

The option is on `sum(amount * exp(X - var(X) / 2))`, where X is normal with a positive definite `covariance`.
Nothing is discounted. Pricing never calls this module; the tests hold `lam` and `nodes` to it.

>>> amount, covariance = np.array([100.0, -96.0]), np.array([[0.04, 0.01], [0.01, 0.01]])
>>> factors = factor_matrix(amount, covariance)
>>> round(price(amount, factors, [4], strike=0.0).call, 5)  # Margrabe's formula gives the same
8.94971
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from sbsm_frame.core.arrays import Floats

EPSILON = 0.01  # of its deviation: the loading that replaces one of the wrong sign
_FAR = 40.0


class Values(NamedTuple):
    call: float
    put: float
    binary_call: float
    delta: Floats  # of the call, to each amount


def factor_matrix(amount: Floats, covariance: Floats) -> Floats:
    """V, one factor a column, with V V' = covariance (section 4.2)."""
    g, root = amount / np.linalg.norm(amount), np.linalg.cholesky(covariance)
    # The first factor points along the gradient of the sum, and no term may fall along it.
    v1 = covariance @ g / np.sqrt(g @ covariance @ g)
    v1 = np.where(g * v1 > 0, v1, EPSILON * np.sign(g) * np.sqrt(np.diag(covariance)))
    q1 = np.linalg.solve(root, v1)
    q1 /= np.linalg.norm(q1)
    # A Householder reflection completes q1 to a basis; an SVD sorts the other factors by strength.
    mirror = q1 - np.eye(len(g))[0]
    reflection = np.eye(len(g)) - 2 * np.outer(mirror, mirror) / (mirror @ mirror)
    left, singular, _ = np.linalg.svd(root @ reflection[:, 1:], full_matrices=False)
    return np.column_stack([root @ q1, left * singular])


def node_counts(amount: Floats, factors: Floats, lam: float) -> list[int]:
    """For each later factor, by its strength against the first's: the paper's lambda rule."""
    slope = abs(amount @ factors[:, 0]) / np.linalg.norm(amount)
    return np.rint(np.linalg.norm(factors[:, 1:], axis=0) / slope * lam + 1).astype(int).tolist()


def exercise_boundary(amount: Floats, v1: Floats, strike: float) -> float:
    """The paper's d: the call is exercised where the first factor is over -d."""
    from scipy.optimize import brentq

    def excess(z: float) -> float:
        return float(amount @ np.exp(v1 * z - v1**2 / 2)) - strike

    return (
        _FAR if excess(-_FAR) > 0 else -_FAR if excess(_FAR) < 0 else -brentq(excess, -_FAR, _FAR, xtol=1e-14)
    )


def closed_form(amount: Floats, v1: Floats, strike: float) -> Values:
    """With only the first factor random, the option is a sum of Black-Scholes terms."""
    from scipy.special import ndtr

    d = exercise_boundary(amount, v1, strike)
    call = amount @ ndtr(d + v1) - strike * ndtr(d)
    put = strike * ndtr(-d) - amount @ ndtr(-d - v1)
    return Values(call, put, ndtr(d), ndtr(d + v1))


def price(
    amount: Floats, factors: Floats, counts: Sequence[int], strike: float, control_variate: bool = True
) -> Values:
    """The closed form, averaged over a product of Gauss-Hermite rules. Factors with one node, or beyond
    `counts`, are dropped."""
    later = factors[:, 1 : len(counts) + 1] * (np.array(counts) > 1)
    call = put = binary = 0.0
    delta, mean_f = np.zeros(len(amount)), np.zeros(len(amount))
    for node in itertools.product(*(zip(*hermegauss(count), strict=True) for count in counts)):
        y, weights = np.transpose(node)
        weight = np.prod(weights / math.sqrt(2 * math.pi))
        f = np.exp(later @ y - (later**2).sum(axis=1) / 2)
        here = closed_form(amount * f, factors[:, 0], strike)
        call, put, binary = (
            call + weight * here.call,
            put + weight * here.put,
            binary + weight * here.binary_call,
        )
        delta, mean_f = delta + weight * f * here.delta, mean_f + weight * f
    if control_variate:  # the nodes misprice each forward by mean_f - 1
        call -= float(delta * amount @ (mean_f - 1))
        put -= float((delta - 1) * amount @ (mean_f - 1))
    return Values(float(call), float(put), float(binary), delta)
