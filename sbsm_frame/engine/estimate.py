"""The error estimate of a sparse grid.

No one sign of convergence can be trusted: a shell's change vanishes by accident at some strike, and early
nodes see nothing of a payoff that only a later factor's tail reaches. So the estimate is the largest of
several. The constants were fitted to about 100,000 runs on synthetic contracts, to spend the fewest nodes
while seldom exceeding the tolerance; benchmarks/accuracy.py checks them on other contracts.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.grid import is_leading
from sbsm_frame.engine.structs import at
from sbsm_frame.engine.types import Floats
from sbsm_frame.engine.workspace import Workspace

# What is tallied per option. GROSS to LEADING_EARLIER are pairs: without the variance correction, then with
# it. LEADING is the last change from a level of the leading factor alone.
VALUE, CONTROL, FLOOR, GROSS, NET, LAST, EARLIER, LEADING, LEADING_EARLIER = 0, 1, 2, 4, 6, 8, 10, 12, 14
ENVELOPE, ROUGH, TALLIED = 16, 17, 24

_FARTHEST = 7.0
VERY_SHARP = 100.0  # the boundary's variance, under a first factor so weak that the integrand has kinks
_OUTWEIGHS_MODEL = 20_000  # nodes; at very large variances the expected contributions are far too high


@inlined
def tallies(w: Workspace, place: int) -> Floats:
    return at(w.tally.sums, place * TALLIED)


@inlined
def _distance(w: Workspace, place: int) -> float:
    """Along the first factor. It is capped, as a curve that flattens out overstates it without limit."""
    return min(abs(w.tile.root[place]), _FARTHEST) if w.tile.slope[place] != 0.0 else _FARTHEST


@device
def envelope(w: Workspace, place: int) -> float:
    """Roughly what a unit of the boundary's variance is worth to an option, erring high in the tails."""
    tile, model = w.tile, w.model
    distance = _distance(w, place) if tile.slope[place] != 0.0 or w.plan.monotone else 2.0
    spread = 1.0 + model.tilt + 1.5 * model.bend * distance
    size = 1.0 + distance if tile.binary[place] else max(abs(tile.slope[place]), w.plan.slope)
    return 0.2 * math.exp(-0.5 * distance * distance / spread) * size


@inlined
def dropped_error(w: Workspace, worth: float) -> float:
    """Of the factors that the plan dropped, if nothing corrects for them. `worth` is the `envelope`."""
    return 2.8 * worth * w.model.dropped


@device
def meets_fold(w: Workspace, place: int) -> bool:
    """Whether two roots merge somewhere that matters to this option's price or Greeks."""
    tile, model = w.tile, w.model
    if w.plan.monotone:
        return False
    z, matters = tile.root[place], 3.0 - 2.0 * math.log(w.job.tol)  # a squared distance
    if tile.slope[place] == 0.0 or abs(z) > 5.0:
        if model.kept > 0.003:  # the later factors reach this strike sooner than the first does
            return True
        return model.fold_gap**2 < (matters + 10.0) * (model.fold_along**2 + model.fold_across**2)
    # The root wanders as the later factors move, the more so the flatter the curve is. Towards a fold it
    # gathers speed, and gets there in half the distance.
    wander = 2.0 * math.sqrt(model.kept) * max(w.plan.slope / abs(tile.slope[place]), 1.0)
    if w.plan.tilted:  # the leading later factor is then a strong one, and grows faster than linearly
        wander *= math.exp(min(model.reach[model.ranking[0]], 3.0) * 1.5)
    across = model.fold_across + abs(model.fold_along) * wander
    return (model.fold_gap + model.fold_along * z) ** 2 < (matters - min(z * z, 10.0)) * across**2


