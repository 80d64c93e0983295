"""Strips, swaps and the other terms of a deal, against closed forms and the same deal written out."""

import datetime as dt
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbsm_frame import InputWarning, Market, engine, to_dask
from tests.valuation.differences import MarketQuotes, assert_agrees
from tests.valuation.support import (
    TODAY,
    black,
    dates,
    day,
    failure,
    inline,
    keyed,
    market,
    market_tables,
    observations,
    oil,
    oil_tables,
    price,
    spread,
    trade,
    weekdays,
)

pytestmark = pytest.mark.filterwarnings("error::sbsm_frame.InputWarning")
VOL_30 = [("A", None, 0.3), ("B", None, 0.3)]
JANUARY = {"average_start": "2027-01-04", "expiry": "2027-01-29", "average_frequency": "daily"}


def strip(period="Jan-27:Mar-27", **columns):
    return trade(**{"expiry": None, "period": period, **columns})


def month_rows(period, **columns):
    """The same months, each as a row with its own dates."""
    months = pd.period_range(*period.split(":"), freq="M")
    ends = [weekdays(month.start_time, month.end_time)[-1] for month in months]
    schedule = [
        {"average_start": str(m.start_time.date()), "expiry": end}
        for m, end in zip(months, ends, strict=True)
    ]
    return pd.concat(trade(average_frequency="daily", **own, **columns) for own in schedule)


def test_a_strip_is_the_sum_of_its_months():
    quotes = market(vols=VOL_30)
    assert price(strip(), quotes) == pytest.approx(13.29587, abs=2e-5)
    assert price(inline(expiry=None, period="Q1-27", vols=0.3), valuation_date=TODAY) == pytest.approx(
        13.29587, abs=2e-5
    )
    months = month_rows("2027-01:2027-03").sbsm.price(quotes, tol=1e-9)
    assert price(strip(quantity_per="day"), quotes) == pytest.approx(months @ [31, 28, 31])
    found = strip(quantity=7, side="sell").sbsm.value(quotes)
    assert found["value"].item() == -7 * found["price"].item()


@pytest.mark.parametrize(
    ("period", "first", "last"),
    [
        ("Jan-27", "2027-01", "2027-01"),
        ("SEPT 2027", "2027-09", "2027-09"),
        ("2027-02", "2027-02", "2027-02"),
        (dt.date(2027, 2, 1), "2027-02", "2027-02"),
        ("Q3-27", "2027-07", "2027-09"),
        ("4Q27", "2027-10", "2027-12"),
        (pd.Period("2027Q2"), "2027-04", "2027-06"),
        ("H2-27", "2027-07", "2027-12"),
        ("Cal-27", "2027-01", "2027-12"),
        ("sum27", "2027-04", "2027-09"),
        ("Win-27", "2027-10", "2028-03"),
        ("Feb-27 : Q3-27", "2027-02", "2027-09"),
    ],
    ids=str,
)
def test_periods(period, first, last):
    frame = strip(period).astype({"period": object})
    months = frame.sbsm.explain(0, market()).months
    assert months.index.tolist() == pd.period_range(first, last, freq="M").tolist()
    assert to_dask(frame).sbsm.price(market()).compute().item() == pytest.approx(months["price"].sum())


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"period": "Q5-27"}, "period: 'Q5-27' is not a period"),
        ({"period": dt.date(2026, 1, 27)}, "is not a period"),
        ({"period": "Jun-27:Jan-27"}, "ends before it starts"),
        ({"period": "Cal-27:Cal-2100"}, "limit of 600 months"),
        ({"average_start": "2027-01-04"}, "as well as period"),
        ({"average_frequency": "weekly"}, "daily or calendar_daily"),
        ({"payment_date": "2027-02-05"}, "payment_date: is before the last month"),
        ({"payment_lag": -1}, "payment_lag: -1 is negative"),
        ({"quantity_per": "hour"}, "quantity_per: 'hour' is not one of"),
        ({"period": "Dec-26"}, "no fixing for A on 13 days"),
    ],
    ids=str,
)
def test_a_bad_strip_fails(columns, cause):
    assert cause in failure(strip(**columns), market())


