"""Free variables t that an equation a t + b x = r defines, and that no other row has.

CVXPY states `sum_squares(x - w)` by such a t for each entry. Left so, a wide problem would be
square. With t = shift + slope x, the cost and the square of t become those of x, and its row goes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from dlp.interfaces.singletons import columns_of
from dlp.model.block import INFINITE_BOUND, Flags, Floats, Integers


@dataclass(frozen=True)
class Objective:
    """c'x + 0.5 sum(q x^2) + offset."""

    c: Floats
    q: Floats
    offset: float


@dataclass(frozen=True)
class Deviations:
    """Row `rows[k]` says that x[columns[k]] = shift[k] + slope[k] * x[partners[k]]."""

    rows: Integers
    columns: Integers
    partners: Integers  # none is among `columns`, and some may repeat
    entries: Floats  # of the columns, each in its row
    shift: Floats
    slope: Floats

    @classmethod
    def of(
        cls, A: csc_array, rows: tuple[Floats, Floats], bounds: tuple[Floats, Floats], q: Floats
    ) -> "Deviations":
        """Those of a matrix that stores no zeros, with these bounds on its rows and columns."""
        (row_lower, row_upper), (lower, upper) = rows, bounds
        free = (lower <= -INFINITE_BOUND) & (upper >= INFINITE_BOUND)
        columns = np.flatnonzero(free & (np.diff(A.indptr) == 1))
        own = A.indptr.take(columns).astype(np.intp)  # places in A.data
        own_rows = A.indices.take(own).astype(np.intp)

        # Of an equation's variables that qualify, one is chosen: one with a square, if any has.
        chosen, squared = np.full(A.shape[0], -1), np.flatnonzero(q.take(columns))
        chosen[own_rows] = np.arange(columns.size)
        chosen[own_rows.take(squared)] = squared
        equations = (chosen >= 0) & (row_lower == row_upper)

        # With its entry masked, the row must have just one more, which is its partner's.
        others = equations[A.indices]
        others[own.take(chosen[equations])] = False
        at = np.flatnonzero(others)
        in_rows = A.indices.take(at).astype(np.intp)
        alone = np.bincount(in_rows).take(in_rows) == 1
        at, in_rows = at[alone], in_rows[alone]

        which, sides = chosen.take(in_rows), row_upper.take(in_rows)
        entries = A.data.take(own.take(which))
        with np.errstate(over="ignore"):
            shift, slope = sides / entries, -A.data.take(at) / entries
        found = in_rows, columns.take(which), columns_of(A, at), entries, shift, slope
        if (usable := np.maximum(abs(shift), abs(slope)) < INFINITE_BOUND).all():
            return cls(*found)
        return cls(*(each[usable] for each in found))

    def others(self, shape: tuple[int, int]) -> tuple[Flags, Flags]:
        """The rows and the columns that stay."""
        rows, columns = np.ones(shape[0], np.bool_), np.ones(shape[1], np.bool_)
        rows[self.rows] = columns[self.columns] = False
        return rows, columns

    def substituted(self, stated: Objective) -> Objective:
        """With the terms of `columns` added to their partners'. Their own are to be dropped."""
        c, q, size = stated.c[self.columns], stated.q[self.columns], stated.c.size
        gradient = c + q * self.shift  # where the partner is 0
        return Objective(
            stated.c + np.bincount(self.partners, self.slope * gradient, size),
            stated.q + np.bincount(self.partners, q * self.slope**2, size),
            stated.offset + 0.5 * float(np.sum((c + gradient) * self.shift)),
        )

    def fill(self, stated: Objective, x: Floats, y: Floats) -> None:
        """Put in x the values of `columns`, and in y the duals that leave them no reduced cost."""
        x[self.columns] = values = self.shift + self.slope * x[self.partners]
        y[self.rows] = (stated.c[self.columns] + stated.q[self.columns] * values) / self.entries
