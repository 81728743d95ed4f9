"""Network file systems and other hosts, simulated on a local disk."""

import builtins
import errno
import fcntl
import io
import os
from contextlib import contextmanager

import pytest

from dlp.support import owner

FLOCK, OPEN = fcntl.flock, io.open


def fail(code):
    raise OSError(code, os.strerror(code))


def is_held(path):
    """As another process would find it: these locks belong to an opening of the file."""
    with OPEN(path) as file:
        try:
            FLOCK(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def local(_):
    pass


def without_locks(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: fail(errno.ENOLCK))


def smb(monkeypatch):
    """A locked file cannot be read or written through another opening, nor locked again."""

    def flock(descriptor, mode):
        try:
            FLOCK(descriptor, mode)
        except BlockingIOError:
            fail(errno.EACCES)

    def open_file(path, mode="r", *args, **keywords):
        only_to_flush = mode == "r+b"
        if not (isinstance(path, int) or only_to_flush) and os.path.isfile(path) and is_held(path):
            fail(errno.EACCES)
        return OPEN(path, mode, *args, **keywords)

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(builtins, "open", open_file)
    monkeypatch.setattr(io, "open", open_file)


def nfs(monkeypatch):
    """An exclusive lock needs a descriptor that is open for writing."""

    def flock(descriptor, mode):
        reading = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY
        if reading and mode & fcntl.LOCK_EX:
            fail(errno.EBADF)
        FLOCK(descriptor, mode)

    monkeypatch.setattr(fcntl, "flock", flock)


MOUNTS = [local, without_locks, smb, nfs]


@contextmanager
def on_another_host(clock_ahead=0.0):
    """To which every lock looks free, as under `nolock` or `localflock`."""
    now = owner.time.time
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fcntl, "flock", lambda *_: None)
        patch.setattr(owner, "_machine", lambda: "another host")
        patch.setattr(owner.time, "time", lambda: now() + clock_ahead)
        yield
