"""Object storage and URLs, against servers that these tests start on loopback."""

import functools
import http.server
import json
import os
import threading
import uuid

import fsspec
import pandas as pd
import pytest
from moto.server import ThreadedMotoServer

from sbsm_frame import InputError, Market, run
from sbsm_frame.inputs.files import open_table
from sbsm_frame.inputs.files.urls import redact
from sbsm_frame.pipeline.credentials import Credentials
from tests.runs.support import (
    DATE,
    assert_one_plain_message,
    calls,
    closed_port,
    manifest,
    paused,
    saved,
    snapshot,
    values,
)

pytestmark = pytest.mark.slow

SECRET = "dummy-secret-value"
FINISHED = ["report.html", "run.json", "values/part-000000.parquet"]


@pytest.fixture(scope="module")
def s3():
    port = closed_port()
    server = ThreadedMotoServer("127.0.0.1", port, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{port}"
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in {
            "AWS_ACCESS_KEY_ID": "dummy-key",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ENDPOINT_URL": endpoint,
            "FSSPEC_S3_ENDPOINT_URL": endpoint,
        }.items():
            patch.setenv(name, value)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
        yield fsspec.filesystem("s3", use_listings_cache=False)
    server.stop()


@pytest.fixture
def bucket(s3):
    name = f"desk-{uuid.uuid4().hex}"
    s3.mkdir(name)
    return f"s3://{name}"


def objects(s3, url):
    return {key.partition("/out/")[2]: s3.cat_file(key) for key in s3.find(url)}


def row_count(s3, out):
    return len(pd.read_parquet(f"{out}/values", storage_options={"use_listings_cache": False}))


def test_trades_market_and_output_on_s3(s3, bucket, demo, small_pieces):
    for name in ("trades", "market"):
        s3.put(str(demo / name), f"{bucket}/{name}", recursive=True)
    options = {"key": "dummy-key", "secret": SECRET}
    run(f"{bucket}/trades", f"{bucket}/out", f"{bucket}/market", DATE, risk=True, storage_options=options)
    for table in ("values", "risk"):
        found = pd.read_parquet(f"{bucket}/out/{table}")
        pd.testing.assert_frame_equal(found, pd.read_parquet(demo / "out" / table), check_exact=True)
    stored = objects(s3, f"{bucket}/out")
    assert sorted(stored) == sorted([*FINISHED, "risk/part-000000.parquet", "exposure/part-000000.parquet"])
    assert not any(SECRET.encode() in content for content in stored.values())
    for name, source in json.loads(stored["run.json"])["inputs"].items():
        assert source["files"] == manifest(demo / "out")["inputs"][name]["files"]


def test_s3_outputs_are_refused_as_local_ones_are(s3, bucket, book, earlier):
    out = f"{bucket}/out"
    s3.put(str(earlier), out, recursive=True)
    with pytest.raises(InputError, match="--overwrite"):
        run(book, out)
    with pytest.raises(InputError, match="overlaps"):
        run(f"{out}/values", f"{out}/", overwrite=True)
    s3.pipe_file(f"{out}/notes.txt", b"mine")
    with pytest.raises(InputError, match=r"notes\.txt"):
        run(book, out, overwrite=True)
    assert objects(s3, out) == snapshot(earlier) | {"notes.txt": b"mine"}


def test_a_missing_bucket_is_a_plain_error_and_is_not_created(s3, book, command):
    code, _, errors = command("price", book, "--out", "s3://no-such-bucket/out")
    assert code == 2 and not s3.exists("no-such-bucket")
    assert_one_plain_message(errors, "no-such-bucket")


def test_on_s3_a_run_in_progress_or_killed_leaves_the_earlier_output(s3, bucket, book, earlier):
    out = f"{bucket}/out"
    s3.put(str(earlier), out, recursive=True)
    with (
        paused("writing", "price", book, "--out", out, "--overwrite"),
        pytest.raises(InputError, match="another run"),
    ):
        run(book, out, overwrite=True)
    assert snapshot(earlier).items() < objects(s3, out).items() and row_count(s3, out) == 3
    run(book, out, overwrite=True)
    assert sorted(objects(s3, out)) == FINISHED and row_count(s3, out) == 5


def test_on_s3_a_run_killed_while_publishing_is_not_taken_for_finished(s3, bucket, book, earlier):
    out = f"{bucket}/out"
    s3.put(str(earlier), out, recursive=True)
    with paused("copying", "price", book, "--out", out, "--overwrite"):
        pass
    assert "run.json" not in objects(s3, out) and row_count(s3, out) == 5
    run(saved(calls(2), book.with_name("next.parquet")), out)
    assert sorted(objects(s3, out)) == FINISHED and row_count(s3, out) == 2


@pytest.fixture
def web(tmp_path):
    """The address, with a password, of a folder that holds book.csv."""
    (tmp_path / "site").mkdir()
    calls().to_csv(tmp_path / "site" / "book.csv", index=False)
    handler = type("Quiet", (http.server.SimpleHTTPRequestHandler,), {"log_message": lambda *_: None})
    serve_site = functools.partial(handler, directory=tmp_path / "site")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), serve_site) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://analyst:{SECRET}@127.0.0.1:{server.server_port}"
        server.shutdown()


