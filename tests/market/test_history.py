import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbsm_frame import InputError, Market, historical_scenarios
from sbsm_frame.errors import collected
from sbsm_frame.market.snapshot import curves_of

MON, TUE, WED, THU, FRI = (dt.date(2026, 12, day) for day in range(14, 19))
OIL = "underlying,currency,shift\nOIL,USD,{}"
FUTURES = "as_of,underlying,contract,last_trade_date,price"
LAST_DAYS = {"JAN": "2026-12-16", "FEB": "2027-01-20", "MAR": "2027-02-19", "APR": "2027-03-19"}


@pytest.fixture
def moved(tmp_path):
    """The scenarios from tables given as CSV text, and the warnings about their history."""

    def scenarios(days, **tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text if isinstance(text, str) else "\n".join(text))
        with collected() as notes:
            found = historical_scenarios(tmp_path, FRI, days)
        return found, [note for note in notes if note.startswith("history")]

    return scenarios


def strip(day, **prices):
    return [f"{day},OIL,{name},{LAST_DAYS[name]},{price}" for name, price in prices.items()]


def spots(name="ABC", **by_day):
    days = dict(zip(["mon", "tue", "wed", "thu", "fri"], [MON, TUE, WED, THU, FRI], strict=True))
    return [f"{days[day]},{name},USD,{spot}" for day, spot in by_day.items()]


SPOTS = "as_of,underlying,currency,spot"


def column(market, table, name):
    return pytest.approx(market.table(table)[name].tolist(), rel=1e-12)


def test_a_contract_moves_by_its_rank_and_a_roll_is_no_move(moved):
    futures = [
        FUTURES,
        *strip(TUE, JAN=50, FEB=60, MAR=70, APR=80),
        *strip(WED, JAN=55, FEB=63, MAR=70, APR=72),
    ]
    futures += [*strip(THU, FEB=63, MAR=70, APR=72), *strip(FRI, FEB=63, MAR=77, APR=72)]
    found, notes = moved(3, underlyings=OIL.format(""), futures=futures)
    assert list(found) == [WED, THU, FRI] and not notes
    assert column(found[WED], "futures", "price") == [63 * 1.1, 77 * 1.05, 72]
    assert column(found[THU], "futures", "price") == [63, 77, 72]
    assert column(found[FRI], "futures", "price") == [63, 77 * 1.1, 72]
    assert {market.valuation_date for market in found.values()} == {FRI}


def test_contracts_are_matched_by_date_and_one_without_a_move_borrows_it(moved):
    misnamed = [row.replace("MAR", "FEB") for row in strip(WED, FEB=50, MAR=40)]
    futures = [FUTURES, *misnamed, *strip(THU, FEB=55, MAR=48, APR=10), *strip(FRI, FEB=55, MAR=48, APR=10)]
    found, notes = moved(2, underlyings=OIL.format(""), futures=futures)
    assert column(found[THU], "futures", "price") == [55 * 1.1, 48 * 1.2, 10 * 1.2]
    assert len(notes) == 1 and notes[0].endswith(f"as their neighbours did: APR on {THU}")


def test_two_prices_for_one_last_trade_date_are_not_guessed_between(moved):
    futures = [FUTURES, *strip(THU, FEB=50, MAR=50), f"{THU},OIL,X,{LAST_DAYS['MAR']},20"]
    found, notes = moved(1, underlyings=OIL.format(""), futures=futures + strip(FRI, FEB=55, MAR=60))
    assert column(found[FRI], "futures", "price") == [55 * 1.1, 60 * 1.1] and "MAR on" in notes[0]


def test_a_negative_price_moves_with_its_shift_and_is_passed_over_without_one(moved):
    futures = [
        FUTURES,
        *strip(WED, FEB=20, MAR=25),
        *strip(THU, FEB=-10, MAR=20),
        *strip(FRI, FEB=10, MAR=22),
    ]
    found, notes = moved(2, underlyings=OIL.format(80), futures=futures)
    assert column(found[THU], "futures", "price") == [90 * 0.7 - 80, 102 * 100 / 105 - 80] and not notes
    found, notes = moved(2, underlyings=OIL.format(""), futures=futures)
    assert column(found[THU], "futures", "price") == [8, 17.6]
    assert column(found[FRI], "futures", "price") == [11, 24.2]
    assert any("not positive" in note and f"OIL on {THU}" in note for note in notes)
    assert "factor of over 2" in moved(2, underlyings=OIL.format(11), futures=futures)[1][0]


def test_missing_days_and_names_are_reported_but_holidays_are_not(moved):
    rows = [SPOTS, *spots(mon=100, tue=100, thu=110, fri=121), *spots("DEF", mon=50, tue=50, fri=40)]
    found, notes = moved(9, underlyings=rows)
    assert column(found[THU], "underlyings", "spot") == [121 * 1.1, 40]
    assert column(found[FRI], "underlyings", "spot") == [121 * 1.1, 32]
    short, day, name = notes
    assert "only 3 of the 9" in short and day.endswith(str(WED)) and name.endswith(f"DEF on {THU}")
    rows = [f"{SPOTS},calendar", *(f"{row},{row.split(',')[1]}" for row in rows[1:])]
    assert not moved(3, underlyings=rows, holidays=f"calendar,date\nABC,{WED}\nDEF,{WED}\nDEF,{THU}")[1]


