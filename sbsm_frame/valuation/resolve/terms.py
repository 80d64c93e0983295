"""Observations as the lognormal terms that the engine sums.

A plain observation is one term on its own driver. A smile makes it several, each on a multiple of that
driver, and a constant. Converting it adds the exchange rate's drivers to each, or under a quanto, a drift.
"""

from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import Numbering, order_by, owners, run_starts, starts_of, sums
from sbsm_frame.core.tracked import Tracked
from sbsm_frame.engine.types import Paths
from sbsm_frame.inputs.cells.distinct import distinct_rows
from sbsm_frame.inputs.trades.book import COMPOSITE, NO_FX_RULE, PAYOFF, QUANTO
from sbsm_frame.market.curves.names import UNKNOWN
from sbsm_frame.market.curves.surfaces import SmileTerms
from sbsm_frame.valuation.legs.base import Legs
from sbsm_frame.valuation.legs.currencies import MOST_PAIRS
from sbsm_frame.valuation.legs.named import NamedLegs
from sbsm_frame.valuation.resolve.observations import Observed
from sbsm_frame.valuation.resolve.quanto import quanto_drift

NO_DRIVER = -1
_RATE_ALONE = -1  # the kind of a term that follows the exchange rate, and not the price


class _Routes(NamedTuple):
    """Per observation: what its terms' paths are made of."""

    structure: Ints
    driver: Ints  # observations x (1 + MOST_PAIRS): the price's, then the exchange rates'
    power: Floats  # observations x MOST_PAIRS


class Terms(NamedTuple):
    observed: Observed  # all the observations, converted
    # Per term, in order of structure.
    observation: Ints  # its place in `observed`
    time: Floats
    amount: Tracked
    path: Ints  # within its structure
    constant: Floats  # per structure: what the open observations add to their terms' sum
    drivers: Numbering
    driver_time: Floats  # lines up with `drivers.position`
    paths: Paths | None = None
    loading: Tracked | None = None


def plain_terms(legs: Legs, observed: Observed) -> Terms:
    which = np.flatnonzero(~observed.fixed)
    own = observed.take(which)
    time, drivers = np.maximum(own.time, 0.0), legs.drivers(own.structure, own.source)
    constant = -sums(own.structure, own.weight.value * own.shift, len(legs.book))
    path = drivers.position - drivers.start[own.structure]
    return Terms(observed, which, time, own.level * own.weight, path, constant, drivers, time)


def composed_terms(legs: NamedLegs, observed: Observed) -> Terms:
    observed, exchange = _converted(legs, observed)
    which = np.flatnonzero(~observed.fixed)
    own, count = observed.take(which), len(legs.book)
    time = np.maximum(own.time, 0.0)
    # Per observation, the price's driver and then the exchange rates'.
    key = np.column_stack([own.source, *exchange[:, which]])
    used = key != UNKNOWN
    used[:, 0] = True
    drivers = legs.drivers(np.repeat(own.structure, used.sum(axis=1)), key[used])
    driver = np.full(key.shape, NO_DRIVER)
    driver[used] = drivers.position

    smile = _smile_terms(legs, own, time)
    gross = own.level * own.weight
    amount = gross.take(smile.owner) * smile.share
    if (drift := quanto_drift(legs, own, time)) is not None:
        amount = amount * (drift.take(smile.owner) * smile.ratio).exp()

    # What the terms leave of an observation is a constant, or follows the exchange rate alone.
    left = np.flatnonzero(smile.is_split | (own.shift != 0))
    spare = smile.share.sums(smile.owner, len(which)).take(left) * -1.0 + 1.0
    rest = gross.take(left) * spare + own.weight.take(left) * -own.shift[left]
    moves = used[left, 1:].any(axis=1)
    floating, still = left[moves], left[~moves]
    constant = rest.take(np.flatnonzero(~moves)).sums(own.structure[still], count)
    # The constant goes into the strike. A term without an amount or a variance takes its derivatives along.
    still = still[smile.is_split[still]]
    carried, first = np.unique(own.structure[still], return_index=True)
    carrier = Tracked(np.zeros(len(carried)), constant.take(carried).slopes)

    observation = np.concatenate([smile.owner, floating, still[first]])
    order = order_by(own.structure[observation], count)
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    of_smile, of_floating, of_carrier = np.split(place, np.cumsum([len(smile.owner), len(floating)]))
    parts = [(of_smile, amount), (of_floating, rest.take(np.flatnonzero(moves))), (of_carrier, carrier)]
    observation = observation[order]
    term_time, kind = time[observation], np.full(len(order), _RATE_ALONE)
    term_time[of_carrier], kind[of_smile] = 0.0, smile.kind

    power = np.zeros((len(which), MOST_PAIRS))
    if legs.conversion is not None:
        power = legs.conversion.power.T[own.leg] * used[:, 1:]
    ratio = Tracked.placed(np.zeros(len(order)), [(of_smile, smile.ratio)])
    real = np.delete(np.arange(len(order)), of_carrier)
    path = np.zeros(len(order), np.int64)
    path[real], paths, loading = _paths(
        drivers, _Routes(own.structure, driver, power), observation[real], kind[real], ratio.take(real)
    )
    return Terms(
        observed,
        which[observation],
        term_time,
        Tracked.placed(np.zeros(len(order)), parts),
        path,
        constant.value,
        drivers,
        np.repeat(time, used.sum(axis=1)),
        paths,
        loading,
    )


