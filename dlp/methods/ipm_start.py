"""Where the interior point method starts: any x and y, moved onto s z = mu.

mu is as large as that point's errors are, so that the first steps have room to repair them.
"""

import math
import os
from dataclasses import dataclass

import numpy as np

from dlp.block import Floats
from dlp.certify import Point
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals
from dlp.kernels import interior
from dlp.kernels.scaled import Gram, ScaledMatrix
from dlp.linalg.cholesky import Cholesky
from dlp.methods.standard import Columns, StandardForm

def K(n, d): return float(os.environ.get(n, d))

@dataclass(frozen=True)
class State:
    x: Floats
    s: Floats
    z: Floats

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats]:
        return self.x, self.s, self.z


@dataclass(frozen=True)
class _LeastSquares(Totals):
    AA: Gram
    Ax: Floats
    Ac: Floats


@dataclass(frozen=True)
class _Spread(Totals):
    Ax: Floats
    s: float
    z: float
    products: float
    count: float
    s_deficit: float
    z_deficit: float


def cold_start(form: StandardForm, threads: int) -> tuple[PerBlock[State], Floats]:
    """After Mehrotra: from the least-squares solutions of A x = b and A'y = c."""
    sums = form.sweep(_least_squares, form.A, form.columns)
    factor = Cholesky(sums.AA.upper(), 1e-8, threads)
    x, y = form.define(_fit, form.A, form.columns, factor.solve(form.b - sums.Ax)), factor.solve(sums.Ac)
    spread = form.sweep(_spread, form.A, form.columns, x, y)
    count = max(1.0, spread.count)
    s = max(spread.s / count, form.primal_size)
    z = max(spread.z / count, K("FLZ", 0.1) * form.dual_size)
    return form.define(_centre, form.A, form.columns, x, y, K("M0", 10) * s * z, s / z), y


def warm_start(form: StandardForm, point: Point) -> tuple[PerBlock[State], Floats]:
    spread = form.sweep(_spread, form.A, form.columns, point.x, point.y)
    count, residual = max(1.0, spread.count), form.b - spread.Ax
    tau = form.primal_size / form.dual_size
    if K("WT", 1): tau = max(spread.s / count, 1e-6 * form.primal_size) / max(spread.z / count, 1e-6 * form.dual_size)
    errors = (spread.s_deficit + float(residual @ residual)) / tau + tau * spread.z_deficit
    mu = max((spread.products + K("WM", 1) * errors) / count, 1e-14 * form.primal_size * form.dual_size)
    return form.define(_centre, form.A, form.columns, point.x, point.y, mu, tau), point.y


def _least_squares(A: ScaledMatrix, columns: Columns) -> _LeastSquares:
    origin = np.clip(0.0, columns.lower, columns.upper)
    return _LeastSquares(A.gram(np.ones(origin.size)), A.times(origin), A.times(columns.c))


def _fit(A: ScaledMatrix, columns: Columns, p: Floats) -> Floats:
    return np.clip(0.0, columns.lower, columns.upper) + A.transposed_times(p)


def _spread(A: ScaledMatrix, columns: Columns, x: Floats, y: Floats) -> _Spread:
    reduced = columns.c - A.transposed_times(y)
    return _Spread(A.times(x), *interior.spread(x, reduced, columns.lower, columns.upper))


def _centre(A: ScaledMatrix, columns: Columns, x: Floats, y: Floats, mu: float, tau: float) -> State:
    reduced = columns.c - A.transposed_times(y)
    return State(*interior.centre(x, reduced, columns.lower, columns.upper, mu, tau))
