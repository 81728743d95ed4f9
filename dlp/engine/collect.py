"""Bringing long vectors to the driver, from the blocks or from a store, in bounded memory."""

import bisect
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from dlp.engine.lp import LP
from dlp.engine.packing import compressed
from dlp.engine.parts import Crew, PartsVector
from dlp.engine.state import PerBlock
from dlp.model.block import Floats, constant
from dlp.model.vector import DenseVector, LongVector, SparseVector
from dlp.support.scratch import ScratchFile

SPARSE_SHARE = 1 / 8
"""A copy is kept sparse only if at most this share of its entries is nonzero."""


_crew: ContextVar[Crew | None] = ContextVar("crew", default=None)


@contextmanager
def leaving_vectors_with(crew: Crew) -> Iterator[None]:
    """Within, `collect` leaves what workers have computed on the workers of this crew.

    Such a vector cannot be read once the cluster is gone. `brought_home` makes one that can.
    """
    token = _crew.set(crew)
    try:
        yield
    finally:
        _crew.reset(token)


def vectors_are_left() -> bool:
    """Whether this is within `leaving_vectors_with`."""
    return _crew.get() is not None


def brought_home(vector: LongVector, budget: int) -> LongVector:
    """A vector that needs no cluster: in memory if it fits `budget`, and otherwise in a file."""
    if not vector.shared:
        return vector
    if not isinstance(vector, PartsVector):
        return snapshot(vector, budget)
    return _copied(vector, budget)


def delivered(vector: LongVector, budget: int) -> LongVector:
    """A vector in parts, as `collect` would give it. Any other is as it was."""
    stays = not isinstance(vector, PartsVector) or (vector.shared and _crew.get() is not None)
    return vector if stays else _copied(cast(PartsVector, vector), budget)


def _copied(vector: PartsVector, budget: int) -> LongVector:
    fits = 8 * vector.size <= budget
    copy = _Filling(vector.size) if fits else FileVector(())
    for part in vector.parts.map(_Part.of).stream():
        copy.append(part)
    return copy.vector if isinstance(copy, _Filling) else copy


def collect(lp: LP, values: list[tuple[PerBlock[Floats], int]], budget: int) -> list[LongVector]:
    """Fetch per-block vectors, each given with its size, in one pass.

    They are held in memory if they fit `budget`, and otherwise in files. They outlive the engine.
    """
    if values and (crew := _crew.get()) and len(lp.engines) == 1 and lp.engines[0].remote:
        return _left_with(crew, lp, [value for value, _ in values])
    fits = 8 * sum(size for _, size in values) <= budget
    vectors = [_Filling(size) if fits else FileVector(()) for _, size in values]
    if values:
        compressed = lp.engines[0].remote or not fits
        for parts in lp.stream(lp.derive(_packed, compressed, *(value for value, _ in values))):
            for vector, part in zip(vectors, parts, strict=True):
                vector.append(part)
    return [each.vector if isinstance(each, _Filling) else each for each in vectors]


def _left_with(crew: Crew, lp: LP, values: list[PerBlock[Floats]]) -> list[LongVector]:
    parts = crew.of_pass(lp, lp.derive(_packed, True, *values))
    sizes = np.array(parts.map(_sizes).gather()).T
    return [
        PartsVector(parts.map(_entries, number), [0, *itertools.accumulate(each.tolist())])
        for number, each in enumerate(sizes)
    ]


def _sizes(parts: list["_Part"]) -> list[int]:
    return [part.size for part in parts]


def _entries(parts: list["_Part"], number: int) -> Floats:
    return parts[number].entries()


@dataclass(frozen=True)
class _Part:
    """Some entries; or, if most are zero, the others with their positions; and if many of those
    are 1, a bit for each entry in their place."""

    size: int
    values: Floats
    positions: NDArray[np.uint32] | None = None
    bits: NDArray[np.uint8] | None = None

    def entries(self) -> Floats:
        if self.positions is None:
            return self.values
        if self.bits is None:
            entries = np.zeros(self.size)
        else:
            entries = np.unpackbits(self.bits, count=self.size).astype(np.float64)
        entries[self.positions] = self.values
        return entries

    @classmethod
    def of(cls, entries: Floats) -> "_Part":
        listed, bits = entries != 0, None
        if 96 * np.count_nonzero(ones := entries == 1) > entries.size:  # a listed one takes 96 bits
            listed, bits = listed & ~ones, np.packbits(ones)
        if 2 * np.count_nonzero(listed) >= entries.size:
            return cls(entries.size, entries)
        positions = np.flatnonzero(listed)
        return cls(entries.size, entries[positions], positions.astype(np.uint32), bits)

    def __reduce__(self) -> tuple[Any, ...]:
        """Bits shrink to about half where one in eight is set."""
        fields = self.size, self.values, self.positions, self.bits
        return (_Part, fields) if self.bits is None else compressed(_Part, *fields)


