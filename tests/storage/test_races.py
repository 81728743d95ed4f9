"""Two writers of one store, on each kind of lock. benchmarks/races.py races real processes."""

import errno
import fcntl
import itertools
import json
import os
import threading
import time
import uuid

import fsspec
import numpy as np
import pytest

from dlp.errors import StoreError
from dlp.model.vector import DenseVector
from dlp.storage import Solution, Writer, lease, open_solution, open_store, write_solution
from dlp.storage import files as files_module
from dlp.storage.files import UnansweredError
from dlp.storage.local import LocalFiles
from dlp.storage.location import locate
from dlp.storage.remote import RemoteFiles

REASONS = "another writer|already holds"


@pytest.fixture(params=["flock", "no locks", "object store"])
def place(request, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(os, "fsync", lambda _: None)  # which would take most of the time
    if request.param == "no locks":
        monkeypatch.setattr(fcntl, "flock", refuse)
    return request.getfixturevalue("url") if request.param == "object store" else str(tmp_path)


@pytest.fixture
def url():
    yield f"memory://races/{uuid.uuid4().hex}"
    fsspec.filesystem("memory").store.clear()


def write_problem(path, value, overwrite):
    with Writer(path, 0, 1, overwrite=overwrite) as writer:
        writer.append([value, value + 0.5], [[1, 1]])


def read_problem(path):
    return open_store(path).read(0).c[0]


def write_answer(path, value, overwrite):
    x = DenseVector(np.full(2, float(value)))
    solution = Solution("optimal", value, x, np.zeros(1), None, None, {}, None)
    write_solution(path, solution, overwrite=overwrite)


def read_answer(path):
    return open_solution(path).x.dense()[0]


def race(patch, first, second, step):
    """Run `second` whole, before the `step`th operation of `first`. Returns their errors.

    Where `first` then holds the lock, `second` finds it taken and gives up.
    """
    errors, steps, main = [None, None], itertools.count(), threading.current_thread()

    def run(index, write):
        try:
            write()
        except StoreError as error:
            errors[index] = error

    def interrupted(operation):
        def counted(*arguments):
            if threading.current_thread() is main and next(steps) == step:
                (rival := threading.Thread(target=run, args=(1, second))).start()
                rival.join()
            return operation(*arguments)

        return counted

    patch.setattr(files_module, "LOCK_WAIT_SECONDS", 0)
    for kind in (LocalFiles, RemoteFiles):
        for name in ("names", "exists", "write", "flush", "copy", "remove", "locked"):
            patch.setattr(kind, name, interrupted(getattr(kind, name)))
    run(0, first)
    return errors if next(steps) > step else None


@pytest.mark.parametrize("replacing", [False, True])
@pytest.mark.parametrize(
    ("write", "read"), [(write_problem, read_problem), (write_answer, read_answer)]
)
def test_a_rival_at_any_step_leaves_one_whole_store(place, monkeypatch, write, read, replacing):
    winners = set()
    for step in itertools.count():
        path = f"{place}/{step}"
        if replacing:
            write(path, 9, False)
        writers = [lambda v=value, p=path: write(p, v, replacing) for value in (1, 2)]
        with monkeypatch.context() as patch:
            errors = race(patch, *writers, step)
        if errors is None:
            break
        succeeded = [value for value, error in enumerate(errors, 1) if error is None]
        assert len(succeeded) == 1 or (replacing and succeeded), (step, errors)
        assert read(path) in succeeded, step
        for error in filter(None, errors):
            with pytest.raises(StoreError, match=REASONS):
                raise error
        names = set(locate(path).names()) - {"zarr.json", "x", "y"}
        assert len(names) == (1 if write is write_problem else 0), (step, names)
        winners.add(tuple(succeeded))
    assert {(1,), (2,)} <= winners


@pytest.mark.parametrize("replacing", [False, True])
def test_a_writer_that_gives_up_costs_the_other_nothing(place, replacing):
    path = f"{place}/lp"
    if replacing:
        write_problem(path, 9, False)
    with Writer(path, 0, 1, block_nonzeros=4, overwrite=replacing) as writer:
        writer.append([1, 2], [[1, 2]])
        with pytest.raises(KeyError), Writer(path, 0, 1, overwrite=True):
            raise KeyError
    assert [block.c.tolist() for block in open_store(path).blocks()] == [[1], [2]]


@pytest.mark.parametrize("step", range(4))
def test_a_root_that_a_rival_has_just_made_is_not_taken_for_a_file(tmp_path, monkeypatch, step):
    path, steps = tmp_path / "lp", itertools.count()

    def interrupted(look):
        def counted(*arguments, **keywords):
            if next(steps) == step:
                os.mkdir(path)
            return look(*arguments, **keywords)

        return counted

    with monkeypatch.context() as patch:
        for name in ("stat", "lstat", "listdir"):
            patch.setattr(os, name, interrupted(getattr(os, name)))
        names = locate(path).names()
    assert names == []


def test_the_lock_admits_one_thread_at_a_time(place):
    def count():
        for _ in range(5):
            with locate(place).locked() as files:
                before = files.read("count") or b""
                time.sleep(0.001)
                files.write("count", before + b"x")

    threads = [threading.Thread(target=count) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert locate(place).read("count") == b"x" * 15
    assert locate(place).names() == ["count"]


def test_a_killed_writers_draft_at_a_url_goes_at_the_next_commit(url):
    Writer(url, 0, 1, block_nonzeros=4).append([1, 2], [[1, 2]])
    write_problem(url, 3, False)
    assert len(locate(url).names()) == 2


def test_an_unanswered_commit_keeps_its_arrays_in_case_it_arrives(url, monkeypatch):
    write_problem(url, 1, False)
    held_back = []

    def lose(*arguments):
        held_back.append(arguments[1:])
        raise UnansweredError("no answer")

    with monkeypatch.context() as patch:
        patch.setattr(RemoteFiles, "replace", lose)
        with pytest.raises(StoreError, match="no answer"):
            write_problem(url, 2, True)
    assert read_problem(url) == 1
    locate(url).replace(*held_back[0])
    assert read_problem(url) == 2


def leave_lease(url, **changes):
    with locate(url).locked() as files:
        (name,) = files.names()
        holder = json.loads(files.read(name))
    locate(url).write(name, json.dumps({**holder, **changes}).encode())


@pytest.mark.parametrize(
    "holder",
    [{}, {"process": 2**31 - 1}, {"machine": "another", "time": 0}],
    ids=["this process", "a dead process", "long ago"],
)
def test_a_lease_that_is_plainly_abandoned_is_not_waited_for(url, monkeypatch, holder):
    monkeypatch.setattr(files_module, "LOCK_WAIT_SECONDS", 0)
    leave_lease(url, **holder)
    write_problem(url, 1, False)
    assert len(locate(url).names()) == 2


def test_another_hosts_lease_stands_until_it_lapses(url, monkeypatch):
    leave_lease(url, machine="another")
    with monkeypatch.context() as patch:
        patch.setattr(files_module, "LOCK_WAIT_SECONDS", 0)
        with pytest.raises(StoreError, match="locked by another writer"):
            write_problem(url, 1, False)
    monkeypatch.setattr(lease, "LEASE_SECONDS", 1)
    write_problem(url, 1, False)
    assert len(locate(url).names()) == 2


def test_a_lease_is_renewed_while_it_is_held(url, monkeypatch):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 1)
    with locate(url).locked() as files:
        time.sleep(1.2)
        files.write("file", b"")
    assert locate(url).names() == ["file"]


def test_a_writer_whose_lease_has_lapsed_writes_nothing(url, monkeypatch):
    with locate(url).locked() as files:
        monkeypatch.setattr(lease, "LEASE_SECONDS", 0)
        with pytest.raises(StoreError, match="could not be renewed"):
            files.within("folder").write("file", b"")
    assert locate(url).names() == []
