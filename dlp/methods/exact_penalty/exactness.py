"""Whether the minimiser of the dual penalty has stopped depending on alpha.

While D stays as it is, (11) and (39) make u grow with alpha at the rate

    w = (A D A') \\ (A D c),      and so z at the rate   A'w - c.

The tests (14) and (42) both say that this leaves x alone: D (A'w - c) = 0. The conditions (13) and
(41), that D does stay, say that each other column is pressed against its bound. Together they
make w an optimal dual solution, so the same pass checks both.
"""

import math
from dataclasses import dataclass

import numpy as np

from dlp.engine.totals import Totals
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.system import solve_unshifted
from dlp.methods.generalized_newton.penalty import DualPenalty
from dlp.model.block import Floats
from dlp.transforms.scaling import ScaledColumns

BACKSLASH_SHIFT = 1e-11
"""Keeps a singular A D A' of unit columns factorable, and is refined away where it is not."""


@dataclass(frozen=True)
class Exactness:
    """The errors are relative to a typical cost."""

    w: Floats
    residual: float  # of (14) or (42)
    dual_error: float  # that, together with the pull on the columns that would break (13) or (41)
    gap: float  # those columns' share of the duality gap


def measure_exactness(f: DualPenalty, y: Floats) -> Exactness:
    """Two passes, at f's last evaluation. Where A D A' is singular, w is the solution nearest y."""
    form, z = f.form, f.z
    f.update_system(BACKSLASH_SHIFT)
    rhs = form.sweep(_active_costs, form.A, form.columns, z, y)
    w = y + solve_unshifted(f.system, rhs)
    errors = form.sweep(_errors, form.A, form.columns, z, w)
    unit = form.dual_size
    return Exactness(w, math.sqrt(errors.active) / unit, math.sqrt(errors.all) / unit, errors.gap)


@dataclass(frozen=True)
class _Errors(Totals):
    """Sums of squares of the reduced costs that should not be, and their sum weighted by x."""

    active: float
    all: float
    gap: float


def _active_costs(A: ScaledMatrix, columns: ScaledColumns, z: Floats, y: Floats) -> Floats:
    D = (columns.lower < z) & (z < columns.upper)
    return A.times(D * (columns.c - A.transposed_times(y)))


def _errors(A: ScaledMatrix, columns: ScaledColumns, z: Floats, w: Floats) -> _Errors:
    reduced = columns.c - A.transposed_times(w)
    wrong = np.flatnonzero(np.where(reduced > 0, z > columns.lower, z < columns.upper))
    reduced, z = reduced[wrong], z[wrong]
    x = np.clip(z, columns.lower[wrong], columns.upper[wrong])
    active = reduced[(columns.lower[wrong] < z) & (z < columns.upper[wrong])]
    return _Errors(float(active @ active), float(reduced @ reduced), float(reduced @ x))
