"""LANES nodes at a time: from their coordinates to a slice of the curve. Sparse grids, Sobol points and the
paper's product rule differ only in how they fill the coordinates in."""

from ..jit import device, inlined
from .boundary import COEFFICIENTS, find_stretches
from .covariance import Sum
from .curve import MOST_SAMPLES, Curve
from .factors import MOST_FACTORS, Plan, factor
from .rows import clear
from .simd import LANES, load, splat, store
from .special import exp
from .structs import Struct, at
from .types import Floats, Ints


class Nodes(Struct):
    """Each axis is a factor that some of the lanes move along; the others see its mean."""

    axes: int
    axis_factor: Ints
    axis_drift: Ints  # where in `drifts` its row is
    coordinate: Floats  # axes x LANES
    moving: Floats  # axes x LANES: 1 or 0
    drifts: Floats  # rows that bring each f's mean to 1
    weight: Floats  # per lane
    owner: Floats  # per lane: the block of a sparse grid that it belongs to
    f: Floats  # observations x LANES: the paper's f_k
    slice: Floats
    scratch: Floats

    def __init__(self, observations: int, drift_cells: int) -> None:
        super().__init__()
        lanes = (observations + LANES) * LANES
        self.reserve(axis_factor=MOST_FACTORS, axis_drift=MOST_FACTORS, weight=LANES, owner=LANES)
        self.reserve(coordinate=MOST_FACTORS * LANES, moving=MOST_FACTORS * LANES, drifts=drift_cells)
        self.reserve(f=lanes, slice=COEFFICIENTS + lanes, scratch=max(lanes, MOST_SAMPLES * LANES))


@device
def move_some(terms: Sum, plan: Plan, nodes: Nodes) -> None:
    """Fill `f` with its logarithm, where lanes move along different axes."""
    f = nodes.f
    clear(f, terms.count * LANES)
    for axis in range(nodes.axes):
        loading, drift = (
            factor(plan, terms, nodes.axis_factor[axis]),
            at(nodes.drifts, nodes.axis_drift[axis]),
        )
        y, moving = load(nodes.coordinate, axis * LANES), load(nodes.moving, axis * LANES)
        for k in range(terms.count):
            store(f, k * LANES, load(f, k * LANES) + y * loading[k] - moving * drift[k])


@device
def move_all(terms: Sum, plan: Plan, nodes: Nodes) -> None:
    """Fill `f` with its logarithm, where all lanes move along factors 1 to `axes`, under one drift."""
    for k in range(0, terms.count, 4):
        drift = at(nodes.drifts, k)
        a, b, c, d = splat(-drift[0]), splat(-drift[1]), splat(-drift[2]), splat(-drift[3])
        for axis in range(nodes.axes):
            y, loading = load(nodes.coordinate, axis * LANES), at(factor(plan, terms, axis + 1), k)
            a, b, c, d = a + y * loading[0], b + y * loading[1], c + y * loading[2], d + y * loading[3]
        store(nodes.f, k * LANES, a)
        store(nodes.f, (k + 1) * LANES, b)
        store(nodes.f, (k + 2) * LANES, c)
        store(nodes.f, (k + 3) * LANES, d)


@device
def cut_slice(terms: Sum, curve: Curve, nodes: Nodes) -> None:
    """Turn log f into f and build the slice."""
    f, coefficients, count = nodes.f, at(nodes.slice, COEFFICIENTS), terms.count
    for k in range(count):
        store(f, k * LANES, exp(load(f, k * LANES)))
    if curve.compressed:
        store(f, count * LANES, 0.0)
        for term in range(0, curve.count, 2):
            first = at(curve.mixing, term * terms.stride)
            second = at(curve.mixing, min(term + 1, curve.count - 1) * terms.stride)
            a = b = c = d = splat(0.0)
            for k in range(0, count, 2):
                even, odd = load(f, k * LANES), load(f, (k + 1) * LANES)
                a, b = a + even * first[k], b + odd * first[k + 1]
                c, d = c + even * second[k], d + odd * second[k + 1]
            store(coefficients, term * LANES, a + b)
            store(coefficients, (term + 1) * LANES, c + d)
    else:
        for k in range(count):
            store(coefficients, curve.term_of[k] * LANES, load(f, k * LANES) * abs(terms.amount[k]))
    find_stretches(curve, nodes.slice, nodes.scratch)


@inlined
def cut_central_slice(curve: Curve, nodes: Nodes) -> None:
    """The slice with every later factor averaged out, in all lanes."""
    for term in range(curve.count):
        store(nodes.slice, COEFFICIENTS + term * LANES, curve.mean[term])
    find_stretches(curve, nodes.slice, nodes.scratch)


@device
def set_plain_drift(terms: Sum, plan: Plan, nodes: Nodes, factors: int) -> None:
    """The drift for `move_all`: half the variance that the first `factors` later factors carry."""
    nodes.axes = factors
    for k in range(0, terms.stride, LANES):
        variance = splat(0.0)
        for index in range(1, factors + 1):
            loading = load(factor(plan, terms, index), k)
            variance += loading * loading
        store(nodes.drifts, k, variance * 0.5)
