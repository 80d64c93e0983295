import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from sbsm_frame import InputError, Market, demo_market, demo_trades, to_dask
from sbsm_frame.accessor import calls as pandas_calls
from tests.runs.support import DATE, DESK, calls, python

MARKET = demo_market()
SHOCKS = {"up": MARKET.shocked(prices=0.02), "calm": MARKET.shocked(vols=-0.01), "same": MARKET}
CALLS = {
    "price": lambda trades: trades.sbsm.price(MARKET),
    "value": lambda trades: trades.sbsm.value(MARKET, tol=1e-4),
    "risk": lambda trades: trades.sbsm.risk(MARKET, measures=["delta", "vega"]),
    "scenarios": lambda trades: trades.sbsm.scenarios(MARKET, SHOCKS),
}


def assert_same(lazy, expected):
    found = lazy.compute()
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected), check_exact=True)
    assert pd.DataFrame(lazy._meta).dtypes.map(str).equals(pd.DataFrame(found).dtypes.map(str))


def baskets(count=6):
    thirds = {"weights": [[1 / 3, 2 / 3]] * count, "spots": [np.array([90.0, 110.0])] * count}
    return calls(count, strike=np.linspace(90, 110, count), correlation=0.3, **thirds)


@pytest.mark.parametrize("npartitions", [1, 7])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_numbers_are_those_of_pandas(call, npartitions):
    trades = demo_trades(300).set_axis(np.random.default_rng(0).integers(0, 50, 300))
    assert_same(call(to_dask(trades, npartitions)), call(trades))


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_empty_partitions(call):
    trades = demo_trades(200)
    lazy = to_dask(trades, 4)
    assert_same(call(lazy[lazy["trade_id"] > "T00000190"]), call(trades.iloc[190:]))


def test_nothing_is_priced_until_compute_and_then_only_once(monkeypatch):
    priced, original = [], pandas_calls.value_book
    monkeypatch.setattr(
        pandas_calls, "value_book", lambda data, *a, **k: priced.append(len(data)) or original(data, *a, **k)
    )
    values = to_dask(baskets(), 3).sbsm.value()
    assert sum(priced) == 0
    dask.compute(values, values["value"].sum())
    assert sum(priced) == 6


def test_the_market_is_one_task_named_by_its_content():
    trades = to_dask(demo_trades(40), 4)
    other = MARKET.shocked(prices=1e-9)
    first, second = (trades.sbsm.price(market) for market in (MARKET, other))
    assert sum("sbsm-market" in str(key) for key in first.optimize(fuse=False).dask) == 1
    found = dask.compute(first, second, trades.sbsm.price(MARKET, nodes=[1]))
    assert not found[0].equals(found[1]) and not found[0].equals(found[2])


def test_to_dask_keeps_lists_mixed_cells_and_the_caller_s_frame():
    trades = (
        baskets().assign(vols=[0.2, [0.2, 0.3], "20%", None, (0.1, 0.1), "high"]).set_axis(list("fedcba"))
    )
    before = trades.copy()
    lazy = to_dask(trades, 4)
    assert_same(lazy.sbsm.price(errors="coerce"), trades.sbsm.price(errors="coerce"))
    assert lazy.compute()["weights"].iloc[0] == [1 / 3, 2 / 3]
    pd.testing.assert_frame_equal(trades, before)
    with pytest.raises(InputError, match="vols"):
        lazy.sbsm.price().compute()


@pytest.mark.parametrize("rows", [0, 1, 6])
@pytest.mark.parametrize("npartitions", [None, 4, 50])
def test_a_price_can_be_assigned_back(rows, npartitions):
    trades = baskets().iloc[:rows]
    lazy = to_dask(trades, npartitions)
    lazy["price"] = lazy.sbsm.price()
    assert lazy.compute()["price"].tolist() == trades.sbsm.price().tolist()


def test_partitions_are_cut_by_cost():
    wide = calls(20, weights=[[0.02] * 50] * 20, correlation=0.5)
    sizes = (
        to_dask(pd.concat([calls(200), wide], ignore_index=True), 2).map_partitions(len).compute().tolist()
    )
    assert sum(sizes) == 220 and sizes[1] < 30


def test_arrays_that_dask_turned_into_text_are_refused_with_the_cure():
    with pytest.raises(InputError, match="to_dask"):
        dd.from_pandas(baskets().assign(weights=[np.array([1, 2]) / 3] * 6), 2).sbsm.price().compute()


def test_a_parquet_book_read_by_dask():
    market = Market.read(DESK / "market", DATE)
    lazy = dd.read_parquet(DESK / "trades.parquet").repartition(npartitions=3)
    assert_same(lazy.sbsm.value(market), pd.read_parquet(DESK / "trades.parquet").sbsm.value(market))


def test_values_written_by_dask_open_in_pandas(tmp_path):
    trades = demo_trades(100)
    to_dask(trades, 3).sbsm.value(MARKET).to_parquet(tmp_path)
    assert pd.read_parquet(tmp_path)["price"].tolist() == trades.sbsm.price(MARKET).tolist()


def test_mistakes_that_need_no_rows_raise_at_once():
    lazy = to_dask(baskets(), 2)
    with pytest.raises(InputError, match="strike"):
        lazy.drop(columns="strike").sbsm.price()
    with pytest.raises(InputError, match="tol"):
        lazy.sbsm.value(tol=-1)
    with pytest.raises(ValueError, match="errors"):
        lazy.sbsm.price(errors="ignore")


@pytest.mark.slow
@pytest.mark.parametrize(
    "imports",
    [
        "import dask.dataframe as dd, sbsm_frame",
        "import sbsm_frame, sys; assert 'dask' not in sys.modules; import dask.dataframe as dd",
    ],
)
def test_either_import_order_registers_the_accessor(imports):
    done = python("-W", "error::UserWarning", "-c", f"{imports}; dd.from_dict({{'a': [1]}}, 1).sbsm.price")
    assert done.returncode == 0, done.stderr


def test_mistakes_are_told_the_cure():
    trades = demo_trades(4)
    lazy = to_dask(trades, 2)
    with pytest.raises(AttributeError, match=r"explain is for pandas.*compute"):
        lazy.sbsm.explain(0, MARKET)
    with pytest.raises(InputError, match="dict of names and markets"):
        lazy.sbsm.scenarios(MARKET, [MARKET])
    for call in (trades.sbsm.explain, trades.sbsm.implied_vol):
        with pytest.raises(InputError, match="the market second"):
            call(MARKET, 0)
