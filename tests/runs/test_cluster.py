"""A real cluster of processes on loopback."""

import subprocess
import sys

import pandas as pd
import psutil
import pytest
from distributed import Client
from tqdm import tqdm

from sbsm_frame import demo_market, demo_trades, run, to_dask
from sbsm_frame.pipeline import schedulers
from tests.runs.support import (
    DATE,
    assert_one_plain_message,
    closed_port,
    manifest,
    names,
    python,
    sbsm,
    snapshot,
)

pytestmark = pytest.mark.slow


def assert_same_output(out, expected):
    for table in ("values", "risk"):
        pd.testing.assert_frame_equal(
            pd.read_parquet(out / table), pd.read_parquet(expected / table), check_exact=True
        )


def after_first_share(monkeypatch, action):
    pending = [action]
    monkeypatch.setattr(tqdm, "update", lambda *_: pending and pending.pop()())
    return pending


def test_the_command_on_a_cluster_gives_the_same_output(cluster, demo, tmp_path):
    inputs = [demo / "trades", "--market", demo / "market", "--date", DATE, "--risk"]
    done = sbsm("price", *inputs, "--out", tmp_path, "--scheduler", cluster.scheduler_address)
    assert (done.returncode, done.stderr) == (0, "")
    assert_same_output(tmp_path, demo / "out")
    assert manifest(tmp_path)["totals"] == manifest(demo / "out")["totals"]


def test_the_accessor_on_a_cluster_gives_the_same_numbers(cluster):
    trades, market = demo_trades(500), demo_market()
    with Client(cluster):
        found = to_dask(trades, 5).sbsm.value(market).compute()
    pd.testing.assert_frame_equal(found, trades.sbsm.value(market), check_exact=True)


def test_the_cluster_job_runs(cluster, tmp_path):
    done = python("pipelines/cluster.py", cluster.scheduler_address, "--results", tmp_path)
    assert done.returncode == 0, done.stderr
    assert manifest(tmp_path / DATE)["options"]["scheduler"] == cluster.scheduler_address


def test_losing_a_worker_does_not_change_the_output(cluster, demo, tmp_path, monkeypatch, small_pieces):
    cluster.wait_for_workers(2)
    victim = psutil.Process(next(iter(cluster.workers.values())).pid)
    pending = after_first_share(monkeypatch, victim.kill)
    run(demo / "trades", tmp_path, demo / "market", DATE, risk=True, scheduler=cluster.scheduler_address)
    assert not pending and not victim.is_running()
    assert_same_output(tmp_path, demo / "out")


def test_losing_every_worker_leaves_the_earlier_output(cluster, demo, earlier, monkeypatch, small_pieces):
    before = snapshot(earlier.parent)
    monkeypatch.setattr(schedulers, "NO_WORKER_SECONDS", 0.5)
    after_first_share(monkeypatch, lambda: cluster.scale(0) or cluster.sync(cluster._correct_state))
    try:
        with pytest.raises(ConnectionError, match="no workers"):
            run(demo / "trades", earlier, demo_market(), scheduler=cluster.scheduler_address, overwrite=True)
    finally:
        cluster.scale(2)
    assert snapshot(earlier.parent) == before


def test_losing_a_scheduler_started_by_the_documented_commands(demo, earlier, monkeypatch, small_pieces):
    before, port = snapshot(earlier.parent), closed_port()
    address = f"tcp://127.0.0.1:{port}"
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", str(port)], ["worker", address, "--nthreads", "1", "--no-nanny"]]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *words, *private], stderr=subprocess.DEVNULL)
        for words in commands
    ]
    monkeypatch.setattr(schedulers, "CONNECT_SECONDS", 20)  # it is still starting
    pending = after_first_share(monkeypatch, processes[0].kill)
    try:
        with pytest.raises(ConnectionError, match="the cluster at"):
            run(demo / "trades", earlier, demo_market(), scheduler=address, overwrite=True)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert not pending and snapshot(earlier.parent) == before


def test_an_unreachable_scheduler_is_one_plain_error(book, tmp_path):
    address = f"tcp://127.0.0.1:{closed_port()}"
    done = sbsm("price", book, "--out", tmp_path / "out", "--scheduler", address)
    assert done.returncode == 2 and names(tmp_path) == []
    assert_one_plain_message(done.stderr, "cannot reach", address)
