"""Valuing the subgrids of a sparse grid at a ladder's centres."""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.ladders.centres import Centres, Five, Three, in_strike, store_expansions
from sbsm_frame.engine.ladders.polynomial import Polynomial, expand, integrate, move_to_centre, solve
from sbsm_frame.engine.ladders.sharing import Groups
from sbsm_frame.engine.ladders.variance_correction import Correction
from sbsm_frame.engine.payoff.boundary import allowed_step_error, guess_root, root_precision
from sbsm_frame.engine.payoff.closed_form import Payoff, Valued, closed_form
from sbsm_frame.engine.payoff.conditional_sum import ConditionalSum
from sbsm_frame.engine.payoff.integrand import Integrand, node_work
from sbsm_frame.engine.payoff.ladder import Ladder, per_exponential
from sbsm_frame.engine.payoff.slices import Slice, find_stretches, has_one_root, rises_through
from sbsm_frame.engine.quadrature.grid_walk import GridWalk, next_nodes
from sbsm_frame.engine.quadrature.nodes import Nodes, batch_vectors, make_slice
from sbsm_frame.engine.quadrature.sparse_grid import SparseGrid, subgrid
from sbsm_frame.engine.runtime.meter import must_pause
from sbsm_frame.engine.runtime.simd import LANES, Vec, greatest, larger, load, registers, splat, store
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.types import Floats

MOST_EXPANSIONS = 1 << 20  # subgrids x groups
_FARTHEST_POLYNOMIAL = 6.0


class Expansions(Struct):
    grid: SparseGrid
    walk: GridWalk
    nodes: Nodes
    centres: Centres
    groups: Groups
    correction: Correction
    polynomial: Polynomial
    sums: Floats  # subgrids x groups x LANES: the weighted sum of each subgrid's expansions

    def __init__(self, terms: int, grid: SparseGrid, walk: GridWalk, nodes: Nodes) -> None:
        super().__init__(grid=grid, walk=walk, nodes=nodes, centres=Centres(terms), groups=Groups())
        self.set(correction=Correction(terms), polynomial=Polynomial(terms))
        self.reserve(MOST_EXPANSIONS * LANES, "sums")


@inlined
def sum_of(expansions: Expansions, number: int, group: int) -> Floats:
    return at(expansions.sums, (number * expansions.groups.count + group) * LANES)


@inlined
def _moments(polynomial: Polynomial, centres: Centres, place: int, weight: Vec) -> Three:
    taylor = polynomial.taylor
    x, slope = load(taylor, 0), load(taylor, LANES) - centres.slope[place]
    bend = load(taylor, 2 * LANES) * 2.0 - centres.bend[place]
    return x * x * weight, x * slope * weight, (slope * slope + x * bend) * weight


@inlined
def _add_to_sums(expansions: Expansions, group: int, vector: int, strike_part: Five, moments: Three) -> None:
    lanes, walk = registers(), expansions.walk
    store_expansions(lanes, strike_part, moments)
    owner, goes_on = at(walk.owner, vector * LANES), at(walk.goes_on, vector * LANES)
    running = load(sum_of(expansions, owner[0], group), 0) if goes_on[0] else splat(0.0)
    for lane in range(LANES):
        running = running * goes_on[lane] + load(lanes, lane * LANES)
        store(sum_of(expansions, owner[lane], group), 0, running)


@device
def _in_general(
    conditional: ConditionalSum, nodes: Slice, centres: Centres, place: int, payoff: Payoff, precision: Vec
) -> Valued:
    if not nodes.stretches:
        find_stretches(conditional, nodes)
    growth = per_exponential(conditional, centres.growth, place)
    guess = guess_root(conditional, nodes, growth, centres.root[place], centres.strike[place])
    return closed_form(conditional, nodes, payoff, guess, precision, centres.spacing[place] > 0.0)


@device
def _expand_nodes(
    expansions: Expansions, integrand: Integrand, ladder: Ladder, group: int, vectors: int
) -> None:
    """Add the weighted expansions of the nodes laid out to their subgrids' sums."""
    conditional, centres, polynomial = integrand.conditional, expansions.centres, expansions.polynomial
    place, monotone = expansions.groups.leader[group], integrand.factors.monotone
    strike, put, binary = centres.strike[place], ladder.put[place], ladder.binary[place] > 0.5
    shared, corrects = centres.spacing[place] > 0.0, expansions.correction.usable[place] != 0.0
    near = (
        centres.slope[place] > 0.0
        and ladder.slope[place] != 0.0
        and abs(centres.root[place]) < _FARTHEST_POLYNOMIAL
    )
    near &= conditional.count > 2  # two exponentials are cheap as they are
    if near or corrects:
        move_to_centre(polynomial, conditional, centres, place)
    # The more factors, the more often a node counts in the mixed differences, and its error with it.
    tol = min(integrand.tol, 1e-6) / max(integrand.factors.later / tuning.CROWDED_FACTORS, 1.0) ** 2
    per_error = 1.0 / (tuning.POLYNOMIAL_SHARE * tol * min(20.0 * centres.slope[place], 1.0))
    sharpest, zero = splat(expansions.groups.sharpest[group]), splat(0.0)
    for vector in range(vectors):
        nodes = at(expansions.nodes.slices, vector)
        weight, crowd = (
            load(nodes.weight, 0),
            subgrid(expansions.grid, expansions.walk.owner[vector * LANES + LANES - 1]).size,
        )
        stake, solved = weight * max(crowd * (1.0 / tuning.CROWDED_NODES), 1.0), False
        if near or corrects:
            expand(polynomial, nodes, conditional.count, strike)
        # An option that may meet a fold shares no centre.
        single = near and (monotone or (shared and rises_through(conditional, nodes, strike)))
        if single or (near and not shared and has_one_root(conditional, nodes, strike)):
            root = solve(polynomial, stake * per_error, allowed_step_error(tol, binary, stake))
            if root.found:
                valued, solved = integrate(polynomial, centres, place, put, root), True
        if not solved:
            payoff, precision = Payoff(splat(strike), splat(put), binary), root_precision(tol, binary, stake)
            valued = _in_general(conditional, nodes, centres, place, payoff, precision)
        sharpest = larger((valued.density.sharpness - 3.0 * centres.sharpness[place]) * weight, sharpest)
        value = valued.chance * (1.0 - 2.0 * put) if binary else valued.value
        a, b, c, d, e = in_strike(valued, value, splat(centres.spacing[place]) > 0.0)
        moments = _moments(polynomial, centres, place, weight) if corrects else (zero, zero, zero)
        _add_to_sums(
            expansions, group, vector, (a * weight, b * weight, c * weight, d * weight, e * weight), moments
        )
    expansions.groups.sharpest[group] = greatest(sharpest) if shared else 0.0


@device
def value_new_subgrids(expansions: Expansions, integrand: Integrand, ladder: Ladder) -> None:
    """Value the subgrids that the grid has gained, for the live groups."""
    grid, walk, nodes, groups, terms = (
        expansions.grid,
        expansions.walk,
        expansions.nodes,
        expansions.groups,
        integrand.terms,
    )
    work = LANES * (node_work(integrand) + (groups.live_count - 1) * (node_work(integrand) - terms.count))
    while walk.subgrid < grid.count and not must_pause(integrand.meter):
        vectors = next_nodes(walk, grid, terms.stride, nodes, batch_vectors(terms))
        for vector in range(vectors):
            make_slice(integrand, nodes, vector)
        for entry in range(groups.live_count):
            _expand_nodes(expansions, integrand, ladder, groups.live[entry], vectors)
        integrand.meter.spent += vectors * work
