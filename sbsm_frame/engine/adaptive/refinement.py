"""Integration on the sparse grid, round by round, with each strike stopping on its own error estimate."""

import math
from enum import IntEnum

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.adaptive.estimate import (
    Changes,
    Exposure,
    Round,
    estimate_error,
    exposure_of,
    weigh_round,
)
from sbsm_frame.engine.ladders.centres import place_centres
from sbsm_frame.engine.ladders.expansions import MOST_EXPANSIONS, Expansions, sum_of, value_new_subgrids
from sbsm_frame.engine.ladders.sharing import (
    join_group,
    lattice_spacings,
    list_live_groups,
    safe_spacing,
    taylor_error,
)
from sbsm_frame.engine.ladders.variance_correction import prepare_correction
from sbsm_frame.engine.payoff.integrand import Integrand
from sbsm_frame.engine.payoff.ladder import MOST_STRIKES, Ladder
from sbsm_frame.engine.quadrature.grid_walk import start_walk
from sbsm_frame.engine.quadrature.sparse_grid import (
    SparseGrid,
    grow,
    latest,
    list_difference,
    most_subgrids,
    start_grid,
    subgrid,
)
from sbsm_frame.engine.runtime.meter import must_pause
from sbsm_frame.engine.runtime.simd import LANES, load, splat, store, total
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.runtime.vectors import add_lanes, padded
from sbsm_frame.engine.types import Floats, Ints

# A price far below its tolerance still gets this relative accuracy, if this many nodes will do.
_TAIL_ACCURACY, TAIL_NODES = 1e-3, 150


class Turn(IntEnum):
    TAKEN = 0
    WAITING = 1
    WAITING_FOR_OWN_CENTRE = 2


class Progress(Struct):
    """Of one option of the ladder."""

    turn: Turn
    anchor_value: float
    value: float  # without the correction
    control: float  # the nodes' mean of the control variate
    value_moved: float  # the gross changes of both, with earlier rounds counting for less
    control_moved: float
    plain: Changes
    corrected: Changes
    distance: float  # its `Exposure`
    envelope: float
    size: float
    meets_fold: bool


class Refinement(Struct):
    expansions: Expansions
    progress: Progress  # per option
    changes: Changes  # their memory
    live_count: int
    live: Ints  # the options still being refined
    differences: Floats  # groups x LANES: one subgrid's mixed difference

    def __init__(self, expansions: Expansions) -> None:
        super().__init__(expansions=expansions, progress=Progress.table_for(MOST_STRIKES))
        self.set(changes=Changes.table_for(2 * MOST_STRIKES))
        self.reserve(MOST_STRIKES, "live")
        self.reserve(MOST_STRIKES * LANES, "differences")


@device
def _line_up(refinement: Refinement, integrand: Integrand, ladder: Ladder, smooth_only: bool) -> None:
    spacing, binary_spacing = lattice_spacings(integrand)
    for place in range(ladder.count):
        progress, exposure = at(refinement.progress, place), exposure_of(integrand, ladder, place)
        progress.distance, progress.envelope, progress.size, binary, progress.meets_fold = exposure
        progress.plain, progress.corrected = (
            at(refinement.changes, 2 * place),
            at(refinement.changes, 2 * place + 1),
        )
        progress.anchor_value, ladder.value[place] = ladder.value[place], math.nan
        passed_over = smooth_only and exposure.meets_fold and not ladder.held_size[place]
        progress.turn = Turn.TAKEN if passed_over else Turn.WAITING
        safe = safe_spacing(ladder, place, binary_spacing if binary else spacing)
        refinement.expansions.centres.spacing[place] = 0.0 if exposure.meets_fold else safe


@inlined
def _forget(changes: Changes) -> None:
    changes.net = changes.gross = changes.last = changes.earlier = changes.leading = (
        changes.leading_earlier
    ) = 0.0


