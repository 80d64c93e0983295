import pickle

import pandas as pd
import pytest

from sbsm_frame import Market
from sbsm_frame.market.tables import Table

DESK_FINGERPRINT = "3f96cb2eb613f3b34864ee79dd7ef8b998982729ec71f3edb9d6b39a208ef413"  # from version 1.0
TABLES_OF_1_0 = "underlyings forwards futures vols correlations rates fixings holidays"


class AsPickledByVersion1:
    """The call that 1.0 stored. A file of it would not open under every version of pandas."""

    def __init__(self, market):
        self.state = market.valuation_date, {n: Table(market.table(n), {}) for n in TABLES_OF_1_0.split()}

    def __reduce__(self):
        return Market._from_tables, self.state


@pytest.mark.slow
def test_a_market_of_1_0_keeps_its_fingerprint_and_its_prices():
    market = Market.read("data/desk/market", "2026-12-18")
    opened = pickle.loads(pickle.dumps(AsPickledByVersion1(market)))
    assert opened.fingerprint == market.fingerprint == DESK_FINGERPRINT
    assert opened.table("dividends").empty
    trades = pd.read_csv("data/desk/trades.csv").head(3)
    pd.testing.assert_series_equal(trades.sbsm.price(opened), trades.sbsm.price(market))
