"""The quotes of every past day at once, as points on curves.

Each frame has a `name`, a `day` counted from the valuation date, a place `x` along that name's curve of that
day, and a level `y` whose differences are the moves: the log of a price plus its shift, a vol or a rate.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sbsm_frame.core.arrays import Floats
from sbsm_frame.inputs.cells import Date, column_at, read_scalars
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.market.curves.bundle import Curves
from sbsm_frame.market.curves.common import days_from
from sbsm_frame.market.curves.names import UNKNOWN
from sbsm_frame.market.tables.kinds import ATM_DELTA
from sbsm_frame.market.tables.loader import Loader
from sbsm_frame.market.tables.quoting import check_quoting
from sbsm_frame.market.tables.shapes import in_long_form

CURVE = ["name", "day"]
# Each table that moves, with the column that says how far off a quote's date is.
MATURITIES = {
    "underlyings": None,
    "forwards": "date",
    "futures": "last_trade_date",
    "vols": "expiry",
    "rates": "date",
}


def past_rows(table: str, data: Any, curves: Curves) -> pd.DataFrame:
    """A table's rows up to today, with `day`, and `x` days to their date. Empty if it has no `as_of`.

    A cell that cannot be read is NaN, and so becomes a quote that is missing on its day.
    """
    loader = Loader(table, in_long_form(table, data), curves.today)
    check_quoting(loader, {})
    rows = loader.rows.assign(day=loader.rows["as_of"] - loader.today, x=np.nan)
    for column in filter(loader.found.position.__contains__, (MATURITIES[table] or "", "tenor")):
        cells = column_at(loader.data, loader.found.position[column])
        is_tenor = np.isnan(read_scalars(cells, Date())[0])  # which the loader counted from today
        rows["x"] = rows["x"].fillna(rows[column] - np.where(is_tenor, loader.today, rows["as_of"]))
    faulty = np.concatenate([faults.row for faults in (loader.unreadable, *loader.set_aside)])
    return rows[(rows["day"] <= 0) & rows[loader.rules.owner[0]].notna() & ~rows.index.isin(faulty)]


def read_off(points: pd.DataFrame, wanted: pd.DataFrame, curve: list[str] = CURVE) -> Floats:
    """Each wanted `x` on its curve: linear between points, flat beyond them, NaN if there are none."""
    types = {**dict.fromkeys([*curve, "x"], float), "name": np.int64}
    points = points[[*curve, "x", "y"]].astype(types | {"y": float}).dropna()
    points = points.assign(at=points["x"]).sort_values("x", kind="stable")
    asked = wanted[[*curve, "x"]].astype(types).reset_index(drop=True).sort_values("x", kind="stable")
    left, right = (
        pd.merge_asof(asked, points, on="x", by=curve, direction=side).set_axis(asked.index)
        for side in ("backward", "forward")
    )
    share = (left["x"] - left["at"]) / (right["at"] - left["at"])
    between = left["y"] + share * (right["y"] - left["y"])
    return between.fillna(left["y"]).fillna(right["y"]).sort_index().to_numpy()


class Quotes:
    """`name` is an id of today's directory or, for rates, a place among `currencies`."""

    def __init__(self, rows: Mapping[str, pd.DataFrame], days: Floats, curves: Curves) -> None:
        self._curves, self._directory = curves, curves.directory
        self.currencies = curves.tables["rates"].rows["currency"].unique().tolist()
        spots = self._named(rows["underlyings"]).assign(x=0.0, price=lambda own: own["spot"])
        forwards = self._named(rows["forwards"]).assign(price=lambda own: own["forward"])
        forwards = forwards[forwards["x"] >= 0]
        self.prices = self._in_logs(_settled(pd.concat([spots, forwards], ignore_index=True), "price"))
        self.contracts = self._in_logs(self._ranked(rows["futures"]))
        rates = rows["rates"].assign(name=pd.Index(self.currencies).get_indexer(rows["rates"]["currency"]))
        self.rates = _settled(rates[rates["name"] >= 0].assign(y=rates["rate"]).fillna({"x": 0.0}), "y")
        # Vols need each day's contracts, which are today's if the futures have no history.
        listed = self.contracts if len(rows["futures"]) else self._in_logs(self._ranked(self._held(days)))
        self.vols, self.contract_vols = self._at_the_money(rows["vols"], listed)

    def _named(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows of today's underlyings."""
        ids = {text: self._directory.find(text) for text in rows["underlying"].unique()}
        name = rows["underlying"].map(ids).astype(np.int64)
        return rows.assign(name=name)[(name != UNKNOWN) & (name < self._directory.first_contract)]

    def _in_logs(self, rows: pd.DataFrame) -> pd.DataFrame:
        shifted = rows["price"] + self._directory.shift[rows["name"]]
        return rows.assign(y=np.log(shifted.where(shifted > 0)), not_positive=shifted <= 0)

    def _held(self, days: Floats) -> pd.DataFrame:
        rows = self._curves.tables["futures"].rows
        rows = rows.assign(x=days_from(self._curves.today, rows["last_trade_date"]))
        rows = rows.merge(pd.DataFrame({"day": days}), how="cross")
        return rows.assign(x=rows["x"] - rows["day"])

    def _ranked(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The contracts still trading. Vendors' names are unsure, so one is known by its `last_day`."""
        rows = self._named(rows[rows["x"] >= 0])
        rows = rows.drop_duplicates([*CURVE, "x", "contract", "price"]).sort_values([*CURVE, "x"])
        rank = (~rows.duplicated([*CURVE, "x", "contract"])).groupby([rows["name"], rows["day"]]).cumsum()
        # Of two prices for one last trade date, neither is known to be right.
        price = rows["price"].mask(rows.duplicated([*CURVE, "x"], keep=False))
        ranked = rows.assign(last_day=rows["day"] + rows["x"], x=rank.astype(float), price=price)
        return ranked.drop_duplicates([*CURVE, "last_day"])

    def _at_the_money(self, rows: pd.DataFrame, contracts: pd.DataFrame) -> tuple[pd.DataFrame, ...]:
        """Underlyings' vols by days to expiry, and contracts' own vols by nearby rank."""
        rows = rows[~(rows["x"] <= 0)].fillna({"x": 0.0})
        own = self._named(rows)
        own = own.assign(log_forward=self._log_forwards(own, contracts))
        owners = contracts.assign(key=contracts["contract"].map(str.casefold, na_action="ignore"))
        of_contracts = rows.assign(key=rows["underlying"].map(str.casefold).astype(object)).merge(
            owners.astype({"key": object})
            .drop_duplicates(["key", "day"], keep=False)
            .rename(columns={"x": "rank", "y": "log_forward"})[
                [*CURVE, "key", "last_day", "rank", "log_forward"]
            ]
        )
        by_rank = self._levels(of_contracts, ["last_day", "rank"]).drop(columns="x")
        by_rank = by_rank.groupby([*CURVE, "last_day", "rank"], as_index=False).mean()
        return self._levels(own, []), by_rank.rename(columns={"rank": "x"})

    def _log_forwards(self, vols: pd.DataFrame, contracts: pd.DataFrame) -> Floats:
        """For quotes by strike: the log of that day's forward plus shift at their expiry."""
        found, is_struck = np.full(len(vols), np.nan), vols["strike"].notna().to_numpy()
        asked = vols.loc[is_struck, [*CURVE, "x"]].reset_index(drop=True)
        if not len(asked):
            return found
        today = self._curves.prices.at(asked["name"].to_numpy(), asked["x"].to_numpy() / DAYS_PER_YEAR).value
        moved = read_off(self.prices, asked) - read_off(self.prices, asked.assign(day=0.0))
        trading = contracts.assign(x=contracts["last_day"] - contracts["day"])[[*CURVE, "x", "y"]]
        in_order = asked.sort_values("x")
        front = pd.merge_asof(in_order, trading.sort_values("x"), on="x", by=CURVE, direction="forward")
        on_curve = pd.Series(np.log(np.where(today > 0, today, np.nan)) + np.nan_to_num(moved))
        found[is_struck] = front["y"].set_axis(in_order.index).fillna(on_curve).sort_index()
        return found

    def _levels(self, rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
        """Each expiry's vol, read off its quotes where the log of strike over forward is 0."""
        deviation, delta = rows["vol"] * np.sqrt(rows["x"] / DAYS_PER_YEAR), rows["delta"]
        by_delta = deviation * (deviation / 2 - ndtri(delta.where(delta != ATM_DELTA) % 1))
        shifted = (rows["strike"] + self._directory.shift[rows["name"]]).fillna(rows["moneyness"])
        by_strike = np.log(shifted.where(shifted > 0)) - rows["log_forward"].where(
            rows["strike"].notna(), 0.0
        )
        place = by_strike.where(shifted.notna(), by_delta.fillna(0.0))
        smile = [*CURVE, *keys, "expires"]
        quotes = _settled(rows.assign(expires=rows["x"], x=place, y=rows["vol"]), "y", smile)
        expiries = quotes[smile].drop_duplicates()
        levels = expiries.assign(y=read_off(quotes, expiries.assign(x=0.0), smile))
        return levels.rename(columns={"expires": "x"})


def _settled(rows: pd.DataFrame, level: str, curve: list[str] = CURVE) -> pd.DataFrame:
    """One row for each point that has a level, and none where two rows disagree."""
    point = [*curve, "x"]
    return rows[[*point, level]].dropna().drop_duplicates().drop_duplicates(point, keep=False)
