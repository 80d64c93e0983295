"""`lam` and `nodes` are the method of Choi (2018) as printed."""

import doctest

import numpy as np
import pytest

from benchmarks.batches import leg_readouts, options_of, structures_of
from benchmarks.contracts import FAMILIES, lognormal_sum, strikes
from sbsm_frame import engine
from sbsm_frame.engine import reference
from sbsm_frame.engine.types import Method
from tests.engine.support import PAPER, black, discount, prices, scale, trade, value_of, values

SETS = sorted({case["set"] for case in PAPER})


@pytest.mark.parametrize("name", SETS)
def test_every_fast_entry_is_reproduced(name):
    entries = [(case["trade"], fast) for case in PAPER if case["set"] == name for fast in case["fast"]]
    assert entries
    for row, fast in entries:
        found = value_of(row, **fast["settings"])
        assert found["status"] == "ok" and np.isnan(found["error"])
        if "price" in fast:
            assert found["price"] == pytest.approx(fast["price"], abs=fast["within"])
        if "node_count" in fast:
            assert found["node_count"] == fast["node_count"]


def factors_of(contract, **method):
    structures = structures_of([contract])
    return engine.factors(structures, options_of(structures, [[0.0]]), Method(**method))


@pytest.mark.parametrize(
    ("fixings", "percent"),
    [(12, [80, 90, 94, 96, 97]), (50, [80, 90, 93, 95, 96]), (250, [80, 90, 93, 95, 96])],
)
def test_the_table_of_explained_variance(fixings, percent):
    found = factors_of(
        trade([1], [1], [1], fixing_dates=np.arange(1, fixings + 1) / fixings), nodes=(3, 3, 3, 3)
    )
    explained = np.cumsum((found.loadings**2).sum(axis=0))[:5] / found.variances.sum()
    assert np.rint(100 * explained).tolist() == percent


def test_the_factor_matrix_of_set_s1_shows_the_sign_adjustment():
    loadings = factors_of(PAPER[0]["trade"], nodes=(4,)).loadings
    assert loadings[:, 0].round(3).tolist() == [0.172, -0.001]
    assert np.abs(loadings[:, 1]).round(3).tolist() == [0.102, 0.100]


@pytest.mark.parametrize("control_variate", [True, False])
@pytest.mark.parametrize(
    "family", ["spread", "tight_spread", "crack", "basket", "long_short", "asian_basket"]
)
def test_the_kernel_agrees_with_plain_numpy(family, control_variate):
    contract = FAMILIES[family](np.random.default_rng(5))
    amount, covariance = lognormal_sum(contract)
    factors, counts = reference.factor_matrix(amount, covariance), [4, 1, 2][: len(amount) - 1]
    for strike in strikes(contract, np.array([-1.0, 1.5])):
        call, put, binary, _ = reference.price(amount, factors, counts, strike, control_variate)
        for kind, value in {
            "call": call,
            "put": put,
            "binary_call": binary,
            "binary_put": 1 - binary,
        }.items():
            found = prices(contract, strike, kind, nodes=counts, control_variate=control_variate)
            assert found == pytest.approx(value * discount(contract), abs=1e-11 * scale(contract))


def test_forward_deltas_and_the_lambda_rule_agree_with_plain_numpy():
    contract = FAMILIES["crack"](np.random.default_rng(5))
    amount, covariance = lognormal_sum(contract)
    factors = reference.factor_matrix(amount, covariance)
    counts, strike = reference.node_counts(amount, factors, 1.0), amount.sum() + 3
    structures, method = structures_of([contract]), Method(lam=1.0, control_variate=False)
    found = engine.sensitivities(
        structures, options_of(structures, [[strike]]), method, leg_readouts(structures), False
    )
    assert found.prices.node_count[0] == np.prod(counts) > 1
    assert found.delta / amount == pytest.approx(
        reference.price(amount, factors, counts, strike, False).delta, abs=1e-8
    )


def test_a_long_average_gets_the_same_factors_without_its_matrix():
    contract = trade([1], [100], [0.4], rate=0.05, fixing_dates=(np.arange(1, 601) / 600).tolist())
    amount, covariance = lognormal_sum(contract)
    expected = reference.price(amount, reference.factor_matrix(amount, covariance), [3, 2], 104.0, True)
    assert prices(contract, 104.0, nodes=[3, 2]) == pytest.approx(
        expected.call * discount(contract), abs=1e-9
    )


@pytest.mark.parametrize("settings", [{"nodes": [2]}, {"lam": 0.5}])
def test_the_control_variate_makes_parity_exact(settings):
    contract = trade([1, -1, 0.5], [100, 96, 20], [0.5, 0.3, 0.9], 0.4, expiry=3.0)
    ladder = np.array([-40.0, 14.0, 90.0])
    calls, puts = (prices(contract, ladder, kind, **settings) for kind in ("call", "put"))
    assert calls - puts == pytest.approx(14 - ladder, abs=1e-12)
    calls, puts = (
        prices(contract, ladder, kind, control_variate=False, **settings) for kind in ("call", "put")
    )
    assert np.abs(calls - puts - (14 - ladder)).min() > 1e-4


def test_the_example_of_the_reference_is_margrabe():
    assert doctest.testmod(reference) == (0, 3)
    assert black(100, 96, np.sqrt(0.04 + 0.01 - 2 * 0.01)) == pytest.approx(8.94971, abs=5e-6)


def test_a_singular_covariance_is_priced():
    contract = trade([1, -1], [100, 96], [0.2, 0.1], -1.0)
    assert prices(contract, 2.0, lam=9) == pytest.approx(12.751146, abs=1e-6)


def test_too_many_nodes_are_refused():
    found = values(trade([0.1] * 10, [100] * 10, [0.3] * 10, 0.2), 100.0, lam=1e6).iloc[0]
    assert found["status"] == "failed" and "10,000,000 nodes" in found["message"]


def test_the_lambda_rule_does_not_refuse_a_sum_with_nothing_random():
    assert prices(trade([0, 0], [100, 96], [0.2, 0.1], 0.5), -3.0, lam=9) == 3
    assert prices(trade([1], [100], [0.2], strike_type="floating", fixing_dates=[1.0]), -3.0, lam=9) == 3
