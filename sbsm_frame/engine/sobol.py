"""The last resort, which always converges: scrambled Sobol points over the later factors.

Each lane has its own scramble, so the lanes' spread measures the error. The points are drawn wider than the
normal and weighted back, which tames the growth of a lognormal at the edges of the cube.
"""

import math

from sbsm_frame.core.jit import device
from sbsm_frame.engine.estimate import dropped_error, envelope
from sbsm_frame.engine.factors import MOST_FACTORS
from sbsm_frame.engine.nodes import cut_slice, move_all, set_plain_drift
from sbsm_frame.engine.rules import SOBOL_BITS
from sbsm_frame.engine.simd import LANES, load, splat, store, total
from sbsm_frame.engine.special import exp, quantile
from sbsm_frame.engine.strikes import root_precision, value_at
from sbsm_frame.engine.structs import at
from sbsm_frame.engine.workspace import Workspace

FEWEST_POINTS = 128  # per lane


@device
def start_points(w: Workspace) -> None:
    tally, model = w.tally, w.model
    set_plain_drift(w.terms, w.plan, w.nodes, w.plan.count)
    for cell in range(w.plan.count * LANES):
        tally.point[cell] = tally.directions[tally.direction_levels * MOST_FACTORS * LANES + cell]
    crowd = 0.0
    for index in range(w.plan.count):
        tally.stretch[index] = math.sqrt(math.sqrt(model.variance[index] / model.kept))
        crowd += tally.stretch[index] ** 2
    for index in range(w.plan.count):
        # The weights' own variance grows with every widened factor, so they share one allowance.
        width = 0.3 + 0.6 * model.reach[index]
        tally.stretch[index] = 1.0 + width * tally.stretch[index] / crowd


@device
def next_points(w: Workspace, number: int) -> None:
    """Fill the lanes with point `number`; points must be taken in turn from 0."""
    tally, nodes = w.tally, w.nodes
    level = 0
    while (number >> level) & 1:
        level += 1
    flips = at(tally.directions, level * MOST_FACTORS * LANES)
    for cell in range(w.plan.count * LANES):
        nodes.coordinate[cell] = (tally.point[cell] + 0.5) * 0.5**SOBOL_BITS
        tally.point[cell] ^= flips[cell]
    exponent, widening = splat(0.0), 1.0
    for axis in range(w.plan.count):
        draw, stretch = quantile(load(nodes.coordinate, axis * LANES)), tally.stretch[axis]
        store(nodes.coordinate, axis * LANES, draw * stretch)
        exponent += draw * draw * (0.5 - 0.5 * stretch * stretch)
        widening *= stretch
    store(nodes.weight, 0, exp(exponent) * widening)
    move_all(w.terms, w.plan, nodes)
    cut_slice(w.terms, w.curve, nodes)


@device
def integrate_sobol(w: Workspace, most_nodes: int) -> None:
    tile, nodes, tally = w.tile, w.nodes, w.tally
    precision, live = root_precision(w.job.tol, splat(1.0)), tile.count
    start_points(w)
    for place in range(live):
        tile.live[place], tile.corrected[place] = place, 0
        store(tally.sums, 2 * place * LANES, 0.0)
        tally.sums[(2 * place + 1) * LANES] = math.inf
    mass, taken, points = splat(0.0), 0, FEWEST_POINTS // 2
    while live:
        for number in range(taken, points):
            next_points(w, number)
            weight = load(nodes.weight, 0)
            mass += weight
            for entry in range(live):
                place = tile.live[entry]
                value = value_at(w.curve, nodes, tile, place, precision)
                store(tally.sums, 2 * place * LANES, load(tally.sums, 2 * place * LANES) + value * weight)
        last = 2 * points * LANES > most_nodes or 2 * points >= 1 << tally.direction_levels
        still = 0
        for entry in range(live):
            place = tile.live[entry]
            estimates = load(tally.sums, 2 * place * LANES) / mass
            mean = total(estimates) / LANES
            spread = math.sqrt(total((estimates - mean) * (estimates - mean)) / (LANES * (LANES - 1)))
            # Eight lanes can agree by luck; doubling the points rarely gains more than a factor of three.
            earlier = tally.sums[(2 * place + 1) * LANES]
            tally.sums[(2 * place + 1) * LANES] = spread
            dropped = dropped_error(w, envelope(w, place))
            tile.value[place], tile.error[place] = mean, 3.5 * max(spread, earlier * 0.4) + dropped
            tile.node_count[place], tile.size[place] = points * LANES, points
            if tile.hold[place]:
                done = points >= tile.hold[place] >> 1
            else:
                hopeless = dropped > tile.tolerance[place] and tile.error[place] < 2.0 * dropped
                done = points >= FEWEST_POINTS and (
                    last or hopeless or tile.error[place] <= tile.tolerance[place]
                )
            if not done:
                tile.live[still] = place
                still += 1
        live, taken, points = still, points, 2 * points
