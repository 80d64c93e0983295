"""Today's rates into the reporting currency."""

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats
from sbsm_frame.core.faults import Faults
from sbsm_frame.errors import printable
from sbsm_frame.inputs.cells.types import Names
from sbsm_frame.market.curves.common import Problem
from sbsm_frame.market.curves.names import in_major_units
from sbsm_frame.valuation.context import Context

COLUMN = "reporting_currency"


def spot_rate(source: str, target: str, context: Context) -> float | Problem:
    """Today's worth of a unit of `source` in `target`."""
    (start, per_start), (end, per_end) = in_major_units(source), in_major_units(target)
    if start == end:
        return per_start / per_end
    if context.market is None:
        return Problem(f"converting {printable(source)} to {printable(target)} needs a market with that pair")
    curves = context.curves
    route = curves.exchange.route(source, target)
    if isinstance(route, Problem):
        return route
    rate = route.factor
    for pair, power in zip(route.pairs, route.powers, strict=True):
        price = curves.prices.today(pair)
        if not price > 0:
            shown = curves.directory.show(pair)
            return Problem(
                f"the market has no positive spot for {shown}", (("underlyings", f"spot of {shown}"),)
            )
        rate *= price**power
    return rate


def reporting_rates(currency: Names, needed: Bools, context: Context) -> tuple[Floats, Faults]:
    """Per row; 1 without a reporting currency, and where it is not needed."""
    target, rates, faults = context.settings.reporting_currency, np.ones(len(needed)), []
    for code in np.unique(currency.code[needed]).tolist() if target else ():
        rows = np.flatnonzero(needed & (currency.code == code))
        unstated = Problem("the row has no currency to convert from; give it one in the currency column")
        rate = unstated if code < 0 else spot_rate(currency.names[code], target or "", context)
        if isinstance(rate, Problem):
            faults.append(Faults.at(rows, COLUMN, rate.text))
        rates[rows] = np.nan if isinstance(rate, Problem) else rate
    return rates, Faults.join(faults)
