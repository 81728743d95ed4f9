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
_original: Any = None


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Limit BLAS in this process. Uses may overlap in any order; the last restores the setting."""
    global _original
    with _lock:
        limiter = _controller().limit(limits=count)
        if not _requests:
            _original = limiter
        _requests.append(count)
    try:
        yield
    finally:
        with _lock:
            _requests.remove(count)
            if _requests:
                _controller().limit(limits=_requests[-1])
            else:
                _original.restore_original_limits()


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before the controller looks)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
