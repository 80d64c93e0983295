from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from sbsm_frame import run
from tests.runs.support import calls, saved, values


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


@pytest.mark.slow
def test_the_report_shows_totals_positions_risks_and_errors(demo):
    page, found = Page(demo / "out"), values(demo / "out")
    for _, book in found.groupby("currency"):
        assert f"{book['value'].sum():,.2f}" in page.texts
        largest = book.loc[book["value"].abs().idxmax()]
        assert page.after(largest["trade_id"], 2)[1] == f"{largest['value']:,.2f}"
    delta = (
        pd.read_parquet(demo / "out" / "risk").query("measure == 'delta'").groupby("factor")["value"].sum()
    )
    assert page.after(delta.abs().idxmax()) == [f"{delta[delta.abs().idxmax()]:,.0f}"]
    assert f"{((found['status'] == 'ok') & (found['error'] < 1e-11)).sum():,}" in page.after(
        "Estimated errors", 3
    )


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
    assert page.after("First trades") == ["2,000"] and "1,961" in page.texts
    assert len(page.source) < 200_000
