"""A mixed-integer program in memory, and the smaller ones that are cut from it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array

from dlp.model.block import Block, Flags, Floats, Integers
from dlp.sources.arrays.pieces import sparse_columns
from dlp.whole.propagation import implied_bounds
from dlp.whole.tuning import ROW_NOISE

TIGHTENING_ROUNDS = 4
"""Each round of bound tightening reads every entry, and later ones seldom find much."""


@dataclass(frozen=True)
class Program:
    """Minimise c'x + offset, for row_lower <= A x <= row_upper, lower <= x <= upper, and whole
    values in the `integer` columns, whose bounds are whole too.

    `columns` and `rows` are its own numbers in the program from which it was first cut.
    """

    c: Floats
    offset: float
    A: csc_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    columns: Integers
    rows: Integers

    @property
    def cols(self) -> int:
        return self.c.size

    def cost(self, x: Floats) -> float:
        return float(self.c @ x) + self.offset

    def rounded(self, x: Floats) -> Floats:
        return np.clip(np.where(self.integer, np.round(x), x), self.lower, self.upper) + 0.0

    def implied(self) -> tuple[Floats, Floats, Flags] | None:
        """The bounds as the rows imply them, and the rows that can bind; or None if they clash."""
        A, rows = self.A, (self.row_lower, self.row_upper)
        pattern = A.indptr.astype(np.int64), A.indices.astype(np.int32, copy=False)
        lower, upper, binding, clash = implied_bounds(
            *pattern, A.data, *rows, self.lower, self.upper, self.integer
        )
        return None if clash else (lower, upper, binding)

    def block(self, picked: Integers) -> Block:
        A = self.A[:, picked]
        entries = sparse_columns(A.shape[0], A.indptr, A.indices, A.data)
        return Block(0, entries, self.c[picked], self.lower[picked], self.upper[picked])

    def restricted(self, free: Flags, x: Floats) -> "Program":
        """With the other columns fixed at x."""
        kept, fixed = np.flatnonzero(free), np.flatnonzero(~free & (x != 0))
        outside = self.A[:, fixed]
        return Program(
            self.c[kept],
            self.offset + float(self.c[fixed] @ x[fixed]),
            self.A[:, kept],
            *_less(
                self.row_lower, self.row_upper, outside @ x[fixed], abs(outside) @ abs(x[fixed])
            ),
            self.lower[kept],
            self.upper[kept],
            self.integer[kept],
            self.columns[kept],
            self.rows,
        )

    def with_rows(self, kept: Flags) -> "Program":
        if kept.all():
            return self
        rows = np.flatnonzero(kept)
        lower, upper = self.row_lower[rows], self.row_upper[rows]
        return replace(self, A=self.A[rows], row_lower=lower, row_upper=upper, rows=self.rows[rows])


@dataclass(frozen=True)
class Restriction:
    """Some columns of a program. `fixed` has the value of every other, by its first number."""

    program: Program
    fixed: Floats

    def completed(self, x: Floats) -> Floats:
        whole = self.fixed.copy()
        whole[self.program.columns] = x
        return whole

    def restricted(self, free: Flags, x: Floats) -> "Restriction":
        if free.all():
            return self
        return Restriction(self.program.restricted(free, x), self.completed(x))

    def within(self, lower: Floats, upper: Floats) -> "Restriction":
        return replace(self, program=replace(self.program, lower=lower, upper=upper))

    def tightened(self) -> "Restriction | None":
        """Without the rows that cannot bind, and the columns that the rows fix or that are left
        with no entry. It has the same optimum, and is None if it plainly has no answer."""
        own = self
        for _ in range(TIGHTENING_ROUNDS):
            if (implied := own.program.implied()) is None:
                return None
            lower, upper, binding = implied
            own = own.within(lower, upper).restricted(lower < upper, lower)
            program = _with_empty_columns_fixed(own.program.with_rows(binding))
            own = replace(own, program=program)
            own = own.restricted(program.lower < program.upper, program.lower)
            if own.program.cols == lower.size:
                break
        return own


def _less(lower: Floats, upper: Floats, used: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """The bounds less what is used. A remainder that is only rounding error becomes 0."""
    left = lower - used, upper - used
    lower, upper = (np.where(abs(side) <= ROW_NOISE * terms, 0.0, side) for side in left)
    return lower, upper


def _with_empty_columns_fixed(program: Program) -> Program:
    lower, upper, c = program.lower, program.upper, program.c
    best = np.where(c > 0, lower, np.where(c < 0, upper, np.clip(0.0, lower, upper)))
    empty = (np.diff(program.A.indptr) == 0) & np.isfinite(best)
    return replace(program, lower=np.where(empty, best, lower), upper=np.where(empty, best, upper))
