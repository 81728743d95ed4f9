"""A model file that has been read, as a source of blocks."""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dlp.errors import InputError
from dlp.formats.bounds import Bounds
from dlp.formats.columns import FileColumns, TapeRange
from dlp.formats.spans import split_lines
from dlp.formats.squares import Squares
from dlp.model.block import Block, Flags, Floats, compact, index_type
from dlp.model.source import Extent, Outline, Source
from dlp.monitoring.deadline import heed
from dlp.support.scratch import Scratch


@dataclass(frozen=True)
class RowStatement:
    """How an MPS file states its rows. The arrays are over the constraints."""

    declared: dict[str, None]  # in order, and with the N rows
    objective: str | None
    types: NDArray[np.uint64]
    sides: Floats
    ranges: Floats  # NaN where there is none
    sets: dict[str, str]  # the name of the one that is used in RHS, RANGES and BOUNDS
    costs_negated: bool


@dataclass(frozen=True)
class FileContents:
    """What a reader found in a file, checked and complete."""

    row_names: list[str]
    row_lower: Floats
    row_upper: Floats
    columns: FileColumns
    cuts: list[TapeRange]
    bounds: Bounds
    squares: Squares
    maximize: bool
    offset: float
    name: str | None
    costs_negated: bool = False  # in the file, and the squares with them
    stated: RowStatement | None = None


class ModelFile(Source):
    """An LP from an MPS or LP file. A small one is held in memory, a large one in scratch files.

    Close it, or use it in a `with` statement, to free them at once.
    """

    def __init__(self, path: str, contents: FileContents, scratch: Scratch) -> None:
        self.path, self.stated = path, contents.stated
        self.resident = not scratch.spilled
        self._contents = contents
        self._release = weakref.finalize(self, scratch.close)
        self._blocks: list[Block] = []
        indices = range(len(contents.cuts))
        if self.resident:
            self._blocks = [self._assemble(index) for index in indices]
            contents.columns.keep_only_names()
        self.outline = Outline(
            contents.row_lower,
            contents.row_upper,
            tuple(self._extent(index) for index in indices),
            contents.maximize,
            contents.offset,
            contents.name,
        )

    def read(self, index: int) -> Block:
        self._require_open()
        return self._blocks[index] if self.resident else self._assemble(index)

    def integers(self, index: int) -> Flags | None:
        self._require_open()
        return self._contents.bounds.integers(index)

    def row_names(self) -> Sequence[str]:
        return self._contents.row_names

    def column_names(self, index: int) -> Sequence[str]:
        self._require_open()
        return split_lines(self._contents.columns.names(self._contents.cuts[index]))

    def close(self) -> None:
        self._release()
        self._blocks = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _require_open(self) -> None:
        if not self._release.alive:
            raise InputError(f"{self.path}: the model has been closed; read it again")

    def _assemble(self, index: int) -> Block:
        heed()
        cut = self._contents.cuts[index]
        matrix, costs = self._contents.columns.read(cut)
        q = self._contents.squares.read(index)
        if self._contents.costs_negated:
            costs, q = 0.0 - costs, None if q is None else compact(0.0 - q)
        bounds, flags = self._contents.bounds.read(index), self._contents.bounds.integers(index)
        return Block(cut.start.column, matrix, costs, *bounds, quadratic=q, integer=flags)

    def _extent(self, index: int) -> Extent:
        cut = self._contents.cuts[index]
        nonzeros = cut.stop.entry - cut.start.entry
        squares = self._contents.squares.nbytes(index)
        if self.resident:
            nbytes = self._blocks[index].nbytes
        else:  # an upper bound, since values or costs may turn out to be constant
            index_bytes = np.dtype(index_type(self._contents.columns.rows)).itemsize
            nbytes = (8 + index_bytes) * nonzeros + 12 * cut.cols + 4
            nbytes += self._contents.bounds.nbytes(index) + squares
        sizes = cut.start.column, cut.stop.column, nonzeros, nbytes
        whole = self._contents.bounds.has_integers(index)
        return Extent(*sizes, has_squares=squares > 0, has_integers=whole)
