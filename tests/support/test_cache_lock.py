import errno
import fcntl
import threading
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numba.core import caching

from dlp.support import machine_code
from dlp.support.jit import block_kernel, kernel
from dlp.support.machine_code import _turn_at as locked
from tests.mounts import is_held


def first(values):
    return values[0]


@pytest.mark.parametrize("decorator", [kernel, block_kernel])
def test_the_cache_is_read_and_written_only_under_the_lock(tmp_path, monkeypatch, decorator):
    def watched(method):
        def watch(*args):
            held.append([is_held(path) for path in tmp_path.rglob("*.lock")])
            return method(*args)

        return watch

    held = []
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    for name in ("load_overload", "save_overload"):
        monkeypatch.setattr(caching.Cache, name, watched(getattr(caching.Cache, name)))
    assert decorator(first)(np.ones(1)) == 1
    assert held == [[True], [True]]
    assert not any(map(is_held, tmp_path.rglob("*.lock")))


def test_a_rival_waits_for_its_turn(tmp_path, monkeypatch):
    def rival():
        with locked(tmp_path / "lock"):
            return is_held(tmp_path / "lock")

    waits = threading.Event()
    monkeypatch.setattr(machine_code.time, "sleep", lambda _: waits.set())
    with ThreadPoolExecutor(1) as pool:
        with locked(tmp_path / "lock"):
            turn = pool.submit(rival)
            assert waits.wait(120)
            assert not turn.done()
        assert turn.result()


def test_a_holder_that_is_suspended_is_not_awaited_for_ever_and_keeps_its_lock(
    tmp_path, monkeypatch
):
    with locked(path := tmp_path / "lock"):
        monkeypatch.setattr(machine_code, "CACHE_WAIT_SECONDS", 0.03)
        with locked(path):
            pass
        assert is_held(path)


def test_a_file_system_without_locks_is_no_error(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(fcntl, "flock", refuse)
    assert kernel(first)(np.ones(1)) == 1
    assert list(tmp_path.rglob("*.nbc"))
