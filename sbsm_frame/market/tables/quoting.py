"""Columns in which a vendor says how its numbers are quoted. They are held against how they are read.

Such a column has many names, so it is found by pattern. Nothing is converted: a cell that is certain to make
nonsense of the number sets its owner aside, and one that may change its meaning warns.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from sbsm_frame.errors import listed, quote
from sbsm_frame.inputs.cells import Currency, Name, labels_of
from sbsm_frame.inputs.cells.numbers import real_value
from sbsm_frame.inputs.cells.words import fold
from sbsm_frame.market.tables.loader import Loader

_PRICES = "underlyings forwards futures fixings dividends"
_BLANK = ("", "none", "na", "nan", "null")
_MINOR_UNITS = re.compile(r"(us)?cents?.*|pence.*|(usc|usx|gbx|zac|cts?|c|p)(per.*)?")
_MINOR_CURRENCIES = ("USX", "GBX", "ZAX")


class Convention(NamedTuple):
    """Patterns match a whole header or cell, without case or separators."""

    tables: str
    headers: str
    ours: str
    agrees: str
    fails: str = "$^"


_CONVENTIONS = (
    Convention(
        "vols",
        "((vols?|volatility|quote|quotation)(type|model|convention|kind|style)|model|type|convention|"
        "distribution)",
        "lognormal (Black) vols",
        agrees="(log(normal)?|ln(vol)?|ratelnvol|black(76|scholes)?|bsm?|implied|historical|flat|atm|mid|"
        "settle(ment)?|close|european|call|put|c|p)*(vols?|volatility)?",
        fails="n|nvol|ratenvol|(normal|bachelier|gaussian|abs|bp|basispoint|.*variance|price|premium).*",
    ),
    Convention("vols", "(is)?(normal|bachelier)", "lognormal (Black) vols", "0|n|no|false", "1|y|yes|true"),
    Convention("vols", "(vol)?shift|displacement", "vols on the forward plus the shift in underlyings", "0"),
    Convention(
        "vols",
        "(delta|atm|strangle)(type|convention)|premiumadjusted",
        "the underlyings table says, so give it there",
        "forward|fwd|smile|0|no|false",
    ),
    Convention(
        "vols",
        "[0-9]+(d|delta)?(c|p|call|put|rr|bf|fly)(vol)?|(c|p|call|put|rr|bf|fly)[0-9]+(d|delta)?",
        "one quote a row, or as rr25, bf25, rr10 and bf10, so this column is left out",
        "$^",
    ),
    Convention("vols rates", "(vol|rate|quote)?(units?|uom|scale|scaling)", "decimals", "1|dec(imal)?s?"),
    Convention(
        "vols rates",
        "daycount(er|convention|basis|fraction)?|dcc?|(day|year|time)?basis",
        "ACT/365",
        "(act|actual|a)?365(f|fix|fixed)?",
    ),
    Convention(
        "rates",
        "(rate)?(comp|compounding|compounded)(type|frequency|freq|method|convention|rule)?|frequency|convention",
        "continuously compounded",
        "c|cc|nacc|exp(onential)?|cont.*",
    ),
    Convention(
        "rates",
        "(rate|quote|curve|instrument)?type|instrument",
        "continuously compounded zero rates",
        "(zero(coupon)?|zc|spot|cont(inuous)?|mid|ois|discount|riskfree)+(rates?|curve)?",
        "df|discountfactors?",
    ),
    Convention(
        "forwards",
        "(quote|quotation|price|forward|fwd)(type|convention|style)|type",
        "outright prices",
        "(outright|price|forward|fwd|mid|settle(ment)?|close|official)+",
        "(forward|fwd|swap)?(points?|pips?|pts)|spread|basis|diff(erential)?",
    ),
    Convention(
        "dividends",
        "(dividend|div|amount)?(type|kind)",
        "cash amounts",
        "(cash|fixed|absolute|regular|ordinary|special|final|interim|quarterly|annual|forecast)+",
        "yield|proportional|relative|percent(age)?|stock|scrip",
    ),
    Convention(
        _PRICES,
        "(price|quote|display)(multiplier|scale|scaling|factor|divisor)|scal(e|ing)(factor)?|divisor",
        "they stand",
        "1",
    ),
    Convention(_PRICES, "(is)?inver(ted|se)(quote)?", "they stand", "0|n|no|false"),
)


class _Statement(Name):
    """Any cell, as text."""

    def fresh(self) -> "_Statement":
        return _Statement()

    def other(self, value: Any) -> float:
        number = real_value(value)
        return self.text(str(value) if number is None else f"{number:g}")


def _plain(text: str) -> str:
    return fold(text.replace("%", "percent").replace("/", "per" if not re.search("[0-9]", text) else ""))


def check_quoting(loader: Loader, currencies: Mapping[str, str]) -> None:
    """`currencies` gives each underlying's, by its name in lower case."""
    labels = labels_of(loader.data)
    for position in loader.found.unknown:
        label = labels[position]
        key = fold(label)[:100] if isinstance(label, str) else ""
        matching = (c for c in _CONVENTIONS if loader.name in c.tables and re.fullmatch(c.headers, key))
        convention = next(matching, None)
        is_side = loader.name == "vols" and re.fullmatch("(option)?type|callput|putcall|cp|right|side", key)
        is_unit = loader.name in _PRICES and re.fullmatch("(price|quote)?(currency|ccy|units?|uom)", key)
        if not (convention or is_side or is_unit):
            continue
        cells = loader.read(position, label, _Statement())[0][loader.rows.index]
        words = cells.dropna().map({text: _plain(text) for text in cells.dropna().unique()})
        words = words[~words.isin(_BLANK)].astype(object)
        if convention:
            _hold_against(loader, convention, label, cells, words)
        if is_side:
            _sign_deltas(loader, words)
        if is_unit:
            _check_units(loader, label, cells[words.index], currencies)
        if label in loader.unread:
            loader.unread.remove(label)


