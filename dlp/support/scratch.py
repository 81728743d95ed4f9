"""Scratch space on disk. Its files have no names, so not even `kill -9` leaves one behind."""

import mmap
import os
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dlp.errors import ResourceError


class ScratchFile:
    """A file that any thread reads and writes at any offset. It goes when this object does."""

    def __init__(self, purpose: str, folder: str | None = None) -> None:
        self._purpose = purpose
        self._folder = folder
        with self._explaining():
            self._folder = folder or tempfile.gettempdir()  # which fails if no folder is writable
            file = tempfile.TemporaryFile(prefix="dlp-", dir=self._folder)  # noqa: SIM115
        self._close = weakref.finalize(self, file.close)
        self._descriptor = file.fileno()

    def close(self) -> None:
        """Free its space now. No thread may be using it."""
        self._descriptor = -1  # the number may soon be another file's
        self._close()

    def write(self, offset: int, data: NDArray[np.uint8]) -> None:
        with self._explaining():
            while data.size:
                written = os.pwrite(self._descriptor, data.data, offset)
                data, offset = data[written:], offset + written

    def read(self, offset: int, size: int) -> NDArray[np.uint8]:
        data, filled = np.empty(size, np.uint8), 0
        with self._explaining():
            while filled < size:
                count = os.preadv(self._descriptor, [data[filled:].data], offset + filled)
                if count == 0:
                    raise EOFError(f"nothing was written at {offset + filled}")
                filled += count
        return data

    def mapped(self, size: int, dtype: DTypeLike) -> NDArray[Any]:
        """The file as an array that keeps it open. Its space is reserved, so no write can fail."""
        nbytes = max(1, size * np.dtype(dtype).itemsize)
        for offset in range(0, nbytes, 1 << 24):
            self.write(offset, np.zeros(min(1 << 24, nbytes - offset), np.uint8))
        with self._explaining():
            return np.frombuffer(mmap.mmap(self._descriptor, nbytes), dtype, size)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ResourceError(
                f"cannot keep {self._purpose} in {self._folder or 'any temporary folder'}: "
                f"{error.strerror}; raise "
                "memory_limit, or point TMPDIR (on a Dask worker, --local-directory) at a disk "
                "with more room"
            ) from error
