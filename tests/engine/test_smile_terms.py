"""Sums whose observations are smiles: several terms on one Gaussian, with amounts that cancel."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from benchmarks import accuracy
from benchmarks.batches import options_of, structures_of
from benchmarks.contracts import SMILE_FAMILIES, lognormal_terms, scale_of, strikes
from sbsm_frame import engine
from sbsm_frame.engine.types import Method, Readouts
from sbsm_frame.market.smiles import Smile
from tests.engine.support import trade

# A synthetic smile with a steep skew. Black's own term is short, yet the sum rises.
STEEP = Smile(
    np.array([-0.0554, 0.3663, -1.3877, -2.5447, 0.3658, -0.0433, 0.0027]),
    np.array([-1.651, -1.101, -0.55, 0.18, 0.78, 1.38, 1.98]) / 0.18,
)


def test_a_spread_of_smiles_is_a_vanilla_integrated_once():
    contract = trade([1, -1], [100, 90], [0.18, 0.18], 0.0) | {"smiles": [STEEP, STEEP]}
    b, ladder = STEEP.ratio * 0.18, np.array([-15.0, 10.0, 40.0])

    def level(z):
        return 1 + STEEP.amount @ (np.exp(b * z - b * b / 2) - 1)

    def call(strike):
        root = brentq(lambda z: level(z) - strike, -15, 15)
        return STEEP.amount @ norm.sf(root - b) + (1 - STEEP.amount.sum() - strike) * norm.sf(root)

    y = np.linspace(-9, 9, 361)
    assert (np.diff([level(z) for z in y]) > 0).all()
    expected = [
        100 * 0.05 * norm.pdf(y) @ [call((strike + 90 * level(z)) / 100) for z in y] for strike in ladder
    ]
    structures = structures_of([contract])
    found = engine.price(structures, options_of(structures, [ladder], scales=[190.0]), Method())
    assert found.price == pytest.approx(expected, abs=190e-6) and (found.error <= 190e-6).all()


@pytest.mark.slow
@pytest.mark.parametrize("family", SMILE_FAMILIES)
def test_smile_contracts_against_the_independent_integrator(family):
    trades, ladders = accuracy.sample(family, 1, 9)
    results = accuracy.compare(trades, ladders, accuracy.references(trades, ladders, most_points=1 << 12))
    ok = results["status"] == "ok"
    assert ok.mean() >= 0.9 and results["missed"][ok].max() <= 1


@pytest.mark.slow
@pytest.mark.parametrize("family", SMILE_FAMILIES)
def test_risk_under_smiles_agrees_with_repricing(family):
    contract = next(
        c for seed in range(50) if (c := SMILE_FAMILIES[family](np.random.default_rng(seed)))["expiry"] == 0.5
    )
    structures, ladder = structures_of([contract]), strikes(contract, np.array([-1.0, 0.1, 1.0]))
    first = (lognormal_terms(contract)[2] == 0) * structures.amount
    readouts = Readouts(
        np.ones(1, int), np.ones(1, int), np.arange(len(first) + 1), np.zeros(len(first), int), first
    )
    options = options_of(structures, [ladder], scales=[scale_of(contract)])
    found = engine.sensitivities(structures, options, Method(), readouts, True)
    tight = options._replace(tolerance=options.tolerance / 3)
    held = engine.price(structures, tight, Method()).rules

    def price(**changes):
        return engine.price(structures._replace(**changes), tight, Method(), held).price

    def agrees(derivatives, expected):
        assert derivatives == pytest.approx(expected, abs=0.01 * np.abs(expected).max())

    step = 0.03 * np.ptp(ladder) / np.abs(first).sum()
    up, down = (price(amount=structures.amount + h * first) for h in (step, -step))
    agrees(found.delta, (up - down) / (2 * step))
    agrees(found.gamma, (up + down - 2 * price()) / step**2)
    move = 0.01 * structures.piece_vol * (np.arange(len(structures.piece_vol)) == 0)
    up, down = (price(piece_vol=structures.piece_vol + h * move) for h in (1, -1))
    agrees(found.vega.reshape(3, -1) @ move, (up - down) / 2)
