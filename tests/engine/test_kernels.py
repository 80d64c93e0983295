"""The vector functions against SciPy, and the checks on buffers."""

import numba
import numpy as np
import pytest
from scipy import special

from sbsm_frame.engine import workspace
from sbsm_frame.engine.runtime import special as vector
from sbsm_frame.engine.runtime.simd import LANES, load, store, transpose
from sbsm_frame.engine.runtime.structs import Struct, opener
from sbsm_frame.engine.types import Floats
from tests.engine.support import prices, trade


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


@pytest.mark.parametrize("place", [-1, 4 + LANES])
def test_a_write_outside_a_buffer_is_caught(place):
    @numba.njit
    def write(address, place):
        open_pair(address).found[place] = 1.0

    pair = Pair()
    pair.reserve(4, "found")
    write(pair.address, 3)
    pair.check_fences()
    write(pair.address, place)
    with pytest.raises(MemoryError, match=r"Pair\.found"):
        pair.check_fences()


def test_an_overrun_by_the_engine_is_caught_on_a_small_structure(monkeypatch):
    """A buffer that is sized for one vector too few must not hide in the room kept for larger structures."""
    reserve = Struct.reserve

    def too_little(struct, length, *names):
        reserve(struct, length - 2 * LANES * (names == ("parts",)), *names)

    monkeypatch.setattr(Struct, "reserve", too_little)
    monkeypatch.setattr(workspace, "_idle", [])
    with pytest.raises(MemoryError, match=r"ConditionalSum\.parts"):
        prices(trade([1, 1, -1], [50, 50, 90], [0.2, 0.3, 0.4], 0.5), 10.0)
