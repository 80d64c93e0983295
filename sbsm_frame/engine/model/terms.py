"""One structure, as a sum of lognormal terms in time order."""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.model.batch import StructureBatch, vol_overlap
from sbsm_frame.engine.runtime.simd import LANES, load, square_root, store
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.runtime.vectors import clear, padded, sort_order
from sbsm_frame.engine.types import Floats, Ints

FEW_DRIVERS = 4  # rows of the table are not padded below this
MOST_VARIANCE = 225.0  # beyond it the exponentials overflow
MOST_EXP_CELLS = 1 << 24


class Terms(Struct):
    """Amounts are in units of `scale`. Rows are padded with zeros.

    In time order, the covariance of a term with any later one depends only on that one's path. A table of
    terms x drivers therefore holds the whole matrix.
    """

    count: int
    stride: int  # count, padded
    drivers: int
    paths: int
    has_paths: bool  # if so, the next three are as in `Paths`, from this structure's first path on
    loading_start: Ints
    driver: Ints
    loading: Floats

    scale: float  # sum of |amount|
    mean: float
    forward: float  # the mean, not scaled
    certain: float  # the amounts that have no variance, not scaled
    largest_variance: float
    has_long: bool  # some random amount is positive
    has_short: bool
    source: Ints  # each term's place in the structure as given
    amount: Floats  # netted among twins
    own_amount: Floats
    time: Floats
    path: Ints
    variance: Floats
    deviation: Floats

    width: int  # of a row of the table
    table: Floats  # [k, d]: covariance of term k with driver d, at any later time
    has_exp_table: bool
    exp_table: Floats  # [k, p]: exp of the covariance of term k with a later one on path p
    running: Floats  # scratch: a sum or a vector for each driver or path
    merged: Ints  # scratch for sorting

    def __init__(self, terms: int, paths: int, table_cells: int) -> None:
        super().__init__()
        self.reserve(
            terms, "source", "amount", "own_amount", "time", "path", "variance", "deviation", "merged"
        )
        self.reserve(table_cells + LANES, "table")
        self.reserve(min(terms * paths, MOST_EXP_CELLS), "exp_table")
        self.reserve(paths * LANES, "running")


@inlined
def along_path(terms: Terms, per_driver: Floats, path: int) -> float:
    """The sum of loading x each driver's entry."""
    if not terms.has_paths:
        return per_driver[path]
    result = 0.0
    for entry in range(terms.loading_start[path], terms.loading_start[path + 1]):
        result += terms.loading[entry] * per_driver[terms.driver[entry]]
    return result


@inlined
def covariance(terms: Terms, k: int, j: int) -> float:
    return along_path(terms, at(terms.table, min(k, j) * terms.width), terms.path[max(k, j)])


@inlined
def _add_driver(
    batch: StructureBatch, structure: int, driver: int, time: float, times: float, row: Floats
) -> None:
    """Add `times` a driver's covariance with each driver to `row`."""
    first = batch.driver_start[structure]
    drivers = batch.driver_start[structure + 1] - first
    correlation = at(batch.correlation, batch.correlation_at[structure] + driver * drivers)
    if batch.piece_start[first + drivers] - batch.piece_start[first] == drivers:
        vol = at(batch.piece_vol, batch.piece_start[first])
        own = vol[driver] * time * times
        for other in range(drivers):
            row[other] += correlation[other] * vol[other] * own
    else:
        for other in range(drivers):
            row[other] += correlation[other] * vol_overlap(batch, first + driver, first + other, time) * times


@device
def _fill_table(batch: StructureBatch, structure: int, terms: Terms) -> None:
    clear(terms.table, terms.count * terms.width + LANES)  # the last row may be read as a whole vector
    for k in range(terms.count):
        row, path = at(terms.table, k * terms.width), terms.path[k]
        first, end = (terms.loading_start[path], terms.loading_start[path + 1]) if terms.has_paths else (0, 1)
        for entry in range(first, end):
            driver, loading = (terms.driver[entry], terms.loading[entry]) if terms.has_paths else (path, 1.0)
            _add_driver(batch, structure, driver, terms.time[k], loading, row)


@inlined
def _net_twins(terms: Terms) -> None:
    """Add up the amounts of terms that are one and the same variable, such as the last fixing and the
    settlement of a floating strike. Apart, no factor could conform to both signs."""
    terms.has_long = terms.has_short = False
    for k in range(terms.count):
        variance, twin = terms.variance[k], k + 1
        if variance == 0.0:
            continue
        while twin < terms.count and terms.time[twin] == terms.time[k]:
            if terms.variance[twin] == variance and covariance(terms, k, twin) == variance:
                terms.amount[twin] += terms.amount[k]
                terms.amount[k] = 0.0
                break
            twin += 1
        terms.has_long |= terms.amount[k] > 0.0
        terms.has_short |= terms.amount[k] < 0.0


@device
def load_terms(batch: StructureBatch, structure: int, terms: Terms) -> None:
    first = batch.observation_start[structure]
    count = batch.observation_start[structure + 1] - first
    drivers = terms.paths = batch.driver_start[structure + 1] - batch.driver_start[structure]
    terms.count, terms.stride, terms.drivers, terms.has_paths = count, padded(count), drivers, batch.has_paths
    terms.width, terms.has_exp_table = drivers if drivers < FEW_DRIVERS else padded(drivers), False
    if batch.has_paths:
        terms.paths = batch.path_start[structure + 1] - batch.path_start[structure]
        terms.loading_start = at(batch.loading_start, batch.path_start[structure])
        terms.driver, terms.loading = batch.driver, batch.loading
    sort_order(at(batch.time, first), count, terms.source, terms.merged)

    gross = terms.forward = 0.0
    for k in range(count):
        given = first + terms.source[k]
        terms.time[k], terms.path[k] = batch.time[given], batch.path[given]
        gross += abs(batch.amount[first + k])
        terms.forward += batch.amount[first + k]
    terms.scale = gross if gross > 0.0 else 1.0
    _fill_table(batch, structure, terms)

    terms.mean = terms.certain = terms.largest_variance = 0.0
    store(terms.amount, count, 0.0)
    store(terms.variance, count, 0.0)
    for k in range(count):
        amount, variance = batch.amount[first + terms.source[k]], covariance(terms, k, k)
        is_finite, variance = variance + gross < math.inf, max(variance, 0.0)
        terms.amount[k] = terms.own_amount[k] = amount / terms.scale
        terms.variance[k] = variance
        terms.mean += terms.amount[k]
        terms.certain += amount if variance == 0.0 else 0.0
        terms.largest_variance = max(terms.largest_variance, variance if is_finite else math.inf)
    for k in range(0, count, LANES):
        store(terms.deviation, k, square_root(load(terms.variance, k)))
    _net_twins(terms)
