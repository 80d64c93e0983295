"""The last resort, which always converges: Sobol points, doubled until the eight scrambles agree."""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.adaptive.estimate import dropped_error, exposure_of
from sbsm_frame.engine.payoff.boundary import root_precision
from sbsm_frame.engine.payoff.integrand import Integrand, node_work
from sbsm_frame.engine.payoff.ladder import MOST_STRIKES, Ladder, value_at
from sbsm_frame.engine.quadrature.nodes import Nodes
from sbsm_frame.engine.quadrature.sobol import MOST_POINTS, SobolPoints, next_points, start_points
from sbsm_frame.engine.runtime.meter import must_pause
from sbsm_frame.engine.runtime.simd import LANES, Vec, load, splat, store, total
from sbsm_frame.engine.runtime.structs import Struct
from sbsm_frame.engine.runtime.vectors import add_lanes
from sbsm_frame.engine.types import Floats, Ints

FEWEST_POINTS = 128  # of each scramble


class Sampling(Struct):
    sobol: SobolPoints
    nodes: Nodes
    sums: Floats  # options x LANES
    last_spread: Floats  # per option: its standard error at half the points
    live: Ints  # the options still being sampled

    def __init__(self, sobol: SobolPoints, nodes: Nodes) -> None:
        super().__init__(sobol=sobol, nodes=nodes)
        self.reserve(MOST_STRIKES * LANES, "sums")
        self.reserve(MOST_STRIKES, "last_spread", "live")


@inlined
def _judge(sampling: Sampling, integrand: Integrand, ladder: Ladder, place: int, mass: Vec) -> bool:
    """Set an option's value and error. Returns whether more points would be of no use."""
    estimates = load(sampling.sums, place * LANES) / mass
    mean = total(estimates) / LANES
    spread = math.sqrt(total((estimates - mean) * (estimates - mean)) / (LANES * (LANES - 1)))
    dropped = dropped_error(integrand.importance, exposure_of(integrand, ladder, place).envelope)
    error = tuning.PER_SPREAD * max(spread, tuning.DOUBLING_GAIN * sampling.last_spread[place]) + dropped
    ladder.value[place], ladder.error[place], sampling.last_spread[place] = mean, error, spread
    return error <= ladder.tolerance[place] or (dropped > ladder.tolerance[place] and error < 2.0 * dropped)


@device
def integrate_by_sampling(sampling: Sampling, integrand: Integrand, ladder: Ladder, most_nodes: int) -> None:
    """Set the ladder's results."""
    live, count = sampling.live, ladder.count
    start_points(sampling.sobol, integrand, sampling.nodes)
    for place in range(count):
        live[place], ladder.corrected[place], sampling.last_spread[place] = place, 0, math.inf
        store(sampling.sums, place * LANES, 0.0)
    mass, taken, points = splat(0.0), 0, FEWEST_POINTS // 2
    while count:
        for number in range(taken, points):
            nodes = next_points(sampling.sobol, integrand, sampling.nodes, number)
            weight = load(nodes.weight, 0)
            mass += weight
            for entry in range(count):
                precision = root_precision(
                    integrand.tol, ladder.binary[live[entry]] > 0.5, splat(1.0 / LANES)
                )
                value = value_at(integrand.conditional, nodes, ladder, live[entry], precision)
                add_lanes(sampling.sums, live[entry], value * weight)
            integrand.meter.spent += LANES * (count + 1) * node_work(integrand)
            if must_pause(integrand.meter):
                return
        last, still = 2 * points * LANES > most_nodes or points == MOST_POINTS, 0
        for entry in range(count):
            place = live[entry]
            done = (_judge(sampling, integrand, ladder, place, mass) or last) and points >= FEWEST_POINTS
            ladder.node_count[place], ladder.size[place], live[still] = points * LANES, points, place
            still += (
                points < min(ladder.held_size[place], MOST_POINTS) if ladder.held_size[place] else not done
            )
        count, taken, points = still, points, 2 * points
