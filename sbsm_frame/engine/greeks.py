"""One option's derivatives, summed over nodes.

Delta to an amount is the paper's (D_k). Gamma between two amounts is the density of the sum at the strike,
weighted by both observations. The derivative to a log covariance is half of that gamma times both amounts,
and vega and correlation risk follow from it by the chain rule.
"""

import math

import numpy as np

from ..jit import device, inlined
from .boundary import exercised_at, locate_root, stretch_count
from .covariance import vol_overlap
from .rows import clear
from .simd import LANES, Vec, any_lane, load, splat, store, total, where
from .special import density, exp, mills
from .strikes import first_guess
from .structs import Struct, at, opener
from .types import BINARY_CALL, PUT, Floats, Ints, Options, Readouts, Structures
from .workspace import Workspace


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
    vectors: int  # in the grid, once it has been walked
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
        observations, drivers = np.diff(structures.observation_start), np.diff(structures.driver_start)
        pairs = readouts.gamma_slots * (readouts.gamma_slots + 1) // 2
        pieces = np.diff(structures.piece_start[structures.driver_start])
        blocks = {"delta": readouts.slot_count, "gamma": pairs}
        blocks |= {"vega": pieces * covariance, "correlation": drivers * (drivers - 1) // 2 * covariance}
        for name, sizes in blocks.items():
            starts = np.concatenate([[0], np.cumsum(np.repeat(sizes, np.diff(options.option_start)))])
            self.set(**{name: np.zeros(starts[-1]), f"{name}_at": starts})

        def lanes(sizes: Ints) -> int:
            return LANES * (int(sizes.max(initial=0)) + 1)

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


@inlined
def add_to_table(w: Workspace, risk: Risk, weight: Vec, grown: bool) -> None:
    """Add weight x levels levels' to the covariance table's sums; times exp(covariance) if `grown`."""
    terms, later, drivers, levels = w.terms, w.terms.running, w.terms.drivers, risk.levels
    amounts, row_of, row_share, by_last = terms.own_amount, risk.row_of, risk.row_share, risk.by_last
    clear(later, drivers * LANES)
    k, seen = terms.count * risk.wants_covariance - 1, 0
    while k >= 0:
        # Along a run of one driver's observations, the other drivers' later sums stand still.
        own, pair = terms.driver[k], row_of[k]
        own_later, growth = load(later, own * LANES), at(terms.growth, k * terms.width)
        whole = late = own_whole = own_late = splat(0.0)
        while True:
            part = load(levels, k * LANES) * amounts[k]
            with_own = part * (own_later + part * 0.5)  # it pairs with itself once, with others twice
            whole, late = whole + part, late + part * row_share[k]
            own_whole, own_late = own_whole + with_own, own_late + with_own * row_share[k]
            own_later, k = own_later + part, k - 1
            if grown or k < 0 or row_of[k] != pair:
                break
        store(later, own * LANES, own_later)
        seen += seen < drivers and by_last[seen] == own
        row = at(risk.table_sum, pair * drivers * LANES)
        for place in range(seen):
            other = by_last[place]
            scaled = weight * growth[other] if grown else weight
            if other == own:
                change, late_change = own_whole * scaled, own_late * scaled
            else:
                scaled *= load(later, other * LANES)
                change, late_change = whole * scaled, late * scaled
            add_lanes(row, other, change - late_change)
            add_lanes(row, drivers + other, late_change)


@device
def add_curvature(w: Workspace, risk: Risk, weight: Vec) -> None:
    """Add weight x levels levels' to gamma, and to the covariance table's sums."""
    add_to_table(w, risk, weight, False)
    curved, per_slot, levels, gamma = risk.curved, risk.per_slot, risk.levels, risk.gamma_sum
    link_start, link_observation, link_coefficient = (
        risk.link_start,
        risk.link_observation,
        risk.link_coefficient,
    )
    for slot in range(curved):
        moved = splat(0.0)
        for link in range(link_start[slot], link_start[slot + 1]):
            moved += load(levels, link_observation[link] * LANES) * link_coefficient[link]
        store(per_slot, slot * LANES, moved)
    pair = 0
    for slot in range(curved):
        weighted = load(per_slot, slot * LANES) * weight
        for other in range(slot, curved):
            add_lanes(gamma, pair, weighted * load(per_slot, other * LANES))
            pair += 1


@device
def add_nodes(w: Workspace, risk: Risk, place: int, weight: Vec, curved: bool) -> None:
    """Add the derivatives of a call or put in the tile at the current nodes, as `option_value` does."""
    terms, nodes, first, strikes = w.terms, w.nodes, w.plan.loadings, splat(w.tile.strike[place])
    wholes = where(exercised_at(nodes.slice, 0, strikes), 1.0, 0.0) - w.tile.put[place]
    for stretch in range(stretch_count(nodes.slice)):
        rising = exercised_at(nodes.slice, stretch + 1, strikes)
        crossed = rising ^ exercised_at(nodes.slice, stretch, strikes)
        if not any_lane(crossed):
            continue
        z = locate_root(
            w.curve,
            nodes.slice,
            stretch,
            strikes,
            first_guess(w.curve, nodes, w.tile, place)[0],
            nodes.scratch,
        )
        sign, side, height = (
            where(crossed, where(rising, 1.0, -1.0), 0.0),
            where(z < 0.0, -1.0, 1.0),
            density(z),
        )
        wholes += where(z < 0.0, sign, 0.0)
        slope, signed = splat(0.0), sign * side * weight
        fs, levels, amounts, deltas = nodes.f, risk.levels, terms.amount, risk.delta_sum
        for k in range(terms.count):
            f, distance = load(fs, k * LANES), side * (z - first[k])
            level = f * exp((z - 0.5 * first[k]) * first[k])
            store(levels, k * LANES, level)
            slope += level * (amounts[k] * first[k])
            tail = level * height * mills(distance)
            add_lanes(deltas, k, where(distance < 0.0, f - tail, tail) * signed)
        if curved:
            add_curvature(w, risk, where(crossed & (abs(slope) > 1e-200), weight * height / abs(slope), 0.0))
    if any_lane(abs(wholes) > 0.5):
        for k in range(terms.count):
            add_lanes(risk.delta_sum, k, load(nodes.f, k * LANES) * wholes * weight)


@device
def finish_option(w: Workspace, risk: Risk, option: int, put: bool, gains: bool) -> None:
    """Reduce the sums, which are of the put if `put`, to the option's own sensitivities."""
    terms, batch, kind = w.terms, w.batch, w.job.kind[option]
    parity = 0.0 if kind >= BINARY_CALL or (kind == PUT) == put else 1.0 if put else -1.0
    for k in range(terms.count):
        gain = abs(w.curve.gain[w.curve.term_of[k]]) if gains else 1.0
        delta = total(load(risk.delta_sum, k * LANES)) * gain + parity
        first, end = entries_of(w, risk, k)
        for entry in range(first, end):
            risk.delta[risk.delta_at[option] + risk.slot[entry]] += delta * risk.coefficient[entry]
    for pair in range(risk.gamma_at[option + 1] - risk.gamma_at[option]):
        risk.gamma[risk.gamma_at[option] + pair] = total(load(risk.gamma_sum, pair * LANES)) / terms.scale

    drivers, first_driver = terms.drivers, batch.driver_start[risk.structure]
    vega = at(risk.vega, risk.vega_at[option] - batch.piece_start[first_driver])
    for row in range(risk.rows):
        own = risk.row_driver[row]
        correlation = at(batch.correlation, batch.correlation_at[risk.structure] + own * drivers)
        for other in range(drivers):
            change = total(load(risk.table_sum, (row * drivers + other) * LANES)) * terms.scale
            if change == 0.0:
                continue
            overlap = vol_overlap(
                batch,
                first_driver + own,
                first_driver + other,
                risk.row_time[row],
                change * correlation[other],
                vega,
            )
            if other != own:
                low, high = min(own, other), max(own, other)
                pair = low * (2 * drivers - low - 3) // 2 + high - 1
                risk.correlation[risk.correlation_at[option] + pair] += change * overlap
