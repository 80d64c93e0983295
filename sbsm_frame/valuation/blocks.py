"""Reads a large table as blocks of rows, so that parsing and grouping use every core too."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from sbsm_frame.core.threads import in_threads
from sbsm_frame.inputs import trades
from sbsm_frame.inputs.cells import labels_of
from sbsm_frame.inputs.trades.convert import repeated_ids
from sbsm_frame.market.snapshot import Market, curves_of
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.chunks import observation_counts, structure_costs
from sbsm_frame.valuation.job import Job, Notes, note, read_job, valuation_date

SHORTEST_BLOCK, LONGEST_BLOCK = 10_000, 100_000
SAVING = 0.45  # rough microseconds a row that blocks save by being read side by side


def read_jobs(
    data: Any, market: Market | None, settings: Settings, threads: int, notes: Notes = None
) -> list[Job]:
    """Jobs that cover the rows in order."""
    rows = len(data)
    count = min(threads * -(-rows // (threads * LONGEST_BLOCK)), rows // SHORTEST_BLOCK)
    if count < 2:
        return [read_job(data, market, settings, notes)]

    valuation_date(market, settings)
    if market is not None:
        curves_of(market)  # once, rather than by every thread that finds them missing
    found = trades.find_columns(labels_of(data))
    columns = [position for position in range(data.shape[1]) if position != found.position.get("trade_id")]
    cuts = np.linspace(0, rows, count + 1).astype(int).tolist()
    blocks = [_slice(data, begin, end, columns) for begin, end in pairwise(cuts)]
    found_notes = list(found.notes)

    def read(block: Any) -> Job:
        return read_job(block, market, settings, found_notes)

    jobs = in_threads(read, blocks[:threads], threads)
    if _is_scattered(jobs[0]):
        return [read_job(data, market, settings, notes)]
    tasks: list[Callable[[], Any]] = [
        lambda: found_notes.extend(repeated_ids(data)),
        *(partial(read, block) for block in blocks[threads:]),
    ]
    jobs += in_threads(lambda task: task(), tasks, threads)[1:]
    for text in sorted(set(found_notes)):
        note(text, notes)
    return jobs


def _slice(data: Any, begin: int, end: int, columns: list[int]) -> Any:
    if isinstance(data, pa.Table):
        return data.slice(begin, end - begin).select(columns)
    return data.iloc[begin:end].iloc[:, columns]


def _is_scattered(job: Job) -> bool:
    """Whether factorising again, in every block, the structures that keep recurring costs too much."""
    rows = np.flatnonzero(job.structure >= 0)
    rows = rows[np.diff(job.structure[rows], prepend=-1) != 0]
    runs = np.bincount(job.structure[rows])[job.structure[rows]]
    rows, runs = rows[runs > 1], runs[runs > 1]
    cost = structure_costs(job.book.legs[rows], observation_counts(job.book, rows, job.context))
    return bool((cost / runs).sum() > SAVING * len(job.book))
