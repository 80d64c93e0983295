"""Trades on smiles: against exact distributions, simulation of the fitted model, and repricing."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

from sbsm_frame import InputError, InputWarning, Market, to_dask
from sbsm_frame.market.smiles import expiries
from tests.valuation.differences import SmileQuotes, assert_agrees
from tests.valuation.support import (
    DATA,
    TODAY,
    black,
    day,
    failure,
    keyed,
    market,
    market_tables,
    oil_tables,
    price,
    spread,
    trade,
)
from tests.valuation.test_currencies import world

pytestmark = pytest.mark.filterwarnings("error::sbsm_frame.InputWarning")
CASES = [json.loads(line) for line in (DATA / "cases/smile.jsonl").read_text().splitlines()]
DELTAS = ["10P", "25P", "ATM", "25C", "10C"]


def by_delta(name, date, vols=(0.38, 0.33, 0.3, 0.29, 0.3), **more):
    return [
        {"underlying": name, "expiry": date, "delta": d, "vol": v, **more}
        for d, v in zip(DELTAS, vols, strict=True)
    ]


def by_strike(name, date, forward, vols=(0.26, 0.232, 0.21, 0.2, 0.2), width=0.25):
    strikes = forward * np.exp(np.linspace(-width, width, len(vols)))
    return [
        {"underlying": name, "expiry": date, "strike": k, "vol": v}
        for k, v in zip(strikes, vols, strict=True)
    ]


def by_spreads(name, date, vol=0.1, **spreads):
    return [{"underlying": name, "expiry": date, "vol": vol, "rr25": -0.012, "bf25": 0.004, **spreads}]


SHARES = market_tables(
    rate=0.03, vols=[*by_delta("A", day(91)), *by_delta("A", day(365)), *by_strike("B", day(365), 99.0)]
)
OIL = oil_tables(
    rate=0.03,
    underlyings=[{"underlying": "OIL", "decorrelation": 0.3, "shift": 10.0}],
    vols=[*by_strike("OIL", "2027-01-20", 65.0, width=0.1), *by_delta("OIL", "2027-03-22")],
)
SMILED = Market(TODAY, **SHARES)


def case_trades(case):
    rows = pd.DataFrame(
        [{**case["trade"], "option_type": "call", "strike": strike} for strike in case["strikes"]]
    )
    return rows, Market(
        case["valuation_date"], **{name: pd.DataFrame(table) for name, table in case["market"].items()}
    )


@pytest.mark.parametrize("case", CASES, ids=[f"{case['family']}{n}" for n, case in enumerate(CASES)])
def test_against_simulation_of_the_exact_distributions(case):
    rows, quotes = case_trades(case)
    values = rows.sbsm.value(quotes)
    assert (values["status"] == "ok").all()
    for found, wanted in (
        (values["price"], case["calls"]),
        (rows.sbsm.price(quotes, smile=False), case["calls_without_smile"]),
    ):
        assert (
            np.abs(found - wanted) <= 0.1 * np.array(case["vol_point"]) + 3 * np.array(case["uncertainty"])
        ).all()


def test_vanillas_return_the_quotes():
    found = SMILED.smiles()
    assert list(found) == ["underlying", "expiry", "strike", "vol", "fitted_vol"]
    assert (found["fitted_vol"] - found["vol"]).abs().max() < 1e-3
    for name, expiry, strike, _, fitted in found.itertuples(index=False):
        years = (expiry.date() - TODAY).days / 365
        forward = {"A": 100, "B": 96}[name] * math.exp(0.03 * years)
        wanted = math.exp(-0.03 * years) * black(forward, strike, fitted**2 * years)
        assert price(trade(underlyings=name, expiry=expiry, strike=strike), SMILED) == pytest.approx(
            wanted, abs=1e-7
        )
        assert SMILED.vol(name, expiry, strike) == pytest.approx(fitted)


def test_every_form_of_one_smile_gives_one_price():
    vols, forward = np.array([0.33, 0.3, 0.29]), 100 * math.exp(0.03)
    moneyness = np.exp(vols**2 / 2 - vols * ndtri([0.75, ndtr(0.15), 0.25]))
    forms = [
        {"delta": [-0.25, "ATM", 0.25], "vol": vols},
        {"moneyness": moneyness, "vol": vols},
        {"strike": forward * moneyness, "vol": vols},
        {"vol": [0.3], "rr25": -0.04, "bf25": 0.01},
    ]
    tables = [pd.DataFrame({"underlying": "A", "expiry": "1Y", **form}).to_dict("records") for form in forms]
    prices = [price(trade(strike=80.0), market(rate=0.03, vols=rows, correlations=[])) for rows in tables]
    assert prices == pytest.approx([prices[0]] * 4, rel=1e-6)
    assert (
        prices[0]
        > price(trade(strike=80.0), market(rate=0.03, vols=tables[0], correlations=[]), smile=False) + 0.3
    )


def test_a_flat_smile_gives_the_flat_price():
    flat = market(vols=[*by_delta("A", day(200), [0.2] * 5), *by_strike("B", day(400), 96.0, [0.1] * 5)])
    for frame in spread(), spread(fixing_dates=[day(30), day(250), day(365)], option_type="binary_put"):
        assert price(frame, flat) == pytest.approx(price(frame, market()), abs=2e-7)


def marginal(quotes, name, date, forward, z):
    """The price at each value of its Gaussian, from the slope of calls at the model's vols alone."""
    years = (pd.Timestamp(date).date() - TODAY).days / 365
    strikes = forward * np.exp(np.linspace(-7, 7, 14001) * math.sqrt(years))
    calls = np.array(
        [
            [
                black(forward, k * s, v * v * years)
                for k, v in zip(strikes, quotes.vol(name, date, strikes * s), strict=True)
            ]
            for s in (1 - 1e-5, 1 + 1e-5)
        ]
    )
    places = -ndtri(np.clip((calls[0] - calls[1]) / (2e-5 * strikes), 1e-15, 1 - 1e-15))
    return np.interp(z, np.maximum.accumulate(places), strikes)


