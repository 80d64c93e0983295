"""One table of a market, as it is kept."""

from typing import Any, NamedTuple

import pandas as pd


class Table(NamedTuple):
    rows: pd.DataFrame  # every column of the table, sorted by owner and date; none of a faulty owner's
    faults: dict[Any, str]  # by name, or by sorted pair of names for correlations
    unread: tuple[str, ...] = ()  # the labels of the input's other columns
