"""Random columns, the points that families plant, and products of the two.

The products avoid BLAS, whose rounding depends on its thread count and on the processor.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.generate import portable
from dlp.model.block import DenseColumns, Floats, Integers, Matrix
from dlp.model.vector import LongVector, SparseVector
from dlp.sources.arrays.pieces import sparse_columns


def random_columns(
    random: np.random.Generator, rows: int, cols: int, density: float, magnitude: float
) -> Matrix:
    """Each entry is nonzero with probability `density`, and then uniform within +-`magnitude`."""
    if density == 1:
        return DenseColumns(_nonzero_uniform(random, cols * rows, magnitude).reshape(cols, rows))
    positions = _successes(random, rows * cols, density)
    columns = positions // rows
    positions -= columns * rows
    indptr = np.bincount(columns + 1, minlength=cols + 1).cumsum()
    values = _nonzero_uniform(random, positions.size, magnitude)
    return sparse_columns(rows, indptr, positions, values)


def unit_columns(rows: int, first: int, last: int, dense: bool) -> Matrix:
    """Columns `first` to `last` of the identity."""
    cols = last - first
    if dense:
        return DenseColumns(np.eye(cols, rows, first))
    return sparse_columns(rows, np.arange(cols + 1), np.arange(first, last), np.ones(cols))


def arc_columns(nodes: int, tails: Integers, heads: Integers) -> Matrix:
    """Columns of a network's incidence matrix: 1 at an arc's tail, and -1 at its head."""
    ends = np.column_stack([np.minimum(tails, heads), np.maximum(tails, heads)])
    signs = np.where(ends == tails[:, None], 1.0, -1.0)
    return sparse_columns(nodes, 2 * np.arange(tails.size + 1), ends.ravel(), signs.ravel())


def row_counts(matrix: Matrix) -> Integers:
    """The number of entries that each row stores."""
    if isinstance(matrix, DenseColumns):
        return np.full(matrix.rows, matrix.cols)
    return np.bincount(matrix.indices, minlength=matrix.rows)


def with_magnitudes(matrix: Matrix, magnitudes: Floats) -> Matrix:
    """The same pattern and signs, with every entry of row i of size `magnitudes[i]`."""
    if isinstance(matrix, DenseColumns):
        return DenseColumns(np.copysign(magnitudes, matrix.transposed))
    return replace(matrix, data=np.copysign(magnitudes.take(matrix.indices), matrix.data))


def transposed_product(matrix: Matrix, y: Floats) -> Floats:
    """A'y."""
    if isinstance(matrix, DenseColumns):
        return (matrix.transposed * y).sum(axis=1)
    terms = y.take(matrix.indices)
    terms *= matrix.data
    filled = matrix.indptr[1:] > matrix.indptr[:-1]
    sums = np.zeros(matrix.cols)
    sums[filled] = np.add.reduceat(terms, matrix.indptr[:-1][filled])
    return sums


def product(matrix: Matrix, columns: Integers, values: Floats) -> Floats:
    """A x, for the x that has `values` at `columns` and is zero elsewhere."""
    if isinstance(matrix, DenseColumns):
        return (matrix.transposed[columns] * values[:, None]).sum(axis=0)
    starts = matrix.indptr[columns].astype(np.int64)
    lengths = matrix.indptr[columns + 1] - starts
    entries = np.arange(lengths.sum()) + np.repeat(starts + lengths - lengths.cumsum(), lengths)
    terms = matrix.data[entries] * np.repeat(values, lengths)
    return np.bincount(matrix.indices[entries], terms, matrix.rows).astype(np.float64)


def _successes(random: np.random.Generator, trials: int, probability: float) -> Integers:
    """Which of many independent trials succeed. Only the geometric gaps between them are drawn."""
    rate = -portable.log1p(-probability)
    runs, last = [], -1
    while last < trials:
        expected = (trials - last) * probability
        waits = random.standard_exponential(int(expected + 4 * math.sqrt(expected)) + 1)
        np.minimum(waits, rate * (trials + 1), out=waits)  # past the end, yet far from overflow
        waits /= rate
        gaps = waits.astype(np.int64)
        gaps += 1
        gaps[0] += last
        runs.append(gaps.cumsum(out=gaps))
        last = int(gaps[-1])
    positions = runs[0] if len(runs) == 1 else np.concatenate(runs)
    return positions[: np.searchsorted(positions, trials)]


def _nonzero_uniform(random: np.random.Generator, size: int, magnitude: float) -> Floats:
    values = random.random(size)
    values -= 0.5 - 2.0**-54  # half a step off the generator's grid, so that none is zero
    values *= 2 * magnitude
    return values


def sparse_point(
    random: np.random.Generator, size: int, support: int, largest: float
) -> SparseVector:
    """`support` entries, at random places, are uniform on (0, `largest`]."""
    places = np.sort(random.choice(size, support, replace=False, shuffle=False))
    return SparseVector(size, places, largest * (1 - random.random(support)))


@dataclass(frozen=True)
class BoxPoint(LongVector):
    """A point of the unit box. Outside `interior`, an entry is 1 with probability `at_upper`.

    Entry j comes from number j of one random stream, so any part can be drawn again.
    """

    size: int
    interior: SparseVector
    at_upper: float
    seed: int

    def part(self, start: int, stop: int) -> Floats:
        random = np.random.Generator(np.random.PCG64(self.seed).advance(start))
        entries = (random.random(stop - start) < self.at_upper).astype(np.float64)
        positions, values = self.interior.within(start, stop)
        entries[positions] = values
        return entries


def box_point(random: np.random.Generator, size: int, interior: int, at_upper: float) -> BoxPoint:
    """A point with `interior` entries inside the unit box, or all of them if there are fewer."""
    inside = sparse_point(random, size, min(interior, size), np.nextafter(1.0, 0.0))
    return BoxPoint(size, inside, at_upper, int(random.integers(1 << 63)))
