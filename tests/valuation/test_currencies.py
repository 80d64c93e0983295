"""Pairs, composites, quantos and converted payoffs, against closed forms and a simulation of their own."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri
from scipy.stats import qmc

from sbsm_frame import InputWarning, Market
from tests.valuation.differences import MarketQuotes, assert_agrees
from tests.valuation.support import (
    TODAY,
    black,
    day,
    failure,
    inline,
    keyed,
    market,
    market_tables,
    price,
    trade,
)

pytestmark = pytest.mark.filterwarnings("error::sbsm_frame.InputWarning")
RATES = {"USD": 0.045, "EUR": 0.02, "GBP": 0.035}
NAMES = ["US", "UK", "EU", "EURUSD", "GBPUSD"]
SPOTS, VOLS = np.array([100.0, 450.0, 80.0, 1.1, 1.3]), np.array([0.3, 0.25, 0.2, 0.1, 0.12])
CORRELATION = np.array(
    [
        [1, 0.5, 0.4, 0.3, 0.2],
        [0.5, 1, 0.6, -0.2, -0.35],
        [0.4, 0.6, 1, -0.25, -0.1],
        [0.3, -0.2, -0.25, 1, 0.6],
        [0.2, -0.35, -0.1, 0.6, 1],
    ]
)


def world(inverted=False, **tables):
    """Shares in dollars, pence and euros. The euro's pair may be quoted either way round."""
    names, spots, sign = list(NAMES), SPOTS.copy(), np.ones(5)
    currencies, bases = ["USD", "GBp", "EUR", "USD", "USD"], [None, None, None, "EUR", "GBP"]
    if inverted:
        names[3], spots[3], sign[3], currencies[3], bases[3] = "USDEUR", 1 / spots[3], -1, "EUR", "USD"
    listed = zip(names, currencies, bases, spots, strict=True)
    matrix = CORRELATION * np.outer(sign, sign)
    defaults = {
        "underlyings": [
            dict(zip(["underlying", "currency", "base_currency", "spot"], row, strict=True)) for row in listed
        ],
        "vols": [(name, None, vol) for name, vol in zip(names, VOLS, strict=True)],
        "correlations": [(names[i], names[j], matrix[i, j]) for i in range(5) for j in range(i)],
        "rates": [(currency, None, rate) for currency, rate in RATES.items()],
    }
    return market_tables(**defaults | tables)


WORLD = Market(TODAY, **world())
DAYS = [91, 182, 365]
AVERAGE = {"fixing_dates": [day(n) for n in DAYS]}
BASKET = {"underlyings": ["US", "UK", "EU"], "weights": [0.4, 6.0, 0.4], "settlement_currency": "EUR"}
QUANTO_RATES = [0.9, 0.012, 1.0]


def simulated(rule, weights, strike, days):
    """A call in euros. Paths are drawn under the dollar's measure, and the payoff is brought into dollars."""
    years = np.array(days) / 365
    usd, eur, gbp = RATES.values()
    covariance = CORRELATION * np.outer(VOLS, VOLS)
    drift = (
        np.array([usd, gbp - covariance[1, 4], eur - covariance[2, 3], usd - eur, usd - gbp]) - VOLS**2 / 2
    )
    estimates = []
    for seed in range(32):
        normals = ndtri(qmc.Sobol(5 * len(days), seed=seed).random_base2(15)).reshape(-1, len(days), 5)
        steps = normals @ np.linalg.cholesky(covariance).T * np.sqrt(np.diff(years, prepend=0))[:, None]
        paths = SPOTS * np.exp(np.cumsum(steps, axis=1) + np.outer(years, drift))
        euro = paths[..., 3]
        in_euros = np.stack([1 / euro, paths[..., 4] / euro / 100, np.ones_like(euro)], axis=-1)
        rates = in_euros if rule == "composite" else np.array(QUANTO_RATES)
        payoff = np.maximum((paths[..., :3] * rates @ weights).mean(axis=1) - strike, 0)
        estimates.append(np.mean(payoff * euro[:, -1]) * math.exp(-usd * years[-1]) / SPOTS[3])
    return np.mean(estimates), np.std(estimates, ddof=1) / math.sqrt(len(estimates))


