"""What an explanation leads with: the price, the Greeks, the average so far and a strip's months."""

import numpy as np
import pandas as pd

from sbsm_frame.analysis.formatting import decimals_for, facts, frame_grid, show, where_all_is
from sbsm_frame.analysis.products import describe, underlyings_of_contracts
from sbsm_frame.analysis.rendering import Section
from sbsm_frame.analysis.workings import Workings

_GREEK_DIGITS = 5
_BY_UNDERLYING = ("delta", "gamma", "vega", "skew", "curvature")
_IN_TOTAL = {"theta": "a day", "rho": "a basis point", "correlation": "per 0.01"}


def headlines(trade: Workings) -> list[Section]:
    if trade.status == "expired":
        return [_price(trade, "It was paid before the valuation date.")]
    found = [_price(trade, trade.message), _greeks(trade)]
    if len(trade.averages):
        found.append(_averages(trade))
    if trade.months is not None:
        found.append(_months(trade, trade.months))
    return found


def _price(trade: Workings, note: str) -> Section:
    currency = f" in {show(trade.currency)}" if trade.currency else ""
    quantity = float(trade._opened.book.quantity[0])
    lines = [
        (f"price{currency}", f"{trade.price:.10g}"),
        (f"value of {abs(quantity):,.10g} {'sold' if quantity < 0 else 'bought'}", f"{trade.value:,.10g}"),
    ]
    if trade.reporting_value is not None:
        lines.append(
            (f"value in {show(trade._settings.reporting_currency)}", f"{trade.reporting_value:,.10g}")
        )
    dated = f" on {trade.valuation_date}" if trade.valuation_date else ""
    lines.append((f"status{dated}", trade.status))
    return Section(f"Price: {show(describe(trade._opened.book))}", facts(*lines), note)


def _greeks(trade: Workings) -> Section:
    """Netted by underlying: for the same move in each of its quotes."""
    rows, underlying_of = trade.greeks, underlyings_of_contracts(trade._market)
    first, second = (
        rows[side].map(lambda name: underlying_of.get(name, name)) for side in ("factor", "factor_b")
    )
    is_gamma = rows["measure"] == "gamma"
    same_pillar = (rows["pillar"] == rows["pillar_b"]) | (rows["pillar"].isna() & rows["pillar_b"].isna())
    one_quote = (rows["factor"] == rows["factor_b"]) & same_pillar
    netted = rows["value"] * np.where(is_gamma & ~one_quote, 2, 1)  # a pair of quotes is listed once
    own = rows["measure"].isin(_BY_UNDERLYING) & (~is_gamma | (first == second))
    table = netted[own].groupby([first[own], rows["measure"][own]], sort=False).sum().unstack()
    table = table.reindex(first[own].unique())[[name for name in _BY_UNDERLYING if name in table]]

    totals = rows.groupby("measure")["value"].sum()
    others = [f"{name} {_greek(totals[name])} {unit}" for name, unit in _IN_TOTAL.items() if name in totals]
    note = f"{'; '.join(others).capitalize()}. By quote: .greeks. {trade._risk[1]}".strip()
    grid = frame_grid(table.map(_greek, na_action="ignore").rename_axis(None), {}) if len(table) else facts()
    return Section("Greeks of the position", grid, note)


def _greek(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 ** (_GREEK_DIGITS - 1) else f"{value:z,.{_GREEK_DIGITS}g}"


def _averages(trade: Workings) -> Section:
    table = trade.averages.rename(columns=lambda name: name.replace("_", " "))
    formats = dict.fromkeys(table.columns[-3:], ".7g") | {"share fixed": ".0%"}
    observations, note = trade.observations, ""
    if "fx_rate" in observations:
        note = "Prices are converted into the settlement currency."
    if len(table) == 1 and observations["leg"].nunique() == 1 and not trade._opened.book.floating[0]:
        left = observations["weight"][~observations["fixed"]].sum()
        if left and observations["fixed"].any():
            needed = (trade._opened.book.strike[0] - trade.accrued) / left
            note += f" It ends at the strike if the rest averages {needed:.7g}."
    grid = frame_grid(table, formats, text_columns=2)
    return Section(
        f"Average to date{of_month(trade)}", grid, (note + where_all_is(len(table), "averages")).strip()
    )


def _months(trade: Workings, months: pd.DataFrame) -> Section:
    table = months.assign(price=months["price"].astype(object).mask(months["paid"], "paid")).drop(
        columns="paid"
    )
    grid = frame_grid(table, {"weight": "g", "price": f".{decimals_for(months['price'], 9)}f"})
    note = f"The price is their sum, weights included. The workings below are{of_month(trade)}."
    return Section(f"Months: {len(months)}", grid, note + where_all_is(len(months), "months"))


def of_month(trade: Workings) -> str:
    """Says which month of a strip is laid open."""
    return "" if trade.months is None else f" for {trade.months['paid'].idxmin()}"
