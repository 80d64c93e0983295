"""A seeded synthetic book: strike ladders and one-off trades on the demo market."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import ndtr

from sbsm_frame.core.arrays import Bools, Floats
from sbsm_frame.pipeline.demo.products import PRODUCTS

DEFAULT_TRADES = 100_000
CHUNK_ROWS = 250_000
_ONE_OFF_SHARE = 0.65  # of structures; the rest are ladders
_LADDER_RUNGS = (5, 36)
_OPTION_TYPES = {"call": 0.52, "put": 0.44, "binary_call": 0.025, "binary_put": 0.015}
_STEPS_IN_A_DEVIATION = 12  # of the sum at expiry, roughly
# What a product may say beside the book's columns: the price of a trade over that of one option in the
# strike's unit, and the sign of every trade's delta.
_HINTS = pa.schema({"units": pa.float64(), "stance": pa.int64()})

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
        "desk": pa.string(),
        "side": pa.string(),
        "lots": pa.float64(),
        "lot_size": pa.float64(),
        "premium": pa.float64(),
        "period": pa.string(),
        "quantity_per": pa.string(),
        "payment_lag": pa.int64(),
        "initial_levels": pa.list_(pa.float64()),
        "settlement_currency": pa.string(),
        "fx_rule": pa.string(),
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
    steps_out = rng.normal(0, 3, len(rungs))[structure] + rung
    step = rows["strike_step"].to_numpy()
    strike = rows["at_the_money"].to_numpy() + step * steps_out
    drawn = rng.choice(len(_OPTION_TYPES), len(rungs), p=list(_OPTION_TYPES.values()))[structure]
    drawn[rows["units"].is_valid().to_numpy()] %= 2  # no binaries among strips or in pence
    kind = pc.coalesce(rows["option_type"], pa.array(list(_OPTION_TYPES)).take(drawn))
    is_put, is_binary, is_swap = (
        pc.match_substring(kind, word).to_numpy() for word in ("put", "binary", "swap")
    )
    direction = np.where(is_put, -1, 1)

    stance = rows["stance"].fill_null(0).to_numpy()
    sign = np.where(stance == 0, rng.choice([-1, 1], count, p=[0.48, 0.52]), stance * direction)
    lots, lot_size = rng.choice([1.0, 2, 5, 10, 25], count), rows["lot_size"].to_numpy()
    step_paid = step * rows["units"].fill_null(1).to_numpy()
    usual_size = 10 ** np.rint(np.log10(300 / step_paid)).clip(
        0
    )  # about the same money at risk in every market
    premium = _rough_premium(-direction * steps_out, step_paid, is_binary)
    numbers = pc.utf8_lpad(pa.array(np.arange(first, first + count) + 1).cast(pa.string()), 8, "0")
    own_columns = {
        "trade_id": pc.binary_join_element_wise("T", numbers, ""),
        "option_type": kind,
        "strike": np.where(step < 0.05, strike.round(4), strike.round(2)),
        "quantity": sign * lots * np.where(np.isnan(lot_size), usual_size, lot_size),
        "side": pa.array(["sell", "buy"]).take((sign > 0).astype(int)),
        "lots": pa.array(lots, mask=np.isnan(lot_size)),
        "premium": pa.array(premium.round(4), mask=is_swap),
    }
    columns = [own_columns[name] if name in own_columns else rows[name] for name in SCHEMA.names]
    return pa.Table.from_arrays(columns, schema=SCHEMA)


def _rough_premium(steps_in: Floats, step: Floats, is_binary: Bools) -> Floats:
    """Bachelier's price at a typical vol: near enough for what was paid some time ago."""
    deviations = steps_in / _STEPS_IN_A_DEVIATION
    chance, density = ndtr(deviations), np.exp(-(deviations**2) / 2) / np.sqrt(2 * np.pi)
    return np.where(is_binary, chance, step * _STEPS_IN_A_DEVIATION * (deviations * chance + density))


def _draw_structures(rng: np.random.Generator, count: int) -> pa.Table:
    counts = rng.multinomial(count, [product.share for product in PRODUCTS])
    tables = [
        draw(rng, drawn)
        .append_column("product", pa.repeat(draw.__name__, drawn))
        .append_column("desk", pa.repeat(desk, drawn))
        for (draw, desk, _), drawn in zip(PRODUCTS, counts.tolist(), strict=True)
        if drawn
    ]
    blank = pa.unify_schemas([SCHEMA, _HINTS]).empty_table()
    return pa.concat_tables([blank, *tables], promote_options="default").take(rng.permutation(count))