def converted(rule, **columns):
    rates = {"fx_rates": QUANTO_RATES} if rule == "quanto" else {}
    return trade(**{**BASKET, "fx_rule": rule, **rates, **columns})


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["composite", "quanto"])
@pytest.mark.parametrize(
    ("weights", "strike", "days"),
    [
        ([1, 0, 0], 92, DAYS),
        ([0.4, 6, 0.4], 100, DAYS[-1:]),
        ([0.4, 6, 0.4], 105, DAYS),
        ([1, -17, 0], 0, DAYS[-1:]),
    ],
    ids=["average", "basket", "averaged basket", "spread across two pairs"],
)
def test_against_simulation_whichever_way_the_pair_is_quoted(rule, weights, strike, days):
    frame = converted(rule, weights=weights, strike=strike, fixing_dates=[day(n) for n in days])
    wanted, noise = simulated(rule, np.array(weights), strike, days)
    found = price(frame, WORLD, tol=1e-7)
    assert noise < 5e-4 * wanted
    assert found == pytest.approx(wanted, abs=4 * noise)
    assert price(frame, Market(TODAY, **world(inverted=True)), tol=1e-7) == pytest.approx(found, rel=1e-9)
    assert frame.sbsm.value(WORLD)["currency"].item() == "EUR"


def test_haugs_quanto_call():
    """Haug, The Complete Guide to Option Pricing Formulas: fixed exchange rate foreign equity options."""
    share = {"underlying": "A", "currency": "AUD", "spot": 100.0, "dividend_yield": 0.04}
    quotes = market(
        underlyings=[share, {"underlying": "AUDUSD", "base_currency": "AUD", "spot": 1.5}],
        vols=[("A", None, 0.2), ("AUDUSD", None, 0.1)],
        correlations=[("A", "AUDUSD", 0.3)],
        rates=[("USD", None, 0.08), ("AUD", None, 0.05)],
    )
    frame = trade(strike=105 * 1.5, expiry=0.5, settlement_currency="USD", fx_rule="quanto", fx_rates=1.5)
    assert price(frame, quotes) == pytest.approx(5.3280, abs=5e-5)
    assert frame.sbsm.implied_vol(frame.sbsm.price(quotes), quotes).item() == pytest.approx(0.2)


def test_an_option_on_a_pair_has_rho_in_both_currencies():
    frame, forward = trade(underlyings="EURUSD", strike=1.15), 1.1 * math.exp(0.025)
    worth = math.exp(-0.045) * black(forward, 1.15, 0.01)
    assert price(frame, WORLD) == pytest.approx(worth)
    risk = keyed(frame.sbsm.risk(WORLD))
    assert risk["rho", "EUR"] == pytest.approx(-1e-4 * 1.1 * risk["delta", "EURUSD"])
    assert risk["rho", "USD"] == pytest.approx(-risk["rho", "EUR"] - 1e-4 * worth)


def test_a_converted_payoff_is_the_foreign_price_at_todays_rate():
    quotes, at_home = (
        Market(TODAY, **world(vols=[("UK", None, 0.25)], correlations=[])),
        trade(underlyings="UK", strike=450.0),
    )
    for currency, rate in ("GBP", 0.01), ("USD", 0.013), ("EUR", 0.013 / 1.1):
        abroad = at_home.assign(settlement_currency=currency, fx_rule="payoff")
        assert price(abroad, quotes) == pytest.approx(rate * price(at_home, quotes))


