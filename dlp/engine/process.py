"""Settings of the whole process that a solve changes while it runs: glibc's allocator, and BLAS.

glibc maps fresh pages for each large temporary unless its thresholds are raised. They start low,
and Dask's nanny pins them there, so page faults would take a quarter of a pass or more. Other C
libraries are left alone.

BLAS gets one thread while passes run beside it, and all of them for a large factorisation.
"""

import ctypes
import functools
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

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
    """Raise glibc's thresholds. Uses may overlap, and the last one restores them."""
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


_requests: list[int] = []
_original: list[int] = []  # each library's threads before the first request


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Limit BLAS in this process. Uses may overlap in any order; the last restores the setting."""
    with _lock:
        if not _requests:
            _original[:] = [library.num_threads for library in _libraries()]
        _requests.append(count)
        _apply_requests()
    try:
        yield
    finally:
        with _lock:
            _requests.remove(count)
            _apply_requests()


def _apply_requests() -> None:
    for library, original in zip(_libraries(), _original, strict=True):
        library.set_num_threads(_requests[-1] if _requests else original)


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before the controller looks)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
