"""Rows with one entry, which are bounds in disguise.

Modelling tools state `x >= 0` as a row for each variable. Left so, a wide LP would be square.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import coo_array, csc_array

from dlp.model.block import INFINITE_BOUND, Floats, Integers


@dataclass(frozen=True)
class Singletons:
    """Row `rows[k]` says that lower[k] <= x[columns[k]] <= upper[k], times `entries[k]`."""

    rows: Integers
    columns: Integers
    entries: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, A: Floats | csc_array, row_lower: Floats, row_upper: Floats) -> Self:
        """Those of a matrix that stores no zeros, if it is sparse."""
        if isinstance(A, np.ndarray):
            lengths = np.count_nonzero(A, axis=1)
        else:
            lengths = np.bincount(A.indices, minlength=A.shape[0])
        short = np.flatnonzero(lengths == 1)
        found = coo_array(A[short] if short.size else (0, 0))
        rows = short[found.row]
        with np.errstate(over="ignore"):
            ends = np.array([row_lower[rows], row_upper[rows]]) / found.data
        # A bound that dividing made huge would be taken for none, so its row stays a row.
        given = abs(np.array([row_lower[rows], row_upper[rows]])) < INFINITE_BOUND
        usable = ((abs(ends) < INFINITE_BOUND) == given).all(axis=0)
        lower, upper = np.sort(ends[:, usable], axis=0)
        return cls(rows[usable], found.col[usable], found.data[usable], lower, upper)

    def tighten(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The columns' bounds, with these rows among them."""
        if self.rows.size:
            lower, upper = lower.copy(), upper.copy()
            np.maximum.at(lower, self.columns, self.lower)
            np.minimum.at(upper, self.columns, self.upper)
        return lower, upper

    def duals(self, z: Floats, lower: Floats, upper: Floats) -> Floats:
        """These rows' duals, in a minimisation whose columns have these bounds of their own.

        A reduced cost goes to the first row that sets the bound on which it rests.
        """
        tight_lower, tight_upper = (bound[self.columns] for bound in self.tighten(lower, upper))
        z = z[self.columns]
        sets_lower = (z > 0) & (self.lower == tight_lower) & (self.lower > -INFINITE_BOUND)
        sets_upper = (z < 0) & (self.upper == tight_upper) & (self.upper < INFINITE_BOUND)
        binding = np.flatnonzero(sets_lower | sets_upper)
        first = binding[np.unique(self.columns[binding], return_index=True)[1]]
        y = np.zeros(self.rows.size)
        y[first] = z[first] / self.entries[first]
        return y
