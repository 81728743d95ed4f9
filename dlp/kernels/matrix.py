"""Operations on a block's matrix, whether it is sparse or dense."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dlp.kernels import dense, sparse, transpose
from dlp.model.block import (
    Block,
    DenseColumns,
    Flags,
    Floats,
    Integers,
    Matrix,
    SparseColumns,
    constant,
    index_type,
    is_constant,
    join_integers,
    join_offsets,
    join_squares,
    join_vectors,
    take_integers,
)
from dlp.sources.arrays.grouping import join_local


def transpose_product(matrix: Matrix, y: Floats, scale: Floats | None = None) -> Floats:
    """A'y, each entry times its column's scale."""
    scale = constant(1.0, matrix.cols) if scale is None else scale
    return _affine(matrix, y, scale, constant(0.0, matrix.cols))


def reduced_costs(block: Block, y: Floats) -> Floats:
    """c - A'y."""
    return _affine(block.matrix, y, constant(-1.0, block.cols), block.c)


def activity(block: Block, x: Floats) -> Floats:
    """A x, as a pass asks for it."""
    return product(block.matrix, x)


def product(matrix: Matrix, x: Floats, scale: Floats | None = None) -> Floats:
    """A x, each column times its scale."""
    if isinstance(matrix, DenseColumns):
        return dense.product(matrix.transposed, x if scale is None else x * scale)
    scale = constant(1.0, matrix.cols) if scale is None else scale
    return sparse.product(*arrays(matrix), matrix.rows, x, scale)


def product_and_magnitude(matrix: Matrix, x: Floats) -> tuple[Floats, Floats]:
    """A x and |A| |x|."""
    if isinstance(matrix, DenseColumns):
        return dense.product_and_magnitude(matrix.transposed, x)
    return sparse.product_and_magnitude(*arrays(matrix), matrix.rows, x)


def column_magnitudes(matrix: Matrix, y: Floats, picked: Integers) -> Floats:
    """|a_j|'|y| for the picked columns."""
    if isinstance(matrix, DenseColumns):
        return dense.column_magnitudes(matrix.transposed, y, picked)
    return sparse.column_magnitudes(*arrays(matrix), y, picked)


def column_norms(matrix: Matrix, row_scale: Floats, picked: Integers) -> Floats:
    """The 2-norms of the picked columns of R A."""
    if isinstance(matrix, DenseColumns):
        return dense.column_norms(matrix.transposed, row_scale, picked)
    return sparse.column_norms(*arrays(matrix), row_scale, picked)


def column_units(matrix: Matrix, row_scale: Floats | None = None) -> Floats:
    """The norms of all columns, to divide by: that of an empty one is taken as 1."""
    row_scale = np.ones(matrix.rows) if row_scale is None else row_scale
    norms = column_norms(matrix, row_scale, np.arange(matrix.cols))
    return np.where(norms > 0, norms, 1.0)


def row_octaves(
    matrix: Matrix, rows: Flags, columns: Flags, octaves: Floats, centred: bool
) -> Floats:
    """Per row, over the flagged rows and columns: the sum of log2 |a_ij| + octaves_i, less its
    column's mean if `centred`; and the number of entries.

    The logarithm is read off the float's bits: good to 0.09, and many times as fast.
    """
    if isinstance(matrix, DenseColumns):
        return dense.row_octaves(matrix.transposed, rows, columns, octaves, centred)
    return sparse.row_octaves(*arrays(matrix), rows, columns, octaves, centred)


def row_squares(matrix: Matrix, columns: Flags, row_scale: Floats) -> Floats:
    """Each row's sum of squares in the flagged columns of R A, once those have unit norm."""
    if isinstance(matrix, DenseColumns):
        return dense.row_squares(matrix.transposed, columns, row_scale)
    return sparse.row_squares(*arrays(matrix), columns, row_scale)


def tally_rows(block: Block, counted: Flags) -> tuple[Integers, Integers]:
    """Per row, over the counted columns: the number of entries, and the column of one of them."""
    matrix = block.matrix
    if isinstance(matrix, DenseColumns):
        return dense.tally_rows(matrix.transposed, block.start, counted)
    return sparse.tally_rows(matrix.indptr, matrix.indices, matrix.rows, block.start, counted)


