"""Where derivatives are added up, and how those sums are laid out for one structure."""

import math

import numpy as np

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.rows import clear
from sbsm_frame.engine.simd import LANES, Vec, load, store
from sbsm_frame.engine.structs import Struct, opener
from sbsm_frame.engine.types import Floats, Ints, Options, Readouts, Structures
from sbsm_frame.engine.workspace import Workspace

KEPT_CELLS = 1 << 20


class Risk(Struct):
    """`Readouts`, the blocks of `Sensitivities`, and running sums that keep one lane per node."""

    slot_count: Ints
    gamma_slots: Ints
    entry_start: Ints
    slot: Ints
    coefficient: Floats
    wants_covariance: int

    delta: Floats
    gamma: Floats
    vega: Floats
    correlation: Floats
    loading: Floats
    loading_at: Ints
    doubtful: Ints
    delta_at: Ints  # per option
    gamma_at: Ints
    vega_at: Ints
    correlation_at: Ints

    structure: int
    curved: int  # this structure's gamma slots
    delta_sum: Floats  # per observation
    gamma_sum: Floats  # per pair of gamma slots
    table_sum: Floats  # rows x drivers: the derivative to a driver's covariance with each, at a time
    rows: int
    row_driver: Ints
    row_time: Floats
    row_of: Ints  # per observation: the first of its two rows
    row_share: Floats  # and the second's share
    by_last: Ints  # the drivers, latest last observation first
    link_start: Ints  # per gamma slot: its entries
    link_observation: Ints
    link_coefficient: Floats
    vectors: int  # in the grid, once they are all kept
    kept_vectors: Floats
    levels: Floats  # per observation: its value per unit amount on the boundary
    per_slot: Floats
    anchor_growth: Floats  # the rest is for the variance correction
    unresolved: Floats
    centre: float
    series: Floats
    pair_slot: Ints
    pair_driver: Ints
    pair_sum: Floats

    def __init__(
        self, structures: Structures, options: Options, readouts: Readouts, covariance: bool
    ) -> None:
        super().__init__(**readouts._asdict(), wants_covariance=covariance)
        self.set(doubtful=np.zeros(len(options.strike), np.int64))
        observations, drivers = np.diff(structures.observation_start), np.diff(structures.driver_start)
        pairs = readouts.gamma_slots * (readouts.gamma_slots + 1) // 2
        pieces = np.diff(structures.piece_start[structures.driver_start])
        blocks = {"delta": readouts.slot_count, "gamma": pairs}
        blocks |= {"vega": pieces * covariance, "correlation": drivers * (drivers - 1) // 2 * covariance}
        blocks["loading"] = 0 * drivers
        if paths := structures.paths:
            blocks["loading"] = np.diff(paths.loading_start[paths.path_start]) * covariance
            drivers = np.diff(paths.path_start)
        for name, sizes in blocks.items():
            starts = np.concatenate([[0], np.cumsum(np.repeat(sizes, np.diff(options.option_start)))])
            self.set(**{name: np.zeros(starts[-1]), f"{name}_at": starts})

        def lanes(sizes: Ints) -> int:
            return LANES * (int(sizes.max(initial=0)) + 1)

        self.reserve(kept_vectors=KEPT_CELLS)
        entries = np.diff(readouts.entry_start[structures.observation_start])
        self.reserve(
            **dict.fromkeys(
                [
                    "delta_sum",
                    "levels",
                    "anchor_growth",
                    "series",
                    "row_driver",
                    "row_time",
                    "row_of",
                    "row_share",
                ],
                lanes(observations),
            )
        )
        self.reserve(
            unresolved=4 * lanes(observations), table_sum=lanes(2 * observations * drivers * covariance)
        )
        self.reserve(
            gamma_sum=lanes(pairs), **dict.fromkeys(["per_slot", "link_start"], lanes(readouts.gamma_slots))
        )
        self.reserve(
            **dict.fromkeys(
                ["pair_slot", "pair_driver", "pair_sum", "by_last", "link_observation", "link_coefficient"],
                lanes(entries + drivers),
            )
        )


open_risk = opener(Risk)


@inlined
def entries_of(w: Workspace, risk: Risk, k: int) -> tuple[int, int]:
    given = w.batch.observation_start[risk.structure] + w.terms.source[k]
    return risk.entry_start[given], risk.entry_start[given + 1]


@inlined
def add_lanes(sums: Floats, place: int, lanes: Vec) -> None:
    store(sums, place * LANES, load(sums, place * LANES) + lanes)


@inlined
def _sort_links(w: Workspace, risk: Risk) -> None:
    """List the entries of the gamma slots by slot: a count, then a fill."""
    start = risk.link_start
    for slot in range(risk.curved + 2):
        start[slot] = 0
    for fill in range(2):
        for k in range(w.terms.count):
            first, end = entries_of(w, risk, k)
            for entry in range(first, end):
                slot = risk.slot[entry]
                if slot < risk.curved:
                    if fill:
                        risk.link_observation[start[slot + 1]] = k
                        risk.link_coefficient[start[slot + 1]] = risk.coefficient[entry]
                    start[slot + 2 - fill] += 1
        for slot in range(0 if fill else risk.curved):
            start[slot + 2] += start[slot + 1]


@device
def start_structure(w: Workspace, risk: Risk, structure: int) -> None:
    """Lay out the rows of `table_sum`. Between two changes of vol a covariance is linear in time, so a
    driver's observations there need only two rows, for the first and the last of them."""
    terms, batch = w.terms, w.batch
    risk.structure, risk.curved, risk.rows = structure, risk.gamma_slots[structure], 0
    first_driver, latest, until = batch.driver_start[structure], risk.pair_slot, -1.0
    for k in range(terms.count * risk.wants_covariance):
        time, driver = terms.time[k], terms.driver[k]
        if time > until:
            until = math.inf
            for other in range(terms.drivers):
                latest[other] = -1
            for other in range(batch.driver_start[structure + 1] - first_driver):
                for piece in range(
                    batch.piece_start[first_driver + other], batch.piece_start[first_driver + other + 1] - 1
                ):
                    until = min(until, batch.piece_end[piece] if batch.piece_end[piece] >= time else until)
        if latest[driver] < 0:
            latest[driver], risk.rows = risk.rows, risk.rows + 2
            risk.row_driver[latest[driver]] = risk.row_driver[latest[driver] + 1] = driver
            risk.row_time[latest[driver]] = time
        risk.row_of[k], risk.row_time[latest[driver] + 1] = latest[driver], time
    for k in range(terms.count * risk.wants_covariance):
        start, end = risk.row_time[risk.row_of[k]], risk.row_time[risk.row_of[k] + 1]
        risk.row_share[k] = (terms.time[k] - start) / (end - start) if end > start else 0.0
    seen = 0
    for k in range(terms.count * risk.wants_covariance - 1, -1, -1):
        if latest[terms.driver[k]] != -2:
            latest[terms.driver[k]], risk.by_last[seen], seen = -2, terms.driver[k], seen + 1
    risk.by_last[seen] = -1
    _sort_links(w, risk)


@device
def start_option(w: Workspace, risk: Risk) -> None:
    clear(risk.delta_sum, w.terms.count * LANES)
    clear(risk.gamma_sum, risk.curved * (risk.curved + 1) // 2 * LANES)
    clear(risk.table_sum, risk.rows * w.terms.drivers * LANES)
