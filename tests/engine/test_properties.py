"""What must hold for any contract."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from benchmarks.batches import options_of, structures_of
from benchmarks.contracts import FAMILIES, correlation_matrix, strikes
from sbsm_frame import engine
from sbsm_frame.engine.types import Method
from tests.engine.support import black, discount, prices, scale, trade, values

QUICK = [
    name for name in FAMILIES if name not in ("extreme_vol", "volatile_asian", "huge_basket", "big_basket")
]
contracts = st.builds(
    lambda name, seed: FAMILIES[name](np.random.default_rng(seed)),
    st.sampled_from(QUICK),
    st.integers(0, 10**6),
)
LADDER = np.linspace(-2, 2, 7)
few = settings(max_examples=40)


@pytest.mark.slow
@few
@given(contracts)
def test_a_call_is_a_put_on_the_opposite_sum(contract):
    """The engine gets a put from a call by parity. Flipping every sign has it integrate the other side."""
    ladder, opposite = (
        strikes(contract, LADDER),
        contract | {"weights": np.negative(contract["weights"]).tolist()},
    )
    for kind, other, allowed in ("call", "put", scale(contract)), ("binary_call", "binary_put", 10):
        found, mirrored = values(contract, ladder, kind), values(opposite, -ladder, other)
        errors = (found["error"] + mirrored["error"]).clip(lower=2e-6 * allowed)
        assert ((found["price"] - mirrored["price"]).abs() <= errors).all() and found["price"].min() >= 0


@pytest.mark.slow
@few
@given(contracts)
def test_a_binary_lies_between_the_call_spreads_around_it(contract):
    below, strike, above = np.sort(strikes(contract, np.array([-0.2, 0.0, 0.2])))
    assume(above - below > 1e-3 * scale(contract))
    calls, binary = prices(contract, [below, strike, above]), prices(contract, strike, "binary_call").item()
    allowed = 2e-6 * scale(contract)
    assert calls[1] - calls[2] - allowed <= binary * (above - strike)
    assert calls[0] - calls[1] + allowed >= binary * (strike - below)


@pytest.mark.slow
@few
@given(contracts)
def test_calls_fall_and_are_convex_in_the_strike(contract):
    ladder = np.linspace(*np.sort(strikes(contract, np.array([-2.0, 2.0]))), 12)
    calls, allowed = prices(contract, ladder), 1e-6 * scale(contract)
    assert np.diff(calls).max() <= 2 * allowed
    assert np.diff(calls, 2).min() >= -4 * allowed
    assert np.diff(prices(contract, ladder, "binary_call")).max() <= 2e-5


@pytest.mark.slow
@few
@given(contracts, st.floats(1e-5, 1e7))
def test_prices_scale_with_their_inputs(contract, factor):
    ladder, larger = (
        strikes(contract, LADDER),
        contract | {"spots": np.multiply(contract["spots"], factor).tolist()},
    )
    assert prices(larger, ladder * factor) / factor == pytest.approx(
        prices(contract, ladder), abs=2e-6 * scale(contract)
    )


@pytest.mark.slow
@few
@given(contracts, st.randoms(use_true_random=False))
def test_the_order_of_legs_does_not_matter(contract, random):
    order = random.sample(range(len(contract["weights"])), len(contract["weights"]))
    per_leg = {"weights", "spots", "vols", "dividend_yields", "observation_dates"} & set(contract)
    shuffled = contract | {name: np.take(contract[name], order).tolist() for name in per_leg}
    shuffled["correlation"] = correlation_matrix(contract)[np.ix_(order, order)].ravel().tolist()
    ladder = strikes(contract, LADDER)
    assert prices(shuffled, ladder) == pytest.approx(prices(contract, ladder), abs=2e-6 * scale(contract))


@given(st.floats(1, 1000), st.floats(0.01, 1.5), st.floats(0.01, 10), st.floats(-0.02, 0.1), st.floats(-4, 4))
def test_one_leg_is_black_scholes(spot, vol, expiry, rate, distance):
    contract, deviation, forward = (
        trade([1], [spot], [vol], 1, expiry, rate),
        vol * expiry**0.5,
        spot * np.exp(rate * expiry),
    )
    strike = forward * np.exp(distance * deviation)
    assert prices(contract, strike) == pytest.approx(
        discount(contract) * black(forward, strike, deviation), rel=1e-10
    )


@given(st.floats(50, 200), st.floats(0.02, 1), st.floats(0.02, 1), st.floats(-1, 0.9999), st.floats(0.01, 5))
def test_a_zero_strike_is_margrabe(spot, first, second, rho, expiry):
    deviation = np.sqrt((first**2 + second**2 - 2 * rho * first * second) * expiry)
    found = prices(trade([1, -1], [100, spot], [first, second], rho, expiry), 0.0, tol=1e-8)
    assert found == pytest.approx(black(100, spot, deviation), abs=1e-8 * (100 + spot))


def test_a_structure_that_overflows_leaves_nothing_behind():
    spread = trade([1, -1], [100, 96], [0.2, 0.1], 0.5, fixing_dates=[0.5, 1.0])
    both, alone = structures_of([trade([1] * 8, [1] * 8, [1e200] * 8, 0.5), spread]), structures_of([spread])
    expected = engine.price(alone, options_of(alone, [[4.0]]), Method()).price
    found = engine.price(both, options_of(both, [[1.0], [4.0]]), Method())
    assert found.refusal[0] and found.price[1:].tolist() == expected.tolist()


def test_no_price_depends_on_the_rest_of_the_batch():
    rng = np.random.default_rng(4)
    trades = [FAMILIES[name](rng) for name in QUICK * 3]
    ladders = [strikes(contract, rng.uniform(-4, 4, 11)) for contract in trades]
    kinds = rng.integers(0, 4, (len(trades), 11))
    together = structures_of(trades)
    found = engine.price(together, options_of(together, ladders, kinds.ravel()), Method()).price.reshape(
        -1, 11
    )
    for place in reversed(range(len(trades))):
        alone, pick = structures_of(trades[place : place + 1]), rng.permutation(11)[:2]
        options = options_of(alone, [ladders[place][pick]], kinds[place, pick])
        assert engine.price(alone, options, Method()).price.tolist() == found[place, pick].tolist()


@pytest.mark.parametrize("family", ["spread", "tight_spread", "crack", "basket", "asian", "wild_pair"])
def test_a_strike_alone_is_priced_as_in_a_dense_ladder(family):
    """Neighbours share centres, and some must leave theirs part-way. 300 strikes need two tiles."""
    rng = np.random.default_rng(6)
    for _ in range(4):
        contract = FAMILIES[family](rng) | ({} if family == "asian" else {"expiry": 3.0})
        structures, kinds = structures_of([contract]), rng.integers(0, 4, 300)
        ladder = strikes(contract, rng.normal(0, 1, 300))
        together = engine.price(structures, options_of(structures, [ladder], kinds), Method())
        copies = structures_of([contract] * 40)
        alone = engine.price(copies, options_of(copies, ladder[-40:, None], kinds[-40:]), Method())
        assert alone.price.tolist() == together.price[-40:].tolist()
        assert alone.error.tolist() == together.error[-40:].tolist()


@pytest.mark.parametrize("settings", [{}, {"lam": 9}])
def test_a_thousand_strikes_factorise_once(monkeypatch, settings):
    built, price = [], engine.price

    def counting(*arguments):
        found = price(*arguments)
        built.append(found.factorisations)
        return found

    monkeypatch.setattr(engine, "price", counting)
    prices(trade([0.25] * 4, [100] * 4, [0.4] * 4, 0.5), np.linspace(50, 150, 1000), **settings)
    assert sum(built) == 1


def test_held_rules_fix_the_nodes_whatever_the_tolerance():
    contract = FAMILIES["basket"](np.random.default_rng(1))
    structures = structures_of([contract])
    options = options_of(structures, [strikes(contract, LADDER)])
    first = engine.price(structures, options, Method())
    again = engine.price(
        structures, options._replace(tolerance=options.tolerance * 1e3), Method(), first.rules
    )
    assert again.price == pytest.approx(first.price, abs=1e-9 * scale(contract))
    assert again.node_count.tolist() == first.node_count.tolist()
