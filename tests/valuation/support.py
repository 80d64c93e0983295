"""Small markets and trades, and closed forms that share no code with the package."""

import datetime as dt
import json
import math
from pathlib import Path

import pandas as pd
from scipy.special import ndtr

from sbsm_frame import Market, valuation
from sbsm_frame.settings import Settings

DATA = Path(__file__).parents[2] / "data"
TODAY = dt.date(2026, 12, 18)  # a Friday
COLUMNS = {
    "forwards": "underlying date forward",
    "futures": "underlying contract last_trade_date price",
    "vols": "underlying expiry vol",
    "correlations": "underlying_a underlying_b correlation",
    "rates": "currency date rate",
    "fixings": "underlying date value",
    "holidays": "calendar date",
    "dividends": "underlying ex_date amount",
}


def day(offset):
    return (TODAY + dt.timedelta(offset)).isoformat()


def weekdays(start, end):
    return pd.bdate_range(start, end).strftime("%Y-%m-%d").tolist()


def market(today=TODAY, rate=0.0, **tables):
    return Market(today, **market_tables(rate, **tables))


def market_tables(rate=0.0, **tables):
    """By default A at 100 and B at 96, with vols 0.2 and 0.1. Tables are lists of tuples or dicts."""
    tables = {
        "underlyings": [{"underlying": "A", "spot": 100.0}, {"underlying": "B", "spot": 96.0}],
        "vols": [("A", None, 0.2), ("B", None, 0.1)],
        "correlations": [("A", "B", 0.5)],
        "rates": [("USD", None, rate)],
        **tables,
    }
    frames = {}
    for name, rows in tables.items():
        if name == "underlyings":
            frames[name] = pd.DataFrame([{"currency": "USD", **row} for row in rows])
        elif rows:
            frames[name] = pd.DataFrame(
                rows, columns=None if isinstance(rows[0], dict) else COLUMNS[name].split()
            )
    return frames


def oil_tables(**tables):
    """Five monthly contracts at a vol of 0.3."""
    strip = [
        ("OIL", "F7", "2026-12-21", 66.0),
        ("OIL", "G7", "2027-01-20", 65.0),
        ("OIL", "H7", "2027-02-22", 63.0),
        ("OIL", "J7", "2027-03-22", 61.0),
        ("OIL", "K7", "2027-04-20", 60.0),
    ]
    defaults = {"underlyings": [{"underlying": "OIL"}], "vols": [("OIL", None, 0.3)], "correlations": []}
    return market_tables(**{**defaults, "futures": strip, **tables})


def oil(today=TODAY, **tables):
    return Market(today, **oil_tables(**tables))


def trade(**columns):
    """By default a one-year call on A at 100."""
    row = {"option_type": "call", "strike": 100.0, "expiry": day(365), "underlyings": ["A"], **columns}
    return pd.DataFrame([{name: value for name, value in row.items() if value is not None}])


def inline(**columns):
    return trade(
        **{"underlyings": None, "expiry": 1.0, "spots": [100.0], "vols": [0.2], "rate": 0.0, **columns}
    )


def spread(**columns):
    return trade(**{"underlyings": ["A", "B"], "weights": [1, -1], "strike": 2.0, **columns})


def inline_spread(**columns):
    legs = {"spots": [100.0, 96.0], "vols": [0.2, 0.1], "weights": [1, -1], "correlation": 0.5, "strike": 2.0}
    return inline(**{**legs, **columns})


def price(frame, market=None, **settings):
    return frame.sbsm.price(market, **{"tol": 1e-9, **settings}).item()


def failure(frame, market=None, **settings):
    """The message of a trade that must fail."""
    (row,) = frame.sbsm.value(market, **settings).itertuples()
    assert row.status == "failed"
    assert math.isnan(row.price)
    return row.message


def observations(frame, market=None, **settings):
    return valuation.open_trade(frame, market, Settings(**settings)).observations


def dates(frame, market=None, leg=0, **settings):
    found = observations(frame, market, **settings)
    return found.loc[found["leg"] == leg, "date"].dt.strftime("%Y-%m-%d").tolist()


def black(forward, strike, variance):
    """An undiscounted call."""
    d = math.log(forward / strike) / math.sqrt(variance) + math.sqrt(variance) / 2
    return forward * ndtr(d) - strike * ndtr(d - math.sqrt(variance))


def desk_tables():
    return {path.stem: pd.read_csv(path) for path in (DATA / "desk/market").glob("*.csv")}


def edge_cases():
    """The first contract of each family, at its middle strike."""
    cases = {}
    for line in (DATA / "cases/edges.jsonl").read_text().splitlines():
        case = json.loads(line)
        cases.setdefault(
            case["family"], {**case["trade"], "option_type": "call", "strike": case["strikes"][2]}
        )
    return cases


def keyed(risk):
    """{(measure, factor, pillar, factor_b, pillar_b): value} for one trade, leaving out what is null."""

    def key(row):
        return tuple(
            str(part.date()) if isinstance(part, pd.Timestamp) else part for part in row if pd.notna(part)
        )

    found = {key(row[:-1]): row[-1] for row in risk.itertuples(index=False)}
    assert len(found) == len(risk)
    return found
