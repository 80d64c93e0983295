"""Forwards, futures, vols, correlations and rates, each against its rule worked out by hand."""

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
    observations,
    price,
    spread,
    trade,
)

STRIP = [
    ("A", "A1", day(31), 100.0),
    ("A", "A2", day(61), 104.0),
    ("A", "A3", day(91), 90.0),
]  # Mon, Wed, Fri


def only_a(**columns):
    return [{"underlying": "A", **columns}]


def forwards_at(quotes, *offsets):
    frame = trade(expiry=day(max(offsets)), fixing_dates=[day(offset) for offset in offsets])
    return observations(frame, quotes)["forward"].tolist()


def test_a_spot_grows_at_the_rate_less_the_yield():
    quotes = market(rate=0.05, underlyings=only_a(spot=100.0, dividend_yield=0.02))
    assert price(trade(), quotes) == pytest.approx(
        math.exp(-0.05) * black(100 * math.exp(0.03), 100, 0.04), abs=1e-10
    )


@pytest.mark.parametrize(
    ("days", "exponent"), [(73, 0.02 * 0.2), (365, 0.02), (730, 0.02 + 0.08 / 2), (1460, 0.4 / 3)]
)
def test_discount_factors_are_log_linear_and_rates_flat_outside(days, exponent):
    rates = [("USD", day(-5), 0.5), ("USD", day(365), 0.02), ("USD", day(1095), 0.1 / 3)]
    certain = trade(option_type="binary_call", strike=0.0, expiry=day(1), payment_date=day(days))
    assert price(certain, market(rates=rates)) == pytest.approx(math.exp(-exponent), rel=1e-14)


def test_forward_curves_are_log_linear_in_forward_plus_shift():
    curve = [("A", day(100), 10.0), ("A", day(200), 70.0)]
    with_spot = market(underlyings=only_a(spot=-5.0, shift=10.0), forwards=curve)
    assert forwards_at(with_spot, 0, 50, 100, 150, 200) == pytest.approx([-5, 0, 10, 30, 70])
    assert forwards_at(market(underlyings=only_a(), forwards=curve), 0, 50, 100) == [10, 10, 10]
    assert day(200) in failure(trade(expiry=day(201)), with_spot)


def test_a_bad_pillar_fails_only_the_trades_beside_it():
    quotes = market(
        underlyings=only_a(), forwards=[("A", day(100), -1.0), ("A", day(200), 70.0), ("A", day(300), 80.0)]
    )
    assert "shift" in failure(trade(expiry=day(199)), quotes)
    assert forwards_at(quotes, 200, 300) == [70, 80]


def test_a_shift_makes_forward_plus_shift_lognormal():
    quotes = market(underlyings=only_a(spot=-4.0, shift=60.0))
    assert price(trade(strike=-1.0), quotes) == pytest.approx(black(56, 59, 0.04), abs=1e-10)
    assert price(inline(strike=-1.0, spots=[-4.0], shifts=60.0)) == pytest.approx(
        black(56, 59, 0.04), abs=1e-10
    )
    assert "larger shift" in failure(trade(), market(underlyings=only_a(spot=-4.0, shift=4.0)))
    assert "shift" in failure(inline(spots=[-4.0]))


def test_futures_come_before_forwards_and_a_spot():
    quotes = market(futures=STRIP, forwards=[("A", day(400), 50.0)])
    assert forwards_at(quotes, 0, 31, 32, 61, 62, 91) == [100, 100, 104, 104, 90, 90]
    assert day(91) in failure(trade(expiry=day(92)), quotes)


def test_the_roll_counts_business_days():
    def strip(**tables):
        return market(underlyings=only_a(roll_days=2, calendar="X"), futures=STRIP, **tables)

    # Two business days before Monday is Thursday, or Wednesday when Friday is a holiday.
    assert forwards_at(strip(holidays=[("X", day(7))]), 26, 27, 28) == [100, 100, 104]
    assert forwards_at(strip(holidays=[("X", day(28))]), 26, 27, 28) == [100, 104, 104]
    assert "calendar X" in failure(trade(expiry=day(5)), strip())


def test_a_contract_has_its_underlyings_vol_at_its_option_expiry():
    futures = [
        {
            "underlying": "A",
            "contract": name,
            "last_trade_date": day(300),
            "price": 100.0,
            "option_expiry": expiry,
        }
        for name, expiry in [("A1", day(200))]
    ]
    vols = [("A", day(100), 0.3), ("A", day(300), 0.2)]
    option = trade(underlyings=["A1"], expiry=day(73))
    variance = (0.09 * 100 + 0.04 * 300) / 2 / 200
    assert price(option, market(futures=futures, vols=vols)) == pytest.approx(
        black(100, 100, variance / 5), abs=1e-10
    )
    own = market(futures=futures, vols=[*vols, ("A1", None, 0.5)])
    assert price(option, own) == pytest.approx(black(100, 100, 0.25 / 5), abs=1e-10)


def test_a_contract_has_its_own_fixings_and_ends_on_its_last_trade_date():
    quotes = market(futures=STRIP, fixings=[("A", day(-1), 1.0), ("A2", day(-1), 110.0)])
    average = trade(underlyings=["A2"], expiry=day(0), fixing_dates=[day(-1), day(0)])
    assert price(average, quotes) == 7
    assert "A1 is observed after its last trade date" in failure(
        trade(underlyings=["A1"], expiry=day(32)), quotes
    )


