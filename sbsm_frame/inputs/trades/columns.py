"""The columns of a table of trades."""

from sbsm_frame.inputs.cells import Choice, Currency, Field, Layout, Name, Number, Time
from sbsm_frame.inputs.trades.book import FREQUENCIES, FX_RULES, NO_SCHEDULE, OPTION_TYPES
from sbsm_frame.inputs.trades.periods import Period
from sbsm_frame.limits import MAX_LAG, MAX_LEGS, MAX_OBSERVATIONS, RATE_CEILING, VOL_CEILING

_TYPES = {
    "c": "call",
    "p": "put",
    "digital_call": "binary_call",
    "digital_put": "binary_put",
    "forward": "swap",
}
_SIDES = dict.fromkeys(["b", "long", "l", "bought", "buyer", "purchase", "purchased"], "buy")
_SIDES |= dict.fromkeys(["s", "short", "sold", "seller", "sale", "write", "written", "sell_short"], "sell")
_MARGINING = {"future": "futures", "futures_style": "futures", "equity": "premium", "equity_style": "premium"}
_SHARE = Number(percent=True)
_RATE = Number(percent=True, ceiling=RATE_CEILING)
_VOL = Number(percent=True, ceiling=VOL_CEILING, signed=False)
_SIZE = Number(signed=False)
_COUNT = Number(signed=False, whole=True, ceiling=MAX_LAG)
_MOST_DECIMALS = 12

_POSITION = {
    "trade_id": Field(Name(), aliases="trade_ids"),
    "quantity": Field(
        Number(),
        aliases="qty quantities",
        lookalikes="position size units volume amount",
        keywords="quantity qty volume notional nominal contracts lots options shares "
        "barrels bbl mwh mmbtu tonnes",
        instead="lots",
        default=1.0,
    ),
    "side": Field(
        Choice(("buy", "sell"), _SIDES),
        aliases="buy_sell bought_sold long_short buy_or_sell long_or_short b_s l_s trade_side "
        "trade_direction direction buy_sell_flag buy_sell_ind buy_sell_indicator buy_sell_code "
        "long_short_flag long_short_ind long_short_indicator",
        lookalikes="sign p_s is_short is_long",
        keywords="side buy sell direction bs",
        lenient=True,
    ),
    "lots": Field(Number(), aliases="number_of_lots num_lots no_of_lots", instead="quantity", lenient=True),
    "lot_size": Field(
        _SIZE,
        aliases="contract_size contract_multiplier multiplier",
        lookalikes="point_value price_multiplier",
        lenient=True,
    ),
    "notional": Field(Number(), instead="quantity lots", lenient=True),
    "premium": Field(Number(), lenient=True),
}
_PAYOFF = {
    "option_type": Field(
        Choice(OPTION_TYPES, _TYPES),
        required=True,
        aliases="call_put put_call cp opt_type",
        lookalikes="type kind right",
        default=0,
    ),
    "strike": Field(Number(), required=True, aliases="strikes strike_price", lookalikes="k"),
    "payout": Field(
        Number(),
        aliases="payout_amount cash_payout binary_payout digital_payout",
        lookalikes="cash_amount payoff_amount",
        lenient=True,
        default=1.0,
    ),
    "rounding": Field(Number(signed=False, whole=True, ceiling=_MOST_DECIMALS + 1), lenient=True),
    "payment_date": Field(
        Time(),
        aliases="pay_date payment_dates",
        lookalikes="payment settlement_date settle_date",
        instead="payment_lag",
    ),
    "payment_lag": Field(
        _COUNT, aliases="pay_lag", lookalikes="settlement_lag", instead="payment_date", lenient=True
    ),
    "margining": Field(Choice(("premium", "futures"), _MARGINING), lenient=True, default=0),
    "quantity_per": Field(
        Choice(("month", "day"), {"monthly": "month", "daily": "day"}), lenient=True, default=0
    ),
}
_OBSERVED = {
    "expiry": Field(
        Time(),
        required=True,
        aliases="expiry_date expiration expiration_date",
        lookalikes="maturity maturity_date t texp tenor",
        instead="period",
    ),
    "period": Field(Period(), instead="expiry", lenient=True),
    "underlyings": Field(Name(), longest=MAX_LEGS, aliases="underlying", lookalikes="ticker tickers assets"),
    "weights": Field(_SHARE, longest=MAX_LEGS, aliases="weight leg_weights"),
    "initial_levels": Field(Number(), longest=MAX_LEGS, aliases="initial_level", lenient=True),
    "nearby": Field(_COUNT, longest=MAX_LEGS, lenient=True),
    "fixing_dates": Field(
        Time(),
        longest=MAX_OBSERVATIONS,
        aliases="fixing_times averaging_dates average_dates",
        lookalikes="fixings fixing_date",
    ),
    "fixing_weights": Field(_SHARE, longest=MAX_OBSERVATIONS, aliases="fixing_weight"),
    "average_start": Field(
        Time(), aliases="averaging_start avg_start average_start_date", lookalikes="start start_date"
    ),
    "average_end": Field(Time(), aliases="averaging_end avg_end average_end_date", lookalikes="end end_date"),
    "average_frequency": Field(
        Choice(FREQUENCIES),
        aliases="averaging_frequency avg_frequency average_freq avg_freq",
        lookalikes="frequency freq averaging",
        default=NO_SCHEDULE,
    ),
    "pricing_days": Field(Choice(("own", "common")), aliases="pricing_day", default=0),
    "strike_type": Field(
        Choice(("fixed", "floating"), {"float": "floating"}), lookalikes="floating", default=0
    ),
    "observation_dates": Field(
        Time(), longest=MAX_LEGS, aliases="observation_times obs_dates", lookalikes="observation_date"
    ),
}
_CURRENCIES = {
    "currency": Field(Currency(), aliases="ccy"),
    "settlement_currency": Field(
        Currency(),
        aliases="settlement_ccy settle_currency settle_ccy payment_currency payment_ccy pay_currency pay_ccy",
        lookalikes="payout_currency payout_ccy payoff_currency",
        lenient=True,
    ),
    "fx_rule": Field(Choice(FX_RULES, {"compo": "composite"}), lenient=True, default=-1),
    "fx_rates": Field(_SIZE, longest=MAX_LEGS, aliases="quanto_rate fixed_fx_rate fx_rate", lenient=True),
}
_INLINE = {
    "spots": Field(Number(), longest=MAX_LEGS, aliases="spot spot_price spot_prices"),
    "forwards": Field(Number(), longest=MAX_LEGS, aliases="forward fwd fwds forward_price forward_prices"),
    "vols": Field(_VOL, longest=MAX_LEGS, aliases="vol volatility volatilities sigma sigmas"),
    "correlation": Field(
        _SHARE, longest=MAX_LEGS**2, aliases="correlations corr correlation_matrix", lookalikes="rho cor"
    ),
    "rate": Field(_RATE, aliases="rates interest_rate risk_free_rate", lookalikes="r discount_rate"),
    "dividend_yields": Field(
        _RATE,
        longest=MAX_LEGS,
        aliases="dividend_yield div_yield div_yields",
        lookalikes="dividend dividends div divs yield yields q",
    ),
    "shifts": Field(Number(), longest=MAX_LEGS, aliases="shift", lookalikes="displacement"),
}

TRADES = Layout("trades", _POSITION | _PAYOFF | _OBSERVED | _CURRENCIES | _INLINE)
INLINE = tuple(_INLINE)
# Rows that differ only in these share a structure. Any other column keeps them apart.
PER_OPTION = frozenset(_POSITION | _PAYOFF)
find_columns = TRADES.find