def test_a_price_without_any_history_is_reported(moved):
    futures = [FUTURES, *strip(THU, FEB=50), *strip(FRI, FEB=55)]
    _, notes = moved(1, underlyings="underlying,currency,spot\nOIL,USD,55\nABC,USD,9", futures=futures)
    assert len(notes) == 1 and notes[0].endswith(f"stand still in those scenarios: ABC on {FRI}")


def test_curves_move_at_constant_maturity_whether_given_by_date_or_tenor(moved):
    def dated(day, name, *levels):
        return [
            f"{day},{name},{day + dt.timedelta(out)},{y}" for out, y in zip((10, 30), levels, strict=True)
        ]

    vols = [*dated(WED, "CU", 0.2, 0.2), *dated(THU, "CU", 0.21, 0.25), f"{FRI},CU,20D,0.3"]
    rates = [f"{day},USD,1W,0.01" for day in (WED, THU, FRI)]
    rates += [f"{WED},USD,2W,0.03", f"{THU},USD,2W,0.04", f"{FRI},USD,2W,0.04"]
    today = [f"{FRI},CU,{FRI + dt.timedelta(20)},150"]
    found, notes = moved(
        2,
        underlyings="underlying,currency\nCU,USD",
        forwards=[
            "as_of,underlying,date,forward",
            *dated(WED, "CU", 100, 100),
            *dated(THU, "CU", 100, 144),
            *today,
        ],
        vols=["as_of,underlying,expiry,vol", *vols],
        rates=["as_of,currency,tenor,rate", *rates],
    )
    assert column(found[THU], "forwards", "forward") == [180] and column(found[THU], "vols", "vol") == [0.33]
    assert column(found[THU], "rates", "rate") == [0.01, 0.05] and not notes
    assert column(found[FRI], "rates", "rate") == [0.01, 0.04]


@pytest.mark.parametrize(
    "form, thursday, friday",
    [
        ("moneyness", [0.9, 1, 1.1], [0.9, 1, 1.1]),
        ("delta", ["25P", "ATM", "25C"], ["25P", "ATM", "25C"]),
        ("strike", [90, 100, 110], [99, 110, 121]),
    ],
)
def test_a_smile_moves_in_parallel_with_its_level_and_holds_to_moneyness(moved, form, thursday, friday):
    quotes = [(THU, thursday, [0.3, 0.2, 0.18]), (FRI, friday, [0.25, 0.22, 0.21])]
    vols = [f"{day},ABC,1Y,{x},{y}" for day, *smile in quotes for x, y in zip(*smile, strict=True)]
    found, _ = moved(
        1,
        underlyings=[SPOTS, *spots(thu=100, fri=110)],
        vols=[f"as_of,underlying,expiry,{form},vol", *vols],
        rates="currency,rate\nUSD,0",
    )
    assert sorted(found[FRI].table("vols")["vol"]) == pytest.approx([0.23, 0.24, 0.27])
    if form == "strike":
        assert column(found[FRI], "vols", "strike") == [108.9, 121, 133.1]


def test_a_contracts_own_vol_moves_by_rank(moved):
    prices = [*strip(WED, JAN=50, FEB=50, MAR=50), *strip(THU, FEB=50, MAR=50), *strip(FRI, FEB=50, MAR=50)]
    vols = [f"{WED},JAN,0.6", f"{WED},FEB,0.4", f"{WED},MAR,0.3"]
    vols += [f"{day},{quote}" for day in (THU, FRI) for quote in ("FEB,0.45", "MAR,0.31")]
    tables = {"futures": [FUTURES, *prices], "vols": ["as_of,underlying,vol", *vols]}
    found, notes = moved(2, underlyings=OIL.format(""), **tables)
    assert column(found[THU], "vols", "vol") == [0.5, 0.32] and not notes


def test_scenarios_share_what_did_not_move(moved):
    tables = {"vols": "underlying,vol\nABC,0.2", "rates": "currency,rate\nUSD,0.01"}
    found, _ = moved(2, underlyings=[SPOTS, *spots(wed=90, thu=100, fri=110)], **tables)
    one, other = map(curves_of, found.values())
    assert one.vols is other.vols and one.rates is other.rates and one.prices is not other.prices


@pytest.mark.parametrize(
    "days, cause", [(0, "whole number"), (2.5, "whole number"), (5, "no history before")]
)
def test_what_cannot_give_a_scenario_is_refused(moved, days, cause):
    with pytest.raises(InputError, match=cause):
        moved(days, underlyings="underlying,currency,spot\nABC,USD,9")


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.floats(60, 100), min_size=3, max_size=6), st.randoms())
def test_each_days_return_is_applied_whatever_the_order_of_rows_and_whatever_comes_later(
    tmp_path_factory, levels, random
):
    days, folder = pd.bdate_range(end="2026-12-21", periods=len(levels)), tmp_path_factory.mktemp("history")
    rows = pd.DataFrame({"as_of": days, "underlying": "ABC", "currency": "USD", "spot": levels})
    rows.sample(frac=1, random_state=random.randrange(99)).to_parquet(
        folder / "underlyings.parquet", index=False
    )
    found = historical_scenarios(folder, FRI, len(levels) - 2)
    past = np.array(levels[:-1])
    moved_to = [market.table("underlyings")["spot"].item() for market in found.values()]
    assert moved_to == pytest.approx(past[-1] * past[1:] / past[:-1])
    assert all(isinstance(market, Market) for market in found.values())
