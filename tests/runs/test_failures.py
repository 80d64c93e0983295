"""Real processes that are killed, starved of disk, or in each other's way."""

import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

from sbsm_frame import InputError, run
from sbsm_frame.pipeline.output import claim
from tests.runs.support import (
    assert_one_plain_message,
    calls,
    manifest,
    names,
    paused,
    saved,
    sbsm,
    snapshot,
    values,
)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits"),
]


def assert_next_run_works_and_tidies(book, out):
    run(book, out, overwrite=True)
    assert len(values(out)) == manifest(out)["rows"] == 5 and names(out.parent) == ["out"]


def test_a_killed_run_leaves_the_earlier_output(earlier, book):
    before = snapshot(earlier)
    with paused("writing", "price", book, "--out", earlier, "--overwrite"):
        assert snapshot(earlier) == before
    assert snapshot(earlier) == before and len(names(earlier.parent)) == 2
    assert list(earlier.parent.rglob("run.json")) == [earlier / "run.json"]
    assert_next_run_works_and_tidies(book, earlier)


def test_a_killed_first_run_leaves_no_output(book, tmp_path):
    with paused("writing", "price", book, "--out", tmp_path / "out"):
        pass
    assert not (tmp_path / "out").exists()
    run(book, tmp_path / "out")
    assert names(tmp_path) == ["out"]


def test_a_run_killed_just_after_the_swap_has_left_a_whole_output(earlier, book):
    with paused("swapped", "price", book, "--out", earlier, "--overwrite"):
        pass
    assert len(values(earlier)) == manifest(earlier)["rows"] == 5
    assert_next_run_works_and_tidies(book, earlier)


def test_without_an_atomic_swap_the_next_run_restores_the_earlier_output(earlier, book):
    before = snapshot(earlier)
    with paused("between-renames", "price", book, "--out", earlier, "--overwrite"):
        assert not earlier.exists()
    with pytest.raises(InputError, match="--overwrite"):
        run(book, earlier)
    assert snapshot(earlier) == before and names(earlier.parent) == ["out"]


@pytest.mark.parametrize("request_to_stop", [signal.SIGINT, signal.SIGTERM])
def test_a_run_asked_to_stop_tidies_up(request_to_stop, earlier, book):
    before = snapshot(earlier.parent)
    with paused("writing", "price", book, "--out", earlier, "--overwrite") as process:
        process.send_signal(request_to_stop)
        _, errors = process.communicate("\n")
    assert process.returncode == 2 and snapshot(earlier.parent) == before
    assert_one_plain_message(errors, "interrupted")


@pytest.fixture
def large_book(tmp_path_factory):
    strikes = np.random.default_rng(0).uniform(80, 120, 40_000)
    return saved(calls(40_000, strike=strikes), tmp_path_factory.mktemp("input") / "large.parquet")


def test_a_write_that_the_system_refuses_leaves_the_earlier_output(earlier, book, large_book):
    before = snapshot(earlier.parent)
    limited = ["sh", "-c", 'ulimit -f 200 && exec "$@"', "sh"]
    done = sbsm("price", large_book, "--out", earlier, "--overwrite", prefix=limited)
    assert done.returncode == 2 and snapshot(earlier.parent) == before
    assert_one_plain_message(done.stderr, "cannot write", "too large")
    assert_next_run_works_and_tidies(book, earlier)


@pytest.fixture
def on_small_disk(tmp_path):
    """Makes a prefix that runs a shell script in `tmp_path`, with 300 kB mounted privately on `disk`."""
    (tmp_path / "disk").mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = f"cd '{tmp_path}' && mount -t tmpfs -o size=300k tmpfs disk || exit 9"
    if not shutil.which("unshare") or subprocess.run([*private, mount], capture_output=True).returncode:
        pytest.skip("cannot mount a small private disk here")
    return lambda script: [*private, f"{mount}\n{script}", "sh"]


@pytest.mark.parametrize("out", ["disk/out", "disk"], ids=["in a small disk", "the mount point itself"])
def test_a_full_disk_leaves_the_earlier_output(out, book, large_book, tmp_path, on_small_disk):
    script = f""""$@" '{book}' && cp -r disk before || exit 9
        "$@" '{large_book}'; code=$?; cp -r disk after
        "$@" '{book}' || exit 9; exit $code"""
    done = sbsm("price", "--overwrite", "--out", out, prefix=on_small_disk(script))
    assert done.returncode == 2 and snapshot(tmp_path / "after") == snapshot(tmp_path / "before") != {}
    assert_one_plain_message(done.stderr, "No space left")


def test_a_disk_filled_by_a_killed_run_is_cleared(book, tmp_path, on_small_disk):
    with paused("writing", "price", book, "--out", tmp_path / "killed" / "out"):
        pass
    script = """cp -r killed/. disk && cd disk/.out*/new && ! cat /dev/zero > filler 2> /dev/null || exit 9
        cd ../.. && "$@" > /dev/null && ls -A"""
    assert sbsm("price", book, "--out", "out", prefix=on_small_disk(script)).stdout == "out\n"


def test_a_second_run_at_one_output_is_turned_away(book, tmp_path, command):
    other = saved(calls(2), book.with_name("other.parquet"))
    with paused("writing", "price", book, "--out", tmp_path / "out") as first:
        code, _, errors = command("price", other, "--out", tmp_path / "out", "--overwrite")
        first.communicate("\n")
    assert (first.returncode, code) == (0, 2)
    assert_one_plain_message(errors, "another run")
    assert len(values(tmp_path / "out")) == 5 and names(tmp_path) == ["out"]


def test_a_run_on_another_machine_holds_the_output_while_its_lease_moves(book, tmp_path, monkeypatch):
    monkeypatch.setattr(claim, "HEARTBEAT_SECONDS", 0.3)
    with paused("writing-elsewhere", "price", book, "--out", tmp_path / "out") as first:
        with pytest.raises(InputError, match="another run"):
            run(book, tmp_path / "out")
        first.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(claim, "SILENCE_SECONDS", 0.5)
        run(saved(calls(2), book.with_name("other.parquet")), tmp_path / "out")
        first.send_signal(signal.SIGCONT)
        first.communicate("\n")
    assert first.returncode == 2 and len(values(tmp_path / "out")) == 2 and names(tmp_path) == ["out"]


def test_a_file_saved_into_the_output_during_a_run_is_not_lost(earlier, book):
    with paused("writing", "price", book, "--out", earlier, "--overwrite") as process:
        (earlier / "notes.txt").write_text("mine")
        before = snapshot(earlier)
        process.communicate("\n")
    assert process.returncode == 2 and snapshot(earlier) == before