def test_a_spread_of_a_smile_and_a_flat_leg_against_quadrature_of_the_fitted_model():
    quotes = market(vols=[*by_delta("A", day(365)), {"underlying": "B", "vol": 0.1}])
    z = np.linspace(-7, 7, 2801)
    a = marginal(quotes, "A", day(365), 100.0, z)
    b = 96 * np.exp(0.05 * z - 0.05**2 / 2)  # its mean given z, which leaves it a variance of 0.0075
    puts = [
        black(forward, left, 0.0075) - forward + left if left > 0 else 0.0
        for forward, left in zip(b, a - 2, strict=True)
    ]
    wanted = np.average(puts, weights=np.exp(-z * z / 2))
    assert price(spread(), quotes) == pytest.approx(wanted, abs=2e-4)


def test_a_contract_is_a_martingale():
    """An earlier call is a call on the expectation of the final price, which is taken here by quadrature."""
    quotes = Market(TODAY, **oil_tables(vols=by_delta("OIL", "2027-04-20")))
    z, share = np.linspace(-7, 7, 1401), 60 / 123
    weights = np.exp(-z * z / 2)
    final = marginal(
        quotes, "K7", "2027-04-20", 60.0, math.sqrt(share) * z[:, None] + math.sqrt(1 - share) * z
    )
    wanted = np.average(np.maximum(np.average(final, axis=1, weights=weights) - 56, 0), weights=weights)
    assert price(trade(underlyings="K7", strike=56.0, expiry=day(60)), quotes) == pytest.approx(
        wanted, abs=3e-4
    )


def test_value_is_continuous_across_a_pillar_and_as_a_fixing_passes():
    around = [price(trade(strike=85.0, expiry=91 / 365 + step), SMILED) for step in (-1e-7, 0, 1e-7)]
    assert around == pytest.approx([around[1]] * 3, abs=1e-5)
    soon, now = (price(trade(strike=90.0, fixing_dates=[time, 0.5, 1.0]), SMILED) for time in (1e-8, 0.0))
    fixed = price(
        trade(strike=90.0, fixing_dates=[0.0, 0.5, 1.0]),
        Market(
            TODAY,
            **SHARES | market_tables(fixings=[("A", day(0), 100.0)], rate=0.03) | {"vols": SHARES["vols"]},
        ),
    )
    assert [soon, fixed] == pytest.approx([now, now], abs=1e-5)


