"""Risk at the default tolerance against central differences of prices at a tight one."""

import itertools

import numpy as np
import pandas as pd
import pytest

from tests.valuation.differences import (
    RELATIVE,
    TIGHT,
    InlineQuotes,
    MarketQuotes,
    assert_agrees,
    risk,
    value,
)
from tests.valuation.support import DATA, desk_tables, edge_cases

# A zero vol is moved down.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:vols table.*is negative")]

THETA_FLOOR = 1e-8  # of the trade's scale
PRICED = pd.read_csv(DATA / "desk/expected.csv").query("status == 'ok'")["trade_id"].tolist()


def desk_quotes(frame):
    """Only the quotes of the trade's underlyings and currency."""
    tables, roots = desk_tables(), {name.split("_")[0] for name in frame["underlyings"].item()}
    for name, table in tables.items():
        for column in table.filter(like="underlying"):
            tables[name] = table = table[table[column].isin(roots)]
    tables["rates"] = tables["rates"].merge(tables["underlyings"][["currency"]][:1])
    return MarketQuotes(frame, tables)


@pytest.mark.parametrize("name", PRICED)
def test_the_desk(name, desk_trades):
    assert_agrees(desk_quotes(desk_trades.loc[[name]]))


@pytest.mark.parametrize("family", edge_cases())
def test_one_contract_of_each_family(family):
    case = edge_cases()[family]
    assert_agrees(InlineQuotes(case))
    times = {
        name: np.subtract(case[name], 1 / 365)
        for name in ("expiry", "fixing_dates", "observation_dates")
        if name in case
    }
    change = value(InlineQuotes({**case, **times}), {}) - value(InlineQuotes(case), {})
    assert risk(InlineQuotes(case), {}, measures="theta")["theta",] == pytest.approx(
        change, rel=RELATIVE, abs=THETA_FLOOR * np.abs(case["weights"]) @ case["spots"]
    )


@pytest.mark.parametrize(
    "name", ["crack-3-2-1", "average-on-a-forward-curve", "binary-basket", "quarter-average-spread"]
)
def test_delta_and_gamma_leave_a_third_order_remainder(name, desk_trades):
    quotes = desk_quotes(desk_trades.loc[[name]])
    found = risk(quotes, {}, measures=["delta", "gamma"], tol=TIGHT)
    prices = [key for key in quotes.quotes if key[0] == "delta" and key in found]

    def remainder(size):
        # The moves differ in size, and all push the value the same way so that they cannot cancel.
        moves = {
            key: size * quotes.level(key) * np.sign(found[key]) / (1 + n % 2) for n, key in enumerate(prices)
        }
        explained = sum(found[key] * move for key, move in moves.items())
        for a, b in itertools.product(prices, repeat=2):
            explained += (
                found.get(("gamma", *a[1:], *b[1:]), 0.0) * moves[a] * moves[b] / (2 if a == b else 1)
            )
        return value(quotes, moves) - value(quotes, {}) - explained

    def part(size, sign):
        return (remainder(size) + sign * remainder(-size)) / 2

    # Halving the move divides the odd part by 8 and the even part by 16; an error in delta or gamma
    # would leave 2 or 4.
    assert part(0.01, -1) / part(0.005, -1) == pytest.approx(8, rel=0.15)
    assert abs(part(0.01, 1)) > 12 * abs(part(0.005, 1))
