"""Cells that only market tables have."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from sbsm_frame.errors import quote
from sbsm_frame.inputs.cells import Choice, Number
from sbsm_frame.inputs.cells.numbers import real_value
from sbsm_frame.inputs.cells.scalars import Kind
from sbsm_frame.inputs.cells.types import CellError
from sbsm_frame.inputs.cells.words import fold

ATM_DELTA = 0.0  # stands for "at the money", which no option's delta is
_AT_THE_MONEY = ("atm", "atthemoney")
_SIZE, _SIDE = r"(?P<size>[0-9]*\.?[0-9]+)%?(?:d|delta|\u03b4)?", "(?P<side>c|call|p|put)"
_SIDED_DELTAS = re.compile(_SIZE + _SIDE), re.compile(_SIDE + _SIZE)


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


class Convention(Kind):
    """A column in which a vendor says how its numbers are quoted. It can only agree or disagree with ours."""

    AGREES, DOUBTFUL = 0.0, 1.0

    def __init__(self, ours: str, agreeing: str, fatal: str = "") -> None:
        """`agreeing` and `fatal` are patterns of folded words. Any other word is doubtful."""
        self.ours = ours
        self._agreeing, self._fatal = re.compile(agreeing), re.compile(fatal)

    def text(self, text: str) -> float:
        word = fold(text.replace("%", "percent"))
        if not word or word in ("none", "na") or self._agreeing.fullmatch(word):
            return self.AGREES
        if self._fatal.fullmatch(word):
            raise CellError(f"{quote(text)} is not modelled: convert the quotes to {self.ours}")
        return self.DOUBTFUL

    def other(self, value: Any) -> float:
        number = real_value(value)
        return self.text(str(value) if number is None else f"{number:g}")
