"""The task that prices one share of a window, and putting the shares' results back in input order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sbsm_frame import valuation
from sbsm_frame.errors import collected
from sbsm_frame.market import Market
from sbsm_frame.settings import Settings
from sbsm_frame.version import __version__


class Priced(NamedTuple):
    values: pa.Table
    risk: pa.Table | None
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Assignment:
    """All that a worker needs besides the rows."""

    market: Market | None
    settings: Settings
    with_risk: bool
    version: str


def price_share(assignment: Assignment, trades: pa.Table) -> Priced:
    if assignment.version != __version__:
        raise RuntimeError(f"a worker has sbsm_frame {__version__}, and the client has {assignment.version}")
    market, settings = assignment.market, assignment.settings
    with collected() as notes:
        if assignment.with_risk:
            risk = valuation.risk_table(trades, market, settings, None, 1)
            priced = Priced(risk.values, risk.rows)
        else:
            priced = Priced(valuation.value_table(trades, market, settings, 1), None)
    return priced._replace(notes=list(notes))


def gather(shares: list[NDArray[np.int64]], results: list[Priced], start: int, stop: int) -> Priced:
    """The results for rows `start:stop` of the window, with risk rows numbered from `start`."""
    values, positions, risks = [], [], []
    for rows, result in zip(shares, results, strict=True):
        first, last = np.searchsorted(rows, [start, stop])
        values.append(result.values[first:last])
        positions.append(rows[first:last])
        if result.risk is not None:
            risk = result.risk[slice(*np.searchsorted(result.risk["row"].to_numpy(), [first, last]))]
            risks.append(risk.set_column(0, "row", pa.array(rows[risk["row"].to_numpy()] - start)))
    in_order = pa.concat_tables(values).take(np.argsort(np.concatenate(positions), kind="stable"))
    if not risks:
        return Priced(in_order, None)
    risk = pa.concat_tables(risks).unify_dictionaries()
    return Priced(in_order, risk.take(np.argsort(risk["row"].to_numpy(), kind="stable")))
