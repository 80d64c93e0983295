import datetime as dt
import shutil

import numpy as np
import pandas as pd
import pytest

from sbsm_frame.errors import InputError, InputWarning
from sbsm_frame.market.tables.layouts import RULES
from sbsm_frame.market.tables.loading import load_table
from sbsm_frame.market.tables.sources import read_market

TODAY = dt.date(2026, 12, 18)
DESK = "data/desk/market"
COLUMNS = {
    "vols": ["underlying", "expiry", "vol"],
    "correlations": ["underlying_a", "underlying_b", "correlation"],
    "fixings": ["underlying", "date", "value"],
    "futures": ["underlying", "contract", "last_trade_date", "price"],
    "rates": ["currency", "rate"],
    "underlyings": ["underlying", "currency", "roll_days"],
    "holidays": ["calendar", "date"],
}


def load(name, *rows, **more):
    frame = pd.DataFrame(rows, columns=COLUMNS[name], index=range(10, 10 + len(rows)))
    return load_table(name, frame.assign(**more), TODAY)


@pytest.mark.parametrize(
    ("name", "rows", "message"),
    [
        (
            "vols",
            [("A", None, 0.2), ("A", None, 0.3)],
            r"vols table, row 11 \(A\): vol: is 0.3, .* row 10 has 0.2",
        ),
        ("correlations", [("A", "B", 0.2), ("B", "A", 0.3)], "row 11.*conflicting"),
        ("correlations", [("A", "B", 1.2)], r"correlations table, row 10 \(A, B\).*outside \[-1, 1\]"),
        ("correlations", [("A", "A", 0.9)], "1 with itself"),
        ("fixings", [("A", "2026-02-30", 1)], "fixings table, row 10.*2026-02-30"),
        ("fixings", [("A", "03/04/2026", 1)], "ambiguous"),
        ("fixings", [("A", 46000, 1)], "serial"),
        ("fixings", [("A", None, 1)], "date: is missing"),
        ("futures", [("A", "A1", "2027-01-20", 1), ("B", "A1", "2027-01-20", 1)], "conflicting"),
        ("rates", [(None, 0.1)], "currency: is missing"),
    ],
)
def test_an_untrustworthy_table_is_refused_by_row(name, rows, message):
    with pytest.raises(InputError, match=message):
        load(name, *rows)


@pytest.mark.parametrize(
    ("name", "rows", "owner", "cause"),
    [
        *[
            ("vols", [("A", None, vol), ("B", None, 0.2)], "A", "vol: ")
            for vol in (20, -0.1, np.nan, "#N/A", True)
        ],
        ("vols", [("A", None, 0.2), ("A", "2027-01-04", 0.2), ("B", None, 0.2)], "A", "flat"),
        ("rates", [("usd", 5), ("EUR", "5%")], "USD", "write 0.05"),
        ("correlations", [("B", "A", np.inf), ("A", "C", 0.5)], ("A", "B"), "finite"),
        ("underlyings", [("A", "USD", 1.5), ("B", "USD", 2)], "A", "whole"),
        (
            "futures",
            [("A", "A1", "2027-01-20", "x"), ("A", "A2", "2027-02-20", 1), ("B", "B1", "2027-01-20", 1)],
            "A2",
            "price",
        ),
    ],
)
def test_a_bad_number_is_kept_to_its_owner(name, rows, owner, cause):
    with pytest.warns(InputWarning, match=f"{name} table, row 10"):
        table = load(name, *rows)
    assert cause in table.faults[owner]
    assert len(table.rows) == 1


def test_a_full_matrix_with_rounding_gives_each_pair_once():
    table = load("correlations", ("B", "A", 0.3), ("A", "A", 1), ("A", "B", 0.1 + 0.2), ("C", "A", 1 + 1e-9))
    assert table.rows.to_numpy().tolist() == [["A", "B", 0.3], ["A", "C", 1]]


def test_later_and_blank_fixings_are_dropped():
    rows = [
        ("A", "2026-12-19", "junk"),
        ("A", "2026-12-18", -36.98),
        ("A", "2026-12-17", None),
        ("A", 20261216, 1),
    ]
    table = load("fixings", *rows)
    assert (table.rows["value"].tolist(), table.faults) == ([1, -36.98], {})


