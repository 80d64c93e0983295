"""Where a warm `df.sbsm.price()` spends its time on one core, sampled with Linux `perf`.

python -m benchmarks.breakdown
"""

import collections
import functools
import os
import re
import signal
import subprocess
import tempfile
import time

import numpy as np
import pandas as pd

from sbsm_frame.engine.adaptive.pricer import price_structures

from .contracts import as_frame
from .speed import BOOK_SIZES, LADDER, make_book

OUTSIDE = "Python and libraries"
PARTS = {
    "factors": ("model", "factorisation", "runtime", "conditional_sum", "integrand", "variance_correction"),
    "grid": ("quadrature", "adaptive", "sharing", "parity", "slices"),
    "roots and values": ("payoff", "ladders", "recursion"),
}  # folders of the engine, and modules that go elsewhere than their folder
_MODULE = re.compile(r"6engine\d+([a-z_]+)\d+([a-z_]+)")
_LONGEST_FUNCTION = 1 << 15  # bytes


@functools.cache  # Numba hands over the module of a loaded kernel only once
def kernel_functions() -> tuple[np.ndarray, list[str]]:
    """Where each compiled function starts, and its part. perf itself has no names for them."""
    (compiled,) = price_structures.overloads.values()
    part_of = {module: part for part, modules in PARTS.items() for module in modules}
    starts = {
        compiled.library.get_pointer_to_function(function.name): part_of.get(found[2], part_of[found[1]])
        for function in compiled.library._get_module_for_linking().functions
        if (found := _MODULE.search(function.name))
    }
    starts.pop(0, None)
    return np.array(sorted(starts), np.uint64), [starts[start] for start in sorted(starts)]


def sample(frame: pd.DataFrame) -> np.ndarray:
    with tempfile.NamedTemporaryFile() as data:
        words = ["perf", "record", "-q", "-e", "cpu-clock", "-o", data.name, "-p", str(os.getpid())]
        with subprocess.Popen(words) as perf:
            time.sleep(0.5)
            until = time.monotonic() + 1.5
            while time.monotonic() < until:
                frame.sbsm.price()
            perf.send_signal(signal.SIGINT)
        addresses = subprocess.check_output(["perf", "script", "-i", data.name, "-F", "ip"]).split()
    return np.array([int(address, 16) for address in addresses], np.uint64)


def main() -> None:
    os.environ["SBSM_THREADS"] = "1"
    columns = [OUTSIDE, *PARTS]
    print(f"| book | median nodes | mean nodes | {' | '.join(columns)} |\n" + "|---" * 7 + "|")
    for ladder in (1, LADDER):
        for family in BOOK_SIZES:
            frame = as_frame(*make_book(family, ladder))
            nodes = frame.sbsm.value()["node_count"]
            (starts, parts), addresses = kernel_functions(), sample(frame)
            function = starts.searchsorted(addresses, "right") - 1
            inside = (function >= 0) & (addresses - starts[function] < _LONGEST_FUNCTION)
            counts = collections.Counter(np.where(inside, np.array(parts)[function], OUTSIDE))
            shares = " | ".join(f"{counts[column] / len(addresses):.0%}" for column in columns)
            print(
                f"| {family}, {ladder} | {nodes.median():,.0f} | {nodes.mean():,.0f} | {shares} |", flush=True
            )


if __name__ == "__main__":
    main()
