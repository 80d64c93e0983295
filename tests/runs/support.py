"""Running the command as a user would, and looking at what it leaves."""

import datetime as dt
import json
import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[2]
DATE, SINCE = "2026-12-18", "2026-12-17"
DESK = ROOT / "data" / "desk"
BLACK_SCHOLES = 7.965567455  # spot and strike 100, vol 0.2, one year, no rate


def python(*words, cwd=ROOT, prefix=(), **options):
    command = [*prefix, sys.executable, *map(str, words)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600, **options)


def sbsm(*words, **options):
    return python("-m", "sbsm_frame", *words, **options)


@contextmanager
def paused(point, *words):
    """A real `sbsm` process, stopped at a point of `tests.runs.pausing`. A line of input resumes it."""
    command = [sys.executable, "-m", "tests.runs.pausing", point, *map(str, words)]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(command, cwd=ROOT, text=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "paused\n", process.stderr.read()
            yield process
        finally:
            process.kill()


def calls(count=3, **columns):
    """Inline calls worth `BLACK_SCHOLES` each."""
    same = {"option_type": "call", "strike": 100.0, "expiry": 1.0, "spots": 100.0, "vols": 0.2, "rate": 0.0}
    return pd.DataFrame({"trade_id": [f"t{i}" for i in range(count)], **same, "currency": "USD"} | columns)


def swaps(**columns):
    """On the market of the `history` fixture, each is worth its quantity times the spot less its strike."""
    own = {"trade_id": ["a", "b", "c"], "desk": ["x", "y", "y"], "underlyings": ["ABC", "ABC", "DEF"]}
    terms = {"option_type": "swap", "strike": [100.0, 100.0, 60.0], "expiry": dt.date(2027, 6, 18)}
    return pd.DataFrame(own | terms | {"quantity": [10, -4, 10]} | columns)


def saved(frame, path):
    frame.to_parquet(path, index=False)
    return path


def snapshot(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def names(folder):
    return sorted(os.listdir(folder))


def manifest(out):
    return json.loads((out / "run.json").read_text())


def values(out):
    return pd.read_parquet(out / "values")


def closed_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def assert_one_plain_message(stderr, *words):
    lines = [line for line in stderr.splitlines() if "compiling" not in line]
    assert len(lines) == 1 and lines[0].startswith("sbsm: error: "), stderr
    assert "SBSM_DEBUG" not in stderr
    for word in words:
        assert word in lines[0]
