"""What a finished output holds."""

import hashlib
import shutil
from decimal import Decimal
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sbsm_frame
from sbsm_frame import demo_market, demo_trades, run
from tests.runs.support import BLACK_SCHOLES, DATE, calls, manifest, names, saved, values

RESULTS = ["price", "value", "currency", "error", "node_count", "status", "message"]
FORMAT_1 = Path(__file__).parent / "format_1"


@pytest.mark.slow
def test_values_are_the_input_rows_in_order_with_the_accessor_s_numbers(demo):
    found, trades = values(demo / "out"), pd.read_parquet(demo / "trades")
    assert list(found) == [*trades, *RESULTS]
    pd.testing.assert_frame_equal(found[list(trades)], trades)
    expected = demo_trades(3000).sbsm.value(demo_market())
    for column in ["price", "value", "error", "node_count"]:
        np.testing.assert_array_equal(found[column], expected[column])


@pytest.mark.slow
def test_risk_is_the_accessor_s_labelled_by_trade(demo):
    found = pd.read_parquet(demo / "out" / "risk")
    expected = demo_trades(3000).set_index("trade_id").sbsm.risk(demo_market())
    assert list(found) == ["trade_id", *expected]
    assert found["trade_id"].tolist() == expected.index.tolist()
    assert found["measure"].tolist() == expected["measure"].tolist()
    np.testing.assert_array_equal(found["value"], expected["value"])
    assert len(dd.read_parquet(demo / "out" / "risk").compute()) == len(expected)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 3])
def test_partitioning_and_threads_do_not_change_the_numbers(workers, demo, tmp_path, small_pieces):
    run(demo / "trades", tmp_path, demo / "market", DATE, risk=True, workers=workers)
    assert len(names(tmp_path / "values")) > 5
    for table in ("values", "risk"):
        found, expected = (pd.read_parquet(out / table) for out in (tmp_path, demo / "out"))
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert manifest(tmp_path)["totals"] == pytest.approx(manifest(demo / "out")["totals"], rel=1e-12)


@pytest.mark.slow
def test_a_shuffled_book_keeps_its_order_and_its_prices(demo, tmp_path, small_pieces):
    order = np.random.default_rng(0).permutation(3000)
    pq.write_table(pq.read_table(demo / "trades").take(order), tmp_path / "shuffled.parquet")
    run(tmp_path / "shuffled.parquet", tmp_path / "out", demo / "market", DATE)
    expected = values(demo / "out").iloc[order].reset_index(drop=True)
    pd.testing.assert_frame_equal(values(tmp_path / "out")[RESULTS], expected[RESULTS], check_exact=True)


@pytest.mark.slow
def test_the_manifest_is_enough_to_repeat_the_run(demo, tmp_path):
    run(demo / "trades", tmp_path / "first", demo / "market", DATE, tol=1e-4)
    record = manifest(tmp_path / "first")
    assert (record["format_version"], record["package_version"]) == (1, sbsm_frame.__version__)
    assert record["rows"] == sum(record["counts"].values()) == 3000 and record["timings"]["total"] > 0
    for name, source in record["inputs"].items():
        digests = {
            file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in (demo / name).iterdir()
        }
        assert {file["name"]: file["sha256"] for file in source["files"]} == digests
    paths = {name: source["path"] for name, source in record["inputs"].items()}
    run(**paths, out=tmp_path / "again", **record["options"], **record["settings"])
    pd.testing.assert_frame_equal(values(tmp_path / "again"), values(tmp_path / "first"), check_exact=True)
    assert manifest(tmp_path / "again")["totals"] == record["totals"]


@pytest.mark.slow
def test_a_market_object_is_fingerprinted_by_content(demo, tmp_path):
    run(demo / "trades", tmp_path, demo_market(), tol=1e-3)
    assert manifest(tmp_path)["inputs"]["market"]["fingerprint"] == demo_market().fingerprint
    with pytest.raises(sbsm_frame.InputError, match="2026-12-17"):
        run(demo / "trades", tmp_path, demo_market(), "2026-12-17", overwrite=True)


def test_input_columns_whose_names_are_taken_are_kept(tmp_path):
    trades = calls(
        2, price=[1.5, 2.5], price_input="x", status="live", currency=["USD", "EUR"], vols=[0.2, -1]
    )
    summary = run(saved(trades, tmp_path / "book.parquet"), tmp_path / "out")
    found = values(tmp_path / "out")
    assert found["price_input_input"].tolist() == [1.5, 2.5] and found["price_input"].tolist() == ["x", "x"]
    assert found["status_input"].tolist() == ["live", "live"] and found["status"].tolist() == ["ok", "failed"]
    assert found["currency"].tolist() == ["USD", "EUR"] and "currency_input" not in found
    assert summary.totals == {"USD": pytest.approx(BLACK_SCHOLES)} and summary.exit_code == 1


