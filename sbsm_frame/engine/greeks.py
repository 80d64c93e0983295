"""One option's derivatives, summed over nodes.

Delta to an amount is the paper's (D_k). Gamma between two amounts is the density of the sum at the strike,
weighted by both observations. The derivative to a log covariance is half of that gamma times both amounts,
and vega and correlation risk follow from it by the chain rule.
"""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.boundary import exercised_at, locate_root, stretch_count
from sbsm_frame.engine.covariance import Batch, vol_overlap
from sbsm_frame.engine.risk_sums import Risk, add_lanes, entries_of
from sbsm_frame.engine.rows import clear
from sbsm_frame.engine.simd import LANES, Vec, any_lane, load, splat, store, total, where
from sbsm_frame.engine.special import density, exp, mills
from sbsm_frame.engine.strikes import first_guess
from sbsm_frame.engine.structs import at
from sbsm_frame.engine.types import BINARY_CALL, PUT
from sbsm_frame.engine.workspace import Workspace


@inlined
def add_to_table(w: Workspace, risk: Risk, weight: Vec, grown: bool) -> None:
    """Add weight x levels levels' to the covariance table's sums; times exp(covariance) if `grown`."""
    terms, later, drivers, levels = w.terms, w.terms.running, w.terms.drivers, risk.levels
    amounts, row_of, row_share, by_last = terms.own_amount, risk.row_of, risk.row_share, risk.by_last
    clear(later, drivers * LANES)
    k, seen = terms.count * risk.wants_covariance - 1, 0
    while k >= 0:
        # Along a run of one driver's observations, the other drivers' later sums stand still.
        own, pair, last = terms.driver[k], row_of[k], k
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
        if k + 1 == last and not row_share[last]:  # a lone observation, at the first row's time
            add_lanes(row, own, own_whole * (weight * growth[own] if grown else weight))
            whole *= weight
            for place in range(seen):
                other = by_last[place]
                if other != own:
                    add_lanes(
                        row, other, load(later, other * LANES) * (whole * growth[other] if grown else whole)
                    )
            continue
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
def add_nodes(w: Workspace, risk: Risk, place: int, weight: Vec, nudge: float, curved: bool) -> None:
    """Add the derivatives of a call or put in the tile at the current nodes, as `option_series` does.

    With a `nudge`, add instead one end of their central difference in the strike. Each node's root moves by
    the nudge, as one step in the strike would be too wide for some nodes and too narrow for others.
    """
    terms, nodes, first, strikes = w.terms, w.nodes, w.plan.loadings, splat(w.tile.strike[place])
    wholes = where(exercised_at(nodes.slice, 0, strikes), 1.0, 0.0) - w.tile.put[place]
    guess = first_guess(w.curve, nodes, w.tile, place)
    for stretch in range(stretch_count(nodes.slice)):
        rising = exercised_at(nodes.slice, stretch + 1, strikes)
        crossed = rising ^ exercised_at(nodes.slice, stretch, strikes)
        if not any_lane(crossed):
            continue
        z, slope, bend = locate_root(w.curve, nodes.slice, stretch, strikes, guess, nodes.scratch)
        sign, side = where(crossed, where(rising, 1.0, -1.0), 0.0), where(z < 0.0, -1.0, 1.0)
        wholes += where(z < 0.0, sign, 0.0)
        held = weight
        if nudge:
            crossed &= abs(slope) > abs(bend * nudge) * 2.0  # else the two ends would straddle a turn
            held = where(crossed, weight * (0.5 / nudge) / slope, 0.0)
        z += nudge
        slope, signed, height = splat(0.0), sign * side * held, density(z)
        fs, levels, amounts, deltas = nodes.f, risk.levels, terms.amount, risk.delta_sum
        for k in range(terms.count):
            f, distance = load(fs, k * LANES), side * (z - first[k])
            level = f * exp((z - 0.5 * first[k]) * first[k])
            store(levels, k * LANES, level)
            slope += level * (amounts[k] * first[k])
            tail = level * height * mills(distance)
            add_lanes(deltas, k, where(distance < 0.0, f - tail, tail) * signed)
        if curved:
            add_curvature(w, risk, where(crossed & (abs(slope) > 1e-200), held * height / abs(slope), 0.0))
    if not nudge and any_lane(abs(wholes) > 0.5):
        for k in range(terms.count):
            add_lanes(risk.delta_sum, k, load(nodes.f, k * LANES) * wholes * weight)


@device
def _chain(batch: Batch, risk: Risk, option: int, own: int, other: int, time: float, change: float) -> float:
    """Carry a derivative by two drivers' covariance over to vols and correlation. Returns that covariance."""
    first = batch.driver_start[risk.structure]
    drivers = batch.driver_start[risk.structure + 1] - first
    vega = at(risk.vega, risk.vega_at[option] - batch.piece_start[first])
    correlation = batch.correlation[batch.correlation_at[risk.structure] + own * drivers + other]
    overlap = vol_overlap(batch, first + own, first + other, time, change * correlation, vega)
    if other != own:
        low, high = min(own, other), max(own, other)
        pair = low * (2 * drivers - low - 3) // 2 + high - 1
        risk.correlation[risk.correlation_at[option] + pair] += change * overlap
    return correlation * overlap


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

    structure, paths = risk.structure, terms.drivers
    starts = at(batch.loading_start, batch.path_start[structure] if batch.has_paths else 0)
    for row in range(risk.rows):
        own, time = risk.row_driver[row], risk.row_time[row]
        for other in range(paths):
            change = total(load(risk.table_sum, (row * paths + other) * LANES)) * terms.scale
            if change == 0.0:
                continue
            if not batch.has_paths:
                _chain(batch, risk, option, own, other, time, change)
                continue
            by_loading = at(risk.loading, risk.loading_at[option] - starts[0])
            for a in range(starts[own], starts[own + 1]):
                for b in range(starts[other], starts[other + 1]):
                    both = change * batch.loading[a] * batch.loading[b]
                    shared = _chain(batch, risk, option, batch.driver[a], batch.driver[b], time, both)
                    by_loading[a] += change * shared * batch.loading[b]
                    by_loading[b] += change * shared * batch.loading[a]
