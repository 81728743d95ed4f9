"""The limits' totals. For a whole answer they are exact, so that "at most" means at most."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.kernels import matrix
from dlp.model.block import Floats, Integers
from dlp.model.source import Source
from dlp.model.vector import LongVector
from dlp.monitoring.deadline import heed
from dlp.sources.arrays.pieces import as_sparse


def totals(source: Source, x: LongVector) -> Floats:
    """A x, in floating point."""
    levels = np.zeros(source.outline.rows)
    for block in source.blocks():
        levels += matrix.product(block.matrix, x.part(block.start, block.stop))
    return levels


class ExactTotals:
    """A x for an x of zeros and ones, as a few vectors whose sum it is with no rounding."""

    def __init__(self, source: Source, x: LongVector) -> None:
        count = source.outline.rows
        self._layers = np.empty((0, count))
        for block in source.blocks():
            heed()
            A = as_sparse(block.matrix)
            chosen = np.repeat(x.part(block.start, block.stop) == 1, np.diff(A.indptr))
            rows = np.append(np.tile(np.arange(count), len(self._layers)), A.indices[chosen])
            self._layers = _layers(rows, np.append(self._layers, A.data[chosen]), count)

    def rounded(self) -> Floats:
        return self.minus(np.zeros(self._layers.shape[1]))

    def minus(self, bounds: Floats) -> Floats:
        """Correctly rounded, so the signs are right."""
        return np.array(list(map(math.fsum, np.vstack([self._layers, -bounds]).T.tolist())))


def _layers(rows: Integers, terms: Floats, count: int) -> Floats:
    """Each layer sums the terms' leading bits, on a grid so coarse that no sum is rounded."""
    layers: list[NDArray[Any]] = [np.empty((0, count))]
    while terms.size:
        shift = 2.0 ** (math.frexp(terms.size * float(abs(terms).max()))[1] + 2)
        leading = (terms + shift) - shift
        layers.append(np.bincount(rows, leading, count))
        rest = terms - leading
        rows, terms = rows[rest != 0], rest[rest != 0]
    return np.vstack(layers)
