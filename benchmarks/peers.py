"""QuantLib's and PyFENG's implementations of the same paper, each capped at 20,000 nodes.

Both price baskets at one date, so an average is handed to them as a basket of its observations. Each
function prepares what it can untimed, and returns the call that is timed: it builds the peer's model and
gives undiscounted calls.
"""

from collections.abc import Callable

import numpy as np
import pyfeng
import QuantLib as ql

from .contracts import Array, Trade, lognormal_sum

MOST_NODES = 20_000
Pricer = Callable[[], Array]

TODAY, _DAYS = ql.Date(1, 1, 2027), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY
_NO_RATE = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, _DAYS))


def black_process(price: float, vol: float, carry: float = 0.0) -> ql.GeneralizedBlackScholesProcess:
    """With no discounting."""
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, _DAYS))
    income = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, -carry, _DAYS)) if carry else _NO_RATE
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(price)), income, _NO_RATE, surface)


def as_basket(trade: Trade) -> tuple[Array, Array, Array, Array]:
    """Signs, forwards, vols and correlations for an expiry of one year."""
    amount, covariance = lognormal_sum(trade)
    vols = np.sqrt(np.diag(covariance))
    return (
        np.sign(amount),
        np.abs(amount),
        vols,
        np.where(np.eye(len(vols)), 1, covariance / np.outer(vols, vols)),
    )


def with_quantlib(trade: Trade, strikes: Array) -> Pricer:
    signs, forwards, vols, correlation = as_basket(trade)
    exercise = ql.EuropeanExercise(TODAY + 365)

    def price() -> Array:
        processes = list(map(black_process, forwards.tolist(), vols.tolist()))
        matrix, weights = ql.Matrix(correlation.tolist()), ql.Array(signs.tolist())
        engine, calls = ql.ChoiBasketEngine(processes, matrix, 10.0, MOST_NODES), []
        for strike in strikes.tolist():
            payoff = ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, strike), weights)
            option = ql.BasketOption(payoff, exercise)
            option.setPricingEngine(engine)
            calls.append(option.NPV())
        return np.array(calls)

    return price


def with_pyfeng(trade: Trade, strikes: Array) -> Pricer:
    signs, forwards, vols, correlation = as_basket(trade)

    def model(lam: float) -> pyfeng.BsmBasketChoi2018:
        return pyfeng.BsmBasketChoi2018(vols, cor_m=correlation, weight=signs, is_fwd=True, lam=lam)

    # It has no cap of its own, so its default lambda is lowered until its node counts fit under this one.
    lam = pyfeng.BsmBasketChoi2018.lam
    while np.prod(model(lam).v_mat(forwards)[1], dtype=float) > MOST_NODES:
        lam *= 0.97
    return lambda: np.atleast_1d(model(lam).price(strikes, forwards, 1.0))


PEERS = {"QuantLib": with_quantlib, "PyFENG": with_pyfeng}
