import pandas as pd
import pytest

from sbsm_frame import Market, demo_market
from sbsm_frame.errors import collected
from tests.market.support import OIL, TODAY, doubts, frame, oil

DATES = ["2027-01-18", "2027-03-18", "2027-06-18", "2027-12-17"]
PAST = ["2026-12-14", "2026-12-15", "2026-12-16", "2026-12-17"]
BEFORE_OIL = list(pd.to_datetime(OIL["last_trade_date"][1:3]) - pd.Timedelta(days=3))
SPOT = frame("underlying currency spot", ("WTI", "USD", 66.0))


def curve(date, column, values, dates=DATES, **owner):
    return pd.DataFrame({**(owner or {"underlying": "WTI"}), date: dates[: len(values)], column: values})


def strip(months):
    dates = [pd.Timestamp("2027-01-14") + pd.DateOffset(months=month) for month in months]
    return frame("underlying contract last_trade_date price", *(("WTI", f"{d:%b%y}", d, 60.0) for d in dates))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"futures": OIL.drop(2)}, "'WTI' between 'G7' and 'J7'"),
        (
            {"vols": curve("expiry", "vol", [0.3, 0.3], BEFORE_OIL).assign(rr25=0.01, bf25=0.005)},
            "Give each its option_expiry",
        ),
        (
            {
                "underlyings": frame(
                    "underlying currency base_currency spot", ("USD/JPY", "USD", "JPY", 150.0)
                )
            },
            "Are currency and base_currency swapped?",
        ),
        ({"vols": curve("expiry", "vol", [0.3]).assign(**{"25P": 0.33})}, "this column is left out"),
        ({"futures": OIL.drop(1)}, "between 'F7' and 'H7'"),
        ({"futures": OIL.drop(3)}, "between 'H7' and 'K7'"),
        ({"futures": strip([2, 5, 11, 14])}, "between 'Jun27' and 'Dec27'"),
        ({"futures": strip([0, 1, 2, 5, 6, 7, 8, 11, 14, 17])}, "between 'Mar27' and 'Jun27'"),
        (
            {"futures": OIL.assign(option_expiry="2027-01-01")},
            "option_expiry is after last_trade_date for 'F7'",
        ),
        (
            {"forwards": curve("date", "forward", [66], underlying="WTI Crude")},
            "'WTI Crude' (is 'WTI' meant?)",
        ),
        ({"forwards": curve("date", "forward", [66], underlying="H7")}, "'H7' are not used"),
        ({"vols": curve("expiry", "vol", [0.3, 0.3], underlying=["WTI", "WIT"])}, "'WIT' (is 'WTI' meant?)"),
        ({"correlations": frame("underlying_a underlying_b correlation", ("WTI", "BRNT", 0.9))}, "'BRNT'"),
        ({"rates": frame("currency rate", ("USD", 0.75))}, "'USD' at 75%"),
        ({"rates": frame("currency rate", ("THB", 0.15), ("EUR", 2.15), ("GBP", 4))}, "'THB' at 15%"),
        ({"vols": curve("expiry", "vol", [0.003, 0.0031])}, "another unit"),
        ({"vols": curve("expiry", "vol", [0.1]).assign(rr25=0.1, bf25=0.2)}, "bf25 puts 'WTI' at 20%"),
        ({"vols": curve("expiry", "vol", [0.3]).assign(strike=1.1)}, "strike is around 1.1"),
        ({"fixings": curve("date", "value", [6610, 6590], PAST)}, "whose price is 66"),
        ({"dividends": curve("ex_date", "amount", [45]), "underlyings": SPOT}, "amount is around 45"),
        ({"futures": OIL.assign(price=[66, 65, 6.3, 61, 60])}, "6.3 for 'WTI' at 'H7': far"),
        ({"futures": OIL.assign(price=[66, 65, 63, 61, 600])}, "600 for 'WTI' at 'K7': far"),
        ({"futures": OIL.assign(price=[66, 65, 6300, 6100, 6000])}, "6300 for 'WTI' at 'H7'"),
        ({"fixings": curve("date", "value", [66, 0, 65, 66], PAST)}, "0 for 'WTI' at '2026-12-15': far"),
        ({"vols": curve("expiry", "vol", [0.3, 0.03, 0.29, 0.28])}, "vol 0.03"),
        ({"rates": curve("date", "rate", [0.04, 0.004, 0.039], currency="USD")}, "rate 0.004"),
        ({"vols": curve("date", "vol", [0.3, 0.31], PAST)}, "rename it as_of"),
        ({"vols": curve("Date", "vol", [0.3, 0.31], [TODAY, *DATES])}, "rename it as_of"),
        ({"rates": curve("date", "rate", [0.04, 0.04], PAST, currency="USD")}, "rename it as_of"),
        ({"rates": frame("currency rate Compounding", ("USD", 0.04, "Annual"))}, "read as continuously"),
        ({"rates": frame("currency rate day_count", ("USD", 0.04, "ACT/360"))}, "read as ACT/365"),
        ({"rates": frame("currency rate unit", ("USD", 0.1, "%"))}, "read as decimals"),
        ({"rates": frame("currency rate type", ("USD", 0.96, "Discount factor"))}, "will fail"),
        ({"vols": frame("underlying vol is_normal", ("WTI", 0.3, True))}, "will fail"),
        ({"forwards": curve("date", "forward", [66]).assign(quote_type="Points")}, "will fail"),
        ({"futures": OIL.assign(price_multiplier=0.01)}, "says '0.01'"),
        ({"futures": OIL.assign(currency="EUR")}, "'EUR' for 'WTI', whose currency is 'USD'"),
        ({"futures": OIL.assign(unit="USc/gal")}, "'USc/gal' for 'WTI'"),
    ],
)
def test_a_likely_mistake_is_named(tables, words):
    found = doubts(**tables)
    assert any(words in doubt for doubt in found), found


