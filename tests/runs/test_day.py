"""P&L, exposure and value at risk in a run, against the accessor and against sums done by hand."""

import json
import shlex

import fsspec
import numpy as np
import openpyxl
import pandas as pd
import pytest

from sbsm_frame import InputError, InputWarning, Market, historical_scenarios, run
from sbsm_frame.pipeline.report import workbook
from tests.runs.support import DATE, SINCE, calls, manifest, names, saved, snapshot, swaps, values

WHOLE_DAY = {"risk": True, "since": SINCE, "var": 4, "by": "desk", "xlsx": True}
OUTPUTS = ["exposure", "pnl", "report.html", "risk", "run.json", "summary.xlsx", "values", "var"]


def table(out, name):
    return pd.read_parquet(out / name)


def sheets(out):
    """As openpyxl reads them, which shares no code with the writer."""
    return pd.read_excel(out / "summary.xlsx", sheet_name=None, engine="openpyxl")


def test_a_day_on_swaps_gives_the_figures_worked_by_hand(history, tmp_path, command):
    book, out = saved(swaps(), tmp_path / "book.parquet"), tmp_path / "out"
    flags = ["--since", SINCE, "--var", 4, "--by", "desk", "--xlsx", "--risk"]
    code, said, _ = command("price", book, "--market", history, "--date", DATE, "--out", out, *flags)
    assert code == 0 and names(out) == OUTPUTS
    pnl = table(out, "pnl").set_index("trade_id")
    assert pnl["pnl"].to_dict() == pytest.approx({"a": 100, "b": -40, "c": -30})
    assert pnl["delta"].tolist() == pytest.approx([100, -40, -30]) and list(pnl["desk"]) == ["x", "y", "y"]
    var = table(out, "var").set_index("desk")
    assert var["var"].to_dict() == pytest.approx({"x": 1100 * 0.2, "y": 440 * 0.25})
    assert var["worst_scenario"].astype(str).tolist() == ["2026-12-16", "2026-12-17"]
    delta = table(out, "exposure").query("measure == 'delta'").set_index(["desk", "underlying"])["cash"]
    assert delta.to_dict() == pytest.approx({("x", "ABC"): 1100, ("y", "ABC"): -440, ("y", "DEF"): 570})
    record = manifest(out)
    assert record["pnl"] == pytest.approx({"USD": 30}) and record["var"] == pytest.approx({"USD": 660 * 0.2})
    assert f"P&L since {SINCE}:\n  USD{'30.00':>31}" in said and "132.00" in said

    found = sheets(out)
    assert list(found) == ["Totals", "P&L", "Exposure", "VaR", "Problems", "Trades"]
    assert found["Totals"].loc[0, ["value", "pnl", "var"]].tolist() == pytest.approx([30, 30, 132])
    assert found["P&L"].set_index("desk")["pnl"].to_dict() == pytest.approx({"x": 100, "y": -70})
    assert found["Exposure"]["cash"].tolist() == pytest.approx(table(out, "exposure")["cash"].tolist())
    assert found["Trades"]["pnl"].tolist() == pytest.approx([100, -40, -30])
    assert found["Trades"]["expiry"].tolist() == [pd.Timestamp("2027-06-18")] * 3

    paths = {name: source["path"] for name, source in record["inputs"].items()}
    again = run(**paths, out=tmp_path / "again", **record["options"], **record["settings"])
    assert (again.pnl, again.var, again.since) == (record["pnl"], record["var"], SINCE)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sbsm_frame.InputWarning")
@pytest.mark.parametrize("place", ["threads", "cluster"])
def test_a_run_in_many_pieces_agrees_with_the_accessor(place, demo, tmp_path, small_pieces, request):
    whole = pd.read_parquet(demo / "trades").head(1300)
    today, earlier = (
        whole[100:],
        whole[:1200].assign(quantity=lambda own: own["quantity"].mask(own.index % 9 == 0, 7)),
    )
    out = f"memory://{tmp_path.name}/out" if place == "threads" else str(tmp_path / "out")  # both publishers
    run(
        saved(today, tmp_path / "today.parquet"),
        out,
        demo / "market",
        DATE,
        **WHOLE_DAY | {"by": "product", "var": 2, "xlsx": False},
        since_trades=saved(earlier, tmp_path / "earlier.parquet"),
        scheduler=request.getfixturevalue("cluster").scheduler_address if place == "cluster" else None,
        workers=1,
    )
    before, after = (Market.read(demo / "market", day) for day in (SINCE, DATE))
    pnl = today.sbsm.pnl(before, after, previous=earlier)
    expected = {
        "pnl": pd.concat([whole.loc[pnl.index, ["trade_id", "product"]], pnl], axis=1).reset_index(drop=True),
        "exposure": today.sbsm.exposure(after, by="product"),
        "var": today.sbsm.var(after, historical_scenarios(demo / "market", DATE, 2), by="product"),
    }
    assert (expected["pnl"]["trading"] != 0).sum() > 250
    for name, frame in expected.items():
        found = pd.read_parquet(f"{out}/{name}")
        pd.testing.assert_frame_equal(found, frame, check_dtype=False, rtol=1e-9, atol=1e-6)


