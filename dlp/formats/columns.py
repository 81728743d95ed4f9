"""The columns of a model file, kept on tapes as they are read and cut into blocks afterwards."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from dlp.formats.spans import Bytes, Spans, split_lines
from dlp.model.block import Floats, Integers, SparseColumns, compact, index_type
from dlp.model.source import BLOCK_NONZEROS, COLUMN_WEIGHT
from dlp.sources.arrays.partition import SHARED_BLOCKS, SHARED_WEIGHT
from dlp.support.scratch import Scratch

_HEADER = np.dtype(
    [
        ("cost", np.float64),
        ("line", np.int64),  # where the file first names the column
        ("entries", np.uint32),
        ("name_bytes", np.uint16),
        ("marked", np.bool_),  # as integer, in the way that makes [0, 1] its default bounds
    ],
    align=True,
)

_MEMORY_PER_NONZERO = 128  # for several copies of a block, with its names as Python strings


@dataclass(frozen=True)
class Mark:
    """A place between two columns, on each of the tapes."""

    column: int
    entry: int
    name_byte: int


@dataclass(frozen=True)
class TapeRange:
    """The part of the tapes that makes one block."""

    start: Mark
    stop: Mark

    @property
    def cols(self) -> int:
        return self.stop.column - self.start.column


class FileColumns:
    """Call `begin` and `fill` in turn, then `finish`, and then read."""

    def __init__(self, scratch: Scratch, rows: int) -> None:
        self.rows = rows
        self.count = 0
        self._scratch = scratch
        self._headers = scratch.tape(_HEADER)
        self._names = scratch.tape(np.uint8)
        self._indices = scratch.tape(index_type(rows))
        self._values = scratch.tape(np.float64)
        self._open = np.zeros(0, _HEADER)  # the last columns, which may yet get entries

    def begin(self, names: Spans, lines: Integers, marked: NDArray[np.bool_]) -> None:
        """Add empty columns. Of the earlier ones, only the last can still be filled."""
        headers = np.zeros(len(names), _HEADER)
        headers["line"], headers["marked"], headers["name_bytes"] = lines, marked, names.sizes + 1
        self._headers.append(self._open[:-1])
        self._open = np.concatenate([self._open[-1:], headers])
        self._names.append(names.lines())
        self.count += len(names)

    def fill(self, columns: Integers, rows: Integers, values: Floats) -> None:
        """Add entries, grouped by rising column, with no row twice in a column."""
        kept = values != 0
        counts = np.bincount(columns[kept] - self._headers.size, minlength=self._open.size)
        self._open["entries"] += counts.astype(np.uint32)
        self._indices.append(rows[kept])
        self._values.append(values[kept])

    def set_costs(self, columns: Integers, costs: Floats) -> None:
        self._open["cost"][columns - self._headers.size] = costs

    def finish(self) -> list[TapeRange]:
        """Close the last column, and cut all into blocks of about equal weight."""
        self._headers.append(self._open)
        total = sum(int(_weights(headers).sum()) for _, headers in self._headers.batches())
        weight = min(BLOCK_NONZEROS, self._scratch.memory // _MEMORY_PER_NONZERO)
        if total > SHARED_WEIGHT:  # enough blocks to keep several threads busy
            weight = min(weight, -(-total // SHARED_BLOCKS))

        marks = [Mark(0, 0, 0)]
        weighed = entry = name_byte = 0
        for start, headers in self._headers.batches():
            ends = weighed + np.cumsum(_weights(headers))
            entries = entry + np.cumsum(headers["entries"], dtype=np.int64)
            name_bytes = name_byte + np.cumsum(headers["name_bytes"], dtype=np.int64)
            for last in np.flatnonzero(np.diff(ends // weight, prepend=weighed // weight)).tolist():
                marks.append(Mark(start + last + 1, int(entries[last]), int(name_bytes[last])))
            weighed, entry, name_byte = int(ends[-1]), int(entries[-1]), int(name_bytes[-1])
        if marks[-1].column < self.count:
            marks.append(Mark(self.count, entry, name_byte))
        return [TapeRange(start, stop) for start, stop in pairwise(marks)]

    def read(self, cut: TapeRange) -> tuple[SparseColumns, Floats]:
        """The matrix and the costs of one block."""
        headers = self._headers.read(cut.start.column, cut.stop.column)
        indptr = np.zeros(cut.cols + 1, np.int32)
        np.cumsum(headers["entries"], out=indptr[1:])
        indices = self._indices.read(cut.start.entry, cut.stop.entry)
        values = self._values.read(cut.start.entry, cut.stop.entry)
        ordered = csc_array((values, indices, indptr), shape=(self.rows, cut.cols))
        ordered.sort_indices()
        indices = ordered.indices.astype(indices.dtype)
        matrix = SparseColumns(self.rows, indptr.astype(np.uint32), indices, compact(ordered.data))
        return matrix, compact(headers["cost"].copy())

    def keep_only_names(self) -> None:
        """Free the tapes that `read` needs, once every block has been read."""
        for tape in (self._headers, self._indices, self._values):
            tape.close()

    def marked(self, cut: TapeRange) -> NDArray[np.bool_]:
        return self._headers.read(cut.start.column, cut.stop.column)["marked"]

    def names(self, cut: TapeRange) -> Bytes:
        """The names of one block, as lines."""
        return self._names.read(cut.start.name_byte, cut.stop.name_byte)

    def name(self, cuts: list[TapeRange], column: int) -> str:
        cut = next(cut for cut in cuts if column < cut.stop.column)
        return split_lines(self.names(cut))[column - cut.start.column]

    def line(self, column: int) -> int:
        return int(self._headers.read(column, column + 1)["line"][0])


def _weights(headers: NDArray[np.void]) -> Integers:
    """What each column adds to a block, in nonzeros. Very long names count too."""
    least = np.maximum(headers["name_bytes"] // 8, COLUMN_WEIGHT)
    return np.maximum(headers["entries"], least).astype(np.int64)
