"""The few operations on files that a store needs, wherever it lives."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

PARTIAL = ".partial"
"""The suffix of a file that is about to take another's place."""

PROBE = "probe" + PARTIAL
"""An empty file that is written and removed, where only trying tells whether one may write."""


def join_key(*parts: str) -> str:
    """The key of a path within folders, of which "" is the root."""
    return "/".join(filter(None, parts))


class Files(ABC):
    """The files under one root, by keys such as "a/b". Picklable, and safe to use from threads.

    Every failure is a `StoreError`.
    """

    location: str
    """The root, fit to print: it holds no credentials."""

    @abstractmethod
    def within(self, key: str) -> "Files":
        """The files whose root is the folder `key`."""

    @abstractmethod
    def names(self) -> list[str] | None:
        """What lies directly under the root, or None if the root is itself a file."""

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """A file's contents, or None if there is no such file."""

    def read_exactly(self, key: str, size: int) -> NDArray[np.uint8] | None:
        """A file's bytes, or None if there is no such file of exactly that size."""
        contents = self.read(key)
        if contents is None or len(contents) != size:
            return None
        return np.frombuffer(contents, np.uint8)

    @abstractmethod
    def open_array(self, key: str) -> Any:
        """The array at `key`, opened for reading by Zarr, whose own errors pass through."""

    @abstractmethod
    def exists(self, key: str = "") -> bool: ...

    @abstractmethod
    def check_writable(self) -> None:
        """Fail as a write would, and leave nothing behind."""

    @abstractmethod
    def write(self, key: str, contents: bytes | memoryview) -> None: ...

    def replace(self, key: str, contents: bytes) -> None:
        """Write so that a reader finds either the old contents or the new."""
        self.write(key, contents)

    @abstractmethod
    def flush(self, key: str) -> None:
        """Make what was written under `key` survive a loss of power."""

    @abstractmethod
    def copy(self, source: str, target: str) -> None:
        """Copy a file, or a folder with all that it holds, to a key that is free."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file, or a folder with all that it holds, if it exists."""

    @abstractmethod
    def remove_root(self) -> None:
        """Remove the root, if it is an empty folder."""
