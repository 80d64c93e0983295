"""Risk against closed forms and next-day runs, and at the edges."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from sbsm_frame import InputError, Market, demo_market, demo_trades, engine, valuation
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.execute import chunks
from tests.valuation.support import (
    black,
    day,
    desk_tables,
    inline,
    inline_spread,
    keyed,
    market,
    price,
    spread,
    trade,
)

pytestmark = pytest.mark.filterwarnings("error::sbsm_frame.InputWarning")


def test_one_leg_matches_black_scholes():
    spot, strike, rate, dividend, vol, years = 100.0, 105.0, 0.05, 0.02, 0.3, 2.0

    def call(years):
        return math.exp(-rate * years) * black(
            spot * math.exp((rate - dividend) * years), strike, vol**2 * years
        )

    d1 = (math.log(spot / strike) + (rate - dividend + vol**2 / 2) * years) / (vol * math.sqrt(years))
    held = math.exp(-dividend * years)
    underlying = [{"underlying": "A", "spot": spot, "dividend_yield": dividend}]
    named = market(rate=rate, underlyings=underlying, vols=[("A", None, vol)], correlations=[])
    terms = {"strike": strike, "expiry": years, "quantity": -7}
    for frame, quotes, name, currency in (
        (inline(rate=rate, dividend_yields=dividend, vols=vol, **terms), None, "leg0", "rate"),
        (trade(**terms), named, "A", "USD"),
    ):
        wanted = {
            ("delta", name): held * norm.cdf(d1),
            ("gamma", name, name): held * norm.pdf(d1) / (spot * vol * math.sqrt(years)),
            ("vega", name): 0.01 * spot * held * norm.pdf(d1) * math.sqrt(years),
            ("rho", currency): 1e-4 * years * (spot * held * norm.cdf(d1) - call(years)),
            ("theta",): call(years - 1 / 365) - call(years),
        }
        assert keyed(frame.sbsm.risk(quotes)) == pytest.approx(
            {k: -7 * v for k, v in wanted.items()}, rel=1e-7
        )


@pytest.mark.parametrize("correlation", [-1.0, 0.5, 1.0])
def test_an_exchange_option_matches_margrabe(correlation):
    vol = math.sqrt(0.05 - 0.04 * correlation)
    d1 = math.log(100 / 96) / vol + vol / 2
    bell = 100 * norm.pdf(d1) / vol
    wanted = {
        ("delta", "A"): norm.cdf(d1),
        ("delta", "B"): -norm.cdf(d1 - vol),
        ("gamma", "A", "A"): bell / 100**2,
        ("gamma", "A", "B"): -bell / (100 * 96),
        ("gamma", "B", "B"): bell / 96**2,
        ("vega", "A"): 0.01 * bell * (0.2 - correlation * 0.1),
        ("vega", "B"): 0.01 * bell * (0.1 - correlation * 0.2),
        ("correlation", "A", "B"): -0.01 * bell * 0.02,
        ("rho", "USD"): 0.0,
        ("theta",): black(100, 96, vol**2 * 364 / 365) - black(100, 96, vol**2),
    }
    found = spread(strike=0.0).sbsm.risk(market(rate=0.03, correlations=[("A", "B", correlation)]))
    assert keyed(found) == pytest.approx(wanted, rel=1e-4, abs=1e-7)


def test_theta_is_the_next_days_value_less_todays(sound_trades, desk):
    tables = desk_tables()
    live = sound_trades.drop(["expired", "expires-today"])
    theta = live.sbsm.risk(desk, measures="theta", tol=1e-7)["value"]
    fixed_today = set(tables["fixings"].query("date == @day(0)")["underlying"])
    front = tables["futures"].groupby("underlying")["price"].first().drop(fixed_today, errors="ignore")
    due = pd.DataFrame({"underlying": front.index, "date": day(0), "value": front.to_numpy()})
    tomorrow = Market(day(1), **{**tables, "fixings": pd.concat([tables["fixings"], due])})
    before, after = (live.sbsm.value(quotes, tol=1e-8) for quotes in (desk, tomorrow))
    noise = 2 * (before["error"] + after["error"]) * live["quantity"].abs() + 1e-9
    assert ((after["value"] - before["value"] - theta).abs() <= 1e-3 * theta.abs() + noise).all()
    assert theta["basket-vol-term-structure"] < 0 < theta["fully-fixed-not-yet-paid"]


def test_theta_fixes_today_at_the_price_of_the_contract_that_ends_today():
    strip = [("A", "A1", day(0), 90.0), ("A", "A2", day(400), 100.0)]
    average = trade(strike=95.0, fixing_dates=[day(0), day(365)])
    wanted = (black(100, 100, 0.04 * 364 / 365) - black(100, 100, 0.04)) / 2
    assert average.sbsm.risk(market(futures=strip), measures="theta")["value"].item() == pytest.approx(wanted)


@pytest.mark.parametrize("expiry", [1 / 365, 0.3 / 365])
def test_theta_of_the_last_day_is_the_time_value(expiry):
    for frame, quotes in (inline(expiry=expiry), None), (trade(expiry=expiry), market()):
        theta = frame.sbsm.risk(quotes, measures="theta")["value"].item()
        assert theta == pytest.approx(-black(100, 100, 0.04 * expiry))


@pytest.mark.parametrize(
    "averaged", [{"fixing_dates": [0.0, 0.5, 1.0]}, {"average_start": 0.0, "average_frequency": "continuous"}]
)
def test_theta_of_an_average_that_starts_today_is_the_same_inline(averaged):
    by_name = trade(expiry=1.0, **averaged).sbsm.risk(market(rate=0.05), measures="theta")["value"].item()
    assert inline(rate=0.05, **averaged).sbsm.risk(measures="theta")["value"].item() == pytest.approx(
        by_name, rel=1e-3
    )
    assert by_name < 0


def test_expiry_day_has_only_delta_and_no_loss_from_the_payment():
    for frame, quotes in (
        (inline_spread(expiry=0.0, rate=0.05), None),
        (spread(expiry=day(0)), market(rate=0.05)),
    ):
        risk = frame.sbsm.risk(quotes)
        assert risk.loc[risk["measure"] == "delta", "value"].tolist() == [1, -1]
        assert (risk.loc[risk["measure"] != "delta", "value"] == 0).all()
    for kind in "call", "binary_call":  # at the money, where the payoff has no derivative
        risk = keyed(inline(option_type=kind, expiry=0.0).sbsm.risk())
        assert 0 <= risk.pop(("delta", "leg0")) <= (kind == "call")
        assert set(risk.values()) == {0}


def test_zero_vol_has_the_risk_of_a_forward(desk_trades, desk):
    found = keyed(inline(strike=90.0, vols=0.0, rate=0.05).sbsm.risk())
    bond = 90 * math.exp(-0.05)
    wanted = {
        ("delta", "leg0"): 1,
        ("gamma", "leg0", "leg0"): 0,
        ("vega", "leg0"): 0,
        ("rho", "rate"): 1e-4 * bond,
    }
    assert found == pytest.approx({**wanted, ("theta",): bond * (1 - math.exp(0.05 / 365))}, abs=1e-12)
    assert (desk_trades.loc[["zero-vol-average"]].sbsm.risk(desk, measures="vega")["value"] == 0).all()


def test_vega_across_a_stretch_with_no_forward_vol():
    quotes = market(vols=[("A", day(100), 0.4), ("A", day(400), 0.2)])
    vol = math.sqrt(16 / 250)
    vega = 100 * norm.pdf(math.sqrt(16 / 365) / 2) * math.sqrt(250 / 365)
    wanted = {
        ("vega", "A", day(n)): 0.01 * vega * 0.5 * quoted * n / (250 * vol)
        for n, quoted in [(100, 0.4), (400, 0.2)]
    }
    assert keyed(trade(expiry=day(250)).sbsm.risk(quotes, measures="vega")) == pytest.approx(wanted, rel=1e-4)


def test_fixed_expired_and_failed_trades(desk_trades, desk):
    names = ["fully-fixed-not-yet-paid", "expired", "unknown-underlying"]
    with pytest.raises(InputError, match="NOPE"):
        desk_trades.loc[names].sbsm.risk(desk)
    risk = desk_trades.loc[names].sbsm.risk(desk, errors="coerce")
    value = 1000 * price(desk_trades.loc[names[:1]], desk)
    wanted = {
        ("rho", "USD", "2027-01-17"): -1e-4 * 7 / 365 * value,
        ("theta",): value * math.expm1(0.04258 / 365),
    }
    assert keyed(risk.loc[names[0]]) == pytest.approx(wanted)
    assert "expired" not in risk.index
    assert risk.loc[names[2], "measure"].tolist() == ["delta", "gamma", "vega", "correlation", "rho", "theta"]
    assert risk.loc[names[2], "value"].isna().all()


@pytest.mark.parametrize("measure", valuation.MEASURES)
def test_one_measure_alone_is_as_among_all(measure, sound_trades, desk):
    whole = sound_trades.sbsm.risk(desk)
    alone = sound_trades.sbsm.risk(desk, measures=[measure])
    pd.testing.assert_frame_equal(alone, whole[whole["measure"] == measure], rtol=1e-10, atol=1e-10)


def test_measures_limit_the_work(monkeypatch):
    monkeypatch.delattr(engine, "price")
    assert spread().sbsm.risk(market(), measures="Delta")["factor"].tolist() == ["A", "B"]
    with pytest.raises(InputError, match="'vanna' is not a measure"):
        spread().sbsm.risk(market(), measures=["delta", "vanna"])


@pytest.mark.slow
def test_risk_does_not_depend_on_other_rows_or_chunks(monkeypatch):
    trades, quotes = demo_trades(4000, 5).iloc[::10], demo_market()
    whole = trades.sbsm.risk(quotes)
    assert np.isfinite(whole["value"]).all()
    assert whole.index.is_monotonic_increasing
    monkeypatch.setattr(chunks, "CHUNK_SIZE", 1000)
    shuffled = trades.sample(frac=1, random_state=1).sbsm.risk(quotes)
    pd.testing.assert_frame_equal(shuffled.sort_index(kind="stable"), whole, check_exact=True)


def test_a_risk_run_gives_the_same_values(desk_trades, desk):
    found = valuation.risk_table(desk_trades, desk, Settings())
    assert found.rows.schema == valuation.RISK_SCHEMA
    pd.testing.assert_frame_equal(
        found.values.to_pandas(), valuation.value_table(desk_trades, desk, Settings()).to_pandas(), rtol=1e-13
    )


@pytest.mark.parametrize("seed", range(4))
def test_theta_where_averages_cancel(seed):
    rng = np.random.default_rng(seed)
    days = np.sort(rng.choice(np.arange(60, 180), 20, replace=False))
    spread_terms = {
        "spots": [70.0, 66.0],
        "vols": rng.uniform(0.3, 0.36, 2),
        "correlation": 0.9,
        "strike": 4.0,
    }
    for build, terms in (inline_spread, spread_terms), (inline, {"strike_type": "floating", "strike": 0.5}):
        today, later = (
            build(expiry=(180 - n) / 365, fixing_dates=(days - n) / 365, rate=0.1, **terms) for n in (0, 1)
        )
        wanted = price(later, tol=1e-9) - price(today, tol=1e-9)
        assert today.sbsm.risk(measures="theta")["value"].item() == pytest.approx(wanted, rel=1e-3, abs=2e-7)
