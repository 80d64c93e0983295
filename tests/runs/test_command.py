import os
import shlex
import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import sbsm_frame
from sbsm_frame import cli
from tests.runs.support import (
    BLACK_SCHOLES,
    DATE,
    DESK,
    assert_one_plain_message,
    calls,
    manifest,
    names,
    python,
    saved,
    sbsm,
    snapshot,
    values,
)


@pytest.mark.slow
def test_a_clean_book_exits_0_with_a_summary_and_no_bar_in_a_log(book, tmp_path):
    done = sbsm("price", book, "--out", tmp_path / "out")
    assert done.returncode == 0
    assert "5 ok" in done.stdout and f"{5 * BLACK_SCHOLES:.2f}" in done.stdout
    assert "trades/s" not in done.stderr
    assert names(tmp_path) == ["out"] and names(tmp_path / "out") == ["report.html", "run.json", "values"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(book, tmp_path):
    screen, terminal = os.openpty()
    subprocess.run([sys.executable, "-m", "sbsm_frame", "price", book, "--out", tmp_path], stderr=terminal)
    os.write(terminal, b"end")
    assert b"trades/s" in os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize("file", ["trades.parquet", "trades.csv"])
def test_the_desk_exits_1_with_its_expected_values(file, tmp_path, command):
    code, output, _ = command(
        "price", DESK / file, "--market", DESK / "market", "--date", DATE, "--out", tmp_path
    )
    expected, found = pd.read_csv(DESK / "expected.csv"), values(tmp_path)
    assert code == 1 and "8 failed" in output
    assert found["trade_id"].tolist() == expected["trade_id"].tolist()
    assert found["status"].tolist() == expected["status"].tolist()
    slack = 1e-5 * expected["scale"] + 4 * expected["uncertainty"]
    assert ((found["price"] - expected["price"]).abs() <= slack)[expected["status"] == "ok"].all()
    assert manifest(tmp_path)["totals"] == pytest.approx(found.groupby("currency")["value"].sum().to_dict())
    assert dd.read_parquet(tmp_path / "values").compute()["price"].equals(found["price"])


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["--market", DESK / "market"], "--date"),
        (["--market", DESK / "nowhere", "--date", DATE], "nowhere"),
        (["--date", "2026-13-45"], "2026-13-45"),
        (["--tol", "0"], "tol"),
        (["--tol", "fine"], "--tol"),
        (["--workers", "0"], "--workers"),
        (["--colour"], "--colour"),
    ],
)
def test_bad_arguments_exit_2_and_write_nothing(words, expected, book, tmp_path, command):
    code, _, errors = command("price", book, "--out", tmp_path / "new" / "out", *words)
    assert code == 2 and names(tmp_path) == []
    assert_one_plain_message(errors, expected)


def test_unusable_files_exit_2_and_write_nothing(tmp_path, command):
    (tmp_path / "broken.parquet").write_bytes(b"PAR1 and then nothing")
    saved(calls().drop(columns="strike"), tmp_path / "partial.parquet")
    for file, word in {
        "absent.csv": "absent.csv",
        "broken.parquet": "broken",
        "partial.parquet": "strike",
    }.items():
        code, _, errors = command("price", tmp_path / file, "--out", tmp_path / "out")
        assert code == 2 and not (tmp_path / "out").exists()
        assert_one_plain_message(errors, word)


def test_a_file_damaged_part_way_exits_2(tmp_path, command):
    file = saved(calls(2000, strike=np.arange(2000.0)), tmp_path / "book.parquet")
    content = file.read_bytes()
    file.write_bytes(content[:4] + bytes(200) + content[204:])
    code, _, errors = command("price", file, "--out", tmp_path / "out")
    assert code == 2 and names(tmp_path) == ["book.parquet"]
    assert_one_plain_message(errors, "book.parquet")


def test_warnings_are_given_once_and_recorded(tmp_path, command, small_pieces):
    ids = [*map(str, range(2999)), "7"]
    book = saved(calls(3000, trade_id=ids, notional=5.0), tmp_path / "book.parquet")
    code, _, errors = command("price", book, "--out", tmp_path / "out")
    assert code == 0 and errors.count("notional") == 1 and errors.count("'7'") == 1
    assert len(manifest(tmp_path / "out")["warnings"]) == 2
    assert values(tmp_path / "out")["trade_id"].tolist() == ids


@pytest.mark.slow
def test_a_closed_pipe_does_not_change_the_exit_code(book, tmp_path):
    code = "import os, sys; r, w = os.pipe(); os.dup2(w, 1); os.close(r)\n"
    code += "from sbsm_frame.cli import main; sys.exit(main())"
    assert python("-c", code, "price", book, "--out", tmp_path / "out").returncode == 0


def test_check_lists_every_cause_and_what_the_market_lacks(command):
    code, output, _ = command("check", DESK / "trades.csv", "--market", DESK / "market", "--date", DATE)
    failing = pd.read_csv(DESK / "expected.csv").query("status == 'failed'")
    assert code == 1 and "30 trades: 8 would fail" in output
    assert all(trade_id in output for trade_id in failing["trade_id"])
    assert "Missing from fixings" in output and "Missing from correlations" in output


