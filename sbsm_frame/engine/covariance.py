"""One structure and its covariance, which is never stored as observations x observations.

With the observations in time order, the covariance of k with any later one depends only on that one's
driver. A table of observations x drivers therefore holds it all, and a product with it is two running sums.
"""

import math

from ..jit import device, inlined
from .rows import add_scaled, clear, dot, padded, sort_order
from .simd import LANES, load, store
from .special import exp
from .structs import Struct, at
from .types import Floats, Ints


class Batch(Struct):
    """`Structures`, field for field."""

    observation_start: Ints
    amount: Floats
    time: Floats
    driver: Ints
    driver_start: Ints
    correlation_at: Ints
    correlation: Floats
    piece_start: Ints
    piece_end: Floats
    piece_vol: Floats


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
    table: Floats  # [k, e]: covariance of k with a later observation of driver e
    growth: Floats  # exp(table), once `has_growth`
    has_growth: int
    running: Floats  # drivers x LANES

    def __init__(self, observations: int, drivers: int, table_cells: int) -> None:
        super().__init__()
        self.reserve(
            **dict.fromkeys(["source", "amount", "own_amount", "time", "driver", "variance"], observations)
        )
        self.reserve(table=table_cells, growth=table_cells, running=drivers * LANES)


FEW_DRIVERS = 4  # below this, scalar loops beat vectors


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
def _net_twins(total: Sum) -> None:
    """Add up the amounts of observations that are one and the same variable, such as the last fixing and the
    settlement of a floating strike. Apart, no factor could conform to both signs."""
    for k in range(total.count):
        variance, row = total.variance[k], at(total.table, k * total.width)
        if variance == 0.0:
            continue
        twin = k + 1
        while twin < total.count and total.time[twin] == total.time[k]:
            if row[total.driver[twin]] == variance and total.variance[twin] == variance:
                total.amount[twin] += total.amount[k]
                total.amount[k] = 0.0
                break
            twin += 1
        total.has_long |= total.amount[k] > 0.0
        total.has_short |= total.amount[k] < 0.0


@device
def load_structure(batch: Batch, structure: int, total: Sum) -> None:
    first = batch.observation_start[structure]
    count = batch.observation_start[structure + 1] - first
    first_driver = batch.driver_start[structure]
    drivers = batch.driver_start[structure + 1] - first_driver
    width = drivers if drivers < FEW_DRIVERS else padded(drivers)
    total.count, total.stride, total.drivers, total.width = count, padded(count), drivers, width
    sort_order(at(batch.time, first), count, total.source, total.driver)

    scale = total.forward = 0.0
    for k in range(count):
        scale += abs(batch.amount[first + k])
        total.forward += batch.amount[first + k]
    total.scale = scale if scale > 0.0 else 1.0
    total.mean = total.certain = total.largest_variance = 0.0
    total.has_long = total.has_short = total.has_growth = 0
    store(total.amount, count, 0.0)
    store(total.variance, count, 0.0)
    flat = batch.piece_start[first_driver + drivers] - batch.piece_start[first_driver] == drivers
    for k in range(count):
        given = first + total.source[k]
        amount, time, driver = batch.amount[given] / total.scale, batch.time[given], batch.driver[given]
        correlation = at(batch.correlation, batch.correlation_at[structure] + driver * drivers)
        row = at(total.table, k * width)
        store(row, width - min(width, LANES), 0.0)
        if flat:
            vol = at(batch.piece_vol, batch.piece_start[first_driver])
            own = vol[driver] * time
            for other in range(drivers):
                row[other] = correlation[other] * vol[other] * own
        else:
            for other in range(drivers):
                overlap = vol_overlap(batch, first_driver + driver, first_driver + other, time, 0.0, row)
                row[other] = correlation[other] * overlap
        total.amount[k], total.time[k], total.driver[k], total.variance[k] = amount, time, driver, row[driver]
        total.largest_variance = max(total.largest_variance, row[driver])
        total.mean += amount
        total.own_amount[k] = amount
        if row[driver] == 0.0:
            total.certain += batch.amount[given]
        scale += row[driver]
    if not scale < math.inf:  # so that it is refused
        total.largest_variance = math.inf
    _net_twins(total)


@device
def multiply(total: Sum, x: Floats, product: Floats) -> None:
    """product = covariance x"""
    count, width, table, driver, running = total.count, total.width, total.table, total.driver, total.running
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
    # A narrow row's vector spills into the next rows, where `running` is zero or is never read.
    clear(running, width)
    for k in range(count - 1, -1, -1):
        running[driver[k]] += x[k]
        product[k] = dot(at(table, k * width), running, width)
    clear(running, width)
    for k in range(count):
        product[k] += running[driver[k]]
        add_scaled(running, x[k], at(table, k * width), width)


@inlined
def covariance(total: Sum, k: int, j: int) -> float:
    return total.table[min(k, j) * total.width + total.driver[max(k, j)]]


@device
def multiply_growth(total: Sum, x: Floats, product: Floats) -> None:
    """product = exp(covariance) x, with exp by element, for LANES columns at once: both are count x LANES."""
    count, width, growth, driver, running = (
        total.count,
        total.width,
        total.growth,
        total.driver,
        total.running,
    )
    if not total.has_growth:
        for cell in range(0, count * width, LANES):
            store(growth, cell, exp(load(total.table, cell)))
        total.has_growth = 1
    clear(running, total.drivers * LANES)
    for k in range(count - 1, -1, -1):
        own = driver[k] * LANES
        store(running, own, load(running, own) + load(x, k * LANES))
        later = load(running, 0) * growth[k * width]
        for other in range(1, total.drivers):
            later += load(running, other * LANES) * growth[k * width + other]
        store(product, k * LANES, later)
    clear(running, total.drivers * LANES)
    for k in range(count):
        store(product, k * LANES, load(product, k * LANES) + load(running, driver[k] * LANES))
        lanes = load(x, k * LANES)
        for other in range(total.drivers):
            store(running, other * LANES, load(running, other * LANES) + lanes * growth[k * width + other])
