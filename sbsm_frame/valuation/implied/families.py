"""A batch of options as functions of one unknown number each."""

from abc import ABC, abstractmethod

import numpy as np

from sbsm_frame import engine
from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import owners, places, spans, starts_of, sums
from sbsm_frame.engine.types import BINARY_CALL, Options, Structures
from sbsm_frame.limits import VOL_CEILING
from sbsm_frame.market.curves.correlations import IDLE, SAME_UNDERLYING
from sbsm_frame.valuation.definite import is_definite
from sbsm_frame.valuation.terms import Terms

LARGEST_DEVIATION = 8.0  # vol x sqrt(years); beyond it a call is within 1e-4 of its limit


class Family(ABC):
    """`which` always holds positions among the options, each of which has a structure of its own."""

    noun: str
    grid: Floats  # where to look, as shares of the way from `low` to `high`
    coarse: Bools  # which of those are enough where the price moves one way only
    soft_ends: tuple[int, ...]  # the ends of the grid at which a price has an error
    low: Floats
    high: Floats
    is_monotone: Bools

    def __init__(self, terms: Terms) -> None:
        self.terms, self._structures = terms, terms.resolved.structures
        self._drivers = np.diff(self._structures.driver_start)
        self._is_vanilla = terms.options.kind < BINARY_CALL

    def price(self, which: Ints, unknown: Floats) -> Floats:
        """Forward values."""
        terms, whole, structure = self.terms, self._structures, self.terms.structure[which]
        counts = np.diff(whole.observation_start)[structure]
        kept = spans(whole.observation_start[structure], counts)
        driver_start = starts_of(self._drivers[structure])
        observations = starts_of(counts), whole.amount[kept], whole.time[kept], whole.path[kept]
        dynamics = self._dynamics(structure, unknown)
        batch = Structures(*observations, driver_start, *dynamics)
        options = Options._make((np.arange(len(which) + 1), *(column[which] for column in terms.options[1:])))
        return engine.price(batch, options, terms.resolved.legs.context.method).price

    @abstractmethod
    def _dynamics(self, structure: Ints, unknown: Floats) -> tuple[Ints, Floats, Ints, Floats, Floats]:
        """The last five fields of `Structures`."""


class FlatVol(Family):
    noun = "vol"
    grid = np.r_[0.0, 2e-5, np.geomspace(2.0**-10, 1.0, 21)]
    coarse = np.isin(np.arange(23), [0, 1, 12, 15, 18, 20, 22])
    soft_ends = ()

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        observed = terms.resolved.open
        horizon = np.zeros(len(self._drivers))
        np.maximum.at(horizon, observed.structure, observed.time)
        self.high = np.minimum(VOL_CEILING, LARGEST_DEVIATION / np.sqrt(horizon[terms.structure]))
        self.low = np.zeros(len(self.high))
        self.is_monotone = self._is_vanilla  # a convex payoff gains from any scaling of its covariance

    def _dynamics(self, structure: Ints, unknown: Floats) -> tuple[Ints, Floats, Ints, Floats, Floats]:
        whole, vol = self._structures, np.repeat(unknown, self._drivers[structure])
        return (
            whole.correlation_at[structure],
            whole.correlation,
            np.arange(len(vol) + 1),
            np.full(len(vol), np.inf),
            vol,
        )


class FlatCorrelation(Family):
    """Between all different underlyings; between the contracts, if the legs are contracts of only one."""

    noun = "correlation"
    grid = (1 - np.cos(np.linspace(0.0, np.pi, 17))) / 2
    coarse = np.isin(np.arange(17), [0, 8, 11, 16])
    soft_ends = (0, 16)

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        self._cell_start = starts_of(self._drivers**2)
        self._base, self._slope = self._split_matrices()
        self.low, self.high = (self._furthest_sound(terms.structure, end) for end in (-1.0, 1.0))

        observed, book, count = terms.resolved.open, terms.resolved.legs.book, len(self._drivers)
        long, short = (
            sums(observed.structure, 1.0 * (sign * observed.weight > 0), count) > 0 for sign in (1, -1)
        )
        one_way = ~(long & short) | ((book.legs <= 2) & ~book.floating)
        self.is_monotone = self._is_vanilla & one_way[terms.structure]

    def _split_matrices(self) -> tuple[Floats, Floats]:
        """Each structure's matrix as base + slope * unknown."""
        resolved, cells = self.terms.resolved, self._drivers**2
        structure = owners(cells)
        diagonal = places(cells) % (self._drivers[structure] + 1) == 0
        legs, sources = resolved.legs, resolved.sources
        if sources is None or legs.name is None:
            return 1.0 * diagonal, 1.0 * ~diagonal
        cell = spans(sources.cells.at, cells)
        pair, decay = sources.cells.pair[cell], sources.cells.decay[cell]
        across = (pair != SAME_UNDERLYING) & (pair != IDLE)
        all_contracts = (
            np.minimum.reduceat(legs.name, legs.start[:-1]) >= legs.context.curves.directory.first_contract
        )
        between_months = (all_contracts & (sums(structure, 1.0 * across, len(cells)) == 0))[structure]
        between_months &= (pair == SAME_UNDERLYING) & ~diagonal
        return decay * ((pair == SAME_UNDERLYING) & ~between_months), decay * across + between_months

    def _matrices(self, structure: Ints, unknown: Floats) -> tuple[Ints, Floats]:
        cells = self._drivers[structure] ** 2
        cell = spans(self._cell_start[structure], cells)
        return starts_of(cells)[:-1], self._base[cell] + self._slope[cell] * np.repeat(unknown, cells)

    def _furthest_sound(self, structure: Ints, end: float) -> Floats:
        """The nearest value to `end` that leaves the matrix positive semidefinite."""

        def is_sound(structure: Ints, unknown: Floats) -> Bools:
            at, cells = self._matrices(structure, unknown)
            return is_definite(cells, at, self._drivers[structure])

        result = np.full(len(structure), end)
        short = np.flatnonzero(~is_sound(structure, result))
        result[short] = 0.0
        for halvings in range(1, 41 if len(short) else 1):
            trial = result[short] + end * 0.5**halvings
            result[short] = np.where(is_sound(structure[short], trial), trial, result[short])
        return result

    def _dynamics(self, structure: Ints, unknown: Floats) -> tuple[Ints, Floats, Ints, Floats, Floats]:
        whole = self._structures
        driver = spans(whole.driver_start[structure], self._drivers[structure])
        counts = np.diff(whole.piece_start)[driver]
        piece = spans(whole.piece_start[driver], counts)
        return (
            *self._matrices(structure, unknown),
            starts_of(counts),
            whole.piece_end[piece],
            whole.piece_vol[piece],
        )
