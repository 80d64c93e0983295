"""Text cells: one of a few words, or a free name."""

import re
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from sbsm_frame.errors import quote
from sbsm_frame.inputs.cells.numbers import real_value
from sbsm_frame.inputs.cells.scalars import Kind
from sbsm_frame.inputs.cells.types import CellError

LONGEST_NAME = 1_000  # characters
_SPREADSHEET_ERROR = re.compile(r"#(N/A.*|NV|[A-Z/0_]+[!?].*|#+)")
_EXACT_INTEGERS = 2.0**53
_MINOR_SPELLINGS = {"GBp": "GBX", "USc": "USX", "ZAc": "ZAX"}


def fold(text: str) -> str:
    """Only the letters and digits, in lower case, so that `Binary Call` and `binary_call` are equal."""
    return re.sub(r"[\W_]+", "", text.casefold())


class Choice(Kind):
    """One of a few words, read as its position among them."""

    def __init__(self, words: Sequence[str], synonyms: Mapping[str, str] | None = None) -> None:
        spellings = {**{word: word for word in words}, **(synonyms or {})}
        self.positions = {fold(spelling): words.index(word) for spelling, word in spellings.items()}
        self.wanted = "one of " + ", ".join(words)

    def text(self, text: str) -> float:
        # Only separators are forgiven: "-call" or "put?" may mean something else.
        is_words = text[0].isalpha() and re.fullmatch(r"[\w\s-]{1,40}", text)
        if not is_words or fold(text) not in self.positions:
            raise self.refusal(text)
        return self.positions[fold(text)]


class Name(Kind):
    """Free text, read as its position in `names`, which grows as cells are read."""

    wanted = "a name"
    is_numeric = False

    def __init__(self) -> None:
        self._positions: dict[str, int] = {}

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._positions)

    def fresh(self) -> "Name":
        return type(self)()

    def text(self, text: str) -> float:
        if _SPREADSHEET_ERROR.fullmatch(text):
            raise CellError(f"{quote(text)} is a spreadsheet error")
        if len(text) > LONGEST_NAME or not text.replace("\u00a0", " ").isprintable():
            raise self.refusal(text)
        return self._positions.setdefault(self.spelling(text), len(self._positions))

    def spelling(self, text: str) -> str:
        return text

    def other(self, value: Any) -> float:
        """A whole number is a name too: some desks number their instruments."""
        number = real_value(value)
        if number is None or not number.is_integer():
            raise self.refusal(value)
        if not isinstance(value, Integral) and abs(number) > _EXACT_INTEGERS:
            raise CellError(f"{quote(value)} has lost digits as a number: give names as text")
        return self.text(str(int(value)))


class Currency(Name):
    """A currency's code, in upper case. Only case tells pence from pounds, so that is settled first."""

    def spelling(self, text: str) -> str:
        return _MINOR_SPELLINGS.get(text, text.upper())
