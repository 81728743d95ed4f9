"""Rows with at most one variable that is not fixed, which are bounds in disguise, or say nothing.

Modelling tools state `x >= 0` as a row for each variable. Left so, a wide LP would be square.
A row that cannot be met stays a row, so that the solve proves as much.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csc_array

from dlp.model.block import INFINITE_BOUND, Flags, Floats, Integers
from dlp.transforms.presolve.bounds import Offers, Tightening, finite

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
    """Their rule is that of presolve, but allows for the errors of `Rows.rounding`."""

    found: Tightening | None  # None if no row has just one variable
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
        if not short.size:
            return cls(None, np.flatnonzero(met), (lower, upper))
        entries = coo_array(stated.A[short])
        # Backwards, so that of rows that set the same bound the first gets the dual.
        free = np.flatnonzero(~fixed[entries.col])[::-1]
        rows, columns, values = short[entries.row[free]], entries.col[free], entries.data[free]
        sides = np.array([low[rows], high[rows]])
        with np.errstate(over="ignore"):
            # A bound that dividing made huge would be taken for none, so its row stays a row.
            usable = ((abs(sides / values) < INFINITE_BOUND) == np.isfinite(sides)).all(axis=0)
            rows, sides = rows[usable], sides[:, usable]
            exact = np.zeros(rows.size)  # the errors of the sides are in the leeway
            offers = Offers(rows, columns[usable], values[usable], sides[0], sides[1], exact)
            leeway = stated.rounding[rows] + CROSSING * finite(abs(sides).min(axis=0))
            found = Tightening.of(offers, lower, upper, leeway, offers_win_ties=True)
        return cls(found, np.flatnonzero(met), (lower, upper))

    @cached_property
    def rows(self) -> Integers:
        """Those that the bounds now stand for."""
        if self.found is None:
            return np.empty(0, np.int64)
        return self.found.offers.rows[self.found.accepted][::-1]

    def bounds(self) -> tuple[Floats, Floats]:
        """The columns' bounds, with these rows among them."""
        if self.found is None or not self.rows.size:
            return self.own
        (lower, upper), found = (bound.copy() for bound in self.own), self.found
        lower[found.targets], upper[found.targets] = found.lower, found.upper
        return lower, upper

    def duals(self, z: Floats) -> Floats:
        """Of these rows, in a minimisation: each reduced cost goes to the row that it rests on."""
        y = np.zeros(self.rows.max(initial=-1) + 1)
        if self.found is not None:
            self.found.hand_back(z[self.found.targets], y)
        return y[self.rows]


def _lengths(A: Floats | csc_array, counted: Flags) -> Integers:
    """How many entries each row has in the `counted` columns."""
    if isinstance(A, np.ndarray):
        return np.count_nonzero((A != 0) & counted, axis=1)
    rows = A.indices if counted.all() else A.indices[np.repeat(counted, np.diff(A.indptr))]
    return np.bincount(rows, minlength=A.shape[0])
