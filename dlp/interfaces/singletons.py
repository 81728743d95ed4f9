"""Rows with at most one variable that is not fixed, which are bounds in disguise, or say nothing.

Modelling tools state `x >= 0` as a row for each variable. Left so, a wide LP would be square.
A row that cannot be met stays a row, so that the solve proves as much.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csc_array

from dlp.model.block import INFINITE_BOUND, Flags, Floats, Integers

CROSSING = 1e-12
"""Two bounds of a variable may cross by this share of their size, and still mean one value."""


@dataclass(frozen=True)
class Rows:
    """lower <= A x <= upper. A sparse `A` stores no zeros."""

    A: Floats | csc_array
    lower: Floats
    upper: Floats
    rounding: Floats  # the error that each row's bounds may have


@dataclass(frozen=True)
class Singletons:
    """Row `rows[k]` says that lower[k] <= x[columns[k]] <= upper[k], times `entries[k]`."""

    rows: Integers
    columns: Integers
    entries: Floats
    lower: Floats
    upper: Floats
    met: Integers  # other rows, which the fixed variables alone meet
    own: tuple[Floats, Floats]  # the columns' bounds without these rows

    @classmethod
    def of(cls, stated: Rows, among: Flags, lower: Floats, upper: Floats) -> "Singletons":
        """Those `among` the stated rows, for columns with these bounds."""
        fixed = lower == upper
        lengths = _lengths(stated.A, ~fixed)
        shift = stated.A @ np.where(fixed, lower, 0.0) if fixed.any() else 0.0
        low, high = stated.lower - shift, stated.upper - shift
        met = among & (lengths == 0) & (low <= stated.rounding) & (high >= -stated.rounding)

        short = np.flatnonzero(among & (lengths == 1))
        found = coo_array(stated.A[short] if short.size else (0, 0))
        free = ~fixed[found.col]
        rows, columns, entries = short[found.row[free]], found.col[free], found.data[free]
        sides = np.array([low[rows], high[rows]])
        with np.errstate(over="ignore"):
            ends = np.sort(sides / entries, axis=0)
            # A bound that dividing made huge would be taken for none, so its row stays a row.
            usable = ((abs(sides / entries) < INFINITE_BOUND) == np.isfinite(sides)).all(axis=0)
            errors = stated.rounding[rows] / abs(entries)

        def those(chosen: Flags) -> "Singletons":
            picked = (
                rows[chosen],
                columns[chosen],
                entries[chosen],
                ends[0, chosen],
                ends[1, chosen],
            )
            return cls(*picked, np.flatnonzero(met), (lower, upper))

        return those(usable & those(usable)._compatible(errors[usable])[columns])

    def bounds(self) -> tuple[Floats, Floats]:
        """The columns' bounds, with these rows among them. Those that cross become one value."""
        if not self.rows.size:
            return self.own
        lower, upper = self._tightest()
        lower = np.clip(np.minimum(lower, upper), *self.own)
        return lower, np.maximum(lower, upper)

    def duals(self, z: Floats) -> Floats:
        """These rows' duals, in a minimisation.

        A reduced cost goes to the first row that sets the bound on which it rests.
        """
        tight_lower, tight_upper = (bound[self.columns] for bound in self._tightest())
        z = z[self.columns]
        sets_lower = (z > 0) & (self.lower == tight_lower) & (self.lower > -INFINITE_BOUND)
        sets_upper = (z < 0) & (self.upper == tight_upper) & (self.upper < INFINITE_BOUND)
        binding = np.flatnonzero(sets_lower | sets_upper)
        first = binding[np.unique(self.columns[binding], return_index=True)[1]]
        y = np.zeros(self.rows.size)
        y[first] = z[first] / self.entries[first]
        return y

    def _compatible(self, errors: Floats) -> Flags:
        """Which columns have room between their bounds, if each row gives way by its error."""
        if not self.rows.size:
            return np.ones(self.own[0].size, np.bool_)
        lower, upper = self._tightest(errors)
        return lower <= upper + CROSSING * abs(upper)

    def _tightest(self, errors: Floats | float = 0.0) -> tuple[Floats, Floats]:
        lower, upper = (bound.copy() for bound in self.own)
        np.maximum.at(lower, self.columns, self.lower - errors)
        np.minimum.at(upper, self.columns, self.upper + errors)
        return lower, upper


def _lengths(A: Floats | csc_array, counted: Flags) -> Integers:
    """How many entries each row has in the `counted` columns."""
    if isinstance(A, np.ndarray):
        return np.count_nonzero((A != 0) & counted, axis=1)
    rows = A.indices if counted.all() else A.indices[np.repeat(counted, np.diff(A.indptr))]
    return np.bincount(rows, minlength=A.shape[0])
