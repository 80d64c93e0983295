"""A book's risk as one long table, in the order of its rows."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import spans, starts_of
from sbsm_frame.core.threads import in_threads, thread_count
from sbsm_frame.errors import InputError, quote
from sbsm_frame.market.snapshot import Market
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.chunks import Chunk, Effort
from sbsm_frame.valuation.job import Job, Notes, Progress, note, read_job
from sbsm_frame.valuation.risk.measures import ChunkRisk
from sbsm_frame.valuation.values import FAILED, OK, Values

UNITS = {"delta": 1.0, "gamma": 1.0, "vega": 0.01, "correlation": 0.01, "rho": 0.0001, "theta": 1.0}
MEASURES = tuple(UNITS)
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
NO_LABEL = -1
DOUBTFUL = "gamma, vega and correlation risk converge slowly and may be off by several percent"


class Risk(NamedTuple):
    values: pa.Table  # of VALUE_SCHEMA
    rows: pa.Table  # of RISK_SCHEMA


class Part(NamedTuple):
    """Risk rows, coded, and those of one trade together."""

    trades: Ints  # positions in the book
    counts: Ints  # per trade
    measure: NDArray[np.int32]
    label: NDArray[np.int32]
    label_b: NDArray[np.int32]
    value: Floats

    @classmethod
    def blank(cls, trades: Ints, counts: Ints) -> "Part":
        size = counts.sum()
        labels = (np.full(size, NO_LABEL, np.int32) for _ in range(2))
        return cls(trades, counts, np.empty(size, np.int32), *labels, np.full(size, np.nan))  # type: ignore[call-arg]


def check_measures(measures: Any) -> tuple[str, ...]:
    """The wanted measures, in their standard order. None means all."""
    if measures is None:
        return MEASURES
    given = list(measures) if isinstance(measures, Iterable) and not isinstance(measures, str) else [measures]
    wanted = [str(measure).strip().lower() for measure in given]
    unknown = [measure for measure in wanted if measure not in MEASURES]
    if unknown or not wanted:
        found = f"{quote(unknown[0])} is not a measure" if unknown else "no measure is given"
        raise InputError(f"measures: {found}; choose from {', '.join(MEASURES)}")
    return tuple(measure for measure in MEASURES if measure in wanted)


def risk_table(
    data: Any,
    market: Market | None,
    settings: Settings,
    measures: Any = None,
    threads: int | None = None,
    notes: Notes = None,
) -> Risk:
    """The values and the risk of `data`, from one pricing. Failed and expired trades have no risk rows."""
    measures = check_measures(measures)
    values, rows, doubtful = risk_job(read_job(data, market, settings, notes), measures, threads, notes=notes)
    table = values.table()
    if doubtful.any():
        messages = pc.if_else(doubtful & (values.status == OK), f"risk: {DOUBTFUL}", table["message"])
        table = table.set_column(table.column_names.index("message"), "message", messages)
        note(f"for some trades, {DOUBTFUL}; see the message column", notes)
    return Risk(table, rows)


def risk_job(
    job: Job,
    measures: tuple[str, ...],
    threads: int | None,
    progress: Progress = None,
    notes: Notes = None,
    mark_failed: bool = False,
) -> tuple[Values, pa.Table, Bools]:
    """Also marks the `DOUBTFUL` trades. With `mark_failed`, a failed trade gets one NaN row per measure."""
    values, labels, doubtful = Values(job), Labels(job), np.zeros(len(job.book), bool)

    def measure(chunk: Chunk) -> Part:
        risk = ChunkRisk(job, chunk, measures)
        doubtful[risk.doubtful] = True
        return _part(job, risk, measures, values.record(risk.terms, risk.prices), labels)

    parts = job.run(measure, threads, progress, Effort(pricings=3, with_risk=True))
    if broken := sum(int((~np.isfinite(part.value)).sum()) for part in parts):
        note(f"{broken:,} risk rows of priced trades are not finite numbers", notes)
    if mark_failed:
        failed = np.flatnonzero(values.status == FAILED)
        parts.append(Part.blank(failed, np.full(len(failed), len(measures))))
        parts[-1].measure[:] = np.tile([MEASURES.index(name) for name in measures], len(failed))
    return values, _table(parts, len(job.book), labels, thread_count(threads)), doubtful


class Labels:
    """The factor and pillar of each quote: those of inline rows first, then the market's."""

    def __init__(self, job: Job) -> None:
        legs = job.book.legs[(job.structure >= 0) & ~job.book.by_name].max(initial=0)
        factors = ["rate", *(f"leg{leg}" for leg in range(legs))]
        days = np.full(len(factors), np.nan)
        self.first_of_market = len(factors)
        if job.context.market is not None and job.book.names:
            curves = job.context.curves
            factors += curves.quotes.factors
            days = np.r_[days, np.array(curves.quotes.days) + np.datetime64(curves.today).astype(np.int64)]
        self._factors = pa.array([*factors, None], pa.string()).dictionary_encode()
        self._pillars = pa.array(np.r_[days, np.nan], from_pandas=True).cast(pa.int32()).cast(pa.date32())

    def decode(self, label: NDArray[np.int32]) -> tuple[pa.Array, pa.Array]:
        label = np.where(label == NO_LABEL, np.int32(len(self._factors) - 1), label)
        return self._factors.take(label), self._pillars.take(label)


def _part(job: Job, risk: ChunkRisk, measures: tuple[str, ...], usable: np.ndarray, labels: Labels) -> Part:
    trades = risk.terms.rows
    quantity = job.book.quantity[trades]
    offset = 0 if risk.terms.resolved.sources is None else labels.first_of_market
    found = [getattr(risk, name)() for name in measures]
    counts = [np.bincount(rows.option, minlength=len(trades)) * usable for rows in found]
    part = Part.blank(trades, np.sum(counts, axis=0))
    first = starts_of(part.counts)[:-1]
    for name, rows, count in zip(measures, found, counts, strict=True):
        kept = slice(None) if usable.all() else usable[rows.option]
        place = spans(first, count)
        first = first + count
        part.measure[place] = MEASURES.index(name)
        part.value[place] = (rows.value * (UNITS[name] * quantity)[rows.option] + 0.0)[kept]
        for column, quotes in (part.label, rows.quote), (part.label_b, rows.quote_b):
            if quotes is not None:
                column[place] = quotes[kept] + offset
    return part


def _table(parts: list[Part], trades: int, labels: Labels, threads: int) -> pa.Table:
    counts = np.zeros(trades, np.int64)
    for part in parts:
        counts[part.trades] += part.counts
    whole, start = Part.blank(np.arange(trades), counts), starts_of(counts)

    def scatter(part: Part) -> None:
        place = spans(start[part.trades], part.counts)
        whole.measure[place], whole.value[place] = part.measure, part.value
        whole.label[place], whole.label_b[place] = part.label, part.label_b

    in_threads(scatter, parts, threads)
    parts.clear()
    first, second = in_threads(
        labels.decode, [whole.label, whole.label_b], threads if start[-1] > 100_000 else 1
    )
    measure = pa.DictionaryArray.from_arrays(whole.measure, pa.array(MEASURES))
    columns = [np.repeat(whole.trades, counts), measure, *first, *second, whole.value]
    return pa.Table.from_arrays(columns, schema=RISK_SCHEMA)
