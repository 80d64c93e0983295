"""The recursion and the Sobol points, each against figures that do not use it."""

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.batches import leg_readouts, options_of, structures_of
from benchmarks.contracts import FAMILIES, lognormal_sum, strikes
from benchmarks.reference import integrate
from sbsm_frame import engine
from sbsm_frame.engine.adaptive.stages import RECURSION_STAGE, STAGES, Integrator
from sbsm_frame.engine.types import BINARY_CALL, CALL, Method, Rules
from tests.engine.support import black, trade

SOBOL_STAGE = [stage.integrator for stage in STAGES].index(Integrator.SOBOL)


def holding(stage, size, count):
    return Rules(*np.tile([[stage], [size], [0]], count))


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-10])
@pytest.mark.parametrize(("vol", "times"), [(0.9, [1.0, 2.0]), (1.5, [0.01, 9.0]), (0.8, [3.0, 3.1])])
def test_the_recursion_on_two_fixings_is_black_integrated_once(vol, times, tol):
    structures, ladder = (
        structures_of([trade([1], [100], [vol], fixing_dates=times)]),
        np.array([30.0, 100, 250]),
    )
    y, (first, second) = np.linspace(-12, 12, 4001)[:, None], vol * np.sqrt(np.diff([0, *times]))
    forward, weights = 50 + 50 * np.exp(second * y - second**2 / 2), norm.pdf(y[:, 0]) * 0.006
    calls = weights @ black(forward, ladder, first, -1) + 100 - ladder
    binaries = weights @ norm.cdf(np.log(forward / ladder) / first - first / 2)
    for kind, expected in (CALL, calls), (BINARY_CALL, binaries):
        options = options_of(structures, [ladder], kind, tol)
        found = engine.price(structures, options, Method(tol), holding(RECURSION_STAGE, 1, 3))
        assert (found.rules.stage == RECURSION_STAGE).all()
        assert (np.abs(found.price - expected) <= found.error).all() and (
            found.error <= options.tolerance
        ).all()


def test_a_volatile_average_with_uneven_repeated_and_past_fixings_takes_the_recursion():
    times = [0.0, 0.3, 0.3, 0.31, 1.0, 1.2, 2.0, 2.5]
    contract = trade(
        [1], [100], [0.8], expiry=2.5, fixing_dates=times, fixing_weights=[2, 1, 1, 3, 0, 1, 2, 0]
    )
    structures, ladder = structures_of([contract]), np.array([60.0, 100.0, 200.0])
    found = engine.price(structures, options_of(structures, [ladder]), Method())
    expected = integrate(*lognormal_sum(contract), ladder, most_points=1 << 15)
    assert (found.rules.stage == RECURSION_STAGE).all()
    assert (np.abs(found.price - expected.calls) <= found.error + 4 * expected.call_uncertainty).all()


def test_a_long_volatile_average_stays_on_the_recursion_far_above_the_forward():
    structures = structures_of([trade([1], [100], [1.5], fixing_dates=np.arange(1, 251) / 250)])
    found = engine.price(structures, options_of(structures, [[15.0, 700.0]]), Method())
    assert (found.rules.stage == RECURSION_STAGE).all() and (found.error < 1e-4).all()


def test_risk_of_a_recursion_price_keeps_that_price_and_agrees_with_repricing():
    structures = structures_of([trade([1], [100], [0.9], expiry=2.0, fixing_dates=np.arange(1, 25) / 12)])
    options = options_of(structures, [[80.0, 150.0]])

    def price(**changes):
        return engine.price(structures._replace(**changes), options, Method()).price

    found = engine.sensitivities(structures, options, Method(), leg_readouts(structures), True)
    assert (
        found.prices.price.tolist() == price().tolist()
        and (found.prices.rules.stage == RECURSION_STAGE).all()
    )
    up, down = (price(amount=structures.amount * (1 + step)) for step in (0.01, -0.01))
    assert found.delta == pytest.approx((up - down) / 0.02, rel=1e-3)
    assert found.gamma == pytest.approx((up + down - 2 * price()) / 1e-4, rel=1e-3)
    assert found.vega == pytest.approx((price(piece_vol=[0.901]) - price(piece_vol=[0.899])) / 2e-3, rel=1e-3)


@pytest.mark.parametrize("family", ["basket", "long_short", "floating_strike"])
def test_sobol_points_converge_within_their_own_error(family):
    contract = FAMILIES[family](np.random.default_rng(2))
    structures, ladder = structures_of([contract]), strikes(contract, np.array([-1.0, 0.2, 1.5]))
    options, expected = (
        options_of(structures, [ladder]),
        integrate(*lognormal_sum(contract), ladder, most_points=1 << 15),
    )
    few, many = (
        engine.price(structures, options, Method(), holding(SOBOL_STAGE, size, 3)) for size in (128, 4096)
    )
    assert many.node_count.tolist() == [8 * 4096] * 3 and many.error.sum() < few.error.sum() / 4
    for found in few, many:
        assert (np.abs(found.price - expected.calls) <= found.error + 4 * expected.call_uncertainty).all()


@pytest.mark.slow
def test_risk_on_sobol_points_agrees_with_repricing_on_them():
    structures = structures_of([trade([1 / 12] * 12, [100] * 12, [1.2] * 12, 0.1, expiry=5.0)])
    options, method = options_of(structures, [[90.0]], tol=1e-3), Method(1e-3)
    found = engine.sensitivities(structures, options, method, leg_readouts(structures), False)
    assert STAGES[found.prices.rules.stage[0]].integrator == Integrator.SOBOL
    up, down = (
        engine.price(
            structures._replace(amount=structures.amount * size), options, method, found.prices.rules
        ).price
        for size in (1.001, 0.999)
    )
    assert found.delta.sum() == pytest.approx((up - down).item() / 2e-3, rel=2e-3)
