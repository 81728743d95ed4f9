"""A factor of C = A W A' that follows columns in and out of W, whatever the rank of C.

It is the Cholesky factor of C + shift I, so that no change of rank needs a case of its own. The
filter F = shift (C + shift I)^-1 keeps what lies in C's null space and all but removes the rest,
which gives both the projection on that space and the solution of least norm.
"""

from collections.abc import Iterable

from dlp.block import Floats
from dlp.kernels import rank_one
from dlp.linalg.dense import Cholesky

RANK_TOLERANCE = 1e-13
"""Eigenvalues below this share of C's size count as zero. It is some hundreds of roundings."""

LEAST_PIVOT = 0.5
"""No exact pivot's square is below the shift. One below this share of it is rounding error."""


class SemidefiniteFactor(Cholesky):
    """`column_squares` bounds the squared norms of the columns that may yet be added."""

    def __init__(self, upper: Floats, column_squares: float, threads: int = 1) -> None:
        self._shift = RANK_TOLERANCE * float(upper.diagonal().max(initial=column_squares))
        super().__init__(upper, self._shift, threads)

    def update(self, entering: Iterable[Floats], leaving: Iterable[Floats]) -> bool:
        """Add and remove columns, at O(m^2) each. False means that C must be factored anew."""
        R, least = self._factor.T, LEAST_PIVOT * self._shift
        # Adding first keeps the rank as high as it can be while columns are removed.
        return all(
            rank_one.change(R, column.copy(), sign, least)
            for sign, columns in ((1.0, entering), (-1.0, leaving))
            for column in columns
        )

    def split(self, g: Floats) -> tuple[Floats, Floats]:
        """The h of least norm, and the n in C's null space, with g = C h + n."""
        null = self._null_part(g)
        h = self.solve(g - null)
        h += self._filter(h)  # undoes the shift, to first order
        return h - self._null_part(h), null  # the solve magnifies rounding in the null space

    def _null_part(self, g: Floats) -> Floats:
        return self._filter(self._filter(g))

    def _filter(self, g: Floats) -> Floats:
        return self._shift * self.solve(g)
