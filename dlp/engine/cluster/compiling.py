"""Workers take turns at Numba's cache: the first compiles a kernel, and the others load it.

Two processes that write the cache at once can leave its index pointing at the wrong code.
"""

import fcntl
import functools
import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event

import dlp.kernels


@functools.cache
def take_turns_compiling() -> None:
    """From now on, hold a lock across processes whenever Numba holds its own within this one."""
    folder = lock_folder()
    with suppress(OSError):
        os.makedirs(folder, exist_ok=True)
        event.register("numba:compiler_lock", _Turn(os.open(folder, os.O_RDONLY)))


def lock_folder() -> Path:
    """One that all who share the cache share too."""
    return Path(numba.config.CACHE_DIR or Path(dlp.kernels.__file__).parent)


class _Turn(event.Listener):  # type: ignore[misc]
    """Locks the folder itself, which needs no file and no right to write."""

    def __init__(self, folder: int) -> None:
        self._folder = folder
        self._holders: list[int] = []  # a thread for each time that it has entered Numba's lock
        self._guard = threading.RLock()

    def on_start(self, _: Any) -> None:
        self._guard.acquire()
        if not self._holders:
            self._lock(fcntl.LOCK_EX)
        self._holders.append(threading.get_ident())

    def on_end(self, _: Any) -> None:
        if threading.get_ident() not in self._holders:
            return  # it was compiling already when this listener came
        self._holders.pop()
        if not self._holders:
            self._lock(fcntl.LOCK_UN)
        self._guard.release()

    def _lock(self, operation: int) -> None:
        with suppress(OSError):  # some network file systems have no such locks
            fcntl.flock(self._folder, operation)
