"""Legs that name underlyings or contracts of a market."""

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints, Objects
from sbsm_frame.core.ragged import Numbering, number_within, owners
from sbsm_frame.core.tracked import Tracked
from sbsm_frame.errors import warn
from sbsm_frame.inputs.trades.book import PAYOFF, QUANTO, Book
from sbsm_frame.market.curves.calendars import Calendars
from sbsm_frame.market.curves.names import UNKNOWN
from sbsm_frame.valuation.context import TRIAL_VOL, Context
from sbsm_frame.valuation.legs.base import Dynamics, Legs, Reading
from sbsm_frame.valuation.legs.currencies import settle_currencies
from sbsm_frame.valuation.legs.dynamics import MarketDynamics
from sbsm_frame.valuation.legs.reading import COLUMN, Reader, Wanted
from sbsm_frame.valuation.problems import Problems


def fail_unknown_names(book: Book, context: Context, problems: Problems) -> Ints:
    """Each leg's id in the market."""
    code = book.underlyings.ragged()[1]
    name = context.name_ids[code]
    if len(unknown := np.flatnonzero(name == UNKNOWN)):
        owner, why = owners(book.underlyings.lengths)[unknown], context.curves.directory.why_unknown
        problems.add(owner, COLUMN, lambda position: why(book.names[position]), code[unknown])
    return name


class NamedLegs(Legs):
    has_fixings = True

    def __init__(self, book: Book, context: Context, trial: Floats | None = None) -> None:
        super().__init__(book, context, trial)
        self._curves = curves = context.curves
        self.name = fail_unknown_names(book, context, self.problems)
        self.shift = curves.directory.shift[self.name]
        self.currency, self.conversion = settle_currencies(self, self.name)
        if problems := curves.rates.problems:
            lacking = np.flatnonzero(np.isin(self.currency, list(problems)))
            self.problems.add(lacking, COLUMN, problems.__getitem__, self.currency[lacking])

    def calendars(self, leg: Ints) -> tuple[Calendars, Ints]:
        return self._curves.calendars, self._curves.directory.calendar[self.name[leg]]

    def peak_vols(self, leg: Ints) -> Floats:
        vols = self._curves.vols
        peak = np.full(len(leg), TRIAL_VOL) if self.context.unknown == "vols" else vols.peak[self.name[leg]]
        return peak if self.conversion is None else peak + vols.peak[self.conversion.pair[:, leg]].sum(axis=0)

    def corners(self, leg: Ints) -> tuple[Ints, Floats]:
        if self.conversion is None:
            return self._curves.corners(self.name[leg])
        which, day = self._curves.corners(np.r_[self.name[leg], self.conversion.pair[:, leg].ravel()])
        return which % len(leg), day

    def read(self, leg: Ints, time: Floats) -> Reading:
        skipped = self._skipped_contracts()[leg] if self.book.nearby.given.any() else None
        linear = self.book.linear & (self.book.fx_rule != QUANTO)  # a quanto swap drifts as a lognormal
        wanted = Wanted(self.name[leg], time, leg, self.structure[leg], linear, skipped)
        return Reader(self.context, self.problems).read(wanted)

    def exchange_rates(self, step: int, leg: Ints, time: Floats, owner: Ints, problems: Problems) -> Reading:
        """One pair of each of these legs' routes, to its power."""
        assert self.conversion is not None
        wanted = Wanted(
            self.conversion.pair[step, leg], time, owner, owner, np.zeros(len(problems.failed), bool)
        )
        found = Reader(self.context, problems).read(wanted)
        problems.add(
            owner[found.fixed & (found.level.value <= 0)],
            COLUMN,
            "a fixing of its exchange rate is not positive",
        )
        return found._replace(level=found.level.power(self.conversion.power[step, leg]))

    def drivers(self, structure: Ints, source: Ints) -> Numbering:
        return number_within(structure, len(self.book), source)

    def dynamics(self, drivers: Numbering, time: Floats) -> Dynamics:
        horizon, owner = np.zeros(len(drivers.keys)), np.arange(len(self.book))
        np.maximum.at(horizon, drivers.position, time)
        horizon[np.repeat(self.book.linear, drivers.counts)] = 0.0
        return MarketDynamics(self, self.name, drivers.start, drivers.keys, horizon, owner).build()

    def settlement(self, structure: Ints, payment: Floats, deferred: Bools, problems: Problems) -> Tracked:
        currency = self.currency[structure] * deferred  # currency 0 has a rate of zero
        worth = self._curves.rates.discount(currency, np.maximum(payment, 0.0), self.context.measures)
        if self.conversion is None:
            return worth
        leg = self.start[structure]
        is_converted = self.conversion.rule[leg] == PAYOFF
        for step, pair in enumerate(self.conversion.pair):
            own = np.flatnonzero(is_converted & (pair[leg] != UNKNOWN))
            rate = self.exchange_rates(step, leg[own], payment[own], own, problems).level
            worth = worth * Tracked.placed(np.ones(len(leg)), [(own, rate)])
        return worth * np.where(is_converted, self.conversion.factor[leg], 1.0)

    def labels(self, leg: Ints, source: Ints) -> tuple[Objects, Objects]:
        directory = self._curves.directory
        names = np.array([*directory.names, None], object)
        return names[directory.root[self.name[leg]]], names[
            np.where(source >= directory.first_contract, source, -1)
        ]

    def _skipped_contracts(self) -> Ints:
        skipped = self.book.nearby.spread(self.book.legs, 1.0).astype(np.int64) - 1
        is_strip = self._curves.prices.is_strip[self.name]
        for name in np.unique(self.name[(skipped > 0) & ~is_strip & (self.name != UNKNOWN)]).tolist():
            shown = self._curves.directory.show(name)
            warn(f"trades: nearby is not read for {shown}, which is not an underlying with futures")
        return skipped * is_strip
