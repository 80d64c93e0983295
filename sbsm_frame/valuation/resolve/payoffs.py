"""What varies within a structure: strike, type and payment, and the tolerance that follows from them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sbsm_frame import engine
from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.faults import Faults
from sbsm_frame.core.ragged import owners, run_starts, sums
from sbsm_frame.core.tracked import Tracked
from sbsm_frame.engine.types import BINARY_CALL, BINARY_PUT, CALL, Options, Prices, Rules
from sbsm_frame.inputs.cells.distinct import distinct_rows
from sbsm_frame.inputs.trades.book import SWAP
from sbsm_frame.settings import BINARY_TOL_FACTOR
from sbsm_frame.valuation.problems import Problems
from sbsm_frame.valuation.resolve.repricing import PER_OPTION, Priced, reprice, some_of
from sbsm_frame.valuation.resolve.structures import Resolved
from sbsm_frame.valuation.schedules.strips import OptionBook

LEAST_ENGINE_SHARE = 0.1  # of the tolerance, however much of it a continuous average's rule has used
TIE = 1e-14  # of scale: an average of equal fixings must meet an equal strike, whatever the rounding


@dataclass(frozen=True)
class Payoffs:
    """One entry per option of a chunk that can be priced. Amounts are not discounted."""

    resolved: Resolved
    rows: Ints  # positions in the book of options
    structure: Ints
    strike: Floats  # net of what is fixed or constant
    worth: Tracked  # today, and to a unit of the trade, of a unit of payoff
    tolerance: Floats
    rule_error: Floats
    is_binary: Bools
    options: Options  # for the engine; equal months of strips stand once
    option: Ints | None  # each entry's place in `options`, unless that is its own
    first: Ints | None  # and each of those options' first entry
    faults: Faults  # of the chunk's other options

    @classmethod
    def of(cls, resolved: Resolved, listed: OptionBook, rows: Ints, structure: Ints, failed: Bools) -> Self:
        """`failed` marks those of `rows` that have a fault already."""
        book, legs, count = listed.book, resolved.legs, len(resolved.scale)
        context, own_problems, faults = legs.context, Problems(len(rows)), Faults.none()
        payment = context.years(book.payment_date[rows])
        payment[np.isnan(payment)] = 0.0  # of a row that has failed
        if not legs.has_fixings:
            payment = np.maximum(payment, 0.0)
        worth = (
            legs.settlement(structure, payment, book.margining[rows] == 0, own_problems) * listed.size[rows]
        )
        unusable = failed | legs.problems.failed[structure] | own_problems.failed
        if unusable.any():
            shared = legs.problems.of_rows(rows[unusable], structure[unusable])
            faults = Faults.join([shared, own_problems.of_rows(rows, np.arange(len(rows)))])
            legs.problems.missing.update(own_problems.missing)
            rows, structure, worth = (
                rows[~unusable],
                structure[~unusable],
                worth.take(np.flatnonzero(~unusable)),
            )

        kind, scale, tol = book.option_type[rows], resolved.scale[structure], context.settings.tol
        strike = book.strike[rows] - (
            _accrued(resolved, structure, book.rounding[rows]) + resolved.terms.constant[structure]
        )
        tolerance, rule_error = tol * scale, resolved.timing.rule_error[structure] * scale
        is_binary, engine_strike = (kind == BINARY_CALL) | (kind == BINARY_PUT), strike.copy()
        if is_binary.any():
            theirs, timing = structure[is_binary], resolved.timing
            tolerance[is_binary] = BINARY_TOL_FACTOR * tol
            rule_error[is_binary] = timing.rule_error[theirs] / np.maximum(timing.deviation[theirs], 1e-8)
            counts = np.bincount(resolved.terms.observed.structure, minlength=count)[theirs]
            engine_strike[is_binary] -= (
                TIE * (1 + counts / 50) * scale[is_binary] * _is_certain(resolved)[theirs]
            )
        if legs.book.linear.any():  # a swap's derivatives are those of a call that is sure to be exercised
            engine_strike = np.where(kind == SWAP, -2 * _gross(resolved)[structure] - scale, engine_strike)
            kind = np.where(kind == SWAP, CALL, kind)
        wanted = np.maximum(tolerance - rule_error, LEAST_ENGINE_SHARE * tolerance)
        option = first = None
        options = Options(run_starts(structure, count), engine_strike, kind, wanted)
        if legs.book.months.any():
            option, first = distinct_rows([structure, engine_strike, kind], len(rows))
            options = some_of(options, first)
        return cls(
            resolved,
            rows,
            structure,
            strike,
            worth,
            tolerance,
            rule_error,
            is_binary,
            options,
            option,
            first,
            faults,
        )

    def price(self, held: Rules | None = None) -> Prices:
        """Forward values, per entry, on the `held` rules of earlier ones."""
        return self.per_entry(self.priced(held).prices)

    def priced(self, held: Rules | None = None, earlier: Priced | None = None) -> Priced:
        """The engine's prices of `options`."""
        structures, options = self.resolved.structures, self.options
        method = self.resolved.legs.context.method
        if held is None:
            return Priced(structures, options, engine.price(structures, options, method))
        if self.first is not None:
            held = held.take(self.first)
        return Priced(structures, options, reprice(structures, options, method, held, earlier))

    def per_entry(self, prices: Prices) -> Prices:
        """From the engine's prices of `options`."""
        if self.option is not None:
            taken = {name: getattr(prices, name).take(self.option) for name in PER_OPTION}
            prices = prices._replace(**taken)
        if (linear := self.resolved.legs.book.linear).any():
            total = sums(self.resolved.term_structure, self.resolved.structures.amount, len(linear))
            prices = prices._replace(
                price=np.where(linear[self.structure], total[self.structure] - self.strike, prices.price)
            )
        return prices


def _gross(resolved: Resolved) -> Floats:
    return sums(resolved.term_structure, np.abs(resolved.structures.amount), len(resolved.scale))


def _accrued(resolved: Resolved, structure: Ints, decimals: Floats) -> Floats:
    """A sum that is fully fixed is rounded as contracts do it: halves go away from zero."""
    accrued = resolved.accrued[structure]
    if np.isnan(decimals).all():
        return accrued
    is_fixed = np.diff(resolved.structures.observation_start)[structure] == 0
    units = 10.0**decimals
    steps = np.floor((np.abs(accrued) + 10 * TIE * resolved.scale[structure]) * units + 0.5)
    return np.where(is_fixed & ~np.isnan(decimals), np.copysign(steps / units, accrued), accrued)


def _is_certain(resolved: Resolved) -> Bools:
    """Which structures have nothing random left."""
    structures, structure = resolved.structures, resolved.term_structure
    pieces = np.diff(structures.piece_start)
    moves = sums(owners(pieces), structures.piece_vol, len(pieces)) > 0
    first = structures.driver_start
    if (paths := structures.paths) is not None:
        loadings = np.diff(paths.loading_start)
        owner = np.repeat(owners(np.diff(paths.path_start)), loadings)
        moves, first = (
            sums(owners(loadings), moves[first[owner] + paths.driver], len(loadings)) > 0,
            paths.path_start,
        )
    is_random = moves[first[structure] + structures.path] & (structures.time > 0) & (structures.amount != 0)
    return sums(structure, is_random, len(resolved.scale)) == 0
