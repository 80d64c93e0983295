"""How a book is cut up: what the speed and the memory of a run rest on."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest
import threadpoolctl
from hypothesis import given
from hypothesis import strategies as st

from sbsm_frame import run, valuation
from sbsm_frame.pipeline import windows
from sbsm_frame.pipeline.hashing import hash_rows
from sbsm_frame.pipeline.run_inputs import open_inputs
from sbsm_frame.settings import Settings
from tests.runs.support import calls, saved


def deal(table, workers):
    with ThreadPoolExecutor(1) as pool:
        shares = windows.deal(table, workers, pool)
    assert sorted(np.concatenate(shares)) == list(range(len(table)))
    return shares


def test_scattered_ladders_come_together():
    ladder = np.random.default_rng(0).permutation(np.repeat(np.arange(500), 20))
    shares = deal(pa.table({"strike": np.arange(10_000.0), "weights": [[1.0, -w] for w in ladder]}), 2)
    assert sum(len(set(ladder[rows])) for rows in shares) <= 500 + 2 * len(shares)


def test_costly_trades_at_one_end_and_one_long_ladder_are_spread_out():
    shares = deal(pa.table({"expiry": np.arange(10_000.0)}), 2)
    assert all(80 < (rows >= 9000).sum() < 170 for rows in shares)
    assert {len(rows) for rows in deal(pa.table({"expiry": np.ones(10_000)}), 2)} == {1250}


def test_windows_are_bounded_by_rows_bytes_and_risk(tmp_path, monkeypatch, small_pieces):
    book = saved(calls(3000, weights=[[0.01] * 100] * 3000), tmp_path / "one_row_group.parquet")

    def sizes(with_risk=False):
        found = [
            len(window)
            for window in windows.read_windows(open_inputs(book, None, Settings(), None), with_risk)
        ]
        assert sum(found) == 3000
        return found

    assert max(sizes()) <= 1101
    assert max(sizes(with_risk=True)) <= 401  # each bound may be passed by one row
    monkeypatch.setattr(windows, "WINDOW_BYTES", 80_000)
    assert max(sizes()) <= 100


def test_blas_and_arrow_add_no_threads_during_a_run(book, tmp_path, monkeypatch):
    seen, original, arrow_threads = set(), valuation.value_table, pa.cpu_count()

    def watched(data, market, settings, threads, **keywords):
        seen.update(
            [threads, pa.cpu_count(), *(pool["num_threads"] for pool in threadpoolctl.threadpool_info())]
        )
        return original(data, market, settings, threads, **keywords)

    monkeypatch.setattr(valuation, "value_table", watched)
    run(book, tmp_path, workers=1)
    assert seen == {1} and pa.cpu_count() == arrow_threads


CELLS = {
    pa.string(): st.text(min_size=1, max_size=20),
    pa.int32(): st.integers(0, 5),
    pa.large_list(pa.float64()): st.lists(st.sampled_from([0.5, 1.0, 2.0]), min_size=1, max_size=3),
    pa.list_(pa.float32(), 2): st.lists(st.sampled_from([0.5, 1.0]), min_size=2, max_size=2),
    pa.list_(pa.string()): st.lists(st.sampled_from(["WTI", "GAS"]), min_size=1, max_size=3),
    pa.dictionary(pa.int8(), pa.string()): st.sampled_from(["own", "common"]),
}


@pytest.mark.parametrize("kind", CELLS, ids=str)
@given(data=st.data())
def test_rows_hash_alike_exactly_when_equal_even_in_a_slice(kind, data):
    cells = data.draw(st.lists(st.none() | CELLS[kind], min_size=2, max_size=12))
    hashes = hash_rows([pa.array(cells, kind)[1:]], len(cells) - 1)
    assert [[a == b for a in hashes] for b in hashes] == [[a == b for a in cells[1:]] for b in cells[1:]]
