"""What a row says of its size and side, and of terms that are not modelled."""

import pandas as pd
import pytest

from sbsm_frame import InputWarning, to_dask
from tests.valuation.support import failure, inline

pytestmark = pytest.mark.filterwarnings("error::sbsm_frame.InputWarning")
PUT = 9.354197  # Black-Scholes: spot and strike 100, rate 0.05, vol 0.3, one year


def put(columns):
    return inline(**{"option_type": "put", "vols": 0.3, "rate": 0.05, **columns})


def units(columns, **settings):
    return put(columns).sbsm.value(**settings)["value"].item() / PUT


@pytest.mark.parametrize(
    ("columns", "held"),
    [
        ({"quantity": 10, "Buy/Sell": "Sell"}, -10),
        ({"quantity": -10, "side": " SOLD "}, -10),
        ({"quantity": 10, "B/S": "b"}, 10),
        ({"Long Short": "short"}, -1),
        ({"Buy/Sell Indicator": "S"}, -1),
        ({"quantity": 10, "direction": "Long"}, 10),
        ({"quantity": -10, "side": None}, -10),
        ({"quantity": -10, "side": "n/a"}, -10),
        ({"lots": 10, "lot_size": 1000}, 10_000),
        ({"Lots": -10, "Contract Size": 1000}, -10_000),
        ({"lots": 10, "multiplier": 1000, "quantity": -10_000}, -10_000),
        ({"lots": 10, "lot_size": 1000, "side": "S"}, -10_000),
        ({"lots": 10, "quantity": 10_000, "Volume (bbl)": 10_000}, 10_000),
        ({"quantity": 10, "lot_size": 1}, 10),
        ({"quantity": 10, "notional": 1e6}, 10),
    ],
    ids=str,
)
def test_size_and_side(columns, held):
    assert units(columns) == pytest.approx(held, rel=1e-6)


@pytest.mark.parametrize(
    ("columns", "held", "told"),
    [
        ({"quantity": 10, "lot_size": 1000}, 10, "rename it lots"),
        ({"quantity": 10, "side": "pay"}, 10, "'pay' is not one of buy, sell"),
        ({"quantity": 10, "direction": "north", "buy_sell": "sell"}, -10, "'direction' is ignored"),
        ({"lots": 10}, 10, "add lot_size"),
        ({"lots": -10, "lot_size": 5, "quantity": 50}, 50, "Add a side"),
        ({"Volume (bbl)": 1000}, 1, "means quantity"),
        ({"No. of Contracts": 5}, 1, "means quantity"),
        ({"NotionalUSD": 5}, 1, "means quantity"),
        ({"notional": 5}, 1, "means quantity"),
        ({"quantity": 10, "position": "Short"}, 10, "a sale"),
        ({"Our Side": "Sell"}, 1, "means side"),
        ({"is_buy": False}, 1, "means side"),
        ({"sign": -1}, 1, "means side"),
        ({"pay_rec": "Rec"}, 1, "a sale"),
        ({"num_options": 5}, 1, "means quantity"),
        ({"premium": "#N/A"}, 1, "'premium' is not read"),
        ({"cap": 120}, 1, "'cap' is not read"),
        ({"Foreign Rate": 0.02}, 1, "'Foreign Rate' is not read"),
        ({"exercise": "on request"}, 1, "early exercise"),
        ({"product": "American Airlines put"}, 1, "early exercise"),
        ({"product": "Asian put"}, 1, "an average"),
        # A user's own columns, under names that have a meaning.
        ({"premium": "high"}, 1, "'premium' is not read"),
        ({"rounding": 0.01}, 1, "'rounding' is not read"),
        ({"margining": "CSA"}, 1, "'margining' is not read"),
        ({"nearby": 2}, 1, "inline prices"),
        ({"payout": 500}, 1, "only for binaries"),
        ({"period": "Cal-27"}, 1, "beside an expiry"),
        ({"fx_rule": "quanto"}, 1, "settlement_currency"),
    ],
    ids=str,
)
def test_what_is_in_doubt_keeps_its_plain_value_and_warns(columns, held, told):
    with pytest.warns(InputWarning, match=told):
        assert units(columns) == pytest.approx(held, rel=1e-6)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"quantity": -10, "side": "buy"}, "side: says bought"),
        ({"lots": 10, "lot_size": 1000, "quantity": 10}, "lots: lots x lot_size is 10,000"),
        ({"lots": "#N/A", "lot_size": 1000}, "lots: '#N/A' is not a number"),
        ({"exercise_style": "American"}, "exercise_style: asks for early exercise"),
        ({"Exercise Type": "A"}, "early exercise"),
        ({"style": "BERMUDAN"}, "early exercise"),
        ({"is_american": True}, "early exercise"),
        ({"exercise_dates": ["2027-01-04"]}, "early exercise"),
        ({"Product Type": "American Put"}, "early exercise"),
        ({"barrier": 80}, "barrier: asks for a barrier"),
        ({"Knock-Out Level (USD)": "80.5"}, "a barrier"),
        ({"barrier": "#REF!"}, "a barrier"),
        ({"payoff": "down-and-out put"}, "a barrier"),
        ({"average_type": "Geometric", "fixing_dates": [0.5, 1]}, "other than the arithmetic"),
        ({"Vol Type": "normal"}, "a normal vol"),
        ({"model": "Normal"}, "a normal vol"),
        ({"side": "#N/A"}, "side: '#N/A'"),
        ({"margining": "#REF!"}, "margining: '#REF!'"),
        ({"option_type": "binary_put", "payout": "1,000"}, "payout: '1,000'"),
        ({"currency": "USD", "settlement_currency": "€"}, "cannot be converted"),
        ({"model": "Bachelier"}, "a normal vol"),
    ],
    ids=str,
)
def test_what_cannot_be_honoured_fails(columns, cause):
    assert cause in failure(put(columns))


@pytest.mark.parametrize(
    "columns",
    [
        {"exercise_style": "European", "average_type": "Arithmetic", "vol_type": "Lognormal"},
        {"barrier": None, "barrier_type": "none", "rebate": 0.0, "is_american": False, "cap": ""},
        {"region": "American", "market_cap": 1e9, "exercise_date": "2027-12-18", "product": "put"},
        {"period": "FY budget", "participation": "100%", "day_count": "ACT/365F", "fx_rate": 1.1},
        {"period": "Dec-27", "premium": 3.2, "settlement_currency": "N/A", "payout": 0},
    ],
    ids=str,
)
def test_plain_terms_pass_in_silence(columns):
    assert units(columns) == pytest.approx(1, rel=1e-6)


def test_only_the_rows_that_ask_fail_on_pandas_and_dask():
    book = pd.concat([put({"barrier": level}) for level in (float("nan"), 80.0, 0.0)], ignore_index=True)
    for values in book.sbsm.value(), to_dask(book, 2).sbsm.value().compute():
        assert values["status"].tolist() == ["ok", "failed", "ok"]


def test_ignored_columns_are_not_read():
    columns = {"Barrier": 80, "side": "sell", "Volume": 5}
    assert units(columns, ignore_columns=["barrier", "side", "volume"]) == pytest.approx(1, rel=1e-6)


def test_legs_on_rows_of_their_own_are_pointed_out():
    with pytest.warns(InputWarning, match="belong on one row"):
        pd.concat([put({"trade_id": "S1"})] * 2).sbsm.price()
