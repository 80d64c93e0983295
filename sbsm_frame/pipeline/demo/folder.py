"""Saving the demo's book and market, over an earlier demo's but over nothing else."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from sbsm_frame.errors import InputError
from sbsm_frame.pipeline.demo.book import book_chunks
from sbsm_frame.pipeline.demo.history import with_history
from sbsm_frame.pipeline.demo.market import VALUATION_DATE, market_tables
from sbsm_frame.pipeline.output.layout import part_name
from sbsm_frame.pipeline.output.store import Store
from sbsm_frame.pipeline.paths import Location

_MARK = {b"sbsm_frame": b"synthetic demo data"}
_WEEKLY = 5  # days between moves in vols and rates; a scenario that leaves them alone fits no smile
_UNFINISHED = ".unfinished"


def write_demo(folder: Path, count: int, seed: int = 0, marked_every: int = _WEEKLY) -> None:
    """Write `folder`/trades and `folder`/market, with its history."""
    trades, market = folder / "trades", folder / "market"
    earlier = [file for part in (trades, market) for file in (part.iterdir() if part.is_dir() else [part])]
    for file in earlier:
        if file.exists() and not _is_ours(file):
            raise InputError(f"{file} is not from an earlier demo; choose another folder")
    with Store(Location(folder / "out"), overwrite=True):  # refuses now what the run would refuse later
        for file in earlier:
            file.unlink(missing_ok=True)
        for name, frame in with_history(market_tables(), VALUATION_DATE, marked_every).items():
            table = pa.Table.from_pandas(frame, preserve_index=False)
            dated = [f.with_type(pa.date32()) if pa.types.is_timestamp(f.type) else f for f in table.schema]
            _save(table.cast(pa.schema(dated)), market / f"{name}.parquet")
        for number, chunk in enumerate(book_chunks(count, seed)):
            _save(chunk, trades / part_name(number))


def _is_ours(file: Path) -> bool:
    with suppress(OSError, ValueError):
        return file.name == _UNFINISHED or _MARK.items() <= (pq.read_schema(file).metadata or {}).items()
    return False


def _save(table: pa.Table, file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table.replace_schema_metadata(_MARK), file.with_name(_UNFINISHED))
    file.with_name(_UNFINISHED).replace(file)
