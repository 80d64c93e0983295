"""The task that prices one share of a window, and putting the shares' results back in input order."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbsm_frame import valuation
from sbsm_frame.errors import collected, warn
from sbsm_frame.inputs.trades import REPEATS_ARE_KEPT
from sbsm_frame.market import Market
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.daily import exposure
from sbsm_frame.valuation.daily.losses import Outcomes
from sbsm_frame.valuation.daily.pnl import pnl_table
from sbsm_frame.valuation.daily.trading import Earlier
from sbsm_frame.valuation.execute.job import read_job
from sbsm_frame.valuation.execute.revaluing import Baseline
from sbsm_frame.valuation.execute.values import INEXACT
from sbsm_frame.valuation.scenarios import Change, changes
from sbsm_frame.version import __version__

NOT_IN_VAR = "var: "  # how the message of such a trade begins


class Priced(NamedTuple):
    # By trade.
    values: pa.Table
    risk: pa.Table | None = None
    pnl: pa.Table | None = None
    # Netted over the share.
    exposure: pd.DataFrame | None = None
    outcomes: Outcomes | None = None
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Assignment:
    """All that a worker needs besides the rows. Calling it prices them."""

    market: Market | None
    settings: Settings
    with_risk: bool
    version: str
    by: Sequence[str] = ()
    before: Market | None = None
    scenarios: Mapping[Any, Market] = field(default_factory=dict)
    earlier: Earlier | None = None

    @property
    def days(self) -> tuple[Market, Market, Settings]:
        """What P&L is taken between, and how."""
        assert self.before is not None and self.market is not None
        return self.before, self.market, replace(self.settings, valuation_date=None)

    @property
    def exposure_by(self) -> list[str]:
        return [label for label in self.by if label not in exposure.KEYS]

    def __call__(self, trades: pa.Table) -> Priced:
        check_version(self.version)
        with collected() as notes:
            priced = self._value(trades)
            if self.before is not None:
                priced = priced._replace(pnl=pnl_table(trades, *self.days, self.earlier, 1))
            if self.scenarios:
                priced = self._with_outcomes(trades, priced)
        # Repeated ids are looked for across the whole book.
        return priced._replace(notes=[note for note in notes if REPEATS_ARE_KEPT not in note])

    def _value(self, trades: pa.Table) -> Priced:
        if not self.with_risk:
            return Priced(valuation.value_table(trades, self.market, self.settings, 1))
        risk = valuation.risk_table(trades, self.market, self.settings, None, 1)
        return Priced(
            risk.values, risk.rows, exposure=exposure.exposure_of(trades, risk.found, self.exposure_by)
        )

    def _with_outcomes(self, trades: pa.Table, priced: Priced) -> Priced:
        base = Baseline(read_job(trades, self.market, self.settings), 1)
        book, reasons = base.job.book, pa.nulls(len(trades), pa.string())
        if (~book.by_name & ~book.failed).any():
            warn("no scenario moves the inline market data of some trades; name underlyings instead")

        def noting_faults() -> Iterator[Change]:
            nonlocal reasons
            for change in changes(base, self.scenarios):
                if len(change.faults):
                    causes = change.faults.messages(len(trades)).cast(pa.string())
                    said = pc.binary_join_element_wise(
                        NOT_IN_VAR, causes, f" (in scenario {change.name})", ""
                    )
                    reasons = pc.coalesce(reasons, pc.if_else(change.faults.mask(len(trades)), said, None))
                if (change.inexact & (base.values.trades.status != INEXACT)).any():
                    warn("in some scenarios, the estimated error of some prices exceeds the tolerance")
                yield change

        outcomes = Outcomes.of(trades, base, self.scenarios, noting_faults(), self.by)
        values, own = priced.values, priced.values["message"]
        message = pc.coalesce(pc.binary_join_element_wise(reasons, own, "; "), reasons, own)
        values = values.set_column(values.column_names.index("message"), "message", message)
        return priced._replace(values=values, outcomes=outcomes)


def check_version(version: str) -> None:
    if version != __version__:
        raise RuntimeError(f"a worker has sbsm_frame {__version__}, and the client has {version}")


def gather(shares: list[NDArray[np.int64]], results: list[Priced], start: int, stop: int) -> Priced:
    """The results for rows `start:stop` of the window, with risk rows numbered from `start`."""
    values, pnls, positions, risks = [], [], [], []
    for rows, result in zip(shares, results, strict=True):
        first, last = np.searchsorted(rows, [start, stop])
        values.append(result.values[first:last])
        positions.append(rows[first:last])
        if result.pnl is not None:
            pnls.append(result.pnl[first:last])
        if result.risk is not None:
            risk = result.risk[slice(*np.searchsorted(result.risk["row"].to_numpy(), [first, last]))]
            risks.append(risk.set_column(0, "row", pa.array(rows[risk["row"].to_numpy()] - start)))
    order = np.argsort(np.concatenate(positions), kind="stable")
    found = Priced(
        pa.concat_tables(values).take(order), pnl=pa.concat_tables(pnls).take(order) if pnls else None
    )
    if not risks:
        return found
    risk = pa.concat_tables(risks).unify_dictionaries()
    return found._replace(risk=risk.take(np.argsort(risk["row"].to_numpy(), kind="stable")))
