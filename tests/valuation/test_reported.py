"""Cases that users of other pricers have seen go wrong."""

import math

import numpy as np
import pytest

from tests.valuation.support import (
    black,
    day,
    failure,
    inline,
    inline_spread,
    market,
    price,
    spread,
    trade,
    weekdays,
)

MONTH = [day(offset) for offset in range(-18, 4) if offset]  # 18 past and 3 to come


def fixings(name, dates, value):
    return [(name, date, value) for date in dates]


@pytest.mark.parametrize(
    ("kind", "value"), [("call", 20.0), ("put", 0.0), ("binary_call", 1.0), ("binary_put", 0.0)]
)
def test_fixings_already_guarantee_exercise(kind, value):
    average = trade(option_type=kind, strike=80.0, expiry=day(3), fixing_dates=MONTH)
    assert price(average, market(fixings=fixings("A", MONTH[:18], 100.0))) == pytest.approx(value, abs=1e-12)


def test_a_spread_is_never_certain_to_be_exercised():
    # The accrued 2 is above the strike of 1, and the open half of the spread can still undo that.
    past = market(fixings=[("A", day(-1), 100.0), ("B", day(-1), 96.0)])
    put = price(spread(option_type="put", strike=1.0, fixing_dates=[day(-1), day(365)]), past)
    assert put == pytest.approx(price(inline_spread(option_type="put", strike=-2.0)) / 2, abs=1e-7)
    assert put > 1


def test_every_fixing_is_past_but_payment_is_not():
    past = market(rate=0.05, fixings=[("A", day(-9), 104.0), ("A", day(-8), 110.0)], vols=[], correlations=[])
    average = trade(expiry=day(-8), payment_date=day(30), fixing_dates=[day(-9), day(-8)])
    assert price(average, past) == pytest.approx(7 * math.exp(-0.05 * 30 / 365), rel=1e-14)


@pytest.mark.parametrize(("today", "value"), [([("A", day(0), 120.0)], 15.0), ([], 5.0)])
def test_the_last_fixing_is_today(today, value):
    average = trade(expiry=day(0), fixing_dates=[day(-1), day(0)])
    assert price(average, market(fixings=[("A", day(-1), 110.0), *today])) == pytest.approx(value, rel=1e-14)


def test_a_back_dated_run_ignores_later_fixings():
    average, past = trade(expiry=day(3), fixing_dates=MONTH), fixings("A", MONTH[:18], 100.0)
    later = market(fixings=past + fixings("A", MONTH[18:], 500.0))
    assert price(average, later) == price(average, market(fixings=past))


def test_a_floating_strike_that_expires_after_its_last_fixing():
    floating = trade(strike=0.0, strike_type="floating", fixing_dates=[day(-2), day(-1)])
    past = market(fixings=[("A", day(-2), 90.0), ("A", day(-1), 100.0)])
    assert price(floating, past) == pytest.approx(black(100, 95, 0.04), abs=1e-9)
    # With one fixing to come it is a forward-start option.
    forward_start = trade(strike=0.0, strike_type="floating", fixing_dates=[day(73)])
    assert price(forward_start, market()) == pytest.approx(black(100, 100, 0.04 * 0.8), abs=2e-7)


def test_zero_vol_uses_the_average_forward():
    times = np.array([0.25, 0.5, 0.75, 1.0])
    wanted = math.exp(-0.1) * (100 * np.exp(0.1 * times).mean() - 100)
    assert price(inline(vols=[0.0], rate=0.1, fixing_dates=list(times))) == pytest.approx(wanted, rel=1e-13)


def test_zero_carry_is_no_special_case():
    def average(dividend_yield):
        averaged = {"average_start": 0.0, "average_frequency": "continuous"}
        return price(inline(rate=0.05, dividend_yields=dividend_yield, **averaged), tol=1e-7)

    assert average(0.05) == pytest.approx((average(0.05 - 1e-5) + average(0.05 + 1e-5)) / 2, abs=2e-5)


