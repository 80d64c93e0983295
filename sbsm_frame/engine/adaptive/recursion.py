"""A volatile average of one path, by a recursion over its fixings (Carverhill and Clewlow, 1990).

With independent growths R between fixings, the sum is R_1 (a_1 + R_2 (a_2 + ...)). Working outwards, the
distribution of each bracket is kept as masses on points. Its logarithm plus the next growth's is a mixture
of normals, which is sampled on an even grid: the trapezoid rule, whose error falls like
exp(-2 pi^2 (deviation / spacing)^2). The first growth is left to Black's formula. The cost does not grow
with the variance, as a sparse grid's does.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.payoff.ladder import Ladder
from sbsm_frame.engine.runtime.meter import Meter
from sbsm_frame.engine.runtime.simd import (
    LANES,
    lanes,
    load,
    nearest,
    registers,
    splat,
    store,
    total,
    transpose,
)
from sbsm_frame.engine.runtime.special import density, exp, log, upper_tail
from sbsm_frame.engine.runtime.structs import Struct
from sbsm_frame.engine.runtime.vectors import add_lanes, clamp, clear, padded
from sbsm_frame.engine.types import Floats

_MOST_POINTS = 4096
_WIDEST_SCALE = 0.45  # log(a + exp(x)) bends on this scale, whatever the variance
_UNCANCELLED_STEPS = 10.0  # over more steps than this, their errors add up to a noticeable one
_WORK_PER_POINT = 14.0

_lane_numbers = lanes(*range(LANES))


class Recursion(Struct):
    count: int  # of points
    log_sum: Floats  # per point: the logarithm of the bracket
    mass: Floats
    first_variance: float  # of R_1
    error: float  # of any chance

    grid_mass: Floats  # scratch for one step
    first_vector: Floats  # per point: the vector of the grid at which its normal starts
    first_z: Floats  # and how many deviations from the point that is

    def __init__(self) -> None:
        super().__init__()
        self.reserve(_MOST_POINTS, "log_sum", "mass", "grid_mass", "first_vector", "first_z")


@inlined
def _spacing(variance: float, earlier: float, accuracy: float) -> float:
    """For a growth of this variance, which is followed by growths of `earlier` in all."""
    return math.pi * math.sqrt(
        -2.0 / math.log(accuracy) / (1.0 / variance + 1.0 / earlier + _WIDEST_SCALE**-2)
    )


@device
def suits_recursion(terms: Terms, tol: float) -> bool:
    """Whether it applies, and is likely to cost less than a sparse grid."""
    if terms.paths != 1 or terms.has_short:
        return False
    points, last, window, accuracy = 0.0, terms.largest_variance, 0.0, tuning.RECURSION_SHARE * tol
    if tuning.RECURSION_POINTS * last < 2.0 * LANES:
        return False
    for k in range(terms.count - 1, 0, -1):
        earlier = terms.variance[k - 1]
        if terms.variance[k] > earlier > 0.0:
            window = last - earlier  # an average has a third of the variance of its last fixing
            points += math.sqrt(window / 3.0) / _spacing(terms.variance[k] - earlier, earlier, accuracy)
    return (
        2.0 * math.sqrt(-2.0 * math.log(accuracy)) * points < tuning.RECURSION_POINTS * window * terms.count
    )


@inlined
def _spread(recursion: Recursion, step: float, vectors: int) -> None:
    """Add each point's normal density to the grid, on which it is a running product. Here the lanes are
    points, until they are turned into cells."""
    grid, block, fall = recursion.grid_mass, registers(), math.exp(-step * step)
    for first in range(0, recursion.count, LANES):
        z = load(recursion.first_z, first)
        share, ratio = density(z) * load(recursion.mass, first) * step, exp((z + 0.5 * step) * -step)
        for vector in range(vectors):
            for cell in range(LANES):
                store(block, cell * LANES, share)
                share, ratio = share * ratio, ratio * fall
            transpose(block, LANES, block)
            for lane in range(LANES):
                add_lanes(grid, int(recursion.first_vector[first + lane]) + vector, load(block, lane * LANES))


@device
def _grow(recursion: Recursion, variance: float, spacing: float, amount: float, accuracy: float) -> bool:
    """Multiply the bracket by a growth, and add an amount. False if that needs too many points."""
    count, grid, step = recursion.count, recursion.grid_mass, spacing / math.sqrt(variance)
    lowest, highest = recursion.log_sum[0], recursion.log_sum[count - 1]
    lead = math.sqrt(-2.0 * math.log(accuracy)) / step  # cells on either side of a point
    cells = (highest - lowest) / spacing + 2.0 * (lead + LANES)
    if not cells < _MOST_POINTS:
        return False
    for point in range(0, count, LANES):  # spare lanes have no mass, and must stay on the grid
        place = (clamp(load(recursion.log_sum, point), lowest, highest) - lowest) * (1.0 / spacing)
        vector = nearest(place * (1.0 / LANES) - 0.5)
        store(recursion.first_vector, point, vector)
        store(recursion.first_z, point, (vector * LANES - place - lead) * step)
    clear(grid, int(cells) + 1)
    _spread(recursion, step, padded(int(2.0 * lead) + LANES + 1) // LANES)
    low, high = 0, int(cells) - 1
    while low < high and grid[low] < accuracy / _UNCANCELLED_STEPS:
        low += 1
    while low < high and grid[high] < accuracy / _UNCANCELLED_STEPS:
        high -= 1
    recursion.count, start = high + 1 - low, lowest - 0.5 * variance + (low - lead) * spacing
    grown, per_vector = exp(_lane_numbers() * spacing + start), math.exp(LANES * spacing)
    for point in range(0, recursion.count, LANES):
        store(recursion.log_sum, point, log(grown + amount))
        grown *= per_vector
        store(recursion.mass, point, load(grid, low + point))
    store(recursion.mass, recursion.count, 0.0)
    return True


@device
def build_distribution(recursion: Recursion, terms: Terms, tol: float, meter: Meter) -> bool:
    """Of the outermost bracket. False if some growth is too small for the grid."""
    accuracy, amount, recursion.count = tuning.RECURSION_SHARE * tol, 0.0, 0
    per_step = accuracy * min(_UNCANCELLED_STEPS / terms.count, 1.0)
    variance = spacing = 0.0  # of the growth that waits for the amount before it
    for k in range(terms.count - 1, -1, -1):
        earlier = terms.variance[k - 1] if k else 0.0
        amount += terms.amount[k]
        if not terms.variance[k] > earlier or (amount == 0.0 and not recursion.count):
            continue
        if not recursion.count:
            store(recursion.mass, 0, 0.0)
            recursion.count, recursion.log_sum[0], recursion.mass[0] = 1, math.log(amount), 1.0
        elif not _grow(recursion, variance, spacing, amount, per_step):
            return False
        meter.spent += _WORK_PER_POINT * recursion.count
        variance, amount = terms.variance[k] - earlier, 0.0
        spacing = _spacing(variance, earlier, per_step)
    mass = splat(0.0)
    for point in range(0, recursion.count, LANES):
        mass += load(recursion.mass, point)
    recursion.first_variance, recursion.error = variance, 4.0 * accuracy + abs(total(mass) - 1.0)
    return recursion.count > 0


@device
def value_puts(recursion: Recursion, terms: Terms, ladder: Ladder) -> None:
    """Set the ladder's results. Puts are bounded, so the tail that the grid leaves out costs them little."""
    deviation, one = math.sqrt(recursion.first_variance), splat(1.0)
    for place in range(ladder.count):
        strike, binary = ladder.strike[place] - terms.certain / terms.scale, ladder.binary[place] > 0.5
        log_strike, value = math.log(max(strike, 1e-300)), splat(0.0)
        for point in range(0, recursion.count, LANES):
            log_sum = load(recursion.log_sum, point)
            z = (log_strike - log_sum) * (1.0 / deviation) + 0.5 * deviation
            put = -upper_tail(z, density(z), one)
            if not binary:
                put = put * strike + exp(log_sum) * upper_tail(z - deviation, density(z - deviation), one)
            value += put * load(recursion.mass, point)
        ladder.value[place], ladder.error[place] = total(value), recursion.error * (1.0 if binary else strike)
        ladder.node_count[place], ladder.size[place], ladder.corrected[place] = recursion.count, 1, 0
