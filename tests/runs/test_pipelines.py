import sys

import pandas as pd
import pytest

from tests.runs.support import DATE, DESK, manifest, names, python

pytestmark = pytest.mark.slow


def test_the_end_of_day_job_runs_the_whole_day_on_the_sample(tmp_path):
    done = python("pipelines/end_of_day.py", "--results", tmp_path, "--var", 2)
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    assert {"values", "risk", "exposure", "pnl", "var", "summary.xlsx"} < set(names(tmp_path / DATE))
    exposure = pd.read_parquet(tmp_path / DATE / "exposure")
    delta = exposure.query("measure == 'delta'").groupby("underlying")["cash"].sum()
    assert delta.abs().idxmax() in done.stdout and manifest(tmp_path / DATE)["var"]["USD"] != 0


def test_the_end_of_day_job_passes_on_failures(tmp_path):
    desk = ["--trades", DESK / "trades.csv", "--market", DESK / "market", "--results", tmp_path]
    assert python("pipelines/end_of_day.py", *desk).returncode == 2  # a book of one's own needs its date
    done = python("pipelines/end_of_day.py", *desk, "--date", DATE)
    assert done.returncode == 1 and "8 failed" in done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmark needs Linux")
def test_the_pipeline_benchmark_runs():
    done = python("benchmarks/pipeline.py", "--trades", 300, "--repeats", 1, "--days", 1, "--only", "var")
    assert done.returncode == 0 and "--var 1" in done.stdout, done.stderr
