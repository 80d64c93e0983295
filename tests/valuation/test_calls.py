"""The pandas calls: results, errors, settings, and independence of how the work is cut up."""

import io
import json
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbsm_frame import AccuracyWarning, InputError, InputWarning, demo_market, demo_trades, engine, valuation
from sbsm_frame.accessor import progress
from sbsm_frame.core.threads import thread_count
from sbsm_frame.errors import collected
from sbsm_frame.settings import Settings
from sbsm_frame.valuation.execute import blocks, chunks
from tests.valuation.support import DATA, day, failure, inline, inline_spread, market, spread, trade


@pytest.fixture
def engine_calls(monkeypatch):
    """Each call's structures, prices and thread."""
    calls, price = [], engine.price

    def recorded(structures, *rest):
        calls.append((structures, found := price(structures, *rest), threading.get_ident()))
        return found

    monkeypatch.setattr(engine, "price", recorded)
    return calls


def ladder(frame, count):
    return frame.iloc[np.zeros(count, int)].assign(strike=np.linspace(-5, 10, count))


def test_the_papers_fast_prices_come_through_the_accessor():
    cases = [json.loads(line) for line in (DATA / "cases/paper.jsonl").read_text().splitlines()]
    for case in cases[::4]:
        for fast in case["fast"]:
            found = pd.DataFrame([case["trade"]]).sbsm.value(**fast["settings"]).iloc[0]
            assert found["status"] == "ok"
            assert np.isnan(found["error"])
            if "price" in fast:
                assert found["price"] == pytest.approx(fast["price"], abs=fast["within"]), case["set"]
            if "node_count" in fast:
                assert found["node_count"] == fast["node_count"]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7, 7, 3]),
        pd.Index(["b", None, "b"], name="id"),
        pd.MultiIndex.from_tuples([(1, "a"), (1, "a"), (0, "z")]),
    ],
)
def test_any_index_comes_back_and_the_frame_is_untouched(index):
    frame = pd.concat([spread(), inline_spread(strike=9.0), trade()]).set_axis(index)
    before = frame.copy(deep=True)
    prices, values = frame.sbsm.price(market()), frame.sbsm.value(market())
    assert prices.name == "price"
    assert list(values) == ["price", "value", "currency", "error", "node_count", "status", "message"]
    pd.testing.assert_index_equal(prices.index, index)
    pd.testing.assert_series_equal(values["price"], prices)
    pd.testing.assert_frame_equal(frame, before)
    values.iloc[0, 0] = prices.iloc[0] = 0.0  # results can be written to


def test_no_rows_give_the_usual_columns():
    frame = trade()
    for call in "price", "value", "risk":
        empty = getattr(frame[:0].sbsm, call)(market())
        other = getattr(frame.sbsm, call)(market())[:0]
        pd.testing.assert_frame_equal(pd.DataFrame(empty), pd.DataFrame(other), check_index_type=False)
    assert frame[:0].sbsm.scenarios(market(), {"same": market()}).shape == (0, 1)
    assert frame[:0].sbsm.implied_vol([], market()).empty


def test_bad_rows_raise_with_their_count_labels_columns_and_causes():
    frame = pd.concat([trade(), *[trade(underlyings=["NOPE"])] * 6, trade(strike="x")]).set_axis(
        list("abcdefgh")
    )
    with pytest.raises(InputError, match=r"(?s)7 of 8 rows.*row 'b': underlyings: NOPE.*and 2 more"):
        frame.sbsm.price(market())
    assert frame.sbsm.price(market(), errors="coerce").notna().tolist() == [True] + [False] * 7


