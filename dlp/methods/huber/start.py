"""The first x and gamma of the continuation method."""

import math
from dataclasses import dataclass

import numpy as np

from dlp.engine.totals import Totals
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.normal import Assembler, NormalMatrix, Terms
from dlp.linalg.system import NewtonSystem, rank_shift, split
from dlp.methods.huber.newton import residuals
from dlp.methods.huber.normalised import BoxedColumns, NormalisedForm
from dlp.model.block import Floats

OCTAVES = 2048
"""A double has so many exponents. Counting the residuals of each takes the place of a sort."""

LEAST_GAMMA = 1e-6
"""The least first gamma, in typical costs. If (34) fits m residuals, they are rounding error."""


def least_squares_start(form: NormalisedForm, system: NewtonSystem) -> tuple[Floats, float]:
    """(34), and the least power of two within which as many residuals lie as there are rows."""
    normal = form.sweep(_normal_equations, form.A, form.columns, system.assembler())
    # (34) depends on the objective's unit. Here that is the size of a typical cost.
    unit = math.sqrt(normal.cost_squares / normal.costs) if normal.costs else form.cost_size
    terms = Terms(form.sweep, form.A)
    system.update(normal.AA, rank_shift(normal.AA, form.widest * form.widest), terms)
    x, _ = split(system, -normal.Ac - 0.5 * unit * (form.b - normal.A_middle))

    within = np.cumsum(form.sweep(_count_by_octave, form.A, form.columns, x))
    octave = np.searchsorted(within, min(form.rows, within[-1]))
    return x, max(float(np.exp2(octave + 2.0 - OCTAVES // 2)), LEAST_GAMMA * unit)


@dataclass(frozen=True)
class _NormalEquations(Totals):
    AA: NormalMatrix
    Ac: Floats
    A_middle: Floats
    cost_squares: float
    costs: int


def _normal_equations(
    A: ScaledMatrix, columns: BoxedColumns, assemble: Assembler
) -> _NormalEquations:
    c = columns.c
    AA = assemble(A, np.ones(c.size))
    return _NormalEquations(
        AA, A.times(c), A.times(columns.middle), float(c @ c), int(np.count_nonzero(c))
    )


def _count_by_octave(A: ScaledMatrix, columns: BoxedColumns, x: Floats) -> Floats:
    r = abs(residuals(A, columns, x)[columns.scale != 0])
    return np.bincount(r.view(np.int64) >> 52, minlength=OCTAVES).astype(float)
