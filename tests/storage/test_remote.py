import pickle
import threading
import traceback
from dataclasses import replace

import fsspec
import numpy as np
import pytest
import zarr

from dlp.errors import InputError, StoreError
from dlp.model.vector import DenseVector
from dlp.sources.problem import as_source
from dlp.storage import (
    Solution,
    Writer,
    check_target,
    open_solution,
    open_store,
    requests,
    write_solution,
    write_store,
)
from dlp.storage.location import locate
from dlp.storage.redaction import redact, redact_url
from tests.s3 import KEY, SECRET
from tests.source_checks import assert_holds, random_problem
from tests.storage.tampering import recode

OLD, NEW = random_problem(cols=6, seed=1), random_problem(cols=6, seed=2)
SOLUTION = Solution("optimal", 1.0, DenseVector(np.arange(3.0)), np.ones(2), None, None, {}, None)


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(requests, "RETRY_PAUSES", (0, 0, 0))


@pytest.fixture
def fs(bucket):
    return fsspec.filesystem("s3", use_listings_cache=False, **bucket.options)


def test_a_problem_is_written_read_and_replaced(bucket, fs):
    url, options = f"{bucket.url}/lp.zarr", bucket.options
    write_store(url, as_source(OLD), storage_options=options)
    old, files = open_store(url, options), fs.find(url)
    assert_holds(pickle.loads(pickle.dumps(old)), OLD)
    assert not any(
        SECRET.encode() in data or KEY.encode() in data for data in fs.cat(files).values()
    )

    with pytest.raises(StoreError, match="already holds"):
        write_store(url, as_source(NEW), storage_options=options)
    with pytest.raises(KeyError), Writer(url, 0, 1, overwrite=True, storage_options=options):
        raise KeyError
    assert fs.find(url) == files

    write_store(url, as_source(NEW), overwrite=True, storage_options=options)
    assert_holds(open_store(url, options), NEW)
    assert len(fs.find(url)) == len(files)
    with pytest.raises(StoreError, match="was replaced"):
        old.read(0)

    fs.rm(fs.glob(f"{url}/*/block-0/data/c/0"))
    with pytest.raises(StoreError, match="block-0/data/c/0 is missing"):
        open_store(url, options).read(0)


def test_a_solution_is_written_read_and_replaced(bucket, fs):
    url, options = f"{bucket.url}/solution.zarr", bucket.options
    write_solution(url, replace(SOLUTION, row_ray=np.ones(2)), storage_options=options)
    new = replace(SOLUTION, x=DenseVector(np.array([4.0, 5.0, 6.0])))
    write_solution(url, new, overwrite=True, storage_options=options)
    assert open_solution(url, options).x.dense().tolist() == [4, 5, 6]
    assert zarr.open_group(url, mode="r", storage_options=options)["x"][:].tolist() == [4, 5, 6]
    assert sorted(path.split("/")[-1] for path in fs.ls(url)) == ["x", "y", "zarr.json"]


def test_a_copy_recoded_by_zarr_still_reads(bucket, tmp_path):
    write_solution(tmp_path, SOLUTION)
    recode(tmp_path, f"{bucket.url}/copy", chunk=2, storage_options=bucket.options)
    assert open_solution(f"{bucket.url}/copy", bucket.options).x.dense().tolist() == [0, 1, 2]


@pytest.mark.parametrize("name", ["run[1]", "run?", "r*"])
@pytest.mark.parametrize("system", ["s3", "memory"])
def test_a_url_is_not_a_pattern(bucket, fs, tmp_path, system, name):
    top, options = bucket.url, bucket.options
    if system == "memory":
        top, options, fs = f"memory://{tmp_path.name}", {}, fsspec.filesystem("memory")
    url, access = f"{top}/{name}/x.zarr", {"storage_options": options}
    for array in ("x/c/0", "x/zarr.json", "y/c/0", "zarr.json", "probe.partial"):
        fs.pipe_file(f"{top}/run1/x.zarr/{array}", b"mine")
    neighbours = fs.find(f"{top}/run1")

    check_target(url, "solution", False, options)
    write_solution(url, replace(SOLUTION, row_ray=np.ones(2)), **access)
    write_solution(url, SOLUTION, overwrite=True, **access)
    assert open_solution(url, options).x.dense().tolist() == [0, 1, 2]
    assert locate(url, options).read_array("x", slice(None), (3,)).tolist() == [0, 1, 2]
    assert locate(url).location == url
    kept = [path.partition("x.zarr/")[2] for path in fs.find(url)]
    assert kept == ["x/c/0", "x/zarr.json", "y/c/0", "y/zarr.json", "zarr.json"]
    assert [fs.cat_file(path) for path in neighbours] == [b"mine"] * 5


@pytest.mark.parametrize("name", ["a::b", "a?versionId=1"])
def test_a_url_that_fsspec_would_cut_short_is_refused(bucket, name):
    with pytest.raises(InputError, match="cut this URL short"):
        write_solution(f"{bucket.url}/{name}", SOLUTION, storage_options=bucket.options)