def test_check_adds_up_causes_over_windows_and_keeps_text_harmless(tmp_path, command, small_pieces):
    vols = np.where(np.arange(3000) % 1000 == 999, -np.arange(3000) / 1e4, 0.2)
    book = saved(
        calls(3000, vols=vols, trade_id=[f"\x1b[2J{i}" for i in range(3000)]), tmp_path / "b.parquet"
    )
    code, output, _ = command("check", book)
    assert code == 1 and "3 would fail" in output and output.count("vols:") == 1
    assert "2J2999" in output and "\x1b" not in output


def test_check_passes_a_clean_book(book, command):
    assert command("check", book)[:2] == (0, "Checked 5 trades: nothing is wrong or missing\n")


@pytest.mark.slow
def test_a_large_demo_shows_the_whole_day_on_a_smaller_book(tmp_path, command, monkeypatch):
    for name, size in {"_MOST_FOR_A_DEMO_DAY": 50, "_DEMO_DAY_TRADES": 20, "_DEMO_DAYS": 2}.items():
        monkeypatch.setattr(cli, name, size)
    code, _, errors = command("demo", tmp_path, "--trades", 60, "--risk")
    assert code == 0 and "warning" not in errors
    assert len(values(tmp_path / "out")) == 60 and "risk" in names(tmp_path / "out")
    assert {"pnl", "exposure", "var", "summary.xlsx"} < set(names(tmp_path / "day" / "out"))
    assert sbsm_frame.Market.read(tmp_path / "market", DATE) == sbsm_frame.demo_market()


@pytest.mark.slow
def test_the_demo_prints_a_command_that_repeats_it(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "_DEMO_DAYS", 1)
    code, output, _ = command("demo", "my demo", "--trades", 500)
    first = values(tmp_path / "my demo" / "out")
    assert code == 0 and len(first) == 500 and names("my demo") == ["market", "out", "trades"]
    printed = next(line for line in output.splitlines() if "sbsm price" in line)
    assert command(*shlex.split(printed)[1:])[0] == 0
    pd.testing.assert_frame_equal(values(tmp_path / "my demo" / "out"), first)
    assert command("demo", "my demo", "--trades", 1)[0] == 0
    assert len(values(tmp_path / "my demo" / "out")) == 1


@pytest.mark.parametrize("folder", ["trades", "market", "out"])
def test_the_demo_replaces_nothing_of_the_user(folder, tmp_path, command):
    os.mkdir(tmp_path / folder)
    saved(calls(), tmp_path / folder / "part-000000.parquet")
    before = snapshot(tmp_path)
    code, _, errors = command("demo", tmp_path, "--trades", 10)
    assert code == 2 and snapshot(tmp_path) == before
    assert_one_plain_message(errors, "part-000000.parquet")


def test_the_demo_book_is_seeded_varied_and_prices_cleanly():
    trades = sbsm_frame.demo_trades(20_000)
    assert trades.equals(sbsm_frame.demo_trades(20_000)) and not trades.equals(
        sbsm_frame.demo_trades(20_000, 1)
    )
    assert trades["trade_id"].is_unique and trades["product"].nunique() > 20
    assert trades["option_type"].nunique() == 5 and trades["average_frequency"].nunique() == 5
    valued = trades.sbsm.value(sbsm_frame.demo_market())
    assert set(valued["status"]) == {"ok", "expired"} and set(valued["currency"].dropna()) >= {
        "USD",
        "EUR",
        "GBP",
    }


def test_a_line_that_does_not_fit_the_header_fails_its_row(command, tmp_path):
    book = tmp_path / "book.csv"
    header, trade = "option_type,strike,expiry,spots,vols,rate,quantity", "call,100,1,100,0.2,0"
    book.write_text(f"{header}\n{trade},1,000\n{trade},5\n{trade}")
    assert command("price", book, "--out", tmp_path / "out", "--risk")[0] == 1
    found = values(tmp_path / "out")
    assert found["status"].tolist() == ["failed", "ok", "failed"]
    assert "line 2 has 8 cells" in found["message"][0] and "cut short" in found["message"][2]
    code, output, _ = command("check", book)
    assert code == 1 and "2 would fail" in output and "line 2 has 8 cells" in output


def test_a_forgotten_market_or_date_is_asked_for_by_its_flag(command, tmp_path):
    assert "pass --market and --date" in command("check", DESK / "trades.csv")[1]
    dated = saved(calls(2, expiry="2027-06-01"), tmp_path / "dated.parquet")
    assert "pass --date" in command("price", dated, "--out", tmp_path / "out")[1]


def test_the_summary_counts_the_problems_that_it_does_not_list(tmp_path):
    summary = sbsm_frame.run(DESK / "trades.csv", tmp_path, DESK / "market", DATE)
    assert summary.counts["failed"] == 8 and "  3  with other causes" in str(summary)


def test_a_frame_given_to_run_is_pointed_to_the_accessor(tmp_path):
    with pytest.raises(TypeError, match=r"frame\.sbsm\.value"):
        sbsm_frame.run(calls(2), tmp_path)
