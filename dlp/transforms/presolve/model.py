"""The LP that reductions work on, in place. Rows and columns keep their numbers throughout.

Taking one out only clears its flag, and sums over the matrix give it a weight of 0. So a reduction
costs a few products with A, and otherwise time in proportion to what it finds.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from dlp.model.block import Flags, Floats, Integers
from dlp.transforms.presolve.activity import Extreme
from dlp.transforms.presolve.bounds import difference, finite, summed
from dlp.transforms.presolve.tuning import COST_GROWTH


class Step(ABC):
    """What a reduction leaves behind, to map x and y in place. They have the LP's full lengths."""

    @abstractmethod
    def back(self, x: Floats, y: Floats, weight: float) -> None:
        """What was taken out is 0 on entry. Costs and bounds have weight 1, or 0 for a ray."""

    def forward(self, x: Floats, y: Floats) -> None:  # noqa: B027  (most steps need not)
        """What is taken out may be left at any value."""


@dataclass(frozen=True)
class LineEntries:
    """The entries of some rows or columns, one line after another."""

    lines: int
    owner: Integers  # the line of each entry, counted among these
    index: Integers  # its column if the lines are rows, or its row
    value: Floats

    @classmethod
    def of(cls, matrix: csr_array | csc_array, picked: Integers, present: Flags) -> "LineEntries":
        first = matrix.indptr[picked]
        lengths = matrix.indptr[picked + 1] - first
        owner = np.repeat(np.arange(picked.size), lengths)
        positions = np.arange(owner.size) + (first - (np.cumsum(lengths) - lengths))[owner]
        index = matrix.indices[positions].astype(np.int64)
        return cls(picked.size, owner, index, matrix.data[positions]).where(present[index])

    def where(self, kept: Flags) -> "LineEntries":
        if kept.all():
            return self
        return LineEntries(self.lines, self.owner[kept], self.index[kept], self.value[kept])

    def dot(self, vector: Floats) -> Floats:
        return self.sum(self.value * vector[self.index])

    def sum(self, values: Floats) -> Floats:
        return summed(self.owner, values, self.lines)

    def largest(self, values: Floats) -> Floats:
        largest = np.full(self.lines, -np.inf)
        np.maximum.at(largest, self.owner, values)
        return largest

    def all(self, holds: Flags) -> Flags:
        return np.bincount(self.owner[~holds], minlength=self.lines) == 0


@dataclass(frozen=True)
class ColumnObjective:
    """The objective of some columns, as it was when a reduction was made."""

    columns: Integers
    c: Floats
    q: Floats | None

    def at(self, x: Floats, weight: float) -> Floats:
        """The gradient, times the weight."""
        return weight * (self.c if self.q is None else self.c + self.q * x[self.columns])


class Matrix:
    """A, in the forms that reductions read. Each is made when it is first asked for."""

    def __init__(self, by_columns: csc_array) -> None:
        self.by_columns = by_columns

    @cached_property
    def by_rows(self) -> csr_array:
        return self.by_columns.tocsr()

    @cached_property
    def _signed(self) -> list[tuple[csr_array, csr_array]]:
        """The magnitudes of the positive entries and their pattern, then of the negative ones."""
        A, parts = self.by_rows, []
        for sign in (1.0, -1.0):
            kept = np.flatnonzero(sign * A.data > 0)
            layout = A.indices[kept], np.searchsorted(kept, A.indptr).astype(A.indptr.dtype)
            values = abs(A.data[kept]), np.ones(kept.size)
            parts.append(tuple(csr_array((each, *layout), A.shape) for each in values))
        return parts

    def extreme(self, rising: Floats, falling: Floats) -> Extreme:
        """Of A v, where positive entries take v from `rising` and others from `falling`."""
        total, terms, infinite = np.zeros((3, self.by_columns.shape[0]))
        for (part, pattern), bound in zip(self._signed, (rising, -falling), strict=True):
            if (unbounded := np.isinf(bound)).any():
                infinite += pattern @ unbounded.astype(np.float64)
            if (bound := np.where(unbounded, 0.0, bound)).any():
                total += (product := part @ bound)
                one_sign = bound.min() >= 0 or bound.max() <= 0
                terms += abs(product) if one_sign else part @ abs(bound)
        return Extreme(total, terms, infinite)


