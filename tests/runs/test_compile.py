import os
import shutil
import subprocess
import sys

import pytest

from sbsm_frame.core.jit import KernelState
from sbsm_frame.pipeline import compiling
from tests.runs.support import DATE, ROOT, SINCE, assert_one_plain_message, python, sbsm

OTHER_CALLS = """
import sys, pandas as pd, sbsm_frame
sample, desk = (sbsm_frame.Market.read(f"{sys.argv[1]}/{n}/market", "2026-12-18") for n in ("sample", "desk"))
trades = pd.read_csv(f"{sys.argv[1]}/sample/trades.csv")
trades.head(20).sbsm.risk(sample, sticky="strike")
trades.head(5).sbsm.value(sample, nodes=[3, 3], smile=False)
trades.sbsm.scenarios(sample, {"up": sample.shocked(prices=0.1)})
pd.read_parquet(f"{sys.argv[1]}/desk/trades.parquet").sbsm.value(desk)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it needs chmod")
def test_a_read_only_install_compiles_nothing_after_sbsm_compile(tmp_path):
    own_cache = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = sbsm("compile", env=own_cache)  # in the checkout, where most are built already
    assert done.returncode == 0 and "kernels are built" in done.stdout, done.stderr
    install, data = tmp_path / "install", ROOT / "data"
    shutil.copytree(ROOT / "sbsm_frame", install / "sbsm_frame")
    subprocess.run(["chmod", "-R", "a-w", install], check=True)
    homeless = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], "/dev/null/home") | {"PYTHONPATH": str(install)}
    day = [
        "--date",
        DATE,
        "--since",
        SINCE,
        "--since-trades",
        data / "sample" / "trades.csv",
        "--risk",
        "--xlsx",
    ]
    book = [data / "sample" / "trades.csv", "--market", data / "sample" / "market", "--out", tmp_path / "out"]
    try:
        runs = [
            sbsm("price", *book, *day, cwd=tmp_path, env=own_cache | homeless),
            python("-c", OTHER_CALLS, data, cwd=tmp_path, env=own_cache | homeless),
        ]
    finally:
        subprocess.run(["chmod", "-R", "u+w", install], check=True)
    for done in runs:
        assert "compiling" not in done.stderr and "Traceback" not in done.stderr, done.stderr
    assert (tmp_path / "out" / "run.json").exists()


def test_kernels_that_could_not_be_kept_are_an_error(command, monkeypatch):
    states = [KernelState("kept", 1, 1), KernelState("lost", 2, 1), KernelState("unused", 0, 0)]
    monkeypatch.setattr(compiling, "_call_every_kernel", lambda: None)
    monkeypatch.setattr(compiling, "kernels", lambda: states)
    code, _, errors = command("compile")
    assert code == 2
    assert_one_plain_message(errors, ": lost, unused.", "NUMBA_CACHE_DIR")


@pytest.mark.slow
def test_the_risk_kernel_is_built_by_a_second_process_once(tmp_path):
    script = """
from sbsm_frame.core.jit import awaits_compiling
from sbsm_frame.pipeline.compiling import _RISK_KERNEL, _RISK_SIGNATURE, risk_compiled_aside
for _ in range(2):
    with risk_compiled_aside() as wait:
        print(awaits_compiling(_RISK_KERNEL, _RISK_SIGNATURE), wait())
"""
    done = python("-c", script, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "SBSM_THREADS": "2"})
    assert done.stdout.split() == ["True", "0", "False", "None"] and "compiling" not in done.stderr
