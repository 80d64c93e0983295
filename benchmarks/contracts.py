"""Seeded synthetic contracts, as the inline columns of a trade. The first twelve families mirror those of
data/cases/edges.jsonl; the rest go beyond them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

Trade = dict[str, Any]
Array = NDArray[np.float64]


def _trade(rng: Generator, weights: Any, spots: Any, vols: Any, correlation: Any, **more: Any) -> Trade:
    legs = len(weights)
    if np.ndim(correlation) == 0:
        correlation = np.where(np.eye(legs), 1.0, correlation)
    columns = {
        "expiry": float(rng.choice([0.1, 0.25, 0.5, 1.0, 2.0, 3.0])),
        "weights": weights,
        "spots": spots,
        "vols": vols,
        "correlation": np.ravel(correlation),
        "dividend_yields": rng.uniform(0, 0.04, legs),
        "rate": rng.uniform(0, 0.06),
    } | more
    return {name: np.asarray(value, float).tolist() for name, value in columns.items()}


def _market_correlation(rng: Generator, legs: int, low: float = 0.4, high: float = 0.85) -> Array:
    """A market factor and two weak sector factors."""
    loadings = np.column_stack([rng.uniform(low, high, legs), rng.uniform(-0.25, 0.25, (legs, 2))])
    return np.where(np.eye(legs), 1.0, loadings @ loadings.T)


def _any_correlation(rng: Generator, legs: int, rank: int) -> Array:
    loadings = rng.normal(size=(legs, rank))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return np.where(np.eye(legs), 1.0, np.clip(loadings @ loadings.T, -1, 1))


def _basket(rng: Generator, legs: int, top_vol: float = 0.55, **more: Any) -> Trade:
    spots, shares = rng.uniform(20, 300, legs), rng.uniform(0.5, 1.5, legs)
    vols = rng.uniform(0.15, top_vol, legs)
    return _trade(
        rng, 100 * shares / shares.sum() / spots, spots, vols, _market_correlation(rng, legs), **more
    )


def _averaged(trade: Trade, count: int, start_share: float = 0.0) -> Trade:
    times = np.linspace(start_share * trade["expiry"], trade["expiry"], count + 1)[1:]
    return trade | {"fixing_dates": times.tolist()}


def vanilla(rng: Generator) -> Trade:
    return _trade(rng, [1], rng.uniform(20, 200, 1), rng.uniform(0.1, 1, 1), 1)


def spread(rng: Generator) -> Trade:
    return _trade(rng, [1, -1], rng.uniform(70, 110, 2), rng.uniform(0.15, 0.65, 2), rng.uniform(-0.6, 0.9))


def tight_spread(rng: Generator, correlations: tuple[float, ...] = (0.95, 0.98, 0.995, 0.999)) -> Trade:
    spots = rng.uniform(50, 80) * rng.uniform(0.97, 1.03, 2)
    vols = rng.uniform(0.25, 0.6) * rng.uniform(0.92, 1.08, 2)
    return _trade(rng, [1, -1], spots, vols, rng.choice(correlations))


def crack(rng: Generator) -> Trade:
    spots = [*rng.uniform(85, 120, 2), rng.uniform(70, 85)]
    loadings = rng.uniform(0.87, 0.97, 3)
    correlation = np.where(np.eye(3), 1.0, np.outer(loadings, loadings))
    return _trade(rng, [2 / 3, 1 / 3, -1], spots, rng.uniform(0.25, 0.5, 3), correlation)


def basket(rng: Generator) -> Trade:
    return _basket(rng, rng.integers(3, 11))


def big_basket(rng: Generator) -> Trade:
    return _basket(rng, rng.choice([20, 30, 50]))


def long_short(rng: Generator) -> Trade:
    legs = rng.choice([4, 6, 8, 10])
    spots, shares = rng.uniform(20, 300, legs), rng.uniform(0.5, 1.5, (2, legs // 2))
    amounts = (shares / shares.sum(axis=1, keepdims=True) * [[100], [-100]]).ravel()
    vols = rng.uniform(0.18, 0.45, legs)
    return _trade(rng, amounts / spots, spots, vols, _market_correlation(rng, legs, 0.55, 0.85))


def asian(rng: Generator) -> Trade:
    trade = _trade(rng, [1], rng.uniform(50, 120, 1), rng.uniform(0.12, 0.8, 1), 1)
    return _averaged(trade, rng.choice([12, 22, 52, 250]), rng.choice([0, 0, 0.5, 0.9]))


def asian_spread(rng: Generator) -> Trade:
    spots = rng.uniform(50, 90) * rng.uniform(0.93, 1.07, 2)
    vols = rng.uniform(0.25, 0.45) * rng.uniform(0.88, 1.12, 2)
    trade = _trade(rng, [1, -1], spots, vols, rng.choice([0.7, 0.9, 0.95, 0.98]))
    return _averaged(trade, 21, rng.choice([0, max(0, 1 - 1 / 12 / trade["expiry"])], p=[0.33, 0.67]))


def asian_basket(rng: Generator) -> Trade:
    return _averaged(_basket(rng, rng.integers(3, 7), 0.43), 12)


def floating_strike(rng: Generator) -> Trade:
    fixings = rng.choice([12, 22])
    one = np.ones(fixings + 1)
    weights = [*(-one[1:] / fixings), 1]
    trade = _trade(rng, weights, rng.uniform(80, 120) * one, rng.uniform(0.2, 0.55) * one, 1)
    times = np.linspace(0, trade["expiry"], fixings + 1)[1:].tolist()
    yields = trade["dividend_yields"][:1] * len(one)
    return trade | {"observation_dates": [*times, times[-1]], "dividend_yields": yields}


def singular(rng: Generator) -> Trade:
    twins = [[1, 1, 0.3], [1, 1, 0.3], [0.3, 0.3, 1]]
    weights, correlation = [([1, -1], 1), ([0.5, 0.5], -1), ([0.4, 0.3, 0.3], twins)][rng.integers(3)]
    legs = len(weights)
    return _trade(rng, weights, rng.uniform(80, 110, legs), rng.uniform(0.15, 0.55, legs), correlation)


def nearly_singular(rng: Generator) -> Trade:
    sign = rng.choice([-1, 1])
    correlation = sign * (1 - 10 ** rng.uniform(-8, -2))
    return _trade(rng, [1, -sign], rng.uniform(70, 110, 2), rng.uniform(0.15, 0.6, 2), correlation)


def any_signs(rng: Generator) -> Trade:
    """Random signs and sizes, any correlation of any rank, and now and then a zero vol or weight."""
    legs = rng.integers(2, 7)
    weights = rng.normal(size=legs) * (rng.random(legs) > 0.1 * (np.arange(legs) > 0))
    vols = rng.uniform(0.05, 0.5, legs) * (rng.random(legs) > 0.1 * (np.arange(legs) > 0))
    spots = rng.uniform(50, 150, legs) * 10.0 ** rng.choice([-6, 0, 0, 6])
    return _trade(rng, weights, spots, vols, _any_correlation(rng, legs, rng.integers(1, 2 * legs + 1)))


def lopsided_basket(rng: Generator) -> Trade:
    """Quiet names and one small wild one, which alone can reach the far strikes."""
    legs = rng.integers(2, 9)
    weights = np.array([10 ** rng.uniform(-2.5, -0.5), *rng.uniform(0.5, 1.5, legs - 1) / (legs - 1)])
    vols = [rng.uniform(0.6, 1.1), *rng.uniform(0.03, 0.2, legs - 1)]
    correlation = _market_correlation(rng, legs, 0.0, 0.7)
    return _trade(rng, weights * rng.choice([-1, 1]), np.full(legs, 100.0), vols, correlation)


def cancelling_legs(rng: Generator) -> Trade:
    """A butterfly, or opposed assets whose first-order risks offset."""
    vol = rng.uniform(0.15, 0.5)
    if rng.random() < 0.5:
        near = 1 - 10 ** rng.uniform(-3, -1)
        correlation = near ** np.abs(np.subtract.outer(range(3), range(3)))
        return _trade(rng, [1, -2, 1], rng.uniform(59, 61, 3), vol * np.array([1.05, 1, 0.95]), correlation)
    correlation = [[1, -1, 0], [-1, 1, 0], [0, 0, 1]]
    weights = [1, 1, rng.choice([0, 0.01, 0.2])]
    return _trade(rng, weights, [100] * 3, [vol] * 3, correlation, dividend_yields=[0] * 3)


def extreme_vol(rng: Generator) -> Trade:
    """Up to 150% over ten years."""
    weights = [[1, -1], [0.5, 0.5], [0.4, 0.3, 0.3], [0.6, 0.4, -1]][rng.integers(4)]
    legs = len(weights)
    spots, vols = rng.uniform(80, 120, legs), rng.uniform(0.6, 1.5, legs)
    return _trade(rng, weights, spots, vols, rng.uniform(-0.3, 0.9), expiry=rng.choice([3, 5, 10]))


def volatile_asian(rng: Generator) -> Trade:
    trade = _trade(rng, [1], [100], rng.uniform(0.6, 1.2, 1), 1, expiry=rng.choice([2, 3, 5]))
    count = rng.choice([4, 12, 24])
    return _averaged(trade, count) | {"fixing_weights": rng.uniform(0.2, 1, count).tolist()}


def huge_basket(rng: Generator) -> Trade:
    return _basket(rng, rng.choice([100, 200, 500], p=[0.6, 0.3, 0.1]))


def wild_pair(rng: Generator) -> Trade:
    """Two legs of either sign, with any vols up to 120% and often a strong correlation."""
    weights, correlation = [1, rng.choice([-1, -0.2, 0.1, 1])], np.tanh(rng.normal(0.5, 1.5))
    return _trade(rng, weights, rng.uniform(70, 110, 2), rng.uniform(0.02, 1.2, 2), correlation)


def averaged_mix(rng: Generator) -> Trade:
    """Averages of cracks, spreads and long-short baskets."""
    trade = [crack, spread, tight_spread, long_short][rng.integers(4)](rng)
    return _averaged(trade, rng.choice([3, 6, 12]), rng.choice([0, 0.5, 0.9]))


FAMILIES: dict[str, Callable[[Generator], Trade]] = {
    family.__name__: family
    for family in (
        *(vanilla, spread, tight_spread, crack, basket, big_basket, long_short),
        *(asian, asian_spread, asian_basket, floating_strike, singular),
        *(nearly_singular, any_signs, lopsided_basket, cancelling_legs, extreme_vol),
        *(volatile_asian, huge_basket, wild_pair, averaged_mix),
    )
}


def with_smiles(
    family: Callable[[Generator], Trade], skews: tuple[float, float], on_spots: bool
) -> Callable[[Generator], Trade]:
    """The same contracts under smiles that the package fits to quotes from 5 to 95 delta.

    `skews` bounds a trade's change of vol a deviation, over the vol; its legs differ a little from that. A
    futures contract has one smile, and a spot has one at every time.
    """

    def smiled(rng: Generator) -> Trade:
        from sbsm_frame.market.smiles import Points, Surface  # so that older releases can run the rest

        trade, z, surfaces = family(rng), np.linspace(-1.65, 1.65, 9), []
        years, (_, time, leg) = trade["expiry"], observations(trade)
        common = rng.uniform((skews[0], 0.02), (skews[1], 0.05))
        for vol in trade["vols"]:
            skew, curvature = common + rng.uniform(-1, 1, 2) * (0.03, 0.01)
            quotes = vol * (1 + skew * z + 2 * curvature * (np.hypot(1, z) - 1))
            surfaces.append(
                Surface([Points.from_quotes(years, quotes, moneyness=np.exp(vol * years**0.5 * z))])
            )
        smiles = [
            surfaces[own].observed(at) if on_spots else surfaces[own].at(years)
            for own, at in zip(leg, time, strict=True)
        ]
        return trade | {"smiles": smiles, "vols": [surface.deviation(1.0) for surface in surfaces]}

    return smiled


def _monthly(rng: Generator) -> Trade:
    return _averaged(_trade(rng, [1], rng.uniform(50, 120, 1), rng.uniform(0.12, 0.5, 1), 1), 12)


def _last_month(rng: Generator) -> Trade:
    trade = _trade(rng, [1], rng.uniform(50, 120, 1), rng.uniform(0.2, 0.6, 1), 1)
    return _averaged(trade, 21, max(0, 1 - 1 / 12 / trade["expiry"]))


_COMMODITY, _EQUITY = (-0.1, 0.1), (-0.2, -0.07)
# These have no inline columns, so they go to the engine as arrays.
SMILE_FAMILIES = {
    "smile_spread": with_smiles(spread, _COMMODITY, False),
    "smile_tight_spread": with_smiles(tight_spread, _COMMODITY, False),
    "smile_crack": with_smiles(crack, _COMMODITY, False),
    "smile_basket": with_smiles(basket, _EQUITY, False),
    "smile_20_names": with_smiles(lambda rng: _basket(rng, 20), _EQUITY, False),
    "smile_asian": with_smiles(_last_month, _COMMODITY, False),
    "smile_spot_asian": with_smiles(_monthly, _EQUITY, True),
    "smile_asian_spread": with_smiles(asian_spread, _COMMODITY, False),
}
ALL_FAMILIES = FAMILIES | SMILE_FAMILIES


def observations(trade: Trade) -> tuple[Array, Array, NDArray[np.int64]]:
    """Each observation's weight x forward, time and leg."""
    legs = len(trade["weights"])
    if "fixing_dates" in trade:
        dates = np.array(trade["fixing_dates"])
        shares = np.array(trade.get("fixing_weights", np.ones(len(dates))))
        leg, time = np.repeat(np.arange(legs), len(dates)), np.tile(dates, legs)
        share = np.tile(shares / shares.sum(), legs)
    else:
        leg, share = np.arange(legs), np.ones(legs)
        time = np.array(trade.get("observation_dates", [trade["expiry"]] * legs))
    carry = trade["rate"] - np.array(trade.get("dividend_yields", [0.0] * legs))[leg]
    return share * np.multiply(trade["weights"], trade["spots"])[leg] * np.exp(carry * time), time, leg


