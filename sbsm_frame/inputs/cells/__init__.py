"""Columns as users hand them over, turned into typed arrays and per-row faults.

A cell's meaning never depends on another cell. What only a whole file can settle is left to `files`.
"""

from sbsm_frame.inputs.cells.columns import Column, Data, column_at, labels_of
from sbsm_frame.inputs.cells.dates import Date, Time, read_date
from sbsm_frame.inputs.cells.headers import Field, Layout
from sbsm_frame.inputs.cells.lists import read_lists
from sbsm_frame.inputs.cells.numbers import Number
from sbsm_frame.inputs.cells.scalars import read_scalars
from sbsm_frame.inputs.cells.types import Lists, Names
from sbsm_frame.inputs.cells.words import Choice, Currency, Name

__all__ = [
    "Choice",
    "Column",
    "Currency",
    "Data",
    "Date",
    "Field",
    "Layout",
    "Lists",
    "Name",
    "Names",
    "Number",
    "Time",
    "column_at",
    "labels_of",
    "read_date",
    "read_lists",
    "read_scalars",
]
