"""One expiry's fit: close to its quotes, free of arbitrage whatever they are, and unique."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbsm_frame.market.smiles import Points, Smile, Surface, black_vol
from sbsm_frame.market.smiles.fit import fit_terms
from tests.market.smiles.support import black_call, integral, levels, quoted, ssvi, vols_of


@pytest.mark.parametrize(("years", "vol"), [(1 / 365, 0.05), (0.1, 2.0), (1.0, 0.25), (10.0, 0.3)])
@pytest.mark.parametrize("skew", [-0.7, 0.0, 0.4])
def test_integrated_prices_return_the_quotes(years, vol, skew):
    points = quoted(years, vol, skew=skew)
    surface, strikes = Surface([points]), np.exp(points.log_moneyness)
    prices = levels(surface.at(years), surface.deviation(years))
    calls = np.array([integral(np.maximum(prices - strike, 0)) for strike in strikes])
    low, high = (black_call(strikes, points.vol * years**0.5 * (1 + miss)) for miss in (-2e-3, 2e-3))
    inside = np.abs(points.call_deltas() - 0.5) < 0.45
    assert ((low < calls) & (calls < high))[inside].all()
    assert black_call(strikes, surface.fitted_vols(0) * years**0.5) == pytest.approx(calls, rel=1e-5)


@pytest.mark.parametrize("spreads", [(-0.01, 0.005), (-0.06, 0.008), (-0.01, 0.005, -0.02, 0.018)])
def test_fx_quotes_come_back_almost_exactly(spreads):
    points = Points.from_spreads(0.5, 0.15, *spreads)
    assert Surface([points]).fitted_vols(0) == pytest.approx(points.vol, abs=5e-5)


def test_three_quotes_give_sensible_wings():
    places, wings = np.array([-0.17, 0.0, 0.17]), np.array([-0.4, 0.35])
    surface = Surface([Points.from_quotes(1.0, ssvi(places, 1.0, 0.25), moneyness=np.exp(places))])
    assert vols_of(surface, 1.0, wings) == pytest.approx(ssvi(wings, 1.0, 0.25), abs=0.015)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    years=st.floats(1 / 365, 10),
    vol=st.floats(0.05, 0.6),
    skew=st.floats(-0.9, 0.6),
    count=st.sampled_from([2, 3, 5, 20, 200]),
    noise=st.sampled_from([0.0, 0.01, 0.2]),
    seed=st.integers(0, 999),
)
def test_any_quotes_give_a_rising_positive_price_with_the_right_mean(years, vol, skew, count, noise, seed):
    clean = quoted(years, vol, count, skew=skew)
    vols = clean.vol * np.exp(noise * np.random.default_rng(seed).normal(size=count))
    surface = Surface([Points.from_quotes(years, vols, moneyness=np.exp(clean.log_moneyness))])
    for time in (years, 3 * years):
        smile, deviation = surface.at(time), surface.deviation(time)
        assert (np.diff(levels(smile, deviation, np.linspace(-8, 8, 2000))) > -1e-15).all()
        prices = levels(smile, deviation)
        assert integral(prices) == pytest.approx(1, abs=1e-8)
        assert integral(np.maximum(-prices, 0)) < 1e-3


@pytest.mark.parametrize("count", [2, 3, 5, 30])
def test_the_fit_does_not_depend_on_its_start(count):
    points, other = quoted(count=count), quoted(count=count, skew=-0.55, bend=0.65)
    start = fit_terms(other.log_moneyness, other.vol)
    cold, warm = (fit_terms(points.log_moneyness, points.vol, near=near) for near in (None, start))
    assert warm.share == pytest.approx(cold.share, abs=1e-8)


def test_an_arbitrage_is_fitted_and_reported():
    points = quoted()
    vols = points.vol + 0.05 * (np.arange(11) == 6)
    quote, miss = Surface([Points.from_quotes(1.0, vols, moneyness=np.exp(points.log_moneyness))]).worst_miss(
        0
    )
    assert quote == 6 and -0.05 < miss < -0.02
    assert abs(Surface([points]).worst_miss(0)[1]) < 2e-4


def test_black_vol_inverts_a_displaced_lognormal():
    """Half the forward is lognormal at twice the deviation."""
    places = np.linspace(-0.6, 1.5, 15)
    vols = black_vol(Smile(np.array([0.5]), np.array([2.0])), 0.2, 4.0, places)
    strikes = np.exp(places)
    assert black_call(strikes, 2 * vols) == pytest.approx(0.5 * black_call(2 * strikes - 1, 0.4), rel=1e-10)
    assert np.isnan(black_vol(Smile(np.array([0.5]), np.array([2.0])), 0.2, 4.0, np.log([0.4]))).all()
