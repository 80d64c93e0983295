"""Which days an average observes, and with what weights."""

import calendar
import datetime as dt
import functools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.valuation.support import (
    TODAY,
    black,
    dates,
    day,
    failure,
    inline,
    market,
    observations,
    price,
    spread,
    trade,
    weekdays,
)

CLOSED = {"X": [day(n) for n in (7, 14, 42, 101, 102, 103)], "Y": [day(n) for n in (7, 10)]}


@functools.cache
def two_calendars(first="X", **tables):
    underlyings = [
        {"underlying": name, "spot": 100.0, "calendar": code} for name, code in [("A", first), ("B", "Y")]
    ]
    holidays = [(name, date) for name, closed in CLOSED.items() for date in closed]
    return market(underlyings=underlyings, holidays=holidays, **tables)


def test_each_leg_averages_over_its_own_or_the_common_business_days():
    daily = {"average_start": day(1), "expiry": day(14), "average_frequency": "daily"}
    days = weekdays(day(1), day(14))
    for leg, name in enumerate("XY"):
        assert dates(spread(**daily), two_calendars(), leg) == [d for d in days if d not in CLOSED[name]]
        common = dates(spread(pricing_days="common", **daily), two_calendars(), leg)
        assert common == [d for d in days if d not in CLOSED["X"] + CLOSED["Y"]]
    assert observations(spread(**daily), two_calendars()).groupby("leg")[
        "weight"
    ].sum().tolist() == pytest.approx([1, -1])


def test_an_unlisted_calendar_comes_from_the_holidays_package():
    daily = trade(average_start="2026-12-24", expiry="2027-01-19", average_frequency="daily")
    missed = set(weekdays("2026-12-24", "2027-01-19")) - set(dates(daily, two_calendars("nyse")))
    assert missed == {"2026-12-25", "2027-01-01", "2027-01-18"}
    assert "calendar MARS" in failure(daily, two_calendars("MARS"))
    assert price(trade(), two_calendars("MARS")) == pytest.approx(black(100, 100, 0.04))


def by_hand(start, end, frequency):
    def is_open(date):
        return date.weekday() < 5 and date.isoformat() not in CLOSED["X"]

    def step(count):
        if frequency == "weekly":
            return start + dt.timedelta(7 * count)
        year, month = divmod(start.year * 12 + start.month - 1 + count, 12)
        length = calendar.monthrange(year, month + 1)[1]
        return dt.date(
            year, month + 1, length if (start + dt.timedelta(1)).day == 1 else min(start.day, length)
        )

    def move(date, direction):
        return date if is_open(date) else move(date + dt.timedelta(direction), direction)

    moved = {d: move(d, 1) if move(d, 1).month == d.month else move(d, -1) for d in map(step, range(80))}
    return [after.isoformat() for before, after in moved.items() if min(before, after) <= end]


@settings(max_examples=60)
@given(st.integers(6, 110), st.integers(0, 420), st.sampled_from(["weekly", "monthly"]))
def test_stepped_schedules_match_a_day_by_day_construction(start, length, frequency):
    stepped = trade(
        average_start=day(start),
        average_end=day(start + length),
        expiry=day(600),
        average_frequency=frequency,
    )
    wanted = by_hand(TODAY + dt.timedelta(start), TODAY + dt.timedelta(start + length), frequency)
    assert dates(stepped, two_calendars()) == wanted


def test_month_ends_stay_month_ends():
    monthly = trade(average_start="2027-02-28", expiry="2027-07-30", average_frequency="monthly")
    assert dates(monthly, market()) == [
        "2027-02-26",
        "2027-03-31",
        "2027-04-30",
        "2027-05-31",
        "2027-06-30",
        "2027-07-30",
    ]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"average_start": day(1), "expiry": day(2)}, "no business day"),
        (
            {"average_start": day(1), "expiry": day(8), "average_frequency": "weekly"},
            "2026-12-28, after expiry",
        ),
        ({"average_start": day(1), "expiry": day(15_000)}, "10,000 observations"),
        ({"average_start": day(-3), "expiry": day(9)}, f"3 days from {day(-3)} to {day(-1)}"),
        (
            {
                "average_start": day(-6),
                "expiry": day(-5),
                "payment_date": 1,
                "average_frequency": "continuous",
            },
            "no business",
        ),
    ],
)
def test_schedules_that_fail(columns, words):
    assert words in failure(trade(**{"average_frequency": "daily", **columns}), market())


