"""Whatever a cell holds, reading it gives a value or a fault, and does not depend on its neighbours."""

import datetime as dt
import json

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbsm_frame.inputs.cells import Choice, Date, Field, Name, Number, Time, read_scalars, times
from sbsm_frame.inputs.cells.columns import as_objects
from sbsm_frame.inputs.cells.spelling import spell_cell
from tests.inputs.cells.test_lists import rows_of

fuzz = settings(derandomize=True, deadline=None, max_examples=300, database=None)
TOKENS = [*"0123456789.,|[]()'\"%-+eE /:T", "Mar", "2027", "nan", "null", "\u00a0", "\u0663", "\ud800", "000"]
TEXT = st.text(max_size=12) | st.lists(st.sampled_from(TOKENS), max_size=12).map("".join)
SCALARS = st.one_of(
    *(st.none(), st.booleans(), st.integers(), st.floats(), st.decimals(), st.fractions(), TEXT),
    *(st.dates(), st.datetimes(), st.timedeltas(), st.binary(max_size=4), st.complex_numbers()),
)
LISTS = st.lists(SCALARS | st.lists(st.floats(), max_size=2), max_size=3)
ARRAYS = st.builds(
    np.array, st.lists(st.floats(width=32), max_size=3), st.sampled_from(["f4", "f8", "U9", "O"])
)
CELLS = SCALARS | LISTS | LISTS.map(tuple) | ARRAYS | st.dictionaries(st.integers(), st.none(), max_size=1)
KINDS = st.sampled_from([Number(), Number(percent=True, ceiling=5, signed=False), Time(), Date()])
FINITE = st.floats(-1e99, 1e99)
DATES = st.dates(dt.date(1900, 1, 1), dt.date(2199, 12, 31))


def outcome(row):
    return "fault" if isinstance(row, str) else row


@pytest.mark.slow
@fuzz
@given(st.lists(CELLS, min_size=1, max_size=12), KINDS, st.booleans())
def test_list_cells_are_read_alone(cells, kind, matrix):
    together = rows_of(as_objects(cells), kind, matrix)
    alone = [rows_of(as_objects([cell]), kind, matrix)[0] for cell in cells]
    assert list(map(outcome, together)) == list(map(outcome, alone))
    assert all(row.isprintable() if isinstance(row, str) else np.isfinite(row).all() for row in together)


@fuzz
@given(CELLS, KINDS | st.sampled_from([Choice(["call", "put"]), Name()]))
def test_bulk_and_single_paths_agree(cell, kind):
    alone, bulk = read_scalars([cell], kind), read_scalars([cell] * 10, kind)
    np.testing.assert_array_equal(bulk.values, alone.values[0])
    assert len(bulk.bad) == 10 * len(alone.bad)


@pytest.mark.slow
@fuzz
@given(st.lists(FINITE, min_size=1, max_size=5))
def test_lists_round_trip_exactly(values):
    texts = [
        json.dumps(values),
        "|".join(map(repr, values)),
        " | ".join(map(repr, values)),
        repr(tuple(values)),
    ]
    assert rows_of(pa.array(texts)) == [values] * len(texts)


@fuzz
@given(st.decimals(-(10**12), 10**12, places=2))
def test_written_numbers_round_trip(number):
    texts = [f"{number:,}", f"{number:,}".replace(",", " "), f"{number * 100}%", f"{number:e}"]
    assert read_scalars(texts, Number(percent=True)).values.tolist() == [float(number)] * 4


@fuzz
@given(
    DATES, st.sampled_from(["%Y-%m-%d", "%d %b %Y", "%B %d, %Y", "%Y/%m/%d 17:00", "%d/%m/%Y", "%m-%d-%Y"])
)
def test_a_written_date_is_right_or_refused_as_ambiguous(day, spelling):
    values, _, causes = read_scalars([day.strftime(spelling)], Date())
    if spelling in ("%d/%m/%Y", "%m-%d-%Y") and day.day <= 12 and day.day != day.month:
        assert "ambiguous" in causes[0]
    else:
        assert values[0] == times.from_date(day)


@pytest.mark.slow
@fuzz
@given(st.one_of(st.booleans(), st.integers(), FINITE, st.dates(), LISTS, ARRAYS), KINDS)
def test_spelling_a_cell_keeps_its_meaning(cell, kind):
    spelt = spell_cell(cell, Field(kind, longest=100))
    before, after = rows_of(as_objects([cell, spelt]), kind, matrix=True)
    assert outcome(before) == outcome(after)
