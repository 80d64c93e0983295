"""The package's one error, its warnings, and how users' values are quoted in them."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

QUOTED_LENGTH = 60
LISTED_ITEMS = 5


class InputError(ValueError):
    """Trades, market data or settings that cannot be used as given. The message says where and why.

    >>> issubclass(InputError, ValueError)
    True
    """


class InputWarning(UserWarning):
    """Input that was used, but may not mean what its author thinks: a misspelt column, a repeated id.

    >>> issubclass(InputWarning, UserWarning)
    True
    """


class AccuracyWarning(UserWarning):
    """Prices were returned whose estimated error exceeds the tolerance.

    >>> issubclass(AccuracyWarning, UserWarning)
    True
    """


Notes = dict[str, type[Warning]]  # each warning's text and class, once, in the order that they came
_notes: ContextVar[Notes | None] = ContextVar("sbsm_notes", default=None)


@contextmanager
def collected() -> Iterator[Notes]:
    """Gather the package's warnings instead of issuing them. Other threads' calls are not affected."""
    notes: Notes = {}
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


@contextmanager
def warning_once() -> Iterator[None]:
    """Hold warnings back until the end, so that what many chunks or threads find is said once."""
    notes: Notes = {}
    try:
        with collected() as notes:
            yield
    finally:
        for message, category in notes.items():
            warn(message, category)


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Warn in the name of the nearest caller outside the package, unless warnings are being `collected`."""
    if (notes := _notes.get()) is not None:
        notes.setdefault(message, category)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("sbsm_frame.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def printable(text: str) -> str:
    """Text with control characters escaped, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def listed(items: Sequence[str], separator: str = ", ", count: int | None = None) -> str:
    """The first few, and how many more there are. `count` is their number, if not all are given."""
    rest = (count or len(items)) - LISTED_ITEMS
    return separator.join([*items[:LISTED_ITEMS], *([f"and {rest:,} more"] if rest > 0 else [])])


def quote(value: Any) -> str:
    """A user's value for a message: short, on one line, and in quotes if it is text."""
    try:
        text = str(value)
    except (ValueError, RecursionError):  # an integer of thousands of digits, or endless nesting
        text = f"<{type(value).__name__}>"
    if len(text) > QUOTED_LENGTH:
        text = text[: QUOTED_LENGTH - 3] + "..."
    return f"'{printable(text)}'" if isinstance(value, str) else printable(text)
