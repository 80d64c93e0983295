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
    with pd.ExcelWriter(tmp_path / "desk.xlsx") as writer:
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
