import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sbsm_frame.inputs.cells import Name, Number, read_lists
from sbsm_frame.inputs.cells.columns import as_objects, from_arrow, from_pandas

MATRIX = [[1.0, 0.3], [0.3, 1.0]]


def rows_of(column, kind=None, matrix=False, longest=100):
    """Per row, its values or its fault."""
    lists, bad, causes = read_lists(column, kind or Number(percent=True), longest, matrix)
    start, values = lists.ragged()
    rows = [part.tolist() for part in np.split(values, start[1:-1])]
    for row, cause in zip(bad, causes, strict=True):
        assert rows[row] == []
        rows[row] = cause
    return rows


def test_every_form_of_one_list_gets_one_code():
    pair = [1.0, -0.2]
    cells = [
        *[
            pair,
            (1, -0.2),
            np.array(pair),
            np.array(pair, "f4"),
            np.array(pair, ">f8"),
            np.array(pair, object),
        ],
        *[pd.Series(pair), pa.array(pair), pa.scalar(pair), np.ma.array(pair), ["1", "-20%"]],
        *[
            "[1, -0.2]",
            " [ 1.0 ,-0.2 ] ",
            "1|-0.2",
            "100% | -20%",
            "(1, -0.2)",
            "['1', '-0.2']",
            "[100%, -20%]",
        ],
    ]
    assert rows_of(as_objects(cells)) == [pair] * len(cells)
    assert set(read_lists(as_objects(cells), Number(percent=True), 9).lists.code) == {1}


def test_one_value_is_not_a_list_of_one():
    lists = read_lists(as_objects([2, [2], "2", "[2]", np.array(2.0), None, np.nan]), Number(), 9).lists
    assert lists.is_scalar[lists.code].tolist() == [True, False, True, False, True, False, False]
    assert lists.given.tolist() == [True] * 5 + [False] * 2
    assert lists.spread(np.array([2, 1, 3, 1, 1, 2, 1]), 7).tolist() == [2] * 8 + [7] * 3


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        *[
            (cell, "missing value")
            for cell in ([1, None], [np.nan], np.array([np.nan]), "1||2", "1|", "[NaN]")
        ],
        (np.ma.array([1.0, 2.0], mask=[0, 1]), "missing value"),
        *[
            (cell, "not a number")
            for cell in ([1.0, True], np.array([True]), "[true]", {1, 2}, {1: 2}, [[1]])
        ],
        *[([], "empty"), ("[]", "empty"), ([np.inf], "finite"), (np.eye(2), "2 dimensions")],
        *[(range(10**12), "limit"), ([0] * 101, "limit"), ("|".join("1" * 101), "limit")],
        *[(cell, "to_dask") for cell in (str(np.array([1, 2]) / 3), "[np.float64(0.2)]", "[1, ..., 3]")],
        *[(cell, "not a list") for cell in ("[1, 2", "[1,,2]", "[1] 2", "[1,000]", "[" * 50_000)],
        ("1,2", "comma"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_cell_fails_alone(cell, cause):
    before, found, after = rows_of(as_objects([[1, 2], cell, np.array([3.0])]))
    assert (before, after) == ([1, 2], [3])
    assert cause in found


@pytest.mark.parametrize(
    "kind",
    [
        *[pa.list_(pa.float64()), pa.large_list(pa.float32()), pa.list_(pa.float64(), 2)],
        pa.list_view(pa.float64()),
    ],
)
def test_arrow_lists_sliced_and_chunked(kind):
    array = pa.array([[9, 9], [0.1, 2], None, [3, None], [4, 5]], kind)
    rows = rows_of(from_arrow(pa.chunked_array([array[1:3], array[:0], array[3:]])))
    assert [rows[0], rows[1], rows[3]] == [[0.1, 2], [], [4, 5]]
    assert "missing" in rows[2]
    assert rows_of(from_arrow(array[4:])) == [[4, 5]]


def test_categories_of_lists():
    column = from_pandas(pd.Series([(1, 2), None, (3,), (1, 2)], dtype="category"))
    assert rows_of(column) == [[1, 2], [], [3], [1, 2]]


def test_matrices():
    flat = [1, 0.3, 0.3, 1]
    assert rows_of(as_objects([np.asfortranarray([[1, 2], [3, 4]])]), matrix=True) == [[1, 2, 3, 4]]
    cells = [
        MATRIX,
        flat,
        np.array(MATRIX),
        as_objects(list(np.array(MATRIX))),
        str(MATRIX),
        pd.DataFrame(MATRIX),
    ]
    assert rows_of(as_objects(cells), matrix=True) == [flat] * len(cells)
    ragged = [[1, 0.3, 0.3], [1]]
    assert set(rows_of(as_objects([ragged, np.ones((1, 4)), [[1, 0], 1]]), matrix=True)) == {
        "is not a square matrix"
    }
    nested = pa.array([[[5.0]], ragged, None, MATRIX, [[1, 0], None]])[1:]
    assert rows_of(nested, matrix=True) == ["is not a square matrix", [], flat, "is not a square matrix"]


def test_a_bare_string_is_one_name():
    kind = Name()
    rows = rows_of(
        as_objects(["WTI", ["WTI", "NA"], " WTI | NA", "['WTI', 'NA']", "[WTI, NA]", 7, "A, B"]), kind
    )
    names = [[kind.names[int(code)] for code in row] for row in rows]
    assert names == [["WTI"], *[["WTI", "NA"]] * 4, ["7"], ["A, B"]]
    assert "to_dask" in rows_of(as_objects([str(np.array(["WTI", "BRENT"]))]), Name())[0]


@pytest.mark.parametrize("rows", [100, 5000])
def test_a_shared_cell_is_converted_once(rows):
    class Counted(Number):
        seen = 0

        def bulk(self, array):
            Counted.seen += len(array)
            return super().bulk(array)

    read_lists(as_objects([np.eye(50).tolist()] * rows), Counted(), 10**6, matrix=True)
    assert Counted.seen == 2500


@pytest.mark.parametrize("text", ["1,-1", "1, -1", "1;-1", "0.2,0.1", "20%, 10%"])
def test_a_list_parted_by_another_mark_is_told_the_cure(text):
    assert "part the values by |" in rows_of(pa.array([text]))[0]


def test_an_array_saved_by_to_csv_is_told_the_cure():
    assert "to_csv" in rows_of(pa.array([str(np.array([1.0, -1.0]))]))[0]


@pytest.mark.parametrize(
    "odd",
    [
        [-1, -1.0, 2**70],
        [1.0, True],
        [1.0, 10**400],
        [1.0, None],
        [1.0, float("nan")],
        [1.0, float("inf")],
        [1.0, "20%"],
        [np.float64(1.5)],
        [[1.0], [2.0]],
        [],
        [1.0] * 101,
    ],
)
def test_a_list_among_thousands_reads_as_it_does_alone(odd):
    plain = [[row + 0.5, -row] for row in range(2000)]
    found = rows_of(as_objects([*plain[:700], odd, *plain[700:]]))
    assert found.pop(700) == rows_of(as_objects([odd]))[0]
    assert found == plain
