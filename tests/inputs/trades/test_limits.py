"""Input far past the limits is refused inside a cap on memory and processor time."""

import subprocess
import sys

import pytest

PRELUDE = """
import io, resource, sys, zipfile, gzip
import numpy as np, pandas as pd, pyarrow as pa
from sbsm_frame.inputs import files, trades
from sbsm_frame.errors import InputError

with open("/proc/self/statm") as status:
    mapped = int(status.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 1_500_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
ROW = dict(option_type="call", strike=1, expiry=1, spots=1, vols=0.2, rate=0)

def fault(**cells):
    (cause,) = set(trades.parse(pd.DataFrame([ROW | cells] * 1000, dtype=object)).faults.cause)
    return cause

def refusal(path):
    try:
        files.open_table(path)
    except InputError as error:
        return str(error)
"""
CELLS = """
assert "1,000 values" in fault(spots=np.broadcast_to(1.0, 10**10))
assert "1,000 values" in fault(spots=[1.0] * 10**7)
assert "10,000 values" in fault(fixing_dates=range(10**12))
assert "10,000 values" in fault(fixing_dates="1|" * 10**7 + "1")
assert "1,000,000 values" in fault(correlation=[[0.5] * 10**5] * 10**5)
assert "square" in fault(correlation=[[0.5] * 10**7] * 1000)
assert "10,000,000 observations" in fault(weights=[1] * 1000, correlation=0.5, fixing_dates=[1] * 10_000)
assert "not a number" in fault(strike="9" * 10**7)
assert "not a list" in fault(spots="[" * 10**6)
at_the_limit = ROW | dict(weights=[1] * 1000, correlation=np.eye(1000), fixing_dates=[1] * 10)
assert not len(trades.parse(pd.DataFrame([at_the_limit] * 1000)).faults)
"""
FILES = """
import openpyxl
book = openpyxl.Workbook()
book.active.append(list(ROW))
book.active["XFD1048576"] = 1
book.save(sys.argv[1] + "/stray.xlsx")
assert "over the limit" in refusal(sys.argv[1] + "/stray.xlsx")
with open(sys.argv[1] + "/line.csv.gz", "wb") as file:
    file.write(gzip.compress(b"option_type,strike,expiry\\n") + gzip.compress(b"1" * 10**7) * 400)
assert "longer than the limit" in refusal(sys.argv[1] + "/line.csv.gz")
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on address space is Linux's")
@pytest.mark.parametrize("script", [CELLS, FILES], ids=["cells", "files"])
def test_refusals_are_quick_and_small(script, tmp_path):
    done = subprocess.run([sys.executable, "-c", PRELUDE + script, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