def _hold_against(loader: Loader, ours: Convention, label: str, cells: pd.Series, words: pd.Series) -> None:
    fails, agrees = (words.str.fullmatch(pattern).astype(bool) for pattern in (ours.fails, ours.agrees))
    cure = f"is not modelled: convert the quotes to {ours.ours}"
    loader.set_aside.append(loader.at(fails, label, lambda row: f"{quote(cells[row])} {cure}"))
    if doubtful := list(map(quote, cells[words.index[~fails & ~agrees]].unique())):
        loader.note(
            f"column {quote(label)} says {listed(doubtful)}, but the numbers are read as {ours.ours}. "
            "Convert them if need be, and drop the column"
        )


def _sign_deltas(loader: Loader, words: pd.Series) -> None:
    """Some vendors give a delta's size, and say beside it that the option is a put."""
    delta = loader.rows["delta"]
    is_put = delta.index.isin(words.index[words.isin(("p", "put"))])
    loader.rows = loader.rows.assign(delta=delta.mask(is_put & (delta > 0), -delta))


def _check_units(loader: Loader, label: str, cells: pd.Series, currencies: Mapping[str, str]) -> None:
    """A price is in its underlying's currency, whatever stands beside it."""
    rows, is_currency = loader.rows.loc[cells.index], bool(re.search("currency|ccy", fold(label)))
    own = (
        rows["currency"]
        if loader.name == "underlyings"
        else rows["underlying"].map(str.casefold).map(currencies.get)
    )
    clashes = []
    for name, currency, text in dict.fromkeys(zip(rows["underlying"], own, cells, strict=True)):
        stated = Currency().spelling(text.partition("/")[0].strip())
        is_minor = stated in _MINOR_CURRENCIES or bool(_MINOR_UNITS.fullmatch(_plain(text)))
        differs = currency not in _MINOR_CURRENCIES if is_minor else is_currency and stated != currency
        if differs and isinstance(currency, str):
            clashes.append(f"{quote(text)} for {quote(name)}, whose currency is {quote(currency)}")
    if clashes:
        loader.note(
            f"column {quote(label)} says {listed(clashes, '; ')}. Prices are read in the underlying's "
            "currency: convert them, or change that (USX and GBX are cents and pence)"
        )