def test_inline_rows_need_a_date_for_dates_and_a_market_for_the_past():
    daily = inline(average_start=0.0, expiry=0.1, average_frequency="daily")
    assert "valuation_date" in failure(daily)
    assert dates(daily, valuation_date=TODAY) == weekdays(day(0), day(36))
    assert failure(inline(expiry=day(365))).startswith("expiry: the row uses dates")
    assert price(inline(expiry=day(365)), valuation_date=day(0)) == price(inline())
    assert failure(inline(fixing_dates=[-0.1, 1.0])).startswith("fixing_dates: an observation is in the past")
    assert "Market" in failure(inline(average_start=-0.1, average_frequency="continuous"))
    assert "Market" in failure(trade())


def test_a_past_time_in_years_must_name_a_day():
    quotes = market(fixings=[("A", day(-73), 120.0)])
    assert price(trade(expiry=0.0, fixing_dates=[-0.2, 0.0]), quotes) == 10
    assert "between two days" in failure(trade(expiry=0.0, fixing_dates=[-0.1, 0.0]), quotes)


def test_a_seasoned_continuous_average_is_a_smaller_fresh_one():
    past = [("A", date, 90.0 + n) for n, date in enumerate(weekdays(day(-73), day(-1)))]
    accrued = 0.2 * np.mean([value for *_, value in past])
    seasoned = trade(average_start=day(-73), expiry=day(292), average_frequency="continuous")
    fresh = inline(
        strike=(100 - accrued) / 0.8, expiry=0.8, average_start=0.0, average_frequency="continuous"
    )
    quotes = market(fixings=[*past, ("A", day(0), 1000.0)])  # one instant has no weight
    assert price(seasoned, quotes, tol=1e-7) == pytest.approx(0.8 * price(fresh, tol=1e-7), abs=2e-5)


def test_a_continuous_average_is_exact_across_rolls():
    strip = [("A", "A1", day(31), 100.0), ("A", "A2", day(61), 130.0), ("A", "A3", day(200), 70.0)]
    average = trade(strike=0.0, average_start=day(10), expiry=day(110), average_frequency="continuous")
    assert price(average, market(futures=strip), tol=1e-6) == pytest.approx(
        0.21 * 100 + 0.3 * 130 + 0.49 * 70, abs=1e-6
    )


def test_a_continuous_average_matches_a_published_value():
    # Linetsky (2004), case 5.
    average = inline(
        spots=[2.0], strike=2.0, vols=[0.5], rate=0.05, average_start=0.0, average_frequency="continuous"
    )
    found = average.sbsm.value().iloc[0]
    assert abs(found["price"] - 0.2464156905) <= found["error"] <= 2e-6


def test_a_continuous_average_over_one_instant_is_that_observation():
    assert price(trade(average_start=day(365), average_frequency="continuous"), market()) == price(
        trade(), market()
    )


def test_a_trade_has_value_up_to_and_including_its_payment_date():
    frame = pd.concat([trade(strike=90.0, expiry=day(-1), payment_date=day(n)) for n in (-1, 0, 1)])
    values = frame.sbsm.value(market(rate=0.0365, fixings=[("A", day(-1), 100.0)]))
    assert values["status"].tolist() == ["expired", "ok", "ok"]
    assert values["price"].tolist() == pytest.approx([0, 10, 10 * math.exp(-1e-4)])
    assert trade(expiry=day(-1), underlyings=["DELISTED"]).sbsm.value(market())["status"].item() == "expired"


@pytest.mark.parametrize("count", [3, 7, 21, 250])
@pytest.mark.parametrize("level", [0.1, 66.28, 100.0])
def test_on_a_tie_the_binary_call_pays(count, level):
    days = [day(-n) for n in range(count)]
    quotes = market(fixings=[("A", date, level) for date in days])
    ties = [
        trade(option_type=kind, strike=level, expiry=day(0), fixing_dates=days)
        for kind in ("binary_call", "binary_put")
    ]
    assert pd.concat(ties).sbsm.price(quotes).tolist() == [1, 0]


@pytest.mark.parametrize(
    "expiry",
    [
        dt.date(2027, 12, 18),
        np.datetime64("2027-12-18", "s"),
        pd.Timestamp("2027-12-18 00:30", tz="Asia/Tokyo"),
        pd.Timestamp("2027-12-18 23:30", tz="America/New_York"),
        1.0,
    ],
)
def test_dates_in_any_form(expiry):
    assert price(trade(expiry=expiry), market()) == price(trade(), market())
