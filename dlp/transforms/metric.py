"""Columns in the metric of their squares: u = sqrt(q) x, so that the objective is c'u + |u|^2 / 2.

The x that is best at given prices is then a plain projection, on the bounds and the local rows.
"""

from dataclasses import dataclass

import numpy as np

from dlp.engine.totals import Totals
from dlp.kernels import matrix
from dlp.kernels.scaled import RowScaling, ScaledMatrix
from dlp.model.block import Block, Flags, Floats, constant, is_constant
from dlp.transforms.scaling import ScaledColumns
from dlp.units import units_of

NEARLY_LINEAR = 100.0
"""Squares are weak if x = -c / q lies so many times further out than the bounds or the rows allow.
The dual function then has sharp bends, at each of which Newton's method loses a step."""


def in_metric(block: Block) -> ScaledColumns:
    """Each column must have a square, unless it is fixed."""
    q = _squares(block)
    if is_constant(q):
        scale = constant(1 / np.sqrt(q[0] or 1.0), block.cols)
    else:
        scale = 1 / np.sqrt(np.where(q > 0, q, 1.0))
    c = _entrywise(np.multiply, block.c, scale)
    lower, upper = (_entrywise(np.divide, bound, scale) for bound in (block.lower, block.upper))
    local = units_of(block).local
    rows = local.scaled(np.ones(local.count), scale, block.lower)
    return ScaledColumns(c, lower, upper, scale, local=rows)


@dataclass(frozen=True)
class Curvature(Totals):
    """How far the squares determine x. Only columns that can move count."""

    movable: int
    linear: int  # that have no square
    steep: int  # whose cost outweighs the square across its bounds
    row_squares: Floats  # the diagonal of A Q^-1 A', over the columns that have squares
    pull: Floats  # |A| |c / q|, where no x counts as further out than its bounds

    @classmethod
    def of(cls, block: Block, y: Floats | None = None) -> "Curvature":
        """With y, c stands for c - A'y where that is less. Costs that tie are then no obstacle."""
        q, movable = _squares(block), block.lower < block.upper
        squared = movable & (q > 0)
        inverse = np.divide(1.0, q, out=np.zeros(block.cols), where=squared)
        c = abs(block.c)
        wanted = inverse * (c if y is None else np.minimum(c, abs(matrix.reduced_costs(block, y))))
        extent = np.maximum(*(_entrywise(np.absolute, side) for side in (block.lower, block.upper)))
        rows = RowScaling.of(np.ones(block.matrix.rows))
        return cls(
            _count(movable),
            _count(movable & ~squared),
            _count(wanted > NEARLY_LINEAR * extent),
            ScaledMatrix(block.matrix, rows, np.sqrt(inverse)).squares(),
            matrix.product_and_magnitude(block.matrix, np.minimum(wanted, extent))[1],
        )

    def is_weak(self, row_lower: Floats, row_upper: Floats) -> bool:
        """Whether most columns that have squares are nearly linear. No units bear on this."""
        limits = row_limits(row_lower, row_upper)
        telling = (limits > 0) & (self.pull > 0)
        overrun = _count(self.pull[telling] > NEARLY_LINEAR * limits[telling])
        return 2 * self.steep > self.movable - self.linear or 2 * overrun > _count(telling)


def row_limits(lower: Floats, upper: Floats) -> Floats:
    """The magnitude of each row's larger finite bound, or 0 if it has none."""
    return np.maximum(*(np.where(np.isfinite(side), abs(side), 0.0) for side in (lower, upper)))


def _squares(block: Block) -> Floats:
    return constant(0.0, block.cols) if block.quadratic is None else block.quadratic


def _count(flags: Flags) -> int:
    return int(np.count_nonzero(flags))


def _entrywise(operation: np.ufunc, *vectors: Floats) -> Floats:
    """Constants give a constant."""
    if all(map(is_constant, vectors)):
        return constant(operation(*(vector[0] for vector in vectors)), vectors[0].size)
    result: Floats = operation(*vectors)
    return result
