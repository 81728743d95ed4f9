"""The Newton system by a Cholesky factor with a sparse head and a dense tail."""

from contextlib import nullcontext

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from dlp.engine.blas import blas_threads
from dlp.kernels import elimination
from dlp.linalg.backend import Backend, BreakdownError, Inverse, Usage
from dlp.linalg.dense import PARALLEL_ROWS, RELATIVE_SHIFTS
from dlp.linalg.normal import NormalMatrix
from dlp.linalg.stopwatch import factorising
from dlp.model.block import Floats

SPARSE_ROWS = 700
"""Below this, a dense factorisation takes milliseconds, and an order is not worth finding."""

SAMPLED_ROWS, SPARSE_SHARE = 32, 0.25
"""An order is sought if this share of some sampled rows have few enough entries to go first."""


class Sparse(Backend):
    """Keeps an order of elimination for as long as the pattern stays."""

    _order: "Order | None" = None

    @staticmethod
    def serves(usage: Usage) -> bool:
        return not usage.modifies

    @staticmethod
    def memory(rows: int) -> int:
        return 8 * rows**2  # the tail may be the whole matrix

    def invert(self, matrix: NormalMatrix, shift: float | Floats) -> Inverse | None:
        upper = matrix.gram().upper()
        if isinstance(upper, np.ndarray):
            if not _looks_sparse(upper):
                return None
            upper = csr_array(elimination.compress(upper), shape=upper.shape)
        with factorising():
            if self._order is None or not self._order.fits(upper):
                self._order = Order(upper)
            return MixedCholesky(self._order, upper, shift, self.usage.threads)


def _looks_sparse(upper: Floats) -> bool:
    rows = upper.shape[0]
    if rows < SPARSE_ROWS:
        return False
    sampled = range(0, rows, rows // SAMPLED_ROWS)
    degrees = sorted(
        np.count_nonzero(upper[i, i:]) + np.count_nonzero(upper[:i, i]) for i in sampled
    )
    return bool(degrees[int(SPARSE_SHARE * len(degrees))] * 2 * elimination.DENSE_ADVANTAGE <= rows)


class Order:
    """Which rows go first, the pattern of their columns of L, and each entry's place in L."""

    def __init__(self, upper: csr_array) -> None:
        self._pattern = upper.indptr, upper.indices
        self.rows, self.indptr, self.positions = elimination.analyse(*self._pattern)
        self.places = elimination.locate(*self._pattern, self.rows, self.indptr, self.positions)
        self.head = self.indptr.size - 1

    def fits(self, upper: csr_array) -> bool:
        return all(map(np.array_equal, self._pattern, (upper.indptr, upper.indices)))


class MixedCholesky(Inverse):
    """As `Cholesky`, but rows with few neighbours are eliminated sparsely first.

    In models with thousands of rows that is most of them, and LAPACK gets a far smaller matrix.
    """

    def __init__(
        self, order: Order, upper: csr_array, shift: float | Floats, threads: int = 1
    ) -> None:
        head, entries, rest = order.head, order.positions.size, order.rows.size - order.head
        storage = np.empty(head + entries + rest * rest)
        pivots, values, tail = np.split(storage, (head, head + entries))
        tail = tail.reshape(rest, rest)
        self._order, self._head = order, (order.indptr, order.positions, pivots, values)
        self._tail = tail.T  # Fortran-ordered, with the data in its lower triangle
        diagonal = (upper.diagonal() + shift)[order.rows]
        if not np.isfinite(diagonal).all():
            raise BreakdownError
        with blas_threads(threads) if rest >= PARALLEL_ROWS else nullcontext():
            for relative in RELATIVE_SHIFTS:
                storage.fill(0.0)
                storage[order.places] = upper.data
                pivots[:] = diagonal[:head] * (1 + relative)
                np.fill_diagonal(tail, diagonal[head:] * (1 + relative))
                if elimination.eliminate(*self._head, tail) and (
                    rest == 0 or lapack.dpotrf(self._tail, 1, 0, 1)[1] == 0
                ):
                    return
        raise BreakdownError

    def solve(self, g: Floats) -> Floats:
        v, head = g[self._order.rows], self._order.head
        elimination.forward(*self._head, v)
        if self._tail.size:
            halfway = blas.dtrsv(self._tail, v[head:], lower=1)
            v[head:] = blas.dtrsv(self._tail, halfway, lower=1, trans=1)
        elimination.backward(*self._head, v)
        d = np.empty(v.size)
        d[self._order.rows] = v
        return d