def test_months_drop_out_as_they_are_paid():
    fixings = [("A", date, 103.0) for date in weekdays("2027-01-01", "2027-02-12")]
    frame = strip("Jan-27:Feb-27", payment_lag=5, option_type="swap")  # January pays on Friday 5 February

    def worth(today):
        return frame.sbsm.value(market(today, fixings=fixings)).iloc[0]

    assert worth("2027-02-05")["price"] == pytest.approx(3 + 3 * 5 / 20)
    assert worth("2027-02-08")["price"] == pytest.approx(3 * 6 / 20)
    assert worth("2027-03-08")[["price", "status"]].tolist() == [0, "expired"]


def test_a_payment_lag_counts_days_open_for_every_leg():
    listed = [{"underlying": name, "spot": 100.0, "calendar": name} for name in "AB"]
    quotes = market(rate=0.05, underlyings=listed, holidays=[("A", "2027-03-29"), ("B", "2027-03-30")])
    terms = {"expiry": "2027-03-26", "option_type": "swap", "strike": -1.0}
    assert price(spread(payment_lag=2, **terms), quotes) == pytest.approx(math.exp(-0.05 * 104 / 365))
    paid_first = spread(payment_lag=2, payment_date="2027-03-27", **terms)
    assert price(paid_first, quotes) == pytest.approx(math.exp(-0.05 * 99 / 365))


def test_a_month_that_strips_share_is_priced_once(monkeypatch):
    priced, original = [], engine.price
    monkeypatch.setattr(
        engine, "price", lambda *given: priced.append(len(given[1].strike)) or original(*given)
    )
    book = pd.concat([strip("Cal-27"), strip("Q1-27"), strip("H1-27", quantity=3)])
    whole = book.sbsm.value(market())
    assert priced == [12]
    pd.testing.assert_frame_equal(
        pd.concat(book.iloc[[n]].sbsm.value(market()) for n in range(3)), whole, check_exact=True
    )


def test_a_strips_risk_is_that_of_its_months_added_up():
    quotes, terms = oil(rate=0.03), {"underlyings": ["OIL"], "strike": 62.0}
    months = month_rows("2027-01:2027-03", **terms).sbsm.risk(quotes)
    netted = months.groupby(months.columns[:-1].tolist(), dropna=False, as_index=False).sum()
    assert keyed(strip(**terms).sbsm.risk(quotes)) == pytest.approx(keyed(netted))


def test_a_strip_implies_the_vol_that_priced_it():
    frame = strip(quantity_per="day")
    assert frame.sbsm.implied_vol(frame.sbsm.price(market()), market(vols=[])).item() == pytest.approx(0.2)


def test_a_swap_needs_no_vol_or_correlation():
    quotes, worth = market(rate=0.05, vols=[], correlations=[]), 4 - 2 * math.exp(-0.05)
    for frame, given_market, names in (
        (spread(option_type="swap"), quotes, "AB"),
        (
            inline(option_type="Forward", spots=[100, 96], weights=[1, -1], vols=None, strike=2, rate=0.05),
            None,
            ["leg0", "leg1"],
        ),
    ):
        assert price(frame, given_market) == pytest.approx(worth, rel=1e-14)
        risk = keyed(frame.sbsm.risk(given_market, measures=["delta", "vega", "correlation"]))
        assert risk == pytest.approx({("delta", names[0]): 1, ("delta", names[1]): -1})


def test_a_swap_on_a_negative_price_needs_no_shift():
    quotes = market(underlyings=[{"underlying": "A", "spot": -4.0}], vols=[], correlations=[])
    assert price(trade(option_type="swap", strike=1.0), quotes) == -5


@given(st.floats(40, 90), st.sampled_from(["Jan-27", "Q1-27"]), st.sampled_from(["month", "day"]))
def test_a_call_less_a_put_is_the_swap(strike, period, per):
    rows = [
        strip(period, underlyings="OIL", strike=strike, quantity_per=per, option_type=kind)
        for kind in ("call", "put", "swap")
    ]
    call, put, swap = pd.concat(rows).sbsm.price(OIL)
    assert call - put == pytest.approx(swap, abs=1e-8)


