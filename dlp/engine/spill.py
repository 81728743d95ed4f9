"""Solver state that does not fit in memory, kept in a scratch file."""

import mmap
import threading
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from dlp.engine.packing import Packed
from dlp.model.vector import LongVector
from dlp.support.scratch import ScratchFile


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
