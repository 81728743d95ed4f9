"""Paige and Saunders's LSQR, for  minimise |r - D A'pi|,  at one pass an iteration.

With a preconditioner R'R near A D^2 A', it bidiagonalises B = D A' R^-1:

    beta u <- B v - alpha u,        alpha v <- B'u - beta v

u has an entry for each column, and stays beside the blocks. v is held as R^-1 v and R'v, so that
only solves with R'R are needed, and pi comes out with no further substitution.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.normal import NormalMatrix, Terms
from dlp.linalg.system import NewtonSystem
from dlp.methods.method import ROUNDING
from dlp.model.block import Floats
from dlp.transforms.standard import StandardForm

MOST_ITERATIONS = 20
"""LSQR's limit. With a good preconditioner it needs one to three iterations."""

PATIENCE = 3
"""LSQR also ends after so many iterations that bring no better pi."""

SHIFT = 1e-15
"""This share of the diagonal is added, to keep dependent rows' pivots clear of rounding errors."""

EMPTY_ROW = 1e-150
"""The pivot of a row that has no column that can move."""

CONDITION_LIMIT = 1e3
"""B's singular values are near 1. One this much smaller comes from dependent rows and rounding."""


@dataclass(frozen=True)
class Border:
    """One more column of A D, which the driver holds, with its entry of r."""

    column: Floats
    r: float


@dataclass(frozen=True)
class Fit:
    pi: Floats
    start: float  # |r|
    iterations: int


@dataclass(frozen=True)
class _Products(Totals):
    ADu: Floats
    squares: float


def precondition(system: NewtonSystem, AD2A: NormalMatrix, terms: Terms | None = None) -> None:
    """Make the system (4.5) of the barrier paper."""
    system.update(AD2A, SHIFT * AD2A.diagonal() + EMPTY_ROW, terms)


def lsqr(
    form: StandardForm,
    D: PerBlock[Floats],
    r: PerBlock[Floats],
    solve: Callable[[Floats], Floats],
    atol: float,
    border: Border | None = None,
) -> Fit:
    """Iterate until |B'(r - D A'pi)| <= atol |r - D A'pi|. `solve` applies the inverse of R'R.

    Short of that, the pi returned is the one with the least |A D (r - D A'pi)|, since that is
    what a step along the residual will miss the rows by.
    """
    pi, w, v, Rv = np.zeros((4, form.rows))
    border = border or Border(np.zeros(form.rows), 0.0)
    u, u_border = r, border.r  # not yet divided by beta
    start = phi_bar = rho_bar = 0.0
    best, least, found = pi, math.inf, 0
    for iterations in range(MOST_ITERATIONS + 1):
        # Bidiagonalise.
        products = form.sweep(_products, form.A, D, u)
        beta = math.hypot(math.sqrt(products.squares), u_border)
        Rv = (products.ADu + u_border * border.column) / (beta or 1.0) - beta * Rv
        v = solve(Rv)
        alpha = math.sqrt(max(float(v @ Rv), 0.0))
        v, Rv = v / (alpha or 1.0), Rv / (alpha or 1.0)

        # Rotate the bidiagonal matrix to a triangle, and update pi.
        if iterations == 0:
            start, phi_bar, rho_bar, w = beta, beta, alpha, v
        else:
            rho = math.hypot(rho_bar, beta)
            if rho * CONDITION_LIMIT < 1:
                break
            cosine, sine = rho_bar / rho, beta / rho
            pi, w = pi + (cosine * phi_bar / rho) * w, v - (sine * alpha / rho) * w
            phi_bar, rho_bar = sine * phi_bar, -cosine * alpha

        gradient = abs(rho_bar) * phi_bar  # |B'(r - D A'pi)|
        error = gradient * float(norm(Rv))  # |A D (r - D A'pi)|
        if iterations <= 1 or error < least:
            best, least, found = pi, error, iterations
        if not gradient > max(atol * phi_bar, ROUNDING * start) or iterations == found + PATIENCE:
            break

        u = form.define(_next_u, form.A, D, v, alpha / beta, u)
        u_border = float(border.column @ v) - alpha / beta * u_border
    return Fit(best, start, iterations)


def _products(A: ScaledMatrix, D: Floats, u: Floats) -> _Products:
    return _Products(A.times(D * u), float(u @ u))


def _next_u(A: ScaledMatrix, D: Floats, v: Floats, share: float, u: Floats) -> Floats:
    return D * A.transposed_times(v) - share * u
