"""Processes take turns at a kernel's cache: the first compiles it, and the others load it.

Two that write it at once can leave its index pointing at the wrong code. Each kernel has a lock of
its own, so that different ones compile side by side.
"""

import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from dlp.support.compiling import clock

PATIENCE = 60.0
"""Seconds. No kernel takes so long to compile, so the lock's holder must have been suspended."""

POLL = 0.01
"""Seconds between tries, which is about what loading a kernel takes."""


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock on this file, if it can be had. The cache only saves time, so go on if not."""
    with ExitStack() as stack:
        with suppress(OSError):  # the disk may be full, and some network file systems have no locks
            file = stack.enter_context(path.open("ab"))
            if _acquire(file):
                # Closing is not enough, if a process has been forked meanwhile.
                stack.callback(fcntl.flock, file, fcntl.LOCK_UN)
        yield


def _acquire(file: BinaryIO) -> bool:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            clock.announce()  # the holder is compiling
            time.sleep(POLL)
        else:
            return True
    return False
