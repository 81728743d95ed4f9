"""Having glibc reuse a block's temporaries, rather than map and fault in fresh pages for each.

Its thresholds start low, and Dask's nanny pins them there. Left so, page faults take a quarter
or more of a pass. Other C libraries are left alone.
"""

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SETTINGS = (
    # mallopt's code, the variable that sets it, and the value that glibc's own tuning ends at
    (-1, "MALLOC_TRIM_THRESHOLD_", 64 << 20),
    (-3, "MALLOC_MMAP_THRESHOLD_", 32 << 20),
)

_glibc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_lock = threading.Lock()
_users = 0


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Uses may overlap. The last restores the thresholds that the environment asks for."""
    global _users
    if _glibc is None:
        yield
        return
    with _lock:
        _users += 1
        for code, _, value in _SETTINGS:
            _glibc.mallopt(code, value)
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            for code, variable, _ in _SETTINGS:
                if _users == 0 and (asked := os.environ.get(variable, "")).isdigit():
                    _glibc.mallopt(code, int(asked))


def return_memory() -> None:
    """Give freed pages back to the system, so that Dask does not count them against a worker."""
    if _glibc is not None:
        _glibc.malloc_trim(0)
