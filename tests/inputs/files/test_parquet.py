"""Parquet as other writers save it."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sbsm_frame.errors import InputError
from sbsm_frame.inputs.cells import times
from sbsm_frame.inputs.files import open_table
from sbsm_frame.inputs.trades import parse
from tests.inputs.trades.meaning import meaning

ROW = {
    **{"option_type": "call", "strike": 2.1, "expiry": dt.date(2027, 3, 31), "weights": [1.0, -1.0]},
    **{"spots": [100.1, 96.0], "vols": [0.2, 0.1], "correlation": 0.3, "rate": 0.1},
}
TYPED = [
    ("strike", pa.array([Decimal("2.10")])),
    ("strike", pa.array([2.1], pa.float32())),
    ("strike", pa.array(["2.1"])),
    ("option_type", pa.array(["call"]).dictionary_encode()),
    ("option_type", pa.array([b"call"])),
    ("expiry", pa.array([dt.datetime(2027, 3, 30, 20)], pa.timestamp("ms", "Asia/Tokyo"))),
    ("expiry", pa.array(["2027-03-31"])),
    ("weights", pa.array([[1, -1]], pa.list_(pa.int8(), 2))),
    ("weights", pa.array(["1|-1"])),
    ("vols", pa.array([[0.2, 0.1]], pa.large_list(pa.float32()))),
    ("spots", pa.array([[Decimal("100.1"), Decimal("96.0")]])),
    ("correlation", pa.array([[0.3]])),
    ("quantity", pa.nulls(1)),
]


def write(path, rows=1, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    table = pa.table({**{name: [value] for name, value in ROW.items()}, **columns})
    pq.write_table(table.slice(0, rows), path)


@pytest.mark.parametrize(("name", "column"), TYPED)
def test_other_types_alone_and_beside_a_plain_part(name, column, tmp_path):
    write(tmp_path / "a.parquet", **{name: column})
    write(tmp_path / "b.parquet")
    assert meaning(open_table(tmp_path / "a.parquet").read()) == meaning(pa.Table.from_pylist([ROW]))
    assert meaning(open_table(tmp_path).read()) == meaning(pa.Table.from_pylist([ROW, ROW]))


def test_hive_partitions_markers_and_order(tmp_path):
    write(tmp_path / "book=001/part.10.parquet", strike=[2.0])
    write(tmp_path / "book=001/part.2.parquet", strike=[1.0])
    write(tmp_path / "book=__HIVE_DEFAULT_PARTITION__/000000_0", strike=[3.0])
    write(tmp_path / "book=a%2Fb/part.0.parquet", strike=[4.0])
    write(tmp_path / "_temporary/0/part.0.parquet")
    for marker in ("_SUCCESS", "_metadata", "book=001/.part.2.parquet.crc", "README.md"):
        (tmp_path / marker).touch()
    source = open_table(tmp_path)
    assert source.read()["strike"].to_pylist() == [1, 2, 3, 4]
    assert source.read()["book"].to_pylist() == ["001", "001", None, "a/b"]
    assert (source.row_count, len(source.files)) == (4, 4)
    assert open_table(f"{tmp_path}/book=0*/*.parquet").read()["book"].to_pylist() == ["001", "001"]


def test_parts_whose_columns_differ(tmp_path):
    write(tmp_path / "0.parquet", rows=0, quantity=["x"])
    write(tmp_path / "1.parquet", qty=[2], desk=[1])
    write(tmp_path / "2.parquet", Quantity=[2.5], desk=["oil"], expiry=[0.5], vols=[0.3])
    write(tmp_path / "3.parquet", __index_level_0__=[9])
    table = open_table(tmp_path).read()
    book = parse(table)
    assert table.column_names == [*ROW, "quantity", "desk"]
    assert (book.quantity.tolist(), len(book.faults)) == ([2, 2.5, 1], 0)
    assert list(map(times.show, book.expiry)) == ["2027-03-31", "0.5 years", "2027-03-31"]
    assert book.vols.spread(book.legs, 0).tolist() == [0.2, 0.1, 0.3, 0.3, 0.2, 0.1]
    assert table["desk"].to_pylist() == ["1", "oil", None]


def test_text_dates_are_settled_over_all_parts(tmp_path):
    write(tmp_path / "0.parquet", expiry=["03/04/2027"])
    write(tmp_path / "1.parquet", expiry=["31/03/2027"])
    assert open_table(tmp_path).read()["expiry"].to_pylist() == ["2027-04-03", "2027-03-31"]


def test_a_linked_folder_is_not_skipped(tmp_path):
    write(tmp_path / "book/0.parquet")
    write(tmp_path / "elsewhere/0.parquet")
    (tmp_path / "book/linked").symlink_to(tmp_path / "elsewhere")
    assert open_table(tmp_path / "book").row_count == 2


def test_no_rows(tmp_path):
    write(tmp_path / "0.parquet", rows=0)
    source = open_table(tmp_path)
    assert (source.row_count, list(source.batches(9)), source.schema.names) == (0, [], list(ROW))


def test_one_giant_row_group_is_not_loaded_whole(tmp_path):
    rows, random = 2_000_000, np.random.default_rng(0)
    columns = {name: random.random(rows) for name in ("option_type", "strike", "expiry")}
    pq.write_table(pa.table(columns), tmp_path / "0.parquet", row_group_size=rows, use_dictionary=False)
    before, most, seen = pa.total_allocated_bytes(), 0, 0
    for batch in open_table(tmp_path).batches(10_000):
        assert batch["strike"][0].as_py() == columns["strike"][seen]
        most, seen = max(most, pa.total_allocated_bytes() - before), seen + len(batch)
    assert seen == rows
    assert most < 8 * rows  # one of its three columns


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("1.parquet", b"PAR1 cut short", r"1\.parquet: it is not a Parquet file, or it is cut short"),
        ("1.parquet", b"", r"1\.parquet"),
        ("more.csv", b"option_type,strike,expiry\n", r"more\.csv"),
        ("_delta_log/0.json", b"{}", "Delta"),
    ],
)
def test_a_dataset_is_never_read_in_part(name, content, cause, tmp_path):
    write(tmp_path / "0.parquet")
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_table(tmp_path)


def test_nothing_there(tmp_path):
    with pytest.raises(InputError, match="no Parquet files"):
        open_table(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        open_table(tmp_path / "none.parquet")


@pytest.mark.parametrize("pattern", ["", "*.csv"])
def test_a_folder_of_csv_files_is_refused_with_the_cure(pattern, tmp_path):
    (tmp_path / "monday.csv").write_text("option_type,strike,expiry\n")
    with pytest.raises(InputError, match="name one CSV"):
        open_table(tmp_path / pattern)


def test_the_risk_rows_of_a_run_are_not_taken_for_trades(tmp_path):
    for table in ("values", "risk"):
        (tmp_path / table).mkdir()
        write(tmp_path / table / "0.parquet")
    (tmp_path / "run.json").write_text("{}")
    with pytest.raises(InputError, match="its trades are in values/"):
        open_table(tmp_path)


@pytest.mark.parametrize(
    "stamps",
    [
        pa.array([dt.datetime(9999, 12, 31)]),
        pa.array([[dt.datetime(1, 1, 1)]]),
        pa.array([1], pa.timestamp("ns")),
    ],
)
def test_int96_timestamps_come_through_unchanged(stamps, tmp_path):
    table = pa.Table.from_pylist([ROW]).append_column("valid_to", stamps)
    pq.write_table(table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert open_table(tmp_path / "a.parquet").read()["valid_to"].combine_chunks() == stamps


def test_brackets_in_a_folders_name_are_no_pattern(tmp_path):
    for folder, count in ("x[1]", 2), ("x1", 1):
        (tmp_path / folder).mkdir()
        pq.write_table(pa.Table.from_pylist([ROW] * count), tmp_path / folder / "a.parquet")
    assert open_table(tmp_path / "x[1]" / "*.parquet").row_count == 2
