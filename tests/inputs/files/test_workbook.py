import datetime as dt

import openpyxl
import pandas as pd
import pytest

from sbsm_frame.errors import InputError
from sbsm_frame.inputs.files import open_table
from sbsm_frame.inputs.trades import parse
from tests.inputs.trades.meaning import meaning

HEADER = ["trade_id", "option_type", "strike", "expiry", "quantity", "underlyings"]
ROW = ["001", "call", 1.125, dt.date(2027, 3, 4), 5, "WTI"]


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def read(book, folder):
    book.save(folder / "trades.xlsx")
    return open_table(folder / "trades.xlsx").read()


def test_the_desk_below_a_title_on_a_second_sheet(tmp_path):
    frame = pd.read_csv("data/desk/trades.csv", parse_dates=["expiry", "payment_date"])
    with pd.ExcelWriter(tmp_path / "desk.xlsx", engine="openpyxl") as writer:
        pd.DataFrame({"Read me": ["strike"]}).to_excel(writer, sheet_name="Cover")
        frame.to_excel(writer, sheet_name="Book", startrow=3, startcol=2, index=False)
        writer.sheets["Book"]["A1"] = "Oil desk"
    table = open_table(tmp_path / "desk.xlsx").read()
    assert table.column_names == list(frame)
    assert meaning(table) == meaning(pd.read_parquet("data/desk/trades.parquet"))


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "=2+3", True, dt.date(2027, 1, 1), dt.time(1)])
def test_errors_and_uncalculated_formulas_are_not_blanks(cell, tmp_path):
    book = parse(
        read(workbook([HEADER, ROW, [], [*ROW[:4], cell, "WTI"], [*ROW[:4], None, "WTI"]]), tmp_path)
    )
    assert (book.faults.row.tolist(), book.faults.column.tolist()) == ([1], ["quantity"])
    assert book.quantity[[0, 2]].tolist() == [5, 1]


def test_typed_numbers_are_untouched_by_the_style_of_text_ones(tmp_path):
    table = read(workbook([HEADER, ROW, [12, "put", "2,5", "31.03.2027", "1.000,5", "WTI"]]), tmp_path)
    assert table["strike"].to_pylist() == [1.125, 2.5]
    assert table["quantity"].to_pylist() == [5, 1000.5]
    assert table["expiry"].to_pylist() == [dt.date(2027, 3, 4), dt.date(2027, 3, 31)]
    assert table["trade_id"].to_pylist() == ["001", "12"]


def test_a_serial_is_refused(tmp_path):
    assert "serial" in parse(read(workbook([HEADER, [*ROW[:3], 46477, *ROW[4:]]]), tmp_path)).faults.cause[0]


def test_a_merged_cell_belongs_to_each_of_its_rows(tmp_path):
    book = workbook([HEADER, ROW, ROW])
    book.active.merge_cells("E2:E3")
    assert read(book, tmp_path)["quantity"].to_pylist() == [5, 5]


def test_two_sheets_of_trades_need_a_choice(tmp_path):
    book = workbook([HEADER, ROW])
    copy = book.copy_worksheet(book.active)
    copy.append(ROW)
    with pytest.raises(InputError, match="all look like trades"):
        read(book, tmp_path)
    copy.title = "Trades"
    assert len(read(book, tmp_path)) == 2
    copy.sheet_state = "hidden"
    assert len(read(book, tmp_path)) == 1


def test_a_formula_stored_as_zero_by_a_writer_that_cannot_calculate(tmp_path):
    rows = [[*ROW[:2], strike, *ROW[3:]] for strike in ("=1+1", 0)]
    pd.DataFrame(rows, columns=HEADER).to_excel(tmp_path / "book.xlsx", index=False, engine="xlsxwriter")
    faults = parse(open_table(tmp_path / "book.xlsx").read()).faults
    assert (faults.row.tolist(), faults.column.tolist()) == ([0], ["strike"])
    assert "never calculated" in faults.cause[0]


@pytest.mark.parametrize(
    ("number_format", "is_percentage"), [("0%", True), ("0.0 %;[Red]-0.0 %", True), ('0.0"%"', False)]
)
def test_a_cell_shown_in_per_cent_is_read_as_that_text(number_format, is_percentage, tmp_path):
    book = workbook(
        [["option_type", "strike", "expiry", "spots", "rate", "vols", "own"], ["call", 1, 1, 9, 0, 0.07, 0.5]]
    )
    for cell in ("B2", "F2", "G2"):
        book.active[cell].number_format = number_format
    (row,) = read(book, tmp_path).to_pylist()
    expected = ("100%", "7%") if is_percentage else (1, "0.07")
    assert (row["strike"], row["vols"], row["own"]) == (*expected, "0.5")


def test_a_number_of_years_in_a_cell_formatted_as_a_date(tmp_path):
    book = workbook([HEADER, [*ROW[:3], 1, *ROW[4:]]])
    book.active["D2"].number_format = "yyyy-mm-dd"
    assert "formatted as a date" in parse(read(book, tmp_path)).faults.cause[0]


def test_a_period_that_the_spreadsheet_made_a_date(tmp_path):
    rows = [["option_type", "strike", "period", "underlyings"], ["call", 1, dt.datetime(2027, 1, 1), "WTI"]]
    book = parse(read(workbook(rows), tmp_path))
    assert (book.first_month.tolist(), book.months.tolist(), len(book.faults)) == ([12 * 57], [1], 0)
