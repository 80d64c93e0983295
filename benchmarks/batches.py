"""Inline trades as the engine's arrays, without going through the valuation layer."""

import numpy as np

from benchmarks.contracts import correlation_matrix, lognormal_terms
from sbsm_frame.engine.types import BINARY_CALL, CALL, Options, Paths, Readouts, Structures


def starts(lengths):
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def structures_of(trades):
    amounts, times, legs, ratios = zip(*map(lognormal_terms, trades), strict=True)
    paths = None
    if any("smiles" in trade for trade in trades):
        found = [
            np.unique(np.transpose(pair), axis=0, return_inverse=True)
            for pair in zip(legs, ratios, strict=True)
        ]
        (driver, loading), legs = (
            np.concatenate([own for own, _ in found]).T,
            [path.ravel() for _, path in found],
        )
        paths = Paths(
            starts([len(own) for own, _ in found]), np.arange(len(driver) + 1), driver.astype(int), loading
        )
    drivers = np.array([len(trade["weights"]) for trade in trades])
    vols = np.concatenate([trade["vols"] for trade in trades]).astype(float)
    return Structures(
        observation_start=starts([len(amount) for amount in amounts]),
        amount=np.concatenate(amounts),
        time=np.concatenate(times).astype(float),
        path=np.concatenate(legs),
        driver_start=starts(drivers),
        correlation_at=starts(drivers**2)[:-1],
        correlation=np.concatenate([correlation_matrix(trade).ravel() for trade in trades]),
        piece_start=np.arange(len(vols) + 1),
        piece_end=np.ones(len(vols)),
        piece_vol=vols,
        paths=paths,
    )


def options_of(structures, strikes, kind=CALL, tol=1e-6, scales=None):
    """Tolerances are `tol` times `scales`, which are the gross amounts unless given."""
    if scales is None:
        scales = np.add.reduceat(np.abs(structures.amount), structures.observation_start[:-1])
    counts = [len(ladder) for ladder in strikes]
    scale = np.repeat(scales, counts)
    kinds = np.broadcast_to(kind, scale.shape).astype(np.int64)
    tolerance = np.where(kinds >= BINARY_CALL, 10 * tol, tol * scale)
    return Options(starts(counts), np.concatenate(strikes).astype(float), kinds, tolerance)


def leg_readouts(structures):
    """One slot a leg: the relative size of all its amounts."""
    drivers = np.diff(structures.driver_start)
    return Readouts(
        drivers, drivers, np.arange(len(structures.amount) + 1), structures.path, structures.amount
    )
