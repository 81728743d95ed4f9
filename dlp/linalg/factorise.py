"""Choosing how to factorise the Newton system: all dense, or a sparse head and a dense tail."""

from contextlib import nullcontext
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from dlp.block import Floats
from dlp.kernels import elimination
from dlp.linalg.blas import blas_threads
from dlp.linalg.cholesky import PARALLEL_ROWS, RELATIVE_SHIFTS, BreakdownError, Cholesky
from dlp.linalg.stopwatch import factorising

SPARSE_ROWS = 400
"""Below this, a dense factorisation takes about as long as finding an order would."""

SAMPLED_ROWS, SPARSE_SHARE = 32, 0.25
"""An order is sought if this share of some sampled rows have few enough entries to go first."""


class Factor(Protocol):
    def solve(self, g: Floats) -> Floats: ...


def factorise(upper: Floats, shift: float | Floats, threads: int = 1) -> Factor:
    """A factor of a positive semidefinite matrix, given by its upper triangle, plus a shift."""
    rows = upper.shape[0]
    if rows >= SPARSE_ROWS:
        sampled = range(0, rows, rows // SAMPLED_ROWS)
        degrees = [np.count_nonzero(upper[i, i:]) + np.count_nonzero(upper[:i, i]) for i in sampled]
        if np.quantile(degrees, SPARSE_SHARE) * 2 * elimination.DENSE_ADVANTAGE <= rows:
            return MixedCholesky(upper, shift, threads)
    return Cholesky(upper, shift, threads)


class MixedCholesky:
    """As `Cholesky`, but rows with few neighbours are eliminated sparsely first.

    In models with thousands of rows that is most of them, and LAPACK gets a far smaller matrix.
    """

    @factorising()
    def __init__(self, upper: Floats, shift: float | Floats, threads: int = 1) -> None:
        diagonal = upper.diagonal() + shift
        if not np.isfinite(diagonal).all():
            raise BreakdownError
        self._order, indptr, positions = elimination.analyse(upper)
        self._split = indptr.size - 1
        self._head = indptr, positions, np.empty(self._split), np.empty(positions.size)
        tail = np.empty((self._order.size - self._split,) * 2)
        self._tail = tail.T  # Fortran-ordered, with the data in its lower triangle
        with blas_threads(threads) if len(tail) >= PARALLEL_ROWS else nullcontext():
            for relative in RELATIVE_SHIFTS:
                shifted = diagonal * (1 + relative)
                if elimination.eliminate(upper, shifted, self._order, *self._head, tail) and (
                    tail.size == 0 or lapack.dpotrf(self._tail, 1, 0, 1)[1] == 0
                ):
                    return
        raise BreakdownError

    def solve(self, g: Floats) -> Floats:
        v = g[self._order]
        elimination.forward(*self._head, v)
        if self._tail.size:
            halfway = blas.dtrsv(self._tail, v[self._split :], lower=1)
            v[self._split :] = blas.dtrsv(self._tail, halfway, lower=1, trans=1)
        elimination.backward(*self._head, v)
        d = np.empty(v.size)
        d[self._order] = v
        return d
