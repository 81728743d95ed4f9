"""Writing on network file systems, and from two hosts."""

import os
import time

import pytest

import dlp
from dlp.storage import Writer, open_store
from dlp.storage.location import locate
from tests.lps import DIET
from tests.mounts import MOUNTS, on_another_host


@pytest.mark.parametrize("mount", MOUNTS)
def test_every_kind_of_output_is_written(tmp_path, monkeypatch, mount):
    mount(monkeypatch)
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        dlp.write("lp.mps", DIET.problem, overwrite=True)
        dlp.write("lp.zarr", "lp.mps", overwrite=True)
    for output in ("x.csv", "x.zarr"):
        assert dlp.solve("lp.zarr", output=output, checkpoint="saved").status == "optimal"
    assert dlp.verify("lp.zarr", "x.zarr").confirmed
    assert sorted(os.listdir()) == ["lp.mps", "lp.zarr", "saved", "x.csv", "x.zarr"]
    assert [*tmp_path.rglob("*.lock"), *tmp_path.rglob("lease-*")] == []


@pytest.mark.parametrize("appending", [False, True])
def test_a_writer_that_begins_on_another_host_leaves_a_live_draft(tmp_path, appending):
    with Writer(tmp_path, 0, 1) as writer:
        writer.append([1], [[1]])
    with Writer.append_to(tmp_path) if appending else Writer(tmp_path, 0, 1, overwrite=True) as one:
        one.append([2], [[1]])
        with on_another_host(), pytest.raises(KeyError), Writer(tmp_path, 0, 1, overwrite=True):
            raise KeyError
    store = open_store(tmp_path)
    assert store.read(len(store.outline.extents) - 1).c.tolist() == [2]


@pytest.mark.parametrize("clock_ahead", [0, 3600, -3600])
def test_the_lock_holds_against_another_host(tmp_path, monkeypatch, clock_ahead):
    monkeypatch.setattr("dlp.storage.files.LOCK_WAIT_SECONDS", 0)
    with locate(tmp_path).locked():
        held = set(os.listdir(tmp_path))
        with on_another_host(clock_ahead), pytest.raises(dlp.StoreError, match="locked by another"):
            Writer(tmp_path, 0, 1)
        assert set(os.listdir(tmp_path)) == held
    assert os.listdir(tmp_path) == []


def test_a_suspended_writer_goes_on_unless_its_lease_was_taken(tmp_path, monkeypatch):
    def suspend():
        monkeypatch.setattr(time, "monotonic", lambda now=time.monotonic: now() + 3600)

    with locate(tmp_path).locked() as files:
        suspend()
        files.write("first", b"")
        suspend()
        next(tmp_path.glob("lease-*")).unlink()
        with pytest.raises(dlp.StoreError, match="another writer may have it"):
            files.write("second", b"")
    assert os.listdir(tmp_path) == ["first"]
