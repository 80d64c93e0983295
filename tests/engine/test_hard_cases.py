"""Degenerate and extreme contracts, against closed forms and one-dimensional quadrature."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from benchmarks.batches import options_of, structures_of
from benchmarks.contracts import FAMILIES, lognormal_sum
from benchmarks.reference import integrate
from sbsm_frame.engine.adaptive.stages import STAGES
from sbsm_frame.engine.api import price_adaptively
from sbsm_frame.engine.factorisation.first_factor import FirstFactor
from sbsm_frame.engine.types import Method, Rules
from sbsm_frame.engine.workspace import borrowed
from tests.engine.support import black, discount, prices, scale, trade


def two_legs(a, b, first, second, rho, strike):
    """A call on a X + b Y with a > 0 and these deviations: Black's formula in X, integrated over Y."""
    left = first * np.sqrt(1 - rho**2)

    def given(y):
        forward = a * np.exp(rho * first * y - (rho * first) ** 2 / 2)
        rest = strike - b * np.exp(second * y - second**2 / 2)
        return norm.pdf(y) * (forward - rest if rest <= 0 else black(forward, rest, left))

    edges = np.linspace(-14, 16, 121)
    return sum(quad(given, low, high, epsabs=1e-13, limit=200)[0] for low, high in pairwise(edges))


@pytest.mark.slow
@pytest.mark.parametrize("rho", [-0.999999, -0.999, 0.0, 0.999, 0.999999])
@pytest.mark.parametrize("second", [-96, 96])
def test_correlation_near_its_limits(rho, second):
    contract, strike = trade([1, np.sign(second)], [100, 96], [0.35, 0.3], rho), 100 + second - 3.0
    expected = two_legs(100, second, 0.35, 0.3, rho, strike)
    assert prices(contract, strike, tol=1e-8) == pytest.approx(expected, abs=196e-8)


@pytest.mark.parametrize(("rho", "expected"), [(1.0, 5.107456), (-1.0, 12.751146)])
def test_correlation_at_its_limits(rho, expected):
    assert prices(trade([1, -1], [100, 96], [0.2, 0.1], rho), 2.0) == pytest.approx(expected, abs=5e-7)


