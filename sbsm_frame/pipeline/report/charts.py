"""Figures as rows of bars, placed in per cent of a track, which the page draws at any width."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Floats
from sbsm_frame.valuation.daily.attribution import PARTS
from sbsm_frame.valuation.daily.groups import netted

_GRID_COLUMNS = 10
_MONTHS_SHOWN = 12  # later ones are netted by year
_YEARS_SHOWN = 4
_TENORS = {1: "to 1 month", 3: "to 3 months", 6: "to 6 months", 12: "to 1 year", 24: "to 2 years"}
_MOST_BINS, _FEWEST_BINS = 30, 16
_INLINE = r"leg\d+"  # one trade's has nothing to do with the next one's
_CAUSES = {"fx": "FX", "theta": "Theta (time)", "delta": "Delta (prices)", "vega": "Vega (vols)"}


class Bar(NamedTuple):
    name: str
    detail: str
    amount: float
    left: float
    width: float


class Chart(NamedTuple):
    bars: list[Bar]
    zero: float


def chart(rows: Iterable[tuple[str, str, float]], starts: Floats | None = None) -> Chart:
    """From rows of name, detail and amount. A bar runs from zero or its start, leftwards if negative."""
    rows = list(rows)
    sizes = np.nan_to_num([amount for *_, amount in rows], posinf=0, neginf=0)
    starts = np.zeros(len(rows)) if starts is None else starts
    ends = np.r_[0, starts, starts + sizes]
    low, span = ends.min(), np.ptp(ends) / 100 or 1
    lefts, widths = (np.minimum(starts, starts + sizes) - low) / span, np.abs(sizes) / span
    places = zip(lefts.round(1).tolist(), widths.round(1).tolist(), strict=True)
    return Chart([Bar(*row, *place) for row, place in zip(rows, places, strict=True)], round(-low / span, 1))


def waterfall(totals: pd.Series) -> Chart:
    """Each part of the P&L begins where the one before ended, and the last bar is their sum."""
    parts = {
        _CAUSES.get(name, name.capitalize()): totals[name] for name in PARTS if abs(totals[name]) >= 0.005
    }
    starts = np.cumsum([0.0, *parts.values()])
    starts[-1] = 0.0
    return chart([(name, "", size) for name, size in (parts | {"P&L": totals["pnl"]}).items()], starts)


def by_underlying(risk: pd.DataFrame, most: int) -> Chart:
    """The largest in cash, then the rest as one."""
    net = netted([risk[["cash"]].assign(name=_underlyings(risk))], ["name"]).set_index("name")["cash"]
    net = net.iloc[np.argsort(-net.abs().to_numpy(), kind="stable")]
    shown = len(net) if len(net) <= most else most - 1
    rest = [(f"{len(net) - shown:,} others, net", "", net.iloc[shown:].sum())] if len(net) > shown else []
    return chart([*((name, "", cash) for name, cash in net.iloc[:shown].items()), *rest])


def by_month(risk: pd.DataFrame, today: Any) -> Chart:
    return _ladder(risk, _months(risk, today))


def by_tenor(risk: pd.DataFrame, today: Any) -> Chart:
    names = ["flat vols", *_TENORS.values(), "longer"]
    ahead = _months_ahead(risk, today)
    place = np.where(np.isnan(ahead), 0, 1 + np.searchsorted(list(_TENORS), ahead))
    return _ladder(risk, pd.Categorical.from_codes(place, names))


def grid(risk: pd.DataFrame, today: Any) -> pd.DataFrame:
    """Months by underlyings, for those with the most cash before months offset each other."""
    cells = risk.groupby([_months(risk, today), _underlyings(risk)], observed=True)["cash"].sum().unstack()
    return cells[cells.abs().sum().nlargest(_GRID_COLUMNS).index].dropna(how="all")


def histogram(changes: Floats, var: float) -> dict[str, Any]:
    """Bins on either side of no change. `tail` counts the scenarios that lose the VaR or more."""
    reach = 1.001 * np.abs(changes).max() or 1.0
    count = int(np.clip(2 * np.sqrt(len(changes)), _FEWEST_BINS, _MOST_BINS)) // 2 * 2
    edges = np.linspace(-reach, reach, count + 1)
    counts, tails = (np.histogram(own, edges)[0] for own in (changes, changes[changes <= -var]))
    return {
        "bins": list(zip(counts.tolist(), tails.tolist(), strict=True)),
        "tallest": int(counts.max()),
        "reach": reach,
        "var_at": round(50 * (1 - var / reach), 1),
    }


def _ladder(risk: pd.DataFrame, rungs: pd.Categorical) -> Chart:
    return chart((name, "", cash) for name, cash in risk.groupby(rungs, observed=True)["cash"].sum().items())


def _underlyings(risk: pd.DataFrame) -> pd.Series:
    return risk["underlying"].mask(risk["underlying"].str.fullmatch(_INLINE), "inline legs")


def _months_ahead(risk: pd.DataFrame, today: Any) -> Floats:
    return (risk["month"].to_numpy("datetime64[M]") - np.datetime64(today, "M")) / np.timedelta64(1, "M")


def _months(risk: pd.DataFrame, today: Any) -> pd.Categorical:
    """Spot, then each month, then each year, then all that is later."""

    def rung(month: Any, ahead: float) -> str:
        if np.isnan(ahead):
            return "spot"
        if ahead <= _MONTHS_SHOWN:
            return f"{month:%b %Y}"
        if month.year > pd.Timestamp(today).year + _YEARS_SHOWN:
            return "later"
        return f"rest of {month.year}" if ahead - month.month < _MONTHS_SHOWN else str(month.year)

    months = risk[["month"]].drop_duplicates().sort_values("month", na_position="first")
    names = list(map(rung, months["month"], _months_ahead(months, today)))
    place = pd.Index(months["month"]).get_indexer(risk["month"])
    return pd.Categorical(np.array(names, object)[place], list(dict.fromkeys(names)))
