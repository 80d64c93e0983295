"""What kind of product a trade is, in words, for titles and legends."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sbsm_frame.engine.types import BINARY_CALL, BINARY_PUT
from sbsm_frame.inputs.cells import times
from sbsm_frame.inputs.trades import Book
from sbsm_frame.inputs.trades.book import FX_RULES, NO_FX_RULE, NO_SCHEDULE, OPTION_TYPES, SWAP
from sbsm_frame.market import Market

_MOST_NAMES = 3


class Product(NamedTuple):
    """Trades of one product have strikes and prices that can share a pair of axes."""

    name: str
    size: int  # the power of ten of an inline row's prices, which have no name to tell them apart


def underlyings_of_contracts(market: Market | None) -> dict[str, str]:
    if market is None:
        return {}
    futures = market.table("futures")
    return dict(zip(futures["contract"], futures["underlying"], strict=True))


def describe(trade: Book) -> str:
    """Of a book of one row, as "call, WTI average, 2027-01-29"."""
    return (
        f"{OPTION_TYPES[trade.option_type[0]]}, {_legs(trade, _names(trade))}{_style(trade)}, {_when(trade)}"
    )


def describe_within_product(trade: Book) -> str:
    return f"{OPTION_TYPES[trade.option_type[0]]}, {_when(trade)}"


def product_of(trade: Book, underlying_of: Mapping[str, str]) -> Product:
    names = list(dict.fromkeys(underlying_of.get(name, name) for name in _names(trade)))
    weights, kind = trade.weights.spread(trade.legs, 1.0), trade.option_type[0]
    shape = "" if len(weights) == 1 else "spread" if (weights < 0).any() else "basket"
    if shape == "spread" and len(names) == 1:
        shape = "calendar spread"
    words = [
        "performance" if trade.initial_levels.given[0] else "/".join(names) * (len(names) <= _MOST_NAMES),
        _style(trade).strip(),
        shape,
        FX_RULES[trade.fx_rule[0]] if trade.fx_rule[0] != NO_FX_RULE else "",
        "binary" if kind in (BINARY_CALL, BINARY_PUT) else "swap" if kind == SWAP else "",
    ]
    name = " ".join(filter(None, words)) or "vanilla"
    if names:
        return Product(name, 0)
    levels = trade.spots.spread(trade.legs, 0.0) + trade.forwards.spread(trade.legs, 0.0)
    return Product(name, round(np.log10(np.abs(weights * levels).mean() or 1.0)))


def _names(trade: Book) -> list[str]:
    return [trade.names[code] for code in trade.underlyings.ragged()[1]]


def _legs(trade: Book, names: list[str]) -> str:
    legs = int(trade.legs[0])
    return "/".join(names) if 0 < len(names) <= _MOST_NAMES else f"{legs} leg{'s' * (legs > 1)}"


def _style(trade: Book) -> str:
    if trade.months[0]:
        return " strip"
    is_averaged = trade.fixing_dates.given[0] or trade.average_frequency[0] != NO_SCHEDULE
    return " floating" if trade.floating[0] else " average" if is_averaged else ""


def _when(trade: Book) -> str:
    if not trade.months[0]:
        return times.show(trade.expiry[0]).replace(" years", "y")
    first = np.datetime64(int(trade.first_month[0]), "M")
    return f"{first} to {first + trade.months[0] - 1}" if trade.months[0] > 1 else str(first)
