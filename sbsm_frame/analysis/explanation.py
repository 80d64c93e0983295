"""One trade, followed from its row to its price."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from sbsm_frame import engine, valuation
from sbsm_frame.analysis import explanation_plots, rendering
from sbsm_frame.analysis.sections import sections
from sbsm_frame.analysis.workings import Workings
from sbsm_frame.errors import InputError, quote
from sbsm_frame.inputs import trades
from sbsm_frame.inputs.cells.scalars import is_null
from sbsm_frame.market import Market
from sbsm_frame.settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Workings):
    """How one trade is priced. Amounts are per unit, in the trade's currency; times are in years.

    `greeks` and `averages` hold the position's risk and the average to date.

    The price is `discount_factor` times the expected payoff on the sum, over the `terms` k, of
    amount[k] x exp(V[k] . z - variance[k] / 2), struck at `net_strike`. V is `factor_matrix`, and z is
    standard normal. Without a smile or a converted leg, the terms are the open observations.

    >>> trade = {"option_type": "call", "strike": 0.0, "expiry": 1.0, "rate": 0.1, "weights": [1, -1],
    ...          "spots": [100, 96], "vols": [0.2, 0.1], "correlation": 0.5, "dividend_yields": 0.05}
    >>> explanation = pd.DataFrame([trade]).sbsm.explain(0, nodes=[4])
    >>> round(explanation.price, 5), explanation.factor_matrix.abs().round(3).to_numpy().tolist()
    (8.51323, [[0.172, 0.102], [0.001, 0.1]])
    """

    def plot(self, ax: Any = None, figsize: tuple[float, float] | None = None) -> np.ndarray:
        """Draw factor loadings, explained variance and convergence on three axes, and return those.

        >>> trades = pd.read_parquet("data/desk/trades.parquet").set_index("trade_id")
        >>> market = Market.read("data/desk/market", "2026-12-18")
        >>> [ax.get_title() for ax in trades.sbsm.explain("crack-3-2-1", market).plot()]
        ['Factor loadings', 'Explained variance', 'Convergence']
        """
        return explanation_plots.plot(self, ax, figsize)

    def __repr__(self) -> str:
        return rendering.as_text(f"Trade {quote(self.label)}", sections(self))

    def _repr_html_(self) -> str:
        return rendering.as_html(f"Trade {quote(self.label)}", sections(self))


def explain(frame: pd.DataFrame, label: Hashable, market: Market | None, settings: Settings) -> Explanation:
    row = frame.iloc[[_position(frame, label)]]
    known = trades.find_columns(row.columns.tolist(), settings.ignore_columns).position
    try:
        found = valuation.open_trade(row, market, settings)
    except InputError as error:
        raise InputError(f"row {quote(label)} cannot be valued: {error}") from None

    observations, structures = found.observations.copy(), found.structures
    is_open, of_term = ~observations["fixed"].to_numpy(bool), found.term_observation
    amounts, variances = np.zeros((2, len(of_term)))
    loadings, counts, rule = np.zeros((len(of_term), 0)), np.zeros(0, np.int64), ""
    if structures is not None and found.options is not None and len(of_term):
        loadings, counts, variances, rule = engine.factors(structures, found.options, settings.method)
        amounts = structures.amount
    terms = pd.DataFrame({"observation": of_term, "amount": amounts, "variance": variances})
    if len(np.unique(of_term)) == len(of_term):
        terms.index = observations.index[of_term]
    else:  # in order of observation, and without the empty term that carries a constant's derivatives
        shown = terms[(amounts != 0) | (variances != 0)].sort_values("observation", kind="stable")
        terms, loadings = shown.reset_index(drop=True), loadings[shown.index]

    level = observations["forward"] + observations["shift"] * is_open
    observations["amount"] = (observations["weight"] * observations.get("fx_rate", 1.0) * level).astype(float)
    observations["variance"] = found.variances
    observations["vol"] = np.sqrt(
        observations["variance"] / observations["time"].where(is_open).astype(float)
    )

    numbers = pd.RangeIndex(1, loadings.shape[1] + 1, name="factor")
    total = variances.sum()
    explained = np.cumsum((loadings**2).sum(axis=0)) / total if total > 0 else np.ones(len(numbers))
    cells = {name: row.iat[0, known[name]] for name in trades.TRADES.fields if name in known}
    return Explanation(
        label=label,
        trade=pd.Series({name: cell for name, cell in cells.items() if not is_null(cell)}, dtype=object),
        valuation_date=market.valuation_date if market is not None else settings.valuation_date,
        observations=observations,
        terms=terms,
        months=found.months,
        accrued=found.accrued,
        net_strike=found.strike,
        discount_factor=found.discount,
        scale=found.scale,
        factor_matrix=pd.DataFrame(loadings, terms.index, numbers),
        node_counts=pd.Series(counts, numbers[1:], name="nodes"),
        explained_variance=pd.Series(explained, numbers, name="explained_variance"),
        rule=rule,
        **{name: found.values[name] for name in ("price", "value", "currency", "node_count", "status")},
        error=np.nan if found.values["error"] is None else found.values["error"],
        message=found.values["message"] or "",
        reporting_value=found.values.get("reporting_value"),
        _row=row,
        _market=market,
        _settings=settings,
        _opened=found,
    )


def _position(frame: pd.DataFrame, label: Hashable) -> int:
    """The one row with this index label or, failing that, this trade id."""
    try:
        rows = np.atleast_1d(np.arange(len(frame))[frame.index.get_loc(label)])
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        ids = trades.trade_ids(frame)
        matches = [] if ids is None else pc.indices_nonzero(pc.equal(ids, str(label))).to_pylist()
        rows = np.array(matches, int)
    if not len(rows):
        raise InputError(f"no row has the label or trade_id {quote(label)}")
    if len(rows) > 1:
        raise InputError(
            f"{len(rows):,} rows go by {quote(label)}, and explain takes one. Choose by position, as in "
            f"df.iloc[[{rows[0]}]].sbsm.explain({quote(label)}), or use df.reset_index(drop=True)"
        )
    return int(rows[0])
