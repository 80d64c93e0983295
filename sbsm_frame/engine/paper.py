"""Pricing by the paper's product of Gauss-Hermite rules, with its forward control variate (section 3)."""

import math

import numpy as np

from sbsm_frame.core.jit import device, kernel
from sbsm_frame.engine.covariance import load_structure
from sbsm_frame.engine.curve import build_curve
from sbsm_frame.engine.factors import factor
from sbsm_frame.engine.ledger import MOST_VARIANCE, TOO_VOLATILE, add_to_tile, record_exactly, settle_certain
from sbsm_frame.engine.nodes import cut_slice, move_all, set_plain_drift
from sbsm_frame.engine.paper_factors import PaperFactors
from sbsm_frame.engine.rows import clear
from sbsm_frame.engine.rules import gauss_hermite
from sbsm_frame.engine.simd import LANES, load, splat, store, total
from sbsm_frame.engine.strikes import find_anchors, tile_room, value_at
from sbsm_frame.engine.structs import Struct, at, opener
from sbsm_frame.engine.types import Floats, Ints
from sbsm_frame.engine.workspace import Workspace, open_workspace

PRECISION = 1e-11  # the control variate makes the price first-order in the root


class Stack(Struct):
    """`PaperFactors` with its rules, and the state of the structure being priced."""

    count: int
    structure: Ints
    refusal: Ints
    later: int
    loadings: Floats
    node_counts: Ints
    rule_at: Ints  # for each of node_counts: where its points and weights start
    point: Floats
    weight: Floats
    control_variate: int

    kept_count: Ints  # per kept factor
    kept_rule_at: Ints
    nodes: int
    quadrature_mean: float  # the mean of the sum as the nodes and the gains see it

    def __init__(self, factors: PaperFactors, control_variate: bool) -> None:
        counts = np.where(factors.refusal[:, None] == 0, factors.node_counts, 1)
        sizes = np.union1d(counts, [1])
        points, weights = zip(*map(gauss_hermite, sizes.tolist()), strict=True)
        super().__init__(count=len(counts), structure=factors.structures, refusal=factors.refusal)
        self.set(later=counts.shape[1], loadings=factors.loadings, node_counts=counts)
        self.set(
            rule_at=(np.cumsum(sizes) - sizes)[np.searchsorted(sizes, counts)],
            control_variate=control_variate,
        )
        self.set(point=np.concatenate(points).clip(-30, 30), weight=np.concatenate(weights))
        self.reserve(kept_count=64, kept_rule_at=64)


open_stack = opener(Stack)


@device
def load_plan(w: Workspace, stack: Stack, place: int) -> int:
    """Load a structure with those of its factors that have more than one node. Returns its refusal."""
    terms, plan, curve = w.terms, w.plan, w.curve
    load_structure(w.batch, stack.structure[place], terms)
    if terms.largest_variance > MOST_VARIANCE:
        return TOO_VOLATILE
    if stack.refusal[place] and (terms.has_long or terms.has_short):
        return stack.refusal[place]
    plan.count, plan.monotone, stack.nodes = -1, 1, 1
    for index in range(stack.later + 1):
        if index:
            count = stack.node_counts[place * stack.later + index - 1]
            if count == 1:
                continue
            stack.kept_count[plan.count] = count
            stack.kept_rule_at[plan.count] = stack.rule_at[place * stack.later + index - 1]
            stack.nodes *= count
        plan.count += 1
        row, given = factor(plan, terms, plan.count), (place * (stack.later + 1) + index) * terms.count
        clear(row, terms.stride)
        for k in range(terms.count):
            row[k] = stack.loadings[given + terms.source[k]] if terms.variance[k] > 0.0 else 0.0
    for k in range(terms.count):
        plan.monotone &= terms.amount[k] * plan.loadings[k] >= 0.0
    build_curve(terms, plan, curve, 0.0)
    set_plain_drift(terms, plan, w.nodes, plan.count)

    stack.quadrature_mean = 0.0
    for k in range(terms.count):
        mean = 1.0  # the paper's f-bar
        for axis in range(plan.count):
            loading, start, along = factor(plan, terms, axis + 1)[k], stack.kept_rule_at[axis], 0.0
            for point in range(start, start + stack.kept_count[axis]):
                along += stack.weight[point] * math.exp(loading * (stack.point[point] - 0.5 * loading))
            mean *= along
        # Subtracting delta x forward x (f-bar - 1) is the same as scaling the term by this.
        gain = 2.0 - mean if stack.control_variate else 1.0
        curve.gain[curve.term_of[k]] *= gain
        stack.quadrature_mean += terms.amount[k] * mean * gain
    return 0


@device
def product_nodes(w: Workspace, stack: Stack, first: int) -> None:
    """Fill the lanes with nodes `first` onwards of the product rule."""
    nodes = w.nodes
    for lane in range(LANES):
        number = min(first + lane, stack.nodes - 1)
        nodes.weight[lane] = first + lane < stack.nodes
        for axis in range(w.plan.count):
            point = stack.kept_rule_at[axis] + number % stack.kept_count[axis]
            nodes.coordinate[axis * LANES + lane] = stack.point[point]
            nodes.weight[lane] *= stack.weight[point]
            number //= stack.kept_count[axis]
    move_all(w.terms, w.plan, nodes)
    cut_slice(w.terms, w.curve, nodes)


@device
def _price_tile(w: Workspace, stack: Stack) -> None:
    tile, sums = w.tile, w.tally.sums
    find_anchors(w.curve, w.nodes, tile)
    clear(sums, tile.count * LANES)
    for first in range(0, stack.nodes, LANES):
        product_nodes(w, stack, first)
        for place in range(tile.count):
            value = value_at(w.curve, w.nodes, tile, place, splat(PRECISION))
            store(at(sums, place * LANES), 0, load(sums, place * LANES) + value * load(w.nodes.weight, 0))
    # Parity holds against the nodes' own mean; the control variate moves the put so that it holds exactly.
    mispricing = (stack.quadrature_mean - w.terms.mean) * w.terms.scale
    for place in range(tile.count):
        option, value, put = tile.option[place], total(load(sums, place * LANES)), tile.put[place] > 0.5
        record_exactly(w, option, value, put, mispricing, stack.control_variate != 0)
    tile.count = 0


@kernel
def price_stack(address: int, stack_address: int) -> None:
    w, stack = open_workspace(address), open_stack(stack_address)
    job = w.job
    for place in range(stack.count):
        structure, refusal = stack.structure[place], load_plan(w, stack, place)
        job.factorisations += 1
        w.tile.count = 0
        for option in range(job.option_start[structure], job.option_start[structure + 1]):
            job.price[option], job.refusal[option], job.effort[option] = math.nan, refusal, 0
            if not refusal:
                if w.terms.has_long or w.terms.has_short:
                    add_to_tile(w, option, job.strike[option] < w.terms.forward)
                else:
                    settle_certain(w, option)
                job.node_count[option] = stack.nodes
                if w.tile.count == tile_room(w.curve):
                    _price_tile(w, stack)
            job.error[option] = math.nan
        if w.tile.count:
            _price_tile(w, stack)
