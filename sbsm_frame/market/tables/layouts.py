"""The market's tables: their columns, and what identifies a row of each."""

from typing import NamedTuple

from sbsm_frame.inputs.cells import Currency, Date, Field, Layout, Name, Number
from sbsm_frame.inputs.cells.grids import Grid
from sbsm_frame.limits import MAX_LAG, RATE_CEILING, VOL_CEILING
from sbsm_frame.market.tables.kinds import Delta, Flag, Moneyness, Pillar, Word

SMILE_POINTS = ("strike", "moneyness", "delta")
SMILE_SPREADS = ("rr25", "bf25", "rr10", "bf10")
_MAX_MONEYNESS = 20  # from here up it is in per cent


class TableRules(NamedTuple):
    layout: Layout
    owner: tuple[str, ...]  # the columns that say whose data a row is
    point: tuple[str, ...] = ()  # those that tell one owner's rows apart
    grid: Grid | None = None  # the other shape that it may be given in

    @property
    def columns(self) -> list[str]:
        """Those of a loaded table."""
        return [name for name in self.layout.fields if name not in ("as_of", "tenor")]

    @property
    def order(self) -> list[str]:
        """The columns that its rows are sorted by."""
        return [*self.owner, *(("last_trade_date",) if "contract" in self.point else self.point)]

    def or_grid(self, edge: str, across: str, value: str, is_square: bool = False) -> "TableRules":
        grid = Grid(self.layout.title, self.layout.fields, edge, across, value, is_square)
        return self._replace(grid=grid)


def _rules(title: str, owner: str, point: str = "", **fields: Field) -> TableRules:
    as_of = Field(
        Date(), aliases="as_of_date", lookalikes="valuation_date snapshot_date business_date cob_date"
    )
    return TableRules(Layout(title, {**fields, "as_of": as_of}), tuple(owner.split()), tuple(point.split()))


_UNDERLYING = Field(Name(), required=True, aliases="underlyings", lookalikes="name ticker symbol asset")
_CURRENCY = Field(Currency(), required=True, aliases="ccy")
_DATE = Field(Date(), required=True, aliases="dates")
_TENOR = Field(Pillar(), aliases="tenors", lenient=True)
_RATE = Number(percent=True, ceiling=RATE_CEILING)
_LAG = Number(signed=False, whole=True, ceiling=MAX_LAG)
_SPREAD = Number(percent=True, ceiling=VOL_CEILING)
_DELTA_TYPE = Word(
    ("forward", "spot", "forward_premium_adjusted", "spot_premium_adjusted"),
    {
        "fwd": "forward",
        "forward_pa": "forward_premium_adjusted",
        "pa_forward": "forward_premium_adjusted",
        "pa_fwd": "forward_premium_adjusted",
        "spot_pa": "spot_premium_adjusted",
        "pa_spot": "spot_premium_adjusted",
    },
)
_ATM_TYPE = Word(
    ("forward", "delta_neutral"),
    {"fwd": "forward", "atmf": "forward", "dns": "delta_neutral", "delta_neutral_straddle": "delta_neutral"},
)


def _spread(short: str, long: str, delta: int) -> Field:
    forms = "{0}{1}d {1}{0} {1}d{0} {1}delta{0} {0}{1}delta {0}{1}"
    return Field(_SPREAD, aliases=" ".join(forms.format(word, delta) for word in (short, *long.split())))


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
            roll_days=Field(_LAG, lookalikes="roll"),
            base_currency=Field(Currency(), aliases="base_ccy", lookalikes="base foreign_currency"),
            prompt_lag=Field(_LAG, lookalikes="prompt spot_lag settlement_lag"),
            delta_type=Field(_DELTA_TYPE, aliases="delta_convention"),
            atm_type=Field(_ATM_TYPE, aliases="atm_convention"),
            strangle_type=Field(Word(("smile", "market"), {"broker": "market"}), aliases="butterfly_type"),
        ),
        _rules(
            "forwards",
            "underlying",
            "date",
            underlying=_UNDERLYING,
            date=_DATE._replace(kind=Pillar(), lookalikes="expiry maturity", instead="tenor"),
            tenor=_TENOR,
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
            "expiry strike moneyness delta",
            underlying=_UNDERLYING,
            vol=Field(
                Number(percent=True, ceiling=VOL_CEILING, signed=False),
                required=True,
                aliases="vols volatility implied_vol sigma",
                lookalikes="atm atm_vol",
            ),
            expiry=Field(
                Pillar(),
                aliases="expiry_date expiration date",
                lookalikes="maturity pillar term",
                instead="tenor",
            ),
            tenor=_TENOR,
            strike=Field(Number(), aliases="strikes strike_price"),
            moneyness=Field(
                Moneyness(percent=True, ceiling=_MAX_MONEYNESS, signed=False),
                lookalikes="log_moneyness relative_strike strike_offset",
            ),
            delta=Field(Delta(), aliases="deltas", lookalikes="call_delta put_delta"),
            rr25=_spread("rr", "risk_reversal", 25),
            bf25=_spread("bf", "butterfly fly", 25),
            rr10=_spread("rr", "risk_reversal", 10),
            bf10=_spread("bf", "butterfly fly", 10),
        ),
        _rules(
            "correlations",
            "underlying_a underlying_b",
            underlying_a=Field(Name(), required=True, aliases="underlying_1"),
            underlying_b=Field(Name(), required=True, aliases="underlying_2"),
            correlation=Field(Number(percent=True), required=True, aliases="correlations corr rho"),
        ).or_grid("underlying_a", "underlying_b", "correlation", is_square=True),
        _rules(
            "rates",
            "currency",
            "date",
            currency=_CURRENCY,
            rate=Field(_RATE, required=True, aliases="rates zero_rate"),
            date=Field(
                Pillar(),
                aliases="dates maturity maturity_date",
                lookalikes="expiry pillar term",
                instead="tenor",
            ),
            tenor=_TENOR,
        ),
        _rules(
            "fixings",
            "underlying",
            "date",
            underlying=_UNDERLYING,
            date=_DATE._replace(aliases="dates fixing_date"),
            value=Field(Number(), required=True, aliases="fixing price", lookalikes="close"),
        ).or_grid("date", "underlying", "value"),
        _rules(
            "holidays",
            "calendar",
            "date",
            calendar=Field(Name(), required=True),
            date=_DATE,
            closed=Field(
                Flag(),
                aliases="is_closed",
                lookalikes="open is_open is_holiday business_day is_business_day half_day status",
            ),
        ),
        _rules(
            "dividends",
            "underlying",
            "ex_date",
            underlying=_UNDERLYING,
            ex_date=_DATE._replace(aliases="ex_dividend_date ex_div_date", lookalikes="date payment_date"),
            amount=Field(Number(signed=False), required=True, aliases="dividend dividend_amount"),
        ),
    )
}

# Left out of `Market.table` and of the fingerprint while blank, so that stored fingerprints keep matching.
SHOWN_IF_USED = frozenset(
    (
        "base_currency",
        "prompt_lag",
        "delta_type",
        "atm_type",
        "strangle_type",
        "closed",
        *SMILE_POINTS,
        *SMILE_SPREADS,
    )
)
