"""The currency that each structure is settled in, and how its legs or its payoff get there."""

from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import distinct
from sbsm_frame.errors import printable, warn
from sbsm_frame.inputs.trades.book import COMPOSITE, FX_RULES, NO_FX_RULE, PAYOFF, QUANTO
from sbsm_frame.market.curves.common import Problem
from sbsm_frame.market.curves.exchange import Route
from sbsm_frame.market.curves.names import UNKNOWN
from sbsm_frame.valuation.legs.base import Legs
from sbsm_frame.valuation.legs.reading import COLUMN

MOST_PAIRS = 2  # in a route
_TELLING_RATE = 3.0  # beyond this factor from 1, a level's size says which currency it is in


class Conversion(NamedTuple):
    """Per leg: a unit of it is worth `factor` times each pair's price to its power."""

    rule: Ints  # `NO_FX_RULE` for a leg that is not converted
    factor: Floats  # under a quanto, the fixed rate
    pair: Ints  # MOST_PAIRS x legs; `UNKNOWN` where the route is shorter
    power: Floats


def settle_currencies(legs: Legs, name: Ints) -> tuple[Ints, Conversion | None]:
    """Each structure's settlement currency, and the conversions if the batch has any."""
    book, problems, directory = legs.book, legs.problems, legs.context.curves.directory
    texts = [printable(text) for text in directory.currencies]
    of_leg, known = directory.currency[name], name != UNKNOWN
    own = np.maximum.reduceat(of_leg, legs.start[:-1])  # unknown names have currency 0
    codes = {text: code for code, text in enumerate(directory.currencies)}

    def in_market(names: tuple[str, ...], code: Ints) -> Ints:
        """0 where none is given, and -1 for one that the market does not have."""
        return np.array([*(codes.get(text, -1) for text in names), 0])[code]

    def mixed(one: int, other: int) -> Problem:
        cure = "give a settlement_currency, and composite or quanto as the fx_rule"
        return Problem(f"the legs are in different currencies, {texts[one]} and {texts[other]}; {cure}")

    def contradicted(code: int, actual: int) -> Problem:
        stated = printable(book.currency.names[code])
        return Problem(f"the row says {stated}, but its underlyings are in {texts[actual]}")

    settled = in_market(book.settlement_currency.names, book.settlement_currency.code)
    differs = (of_leg != own[legs.structure]) & known
    odd = np.flatnonzero(differs & ((settled == 0) | (book.fx_rule == PAYOFF))[legs.structure])
    problems.add(legs.structure[odd], COLUMN, mixed, of_leg[odd], own[legs.structure[odd]])
    if book.currency.names:
        stated = in_market(book.currency.names, book.currency.code)
        is_a_legs = np.logical_or.reduceat(of_leg == stated[legs.structure], legs.start[:-1])
        wrong = np.flatnonzero((stated != 0) & (own > 0) & ~is_a_legs & (stated != settled))
        problems.add(wrong, "currency", contradicted, book.currency.code[wrong], own[wrong])
    foreign = np.flatnonzero(known & (settled[legs.structure] != 0) & (of_leg != settled[legs.structure]))
    currency = np.where(settled > 0, settled, own)
    return currency, _conversion(legs, foreign, name[foreign]) if len(foreign) else None


def _conversion(legs: Legs, leg: Ints, name: Ints) -> Conversion:
    book, curves, count = legs.book, legs.context.curves, len(legs.structure)
    source = curves.directory.currency[name]
    structure, targets = legs.structure[leg], book.settlement_currency.names
    target, rule = book.settlement_currency.code[structure], book.fx_rule[structure]

    def without_rule(source: int, target: int) -> Problem:
        own, settled = printable(curves.directory.currencies[source]), printable(targets[target])
        return Problem(
            f"is missing, but a leg in {own} is settled in {settled}: give {' or '.join(FX_RULES)}"
        )

    unruled = rule == NO_FX_RULE
    legs.problems.add(structure[unruled], "fx_rule", without_rule, source[unruled], target[unruled])
    sample, which = distinct(source, target)
    routes = [
        curves.exchange.route(curves.directory.currencies[source[i]], targets[target[i]]) for i in sample
    ]
    lost = np.array([isinstance(route, Problem) for route in routes])[which]
    legs.problems.add(structure[lost], "settlement_currency", routes.__getitem__, which[lost])  # type: ignore[arg-type]

    found = Conversion(
        np.full(count, NO_FX_RULE),
        np.ones(count),
        np.full((MOST_PAIRS, count), UNKNOWN),
        np.zeros((MOST_PAIRS, count)),
    )
    for position, route in enumerate(routes):
        own = leg[(which == position) & ~unruled]
        if isinstance(route, Route):
            found.rule[own], found.factor[own] = book.fx_rule[legs.structure[own]], route.factor
            for step, (pair, power) in enumerate(zip(route.pairs, route.powers, strict=True)):
                found.pair[step, own], found.power[step, own] = pair, power
    _fix_quanto_rates(legs, found)
    if book.initial_levels.given.any():
        _doubt_levels(legs, found, leg, name)
    return found


def _doubt_levels(legs: Legs, found: Conversion, leg: Ints, name: Ints) -> None:
    spots = legs.context.curves.prices.levels
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = np.log(found.factor[leg] * np.prod(spots[found.pair[:, leg]] ** found.power[:, leg], axis=0))
        level = np.log(legs.book.initial_levels.spread(legs.book.legs, np.nan)[leg] / spots[name])
    looks_local = (np.abs(rate) > np.log(_TELLING_RATE)) & (np.abs(level) < np.abs(level - rate))
    if (looks_local & (found.rule[leg] == COMPOSITE)).any():
        warn(
            "trades: initial_levels of a composite are read in the settlement currency, but some look like "
            "prices in the leg's own. Convert them at their day's rate, or make fx_rule quanto"
        )


def _fix_quanto_rates(legs: Legs, found: Conversion) -> None:
    rates, is_quanto = legs.book.fx_rates, found.rule == QUANTO
    fixed, by_default = rates.spread(legs.book.legs, 1.0), ~rates.given[legs.structure]
    has_unit = ~legs.book.initial_levels.given[legs.structure]  # a return has none
    if (is_quanto & by_default & has_unit & (found.factor != 1)).any():
        warn(
            "trades: a quanto without fx_rates pays a whole unit for each penny or cent; "
            "give fx_rates of 0.01 if that is not meant"
        )
    if (~is_quanto & (fixed != 1) & (rates.lengths > 1)[legs.structure]).any():
        warn("trades: fx_rates is not applied to legs that are already in the settlement currency")
    found.factor[is_quanto] = fixed[is_quanto]
