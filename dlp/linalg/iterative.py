"""The generalized Hessian A D A', where D marks the active columns, and Newton directions from it.

While those columns are few and sparse, a pass returns them rather than their m x m product, and
conjugate gradients find a direction for a small part of a factorisation's work. They fail where
the columns barely span the rows, so the factorisation is always at hand.
"""

import numpy as np
from numpy.linalg import norm

from dlp.block import Floats, SparseColumns, constant
from dlp.kernels import conjugate, matrix
from dlp.kernels.scaled import Gram, ScaledMatrix
from dlp.linalg.sparse import factorise

FLOPS_PER_ENTRY = 40
"""LAPACK does so many in the time that a step of conjugate gradients spends on one entry."""

FEWEST_STEPS, MOST_STEPS = 20, 300
"""Conjugate gradients are tried if a factorisation's time is worth the first so many steps."""

LARGEST_SHARE = 0.25
"""Of m^2. So many entries, with their copies, take the memory that was set aside for A D A'."""

FORCING = 3e-3
"""A direction may leave this share of the gradient."""

FREE_SHARE = 0.125
"""But it is refined for this share of a pass's work, lest it cost a Newton step more."""


class Hessian:
    """A pass's sum: the active columns themselves, until they are too many and are multiplied."""

    def __init__(self, value: ScaledMatrix | Gram) -> None:
        self.value = value

    @classmethod
    def of(cls, A: ScaledMatrix, D: Floats) -> "Hessian":
        if isinstance(A.unscaled, SparseColumns):
            active = np.flatnonzero(D)
            if _affordable_steps(A, active.size / max(1, D.size) * A.unscaled.nonzeros):
                return cls(A.take(active))
        return cls(A.gram(D))

    def gram(self) -> Gram:
        A = self.value
        return A if isinstance(A, Gram) else A.gram(constant(1.0, A.unscaled.cols))

    def settle(self) -> None:
        if isinstance(self.value, Gram):
            self.value.settle()

    def __add__(self, other: "Hessian") -> "Hessian":
        A, B = self.value, other.value
        if isinstance(A, Gram) or isinstance(B, Gram):
            return Hessian(self.gram() + other.gram())
        if not _affordable_steps(A, A.unscaled.nonzeros + B.unscaled.nonzeros):
            return Hessian(self.gram() + other.gram())
        columns = matrix.join_matrices((A.unscaled, B.unscaled))
        return Hessian(ScaledMatrix(columns, A.rows, np.append(A.column_scale, B.column_scale)))


class Directions:
    """Solves one Newton system after another. Each failure of conjugate gradients in a row doubles
    the number of systems that are factorised before the next try."""

    def __init__(self, threads: int, nonzeros: int = 0) -> None:
        """`nonzeros` tells what a pass costs, and so what an inexact direction may waste."""
        self._threads, self._nonzeros = threads, nonzeros
        self._pause, self._waited = 0, 0

    def __call__(self, hessian: Hessian, shift: float, gradient: Floats) -> Floats:
        """d with (A D A' + shift I) d = gradient, or nearly so."""
        A = hessian.value
        if isinstance(A, ScaledMatrix) and self._waited >= self._pause:
            columns = matrix.as_sparse(A.unscaled)
            scaling = A.column_scale, A.rows.position, A.rows.scale
            B = conjugate.scaled(*matrix.arrays(columns), matrix.by_length(columns), *scaling)
            most = _affordable_steps(A, A.unscaled.nonzeros)
            goal = FORCING * float(norm(gradient))
            free = min(most, int(FREE_SHARE * self._nonzeros) // (columns.nonzeros + gradient.size))
            d, steps = conjugate.solve(*B, shift, gradient, goal, free, most)
            self._pause, self._waited = 0 if steps <= most else max(1, 2 * self._pause), 0
            if steps <= most:
                return d
        else:
            self._waited += 1
        return factorise(hessian.gram().total(), shift, self._threads).solve(gradient)


def _affordable_steps(A: ScaledMatrix, entries: float) -> int:
    """How many take as long as a factorisation, or 0 if that is too few to try."""
    rows = A.rows.kept.size
    steps = int(rows**3 / 3 / FLOPS_PER_ENTRY / (entries + 2 * rows + 1))
    fits = entries <= LARGEST_SHARE * rows**2
    return min(steps, MOST_STEPS) if steps >= FEWEST_STEPS and fits else 0
