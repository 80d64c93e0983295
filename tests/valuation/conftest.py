import pandas as pd
import pytest

from sbsm_frame import Market
from tests.valuation.support import DATA, TODAY


@pytest.fixture(scope="session")
def desk():
    return Market.read(DATA / "desk/market", TODAY)


@pytest.fixture(scope="session")
def expected():
    return pd.read_csv(DATA / "desk/expected.csv", index_col="trade_id")


@pytest.fixture
def desk_trades():
    return pd.read_parquet(DATA / "desk/trades.parquet").set_index("trade_id")


@pytest.fixture
def sound_trades(desk_trades, expected):
    return desk_trades[expected["status"] != "failed"]
