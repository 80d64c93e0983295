import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sbsm_frame.errors import InputError, collected
from sbsm_frame.inputs.cells import Date, Number, Time, read_date, read_scalars, times
from sbsm_frame.inputs.cells.columns import as_objects, from_arrow, from_pandas

DAY = dt.date(2027, 3, 31)


def read(cell, kind):
    """The value or the cause. A lone cell and one among many take different paths, which must agree."""
    alone = read_scalars(as_objects([cell]), kind)
    among = read_scalars([cell] * 20, kind)
    np.testing.assert_array_equal(alone.values[0], among.values)
    assert len(among.bad) == 20 * len(alone.bad)
    return alone.causes[0] if len(alone.bad) else alone.values[0]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[(" 1.5 ", 1.5), ("+2", 2), ("1e3", 1000), (".5", 0.5), ("20%", 0.2), ("4.258 %", 0.04258)],
        *[
            ("1,234.5", 1234.5),
            ("1,000,000", 1e6),
            ("1 000", 1000),
            ("1'000.5", 1000.5),
            ("12,34,567", 1234567),
        ],
        *[
            ("(200)", -200),
            ("200-", -200),
            ("\u22123", -3),
            ("-$5", -5),
            ("1\u00a0000", 1000),
            ("\uff11\uff12", 12),
        ],
        *[(Decimal("0.1"), 0.1), (np.float32(0.2), 0.2), (np.int8(3), 3), (2**70, 2.0**70), (b"7", 7)],
    ],
)
def test_numbers(cell, value):
    assert read(cell, Number(percent=True)) == value


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        *[(cell, "not a number") for cell in ("nan", "inf", "#N/A", "NA", "-", "1_0", "--1", "0x1", "1.2.3")],
        *[(cell, "not a number") for cell in (True, np.True_, 1j, [1.0], {}, DAY, np.timedelta64(1, "D"))],
        *[(np.inf, "finite"), ("1e999", "finite"), (Decimal("NaN"), "finite"), (1e200, "too large")],
        *[("1,000", "1000 or 1.000"), ("0,25", "comma"), ("100%", "percentage")],
    ],
)
def test_what_is_not_a_number(cell, cause):
    assert cause in read(cell, Number())


@pytest.mark.parametrize("cell", [None, np.nan, pd.NA, pd.NaT, "", "  "])
def test_not_given(cell):
    assert np.isnan(read(cell, Number()))


def test_nan_in_arrow_is_a_fault_since_arrow_has_nulls():
    assert read_scalars(pa.array([1.0, None, np.nan]), Number()).bad.tolist() == [2]


def test_a_large_vol_needs_a_percent_sign():
    vol = Number(percent=True, ceiling=5)
    assert "write 0.2 for 20%" in read(20, vol)
    assert read("600%", vol) == 6


@pytest.mark.parametrize(
    "cell",
    [
        *["2027-03-31", "2027/3/31", "2027.03.31", "31/03/2027", "3/31/2027", "31.3.2027", "3/31/27"],
        *["31-Mar-27", "31 March 2027", "March 31st, 2027", "31MAR2027", "Wed, 31 Mar 2027", "2027-Mar-31"],
        *[
            "2027-03-31 00:00:00",
            "2027-03-31T23:30:00-05:00",
            "2027-03-31T00:30:00.000Z",
            "3/31/2027 1:00 PM",
        ],
        *[DAY, dt.datetime(2027, 3, 31, 23), np.datetime64("2027-03-31T22", "h")],
        pd.Timestamp("2027-03-31 00:30", tz="Asia/Tokyo"),
    ],
)
def test_dates(cell):
    assert read(cell, Time()) == times.from_date(DAY)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        *[("03/04/2027", "2027-03-04 or 2027-04-03"), ("27/03/31", "ambiguous"), ("2027-02-30", "calendar")],
        *[(46477, "serial"), ("46477", "serial"), (2027033, "mistyped"), (-101, "over 100")],
        *[(cell, "not a date") for cell in ("March 2027", "2027-03", "31 March", "today", "1y", "5%", True)],
        *[(np.datetime64("2027-03"), "not a date"), (pd.Timedelta(days=1), "not a date")],
        *[(dt.date(9999, 12, 31), "outside"), ("0027-03-31", "outside")],
    ],
)
def test_what_is_not_a_time(cell, cause):
    assert cause in read(cell, Time())


@pytest.mark.parametrize(
    "column",
    [
        *[from_pandas(pd.Series(np.array([DAY], f"M8[{unit}]"))) for unit in ("s", "ms", "us", "ns")],
        from_pandas(pd.Series([pd.Timestamp("2027-03-31 23:30", tz="America/New_York")])),
        from_pandas(pd.Series([pd.Timestamp("2027-03-31 00:30+09:00")])),
        from_pandas(pd.Series([DAY], dtype="category")),
        from_arrow(pa.array([DAY], pa.date64())),
        from_arrow(pa.chunked_array([[], [DAY]], pa.date32())),
    ],
)
def test_typed_date_columns(column):
    assert read_scalars(column, Date()).values.tolist() == [times.from_date(DAY)]


def test_periods_are_not_their_ordinals():
    periods = pd.Series(pd.period_range("1971-01", periods=1, freq="M"))
    for column in (from_pandas(periods), from_arrow(pa.array(periods))):
        assert len(read_scalars(column, Time()).bad) == 1


def test_a_date_argument():
    assert read_date("31 Mar 2027", "date") == read_date(20270331, "date") == DAY
    for bad in (None, "", 1.0, "03/04/2027"):
        with pytest.raises(InputError, match="valuation_date: "):
            read_date(bad, "valuation_date")


@pytest.mark.parametrize("cell", [20270319, 20270319.0, "20270319"])
def test_a_date_of_eight_digits(cell):
    assert read(cell, Time()) == read("2027-03-19", Time())


@pytest.mark.parametrize("cell", ["1900-01-01", dt.date(1904, 1, 2), pd.Timestamp(1)])
def test_a_small_number_shown_as_a_date(cell):
    assert "formatted as a date" in read(cell, Time())


@pytest.mark.parametrize(
    ("moment", "is_told"),
    [("2027-03-18T15:00:00Z", True), ("2027-03-18T00:00:00Z", False), ("2027-03-18T15:00:00+09:00", False)],
)
def test_a_time_late_in_utc_may_be_another_zones_midnight(moment, is_told):
    for cells in ([moment], [pd.Timestamp(moment)], pa.array([pd.Timestamp(moment)] * 9)):
        with collected() as notes:
            assert read_scalars(cells, Time()).values[0] == read("2027-03-18", Time())
        assert ["15:00 UTC" in note for note in notes] == [True] * is_told