def test_what_a_smile_holds_to():
    for name, forward in ("A", 100 * math.exp(0.03)), ("B", 96 * math.exp(0.03)):
        before = SMILED.vol(name, day(365), 0.9 * forward)
        assert SMILED.shocked(prices=0.1).vol(name, day(365), 0.99 * forward) == pytest.approx(before)
        assert SMILED.shocked(prices=0.02, sticky="strike").vol(
            name, day(365), 0.9 * forward
        ) == pytest.approx(before, abs=5e-4)
    moved = SMILED.shocked(prices={"B": 0.1})
    rebuilt = Market(TODAY, **{name: moved.table(name) for name in SHARES})
    assert price(spread(), moved) == pytest.approx(price(spread(), rebuilt), abs=1e-9)
    assert SMILED.shocked(vols={("A", "1Y"): 0.01}).vol("A", "1Y", 103.0) == pytest.approx(0.31, abs=1e-3)
    with pytest.warns(InputWarning, match="no smile"):
        market().shocked(skew=0.01)
    with pytest.raises(InputError, match="sticky"):
        SMILED.shocked(prices=0.1, sticky="delta")


def test_skew_and_curvature_are_per_point_of_the_quotes():
    def worth(**spreads):
        return price(trade(strike=110.0), market(vols=by_spreads("A", day(365), **spreads), correlations=[]))

    risk = keyed(trade(strike=110.0).sbsm.risk(market(vols=by_spreads("A", day(365)), correlations=[])))
    assert risk["skew", "A", day(365)] == pytest.approx(
        50 * (worth(rr25=-0.0119) - worth(rr25=-0.0121)), rel=1e-2
    )
    assert risk["curvature", "A", day(365)] == pytest.approx(
        50 * (worth(bf25=0.0041) - worth(bf25=0.0039)), rel=1e-2
    )
    assert trade().sbsm.risk(market(), measures=["skew", "curvature"]).empty
    assert trade().sbsm.risk(SMILED, measures="skew", smile=False).empty


def currencies():
    tables = world()
    flat = tables["vols"].query("underlying not in ['US', 'EURUSD']").to_dict("records")
    tables["vols"] = pd.DataFrame([*flat, *by_delta("US", day(365)), *by_spreads("EURUSD", day(365))])
    return tables


ABROAD = {"underlyings": "US", "settlement_currency": "EUR", "strike": 85.0}


@pytest.mark.slow
@pytest.mark.parametrize("sticky", ["moneyness", "strike"])
@pytest.mark.parametrize(
    ("frame", "tables"),
    [
        (spread(), SHARES),
        (
            trade(option_type="binary_put", strike=90.0, fixing_dates=[day(60), day(200)], expiry=day(200)),
            SHARES,
        ),
        (trade(underlyings="OIL", strike=61.0, expiry=None, period="Jan-27"), OIL),
        (trade(fx_rule="composite", **ABROAD), currencies()),
        (trade(fx_rule="quanto", **ABROAD), currencies()),
    ],
    ids=["spread", "averaged binary", "oil average", "composite", "quanto"],
)
def test_risk_agrees_with_repricing(frame, tables, sticky):
    assert_agrees(SmileQuotes(frame, tables, sticky), relative=1e-2)


def test_a_converted_leg_keeps_its_smile():
    """With the exchange rate frozen, each rule is the home price at the forward rate."""
    tables = currencies()
    tables["vols"] = pd.DataFrame([*by_delta("US", day(365)), {"underlying": "EURUSD", "vol": 0.0}])
    quotes, rate = Market(TODAY, **tables), math.exp(-0.025) / 1.1
    wanted = price(trade(underlyings="US", strike=85 / rate), quotes) / 1.1
    assert price(trade(fx_rule="composite", **ABROAD), quotes) == pytest.approx(wanted)
    assert price(trade(fx_rule="quanto", fx_rates=rate, **ABROAD), quotes) == pytest.approx(wanted)


