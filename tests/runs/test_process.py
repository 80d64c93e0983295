"""A run is a guest in its process, and the command's exit code holds whenever it is interrupted."""

import csv
import os
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest
from threadpoolctl import threadpool_info

from sbsm_frame import run
from sbsm_frame.pipeline import runner
from tests.runs.support import ROOT, assert_one_plain_message, calls, manifest, paused, sbsm

pytestmark = pytest.mark.slow


@pytest.mark.filterwarnings("ignore::sbsm_frame.InputWarning")
def test_runs_that_overlap_keep_their_own_warnings_and_leave_the_process_as_it_was(tmp_path, monkeypatch):
    def state():
        pools = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
        return pools, pa.cpu_count(), list(warnings.filters), warnings.showwarning, csv.field_size_limit()

    def start(name):
        return run(tmp_path / f"{name}.csv", tmp_path / name, workers=1)

    for name in ("cap", "floor"):
        calls(**{name: 5}).to_csv(tmp_path / f"{name}.csv", index=False)
    run(tmp_path / "cap.csv", tmp_path / "to load the libraries")
    first_is_in, second_is_in = threading.Event(), threading.Event()
    price_book = runner._price_book

    def first_in_first_out(*arguments):
        if first_is_in.is_set():
            second_is_in.set()
            first.result()
        else:
            first_is_in.set()
            assert second_is_in.wait(60)
        price_book(*arguments)

    monkeypatch.setattr(runner, "_price_book", first_in_first_out)
    before = state()
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(start, "cap")
        assert first_is_in.wait(60)
        (floor,), (cap,) = pool.submit(start, "floor").result().warnings, first.result().warnings
    assert "'cap'" in cap and "'floor'" in floor
    assert state() == before


def test_ctrl_c_while_the_libraries_load(tmp_path):
    (tmp_path / "pandas.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)")
    done = sbsm("demo", env=os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}, cwd=tmp_path)
    assert done.returncode == 2
    assert_one_plain_message(done.stderr, "interrupted")


@pytest.mark.parametrize("request_to_stop", [signal.SIGINT, signal.SIGTERM])
def test_a_request_to_stop_after_the_swap_comes_too_late(request_to_stop, earlier, book):
    with paused("swapped", "price", book, "--out", earlier, "--overwrite") as process:
        process.send_signal(request_to_stop)
        output, errors = process.communicate("\n")
    assert (process.returncode, errors, manifest(earlier)["rows"]) == (0, "", 5)
    assert "Valued 5 trades" in output
