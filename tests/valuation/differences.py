"""The one check of the chain rule: every risk measure against central differences of tight prices."""

import itertools
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest

from sbsm_frame import Market
from tests.valuation.support import TODAY, keyed

TIGHT = 1e-9
RELATIVE = 1e-3
FLOOR = 1e-4  # of the trade's largest risk of that measure
UNITS = {"delta": 1.0, "vega": 0.01, "skew": 0.01, "curvature": 0.01, "correlation": 0.01, "rho": 1e-4}


class MarketQuotes:
    """One trade, and every quote in the tables of its market."""

    is_complete, step = True, 3e-4
    settings = MappingProxyType({})

    def __init__(self, frame, tables):
        self.frame, self.tables, self.quotes = frame, tables, {}
        for measure, name, labels, column in [
            ("delta", "underlyings", ["underlying"], "spot"),
            ("delta", "forwards", ["underlying", "date"], "forward"),
            ("delta", "futures", ["contract"], "price"),
            ("vega", "vols", ["underlying", "expiry"], "vol"),
            ("correlation", "correlations", ["underlying_a", "underlying_b"], "correlation"),
            ("rho", "rates", ["currency", "date"], "rate"),
        ]:
            if column in tables.get(name, ()):
                for row, label in tables[name].dropna(subset=column).filter(labels).iterrows():
                    parts = sorted(label) if measure == "correlation" else label.dropna()
                    self.quotes[measure, *parts] = name, row, column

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

    is_complete, step = False, 3e-4
    settings = MappingProxyType({})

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


class SmileQuotes(MarketQuotes):
    """Moves go through `shocked`, which knows what a smile holds to and how its quotes move together."""

    step = 3e-4

    def __init__(self, frame, tables, sticky):
        super().__init__(frame, tables)
        self.market, self.settings = Market(TODAY, **tables), {"sticky": sticky}
        smiled = self.market.smiles()[["underlying", "expiry"]].astype(str).drop_duplicates()
        self.quotes |= {
            (measure, *key): None for key in smiled.to_numpy() for measure in ("skew", "curvature")
        }

    def moved(self, moves):
        keywords = {"delta": "price_changes", "vega": "vols", "correlation": "correlations", "rho": "rates"}
        shocks = {}
        for (measure, *key), size in moves.items():
            shocks.setdefault(keywords.get(measure, measure), {})[tuple(key) if key[1:] else key[0]] = size
        return self.frame, self.market.shocked(**shocks, **self.settings)


def value(quotes, moves):
    frame, market = quotes.moved(moves)
    return frame.sbsm.value(market, tol=TIGHT)["value"].item()


def risk(quotes, moves, **settings):
    frame, market = quotes.moved(moves)
    return keyed(frame.sbsm.risk(market, **quotes.settings, **settings))


def assert_agrees(quotes, relative=RELATIVE):
    found = risk(quotes, {})
    largest = {measure: 1e-6 for measure in (*UNITS, "gamma", "theta")}
    assert {key for key in found if key[0] in UNITS} <= set(quotes.quotes) or not quotes.is_complete
    for (measure, *_), size in found.items():
        largest[measure] = max(largest[measure], abs(size))

    # A payoff that scales with its one price has no gamma at all, so the floor comes from its delta.
    sizes = [
        abs(found[key] / quotes.level(key)) for key in quotes.quotes if key[0] == "delta" and key in found
    ]
    largest["gamma"] = max([largest["gamma"], *sizes])

    def agrees(key, wanted):
        return found.get(key, 0.0) == pytest.approx(wanted, rel=relative, abs=FLOOR * largest[key[0]])

    # The quotes without a risk row move together, once, and must change nothing.
    idle = {key: 1e-3 for key in quotes.quotes if key not in found}
    base = value(quotes, {})
    assert value(quotes, idle) == pytest.approx(base, rel=1e-12)
    steps = {
        key: 2e-4 * abs(quotes.level(key)) if key[0] == "delta" else quotes.step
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
            orders = {("gamma", *key[1:], *other[1:]), ("gamma", *other[1:], *key[1:])}
            (pair,) = orders & set(found) or {min(orders)}  # two months of a strip may share no option
            slope = (up[other] - down[other]) / (2 * steps[key])
            assert agrees(pair, slope), (pair, found.get(pair), slope)