def test_books_of_different_formats_are_matched_and_those_that_left_come_last(history, tmp_path):
    today = swaps(trade_id=[2, 3, 4], quantity=10, underlyings="ABC", strike=100)
    earlier = swaps(trade_id=[1, 2, 3], quantity=[5, 10, 1], underlyings="ABC", strike=[90, 100, 100])
    earlier.drop(columns="desk").to_csv(tmp_path / "earlier.csv", index=False)
    book, out = saved(today, tmp_path / "book.parquet"), tmp_path / "out"
    summary = run(book, out, history, DATE, since=SINCE, since_trades=tmp_path / "earlier.csv", by="desk")
    pnl = table(out, "pnl")
    assert pnl["trade_id"].astype(int).tolist() == [2, 3, 4, 1] and pd.isna(pnl["desk"][3])
    assert pnl["trading"].tolist() == pytest.approx([0, 100, 100, -50])
    assert summary.pnl == pytest.approx({"USD": 250}) and summary.pnl_counts["ok"] == 4
    assert "since_trades" in manifest(out)["inputs"]


def test_a_trade_that_fails_on_the_earlier_day_or_in_a_scenario_is_listed_and_counted(history, tmp_path):
    vols = {"2026-12-16": 0.5, SINCE: 0.1, DATE: 0.1}  # a fall that today's vol cannot take
    rows = [f"{day},ABC,{vol}" for day, vol in vols.items()]
    (history / "vols.csv").write_text("\n".join(["as_of,underlying,vol", *rows, f"{DATE},DEF,0.2"]))
    book = saved(swaps(option_type=["call", "swap", "call"]), tmp_path / "book.parquet")
    with pytest.warns(InputWarning):
        summary = run(book, tmp_path / "out", history, DATE, **WHOLE_DAY)
    assert (summary.counts["ok"], summary.pnl_counts["failed"], summary.not_in_var) == (3, 1, 1)
    assert summary.exit_code == 1 and "Trades missing from the P&L: 1" in str(summary)
    assert values(tmp_path / "out")["message"][0].endswith(f"negative (in scenario {SINCE})")
    assert table(tmp_path / "out", "pnl")["message"][2].endswith(f"no vol for DEF (on {SINCE})")
    problems = sheets(tmp_path / "out")["Problems"].set_index("status")["first_trades"]
    assert problems[["not in VaR", "no P&L"]].tolist() == ["a", "c"]
    assert "missing from the VaR: 1" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore::sbsm_frame.InputWarning")
@pytest.mark.parametrize(
    "trades", [swaps()[:0], swaps(option_type="?"), swaps(expiry="2020-01-02"), calls(desk=1)]
)
def test_a_book_with_nothing_to_show_still_gets_every_output(trades, history, tmp_path):
    book = saved(trades, tmp_path / "book.parquet")
    summary = run(book, tmp_path / "out", history, DATE, since_trades=book, **WHOLE_DAY)
    assert names(tmp_path / "out") == OUTPUTS and len(table(tmp_path / "out", "pnl")) == len(trades)
    assert not any(summary.pnl.values()) and not any(summary.var.values())


@pytest.mark.parametrize(
    "by, keys",
    [
        ("desk", pd.Categorical(["x", None, None])),
        ("desk", pd.array([7, None, None], "Int64")),
        ("desk", [["x"], ["x", "y"], ["x", "y"]]),
        ("desk", pd.to_datetime(["2026-01-02", "2026-01-05", "2026-01-05"])),
        ("month", ["x", "y", "y"]),  # which exposure has of its own
    ],
)
def test_groups_may_be_of_any_type_and_blank_is_one(by, keys, history, tmp_path):
    book = saved(swaps().assign(**{by: keys}), tmp_path / "book.parquet")
    run(book, tmp_path / "out", history, DATE, **WHOLE_DAY | {"by": [by, "currency"]}, workers=2)
    assert sorted(table(tmp_path / "out", "var")["var"]) == pytest.approx([110, 220])
    assert sorted(sheets(tmp_path / "out")["P&L"]["pnl"]) == pytest.approx([-70, 100])