@device
def weigh_shell(w: Workspace, first: int, end: int, expected: float, expected_before: float) -> None:
    """Work out what all options share in judging a shell. Changes in many blocks rarely vanish together, so
    a larger shell is trusted more."""
    tally, unvisited, blocks = w.tally, w.grid.unvisited_after[end - 1], end - first
    trust = blocks**0.35 if blocks > 1 else 1.0
    tally.led = 0
    for block in range(first, end):
        tally.led |= is_leading(w.grid, block)
    tally.per_change = 4.0 * (unvisited / expected / blocks) ** 0.08
    tally.per_last = 12.0 * min(unvisited / expected_before, 1.0) ** 0.42 / trust
    tally.per_rough = max(min(2000.0 / math.sqrt(w.grid.nodes_after[end - 1]), 200.0), 6.0)
    tally.per_trend = 2.3 / trust
    tally.per_envelope = unvisited / (trust * trust)
    # A few strongly curved factors converge by fits and starts; they are also cheap to refine.
    model, curved = w.model, min(8.0 * w.model.kept, 1.0) ** 2
    tally.margin = 1.15 + 3.0 * curved * (2 <= w.plan.count <= 4)
    # On such a factor, or one that moves a wild leg, a small change may be an accident.
    tally.fitful = (0.1 * curved + 0.3 * (model.reach[model.ranking[0]] > 1.0)) * (w.plan.count > 1)
    tally.skips_kinks = model.kept > VERY_SHARP and w.grid.finest < 12.0 * math.sqrt(model.kept)
    tally.beyond_reach = 0.1 * math.exp(-0.5 * (w.grid.reach_after[end - 1] + 0.5) ** 2)


@device
def judge(w: Workspace, place: int, shells: int, cut_short: float) -> None:
    """Set an option's value and error after a shell, with the correction or without, whichever errs less."""
    tile, model, tally, sums = w.tile, w.model, w.tally, tallies(w, place)
    missing, correctable = w.pivots.control_mean[place] - sums[CONTROL], w.pivots.correctable[place] != 0.0
    rough, z = sums[ROUGH] != 0.0 or tally.skips_kinks != 0, _distance(w, place)
    size = 1.0 if tile.binary[place] else max(w.plan.slope, abs(tile.strike[place] - w.terms.mean))
    unseen = size * tally.beyond_reach * (1.0 if rough else min(0.2 * model.kept * (2.0 + z * z), 1.0) ** 6)
    tile.error[place] = math.inf
    for corrected in range(1 + correctable):
        change = 0.15 * sums[GROSS + corrected] + 0.85 * abs(sums[NET + corrected])
        last, earlier = sums[LAST + corrected], sums[EARLIER + corrected]
        sums[GROSS + corrected] = sums[NET + corrected] = 0.0
        # A shell may hold only blocks of factors that hardly matter, while the leading one is unsettled.
        leading, before = sums[LEADING + corrected], sums[LEADING_EARLIER + corrected]
        pending = leading * min(leading / before, 1.0) if before > 0.0 and not tally.led else 0.0
        if change >= 0.03 * pending:
            sums[LAST + corrected], sums[EARLIER + corrected] = change, last
        expected = (
            sums[ENVELOPE] * tally.per_envelope * (0.7 if corrected else 0.08) * (13.0 if rough else 1.0)
        )
        if tile.node_count[place] > _OUTWEIGHS_MODEL:
            expected = min(expected, 5.0 * (change + last + earlier))
        error = max(
            change * (tally.per_rough if rough else 80.0 if shells == 1 else tally.per_change),
            last * max(tally.per_last, 0.5 * rough),
            last * tally.per_trend * min(last / earlier, 1.0) if earlier > 0.0 else 0.0,
            max(leading * tally.per_rough, 0.5 * before)
            if rough
            else max(2.3 * pending, tally.fitful * before),
            expected,
        )
        floor = dropped_error(w, sums[ENVELOPE])
        if corrected:  # the correction is off by a share of itself
            share = 12.0 * model.kept * (1.0 + z * z) + (0.15 * model.dropped_bend + 0.4 * model.bend) * (
                1.0 + z
            )
            error += abs(missing) * min(share, 1.4)
            floor *= min((0.2 * model.kept + 0.01 * model.dropped_bend) * (1.0 + tile.binary[place]), 1.0)
        else:
            error += 0.6 * abs(missing)
        error = tally.margin * (error + floor + unseen) + cut_short
        if error < tile.error[place]:
            tile.error[place], tile.corrected[place], sums[FLOOR] = error, corrected, tally.margin * floor
    if tile.hold[place]:
        tile.corrected[place] = tile.hold[place] & 1 and correctable
    tile.value[place] = sums[VALUE] + tile.corrected[place] * missing
