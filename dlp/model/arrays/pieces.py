"""Runs of columns on their way into blocks: slicing, joining and cutting them anew."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.errors import InputError
from dlp.model.block import (
    Block,
    DenseColumns,
    Floats,
    Matrix,
    SparseColumns,
    constant,
    index_type,
    is_constant,
)

MAX_BLOCK_NONZEROS = (1 << 32) - 1
"""Offsets within a sparse block have 32 bits."""

_GLANCE = 64
"""Entries that are compared first, since most arrays show at once that they are not constant."""


@dataclass(frozen=True)
class Piece:
    """A block with the names of its columns."""

    block: Block
    names: Sequence[str] | None = None

    def slice(self, start: int, stop: int) -> "Piece":
        """A view of columns `start` to `stop`, numbered as in the whole LP."""
        block = self.block
        if (start, stop) == (block.start, block.stop):
            return self
        span = slice(start - block.start, stop - block.start)
        matrix = _slice_matrix(block.matrix, span.start, span.stop)
        part = Block(start, matrix, block.c[span], block.lower[span], block.upper[span])
        return Piece(part, None if self.names is None else self.names[span])


def join(pieces: Sequence[Piece]) -> Piece:
    """Consecutive pieces as one, which shares no memory with them."""
    blocks = [piece.block for piece in pieces]
    block = Block(
        blocks[0].start,
        _join_matrices([block.matrix for block in blocks]),
        join_vectors([block.c for block in blocks]),
        join_vectors([block.lower for block in blocks]),
        join_vectors([block.upper for block in blocks]),
    )
    if all(piece.names is None for piece in pieces):
        return Piece(block)
    names = (piece.names or [""] * piece.block.cols for piece in pieces)
    return Piece(block, list(chain.from_iterable(names)))


def recut(pieces: Iterable[Piece], edges: Sequence[int]) -> Iterator[Piece]:
    """The same columns, cut at `edges`. Only what the next piece needs is held."""
    spans = pairwise(edges)
    start, stop = next(spans, (0, 0))
    held: list[Piece] = []
    for piece in pieces:
        while start < piece.block.stop:
            held.append(piece.slice(start, min(stop, piece.block.stop)))
            start = held[-1].block.stop
            if start == stop:
                held = held if len(held) == 1 else [join(held)]
                yield held.pop()
                start, stop = next(spans, (stop, stop))


def all_equal(array: NDArray[Any]) -> bool:
    """Whether `array` has entries, and they are all the same."""
    if array.size == 0 or is_constant(array):
        return array.size > 0
    first = array.flat[0]
    return bool((array.flat[:_GLANCE] == first).all() and (array == first).all())


def compact(vector: Floats) -> Floats:
    """`vector`, as a `constant` if it can be one."""
    return constant(vector[0], vector.size) if all_equal(vector) else vector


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
    parts = [_as_sparse(matrix) for matrix in matrices]
    lengths = np.concatenate([[0], *(part.indptr[1:] - part.indptr[:-1] for part in parts)])
    indices = np.concatenate([part.indices for part in parts])
    data = join_vectors([part.data for part in parts])
    return sparse_columns(parts[0].rows, lengths.cumsum(), indices, data)


def _as_sparse(matrix: Matrix) -> SparseColumns:
    if isinstance(matrix, SparseColumns):
        return matrix
    columns, rows = np.nonzero(matrix.transposed)
    indptr = np.searchsorted(columns, np.arange(matrix.cols + 1))
    return sparse_columns(matrix.rows, indptr, rows, matrix.transposed[columns, rows])


def join_vectors(vectors: Sequence[Floats]) -> Floats:
    """A copy of them all, end to end, which is a `constant` if they are the same one."""
    filled = [vector for vector in vectors if vector.size]
    if filled and all(is_constant(vector) and vector[0] == filled[0][0] for vector in filled):
        return constant(filled[0][0], sum(vector.size for vector in filled))
    return np.concatenate(vectors)
