"""Tenors, matrices, wide tables and workbooks give the market that plain tables do."""

import numpy as np
import pandas as pd
import pytest

from sbsm_frame import InputError, InputWarning, Market
from sbsm_frame.market.snapshot import unread_columns_of
from tests.market.support import TODAY, frame

pytestmark = pytest.mark.filterwarnings("error::sbsm_frame.InputWarning")
NAMES = ["WTI", "VALE", "7203"]
MATRIX = pd.DataFrame([[1, 0.9, -0.25], [0.9, 1, 0.5], [-0.25, 0.5, 1]], NAMES, NAMES)
PAIRS = frame(
    "underlying_a underlying_b correlation",
    ("WTI", "VALE", 0.9),
    ("WTI", "7203", -0.25),
    ("VALE", "7203", 0.5),
)
WIDE = pd.DataFrame(
    {"WTI": [66.5, 65.25], "VALE": [np.nan, 9.5]}, pd.to_datetime(["2026-12-02", "2026-12-17"])
)
LONG = WIDE.rename_axis("date").reset_index().melt("date", var_name="underlying")
GRIDS = [("correlations", MATRIX, PAIRS), ("fixings", WIDE, LONG)]


@pytest.mark.parametrize(
    ("tenor", "date"),
    [
        ("ON", "2027-02-01"),
        ("1W", "2027-02-07"),
        ("1m", "2027-02-28"),
        ("3 Months", "2027-04-30"),
        ("1Y6M", "2028-07-31"),
        ("0.5Y", "2027-07-31"),
    ],
)
def test_tenors(tenor, date):
    market = Market(
        "2027-01-31",
        vols=frame("underlying tenor vol", ("A", tenor, 0.2)),
        rates=frame("currency date rate", ("USD", tenor, 0.02)),
        forwards=frame("underlying Tenor forward", ("A", tenor, 9)),
    )
    for name, column in ("vols", "expiry"), ("rates", "date"), ("forwards", "date"):
        assert market.table(name)[column].tolist() == [pd.Timestamp(date)]


def test_a_date_goes_before_a_tenor_and_a_bad_tenor_is_refused():
    vols = frame("underlying expiry tenor vol", ("A", "2027-01-20", "front", 0.2), ("A", None, "3M", 0.2))
    assert list(Market(TODAY, vols=vols).table("vols")["expiry"].astype(str)) == ["2027-01-20", "2027-03-18"]
    for tenor in ("3", "0.3M", "999Y"):
        with pytest.raises(InputError, match=r"row 1.*tenor"):
            Market(TODAY, vols=vols.assign(tenor=["front", tenor]))


@pytest.mark.parametrize(("name", "grid", "long"), GRIDS)
def test_a_grid_as_a_frame(name, grid, long):
    edge = "date" if name == "fixings" else "name of leg"
    for given in (grid, grid.reset_index(), grid.rename_axis(edge), grid.rename_axis(edge).reset_index()):
        assert Market(TODAY, **{name: given}) == Market(TODAY, **{name: long})


@pytest.mark.parametrize("corner", [None, "Date", "underlying"])
@pytest.mark.parametrize("form", ["csv", "european", "xlsx", "parquet", "workbook"])
def test_a_grid_in_a_file(form, corner, tmp_path):
    for name, grid, long in GRIDS:
        if corner not in (None, "Date" if name == "fixings" else "underlying"):
            continue
        grid, path = grid.rename_axis(corner), tmp_path / name
        path.mkdir()
        if form == "csv":
            grid.to_csv(path / f"{name}.csv")
        elif form == "european":
            text = grid.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y")
            (path / f"{name}.csv").write_text("Close of business\n\n" + text)
        elif form == "parquet":
            grid.to_parquet(path / f"{name}.parquet")
        else:
            grid.to_excel(path / f"{name}.xlsx", sheet_name=name, startrow=2, startcol=1)
        market = Market.read(path / f"{name}.xlsx" if form == "workbook" else path, TODAY)
        assert market == Market(TODAY, **{name: long})


def test_half_a_matrix_will_do_but_halves_must_agree():
    lower = MATRIX.where(np.tri(3, dtype=bool))
    assert Market(TODAY, correlations=lower) == Market(TODAY, correlations=PAIRS)
    with pytest.raises(InputError, match="conflicting"):
        Market(TODAY, correlations=lower.fillna(0.1))


def test_a_misnamed_column_is_not_taken_for_a_name(tmp_path):
    for name, table in {
        "fixings": LONG.set_axis(["date", "ticker", "px"], axis=1),
        "correlations": PAIRS.set_axis(list("abc"), axis=1),
    }.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
        with pytest.raises(InputError, match="missing required column"):
            Market(TODAY, **{name: table})
        with pytest.raises(InputError, match=f"{name}: missing required column"):
            Market.read(tmp_path, TODAY)
        (tmp_path / f"{name}.csv").unlink()


def test_a_market_as_one_workbook(tmp_path):
    market = Market.read("data/desk/market", TODAY)
    with pd.ExcelWriter(tmp_path / "market.xlsx", engine="openpyxl") as writer:
        for name in (
            "underlyings",
            "forwards",
            "futures",
            "vols",
            "correlations",
            "rates",
            "fixings",
            "holidays",
        ):
            market.table(name).assign(desk="oil").to_excel(writer, sheet_name=name.title(), index=False)
        for name in ("_notes", "Copper", "dividends"):
            PAIRS.to_excel(writer, sheet_name=name)
        writer.sheets["dividends"].sheet_state = "hidden"
    with pytest.warns(InputWarning) as caught:
        read = Market.read(tmp_path / "market.xlsx", TODAY)
    assert read == market and unread_columns_of(read)["rates"] == ["desk"]
    copper, hidden = (str(warning.message) for warning in caught)
    assert "'Copper' is not read" in copper and "'dividends' is not read; it is hidden" in hidden