@pytest.mark.parametrize(("correlation", "value"), [(1.0, 5.107456), (-1.0, 12.751146)])
def test_perfect_correlation(correlation, value):
    assert price(inline_spread(correlation=correlation)) == pytest.approx(value, abs=1e-6)
    assert price(spread(), market(correlations=[("A", "B", correlation)])) == pytest.approx(value, abs=1e-6)


def test_value_is_continuous_as_a_fixing_passes_at_its_forward():
    def value(first, **tables):
        return price(trade(fixing_dates=[first, 0.5, 1.0]), market(**tables))

    assert value(1e-8) == pytest.approx(value(0.0), abs=1e-6)
    assert value(0.0) == pytest.approx(value(0.0, fixings=[("A", day(0), 100.0)]), abs=2e-7)
    assert value(0.0) == pytest.approx(value(day(-1), fixings=[("A", day(-1), 100.0)]), abs=2e-7)


AVERAGED = {"average_start": day(-4), "average_frequency": "daily", "expiry": day(100)}


def full_market(a=(), b=(), **tables):
    strip = [("B", "B1", day(40), 96.0), ("B", "B2", day(130), 97.0)]
    past = fixings("A", weekdays(day(-9), day(-1)), 101.0) + fixings("B", weekdays(day(-9), day(-1)), 95.0)
    underlyings = [
        {"underlying": "A", "spot": 100.0, "calendar": "X", **dict(a)},
        {"underlying": "B", **dict(b)},
    ]
    usual = {"futures": strip, "fixings": past, "holidays": [("X", day(7))], "rate": 0.03}
    return market(underlyings=underlyings, **{**usual, **tables})


@pytest.mark.parametrize(
    ("terms", "quotes"),
    [
        *(
            ({name: value}, {})
            for name, value in {
                "option_type": "put",
                "strike": 3.0,
                "weights": [1, -0.99],
                "payment_date": day(130),
                "average_start": day(-3),
                "average_end": day(90),
                "average_frequency": "continuous",
                "pricing_days": "common",
                "strike_type": "floating",
            }.items()
        ),
        *(({}, {"a": {name: 0.05}}) for name in ("dividend_yield",)),
        ({}, {"a": {"spot": 101.0}}),
        ({}, {"a": {"shift": 10.0}}),
        ({}, {"a": {"calendar": None}}),
        ({}, {"b": {"decorrelation": 0.5}}),
        ({}, {"b": {"roll_days": 5}}),
        ({}, {"rate": 0.04}),
        ({}, {"vols": [("A", None, 0.2), ("B", None, 0.11)]}),
        ({}, {"correlations": [("A", "B", 0.6)]}),
        ({}, {"forwards": [("A", day(200), 110.0)]}),
        ({}, {"futures": [("B", "B1", day(40), 96.0), ("B", "B2", day(130), 98.0)]}),
        ({}, {"holidays": [("X", day(90))]}),
    ],
    ids=str,
)
def test_every_input_moves_the_price(terms, quotes):
    base = price(spread(**AVERAGED), full_market(), tol=1e-7)
    assert abs(price(spread(**{**AVERAGED, **terms}), full_market(**quotes), tol=1e-7) - base) > 1e-4


def test_a_negative_fixing_and_a_negative_spot():
    days = weekdays(day(-4), day(5))
    average = trade(
        option_type="put", strike=15.0, expiry=day(5), average_start=day(-4), average_frequency="daily"
    )
    prices = [20.0, 18.0, -37.0, 9.0, 13.0, 15.0, 16.0, 12.0]

    def on(today, shift):
        underlying = {"underlying": "A", "spot": prices[days.index(today)], "shift": shift}
        history = [("A", date, value) for date, value in zip(days, prices, strict=True)]
        return market(today, underlyings=[underlying], fixings=history)

    assert all(price(average, on(today, 60.0)) >= 0 for today in days)
    assert price(average, on(days[-1], 60.0)) == pytest.approx(15 - np.mean(prices), rel=1e-13)
    assert "shift" in failure(average, on(days[2], None))
    # Once it is a fixing, a negative price needs no shift.
    assert price(average, on(days[-2], None)) == pytest.approx(15 - np.mean([*prices[:-1], 16.0]), abs=1e-8)
