"""Numbers, typed or as people write them."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame.core.arrays import Floats
from sbsm_frame.errors import quote
from sbsm_frame.inputs.cells.columns import encode, is_text
from sbsm_frame.inputs.cells.scalars import Kind
from sbsm_frame.inputs.cells.types import CellError
from sbsm_frame.limits import MAX_MAGNITUDE

PLAIN = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,4})?"
LONGEST_NUMBER = 400  # characters
LIKE_A_PERCENTAGE = "looks like a percentage"
_PLAIN = re.compile(PLAIN)
_GROUPED = re.compile(
    r"(?:[1-9][0-9]{0,2}([, '])[0-9]{3}(?:\1[0-9]{3})*|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3})(?:\.[0-9]*)?"
)
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_SEVERAL = re.compile(r"[-+]?[0-9.]++%?(?: *+[,;] *+[-+]?[0-9.]++%?)++")
_DECIMAL_COMMA = re.compile(r"[0-9. ']*,[0-9]+(?:[eE][+-]?[0-9]+)?")
_DOTTED_THOUSANDS = re.compile(r"[0-9]{1,3}(?:\.[0-9]{3}){2,}")
_LOOKALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_CURRENCY_SIGNS = "$\u20ac\u00a3\u00a5 "


def split_number(text: str) -> tuple[str, str, str]:
    """Sign, digits with their separators, and percent sign. Accountants' `(5)` and `5-` are negative."""
    text, sign = text.translate(_LOOKALIKES).strip(_CURRENCY_SIGNS), ""
    if text.startswith("(") and text.endswith(")"):
        text, sign = text[1:-1], "-"
    elif text.startswith(("-", "+")):
        text, sign = text[1:], text[0]
    elif text.endswith("-"):
        text, sign = text[:-1], "-"
    return sign, text.removesuffix("%").strip(_CURRENCY_SIGNS), "%" if text.endswith("%") else ""


def parse_number(text: str) -> tuple[float, bool] | None:
    """The number and whether it was a percentage; None if the text does not look like a number."""
    if len(text) > LONGEST_NUMBER:
        return None
    sign, digits, percent = split_number(text)
    if _EITHER_WAY.fullmatch(digits):
        readings = f"{sign}{digits.replace(',', '')} or {sign}{digits.replace(',', '.')}"
        raise CellError(f"{quote(text)} is ambiguous: write {readings}")
    if _GROUPED.fullmatch(digits):
        digits = re.sub("[, ']", "", digits)
    if digits.startswith(("-", "+")) or not _PLAIN.fullmatch(digits):
        if _DECIMAL_COMMA.fullmatch(digits):
            raise CellError(f"{quote(text)} has a comma: write decimals with a point, and part lists by |")
        if _DOTTED_THOUSANDS.fullmatch(digits):
            raise CellError(f"{quote(text)} has several points: write only decimals with a point")
        if _SEVERAL.fullmatch(text):
            raise CellError(f"{quote(text)} is not a number; in a list, part the values by |")
        return None
    if percent:  # moving the point, unlike dividing, gives exactly the float of the decimal spelling
        mantissa, _, exponent = digits.lower().partition("e")
        digits = f"{mantissa}e{int(exponent or 0) - 2}"
    return float(sign + digits), bool(percent)


def real_value(value: Any) -> float | None:
    """A typed number as a float; None for anything else, booleans included."""
    if type(value) is float:
        return value
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real | Decimal):
        return None
    try:
        return float(str(value) if isinstance(value, np.float32) else value)
    except OverflowError:
        return np.inf
    except ValueError:  # a signalling NaN
        return np.nan


def bulk_numbers(array: pa.Array) -> Floats | None:
    """Numbers and plain number text as floats, with NaN for all else; None for other types."""
    kind = array.type
    if pa.types.is_float32(kind):
        # The shortest decimal that gives the float32 is what its author wrote: 0.2, not 0.200000003.
        code, distinct = encode(array)
        return np.append(distinct.cast(pa.string()).cast(pa.float64()).to_numpy(), np.nan)[code]
    if pa.types.is_decimal(kind):  # by way of text, which rounds correctly
        return bulk_numbers(array.cast(pa.large_string()))
    if pa.types.is_floating(kind) or pa.types.is_integer(kind):
        return array.to_numpy(zero_copy_only=False).astype(np.float64, copy=False)
    if not is_text(kind):
        return None
    plain = pc.if_else(pc.match_substring_regex(array, f"^{PLAIN}$"), array, None)
    return plain.cast(pa.float64()).to_numpy(zero_copy_only=False)


@dataclass(frozen=True)
class Number(Kind):
    """A finite number."""

    percent: bool = False  # whether `20%` means 0.2 here; a strike of 100% does not mean 1
    ceiling: float = MAX_MAGNITUDE  # from this size up a number needs a percent sign
    signed: bool = True
    whole: bool = False
    wanted = "a number"

    def bulk(self, array: pa.Array) -> Floats | None:
        values = bulk_numbers(array)
        if values is None:
            return None
        sound = (values < self.ceiling) & (values > -self.ceiling if self.signed else values >= 0)
        if self.whole:
            sound &= values == np.floor(values)
        return np.where(sound, values + 0.0, np.nan)  # adding zero makes -0.0 equal 0.0 bit for bit

    def text(self, text: str) -> float:
        parsed = parse_number(text)
        if parsed is None:
            raise self.refusal(text)
        if parsed[1] and not self.percent:
            raise CellError(f"{quote(text)} is a percentage: give the amount itself")
        return self._checked(*parsed)

    def other(self, value: Any) -> float:
        number = real_value(value)
        if number is None:
            raise self.refusal(value)
        return self._checked(number, False)

    def _checked(self, number: float, is_percentage: bool) -> float:
        if not math.isfinite(number):
            raise CellError(f"{number} is not a finite number")
        if abs(number) >= MAX_MAGNITUDE:
            raise CellError(f"{number:g} is too large: the limit is {MAX_MAGNITUDE:g}")
        if number < 0 and not self.signed:
            raise CellError(f"{number:g} is negative")
        if self.whole and not number.is_integer():
            raise CellError(f"{number:g} is not a whole number")
        if abs(number) >= self.ceiling and not is_percentage:
            if not self.percent:
                raise CellError(f"{number:g} is too large: it must be under {self.ceiling:g}")
            raise CellError(
                f"{number:g} {LIKE_A_PERCENTAGE}, but a decimal is expected: write {number / 100:g} for "
                f"{number:g}%, or the text '{number * 100:g}%' if that is really meant"
            )
        return number + 0.0