@pytest.mark.parametrize("is_remote", [False, True])
def test_a_whole_day_is_replaced_by_a_plain_run_with_nothing_left_over(is_remote, history, tmp_path):
    book = saved(swaps(), tmp_path / "book.parquet")
    out = f"memory://{tmp_path.name}/out" if is_remote else str(tmp_path / "out")
    fs, path = fsspec.url_to_fs(out)

    def held():
        return sorted({file.removeprefix(f"{path}/").split("/")[0] for file in fs.find(path)})

    run(book, out, history, DATE, **WHOLE_DAY)
    assert held() == OUTPUTS == sorted([*json.loads(fs.cat(f"{path}/run.json"))["outputs"], "run.json"])
    run(book, out, history, DATE, overwrite=True)
    assert held() == ["report.html", "run.json", "values"]


def test_a_users_own_workbook_is_not_taken_for_a_runs(book, earlier):
    (earlier / "summary.xlsx").write_text("mine")
    before = snapshot(earlier)
    with pytest.raises(InputError, match=r"summary\.xlsx, which its run did not write"):
        run(book, earlier, overwrite=True, xlsx=True)
    assert snapshot(earlier) == before


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--since 2026-12-19", "no rows have as_of 2026-12-19"),
        ("--since yesterday", "since"),
        ("--since-trades book.parquet", "pass --since"),
        (f"--since {SINCE} --since-trades nameless.parquet", "nameless.parquet lacks"),
        (f"--since {SINCE} --since-market out", "out"),
        ("--by region", "no column 'region'"),
        ("--var 0", "whole number"),
    ],
)
def test_a_day_that_cannot_be_run_writes_nothing(flags, cause, history, tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(swaps(), "book.parquet"), saved(swaps().drop(columns="trade_id"), "nameless.parquet")
    words = ["book.parquet", "--market", history, "--date", DATE, "--out", "out", *shlex.split(flags)]
    code, _, errors = command("price", *words)
    assert code == 2 and cause in errors and "SBSM_DEBUG" not in errors and "out" not in names(tmp_path)


def test_markets_may_be_objects_and_one_without_history_is_not_passed_off_as_two(history, tmp_path):
    book = saved(swaps(), tmp_path / "book.parquet")
    before, after = (Market.read(history, day) for day in (SINCE, DATE))
    assert run(book, tmp_path / "a", after, since_market=before).pnl == pytest.approx({"USD": 30})
    for asked, cause in ({"since": SINCE}, "since_market"), ({"var": 4}, "needs a history"):
        with pytest.raises(InputError, match=cause):
            run(book, tmp_path / "b", after, **asked)
    after.table("underlyings").to_csv(history / "underlyings.csv", index=False)
    with pytest.warns(InputWarning, match="no as_of history"):
        assert run(book, tmp_path / "b", history, DATE, since=SINCE).pnl == {"USD": 0}


def test_text_in_the_workbook_stays_text(tmp_path):
    texts = ["=1+1", "{=SUM(A1)}", "https://example.org", "007", "<r><t>x</t></r>", "@a", "-2"]
    trades = calls(
        7, trade_id=texts, **{"=desk": texts, "long_id": 10**17 + np.arange(7), "tags": [["=a", "b"]] * 7}
    )
    run(saved(trades, tmp_path / "book.parquet"), tmp_path / "out", by="=desk", risk=True, xlsx=True)
    book = openpyxl.load_workbook(tmp_path / "out" / "summary.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"} and not any(cell.hyperlink for cell in cells)
    columns = {header: list(column) for header, *column in book["Trades"].iter_cols(values_only=True)}
    assert columns["trade_id"] == columns["=desk"] == texts and columns["tags"][0] == "=a|b"
    assert columns["long_id"][1] == "100000000000000001"


def test_a_workbook_says_where_it_is_cut(tmp_path, monkeypatch, small_pieces):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 451)
    summary = run(saved(calls(1300), tmp_path / "book.parquet"), tmp_path / "out", xlsx=True)
    found = sheets(tmp_path / "out")
    assert found["Trades"]["trade_id"].tolist() == [f"t{i}" for i in range(450)]
    assert found["Totals"]["item"].str.contains("Trades is cut: it holds 450 of 1,300 rows").any()
    assert found["Totals"]["value"][0] == pytest.approx(summary.totals["USD"])
