"""The mean magnitude of each row's entries, which is the unit in which its changes are compared."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.engine.totals import Totals
from dlp.kernels import matrix
from dlp.model.block import Block, Floats


@dataclass(frozen=True)
class RowSizes(Totals):
    """The sum of the magnitudes of each row's nonzeros, and their number."""

    sums: Floats
    counts: Floats

    @classmethod
    def of(cls, block: Block) -> "RowSizes":
        A = matrix.as_sparse(block.matrix)
        return cls.of_entries(A.indices, A.data, A.rows)

    @classmethod
    def of_entries(cls, indices: NDArray[Any], data: Floats, rows: int) -> "RowSizes":
        sums = (np.bincount(indices, each, rows) for each in (abs(data), data != 0))
        return cls(*(each.astype(np.float64) for each in sums))

    @property
    def means(self) -> Floats:
        """1 for an empty row."""
        return np.divide(self.sums, self.counts, out=np.ones(self.sums.size), where=self.counts > 0)