@pytest.mark.parametrize(
    "tables",
    [
        {"futures": OIL.assign(currency="usd", unit="USD/bbl", price_scale=1, multiplier=1000, volume=5)},
        {"futures": strip([0, 1, 2, 3, 5, 8, 11, 17, 23])},
        {"futures": strip([0, 1, 3, 5, 7])},
        {"rates": frame("currency rate compounding day_count", ("USD", 0.04, "Continuous", "Act/365F"))},
        {"rates": frame("currency rate", ("USD", 0.04), ("TRY", 0.45))},
        {"rates": curve("date", "rate", [0.001, 0.0001, 0.001, 0.012], [TODAY, *DATES], currency="USD")},
        {"vols": curve("expiry", "vol", [0.9, 0.85, 0.5], [PAST[0], *DATES]).assign(vol_type="Black-76")},
        {"fixings": curve("date", "value", [66], PAST, underlying="F6").assign(underlying="F7")},
        {
            "underlyings": SPOT.assign(shift=100),
            "fixings": curve("date", "value", [66, -37, 65, 3], PAST),
        },
    ],
)
def test_an_ordinary_market_is_quiet(tables):
    assert doubts(**tables) == []


@pytest.mark.parametrize(
    "cycle", ["HMUZ", "HKNUZ", "FHKNQUX", "FHKNQUVZ", "HKNV", "HKNVZ", "GJMQVZ", "GJKMNQVZ"]
)
def test_any_stretch_of_a_listed_cycle_is_quiet(cycle):
    months = [12 * year + "FGHJKMNQUVXZ".index(code) for year in range(5) for code in cycle]
    for first in range(len(cycle)):
        for count in (4, 6, 13):
            assert doubts(futures=strip(months[first : first + count])) == []


def test_the_projects_own_markets_are_quiet():
    with collected() as notes:
        for folder in ("desk", "sample"):
            Market.read(f"data/{folder}/market", TODAY)
        demo_market()
    assert notes == {}


@pytest.mark.slow
def test_a_gap_of_over_a_year_fails_only_the_trades_that_observe_in_it():
    futures = strip([0, 1, 2, 15, 16]).assign(price=[60, 61, 62, 63, 64])
    assert doubts(futures=futures) == []
    dates = ["2027-03-10", "2027-09-10", "2028-03-20"]
    swaps = pd.DataFrame({"option_type": "swap", "strike": 0, "underlyings": "WTI", "expiry": dates})
    found = swaps.sbsm.value(oil(futures=futures))
    assert found["price"][[0, 2]].tolist() == pytest.approx([62, 63])
    assert "have a gap from 2027-03-15 to 2028-03-14" in found["message"][1]