def test_swaps_need_vols_only_as_quantos():
    quotes, swap = (
        Market(TODAY, **world(vols=[])),
        {"underlyings": "US", "option_type": "swap", "settlement_currency": "EUR"},
    )
    assert price(trade(fx_rule="composite", strike=0.0, **swap), quotes) == pytest.approx(100 / 1.1)
    quanto = trade(fx_rule="quanto", strike=0.0, **swap)
    assert "no vol for EURUSD" in failure(quanto, quotes)
    assert price(quanto, WORLD) == pytest.approx(100 * math.exp(0.025 + 0.3 * 0.3 * 0.1))


def test_a_seasoned_composite_converts_each_fixing_at_its_own_rate():
    fixings = [
        ("US", day(-2), 99.0),
        ("US", day(-1), 120.0),
        ("EURUSD", day(-2), 1.1),
        ("EURUSD", day(-1), 1.2),
    ]
    terms = {"underlyings": "US", "settlement_currency": "EUR", "fx_rule": "composite"}
    frame = trade(strike=90.0, fixing_dates=[day(-2), day(-1), day(365)], **terms)
    variance = 0.09 + 0.01 - 2 * 0.3 * 0.03
    wanted = math.exp(-0.02) * black(100 / 1.1 * math.exp(0.02), 270 - 190, variance) / 3
    assert price(frame, Market(TODAY, **world(fixings=fixings))) == pytest.approx(wanted)
    assert f"no fixing for EURUSD on {day(-1)}" in failure(frame, Market(TODAY, **world(fixings=fixings[:3])))


def test_a_shifted_composite_owes_its_shift_at_the_exchange_rate():
    tables = world()
    tables["underlyings"]["shift"] = [50.0, 0, 0, 0, 0]
    frame = trade(underlyings="US", strike=90.0, settlement_currency="EUR", fx_rule="composite")
    rate, variance = math.exp(-0.025) / 1.1, 0.09 + 0.01 - 2 * 0.3 * 0.03
    two_legs = inline(
        spots=None,
        forwards=[(100 * math.exp(0.045) + 50) * rate, 50 * rate],
        weights=[1, -1],
        vols=[math.sqrt(variance), 0.1],
        correlation=(0.01 - 0.3 * 0.03) / (0.1 * math.sqrt(variance)),
        strike=90.0,
        rate=0.02,
    )
    assert price(frame, Market(TODAY, **tables)) == pytest.approx(price(two_legs))


def test_a_quanto_needs_only_each_legs_own_correlation_with_its_rate():
    needed = [("US", "UK", 0.5), ("US", "EU", 0.4), ("UK", "EU", 0.6), ("US", "EURUSD", 0.3)]
    needed += [("UK", "EURUSD", -0.2), ("UK", "GBPUSD", -0.35)]
    assert price(converted("quanto"), Market(TODAY, **world(correlations=needed))) == price(
        converted("quanto"), WORLD
    )


@pytest.mark.parametrize(
    ("columns", "tables", "cause"),
    [
        ({"fx_rule": None}, {}, "fx_rule: is missing, but a leg in USD is settled in EUR"),
        ({"fx_rule": "spot"}, {}, "fx_rule: 'spot' is not one of"),
        ({"fx_rule": None, "settlement_currency": None}, {}, "different currencies"),
        ({"fx_rule": "payoff"}, {}, "different currencies"),
        ({"settlement_currency": "JPY"}, {}, "no currency pair between USD and JPY"),
        ({"currency": "CHF"}, {}, "the row says CHF"),
        ({}, {"rates": [("EUR", None, 0.0), ("USD", None, 0.0)]}, "no rate for GBP"),
        ({}, {"vols": [(name, None, 0.2) for name in NAMES[:4]]}, "no vol for GBPUSD"),
        ({}, {"correlations": [("US", "UK", 0.5)]}, "no correlation between EURUSD and US"),
    ],
    ids=str,
)
def test_nothing_about_a_conversion_defaults(columns, tables, cause):
    assert cause in failure(
        trade(**{**BASKET, "fx_rule": "composite", **columns}), Market(TODAY, **world(**tables))
    )


