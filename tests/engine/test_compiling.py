"""The kernel cache and the fallbacks for Numba's private parts, from real processes."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

FIRST_CALL = """
import gc, sys, types
# Only `core` is under test, and the whole package takes a second to import.
sys.modules["sbsm_frame"] = package = types.ModuleType("sbsm_frame")
package.__path__ = [sys.argv[1]]
{before}
from small.caller import run
from sbsm_frame.core.jit import kernels
print(run(1), kernels()[0].stored)
assert gc.isenabled()
"""
SOURCES = {
    "caller.py": "from sbsm_frame.core.jit import kernel\nfrom small.inner.callee import step\n"
    "@kernel\ndef run(x):\n    return step(x)\n",
    "inner/callee.py": "from sbsm_frame.core.jit import device\nfrom small import constants\n"
    "@device\ndef step(x):\n    return x + constants.STEP\n",
    "constants.py": "STEP = 1\n",
    "__init__.py": "",
    "inner/__init__.py": "",
}
NO_SPACE = "import pathlib\ndef full(*_): raise OSError(28, 'no space')\npathlib.Path.write_bytes = full"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "small" / "inner").mkdir(parents=True)
    for name, text in SOURCES.items():
        (tmp_path / "small" / name).write_text(text)
    return tmp_path / "small"


@pytest.fixture
def run(folder, root):
    """Call the small package's kernel in a new process. Gives its result, and what was said of compiling."""

    def run(before="", **environment):
        command = [sys.executable, "-B", "-c", FIRST_CALL.format(before=before), root / "sbsm_frame"]
        inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        done = subprocess.run(
            command, cwd=folder.parent, env=inherited | environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        result, stored = map(int, done.stdout.split())
        if "compiling" not in done.stderr:
            return result, "loaded"
        assert "cannot be kept" not in done.stderr or not stored
        return result, "stored" if stored else "cannot be kept" if "cannot be kept" in done.stderr else "lost"

    return run


def test_a_change_to_any_inlined_source_recompiles_even_if_the_write_fails(folder, run):
    assert [run(), run()] == [(2, "stored"), (2, "loaded")]
    (folder / "constants.py").write_text("STEP = 5\n")
    assert [run(NO_SPACE), run()] == [(6, "lost"), (6, "stored")]


def test_a_damaged_cache_is_repaired(folder, run):
    run()
    (file,) = folder.glob("__pycache__/*")
    whole = file.read_bytes()
    for damaged in b"", whole[:2000] + bytes(500) + whole[2500:]:
        file.write_bytes(damaged)
        assert run() == (2, "stored")
    assert run() == (2, "loaded")


def test_a_compiled_install_needs_nowhere_to_write(folder, run):
    run()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(folder / "constants.py"))
    read_only = f"{NO_SPACE}\npathlib.Path.mkdir = full"  # permissions would not stop the superuser
    assert run(read_only, **nowhere) == (2, "loaded")


def test_a_read_only_install_caches_elsewhere_or_says_that_it_cannot(folder, run, tmp_path):
    blocked = folder / "__pycache__"
    blocked.touch()  # a file in the way stops even the superuser
    home = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert [run(**home), run(**home)] == [(2, "stored"), (2, "loaded")]
    assert run(**dict.fromkeys(home, str(blocked))) == (2, "cannot be kept")


@pytest.mark.parametrize(
    "change",
    [
        "del compiler.CompileResult._rebuild, compiler.CompileResult._reduce",
        "compiler.Compiler = None",
        "del dispatcher.Dispatcher.__get__; compiler.CompileResult._replace = None",
    ],
)
def test_kernels_run_if_a_private_part_of_numba_changes(run, change):
    keep_own = "import numba; numba.njit(lambda: 0)\nfrom numba.core import compiler, dispatcher\n"
    assert run(keep_own + change)[0] == 2


def test_the_engine_prices_through_the_public_api_alone(root, tmp_path):
    """Without the shortcuts the whole engine takes minutes to compile, so this takes its smallest kernel."""
    script = """
import sys
sys.modules["sbsm_frame.core.jit_shortcuts"] = None
import numpy as np
from benchmarks.batches import options_of, structures_of
from sbsm_frame import engine
from sbsm_frame.engine.types import Method
legs = dict(weights=[1, -1], spots=[100, 96], vols=[0.2, 0.1], correlation=[0.5])
pair = structures_of([legs | dict(expiry=1, rate=0)])
print((engine.factors(pair, options_of(pair, [[0.0]]), Method(nodes=(4,))).loadings ** 2).sum())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=root, env=environment)
    assert float(printed) == pytest.approx(0.2**2 + 0.1**2)