@device
def _take_waiting(refinement: Refinement, ladder: Ladder, room: int) -> None:
    """Make live as many waiting options as there is room for groups, and value the anchor for those."""
    expansions = refinement.expansions
    centres, groups = expansions.centres, expansions.groups
    groups.count = refinement.live_count = 0
    for place in range(ladder.count):
        progress = at(refinement.progress, place)
        if progress.turn != Turn.TAKEN and join_group(ladder, centres, groups, place, room):
            progress.turn, progress.value, progress.control = Turn.TAKEN, progress.anchor_value, 0.0
            progress.value_moved = progress.control_moved = 0.0
            _forget(progress.plain)
            _forget(progress.corrected)
            ladder.value[place], ladder.error[place] = progress.value, math.inf
            ladder.node_count[place], ladder.size[place], ladder.corrected[place] = 1, 1, 0
            refinement.live[refinement.live_count] = place
            refinement.live_count += 1
    for group in range(groups.count):
        store(sum_of(expansions, 0, group), 0, load(centres.expansion, groups.leader[group] * LANES))


@inlined
def _note(changes: Changes, change: float, leading: bool) -> None:
    changes.net += change
    changes.gross += abs(change)
    if leading:
        changes.leading_earlier, changes.leading = changes.leading, abs(change)


@device
def _add_differences(refinement: Refinement, ladder: Ladder, first: int, end: int) -> None:
    """Add the mixed differences of some subgrids to the live options."""
    expansions, differences = refinement.expansions, refinement.differences
    grid, groups = expansions.grid, expansions.groups
    for number in range(first, end):
        length, leading = list_difference(grid, number), subgrid(grid, number).rank == 0
        for entry in range(groups.live_count):
            group, difference = groups.live[entry], splat(0.0)
            for part in range(length):
                difference += load(sum_of(expansions, grid.below[part], group), 0) * grid.below_sign[part]
            store(differences, group * LANES, difference)
            add_lanes(groups.gained, group, difference)
        for entry in range(refinement.live_count):
            place = refinement.live[entry]
            if 0 < ladder.held_size[place] <= number:
                continue
            progress, difference = (
                at(refinement.progress, place),
                load(differences, groups.group_of[place] * LANES),
            )
            plain = total(difference * load(expansions.centres.taylor_weights, place * LANES))
            control = total(difference * load(expansions.correction.weights, place * LANES))
            progress.value += plain
            progress.control += control
            progress.value_moved += abs(plain)
            progress.control_moved += abs(control)
            _note(progress.plain, plain, leading)
            _note(progress.corrected, plain - control, leading)


@device
def _round_end(grid: SparseGrid, integrand: Integrand, first: int, most_nodes: int) -> tuple[int, bool]:
    """Grow the grid by a round that takes in most of what is unvisited. Returns where it ends, and whether
    there was room for all of it."""
    before, end = subgrid(grid, first - 1), first
    growth = tuning.LEAST_GROWTH
    if integrand.importance.bend > tuning.UNSURE_BEND:
        among_many = integrand.factors.later > 1 and not integrand.factors.off_gradient
        growth = tuning.UNSURE_GROWTH if among_many else tuning.MOST_GROWTH
    least = growth * before.nodes_after
    most = max(tuning.MOST_GROWTH * before.nodes_after + tuning.ROUND_NODES, least)
    while end < grid.count or grow(grid, integrand, most_nodes):
        last, end = subgrid(grid, end), end + 1
        fresh = last.nodes_after - before.nodes_after
        enough = last.unvisited_after < tuning.ROUND_LEAVES * before.unvisited_after and fresh >= least
        if enough or fresh > most:
            return end, True
    return end, False


@inlined
def _fill_spare_lanes(grid: SparseGrid, integrand: Integrand, valued_subgrids: int, most_nodes: int) -> None:
    """The next subgrids ride free in the last vector."""
    valued = subgrid(grid, valued_subgrids - 1).nodes_after
    room = min(valued + padded(latest(grid).nodes_after - valued), most_nodes)
    while grow(grid, integrand, room):
        pass


@inlined
def _worth_of_control(progress: Progress) -> float:
    """What a unit of the control variate has lately been worth. It is quadratic where the payoff is at most
    linear, so it overrates the variance of heavy tails, which is the last to be found."""
    worth = (progress.value_moved + 1e-300) / (progress.control_moved + 1e-300)
    progress.value_moved *= tuning.ROUND_MEMORY
    progress.control_moved *= tuning.ROUND_MEMORY
    return min(max(worth, tuning.LEAST_WORTH), 1.0)