def test_a_file_system_with_folders_is_left_with_no_empty_ones(tmp_path):
    url = f"local://{tmp_path}/run[1]"
    for problem in (OLD, NEW):
        write_store(url, as_source(problem), overwrite=True)
    assert_holds(open_store(tmp_path / "run[1]"), NEW)
    assert len(list((tmp_path / "run[1]").iterdir())) == 2


def test_only_one_layer_tries_again(bucket, monkeypatch):
    monkeypatch.setattr(bucket.server, "failure", ("503 Slow Down", "SlowDown", "later"))
    bucket.server.failures = 100
    options = {**bucket.options, "config_kwargs": {"proxies": {}}}
    with pytest.raises(StoreError, match="cannot write"):
        locate(f"{bucket.url}/store", options).write("file", b"")
    assert bucket.server.failures == 100 - 4


def test_bad_places_are_refused_and_left_alone(bucket, fs):
    fs.pipe_file(f"{bucket.url}/folder/file", b"mine")
    with pytest.raises(StoreError, match="does not exist"):
        open_store(f"{bucket.url}/missing", bucket.options)
    for taken in ("folder", "folder/file"):
        with pytest.raises(StoreError, match="is not a dlp store"):
            check_target(f"{bucket.url}/{taken}", "problem", True, bucket.options)
    with pytest.raises(StoreError, match="cannot write"):
        check_target(f"{bucket.url}-mistyped/new", "solution", False, bucket.options)
    check_target(f"{bucket.url}/new", "solution", False, bucket.options)
    assert len(fs.find(bucket.url)) == 1
    assert not fs.exists(f"{bucket.url}-mistyped")


def test_passing_errors_are_retried_and_lasting_ones_reported(bucket):
    url = f"{bucket.url}/solution.zarr"
    write_solution(url, SOLUTION, storage_options=bucket.options)
    x = open_solution(url, bucket.options).x
    bucket.server.failures = 2
    assert x.dense().tolist() == [0, 1, 2]
    assert bucket.server.failures == 0
    bucket.server.failures = 100
    with pytest.raises(StoreError, match=r"cannot read s3://.*/x/c/0"):
        x.dense()


def test_credentials_that_a_server_echoes_are_not_shown(bucket, monkeypatch):
    write_solution(f"{bucket.url}/lp.zarr", SOLUTION, storage_options=bucket.options)
    refusal = ("403 Forbidden", "AccessDenied", f"{KEY} with {SECRET} may not")
    monkeypatch.setattr(bucket.server, "failure", refusal)
    bucket.server.failures = 100
    with pytest.raises(StoreError, match="may not") as caught:
        open_solution(f"{bucket.url}/lp.zarr", bucket.options)
    shown = "".join(traceback.format_exception(caught.value))
    assert KEY not in shown
    assert SECRET not in shown
    assert caught.value.__context__ is None


def test_credentials_in_a_url_are_not_shown(tmp_path):
    url = f"memory://alice:hunter2@host/{tmp_path.name}"
    write_store(url, as_source(OLD))
    try:
        store = open_store(url)
        assert_holds(store, OLD)
        with pytest.raises(StoreError) as caught:
            open_solution(url)
    finally:
        fsspec.filesystem("memory").rm(url, recursive=True)
    assert store.location == f"memory://host/{tmp_path.name}"
    assert "hunter2" not in f"{store!r} {caught.value}"


def test_an_unknown_protocol_is_one_error():
    with pytest.raises(StoreError, match="cannot read nonsense://place"):
        open_store("nonsense://place")


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://bucket/lp@2.zarr", "s3://bucket/lp@2.zarr"),
        ("s3://id:se/cr@et@bucket/lp", "s3://bucket/lp"),
        ("https://token@host/lp?signature=abc", "https://host/lp"),
        ("simplecache::ftp://me:word@host/lp", "simplecache::ftp://host/lp"),
    ],
)
def test_urls_are_redacted(url, shown):
    assert redact_url(url) == shown


def test_fragments_of_secrets_are_redacted():
    options = {"headers": {"Authorization": "Bearer xyz"}}
    message = redact("no bucket 'id:se' for Bearer xyz", "s3://id:se/cret@bucket/lp", options)
    assert message == "no bucket '***:***' for ***"


def test_a_block_is_one_request_for_each_chunk_and_all_at_once(bucket):
    url, problem = f"{bucket.url}/lp.zarr", random_problem(cols=40, seed=3)
    write_store(url, as_source(problem, 1), storage_options=bucket.options)
    store = pickle.loads(pickle.dumps(open_store(url, bucket.options)))
    stored = locate(url, bucket.options).list_files()
    chunks = [key for key in stored if "/block-0/" in key and "/c/0" in key and "names" not in key]
    assert (store.remote, store.outline.cols) == (True, 40)
    assert len(chunks) >= 4

    # No request is answered before all have come.
    seen, all_came = [], threading.Barrier(len(chunks), timeout=30)

    def note(request):
        seen.append((request["REQUEST_METHOD"], request["PATH_INFO"].partition("lp.zarr/")[2]))
        all_came.wait()

    bucket.server.on_request = note
    store.read(0)
    assert sorted(seen) == [("GET", key) for key in sorted(chunks)]