@pytest.mark.parametrize(
    "keywords",
    [
        {"tol": 0},
        {"tol": "1e-6"},
        {"tol": float("nan")},
        {"lam": -1},
        {"lam": 3, "nodes": [3]},
        {"nodes": [0]},
        {"nodes": [2.5]},
        {"control_variate": False},
        {"errors": "ignore"},
        {"valuation_date": "soon"},
        {"valuation_date": day(1)},
    ],
    ids=str,
)
def test_bad_settings_are_refused(keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        trade().sbsm.price(market(), **keywords)


def test_mistaken_arguments_are_type_errors():
    with pytest.raises(TypeError, match="tolerance"):
        inline().sbsm.price(tolerance=1e-6)
    with pytest.raises(TypeError, match=r"Market\.read"):
        trade().sbsm.price("market/")


def test_a_price_outside_its_tolerance_is_inexact(monkeypatch):
    price = engine.price
    monkeypatch.setattr(
        engine, "price", lambda *inputs: price(*inputs)._replace(error=np.array([1e-4, 3e-4, 3e-4]))
    )
    frame = ladder(inline_spread(), 3)  # its scale is 196
    assert frame.sbsm.value()["status"].tolist() == ["ok", "inexact", "inexact"]
    with pytest.warns(AccuracyWarning, match="2 rows") as caught:
        assert frame.sbsm.price().tolist() == frame.sbsm.value()["price"].tolist()
    assert [warning.filename for warning in caught] == [__file__]


def test_what_the_engine_refuses_or_cannot_compute_fails():
    basket = inline(spots=100.0, vols=0.2, weights=[1.0] * 12, correlation=0.3)
    assert "nodes" in failure(basket, nodes=[20] * 11)
    assert "too" in failure(
        inline(spots=[1e99], weights=[1e99], quantity=1e99, expiry=99.0, dividend_yields=-0.99)
    )


def test_a_thousand_strikes_factorise_once(engine_calls):
    ladder(inline_spread(fixing_dates=[0.5, 1.0]), 1000).sbsm.price()
    assert sum(prices.factorisations for _, prices, _ in engine_calls) == 1


def test_seasoned_trades_share_a_structure(engine_calls, desk_trades, desk):
    frame = ladder(desk_trades.loc[["seasoned-average-spread-two-calendars"]], 6)
    frame = frame.assign(option_type=["call", "put", "binary_call"] * 2, quantity=range(6))
    frame.assign(payment_date=[day(20 + n) for n in range(6)]).sbsm.price(desk)
    assert [len(structures.driver_start) - 1 for structures, *_ in engine_calls] == [1]


@pytest.fixture(scope="module")
def mixed():
    trades = demo_trades(6000, 3).drop(columns="trade_id").iloc[::5]
    return trades, demo_market(), trades.sbsm.value(demo_market())


@settings(max_examples=12)
@given(st.integers(0, 2**31), st.integers(1, 300))
def test_a_result_does_not_depend_on_the_other_rows(mixed, seed, count):
    trades, quotes, values = mixed
    chosen = np.random.default_rng(seed).choice(len(trades), count)
    pd.testing.assert_frame_equal(
        trades.iloc[chosen].sbsm.value(quotes), values.iloc[chosen], check_exact=True
    )


def test_each_desk_trade_alone_is_as_in_the_book(desk_trades, desk):
    alone = pd.concat(desk_trades.iloc[[row]].sbsm.value(desk) for row in range(len(desk_trades)))
    pd.testing.assert_frame_equal(alone, desk_trades.sbsm.value(desk), check_exact=True)


def test_results_do_not_depend_on_chunks_blocks_or_threads(mixed, monkeypatch, engine_calls):
    trades, quotes, values = mixed
    monkeypatch.setattr(chunks, "CHUNK_SIZE", 1000)
    monkeypatch.setattr(blocks, "SHORTEST_BLOCK", 100)
    monkeypatch.setattr(blocks, "LONGEST_BLOCK", 300)
    monkeypatch.setenv("SBSM_THREADS", "3")
    for saving in 0.0, np.inf:
        monkeypatch.setattr(blocks, "SAVING", saving)
        pd.testing.assert_frame_equal(trades.sbsm.value(quotes), values, check_exact=True)
    assert len({thread for *_, thread in engine_calls}) > 1
    assert max(len(structures.amount) for structures, *_ in engine_calls) < 5000


def test_blocks_keep_labels_and_warn_once(monkeypatch):
    monkeypatch.setattr(blocks, "SHORTEST_BLOCK", 10)
    monkeypatch.setattr(blocks, "LONGEST_BLOCK", 10)
    frame = ladder(inline_spread(), 60).set_axis(range(100, 160)).assign(trade_id=[*range(59), 0])
    frame.loc[147, "strike"] = np.inf
    with (
        pytest.warns(InputWarning, match="repeated") as caught,
        pytest.raises(InputError, match="row 147: strike"),
    ):
        frame.sbsm.price()
    assert len(caught) == 1


def test_a_long_ladder_is_cut_without_changing_a_price(monkeypatch, engine_calls):
    frame = ladder(inline_spread(), 500)
    whole = frame.sbsm.price()
    monkeypatch.setattr(chunks, "CHUNK_SIZE", 70)
    assert frame.sbsm.price().equals(whole)
    assert len(engine_calls) > 5


def test_the_thread_count(monkeypatch):
    monkeypatch.delenv("SBSM_THREADS", raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: {0, 5, 9}, raising=False)
    assert thread_count(None) == 3
    monkeypatch.setenv("SBSM_THREADS", "none")
    with pytest.raises(InputError, match="SBSM_THREADS"):
        inline().sbsm.price()


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_in_a_terminal_only(is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    frame = ladder(inline_spread(), 5)
    frame.sbsm.price()
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(sys, "stderr", stream)
    frame.sbsm.price()
    assert ("trades" in stream.getvalue()) if is_terminal else not stream.getvalue()


def test_costs_rank_the_products():
    daily = {"average_start": day(1), "average_frequency": "daily"}
    costs = valuation.estimate_cost(pd.concat([spread(), trade(**daily), spread(**daily)]))
    assert costs[0] < costs[1] < costs[2]


def test_notes_can_be_collected():
    with collected() as notes:
        valuation.value_table(pd.concat([trade(trade_id="a")] * 2), market(), Settings())
    assert "repeated" in next(iter(notes))
