"""A book's risk as one long table, in the order of its rows."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame import engine
from sbsm_frame.core.arrays import Ints
from sbsm_frame.core.threads import in_threads, thread_count
from sbsm_frame.errors import warn
from sbsm_frame.market.snapshot import Market
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.execute.chunks import Chunk, Effort
from sbsm_frame.valuation.execute.job import Job, Progress, read_job
from sbsm_frame.valuation.execute.values import FAILED, OK, Values
from sbsm_frame.valuation.risk.measures import MEASURES, SMILE_MEASURES, check_measures, chunk_risk
from sbsm_frame.valuation.risk.rows import Labels, Rows, in_order

_NAME = pa.dictionary(pa.int32(), pa.string())
RISK_SCHEMA = pa.schema(
    {
        "row": pa.int64(),
        "measure": _NAME,
        "factor": _NAME,
        "pillar": pa.date32(),
        "factor_b": _NAME,
        "pillar_b": pa.date32(),
        "value": pa.float64(),
    }
)
_WORTH_THREADS = 100_000  # rows


class Risk(NamedTuple):
    values: pa.Table  # of `value_schema`
    rows: pa.Table  # of RISK_SCHEMA
    found: "JobRisk"  # for `exposure_of`


class JobRisk(NamedTuple):
    values: Values
    coded: Rows  # of every trade, in order
    labels: Labels
    doubts: Ints  # per trade: 0, or a key of the engine's `DOUBTS`

    def table(self, threads: int | None) -> pa.Table:
        """Of `RISK_SCHEMA`. Failed and expired trades have no rows, unless they were marked."""
        rows = self.coded
        threads = thread_count(threads) if len(rows.value) > _WORTH_THREADS else 1
        first, second = in_threads(self.labels.decode, [rows.label, rows.label_b], threads)
        named = pa.DictionaryArray.from_arrays(rows.measure, pa.array(MEASURES))
        columns = [np.repeat(rows.owner, rows.counts), named, *first, *second, rows.value]
        return pa.Table.from_arrays(columns, schema=RISK_SCHEMA)


def risk_table(
    data: Any, market: Market | None, settings: Settings, measures: Any = None, threads: int | None = None
) -> Risk:
    """The values and the risk of `data`, from one pricing. Failed and expired trades have no risk rows."""
    risk = risk_job(read_job(data, market, settings), check_measures(measures), threads)
    values, doubts, table = risk.values, risk.doubts, risk.values.table()
    for code in np.unique(doubts[doubts > 0]).tolist():
        doubtful = (doubts == code) & (values.trades.status == OK)
        messages = pc.if_else(doubtful, f"risk: {engine.DOUBTS[code]}", table["message"])
        table = table.set_column(table.column_names.index("message"), "message", messages)
        warn(f"for some trades, {engine.DOUBTS[code]}; see the message column")
    return Risk(table, risk.table(threads), risk)


def risk_job(
    job: Job,
    measures: tuple[str, ...],
    threads: int | None,
    progress: Progress = None,
    mark_failed: bool = False,
) -> JobRisk:
    """With `mark_failed`, a failed trade gets one NaN row per measure."""
    values, labels, options = Values(job), Labels(job, measures), job.options
    doubts, threads = np.zeros(len(job.book), np.int64), thread_count(threads)

    def measure(chunk: Chunk) -> Rows:
        risk = chunk_risk(job, chunk, measures)
        values.record(risk.payoffs, risk.prices)
        doubts[options.row[risk.payoffs.rows[risk.doubts > 0]]] = risk.doubts[risk.doubts > 0]
        return Rows.of(risk, options.book.quantity, chunk.by_name, labels)

    parts = job.run(measure, threads, progress, Effort(pricings=3, with_risk=True))
    failed = values.trades.status == FAILED
    parts = [part.only(~failed[options.row[part.owner]]) for part in parts]
    is_strip = [options.book.months[part.owner].any() for part in parts]
    months = [part for part, strip in zip(parts, is_strip, strict=True) if strip]
    parts = [
        part._replace(owner=options.row[part.owner])
        for part, strip in zip(parts, is_strip, strict=True)
        if not strip
    ]
    if months:
        parts.append(in_order(months, len(options.row), threads).netted(options.row))
    if broken := sum(int((~np.isfinite(part.value)).sum()) for part in parts):
        warn(f"{broken:,} risk rows of priced trades are not finite numbers")
    if mark_failed:
        marked = [name for name in measures if name not in SMILE_MEASURES] or measures
        parts.append(Rows.blank(np.flatnonzero(failed), np.full(failed.sum(), len(marked))))
        parts[-1].measure[:] = np.tile([MEASURES.index(name) for name in marked], failed.sum())

    return JobRisk(values, in_order(parts, len(job.book), threads), labels, doubts * ~failed)
