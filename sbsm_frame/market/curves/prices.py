"""Forward prices at any time, with their derivatives by the quotes."""

import datetime as dt
from collections.abc import Collection, Mapping

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.ragged import starts_of
from sbsm_frame.core.tracked import NO_QUOTE, Links, Tracked, pair_key
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.limits import TIME_NOISE
from sbsm_frame.market.curves.calendars import Calendars
from sbsm_frame.market.curves.common import columns_of, first_knot_from
from sbsm_frame.market.curves.names import Directory
from sbsm_frame.market.curves.rates import Rates
from sbsm_frame.market.curves.segments import NO_PROBLEM, Segment, SegmentMaker
from sbsm_frame.market.tables import Table

_DAY_DECIMALS = 6
_LONGEST_CLOSURE = 30  # days; room for holidays when stepping business days ahead


class ForwardPrices:
    """One run of segments per id of the directory. The first quotes are the ids' own spots and prices."""

    def __init__(
        self,
        tables: Mapping[str, Table],
        today: dt.date,
        directory: Directory,
        rates: Rates,
        calendars: Calendars,
    ) -> None:
        self._directory, self._rates, self._calendars = directory, rates, calendars
        maker = SegmentMaker(tables, today, directory, rates, calendars)
        curves = maker.curves()
        self.quotes, self.problems, self.levels = maker.quotes, maker.problems, np.array(maker.levels)
        self.start = starts_of(np.array([len(curve) for curve in curves]))
        self.segments: Segment = columns_of([segment for curve in curves for segment in curve], Segment)
        self.is_strip: Bools = np.isin(np.arange(len(directory)), list(maker.strips))
        self._dividends = maker.dividend_links(self.start)

    def prompt(self, name: Ints, time: Floats) -> Floats:
        """The times on the curve that observations read: `prompt_lag` business days after their own."""
        directory = self._directory
        if not directory.prompt_lag.any():
            return time
        time, lagged = time.copy(), np.flatnonzero(directory.prompt_lag[name])
        for one in np.unique(name[lagged]).tolist():
            own, lag = lagged[name[lagged] == one], int(directory.prompt_lag[one])
            day = np.floor((time[own] + TIME_NOISE) * DAYS_PER_YEAR).astype(np.int64)
            last = int(day.max()) + 2 * lag + _LONGEST_CLOSURE
            open_days = np.flatnonzero(self._calendars.is_open(directory.calendar[one], 0, last))
            later = open_days[np.minimum(np.searchsorted(open_days, day, "right") + lag, len(open_days)) - 1]
            time[own] += (later - day) / DAYS_PER_YEAR
        return time

    def locate(self, name: Ints, time: Floats, skipped: Ints | None = None) -> Ints:
        """Each observation's segment. In a strip of futures, `skipped` contracts on from the front one."""
        segment = first_knot_from(self.start, self.segments.end, name, time)
        return segment if skipped is None else np.minimum(segment + skipped, self.start[name + 1] - 1)

    def shifted_forward(self, segment: Ints, time: Floats, measures: Collection[str] = ()) -> Tracked:
        """Forward + shift; 0 on a segment with a problem."""
        segments = self.segments
        growth = time - segments.anchor[segment]
        growth *= segments.slope[segment]
        np.exp(growth, out=growth)
        level = growth * segments.base[segment]
        level += segments.added[segment]
        slopes = {}
        if "delta" in measures:
            slopes = self._by_prices(segment, time, growth, level, "gamma" in measures)
        if "rho" in measures:
            slopes["rho"] = self._by_rates(segment, time, growth, level)
        return Tracked(level, slopes)

    def at(self, name: Ints, time: Floats, measures: Collection[str] = ()) -> Tracked:
        """Forward + shift at these times of the curve itself; NaN where there is none."""
        segment = self.locate(name, time)
        found = self.shifted_forward(segment, time, measures)
        found.value[self.segments.problem[segment] != NO_PROBLEM] = np.nan
        return found

    def option_source(self, name: Ints, day: Floats) -> tuple[Ints, Floats]:
        """What an option that expires on each day is written on: the contract whose options do, or else the
        name's own curve; and the time at which to read that."""
        days = np.round(day, _DAY_DECIMALS).tolist()
        found = [self._directory.options.get(key, key[0]) for key in zip(name.tolist(), days, strict=True)]
        name = np.array(found, np.int64)
        return name, self.prompt(name, np.nan_to_num(np.maximum(day, 0.0)) / DAYS_PER_YEAR)

    def under_options(self, name: Ints, day: Floats, measures: Collection[str] = ()) -> Tracked:
        """Forward + shift of that."""
        return self.at(*self.option_source(name, day), measures)

    def today(self, name: int) -> float:
        """The spot or, without one, the start of the curve; NaN if there is neither."""
        spot = self.levels[name]
        return float(self.at(np.array([name]), np.zeros(1)).value[0] if np.isnan(spot) else spot)

    def _by_prices(
        self, segment: Ints, time: Floats, growth: Floats, level: Floats, bends: bool
    ) -> dict[str, Links]:
        segments, item = self.segments, np.arange(len(segment))
        right, per_right = segments.quote[segment], growth * segments.per_quote[segment]
        # Between two pillars A and B, forward + shift is A^share * B^(1 - share).
        between = np.flatnonzero(segments.left_quote[segment] != NO_QUOTE)
        own = segment[between]
        share = (segments.anchor[own] - time[between]) / segments.length[own]
        between, own, share = between[share > 0], own[share > 0], share[share > 0]
        sides = [(right, per_right)]
        a, b, left = segments.left_base[own], segments.base[own], segments.left_quote[own]
        if len(between):
            sides.insert(0, (np.full(len(item), NO_QUOTE), np.zeros(len(item))))
            sides[0][0][between], sides[0][1][between] = left, share * level[between] / a
            per_right[between] *= 1 - share
            right[between[share >= 1]] = NO_QUOTE
        slopes = {"delta": Links.of(item, *sides)}
        if bends:
            bend, right = share * (1 - share) * level[between], segments.quote[own]
            pairs = (left, left, -1 / (a * a)), (left, right, 1 / (a * b)), (right, right, -1 / (b * b))
            keyed = ((np.where(share < 1, pair_key(i, j), NO_QUOTE), bend * per) for i, j, per in pairs)
            slopes["gamma"] = Links.of(between, *keyed)
        return slopes

    def _by_rates(self, segment: Ints, time: Floats, growth: Floats, level: Floats) -> Links:
        segments, parts = self.segments, [self._dividends.take(segment).scaled(growth)]
        for currency, sign in (segments.earns, 1.0), (segments.forgoes, -1.0):
            grown = np.flatnonzero(currency[segment])
            forward = sign * (level[grown] - segments.added[segment[grown]])
            links = self._rates.exposure(currency[segment[grown]], time[grown]).scaled(forward)
            parts.append(links._replace(item=grown[links.item]))
        return Links.join(parts)
