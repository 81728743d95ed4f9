"""Solving with a basis matrix whose columns are replaced one at a time.

After k replacements, B^-1 = (I + W E') B0^-1, where B0 has been factorised and E holds the unit
vectors of the k positions. This is the product form multiplied out, so that it is one BLAS call.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from dlp.model.block import Floats
from dlp.simplex.tuning import DENSE_SHARE, MOST_UPDATES, SINGULAR, SPARSE_ROWS


class SingularBasis(ArithmeticError):
    pass


class Factor:
    def __init__(self, B: csc_array, least_pivot: float = SINGULAR) -> None:
        order = B.shape[0]
        self._lu = _DenseLU(B) if B.nnz >= DENSE_SHARE * order**2 else _SparseLU(B)
        if not (abs(self._lu.diagonal) > least_pivot).all():
            raise SingularBasis
        self._W = np.empty((MOST_UPDATES, order))  # transposed
        self._positions = np.empty(MOST_UPDATES, np.int64)
        self.updates = 0

    def solve(self, b: Floats) -> Floats:
        k, v = self.updates, self._lu.solve(b, transposed=False)
        weights = v[self._positions[:k]]
        used = np.flatnonzero(weights) if v.size >= SPARSE_ROWS else slice(k)
        return v + weights[used] @ self._W[used]

    def solve_transposed(self, c: Floats) -> Floats:
        k = self.updates
        few = c.size >= SPARSE_ROWS and np.count_nonzero(c) <= MOST_UPDATES
        used = np.flatnonzero(c) if few else slice(None)
        added = np.bincount(self._positions[:k], self._W[:k, used] @ c[used], c.size)
        return self._lu.solve(c + added, transposed=True)

    def replace(self, position: int, d: Floats) -> None:
        """Put there the column a for which d = B^-1 a. There is room for `MOST_UPDATES`."""
        k, w = self.updates, -d / d[position]
        w[position] += 1 / d[position]
        touched = np.flatnonzero(self._W[:k, position])
        moved = np.flatnonzero(w)
        entries = np.ix_(touched, moved) if 8 * moved.size < w.size else (touched, slice(None))
        self._W[entries] += np.outer(self._W[touched, position], w[entries[1]])
        self._W[k], self._positions[k] = w, position
        self.updates += 1


class _DenseLU:
    def __init__(self, B: csc_array) -> None:
        self._lu = self._pivots = np.empty((0, 0))
        if B.shape[0]:
            self._lu, self._pivots, _ = lapack.dgetrf(B.toarray("F"), overwrite_a=True)
        self.diagonal = self._lu.diagonal()

    def solve(self, b: Floats, transposed: bool) -> Floats:
        return lapack.dgetrs(self._lu, self._pivots, b, trans=int(transposed))[0] if b.size else b


class _SparseLU:
    def __init__(self, B: csc_array) -> None:
        if structural_rank(B) < B.shape[0]:  # on which SuperLU may crash
            raise SingularBasis
        try:
            self._lu = splu(B)
        except RuntimeError:
            raise SingularBasis from None
        self.diagonal = self._lu.U.diagonal()

    def solve(self, b: Floats, transposed: bool) -> Floats:
        return self._lu.solve(b, "T" if transposed else "N")
