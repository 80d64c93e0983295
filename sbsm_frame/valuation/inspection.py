"""One trade on its way from row to price, laid open."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sbsm_frame import engine
from sbsm_frame.engine.types import Options, Structures
from sbsm_frame.errors import InputError
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.market.snapshot import Market
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.job import read_job
from sbsm_frame.valuation.resolved import Observed, Resolved
from sbsm_frame.valuation.terms import terms_of
from sbsm_frame.valuation.values import Values

COLUMNS = ["leg", "underlying", "contract", "date", "time", "weight", "forward", "shift", "fixed"]


@dataclass(frozen=True)
class Inspection:
    """An expired trade has no observations, and `structures` and `options` are None."""

    observations: pd.DataFrame  # `forward` is the fixing where fixed; the others are the engine's, in order
    accrued: float  # the sum of weight x fixing
    discount: float
    scale: float  # discounted
    strike: float  # net of the accrued amount and of shifts
    structures: Structures | None
    options: Options | None
    values: dict[str, Any]  # the trade's row of `value()`


def inspect_trade(data: Any, market: Market | None, settings: Settings) -> Inspection:
    """Resolve and price a frame of one row. If the row fails, its message is raised as `InputError`."""
    job = read_job(data, market, settings)
    values = Values(job)
    found = job.run(lambda chunk: terms_of(job, chunk, job.resolve(chunk)), threads=1)
    for terms in found:
        values.record(terms, engine.price(terms.resolved.structures, terms.options, settings.method))
    (row,) = values.table().to_pylist()
    if row["status"] == "failed":
        raise InputError(row["message"])
    if not found:
        return Inspection(
            pd.DataFrame(columns=COLUMNS), 0.0, 1.0, 0.0, float(job.book.strike[0]), None, None, row
        )

    resolved, discount = terms.resolved, float(terms.discount[0])
    parts = [_table(resolved, resolved.fixed, fixed=True), _table(resolved, resolved.open, fixed=False)]
    observations = pd.concat(parts).sort_values("leg", kind="stable", ignore_index=True)
    accrued, scale, strike = resolved.accrued[0], discount * resolved.scale[0], terms.options.strike[0]
    return Inspection(
        observations,
        float(accrued),
        discount,
        float(scale),
        float(strike),
        resolved.structures,
        terms.options,
        row,
    )


def _table(resolved: Resolved, observed: Observed, fixed: bool) -> pd.DataFrame:
    legs, leg = resolved.legs, observed.leg
    contract = np.full(len(leg), None, object)
    if legs.name is None:
        underlying = np.array([f"leg{i}" for i in range(len(legs.structure))], object)[leg]
    else:
        curves = legs.context.curves
        names = np.array(curves.directory.names, object)
        read = legs.name[leg] if fixed else curves.prices.segments.driver[observed.segment]
        underlying = names[curves.directory.root[legs.name[leg]]]
        contract = np.where(read >= curves.directory.first_contract, names[read], contract)

    days = observed.time * DAYS_PER_YEAR
    date = np.datetime64(legs.context.today or "NaT", "D") + np.rint(days).astype(np.int64)
    date[np.abs(days - np.rint(days)) > 1e-4] = np.datetime64("NaT")
    shift = resolved.shift[leg]
    forward = observed.level if fixed else observed.level - shift
    texts = [pd.Series(column, dtype=object) for column in (underlying, contract)]
    columns = [leg, *texts, date.astype("M8[s]"), observed.time, observed.weight, forward, shift, fixed]
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
