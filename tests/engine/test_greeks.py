"""The engine's derivatives against central differences of tight prices."""

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.batches import leg_readouts, options_of, structures_of
from sbsm_frame import engine
from sbsm_frame.engine.types import BINARY_CALL, CALL, PUT, Method
from tests.engine.support import EDGES, trade

TIGHT = 1e-8
FLOOR = 2e-5  # of the largest such derivative over the contract's strikes


def tight_pricer(structures, ladder, kind, tol=TIGHT, hold=True):
    """Prices a changed structure on the nodes of the unchanged one, so that differences are not noisy."""
    options, method = options_of(structures, [ladder], kind, tol), Method(tol)
    held = engine.price(structures, options, method).rules if hold else None
    return lambda **changes: engine.price(structures._replace(**changes), options, method, held).price


def richardson(price, step):
    """First and second derivatives, from five points."""
    far_down, down, here, up, far_up = (price(step * multiple) for multiple in range(-2, 3))
    first = (8 * (up - down) - far_up + far_down) / (12 * step)
    return first, (16 * (up + down) - far_up - far_down - 30 * here) / (12 * step**2)


def agrees(found, expected):
    assert found == pytest.approx(expected, rel=1e-3, abs=FLOOR * np.abs(expected).max())


# Two of each family, not the longest: their tight prices take minutes.
CASES = [
    case
    for family in sorted({case["family"] for case in EDGES})
    for case in sorted((c for c in EDGES if c["family"] == family), key=lambda c: c["trade"]["expiry"])[:3:2]
]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [CALL, PUT])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["family"])
def test_delta_gamma_vega_and_correlation(case, kind):
    structures, ladder = structures_of([case["trade"]]), np.array(case["strikes"])
    found = engine.sensitivities(
        structures, options_of(structures, [ladder], kind), Method(), leg_readouts(structures), True
    )
    price, legs = tight_pricer(structures, ladder, kind), len(structures.piece_vol)
    width = np.ptp(ladder) / case["scale"]
    last = structures.path == legs - 1
    share = np.abs(structures.amount[last]).sum() / np.abs(structures.amount).sum()
    if case["family"] == "floating_strike":  # the last leg is the last fixing's twin
        share = 1.0
    delta, gamma = richardson(
        lambda h: price(amount=structures.amount * (1 + h * last)), min(0.01 * width / share, 0.1)
    )
    agrees(found.delta.reshape(5, -1)[:, -1], delta)
    agrees(found.gamma.reshape(5, -1)[:, -1], gamma)

    vega, _ = richardson(lambda h: price(piece_vol=structures.piece_vol * (1 + h)), 0.01)
    agrees(found.vega.reshape(5, -1) @ structures.piece_vol, vega)

    if legs > 1:  # shrinking every correlation keeps the matrix valid, so the difference is one-sided
        matrix = structures.correlation.reshape(legs, legs)
        pairs, tol = matrix - np.eye(legs), 1e-11 if legs <= 3 and len(structures.amount) == legs else TIGHT
        step = np.clip(0.02 * (1 - np.abs(pairs).max()), 2e-5 if legs <= 3 else 5e-4, 0.005)
        if np.abs(pairs).max() == 1:  # the rank rises, so the nodes cannot be held
            price = tight_pricer(structures, ladder, kind, tol, hold=False)
        here, one, two = (
            price(correlation=(matrix - multiple * step * pairs).ravel()) for multiple in range(3)
        )
        shrunk = found.correlation.reshape(5, -1) @ matrix[np.triu_indices(legs, 1)]
        agrees(shrunk, (3 * here - 4 * one + two) / (2 * step))


@pytest.mark.parametrize("case", [case for case in CASES if case["family"] in ("spread", "crack", "asian")])
def test_binaries(case):
    structures, ladder = structures_of([case["trade"]]), np.array(case["strikes"])
    options = options_of(structures, [ladder], BINARY_CALL)
    found = engine.sensitivities(structures, options, Method(), leg_readouts(structures), True)
    price, first = tight_pricer(structures, ladder, BINARY_CALL), structures.path == 0
    delta, gamma = richardson(
        lambda h: price(amount=structures.amount * (1 + h * first)), 0.01 * np.ptp(ladder) / case["scale"]
    )
    agrees(found.delta.reshape(5, -1)[:, 0], delta)
    agrees(found.gamma.reshape(5, -1)[:, 0], gamma)


def test_vega_by_piece_of_a_term_structure():
    contract = {
        "expiry": 1.0,
        "rate": 0.0,
        "weights": [1, -1],
        "spots": [100, 90],
        "vols": [0, 0],
        "correlation": [0.5],
    }
    structures = structures_of([contract | {"fixing_dates": np.linspace(0.05, 1, 20)}])._replace(
        piece_start=np.array([0, 3, 5]),
        piece_end=np.array([0.25, 0.62, 0.0, 0.5, 0.0]),
        piece_vol=np.array([0.4, 0.3, 0.2, 0.1, 0.35]),
    )
    found = engine.sensitivities(
        structures, options_of(structures, [[12.0]]), Method(), leg_readouts(structures), True
    )
    price = tight_pricer(structures, [12.0], CALL)
    expected = [
        richardson(lambda h, e=e: price(piece_vol=structures.piece_vol + h * e), 0.005)[0][0]
        for e in np.eye(5)
    ]
    agrees(found.vega, np.array(expected))


@pytest.mark.parametrize(
    ("vols", "rho", "expiry"), [([0.2, 0.1], -0.99, 1), ([1.0, 0.8], 0.5, 5), ([1.5, 1.2], 0.5, 10)]
)
def test_a_binary_exchange_option_at_any_variance(vols, rho, expiry):
    structures = structures_of([trade([1, -1], [100, 96], vols, rho, expiry)])
    options = options_of(structures, [[0.0]], BINARY_CALL)
    found = engine.sensitivities(structures, options, Method(), leg_readouts(structures), True)

    def chance(growth=0.0, first=vols[0]):
        deviation = np.sqrt((first**2 + vols[1] ** 2 - 2 * rho * first * vols[1]) * expiry)
        return norm.cdf(
            (np.log(100 * (1 + growth) / 96) - (first**2 - vols[1] ** 2) * expiry / 2) / deviation
        )

    expected = [*richardson(chance, 1e-3), richardson(lambda h: chance(0, vols[0] + h), 1e-4)[0]]
    assert [found.delta[0], found.gamma[0], found.vega[0]] == pytest.approx(expected, rel=1e-3)
