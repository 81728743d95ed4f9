"""The stationary point of a problem with squares and only equations, right to its last digit:

    minimise  c'x + sum(q x^2) / 2   subject to  M x = 0,  with some of x held at given values.

Over the free columns F, that is the saddle point system

    [ Q_F  M_F' ] [  x_F ]     [ -c_F     ]
    [ M_F   0   ] [ -y   ]  =  [ -M_H x_H ]

It is nonsingular if M_F has full row rank and its columns without a square are independent. Normal
equations would square its condition, so it gets an LU factor. Solutions are kept and refined in
twice the working precision, which tells an entry that is tiny from one that is rounding error.

The scaling decides the pivots. With each q near 1, a squared column is eliminated by its own q,
which keeps the factor sparse (the range space method). With all q tiny, the pivots are entries of M
(the null space method). Each fails on some systems that the other solves, so both are tried.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from dlp.kernels import compensated, matrix
from dlp.kernels.compensated import EPS, LAST_DIGITS, Sum
from dlp.linalg.backend import BreakdownError
from dlp.model.block import Floats, Integers, Matrix
from dlp.sources.arrays.pieces import as_array

DIAGONAL_PIVOT = 0.1
"""A diagonal entry of this share of its column's largest is the pivot, so that long rows of M fill
nothing but their own corner."""

NULL_SPACE_Q = 1e-16
"""The null space method scales the largest q to this, which is under any usable pivot of M."""

NULL_SPACE_COLUMNS = 2000
"""Its factor may be dense, so it is tried on at most so many free columns."""

REFINEMENTS = 12
"""A solve takes at most so many. Each gains 16 digits, less those of the condition number."""

NOISE = 100.0
"""An entry under so many times the last correction is taken for 0."""


@dataclass(frozen=True)
class Stationary:
    x: Sum
    y: Sum
    z: Floats  # c + q x - M'y
    z_noise: Floats  # what the error of y may add to that


class SaddleSystem:
    """It raises a `BreakdownError` if the system is singular to working precision."""

    _factor: SuperLU | None

    def __init__(self, M: Matrix, q: Floats, row_scale: Floats) -> None:
        self._M, self._q, self._entries = M, q, sparse.csc_array(as_array(M))
        self.magnitudes = abs(self._entries)
        self.norms = matrix.column_units(M, row_scale)

    def set_free(self, free: Integers) -> None:
        """Each scaling is a unit of the objective, and a factor for each column."""
        curvatures = (self._q / self.norms**2)[free]
        curvatures = curvatures[curvatures > 0] if curvatures.any() else np.ones(1)
        least, most = curvatures.min(), curvatures.max()
        self._scalings = [(least, 1 / np.sqrt(self.norms**2 + self._q / least))]
        if free.size <= NULL_SPACE_COLUMNS:
            self._scalings.append((most / NULL_SPACE_Q, 1 / self.norms))
        self._free, self._factor = free, None

    def solve(self, c: Floats, held: Floats) -> Stationary:
        """`held` has the values of the columns that are not free, and a guess of the others."""
        while self._scalings:
            self._unit, self._columns = self._scalings[0]
            with suppress(BreakdownError):
                self._factor = self._factor or self._factorised()
                return self._refined(self._factor, c, held)
            self._scalings, self._factor = self._scalings[1:], None
        raise BreakdownError

    def _factorised(self) -> SuperLU:
        free = self._free
        scale = self._columns[free]
        B = self._entries[:, free] @ sparse.diags_array(scale)
        self._rows = rows = 1 / abs(B).max(axis=1).toarray().ravel() if B.shape[0] else np.empty(0)
        B = sparse.diags_array(rows) @ B
        Q = sparse.diags_array(self._q[free] * scale**2 / self._unit)
        K = sparse.block_array([[Q, B.T], [B, None]], format="csc")
        try:
            return splu(K, diag_pivot_thresh=DIAGONAL_PIVOT)
        except RuntimeError:
            raise BreakdownError from None

    def _refined(self, factor: SuperLU, c: Floats, held: Floats) -> Stationary:
        free, rows, scale = self._free, self._rows, self._columns[self._free]
        x, y, before = (
            Sum(held, np.zeros(held.size)),
            Sum(*np.zeros((2, rows.size))),
            np.full(2, np.inf),
        )
        for step in range(REFINEMENTS):
            missed = compensated.product(self._M, x.high).minus(-(self._entries @ x.low))
            errors = np.append(self._reduced(c, x, y)[free] * scale / self._unit, missed * rows)
            parts = np.split(factor.solve(errors), [free.size])
            dx = np.zeros(held.size)
            dx[free] = -scale * parts[0]
            x, y = _plus(x, dx), _plus(y, self._unit * rows * parts[1])
            sizes = _largest(x.high / self._columns, y.high / (self._unit * rows))
            changes = _largest(*parts)
            if ((changes <= EPS**2 * sizes) | (changes >= before / 2)).all():
                break
            # The first correction is of the guess, and says nothing of the rate.
            before = changes if step else before
        if not changes.max() <= LAST_DIGITS * max(sizes.max(), abs(held / self._columns).max()):
            raise BreakdownError

        noise = NOISE * np.maximum(changes, EPS**2 * sizes)
        real = np.ones(held.size, np.bool_)
        real[free] = abs(x.high[free]) > noise[0] * scale
        y_noise, z = noise[1] * self._unit * rows, self._reduced(c, x, y)
        x, y = (
            Sum(v.high * kept, v.low * kept) for v, kept in ((x, real), (y, abs(y.high) > y_noise))
        )
        return Stationary(x, y, z, self.magnitudes.T @ y_noise)

    def _reduced(self, c: Floats, x: Sum, y: Sum) -> Floats:
        z = Sum(c, self._q * x.low - self._entries.T @ y.low) + compensated.products(
            self._q, x.high
        )
        reduced: Floats = (z + compensated.transpose_product(self._M, -y.high)).value
        return reduced


def _plus(v: Sum, change: Floats) -> Sum:
    """With a high part that is the sum's nearest double."""
    total = v + Sum(change)
    return Sum(total.high) + Sum(total.low)


def _largest(*vectors: Floats) -> Floats:
    return np.array([abs(vector).max(initial=0.0) for vector in vectors])
