import numpy as np
import pandas as pd
import pytest

from sbsm_frame import InputWarning, Market

TODAY, EXPIRY = "2026-12-18", "2027-06-18"


def vols(**columns):
    frame = pd.DataFrame({"underlying": "A", "expiry": EXPIRY, "vol": 0.2, **columns})
    return Market(TODAY, vols=frame).table("vols")


@pytest.mark.parametrize(
    ("written", "delta"),
    [
        *[
            (text, 0.25)
            for text in ("25C", "25 delta call", "25DC", "c25", "25-Delta Call", "0.25", "25%", 0.25)
        ],
        *[(text, -0.1) for text in ("10P", "10d put", "P10", "-0.1", "0.1P", -0.1)],
        *[(text, 0.0) for text in ("ATM", "at the money", "50D", 50, 0)],
    ],
)
def test_deltas(written, delta):
    assert vols(delta=[written])["delta"].tolist() == [delta]


def test_a_smile_is_sorted_by_its_points():
    table = vols(moneyness=["110%", 0.9, "ATM"], vol=[0.1, 0.3, 0.2])
    assert table[["moneyness", "vol"]].to_numpy().tolist() == [[0.9, 0.3], [1, 0.2], [1.1, 0.1]]
    assert vols(RR25=["-1.5%"], **{"25d fly": [0.002]})[["rr25", "bf25"]].iloc[0].tolist() == [-0.015, 0.002]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        *[({"delta": [delta]}, "is not a delta") for delta in (25, "25D", "-25C", "100C", 1)],
        ({"moneyness": [110]}, "looks like a percentage"),
        ({"moneyness": [-0.1]}, "negative"),
        ({"strike": [100], "delta": [0.25]}, "placed twice"),
        ({"strike": [100], "expiry": [None]}, "expiry: is blank"),
        ({"rr25": [0.01]}, "bf25: is blank"),
        ({"rr10": [0.01], "bf10": [0.01]}, "rr25: is blank"),
        ({"rr25": [-0.8], "bf25": [0.2]}, "one vol point"),
        *[({"Vol Type": [word]}, "not modelled") for word in ("normal", "Bachelier", "Normal (bp)")],
    ],
)
def test_a_doubtful_quote_sets_its_name_aside(columns, cause):
    with pytest.warns(InputWarning, match=cause):
        assert vols(**columns).empty


def test_words_that_change_nothing():
    table = vols(vol_type=["Log-Normal"], delta=["ATM"], expiry=[None])
    assert (table.columns.tolist(), table["vol"].tolist()) == (
        ["underlying", "vol", "expiry"],
        [0.2],
    )


def test_tables_make_the_same_market_again():
    underlyings = {"currency": "USD", "base_currency": "eur", "prompt_lag": 2, "delta_type": "Spot PA"}
    tables = {
        "underlyings": pd.DataFrame({"underlying": ["A"], **underlyings}),
        "vols": vols(delta=["25C", "ATM", None], strike=[np.nan, np.nan, 90]),
        "dividends": pd.DataFrame({"underlying": ["a"], "ex_date": EXPIRY, "amount": 1.5}),
    }
    market = Market(TODAY, **tables)
    assert market.table("underlyings").iloc[0, -3:].tolist() == ["EUR", 2, "spot_premium_adjusted"]
    assert market.table("dividends")["underlying"].tolist() == ["A"]
    assert Market(TODAY, **{name: market.table(name) for name in tables}) == market
    assert Market(TODAY, **{**tables, "dividends": None}) != market


def test_a_delta_takes_its_sign_from_a_column_that_says_put():
    table = vols(delta=[0.25, 0.25], option_type=["Call", "Put"], vol=[0.2, 0.3])
    assert table[["delta", "vol"]].to_numpy().tolist() == [[-0.25, 0.3], [0.25, 0.2]]