def correlation_matrix(trade: Trade) -> Array:
    legs, given = len(trade["weights"]), np.array(trade.get("correlation", [1.0]))
    return given.reshape(legs, legs) if given.size > 1 else np.where(np.eye(legs), 1.0, given)


def lognormal_terms(trade: Trade) -> tuple[Array, Array, NDArray[np.int64], Array]:
    """Each term's amount, time and leg, and the multiple of that leg's driver that it is on. Under `smiles`
    an observation is several terms, and a last one with no variance holds what they leave of the forwards."""
    amount, time, leg = observations(trade)
    if "smiles" not in trade:
        return amount, time, leg, np.ones(len(leg))
    shares, ratios = zip(*trade["smiles"], strict=True)
    owner = np.repeat(np.arange(len(leg)), [len(own) for own in shares])
    split = amount[owner] * np.concatenate(shares)
    columns = (
        (split, amount.sum() - split.sum()),
        (time[owner], 0.0),
        (leg[owner], 0),
        (np.concatenate(ratios), 0.0),
    )
    return tuple(np.append(*column) for column in columns)


def lognormal_sum(trade: Trade) -> tuple[Array, Array]:
    """The terms' amounts, and the covariance of their logarithms."""
    amount, time, leg, ratio = lognormal_terms(trade)
    vols = np.array(trade["vols"])[leg] * ratio
    correlation = correlation_matrix(trade)[np.ix_(leg, leg)]
    return amount, correlation * np.outer(vols, vols) * np.minimum.outer(time, time)


def scale_of(trade: Trade) -> float:
    """What `tol` is a share of, undiscounted."""
    return float(np.abs(observations(trade)[0]).sum())


def strikes(trade: Trade, moneyness: Array) -> Array:
    """Strikes this many standard deviations from the forward, on a log scale where the sum has one sign."""
    amount, covariance = lognormal_sum({name: trade[name] for name in trade if name != "smiles"})
    mean, gross = amount.sum(), np.abs(amount).sum()
    deviation = np.sqrt(max(amount @ np.expm1(covariance) @ amount, 0.0))
    if abs(mean) < 0.999 * gross:
        return mean + min(deviation, gross) * moneyness
    log_variance = np.log1p((deviation / mean) ** 2)
    return mean * np.exp(np.sqrt(log_variance) * moneyness - log_variance / 2)


def as_frame(trades: list[Trade], ladders: list[Array]) -> pd.DataFrame:
    """A call for each strike of each trade."""
    frame = pd.DataFrame(trades).assign(option_type="call", strike=list(ladders))
    return frame.explode("strike", ignore_index=True).astype({"strike": float})
