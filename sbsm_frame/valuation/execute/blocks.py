"""Reads a large table as blocks of rows, so that parsing and grouping use every core too."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from sbsm_frame.core.threads import in_threads
from sbsm_frame.errors import warn
from sbsm_frame.inputs import trades
from sbsm_frame.inputs.cells import labels_of
from sbsm_frame.inputs.trades.convert import repeated_ids
from sbsm_frame.market.snapshot import Market, curves_of
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.context import valuation_date
from sbsm_frame.valuation.execute.chunks import observation_counts, structure_costs
from sbsm_frame.valuation.execute.job import Job, read_job

SHORTEST_BLOCK, LONGEST_BLOCK = 10_000, 100_000
SAVING = 0.45  # rough microseconds a row that blocks save by being read side by side


def read_jobs(data: Any, market: Market | None, settings: Settings, threads: int) -> list[Job]:
    """Jobs that cover the rows in order."""
    rows = len(data)
    count = min(threads * -(-rows // (threads * LONGEST_BLOCK)), rows // SHORTEST_BLOCK)
    if count < 2:
        return [read_job(data, market, settings)]

    valuation_date(market, settings)
    if market is not None:
        curves_of(market)  # once, rather than by every thread that finds them missing
    found = trades.find_columns(labels_of(data), settings.ignore_columns)
    columns = [position for position in range(data.shape[1]) if position != found.position.get("trade_id")]
    cuts = np.linspace(0, rows, count + 1).astype(int).tolist()
    blocks = [_slice(data, begin, end, columns) for begin, end in pairwise(cuts)]
    read = partial(read_job, market=market, settings=settings)

    def check_ids() -> None:
        for text in repeated_ids(data) if "trade_id" in found.position else ():
            warn(text)

    jobs = in_threads(read, blocks[:threads], threads)
    if _is_scattered(jobs[0]):
        return [read(data)]
    tasks: list[Callable[[], Any]] = [check_ids, *(partial(read, block) for block in blocks[threads:])]
    return jobs + in_threads(lambda task: task(), tasks, threads)[1:]


def _slice(data: Any, begin: int, end: int, columns: list[int]) -> Any:
    if isinstance(data, pa.Table):
        return data.slice(begin, end - begin).select(columns)
    return data.iloc[begin:end].iloc[:, columns]


def _is_scattered(job: Job) -> bool:
    """Whether factorising again, in every block, the structures that keep recurring costs too much."""
    book, rows = job.options.book, np.flatnonzero(job.structure >= 0)
    rows = rows[np.diff(job.structure[rows], prepend=-1) != 0]
    runs = np.bincount(job.structure[rows])[job.structure[rows]]
    rows, runs = rows[runs > 1], runs[runs > 1]
    cost = structure_costs(book.legs[rows], observation_counts(book, rows, job.context))
    return bool((cost / runs).sum() > SAVING * len(book))
