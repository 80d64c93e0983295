"""The nodes on which derivatives are summed: the price's rule, built again as one weighted rule."""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.payoff.integrand import Integrand
from sbsm_frame.engine.payoff.slices import (
    SLICE_OVERHEAD,
    Slice,
    attach,
    fill_slice,
    find_stretches,
    slice_cells,
)
from sbsm_frame.engine.quadrature.grid_walk import GridWalk, next_nodes, start_walk
from sbsm_frame.engine.quadrature.nodes import Nodes
from sbsm_frame.engine.quadrature.sobol import SobolPoints, next_points, start_points
from sbsm_frame.engine.quadrature.sparse_grid import SparseGrid, combine_subgrids, grow, latest, start_grid
from sbsm_frame.engine.runtime.simd import LANES, load, store
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.runtime.vectors import padded
from sbsm_frame.engine.types import Floats

_KEPT_CELLS = 1 << 20
_FEWEST_SUBGRIDS, _SPARE_NODES = 4, 300
_CURVED_VARIANCE = 0.1  # of the boundary; beyond it the gamma at a node is far less smooth than the price


class RiskNodes(Struct):
    grid: SparseGrid
    walk: GridWalk
    sobol: SobolPoints
    nodes: Nodes
    samples: bool  # Sobol points rather than the grid
    corrects: bool  # the variance correction is added
    vectors: int
    is_capped: bool  # it is smaller than the price's rule
    serves_larger: bool  # it will also do for options that were priced on more
    kept: int  # the first walk over a grid keeps its slices for the other options, if they all fit
    slices: Slice
    cells: Floats

    def __init__(
        self, terms: int, grid: SparseGrid, walk: GridWalk, sobol: SobolPoints, nodes: Nodes
    ) -> None:
        super().__init__(grid=grid, walk=walk, sobol=sobol, nodes=nodes)
        self.set(slices=Slice.table_for(_KEPT_CELLS // SLICE_OVERHEAD))
        self.reserve(max(_KEPT_CELLS, SLICE_OVERHEAD + (2 * padded(terms) + 1) * LANES), "cells")


@device
def use_points(rule: RiskNodes, points: int, affordable: int) -> None:
    rule.samples, rule.corrects, rule.serves_larger, rule.vectors = True, False, False, points
    while rule.vectors > 1 and rule.vectors * LANES > affordable:
        rule.vectors //= 2
    rule.is_capped = rule.vectors < points


@device
def use_grid(rule: RiskNodes, integrand: Integrand, size: int, most_nodes: int, affordable: int) -> None:
    """For an option that was priced on `size` subgrids, under a cap of `most_nodes`.

    Greeks need fewer digits than prices, but one term varies more than the sum does. So a quiet structure
    needs less than its pricing grid, and any other a little more.
    """
    grid, later, variance = rule.grid, integrand.factors.later, integrand.importance.variance
    # A lone later factor is cheaper to integrate well than to correct for.
    rule.corrects = integrand.mild and (later > 1 or (later == 1 and integrand.proxy.count > 3))
    spread = min(max(integrand.later_variance, tuning.GAMMA_CURVED * variance**2, 1e-9), tuning.GAMMA_CURVED)
    enough = min((tuning.GAMMA_ACCURACY / spread) ** 2, tuning.MOST_UNVISITED) if rule.corrects else 0.0
    goal, most = enough * min(integrand.tol * 1e6, 1.0), int(tuning.GAMMA_GROWTH * most_nodes)
    leaves = tuning.GAMMA_LEAVES**2 if variance > _CURVED_VARIANCE and later < 4 else tuning.GAMMA_LEAVES
    rule.samples, rule.serves_larger, rule.is_capped, rule.kept = False, True, False, 0
    start_grid(grid, integrand, most_nodes)
    while latest(grid).unvisited_after > goal or (grid.count < _FEWEST_SUBGRIDS and not rule.corrects):
        if grid.count == max(size, _FEWEST_SUBGRIDS):
            goal, rule.serves_larger = max(goal, leaves * latest(grid).unvisited_after), False
            most = min(int(tuning.GAMMA_GROWTH * latest(grid).nodes_after) + _SPARE_NODES, most)
        if not grow(grid, integrand, min(most, affordable)):
            rule.is_capped = affordable < most and grid.count < size
            rule.serves_larger &= affordable >= most or rule.is_capped
            break
    rule.vectors = padded(combine_subgrids(grid)) // LANES


@inlined
def _grid_vector(rule: RiskNodes, integrand: Integrand, number: int) -> Slice:
    terms, conditional, nodes = integrand.terms, integrand.conditional, rule.nodes
    cells = LANES + terms.stride * LANES + slice_cells(conditional)
    keeps = rule.vectors * cells <= _KEPT_CELLS
    made, memory = at(rule.slices, number * keeps), at(rule.cells, number * keeps * cells)
    if number >= rule.kept:
        if number == 0:
            start_walk(rule.walk, 0)
        next_nodes(rule.walk, rule.grid, terms.stride, nodes, 1)
        attach(made, at(memory, LANES + terms.stride * LANES), memory, at(memory, LANES))
        store(made.weight, 0, load(nodes.weight, 0))
        fill_slice(terms, conditional, nodes.rows, made)
        find_stretches(conditional, made)
        rule.kept += keeps
    return made


@device
def risk_vector(rule: RiskNodes, integrand: Integrand, number: int) -> Slice:
    """They must be taken in turn from 0."""
    if not rule.samples:
        return _grid_vector(rule, integrand, number)
    if number == 0:
        start_points(rule.sobol, integrand, rule.nodes)
    made = next_points(rule.sobol, integrand, rule.nodes, number)
    store(made.weight, 0, load(made.weight, 0) * (1.0 / (rule.vectors * LANES)))
    return made
