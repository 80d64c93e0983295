"""The numbers of an explanation, apart from how they are shown."""

import datetime as dt
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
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
    terms: (
        pd.DataFrame
    )  # the lognormals that are summed: the `observation` of each, its `amount` and `variance`
    months: pd.DataFrame | None  # of a strip. The other figures but the price are of its first unpaid month
    accrued: float  # the sum of weight x fixing
    net_strike: float  # strike - accrued + the open observations' weight x shift
    discount_factor: float
    scale: float  # what `tol` is a share of
    factor_matrix: pd.DataFrame  # terms by factors 1, 2, ...
    node_counts: pd.Series  # by factor, from 2: the first is integrated exactly
    explained_variance: pd.Series  # by factor: the share of the total variance in it and those before it
    rule: str  # how the factors after the first were integrated
    price: float
    value: float
    currency: str | None
    error: float
    node_count: int
    status: str
    message: str
    _inputs: tuple[pd.DataFrame, Market | None, Settings] = field(repr=False)

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """The price, its estimated error and its nodes, by `tol`, to a hundredth of the one asked for."""
        row, market, settings = self._inputs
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
