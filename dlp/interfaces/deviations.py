"""Free variables t that an equation a t + b x = r defines, and that no other row has.

CVXPY states `sum_squares(x - w)` by such a t for each entry. Left so, a wide problem would be
square. With t = shift + slope x, the cost and the square of t become those of x, and its row goes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from dlp.interfaces import sweeps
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
        pairs = (sweeps.row_lengths(A, np.ones_like(free)) == 2) & (row_lower == row_upper)
        return cls(*sweeps.find_deviations(*sweeps.arrays(A), pairs, row_upper, free, q))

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
