import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from sbsm_frame import run
from tests.runs.support import DATE, SINCE, calls, saved, swaps, values


class Page(HTMLParser):
    def __init__(self, out):
        super().__init__()
        self.source = (out / "report.html").read_text("utf-8")
        self.tags, self.attributes, self.texts = set(), set(), []
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.texts += [data.strip()] * bool(data.strip())

    def after(self, text, count=1):
        start = self.texts.index(text) + 1
        return self.texts[start : start + count]


def bars(page, title):
    """Each bar of a chart by name: where it starts and ends, in per cent of its track."""
    chart = page.source.partition(f"<h3>{title}")[2].partition("</section>")[0]
    found = re.findall(r"<tr><td>([^<]*)<.*?<i [^>]*left:([\d.]+)%;width:([\d.]+)%", chart, re.DOTALL)
    return {
        name: pytest.approx((float(left), float(left) + float(width)), abs=0.2) for name, left, width in found
    }


def test_the_report_tells_the_day_in_order(history, tmp_path):
    book = saved(swaps(), tmp_path / "book.parquet")
    earlier = saved(swaps(quantity=[10, -4, 10], strike=[100, 100, 55]), tmp_path / "earlier.parquet")
    run(book, tmp_path / "out", history, DATE, risk=True, since=SINCE, since_trades=earlier, var=4, by="desk")
    page = Page(tmp_path / "out")
    assert page.after("Net value, USD") == ["30.00"] and page.after("One-day VaR, 99%") == ["132"]
    assert page.after(f"P&L since {SINCE}") == ["\N{MINUS SIGN}20.00"]
    order = ["Net value, USD", "P&L by cause", "Delta by month", "Worst days", "By desk"]
    assert sorted(order, key=page.texts.index) == order
    assert bars(page, "P&amp;L by cause") == {
        "Delta (prices)": (25, 100),
        "Trading": (0, 100),
        "P&amp;L": (0, 25),
    }
    assert page.after("b") == ["Short 4 ABC swap at 100, 18 Jun 2027"]
    assert page.after("Worst days", 3) == ["expected shortfall 132", "2026-12-16", "\N{MINUS SIGN}132"]


def test_risk_is_ranked_in_cash_and_short_points_the_other_way(history, tmp_path):
    trades = swaps(quantity=[-30, 0, 50])  # fewer units of ABC, but more money
    run(saved(trades, tmp_path / "book.parquet"), tmp_path / "out", history, DATE, risk=True)
    zero = 100 * 3300 / (3300 + 2850)
    found = bars(Page(tmp_path / "out"), "Delta by underlying")
    assert list(found.items()) == [("ABC", (0, zero)), ("DEF", (zero, 100))]


@pytest.mark.slow
def test_the_report_shows_totals_positions_ladders_and_errors(demo):
    page, found = Page(demo / "out"), values(demo / "out")
    for _, book in found.groupby("currency"):
        assert f"{book['value'].sum():,.2f}" in page.texts
    largest = found.loc[found["value"].abs().idxmax()]
    assert page.after(largest["trade_id"], 2)[1].endswith(f"{abs(largest['value']):,.0f}")
    risk = pd.read_parquet(demo / "out" / "exposure").query("currency == 'USD'")
    delta, vega = (risk[risk["measure"] == name].groupby("month")["cash"].sum() for name in ("delta", "vega"))
    assert page.after("Mar 2027")[0].endswith(f"{abs(delta['2027-03-01']):,.0f}")
    assert page.after("to 3 months")[0].endswith(f"{abs(vega['2027-02':'2027-03'].sum()):,.0f}")
    assert page.after("< 1e-11") == [f"{((found['status'] == 'ok') & (found['error'] < 1e-11)).sum():,}"]


def test_the_report_fetches_nothing_and_shows_input_as_text(tmp_path):
    trades = calls(
        trade_id=["<b>x</b>", "<script>alert(1)</script>", "{{ 7 * 7 }}"],
        option_type=["call", "<img src=x>", "put"],
        currency="<u>",
    )
    run(saved(trades, tmp_path / "<em>.parquet"), tmp_path / "out", risk=True)
    page = Page(tmp_path / "out")
    assert set(trades["trade_id"]) <= set(page.texts) and "<img src=x>" in " ".join(page.texts)
    assert not page.tags & {"b", "u", "em", "img", "script", "link"}
    assert not page.attributes & {"src", "href"} and "url(" not in page.source


def test_failures_are_grouped_by_cause_and_the_page_stays_small(tmp_path, small_pieces):
    row = np.arange(6000)
    trades = calls(
        6000,
        trade_id=[f"{i}{'x' * 1000}" for i in row],
        vols=np.where(row % 3 == 0, -0.1 - row / 1e4, 0.2),
        option_type=[f"kind_{i}" if i % 3 == 1 else "call" for i in row],
        currency=[f"C{i % 100}" for i in row],
    )
    summary = run(saved(trades, tmp_path / "book.parquet"), tmp_path / "out")
    page = Page(tmp_path / "out")
    assert summary.problems[0][1] == 2000 and summary.problems[0][0].startswith("vols")
    assert page.after("Cause, as given for the first trade") == ["2,000"] and "1,961" in page.texts
    assert len(page.source) < 200_000
