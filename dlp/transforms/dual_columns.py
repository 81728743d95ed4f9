"""The columns of an LP's dual: one for each finite bound of a row, or one for an equation.

row                 its multiplier w    at the cost
l <= a'x            w >= 0              -l
     a'x <= u       w <= 0              -u
l <= a'x <= u       both, side by side; y is their sum
     a'x  = l       free                -l
free                w = 0               0
"""

from dataclasses import dataclass, replace

import numpy as np

from dlp.engine.collect import SPARSE_SHARE
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, Integers, compact, constant, footprint
from dlp.model.source import Extent, Source
from dlp.model.vector import DenseVector, LongVector, SparseVector


@dataclass(frozen=True)
class DualBlock(Block):
    """It keeps the user's bounds, so that the judge need not trust the table above."""

    row_lower: Floats
    row_upper: Floats

    @property
    def nbytes(self) -> int:
        return super().nbytes + footprint(self.row_lower) + footprint(self.row_upper)


def as_rows(block: Block) -> Block:
    """The user's rows again. A ranged one comes twice, which changes no sum and no maximum."""
    assert isinstance(block, DualBlock)
    zero = constant(0.0, block.cols)
    return Block(block.start, block.matrix, zero, block.row_lower, block.row_upper)


def dual_block(rows: Block, start: int) -> DualBlock:
    ranged = _ranged(rows.lower, rows.upper)
    if ranged.size:
        rows = matrix.take(rows, np.insert(np.arange(rows.cols), ranged, ranged))
    rises, falls = np.isfinite(rows.lower), np.isfinite(rows.upper)
    first = ranged + np.arange(ranged.size)
    falls[first] = rises[first + 1] = False
    c = np.where(rises, -rows.lower, np.where(falls, -rows.upper, 0.0))
    lower, upper = np.where(falls, -np.inf, 0.0), np.where(rises, np.inf, 0.0)
    return DualBlock(start, rows.matrix, *map(compact, (c, lower, upper, rows.lower, rows.upper)))


class Numbering:
    """Which columns of the dual belong to which rows."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self._ranged = _ranged(lower, upper)
        self.rows, self.cols = lower.size, lower.size + self._ranged.size

    def first_column(self, rows: Integers) -> Integers:
        return rows + np.searchsorted(self._ranged, rows)

    def split(self, y: Floats) -> LongVector:
        """The w for y."""
        rows = np.flatnonzero(y)
        first, last = self.first_column(rows), self.first_column(rows + 1) - 1
        w = SparseVector(self.cols, np.where(y[rows] < 0, last, first), y[rows])
        return w if rows.size <= SPARSE_SHARE * self.cols else DenseVector(w.dense())

    def merge(self, w: SparseVector) -> Floats:
        """The y for w. Entries beyond these columns are left out."""
        columns, values = w.within(0, self.cols)
        seconds = self.first_column(self._ranged) + 1
        y = np.zeros(self.rows)
        np.add.at(y, columns - np.searchsorted(seconds, columns, "right"), values)
        return y


class DualColumns(Source):
    """Made from blocks of rows as they are read, by whichever process reads them.

    The dual's right-hand side and offset are left to the view.
    """

    def __init__(self, rows: Source, numbering: Numbering) -> None:
        self._rows, self.shared = rows, rows.shared
        zero = np.zeros(rows.outline.rows)
        extents = tuple(_widened(extent, numbering) for extent in rows.outline.extents)
        self.outline = replace(
            rows.outline, row_lower=zero, row_upper=zero, extents=extents, maximize=False
        )

    def read(self, index: int) -> Block:
        return dual_block(self._rows.read(index), self.outline.extents[index].start)


def _widened(rows: Extent, numbering: Numbering) -> Extent:
    start, stop = numbering.first_column(np.array([rows.start, rows.stop])).tolist()
    growth = (stop - start) / (rows.stop - rows.start)
    nbytes = int(growth * rows.nbytes) + 3 * 8 * (stop - start)
    return Extent(start, stop, int(growth * rows.nonzeros), nbytes)


def _ranged(lower: Floats, upper: Floats) -> Integers:
    return np.flatnonzero((-np.inf < lower) & (lower < upper) & (upper < np.inf))
