import sys

import pandas as pd
import pytest

from tests.runs.support import DATE, DESK, manifest, names, python

pytestmark = pytest.mark.slow


def test_the_end_of_day_job_values_the_sample(tmp_path):
    done = python("pipelines/end_of_day.py", "--results", tmp_path)
    assert done.returncode == 0, done.stderr
    assert names(tmp_path / DATE) == ["exposure", "report.html", "risk", "run.json", "values"]
    delta = (
        pd.read_parquet(tmp_path / DATE / "risk").query("measure == 'delta'").groupby("factor")["value"].sum()
    )
    assert delta.abs().idxmax() in done.stdout and manifest(tmp_path / DATE)["counts"]["failed"] == 0


def test_the_end_of_day_job_passes_on_failures(tmp_path):
    desk = ["--trades", DESK / "trades.csv", "--market", DESK / "market", "--results", tmp_path]
    assert python("pipelines/end_of_day.py", *desk).returncode == 2  # a book of one's own needs its date
    done = python("pipelines/end_of_day.py", *desk, "--date", DATE)
    assert done.returncode == 1 and "8 failed" in done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmark needs Linux")
def test_the_pipeline_benchmark_runs():
    done = python("benchmarks/pipeline.py", "--trades", 300, "--repeats", 1, "--only", "risk")
    assert done.returncode == 0 and "all risk measures" in done.stdout, done.stderr
