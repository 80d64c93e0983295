"""From the tables that a user gives to those that a market keeps."""

import datetime as dt
import functools
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from sbsm_frame.errors import InputError, warn
from sbsm_frame.inputs.cells import Data
from sbsm_frame.market.tables import row_checks
from sbsm_frame.market.tables.layouts import RULES
from sbsm_frame.market.tables.loader import Loader
from sbsm_frame.market.tables.name_case import respell
from sbsm_frame.market.tables.plausibility import doubts
from sbsm_frame.market.tables.quoting import check_quoting
from sbsm_frame.market.tables.shapes import in_long_form
from sbsm_frame.market.tables.table import Table

_OWN_STEPS: dict[str, tuple[Callable[[Loader], None], ...]] = {
    "correlations": (row_checks.check_correlations, row_checks.drop_repeats),
    "futures": (row_checks.tell_contracts_apart, row_checks.drop_repeats, row_checks.check_contracts),
    "vols": (row_checks.check_smiles, row_checks.drop_repeats, row_checks.check_flat_or_curve),
    "rates": (row_checks.drop_repeats, row_checks.check_flat_or_curve),
}


def load_tables(given: Mapping[str, Data | None], valuation_date: dt.date) -> dict[str, Table]:
    """Every table checked, first alone and then against the others. Doubts are warned of."""
    tables: dict[str, Table] = {}
    currencies: dict[str, str] = {}
    for name in RULES:
        tables[name] = load_table(name, given.get(name), valuation_date, currencies)
        if name == "underlyings":
            rows = tables[name].rows
            currencies = dict(zip(map(str.casefold, rows["underlying"]), rows["currency"], strict=True))
    tables = respell(tables)
    for doubt in doubts(tables, valuation_date):
        warn(doubt)
    return tables


def load_table(
    name: str, data: Data | None, valuation_date: dt.date, currencies: Mapping[str, str] | None = None
) -> Table:
    """Check one table and keep the valuation date's rows. Raises InputError, naming the table and row."""
    if data is None:
        return _empty_table(name)
    if not isinstance(data, pd.DataFrame | pa.Table):
        raise InputError(f"{name}: expected a DataFrame or an Arrow table, not {type(data).__name__}")
    loader = Loader(name, in_long_form(name, data), valuation_date)
    row_checks.keep_day(loader)
    if "tenor" in loader.fields:
        row_checks.date_the_pillars(loader)
    row_checks.check_cells(loader)
    row_checks.check_spellings(loader)
    check_quoting(loader, currencies or {})
    for step in _OWN_STEPS.get(name, (row_checks.drop_repeats,)):
        step(loader)
    table = loader.finish()
    for note in loader.notes:
        warn(note)
    return table


@functools.cache
def _empty_table(name: str) -> Table:
    return load_table(name, pa.table({column: pa.nulls(0) for column in RULES[name].columns}), dt.date.max)


def completed(tables: Mapping[str, Table]) -> dict[str, Table]:
    """With the tables and columns that a market pickled by an earlier version lacks."""
    result = {}
    for name, rules in RULES.items():
        table = tables.get(name) or _empty_table(name)
        if len(table.rows.columns) < len(rules.columns):
            types = _empty_table(name).rows.dtypes.drop(table.rows.columns)
            blank = {column: None if dtype.kind == "O" else np.nan for column, dtype in types.items()}
            table = table._replace(rows=table.rows.assign(**blank)[rules.columns])
        result[name] = table
    return result
