"""Solves with a basis that are right to their last digit, and know which digits mean anything.

Each is refined on residuals summed with compensation, which works for condition numbers up to about
1e15. Its uncertainty is how far it would move if the data were rounded anew: a solve with a few
random right-hand sides of that size estimates it, entry by entry, as Kenney and Laub do.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dlp.kernels import compensated, matrix
from dlp.kernels.compensated import EPS, Sum
from dlp.model.block import Floats, Integers, Matrix
from dlp.simplex.factor import Factor, SingularBasis
from dlp.simplex.tableau import Tableau
from dlp.simplex.tuning import FLOOR, PROBES, REFINEMENTS, SAFETY


@dataclass(frozen=True)
class Estimate:
    """A vector, as value + correction."""

    value: Floats
    correction: Floats
    uncertainty: Floats  # from the last digits of the data
    floor: Floats  # from our own arithmetic, and far smaller

    def cleaned(self, level: Floats) -> Floats:
        """With zeros for the entries that are under that level."""
        return np.where(abs(self.value) > level, self.value + self.correction, 0.0)


class RefinedBasis:
    def __init__(self, tableau: Tableau, basic: Integers) -> None:
        self._A, self._basic = tableau.columns, basic
        self._B = matrix.take_columns(tableau.columns, basic)
        self._factor = Factor(tableau.A[:, basic], least_pivot=0.0)
        self._probes = np.random.default_rng(0).normal(size=(PROBES, basic.size))

    def primal(self, b: Floats, nonbasic: Floats) -> Estimate:
        """The basic part of the x with A x = b whose other entries are given."""
        given = compensated.product(self._A, nonbasic)
        terms = abs(b) + matrix.product_and_magnitude(self._A, nonbasic)[1]

        def residual(v: Sum) -> Floats:
            total = given + compensated.product(self._B, v.high)
            return -total.minus(b) - matrix.product(self._B, v.low)

        def terms_of(v: Floats) -> Floats:
            return terms + matrix.product_and_magnitude(self._B, v)[1]

        return self._refine(self._factor.solve, residual, terms_of)[0]

    def dual(self, c: Floats) -> tuple[Estimate, Estimate]:
        """The y with B'y = the basic part of c, and all reduced costs c - A'y."""
        own, rows = c[self._basic], np.arange(self._basic.size)

        def residual(y: Sum) -> Floats:
            return _reduced(self._B, own, y)

        def terms_of(y: Floats) -> Floats:
            return abs(own) + matrix.column_magnitudes(self._B, y, rows)

        y, moves = self._refine(self._factor.solve_transposed, residual, terms_of)
        z = _reduced(self._A, c, Sum(y.value, y.correction))
        z[self._basic] = 0.0
        every = np.arange(c.size)
        floor = matrix.column_magnitudes(self._A, y.floor, every)
        carried = _largest([matrix.transpose_product(self._A, move) for move in moves])
        terms = abs(c) + matrix.column_magnitudes(self._A, y.value, every)
        return y, Estimate(z, np.zeros(z.size), SAFETY * (EPS * terms + carried) + floor, floor)

    def _refine(
        self,
        solve: Callable[[Floats], Floats],
        residual: Callable[[Sum], Floats],
        terms_of: Callable[[Floats], Floats],
    ) -> tuple[Estimate, list[Floats]]:
        """Also the random moves of the solution from which its uncertainty was read."""
        zero, before = np.zeros(self._basic.size), np.inf
        v = Sum(zero, zero)
        for _ in range(REFINEMENTS):
            step = solve(residual(v))
            v = Sum(v.high) + Sum(v.low + step)
            change, size = abs(step).max(initial=0.0), abs(v.high).max(initial=0.0)
            if not FLOOR * EPS**2 * size < change < before / 2:
                break
            before = change
        if not change <= EPS * size:
            raise SingularBasis
        terms = terms_of(v.high)
        moves = [solve(EPS * terms * probe) for probe in self._probes]
        uncertainty = SAFETY * _largest(moves)
        floor = FLOOR * EPS * np.maximum(uncertainty, EPS * size) + SAFETY * abs(step)
        return Estimate(v.high, v.low, uncertainty + floor, floor), moves


def _reduced(A: Matrix, c: Floats, y: Sum) -> Floats:
    """c - A'y."""
    return -compensated.transpose_product(A, y.high).minus(c) - matrix.transpose_product(A, y.low)


def _largest(vectors: list[Floats]) -> Floats:
    return np.max(np.abs(vectors), axis=0)