@pytest.mark.parametrize(("days", "variance"), [(50, 0.09 * 50), (200, 10.5), (300, 12.0), (600, 24.0)])
def test_total_variance_is_linear_and_vol_flat_outside(days, variance):
    quotes = market(vols=[("A", day(100), 0.3), ("A", day(300), 0.2)])
    assert price(trade(expiry=day(days)), quotes) == pytest.approx(black(100, 100, variance / 365), abs=1e-10)


def test_falling_variance_fails_only_the_trades_that_reach_it():
    quotes = market(vols=[("A", day(100), 0.3), ("A", day(200), 0.1), ("B", None, 0.1)])
    assert "total variance of A falls" in failure(trade(expiry=day(101)), quotes)
    assert price(trade(expiry=day(100)), quotes) == pytest.approx(black(100, 100, 9 / 365), abs=1e-10)
    assert price(trade(underlyings=["B"]), quotes) == pytest.approx(black(96, 100, 0.01), abs=1e-10)


def test_covariance_integrates_the_forward_vols():
    # A's forward vol is 0.1 for a year and then 0.3.
    quotes = market(vols=[("A", day(365), 0.1), ("A", day(730), math.sqrt(0.05)), ("B", None, 0.2)])
    variance = 0.1 + 0.08 - 2 * 0.5 * 0.2 * (0.1 + 0.3)
    assert price(spread(strike=0.0, expiry=day(730)), quotes) == pytest.approx(
        black(100, 96, variance), abs=2e-7
    )


def two_strips(beta_a, beta_b, correlation=0.8, pairs=()):
    underlyings = [{"underlying": "A", "decorrelation": beta_a}, {"underlying": "B", "decorrelation": beta_b}]
    futures = [(name, f"{name}{n}", day(365 * n), 100.0) for name in "AB" for n in (1, 2, 3)]
    return market(underlyings=underlyings, futures=futures, correlations=[("B", "A", correlation), *pairs])


@pytest.mark.parametrize(
    ("legs", "pairs", "other_vol", "correlation"),
    [
        (["A1", "A3"], [], 0.2, math.exp(-0.8)),
        (["A1", "B3"], [], 0.1, 0.8 * math.exp(-0.4)),
        (["A2", "B2"], [], 0.1, 0.8),
        (["A1", "A3"], [("A3", "A1", 0.3)], 0.2, 0.3),
        (["A1", "B3"], [("A", "B3", 0.3)], 0.1, 0.3 * math.exp(-0.4)),
    ],
)
def test_correlation_between_contracts(legs, pairs, other_vol, correlation):
    variance = 0.04 + other_vol**2 - 0.4 * other_vol * correlation
    found = price(spread(underlyings=legs, strike=0.0), two_strips(0.4, 0.1, pairs=pairs))
    assert found == pytest.approx(black(100, 100, variance), abs=2e-7)


def test_contradictory_decorrelations_are_named():
    strip = trade(underlyings=["A1", "A3", "B1", "B3"], weights=[1, 1, -1, -1])
    message = failure(strip, two_strips(2.0, 0.001, 0.99))
    assert all(word in message for word in ("eigenvalue -", "decorrelation", "2 for A", "0.001 for B"))


@pytest.mark.parametrize("legs", [3, 40])
def test_noise_in_a_correlation_matrix_is_clipped_and_more_fails(legs):
    def basket(excess):
        correlation = -(1 + excess) / (legs - 1)  # the lowest eigenvalue is -excess
        return inline(spots=100.0, vols=0.2, weights=[1.0] + [0.0] * (legs - 1), correlation=correlation)

    assert price(basket(5e-7), tol=1e-6) == pytest.approx(black(100, 100, 0.04), abs=1e-4)
    assert "eigenvalue -2e-06" in failure(basket(2e-6))


def test_a_repeated_name_is_one_asset():
    assert price(trade(underlyings=["A", "a"], weights=[3, -2]), market()) == pytest.approx(
        black(100, 100, 0.04), abs=1e-6
    )


def test_by_name_equals_inline():
    averaged = {
        "average_start": day(30),
        "average_frequency": "weekly",
        "expiry": day(213),
        "payment_date": day(220),
    }
    quotes = market(rate=0.04)
    by_name = price(spread(**averaged), quotes, tol=1e-7)
    assert by_name == pytest.approx(price(inline_spread(rate=0.04, **averaged), quotes, tol=1e-7), abs=4e-5)


def test_an_average_across_a_roll_against_monte_carlo():
    offsets = np.array([10, 25, 40, 55, 70, 85])
    quotes = market(
        underlyings=only_a(decorrelation=3.0), futures=STRIP, vols=[("A", day(31), 0.5), ("A", day(91), 0.4)]
    )
    contract, ends = np.repeat([0, 1, 2], 2), np.array([31, 61, 91])
    vol = np.sqrt(np.interp(ends, [31, 91], [0.25 * 31, 0.16 * 91]) / ends)[contract]
    apart = np.abs(np.subtract.outer(ends[contract], ends[contract]))
    covariance = np.exp(-3 * apart / 365) * np.outer(vol, vol) * np.minimum.outer(offsets, offsets) / 365
    logs = np.random.default_rng(1).multivariate_normal(-np.diag(covariance) / 2, covariance, 400_000)
    payoff = np.maximum((np.array([100, 104, 90])[contract] * np.exp(logs)).mean(axis=1) - 98, 0)
    found = price(
        trade(strike=98.0, expiry=day(85), fixing_dates=[day(int(n)) for n in offsets]), quotes, tol=1e-6
    )
    assert found == pytest.approx(payoff.mean(), abs=4 * payoff.std() / math.sqrt(len(payoff)))
