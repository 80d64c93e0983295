"""Cells that only market tables have."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from typing import Any

from dateutil.relativedelta import relativedelta

from sbsm_frame.inputs.cells import Choice, Date, Number
from sbsm_frame.inputs.cells.numbers import real_value
from sbsm_frame.inputs.cells.scalars import Kind
from sbsm_frame.inputs.cells.times import DAYS_PER_YEAR
from sbsm_frame.inputs.cells.types import CellError
from sbsm_frame.inputs.cells.words import fold
from sbsm_frame.limits import MAX_YEARS

ATM_DELTA = 0.0  # stands for "at the money", which no option's delta is
_AT_THE_MONEY = ("atm", "atthemoney")
_SIZE, _SIDE = r"(?P<size>[0-9]*\.?[0-9]+)%?(?:d|delta|\u03b4)?", "(?P<side>c|call|p|put)"
_SIDED_DELTAS = re.compile(_SIZE + _SIDE), re.compile(_SIDE + _SIZE)
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "closed"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n", "0", "open"), 0.0),
}
_TENOR_PART = re.compile(
    r"([0-9]{1,5}(?:\.[0-9]{1,4})?)[ -]?(d(?:ays?)?|w(?:ks?|eeks?)?|m(?:o|ths?|onths?)?|y(?:rs?|ears?)?) ?"
)
_TENOR = re.compile(f"(?:{_TENOR_PART.pattern}){{1,3}}")
_NIGHTS = {"on": "1d", "overnight": "1d", "tn": "2d"}


class Word(Choice):
    """One of a few words, kept in the table in its standard spelling."""

    def __init__(self, words: Sequence[str], synonyms: Mapping[str, str] | None = None) -> None:
        super().__init__(words, synonyms)
        self.names = tuple(words)


class Delta(Kind):
    """A smile quote's delta: positive for a call, negative for a put, `ATM_DELTA` at the money."""

    wanted = "a delta: write 0.25 or 25C for a call, -0.25 or 25P for a put, or ATM"

    def text(self, text: str) -> float:
        plain = re.sub(r"[\s_]+|(?<=\w)-", "", text.casefold())
        if plain in (*_AT_THE_MONEY, "50d", "50delta"):
            return ATM_DELTA
        for pattern in _SIDED_DELTAS:
            if (match := pattern.fullmatch(plain)) and 0 < (size := float(match["size"])) < 100:
                size = size / 100 if size >= 1 or "%" in plain else size
                return size if match["side"].startswith("c") else -size
        try:
            number = Number(percent=True).text(text)
        except CellError:
            raise self.refusal(text) from None
        return self.other(number)

    def other(self, value: Any) -> float:
        number = real_value(value)
        if number == 50:  # the only whole number that does not need to say call or put
            return ATM_DELTA
        if number is None or not abs(number) < 1:
            raise self.refusal(value)
        return number + 0.0


class Moneyness(Number):
    """A strike over its forward."""

    def text(self, text: str) -> float:
        return 1.0 if fold(text) in (*_AT_THE_MONEY, "atmf") else super().text(text)


class Flag(Kind):
    """True or false, as 1 or 0."""

    wanted = "true or false"

    def text(self, text: str) -> float:
        if text.casefold() not in _FLAGS:
            raise self.refusal(text)
        return _FLAGS[text.casefold()]

    def other(self, value: Any) -> float:
        return self.text(str(value).removesuffix(".0"))


class Pillar(Date):
    """A date, or a tenor from the valuation date in calendar days and months, not moved to a business day."""

    wanted = "a date (YYYY-MM-DD) or a tenor, such as 1W, 3M or 2Y"

    def __init__(self, today: dt.date | None = None) -> None:
        """A file's reader has no valuation date. To it a tenor is no date, and stays text."""
        self._today = today

    def text(self, text: str) -> float:
        plain = _NIGHTS.get(fold(text), text.casefold())
        if self._today is None or not _TENOR.fullmatch(plain):
            return super().text(text)
        months = days = 0.0
        for size, unit in _TENOR_PART.findall(plain):
            months += float(size) * {"y": 12, "m": 1}.get(unit[0], 0)
            days += float(size) * {"w": 7, "d": 1}.get(unit[0], 0)
        if months % 1 or days % 1 or months / 12 + days / DAYS_PER_YEAR > MAX_YEARS:
            raise self.refusal(text)
        return self.other(self._today + relativedelta(months=int(months), days=int(days)))
