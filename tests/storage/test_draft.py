"""Whatever stops a write, nothing is lost."""

import errno
import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

from dlp.errors import StoreError
from dlp.model.vector import DenseVector
from dlp.sources.problem import as_source
from dlp.storage import (
    Checkpoint,
    Save,
    Solution,
    Writer,
    check_target,
    open_solution,
    open_store,
    write_solution,
    write_store,
)
from dlp.storage.local import LocalFiles
from tests.source_checks import assert_holds, random_problem
from tests.storage.tampering import edit_manifest, snapshot

OLD, NEW = random_problem(seed=1), random_problem(seed=2)

KILLED_WRITER = """
import os, signal, sys, dlp.storage
writer = dlp.storage.Writer(sys.argv[1], 0, 1, block_nonzeros=4, overwrite=True)
writer.append([1, 2, 3], [[1, 2, 3], [4, 5, 6]])
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "lp.zarr"


def solution(value):
    x = DenseVector(np.full(3, value))
    return Solution("optimal", value, x, np.ones(2), None, None, {}, None)


def disk_with_room_for(files):
    """A `Path.write_bytes` that fails halfway through, once it has written that many files."""
    written, write_bytes = itertools.count(), Path.write_bytes

    def write(file, contents):
        if next(written) < files:
            return write_bytes(file, contents)
        write_bytes(file, contents[: len(contents) // 2])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    return write


def test_a_store_is_replaced_only_on_request(path):
    write_store(path, as_source(OLD))
    (path / "notes.txt").write_text("mine")
    with pytest.raises(StoreError, match=r"already holds a problem.*overwrite=True"):
        write_store(path, as_source(NEW))
    assert_holds(open_store(path), OLD)
    write_store(path, as_source(NEW), overwrite=True)
    assert_holds(open_store(path), NEW)
    assert len(list(path.glob("data-*"))) == 1
    assert (path / "notes.txt").read_text() == "mine"


def test_a_store_can_be_recut_onto_itself(path):
    write_store(path, as_source(OLD, blocks=3))
    write_store(path, open_store(path), blocks=5, overwrite=True)
    assert_holds(open_store(path), OLD)


def test_a_damaged_store_can_be_replaced(path):
    write_store(path, as_source(OLD))
    edit_manifest(path, lambda manifest: manifest.pop("blocks"), seal=False)
    write_store(path, as_source(NEW), overwrite=True)
    assert_holds(open_store(path), NEW)


def test_a_reader_of_a_replaced_store_gets_an_error(path):
    write_store(path, as_source(OLD))
    reader = open_store(path)
    write_store(path, as_source(NEW), overwrite=True)
    with pytest.raises(StoreError, match="was replaced"):
        reader.read(0)


@pytest.mark.parametrize("target", ["file", "folder", "zarr", "solution", "newer", "file/below"])
def test_nothing_else_is_ever_replaced(tmp_path, target):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder" / "thesis.tex").write_text("mine")
    zarr.open_group(tmp_path / "zarr", mode="w")
    write_solution(tmp_path / "solution", solution(1.0))
    write_store(tmp_path / "newer", as_source(OLD))
    edit_manifest(tmp_path / "newer", lambda manifest: manifest.update(version=2), seal=True)
    before = snapshot(tmp_path)
    with pytest.raises(StoreError):
        check_target(tmp_path / target, "problem", True, None)
    with pytest.raises(StoreError):
        write_store(tmp_path / target, as_source(NEW), overwrite=True)
    assert snapshot(tmp_path) == before


def test_checking_a_target_creates_nothing(tmp_path):
    check_target(tmp_path / "new" / "solution.zarr", "solution", False, None)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("replacing", [False, True])
def test_a_full_disk_at_any_write_changes_nothing(tmp_path, path, monkeypatch, replacing):
    write_store(tmp_path / "trial", as_source(NEW))
    if replacing:
        write_store(path, as_source(OLD))
    before = snapshot(tmp_path)
    for room in range(len(snapshot(tmp_path / "trial"))):
        with monkeypatch.context() as patch:
            patch.setattr(Path, "write_bytes", disk_with_room_for(room))
            with pytest.raises(StoreError, match="the disk is full"):
                write_store(path, as_source(NEW), overwrite=True)
        assert snapshot(tmp_path) == before
        assert path.exists() == replacing


@pytest.mark.parametrize("replacing", [False, True])
def test_a_killed_writer_loses_nothing_and_is_cleared_up(path, replacing):
    if replacing:
        write_store(path, as_source(OLD))
    assert subprocess.run([sys.executable, "-c", KILLED_WRITER, path]).returncode == -signal.SIGKILL
    if replacing:
        assert_holds(open_store(path), OLD)
    else:
        with pytest.raises(StoreError, match="is incomplete"):
            open_store(path)
    write_store(path, as_source(NEW), overwrite=replacing)
    assert_holds(open_store(path), NEW)
    assert len(list(path.glob("data-*"))) == 1


def test_a_solution_is_whole_after_every_step_of_its_replacement(path, monkeypatch):
    write_solution(path, solution(1.0))
    seen = []

    def watched(operation):
        def step(*arguments):
            operation(*arguments)
            found = open_solution(path)
            seen.append((found.objective, *found.x.dense()))

        return step

    for name in ("write", "replace", "copy", "remove"):
        monkeypatch.setattr(LocalFiles, name, watched(getattr(LocalFiles, name)))
    write_solution(path, solution(2.0), overwrite=True)
    assert [state for state, _ in itertools.groupby(seen)] == [(1, 1, 1, 1), (2, 2, 2, 2)]


@pytest.mark.parametrize("what", ["first", "replacement", "addition", "solution", "checkpoint"])
def test_all_that_a_manifest_names_is_on_disk_before_it(tmp_path, monkeypatch, what):
    path = tmp_path / "new" / "folders" / "store"
    if what in ("replacement", "addition"):
        write_store(path, as_source(OLD))
    before = {file.stat().st_ino for file in path.rglob("*")}
    flushed, events, fsync, rename = set(), [], os.fsync, Path.replace

    def note_flush(descriptor):
        flushed.add(os.fstat(descriptor).st_ino)
        events.append(os.fstat(descriptor).st_ino)
        fsync(descriptor)

    def check_commit(partial, manifest):
        if b"incomplete" not in partial.read_bytes():
            locks = ("writer.lock", "lease-")
            new = (file for file in manifest.parent.rglob("*") if not file.name.startswith(locks))
            assert [file for file in new if file.stat().st_ino not in flushed | before] == []
        rename(partial, manifest)
        events.append(manifest.parent)

    monkeypatch.setattr(os, "fsync", note_flush)
    monkeypatch.setattr(Path, "replace", check_commit)
    if what == "solution":
        write_solution(path, solution(1.0))
    elif what == "checkpoint":
        Checkpoint(path).write(Save(0, solution(1.0), None, None))
    elif what == "addition":
        with Writer.append_to(path) as writer:
            writer.append(NEW.c, NEW.A, names=NEW.column_names)
    else:
        write_store(path, as_source(NEW), overwrite=True)

    renames = [pair for pair in itertools.pairwise([*events, None]) if isinstance(pair[0], Path)]
    assert renames
    assert all(following == folder.stat().st_ino for folder, following in renames)
    if not before:
        assert {folder.stat().st_ino for folder in path.parents[:3]} <= flushed
