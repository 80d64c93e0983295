"""Columns as users hand them over, turned into typed arrays and per-row faults.

A cell's meaning never depends on another cell. What only a whole file can settle is left to `files`.
"""

from sbsm_frame.cells.columns import Column, Data, column_at, labels_of
from sbsm_frame.cells.dates import Date, Time, read_date
from sbsm_frame.cells.headers import Field, Layout
from sbsm_frame.cells.lists import read_lists
from sbsm_frame.cells.numbers import Number
from sbsm_frame.cells.scalars import read_scalars
from sbsm_frame.cells.types import Faults, Lists, Names
from sbsm_frame.cells.words import Choice, Name

__all__ = [
    "Choice",
    "Column",
    "Data",
    "Date",
    "Faults",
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
