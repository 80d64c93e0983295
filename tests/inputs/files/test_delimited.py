"""CSV files as people save them give the clean file's trades."""

import bz2
import csv
import gzip
import io
import lzma
import re
from pathlib import Path

import fsspec
import pandas as pd
import pyarrow as pa
import pytest

from sbsm_frame.errors import InputError
from sbsm_frame.inputs.cells import times
from sbsm_frame.inputs.files import open_table
from sbsm_frame.inputs.trades import parse
from tests.inputs.trades.meaning import meaning

CLEAN = Path("data/desk/trades.csv").read_text()
HEADER = "option_type,strike,expiry,quantity,underlyings\n"


@pytest.fixture
def opened(tmp_path):
    def save_and_open(content, name="trades.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_table(tmp_path / name)

    return save_and_open


def rewritten(change=str, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows([map(change, row) for row in csv.reader(io.StringIO(CLEAN))])
    return text.getvalue()


def piped(cell):
    return re.sub(r'[]["]', "", cell).replace(", ", "|")


def european(cell):
    return re.sub(r"^(-?\d)(\d{3},)", r"\1.\2", piped(cell).replace(".", ","))


def dated(spelling):
    return re.sub(r"\d{4}-\d\d-\d\d", lambda day: pd.Timestamp(day[0]).strftime(spelling), CLEAN)


VARIANTS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.rstrip(),
    "tabs": rewritten(delimiter="\t"),
    "pipes in lists": rewritten(piped),
    "semicolons and decimal commas": rewritten(european, delimiter=";"),
    "decimal commas beside JSON": rewritten(lambda c: c if "[" in c else european(c), delimiter=";"),
    "quoted decimal commas": rewritten(european),
    "sep line": "sep=;\n" + rewritten(delimiter=";"),
    "title": 'Oil desk, "EOD\nStrike,report\n\n' + CLEAN,
    "empty rows and comments": CLEAN.replace("\n", "\n\n,,,,,,,,,,,,,\n# checked\n"),
    "header repeated": CLEAN.replace("\nexpired", "\n" + CLEAN.partition("\n")[0] + "\nexpired"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing blanks left out": re.sub(",+\n", "\n", CLEAN),
    "header case": CLEAN.replace("option_type", " Option Type ").replace("trade_id", "TRADE-ID"),
    "spaces": rewritten(lambda cell: f" {cell} "),
    "C and P": CLEAN.replace(",call,", ",C,").replace(",put,", ", p ,").replace("daily", "DAILY"),
    "thousands": CLEAN.replace("1000.0", '"1,000"').replace("9706.72", '"9,706.72"'),
    "database nulls": rewritten(lambda cell: cell or "NULL"),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
    "space after a quote": CLEAN.replace(']",', ']" ,'),
    "gzip": gzip.compress(CLEAN.encode()),
    **{
        spelling: dated(spelling) for spelling in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%m/%d/%y")
    },
    "timestamps": dated("%Y-%m-%d 00:00:00"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_result(name, opened):
    source = opened(VARIANTS[name])
    assert source.row_count == 30
    assert meaning(source.read()) == meaning(pd.read_parquet("data/desk/trades.parquet"))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Société Générale €"),
        ("cp1251", "Нефть марки Юралс, поставка в марте"),
        ("cp932", "原油のオプション取引"),
    ],
)
def test_legacy_code_pages_are_read_with_a_note(encoding, name, opened):
    source = opened(f'trade_id,{HEADER}"{name}",call,1,1,1,WTI\n'.encode(encoding))
    assert source.read()["trade_id"].to_pylist() == [name]
    assert encoding in source.notes[0]


def test_ids_and_unknown_columns_stay_text_and_numbers_are_typed(opened):
    ids = ["001", "NA", "NULL", "1e5", '="007"']
    table = opened(f"trade_id,book,{HEADER}" + "".join(f"{i},01,call,1,2027-03-31,,NA\n" for i in ids)).read()
    assert table["trade_id"].to_pylist() == [*ids[:-1], "007"]
    assert table["book"][0].as_py() == "01"
    assert (table["strike"].type, table["expiry"].type) == (pa.float64(), pa.date32())
    assert parse(table).names == ("NA",)


def test_percentages(opened):
    book = parse(opened("option_type;strike;expiry;spots;vols;rate\nC;1;1;2,5;600%;4,5 %\n").read())
    assert (book.spots.values[0], book.vols.values[0], book.rate[0], len(book.faults)) == (2.5, 6, 0.045, 0)


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        (["31/03/2027"], "2027-04-03"),
        (["03/31/2027"], "2027-03-04"),
        (["2027-03-31"], None),
        (["31/03/2027", "03/31/2027"], None),
    ],
)
def test_the_whole_file_settles_day_and_month(others, expected, opened):
    source = opened(HEADER + "".join(f"call,1,{day},1,WTI\n" for day in ["03/04/2027", *others]))
    book = parse(next(source.batches(1)))
    if expected:
        assert times.show(book.expiry[0]) == expected
    else:
        assert "ambiguous" in book.faults.cause[0]


