"""What one part of the records adds to an array that has an entry for each row of a rule."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import Integers


@dataclass(frozen=True)
class RowTally:
    """It is no longer than the part, nor than the rule, which may have millions of rows."""

    combine: np.ufunc  # np.add, np.minimum or np.maximum
    rows: slice | NDArray[np.int32]
    values: NDArray[Any]

    @classmethod
    def of(
        cls, combine: np.ufunc, rows: Integers, values: NDArray[Any], neutral: float = 0
    ) -> "RowTally":
        """`neutral` is a value that changes no entry."""
        if rows.size == 0 or (stop := rows.max() + 1) - (first := rows.min()) > rows.size:
            return cls(combine, rows.astype(np.int32), values)
        totals = np.full(stop - first, neutral, values.dtype)
        combine.at(totals, rows - first, values)
        return cls(combine, slice(first, stop), totals)

    def into(self, totals: NDArray[Any]) -> None:
        if isinstance(self.rows, slice):
            self.combine(totals[self.rows], self.values, out=totals[self.rows])
        else:
            self.combine.at(totals, self.rows, self.values)
