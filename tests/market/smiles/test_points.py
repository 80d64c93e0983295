"""Quotes become strikes and vols under each convention, and move as they were quoted."""

import numpy as np
import pytest

from sbsm_frame.market.smiles import Conventions, Direction, Points, Surface, Unusable, spread_changes
from tests.market.smiles.support import black_call, calls_and_binaries, quoted, ssvi

DELTAS = [-0.1, -0.25, 0.0, 0.25, 0.1]
# Strike / forward from QuantLib 1.44's BlackDeltaCalculator: deviation 0.3, foreign discount factor 0.94,
# and a delta-neutral straddle at the money.
QUANTLIB = {
    "forward": [0.712150888, 0.854407592, 1.04602786, 1.280623316, 1.536436032],
    "spot": [0.719787879, 0.867165291, 1.04602786, 1.26178284, 1.520134356],
    "forward_premium_adjusted": [0.694962275, 0.820210983, 0.955997482, 1.225309774, 1.499752795],
    "spot_premium_adjusted": [0.701923586, 0.830904127, 0.955997482, 1.204159636, 1.482701041],
}
MARKET = Conventions("spot_premium_adjusted", "delta_neutral", "market")


@pytest.mark.parametrize("delta_type", QUANTLIB)
def test_strikes_agree_with_quantlib(delta_type):
    conventions = Conventions(delta_type, "delta_neutral")
    points = Points.from_quotes(4.0, [0.15] * 5, delta=DELTAS, conventions=conventions, foreign_discount=0.94)
    assert np.exp(points.log_moneyness) == pytest.approx(QUANTLIB[delta_type], abs=2e-8)


def test_smile_strangles_give_their_vols():
    points = Points.from_spreads(1.0, 0.2, -0.02, 0.005, -0.04, 0.02)
    assert points.vol == pytest.approx([0.24, 0.215, 0.2, 0.195, 0.2])
    assert (points.at_the_money, points.log_moneyness[2]) == (0.2, 0.0)


@pytest.mark.parametrize("spreads", [(-0.01, 0.006), (-0.08, 0.003), (-0.08, 0.003, -0.155, 0.036)])
def test_the_fit_prices_market_strangles(spreads):
    points = Points.from_spreads(0.5, 0.19, *spreads, conventions=MARKET, foreign_discount=0.98)
    surface = Surface([points])
    for delta, butterfly in zip((0.25, 0.1), spreads[1::2], strict=False):
        deviation = (0.19 + butterfly) * 0.5**0.5
        strikes = np.exp([MARKET.log_moneyness(side * delta, deviation, 0.98) for side in (-1, 1)])
        calls = calls_and_binaries(surface.at(0.5), surface.deviation(0.5), strikes)[0]
        assert calls.sum() == pytest.approx(black_call(strikes, deviation).sum(), abs=1e-10)
    middle = len(points.vol) // 2
    assert points.vol[middle + 1] - points.vol[middle - 1] == pytest.approx(spreads[0])


def test_a_market_strangle_that_no_smile_prices_is_a_large_miss():
    points = Points.from_spreads(1.0, 0.2, 0.0, -0.12, conventions=MARKET)
    assert abs(Surface([points]).worst_miss(0)[1]) > 0.005


def test_strikes_and_deltas_mix_in_one_expiry():
    points = Points.from_quotes(
        1.0, [0.3, 0.2, 0.21], moneyness=[0.7, np.nan, np.nan], delta=[np.nan, np.nan, 0.25]
    )
    assert points.at_the_money == 0.2
    raised = points.moved(Direction.LEVEL, 0.01)
    assert raised.vol == pytest.approx([0.31, 0.21, 0.22])
    assert raised.log_moneyness == pytest.approx([np.log(0.7), 0.0, 0.22 * (0.11 + 0.6744897502)])