def test_history():
    rows = [("USD", 0.01), ("USD", "junk"), ("USD", 0.03)]
    table = load("rates", *rows, as_of=["2026-12-17", "2026-12-17", "2026-12-18"])
    assert (table.rows["rate"].tolist(), table.faults) == ([0.03], {})
    with pytest.raises(InputError, match=r"no rows have as_of 2026-12-18.*2026-12-17"):
        load("rates", *rows, as_of="2026-12-17")


def test_columns():
    with pytest.raises(InputError, match="vols: missing required column vol"):
        load_table("vols", pd.DataFrame({"underlying": ["A"]}), TODAY)
    with pytest.warns(InputWarning, match="'dividend' is ignored"):
        load("underlyings", ("A", "USD", 0), dividend=0.1)
    indexed = pd.DataFrame({"Currency": ["USD"], "rate": [0.1]}).set_index("Currency")
    assert load_table("rates", indexed, TODAY).rows["currency"].tolist() == ["USD"]


def test_a_row_spelt_differently_does_not_vanish():
    table = load("holidays", ("us", "2027-01-01"), ("US", "2027-01-18"), ("US", "2027-02-15"))
    assert set(table.rows["calendar"]) == {"US"}
    with pytest.warns(InputWarning, match="two names"):
        load("vols", ("WTI.", "2027-01-01", 0.2), ("WTI", "2027-01-18", 0.2))


@pytest.mark.parametrize("name", [name for name in RULES if name != "dividends"])
@pytest.mark.parametrize("form", ["european", "xlsx", "parquet"])
def test_files_as_people_save_them(name, form, tmp_path):
    frame = pd.read_csv(f"{DESK}/{name}.csv")
    clean = load_table(name, frame, TODAY).rows
    dates = {column: pd.to_datetime(frame[column]) for column in frame if column.endswith(("date", "expiry"))}
    frame = frame.assign(**dates).rename(columns=lambda column: column.replace("_", " ").upper())[::-1]
    if form == "european":
        text = frame.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y", index=False)
        (tmp_path / f"{name.title()}.CSV").write_text("Close of business\n\n" + text, "utf-16")
    elif form == "xlsx":
        frame.to_excel(tmp_path / f"{name}.xlsx", index=False, startrow=2)
    else:
        (tmp_path / name).mkdir()
        frame.to_parquet(tmp_path / name / "part.0.parquet")
    pd.testing.assert_frame_equal(load_table(name, read_market(tmp_path).tables[name], TODAY).rows, clean)
    assert load_table(name, None, TODAY).rows.dtypes.equals(clean.dtypes)


def test_folders(tmp_path):
    with pytest.raises(InputError, match="no market table"):
        read_market(tmp_path)
    with pytest.raises(InputError, match="no such file or folder"):
        read_market(tmp_path / "none")
    shutil.copy(f"{DESK}/rates.csv", tmp_path)
    shutil.copy(f"{DESK}/holidays.csv", tmp_path / "holydays.csv")
    with pytest.warns(InputWarning, match=r"'holydays\.csv' is not read"):
        assert list(read_market(tmp_path).tables) == ["rates"]
    (tmp_path / "holydays.csv").rename(tmp_path / "copper_curve.csv")
    with pytest.warns(InputWarning, match=r"'copper_curve\.csv' is not read; the tables are"):
        read_market(tmp_path)
    (tmp_path / "rates.parquet").touch()
    with pytest.raises(InputError, match="two rates tables"):
        read_market(tmp_path)


def test_two_months_of_a_regular_run_with_one_name():
    rows = [("A", name, f"2027-0{month}-20", month) for month, name in enumerate(["F", "G", "G", "J"], 1)]
    table = load("futures", *rows)
    assert table.rows["contract"].tolist() == ["F", "G (2027-02-20)", "G (2027-03-20)", "J"]
    assert list(table.faults) == ["G"] and "write 'G (2027-02-20)' or" in table.faults["G"]
    with pytest.raises(InputError, match="conflicting"):
        load("futures", *rows, ("A", "J", "2027-04-21", 4))
