"""Locks on local files, which the system releases when their holder dies.

They are on regular files, since NFS keeps a lock on a folder to the host that took it.
"""

import os
import sys
import weakref
from contextlib import suppress

PathLike = str | os.PathLike[str]


class NoLocksError(Exception):
    """This file system cannot lock."""


class FileLock:
    """Held until it is released or forgotten, or the process ends."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._close = weakref.finalize(self, os.close, descriptor)

    def release(self) -> None:
        if self._close.alive:
            with suppress(NoLocksError):
                _flock(self._descriptor, "LOCK_UN")  # closing would leave it to a forked child
            self._close()


def try_lock(path: PathLike) -> FileLock | None:
    """Lock a file, which is created if need be. None if another holds it, or has just removed it.

    The holder may remove the file before releasing it.
    """
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        if not os.path.isfile(path):
            raise
        descriptor = os.open(path, os.O_RDONLY)  # it is another user's
    return _lock(path, descriptor, "LOCK_EX")


def try_lock_shared(path: PathLike) -> FileLock | None:
    """Keep `try_lock` from a file that exists. None if it is held."""
    return _lock(path, os.open(path, os.O_RDONLY), "LOCK_SH")


def _lock(path: PathLike, descriptor: int, mode: str) -> FileLock | None:
    lock, held = FileLock(descriptor), False
    try:
        with suppress(FileNotFoundError):
            held = _flock(descriptor, mode) and os.path.samestat(
                os.fstat(descriptor), os.stat(path)
            )
    finally:
        if not held:
            lock.release()
    return lock if held else None


def _flock(descriptor: int, mode: str) -> bool:
    if sys.platform == "win32":
        raise NoLocksError
    import fcntl

    try:
        fcntl.flock(descriptor, getattr(fcntl, mode) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        raise NoLocksError from error
    return True
