"""Prices are within `tol` of published figures and of independent integrators, or say that they are not."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import accuracy
from benchmarks.contracts import FAMILIES
from tests.engine.support import EDGES, PAPER, discount, prices, scale, trade, value_of, values


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
@pytest.mark.parametrize("family", sorted({case["family"] for case in EDGES}))
def test_the_edge_cases(family, tol):
    for case in (case for case in EDGES if case["family"] == family):
        missed = np.abs(prices(case["trade"], case["strikes"], tol=tol) - case["calls"])
        assert (missed <= tol * case["scale"] + 4 * np.array(case["uncertainty"])).all()


def test_the_edge_cases_of_up_to_three_assets_at_a_tight_tolerance():
    small = [
        case for case in EDGES if len(case["trade"]["weights"]) <= 3 and "fixing_dates" not in case["trade"]
    ]
    assert len(small) == 31
    for case in small:
        missed = np.abs(prices(case["trade"], case["strikes"], tol=1e-9) - case["calls"])
        assert (missed <= 1e-9 * case["scale"] + 4 * np.array(case["uncertainty"])).all()


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-6, 1e-9])
@pytest.mark.parametrize("name", sorted({case["set"] for case in PAPER}))
def test_the_converged_prices_of_the_paper(name, tol):
    for case in (case for case in PAPER if case["set"] == name):
        row = case["trade"]
        # For a continuous average, the discounted spot is a little less than the scale.
        size = row["spots"][0] * discount(row) if name == "A3" else scale(row)
        found, allowed = value_of(row, tol=tol), tol * size
        assert found["status"] == "ok"
        assert found["price"] == pytest.approx(case["converged"], abs=allowed + case["uncertainty"])


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_fresh_contracts_against_the_independent_integrator(family):
    trades, ladders = accuracy.sample(
        family, 2 if family in ("extreme_vol", "volatile_asian", "huge_basket") else 6, 9
    )
    results = accuracy.compare(trades, ladders, accuracy.references(trades, ladders, most_points=1 << 16))
    ok = results["status"] == "ok"
    assert ok.mean() >= 0.9
    assert results["missed"][ok].max() <= 1
    assert (results["missed"][~ok] <= results["estimate"][~ok]).all()


@pytest.mark.slow
def test_the_independent_integrator_itself_matches_the_edge_cases():
    for case in EDGES[3::6]:
        calls, _, noise, _, _ = accuracy.references([case["trade"]], [np.array(case["strikes"])], 1 << 15)
        growth = np.exp(case["trade"]["rate"] * case["trade"]["expiry"])
        allowed = 5 * (noise + growth * np.array(case["uncertainty"]))
        assert (np.abs(calls - growth * np.array(case["calls"])) <= allowed).all()
        assert noise.max() < 3e-6 * case["scale"]


def test_a_tighter_tolerance_spends_more_nodes():
    contract = trade([0.25] * 4, [100] * 4, [0.4] * 4, 0.5, expiry=5.0)
    spent = [values(contract, 100.0, tol=tol)["node_count"].item() for tol in (1e-3, 1e-6, 1e-9)]
    assert spent[0] < spent[1] < spent[2]


@pytest.mark.slow
def test_a_price_beyond_the_cap_on_work_is_flagged_and_its_error_covers_it():
    wild = trade([1 / 30] * 30, [100] * 30, [1.5] * 30, 0.1, expiry=10.0)
    found = values(wild, 100.0).iloc[0]
    assert found["status"] == "inexact" and found["error"] > 1e-6 * 100
    draws = np.random.default_rng(0).standard_normal((400_000, 31))
    logs = 1.5 * np.sqrt(10) * (np.sqrt(0.1) * draws[:, :1] + np.sqrt(0.9) * draws[:, 1:]) - 11.25
    puts = np.maximum(100 - 100 * np.exp(logs).mean(axis=1), 0)  # at the money, the call is worth the same
    assert abs(found["price"] - puts.mean()) < found["error"] + 4 * puts.std() / np.sqrt(len(puts))


def test_a_variance_beyond_floating_point_fails_alone():
    rows = [trade([1], [100], [vol], expiry=50.0, option_type="call", strike=100.0) for vol in (4.0, 0.2)]
    found = pd.DataFrame(rows).sbsm.value()
    assert found["status"].tolist() == ["failed", "ok"] and "over 15" in found["message"][0]
