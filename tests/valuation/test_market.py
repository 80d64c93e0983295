"""The Market object, its shocks, and what `check` says of a book against it."""

import pickle

import pandas as pd
import pytest

from sbsm_frame import InputError, InputWarning, Market, engine, valuation
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.resolve import structures
from tests.valuation.support import (
    TODAY,
    black,
    day,
    desk_tables,
    failure,
    inline,
    market,
    price,
    spread,
    trade,
)

SHIFTED_B = [
    {"underlying": "A", "spot": 100.0, "shift": 0.0},
    {"underlying": "B", "spot": 96.0, "shift": 9.0},
]


def test_a_market_cannot_be_changed(sound_trades):
    tables = desk_tables()
    quotes = Market(TODAY, **tables)
    tables["vols"].loc[:, "vol"] = 0.9
    copy = quotes.table("vols")
    copy.loc[:, "vol"] = 0.9
    with pytest.raises(AttributeError):
        quotes.valuation_date = TODAY
    assert sound_trades.sbsm.price(quotes).equals(sound_trades.sbsm.price(Market(TODAY, **desk_tables())))


def test_a_pickled_market_is_the_same(desk, sound_trades):
    copy = pickle.loads(pickle.dumps(desk))
    assert copy == desk
    assert sound_trades.sbsm.price(copy).equals(sound_trades.sbsm.price(desk))


def test_the_fingerprint_follows_all_content_and_not_row_order(desk):
    prints = [desk.fingerprint, Market(day(-1), **desk_tables()).fingerprint]
    for name, table in desk_tables().items():
        prints.append(Market(TODAY, **{**desk_tables(), name: table.iloc[1:]}).fingerprint)
    prints += [
        desk.shocked(**{name: 1e-12}).fingerprint for name in ("prices", "vols", "correlations", "rates")
    ]
    assert len(set(prints)) == len(prints)
    assert Market(TODAY, **{name: table[::-1] for name, table in desk_tables().items()}) == desk


def test_as_of_history_uses_the_valuation_dates_rows():
    history = [{"underlying": "A", "vol": vol, "as_of": day(n)} for n, vol in [(-1, 0.5), (0, 0.3), (1, 0.7)]]
    assert price(trade(), market(vols=history)) == pytest.approx(black(100, 100, 0.09))
    with pytest.raises(InputError, match="vols"):
        market(day(2), vols=history)


def test_names_match_in_any_case():
    quotes = market(
        vols=[("a", day(9), 0.2), ("A", day(99), 0.2), ("b", None, 0.1)], correlations=[("b", "A", 0.5)]
    )
    assert price(spread(underlyings=["a", "B"]), quotes) == pytest.approx(price(spread(), market()), abs=2e-7)
    with pytest.raises(InputError, match="differ only in case"):
        market(vols=[("a", None, 0.2), ("A", None, 0.3)])


