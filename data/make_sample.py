"""Write data/sample again from the demo: `python data/make_sample.py`."""

from pathlib import Path

import pandas as pd

from sbsm_frame import demo_trades
from sbsm_frame.pipeline.demo.market import market_tables

FOLDER = Path(__file__).parent / "sample"
DRAWN_FROM, EACH_PRODUCT, LADDER_RUNGS = 20_000, 2, 7
FIRST_FIXING = "2026-10-01"


def sample_trades() -> pd.DataFrame:
    """A few trades of each product, and part of a ladder, with lists written as `a|b`."""
    book = demo_trades(DRAWN_FROM)
    book = book[(book["average_start"] >= pd.Timestamp(FIRST_FIXING).date()).fillna(True)]
    cells = book.astype(object).map(lambda cell: "|".join(map(text, cell)) if is_list(cell) else text(cell))
    cells = cells[cells["product"] != "index_basket"]
    structure = cells.groupby(["product", "underlyings", "expiry", "period"]).ngroup()
    singles = cells[~structure.duplicated()].groupby("product").head(EACH_PRODUCT)
    spreads = structure[cells["product"] == "calendar_spread"]
    ladder = cells[structure == spreads.mode()[0]].head(LADDER_RUNGS)
    chosen = pd.concat([singles, ladder]).drop_duplicates("trade_id").sort_values(["desk", "product"])
    return chosen.assign(trade_id=[f"T{number + 1:03}" for number in range(len(chosen))])


def is_list(cell: object) -> bool:
    return pd.api.types.is_list_like(cell)


def text(cell: object) -> str:
    return "" if pd.isna(cell) else f"{cell:.10g}" if isinstance(cell, float) else str(cell)


def sample_market() -> dict[str, pd.DataFrame]:
    """The demo's tables, with correlations as a square matrix and fixings as a column per name."""
    tables = dict(market_tables())
    names = tables["underlyings"]["underlying"]
    upper = tables["correlations"].pivot(index="underlying_a", columns="underlying_b", values="correlation")
    upper = upper.reindex(index=names, columns=names)
    tables["correlations"] = upper.fillna(upper.T).fillna(1).reset_index()
    fixings = tables["fixings"].pivot(index="date", columns="underlying", values="value")
    tables["fixings"] = fixings.loc[FIRST_FIXING:, names].reset_index()
    return tables


if __name__ == "__main__":
    sample_trades().to_csv(FOLDER / "trades.csv", index=False)
    for name, table in sample_market().items():
        table.to_csv(FOLDER / "market" / f"{name}.csv", index=False, float_format="%.10g")
