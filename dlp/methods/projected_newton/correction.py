"""The least change of x, measured by |q / D|, that brings it back to the rows: A q = drift.

    q = D^2 A'd,   where   A D^2 A'd = drift

A method whose steps keep A x = b needs this, or its rounding errors would stay for good.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from dlp.engine.state import PerBlock
from dlp.kernels.scaled import ScaledMatrix
from dlp.methods.projected_newton.lsqr import Border, lsqr
from dlp.model.block import Floats
from dlp.transforms.standard import StandardForm

NOISE = 1e-12
"""Of |x|. A drift that no tolerance would notice is left to the preconditioner alone."""

FAINT = 1e-4
"""A border that adds this singular value changes LSQR's solution by only its square."""


def correction(
    form: StandardForm,
    D: PerBlock[Floats],
    drift: Floats,
    solve: Callable[[Floats], Floats],
    x_norm: float,
) -> PerBlock[Floats]:
    """`solve` applies the inverse of a preconditioner for A D^2 A'."""
    d = solve(drift)
    if not (norm(drift) > NOISE * x_norm and drift @ d > 0):
        return form.derive(_spread, form.A, D, d, 0.0)

    # The preconditioner cannot see a drift that only tiny columns can undo, but LSQR can: for a
    # small e, the system is the normal equations of r = 0 with the border (e drift, 1 / e).
    e = FAINT / math.sqrt(drift @ d)
    d = lsqr(form, D, form.derive(np.zeros_like, D), solve, FAINT**2, Border(e * drift, 1 / e)).pi
    q = form.define(_spread, form.A, D, d, 0.0)

    # Such a d is huge, and its rounding errors move the large columns. That is easily undone.
    rest = drift - form.sweep(ScaledMatrix.times, form.A, q)
    return form.derive(_spread, form.A, D, solve(rest), q)


def _spread(A: ScaledMatrix, D: Floats, d: Floats, q: Floats | float) -> Floats:
    return q + D * D * A.transposed_times(d)
