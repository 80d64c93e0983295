"""A few vectors of nodes at a time. Sparse grids, Sobol points and the paper's product rule differ only in
how they fill in each node's weight and its row of f."""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.factorisation.factor_matrix import MOST_FACTORS, FactorMatrix, loadings_of
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.payoff.integrand import Integrand
from sbsm_frame.engine.payoff.slices import (
    SLICE_OVERHEAD,
    Slice,
    attach,
    fill_slice,
    find_stretches,
    slice_cells,
)
from sbsm_frame.engine.runtime.simd import LANES, load, splat, store
from sbsm_frame.engine.runtime.special import exp
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.runtime.vectors import padded
from sbsm_frame.engine.types import Floats

MOST_VECTORS = 8
_BATCH_CELLS = 1024  # of rows, so that they stay in the first-level cache


class Nodes(Struct):
    weight: Floats  # per node
    rows: Floats  # nodes x stride: the paper's f_k
    slices: Slice  # per vector
    cells: Floats  # their memory
    f: Floats  # that of the latest slice
    coordinate: Floats  # later factors x LANES: one vector of nodes, for `move_to_coordinates`
    drift: Floats  # per term: brings its f's mean to 1

    def __init__(self, terms: int) -> None:
        super().__init__(slices=Slice.table_for(MOST_VECTORS))
        vector = padded(terms) * LANES
        batch = max(vector, min(_BATCH_CELLS, MOST_VECTORS * vector))
        self.reserve(MOST_VECTORS * LANES, "weight")
        self.reserve(batch, "rows")
        self.reserve(MOST_VECTORS * SLICE_OVERHEAD + batch, "cells")
        self.reserve(vector, "f")
        self.reserve(min(terms, MOST_FACTORS) * LANES, "coordinate")
        self.reserve(terms, "drift")


@inlined
def batch_vectors(terms: Terms) -> int:
    return max(min(_BATCH_CELLS // (LANES * terms.stride), MOST_VECTORS), 1)


@device
def make_slice(integrand: Integrand, nodes: Nodes, vector: int) -> Slice:
    """From one vector's rows. Its stretches are left unknown."""
    made, terms, conditional = at(nodes.slices, vector), integrand.terms, integrand.conditional
    attach(
        made, at(nodes.cells, vector * slice_cells(conditional)), at(nodes.weight, vector * LANES), nodes.f
    )
    fill_slice(terms, conditional, at(nodes.rows, vector * LANES * terms.stride), made)
    return made


@device
def set_drift(factors: FactorMatrix, nodes: Nodes) -> None:
    """Half the variance that the later factors carry."""
    for k in range(0, factors.stride, LANES):
        variance = splat(0.0)
        for index in range(factors.later):
            loading = load(loadings_of(factors, index + 1), k)
            variance += loading * loading
        store(nodes.drift, k, variance * 0.5)


@device
def move_to_coordinates(integrand: Integrand, nodes: Nodes) -> Slice:
    """The slice at `coordinate`, with its stretches. Needs `set_drift`."""
    factors, stride = integrand.factors, integrand.terms.stride
    for k in range(0, stride, LANES):
        for lane in range(0, LANES, 4):  # four sums at once fill the registers
            a = b = c = d = -load(nodes.drift, k)
            for axis in range(factors.later):
                loading, y = (
                    load(loadings_of(factors, axis + 1), k),
                    at(nodes.coordinate, axis * LANES + lane),
                )
                a, b, c, d = a + loading * y[0], b + loading * y[1], c + loading * y[2], d + loading * y[3]
            row = at(nodes.rows, lane * stride + k)
            store(row, 0, a)
            store(row, stride, b)
            store(row, 2 * stride, c)
            store(row, 3 * stride, d)
    for cell in range(0, LANES * stride, LANES):
        store(nodes.rows, cell, exp(load(nodes.rows, cell)))
    made = make_slice(integrand, nodes, 0)
    find_stretches(integrand.conditional, made)
    return made
