"""Smiles through time, and their slopes to the quotes."""

import numpy as np
import pytest

from sbsm_frame.market.smiles import Conventions, Direction, Points, Smile, Surface, expiries
from tests.market.smiles.support import calls_and_binaries, integral, levels, quoted, vols_of

PILLARS = quoted(0.25, 0.3), quoted(1.0, 0.25, skew=-0.3)
MARKET = Conventions("spot", "delta_neutral", "market")
SURFACES = {
    "strikes": PILLARS,
    "flat": (Points.from_spreads(0.25, 0.3, 0.0, 0.0), Points.from_spreads(1.0, 0.25, 0.0, 0.0)),
    "mixed": (Points.flat(0.25, 0.3), Points.from_spreads(1.0, 0.25, -0.02, 0.006, conventions=MARKET)),
}


@pytest.mark.parametrize("years", [-1.0, 0.0, 0.1, 0.25, 0.6, 50.0])
def test_flat_smiles_are_black_s_one_term(years):
    surface = Surface(SURFACES["flat"])
    for smile in (surface.at(years), surface.observed(years)):
        assert smile.amount == pytest.approx([1.0], abs=1e-15) and smile.ratio.tolist() == [1.0]


@pytest.mark.parametrize("years", [0.03, 0.2, 0.3, 0.43, 0.6, 0.9, 1.2])
def test_total_variance_is_linear_at_fixed_moneyness(years):
    surface = Surface(PILLARS)
    places = np.linspace(-1.3, 1.3, 9) * surface.deviation(years)
    early, late = (vols_of(surface, time, places) ** 2 for time in (0.25, 1.0))
    share = np.clip((years - 0.25) / 0.75, 0, 1)
    wanted = np.sqrt(((1 - share) * 0.25 * early + share * late) / np.clip(years, 0.25, 1.0))
    for read in (surface.at, surface.observed):
        assert vols_of(surface, years, places, read) == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("name", ["strikes", "mixed"])
@pytest.mark.parametrize("years", [7 / 365, 0.25, 0.5, 1.0])
def test_nothing_jumps_at_a_pillar_or_knot(name, years):
    surface = Surface(SURFACES[name])
    places = np.linspace(-2, 2, 9) * surface.deviation(years)
    for read in (surface.at, surface.observed):
        on, before, after = (vols_of(surface, years + step, places, read) for step in (0, -1e-7, 1e-7))
        assert max(np.abs(before - on).max(), np.abs(after - on).max()) < 2e-6


@pytest.mark.parametrize("years", [1e-4, 0.004, 0.3, 0.6, 1.7, 12.0, 99.0])
def test_observations_rise_and_stay_positive(years):
    surface = Surface(PILLARS)
    for smile in (surface.at(years), surface.observed(years)):
        assert (np.diff(levels(smile, surface.deviation(years), np.linspace(-6, 6, 600))) > 0).all()
        assert integral(np.maximum(-levels(smile, surface.deviation(years)), 0)) < 1e-3


def test_extreme_variances_give_finite_terms():
    surface = Surface([Points.flat(0.1, 0.0), quoted(1.0, 2.0)])
    for years in (0.05, 0.1, 0.11, 20.0, 45.0, 100.0):
        smile, slopes = surface.slopes_at(years)
        assert np.isfinite([*smile, *(part for slope in slopes for part in slope[2:])]).all()


def test_blend_names_one_knot_on_a_pillar_and_two_between():
    surface = Surface([quoted(0.3), quoted(0.33)])
    left, right, share = surface.blend(np.array([0.3, 0.32, 0.0]))
    assert surface.knots[left].tolist() == [0.3, 0.3, surface.knots[0]]
    assert surface.knots[right].tolist() == [0.3, 0.33, surface.knots[0]]
    assert share == pytest.approx([0, 2 / 3 * 0.33 / 0.32, 0])


@pytest.mark.parametrize("name", SURFACES)
@pytest.mark.parametrize("years", [0.5, 1.0])
def test_slopes_reproduce_fits_of_bumped_quotes(name, years):
    pillars = SURFACES[name]
    surface = Surface(pillars)
    strikes = np.exp(np.linspace(-1.2, 1.2, 5) * surface.deviation(years))
    smile, slopes = surface.slopes_at(years)
    assert {slope.direction for slope in slopes} >= {Direction.SKEW, Direction.CURVATURE}
    found = {(slope.pillar, slope.direction): np.array(slope[2:]) for slope in slopes}

    def refitted(pillar, direction, size):
        moved = Surface([p.moved(direction, size) if i == pillar else p for i, p in enumerate(pillars)])
        return calls_and_binaries(moved.at(years), moved.deviation(years), strikes)

    def along(pillar, direction, size):
        vols = [
            p.at_the_money + size * (i == pillar) * p.at_the_money_slope(direction)
            for i, p in enumerate(pillars)
        ]
        deviation = Surface(
            [Points.flat(p.years, vol) for p, vol in zip(pillars, vols, strict=True)]
        ).deviation(years)
        terms = Smile(*(np.array(smile) + size * found.get((pillar, direction), 0.0)))
        return calls_and_binaries(terms, deviation, strikes)

    for move in ((pillar, direction) for pillar in (0, 1) for direction in Direction):
        wanted = (refitted(*move, 1e-4) - refitted(*move, -1e-4)) / 2e-4
        slope = (along(*move, 1e-9) - along(*move, -1e-9)) / 2e-9
        assert (np.abs(slope - wanted).max(axis=1) <= 0.01 * np.abs(wanted).max(axis=1) + 1e-5).all(), move


def test_sticky_strike_prices_are_smooth_in_the_forward():
    """Their second difference is the same at any step."""
    strikes = np.array([0.85, 1.0, 1.15])

    def calls(size):
        surface = Surface([PILLARS[1].moved(Direction.FORWARD, size)])
        return (
            np.exp(size)
            * calls_and_binaries(surface.at(1.0), surface.deviation(1.0), strikes / np.exp(size))[0]
        )

    small, large = ((calls(size) - 2 * calls(0.0) + calls(-size)) / size**2 for size in (1e-4, 1e-2))
    assert small == pytest.approx(large, rel=5e-3)


def test_only_pillars_that_are_read_are_fitted_and_only_once(monkeypatch):
    fits, fit_terms = [], expiries.fit_terms
    monkeypatch.setattr(
        expiries, "fit_terms", lambda *args, **more: fits.append(1) or fit_terms(*args, **more)
    )
    vols, strikes = [0.2713, 0.25, 0.2441], np.array([80.0, 100.0, 120.0])
    for scale in (1.0, 1.0137):
        moneyness = (strikes * scale) / (101 * scale)
        Surface([Points.from_quotes(years, vols, moneyness=moneyness) for years in (0.5, 1.0)]).at(1.0)
    assert len(fits) == 1
