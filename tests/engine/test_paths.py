"""Observations on sums of drivers, against the same observations on drivers of their own."""

import numpy as np
import pytest

from benchmarks.batches import options_of, starts, structures_of
from benchmarks.reference import integrate
from sbsm_frame import engine
from sbsm_frame.engine.types import BINARY_CALL, CALL, Method, Paths, Readouts, Rules, Structures
from tests.engine.support import trade

# A smile's two terms, a converted leg, a leg divided by one rate and times another, and a constant.
LOADINGS = np.array([[1.3, 0, 0], [-0.8, 0, 0], [0, 1, 1], [0.7, -1, 1], [0, 0, 0]])
CORRELATION = np.array([[1, 0.4, -0.3], [0.4, 1, 0.2], [-0.3, 0.2, 1]])
VOLS, TIMES = np.array([0.3, 0.2, 0.1]), np.array([0.3, 0.6, 1.0])
LADDER = np.array([35.0, 50.0, 70.0])


def on_paths(copies=1):
    path, driver = np.nonzero(LOADINGS + np.outer([0, 0, 0, 0, 1], [1, 0, 0]))
    lengths = np.tile(np.bincount(path), copies)
    loadings = np.tile(driver, copies), np.tile(LOADINGS[path, driver], copies)
    return Structures(
        observation_start=starts([15] * copies),
        amount=np.tile([20.0, -5.0, -8.0, 6.0, 3.0], 3 * copies),
        time=np.tile(TIMES.repeat(5), copies),
        path=np.tile(np.arange(5), 3 * copies),
        driver_start=starts([3] * copies),
        correlation_at=np.zeros(copies, int),
        correlation=CORRELATION.ravel(),
        piece_start=starts([2, 1, 1] * copies),
        piece_end=np.tile([0.5, 0, 0, 0], copies),
        piece_vol=np.tile([VOLS[0], *VOLS], copies),
        paths=Paths(starts([5] * copies), starts(lengths), *loadings),
    )


def on_own_drivers():
    covariance = LOADINGS @ (CORRELATION * np.outer(VOLS, VOLS)) @ LOADINGS.T
    vols = np.sqrt(np.diag(covariance))
    correlation = np.where(np.eye(5), 1, covariance / np.outer(vols + 1e-300, vols + 1e-300).clip(1e-300))
    pieces = {"piece_start": np.arange(6), "piece_end": np.zeros(5), "piece_vol": vols}
    return on_paths()._replace(
        driver_start=starts([5]), correlation=correlation.ravel(), paths=None, **pieces
    )


@pytest.mark.parametrize("method", [Method(1e-7), Method(nodes=(4, 3, 3))])
def test_paths_price_as_drivers_of_their_own(method):
    found, expected = (
        engine.price(structures, options_of(structures, [LADDER], tol=1e-7), method).price
        for structures in (on_paths(), on_own_drivers())
    )
    assert found == pytest.approx(expected, abs=3e-5)


def test_the_factors_of_paths_rebuild_their_covariance():
    structures = on_paths()
    found = engine.factors(structures, options_of(structures, [[50.0]]), Method(nodes=(2,)))
    covariance = LOADINGS @ (CORRELATION * np.outer(VOLS, VOLS)) @ LOADINGS.T
    expected = np.kron(np.minimum.outer(TIMES, TIMES), covariance)
    assert found.loadings @ found.loadings.T == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("kind", [CALL, BINARY_CALL])
def test_risk_passes_through_the_loadings(kind):
    twice, one = on_paths(2), on_paths()
    nothing = Readouts(np.zeros(2, int), np.zeros(2, int), np.zeros(31, int), np.zeros(0, int), np.zeros(0))
    found = engine.sensitivities(twice, options_of(twice, [[1.0], LADDER], kind), Method(), nothing, True)
    options, tight = options_of(one, [LADDER], kind, 1e-7), Method(1e-7)
    held = engine.price(one, options, tight).rules

    def agrees(derivatives, moves, changed):
        def price(move):
            return engine.price(changed(move), options, tight, held).price

        expected = np.transpose([(price(1e-3 * move) - price(-1e-3 * move)) / 2e-3 for move in moves])
        assert derivatives.reshape(4, -1)[1:] == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())

    paths, pairs = one.paths, np.eye(9)[[1, 2, 5]] + np.eye(9)[[3, 6, 7]]
    agrees(found.loading, np.eye(8), lambda h: one._replace(paths=paths._replace(loading=paths.loading + h)))
    agrees(found.vega, np.eye(4), lambda h: one._replace(piece_vol=one.piece_vol + h))
    agrees(found.correlation, pairs, lambda h: one._replace(correlation=one.correlation + h))


def test_a_tolerance_far_under_the_gross_amounts_is_met():
    """Two terms with nearly the same exponent cancel to a thousandth of their size."""
    exponents, times = np.array([1.0, 1.001]), np.arange(1, 13) / 12
    structures = structures_of([trade([1], [1], [0.3])])._replace(
        observation_start=starts([24]),
        amount=np.tile([-1e5, 1e5], 12) / 12,
        time=times.repeat(2),
        path=np.tile([0, 1], 12),
        paths=Paths(starts([2]), np.arange(3), np.zeros(2, int), exponents),
    )
    ladder = np.array([-10.0, 0.0, 20.0])
    options = options_of(structures, [ladder])._replace(tolerance=np.full(3, 1e-3))
    covariance = 0.09 * np.kron(np.minimum.outer(times, times), np.outer(exponents, exponents))
    expected = integrate(structures.amount, covariance, ladder, 1e-9, 1 << 15)
    found = engine.price(structures, options, Method())
    assert (found.error <= 1e-3).all()
    assert (np.abs(found.price - expected.calls) <= 1e-3 + 4 * expected.call_uncertainty).all()


def test_taking_position_minus_one_holds_no_rule():
    structures = on_paths()
    loose = engine.price(structures, options_of(structures, [LADDER], tol=1e-3), Method())
    options = options_of(structures, [LADDER])
    fresh = engine.price(structures, options, Method(), Rules.none(3))
    mixed = engine.price(structures, options, Method(), loose.rules.take(np.array([0, -1, 2])))
    assert mixed.node_count.tolist() == [loose.node_count[0], fresh.node_count[1], loose.node_count[2]]
    assert fresh.node_count[1] > loose.node_count[1]
