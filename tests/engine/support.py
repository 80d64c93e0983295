import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import sbsm_frame  # noqa: F401
from benchmarks.contracts import as_frame, observations

CASES = Path(__file__).parents[2] / "data" / "cases"
PAPER, EDGES = (
    [json.loads(line) for line in (CASES / name).read_text().splitlines()]
    for name in ("paper.jsonl", "edges.jsonl")
)


def trade(weights, spots, vols, correlation=1.0, expiry=1.0, rate=0.0, **more):
    flat = np.ravel(correlation).tolist()
    return dict(weights=weights, spots=spots, vols=vols, correlation=flat, expiry=expiry, rate=rate, **more)


def values(contract, strikes, kind="call", **settings):
    return as_frame([contract], [np.ravel(strikes)]).assign(option_type=kind).sbsm.value(**settings)


def prices(contract, strikes, kind="call", **settings):
    """Prices that must all be `ok`."""
    found = values(contract, strikes, kind, **settings)
    assert (found["status"] == "ok").all(), found
    return found["price"].to_numpy()


def value_of(row, **settings):
    return pd.DataFrame([row]).sbsm.value(**settings).iloc[0]


def discount(contract):
    return np.exp(-contract["rate"] * contract["expiry"])


def scale(contract):
    return discount(contract) * np.abs(observations(contract)[0]).sum()


def black(forward, strike, deviation, sign=1):
    d = np.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - deviation)))
