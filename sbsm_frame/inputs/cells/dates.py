"""Dates and times, typed or as people write them."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dateutil import parser

from sbsm_frame.core.arrays import Floats
from sbsm_frame.errors import InputError, quote, warn
from sbsm_frame.inputs.cells import times
from sbsm_frame.inputs.cells.columns import encode, is_text
from sbsm_frame.inputs.cells.numbers import bulk_numbers, parse_number, real_value
from sbsm_frame.inputs.cells.scalars import Kind, is_null
from sbsm_frame.inputs.cells.types import CellError
from sbsm_frame.limits import FIRST_YEAR, LAST_YEAR, MAX_YEARS

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "dmy", "mdy", "ymd"
_FIRST, _LAST = times.from_date(dt.date(FIRST_YEAR, 1, 1)), times.from_date(dt.date(LAST_YEAR, 12, 31))
_LONGEST_DATE = 60  # characters
_LAST_SHORT_YEAR = 69  # later two-digit years could be in either century
# Midnight east of Greenwich falls on the day before in UTC: from 11:00, for New Zealand's summer.
_LATE_HOUR = 11
_UTC_CLOCK = re.compile(r"[T ]([0-9]{2}):([0-9]{2})[0-9:.,]* ?(?:Z|UTC|GMT|\+00(?::?00)?)$", re.IGNORECASE)
# A small number shown as a date, by a spreadsheet that counts from 1900 or 1904, or by pandas.
_FIRST_TRADE_DATE, _EPOCH = (times.from_date(dt.date(year, 1, 1)) for year in (1910, 1970))

# A time of day and a zone are dropped: a timestamp means its own local date.
_CLOCK = re.compile(
    r"(?:T|,? +(?:at )?)(?:[01]?[0-9]|2[0-3]):[0-5][0-9](?::[0-6][0-9](?:[.,][0-9]+)?)?"
    r"(?:\s?[ap]m)?(?: ?(?:Z|UTC|GMT))?(?: ?[+-][0-9]{2}(?::?[0-9]{2})?)?$",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"([0-9]{1,4})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{1,4})\.?")
_SHORT_YEAR = re.compile(r"([0-9]{1,2}[- /]?[a-z]{3,9}[- /]?)([0-9]{2})", re.IGNORECASE)
_WORDED = re.compile(r"(?=.*[a-z]{3})(?=.*(?<![0-9])[0-9]{4}(?![0-9]))[a-z0-9 ,./-]+", re.IGNORECASE)


def numeric_readings(text: str) -> dict[str, dt.date] | None:
    """What a date of three numbers can mean, by the order of its parts; None for other text."""
    match = _NUMERIC.fullmatch(_CLOCK.sub("", text)) if len(text) <= _LONGEST_DATE else None
    if match is None:
        return None
    readings = {}
    for order in (DAY_FIRST, MONTH_FIRST, YEAR_FIRST):
        part = dict(zip(order, match.group(1, 3, 4), strict=True))
        year = int(part["y"])
        is_short = len(part["y"]) == 2 and year <= _LAST_SHORT_YEAR
        if (is_short or len(part["y"]) == 4) and len(part["d"]) <= 2 and len(part["m"]) <= 2:
            try:
                readings[order] = dt.date(year + 2000 * is_short, int(part["m"]), int(part["d"]))
            except ValueError:
                continue
    return readings


def _worded_date(text: str) -> dt.date | None:
    """A date with its month in words. Two defaults expose a part that dateutil would fill in."""
    text = _CLOCK.sub("", text)
    short = _SHORT_YEAR.fullmatch(text)
    if short and int(short[2]) <= _LAST_SHORT_YEAR:
        text = f"{short[1]}20{short[2]}"
    numbers = re.findall("[0-9]+", text)
    if len(numbers) != 2 or not _WORDED.fullmatch(text):
        return None
    defaults = dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 15)
    try:
        first, second = (parser.parse(text, default=default, ignoretz=True) for default in defaults)
    except (ValueError, OverflowError):
        return None
    is_whole = first == second and sorted(map(int, numbers)) == [first.day, first.year]
    return first.date() if is_whole else None


def parse_date(text: str) -> dt.date | None:
    """The date, or None if the text does not look like one."""
    readings = numeric_readings(text)
    if readings is None:
        return _worded_date(text) if len(text) <= _LONGEST_DATE else None
    dates = sorted(set(readings.values()))
    if len(dates) > 1:
        raise CellError(f"{quote(text)} is ambiguous: write {' or '.join(map(str, dates))} (YYYY-MM-DD)")
    if not dates:
        raise CellError(f"{quote(text)} is not a date in the calendar: write it as YYYY-MM-DD")
    return dates[0]


def _doubt_utc_clock(hour: int, minute: int) -> None:
    if hour >= _LATE_HOUR:
        warn(
            f"a date is stored with the time of day {hour:02}:{minute:02} UTC, which may be midnight of the "
            "next day in the time zone that it was meant for. It is read as the day in UTC: if that is the "
            "day before, convert the column to its own time zone, or store plain dates"
        )


def _bulk_dates(array: pa.Array) -> Floats | None:
    if is_text(array.type):
        code, texts = encode(array)
        iso = pc.if_else(pc.match_substring_regex(texts, "^[0-9]{4}-[0-9]{2}-[0-9]{2}$"), texts, None)
        try:
            days = iso.cast(pa.date32()).to_numpy(zero_copy_only=False)
        except pa.ArrowException:  # a day such as 30 February
            return None
        return np.append(_in_range(days), np.nan)[code]
    if pa.types.is_timestamp(array.type) and array.type.tz:
        moments = array.to_pandas()
        if _is_utc(moments.dt.tz):
            latest = (60 * moments.dt.hour + moments.dt.minute).fillna(0).to_numpy().max(initial=0)
            _doubt_utc_clock(*divmod(int(latest), 60))
        array = pa.array(moments.dt.tz_localize(None))
    if pa.types.is_date(array.type) or pa.types.is_timestamp(array.type):
        return _in_range(array.to_numpy(zero_copy_only=False))
    return None


def _is_utc(zone: dt.tzinfo | None) -> bool:
    return zone is not None and zone.utcoffset(None) == dt.timedelta(0)


def _in_range(moments: Any) -> Floats:
    values = moments.astype("datetime64[D]").view(np.int64) + times.DATE_OFFSET
    return np.where((values >= _FIRST) & (values <= _LAST), values, np.nan)


def _is_compact_date(number: float) -> bool:
    """Such as 20270319."""
    return number.is_integer() and FIRST_YEAR <= number // 10_000 <= LAST_YEAR


def _is_disguised_number(time: Any) -> Any:
    return times.is_date(time) & ((time < _FIRST_TRADE_DATE) | (time == _EPOCH))


class Date(Kind):
    """A calendar date, coded as a time."""

    wanted = "a date (YYYY-MM-DD)"

    def bulk(self, array: pa.Array) -> Floats | None:
        return _bulk_dates(array)

    def text(self, text: str) -> float:
        day = parse_date(text)
        if day is not None:
            if clock := _UTC_CLOCK.search(text):
                _doubt_utc_clock(int(clock[1]), int(clock[2]))
            return self.other(day)
        parsed = parse_number(text)
        if parsed is None or parsed[1]:
            raise self.refusal(text)
        return self.number(parsed[0])

    def other(self, value: Any) -> float:
        if isinstance(value, dt.datetime) and _is_utc(value.tzinfo):
            _doubt_utc_clock(value.hour, value.minute)
        if isinstance(value, dt.date):
            time = times.from_date(value) if FIRST_YEAR <= value.year <= LAST_YEAR else np.nan
        elif isinstance(value, np.datetime64) and np.datetime_data(value.dtype)[0] not in "YM":
            time = float(_in_range(value))
        elif (number := real_value(value)) is not None:
            return self.number(number)
        else:
            raise self.refusal(value)
        if np.isnan(time):
            raise CellError(f"{quote(value)} is outside the years {FIRST_YEAR} to {LAST_YEAR}")
        return time

    def number(self, number: float) -> float:
        if _is_compact_date(number):
            digits = f"{number:.0f}"
            return self.text(f"{digits[:4]}-{digits[4:6]}-{digits[6:]}")
        raise CellError(f"{number:.10g} is a number, perhaps a spreadsheet serial: write {self.wanted}")


class Time(Date):
    """A date, or a number of years from the valuation date."""

    wanted = "a date (YYYY-MM-DD) or a number of years"

    def bulk(self, array: pa.Array) -> Floats | None:
        dates, years = _bulk_dates(array), bulk_numbers(array)
        if dates is not None:
            dates = np.where(_is_disguised_number(dates), np.nan, dates)
        if years is None:
            return dates
        return np.where(np.abs(years) <= MAX_YEARS, years + 0.0, np.nan if dates is None else dates)

    def other(self, value: Any) -> float:
        time = super().other(value)
        if _is_disguised_number(time):
            raise CellError(
                f"{times.show(time)} is probably a small number that was formatted as a date: "
                "format the cell as a number, or give the real date"
            )
        return time

    def number(self, number: float) -> float:
        if not np.isfinite(number):
            raise self.refusal(number)
        if _is_compact_date(number):
            return super().number(number)
        if abs(number) > MAX_YEARS:
            raise CellError(
                f"{number:.10g} is over {MAX_YEARS:g} years, so probably a spreadsheet serial, a count of "
                f"days or a mistyped date: write {self.wanted}"
            )
        return number + 0.0


def read_date(value: Any, what: str, kind: Date | None = None) -> dt.date:
    """One date given as an argument; `what` names it in the InputError."""
    kind = kind or Date()
    if isinstance(value, pa.Scalar):
        value = value.as_py()
    try:
        time = np.nan if is_null(value) else kind.cell(value)
        if np.isnan(time):
            raise kind.refusal(value)
    except CellError as error:
        raise InputError(f"{what}: {error}") from None
    return dt.date.fromisoformat(times.show(time))
