"""The Newton system by a dense Cholesky factorisation."""

from collections.abc import Iterable
from contextlib import nullcontext

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from dlp.engine.process import blas_threads
from dlp.linalg import tuning
from dlp.linalg.backend import Backend, BreakdownError, Inverse, factorising
from dlp.linalg.normal import NormalMatrix, Oversized
from dlp.model.block import Floats
from dlp.monitoring.deadline import heed
from dlp.support.jit import interpretable, kernel
from dlp.support.sizes import format_bytes


class Dense(Backend):
    def invert(self, matrix: NormalMatrix, shift: float | Floats) -> Inverse | None:
        entries, resources = matrix.gram().parts()[0], self.resources
        if (
            isinstance(entries, Oversized)
            or dense_bytes(rows := entries.shape[0]) > resources.memory
        ):
            return None
        if isinstance(entries, csr_array) and self.declines(rows**3 / 3, entries):
            return None
        resources.claim(dense_bytes(rows) + self.threads * 8 * rows**2)
        if rows >= tuning.SPARSE_ROWS:
            size = f"{rows:,} rows take {format_bytes(dense_bytes(rows))}"
            resources.announce("dense", f"a sparse factor would be no quicker, and {size}")
        return Cholesky(matrix.gram().dense(), shift, self.threads)


def dense_bytes(rows: int) -> int:
    """Of the matrix and its factor."""
    return 16 * rows**2


class Cholesky(Inverse):
    """The factor of a positive semidefinite matrix, given by its upper triangle, plus a shift."""

    @factorising()
    def __init__(self, upper: Floats, shift: float | Floats, threads: int = 1) -> None:
        rows, self._shift = upper.shape[0], shift
        diagonal = upper.diagonal() + shift
        if not np.isfinite(diagonal).all():
            raise BreakdownError
        # The transpose is Fortran-ordered, with the data in its lower triangle.
        self._factor = np.empty_like(upper).T
        with blas_threads(threads) if rows >= tuning.PARALLEL_ROWS else nullcontext():
            for relative in tuning.RELATIVE_SHIFTS:
                heed()
                np.copyto(self._factor, upper.T)
                np.fill_diagonal(self._factor, diagonal * (1 + relative))
                if rows == 0 or _factorise(self._factor):
                    return
        raise BreakdownError

    def solve(self, g: Floats) -> Floats:
        if g.size == 0:
            return g
        forward = blas.dtrsv(self._factor, g, lower=1)
        return blas.dtrsv(self._factor, forward, lower=1, trans=1, overwrite_x=1)

    def modify(self, entering: Iterable[Floats], leaving: Iterable[Floats]) -> bool:
        """At O(m^2) a column. It fails where rounding has spoilt a downdate."""
        R, least = (
            self._factor.T,
            tuning.LEAST_UPDATED_PIVOT * float(np.min(self._shift, initial=np.inf)),
        )
        # Adding first keeps the rank as high as it can be while columns are removed.
        return all(
            _rank_one(R, column.copy(), sign, least)
            for sign, columns in ((1.0, entering), (-1.0, leaving))
            for column in columns
        )


def _factorise(L: Floats) -> bool:
    """In place, in the lower triangle. False if a pivot is not positive.

    LAPACK cannot be stopped, so a large matrix goes a panel of columns at a time, left-looking.
    """
    rows = L.shape[0]
    if rows**3 / 3 <= 2 * tuning.UNBROKEN_FLOPS:
        return bool(lapack.dpotrf(L, 1, 0, 1)[1] == 0)
    # The dearest panel, in the middle, takes rows^2 / 2 flops a column.
    return _by_panels(L, max(tuning.NARROWEST_PANEL, int(tuning.UNBROKEN_FLOPS / rows**2)))


def _by_panels(L: Floats, width: int) -> bool:
    for first in range(0, L.shape[0], width):
        heed()
        own, below = slice(first, first + width), slice(first + width, None)
        L[first:, own] -= (L[own, :first] @ L[first:, :first].T).T
        L[own, own], failed = lapack.dpotrf(L[own, own], lower=1)
        if failed:
            return False
        if L[below].size:
            L[below, own] = blas.dtrsm(1.0, L[own, own], L[below, own], side=1, lower=1, trans_a=1)
    return True


@kernel
@interpretable
def _rank_one(R: Floats, a: Floats, sign: float, least_square: float) -> bool:
    """From R'R = C, make R the factor of C + sign a a', by plane or hyperbolic rotations.

    R is upper triangular and C-ordered, and a is overwritten.
    Returns False, with R spoilt, if a pivot's square would fall below `least_square`.
    """
    for k in range(a.size):
        if a[k] == 0.0:
            continue
        pivot = R[k, k]
        square = pivot * pivot + sign * a[k] * a[k]
        if not square >= least_square:
            return False
        R[k, k] = np.sqrt(square)
        row, rest = R[k, k + 1 :], a[k + 1 :]
        if sign > 0:
            cosine, sine = pivot / R[k, k], a[k] / R[k, k]
            for j in range(row.size):
                row[j], rest[j] = cosine * row[j] + sine * rest[j], cosine * rest[j] - sine * row[j]
        else:
            # The mixed form, which uses the new row at once, is the stable one.
            cosine, sine = R[k, k] / pivot, a[k] / pivot
            for j in range(row.size):
                row[j] = (row[j] - sine * rest[j]) / cosine
                rest[j] = cosine * rest[j] - sine * row[j]
    return True