def _packed(compact: bool, *vectors: Floats) -> list[_Part]:
    return [_Part.of(each) if compact else _Part(each.size, each) for each in vectors]


class _Filling:
    def __init__(self, size: int) -> None:
        self._entries, self._filled = np.empty(size), 0
        self.vector = DenseVector(self._entries)

    def append(self, part: _Part) -> None:
        self._entries[self._filled : self._filled + part.size] = part.entries()
        self._filled += part.size


class FileVector(LongVector):
    """A vector in a nameless file, which goes when the vector does."""

    def __init__(self, parts: Iterable[Floats]) -> None:
        self._file = ScratchFile("the solution")
        self.size = self._nbytes = 0
        self._starts: list[int] = []
        # Each part's offset, its size, how many values are stored, and whether bits follow.
        self._places: list[tuple[int, int, int, bool]] = []
        for entries in parts:
            self.append(_Part.of(entries))

    def append(self, part: _Part) -> None:
        self._starts.append(self.size)
        self._places.append((self._nbytes, part.size, part.values.size, part.bits is not None))
        self.size += part.size
        for array in (part.values, part.positions, part.bits):
            if array is not None:
                self._file.write(self._nbytes, np.ascontiguousarray(array).view(np.uint8))
                self._nbytes += array.nbytes

    def part(self, start: int, stop: int) -> Floats:
        entries = np.zeros(stop - start)
        first = max(0, bisect.bisect_right(self._starts, start) - 1)
        for index in range(first, bisect.bisect_left(self._starts, stop)):
            origin, (offset, size, count, has_bits) = self._starts[index], self._places[index]
            low, high = max(0, start - origin), min(size, stop - origin)
            places: Any = slice(origin + low - start, origin + high - start)
            if has_bits:
                bits = self._file.read(offset + 12 * count + low // 8, (high + 7) // 8 - low // 8)
                entries[places] = np.unpackbits(bits)[low % 8 : low % 8 + high - low]
            if count < size:
                positions = self._file.read(offset + 8 * count, 4 * count).view(np.uint32)
                low, high = np.searchsorted(positions, np.array([low, high], np.uint32)).tolist()
                places = positions[low:high] + np.int64(origin - start)
            entries[places] = self._file.read(offset + 8 * low, 8 * (high - low)).view(np.float64)
        return entries

    def __reduce__(self) -> tuple[Any, ...]:
        return DenseVector, (self.dense(),)


def snapshot(vector: LongVector, budget: int, size: int | None = None) -> LongVector:
    """`vector`, padded with zeros to `size`: in memory within `budget` bytes, or else in a file.

    The copy is read in full, so it outlives a store that is about to be replaced.
    """
    size = vector.size if size is None else size
    if isinstance(vector, SparseVector):
        return replace(vector, size=size)
    room = min(budget // 16, SPARSE_SHARE * size)
    indices, values = [np.empty(0, np.int64)], [np.empty(0)]
    pieces, done = vector.pieces(), 0
    for start, piece in pieces:
        positions = np.flatnonzero(piece != 0)
        indices.append(start + positions)
        values.append(piece[positions])
        done, room = start + piece.size, room - positions.size
        if room < 0:
            break
    head = SparseVector(done, np.concatenate(indices), np.concatenate(values))
    if room >= 0:
        return replace(head, size=size)
    padding = DenseVector(constant(0.0, size - vector.size))
    parts = (part for _, part in itertools.chain(head.pieces(), pieces, padding.pieces()))
    return FileVector(parts) if 8 * size > budget else _joined(parts, size)


def _joined(parts: Iterator[Floats], size: int) -> DenseVector:
    whole, filled = np.empty(size), 0
    for part in parts:
        whole[filled : filled + part.size] = part
        filled += part.size
    return DenseVector(whole)
