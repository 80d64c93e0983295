"""The vector functions against SciPy, and the disk cache from real processes."""

import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import special

from sbsm_frame.core import jit
from sbsm_frame.engine import special as vector
from sbsm_frame.engine.simd import LANES, load, store, transpose
from sbsm_frame.engine.structs import Struct, opener
from sbsm_frame.engine.types import Floats


class Pair(Struct):
    given: Floats
    found: Floats


open_pair = opener(Pair)


def apply(function, x):
    @numba.njit
    def loop(address, count):
        pair = open_pair(address)
        for start in range(0, count, LANES):
            store(pair.found, start, function(load(pair.given, start)))

    pair = Pair(given=x, found=np.empty_like(x))
    loop(pair.address, len(x))
    return pair.found


@pytest.mark.parametrize(
    ("function", "x", "expected", "relative", "absolute"),
    [
        (vector.exp, np.linspace(-699, 699, 8000), np.exp, 1e-15, 0),
        (vector.log, np.geomspace(1e-299, 1e299, 8000), np.log, 1e-15, 0),
        (vector.log, np.linspace(0.5, 2, 8000), np.log, 1e-15, 0),
        (
            vector.mills,
            np.linspace(0, 55, 8000),
            lambda x: special.erfcx(x / 2**0.5) * (np.pi / 2) ** 0.5,
            5e-15,
            0,
        ),
        (vector.quantile, special.ndtr(np.linspace(-6.2, 6.2, 8000)), special.ndtri, 0, 1e-12),
    ],
)
def test_vector_functions(function, x, expected, relative, absolute):
    np.testing.assert_allclose(apply(function, x), expected(x), rtol=relative, atol=absolute)


def test_transpose_turns_strided_rows():
    given = np.arange(24.0 * LANES).reshape(LANES, 24)
    pair = Pair(given=given, found=np.empty((LANES, LANES)))
    numba.njit(lambda address: transpose(open_pair(address).given, 24, open_pair(address).found))(
        pair.address
    )
    np.testing.assert_array_equal(pair.found, given[:, :LANES].T)


def test_a_write_past_a_buffer_is_caught():
    pair = Pair()
    pair.reserve(found=4)
    pair.check_fences()
    pair.found.base[-1] = 0
    with pytest.raises(MemoryError, match=r"Pair\.found"):
        pair.check_fences()


FIRST_CALL = "import gc; from small.caller import run; print(run(1)); assert gc.isenabled()"


@pytest.fixture
def package(tmp_path):
    """A small package that compiles with our flags, and a way to run it."""
    folder = tmp_path / "small"
    folder.mkdir()
    shutil.copy(jit.__file__, folder)
    (folder / "callee.py").write_text("from .jit import device\n@device\ndef step(x):\n    return x + 1\n")
    (folder / "caller.py").write_text(
        "from .jit import kernel\nfrom .callee import step\n@kernel\ndef run(x):\n    return step(x)\n"
    )

    def run(**environment):
        command = [sys.executable, "-B", "-c", FIRST_CALL]
        inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        done = subprocess.run(
            command, cwd=tmp_path, env=inherited | environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return int(done.stdout), "compiling" in done.stderr

    return folder, run


def test_only_the_first_run_compiles_until_a_callee_changes(package):
    folder, run = package
    assert [run(), run()] == [(2, True), (2, False)]
    (folder / "callee.py").write_text((folder / "callee.py").read_text().replace("+ 1", "+ 5"))
    assert run() == (6, True)


def test_a_damaged_cache_is_not_fatal(package):
    folder, run = package
    run()
    for file in folder.glob("__pycache__/*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert run() == (2, True)


def test_a_read_only_install_caches_elsewhere_or_not_at_all(package, tmp_path):
    folder, run = package
    blocked = folder / "__pycache__"
    blocked.touch()  # a file in the way stops even the superuser
    home = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert [run(**home), run(**home)] == [(2, True), (2, False)]
    nowhere = dict.fromkeys(home, str(blocked))
    assert [run(**nowhere), run(**nowhere)] == [(2, True), (2, True)]