@pytest.mark.slow
@pytest.mark.parametrize("strike", [-300.0, 0.0, 20.0, 5000.0])
@pytest.mark.parametrize("second", [-90, 90])
def test_150_percent_vol_over_ten_years(strike, second):
    contract = trade([1, np.sign(second)], [100, 90], [1.5, 1.2], 0.5, expiry=10.0)
    expected = two_legs(100, second, 1.5 * np.sqrt(10), 1.2 * np.sqrt(10), 0.5, strike)
    assert prices(contract, strike) == pytest.approx(expected, abs=190e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "rho"), [(0.96, 1.0, 0.79), (1.1, 1.03, 0.995), (0.78, 0.76, 0.98)]
)
def test_a_dense_ladder_on_a_volatile_spread(first, second, rho):
    """Near a zero strike the price bends too sharply for neighbours to share a centre."""
    ladder = np.linspace(-5, 5, 101)
    found = prices(trade([1, -1], [52, 48], [first, second], rho), ladder)
    for place in range(1, 101, 14):
        assert found[place] == pytest.approx(two_legs(52, -48, first, second, rho, ladder[place]), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("strike", [7.2, 12.0, 19.0])
def test_vega_of_a_tight_spread_whose_payoff_turns_back(strike):
    """The short leg is the more volatile, so the sum rises and then falls along its gradient."""
    row = trade([1, -1], [62, 60], [0.95, 1.09], 0.999, option_type="call", strike=strike)
    up, down = (two_legs(62, -60, 0.95 + step, 1.09, 0.999, strike) for step in (1e-5, -1e-5))
    vega = pd.DataFrame([row]).sbsm.risk(measures="vega")["value"].iloc[0]
    assert vega == pytest.approx(0.01 * (up - down) / 2e-5, rel=1e-3)


def two_legs_binary(a, b, first, second, rho, strike):
    """The chance that a X + b Y ends above the strike, for a > 0."""
    y = np.linspace(-9, 9, 400_001)
    rest = np.maximum(strike - b * np.exp(second * y - second**2 / 2), 1e-300)
    distance = (np.log(a / rest) + rho * first * y - first**2 / 2) / (first * np.sqrt(1 - rho**2))
    return norm.cdf(distance) @ norm.pdf(y) * (y[1] - y[0])


@pytest.mark.slow
@pytest.mark.parametrize("third", [0.0, 1e-9])
def test_binaries_converge_beside_a_factor_that_hardly_matters(third):
    """Such a factor, be it only rounding, adds blocks that change nothing. That is not convergence."""
    rng = np.random.default_rng(5)
    for _ in range(25):
        vols, rho = rng.uniform(0.4, 1.6, 2), -rng.uniform(0.95, 0.998)
        b, ladder = rng.choice([10, 100]), rng.uniform(20, 300, 40)
        contract = trade([1, 1], [100, b], vols, rho)
        if third:
            correlation = [[1, rho, 0], [rho, 1, 0], [0, 0, 1]]
            contract = trade([1, 1, third], [100, b, 100], [*vols, 0.2], correlation)
        found = prices(contract, ladder, "binary_call")
        place = np.abs(found - prices(contract, ladder, "binary_call", tol=1e-8)).argmax()
        assert found[place] == pytest.approx(two_legs_binary(100, b, *vols, rho, ladder[place]), abs=2e-5)


@pytest.mark.parametrize(("vol", "strike"), [(0.3674, 249.03), (0.7796, 416.46)])
def test_a_binary_whose_two_roots_merge_in_a_later_factors_tail(vol, strike):
    contract = trade([1, 1, 0.2], [100] * 3, [vol] * 3, [[1, -1, 0], [-1, 1, 0], [0, 0, 1]])

    def given(y):  # the opposed legs add up to a cosh
        rest = (strike - 20 * np.exp(vol * y - vol**2 / 2)) / (200 * np.exp(-(vol**2) / 2))
        return norm.pdf(y) * 2 * norm.sf(np.arccosh(max(rest, 1)) / vol)

    expected = sum(quad(given, low, high, epsabs=1e-12)[0] for low, high in pairwise(range(-9, 10)))
    assert prices(contract, strike, "binary_call") == pytest.approx(expected, abs=1e-5)


def test_zero_vols_zero_weights_and_repeated_assets_reduce_to_black():
    twins = [[1, 1, 0.2, 0.1], [1, 1, 0.2, 0.1], [0.2, 0.2, 1, 0.3], [0.1, 0.1, 0.3, 1]]
    contract, ladder = (
        trade([3, -1, -1, 0], [50, 50, 40, 70], [0.3, 0.3, 0, 0.9], twins),
        np.array([10.0, 60, 200]),
    )
    assert prices(contract, ladder) == pytest.approx(black(100, ladder + 40, 0.3), abs=1e-12)


def test_legs_that_cancel_leave_the_strike():
    contract = trade([1, -1], [80, 80], [0.4, 0.4], 1.0)
    assert prices(contract, [-2.0, 0.0, 2.0]).tolist() == [2, 0, 0]
    assert prices(contract, [-2.0, 0.0, 2.0], "binary_call").tolist() == [1, 1, 0]


def test_a_first_factor_that_vanishes():
    # The sum is 200 exp(-s^2 / 2) cosh(s z): flat at the centre, with two roots.
    s, strike = 0.3, 205.0
    edge = np.arccosh(strike / 200 * np.exp(s * s / 2)) / s
    expected = 200 * (norm.sf(edge - s) + norm.sf(edge + s)) - 2 * strike * norm.sf(edge)
    contract = trade([1, 1], [100, 100], [s, s], -1.0)
    assert prices(contract, strike, tol=1e-12) == pytest.approx(expected, abs=1e-10)
    assert prices(contract, strike, "binary_call") == pytest.approx(2 * norm.sf(edge), abs=1e-10)


def test_all_negative_weights_mirror_the_basket():
    contract, ladder = (
        trade([0.5, 0.3, 0.2], [100, 90, 110], [0.3, 0.4, 0.2], 0.3),
        np.array([-5.0, 0, 80, 130]),
    )
    mirrored = contract | {"weights": [-0.5, -0.3, -0.2]}
    assert prices(mirrored, -ladder) == pytest.approx(prices(contract, ladder, "put"), abs=2e-4)
    assert prices(contract, ladder[:2]) == pytest.approx(99 - ladder[:2], abs=1e-12)
    assert prices(contract, [1e6, 1e90]) == pytest.approx(0, abs=1e-100)


def test_expiry_today_is_the_payoff():
    contract = trade([1, -1], [100, 96], [0.2, 0.1], 0.5, expiry=0.0, rate=0.05)
    assert prices(contract, [1.0, 4.0, 6.0]).tolist() == [3, 0, 0]
    assert prices(contract, [1.0, 4.0, 6.0], "binary_put").tolist() == [0, 0, 1]


@pytest.mark.parametrize("expiry", [1e-4, 1e-8])
def test_an_instant_before_expiry(expiry):
    contract = trade([1, -1], [100, 100], [0.3, 0.2], 0.4, expiry=expiry)
    deviation = np.sqrt((0.09 + 0.04 - 2 * 0.4 * 0.06) * expiry)
    assert prices(contract, 0.0) == pytest.approx(black(100, 100, deviation), rel=1e-6)


@pytest.mark.parametrize("size", [1e-4, 1e8])
def test_the_size_of_prices_does_not_matter(size):
    contract = trade([1, -1], [size, 0.96 * size], [0.2, 0.1], 0.5, rate=0.1, dividend_yields=[0.05, 0.05])
    assert prices(contract, 0.02 * size) / size == pytest.approx(0.075423239, abs=2e-6)


@pytest.mark.parametrize("distance", [6, 12, 30])
def test_far_tails_of_one_leg_keep_their_digits(distance):
    contract, far = trade([1], [100], [0.2]), np.exp(0.2 * distance)
    assert prices(contract, 100 * far) == pytest.approx(black(100, 100 * far, 0.2), rel=1e-9, abs=0)
    assert prices(contract, 100 / far, "put") == pytest.approx(
        black(100, 100 / far, 0.2, -1), rel=1e-9, abs=0
    )


@pytest.mark.parametrize("second", [300, 1000])
@pytest.mark.parametrize("rho", [-0.5, 0.3, 0.8])
def test_far_tails_of_an_exchange_option_keep_their_digits(second, rho):
    deviation = np.sqrt(0.04 + 0.01 - 2 * rho * 0.02)
    found = prices(trade([1, -1], [100, second], [0.2, 0.1], rho), 0.0)
    assert found == pytest.approx(black(100, second, deviation), rel=1e-3, abs=0)


def test_a_far_tail_of_an_average_lies_just_above_the_geometric_one():
    times = np.linspace(0.9, 1.0, 30)
    variance = 0.04 * np.minimum.outer(times, times).mean()
    geometric = black(100 * np.exp((variance - 0.04 * times.mean()) / 2), 700, np.sqrt(variance))
    found = prices(trade([1], [100], [0.2], fixing_dates=times.tolist()), 700.0).item()
    assert geometric < found < 1.2 * geometric < 1e-20


@pytest.mark.slow
@pytest.mark.parametrize("names", [50, 500])
def test_large_baskets(names):
    rng = np.random.default_rng(names)
    contract = trade(
        [1 / names] * names, [100.0] * names, rng.uniform(0.2, 0.5, names).tolist(), 0.4, rate=0.03
    )
    ladder = np.array([80.0, 103.0, 140.0])
    expected = integrate(*lognormal_sum(contract), ladder, most_points=1 << 16)
    missed = np.abs(prices(contract, ladder) / discount(contract) - expected.calls)
    assert (missed <= 1e-6 * scale(contract) + 4 * expected.call_uncertainty).all()


def test_a_floating_strike_is_a_fixed_one_backwards():
    # With the asset as numeraire and time reversed, the two swap: Henderson and Wojakowski (2002).
    times = np.arange(1, 13) / 12
    floating = trade([1], [100], [0.45], fixing_dates=times.tolist(), strike_type="floating")
    fixed = trade([1], [100], [0.45], fixing_dates=(1 - times[::-1]).tolist())
    assert prices(floating, 0.0, tol=1e-8) == pytest.approx(prices(fixed, 100.0, "put", tol=1e-8), abs=3e-6)


def test_the_order_of_observations_and_their_number_do_not_matter():
    contract = FAMILIES["asian"](np.random.default_rng(3))
    doubled = contract | {"fixing_dates": contract["fixing_dates"][::-1] * 2}
    assert prices(doubled, 90.0) == pytest.approx(prices(contract, 90.0), abs=2e-6 * scale(contract))


def test_many_factors_never_overstate_the_covariance():
    # A long Lanczos run on a basket loses orthogonality, unless that is restored at every step.
    contract = trade([1 / 300] * 300, [100.0] * 300, np.linspace(0.15, 0.55, 300), 0.35, expiry=3.0)
    structures = structures_of([contract])
    kinds = [(stage.first_factor, stage.most_later) for stage in STAGES]
    held = Rules(*np.array([[kinds.index((FirstFactor.GRADIENT, 128))], [2], [0]]))
    with borrowed(structures, options_of(structures, [[100.0]]), Method(), held) as workspace:
        price_adaptively(workspace, may_recurse=False)
        factors = workspace.integrand.factors
        assert factors.later == 128
        loadings = factors.loadings[: 129 * factors.stride].reshape(129, -1)[:, :300]
        assert np.linalg.eigvalsh(lognormal_sum(contract)[1] - loadings.T @ loadings)[0] > -1e-10
