"""`df.sbsm` on a pandas DataFrame."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Unpack

import pandas as pd

from sbsm_frame.accessor import calls, daily_calls
from sbsm_frame.errors import InputError
from sbsm_frame.market import Market
from sbsm_frame.settings import Keywords, Settings

if TYPE_CHECKING:
    from sbsm_frame.analysis import Explanation

Errors = Literal["raise", "coerce"]
By = Hashable | list[Hashable] | None


@pd.api.extensions.register_dataframe_accessor("sbsm")
class PandasAccessor:
    """Values the frame's rows as trades. Results keep the frame's index, and the frame is never changed.

    Every call takes these settings as keywords:

    - `tol=1e-6`: the wanted absolute error, as a share of the trade's scale, which is the discount factor
      times the sum of |weight x (forward + shift)| over all observations.
    - `lam=` or `nodes=[...]`: Choi's (2018) method as published, in place of `tol`.
    - `control_variate=True`: may be turned off together with `lam` or `nodes`.
    - `valuation_date=`: for inline rows that use dates, when there is no `Market`.
    - `smile=True`: False prices at the at-the-money vols.
    - `reporting_currency=`: adds `reporting_value` to `value`; `scenarios`, `pnl`, `exposure` and `var`
      report in it.
    - `ignore_columns=[...]`: columns to carry along unread, whatever their names.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def price(
        self, market: Market | None = None, *, errors: Errors = "raise", **settings: Unpack[Keywords]
    ) -> pd.Series:
        """The present value of one unit of each trade, in its currency.

        A bad row raises `InputError`, or gives NaN with `errors="coerce"`. One `AccuracyWarning` is issued
        if any price misses its tolerance.

        >>> trades = pd.DataFrame({
        ...     "option_type": "call", "strike": [0.0, 4.0], "expiry": 1.0, "rate": 0.1,
        ...     "weights": [[1, -1]] * 2, "spots": [[100, 96]] * 2, "vols": [[0.2, 0.1]] * 2,
        ...     "correlation": 0.5, "dividend_yields": 0.05,
        ... })
        >>> trades.sbsm.price().round(3).tolist()
        [8.513, 6.653]
        """
        return calls.price(self._frame, market, Settings.from_keywords(**settings), errors)

    def value(self, market: Market | None = None, **settings: Unpack[Keywords]) -> pd.DataFrame:
        """Each trade's price with all that is known about it. A bad row fails alone, and nothing is raised.

        `price` is per unit, `value` is price x quantity, and `error` is the estimated absolute error of
        `price`, all in `currency`. `status` is ok, expired, inexact or failed, and `message` says why.

        >>> trades = pd.DataFrame({
        ...     "option_type": "put", "strike": [100.0, None], "expiry": 1.0, "quantity": -10,
        ...     "forwards": 100.0, "vols": 0.2, "rate": 0.0,
        ... })
        >>> trades.sbsm.value()[["value", "status"]].round(2)
           value  status
        0 -79.66      ok
        1    NaN  failed
        """
        return calls.value(self._frame, market, Settings.from_keywords(**settings))

    def risk(
        self,
        market: Market | None = None,
        *,
        measures: str | Iterable[str] | None = None,
        errors: Errors = "raise",
        sticky: Literal["moneyness", "strike"] = "moneyness",
        **settings: Unpack[Keywords],
    ) -> pd.DataFrame:
        """The sensitivities of each position (price x quantity) to the quotes that it depends on.

        There is a row per trade, measure and quote, under the trade's label. `delta` is per unit of a
        quoted price and `gamma` per unit of each of two; `vega` and `correlation` are per 0.01, `rho` per
        0.0001 and `theta` per calendar day. With `errors="coerce"` a bad trade has a NaN row per measure.
        Smiles add `skew` and `curvature`, per 0.01, and hold to what is `sticky` when prices move.

        >>> trades = pd.DataFrame({
        ...     "option_type": ["call"], "strike": 100.0, "expiry": 1.0,
        ...     "spots": 100.0, "vols": 0.2, "rate": 0.05,
        ... })
        >>> trades.sbsm.risk(measures=["delta", "vega"])[["measure", "factor", "value"]].round(4)
          measure factor   value
        0   delta   leg0  0.6368
        0    vega   leg0  0.3752
        """
        return calls.risk(self._frame, market, Settings.from_keywords(**settings), measures, errors, sticky)

    def scenarios(
        self, market: Market, scenarios: Mapping[Any, Market], **settings: Unpack[Keywords]
    ) -> pd.DataFrame:
        """The change in each position's value, in its currency, from `market` to each named market.

        A trade that cannot be valued in one of them gives NaN there, and a warning with the cause.

        >>> market = Market.read("data/desk/market", "2026-12-18")
        >>> trades = pd.DataFrame({
        ...     "option_type": ["call"], "strike": 60.0, "expiry": "2026-12-18", "underlyings": "WTI_2027_01",
        ... })
        >>> trades.sbsm.scenarios(market, {"up": market.shocked(prices=0.1)}).round(2)
            up
        0  6.6
        """
        return calls.scenarios(self._frame, market, scenarios, Settings.from_keywords(**settings))

    def pnl(
        self,
        before: Market,
        after: Market,
        *,
        previous: pd.DataFrame | None = None,
        **settings: Unpack[Keywords],
    ) -> pd.DataFrame:
        """What each position made from one market to a later one, and the parts that add up to it.

        `pnl` is `value_after` less `value_before` plus `cash`. `previous` is the earlier day's book, matched
        by `trade_id`: new, amended and cancelled trades go to `trading`, and the cancelled ones come last.

        >>> before = Market.read("data/desk/market", "2026-12-18")
        >>> swap = dict(option_type="swap", strike=60.0, expiry="2026-12-18", underlyings="WTI_2027_01")
        >>> pd.DataFrame([swap]).sbsm.pnl(before, before.shocked(prices=0.1))[["pnl", "delta"]].round(2)
           pnl  delta
        0  6.6    6.6
        """
        days = daily_calls.Days(before, after, Settings.from_keywords(**settings))
        return daily_calls.pnl(self._frame, days, previous)

    def exposure(
        self, market: Market | None = None, *, by: By = None, **settings: Unpack[Keywords]
    ) -> pd.DataFrame:
        """Net risk by the `by` columns, measure, underlying, month and currency: as `value`, and in `cash`.

        Cash delta is delta times price, and cash gamma is its change for a 1% move of the underlying.

        >>> swap = dict(option_type="swap", strike=60.0, expiry="2026-12-18", underlyings="WTI_2027_01")
        >>> found = pd.DataFrame([swap, swap]).sbsm.exposure(Market.read("data/desk/market", "2026-12-18"))
        >>> found.loc[0, ["measure", "underlying", "value", "cash"]].tolist() == ["delta", "WTI", 2, 132]
        True
        """
        keys, chosen = daily_calls.exposure_keys(self._frame, by), Settings.from_keywords(**settings)
        return daily_calls.exposure(
            [daily_calls.partial_exposure(self._frame, market, chosen, keys, None)], keys
        )

    def var(
        self,
        market: Market,
        scenarios: Mapping[Any, Market],
        *,
        confidence: float = 0.99,
        by: By = None,
        **settings: Unpack[Keywords],
    ) -> pd.DataFrame:
        """Value at risk and expected shortfall, positive for a loss, by the `by` columns and currency.

        `var` is the k-th worst loss, k being (1 - confidence) times the number of scenarios, rounded up.
        `shortfall` is the mean of those k. A trade that fails in any scenario is left out, with a warning.

        >>> market = Market.read("data/desk/market", "2026-12-18")
        >>> swap = dict(option_type="swap", strike=60.0, expiry="2026-12-18", underlyings="WTI_2027_01")
        >>> moves = {move: market.shocked(prices=move) for move in (-0.2, -0.1, 0.1, 0.2)}
        >>> pd.DataFrame([swap]).sbsm.var(market, moves, confidence=0.5).round(2)
          currency  var  shortfall  worst_scenario
        0      USD  6.6        9.9            -0.2
        """
        keys = daily_calls.var_keys(self._frame, market, scenarios, confidence, by)
        found = daily_calls.outcomes(
            self._frame, market, scenarios, Settings.from_keywords(**settings), keys, None
        )
        return daily_calls.var([found], list(scenarios), confidence)

    def implied_vol(
        self, prices: Any, market: Market | None = None, **settings: Unpack[Keywords]
    ) -> pd.Series:
        """The one vol, a decimal per year for all legs and times, that gives each price of one unit.

        `prices` is a Series, a sequence, a number or the name of a column. Quoted vols are ignored and may
        be absent. Where no vol gives the price, or several do, the result is NaN and a warning says why.

        >>> trades = pd.DataFrame({
        ...     "option_type": ["call"], "strike": 100.0, "expiry": 1.0, "spots": 100.0, "rate": 0.05,
        ... })
        >>> trades.sbsm.implied_vol([10.4506]).round(4).tolist()
        [0.2]
        """
        return calls.implied(self._frame, prices, market, Settings.from_keywords(**settings), "vols")

    def implied_correlation(
        self, prices: Any, market: Market | None = None, **settings: Unpack[Keywords]
    ) -> pd.Series:
        """The one correlation, from -1 to 1 and between all underlyings, that gives each price of one unit.

        `prices` and the cases without a solution are as in `implied_vol`.

        >>> trades = pd.DataFrame({
        ...     "option_type": ["call"], "strike": 0.0, "expiry": 1.0, "rate": 0.1, "dividend_yields": 0.05,
        ...     "weights": [[1, -1]], "spots": [[100, 96]], "vols": [[0.2, 0.1]],
        ... })
        >>> trades.sbsm.implied_correlation([8.51323]).round(4).tolist()
        [0.5]
        """
        chosen = Settings.from_keywords(**settings)
        return calls.implied(self._frame, prices, market, chosen, "correlation")

    def explain(
        self, label: Hashable, market: Market | None = None, **settings: Unpack[Keywords]
    ) -> "Explanation":
        """The trade with this index label: price, Greeks and average to date, then how it is priced.

        Times are in years, and amounts in the trade's currency per unit. Print it, or call its `plot()`.

        >>> trades = pd.read_parquet("data/desk/trades.parquet").set_index("trade_id")
        >>> market = Market.read("data/desk/market", "2026-12-18")
        >>> len(trades.sbsm.explain("crack-3-2-1", market).observations)
        3
        """
        from sbsm_frame import analysis

        if isinstance(label, Market):
            raise InputError("the trade's label comes first, and the market second")
        return analysis.explain(self._frame, label, market, Settings.from_keywords(**settings))

    def plot(self, market: Market | None = None, **options: Any) -> Any:
        """Draw price against strike, a panel per product, or with `kind="move"` the change in value.

        For a move, `shock` is prices (the default; 0.1 is 10% up), vols, correlations or rates (0.01 is one
        point), `moves` lists the sizes, `names` picks what moves, and `sticky` is as in `Market.shocked`.
        `ax`, `figsize`, `title`, `legend` and `grid` are as in pandas; settings go to the pricing, other
        keywords to the lines. Returns `ax` if given, or else the first panel: `.figure.axes` has them all.

        >>> trades = pd.DataFrame({
        ...     "option_type": "call", "strike": [90.0, 100.0, 110.0], "expiry": 1.0,
        ...     "forwards": 100.0, "vols": 0.2, "rate": 0.0,
        ... })
        >>> trades.sbsm.plot().lines[0].get_ydata().round(2).tolist()
        [13.59, 7.97, 4.29]
        """
        from sbsm_frame import analysis

        return analysis.plot(self._frame, market, **options)
