"""Scratch space on disk. Its files have no names, so not even `kill -9` leaves one behind."""

import mmap
import os
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dlp.engine.packing import Bytes, Packed
from dlp.errors import ResourceError
from dlp.model.vector import LongVector


class ScratchFile:
    """A file that any thread reads and writes at any offset. It goes when this object does."""

    def __init__(self, purpose: str, folder: str | None = None) -> None:
        self._purpose = purpose
        self._folder = folder or tempfile.gettempdir()
        with self._explaining():
            file = tempfile.TemporaryFile(prefix="dlp-", dir=self._folder)  # noqa: SIM115
        weakref.finalize(self, file.close)
        self._descriptor = file.fileno()

    def write(self, offset: int, data: Bytes) -> None:
        with self._explaining():
            while data.size:
                written = os.pwrite(self._descriptor, data.data, offset)
                data, offset = data[written:], offset + written

    def read(self, offset: int, size: int) -> Bytes:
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
                f"cannot keep {self._purpose} in {self._folder}: {error.strerror}; raise "
                "memory_limit, or point TMPDIR (on a Dask worker, --local-directory) at a disk "
                "with more room"
            ) from error


@dataclass(frozen=True)
class Spilled:
    """Where a value lies: its pieces, from `offset` on."""

    offset: int
    sizes: tuple[int, ...]
    vectors: tuple[LongVector, ...]


class Spill:
    """Values that do not fit in memory.

    A block's values have the same few sizes in every iteration, so a freed slot is soon filled
    exactly, and the file stays as large as what is live.
    """

    def __init__(self, folder: str | None = None) -> None:
        self._file = ScratchFile("solver state", folder)
        self._end = 0
        self._vacant: defaultdict[int, list[int]] = defaultdict(list)  # offsets, by slot size
        self._lock = threading.Lock()

    @property
    def nbytes(self) -> int:
        return self._end

    def store(self, value: Any) -> Spilled:
        packed = Packed.of(value)
        offset = position = self._reserve(_slot(packed.nbytes))
        for piece in packed.pieces:
            self._file.write(position, piece)
            position += piece.size
        return Spilled(offset, tuple(piece.size for piece in packed.pieces), packed.vectors)

    def load(self, spilled: Spilled) -> Any:
        pieces, position = [], spilled.offset
        for size in spilled.sizes:
            pieces.append(self._file.read(position, size))
            position += size
        return Packed(tuple(pieces), spilled.vectors).open()

    def free(self, spilled: Spilled) -> None:
        with self._lock:
            self._vacant[_slot(sum(spilled.sizes))].append(spilled.offset)

    def _reserve(self, size: int) -> int:
        with self._lock:
            if self._vacant[size]:
                return self._vacant[size].pop()
            self._end += size
            return self._end - size


def _slot(nbytes: int) -> int:
    return -(-nbytes // mmap.PAGESIZE) * mmap.PAGESIZE
