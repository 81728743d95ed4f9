"""Solving with a basis matrix whose columns are replaced one at a time.

After k replacements, B^-1 = (I + W E') B0^-1, where B0 has been factorised and E holds the unit
vectors of the k positions. This is the product form multiplied out, so that it is one BLAS call.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array

from dlp.model.block import Floats, Integers
from dlp.simplex.tuning import DENSE_SHARE, MOST_UPDATES, SINGULAR


class SingularBasis(ArithmeticError):
    pass


class Entries(NamedTuple):
    """The nonzeros of a vector, in any order."""

    at: Integers
    values: Floats

    @classmethod
    def of(cls, vector: Floats) -> "Entries":
        at = np.flatnonzero(vector)
        return cls(at, vector[at])

    def dense(self, size: int) -> Floats:
        vector = np.zeros(size)
        vector[self.at] = self.values
        return vector

    def get(self, index: int) -> float:
        return float(self.values[self.at == index].sum())

    def times(self, factor: float) -> "Entries":
        return Entries(self.at, factor * self.values)


class Factor:
    def __init__(self, B: csc_array, least_pivot: float = SINGULAR) -> None:
        self.order = order = B.shape[0]
        self._lu = _DenseLU(B) if B.nnz >= DENSE_SHARE * order**2 else SparseLU(B)
        if not (abs(self._lu.diagonal) > least_pivot).all():
            raise SingularBasis
        self._W = np.empty((MOST_UPDATES, order))  # transposed
        self._positions = np.empty(MOST_UPDATES, np.int64)
        self.updates = 0

    @property
    def is_full(self) -> bool:
        """Whether the next replacement needs a new factor."""
        return self.updates == MOST_UPDATES

    def solve(self, b: Floats) -> Floats:
        k, v = self.updates, self._lu.solve(b, transposed=False)
        return v + v[self._positions[:k]] @ self._W[:k]

    def solve_transposed(self, c: Floats) -> Floats:
        k = self.updates
        added = np.bincount(self._positions[:k], self._W[:k] @ c, c.size)
        return self._lu.solve(c + added, transposed=True)

    def solve_entries(self, b: Entries, transposed: bool = False) -> Entries:
        solve = self.solve_transposed if transposed else self.solve
        return Entries.of(solve(b.dense(self.order)))

    def replace(self, position: int, d: Entries) -> None:
        """Put there the column a for which d = B^-1 a."""
        k, w = self.updates, eta(position, d).dense(self.order)
        touched = np.flatnonzero(self._W[:k, position])
        self._W[touched] += np.outer(self._W[touched, position], w)
        self._W[k], self._positions[k] = w, position
        self.updates += 1


def eta(position: int, d: Entries) -> Entries:
    """The w for which I + w e' takes d to the unit vector e of that position."""
    return Entries(d.at, ((d.at == position) - d.values) / d.get(position))


class _DenseLU:
    def __init__(self, B: csc_array) -> None:
        self._lu = self._pivots = np.empty((0, 0))
        if B.shape[0]:
            self._lu, self._pivots, _ = lapack.dgetrf(B.toarray("F"), overwrite_a=True)
        self.diagonal = self._lu.diagonal()

    def solve(self, b: Floats, transposed: bool) -> Floats:
        return lapack.dgetrs(self._lu, self._pivots, b, trans=int(transposed))[0] if b.size else b


class SparseLU:
    def __init__(self, B: csc_array) -> None:
        # Few solves come here, and these would add a tenth to the start of every command.
        from scipy.sparse.csgraph import structural_rank
        from scipy.sparse.linalg import splu

        if structural_rank(B) < B.shape[0]:  # on which SuperLU may crash
            raise SingularBasis
        try:
            self.lu = splu(B)
        except RuntimeError:
            raise SingularBasis from None
        self.diagonal = self.lu.U.diagonal()

    def solve(self, b: Floats, transposed: bool) -> Floats:
        return self.lu.solve(b, "T" if transposed else "N")
