"""The one-dimensional rules of a sparse grid: each later factor, by rank, at each level."""

import functools
import math

import numpy as np

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.factorisation.factor_matrix import MOST_FACTORS, loadings_of
from sbsm_frame.engine.factorisation.importance import FactorEffect, ranked_effect
from sbsm_frame.engine.payoff.integrand import Integrand
from sbsm_frame.engine.quadrature.hermite import gauss_hermite
from sbsm_frame.engine.runtime.simd import LANES, load, splat, store
from sbsm_frame.engine.runtime.special import FARTHEST, density, exp
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.runtime.vectors import copy, padded
from sbsm_frame.engine.types import Floats

# Level 0 averages the factor out. After a few, each level has about root 2 times the last one's points.
LEVEL_POINTS = (
    1,
    3,
    5,
    7,
    10,
    14,
    19,
    27,
    38,
    54,
    76,
    108,
    152,
    216,
    304,
    430,
    608,
    860,
    1216,
    1720,
    2432,
    3440,
)
LEVELS = len(LEVEL_POINTS)
_GAUSS_LEVELS = 7  # later ones are evenly spaced: Gauss-Hermite would put most points beyond any mass
_FEWEST_CELLS, _CELLS_PER_TERM, _MOST_CELLS = 1 << 23, 2048, 1 << 25  # for the rules' rows
_NEGLIGIBLE = 1e-18


class Level(Struct):
    count: int
    reach: float  # its outermost point
    log_factorial: float  # of the count
    thrift: float  # discounts a subgrid's merit for these points
    points: Floats  # if Gauss-Hermite
    weights: Floats


class AxisRule(Struct):
    expected: float  # what it should add to the level below
    count: int  # 0 until it is laid out
    weights: Floats
    rows: Floats  # points x stride: f


class Axes(Struct):
    levels: Level
    rules: AxisRule  # ranks x LEVELS
    cells: Floats  # their memory
    cells_used: int
    spaced_points: Floats  # scratch

    def __init__(self, terms: int) -> None:
        super().__init__(
            levels=Level.table_of(_levels()), rules=AxisRule.table_for(min(terms, MOST_FACTORS) * LEVELS)
        )
        self.reserve(min(max(_CELLS_PER_TERM * padded(terms), _FEWEST_CELLS), _MOST_CELLS), "cells")
        self.reserve(LEVEL_POINTS[-1], "spaced_points")


def _level(number: int, count: int) -> Level:
    level = Level(count=count, log_factorial=math.lgamma(count + 1), thrift=count**-0.5, reach=FARTHEST)
    if number < _GAUSS_LEVELS:
        points, weights = gauss_hermite(count)
        level.set(points=points, weights=np.append(weights, np.zeros(LANES)))
        level.set(reach=points[-1])
    return level


@functools.cache
def _levels() -> list[Level]:
    return [_level(number, count) for number, count in enumerate(LEVEL_POINTS)]


@inlined
def axis_rule(axes: Axes, rank: int, level: int) -> AxisRule:
    return at(axes.rules, rank * LEVELS + level)


@inlined
def expect_levels(axes: Axes, effect: FactorEffect, rank: int) -> float:
    """Start one factor's rules with what each should add, and return the sum."""
    tilt, bend, alone = effect.tilt, effect.bend, 0.0
    first = expected = tuning.FIRST_LEVEL * effect.variance / (1.0 + tuning.SATURATION * effect.variance)
    roughness = (
        tuning.ROUGH_TILT * tilt + tuning.ROUGH_REACH * effect.reach
    ) * tilt + tuning.ROUGH_BEND * bend
    decay = -math.log1p(1.0 / (roughness + 1e-20)) * tuning.DECAY_PER_NODE
    per_power, unresolved = 2.0 * math.log(effect.steepest + 1e-20), tuning.UNRESOLVED_POWERS * effect.fourth
    for number in range(1, LEVELS):
        rule, level = axis_rule(axes, rank, number), at(axes.levels, number)
        rule.expected, rule.count = expected, 0
        alone += expected
        if expected < _NEGLIGIBLE:
            expected *= 1e-3
            continue
        # The next level finds this one's error in the bulk, and in the powers that it cannot integrate.
        bulk = first * math.exp(decay * (level.count - 1.5))
        powers = unresolved * math.exp(min(per_power * (level.count - 4) - level.log_factorial, 100.0))
        expected = min(expected * tuning.SLOWEST_DECAY, bulk + powers)
    return alone


@inlined
def _space_evenly(points: Floats, weights: Floats, count: int, span: float) -> None:
    mass = 0.0
    for point in range(count):
        points[point] = (point - 0.5 * (count - 1)) * (2.0 * span / count)
    for point in range(0, count, LANES):
        store(weights, point, density(load(points, point)))
    for point in range(count):
        mass += weights[point]
    for point in range(count):
        weights[point] /= mass


@device
def lay_out_rule(axes: Axes, integrand: Integrand, rank: int, number: int) -> bool:
    """Set a rule's weights and its rows of f, scaled to reprice every forward exactly. False if there
    is no room."""
    rule, level, stride = axis_rule(axes, rank, number), at(axes.levels, number), integrand.terms.stride
    count, points = level.count, level.points
    room = min(max(_CELLS_PER_TERM * stride, _FEWEST_CELLS), _MOST_CELLS)  # whatever the buffer's
    if axes.cells_used + count * (stride + LANES) > room:
        return False
    weights = rule.weights = at(axes.cells, axes.cells_used)
    rows = rule.rows = at(weights, padded(count))
    rule.count, axes.cells_used = count, axes.cells_used + padded(count) + count * stride
    if number < _GAUSS_LEVELS:
        copy(level.weights, weights, count)
    else:  # out to where the density is a thousandth of the tolerance
        points, span = axes.spaced_points, math.sqrt(-2.0 * math.log(min(integrand.tol, 1e-6) * 1e-3))
        _space_evenly(points, weights, count, span + ranked_effect(integrand.importance, rank).reach)
    loadings = loadings_of(integrand.factors, integrand.importance.ranking[rank] + 1)
    for k in range(0, stride, LANES):
        mean = splat(weights[count >> 1] * (count & 1))
        store(rows, (count >> 1) * stride + k, 1.0)
        for point in range(count >> 1):  # the points are symmetric
            growth = exp(load(loadings, k) * points[point])
            store(rows, point * stride + k, growth)
            store(rows, (count - 1 - point) * stride + k, 1.0 / growth)
            mean += (growth + 1.0 / growth) * weights[point]
        for point in range(count):
            store(rows, point * stride + k, load(rows, point * stride + k) * (1.0 / mean))
    return True
