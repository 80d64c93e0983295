"""A finished book's netted figures, from which the summary, the report and the workbook are all made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from sbsm_frame.accessor import daily_calls
from sbsm_frame.pipeline.shares import Assignment, Priced
from sbsm_frame.pipeline.summary import CONFIDENCE
from sbsm_frame.pipeline.tally import NO_CURRENCY, Tally
from sbsm_frame.valuation.daily.exposure import net_exposure
from sbsm_frame.valuation.daily.groups import netted
from sbsm_frame.valuation.daily.losses import Outcomes


@dataclass
class Figures:
    assignment: Assignment
    tally: Tally = field(default_factory=Tally)
    net_risk: pd.DataFrame | None = None
    outcomes: Outcomes | None = None

    def add_shares(self, shares: Sequence[Priced]) -> None:
        """Net their exposures and their changes in each scenario with those so far."""
        if exposures := _given([self.net_risk, *(share.exposure for share in shares)]):
            self.net_risk = net_exposure(exposures, self.assignment.exposure_by)
        if outcomes := _given([self.outcomes, *(share.outcomes for share in shares)]):
            self.outcomes = Outcomes.join(outcomes)

    @property
    def exposure(self) -> pd.DataFrame | None:
        """As `df.sbsm.exposure` gives it."""
        by = self.assignment.exposure_by
        return None if self.net_risk is None else daily_calls.exposure([self.net_risk], by)

    @property
    def var(self) -> pd.DataFrame | None:
        """As `df.sbsm.var` gives it."""
        return self.outcomes and daily_calls.var([self.outcomes], list(self.assignment.scenarios), CONFIDENCE)

    @property
    def book_pnl(self) -> pd.DataFrame:
        """The amounts of `df.sbsm.pnl`, summed, with a row for each currency."""
        if (groups := self.tally.groups.get("pnl")) is None:
            return pd.DataFrame({"pnl": []})
        return netted([groups.drop(columns=list(self.assignment.by))], ["currency"]).set_index("currency")

    @property
    def book_var(self) -> pd.DataFrame:
        """Of the whole book, with a row for each currency. `changes` holds each scenario's."""
        if self.outcomes is None:
            return pd.DataFrame({"var": []})
        whole = Outcomes.join([self.outcomes._replace(keys=self.outcomes.keys[["currency"]])])
        found = whole.at_risk(list(self.assignment.scenarios), CONFIDENCE).assign(changes=list(whole.changes))
        found = found[found["var"].notna() & (found["currency"].notna() | (found["var"] != 0))]
        return found.set_index(found.pop("currency").fillna(NO_CURRENCY))

    @property
    def by_group(self) -> pd.DataFrame:
        """Each group and currency's count of trades and value and, where asked for, its P&L and VaR."""
        keys, var = [*self.assignment.by, "currency"], self.var
        parts = [self.tally.groups["value"]]
        if "pnl" in self.tally.groups:
            parts.append(self.tally.groups["pnl"][[*keys, "pnl"]])
        if var is not None:
            parts.append(var[[*keys, "var"]].dropna(subset="var").fillna({"currency": NO_CURRENCY}))
        whole = pd.concat(parts, ignore_index=True)
        return whole.groupby(keys, dropna=False, observed=True).sum(min_count=1).reset_index()


def _given(items: list[Any]) -> list[Any]:
    return [item for item in items if item is not None]
