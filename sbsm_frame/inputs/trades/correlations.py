"""Inline correlations: their shape and range, checked once per distinct cell."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import spans
from sbsm_frame.inputs.trades.book import SWAP
from sbsm_frame.inputs.trades.draft import Draft
from sbsm_frame.limits import CORRELATION_NOISE


def check_correlations(draft: Draft, legs: Ints) -> None:
    """Fault what is not a correlation, and clear rounding noise from what is."""
    given = draft.given
    inline = (given["spots"] | given["forwards"]) & ~given["underlyings"]
    missing = inline & (legs > 1) & ~given["correlation"] & (draft.scalars["option_type"] != SWAP)
    draft.fail(missing, "correlation", "is required for two or more legs, but is missing or NaN")
    column = draft.lists["correlation"]
    values = column.values
    if not len(values):
        return

    if max(values.max(), -values.min()) > 1:
        outside = np.where(np.abs(values) > 1 + CORRELATION_NOISE, values, np.nan)
        worst = column.reduce(np.fmax, outside, np.nan)
        draft.fail(~np.isnan(worst), "correlation", lambda value: f"{value:.10g} is outside [-1, 1]", worst)
        values = values.clip(-1.0, 1.0)

    sizes = np.diff(column.start)
    if sizes.max() > 1:
        lengths = sizes[column.code]
        draft.fail(
            inline & (lengths > 1) & (lengths != legs**2),
            "correlation",
            lambda has, n: f"has {has:,} values: give one number, or the full {n} by {n} matrix",
            *(lengths, legs),
        )
        values = _symmetric(draft, column.start, values)
    draft.lists["correlation"] = replace(column, values=values)


def _symmetric(draft: Draft, start: Ints, values: Floats) -> Floats:
    """The values, with each square matrix made symmetric and given a unit diagonal."""
    sizes, code, values = np.diff(start), draft.lists["correlation"].code, values.copy()
    side = np.rint(np.sqrt(sizes)).astype(np.int64)
    is_matrix = (sizes > 1) & (side**2 == sizes)
    off_one, lopsided = np.zeros((2, len(sizes)), bool)
    for n in np.unique(side[is_matrix]).tolist():
        own = np.flatnonzero(is_matrix & (side == n))
        matrices = sliding_window_view(values, n * n)[start[own]].reshape(-1, n, n)
        mirrored, diagonal = matrices.transpose(0, 2, 1), np.einsum("kii->ki", matrices)
        if (diagonal == 1).all() and (matrices == mirrored).all():
            continue
        off_one[own] = (np.abs(diagonal - 1) > CORRELATION_NOISE).any(axis=1)
        lopsided[own] = (np.abs(matrices - mirrored) > 2 * CORRELATION_NOISE).any(axis=(1, 2))
        diagonal[:] = 1.0
        values[spans(start[own], sizes[own])] = (matrices + mirrored).ravel() / 2
    draft.fail(off_one[code], "correlation", "must have 1 on its diagonal")
    draft.fail(lopsided[code], "correlation", "is not symmetric")
    return values
