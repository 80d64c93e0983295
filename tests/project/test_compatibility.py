"""A program written for release 1.0 keeps working, and keeps its numbers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.project.surface import desk, desk_results, surface

RECORD = Path(__file__).parent / "release_1_0"
RELEASED = json.loads((RECORD / "surface.json").read_text())
BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(scope="module")
def current():
    return surface()


@pytest.mark.parametrize("kind", RELEASED["names"])
def test_every_name_column_and_flag_is_still_there(kind, current):
    assert set(RELEASED["names"][kind]) <= set(current["names"][kind])


@pytest.mark.parametrize("call", RELEASED["calls"])
def test_every_argument_keeps_its_place_and_default_and_new_ones_are_optional(call, current):
    old, new = RELEASED["calls"][call], current["calls"][call]
    placed = [parameter for parameter in old if parameter[1] in BY_PLACE]
    assert new[: len(placed)] == placed
    assert all(parameter in new for parameter in old)
    assert all(default or kind.startswith("VAR") for _, kind, default in (p for p in new if p not in old))


def test_results_have_their_columns_in_order(current):
    for kind in "value", "risk", "observations":
        assert current["names"][kind] == RELEASED["names"][kind]


def test_the_desk_has_its_values_and_risk():
    found = desk_results()
    values, risk = (pd.read_csv(RECORD / f"{name}.csv", index_col="trade_id") for name in found)
    for column in "currency", "status":
        assert found["values"][column].fillna("").tolist() == values[column].fillna("").tolist()
    trades, market = desk()
    for name, row in values[values["status"] == "ok"].iterrows():
        scale = 10 if "binary" in trades.loc[name, "option_type"] else trades.sbsm.explain(name, market).scale
        assert found["values"].loc[name, "price"] == pytest.approx(row["price"], abs=1e-6 * scale), name

    def keyed(table):
        labels = (
            table.drop(columns="value")
            .astype(object)
            .where(table.notna(), "")
            .map(lambda cell: str(cell)[:12].removesuffix(" 0"))
        )
        return table["value"].set_axis(pd.MultiIndex.from_frame(labels.reset_index())).sort_index()

    old, new = keyed(risk), keyed(found["risk"])
    assert new.index.equals(old.index)
    largest = old.abs().groupby(level=[0, 1]).transform("max")
    assert (new - old)[~(np.abs(new - old) <= 1e-3 * largest + 1e-7)].to_dict() == {}
