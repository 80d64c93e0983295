import pytest

from sbsm_frame import run
from sbsm_frame.cli import main
from sbsm_frame.pipeline import windows
from sbsm_frame.pipeline.demo.folder import write_demo
from tests.runs.support import DATE, calls, saved


@pytest.fixture
def command(capsys):
    """The command in this process: its exit code, output and error output."""
    return lambda *words: (main([str(word) for word in words]), *capsys.readouterr())


@pytest.fixture
def book(tmp_path_factory):
    return saved(calls(5), tmp_path_factory.mktemp("input") / "book.parquet")


@pytest.fixture
def earlier(tmp_path, tmp_path_factory):
    """A finished output of three trades, alone in its parent folder."""
    run(saved(calls(3), tmp_path_factory.mktemp("input") / "earlier.parquet"), tmp_path / "out", risk=True)
    return tmp_path / "out"


@pytest.fixture
def history(tmp_path_factory):
    """A market of two shares over the five days up to `DATE`, with no interest."""
    folder = tmp_path_factory.mktemp("market")
    spots = {"ABC": [100, 100, 80, 100, 110], "DEF": [60, 60, 60, 60, 57]}
    rows = [f"2026-12-{day},{name},USD,{spot}" for name in spots for day, spot in enumerate(spots[name], 14)]
    (folder / "underlyings.csv").write_text("\n".join(["as_of,underlying,currency,spot", *rows]))
    (folder / "rates.csv").write_text("currency,rate\nUSD,0")
    return folder


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """A small demo book, with its output from one thread in `out`."""
    folder = tmp_path_factory.mktemp("demo")
    write_demo(folder, 3000)
    run(folder / "trades", folder / "out", folder / "market", DATE, risk=True, workers=1)
    return folder


@pytest.fixture
def small_pieces(monkeypatch):
    """Many windows, parts and shares from few rows."""
    for name, rows in {"PART_ROWS": 400, "SHARE_ROWS": 150, "WINDOW_ROWS": 1100}.items():
        monkeypatch.setattr(windows, name, rows)


@pytest.fixture(scope="session")
def cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as started:
        yield started
