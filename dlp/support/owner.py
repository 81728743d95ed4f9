"""Whose a draft or a lease is, and whether that process has ended.

Only its own host can tell. To any other, its lock may look free and its clock may be wrong.
"""

import json
import os
import secrets
import socket
import time
import weakref
from contextlib import suppress
from pathlib import Path

from dlp.support.locks import FileLock, NoLocksError, is_locked, try_lock

OWNER = "dlp-owner.lock"
"""The file in a claimed folder that holds its owner's signature."""

ABANDONED_SECONDS = 24 * 3600
"""An owner that gives no sign of life for this long counts as dead. Clocks differ by less."""


class Owner:
    """This process, as the owner of one thing until it resigns or this object is forgotten."""

    def __init__(self) -> None:
        self.token = secrets.token_hex(6)
        _owners[self.token] = self

    def signature(self) -> bytes:
        fields = {"machine": _machine(), "process": os.getpid(), "time": time.time()}
        return json.dumps({**fields, "token": self.token}).encode()

    def resign(self) -> None:
        _owners.pop(self.token, None)


_owners: weakref.WeakValueDictionary[str, Owner] = weakref.WeakValueDictionary()


def has_ended(signature: bytes, lock_is_free: bool = False) -> bool:
    """Whether the owner that wrote this is known to have resigned or died."""
    with suppress(ValueError, KeyError, TypeError, AttributeError):  # it may be half written
        fields, here = json.loads(signature), _machine()
        if fields["machine"] != here:  # another container's locks are seen, though not its numbers
            return lock_is_free and fields["machine"].partition(" ")[0] == here.partition(" ")[0]
        if fields["process"] == os.getpid():
            return fields.get("token") not in _owners
        return not _process_exists(fields["process"])
    return False


class Claim:
    """Shows that a folder is in use, by a signature in it and, where there are any, a lock."""

    def __init__(self, folder: Path, locked: str = OWNER) -> None:
        """`locked` names the file in it that bears the lock."""
        self.path, self._owner = folder / OWNER, Owner()
        self._lock: FileLock | None = None
        self.path.write_bytes(self._owner.signature())
        with suppress(NoLocksError):
            self._lock = try_lock(folder / locked)

    def release(self) -> None:
        if self._lock is not None:
            self._lock.release()
        self._owner.resign()


def is_claimed(folder: Path, locked: str = OWNER) -> bool | None:
    """Whether the process that claimed a folder still uses it. None if there is no telling."""
    held = None
    try:
        if held := is_locked(folder / locked):
            return True
        signature = (folder / OWNER).read_bytes()
    except FileNotFoundError:  # it has no owner any more, or has one that leaves only the lock
        return False if held is False or not (folder / locked).exists() else None
    except OSError:
        return None
    return False if has_ended(signature, lock_is_free=held is False) else None


def _process_exists(number: int) -> bool:
    try:
        os.kill(number, 0)  # which sends nothing
    except PermissionError:  # it is another user's
        return True
    except (ProcessLookupError, OverflowError):
        return False
    return True


def _machine() -> str:
    """An identity that two processes share only if they share their process numbers.

    Its first word is the same if they run on one kernel.
    """
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()
