"""A run's trades, market and settings, opened and checked before anything is written."""

from __future__ import annotations

import datetime as dt
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pyarrow as pa

from sbsm_frame.core.faults import Audience
from sbsm_frame.errors import InputError, collected
from sbsm_frame.inputs.cells.columns import BROKEN_LINE
from sbsm_frame.inputs.files import Source, open_table
from sbsm_frame.inputs.files.urls import redact
from sbsm_frame.inputs.trades import columns_in_use, find_columns
from sbsm_frame.market import Market
from sbsm_frame.market.snapshot import unread_columns_of
from sbsm_frame.market.tables.sources import read_market
from sbsm_frame.pipeline.paths import Location, PathLike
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
    market_tables: dict[str, pa.Table]  # as they are stored, with any history; none if a Market was given
    settings: Settings
    files: dict[str, InputFiles]
    notes: list[str]

    @property
    def valuation_date(self) -> str | None:
        date = self.market.valuation_date if self.market is not None else self.settings.valuation_date
        return date.isoformat() if date else None

    @property
    def unread_columns(self) -> dict[str, list[str]]:
        """For the trades and each market table that has any."""
        labels = find_columns(self.source.schema.names, self.settings.ignore_columns).unread
        own = [label for label in labels if label != BROKEN_LINE]
        return ({"trades": own} if own else {}) | (unread_columns_of(self.market) if self.market else {})

    def priced_columns(self, trades: pa.Table, by: Sequence[str] = (), ids: bool = False) -> pa.Table:
        """Those that bear on a value or a group, and the reader's mark on a broken line, which fails it."""
        labels = trades.column_names
        more = [labels.index(label) for label in (*by, BROKEN_LINE) if label in labels]
        more += [self.columns["trade_id"]] if ids else []
        return trades.select(
            list(dict.fromkeys([*columns_in_use(labels, self.settings.ignore_columns), *more]))
        )

    def fingerprints(self) -> dict[str, Any]:
        record = {"market": None} | {name: files.fingerprint() for name, files in self.files.items()}
        if self.market is not None and "market" not in self.files:
            record["market"] = {"path": None, "fingerprint": self.market.fingerprint, "files": []}
        return record


def run_settings(date: Any, keywords: dict[str, Any], audience: Audience = "python") -> Settings:
    if date is not None and keywords.get("valuation_date") is not None:
        raise InputError("give date or valuation_date, not both")
    settings = Settings.from_keywords(**keywords | ({} if date is None else {"valuation_date": date}))
    return replace(settings, audience=audience)


def open_inputs(
    trades: PathLike,
    market: Market | PathLike | None,
    settings: Settings,
    storage_options: dict[str, Any] | None,
) -> Inputs:
    date, location = settings.valuation_date, Location(trades, storage_options)
    with collected() as notes:
        source = open_table(location.url, storage_options, settings.ignore_columns)
        found = find_columns(source.schema.names, settings.ignore_columns)
        files = {"trades": InputFiles(location, list(source.files))}
        opened = None if market is None else open_market(market, date, storage_options)
    day, tables, stored = opened or (None, {}, None)
    files |= {"market": stored} if stored else {}
    notes_so_far = [*source.notes, *found.notes, *notes]
    return Inputs(source, dict(found.position), day, tables, settings, files, notes_so_far)


class OpenedMarket(NamedTuple):
    market: Market
    tables: dict[str, pa.Table]
    files: InputFiles | None


def open_market(
    market: Market | PathLike, date: dt.date | None, storage_options: dict[str, Any] | None
) -> OpenedMarket:
    if isinstance(market, Market):
        if date not in (None, market.valuation_date):
            raise InputError(f"the date is {date}, the market's is {market.valuation_date}")
        return OpenedMarket(market, {}, None)
    if date is None:
        raise InputError("a market needs its valuation date: pass --date YYYY-MM-DD")
    folder = Location(market, storage_options)
    stored = read_market(folder.url, storage_options)
    return OpenedMarket(Market(date, **stored.tables), stored.tables, InputFiles(folder, stored.files))
