"""What the rest of valuation knows of legs. It never asks whether they are inline or named."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints, Objects
from sbsm_frame.core.ragged import Numbering, owners, starts_of
from sbsm_frame.core.tracked import Slopes, Tracked
from sbsm_frame.inputs.trades.book import Book
from sbsm_frame.market.curves.calendars import Calendars
from sbsm_frame.valuation.context import Context
from sbsm_frame.valuation.problems import Problems


class Times(NamedTuple):
    """Observations, in order of leg."""

    leg: Ints
    time: Floats
    weight: Floats


class Reading(NamedTuple):
    """Per observation."""

    level: Tracked  # a fixing, or forward + shift
    fixed: Bools
    source: Ints  # what was read: an underlying, a contract or an inline leg


class Dynamics(NamedTuple):
    """The drivers' part of the engine's `Structures`, and how it follows the quotes."""

    driver_start: Ints
    correlation_at: Ints
    correlation: Floats
    piece_start: Ints
    piece_end: Floats
    vol: Tracked  # per piece
    pair_slopes: Slopes  # of each structure's pairs of drivers, in the order of an upper triangle
    per_trial: Floats | None = None  # per cell of `correlation`, while a correlation is being solved for


class Legs(ABC):
    """A batch of structures whose quotes all come from one place."""

    has_fixings: bool
    shift: Floats  # per leg

    def __init__(self, book: Book, context: Context, trial: Floats | None = None) -> None:
        self.book, self.context = book, context  # a row per structure
        self.trial = trial  # per structure, the value in place of `context.unknown`
        self.problems = Problems(len(book))
        self.start: Ints = starts_of(book.legs)  # per structure
        self.structure: Ints = owners(book.legs)  # per leg

    def where(self, chosen: Bools) -> Ints:
        """The legs of the chosen structures."""
        return np.flatnonzero(chosen[self.structure])

    def weights(self) -> Floats:
        book = self.book
        weights = book.weights.spread(book.legs, 1.0)
        return (
            weights / book.initial_levels.spread(book.legs, 1.0)
            if len(book.initial_levels.values)
            else weights
        )

    @abstractmethod
    def calendars(self, leg: Ints) -> tuple[Calendars, Ints]:
        """The calendars, and each of these legs' place among them."""

    @abstractmethod
    def peak_vols(self, leg: Ints) -> Floats:
        """The highest forward vol that each leg can have."""

    @abstractmethod
    def corners(self, leg: Ints) -> tuple[Ints, Floats]:
        """The days on which forwards or vols jump or bend, as (position in `leg`, day)."""

    @abstractmethod
    def read(self, leg: Ints, time: Floats) -> Reading: ...

    @abstractmethod
    def drivers(self, structure: Ints, source: Ints) -> Numbering:
        """Each structure's drivers, and the one that each open observation follows."""

    @abstractmethod
    def dynamics(self, drivers: Numbering, time: Floats) -> Dynamics:
        """Vols and correlations as far as these observations need them. Those of a swap are zero."""

    @abstractmethod
    def settlement(self, structure: Ints, payment: Floats, deferred: Bools, problems: Problems) -> Tracked:
        """Per option, today's worth of a unit of payoff. Only `deferred` ones are discounted."""

    @abstractmethod
    def labels(self, leg: Ints, source: Ints) -> tuple[Objects, Objects]:
        """The underlying, and the contract or None, of each observation."""