def unit_columns(rows: int, positions: Integers, values: Floats) -> SparseColumns:
    """Columns of one entry each."""
    indptr = np.arange(positions.size + 1, dtype=np.uint32)
    indices: Any = positions.astype(index_type(rows))
    return SparseColumns(rows, indptr, indices, values)


def take(block: Block, picked: Integers, start: int = 0) -> Block:
    """A copy of the picked columns, as a block that begins at `start` and has no groups."""
    vectors = (take_entries(vector, picked) for vector in (block.c, block.lower, block.upper))
    squares = None if block.quadratic is None else take_entries(block.quadratic, picked)
    A = take_columns(block.matrix, picked)
    return Block(start, A, *vectors, quadratic=squares, integer=take_integers(block, picked))


def take_columns(matrix: Matrix, picked: Integers) -> Matrix:
    if isinstance(matrix, DenseColumns):
        return DenseColumns(matrix.transposed.take(picked, axis=0))
    uniform = is_constant(matrix.data)
    data = np.empty(0) if uniform else np.ascontiguousarray(matrix.data)
    indptr, indices, data = sparse.take_columns(matrix.indptr, matrix.indices, data, picked)
    data = constant(matrix.data[0], indices.size) if uniform else data
    return SparseColumns(matrix.rows, indptr, indices, data)


def by_length(matrix: Matrix) -> Integers:
    """The columns, shortest first.

    Among equal lengths a loop's branch at each column's end is foreseen, which makes A x up to
    three times as fast.
    """
    if isinstance(matrix, DenseColumns):
        return np.arange(matrix.cols)
    lengths = np.minimum(matrix.indptr[1:] - matrix.indptr[:-1], 255)
    return np.argsort(lengths.astype(np.uint8), kind="stable")  # bytes get a radix sort


def take_entries(vector: Floats, picked: Integers) -> Floats:
    return constant(vector[0], picked.size) if is_constant(vector) else vector[picked]


def join(blocks: Sequence[Block]) -> Block:
    """The columns of several blocks as one, which is dense only if all of them are."""
    blocks = [block for block in blocks if block.cols] or blocks[:1]
    return Block(
        0,
        join_matrices([block.matrix for block in blocks]),
        join_vectors([block.c for block in blocks]),
        join_vectors([block.lower for block in blocks]),
        join_vectors([block.upper for block in blocks]),
        local=join_local(blocks),
        quadratic=join_squares(blocks),
        integer=join_integers(blocks),
    )


def arrays(matrix: SparseColumns) -> tuple[sparse.Indices, sparse.Indices, Floats]:
    return matrix.indptr, matrix.indices, matrix.data


def as_sparse(matrix: Matrix) -> SparseColumns:
    if isinstance(matrix, SparseColumns):
        return matrix
    present = matrix.transposed != 0
    indptr = np.concatenate(([0], np.cumsum(present.sum(axis=1)))).astype(np.uint32)
    indices: Any = np.nonzero(present)[1].astype(index_type(matrix.rows))
    return SparseColumns(matrix.rows, indptr, indices, matrix.transposed[present])


def _affine(matrix: Matrix, y: Floats, scale: Floats, base: Floats) -> Floats:
    if isinstance(matrix, DenseColumns):
        return dense.transpose_product(matrix.transposed, y, scale, base)
    return transpose.transpose_product(matrix, y, scale, base)


def join_matrices(matrices: Sequence[Matrix]) -> Matrix:
    transposed = [matrix.transposed for matrix in matrices if isinstance(matrix, DenseColumns)]
    if len(transposed) == len(matrices):
        return DenseColumns(np.concatenate(transposed))
    parts = [as_sparse(matrix) for matrix in matrices]
    indices: Any = np.concatenate([part.indices for part in parts])
    return SparseColumns(
        parts[0].rows,
        join_offsets([part.indptr for part in parts]),
        indices,
        join_vectors([part.data for part in parts]),
    )
