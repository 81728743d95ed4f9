"""From a point that HiGHS or a dive calls whole to an answer that meets every row of the pool.

Both allow a column to be a little off a whole number, and a row a little off its bound. With
entries of 10^7, that is enough to overspend a budget.
"""

from collections.abc import Callable

import numpy as np

from dlp.model.block import Floats
from dlp.whole.pool import ColumnPool
from dlp.whole.program import Restriction
from dlp.whole.relaxation import ExactRelaxation
from dlp.whole.tuning import INTEGRALITY, ROW_NOISE

Excess = Callable[[Floats], Floats]
"""For an x over a pool's columns: how far each row is too high, or if negative, too low."""

WHOLE_ROW_SHARE = 0.1
"""A row of whole columns alone must be met to this share of `tol`, however large its bound."""

STRICT_TOLERANCE = 1e-9
"""HiGHS's, once an answer of its own has broken a row. It is slower so, and errs more often."""

MARGIN = 10 * STRICT_TOLERANCE
"""Of a row's largest entry: HiGHS's tolerance cannot make up for it."""


class Referee:
    def __init__(self, pool: ColumnPool, tol: float, exact: Excess | None = None) -> None:
        """`exact` judges the first rows anew, with no tolerance."""
        self._pool, self._program, self._tol, self._exact = pool, pool.program, tol, exact
        A = pool.program.A
        self._is_mixed = np.zeros(A.shape[0], bool)
        self._is_mixed[A[:, np.flatnonzero(~pool.program.integer)].indices] = True
        self.tolerance = INTEGRALITY
        """That HiGHS is to keep to."""
        self.margins = np.zeros(A.shape[0])
        """By which HiGHS is to keep clear of each row's upper bound, or if negative, its lower."""

    def answer(self, x: Floats) -> Floats | None:
        """x rounded, and with its continuous columns solved for anew if a row needs that."""
        program, x = self._program, self._program.rounded(x)
        if not (broken := self._excess(x) != 0).any():
            return x
        if not self._is_mixed[broken].all():
            return None
        rest = Restriction(program, x).restricted(~program.integer, x)
        rest = Restriction(rest.program.with_rows(self._is_mixed), rest.fixed)
        y = self._pool.duals[self._is_mixed]
        lp = ExactRelaxation(rest.program, x[rest.program.columns], y, is_patient=True)
        return x if lp.solve() and not self._excess(x := rest.completed(lp.x)).any() else None

    def tightens_after(self, x: Floats) -> bool:
        """Whether HiGHS's x is no answer, and HiGHS is held to more from now on."""
        if self.answer(x) is not None:
            return False
        if self.tolerance > STRICT_TOLERANCE:
            self.tolerance = STRICT_TOLERANCE
            return True
        excess = self._excess(self._program.rounded(x))
        largest = abs(self._program.A).max(axis=1).toarray()
        is_new = (excess != 0) & (self.margins == 0)
        self.margins[is_new] = (excess + np.sign(excess) * MARGIN * largest)[is_new]
        return bool(is_new.any())

    def _excess(self, x: Floats) -> Floats:
        """It is 0 for the rows that x meets well enough."""
        program, used = self._program, np.flatnonzero(x)
        A = program.A[:, used]
        level, terms = A @ x[used], abs(A) @ abs(x[used]) + abs(self._pool.outside)
        bound = np.clip(level, program.row_lower, program.row_upper)
        shares = np.where(
            self._is_mixed, (1 + abs(bound + self._pool.outside)) / 2, WHOLE_ROW_SHARE
        )
        excess = np.where(
            abs(level - bound) > self._tol * shares + ROW_NOISE * terms, level - bound, 0.0
        )
        if self._exact is not None:
            exact = self._exact(x)
            excess[: exact.size] = exact
        return excess