def test_risk_without_ids_is_labelled_by_row_number(tmp_path, small_pieces):
    trades = calls(1500, quantity=np.arange(1500.0) + 1).drop(columns="trade_id")
    run(saved(trades, tmp_path / "book.parquet"), tmp_path / "out", risk=True)
    delta = pd.read_parquet(tmp_path / "out" / "risk").query("measure == 'delta'")
    assert delta["trade_id"].tolist() == list(range(1500))
    np.testing.assert_allclose(delta["value"], 0.539827837 * trades["quantity"], rtol=1e-6)


@pytest.mark.parametrize("trades", [calls().iloc[:0], calls(vols=-1.0)], ids=["no rows", "all failed"])
def test_a_book_with_nothing_to_price_still_gives_typed_tables(trades, tmp_path):
    run(saved(trades, tmp_path / "book.parquet"), tmp_path / "out", risk=True)
    assert len(values(tmp_path / "out")) == len(trades) and manifest(tmp_path / "out")["totals"] == {}
    assert pq.read_table(tmp_path / "out" / "values").schema.field("message").type == pa.string()
    assert pd.read_parquet(tmp_path / "out" / "risk").shape == (0, 7)


def test_arrow_typed_lists_and_categories_open_in_plain_pandas(tmp_path):
    trades = demo_trades(50).astype({"option_type": "category"})
    run(saved(trades, tmp_path / "book.parquet"), tmp_path / "out", demo_market())
    assert values(tmp_path / "out")["weights"].map(list).tolist() == trades["weights"].tolist()


def test_columns_of_any_type_are_carried_through(tmp_path):
    extras = {
        "nothing": pa.nulls(3),
        "nested": pa.array([{"desk": "oil", "tags": [1]}, None, {"desk": None, "tags": []}]),
        "lookup": pa.array([[("a", 1)], [], None], pa.map_(pa.string(), pa.int64())),
        "money": pa.array([Decimal("0.10"), None, Decimal("12345678901234567.89")]),
        "booked": pa.array([1, 2, 3], pa.timestamp("ns", "Asia/Tokyo")),
        "raw": pa.array([b"\xff", b"", None]),
        "account": pa.array([2**63 - 1, None, 1]),
    }
    pq.write_table(pa.table(calls().to_dict("list") | extras), tmp_path / "book.parquet")
    assert run(tmp_path / "book.parquet", tmp_path / "out").exit_code == 0
    found = pq.read_table(tmp_path / "out" / "values")
    assert found.select(list(extras)).equals(pq.read_table(tmp_path / "book.parquet", columns=list(extras)))
    assert len(values(tmp_path / "out")) == 3


def test_a_stored_format_1_output_opens_and_can_be_replaced(book, tmp_path):
    out = shutil.copytree(FORMAT_1, tmp_path / "out")
    stored, stored_record, stored_risk = values(out), manifest(out), pd.read_parquet(out / "risk")
    assert stored["price"].tolist() == pytest.approx([BLACK_SCHOLES] * 3)
    run(book, out, overwrite=True, risk=True, **stored_record["settings"])
    assert len(values(out)) == 5
    assert set(stored_record) <= set(manifest(out)) and list(stored) == list(values(out))
    assert list(stored_risk) == list(pd.read_parquet(out / "risk"))


def test_risk_that_converges_slowly_is_named_in_a_run_and_in_a_call(tmp_path):
    opposed = {"weights": [1, 1, 0.01], "spots": 100.0, "vols": 0.49, "rate": 0.0116, "expiry": 2.0}
    opposed |= {"option_type": "call", "correlation": [1, -1, 0, -1, 1, 0, 0, 0, 1]}
    trades = pd.DataFrame([opposed] * 2, ["sound", "folded"]).assign(strike=[300.0, 161.6])
    with pytest.warns(sbsm_frame.AccuracyWarning, match="1 row, such as 'folded', gamma"):
        trades.sbsm.risk()
    with pytest.warns(sbsm_frame.InputWarning, match="gamma"):
        run(saved(trades, tmp_path / "book.parquet"), tmp_path / "out", risk=True)
    found = values(tmp_path / "out")
    assert found["status"].tolist() == ["ok", "ok"]
    assert pd.isna(found["message"][0]) and found["message"][1].startswith("risk: gamma")
