"""Finds correlation matrices that no set of assets could have, and removes rounding noise from the rest."""

import contextlib

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.jit import kernel
from sbsm_frame.core.process_wide import one_blas_thread

LOWEST_EIGENVALUE = -1e-6
ROUNDING = 1e-12  # added to the diagonal, so that a singular matrix passes the Cholesky test
SERIAL_SIZE = 24  # LAPACK starts no threads for a matrix this small


def is_definite(cells: Floats, at: Ints, size: Ints) -> Bools:
    """Whether each matrix is positive semidefinite to rounding."""
    passed = np.empty(len(at), bool)
    _cholesky_test(cells, at, size, np.empty(size.max(initial=0) ** 2), passed)
    return passed


def clip_noise(cells: Floats, at: Ints, size: Ints) -> Floats:
    """Each matrix's lowest eigenvalue, or 0 if none is negative. Slightly negative ones are set to 0."""
    lowest = np.zeros(len(at))
    doubtful = np.flatnonzero(~is_definite(cells, at, size))
    for n in np.unique(size[doubtful]).tolist():
        alike = doubtful[size[doubtful] == n]
        first, which = np.unique(at[alike], return_inverse=True)
        index = first[:, None, None] + np.arange(n * n).reshape(n, n)
        with one_blas_thread() if n > SERIAL_SIZE else contextlib.nullcontext():
            values, vectors = np.linalg.eigh(cells[index])
            lowest[alike] = values[which, 0]
            noise = values[:, 0] >= LOWEST_EIGENVALUE
            root = vectors[noise] * np.sqrt(np.maximum(values[noise], 0.0))[:, None, :]
            clipped = root @ root.transpose(0, 2, 1)
        norm = np.sqrt(np.diagonal(clipped, axis1=1, axis2=2))
        clipped = (clipped + clipped.transpose(0, 2, 1)) / (2 * (norm[:, :, None] * norm[:, None, :]))
        clipped[:, np.arange(n), np.arange(n)] = 1.0
        cells[index[noise]] = np.clip(clipped, -1.0, 1.0)
    return lowest


def impossible(eigenvalue: float) -> str:
    return f"not positive semidefinite, having the eigenvalue {eigenvalue:.4g}"


@kernel
def _cholesky_test(cells: Floats, at: Ints, size: Ints, work: Floats, passed: Bools) -> None:
    for matrix in range(len(at)):
        n = size[matrix]
        if matrix and at[matrix] == at[matrix - 1] and n == size[matrix - 1]:
            passed[matrix] = passed[matrix - 1]
            continue
        for i in range(n * n):
            work[i] = cells[at[matrix] + i]
        passed[matrix] = True
        for k in range(n):
            pivot = work[k * n + k] + ROUNDING
            if not pivot > 0:
                passed[matrix] = False
                break
            for i in range(k + 1, n):
                factor = work[k * n + i] / pivot
                # Unsigned positions need no test for wrapping round, which lets the loop vectorise.
                row, pivot_row = np.uint64(i * n + i), np.uint64(k * n + i)
                for j in range(np.uint64(n - i)):
                    work[row + j] -= factor * work[pivot_row + j]
