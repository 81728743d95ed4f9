"""Digests by which an LP is known again."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from dlp.model.block import Block, DenseColumns, Grouping, constant, is_constant
from dlp.model.source import Source
from dlp.model.vector import LongVector
from dlp.sources import subproblems
from dlp.sources.arrays.pieces import Piece
from dlp.sources.by_rows import ByRows

_DENSE = -1
"""Stands for a dense column's length, which tells its entries from a sparse column's."""


class Digest:
    """XXH3-128 of a sequence of values, however it is cut into arrays."""

    def __init__(self) -> None:
        self._state = xxhash.xxh3_128()

    def add(self, values: NDArray[Any]) -> None:
        entries = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
        self._state.update(entries.reshape(-1).view(np.uint8).data)

    def __str__(self) -> str:
        return self._state.hexdigest()


def digest_of(*parts: str | NDArray[Any]) -> str:
    """One digest for several arrays and other digests, in order."""
    texts = []
    for part in parts:
        if not isinstance(part, str):
            (digest := Digest()).add(part)
            part = str(digest)
        texts.append(part)
    return xxhash.xxh3_128_hexdigest(" ".join(texts).encode())


def vector_digest(vector: LongVector) -> str:
    digest = Digest()
    for _, piece in vector.pieces():
        digest.add(piece)
    return str(digest)


def file_digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def piece_checksum(piece: Piece) -> int:
    """A positive number of 63 bits for its arrays as they lie, wherever in an LP it starts."""
    block, matrix, own = piece.block, piece.block.matrix, piece.block.local
    arrays: list[NDArray[Any]] = [block.c, block.lower, block.upper]
    if isinstance(matrix, DenseColumns):
        arrays.append(matrix.transposed)
    else:
        arrays += matrix.indptr, matrix.indices, matrix.data
    if isinstance(own, Grouping):
        arrays += own.indptr, own.members, own.weights, own.lower, own.upper
    elif own is not None:
        arrays += own.lower, own.upper, own.row_starts, own.rows, own.column_starts, own.columns
        for M in filter(None, (own.W, own.T)):
            arrays += M.first, M.indptr, M.indices, M.data
    if block.quadratic is not None:
        arrays.append(block.quadratic)
    if block.integer is not None:
        arrays.append(block.integer)
    (digest := Digest()).add(np.array([matrix.rows, *(array.size for array in arrays)], np.int64))
    for array in arrays:
        digest.add(array[:1] if is_constant(array) else array)
    digest.add(np.frombuffer(json.dumps(piece.names).encode(), np.uint8))
    return int(str(digest), 16) % ((1 << 63) - 1) + 1


def identify(source: Source) -> str:
    """The source's fingerprint, or else a digest of its numbers, which reads every block.

    Each of a block's arrays continues a digest of its own, so the cut into blocks is of no account.
    Nor is which columns are whole: the digest is the relaxation's, whose points checkpoints hold.
    """
    if source.fingerprint is not None:
        return source.fingerprint
    if isinstance(source, ByRows):
        return digest_of(identify(source.original), source.c, "rows")
    outline = source.outline
    local, count = (_subproblem_arrays, 5) if outline.subproblems else (_group_arrays, 4)
    digests = [Digest() for _ in range(6 + count * bool(outline.local_rows))]
    squares = Digest()
    for block in source.blocks():
        if outline.has_squares:  # adding 0 makes -0 into 0, as in a block that has none
            squares.add(
                constant(0.0, block.cols) if block.quadratic is None else block.quadratic + 0.0
            )
        arrays = (*_arrays(block), *(local(block) if outline.local_rows else ()))
        for digest, array in zip(digests, arrays, strict=True):
            digest.add(array)
    objective = np.array([outline.maximize, outline.offset], np.float64)
    linking = [np.array([outline.linking_columns], np.int64)] if outline.linking else []
    linear = digest_of(
        objective, outline.row_lower, outline.row_upper, *map(str, digests), *linking
    )
    return digest_of(linear, str(squares), "squares") if outline.has_squares else linear


def _arrays(block: Block) -> Iterator[NDArray[Any]]:
    yield from (block.c, block.lower, block.upper)
    matrix = block.matrix
    if isinstance(matrix, DenseColumns):
        yield from (np.full(block.cols, _DENSE, np.int64), np.empty(0), matrix.transposed)
    else:
        lengths = np.diff(matrix.indptr).astype(np.int64)
        yield from (lengths, matrix.indices.astype(np.uint32), matrix.data)


def _group_arrays(block: Block) -> Iterator[NDArray[Any]]:
    """Each column's group and its weight there, and the groups' bounds."""
    if (groups := block.groups) is None:
        yield from (np.full(block.cols, -1, np.int64), *[np.empty(0)] * 3)
    else:
        labels = groups.labels()
        yield np.where(labels < 0, -1, labels + groups.start)
        yield from (groups.weights[labels >= 0], groups.lower, groups.upper)


def _subproblem_arrays(block: Block) -> Iterator[NDArray[Any]]:
    """The local rows' lengths, columns in the LP, values and bounds, as if none shared a matrix."""
    if (own := block.subproblems) is None:
        yield from [np.empty(0)] * 5
        return
    rows = subproblems.by_rows(own, block.cols)
    columns = rows.indices.astype(np.int64)
    yield np.diff(rows.indptr).astype(np.int64)
    yield columns + np.where(columns < block.cols, block.start, -block.cols)
    yield from (rows.data, own.lower, own.upper)
