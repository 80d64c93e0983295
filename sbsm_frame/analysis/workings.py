"""The numbers of an explanation, apart from how they are shown."""

import datetime as dt
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sbsm_frame import valuation
from sbsm_frame.errors import collected
from sbsm_frame.market import Market
from sbsm_frame.settings import Settings

_LOOSEST_TOL, _TIGHTEST_TOL = 1e-2, 1e-12
_STEPS_PAST_TOL = 2  # powers of ten


@dataclass(frozen=True, eq=False, repr=False)
class Workings:
    label: Hashable
    trade: pd.Series  # the cells of the row that are read
    valuation_date: dt.date | None
    observations: pd.DataFrame  # one row each, fixed or open
    terms: pd.DataFrame  # the lognormals that are summed: `observation`, `amount` and `variance`
    months: pd.DataFrame | None  # of a strip. The other figures but the price are of its first unpaid month
    accrued: float  # the sum of weight x fixing
    net_strike: float  # strike - accrued - what the open observations add to their terms' sum
    discount_factor: float  # today's worth of a unit of payoff
    scale: float  # what `tol` is a share of
    factor_matrix: pd.DataFrame  # terms by factors 1, 2, ...
    node_counts: pd.Series  # by factor, from 2: the first is integrated exactly
    explained_variance: pd.Series  # by factor: the share of the total variance in it and those before it
    rule: str  # how the factors after the first were integrated
    price: float
    value: float
    currency: str | None
    reporting_value: float | None
    error: float
    node_count: int
    status: str
    message: str
    _row: pd.DataFrame
    _market: Market | None
    _settings: Settings
    _opened: valuation.OpenedTrade

    @property
    def greeks(self) -> pd.DataFrame:
        """The position's rows of `risk()`, computed when first read."""
        return self._risk[0]

    @cached_property
    def _risk(self) -> tuple[pd.DataFrame, str]:
        """The rows, and any doubt about them."""
        with collected():  # the caller has been warned of the row, and the doubt is returned
            found = valuation.risk_table(self._row, self._market, self._settings, threads=1)
        rows = found.rows.drop_columns("row").to_pandas(date_as_object=False)
        message = found.values["message"][0].as_py() or ""
        names = dict.fromkeys(["measure", "factor", "factor_b"], object)
        return rows.astype(names), message if message != self.message else ""

    @cached_property
    def averages(self) -> pd.DataFrame:
        """By averaged leg: the share that is fixed, its mean, the mean forward of the rest, and of both."""
        table, found = self.observations, {}
        price = table["forward"] * table.get("fx_rate", 1.0)
        # A floating strike's average has the other sign than the price that it is set against.
        for (leg, _), own in table[table["weight"] != 0].groupby(["leg", table["weight"] > 0]):
            if len(own) > 1:
                weight, is_fixed = own["weight"] / own["weight"].sum(), own["fixed"]
                parts = weight[is_fixed], weight[~is_fixed], weight
                means = [
                    np.average(price[part.index], weights=part) if len(part) else np.nan for part in parts
                ]
                found[leg] = [own["underlying"].iat[0], weight[is_fixed].sum(), *means]
        columns = ["underlying", "share_fixed", "to_date", "rest", "expected"]
        return pd.DataFrame.from_dict(found, orient="index", columns=columns).rename_axis("leg")

    @property
    def _term_names(self) -> list[str]:
        return self.observations["underlying"].to_numpy()[self.terms["observation"]].tolist()

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """The price, its estimated error and its nodes, by `tol`, to a hundredth of the one asked for."""
        row, market, settings = self._row, self._market, self._settings
        last = max(settings.tol / 10**_STEPS_PAST_TOL, _TIGHTEST_TOL)
        steps = round(np.log10(_LOOSEST_TOL / last))
        found = {}
        for step in range(max(steps, 1) + 1):
            tol = float(f"{_LOOSEST_TOL / 10**step:.0e}")
            rung = replace(settings, tol=tol, lam=None, nodes=None, control_variate=True)
            with collected():  # the caller has been warned
                (found[tol],) = valuation.value_table(row, market, rung, threads=1).to_pylist()
            if found[tol]["status"] != "ok":  # tighter ones would only meet the cap on work again
                break
        table = pd.DataFrame.from_dict(found, orient="index").rename_axis("tol")
        return table[["price", "error", "node_count", "status"]].astype({"price": float, "error": float})
