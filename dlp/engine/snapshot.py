"""Copying a long vector out of a store, in bounded memory.

The copy has been verified in full. It needs neither the store, which may be about to be replaced,
nor a worker that can see it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dlp.engine.collect import FileVector
from dlp.model.block import Floats, constant
from dlp.model.vector import DenseVector, LongVector, SparseVector

SPARSE_SHARE = 1 / 8
"""With more nonzeros than this, a sparse form saves too little."""


def snapshot(vector: LongVector, budget: int, size: int | None = None) -> LongVector:
    """`vector`, padded with zeros to `size`: in memory within `budget` bytes, or else in a file."""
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
