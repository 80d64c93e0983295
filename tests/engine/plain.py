"""The paper's method in plain NumPy, formula by formula, for a positive definite covariance."""

import itertools

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.optimize import brentq
from scipy.stats import norm


def factor_matrix(amount, covariance):
    g, root = amount / np.linalg.norm(amount), np.linalg.cholesky(covariance)
    v1 = covariance @ g / np.sqrt(g @ covariance @ g)
    v1 = np.where(g * v1 > 0, v1, 0.01 * np.sign(g) * np.sqrt(np.diag(covariance)))
    q1 = np.linalg.solve(root, v1)
    q1 /= np.linalg.norm(q1)
    mirror = q1 - np.eye(len(g))[0]
    reflection = np.eye(len(g)) - 2 * np.outer(mirror, mirror) / (mirror @ mirror)
    left, singular, _ = np.linalg.svd(root @ reflection[:, 1:], full_matrices=False)
    return np.column_stack([root @ q1, left * singular])


def lambda_rule(amount, factors, lam):
    slope = abs(amount @ factors[:, 0]) / np.linalg.norm(amount)
    return np.rint(np.linalg.norm(factors[:, 1:], axis=0) / slope * lam + 1).astype(int).tolist()


def values(amount, factors, counts, strike, control_variate):
    """Forward values by option type, and the call's delta to each amount."""
    v1, later = factors[:, 0], factors[:, 1 : len(counts) + 1] * (np.array(counts) > 1)
    call = put = binary = 0.0
    delta, mean = np.zeros(len(amount)), np.zeros(len(amount))
    for node in itertools.product(*(zip(*hermegauss(count), strict=True) for count in counts)):
        y, weights = np.transpose(node)
        weight, f = np.prod(weights / np.sqrt(2 * np.pi)), np.exp(later @ y - (later**2).sum(axis=1) / 2)

        def excess(z, f=f):
            return amount * f @ np.exp(v1 * z - v1**2 / 2) - strike

        d = 40 if excess(-40) > 0 else -40 if excess(40) < 0 else -brentq(excess, -40, 40, xtol=1e-14)
        call += weight * (amount * f @ norm.cdf(d + v1) - strike * norm.cdf(d))
        put += weight * (strike * norm.cdf(-d) - amount * f @ norm.cdf(-d - v1))
        binary += weight * norm.cdf(d)
        delta, mean = delta + weight * f * norm.cdf(d + v1), mean + weight * f
    if control_variate:
        call, put = call - delta * amount @ (mean - 1), put - (delta - 1) * amount @ (mean - 1)
    return {"call": call, "put": put, "binary_call": binary, "binary_put": 1 - binary}, delta
