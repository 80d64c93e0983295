"""The error estimate of a sparse grid.

No one sign of convergence can be trusted: a round's change vanishes by accident at some strike, and early
nodes see nothing of a payoff that only a later factor's tail reaches. So the estimate is the largest of
several. `tuning` explains each multiple.
"""

import math
from typing import NamedTuple

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.factorisation.importance import Importance, ranked_effect
from sbsm_frame.engine.payoff.integrand import Integrand
from sbsm_frame.engine.payoff.ladder import Ladder
from sbsm_frame.engine.quadrature.sparse_grid import SparseGrid, subgrid
from sbsm_frame.engine.runtime.special import FARTHEST
from sbsm_frame.engine.runtime.structs import Struct

_FARTHEST_ROOT = 7.0  # a sum that flattens out overstates the distance without limit
_FAR_ROOT = 5.0  # beyond it the anchor says little of where an option is exercised
_DISTANCE_WITHOUT_ROOT = 2.0  # for a strike that only the later factors reach
_TAIL_ALLOWANCE = 10.0  # a squared distance: how far out a price still keeps its digits


class Changes(Struct):
    """What the subgrids have added to one option's value."""

    net: float  # in this round
    gross: float
    last: float  # the size of the round before's change
    earlier: float  # and of the one before that
    leading: float  # the last change from a level of the leading factor alone
    leading_earlier: float


class Exposure(NamedTuple):
    """What the estimate needs to know of an option, apart from its changes."""

    distance: float  # of its anchor, along the first factor
    envelope: float  # roughly what a unit of the boundary's variance is worth to it, erring high in the tails
    size: float  # of its payoff
    binary: bool
    meets_fold: bool


class Round(NamedTuple):
    """What all options share in judging a round."""

    nodes: int
    led: bool  # it has a new level of the leading factor alone
    covers_tail: bool  # the leading factor's points reach as far as any mass
    skips_kinks: bool  # nodes stand further apart than a very sharp integrand's kinks are wide
    per_change: float
    per_rough_change: float
    per_last: float
    per_trend: float
    per_envelope: float
    fitful: float
    unseen: float
    margin: float


class Estimate(NamedTuple):
    error: float
    floor: float  # the part that no further round can remove


@device
def meets_fold(integrand: Integrand, ladder: Ladder, place: int) -> bool:
    """Whether two roots merge somewhere that matters to this option's price or Greeks."""
    factors, importance = integrand.factors, integrand.importance
    if factors.monotone:
        return False
    z, slope, matters = (
        ladder.root[place],
        ladder.slope[place],
        tuning.FOLD_MARGIN - 2.0 * math.log(integrand.tol),
    )
    gap, along, across = importance.fold_gap, importance.fold_along, importance.fold_across
    if slope == 0.0 or abs(z) > _FAR_ROOT:
        return importance.variance > tuning.FOLD_VARIANCE or gap**2 < (matters + _TAIL_ALLOWANCE) * (
            along**2 + across**2
        )
    # The root wanders as the later factors move, the more so the flatter the sum is.
    wander = tuning.FOLD_SPEED * math.sqrt(importance.variance) * max(factors.slope / abs(slope), 1.0)
    if factors.off_gradient:  # the leading later factor is then a strong one, and grows faster than linearly
        wander *= math.exp(min(ranked_effect(importance, 0).reach, 3.0) * tuning.FOLD_REACH)
    return (gap + along * z) ** 2 < (matters - min(z * z, _TAIL_ALLOWANCE)) * (
        across + abs(along) * wander
    ) ** 2


@device
def exposure_of(integrand: Integrand, ladder: Ladder, place: int) -> Exposure:
    factors, importance, slope = integrand.factors, integrand.importance, ladder.slope[place]
    distance = min(abs(ladder.root[place]), _FARTHEST_ROOT) if slope != 0.0 else _FARTHEST_ROOT
    z, binary = (
        distance if slope != 0.0 or factors.monotone else _DISTANCE_WITHOUT_ROOT,
        ladder.binary[place] > 0.5,
    )
    spread = 1.0 + importance.linear_variance + tuning.ENVELOPE_BEND * importance.bend * z
    envelope = math.exp(-0.5 * z * z / spread) * (1.0 + z if binary else max(abs(slope), factors.slope))
    size = 1.0 if binary else max(factors.slope, abs(ladder.strike[place] - integrand.terms.mean))
    return Exposure(distance, envelope, size, binary, meets_fold(integrand, ladder, place))


@inlined
def dropped_error(importance: Importance, envelope: float) -> float:
    """Of the factors that were dropped, if nothing corrects for them."""
    return tuning.PER_DROPPED * envelope * importance.dropped_variance