OIL = oil(rate=0.04)


def test_futures_style_options_are_not_discounted():
    frame = inline(
        spots=None, forwards=70.0, strike=70.0, vols=0.3, rate=0.04, expiry="2027-10-26", margining="futures"
    )
    assert price(frame, valuation_date=TODAY) == pytest.approx(7.7209, abs=5e-5)
    named = trade(underlyings="K7", strike=60.0, expiry=day(100), margining="Futures")
    assert price(named, OIL) == pytest.approx(black(60, 60, 0.09 * 100 / 365))
    assert named.sbsm.risk(OIL, measures="rho").empty


def test_a_binary_pays_its_payout():
    one, many = (
        trade(option_type="binary_put", payout=size).sbsm.value(market()).iloc[0] for size in (None, 250.0)
    )
    assert many[["price", "error"]].tolist() == pytest.approx((250 * one[["price", "error"]]).tolist())


def test_the_second_nearby():
    frame = trade(underlyings="OIL", nearby=2, strike=62.0, **JANUARY)
    assert price(frame, oil()) == pytest.approx(2.0933, abs=5e-5)
    assert observations(frame, oil())["contract"].tolist() == ["H7"] * 13 + ["J7"] * 7
    assert "cover observations only" in failure(frame.assign(nearby=4), oil())
    with pytest.warns(InputWarning, match="nearby is not read for A"):
        assert price(trade(nearby=2), market()) == price(trade(), market())


def test_a_later_nearby_is_fixed_at_its_own_contract():
    frame = trade(
        underlyings="OIL", nearby=2, option_type="swap", strike=0.0, fixing_dates=["2027-01-20", "2027-01-21"]
    )
    fixings = [
        (name, date, level)
        for date in weekdays("2027-01-20", "2027-01-21")
        for name, level in {"OIL": 60.0, "H7": 50.0, "J7": 40.0}.items()
    ]
    assert price(frame, oil("2027-01-25", fixings=fixings)) == pytest.approx(45)
    assert "no fixing for H7" in failure(frame, oil("2027-01-25", fixings=fixings[::3]))
    live = oil_tables(fixings=fixings)
    live["futures"] = live["futures"][2:]
    assert "list those that have ended" in failure(frame, Market("2027-01-25", **live))


def test_calendar_days():
    frame = strip("Feb-27", average_frequency="calendar_daily")
    assert dates(frame, market()) == pd.date_range("2027-02-01", "2027-02-28").strftime("%F").tolist()
    listed = trade(expiry="2027-02-28", fixing_dates=dates(frame, market()))
    assert price(frame, market(rate=0.1)) == pytest.approx(price(listed, market(rate=0.1)))


def test_a_prompt_lag_reads_the_curve_business_days_later():
    curve = [("A", day(0), 100.0), ("A", day(100), 100 * math.exp(0.1))]
    quotes = market(
        underlyings=[{"underlying": "A", "prompt_lag": 2}], forwards=curve, vols=VOL_30[:1], correlations=[]
    )
    # From a Friday to the Tuesday after; the variance still runs to the Friday.
    assert price(trade(expiry=day(28)), quotes) == pytest.approx(
        black(100 * math.exp(0.032), 100, 0.09 * 28 / 365)
    )


@pytest.mark.parametrize(
    ("fixings", "decimals", "worth"),
    [([70.01, 70.02, 70.02], 3, 17_000), ([70.01, 70.02], 2, 20_000), ([70.004, 70.005, 70.006], 2, 10_000)],
)
def test_a_fixed_average_is_rounded(fixings, decimals, worth):
    days = [day(-n) for n in range(len(fixings))]
    quotes = market(fixings=[("A", date, level) for date, level in zip(days, fixings, strict=True)])
    frame = trade(strike=70.0, expiry=day(0), fixing_dates=days, rounding=decimals, quantity=1e6)
    assert frame.sbsm.value(quotes)["value"].item() == pytest.approx(worth, rel=1e-9)
    open_ = frame.assign(expiry=day(5), fixing_dates=[[*days, day(5)]])
    assert price(open_, quotes) == price(open_.drop(columns="rounding"), quotes)