def test_an_unsettled_decimal_mark_is_not_guessed(opened):
    header = HEADER.replace(",", ";")
    with pytest.raises(InputError, match=r"'1\.250' in column 'quantity' is ambiguous"):
        opened(header + "call;1;1;1.250;WTI\n")
    assert "ambiguous" in parse(opened(header + "call;1;1;1,250;WTI\n").read()).faults.cause[0]
    assert parse(opened(header + "call;1,5;1;1.250;WTI\n").read()).quantity[0] == 1250
    assert parse(opened(header + "call;1.5;1;1.250;WTI\n").read()).quantity[0] == 1.25


def test_one_stray_comma_does_not_turn_points_into_thousands(opened):
    book = parse(opened(HEADER + 'call,1.125,1,1,WTI\ncall,"1,5",1,1,WTI\n').read())
    assert (book.strike[0], book.faults.row.tolist()) == (1.125, [1])


def test_two_values_parted_by_a_comma_are_not_one_price_for_both_legs(opened):
    text = 'option_type,strike,expiry,weights,spots,vols,rate,correlation\nC,1,1,{},"100,200",0.2,0,0.5\n'
    assert parse(opened(text.format("1|-1")).read()).failed.all()
    assert parse(opened(text.format("1")).read()).spots.values.tolist() == [100_200]


@pytest.mark.parametrize("cell", ["nan", "NaN", "inf", "#N/A", "#DIV/0!", "NA", "TRUE", "ten"])
def test_a_bad_optional_cell_is_not_its_default(cell, opened):
    book = parse(opened(f"{HEADER}call,1,1,{cell},WTI\ncall,1,1,,WTI\n").read())
    assert (book.faults.row.tolist(), book.faults.column.tolist()) == ([0], ["quantity"])


def test_a_line_that_does_not_fit_fails_alone(opened):
    book = parse(opened(f"{HEADER}call,1,1,1,000,WTI\ncall,1,1,1,WTI\ncall,1,1").read())
    assert book.faults.row.tolist() == [0, 2]
    assert "line 2 has 6 cells" in book.faults.cause[0]
    assert "cut short" in book.faults.cause[1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\n \n", "empty"),
        (bytes(range(256)), "not text"),
        (HEADER + "call,1,\0\0\0", "line 2 holds a NUL"),
        (b"\xd0\xcf\x11\xe0....", "old-style"),
        (b"PK\x03\x04 cut", "zip"),
        ('[{"option_type":"call","strike":1,"expiry":1}]', "it is JSON"),
        (HEADER + 'call,1,1,1,"WTI\ncall,1,1,1,WTI\n', "quote on line 2"),
        (HEADER + 'call,1,1,1,"WTI\ncall,1,1,1,"WTI"\n', "quote on line 2"),
        ("option_type,expiry\ncall,1\n", "missing required column strike"),
        ("strike," + HEADER, "both mean strike"),
        ((HEADER + "call,1,1,1,éèà\n").encode() + b"call,1,1,1,\xe9\n", "line 3 is not UTF-8"),
        (gzip.compress(CLEAN.encode())[:-50], "ended before"),
    ],
    ids=lambda value: str(value)[:15],
)
def test_an_unreadable_file_is_one_plain_message(content, cause, opened):
    with pytest.raises(InputError, match=cause) as caught:
        opened(content)
    assert "\n" not in str(caught.value)


def test_no_rows(opened):
    source = opened(HEADER)
    assert (source.row_count, list(source.batches(5)), len(parse(source.read()))) == (0, [], 0)


def test_batches_keep_order_and_schema_across_pieces(opened):
    rows = 90_000
    source = opened(HEADER + "".join(f"call,{i},1,1,WTI\n" for i in range(rows)) + "call,x,1,1,WTI\n")
    batches = list(source.batches(50_000))
    assert [len(batch) for batch in batches] == [50_000, 40_001]
    assert all(batch.schema == source.schema for batch in batches)
    assert pa.concat_tables(batches)["strike"].to_pylist() == [*map(str, range(rows)), "x"]


def test_urls():
    fsspec.filesystem("memory").pipe("/delimited/trades.csv", CLEAN.encode())
    assert open_table("memory://delimited/trades.csv").row_count == 30
    with pytest.raises(InputError, match="no such file") as caught:
        open_table("memory://user:hunter2/x@delimited/none.csv?token=hunter2")
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("lines", "marked"),
    [
        (["1,000,", "5,"], [True, False]),
        (["5,", "1,500,", "2,5,", "5,hedge,"], [False, True, True, False]),
        (["5,101,", "7,102,"], [False, False]),
    ],
)
def test_an_unquoted_comma_before_a_blank_last_cell_is_noticed(lines, marked, opened):
    content = "option_type,strike,expiry,quantity,note\n" + "".join(f"call,1,1,{line}\n" for line in lines)
    rows = opened(content).read().to_pylist()
    assert [row.get("unreadable_line") is not None for row in rows] == marked
