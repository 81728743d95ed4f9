"""What ends a step of either method: its length, by section 4.4, and a correction for rounding.

Steps are meant to keep A x = b, so rounding errors in A x would stay for good. The correction q is
the least change of x, measured by |q / D|, that takes out this drift:

    q = D^2 A'd,   where   A D^2 A'd = drift
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from dlp.engine.state import PerBlock
from dlp.kernels.scaled import ScaledMatrix
from dlp.methods.projected_newton.lsqr import Border, lsqr
from dlp.model.block import Floats
from dlp.transforms.standard import StandardForm

TO_BOUNDARY = 0.9
"""The paper's first trial, as a share of the longest step within the bounds."""

MOST_ESTIMATES = 30
"""A search usually takes one to three trials. The rest are bisections, if rounding spoils f'."""


NOISE = 1e-12
"""A drift under this share of |x| matters to no tolerance, so LSQR is not run for it."""

FAINT = 1e-4
"""A border that adds this singular value changes LSQR's solution by only its square."""


@dataclass(frozen=True)
class LineTrial:
    change: float  # f(alpha) - f(0)
    slope: float
    curvature: float


def steplength(
    f: Callable[[float], LineTrial], descent: float, alpha_M: float, beta: float
) -> float:
    """A step with |f'(alpha)| <= beta `descent`, where -f'(0) = `descent` and f(alpha_M) = inf.

    The first trial, 0.9 alpha_M, is never exceeded: a variable that nears its bound too soon is
    slow to leave it. Each later one is the zero of gamma_1 + gamma_2 / (alpha_M - alpha), fitted to
    f' at the last. A step past the minimum must also lower f, since f' alone can stay small while
    a variable flies far from its bound.
    """
    alpha = TO_BOUNDARY * alpha_M
    low, high = 0.0, alpha
    for _ in range(MOST_ESTIMATES):
        trial = f(alpha)
        low, high = (alpha, high) if trial.slope < 0 else (low, alpha)
        lowers = trial.slope <= 0 or trial.change < 0
        if (lowers and abs(trial.slope) <= beta * descent) or low == high:
            return alpha
        # alpha_M + gamma_2 / gamma_1, rearranged so that a distant alpha_M costs no digits
        divisor = trial.curvature - trial.slope / (alpha_M - alpha)
        estimate = alpha - trial.slope / divisor if divisor > 0 else high
        if low < estimate < high:
            alpha = float(estimate)
        else:  # the zero may lie octaves below
            alpha = (low + high) / 2 if low > 0 else high / 10
    return low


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