@device
def _judge(
    refinement: Refinement, integrand: Integrand, ladder: Ladder, place: int, judged: Round, taylor: float
) -> bool:
    """Set an option's value and error after a round, with the correction or without, whichever errs less.
    Returns whether it is done."""
    progress, correction = at(refinement.progress, place), refinement.expansions.correction
    missing, usable = correction.mean[place] - progress.control, correction.usable[place] != 0.0
    exposure = Exposure(
        progress.distance, progress.envelope, progress.size, ladder.binary[place] > 0.5, progress.meets_fold
    )
    left_out = missing * (_worth_of_control(progress) if integrand.proxy.has_smiles else 1.0)
    best = estimate_error(integrand.importance, exposure, progress.plain, judged, left_out, False)
    corrected = False
    if usable:
        other = estimate_error(integrand.importance, exposure, progress.corrected, judged, missing, True)
        if other.error < best.error:
            best, corrected = other, True
    if ladder.held_size[place]:
        corrected = usable and ladder.held_corrected[place] != 0
    value, error = progress.value + (missing if corrected else 0.0), best.error + taylor
    ladder.value[place], ladder.error[place], ladder.corrected[place] = value, error, corrected
    if ladder.held_size[place]:
        return ladder.size[place] == ladder.held_size[place]
    if not error <= ladder.tolerance[place]:
        return not error > 1.5 * best.floor  # more nodes cannot make up for dropped factors
    change = progress.corrected.last if corrected else progress.plain.last
    return change <= _TAIL_ACCURACY * abs(value) or judged.nodes >= TAIL_NODES


@device
def _refine(refinement: Refinement, integrand: Integrand, ladder: Ladder, most_nodes: int) -> bool:
    """Take the live options through the rounds. True if some must start again on centres of their own."""
    expansions, live = refinement.expansions, refinement.live
    grid, end, expected, moved = expansions.grid, 1, 1.0, False
    start_grid(grid, integrand, most_nodes)
    start_walk(expansions.walk, 1)
    while refinement.live_count:
        first, count, refinement.live_count = end, refinement.live_count, 0
        end, whole = _round_end(grid, integrand, first, most_nodes)
        for entry in range(count):  # a round cut short would look like convergence
            live[refinement.live_count] = live[entry]
            refinement.live_count += whole or ladder.held_size[live[entry]] != 0
        if end == first or not refinement.live_count:
            break
        _fill_spare_lanes(grid, integrand, expansions.walk.subgrid, most_nodes)
        list_live_groups(expansions.groups, live, refinement.live_count)
        value_new_subgrids(expansions, integrand, ladder)
        if must_pause(integrand.meter):
            return False
        _add_differences(refinement, ladder, first, end)
        judged, expected = weigh_round(integrand, grid, first, end, expected), 1e-300
        for number in range(first, end):
            expected += subgrid(grid, number).expected
        count, refinement.live_count = refinement.live_count, 0
        for entry in range(count):
            place = live[entry]
            taylor = taylor_error(ladder, expansions.centres, expansions.groups, place)
            if taylor != 0.0 and not taylor <= tuning.TAYLOR_SHARE * ladder.tolerance[place]:
                at(refinement.progress, place).turn, moved = Turn.WAITING_FOR_OWN_CENTRE, True
                continue
            ladder.size[place] = min(end, ladder.held_size[place]) if ladder.held_size[place] else end
            ladder.node_count[place] = subgrid(grid, ladder.size[place] - 1).nodes_after
            live[refinement.live_count] = place
            refinement.live_count += not _judge(refinement, integrand, ladder, place, judged, taylor)
    return moved


@device
def integrate_on_grid(
    refinement: Refinement, integrand: Integrand, ladder: Ladder, most_nodes: int, smooth_only: bool
) -> None:
    """Set the ladder's results. With `smooth_only`, an option that meets a fold gets NaN."""
    expansions, moved = refinement.expansions, True
    _line_up(refinement, integrand, ladder, smooth_only)
    while not must_pause(integrand.meter):
        if moved:
            for place in range(ladder.count):  # not earlier, as it may have been leading a group
                if at(refinement.progress, place).turn == Turn.WAITING_FOR_OWN_CENTRE:
                    expansions.centres.spacing[place] = 0.0
            place_centres(integrand.conditional, ladder, expansions.centres)
            prepare_correction(integrand, ladder, expansions.centres, expansions.correction)
        _take_waiting(refinement, ladder, MOST_EXPANSIONS // most_subgrids(most_nodes))
        if not refinement.live_count:
            return
        moved = _refine(refinement, integrand, ladder, most_nodes)
