"""Inline correlations: their shape and range, checked once per distinct cell."""

from dataclasses import replace

import numpy as np

from sbsm_frame.core.arrays import Ints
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

    outside = np.abs(values) > 1 + CORRELATION_NOISE
    if outside.any():
        worst = column.reduce(np.fmax, np.where(outside, values, np.nan), np.nan)
        draft.fail(~np.isnan(worst), "correlation", lambda value: f"{value:.10g} is outside [-1, 1]", worst)
    values = np.minimum(np.maximum(values, -1.0), 1.0)

    sizes = np.diff(column.start)
    if sizes.max() > 1:
        lengths = sizes[column.code]
        draft.fail(
            inline & (lengths > 1) & (lengths != legs**2),
            "correlation",
            lambda has, n: f"has {has:,} values: give one number, or the full {n} by {n} matrix",
            *(lengths, legs),
        )
        side = np.rint(np.sqrt(sizes)).astype(np.int64)
        is_matrix = (sizes > 1) & (side**2 == sizes)
        wanted, diagonal = values.copy(), np.zeros(len(values), bool)
        for n in np.unique(side[is_matrix]).tolist():
            at = column.start[:-1][is_matrix & (side == n), None] + np.arange(n * n)
            matrices = values[at].reshape(-1, n, n)
            wanted[at] = (matrices + matrices.transpose(0, 2, 1)).reshape(at.shape) / 2
            diagonal[at[:, :: n + 1]] = True
        wanted[diagonal] = 1.0
        wrong = np.abs(wanted - values) > CORRELATION_NOISE
        if wrong.any():
            for part, cause in ((diagonal, "must have 1 on its diagonal"), (~diagonal, "is not symmetric")):
                draft.fail(column.reduce(np.logical_or, wrong & part, False), "correlation", cause)
        values = wanted
    draft.lists["correlation"] = replace(column, values=values)
