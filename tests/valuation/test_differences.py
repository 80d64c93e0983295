"""Risk at the default tolerance against central differences of prices at a tight one."""

import itertools

import numpy as np
import pandas as pd
import pytest

from sbsm_frame import Market
from tests.valuation.support import DATA, TODAY, desk_tables, edge_cases, keyed

pytestmark = pytest.mark.filterwarnings("ignore:vols table.*is negative")  # a zero vol moved down

TIGHT = 1e-9
RELATIVE = 1e-3
FLOOR = 1e-4  # of the trade's largest risk of that measure
THETA_FLOOR = 1e-8  # of the trade's scale
UNITS = {"delta": 1.0, "vega": 0.01, "correlation": 0.01, "rho": 1e-4}
PRICED = pd.read_csv(DATA / "desk/expected.csv").query("status == 'ok'")["trade_id"].tolist()


class DeskQuotes:
    """One desk trade, and every quote of its underlyings and currency."""

    def __init__(self, frame):
        self.frame, self.tables, self.quotes = frame, desk_tables(), {}
        roots = {name.split("_")[0] for name in frame["underlyings"].item()}
        for name, table in self.tables.items():
            for column in table.filter(like="underlying"):
                self.tables[name] = table = table[table[column].isin(roots)]
        self.tables["rates"] = self.tables["rates"].merge(self.tables["underlyings"][["currency"]][:1])
        for measure, name, labels, column in [
            ("delta", "underlyings", ["underlying"], "spot"),
            ("delta", "forwards", ["underlying", "date"], "forward"),
            ("delta", "futures", ["contract"], "price"),
            ("vega", "vols", ["underlying", "expiry"], "vol"),
            ("correlation", "correlations", ["underlying_a", "underlying_b"], "correlation"),
            ("rho", "rates", ["currency", "date"], "rate"),
        ]:
            for row, label in self.tables[name].dropna(subset=column)[labels].iterrows():
                self.quotes[measure, *(sorted(label) if measure == "correlation" else label)] = (
                    name,
                    row,
                    column,
                )

    def level(self, key):
        name, row, column = self.quotes[key]
        return self.tables[name].loc[row, column]

    def moved(self, moves):
        tables = {name: table.copy() for name, table in self.tables.items() if len(table)}
        for key, size in moves.items():
            name, row, column = self.quotes[key]
            tables[name].loc[row, column] += size
        return self.frame, Market(TODAY, **tables)


class InlineQuotes:
    """One inline trade, and its rate and the quotes of its first three legs."""

    def __init__(self, case):
        self.case, self.legs = case, len(case["weights"])
        names = [f"leg{leg}" for leg in range(min(self.legs, 3))]
        self.quotes = [("rho", "rate"), *itertools.product(["delta", "vega"], names)]
        self.quotes += [("correlation", *pair) for pair in itertools.combinations(names, 2)]

    def level(self, key):
        return self.case["spots"][int(key[1][3:])]

    def moved(self, moves):
        spots, vols, rate = np.array(self.case["spots"]), np.array(self.case["vols"]), self.case["rate"]
        matrix = np.resize(np.array(self.case["correlation"], float), (self.legs, self.legs))
        np.fill_diagonal(matrix, 1.0)
        for (measure, *names), size in moves.items():
            legs = [int(name[3:]) for name in names if name != "rate"]
            if measure == "rho":
                rate += size
            elif measure == "correlation":
                matrix[legs, legs[::-1]] += size
            else:
                (spots if measure == "delta" else vols)[legs] += size
        changed = {"spots": spots, "vols": vols, "rate": rate, "correlation": matrix.ravel()}
        return pd.DataFrame([{**self.case, **changed}]), None


def value(quotes, moves):
    frame, market = quotes.moved(moves)
    return frame.sbsm.value(market, tol=TIGHT)["value"].item()


def risk(quotes, moves, **settings):
    frame, market = quotes.moved(moves)
    return keyed(frame.sbsm.risk(market, **settings))


def assert_agrees(quotes):
    found = risk(quotes, {})
    largest = {measure: 1e-6 for measure in (*UNITS, "gamma", "theta")}
    for (measure, *_), size in found.items():
        largest[measure] = max(largest[measure], abs(size))

    # A payoff that scales with its one price has no gamma at all, so the floor comes from its delta.
    sizes = [
        abs(found[key] / quotes.level(key)) for key in quotes.quotes if key[0] == "delta" and key in found
    ]
    largest["gamma"] = max([largest["gamma"], *sizes])

    def agrees(key, wanted):
        return found.get(key, 0.0) == pytest.approx(wanted, rel=RELATIVE, abs=FLOOR * largest[key[0]])

    # The quotes without a risk row move together, once, and must change nothing.
    idle = {key: 1e-3 for key in quotes.quotes if key not in found}
    base = value(quotes, {})
    assert value(quotes, idle) == pytest.approx(base, rel=1e-12)
    steps = {
        key: 2e-4 * abs(quotes.level(key)) if key[0] == "delta" else 3e-4
        for key in quotes.quotes
        if key in found
    }
    for key, step in steps.items():
        up, down = (value(quotes, {key: sign * step}) for sign in (1, -1))
        slope = (up - down) / (2 * step)
        if np.isnan(slope):  # a zero vol or a singular correlation can move one way at most
            step, near = (-step, down) if np.isnan(up) else (step, up)
            slope = (4 * near - value(quotes, {key: 2 * step}) - 3 * base) / (2 * step)
        if np.isnan(slope):
            assert key[0] in ("vega", "correlation")
            assert np.isfinite(found[key])
        else:
            assert agrees(key, UNITS[key[0]] * slope), (key, found[key], UNITS[key[0]] * slope)

    # Every gamma from the deltas, which have just been held against prices.
    prices = [key for key in steps if key[0] == "delta"]
    for key in prices:
        up, down = (risk(quotes, {key: sign * steps[key]}, measures="delta", tol=TIGHT) for sign in (1, -1))
        for other in prices:
            (pair,) = {("gamma", *key[1:], *other[1:]), ("gamma", *other[1:], *key[1:])} & set(found)
            slope = (up[other] - down[other]) / (2 * steps[key])
            assert agrees(pair, slope), (pair, found[pair], slope)


@pytest.mark.parametrize("name", PRICED)
def test_the_desk(name, desk_trades):
    assert_agrees(DeskQuotes(desk_trades.loc[[name]]))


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
    quotes = DeskQuotes(desk_trades.loc[[name]])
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
