"""Stores that workers write. Each is compared, byte for byte, with the one that threads write."""

import json
import threading
from functools import partial

import numpy as np
import pytest
import zarr

import dlp
from dlp.cli.program import main
from dlp.generate import family, on_workers
from dlp.storage.builder import BlockDelivery, BlockWriter
from dlp.storage.local import LocalFiles
from tests import coupled, grouped, local_rows
from tests.clusters import in_process
from tests.s3 import bucket, s3_server
from tests.source_checks import random_problem
from tests.stores import contents, hide_from_workers

__all__ = ["bucket", "s3_server"]


@pytest.fixture(scope="module")
def client():
    with in_process(2) as client:
        yield client


@pytest.fixture
def narrow_stripes(monkeypatch):
    monkeypatch.setattr(family, "STRIPE_NONZEROS", 300)
    monkeypatch.setattr(on_workers, "BIN_TERMS", 100)


def by_workers(monkeypatch, write, *args, **keywords):
    with monkeypatch.context() as patch:
        patch.delattr(BlockWriter, "add")  # by which the driver writes a block
        return write(*args, **keywords)


FAMILIES = {
    "golikov": (15, 900, 0.3),
    "boxed": (15, 300, 1),
    "thesis": (15, 900, 0.3),
    "grid": (49, 490),
    "free": (15, 500, 0.3),
    "tall": (2000, 6, 0.5),
    "coupons": (101,),
    "assignment": (5,),  # fewer groups than blocks
    "matching": (101,),
}


@pytest.mark.usefixtures("narrow_stripes")
@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_is_the_same_on_workers(client, tmp_path, monkeypatch, name):
    make, args = getattr(dlp.generate, name), FAMILIES[name]
    alone = make(tmp_path / "a", *args, blocks=6)
    shared = by_workers(monkeypatch, make, tmp_path / "b", *args, blocks=6, client=client)
    assert contents(tmp_path / "b") == contents(tmp_path / "a")
    assert getattr(shared, "objective", None) == getattr(alone, "objective", None)


@pytest.mark.usefixtures("narrow_stripes")
@pytest.mark.parametrize("name", ["golikov", "thesis", "tall"])
def test_an_lp_that_is_not_stored_is_the_same_too(client, tmp_path, monkeypatch, name):
    make, args = getattr(dlp.generate, name), FAMILIES[name]
    dlp.write(tmp_path / "a", make(None, *args, blocks=3).problem)
    problem = make(None, *args, blocks=3, client=client).problem
    by_workers(monkeypatch, dlp.write, tmp_path / "b", problem, client=client)
    assert contents(tmp_path / "b") == contents(tmp_path / "a")


SOURCES = {
    "plain": lambda: random_problem(cols=90),
    "groups": lambda: grouped.allocation(12),
    "subproblems": lambda: local_rows.with_local_rows(coupled.plans(9, alike=True)),
    "scenarios": lambda: local_rows.farm(23)[0],
}


@pytest.mark.parametrize(
    ("name", "blocks"),
    [("plain", 2), ("groups", 20), ("subproblems", None), ("subproblems", 12), ("scenarios", 4)],
)
def test_a_store_is_cut_anew_as_on_threads(client, tmp_path, monkeypatch, name, blocks):
    dlp.write(source := tmp_path / "source", SOURCES[name](), blocks=5)
    dlp.write(tmp_path / "a", source, blocks=blocks)
    by_workers(monkeypatch, dlp.write, tmp_path / "b", source, blocks=blocks, client=client)
    assert contents(tmp_path / "b") == contents(tmp_path / "a")


def test_a_tall_lp_is_transposed_on_the_workers(client, tmp_path, monkeypatch):
    A = np.random.default_rng(0).integers(0, 3, (1200, 6))
    with dlp.Writer(source := tmp_path / "columns", 1, None, block_nonzeros=1500) as writer:
        writer.append(np.ones(6), A)
    dlp.write(tmp_path / "a", source, blocks=3)
    by_workers(monkeypatch, dlp.write, tmp_path / "b", source, blocks=3, client=client)
    assert contents(tmp_path / "b") == contents(tmp_path / "a")
    assert contents(tmp_path / "b")["zarr.json"]["features"] == ["by_rows"]


def test_workers_read_zarr_arrays_themselves(client, tmp_path, monkeypatch):
    A = zarr.create_array(tmp_path / "A", data=np.random.default_rng(0).random((40, 600)))
    names = {
        "row_names": [f"r{i}" for i in range(40)],
        "column_names": [f"c{j}" for j in range(600)],
    }
    problem = dlp.Problem(np.ones(600), A, 1, None, **names)
    dlp.write(tmp_path / "a", problem, blocks=3)
    by_workers(monkeypatch, dlp.write, tmp_path / "b", problem, blocks=3, client=client)
    assert contents(tmp_path / "b") == contents(tmp_path / "a")


