"""The factor matrix and node counts of Choi (2018), sections 4.2, 4.3 and 6, as printed.

Structures of one size are factorised together. Where the paper takes a Cholesky root this takes the
eigenvalue one, which gives the same factors and also exists for a singular covariance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbsm_frame.core.jit import kernel
from sbsm_frame.engine.model.batch import StructureBatch
from sbsm_frame.engine.model.covariance import multiply
from sbsm_frame.engine.model.terms import Terms, load_terms
from sbsm_frame.engine.reference import EPSILON
from sbsm_frame.engine.runtime.structs import Struct, opener
from sbsm_frame.engine.types import Floats, Ints, Method, Refusal

MOST_NODES = 10_000_000
MOST_NODES_A_FACTOR = 10_000
MOST_NODE_OBSERVATIONS = 2_000_000_000
MOST_ADJUSTED = 2_000  # observations; the sign adjustment needs the whole matrix
MOST_KEPT = 24  # factors with two nodes or more that fit under MOST_NODES

_MOST_DENSE = 450
_STACK_CELLS = 1 << 21


class PaperFactors(NamedTuple):
    """For several structures of one size."""

    structures: Ints
    loadings: NDArray[np.float64]  # structures x factors x observations
    node_counts: NDArray[np.int64]  # structures x (factors - 1)
    refusal: Ints


class Covariances(Struct):
    """Products with the covariances of a batch's structures, for NumPy."""

    batch: StructureBatch
    terms: Terms
    x: Floats
    product: Floats

    def times(self, structures: Ints, rows: Floats) -> Floats:
        """[s, r]: the covariance of structure s times rows[r], in the observations' given order."""
        products = np.empty((len(structures), *rows.shape))
        self.reserve(rows.shape[1], "x", "product")
        _multiply_rows(self.address, structures, np.array(rows, order="C"), products)
        return products


_open_covariances = opener(Covariances)


@kernel
def _multiply_rows(address: int, structures: Ints, rows: Floats, products: Floats) -> None:
    opened = _open_covariances(address)
    terms, x, product = opened.terms, opened.x, opened.product
    for place in range(len(structures)):
        load_terms(opened.batch, structures[place], terms)
        for row in range(len(rows)):
            for k in range(terms.count):
                x[k] = rows[row, terms.source[k]]
            multiply(terms, x, product)
            for k in range(terms.count):
                products[place, row, terms.source[k]] = product[k]


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _unit(vectors: Floats, otherwise: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 0, vectors / np.where(lengths > 0, lengths, 1.0), otherwise)


def _dense_factors(covariance: Floats, g: Floats) -> Floats:
    count = g.shape[1]
    values, vectors = np.linalg.eigh(covariance)
    strength = np.sqrt(np.where(values > 1e-15 * count * values[:, -1:], values, 0.0))[:, ::-1]
    deviation = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    vectors = vectors[:, :, ::-1] * (deviation > 0)[:, :, None]
    root, axis = vectors * strength[:, None, :], np.eye(1, count)

    q1 = _unit(_apply(root.transpose(0, 2, 1), g), axis)
    v1 = _apply(root, q1)
    opposed = (g * v1 <= 0) & (deviation > 0)
    adjusted = np.where(opposed, EPSILON * np.sign(g) * deviation, v1)
    solved = _apply(vectors.transpose(0, 2, 1), adjusted) / np.where(strength > 0, strength, np.inf)
    q1 = np.where(opposed.any(axis=1, keepdims=True), _unit(solved, q1), q1)

    # Reflecting e1 onto -q1 rather than q1 spans the same factors, and is stable when they nearly coincide.
    mirror = _unit(q1 + np.where(q1[:, :1] < 0, -axis, axis), axis)
    reflected = root - 2 * _apply(root, mirror)[:, :, None] * mirror[:, None, :]
    left, singular, _ = np.linalg.svd(reflected[:, :, 1:], full_matrices=False)
    later = (left * singular[:, None, :]).transpose(0, 2, 1)
    return np.concatenate([_apply(root, q1)[:, None, :], later], axis=1)


def _leading_factors(covariances: Covariances, structure: Ints, g: Floats, wanted: int) -> Floats | None:
    """The same factors without the matrix, for a long structure; None if its signs need adjusting."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    def times(x: Floats) -> Floats:
        return covariances.times(structure, x.reshape(1, -1))[0, 0]

    v1 = times(g)
    if not g @ v1 > 0 or (np.where(g == 0, -np.abs(v1), g * v1) < 0).any():
        return None
    v1 /= np.sqrt(g @ v1)
    remainder = LinearOperator((len(g), len(g)), lambda x: times(x) - v1 * (v1 @ x.ravel()), dtype=float)
    values, vectors = eigsh(remainder, min(wanted, len(g) - 2), which="LA", v0=np.cos(np.arange(len(g))))
    return np.vstack([v1, (vectors * np.sqrt(values.clip(0))).T[::-1]])[None]


def _with_node_counts(structures: Ints, loadings: Floats, g: Floats, method: Method) -> PaperFactors:
    later = loadings.shape[1] - 1
    if method.nodes is not None:
        given = [min(count, MOST_NODES + 1) for count in method.nodes[:later]]
        counts = np.tile(np.array(given + [1] * (later - len(given)), float), (len(g), 1))
    else:
        strength, slope = np.linalg.norm(loadings[:, 1:], axis=2), np.abs((g * loadings[:, 0]).sum(axis=1))
        ratio = strength / np.maximum(slope, 1e-100)[:, None]
        counts = np.floor(np.minimum(ratio * (method.lam or 0.0), MOST_NODES) + 1.5)
    log_nodes = np.log(counts).sum(axis=1)
    most = min(MOST_NODES, MOST_NODE_OBSERVATIONS / g.shape[1])
    refused = (log_nodes > np.log(most) + 1e-9) | (counts > MOST_NODES_A_FACTOR).any(axis=1)
    return PaperFactors(structures, loadings, counts.astype(np.int64), refused * Refusal.TOO_MANY_NODES)


def paper_factors(covariances: Covariances, method: Method) -> Iterator[PaperFactors]:
    batch = covariances.batch
    sizes = np.diff(batch.observation_start)
    for size in np.unique(sizes).tolist():
        alike = np.flatnonzero(sizes == size)
        if size == 0:
            yield _nothing(alike, size, 0)
            continue
        stack = max(1, _STACK_CELLS // size**2) if size <= _MOST_DENSE else 1
        for some in np.split(alike, range(stack, len(alike), stack)):
            amounts = batch.amount[batch.observation_start[some, None] + np.arange(size)]
            g, loadings = _unit(amounts, amounts), None
            if size > _MOST_DENSE:
                loadings = _leading_factors(covariances, some, g[0], len(method.nodes or ()) or MOST_KEPT)
            if loadings is None and size > MOST_ADJUSTED:
                yield _nothing(some, size, Refusal.TOO_LONG_TO_ADJUST)
                continue
            if loadings is None:
                loadings = _dense_factors(covariances.times(some, np.eye(size)), g)
            yield _with_node_counts(some, loadings, g, method)


def _nothing(structures: Ints, size: int, refusal: int) -> PaperFactors:
    count = len(structures)
    return PaperFactors(
        structures, np.zeros((count, 1, size)), np.ones((count, 0), np.int64), np.full(count, refusal)
    )
