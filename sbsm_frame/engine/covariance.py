"""One structure and its covariance, which is never stored as observations x observations.

With the observations in time order, the covariance of k with any later one depends only on that one's
driver. A table of observations x drivers therefore holds it all, and a product with it is two running sums.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.rows import add_scaled, clear, dot, padded, sort_order
from sbsm_frame.engine.simd import LANES, lanes, load, splat, square_root, store, total, where
from sbsm_frame.engine.special import exp
from sbsm_frame.engine.structs import Struct, at
from sbsm_frame.engine.types import Floats, Ints


class Batch(Struct):
    """`Structures`, field for field."""

    observation_start: Ints
    amount: Floats
    time: Floats
    path: Ints
    driver_start: Ints
    correlation_at: Ints
    correlation: Floats
    piece_start: Ints
    piece_end: Floats
    piece_vol: Floats
    has_paths: int
    path_start: Ints
    loading_start: Ints
    driver: Ints
    loading: Floats


class Sum(Struct):
    """The structure being priced, in time order and in units of `scale`. Rows are padded with zeros."""

    count: int
    stride: int  # count, padded
    drivers: int
    width: int  # of a table row: drivers, padded unless there are only a few
    scale: float  # sum of |amount|
    mean: float
    forward: float  # the mean, not scaled
    largest_variance: float
    has_long: int  # some random amount is positive
    has_short: int
    certain: float  # the amounts that have no variance, not scaled
    source: Ints  # each observation's place in the structure as given
    amount: Floats  # netted among twins
    own_amount: Floats
    time: Floats
    driver: Ints
    variance: Floats
    deviation: Floats
    table: Floats  # [k, e]: covariance of k with a later observation of driver e
    growth: Floats  # exp(table), once `has_growth`
    has_growth: int
    running: Floats  # drivers x LANES
    with_driver: Floats

    def __init__(self, observations: int, drivers: int, table_cells: int) -> None:
        super().__init__()
        self.reserve(
            **dict.fromkeys(["source", "amount", "own_amount", "time", "driver", "variance"], observations)
        )
        self.reserve(deviation=observations, table=table_cells, growth=table_cells, running=drivers * LANES)
        self.reserve(with_driver=drivers)


FEW_DRIVERS = 4  # below this, scalar loops beat vectors
_lane_numbers = lanes(*range(LANES))


@inlined
def vol_overlap(batch: Batch, first: int, second: int, until: float, weight: float, vega: Floats) -> float:
    """The integral of two drivers' forward vols up to a time. Adds its derivative to each piece's vol, times
    `weight`, to `vega`; which is not touched if `weight` is 0."""
    a, a_last = batch.piece_start[first], batch.piece_start[first + 1] - 1
    b, b_last = batch.piece_start[second], batch.piece_start[second + 1] - 1
    now = integral = 0.0
    while now < until:
        a_end = batch.piece_end[a] if a < a_last else until
        b_end = batch.piece_end[b] if b < b_last else until
        end = max(now, min(a_end, b_end, until))
        integral += batch.piece_vol[a] * batch.piece_vol[b] * (end - now)
        if weight != 0.0:
            vega[a] += weight * batch.piece_vol[b] * (end - now)
            vega[b] += weight * batch.piece_vol[a] * (end - now)
        a += a < a_last and a_end <= end
        b += b < b_last and b_end <= end
        now = end
    return integral


@inlined
def _net_twins(terms: Sum) -> None:
    """Add up the amounts of observations that are one and the same variable, such as the last fixing and the
    settlement of a floating strike. Apart, no factor could conform to both signs."""
    for k in range(terms.count):
        variance, row = terms.variance[k], at(terms.table, k * terms.width)
        if variance == 0.0:
            continue
        twin = k + 1
        while twin < terms.count and terms.time[twin] == terms.time[k]:
            if row[terms.driver[twin]] == variance and terms.variance[twin] == variance:
                terms.amount[twin] += terms.amount[k]
                terms.amount[k] = 0.0
                break
            twin += 1
        terms.has_long |= terms.amount[k] > 0.0
        terms.has_short |= terms.amount[k] < 0.0


@device
def _path_row(batch: Batch, structure: int, path: int, time: float, with_driver: Floats, row: Floats) -> None:
    first_driver, starts = batch.driver_start[structure], at(batch.loading_start, batch.path_start[structure])
    drivers = batch.driver_start[structure + 1] - first_driver
    clear(with_driver, drivers)
    for entry in range(starts[path], starts[path + 1]):
        driver = batch.driver[entry]
        correlation = at(batch.correlation, batch.correlation_at[structure] + driver * drivers)
        for other in range(drivers):
            overlap = vol_overlap(batch, first_driver + driver, first_driver + other, time, 0.0, row)
            with_driver[other] += batch.loading[entry] * correlation[other] * overlap
    for other in range(batch.path_start[structure + 1] - batch.path_start[structure]):
        row[other] = 0.0
        for entry in range(starts[other], starts[other + 1]):
            row[other] += batch.loading[entry] * with_driver[batch.driver[entry]]
    row[path] = max(row[path], 0.0)


@device
def load_structure(batch: Batch, structure: int, terms: Sum) -> None:
    first = batch.observation_start[structure]
    count = batch.observation_start[structure + 1] - first
    first_driver = batch.driver_start[structure]
    drivers = batch.driver_start[structure + 1] - first_driver
    flat = batch.piece_start[first_driver + drivers] - batch.piece_start[first_driver] == drivers
    if batch.has_paths:
        drivers = batch.path_start[structure + 1] - batch.path_start[structure]
    width = drivers if drivers < FEW_DRIVERS else padded(drivers)
    terms.count, terms.stride, terms.drivers, terms.width = count, padded(count), drivers, width
    sort_order(at(batch.time, first), count, terms.source, terms.driver)

    scale = terms.forward = 0.0
    for k in range(count):
        scale += abs(batch.amount[first + k])
        terms.forward += batch.amount[first + k]
    terms.scale = scale if scale > 0.0 else 1.0
    terms.mean = terms.certain = terms.largest_variance = 0.0
    terms.has_long = terms.has_short = terms.has_growth = 0
    store(terms.amount, count, 0.0)
    store(terms.variance, count, 0.0)
    for k in range(count):
        given = first + terms.source[k]
        amount, time, driver = batch.amount[given] / terms.scale, batch.time[given], batch.path[given]
        correlation = at(batch.correlation, batch.correlation_at[structure] + driver * drivers)
        row = at(terms.table, k * width)
        store(row, width - min(width, LANES), 0.0)
        if batch.has_paths:
            _path_row(batch, structure, driver, time, terms.with_driver, row)
        elif flat:
            vol = at(batch.piece_vol, batch.piece_start[first_driver])
            own = vol[driver] * time
            for other in range(drivers):
                row[other] = correlation[other] * vol[other] * own
        else:
            for other in range(drivers):
                overlap = vol_overlap(batch, first_driver + driver, first_driver + other, time, 0.0, row)
                row[other] = correlation[other] * overlap
        terms.amount[k], terms.time[k], terms.driver[k], terms.variance[k] = amount, time, driver, row[driver]
        terms.largest_variance = max(terms.largest_variance, row[driver])
        terms.mean += amount
        terms.own_amount[k] = amount
        if row[driver] == 0.0:
            terms.certain += batch.amount[given]
        scale += row[driver]
    for k in range(0, count, LANES):
        store(terms.deviation, k, square_root(load(terms.variance, k)))
    if not scale < math.inf:  # so that it is refused
        terms.largest_variance = math.inf
    _net_twins(terms)


@device
def multiply(terms: Sum, x: Floats, product: Floats) -> None:
    """product = covariance x"""
    count, width, table, driver, running = terms.count, terms.width, terms.table, terms.driver, terms.running
    store(product, count & -LANES, 0.0)
    if width == 1:
        partial = 0.0
        for k in range(count - 1, -1, -1):
            partial += x[k]
            product[k] = table[k] * partial
        partial = 0.0
        for k in range(count):
            product[k] += partial
            partial += table[k] * x[k]
        return
    if width <= LANES:  # a narrow row's vector spills into the next rows, in lanes that no driver picks
        sums = splat(0.0)
        for k in range(count - 1, -1, -1):
            sums += where(abs(_lane_numbers() - driver[k]) < 0.5, x[k], 0.0)
            product[k] = total(load(table, k * width) * sums)
        sums = splat(0.0)
        for k in range(count):
            store(running, 0, sums)
            product[k] += running[driver[k]]
            sums += load(table, k * width) * x[k]
        return
    clear(running, width)
    for k in range(count - 1, -1, -1):
        running[driver[k]] += x[k]
        product[k] = dot(at(table, k * width), running, width)
    clear(running, width)
    for k in range(count):
        product[k] += running[driver[k]]
        add_scaled(running, x[k], at(table, k * width), width)


@inlined
def covariance(terms: Sum, k: int, j: int) -> float:
    return terms.table[min(k, j) * terms.width + terms.driver[max(k, j)]]


@device
def multiply_growth(terms: Sum, x: Floats, product: Floats) -> None:
    """product = exp(covariance) x, with exp by element, for LANES columns at once: both are count x LANES."""
    count, width, growth, driver, running = (
        terms.count,
        terms.width,
        terms.growth,
        terms.driver,
        terms.running,
    )
    if not terms.has_growth:
        for cell in range(0, count * width, LANES):
            store(growth, cell, exp(load(terms.table, cell)))
        terms.has_growth = 1
    clear(running, terms.drivers * LANES)
    for k in range(count - 1, -1, -1):
        own = driver[k] * LANES
        store(running, own, load(running, own) + load(x, k * LANES))
        later = load(running, 0) * growth[k * width]
        for other in range(1, terms.drivers):
            later += load(running, other * LANES) * growth[k * width + other]
        store(product, k * LANES, later)
    clear(running, terms.drivers * LANES)
    for k in range(count):
        store(product, k * LANES, load(product, k * LANES) + load(running, driver[k] * LANES))
        lanes = load(x, k * LANES)
        for other in range(terms.drivers):
            store(running, other * LANES, load(running, other * LANES) + lanes * growth[k * width + other])
