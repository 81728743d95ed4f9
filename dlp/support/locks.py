"""The lock on a local file, which the system releases when its holder dies.

A held lock shows that its holder lives. A free one shows less: under NFS's `nolock` or Lustre's
`localflock` only the holder's own host sees a lock, which `owner.py` allows for. On SMB a lock is
mandatory, so nothing is ever written to a file while it is locked. Only regular files are locked,
since NFS keeps a lock on a folder to one host.
"""

import errno
import fcntl
import os
import weakref
from contextlib import suppress

from dlp.support.suffixes import PathLike


class NoLocksError(Exception):
    """This file system cannot lock."""


class FileLock:
    """Held until it is released or forgotten, or the process ends."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._close = weakref.finalize(self, os.close, descriptor)

    def release(self) -> None:
        if self._close.alive:
            with suppress(OSError):  # closing alone would leave the lock to a forked child
                fcntl.flock(self._descriptor, fcntl.LOCK_UN)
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
        return _lock_another_users(path)
    return _lock(path, descriptor, fcntl.LOCK_EX)


def is_locked(path: PathLike) -> bool | None:
    """Whether this host sees a lock on a file that exists. None if there are no locks here."""
    try:
        lock = _lock(path, os.open(path, os.O_RDONLY), fcntl.LOCK_SH)
    except NoLocksError:
        return None
    if lock is not None:
        lock.release()
    return lock is None


def _lock_another_users(path: PathLike) -> FileLock | None:
    """Lock a file that this user can only read. NFS then allows only a shared lock.

    That still excludes all who can write the file, and so the user who made it.
    """
    with suppress(FileNotFoundError):
        with suppress(NoLocksError):
            return _lock(path, os.open(path, os.O_RDONLY), fcntl.LOCK_EX)
        return _lock(path, os.open(path, os.O_RDONLY), fcntl.LOCK_SH)
    return None


def _lock(path: PathLike, descriptor: int, mode: int) -> FileLock | None:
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


def _flock(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EWOULDBLOCK, errno.EACCES):  # the latter is SMB's word for it
            return False
        raise NoLocksError from error
    return True
