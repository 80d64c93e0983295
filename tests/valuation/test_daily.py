"""P&L, exposure and value at risk, against plain valuations and closed forms."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbsm_frame import InputError, InputWarning, Market, to_dask
from sbsm_frame.valuation.daily.attribution import PARTS
from tests.valuation.support import (
    TODAY,
    black,
    day,
    inline,
    keyed,
    market,
    oil,
    oil_tables,
    spread,
    trade,
    weekdays,
)
from tests.valuation.test_currencies import WORLD, world

pytestmark = pytest.mark.filterwarnings("error::sbsm_frame.InputWarning")
PARTS = list(PARTS)


def book():
    average = {"average_start": day(0), "average_frequency": "daily", "expiry": day(40)}
    rows = [trade(quantity=10), spread(quantity=-5), spread(quantity=3, **average), trade(option_type="swap")]
    return pd.concat(rows, ignore_index=True).assign(trade_id=list("abcd"), desk=["x", "y", "x", None])


def checked(frame, before, after, **keywords):
    found = frame.sbsm.pnl(before, after, **keywords)
    np.testing.assert_allclose(
        found["pnl"], found["value_after"] - found["value_before"] + found["cash"], atol=1e-9
    )
    np.testing.assert_allclose(found["pnl"], found[PARTS].sum(axis=1, skipna=False), atol=1e-9)
    return found


def moved_parts(found):
    return {part for part in PARTS if found[part].abs().max() > 1e-5}


@pytest.mark.parametrize(
    ("shock", "parts"),
    [
        ({"vols": 0.02}, {"vega"}),
        ({"correlations": -0.1}, {"correlation"}),
        ({"rates": 0.01}, {"rates"}),
        ({"prices": {"A": 0.02}}, {"delta", "gamma", "unexplained"}),
        ({}, set()),
    ],
    ids=str,
)
def test_a_move_in_one_table_shows_in_its_part_alone(shock, parts):
    before = market(rate=0.03)
    found = checked(book(), before, after := before.shocked(**shock))
    assert moved_parts(found) == parts
    assert found["value_after"].tolist() == book().sbsm.value(after)["value"].tolist()
    assert found["unexplained"].abs().sum() <= 0.01 * found["pnl"].abs().sum()


def test_delta_and_gamma_are_the_greeks_times_the_moves():
    before = market()
    risk, found = (
        keyed(spread().sbsm.risk(before)),
        checked(spread(), before, before.shocked(price_changes={"A": 2, "B": -1})),
    )
    assert found["delta"].item() == pytest.approx(2 * risk["delta", "A"] - risk["delta", "B"])
    assert found["gamma"].item() == pytest.approx(
        2 * risk["gamma", "A", "A"] - 2 * risk["gamma", "A", "B"] + risk["gamma", "B", "B"] / 2
    )


def test_theta_fixes_at_the_forwards_and_fixings_are_what_they_really_were():
    frame = trade(option_type="swap", fixing_dates=[day(0), day(3), day(30), day(60)], quantity=4)
    found = checked(frame, market(), market(day(3), fixings=[("A", day(0), 101.0), ("A", day(3), 97.0)]))
    assert moved_parts(found) == {"fixings"}
    assert found["fixings"].item() == pytest.approx(-2)
    decay = black(100, 100, 0.04 * 362 / 365) - black(100, 100, 0.04)
    assert checked(trade(), market(), market(day(3)))["theta"].item() == pytest.approx(decay)


def test_a_payout_over_a_weekend_is_cash_and_no_loss():
    frame, fixed = trade(strike=95.0, expiry=day(0), quantity=10_000), [("A", day(0), 100.0)]
    found = checked(frame, market(fixings=fixed), market(day(3), fixings=fixed)).iloc[0]
    assert found[["value_before", "value_after", "cash", "pnl", "status"]].tolist() == [
        50_000,
        0,
        50_000,
        0,
        "ok",
    ]
    with pytest.warns(InputWarning, match="closing prices of 2026-12-18"):
        assert checked(frame, market(), market(day(3)))["cash"].item() == 50_000
    with pytest.warns(InputWarning, match=r"pnl\(\) counts them as cash"):
        frame.sbsm.scenarios(market(), {"monday": market(day(3))})
    assert checked(frame, market(day(3)), market(day(4)))["status"].item() == "expired"


@pytest.mark.slow
def test_daily_pnl_adds_up_over_a_strips_life():
    days, rng = weekdays("2026-12-28", "2027-02-09"), np.random.default_rng(0)
    levels = np.exp(np.cumsum(rng.normal(0, 0.015, len(days))))
    markets, fixings = [], []
    for date, level in zip(days, levels, strict=True):
        tables = oil_tables(rate=0.04)
        live = (
            tables["futures"]
            .assign(price=tables["futures"]["price"] * level)
            .query("last_trade_date >= @date")
        )
        fixings.append({"underlying": "OIL", "date": date, "value": live["price"].iloc[0]})
        markets.append(Market(date, **{**tables, "futures": live, "fixings": pd.DataFrame(fixings)}))
    terms = {
        "expiry": None,
        "period": "Jan-27:Feb-27",
        "underlyings": "OIL",
        "strike": 60.0,
        "payment_lag": 5,
    }
    frame = pd.concat([trade(**terms), trade(option_type="swap", side="sell", **terms)], ignore_index=True)
    daily = pd.concat(checked(frame, *pair) for pair in itertools.pairwise(markets))
    total = daily.groupby(level=0)[["pnl", "cash"]].sum()
    first, last = (frame.sbsm.value(quotes)["value"] for quotes in (markets[0], markets[-1]))
    np.testing.assert_allclose(total["pnl"], total["cash"] + last - first, atol=1e-10)
    january = np.mean([row["value"] for row in fixings if row["date"].startswith("2027-01")])
    np.testing.assert_allclose(total["cash"], [max(january - 60, 0), 60 - january])
    assert daily["unexplained"].abs().sum() < 0.002 * daily["pnl"].abs().sum()


def test_exchange_rates_go_to_fx_unless_they_are_the_leg():
    abroad = trade(underlyings="US", settlement_currency="EUR", fx_rule="composite", strike=90.0)
    frame = pd.concat([abroad, trade(underlyings="EURUSD", strike=1.1), trade(underlyings="EU", strike=80.0)])
    after = WORLD.shocked(prices={"EURUSD": 0.01})
    found = checked(frame, WORLD, after)
    assert [moved_parts(found[n : n + 1]) for n in range(3)] == [{"fx"}, {"delta", "gamma"}, set()]
    translated = checked(
        frame[2:], WORLD, Market(TODAY, **{n: after.table(n) for n in world()}), reporting_currency="USD"
    )
    assert translated["fx"].item() == pytest.approx(0.011 * found["value_before"].iloc[2])
    assert translated["currency"].item() == "USD"


@pytest.mark.parametrize("on_dask", [False, True])
def test_new_amended_and_cancelled_trades_go_to_trading(on_dask):
    before, after = (
        market(),
        market(day(3), fixings=[("A", day(0), 100.0), ("B", day(0), 96.0)]).shocked(prices=0.01),
    )
    paid = trade(trade_id="paid", strike=90.0, expiry=day(0), quantity=1)
    previous = pd.concat([book(), paid]).assign(premium=2.0).set_index("trade_id")
    today = pd.concat([previous.loc[["a", "b", "d"]], previous.loc[["a"]].rename({"a": "new"})])
    today.loc["b", "quantity"] = -8
    today = today.astype({"strike": str})  # another spelling is no amendment
    found = checked(today, before, after, previous=previous)
    if on_dask:
        lazy = to_dask(today, 2).sbsm.pnl(before, after, previous=to_dask(previous, 3))
        return pd.testing.assert_frame_equal(lazy.compute(), found)
    old, new = previous.sbsm.value(before)["value"], today.sbsm.value(after)["value"]
    assert found.index.tolist() == ["a", "b", "d", "new", "c", "paid"]
    wanted = [0, new["b"] - old["b"] + 6, 0, new["new"] - 20, 6 - old["c"], 0]
    assert found["trading"].tolist() == pytest.approx(wanted)
    assert found.loc["paid", ["cash", "pnl"]].tolist() == [10, 0]
    assert "no longer in the book" in found.loc["c", "message"]


def test_an_amendment_of_the_currency_alone_makes_nothing():
    previous = trade(trade_id="a", underlyings="US", quantity=100, premium=9.0)
    today = previous.assign(settlement_currency="EUR", fx_rule="payoff", premium=9.0 / 1.1)
    (found,) = today.sbsm.pnl(WORLD, WORLD, previous=previous).itertuples()
    assert (found.currency, found.status) == ("EUR", "ok")
    assert found.pnl == pytest.approx(0, abs=1e-9)


def test_a_trade_that_fails_on_either_day_is_listed():
    frame = pd.concat([trade(), trade(underlyings="B"), trade(strike="x")], ignore_index=True)
    with pytest.warns(InputWarning, match="no total holds 2 rows"):
        found = checked(frame, market(), market(day(3), vols=[("A", None, 0.2)]))
    assert found["status"].tolist() == ["ok", "failed", "failed"]
    assert found["message"][1:].tolist() == [
        "underlyings: the market has no vol for B (on 2026-12-21)",
        "strike: 'x' is not a number",
    ]
    with pytest.warns(InputWarning):
        twice = book().assign(trade_id=["a", "a", None, "d"]).sbsm.pnl(market(), market(), previous=book())
    assert twice["status"][:4].tolist() == ["failed"] * 3 + ["ok"]
    with pytest.raises(InputError, match="earlier one first"):
        frame.sbsm.pnl(market(day(3)), market())


@pytest.mark.parametrize("lag", [0, 5])
def test_a_contract_that_has_left_the_futures_table_still_pays(lag):
    frame = trade(underlyings="F7", expiry="2026-12-21", strike=60.0, quantity=1000, payment_lag=lag)
    futures = oil_tables()["futures"].to_dict("records")[1:]
    with pytest.warns(InputWarning, match="'F7' are not used"):
        after = oil("2026-12-22", futures=futures, fixings=[("F7", "2026-12-21", 67.0)])
    found = frame.sbsm.pnl(oil("2026-12-21"), after).iloc[0]
    assert found[["pnl", "fixings", "cash", "value_after"]].tolist() == pytest.approx(
        [1000, 1000, 7000 * (lag == 0), 7000 * (lag > 0)]
    )
    if lag:
        assert "keep it in the futures table" in frame.sbsm.value(after)["message"].item()


def test_a_tiny_move_gives_a_smooth_change():
    frame, quotes = book().iloc[[2]], market()
    moves = {size: quotes.shocked(vols={"A": size}) for size in np.linspace(-0.002, 0.002, 21)}
    assert np.abs(np.diff(frame.sbsm.scenarios(quotes, moves, tol=1e-4).iloc[0], 3)).max() < 1e-7


def test_exposure_nets_risk_by_month_and_in_cash():
    quotes = oil(rate=0.02)
    option = trade(underlyings="OIL", strike=62.0, expiry=None, period="Jan-27", quantity=1000, desk="x")
    hedge = trade(
        underlyings="G7", option_type="swap", strike=65.0, expiry="2027-01-20", quantity=-300, desk="y"
    )
    frame = pd.concat([option, hedge], ignore_index=True)
    found, risk = frame.sbsm.exposure(quotes), frame.sbsm.risk(quotes)
    assert list(found) == ["measure", "underlying", "month", "currency", "value", "cash"]
    delta = found[found["measure"] == "delta"]
    assert delta["month"].dt.strftime("%Y-%m").tolist() == ["2027-01", "2027-02"]
    net = risk[risk["measure"] == "delta"].groupby("factor")["value"].sum()
    assert delta["cash"].tolist() == pytest.approx([net["G7"] * 65, net["H7"] * 63])
    up, down = (frame.sbsm.risk(quotes.shocked(prices=size), measures="delta") for size in (1e-4, -1e-4))
    change = (up.groupby("factor")["value"].sum() - down.groupby("factor")["value"].sum()) * 50 * [65, 63]
    assert found.loc[found["measure"] == "gamma", "cash"].tolist() == pytest.approx(change.tolist(), rel=1e-3)
    by_desk = frame.sbsm.exposure(quotes, by="desk")
    assert by_desk.groupby("measure")["cash"].sum().to_dict() == pytest.approx(
        found.groupby("measure")["cash"].sum().to_dict()
    )
    pd.testing.assert_frame_equal(
        to_dask(frame, 2).sbsm.exposure(quotes, by="desk").compute(), by_desk, check_dtype=False
    )


def test_exposure_of_inline_rows_other_currencies_and_failures():
    frame = pd.concat([inline(currency="EUR"), trade(underlyings="US"), trade(underlyings="NOPE")])
    with pytest.warns(InputWarning, match="1 of 3 rows cannot be valued, and are left out"):
        found = frame.sbsm.exposure(WORLD, reporting_currency="USD").set_index(["measure", "underlying"])
    assert set(found["currency"]) == {"USD"}
    assert found.loc[("delta", "leg0"), "cash"].item() == pytest.approx(1.1 * 100 * 0.539828, rel=1e-5)
    with pytest.raises(InputError, match="no column 'desk'"):
        frame.sbsm.exposure(WORLD, by="desk")
    with pytest.raises(InputError, match="a column 'month' of its own"):
        frame.assign(month="Jan").sbsm.exposure(WORLD, by="month")


QUOTES = market()
MOVES = {
    n: QUOTES.shocked(prices={"A": a, "B": b})
    for n, (a, b) in enumerate(np.random.default_rng(1).normal(0, 0.02, (100, 2)))
}


@settings(max_examples=4)
@given(st.sampled_from([(0.99, 1), (0.95, 5), (0.975, 3), (0.5, 50)]))
def test_var_is_the_kth_worst_loss(case):
    confidence, k = case
    losses = -book().sbsm.scenarios(QUOTES, MOVES).groupby(book()["desk"], dropna=False).sum()
    found = book().sbsm.var(QUOTES, MOVES, confidence=confidence, by="desk")
    worst = np.sort(losses.to_numpy())[:, ::-1][:, :k]
    np.testing.assert_allclose(found[["var", "shortfall"]], np.c_[worst[:, -1], worst.mean(axis=1)])
    assert found["worst_scenario"].tolist() == losses.idxmax(axis=1).tolist()


def test_var_on_dask_and_with_a_trade_that_one_scenario_breaks():
    moves = {**dict(list(MOVES.items())[:5]), 5: QUOTES.shocked(prices={"B": -1.0})}
    with pytest.warns(InputWarning, match=r"(?s)2 of 4 rows.*left out.*in scenario 5"):
        found = book().sbsm.var(QUOTES, moves, confidence=0.7)
    sound = book().iloc[[0, 3]]
    pd.testing.assert_frame_equal(found, sound.sbsm.var(QUOTES, moves, confidence=0.7))
    pd.testing.assert_frame_equal(found, to_dask(sound, 2).sbsm.var(QUOTES, moves, confidence=0.7).compute())
    with pytest.raises(InputError, match="confidence"):
        sound.sbsm.var(QUOTES, moves, confidence=99)


def test_var_is_blank_only_where_no_trade_is_left():
    frame = pd.concat([trade(desk="x"), *(trade(underlyings="NOPE", desk=desk) for desk in "xy")])
    with pytest.warns(InputWarning, match="left out"):
        found = frame.assign(currency="USD").sbsm.var(
            QUOTES, {"B": QUOTES.shocked(prices={"B": 0.1})}, by="desk"
        )
    assert found["var"].tolist() == pytest.approx([0, np.nan], nan_ok=True)


def test_shocks_by_amount_and_by_pillar():
    tables = {
        "forwards": [("A", day(30), 101.0), ("A", day(60), 102.0)],
        "vols": [("A", day(30), 0.2), ("A", day(60), 0.2)],
    }
    quotes = market(rates=[("USD", day(30), 0.0), ("USD", day(60), 0.0)], **tables)
    pillar = {("A", day(60)): 0.01}
    moved = quotes.shocked(
        price_changes={"A": 1, ("a", day(60)): -2}, vols=pillar, rates={("USD", day(30)): 0.01}
    )
    assert moved.table("forwards")["forward"].tolist() == [102, 100]
    assert moved.table("underlyings")["spot"].tolist() == [101, 96]
    assert moved.table("vols")["vol"].tolist() == pytest.approx([0.2, 0.21])
    assert moved.table("rates")["rate"].tolist() == [0.01, 0]
    with pytest.raises(InputError, match="nothing to move"):
        quotes.shocked(vols={("A", day(61)): 0.01})
    with pytest.warns(InputWarning, match="5 moves a price by 500%.*price_changes"):
        quotes.shocked(prices={"A": 5})


def test_results_have_an_index_of_their_own():
    frame = trade()
    for found in (
        frame.sbsm.value(QUOTES),
        frame.sbsm.price(QUOTES),
        frame.sbsm.pnl(QUOTES, QUOTES),
        frame.sbsm.scenarios(QUOTES, {}),
    ):
        found.index.name = "x"
    assert frame.index.name is None