def test_a_performance_basket():
    frame = spread(weights=[0.5, 0.5], initial_levels=[80.0, 120.0], strike="100%", notional=1e6)
    written_out = spread(weights=[0.5 / 80, 0.5 / 120], strike=1.0, quantity=1e6)
    assert frame.sbsm.value(market())["value"].item() == written_out.sbsm.value(market())["value"].item()
    assert "percentage" in failure(trade(strike="100%"), market())
    assert "above 0" in failure(frame.assign(initial_levels=[[80.0, 0.0]]), market())
    with pytest.warns(InputWarning, match="share of them"):
        frame.assign(strike=100.0).sbsm.price(market())


DIVIDENDS = {
    "underlyings": [{"underlying": "A", "spot": 40.0, "dividend_yield": 0.0}],
    "vols": VOL_30[:1],
    "correlations": [],
    "dividends": [("A", day(0), 9.0), ("A", day(61), 0.5), ("A", day(152), 0.5), ("A", day(250), 0.5)],
}


def test_cash_dividends():
    """Hull, Options, Futures, and Other Derivatives: the call on a share that pays 0.50 twice is 3.67."""
    quotes = market(rate=0.09, **DIVIDENDS)
    assert price(trade(strike=40.0, expiry=0.5), quotes) == pytest.approx(3.67, abs=5e-3)
    around = observations(trade(fixing_dates=[day(60), day(61)]), quotes)["forward"]
    assert around.tolist() == pytest.approx(
        [40 * math.exp(0.09 * 60 / 365), 40 * math.exp(0.09 * 61 / 365) - 0.5]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frame", "tables"),
    [
        (
            trade(strike=40.0, fixing_dates=[day(100), day(200), day(365)]),
            market_tables(rates=[("USD", day(n), 0.09 - n / 1e4) for n in (30, 120, 400)], **DIVIDENDS),
        ),
        (
            strip(underlyings="OIL", strike=61.0, nearby=2, quantity_per="day", period="Jan-27:Feb-27"),
            oil_tables(rate=0.04),
        ),
        (strip(underlyings="OIL", strike=61.0, option_type="swap", payment_lag=5), oil_tables(rate=0.04)),
        (
            spread(initial_levels=[90.0, 100.0], strike="5%", option_type="binary_call", payout=10.0),
            market_tables(rate=0.02),
        ),
    ],
    ids=["dividends", "nearby strip", "swap strip", "performance binary"],
)
def test_risk_agrees_with_repricing(frame, tables):
    assert_agrees(MarketQuotes(frame, tables))


def test_different_contracts_may_have_falling_total_variance():
    ends, vols = ["2027-01-27", "2027-02-24", "2027-03-29"], [0.85, 0.80, 0.50]
    quotes = market(
        underlyings=[{"underlying": "GAS"}],
        futures=[("GAS", f"G{n}", end, 3.5) for n, end in enumerate(ends)],
        vols=[("GAS", end, vol) for end, vol in zip(ends, vols, strict=True)],
        correlations=[],
    )
    assert price(trade(underlyings="G2", strike=3.5, expiry="2027-03-26"), quotes) == pytest.approx(
        0.360746, abs=1e-6
    )


@pytest.mark.parametrize(
    "legs", [{"underlyings": ["H7", "J7"]}, {"underlyings": ["OIL", "OIL"], "nearby": [1, 2]}]
)
def test_a_calendar_spread_at_correlation_one_is_told(legs):
    frame = trade(weights=[1, -1], strike=2.0, expiry="2027-02-19", **legs)
    with pytest.warns(InputWarning, match="contracts of OIL.*decorrelation"):
        assert price(frame, oil()) == pytest.approx(0.0994, abs=5e-5)
    assert price(frame, oil(correlations=[("H7", "J7", 0.98)])) == pytest.approx(0.6245, abs=5e-5)
    assert np.isclose(
        price(frame, oil(underlyings=[{"underlying": "OIL", "decorrelation": 0.0}])), 0.0994, atol=5e-5
    )
