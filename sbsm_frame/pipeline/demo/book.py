"""A seeded synthetic book: strike ladders and one-off trades on the demo market."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame.pipeline.demo.products import SHARES_OF_BOOK

DEFAULT_TRADES = 100_000
CHUNK_ROWS = 250_000
_ONE_OFF_SHARE = 0.65  # of structures; the rest are ladders
_LADDER_RUNGS = (5, 36)
_OPTION_TYPES = {"call": 0.52, "put": 0.44, "binary_call": 0.025, "binary_put": 0.015}

SCHEMA = pa.schema(
    {
        "trade_id": pa.string(),
        "product": pa.string(),
        "option_type": pa.string(),
        "strike": pa.float64(),
        "expiry": pa.date32(),
        "quantity": pa.float64(),
        "underlyings": pa.list_(pa.string()),
        "weights": pa.list_(pa.float64()),
        "payment_date": pa.date32(),
        "average_start": pa.date32(),
        "average_frequency": pa.string(),
        "pricing_days": pa.string(),
        "strike_type": pa.string(),
        "fixing_dates": pa.list_(pa.date32()),
        "observation_dates": pa.list_(pa.date32()),
    }
)


def book_chunks(count: int, seed: int) -> Iterator[pa.Table]:
    """The book in pieces, so that its size does not show in memory."""
    for first in range(0, count, CHUNK_ROWS):
        yield _chunk(np.random.default_rng([seed, first]), first, min(CHUNK_ROWS, count - first))


def _chunk(rng: np.random.Generator, first: int, count: int) -> pa.Table:
    rungs = np.where(rng.random(count) < _ONE_OFF_SHARE, 1, rng.integers(*_LADDER_RUNGS, count))
    rungs = rungs[: np.searchsorted(np.cumsum(rungs), count) + 1]
    structure = np.repeat(np.arange(len(rungs)), rungs)[:count]
    rows = _draw_structures(rng, len(rungs)).take(structure)

    rung = np.arange(count) - (np.cumsum(rungs) - (rungs + 1) / 2)[structure]
    centre = rng.normal(0, 3, len(rungs))[structure]
    step = rows["strike_step"].to_numpy()
    strike = rows["at_the_money"].to_numpy() + step * (centre + rung)
    lot = 10 ** np.rint(np.log10(300 / step)).clip(0)  # about the same money at risk in every market
    numbers = pc.utf8_lpad(pa.array(np.arange(first, first + count) + 1).cast(pa.string()), 8, "0")
    kinds = rng.choice(len(_OPTION_TYPES), len(rungs), p=list(_OPTION_TYPES.values()))
    own_columns = {
        "trade_id": pc.binary_join_element_wise("T", numbers, ""),
        "option_type": pa.array(list(_OPTION_TYPES)).take(kinds[structure]),
        "strike": np.where(step < 0.05, strike.round(4), strike.round(2)),
        "quantity": lot * rng.choice([1, 2, 5, 10, 25], count) * rng.choice([-1, 1], count, p=[0.48, 0.52]),
    }
    columns = [own_columns[name] if name in own_columns else rows[name] for name in SCHEMA.names]
    return pa.Table.from_arrays(columns, schema=SCHEMA)


def _draw_structures(rng: np.random.Generator, count: int) -> pa.Table:
    counts = rng.multinomial(count, list(SHARES_OF_BOOK.values()))
    tables = [
        product(rng, drawn).append_column("product", pa.repeat(product.__name__, drawn))
        for product, drawn in zip(SHARES_OF_BOOK, counts.tolist(), strict=True)
        if drawn
    ]
    every_column = pa.concat_tables([SCHEMA.empty_table(), *tables], promote_options="default")
    return every_column.take(rng.permutation(count))