def test_what_scenarios_share_is_stored_once(client, tmp_path, monkeypatch):
    problem = local_rows.farm(12)[0]
    dlp.write(tmp_path / "a", problem, blocks=3)
    by_workers(monkeypatch, dlp.write, tmp_path / "b", problem, blocks=3, client=client)
    assert (found := contents(tmp_path / "b")) == contents(tmp_path / "a")
    assert '"block-1/' in json.dumps(found["zarr.json"]["blocks"][2])


def test_workers_write_at_a_url(client, tmp_path, monkeypatch, bucket):
    make, url = partial(dlp.generate.boxed, rows=3, cols=20, blocks=2), f"{bucket.url}/lp.zarr"
    make(tmp_path)
    by_workers(monkeypatch, make, url, client=client, storage_options=bucket.options)
    assert contents(url, bucket.options) == contents(tmp_path)


def test_a_store_replaces_itself_and_workers_remove_the_old(client, tmp_path, monkeypatch):
    removers, usual = {}, LocalFiles.remove

    def remove(files, key):
        removers[key] = threading.current_thread()
        usual(files, key)

    monkeypatch.setattr(LocalFiles, "remove", remove)
    dlp.write(tmp_path / "a", random_problem(), blocks=1)
    dlp.write(tmp_path / "b", tmp_path / "a", blocks=6)
    dlp.write(tmp_path / "a", tmp_path / "a", blocks=6, overwrite=True, client=client)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert removers["block-0"] is not threading.main_thread()


def test_a_failing_worker_leaves_the_old_store(client, tmp_path, monkeypatch):
    dlp.write(tmp_path, random_problem())
    before, write = contents(tmp_path), BlockDelivery.write

    def failing(delivery, first, pieces):
        if first == 3:
            raise dlp.StoreError("the disk is full")
        return write(delivery, first, pieces)

    monkeypatch.setattr(BlockDelivery, "write", failing)
    with pytest.raises(dlp.StoreError, match="the disk is full"):
        dlp.generate.golikov(tmp_path, 5, 100, blocks=4, overwrite=True, client=client)
    assert contents(tmp_path) == before


def test_a_place_that_workers_do_not_see_is_refused_before_any_work(client, tmp_path, monkeypatch):
    def part(_):
        raise AssertionError("a part was made")

    hide_from_workers(monkeypatch, tmp_path / "private")
    message = "setting `path`.*worker at tcp://127.0.0.1.* does not see.*object store.*--scheduler"
    with pytest.raises(dlp.ClusterError, match=message):
        dlp.write(tmp_path / "private", dlp.Generated(part, 3, 0, np.ones(2)), client=client)
    with pytest.raises(dlp.ClusterError, match=message):
        dlp.generate.thesis(tmp_path / "private", 5, 100, client=client)
    assert list(tmp_path.iterdir()) == []

    dlp.write(tmp_path / "private", random_problem())
    with pytest.raises(dlp.ClusterError, match=r"setting `source`.*does not exist"):
        dlp.write(tmp_path / "shared", tmp_path / "private", client=client)


def test_what_only_the_driver_has_is_written_by_it(tmp_path, monkeypatch):
    monkeypatch.delattr("dlp.engine.launch.crew_for")
    problem = dlp.Problem([1, 2], [[1, 1]], 1, 1)
    dlp.write(tmp_path / "lp.mps", problem, workers=2)
    dlp.write(tmp_path / "a", tmp_path / "lp.mps", workers=2)
    dlp.write(tmp_path / "b", problem, workers=2)
    assert dlp.open(tmp_path / "a").shape == dlp.open(tmp_path / "b").shape == (1, 2)


def test_the_commands_take_a_scheduler(client, tmp_path, monkeypatch):
    dlp.generate.golikov(tmp_path / "a", 5, 100, blocks=3)
    cluster, lp = (
        ("--scheduler", client.scheduler.address),
        ("--rows=5", "--cols=100", "--blocks=3"),
    )
    monkeypatch.delattr(BlockWriter, "add")
    assert main(["generate", "golikov", str(tmp_path / "b"), *lp, *cluster]) == 0
    assert main(["convert", str(tmp_path / "b"), str(tmp_path / "c"), *cluster]) == 0
    assert contents(tmp_path / "a") == contents(tmp_path / "b") == contents(tmp_path / "c")
