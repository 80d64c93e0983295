import matplotlib.pyplot as plt
import pandas as pd
import pytest

from sbsm_frame import Market


@pytest.fixture(scope="module")
def market():
    return Market.read("data/desk/market", "2026-12-18")


@pytest.fixture(scope="module")
def desk():
    return pd.read_parquet("data/desk/trades.parquet").set_index("trade_id")


@pytest.fixture(scope="module")
def smiled():
    return Market.read("data/sample/market", "2026-12-18")


@pytest.fixture(scope="module")
def sample():
    return pd.read_csv("data/sample/trades.csv").set_index("trade_id")


@pytest.fixture
def spread():
    terms = {"option_type": "call", "strike": 0.0, "expiry": 1.0, "rate": 0.1, "dividend_yields": 0.05}
    return pd.DataFrame(
        [terms | {"weights": [1, -1], "spots": [100, 96], "vols": [0.2, 0.1], "correlation": 0.5}]
    )


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
