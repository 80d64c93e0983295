"""From the side that is integrated to the option's own price: parity and the no-arbitrage bounds."""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.model.batch import OptionBatch, is_binary
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.payoff.integrand import Integrand
from sbsm_frame.engine.types import BINARY_PUT, CALL, CERTAIN, PUT

_HEAVY_VARIANCE = 2.0  # beyond it, much of a term's mean lies further out than the nodes


@inlined
def integrates_put(integrand: Integrand, strike: float) -> bool:
    """Which side to integrate: the one out of the money, unless only the other is bounded."""
    terms = integrand.terms
    if (
        terms.largest_variance > _HEAVY_VARIANCE
        and terms.has_long != terms.has_short
        and integrand.factors.later
    ):
        return terms.has_long
    return strike < terms.forward


@device
def by_parity(options: OptionBatch, option: int, value: float, put: bool, forward: float) -> float:
    """The option's price, given the put's or the call's `value`. Nothing here is scaled."""
    kind = options.kind[option]
    if is_binary(options, option):
        return value if (kind == BINARY_PUT) == put else 1.0 - value
    if (kind == PUT) == put:
        return value
    return value + (forward - options.strike[option]) * (1.0 if kind == CALL else -1.0)


@device
def bounded_price(options: OptionBatch, option: int, terms: Terms, value: float, put: bool) -> float:
    """`by_parity`, for a value in units of the scale, and within the no-arbitrage bounds."""
    if is_binary(options, option):
        value = min(max(value, 0.0), 1.0)
    else:
        strike, sign = options.strike[option], -1.0 if put else 1.0
        receivable = 0.5 * (terms.scale + sign * terms.forward) + max(-sign * strike, 0.0)
        value = max(min(value * terms.scale, receivable), sign * (terms.forward - strike), 0.0)
    return by_parity(options, option, value, put, terms.forward)


@inlined
def is_surely_exercised(terms: Terms, strike: float) -> bool:
    """Of a call. Nothing is scaled, so that a tie at expiry stays a tie."""
    return terms.certain >= strike and not terms.has_short


@device
def settle_if_certain(options: OptionBatch, option: int, terms: Terms) -> None:
    """Price the option if its sum cannot cross its strike."""
    exercised = is_surely_exercised(terms, options.strike[option])
    if exercised or (terms.certain <= options.strike[option] and not terms.has_long):
        options.price[option] = by_parity(options, option, 0.0, exercised, terms.forward)
        options.error[option], options.node_count[option], options.stage[option] = 0.0, 1, CERTAIN