class Model:
    """A column that is out has the bounds 0, and a row that is out has none."""

    def __init__(
        self,
        A: csc_array,
        c: Floats,
        columns: tuple[Floats, Floats],
        rows: tuple[Floats, Floats],
        q: Floats | None = None,
    ) -> None:
        self.q = None if q is None else np.array(q)
        self.c, self.lower, self.upper, self.row_lower, self.row_upper = (
            np.array(vector) for vector in (c, *columns, *rows)
        )
        self.offset = 0.0
        self.steps: list[Step] = []
        self.has_row, self.has_column = (np.ones(size, np.bool_) for size in A.shape)
        self.row_terms = np.zeros(A.shape[0])  # the magnitude of what has left each row's bounds
        costs = abs(c[c != 0])
        self._typical_cost = float(np.median(costs)) if costs.size else 0.0
        self.replace_matrix(A)

    def replace_matrix(self, A: csc_array) -> None:
        """It has no entry in a row or a column that is out."""
        self.A = Matrix(A)
        self.column_length = np.diff(A.indptr).astype(np.int64)
        self.row_length = np.diff(self.A.by_rows.indptr).astype(np.int64)

    def remaining(self) -> csc_array:
        """A without the entries of what is out."""
        A = self.A.by_columns
        present = self.has_row[A.indices] & np.repeat(self.has_column, np.diff(A.indptr))
        indptr = np.concatenate(([0], np.cumsum(self.column_length))).astype(A.indptr.dtype)
        return csc_array((A.data[present], A.indices[present], indptr), A.shape)

    def rows(self, picked: Integers) -> LineEntries:
        return LineEntries.of(self.A.by_rows, picked, self.has_column)

    def columns(self, picked: Integers) -> LineEntries:
        return LineEntries.of(self.A.by_columns, picked, self.has_row)

    def costs(self, columns: Integers) -> ColumnObjective:
        return ColumnObjective(
            columns, self.c[columns], None if self.q is None else self.q[columns]
        )

    def is_squared(self, columns: Integers) -> Flags:
        return np.zeros(columns.shape, np.bool_) if self.q is None else self.q[columns] > 0

    def activities(self) -> tuple[Extreme, Extreme]:
        """The least and the greatest value of each row, within the columns' bounds."""
        return self.A.extreme(self.lower, self.upper), self.A.extreme(self.upper, self.lower)

    def drop_rows(self, rows: Integers) -> None:
        np.subtract.at(self.column_length, self.rows(rows).index, 1)
        self.has_row[rows], self.row_length[rows] = False, 0
        self.row_lower[rows], self.row_upper[rows] = -np.inf, np.inf

    def drop_columns(self, columns: Integers) -> None:
        np.subtract.at(self.row_length, self.columns(columns).index, 1)
        self.has_column[columns], self.column_length[columns] = False, 0
        self.c[columns] = self.lower[columns] = self.upper[columns] = 0.0
        if self.q is not None:
            self.q[columns] = 0.0

    def fix(self, columns: Integers, values: Floats) -> None:
        """Take columns out at these values."""
        if (moved := values != 0).any():
            self.steps.append(_Fixed(columns[moved], values[moved]))
            self.offset += float(self.c[columns] @ values)
            if self.q is not None:
                self.offset += float(self.q[columns] * values @ values) / 2
            self.shift_rows(self.columns(columns[moved]), values[moved])
        self.drop_columns(columns)

    def shift_rows(self, columns: LineEntries, values: Floats) -> None:
        """Subtract these columns, times the values, from the rows' bounds."""
        shares, size = columns.value * values[columns.owner], self.row_terms.size
        self.row_terms += summed(columns.index, abs(shares), size)
        rows = np.flatnonzero(shift := summed(columns.index, shares, size))
        for bound in (self.row_lower, self.row_upper):
            bound[rows] = difference(bound[rows], shift[rows], self.row_terms[rows])

    def can_price(self, rows: LineEntries, duals: Floats) -> Flags:
        """Which of these rows `price` can take without drowning the costs of their columns."""
        room = COST_GROWTH * np.maximum(abs(self.c[rows.index]), self._typical_cost)
        return rows.all(abs(rows.value * duals[rows.owner]) <= room)

    def price(self, rows: LineEntries, duals: Floats, sides: Floats) -> None:
        """Subtract from the objective these equations, with these right-hand sides, times duals."""
        shares, size = rows.value * duals[rows.owner], self.c.size
        terms = summed(rows.index, abs(shares), size)
        self.c = difference(self.c, summed(rows.index, shares, size), terms)
        self.offset += float(duals @ finite(sides))


@dataclass(frozen=True)
class _Fixed(Step):
    columns: Integers
    values: Floats

    def back(self, x: Floats, y: Floats, weight: float) -> None:
        x[self.columns] = weight * self.values
