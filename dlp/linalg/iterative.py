"""The Newton system by conjugate gradients on the active columns, those with a weight in D.

While they are few and sparse, a pass returns them rather than their m x m product, and conjugate
gradients find a direction for a small part of a factorisation's work. They fail where the columns
barely span the rows, and the next backend then factorises.
"""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from dlp.kernels import conjugate, matrix
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.backend import Backend, Inverse, NotConvergedError, Usage
from dlp.linalg.normal import ENTRY_BYTES, Gram, NormalMatrix
from dlp.model.block import Floats, SparseColumns, constant

FLOPS_PER_ENTRY = 40
"""LAPACK does so many in the time that a step of conjugate gradients spends on one entry."""

FEWEST_STEPS, MOST_STEPS = 20, 300
"""Conjugate gradients are tried if a factorisation's time is worth the first so many steps."""

LARGEST_SHARE = 0.25
"""Of m^2. So many entries, with their copies, take the memory of a dense A D A'."""

FREE_SHARE = 0.125
"""A solve goes past its tolerance for this share of a pass's work, lest it cost a Newton step."""


@dataclass(frozen=True)
class ActiveColumns(NormalMatrix):
    """B B', held as B = A D^(1/2). A sum with too many entries is multiplied out."""

    B: ScaledMatrix
    memory: int

    def gram(self) -> Gram:
        return Gram.of(self.B, constant(1.0, self.B.unscaled.cols), self.memory)

    def settle(self) -> None:
        """B is a copy already."""

    def __add__(self, other: NormalMatrix) -> NormalMatrix:
        if isinstance(other, ActiveColumns):
            entries = self.B.unscaled.nonzeros + other.B.unscaled.nonzeros
            if _affordable_steps(self.B, entries) and ENTRY_BYTES * entries <= self.memory:
                return ActiveColumns(ScaledMatrix.join((self.B, other.B)), self.memory)
        return self.gram() + other


class Iterative(Backend):
    """Each failure in a row doubles the number of matrices that it leaves before the next try."""

    _pause = _left = 0

    @staticmethod
    def serves(usage: Usage) -> bool:
        return usage.tolerance > 0 and not usage.modifies

    @staticmethod
    def assemble(A: ScaledMatrix, D: Floats, memory: int) -> NormalMatrix:
        if isinstance(A.unscaled, SparseColumns):
            active = np.flatnonzero(D)
            if _affordable_steps(A, active.size / max(1, D.size) * A.unscaled.nonzeros):
                return ActiveColumns(A.take(active).weighted(D[active]), memory)
        return Gram.of(A, D, memory)

    def invert(self, matrix: NormalMatrix, shift: float | Floats) -> Inverse | None:
        if isinstance(matrix, ActiveColumns) and self._left >= self._pause:
            return _ConjugateGradients(self, matrix, shift)
        self._left += 1
        return None

    def record(self, converged: bool) -> None:
        self._pause, self._left = 0 if converged else max(1, 2 * self._pause), 0


class _ConjugateGradients(Inverse):
    def __init__(self, backend: Iterative, active: ActiveColumns, shift: float | Floats) -> None:
        B, columns = active.B, matrix.as_sparse(active.B.unscaled)
        scaling, rows = (B.column_scale, B.rows.position, B.rows.scale), B.rows.kept.size
        self._backend, self._active, self._shift = backend, active, np.full(rows, shift)
        self._B = conjugate.scaled(*matrix.arrays(columns), matrix.by_length(columns), *scaling)
        self._most = _affordable_steps(B, columns.nonzeros)
        free = int(FREE_SHARE * backend.usage.nonzeros) // (columns.nonzeros + rows)
        self._free = min(self._most, free)

    def solve(self, g: Floats) -> Floats:
        goal = self._backend.usage.tolerance * float(norm(g))
        d, steps = conjugate.solve(*self._B, self._shift, g, goal, self._free, self._most)
        self._backend.record(converged=steps <= self._most)
        if steps > self._most:
            raise NotConvergedError(self._active)
        return d


def _affordable_steps(A: ScaledMatrix, entries: float) -> int:
    """How many take as long as a factorisation, or 0 if that is too few to try."""
    rows = A.rows.kept.size
    steps = int(rows**3 / 3 / FLOPS_PER_ENTRY / (entries + 2 * rows + 1))
    fits = entries <= LARGEST_SHARE * rows**2
    return min(steps, MOST_STEPS) if steps >= FEWEST_STEPS and fits else 0
