"""Folders that a run must not replace."""

import json
import os
import shutil

import pytest

from sbsm_frame import InputError, run
from tests.runs.support import (
    DATE,
    DESK,
    assert_one_plain_message,
    calls,
    manifest,
    names,
    saved,
    snapshot,
    values,
)


def test_an_earlier_run_is_replaced_only_on_request_and_wholly(earlier, book, command):
    before = snapshot(earlier)
    code, _, errors = command("price", book, "--out", earlier)
    assert code == 2 and snapshot(earlier) == before
    assert_one_plain_message(errors, "--overwrite")
    earlier.chmod(0o750)
    (earlier / ".DS_Store").touch()
    assert command("price", book, "--out", earlier, "--overwrite")[0] == 0
    assert len(values(earlier)) == 5 and "risk" not in names(earlier) and names(earlier.parent) == ["out"]
    assert earlier.stat().st_mode & 0o777 == 0o750


def rewrite_manifest(out, **changes):
    (out / "run.json").write_text(json.dumps(manifest(out) | changes))


FOREIGN = {
    "a note beside it": lambda out: (out / "notes.txt").write_text("mine"),
    "a hidden folder": lambda out: (out / ".git").mkdir(),
    "a file among the parts": lambda out: (out / "values" / "adjusted.parquet").write_text("mine"),
    "no manifest": lambda out: (out / "run.json").unlink(),
    "a broken manifest": lambda out: (out / "run.json").write_bytes(b"\xff{"),
    "another tool's manifest": lambda out: (out / "run.json").write_text('{"format_version": 1}'),
    "a later format": lambda out: rewrite_manifest(out, format_version=2),
}


@pytest.mark.parametrize("change", FOREIGN.values(), ids=FOREIGN)
def test_anything_but_an_earlier_run_is_refused(change, earlier, book):
    change(earlier)
    before = snapshot(earlier.parent)
    with pytest.raises(InputError, match="will not be replaced"):
        run(book, earlier, overwrite=True)
    assert snapshot(earlier.parent) == before


def test_a_file_is_refused(book, tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="is a file"):
        run(book, tmp_path / "out", overwrite=True)
    assert snapshot(tmp_path) == {"out": b"mine"}


def linked(link, target, make=os.symlink):
    link.parent.mkdir(exist_ok=True)
    make(target, link)
    return link


PART = "values/part-000000.parquet"
OVERLAPS = {
    "input in output": lambda out: (out / "values", out),
    "the same folder": lambda out: (out / "values", out / "values"),
    "output in input": lambda out: (out / "values", out / "values" / "new" / "deeper"),
    "relative paths": lambda out: ("out/values", "./out/risk/../"),
    "file URL": lambda out: (f"file://{out}/values", out),
    "linked output": lambda out: (out / "values", linked(out.parent / "alias", out)),
    "linked input": lambda out: (linked(out.parent / "book.parquet", out / PART), out),
    "linked part": lambda out: (linked(out.parent / "set" / "a.parquet", out / PART).parent, out),
    "hard link": lambda out: (linked(out.parent / "book.parquet", out / PART, os.link), out),
}


@pytest.mark.parametrize("arrange", OVERLAPS.values(), ids=OVERLAPS)
def test_an_output_that_overlaps_the_trades_is_refused(arrange, earlier, monkeypatch):
    monkeypatch.chdir(earlier.parent)
    trades, out = arrange(earlier)
    before = snapshot(earlier)
    with pytest.raises(InputError, match="overlaps"):
        run(trades, out, overwrite=True)
    assert snapshot(earlier) == before


@pytest.mark.parametrize("out", ["market", "market/out", "."])
def test_an_output_that_overlaps_the_market_is_refused(out, book, tmp_path):
    shutil.copytree(DESK / "market", tmp_path / "market")
    with pytest.raises(InputError, match="overlaps"):
        run(book, tmp_path / out, tmp_path / "market", DATE, overwrite=True)


def test_a_neighbour_with_a_similar_or_odd_name_is_no_overlap(tmp_path):
    book = saved(calls(), tmp_path / "out [1]*.parquet")
    for _ in range(2):
        run(book, tmp_path / "out [1]*", overwrite=True)
    assert names(tmp_path) == ["out [1]*", "out [1]*.parquet"]


def test_a_link_to_an_output_stays_a_link(earlier, book):
    latest = linked(earlier.parent / "latest", earlier)
    run(book, latest, overwrite=True)
    assert latest.is_symlink() and len(values(earlier)) == 5


def test_the_current_directory_is_written_in_place(earlier, book, monkeypatch):
    monkeypatch.chdir(earlier)
    run(book, ".", overwrite=True)
    assert names(".") == ["report.html", "run.json", "values"] and len(values(earlier)) == 5
