"""The Newton system (A D A' + diag(shift)) d = g, by a dense Cholesky factorisation."""

from contextlib import nullcontext

import numpy as np
from scipy.linalg import blas, lapack

from dlp.block import Floats
from dlp.linalg.blas import blas_threads
from dlp.linalg.stopwatch import factorising

RELATIVE_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-9, 1e-6, 1e-3)
"""Shares of the diagonal added to it, in turn, until rounding leaves every pivot positive."""

PARALLEL_ROWS = 1200
"""Below this, waking BLAS's threads costs as much as they save."""


class BreakdownError(ArithmeticError):
    """The matrix is not finite, so that no shift makes it positive definite."""


class Cholesky:
    """The factor of a positive semidefinite matrix, given by its upper triangle, plus a shift.

    The solves are those of a nearby matrix. A caller that needs more refines them.
    """

    @factorising()
    def __init__(self, upper: Floats, shift: float | Floats, threads: int = 1) -> None:
        rows = upper.shape[0]
        diagonal = upper.diagonal() + shift
        if not np.isfinite(diagonal).all():
            raise BreakdownError
        # The transpose is Fortran-ordered, with the data in its lower triangle.
        self._factor = np.empty_like(upper).T
        with blas_threads(threads) if rows >= PARALLEL_ROWS else nullcontext():
            for relative in RELATIVE_SHIFTS:
                np.copyto(self._factor, upper.T)
                np.fill_diagonal(self._factor, diagonal * (1 + relative))
                if rows == 0 or lapack.dpotrf(self._factor, 1, 0, 1)[1] == 0:
                    return
        raise BreakdownError

    def solve(self, g: Floats) -> Floats:
        if g.size == 0:
            return g
        forward = blas.dtrsv(self._factor, g, lower=1)
        return blas.dtrsv(self._factor, forward, lower=1, trans=1, overwrite_x=1)
