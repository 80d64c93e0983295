"""What a run and a check say of the columns that they were given."""

import shutil

import pandas as pd
import pytest

from tests.runs.support import BLACK_SCHOLES, DATE, DESK, calls, manifest, values

pytestmark = pytest.mark.slow


def test_deal_terms_reach_the_price_unless_they_are_ignored(command, tmp_path):
    book = tmp_path / "book.csv"
    terms = {"Buy/Sell": "Sell", "barrier": ["80", ""], "QTY": "010", "quantities": 2, "desk": "oil"}
    calls(2, **terms).to_csv(book, index=False)
    assert command("price", book, "--out", tmp_path / "a", "--ignore-columns", "qty")[0] == 1
    found = values(tmp_path / "a")
    assert found["status"].tolist() == ["failed", "ok"] and found["QTY"].tolist() == ["010"] * 2
    assert "--ignore-columns" in found["message"][0]
    assert found["value"][1] == pytest.approx(-2 * BLACK_SCHOLES)
    assert (
        command("price", book, "--out", tmp_path / "b", "--ignore-columns", "qty, barrier,Buy/Sell")[0] == 0
    )
    assert values(tmp_path / "b")["value"].tolist() == pytest.approx([2 * BLACK_SCHOLES] * 2)
    assert manifest(tmp_path / "b")["unread_columns"] == {"trades": ["Buy/Sell", "barrier", "QTY", "desk"]}


def test_check_lists_doubts_and_unread_columns(command, tmp_path):
    market = shutil.copytree(DESK / "market", tmp_path / "market")
    pd.read_csv(market / "futures.csv").drop(3).assign(venue="X").to_csv(market / "futures.csv", index=False)
    calls(desk="oil", expiry="2027-03-18T15:00:00Z").to_parquet(tmp_path / "book.parquet")
    code, output, errors = command("check", tmp_path / "book.parquet", "--market", market, "--date", DATE)
    assert (code, output.splitlines()) == (
        0,
        [
            "Checked 3 trades: none would fail, but there are 2 warnings",
            "Columns of trades that are not read: desk",
            "Columns of futures that are not read: venue",
        ],
    )
    assert "seems to be missing" in errors and "15:00 UTC" in errors


def test_an_output_named_as_a_workbook_is_refused(command, book, tmp_path):
    code, _, errors = command("price", book, "--out", tmp_path / "res.xlsx")
    assert code == 2 and "--xlsx" in errors and not list(tmp_path.iterdir())


def test_a_grand_total_in_the_reporting_currency(command, tmp_path):
    calls(2, currency=["USD", "EUR"]).to_parquet(tmp_path / "book.parquet")
    with pd.ExcelWriter(tmp_path / "market.xlsx") as writer:
        pair = {"underlying": ["EURUSD"], "currency": "USD", "base_currency": "EUR", "spot": 1.25}
        pd.DataFrame(pair).to_excel(writer, sheet_name="underlyings", index=False)
        pd.DataFrame({"currency": ["USD", "EUR"], "rate": 0}).to_excel(
            writer, sheet_name="rates", index=False
        )
    market, out = ["--market", tmp_path / "market.xlsx", "--date", DATE], tmp_path / "out"
    code, output, _ = command(
        "price", tmp_path / "book.parquet", *market, "--out", out, "--currency", "usd", "--no-smile"
    )
    record = manifest(out)
    assert code == 0 and record["grand_total"] == pytest.approx(2.25 * BLACK_SCHOLES)
    assert record["settings"]["smile"] is False
    assert [file["name"] for file in record["inputs"]["market"]["files"]] == ["market.xlsx"]
    assert (
        "All, in USD" in output and "17.92" in output and "17.92" in (out / "report.html").read_text("utf-8")
    )