def test_credentials_in_a_url_reach_no_file_and_no_message(web, tmp_path, command):
    code, *printed = command("price", f"{web}/book.csv?signature=dummy-signature", "--out", tmp_path / "out")
    assert code == 0 and len(values(tmp_path / "out")) == 3
    assert (
        manifest(tmp_path / "out")["inputs"]["trades"]["path"] == f"http://{web.partition('@')[2]}/book.csv"
    )
    assert not any(b"dummy" in content for content in snapshot(tmp_path / "out").values())
    for words in (
        ["price", f"{web}/absent.csv?signature=dummy-signature", "--out", tmp_path / "new"],
        ["price", tmp_path / "site" / "book.csv", f"--out={web}/out"],
        ["price", "book.csv", f"{web}/one-too-many", "--out", tmp_path / "new"],
        ["check", f"{web}/book.csv", "--market", f"{web}/market", "--date", DATE],
    ):
        code, *more = command(*words)
        printed += more
        assert code == 2
    assert "dummy" not in "".join(printed)


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://key:se/cr+et@bucket/book.csv", "s3://bucket/book.csv"),
        ("s3://key:123/abc@bucket/book.csv", "s3://bucket/book.csv"),
        ("sftp://me:p@ss@host:22/book.csv", "sftp://host:22/book.csv"),
        ("sftp://me:wh?t#@host/book.csv", "sftp://host/book.csv"),
        ("https://token@host/book.csv?sig=a:b@c", "https://host/book.csv"),
        ("zip://book.csv::ftp://me:word@host/a.zip", "zip://book.csv::ftp://host/a.zip"),
        ("s3://bucket/desk@london/book.csv", "s3://bucket/desk@london/book.csv"),
        ("what?/me:you@here.csv", "what?/me:you@here.csv"),
    ],
)
def test_redaction(url, shown):
    assert redact(url) == shown
    assert Credentials([url]).scrub(f"cannot read {url}!") == f"cannot read {shown}!"


def test_a_second_read_sees_what_has_changed_on_s3(s3, bucket, book):
    s3.pipe(f"{bucket}/market/vols.csv", b"underlying,vol\nA,0.2\n")
    s3.put(str(book), f"{bucket}/x[1]/a.parquet")
    Market.read(f"{bucket}/market", DATE)
    assert open_table(f"{bucket}/x[1]/*.parquet").row_count == 5
    s3.pipe(f"{bucket}/market/vols.csv", b"underlying,vol\nA,0.25\n")
    s3.pipe(f"{bucket}/market/rates.csv", b"currency,rate\nUSD,0.04\n")
    s3.put(str(book), f"{bucket}/x[1]/b.parquet")
    market = Market.read(f"{bucket}/market", DATE)
    assert (market.table("vols")["vol"].tolist(), len(market.table("rates"))) == ([0.25], 1)
    assert open_table(f"{bucket}/x[1]/*.parquet").row_count == open_table(f"{bucket}/x[1]").row_count == 10
