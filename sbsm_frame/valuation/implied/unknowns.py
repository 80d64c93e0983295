"""A chunk's trades as functions of one unknown number each."""

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import owners, spans, starts_of, sums
from sbsm_frame.limits import VOL_CEILING
from sbsm_frame.valuation.context import TRIAL_VOL
from sbsm_frame.valuation.execute.chunks import Chunk
from sbsm_frame.valuation.execute.job import Job
from sbsm_frame.valuation.legs.definite import is_definite

LARGEST_DEVIATION = 8.0  # vol x sqrt(years); beyond it a call is within 1e-4 of its limit
_HALVINGS = 40


class Family:
    """Each trial resolves the trades afresh, since amounts may depend on the unknown, as a quanto's do.

    `which` always holds positions among the trades that can be priced.
    """

    noun: str
    first_trial: float
    grid: Floats  # where to look, as shares of the way from `low` to `high`
    coarse: Bools  # which of those are enough where the price moves one way only
    soft_ends: tuple[int, ...]  # the ends of the grid at which a price has an error
    low: Floats
    high: Floats
    is_monotone: Bools

    def __init__(self, job: Job, chunk: Chunk) -> None:
        """The chunk's runs are the options of one trade each."""
        self._job, self._chunk = job, chunk
        alone = chunk._replace(option_start=np.arange(len(chunk.rows) + 1))
        self._payoffs = payoffs = job.payoffs(alone, trial=np.full(len(chunk.rows), self.first_trial))
        self.faults = payoffs.faults.moved_to(job.options.row).once()
        trade = job.options.row[payoffs.rows]
        self._entries = np.flatnonzero(~np.isin(trade, self.faults.row))
        self._structure = payoffs.structure[self._entries]
        self._first = np.flatnonzero(np.diff(trade[self._entries], prepend=-1))
        self._counts = np.diff(self._first, append=len(self._entries))
        self.trades = trade[self._entries[self._first]]
        worth = np.abs(payoffs.worth.value)
        scale = np.where(payoffs.is_binary, 1.0, payoffs.resolved.scale[payoffs.structure])
        self.scale = self._per_trade(np.add, (scale * worth)[self._entries])
        self.tolerance = self._per_trade(np.add, (payoffs.tolerance * worth)[self._entries])
        # A convex payoff on a sum whose mean stands still.
        self._is_convex = ~payoffs.is_binary[self._entries] & ~self._is_converted()

    def price(self, which: Ints, unknown: Floats) -> Floats:
        counts = self._counts[which]
        rows = self._payoffs.rows[self._entries[spans(self._first[which], counts)]]
        if not len(rows):
            return np.zeros(0)
        alone = self._chunk._replace(rows=rows, option_start=np.arange(len(rows) + 1))
        payoffs, worth = (
            self._job.payoffs(alone, trial=np.repeat(unknown, counts)),
            np.full(len(rows), np.nan),
        )
        worth[payoffs.structure] = payoffs.price().price * payoffs.worth.value
        return sums(owners(counts), worth, len(which))

    def _per_trade(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        return operation.reduceat(values, self._first) if len(values) else values

    def _is_converted(self) -> Bools:
        book = self._payoffs.resolved.legs.book
        return ((book.fx_rule >= 0) & self._chunk.composed)[self._structure]


class FlatVol(Family):
    noun = "vol"
    first_trial = TRIAL_VOL
    grid = np.r_[0.0, 2e-5, np.geomspace(2.0**-10, 1.0, 21)]
    coarse = np.isin(np.arange(23), [0, 1, 12, 15, 18, 20, 22])
    soft_ends = ()

    def __init__(self, job: Job, chunk: Chunk) -> None:
        super().__init__(job, chunk)
        resolved = self._payoffs.resolved
        horizon = np.zeros(len(resolved.scale))
        np.maximum.at(horizon, resolved.term_structure, resolved.structures.time)
        longest = self._per_trade(np.maximum, horizon[self._structure])
        self.high = np.minimum(VOL_CEILING, LARGEST_DEVIATION / np.sqrt(longest))
        self.low = np.zeros(len(self.high))
        self.is_monotone = self._per_trade(np.logical_and, self._is_convex)


class FlatCorrelation(Family):
    noun = "correlation"
    first_trial = 0.0
    grid = (1 - np.cos(np.linspace(0.0, np.pi, 17))) / 2
    coarse = np.isin(np.arange(17), [0, 8, 11, 16])
    soft_ends = (0, 16)

    def __init__(self, job: Job, chunk: Chunk) -> None:
        super().__init__(job, chunk)
        resolved = self._payoffs.resolved
        sound = self._some_sound_value()
        self.low = self._per_trade(np.maximum, self._furthest_sound(sound, -1.0))
        self.high = self._per_trade(np.minimum, self._furthest_sound(sound, 1.0))
        observed, book = resolved.terms.observed, resolved.legs.book
        weight = observed.weight.value * ~observed.fixed
        long, short = (sums(observed.structure, sign * weight > 0, len(book)) > 0 for sign in (1, -1))
        one_way = ~(long & short) | ((book.legs <= 2) & ~book.floating)
        self.is_monotone = self._per_trade(np.logical_and, self._is_convex & one_way[self._structure])

    def _is_sound(self, structure: Ints, unknown: Floats) -> Bools:
        dynamics = self._payoffs.resolved.dynamics
        assert dynamics.per_trial is not None
        size = np.diff(dynamics.driver_start)[structure]
        cell = spans(dynamics.correlation_at[structure], size * size)
        cells = dynamics.correlation[cell] + dynamics.per_trial[cell] * np.repeat(unknown, size * size)
        return is_definite(cells, starts_of(size * size)[:-1], size)

    def _some_sound_value(self) -> Floats:
        """Zero, unless the legs' quoted correlations with exchange rates rule that out."""
        found = np.zeros(len(self._structure))
        unsound = np.flatnonzero(~self._is_sound(self._structure, found))
        for value in sorted(2 * self.grid - 1, key=abs):
            if len(unsound):
                found[unsound] = value
                unsound = unsound[~self._is_sound(self._structure[unsound], found[unsound])]
        found[unsound] = np.nan
        return found

    def _furthest_sound(self, sound: Floats, end: float) -> Floats:
        """The nearest value to `end` that leaves the matrix positive semidefinite."""
        result = np.full(len(sound), end)
        short = np.flatnonzero(~self._is_sound(self._structure, result))
        result[short] = sound[short]
        for halvings in range(1, _HALVINGS + 1 if len(short) else 1):
            trial = result[short] + (end - sound[short]) * 0.5**halvings
            result[short] = np.where(self._is_sound(self._structure[short], trial), trial, result[short])
        return result
