"""Runs of columns on their way into blocks: slicing, joining and cutting them anew."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from dlp.errors import InputError
from dlp.model.block import (
    Block,
    DenseColumns,
    Floats,
    Matrix,
    SparseColumns,
    compact,
    constant,
    index_type,
    is_constant,
    join_integers,
    join_offsets,
    join_squares,
    join_vectors,
    take_integers,
)
from dlp.sources.arrays.cuts import SafeCuts
from dlp.sources.arrays.grouping import join_local

MAX_BLOCK_NONZEROS = (1 << 32) - 1
"""Offsets within a sparse block have 32 bits."""


@dataclass(frozen=True)
class Piece:
    """A block with the names of its columns, and perhaps of its local rows.

    With `probabilities`, the LP's costs are the block's, each times that of its subproblem.
    """

    block: Block
    names: Sequence[str] | None = None
    local_names: Sequence[str] | None = None
    probabilities: Floats | None = None

    def weighted(self) -> "Piece":
        """With the LP's own costs in the block."""
        block, weights = self.block, self.probabilities
        if weights is None or (own := block.subproblems) is None:
            return self
        if is_constant(weights) and is_constant(block.c):
            c = constant(weights[0] * block.c[0], block.cols)
        else:
            c = np.repeat(weights, np.diff(own.column_starts)) * block.c
        return replace(self, block=replace(block, c=c), probabilities=None)

    def cut_at_or_after(self, column: int) -> int:
        """The first place from there on at which no group or subproblem is cut."""
        start = self.block.start
        if column == self.block.stop or not self._cuts:
            return column
        return start + self._cuts.at_or_after(column - start)

    def slice(self, start: int, stop: int) -> "Piece":
        """A view of columns `start` to `stop`, numbered as in the whole LP, between two cuts."""
        block = self.block
        if (start, stop) == (block.start, block.stop):
            return self
        span = slice(start - block.start, stop - block.start)
        matrix = _slice_matrix(block.matrix, span.start, span.stop)
        local = self._cuts.between(span.start, span.stop) if self._cuts else None
        vectors = block.c[span], block.lower[span], block.upper[span]
        squares = None if block.quadratic is None else block.quadratic[span]
        flags = take_integers(block, span)
        part = Block(start, matrix, *vectors, local=local, quadratic=squares, integer=flags)
        piece = Piece(part, None if self.names is None else self.names[span])
        if not (block.subproblems and part.subproblems):
            return piece
        top = part.subproblems.start - block.subproblems.start
        rows = top, top + part.subproblems.count
        units = np.searchsorted(block.subproblems.row_starts, rows)
        return replace(
            piece,
            local_names=None if self.local_names is None else self.local_names[slice(*rows)],
            probabilities=None if self.probabilities is None else self.probabilities[slice(*units)],
        )

    @cached_property
    def _cuts(self) -> SafeCuts | None:
        return SafeCuts(self.block.local, self.block.cols) if self.block.local else None


def join(pieces: Sequence[Piece]) -> Piece:
    """Consecutive pieces as one, which shares no memory with them."""
    if any(piece.probabilities is None for piece in pieces):
        pieces = [piece.weighted() for piece in pieces]
    blocks = [piece.block for piece in pieces]
    block = Block(
        blocks[0].start,
        _join_matrices([block.matrix for block in blocks]),
        join_vectors([block.c for block in blocks]),
        join_vectors([block.lower for block in blocks]),
        join_vectors([block.upper for block in blocks]),
        local=join_local(blocks),
        quadratic=join_squares(blocks),
        integer=join_integers(blocks),
    )
    names = _join_names([(piece.names, piece.block.cols) for piece in pieces])
    own = [(piece, piece.block.local.count) for piece in pieces if piece.block.local]
    local_names = _join_names([(piece.local_names, count) for piece, count in own])
    weights = [piece.probabilities for piece in pieces if piece.probabilities is not None]
    return Piece(block, names, local_names, join_vectors(weights) if weights else None)


def _join_names(parts: Sequence[tuple[Sequence[str] | None, int]]) -> list[str] | None:
    """Each part has its names, if any, and their number."""
    if all(names is None for names, _ in parts):
        return None
    return list(chain.from_iterable(names or [""] * count for names, count in parts))


def recut(pieces: Iterable[Piece], edges: Sequence[int]) -> Iterator[Piece]:
    """The same columns, cut at `edges`, or just after one that lies within a group or subproblem.

    Those outside the first and the last edge are left out. Only what the next piece needs is held.
    """
    held: list[Piece] = []
    for piece in pieces:
        start, end = max(piece.block.start, edges[0]), min(piece.block.stop, edges[-1])
        while start < end:
            edge = edges[bisect_right(edges, start)]
            stop = piece.cut_at_or_after(min(edge, end))
            held.append(piece.slice(start, stop))
            if (start := stop) >= edge:
                held = held if len(held) == 1 else [join(held)]
                yield held.pop()


def as_squares(q: Floats | None) -> Floats | None:
    """As a block holds them: None if all are 0, and a `constant` if all are equal."""
    if q is None or not q.size:
        return None
    return None if is_constant(q := compact(q)) and q[0] == 0 else q


def sparse_columns(
    rows: int, indptr: NDArray[Any], indices: NDArray[Any], data: Floats
) -> SparseColumns:
    """Canonical CSC arrays, with any type of index, in the types that blocks have."""
    if indices.size > MAX_BLOCK_NONZEROS:
        raise InputError(
            f"a block would hold {indices.size:,} nonzeros, and at most {MAX_BLOCK_NONZEROS:,} "
            "fit; ask for more blocks"
        )
    narrow: NDArray[Any] = np.ascontiguousarray(indices, index_type(rows))
    return SparseColumns(rows, np.ascontiguousarray(indptr, np.uint32), narrow, compact(data))


def _slice_matrix(matrix: Matrix, start: int, stop: int) -> Matrix:
    if isinstance(matrix, DenseColumns):
        return DenseColumns(matrix.transposed[start:stop])
    first, last = matrix.indptr[start], matrix.indptr[stop]
    indptr = matrix.indptr[start : stop + 1] - first
    return SparseColumns(matrix.rows, indptr, matrix.indices[first:last], matrix.data[first:last])


def _join_matrices(matrices: Sequence[Matrix]) -> Matrix:
    dense = [matrix.transposed for matrix in matrices if isinstance(matrix, DenseColumns)]
    if len(dense) == len(matrices):
        return DenseColumns(np.concatenate(dense))
    parts = [as_sparse(matrix) for matrix in matrices]
    indptr = join_offsets([part.indptr for part in parts])
    indices = np.concatenate([part.indices for part in parts])
    data = join_vectors([part.data for part in parts])
    return sparse_columns(parts[0].rows, indptr, indices, data)


def as_sparse(matrix: Matrix) -> SparseColumns:
    if isinstance(matrix, SparseColumns):
        return matrix
    columns, rows = np.nonzero(matrix.transposed)
    indptr = np.searchsorted(columns, np.arange(matrix.cols + 1))
    return sparse_columns(matrix.rows, indptr, rows, matrix.transposed[columns, rows])


def as_array(matrix: Matrix) -> Floats | csc_array:
    if isinstance(matrix, DenseColumns):
        return matrix.transposed.T
    index = np.int32 if max(matrix.rows, matrix.nonzeros) < 1 << 31 else np.int64
    pattern = matrix.indices.astype(index), matrix.indptr.astype(index)
    return csc_array((np.ascontiguousarray(matrix.data), *pattern), (matrix.rows, matrix.cols))
