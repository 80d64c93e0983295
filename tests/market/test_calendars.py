import datetime as dt
import math

import numpy as np
import pandas as pd
import pytest

from sbsm_frame import InputWarning
from sbsm_frame.market.curves.calendars import Calendars
from sbsm_frame.market.snapshot import curves_of
from tests.market.support import doubts, frame, oil

# The weekdays without a settlement of WTI and of Brent futures, and without the ECB's reference rates.
NO_WTI = {
    2019: "01-01 01-21 02-18 04-19 05-27 07-04 09-02 11-28 12-25",
    2020: "01-01 01-20 02-17 04-10 05-25 07-03 09-07 11-26 12-25",
    2021: "01-01 01-18 02-15 04-02 05-31 07-05 09-06 11-25 12-24",
    2022: "01-17 02-21 04-15 05-30 06-20 07-04 09-05 11-24 12-26",
}
NO_BRENT = {2019: "01-01 04-19 12-25", 2020: "01-01 04-10 12-25", 2021: "01-01 04-02", 2022: "04-15 12-26"}
NO_ECB = {2019: "01-01 04-19 04-22 05-01 12-25 12-26", 2021: "01-01 04-02 04-05", 2022: "04-15 04-18 12-26"}
NO_LME = {2023: "01-02 04-07 04-10 05-01 05-08 05-29 08-28 12-25 12-26"}
JANUARY = {"option_type": "call", "strike": 64, "underlyings": "WTI", "average_frequency": "daily"}
JANUARY |= {"average_start": "2027-01-01", "expiry": "2027-01-29"}


@pytest.mark.parametrize(
    ("name", "closed"),
    [("NYMEX", NO_WTI), ("cme", NO_WTI), ("ICE", NO_BRENT), ("TARGET", NO_ECB), ("LME", NO_LME)],
)
def test_business_days_are_those_with_a_settlement(name, closed):
    for year, days in closed.items():
        dates = pd.date_range(f"{year}-01-01", f"{year}-12-31")
        is_open = Calendars(dt.date(year, 1, 1), [name]).is_open(0, 0, len(dates) - 1)
        assert list(dates[is_open]) == [
            day for day in pd.bdate_range(dates[0], dates[-1]) if f"{day:%m-%d}" not in days
        ]


@pytest.mark.slow
def test_a_day_of_trading_without_a_settlement_is_no_pricing_day():
    assert math.isclose(pd.DataFrame([JANUARY]).sbsm.price(oil("CME"))[0], 2.1281, abs_tol=1e-4)


@pytest.mark.slow
def test_use_outside_a_calendars_years_is_told():
    trade = JANUARY | {"average_start": "2013-12-02", "expiry": "2014-01-31"}
    with pytest.warns(InputWarning, match="ICE is known only from 2014"):
        pd.DataFrame([trade]).sbsm.price(oil("ICE", "2013-11-29"))


def closed_weekdays(market):
    dates = np.datetime64("2026-12-18") + np.arange(15)
    is_open = curves_of(market).calendars.is_open(1, 0, 14)
    return list(map(str, dates[np.is_busday(dates) & ~is_open]))


def test_rows_amend_or_replace_a_built_in_calendar():
    rows = frame("calendar date closed", ("nyse", "2026-12-24", "Yes"), ("nyse", "2027-01-01", False))
    assert doubts(calendar="NYSE", holidays=rows) == []
    assert closed_weekdays(oil("NYSE", holidays=rows)) == ["2026-12-24", "2026-12-25"]
    with pytest.warns(InputWarning, match="replace the built-in calendar, so that 2026-12-25, 2027-01-01"):
        assert closed_weekdays(oil("NYSE", holidays=rows[:1].drop(columns="closed"))) == ["2026-12-24"]


def test_a_whole_list_replaces_quietly_and_a_misspelt_one_is_told():
    days = ["2026-12-25", "2027-01-01", "2027-03-26", "2027-03-29"]
    assert doubts(calendar="TARGET", holidays=pd.DataFrame({"calendar": "TARGET", "date": days})) == []
    (doubt,) = doubts(calendar="NYMEX", holidays=frame("calendar date closed", ("NYMX", days[0], True)))
    assert "is 'NYMEX' meant?" in doubt
