"""The sample desk against its independent reference values."""

import numpy as np
import pandas as pd
import pytest

from sbsm_frame import valuation
from sbsm_frame.settings import Settings
from tests.valuation.support import DATA


@pytest.mark.parametrize(
    "read",
    [
        lambda: pd.read_parquet(DATA / "desk/trades.parquet"),
        lambda: pd.read_parquet(DATA / "desk/trades.parquet", dtype_backend="pyarrow"),
        lambda: pd.read_csv(DATA / "desk/trades.csv"),
    ],
    ids=["parquet", "arrow", "csv"],
)
def test_every_row_matches(read, desk, expected):
    trades = read().set_axis(expected.index)
    values = trades.sbsm.value(desk)
    assert values["status"].tolist() == expected["status"].tolist()

    priced = expected["status"] != "failed"
    tolerance = (
        np.where(trades["option_type"].astype(str).str.startswith("binary"), 1e-5, 1e-6) * expected["scale"]
    )
    assert ((values["price"] - expected["price"]).abs() <= tolerance + 4 * expected["uncertainty"])[
        priced
    ].all()
    assert (values["error"] <= 1.001 * tolerance)[priced].all()
    np.testing.assert_array_equal(values["value"], values["price"] * trades["quantity"].to_numpy(float))
    assert values.loc[priced, "message"].isna().all()
    assert values.loc["euro-basket-short", "currency"] == "EUR"
    for name, word in expected["message_names"].dropna().items():
        assert word in values.loc[name, "message"]


def test_scales_match(sound_trades, desk, expected):
    for name in sound_trades.index.drop("binary-basket"):
        found = valuation.open_trade(sound_trades.loc[[name]], desk, Settings())
        assert found.scale == pytest.approx(expected.loc[name, "scale"], abs=1e-4), name


def test_check_finds_the_rows_that_fail(desk_trades, desk, expected):
    findings = valuation.check(desk_trades, desk, Settings())
    assert findings.bad_rows.tolist() == np.flatnonzero(expected["status"] == "failed").tolist()
    messages = desk_trades.sbsm.value(desk)["message"]
    for cause in findings.causes:
        assert f"{cause.column}: {cause.text}" in messages.iloc[cause.rows[0]]
