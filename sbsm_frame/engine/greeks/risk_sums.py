"""Where one option's derivatives are added up, one lane per node, and how those sums are laid out."""

import numpy as np

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.model.batch import StructureBatch, next_vol_change
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.runtime.simd import LANES
from sbsm_frame.engine.runtime.structs import Struct
from sbsm_frame.engine.runtime.vectors import fill
from sbsm_frame.engine.types import Floats, Ints, Readouts, Structures


class RiskSums(Struct):
    slot_count: Ints  # `Readouts`, field for field
    gamma_slots: Ints
    entry_start: Ints
    slot: Ints
    coefficient: Floats
    wants_covariance: bool

    structure: int
    first_observation: int
    curved: int  # this structure's gamma slots
    link_start: Ints  # per gamma slot: its entries
    link_term: Ints
    link_coefficient: Floats

    # Between two changes of vol a covariance is linear in time, so a path's terms there need only two rows of
    # `by_covariance`, for the first and the last of them.
    rows: int
    row_path: Ints
    row_time: Floats
    row_of: Ints  # per term: the first of its two rows
    row_share: Floats  # and the second's share
    open_row: Ints  # scratch, per path
    by_last: Ints  # the paths, latest last term first
    is_listed: Ints  # scratch, per path

    delta: Floats  # per term
    gamma: Floats  # per pair of gamma slots
    by_covariance: Floats  # rows x paths: the derivative by a path's covariance with each, at a time
    levels: Floats  # per term: its value per unit amount on the boundary
    per_slot: Floats  # scratch

    def __init__(self, structures: Structures, readouts: Readouts, covariance: bool) -> None:
        super().__init__(**readouts._asdict(), wants_covariance=covariance)
        terms = np.diff(structures.observation_start)
        paths = np.diff(structures.paths.path_start if structures.paths else structures.driver_start)
        slots, most_terms = int(readouts.gamma_slots.max(initial=0)), int(terms.max(initial=0))
        self.reserve(slots + 2, "link_start")
        self.reserve(most_entries(structures, readouts), "link_term", "link_coefficient")
        self.reserve(2 * most_terms, "row_path", "row_time")
        self.reserve(most_terms, "row_of", "row_share")
        self.reserve(int(paths.max(initial=0)) + 1, "open_row", "by_last", "is_listed")
        self.reserve(most_terms * LANES, "delta", "levels")
        self.reserve(slots * (slots + 1) // 2 * LANES, "gamma")
        spans = (
            np.diff(structures.piece_start[structures.driver_start]) - np.diff(structures.driver_start) + 1
        )
        rows = 2 * np.minimum(terms, paths * spans)
        self.reserve(int((rows * paths).max(initial=0)) * covariance * LANES, "by_covariance")
        self.reserve(slots * LANES, "per_slot")


def most_entries(structures: Structures, readouts: Readouts) -> int:
    return int(np.diff(readouts.entry_start[structures.observation_start]).max(initial=0))


@inlined
def entries_of(sums: RiskSums, terms: Terms, k: int) -> tuple[int, int]:
    given = sums.first_observation + terms.source[k]
    return sums.entry_start[given], sums.entry_start[given + 1]


@inlined
def gamma_pairs(sums: RiskSums) -> int:
    return sums.curved * (sums.curved + 1) // 2


@inlined
def _sort_links(sums: RiskSums, terms: Terms) -> None:
    """List the entries of the gamma slots by slot: a count, then a fill."""
    start = sums.link_start
    for slot in range(sums.curved + 2):
        start[slot] = 0
    for placing in range(2):
        for k in range(terms.count):
            first, end = entries_of(sums, terms, k)
            for entry in range(first, end):
                slot = sums.slot[entry]
                if slot < sums.curved:
                    if placing:
                        sums.link_term[start[slot + 1]] = k
                        sums.link_coefficient[start[slot + 1]] = sums.coefficient[entry]
                    start[slot + 2 - placing] += 1
        for slot in range(0 if placing else sums.curved):
            start[slot + 2] += start[slot + 1]


@inlined
def _lay_out_rows(sums: RiskSums, batch: StructureBatch, terms: Terms) -> None:
    open_row, until, listed = sums.open_row, -1.0, 0
    for k in range(terms.count):
        time, path = terms.time[k], terms.path[k]
        if time > until:
            until = next_vol_change(batch, sums.structure, time)
            for other in range(terms.paths):
                open_row[other], sums.is_listed[other] = -1, False
        if open_row[path] < 0:
            open_row[path], sums.rows = sums.rows, sums.rows + 2
            sums.row_path[open_row[path]] = sums.row_path[open_row[path] + 1] = path
            sums.row_time[open_row[path]] = time
        sums.row_of[k], sums.row_time[open_row[path] + 1] = open_row[path], time
    for k in range(terms.count - 1, -1, -1):
        start, end, path = sums.row_time[sums.row_of[k]], sums.row_time[sums.row_of[k] + 1], terms.path[k]
        sums.row_share[k] = (terms.time[k] - start) / (end - start) if end > start else 0.0
        if not sums.is_listed[path]:
            sums.is_listed[path], sums.by_last[listed], listed = True, path, listed + 1
    sums.by_last[listed] = -1


@device
def start_structure(sums: RiskSums, batch: StructureBatch, structure: int, terms: Terms) -> None:
    sums.structure, sums.first_observation = structure, batch.observation_start[structure]
    sums.curved, sums.rows = sums.gamma_slots[structure], 0
    if sums.wants_covariance:
        _lay_out_rows(sums, batch, terms)
    _sort_links(sums, terms)


@device
def start_option(sums: RiskSums, terms: Terms, value: float) -> None:
    fill(sums.delta, terms.count * LANES, value)
    fill(sums.gamma, gamma_pairs(sums) * LANES, value)
    fill(sums.by_covariance, sums.rows * terms.paths * LANES, value)


@inlined
def risk_work(sums: RiskSums, terms: Terms) -> float:
    """Of adding one node to the sums, in nominal nanoseconds."""
    return (
        30.0
        + 8.0 * terms.count
        + 0.5 * gamma_pairs(sums)
        + 0.25 * terms.count * terms.paths * sums.wants_covariance
    )
