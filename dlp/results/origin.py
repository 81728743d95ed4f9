"""A result's way back to its LP, from which it gets names, activities and reduced costs."""

import os
import threading
from collections.abc import Callable
from typing import Any

from dlp.errors import DlpError
from dlp.model.source import Source


class Origin:
    """It opens the LP at first use. A pickle leaves the LP behind, which may be huge or secret."""

    def __init__(self, opener: Callable[[], Source] | None = None) -> None:
        self._opener, self._lock = opener, threading.Lock()
        self._source: Source | None = None

    @classmethod
    def at(cls, source: Source) -> "Origin":
        return cls(lambda: source)

    @classmethod
    def in_file(cls, path: str, read: Callable[[str], Source]) -> "Origin":
        """A model file is read again, rather than held for as long as its result."""
        path = os.path.abspath(path)
        stamp = _stamp(path)

        def reread() -> Source:
            if _stamp(path) != stamp:
                raise DlpError(
                    f"{path} has changed or gone since it was solved, and the result needs it for "
                    "this; solve dlp.read(path) instead, which keeps the LP in memory"
                )
            return read(path)

        return cls(reread)

    @property
    def source(self) -> Source:
        if self._opener is None:
            raise DlpError(
                "this was pickled, and so no longer knows its LP; ask for names, tables and "
                "whatever else is built on first use before pickling"
            )
        with self._lock:
            if self._source is None:
                self._source = self._opener()
            return self._source

    def __reduce__(self) -> tuple[Any, ...]:
        return Origin, ()

    def __deepcopy__(self, memo: object) -> "Origin":
        return self


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    return found.st_size, found.st_mtime_ns
