"""The exterior penalty on the dual LP, as a function of the row multipliers u = alpha y:

    f(u) = -b'u + sum_j phi(z_j),     z = anchor + A'u - alpha c,     phi'(z) = clip(z) = x

Its gradient is A x - b, and its generalized Hessian A D A', where D marks the active columns: those
strictly inside their bounds.

z is moved by each step and never formed afresh, which would lose alpha |c| eps of x every time.
This way that error only perturbs c, in its last digit.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from dlp.certify import Point
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals
from dlp.kernels.matrix import take_entries
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.normal import Assembler, NormalMatrix
from dlp.linalg.system import NewtonSystem
from dlp.linalg.terms import Terms
from dlp.methods.generalized_newton import kernels as penalty
from dlp.methods.generalized_newton.line_search import exact_step
from dlp.methods.generalized_newton.loop import Evaluation
from dlp.methods.method import Iterate
from dlp.model.block import Floats, is_constant
from dlp.model.status import Residuals
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm

FEW_NONZERO = 0.05
"""Where under this share of x is nonzero, copying those columns is quicker than scanning all."""


@dataclass(frozen=True)
class Sums(Totals):
    """What f's derivatives and value are made of, at one u."""

    Ax: Floats
    ADA: NormalMatrix
    active: int
    cost: float
    squares: float  # |x|^2
    moved: float  # |x - anchor|^2
    outward: float  # x'(x - anchor)


class DualPenalty:
    """f, at a u that moves. A step is `evaluate`, `update_system`, `aim` and `move`."""

    sums: Sums  # from `evaluate` until `update_system`
    w: PerBlock[Floats]  # A't, from `aim` until `move`

    def __init__(
        self,
        form: StandardForm,
        system: NewtonSystem,
        anchor: PerBlock[Floats],
        alpha: float,
        y: Floats,
    ) -> None:
        self.form, self.system, self.anchor, self.alpha = form, system, anchor, alpha
        self.z = form.define(shifted, form.A, form.columns, anchor, y, alpha)

    def evaluate(self, y: Floats) -> Evaluation:
        """At the present u, which is alpha y."""
        form, alpha = self.form, np.float64(self.alpha)
        sums = self.sums = self._sum()
        point = Point(form.define(clip, form.columns, self.z), y)
        errors = float(math.sqrt(sums.moved) / alpha), float(sums.outward / alpha)
        return evaluation(form, point, form.b - sums.Ax, sums.cost, sums.squares, *errors)

    def update_system(self, shift: float | Floats) -> None:
        form = self.form
        terms = Terms(form.sweep, form.A, form.derive(active, form.columns, self.z))
        self.system.update(self.sums.ADA, shift, terms)
        del self.sums  # so that the next Hessian takes this one's place in memory

    def aim(self, t: Floats) -> None:
        self.w = self.form.define(ScaledMatrix.transposed_times, self.form.A, t)

    def line_search(self, slope: float, curvature: float) -> float:
        """The best length, if f falls at this slope and has a quadratic of this curvature added."""
        return exact_step(self.form, self.z, self.w, slope, curvature)

    def move(self, length: float) -> None:
        self.z = self.form.define(penalty.advance, self.z, length, self.w)
        del self.w

    def _sum(self) -> Sums:
        form, assemble = self.form, self.system.assembler()
        return form.sweep(block_sums, form.A, form.columns, self.z, self.anchor, assemble)


def evaluation(
    form: StandardForm,
    point: Point,
    residual: Floats,
    cost: float,
    squares: float,
    dual_error: float,
    columns_gap: float,
) -> Evaluation:
    """From b - A x, c'x, |x|^2, and the columns' part of the dual less the primal objective."""
    objective, size = cost + form.offset, form.primal_size + math.sqrt(squares)
    gap = float(point.y @ residual) + columns_gap
    errors = float(norm(residual)) / size, dual_error / form.dual_size, relative(gap, objective)
    iterate = Iterate(point, objective, objective + gap, Residuals(*errors), 0.0, complete=False)
    return Evaluation(iterate, residual, size)


def relative(gap: float, objective: float) -> float:
    return abs(gap) / (1 + 2 * abs(objective))


def shifted(A: ScaledMatrix, columns: ScaledColumns, z: Floats, y: Floats, alpha: float) -> Floats:
    return penalty.advance(z, float(alpha), A.transposed_times(y) - columns.c)


def clip(columns: ScaledColumns, z: Floats) -> Floats:
    return np.clip(z, columns.lower, columns.upper)


def active(columns: ScaledColumns, z: Floats) -> Floats:
    return ((columns.lower < z) & (z < columns.upper)).astype(float)


def block_sums(
    A: ScaledMatrix, columns: ScaledColumns, z: Floats, anchor: Floats, assemble: Assembler
) -> Sums:
    vectors: tuple[Floats, ...] = z, anchor, columns.c, columns.lower, columns.upper
    if is_constant(columns.lower) and columns.lower[0] == 0:
        # As a rule nearly all columns are at 0 and anchored there, and those add nothing.
        nonzero = np.flatnonzero((z > 0) | (anchor != 0))
        if nonzero.size < FEW_NONZERO * z.size:
            A, vectors = A.take(nonzero), tuple(take_entries(v, nonzero) for v in vectors)
    x, D, *sums = penalty.project(*vectors)
    return Sums(A.times(x), assemble(A, D), int(D.sum()), *sums)
