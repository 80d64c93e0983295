"""Gamma when smiles hold to their strikes: a difference of deltas, as the fit bends with the price."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sbsm_frame.core.arrays import Ints
from sbsm_frame.core.tracked import Links, pair_key, pair_of
from sbsm_frame.market.snapshot import nudged_market
from sbsm_frame.valuation.execute.chunks import Chunk
from sbsm_frame.valuation.execute.job import Job

NUDGE = 5e-4  # of forward + shift: a tenth of the narrowest spreads' deviation
# The difference magnifies the deltas' quadrature error, so they are taken at this share of the tolerance.
_TIGHTER, _TIGHTEST = 0.01, 1e-10
Deltas = Callable[[Job, Chunk], tuple[Ints, Links]]  # the options that were priced, and their deltas


def with_sticky_strikes(
    job: Job, chunk: Chunk, rows: Ints, delta: Links, gamma: Links, deltas: Deltas
) -> Links:
    """`gamma` with every pair that has a price under a smile differenced. Items are positions in `rows`."""
    market, curves = job.context.market, job.context.curves
    assert market is not None
    settings = job.context.settings
    job = job.asking(
        settings=replace(settings, tol=max(settings.tol * _TIGHTER, min(settings.tol, _TIGHTEST)))
    )
    under = curves.surfaces.prices_under_smiles()
    one, other = pair_of(gamma.quote)
    parts = [gamma.only(~under[one] & ~under[other])]
    entry = np.full(len(job.structure), -1)
    entry[rows] = np.arange(len(rows))
    for quote in np.unique(delta.quote[under[delta.quote]]).tolist():
        readers = chunk.only(rows[delta.item[delta.quote == quote]])
        for sign in 1, -1:
            moved, step = nudged_market(market, quote, sign * NUDGE)
            priced, links = deltas(job.against(moved), readers)
            links = links.only(~under[links.quote] | (links.quote >= quote))
            pair = pair_key(np.full(len(links.quote), quote), links.quote)
            parts.append(Links(entry[priced][links.item], pair, links.coefficient / (2 * step)))
    return Links.join(parts).merged(paired=True)
