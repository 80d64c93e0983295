"""A run's trades, market and settings, opened and checked before anything is written."""

from __future__ import annotations

import hashlib
import warnings
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from sbsm_frame.errors import InputError, InputWarning
from sbsm_frame.inputs.cells.columns import BROKEN_LINE
from sbsm_frame.inputs.files import Source, open_table
from sbsm_frame.inputs.files.urls import redact
from sbsm_frame.inputs.trades import find_columns
from sbsm_frame.market import Market
from sbsm_frame.market.tables.loading import table_files
from sbsm_frame.pipeline.location import Location, PathLike
from sbsm_frame.settings import Settings

_READ_BYTES = 1 << 22


@dataclass(frozen=True)
class InputFiles:
    location: Location
    files: list[str]

    def fingerprint(self) -> dict[str, Any]:
        """SHA-256 of each file's bytes, and one of all those together."""
        files = [self._describe(file) for file in self.files]
        whole = hashlib.sha256("".join(file["sha256"] for file in files).encode()).hexdigest()
        return {"path": self.location.for_the_record, "fingerprint": whole, "files": files}

    def _describe(self, file: str) -> dict[str, Any]:
        digest, size = hashlib.sha256(), 0
        with self.location.fs.open(file, "rb") as stream:
            while block := stream.read(_READ_BYTES):
                digest.update(block)
                size += len(block)
        inside = file.removeprefix(self.location.path.rstrip("/") + "/")
        name = redact(file).rpartition("/")[2] if inside == file else inside
        return {"name": name, "bytes": size, "sha256": digest.hexdigest()}


@dataclass(frozen=True)
class Inputs:
    source: Source
    columns: dict[str, int]  # where each column that has a meaning stands in the source
    market: Market | None
    settings: Settings
    files: dict[str, InputFiles]
    notes: list[str]

    @property
    def valuation_date(self) -> str | None:
        date = self.market.valuation_date if self.market is not None else self.settings.valuation_date
        return date.isoformat() if date else None

    def priced_columns(self, trades: pa.Table) -> pa.Table:
        """Ids and unknown columns play no part in a price; their warnings are given once for the book."""
        columns = {name: position for name, position in self.columns.items() if name != "trade_id"}
        if BROKEN_LINE in trades.column_names:  # the reader's mark, which fails its row
            columns[BROKEN_LINE] = trades.column_names.index(BROKEN_LINE)
        return trades.select(list(columns.values())).rename_columns(list(columns))

    def fingerprints(self) -> dict[str, Any]:
        record = {"market": None} | {name: files.fingerprint() for name, files in self.files.items()}
        if self.market is not None and "market" not in self.files:
            record["market"] = {"path": None, "fingerprint": self.market.fingerprint, "files": []}
        return record


def open_inputs(
    trades: PathLike,
    market: Market | PathLike | None,
    date: Any,
    settings: dict[str, Any],
    storage_options: dict[str, Any] | None,
) -> Inputs:
    if date is not None and settings.get("valuation_date") is not None:
        raise InputError("give date or valuation_date, not both")
    checked = Settings.from_keywords(**settings | ({} if date is None else {"valuation_date": date}))
    location = Location(trades, storage_options)
    source = open_table(location.url, storage_options)
    columns = find_columns(source.schema.names)
    files = {"trades": InputFiles(location, list(source.files))}
    notes = [*source.notes, *columns.notes]
    if isinstance(market, Market):
        if checked.valuation_date not in (None, market.valuation_date):
            raise InputError(f"the date is {checked.valuation_date}, the market's is {market.valuation_date}")
    elif market is not None:
        if checked.valuation_date is None:
            raise InputError("a market needs its valuation date: pass --date YYYY-MM-DD")
        folder = Location(market, storage_options)
        with warnings.catch_warnings(record=True) as caught:  # kept for the run's record
            warnings.simplefilter("always", InputWarning)
            market = Market.read(folder.url, checked.valuation_date, storage_options)
        notes += [str(warning.message) for warning in caught if warning.category is InputWarning]
        tables = table_files(folder.url, storage_options).values()
        files["market"] = InputFiles(
            folder, sorted(file for table in tables for file in folder.files_at(table))
        )
    return Inputs(source, dict(columns.position), market, checked, files, notes)
