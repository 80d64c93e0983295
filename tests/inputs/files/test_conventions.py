"""Whatever style a file is written in, each value is read right or refused, never misread."""

import csv
import datetime as dt
import io

import fsspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbsm_frame.errors import InputError
from sbsm_frame.inputs.cells import times
from sbsm_frame.inputs.files import open_table
from sbsm_frame.inputs.trades import parse

NUMBERS = st.builds(lambda whole, places: whole / 10**places, st.integers(-(10**7), 10**7), st.integers(0, 4))
DATES = st.dates(dt.date(2001, 1, 1), dt.date(2040, 12, 31))
# Delimiter, thousands separator, decimal mark. With a comma delimiter, "1,250" alone is 1250 by rule.
STYLES = [",,.", ", .", ";.,", "; ,", ";'.", ";,.", "\t,.", "\t.,"]
SPELLINGS = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%d %b %Y"]


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.lists(st.tuples(NUMBERS, DATES), min_size=1, max_size=4),
    st.sampled_from(STYLES),
    st.sampled_from(SPELLINGS),
)
def test_right_or_refused_as_ambiguous(rows, style, spelling):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=style[0])
    writer.writerow(["option_type", "strike", "expiry", "underlyings"])
    for number, day in rows:
        written = f"{number:,.12g}".translate(str.maketrans(",.", style[1:]))
        writer.writerow(["call", written, day.strftime(spelling), "WTI"])
    fsspec.filesystem("memory").pipe("/conventions.csv", text.getvalue().encode())
    try:
        book = parse(open_table("memory://conventions.csv").read())
    except InputError as error:
        assert "ambiguous" in str(error)
        return
    assert all("ambiguous" in cause or "with a point" in cause for cause in book.faults.cause)
    for row, (number, day) in enumerate(rows):
        assert book.failed[row] or (book.strike[row], book.expiry[row]) == (number, times.from_date(day))
