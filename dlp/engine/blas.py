"""How many threads BLAS may use: one while passes run beside it, all for a large factorisation."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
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
