"""A few vectors of nodes at a time: from each node's row of f to a slice of the curve. Sparse grids, Sobol
points and the paper's product rule differ only in how they fill the rows in."""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.boundary import COEFFICIENTS, find_stretches
from sbsm_frame.engine.covariance import Sum
from sbsm_frame.engine.curve import MOST_SAMPLES, Curve
from sbsm_frame.engine.factors import MOST_FACTORS, Plan, factor
from sbsm_frame.engine.rows import clear
from sbsm_frame.engine.simd import LANES, load, registers, splat, store, transpose
from sbsm_frame.engine.special import exp
from sbsm_frame.engine.structs import Struct, at
from sbsm_frame.engine.types import Floats, Ints

MOST_VECTORS = 8
_BATCH_CELLS = 2048  # of rows, so that they stay in the first-level cache


class Nodes(Struct):
    axes: int
    coordinate: Floats  # axes x LANES
    drift: Floats  # brings each f's mean to 1
    rows: Floats  # nodes x stride: the paper's f_k
    weight: Floats  # per node
    owner: Ints  # per node: the block of a sparse grid that it belongs to
    goes_on: Floats  # per node: 0 for the first of its block, else 1
    f: Floats  # observations x LANES: one vector's rows, turned
    slice: Floats  # one after another, if there are several vectors
    central: Floats  # the slice with every later factor averaged out, in all lanes
    scratch: Floats

    def __init__(self, observations: int) -> None:
        super().__init__()
        lanes = (observations + LANES) * LANES
        self.reserve(coordinate=MOST_FACTORS * LANES, drift=observations, rows=lanes + _BATCH_CELLS)
        self.reserve(**dict.fromkeys(["weight", "owner", "goes_on"], MOST_VECTORS * LANES), f=lanes)
        self.reserve(slice=MOST_VECTORS * COEFFICIENTS + lanes + _BATCH_CELLS, central=COEFFICIENTS + lanes)
        self.reserve(scratch=max(lanes, MOST_SAMPLES * LANES))


@inlined
def batch_vectors(terms: Sum) -> int:
    return max(min(_BATCH_CELLS // (LANES * terms.stride), MOST_VECTORS), 1)


@inlined
def slice_of(curve: Curve, nodes: Nodes, vector: int) -> Floats:
    return at(nodes.slice, vector * (COEFFICIENTS + curve.count * LANES))


@device
def move_all(terms: Sum, plan: Plan, nodes: Nodes) -> None:
    """Fill one vector's rows from its coordinates along factors 1 to `axes`."""
    sums, coordinate = registers(), nodes.coordinate
    for k in range(0, terms.stride, LANES):
        for lane in range(LANES):
            store(sums, lane * LANES, -load(nodes.drift, k))
        for axis in range(nodes.axes):
            loading = load(factor(plan, terms, axis + 1), k)
            for lane in range(LANES):
                store(
                    sums, lane * LANES, load(sums, lane * LANES) + loading * coordinate[axis * LANES + lane]
                )
        for lane in range(LANES):
            store(nodes.rows, lane * terms.stride + k, load(sums, lane * LANES))
    for cell in range(0, LANES * terms.stride, LANES):
        store(nodes.rows, cell, exp(load(nodes.rows, cell)))


@device
def _turn_rows(terms: Sum, nodes: Nodes, vector: int) -> None:
    """Fill `f`."""
    for k in range(0, terms.stride, LANES):
        transpose(at(nodes.rows, vector * LANES * terms.stride + k), terms.stride, at(nodes.f, k * LANES))


@device
def fill_slice(terms: Sum, curve: Curve, nodes: Nodes, vector: int) -> None:
    """Set a slice's coefficients, and leave its stretches unknown."""
    stride, filled = terms.stride, slice_of(curve, nodes, vector)
    rows, coefficients, sums = at(nodes.rows, vector * LANES * stride), at(filled, COEFFICIENTS), registers()
    filled[0] = 0.0
    if not curve.compressed:
        _turn_rows(terms, nodes, vector)
        f, term_of, amount = nodes.f, curve.term_of, terms.amount
        for k in range(terms.count):
            store(coefficients, term_of[k] * LANES, load(f, k * LANES) * abs(amount[k]))
        return
    for term in range(curve.count):
        mixing = at(curve.mixing, term * stride)
        clear(sums, LANES * LANES)
        for k in range(0, stride, LANES):
            for lane in range(LANES):
                part = load(rows, lane * stride + k) * load(mixing, k)
                store(sums, lane * LANES, load(sums, lane * LANES) + part)
        transpose(sums, LANES, sums)
        mixed = load(sums, 0)
        for lane in range(1, LANES):
            mixed += load(sums, lane * LANES)
        store(coefficients, term * LANES, mixed)


@inlined
def cut_slice(terms: Sum, curve: Curve, nodes: Nodes) -> None:
    """The first vector's slice, whole."""
    fill_slice(terms, curve, nodes, 0)
    find_stretches(curve, nodes.slice, nodes.scratch)


@inlined
def fill_f(terms: Sum, curve: Curve, nodes: Nodes) -> None:
    """After `cut_slice`, which has filled `f` already unless the curve is compressed."""
    if curve.compressed:
        _turn_rows(terms, nodes, 0)


@inlined
def cut_central_slice(curve: Curve, nodes: Nodes) -> None:
    for term in range(curve.count):
        store(nodes.central, COEFFICIENTS + term * LANES, curve.mean[term])
    find_stretches(curve, nodes.central, nodes.scratch)


@device
def set_plain_drift(terms: Sum, plan: Plan, nodes: Nodes, factors: int) -> None:
    """The drift for `move_all`: half the variance that the first `factors` later factors carry."""
    nodes.axes = factors
    for k in range(0, terms.stride, LANES):
        variance = splat(0.0)
        for index in range(1, factors + 1):
            loading = load(factor(plan, terms, index), k)
            variance += loading * loading
        store(nodes.drift, k, variance * 0.5)
