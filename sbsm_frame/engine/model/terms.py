"""One structure, as a sum of lognormal terms in time order."""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.model.batch import StructureBatch, vol_overlap
from sbsm_frame.engine.runtime.simd import LANES, load, square_root, store
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.runtime.vectors import clear, padded, sort_order
from sbsm_frame.engine.types import Floats, Ints

FEW_PATHS = 4  # rows of the table are not padded below this
MOST_VARIANCE = 225.0  # beyond it the exponentials overflow


class Terms(Struct):
    """Amounts are in units of `scale`. Rows are padded with zeros.

    In time order, the covariance of a term with any later one depends only on that one's path. A table of
    terms x paths therefore holds the whole matrix.
    """

    count: int
    stride: int  # count, padded
    paths: int
    width: int  # of a row of the table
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
    table: Floats  # [k, p]: covariance of term k with a later one on path p
    exp_table: Floats
    has_exp_table: bool
    per_path: Floats  # scratch: a running sum or vector for each path
    per_driver: Floats  # scratch: one term's covariance with each driver
    merged: Ints  # scratch for sorting

    def __init__(self, terms: int, paths: int, table_cells: int) -> None:
        super().__init__()
        self.reserve(
            terms, "source", "amount", "own_amount", "time", "path", "variance", "deviation", "merged"
        )
        self.reserve(table_cells, "table", "exp_table")
        self.reserve(paths * LANES, "per_path")
        self.reserve(paths, "per_driver")


@inlined
def _with_drivers(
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
    clear(terms.table, terms.count * terms.width)
    for k in range(terms.count):
        row, path, time = at(terms.table, k * terms.width), terms.path[k], terms.time[k]
        if not batch.has_paths:
            _with_drivers(batch, structure, path, time, 1.0, row)
            continue
        starts = at(batch.loading_start, batch.path_start[structure])
        clear(terms.per_driver, batch.driver_start[structure + 1] - batch.driver_start[structure])
        for entry in range(starts[path], starts[path + 1]):
            _with_drivers(batch, structure, batch.driver[entry], time, batch.loading[entry], terms.per_driver)
        for other in range(terms.paths):
            for entry in range(starts[other], starts[other + 1]):
                row[other] += batch.loading[entry] * terms.per_driver[batch.driver[entry]]
        row[path] = max(row[path], 0.0)


@inlined
def _net_twins(terms: Terms) -> None:
    """Add up the amounts of terms that are one and the same variable, such as the last fixing and the
    settlement of a floating strike. Apart, no factor could conform to both signs."""
    terms.has_long = terms.has_short = False
    for k in range(terms.count):
        variance, row = terms.variance[k], at(terms.table, k * terms.width)
        if variance == 0.0:
            continue
        twin = k + 1
        while twin < terms.count and terms.time[twin] == terms.time[k]:
            if row[terms.path[twin]] == variance and terms.variance[twin] == variance:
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
    starts = batch.path_start if batch.has_paths else batch.driver_start
    paths = starts[structure + 1] - starts[structure]
    terms.count, terms.stride, terms.paths = count, padded(count), paths
    terms.width, terms.has_exp_table = paths if paths < FEW_PATHS else padded(paths), False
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
        amount, variance = batch.amount[first + terms.source[k]], terms.table[k * terms.width + terms.path[k]]
        terms.amount[k] = terms.own_amount[k] = amount / terms.scale
        terms.variance[k] = variance
        terms.mean += terms.amount[k]
        terms.certain += amount if variance == 0.0 else 0.0
        is_finite = variance + gross < math.inf
        terms.largest_variance = max(terms.largest_variance, variance if is_finite else math.inf)
    for k in range(0, count, LANES):
        store(terms.deviation, k, square_root(load(terms.variance, k)))
    _net_twins(terms)