@pytest.mark.parametrize(
    "tables",
    [
        {"vols": [("A", None, 0.2), ("B", None, -0.1)]},
        {"vols": [("A", None, 0.2)]},
        {"underlyings": [{"underlying": "A", "spot": 100.0}, {"underlying": "B"}]},
        {"underlyings": [{"underlying": "A", "spot": 100.0}, {"underlying": "B", "spot": "soon"}]},
        {
            "underlyings": [
                {"underlying": "A", "spot": 100.0},
                {"underlying": "B", "spot": 9.0, "currency": "CHF"},
            ]
        },
        {"forwards": [("B", day(400), "n/a")]},
        {"futures": [("B", "B1", day(400), None), ("B", "B2", day(500), 96.0)]},
        {"futures": [("B", "B1", day(400), "soon"), ("B", "B2", day(500), 96.0)]},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::sbsm_frame.InputWarning")
def test_a_fault_in_one_underlyings_data_fails_only_its_trades(tables):
    values = pd.concat([trade(), trade(underlyings=["B"])]).sbsm.value(market(**tables))
    assert values["status"].tolist() == ["ok", "failed"]
    assert values["price"].iloc[0] == pytest.approx(black(100, 100, 0.04))


def test_a_stated_currency_must_be_the_markets():
    assert "EUR" in failure(trade(currency="EUR"), market())
    assert price(trade(currency="usd"), market()) == price(trade(), market())


def test_an_empty_market_serves_inline_rows():
    values = pd.concat([inline(expiry=day(365), currency="CHF"), trade()]).sbsm.value(Market(TODAY))
    assert values["status"].tolist() == ["ok", "failed"]
    assert values["currency"].iloc[0] == "CHF"


def test_check_finds_every_cause_in_one_pass():
    book = pd.concat(
        [
            trade(),
            spread(strike="high", fixing_dates=[day(-9), day(-4), day(-2), day(9)]),
            spread(underlyings=["A", "C"], weights=[1, 2, 3]),
            spread(underlyings=["C", "D"]),
            spread(),
            trade(underlyings=["E"], expiry=day(-3)),
        ]
    )
    quotes = market(
        vols=[("A", None, 0.2)], correlations=[], fixings=[("A", day(-4), 1.0), ("A", day(-2), 1.0)]
    )
    findings = valuation.check(book, quotes, Settings())
    assert {item: cause.rows.tolist() for cause in findings.causes for item in cause.missing} == {
        ("vols", "B"): [1, 4],
        ("correlations", "A and B"): [1, 4],
        ("underlyings", "C"): [2, 3],
        ("underlyings", "D"): [3],
        ("fixings", f"A on {day(-9)}"): [1],
        **{("fixings", f"B on {day(n)}"): [1] for n in (-9, -4, -2)},
    }
    assert [(c.column, c.rows.tolist()) for c in findings.causes if not c.missing] == [
        ("strike", [1]),
        ("weights", [2]),
    ]
    assert [len(cause.rows) for cause in findings.causes][:4] == [2, 2, 2, 1]


def test_a_basket_without_correlations_has_a_short_message_and_a_full_list():
    names = [f"N{n}" for n in range(30)]
    quotes = market(
        underlyings=[{"underlying": n, "spot": 1.0} for n in names], vols=[(n, None, 0.2) for n in names]
    )
    basket = trade(underlyings=names, weights=[1.0] * 30)
    assert len(failure(basket, quotes)) < 2000
    assert (
        len({item for cause in valuation.check(basket, quotes, Settings()).causes for item in cause.missing})
        == 435
    )


def test_shocks_move_what_they_name(desk):
    moved = desk.shocked(
        prices={"WTI": 0.1, "WTI_2027_02": -0.1, "power": 0.5, "COPPER": 0.01},
        vols={"EQ1": 0.02},
        correlations={("WTI", "BRENT"): -0.04},
        rates={"eur": 0.001},
    )
    tables = desk_tables()

    def move(table, column, key, name, size, relative=False):
        chosen = tables[table][key] == name
        tables[table].loc[chosen, column] += size * (
            tables[table].loc[chosen, column].abs() if relative else 1
        )

    move("futures", "price", "underlying", "WTI", 0.1, relative=True)
    tables["futures"].loc[tables["futures"]["contract"] == "WTI_2027_02", "price"] = 65.3 * 0.9
    move("forwards", "forward", "underlying", "POWER", 0.5, relative=True)
    move("forwards", "forward", "underlying", "COPPER", 0.01, relative=True)
    move("underlyings", "spot", "underlying", "COPPER", 0.01, relative=True)
    move("vols", "vol", "underlying", "EQ1", 0.02)
    move("correlations", "correlation", "underlying_b", "BRENT", -0.04)
    move("rates", "rate", "currency", "EUR", 0.001)
    by_hand = Market(TODAY, **tables)
    for name in tables:
        pd.testing.assert_frame_equal(moved.table(name), by_hand.table(name), rtol=1e-14)
    assert moved.table("forwards").set_index("underlying").loc["POWER", "forward"] == pytest.approx(-1.81)
    assert desk == Market(TODAY, **desk_tables()) == desk.shocked()


def test_one_contracts_vol_can_move_alone():
    quotes = market(futures=[("A", f"A{n}", day(400 * n), 100.0) for n in (1, 2)]).shocked(vols={"A2": 0.1})
    prices = pd.concat([trade(underlyings=[name]) for name in ("A1", "A2")]).sbsm.price(quotes)
    assert prices.tolist() == pytest.approx([black(100, 100, 0.04), black(100, 100, 0.09)])


@pytest.mark.parametrize(
    "shock",
    [
        {"prices": {"NOPE": 0.1}},
        {"prices": "10%"},
        {"vols": float("nan")},
        {"correlations": {"A": 0.1}},
        {"correlations": {("A", "A"): 0.1}},
        {"correlations": {("A", "B"): 0.1, ("B", "A"): 0.2}},
        {"rates": {"JPY": 0.1}},
    ],
    ids=str,
)
def test_a_shock_that_means_nothing_is_refused(shock):
    with pytest.raises(InputError, match=next(iter(shock))):
        market().shocked(**shock)


def test_scenarios_are_changes_in_value():
    book = pd.concat([trade(quantity=-3), trade(underlyings=["B"])]).set_axis(["x", "x"])
    base = market()
    changes = book.sbsm.scenarios(
        base, {"up": base.shocked(prices={"A": 0.1}), "later": market(day(73)), "same": base}
    )
    assert changes.index.tolist() == ["x", "x"]
    assert changes["up"].tolist() == pytest.approx([-3 * (black(110, 100, 0.04) - black(100, 100, 0.04)), 0])
    assert changes["later"].iloc[1] == pytest.approx(black(96, 100, 0.008) - black(96, 100, 0.01))
    assert changes["same"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("shock", "words"),
    [
        ({"vols": -0.15}, "vol of B is negative"),
        ({"correlations": 0.6}, "1.1, outside"),
        ({"prices": {"B": -1.0}}, "forward of B is not positive"),
    ],
)
def test_a_shock_that_breaks_a_trade_gives_nan_and_the_cause(shock, words):
    with pytest.warns(InputWarning, match=f"(?s)1 of 2 rows.*'wild'.*{words}"):
        changes = pd.concat([trade(), spread()]).sbsm.scenarios(market(), {"wild": market().shocked(**shock)})
    assert changes["wild"].isna().tolist() == [False, True]


def test_a_scenario_prices_only_the_options_that_it_moves(monkeypatch):
    book = pd.concat([trade(), trade(underlyings=["B"]), trade(underlyings=["B"], strike=90.0), spread()])
    base, counts, price_options = market(), [], engine.price
    moves = {"A": base.shocked(prices={"A": 0.1}), "rate": base.shocked(rates=0.01)}
    moves |= {"vol": base.shocked(vols={"B": 0.01}), "shift": market(underlyings=SHIFTED_B)}
    wanted = {name: book.sbsm.price(moved) - book.sbsm.price(base) for name, moved in moves.items()}
    monkeypatch.setenv("SBSM_THREADS", "1")
    monkeypatch.setattr(
        engine, "price", lambda s, o, *a: counts.append(len(o.strike)) or price_options(s, o, *a)
    )
    found = book.sbsm.scenarios(base, moves)
    assert counts[:2] == [4, 2]
    pd.testing.assert_frame_equal(found, pd.DataFrame(wanted), atol=1e-5)


def test_shocks_of_an_equal_market_reuse_the_schedules(monkeypatch):
    frame, made, lay_out = (
        trade(average_start=day(3), average_frequency="daily"),
        [],
        structures.observation_times,
    )
    wanted = price(frame, market().shocked(prices=0.1, vols=0.01)) - price(frame, market())
    monkeypatch.setattr(structures, "observation_times", lambda legs: made.append(1) or lay_out(legs))
    found = frame.sbsm.scenarios(market(), {"up": market().shocked(prices=0.1).shocked(vols=0.01)})
    assert (found["up"].item(), len(made)) == (pytest.approx(wanted, abs=1e-4), 1)


def test_scenarios_say_that_inline_rows_do_not_move():
    with pytest.warns(InputWarning, match="inline"):
        assert inline().sbsm.scenarios(market(), {"up": market().shocked(prices=0.1)})["up"].item() == 0
