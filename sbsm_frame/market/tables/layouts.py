"""The market's tables: their columns, and what identifies a row of each."""

from typing import NamedTuple

from sbsm_frame.inputs.cells import Currency, Date, Field, Layout, Name, Number
from sbsm_frame.limits import RATE_CEILING, VOL_CEILING

_MAX_ROLL_DAYS = 1_000


class Rules(NamedTuple):
    layout: Layout
    owner: tuple[str, ...]  # the columns that say whose data a row is
    point: tuple[str, ...] = ()  # those that tell one owner's rows apart


def _rules(title: str, owner: str, point: str = "", **fields: Field) -> Rules:
    as_of = Field(
        Date(), aliases="as_of_date", lookalikes="valuation_date snapshot_date business_date cob_date"
    )
    return Rules(Layout(title, {**fields, "as_of": as_of}), tuple(owner.split()), tuple(point.split()))


_UNDERLYING = Field(Name(), required=True, aliases="underlyings", lookalikes="name ticker symbol asset")
_CURRENCY = Field(Currency(), required=True, aliases="ccy")
_DATE = Field(Date(), required=True, aliases="dates")
_RATE = Number(percent=True, ceiling=RATE_CEILING)

RULES = {
    rules.layout.title: rules
    for rules in (
        _rules(
            "underlyings",
            "underlying",
            underlying=_UNDERLYING,
            currency=_CURRENCY,
            spot=Field(Number(), aliases="spots spot_price", lookalikes="price"),
            dividend_yield=Field(
                _RATE, aliases="dividend_yields div_yield", lookalikes="dividend dividends div yield q"
            ),
            calendar=Field(Name(), aliases="holiday_calendar", lookalikes="holidays exchange cal"),
            shift=Field(Number(), aliases="shifts", lookalikes="displacement"),
            decorrelation=Field(Number(signed=False), lookalikes="beta"),
            roll_days=Field(Number(signed=False, whole=True, ceiling=_MAX_ROLL_DAYS), lookalikes="roll"),
        ),
        _rules(
            "forwards",
            "underlying",
            "date",
            underlying=_UNDERLYING,
            date=_DATE._replace(lookalikes="expiry maturity"),
            forward=Field(Number(), required=True, aliases="forwards forward_price fwd", lookalikes="price"),
        ),
        _rules(
            "futures",
            "underlying",
            "contract",
            underlying=_UNDERLYING,
            contract=Field(Name(), required=True),
            last_trade_date=Field(
                Date(), required=True, aliases="last_trading_date last_trading_day ltd", lookalikes="expiry"
            ),
            price=Field(Number(), required=True, aliases="settlement_price", lookalikes="settle close"),
            option_expiry=Field(Date(), aliases="option_expiry_date", lookalikes="expiry"),
        ),
        _rules(
            "vols",
            "underlying",
            "expiry",
            underlying=_UNDERLYING,
            vol=Field(
                Number(percent=True, ceiling=VOL_CEILING, signed=False),
                required=True,
                aliases="vols volatility implied_vol sigma",
            ),
            expiry=Field(Date(), aliases="expiry_date expiration date", lookalikes="maturity tenor pillar"),
            strike=Field(Number(), aliases="strikes"),
        ),
        _rules(
            "correlations",
            "underlying_a underlying_b",
            underlying_a=Field(Name(), required=True, aliases="underlying_1"),
            underlying_b=Field(Name(), required=True, aliases="underlying_2"),
            correlation=Field(Number(percent=True), required=True, aliases="correlations corr rho"),
        ),
        _rules(
            "rates",
            "currency",
            "date",
            currency=_CURRENCY,
            rate=Field(_RATE, required=True, aliases="rates zero_rate"),
            date=Field(Date(), aliases="dates maturity maturity_date", lookalikes="tenor expiry pillar"),
        ),
        _rules(
            "fixings",
            "underlying",
            "date",
            underlying=_UNDERLYING,
            date=_DATE._replace(aliases="dates fixing_date"),
            value=Field(Number(), required=True, aliases="fixing price", lookalikes="close"),
        ),
        _rules("holidays", "calendar", "date", calendar=Field(Name(), required=True), date=_DATE),
    )
}
