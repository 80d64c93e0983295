"""The arrays of one call, field for field as in `types`."""

import math

from sbsm_frame.core.jit import inlined
from sbsm_frame.engine.runtime.structs import Struct
from sbsm_frame.engine.types import (
    BINARY_CALL,
    NO_RULE,
    Floats,
    Ints,
    Method,
    Options,
    Prices,
    Rules,
    Structures,
)

_WORK_AT_DEFAULT_TOL, _MOST_WORK = 4e8, 4e9  # nominal nanoseconds


class StructureBatch(Struct):
    count: int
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
    has_paths: bool
    path_start: Ints
    loading_start: Ints
    driver: Ints
    loading: Floats

    def load(self, structures: Structures) -> None:
        arrays = structures._asdict()
        paths = arrays.pop("paths")
        self.set(**arrays, count=len(structures.observation_start) - 1, has_paths=paths is not None)
        if paths is not None:
            self.set(**paths._asdict())


class OptionBatch(Struct):
    """The options, what is asked of them, and their results."""

    option_start: Ints
    strike: Floats
    kind: Ints
    tolerance: Floats
    tol: float
    work_cap: float  # for one option, in each of its last stages
    holds: bool
    held_stage: Ints
    held_size: Ints
    held_corrected: Ints

    price: Floats
    error: Floats
    node_count: Ints
    stage: Ints
    size: Ints
    corrected: Ints
    refusal: Ints

    def load(self, options: Options, method: Method, held: Rules | None) -> None:
        work_cap = min(_WORK_AT_DEFAULT_TOL * (Method().tol / method.tol) ** 0.25, _MOST_WORK)
        self.set(**options._asdict(), tol=method.tol, work_cap=work_cap, holds=held is not None)
        if held is not None:
            self.set(held_stage=held.stage, held_size=held.size, held_corrected=held.corrected)
        results = "price", "error", "node_count", "stage", "size", "corrected", "refusal"
        self.reserve_result(len(options.strike), *results)
        self.stage[:] = NO_RULE

    def prices(self, factorisations: int) -> Prices:
        rules = Rules(self.stage, self.size, self.corrected)
        return Prices(self.price, self.error, self.node_count, rules, self.refusal, factorisations)


@inlined
def is_binary(options: OptionBatch, option: int) -> bool:
    return options.kind[option] >= BINARY_CALL


@inlined
def _piece_end(batch: StructureBatch, driver: int, piece: int) -> float:
    return batch.piece_end[piece] if piece + 1 < batch.piece_start[driver + 1] else math.inf


@inlined
def vol_overlap(batch: StructureBatch, first: int, second: int, until: float) -> float:
    """The integral of two drivers' forward vols up to a time. Drivers are numbered across the batch."""
    a, b, now, integral = batch.piece_start[first], batch.piece_start[second], 0.0, 0.0
    while now < until:
        a_end, b_end = _piece_end(batch, first, a), _piece_end(batch, second, b)
        end = max(now, min(a_end, b_end, until))
        integral += batch.piece_vol[a] * batch.piece_vol[b] * (end - now)
        a, b, now = a + (a_end <= end), b + (b_end <= end), end
    return integral


@inlined
def add_overlap_vega(
    batch: StructureBatch, first: int, second: int, until: float, weight: float, vega: Floats
) -> None:
    """Add `weight` times the derivative of `vol_overlap` by each piece's vol."""
    a, b, now = batch.piece_start[first], batch.piece_start[second], 0.0
    while now < until:
        a_end, b_end = _piece_end(batch, first, a), _piece_end(batch, second, b)
        end = max(now, min(a_end, b_end, until))
        vega[a] += weight * batch.piece_vol[b] * (end - now)
        vega[b] += weight * batch.piece_vol[a] * (end - now)
        a, b, now = a + (a_end <= end), b + (b_end <= end), end


@inlined
def next_vol_change(batch: StructureBatch, structure: int, time: float) -> float:
    """The first time, from this one on, at which any driver's forward vol changes."""
    change = math.inf
    for driver in range(batch.driver_start[structure], batch.driver_start[structure + 1]):
        for piece in range(batch.piece_start[driver], batch.piece_start[driver + 1] - 1):
            if batch.piece_end[piece] >= time:
                change = min(change, batch.piece_end[piece])
    return change
