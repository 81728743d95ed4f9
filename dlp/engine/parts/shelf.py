"""The pieces that one process keeps: in memory while there is room, and then in a scratch file."""

import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dlp.engine.packing import Bytes, Packed, size_of
from dlp.engine.parts.lineage import Place, Stock
from dlp.model.block import Integers
from dlp.support.scratch import ScratchFile

ALIGNMENT = 16
"""Of each buffer in a record, so that arrays can be used where they are read."""


class Room:
    """The memory that some shelves share, until it has once been too small.

    Work on so much goes through files anyway, and a solve makes better use of the memory.
    """

    def __init__(self, nbytes: int) -> None:
        self._free, self.outgrown = nbytes, False
        self._returned: list[int] = []  # by the garbage collector, which must not wait for a lock
        self._lock = threading.Lock()

    def take(self, nbytes: int) -> bool:
        with self._lock:
            while self._returned:
                self._free += self._returned.pop()
            self.outgrown |= nbytes > self._free
            fits = not self.outgrown
            self._free -= nbytes if fits else 0
            return fits

    def give_back(self, sizes: Iterable[int]) -> None:
        self._returned.append(sum(sizes))


class _Contents(NamedTuple):
    """One part's pieces, in the order of their bins. A shuffle may have millions in all."""

    bins: Integers
    offsets: Integers  # in the file; or, where the size is 0, in `held`
    sizes: Integers
    held: list[Any]


class Shelf(Stock):
    """Any thread may put and read. Its memory and its file go when it does."""

    def __init__(self, room: Room, folder: str | None = None) -> None:
        self._room, self._folder = room, folder
        self._contents: dict[int, _Contents] = {}
        self._file: ScratchFile | None = None
        self._end = 0
        self._taken: list[int] = []
        self._lock = threading.Lock()
        weakref.finalize(self, room.give_back, self._taken)

    @property
    def in_memory(self) -> bool:
        return self._file is None

    def put(self, index: int, pieces: Iterable[tuple[int, Any]]) -> Place:
        places, held, taken = [], list[Any](), 0
        try:
            for number, piece in pieces:
                if not self._room.outgrown and self._room.take(size := size_of(piece)):
                    taken += size
                    places.append((number, len(held), 0))
                    held.append(piece)
                else:
                    places.append((number, *self._write(Packed.of(piece, whole=True))))
                del piece  # before the next is made
        finally:
            self._taken.append(taken)
        table = np.array(places, np.int64).reshape(-1, 3)
        bins, offsets, sizes = table[np.argsort(table[:, 0], kind="stable")].T.copy()
        self._contents[index] = _Contents(bins, offsets, sizes, held)
        return Place(
            range(bins[0], bins[-1] + 1) if bins.size else range(0), taken + int(sizes.sum())
        )

    def has(self, indices: Iterable[int]) -> bool:
        return all(index in self._contents for index in indices)

    def pieces(self, indices: Sequence[int], number: int) -> list[Any]:
        return [
            unpacked(self._read(offset, size)) if size else self._contents[index].held[offset]
            for index in indices
            for offset, size in self._places(index, number)
        ]

    def records(self, index: int, number: int) -> list[Bytes]:
        """One part's pieces for a bin, as they lie in the file of a shelf that has no room."""
        return [self._read(offset, size) for offset, size in self._places(index, number)]

    def _places(self, index: int, number: int) -> Iterator[tuple[int, int]]:
        bins, offsets, sizes, _ = self._contents[index]
        span = slice(*bins.searchsorted((number, number + 1)))
        return zip(offsets[span].tolist(), sizes[span].tolist(), strict=True)

    def _write(self, packed: Packed) -> tuple[int, int]:
        """A record has the number of its buffers, their sizes, and then the buffers."""
        header = np.array([len(packed.pieces), *(each.size for each in packed.pieces)], np.int64)
        buffers = [header.view(np.uint8), *packed.pieces]
        size = sum(_aligned(each.size) for each in buffers[:-1]) + buffers[-1].size
        with self._lock:
            file = self._file = self._file or ScratchFile("what is being sorted", self._folder)
            offset = position = self._end
            self._end += size
        for buffer in buffers:
            file.write(position, buffer)
            position += _aligned(buffer.size)
        return offset, size

    def _read(self, offset: int, size: int) -> Bytes:
        assert self._file is not None
        return self._file.read(offset, size)

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("parts that were kept on threads cannot be sent to workers")


def unpacked(record: Bytes) -> Any:
    count = int(record[:8].view(np.int64)[0])
    buffers, position = [], _aligned(8 * (1 + count))
    for size in record[8 : 8 * (1 + count)].view(np.int64).tolist():
        buffers.append(record[position : position + size])
        position += _aligned(size)
    return Packed(tuple(buffers)).open()


def _aligned(size: int) -> int:
    return -(-size // ALIGNMENT) * ALIGNMENT
