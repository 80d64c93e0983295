"""Price against strike: a line for each ladder, and a panel for each product."""

from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from sbsm_frame.analysis.charts import Line, Panel, in_currency
from sbsm_frame.analysis.drawing import plain
from sbsm_frame.analysis.products import (
    describe,
    describe_within_product,
    product_of,
    underlyings_of_contracts,
)
from sbsm_frame.core.arrays import Ints
from sbsm_frame.errors import quote
from sbsm_frame.inputs import trades
from sbsm_frame.inputs.cells.distinct import distinct_rows
from sbsm_frame.valuation.execute.values import EXPIRED, Values

_MOST_LADDERS = 10  # the colours in Matplotlib's cycle
_MOST_LADDERS_AMONG_PANELS = 5
_MOST_SORTED = 2000  # ladders, the longest: telling a product takes a fraction of a millisecond
_ALONG_A_LADDER = {"strike", "quantity", "premium"}


class Ladders:
    """Rows that differ only in strike and position."""

    def __init__(self, values: Values, index: pd.Index) -> None:
        self._values, self._index, self._book = values, index, values.job.book
        terms = [
            own for name, own in self._book.columns().items() if name in trades.PER_OPTION - _ALONG_A_LADDER
        ]
        self._ladder, self._first = distinct_rows([trades.group(self._book).structure, *terms], len(index))
        self._points = distinct_rows([self._ladder, self._book.strike], len(index))[1]
        self._currency = values.job.currencies().take(self._first).objects()
        is_live = values.trades.status[self._first] != EXPIRED
        self._length = np.bincount(self._ladder[self._points]) * is_live
        self._longest_first = np.argsort(-self._length, kind="stable")

    def panels(self, most: int) -> tuple[list[Panel], str | None]:
        """Those of the products with the most strikes, and a remark if others are left out."""
        products = self._by_product() if most > 1 else {}
        if len(products) <= 1:
            panel, count = self._panel(self._longest_first[:_MOST_LADDERS], describe), len(self._first)
            title = f"the {_MOST_LADDERS} longest of {count:,} ladders" if count > _MOST_LADDERS else None
            return [panel._replace(legend_title=title)], None
        largest = sorted(products, key=lambda key: -self._length[products[key]].sum())[:most]
        panels = []
        for key in largest:
            ladders = np.array(products[key])
            panel = self._panel(ladders[:_MOST_LADDERS_AMONG_PANELS], describe_within_product)
            cut = f" ({len(panel.lines)} of {len(ladders):,} ladders)" * (len(panel.lines) < len(ladders))
            panels.append(panel._replace(title=plain(key[0]) + cut))
        remarks = [f"the {len(largest)} largest of {len(products):,} products"] * (
            len(largest) < len(products)
        )
        if len(self._first) > _MOST_SORTED:
            remarks.append(f"among the {_MOST_SORTED:,} longest of {len(self._first):,} ladders")
        return panels, " ".join(remarks) or None

    def _by_product(self) -> dict[tuple, list[int]]:
        underlying_of, found = underlyings_of_contracts(self._values.job.context.market), defaultdict(list)
        for ladder in self._longest_first[:_MOST_SORTED].tolist():
            found[*product_of(self._trade(ladder), underlying_of), self._currency[ladder]].append(ladder)
        return found

    def _panel(self, ladders: Ints, name: Callable[[trades.Book], str]) -> Panel:
        drawn, strike, lines = np.sort(ladders), self._book.strike, []
        labels = [name(self._trade(ladder)) for ladder in drawn]
        counts = Counter(labels)
        for ladder, label in zip(drawn, labels, strict=True):
            rows = self._points[self._ladder[self._points] == ladder]
            rows = rows[np.argsort(strike[rows])]
            which = plain(f" (row {quote(self._index[self._first[ladder]])})") if counts[label] > 1 else ""
            lines.append(Line(plain(label) + which, strike[rows], self._values.trades.price[rows]))
        return Panel(lines, "strike", in_currency("price", set(self._currency[drawn])))

    def _trade(self, ladder: int) -> trades.Book:
        return self._book.take(self._first[ladder : ladder + 1])
