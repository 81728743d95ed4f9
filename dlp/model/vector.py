"""Vectors with one entry per column, which may be too long to hold."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dlp.model.block import Floats, Integers
from dlp.model.source import Extent

PIECE = 1 << 20
"""Entries handled at a time when a long vector is streamed."""


class LongVector(ABC):
    """A vector that is read in parts, from any thread."""

    size: int

    shared: bool = False
    """Whether a pickled copy is small, and reads the same entries on a worker. If not, the driver
    reads the entries and sends them."""

    @abstractmethod
    def part(self, start: int, stop: int) -> Floats:
        """Entries `start` to `stop`, dense. The caller must not write to them."""

    def of(self, extent: Extent) -> Floats:
        """One block's entries."""
        return self.part(extent.start, extent.stop)

    def pieces(self) -> Iterator[tuple[int, Floats]]:
        """The whole vector in order, as (start, entries), `PIECE` entries at a time."""
        for start in range(0, self.size, PIECE):
            yield start, self.part(start, min(start + PIECE, self.size))

    def dense(self) -> Floats:
        whole = np.empty(self.size)
        for start, piece in self.pieces():
            whole[start : start + piece.size] = piece
        return whole

    def take(self, indices: Integers) -> Floats:
        """The entries at `indices`, which rise."""
        values = [np.empty(0)]
        for start, piece in self.pieces():
            first, last = np.searchsorted(indices, (start, start + piece.size))
            values.append(piece[indices[first:last] - start])
        return np.concatenate(values)

    def sparse(self) -> "SparseVector":
        indices, values = [np.empty(0, np.int64)], [np.empty(0)]
        for start, piece in self.pieces():
            positions = np.flatnonzero(piece)
            indices.append(start + positions)
            values.append(piece[positions])
        return SparseVector(self.size, np.concatenate(indices), np.concatenate(values))


@dataclass(frozen=True)
class SparseVector(LongVector):
    """Zero except at `indices`, which rise."""

    size: int
    indices: Integers
    values: Floats

    def within(self, start: int, stop: int) -> tuple[Integers, Floats]:
        """The listed entries from `start` to `stop`, with positions counted from `start`."""
        first, last = self.indices.searchsorted((start, stop)).tolist()
        return self.indices[first:last] - start, self.values[first:last]

    def part(self, start: int, stop: int) -> Floats:
        positions, values = self.within(start, stop)
        entries = np.zeros(stop - start)
        entries[positions] = values
        return entries

    def dense(self) -> Floats:
        return self.part(0, self.size)

    def sparse(self) -> "SparseVector":
        return self


class DenseVector(LongVector):
    """An array in memory."""

    def __init__(self, entries: Floats) -> None:
        self.size = entries.size
        self._entries = entries

    def part(self, start: int, stop: int) -> Floats:
        return self._entries[start:stop]


class OverLocalRows(LongVector):
    """A vector whose entries belong to the local rows, and not to the columns."""

    def __init__(self, entries: LongVector) -> None:
        self.size, self.shared, self._entries = entries.size, entries.shared, entries

    def part(self, start: int, stop: int) -> Floats:
        return self._entries.part(start, stop)

    def of(self, extent: Extent) -> Floats:
        return self.part(extent.local_rows.start, extent.local_rows.stop)