@pytest.mark.slow
def test_the_other_calls_work_with_smiles():
    book = pd.concat(
        [
            spread(),
            trade(average_start=0.0, average_frequency="continuous"),
            trade(strike=0.0, strike_type="floating", fixing_dates=[0.5, 0.75]),
        ],
        ignore_index=True,
    )
    prices = book.sbsm.price(SMILED)
    assert to_dask(book, 3).sbsm.price(SMILED).compute().equals(prices)
    assert book[:1].sbsm.implied_correlation(prices[:1], SMILED).item() == pytest.approx(0.5, abs=1e-5)
    vanilla = trade(strike=80.0)
    assert vanilla.sbsm.implied_vol(price(vanilla, SMILED), SMILED).item() == pytest.approx(
        SMILED.vol("A", 1.0, 80.0)
    )
    told = book.sbsm.explain(0, SMILED)
    loadings, z = (
        told.factor_matrix.to_numpy(),
        np.random.default_rng(0).standard_normal((400_000, told.factor_matrix.shape[1])),
    )
    basket = np.exp(z @ loadings.T - told.terms["variance"].to_numpy() / 2) @ told.terms["amount"].to_numpy()
    assert told.discount_factor * np.maximum(basket - told.net_strike, 0).mean() == pytest.approx(
        prices[0], abs=0.08
    )
    assert len(told.observations) == 2
    assert len(SMILED.plot_smile("A").lines) == 4


def test_pnl_holds_a_smile_to_the_form_it_is_quoted_in():
    after = {**SHARES, "underlyings": SHARES["underlyings"].assign(spot=[101.0, 95.0])}
    (found,) = spread().sbsm.pnl(SMILED, Market(TODAY, **after)).itertuples()
    assert found.vega == 0
    assert abs(found.unexplained) < 0.01 * abs(found.pnl)


def test_a_contract_of_a_smile_can_move_alone():
    quotes = Market(TODAY, **OIL)
    for contract, date in ("G7", "2027-01-20"), ("H7", "2027-02-22"):
        strikes = np.array([58.0, 64.0, 68.0])
        moved = quotes.shocked(vols={contract: 0.01})
        np.testing.assert_allclose(
            moved.vol(contract, date, strikes), quotes.vol(contract, date, strikes) + 0.01, atol=1e-3
        )
        assert moved.vol("J7", "2027-03-22", 60.0) == quotes.vol("J7", "2027-03-22", 60.0)


def test_a_shock_of_next_to_nothing_keeps_the_level_of_a_smile():
    oil, between = Market(TODAY, **OIL), trade(underlyings="H7", expiry="2027-02-22", strike=63.0)
    same = oil.shocked(vols={"H7": 0.0})
    assert price(between, same, smile=False) == pytest.approx(price(between, oil, smile=False), rel=1e-12)
    assert same.vol("H7", "2027-02-22", 55) == pytest.approx(oil.vol("H7", "2027-02-22", 55), abs=2e-4)
    neutral = [{"underlying": "A", "spot": 100.0, "atm_type": "delta_neutral"}]
    shares = market(underlyings=neutral, vols=by_delta("A", day(365)), correlations=[])
    struck = shares.shocked(prices=1e-12, sticky="strike")
    assert price(trade(), struck, smile=False) == pytest.approx(black(100, 100, 0.09), rel=1e-8)


def test_only_the_smiles_in_use_are_fitted_and_only_once(monkeypatch):
    fits, fit = [], expiries.fit_terms
    monkeypatch.setattr(expiries, "fit_terms", lambda *given, **more: fits.append(1) or fit(*given, **more))
    quotes = market(vols=[*by_strike("A", day(365), 100.123), *by_strike("B", day(365), 96.123)])
    trade().sbsm.scenarios(quotes, {size: quotes.shocked(prices=size) for size in (0.01, -0.03)})
    assert len(fits) == 1


def test_a_bad_fit_warns_and_unusable_quotes_fail_only_their_trades():
    jagged = by_strike("A", day(365), 100.0, [0.2, 0.26, 0.19, 0.27, 0.18, 0.26, 0.2], width=0.15)
    quotes = market(vols=[*jagged, *by_delta("B", day(100)), *by_strike("B", day(365), -96.0)])
    with pytest.warns(InputWarning, match="smile of A for 2027-12-18 is fitted up to"):
        assert 7 < price(trade(), quotes) < 11
    assert "smile of B for 2027-12-18 cannot be used" in failure(trade(underlyings="B"), quotes)
    assert price(trade(underlyings="B", strike=96.0, expiry=day(100)), quotes) == pytest.approx(
        black(96, 96, 0.09 * 100 / 365), rel=1e-3
    )
