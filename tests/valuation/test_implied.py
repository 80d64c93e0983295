"""Implied vols and correlations."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from sbsm_frame import InputError, InputWarning, Market
from tests.valuation.support import (
    TODAY,
    black,
    day,
    desk_tables,
    edge_cases,
    inline,
    inline_spread,
    market,
    oil,
    spread,
    trade,
)

pytestmark = pytest.mark.filterwarnings("error::sbsm_frame.InputWarning")


@settings(max_examples=40)
@given(st.floats(0.01, 2.0), st.floats(0.01, 10.0), st.floats(-4.0, 4.0))
def test_implied_vol_inverts_black(vol, expiry, moneyness):
    strike = 100 * math.exp(moneyness * vol * math.sqrt(expiry) / 2)
    call = black(100, strike, vol * vol * expiry)
    both = pd.concat(
        [inline(option_type=kind, strike=strike, expiry=expiry, vols=None) for kind in ("call", "put")]
    )
    assert both.sbsm.implied_vol([call, call - 100 + strike]).tolist() == pytest.approx([vol, vol], rel=1e-7)


@settings(max_examples=30)
@given(st.floats(-1.0, 1.0))
def test_implied_correlation_inverts_margrabe(correlation):
    call = black(100, 96, 0.05 - 0.04 * correlation)
    for frame, quotes in (
        (inline_spread(strike=0.0, correlation=None), None),
        (spread(strike=0.0), market(correlations=[])),
    ):
        assert frame.sbsm.implied_correlation(call, quotes, tol=1e-9).item() == pytest.approx(
            correlation, abs=1e-7
        )


def calls_and_puts(frame):
    return pd.concat([frame.assign(option_type=kind) for kind in ("call", "put")])


@pytest.mark.parametrize("family", edge_cases())
def test_round_trips_by_family(family):
    frame = calls_and_puts(pd.DataFrame([edge_cases()[family]]).assign(vols=0.3, correlation=0.4))
    prices = frame.sbsm.price()
    assert frame.assign(vols=0.9).sbsm.implied_vol(prices).tolist() == pytest.approx([0.3, 0.3], abs=1e-6)
    if len(frame["weights"].iloc[0]) > 1:
        assert frame.assign(correlation=0.0).sbsm.implied_correlation(prices).tolist() == pytest.approx(
            [0.4, 0.4], abs=1e-5
        )


def test_round_trips_on_the_desk(desk_trades, desk):
    tables = desk_tables()
    names = [
        "seasoned-average-across-a-roll",
        "seasoned-average-spread-two-calendars",
        "crack-3-2-1",
        "euro-basket-short",
    ]
    trades = desk_trades.loc[[*names, "negative-forward-with-shift", "floating-strike-put"]]
    prices = trades.sbsm.price(Market(TODAY, **{**tables, "vols": tables["vols"].assign(vol=0.41)}))
    assert trades.sbsm.implied_vol(prices, desk).tolist() == pytest.approx([0.41] * 6, abs=1e-6)

    trades = desk_trades.loc[names[1:]]
    prices = trades.sbsm.price(
        Market(TODAY, **{**tables, "correlations": tables["correlations"].assign(correlation=0.7)})
    )
    assert trades.sbsm.implied_correlation(prices, desk).tolist() == pytest.approx([0.7] * 3, abs=1e-5)


def test_a_calendar_spread_implies_the_correlation_of_its_contracts(desk_trades, desk):
    frame = desk_trades.loc[["calendar-spread-negative-strike"]]
    found = frame.sbsm.implied_correlation(frame.sbsm.price(desk), desk).item()
    assert found == pytest.approx(math.exp(-0.15 * 33 / 365), abs=1e-7)


@pytest.mark.parametrize(
    "legs", [{"underlyings": ["OIL", "OIL"], "nearby": [1, 2]}, {"underlyings": ["OIL", "J7"]}]
)
def test_so_does_one_that_reads_its_contracts_by_rank(legs):
    quotes = oil(underlyings=[{"underlying": "OIL", "decorrelation": 0.2}])
    frame = spread(expiry="2027-02-19", **legs)
    found = frame.sbsm.implied_correlation(frame.sbsm.price(quotes), quotes).item()
    assert found == pytest.approx(math.exp(-0.2 * 28 / 365), abs=1e-6)


def test_a_baskets_correlation_stops_where_the_matrix_does():
    basket = inline(spots=100.0, vols=0.2, weights=[0.2] * 5, correlation=-0.2)
    assert basket.sbsm.implied_correlation(basket.sbsm.price()).item() == pytest.approx(-0.2, abs=1e-4)
    with pytest.warns(InputWarning, match="out of reach: a correlation from -0.25 to 1"):
        assert basket.sbsm.implied_correlation(0.01).isna().all()


@pytest.mark.parametrize("vol", [0.2, 0.43])  # the second is next to the peak, between two points of the grid
def test_two_solutions_are_said(vol):
    binary = inline(option_type="binary_call", strike=110.0)
    other = 2 * math.log(1.1) / vol
    with pytest.warns(InputWarning, match=f"two solutions: a vol of {vol} or of {other:.6g}"):
        assert binary.sbsm.implied_vol(ndtr(-math.log(1.1) / vol - vol / 2)).isna().all()


def test_a_binary_in_the_money_has_one_solution():
    binary = inline(option_type="binary_call", strike=90.0)
    assert binary.sbsm.implied_vol(ndtr(math.log(100 / 90) / 0.3 - 0.15)).item() == pytest.approx(
        0.3, abs=1e-10
    )


@pytest.mark.parametrize(
    ("frame", "target", "words"),
    [
        (trade(strike=80.0), 19.0, "out of reach"),
        (trade(), 101.0, "out of reach"),
        (trade(), -1.0, "out of reach"),
        (trade(option_type="binary_call"), 0.7, "out of reach"),
        (trade(option_type="binary_call", strike=110.0), 0.4, "out of reach"),
        (trade(strike=80.0), 20.0, "does not determine"),
        (trade(strike=80.0, expiry=day(0)), 20.0, "does not determine"),
        (trade(), np.nan, "no finite price"),
        (trade(expiry=day(-1)), 0.0, "expired"),
        (trade(underlyings=["NOPE"]), 5.0, "NOPE"),
        (trade(strike="x"), 5.0, "strike"),
    ],
)
def test_a_row_without_a_solution_gives_nan_and_the_cause(frame, target, words):
    both = pd.concat([frame, trade()]).set_axis(["bad", "good"])
    with pytest.warns(InputWarning, match=f"(?s)1 of 2 rows.*'bad'.*{words}"):
        found = both.sbsm.implied_vol([target, black(100, 100, 0.09)], market())
    assert found.tolist() == pytest.approx([np.nan, 0.3], nan_ok=True)


def test_one_leg_has_no_correlation():
    with pytest.warns(InputWarning, match="does not determine the correlation"):
        assert inline().sbsm.implied_correlation(7.0).isna().all()


def test_the_ends_of_the_range():
    assert inline().sbsm.implied_vol(0.0).item() == 0
    assert inline(strike=200.0).sbsm.implied_vol(black(100, 200, 0.01)).item() == pytest.approx(0.1, rel=1e-6)
    for end in -1.0, 1.0:
        frame = inline_spread(correlation=end)
        assert frame.sbsm.implied_correlation(frame.sbsm.price(tol=1e-10)).item() == pytest.approx(
            end, abs=1e-5
        )


def test_prices_are_matched_by_label():
    frame = pd.concat([inline(), inline()]).set_axis(["a", "b"])
    prices = pd.Series({"b": black(100, 100, 0.09), "a": black(100, 100, 0.01)})
    assert frame.sbsm.implied_vol(prices).tolist() == pytest.approx([0.1, 0.3])
    assert frame.assign(quoted=prices).sbsm.implied_vol("quoted").tolist() == pytest.approx([0.1, 0.3])
    for wrong in [1.0], ["x", "y"], "absent":
        with pytest.raises(InputError, match="prices"):
            frame.sbsm.implied_vol(wrong)