def _converted(legs: NamedLegs, observed: Observed) -> tuple[Observed, Ints]:
    """With exchange rates in the weights; and the drivers of those not fixed, MOST_PAIRS x observations."""
    conversion, leg = legs.conversion, observed.leg
    exchange = np.full((MOST_PAIRS, len(leg)), UNKNOWN)
    if conversion is None:
        return observed, exchange
    rule = conversion.rule[leg]
    weight = observed.weight * np.where((rule == NO_FX_RULE) | (rule == PAYOFF), 1.0, conversion.factor[leg])
    for step, pair in enumerate(conversion.pair):
        own = np.flatnonzero((rule == COMPOSITE) & (pair[leg] != UNKNOWN))
        if len(own):
            rate = legs.exchange_rates(
                step, leg[own], observed.time[own], observed.structure[own], legs.problems
            )
            weight = weight * Tracked.placed(np.ones(len(leg)), [(own, rate.level)])
            exchange[step, own] = np.where(rate.fixed, UNKNOWN, rate.source)
    return observed._replace(
        weight=weight, fixed=observed.fixed & (exchange == UNKNOWN).all(axis=0)
    ), exchange


def _smile_terms(legs: NamedLegs, own: Observed, time: Floats) -> SmileTerms:
    context, book = legs.context, legs.book
    matters = (~book.linear | (book.fx_rule == QUANTO)) & ~legs.problems.failed
    source = np.where(matters[own.structure] & (time > 0) & context.uses_smiles, own.source, UNKNOWN)
    return context.curves.surfaces.terms(source, time, context.measures, context.sticky)


def _paths(
    drivers: Numbering, routes: _Routes, observation: Ints, kind: Ints, ratio: Tracked
) -> tuple[Ints, Paths, Tracked]:
    """Each term's path within its structure, the paths, and their loadings. Like terms share one."""
    route = distinct_rows([*routes.driver.T.copy(), *routes.power.T.copy()], len(routes.structure))[0]
    path, first = distinct_rows([route[observation] * (kind.max(initial=0) + 2) + kind], len(kind))
    sample = observation[first]
    structure, driver, power = routes.structure[sample], routes.driver[sample], routes.power[sample]
    driver[kind[first] == _RATE_ALONE, 0] = NO_DRIVER
    path_start, used = run_starts(structure, len(drivers.start) - 1), driver != NO_DRIVER
    counts = used.sum(axis=1)
    loading_start = starts_of(counts)
    loading = np.column_stack([np.zeros(len(first)), power])[used]
    priced = np.flatnonzero(used[:, 0])
    tracked = Tracked.placed(loading, [(loading_start[priced], ratio.take(first[priced]))])
    local = driver[used] - drivers.start[structure][owners(counts)]
    path -= path_start[structure][path]
    return path, Paths(path_start, loading_start, local, tracked.value), tracked