@device
def weigh_round(
    integrand: Integrand, grid: SparseGrid, first: int, end: int, expected_before: float
) -> Round:
    """A round is the subgrids from `first` to `end`; the one before was expected to add `expected_before`."""
    importance, later, last = integrand.importance, integrand.factors.later, subgrid(grid, end - 1)
    log_size, led = math.log(end - first), False
    trust = math.exp(tuning.TRUST_POWER * log_size)
    for number in range(first, end):
        led |= subgrid(grid, number).rank == 0
    curved, wild = (
        min(importance.variance / tuning.CURVED_VARIANCE, 1.0) ** 2,
        ranked_effect(importance, 0).reach > 1.0,
    )
    sharp = importance.variance > tuning.VERY_SHARP
    margin = tuning.MARGIN * (tuning.SMILE_MARGIN if integrand.proxy.has_smiles else 1.0)
    if integrand.factors.off_gradient and integrand.terms.paths == 1:
        margin *= tuning.FLOATING_MARGIN
    return Round(
        nodes=last.nodes_after,
        led=led,
        covers_tail=last.reach_after == FARTHEST,
        skips_kinks=sharp and last.finest_after < tuning.NODES_PER_KINK * math.sqrt(importance.variance),
        per_change=tuning.PER_FIRST_CHANGE
        if first == 1
        else tuning.PER_CHANGE * math.exp(-tuning.CHANGE_POWER * log_size),
        per_rough_change=max(
            tuning.PER_ROUGH_CHANGE / math.sqrt(max(last.nodes_after, 100)), tuning.LEAST_PER_ROUGH_CHANGE
        ),
        per_last=tuning.PER_LAST
        * min(last.unvisited_after / expected_before, 1.0) ** tuning.LAST_POWER
        / trust,
        per_trend=tuning.PER_TREND / trust,
        per_envelope=last.unvisited_after / (trust * trust),
        fitful=(tuning.FITFUL_CURVED * curved + tuning.FITFUL_WILD * wild) * (later > 1),
        unseen=tuning.PER_UNSEEN * math.exp(-0.5 * (last.reach_after + 0.5) ** 2),
        margin=margin + tuning.FEW_CURVED_MARGIN * curved * (2 <= later <= 4),
    )


@inlined
def _error_of_grid(changes: Changes, judged: Round, expected: float, rough: bool) -> float:
    """The largest of the signs. It also closes the round in `changes`."""
    change = abs(changes.net) + tuning.GROSS_SHARE * (changes.gross - abs(changes.net))
    last, earlier, leading, before = changes.last, changes.earlier, changes.leading, changes.leading_earlier
    # A round may hold only subgrids of factors that hardly matter, while the leading one is unsettled.
    pending = leading * min(leading / before, 1.0) if before > 0.0 and not judged.led else 0.0
    changes.net = changes.gross = 0.0
    if change >= 0.03 * pending:
        changes.last, changes.earlier = change, last
    if judged.nodes > tuning.NODES_OUTWEIGH_MODEL:
        expected = min(expected, tuning.MODEL_OVER_CHANGES * (change + last + earlier))
    trend = last * judged.per_trend * min(last / earlier, 1.0) if earlier > 0.0 else 0.0
    error = max(expected, trend, last * judged.per_last)
    if rough:
        return max(error, max(change, leading) * judged.per_rough_change, 0.5 * max(last, before))
    return max(error, change * judged.per_change, tuning.PER_TREND * pending, judged.fitful * before)


@device
def estimate_error(
    importance: Importance,
    exposure: Exposure,
    changes: Changes,
    judged: Round,
    correction: float,
    corrected: bool,
) -> Estimate:
    """Of an option's value after a round, with its `correction` added or not."""
    z, variance, rough = exposure.distance, importance.variance, exposure.meets_fold or judged.skips_kinks
    expected = exposure.envelope * judged.per_envelope * (tuning.PER_EXPECTED_ROUGH if rough else 1.0)
    expected *= tuning.PER_EXPECTED_CORRECTED if corrected else tuning.PER_EXPECTED
    error, floor = (
        _error_of_grid(changes, judged, expected, rough),
        dropped_error(importance, exposure.envelope),
    )
    # The variance that is still missing then lies in moves far too large to count as their squares.
    share = tuning.PER_CORRECTION_LEFT_OUT / (1.0 + importance.swing * judged.covers_tail)
    if corrected:
        share = (tuning.CORRECTION_VARIANCE * variance + tuning.CORRECTION_SWING * importance.swing) * (
            1.0 + z * z
        )
        share = min(share, tuning.MOST_CORRECTION_ERROR)
        left = tuning.CORRECTED_DROPPED * variance + tuning.CORRECTED_DROPPED_BEND * importance.dropped_bend
        floor *= min(left * (1.0 + exposure.binary), 1.0)
    reached = 1.0 if rough else min(tuning.UNSEEN_REACH * variance * (2.0 + z * z), 1.0) ** 6
    error += share * abs(correction) + floor + exposure.size * judged.unseen * reached
    return Estimate(judged.margin * error, judged.margin * floor)