def test_the_initial_levels_of_a_composite_are_in_the_settlement_currency():
    in_euros = SPOTS[1] / 100 * SPOTS[4] / SPOTS[3]
    returns = {"underlyings": "UK", "weights": 1, "strike": 0.0}
    assert price(converted("composite", initial_levels=in_euros, **returns), WORLD) == pytest.approx(1.0)
    with pytest.warns(InputWarning, match="look like prices in the leg's own"):
        price(converted("composite", initial_levels=SPOTS[1], **returns), WORLD)


def test_inline_rows_cannot_be_converted():
    assert "cannot be converted to EUR" in failure(
        inline(currency="USD", settlement_currency="EUR", fx_rule="quanto")
    )
    assert price(inline(currency="USD", settlement_currency="USD")) == price(inline())


def test_pence_are_not_pounds():
    shares = [
        {"underlying": "A", "currency": "GBp", "spot": 450.0},
        {"underlying": "B", "currency": "GBP", "spot": 4.5},
    ]
    quotes = market(underlyings=shares, rates=[("GBP", None, 0.0)])
    both = trade(underlyings=["A", "B"], weights=[1, 1], strike=0.0)
    assert "different currencies" in failure(both, quotes)
    assert price(both.assign(settlement_currency="GBP", fx_rule="composite"), quotes) == pytest.approx(9)
    with pytest.warns(InputWarning, match="each penny"):
        both.assign(settlement_currency="GBP", fx_rule="quanto").sbsm.price(quotes)


def test_the_reporting_currency():
    book = pd.concat(
        [*(trade(underlyings=name, quantity=2) for name in NAMES[:3]), inline(currency="CHF"), inline()]
    )
    values = book.sbsm.value(WORLD, reporting_currency="eur")
    assert (values["reporting_value"] / values["value"])[:3].tolist() == pytest.approx(
        [1 / 1.1, 0.013 / 1.1, 1]
    )
    assert values["currency"][:3].tolist() == ["USD", "GBX", "EUR"]
    assert values["status"].tolist() == ["ok"] * 3 + ["failed"] * 2
    assert "between CHF and EUR" in values["message"].iloc[3]


def test_implied_correlation_leaves_those_with_exchange_rates_as_quoted():
    frame = converted("composite", underlyings=["US", "EU"], weights=[1, -1], strike=10.0)
    unquoted = Market(TODAY, **world(correlations=[("US", "EURUSD", 0.3), ("EU", "EURUSD", -0.25)]))
    assert frame.sbsm.implied_correlation(frame.sbsm.price(WORLD), unquoted).item() == pytest.approx(
        0.4, abs=1e-5
    )


CURVES = {
    "vols": [
        (name, day(n), vol * share)
        for name, vol in zip(NAMES, VOLS, strict=True)
        for n, share in ((120, 1.1), (300, 1))
    ],
    "forwards": [("GBPUSD", day(200), 1.31), ("GBPUSD", day(400), 1.33)],
    "fixings": [("US", day(0), 100.0)],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "frame",
    [
        converted("composite", underlyings=["US", "UK"], weights=[1, -17], strike=0.0),
        converted(
            "composite",
            underlyings="US",
            weights=None,
            strike=92.0,
            fixing_dates=[day(0), day(100), day(365)],
        ),
        converted("quanto", underlyings=["US", "UK"], weights=[0.5, 9], fx_rates=[0.9, 0.012], **AVERAGE),
        converted(
            "quanto",
            underlyings="UK",
            weights=None,
            fx_rates=0.012,
            option_type="swap",
            strike=5.0,
            **AVERAGE,
        ),
        converted("payoff", underlyings="UK", weights=None, strike=470.0, payment_date=day(380)),
        converted("payoff", underlyings="EURUSD", weights=None, strike=1.1, **AVERAGE),
    ],
    ids=[
        "composite spread",
        "composite average",
        "quanto basket",
        "quanto swap",
        "cross payoff",
        "average rate",
    ],
)
def test_risk_agrees_with_repricing(frame):
    assert_agrees(MarketQuotes(frame, world(**CURVES)))
