"""The columns of a table of trades."""

from sbsm_frame.inputs.cells import Choice, Currency, Field, Layout, Name, Number, Time
from sbsm_frame.inputs.trades.book import FREQUENCIES, OPTION_TYPES
from sbsm_frame.limits import MAX_LEGS, MAX_OBSERVATIONS, RATE_CEILING, VOL_CEILING

_TYPE_SYNONYMS = {"c": "call", "p": "put", "digital_call": "binary_call", "digital_put": "binary_put"}
_SHARE = Number(percent=True)
_RATE = Number(percent=True, ceiling=RATE_CEILING)
_VOL = Number(percent=True, ceiling=VOL_CEILING, signed=False)

TRADES = Layout(
    "trades",
    {
        "trade_id": Field(Name(), aliases="trade_ids"),
        "option_type": Field(
            Choice(OPTION_TYPES, _TYPE_SYNONYMS),
            required=True,
            aliases="call_put put_call cp opt_type",
            lookalikes="type kind right",
        ),
        "strike": Field(Number(), required=True, aliases="strikes strike_price", lookalikes="k"),
        "expiry": Field(
            Time(),
            required=True,
            aliases="expiry_date expiration expiration_date",
            lookalikes="maturity maturity_date t texp tenor",
        ),
        "quantity": Field(
            Number(),
            aliases="qty quantities",
            lookalikes="notional position size units lots volume amount side buy_sell direction",
        ),
        "payment_date": Field(
            Time(), aliases="pay_date payment_dates", lookalikes="payment settlement_date settle_date"
        ),
        "weights": Field(_SHARE, longest=MAX_LEGS, aliases="weight leg_weights"),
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
        "average_end": Field(
            Time(), aliases="averaging_end avg_end average_end_date", lookalikes="end end_date"
        ),
        "average_frequency": Field(
            Choice(FREQUENCIES),
            aliases="averaging_frequency avg_frequency average_freq avg_freq",
            lookalikes="frequency freq averaging",
        ),
        "pricing_days": Field(Choice(("own", "common")), aliases="pricing_day"),
        "strike_type": Field(Choice(("fixed", "floating"), {"float": "floating"}), lookalikes="floating"),
        "observation_dates": Field(
            Time(), longest=MAX_LEGS, aliases="observation_times obs_dates", lookalikes="observation_date"
        ),
        "underlyings": Field(
            Name(), longest=MAX_LEGS, aliases="underlying", lookalikes="ticker tickers assets"
        ),
        "spots": Field(Number(), longest=MAX_LEGS, aliases="spot spot_price spot_prices"),
        "forwards": Field(
            Number(), longest=MAX_LEGS, aliases="forward fwd fwds forward_price forward_prices"
        ),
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
        "currency": Field(Currency(), aliases="ccy"),
    },
)
INLINE = ("spots", "forwards", "vols", "correlation", "rate", "dividend_yields", "shifts")

find_columns = TRADES.find
