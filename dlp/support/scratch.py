"""Scratch space: files without names, which not even `kill -9` leaves behind; and tapes, which
are arrays that grow in memory while they are small, and then move to such files.
"""

import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dlp.errors import InputError, ResourceError

DEFAULT_MEMORY = 400_000_000
"""The memory for reading or sorting, if the user sets no limit."""

_LEAST_MEMORY = 4_000_000  # below this, the bookkeeping of tiny pieces outweighs the saving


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


class Scratch:
    """The owner of some tapes, and of the memory that work on them may take.

    The files have no name, so the system removes them however the process ends.
    """

    def __init__(self, memory: int | None = None) -> None:
        self.memory = max(memory or DEFAULT_MEMORY, _LEAST_MEMORY)
        self.spilled = False
        self._tapes: list[Tape] = []

    def tape(self, dtype: DTypeLike) -> "Tape":
        self._tapes.append(Tape(np.dtype(dtype), self))
        return self._tapes[-1]

    def batch(self, dtype: np.dtype[Any]) -> int:
        """How many records to work on at once, leaving room for copies and indices."""
        return self.memory // (16 * dtype.itemsize)

    def make_room(self, nbytes: int) -> None:
        """Move every tape to disk if `nbytes` more would take them past their share of memory."""
        if self.spilled or nbytes + sum(tape.nbytes for tape in self._tapes) > self.memory // 4:
            self.spilled = True
            for tape in self._tapes:
                tape.spill()

    def close(self) -> None:
        while self._tapes:
            self._tapes.pop().close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Tape:
    """An array that one thread appends to, and that any thread then reads in parts."""

    def __init__(self, dtype: np.dtype[Any], scratch: Scratch) -> None:
        self.dtype = dtype
        self.size = 0
        self._scratch = scratch
        self._contents: bytearray | ScratchFile | None = bytearray()  # None once closed
        self._lock = threading.Lock()

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def append(self, records: NDArray[Any]) -> None:
        records = np.ascontiguousarray(records, self.dtype)
        self._scratch.make_room(records.nbytes)
        with self._lock:
            contents, data = self._open(), records.reshape(-1).view(np.uint8)
            if isinstance(contents, ScratchFile):
                contents.write(self.nbytes, data)
            else:
                contents.extend(data.data)
        self.size += records.size

    def read(self, start: int, stop: int) -> NDArray[Any]:
        offset, size = start * self.dtype.itemsize, (stop - start) * self.dtype.itemsize
        with self._lock:
            contents = self._open()
            if isinstance(contents, ScratchFile):
                return contents.read(offset, size).view(self.dtype)
            return np.frombuffer(contents, np.uint8, size, offset).copy().view(self.dtype)

    def batches(self) -> Iterator[tuple[int, NDArray[Any]]]:
        """All the records in order, as (start, records)."""
        step = self._scratch.batch(self.dtype)
        for start in range(0, self.size, step):
            yield start, self.read(start, min(start + step, self.size))

    def spill(self) -> None:
        with self._lock:
            if isinstance(held := self._contents, bytearray):
                file = ScratchFile("what is being read or sorted")
                file.write(0, np.frombuffer(held, np.uint8))
                self._contents = file

    def close(self) -> None:
        with self._lock:
            if isinstance(self._contents, ScratchFile):
                self._contents.close()
            self._contents = None
        self.size = 0

    def _open(self) -> bytearray | ScratchFile:
        if self._contents is None:
            raise InputError("the model file has been closed; read it again")
        return self._contents


class Bins:
    """Records sorted into numbered bins, in each of which they keep their order.

    One tape holds them all, as batches that are each grouped by bin.
    """

    def __init__(self, scratch: Scratch, dtype: np.dtype[Any], count: int) -> None:
        self._tape = scratch.tape(dtype)
        self._batch = scratch.batch(dtype)
        self._count = count
        self._edges: list[NDArray[np.int64]] = []  # for each batch, where its bins begin and end
        self._records: list[NDArray[Any]] = []
        self._numbers: list[NDArray[Any]] = []
        self._waiting = 0

    def add(self, records: NDArray[Any], numbers: NDArray[Any]) -> None:
        self._records.append(records)
        # NumPy sorts narrow integers by radix.
        self._numbers.append(numbers.astype(np.min_scalar_type(self._count)))
        self._waiting += records.size
        if self._waiting >= self._batch:
            self.flush()

    def read(self, number: int) -> Iterator[NDArray[Any]]:
        """The records of one bin, a part at a time."""
        self.flush()
        for edges in self._edges:
            if edges[number] < edges[number + 1]:
                yield self._tape.read(int(edges[number]), int(edges[number + 1]))

    def close(self) -> None:
        self._tape.close()

    def flush(self) -> None:
        """Put away the records that wait. Several threads may then read at once."""
        if not self._waiting:
            return
        records, numbers = np.concatenate(self._records), np.concatenate(self._numbers)
        self._records, self._numbers, self._waiting = [], [], 0
        sizes = np.bincount(numbers, minlength=self._count)
        self._edges.append(self._tape.size + np.append(0, np.cumsum(sizes)))
        self._tape.append(records.take(np.argsort(numbers, kind="stable")))