def test_the_at_the_money_vol_is_interpolated_and_passes_through_a_quote():
    assert quoted(vol=0.25).at_the_money == pytest.approx(0.25, abs=2e-4)
    places = np.array([-0.3, -0.1, 0.0, 0.2])
    points = Points.from_quotes(1.0, ssvi(places, 1.0, 0.25), moneyness=np.exp(places))
    assert points.at_the_money == pytest.approx(0.25, abs=1e-15)
    slope = (ssvi(1e-6, 1.0, 0.25) - ssvi(-1e-6, 1.0, 0.25)) / 2e-6
    assert points.at_the_money_slope(Direction.FORWARD) == pytest.approx(slope, rel=0.05)


def test_one_sided_quotes_extrapolate_within_bounds():
    points = Points.from_quotes(1.0, [0.3, 0.27, 0.245], moneyness=[0.7, 0.8, 0.9])
    assert 0.2 < points.at_the_money < 0.245
    assert abs(Surface([points]).worst_miss(0)[1]) < 1e-4


def test_skew_and_curvature_are_the_25_delta_spreads():
    points = Points.from_quotes(1.0, [0.22, 0.2, 0.19], delta=[-0.25, 0.0, 0.25])
    assert points.vol_changes(Direction.SKEW) == pytest.approx([-0.5, 0, 0.5])
    assert points.vol_changes(Direction.CURVATURE) == pytest.approx([1, 0, 1])
    assert spread_changes(Direction.SKEW) == pytest.approx([0, 1, 0, 1.6, 0])
    assert spread_changes(Direction.CURVATURE) == pytest.approx([0, 0, 1, 0, 2.56])
    by_strike = Points.from_quotes(1.0, points.vol, moneyness=np.exp(points.log_moneyness))
    assert by_strike.vol_changes(Direction.SKEW) == pytest.approx([-0.5, 0, 0.5])
    market = Points.from_spreads(1.0, 0.2, -0.03, 0.004, conventions=MARKET)
    assert market.moved(Direction.SKEW, 0.01).spreads.quotes == pytest.approx((0.2, -0.02, 0.004))


def test_a_rising_forward_leaves_strikes_and_vols():
    points = Points.from_spreads(1.0, 0.2, -0.03, 0.004, conventions=Conventions(atm_type="delta_neutral"))
    moved = points.moved(Direction.FORWARD, 0.01)
    assert moved.log_moneyness == pytest.approx(points.log_moneyness - 0.01)
    assert moved.vol.tolist() == points.vol.tolist()
    assert points.moved(Direction.FORWARD, 1e-9).at_the_money == pytest.approx(0.2, abs=1e-9)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Points.from_quotes(1.0, []), "no quotes"),
        (lambda: Points.from_quotes(1.0, [0.2, 0.0], moneyness=[1, 1.1]), "vol must be above 0"),
        (lambda: Points.from_quotes(1.0, [0.2, 0.2], moneyness=[1, -1]), "moneyness must be above 0"),
        (lambda: Points.from_quotes(0.0, [0.2, 0.2], moneyness=[1, 1.1]), "time to expiry"),
        (lambda: Points.from_quotes(1.0, [0.2], moneyness=[1], delta=[0.25]), "both"),
        (lambda: Points.from_quotes(4.0, [0.6], delta=[0.45], conventions=MARKET), "no strike has"),
        (
            lambda: Points.from_quotes(
                1.0, [0.2], delta=[0.9], conventions=Conventions("spot"), foreign_discount=0.8
            ),
            "no strike has a spot delta of 0.9",
        ),
        (lambda: Points.from_spreads(1.0, 0.1, 0.3, 0.0), "leave a vol of -0.05"),
        (lambda: Points.from_spreads(1.0, 0.1, 0.01, 0.0, 0.02), "come together"),
        (lambda: Points.flat(1.0, -0.1), "-0.1"),
    ],
)
def test_unusable_quotes_say_why(build, cause):
    with pytest.raises(Unusable, match=cause):
        build()
