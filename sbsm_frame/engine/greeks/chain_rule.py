"""From one option's sums to its blocks of `Sensitivities`: by slots, vols, correlations and loadings."""

import numpy as np

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.greeks.risk_sums import RiskSums, entries_of, gamma_pairs
from sbsm_frame.engine.model.batch import StructureBatch, add_overlap_vega, vol_overlap
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.runtime.simd import LANES, load, total
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.types import Floats, Ints, Options, Prices, Readouts, Sensitivities, Structures


class RiskResults(Struct):
    delta: Floats
    gamma: Floats
    vega: Floats
    correlation: Floats
    loading: Floats
    delta_at: Ints  # per option: where its block starts
    gamma_at: Ints
    vega_at: Ints
    correlation_at: Ints
    loading_at: Ints
    doubtful: Ints
    finished: Ints  # per option

    def __init__(
        self, structures: Structures, options: Options, readouts: Readouts, covariance: bool
    ) -> None:
        super().__init__()
        drivers, paths = np.diff(structures.driver_start), structures.paths
        blocks = {
            "delta": readouts.slot_count,
            "gamma": readouts.gamma_slots * (readouts.gamma_slots + 1) // 2,
            "vega": np.diff(structures.piece_start[structures.driver_start]) * covariance,
            "correlation": drivers * (drivers - 1) // 2 * covariance,
            "loading": np.diff(paths.loading_start[paths.path_start]) * covariance if paths else 0 * drivers,
        }
        strikes = np.diff(options.option_start)
        for name, sizes in blocks.items():
            starts = np.concatenate([[0], np.cumsum(np.repeat(sizes, strikes))])
            self.set(**{f"{name}_at": starts})
            self.reserve_result(starts[-1], name)
        self.reserve_result(len(options.strike), "doubtful", "finished")

    def sensitivities(self, prices: Prices) -> Sensitivities:
        return Sensitivities(
            prices, self.delta, self.gamma, self.vega, self.correlation, self.loading, self.doubtful
        )


@device
def _to_drivers(
    results: RiskResults,
    batch: StructureBatch,
    structure: int,
    option: int,
    own: int,
    other: int,
    time: float,
    change: float,
) -> float:
    """Carry a derivative by two drivers' covariance over to vols and correlation. Returns that covariance."""
    first = batch.driver_start[structure]
    drivers = batch.driver_start[structure + 1] - first
    correlation = batch.correlation[batch.correlation_at[structure] + own * drivers + other]
    vega = at(results.vega, results.vega_at[option] - batch.piece_start[first])
    add_overlap_vega(batch, first + own, first + other, time, change * correlation, vega)
    overlap = vol_overlap(batch, first + own, first + other, time)
    if other != own:
        low, high = min(own, other), max(own, other)
        pair = low * (2 * drivers - low - 3) // 2 + high - 1
        results.correlation[results.correlation_at[option] + pair] += change * overlap
    return correlation * overlap


@inlined
def _through_loadings(
    results: RiskResults,
    batch: StructureBatch,
    structure: int,
    option: int,
    own: int,
    other: int,
    time: float,
    change: float,
) -> None:
    """The same for two paths."""
    starts = at(batch.loading_start, batch.path_start[structure])
    by_loading = at(results.loading, results.loading_at[option] - starts[0])
    for a in range(starts[own], starts[own + 1]):
        for b in range(starts[other], starts[other + 1]):
            both = change * batch.loading[a] * batch.loading[b]
            shared = _to_drivers(
                results, batch, structure, option, batch.driver[a], batch.driver[b], time, both
            )
            by_loading[a] += change * shared * batch.loading[b]
            by_loading[b] += change * shared * batch.loading[a]


@device
def finish_option(
    results: RiskResults, sums: RiskSums, batch: StructureBatch, terms: Terms, option: int, parity: float
) -> None:
    """`parity` is added to the delta of every amount."""
    for k in range(terms.count):
        delta, (first, end) = total(load(sums.delta, k * LANES)) + parity, entries_of(sums, terms, k)
        for entry in range(first, end):
            results.delta[results.delta_at[option] + sums.slot[entry]] += delta * sums.coefficient[entry]
    for pair in range(gamma_pairs(sums)):
        results.gamma[results.gamma_at[option] + pair] = total(load(sums.gamma, pair * LANES)) / terms.scale
    for row in range(sums.rows):
        own, time = sums.row_path[row], sums.row_time[row]
        for other in range(terms.paths):
            change = total(load(sums.by_covariance, (row * terms.paths + other) * LANES)) * terms.scale
            if change != 0.0 and batch.has_paths:
                _through_loadings(results, batch, sums.structure, option, own, other, time, change)
            elif change != 0.0:
                _to_drivers(results, batch, sums.structure, option, own, other, time, change)
    results.finished[option] = True
