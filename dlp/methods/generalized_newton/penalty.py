"""The exterior penalty on the dual LP, as a function of the row multipliers u = alpha y:

    f(u) = -b'u + phi(z),     z = anchor + A'u - alpha c,     gradient of phi = x

x is the projection of z on the units' own feasible sets, which for plain columns is a clip to their
bounds. So local rows are met exactly, and u has an entry for each coupling row alone.

The gradient of f is A x - b. Its generalized Hessian is A D A', where D marks the active columns,
which are those strictly inside their bounds, and the local rows that bind are eliminated.

z is moved by each step and never formed afresh, which would lose alpha |c| eps of x every time.
This way that error only perturbs c, in its last digit.
"""

import math
from dataclasses import dataclass
from operator import getitem
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from dlp.certify import Point
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals
from dlp.kernels.matrix import take_entries
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.normal import Assembler, NormalMatrix, Terms
from dlp.linalg.system import NewtonSystem
from dlp.methods.generalized_newton import kernels as penalty
from dlp.methods.generalized_newton.dual_fit import Slopes
from dlp.methods.generalized_newton.line_search import approximate_step, exact_step
from dlp.methods.generalized_newton.loop import NewtonPoint
from dlp.methods.method import Iterate
from dlp.model.block import Floats, is_constant
from dlp.model.status import Residuals
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm
from dlp.units import simple_units_of

FEW_NONZERO = 0.25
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


class Projected(NamedTuple):
    """z + W'v, whose clip is x; and the multipliers v of the local rows."""

    z: Floats
    v: Floats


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
        self.at = form.define(shifted, form.A, form.columns, anchor, y, alpha)
        self._trial: tuple[float, PerBlock[Projected]] | None = None

    @property
    def z(self) -> PerBlock[Floats]:
        return self.form.derive(getitem, self.at, 0)

    def evaluate(self, y: Floats) -> NewtonPoint:
        """At the present u, which is alpha y."""
        form, alpha = self.form, np.float64(self.alpha)
        sums = self.sums = self._sum()
        point = Point(form.define(_x, form.columns, self.at), y)
        errors = float(math.sqrt(sums.moved) / alpha), float(sums.outward / alpha)
        return evaluation(form, point, form.b - sums.Ax, sums.cost, sums.squares, *errors)

    def update_system(self, shift: float | Floats) -> None:
        form = self.form
        terms = Terms.of(form, form.derive(_hessian_terms, form.A, form.columns, self.at))
        self.system.update(self.sums.ADA, shift, terms)
        del self.sums  # so that the next Hessian takes this one's place in memory

    def aim(self, t: Floats) -> None:
        self.w = self.form.define(ScaledMatrix.transposed_times, self.form.A, t)

    def line_search(self, slope: float, curvature: float) -> float:
        """The best length, if f falls at this slope and has a quadratic of this curvature added."""
        if self.form.local_rows:  # the projection is then no clip
            return approximate_step(self._gain_at, slope, curvature)
        return exact_step(self.form, self.z, self.w, slope, curvature)

    def move(self, length: float) -> None:
        self.at, self._trial = self._moved_by(length), None
        del self.w

    def slopes(self) -> PerBlock[Slopes]:
        """-alpha times the reduced costs of the active columns."""
        return self.form.derive(_slopes, self.form.columns, self.at, self.anchor)

    def _moved_by(self, t: float) -> PerBlock[Projected]:
        """The last is kept, so that a step which a line search has tried is not projected again."""
        if self._trial is None or self._trial[0] != t:
            self._trial = t, self.form.define(moved, self.form.columns, self.at, t, self.w)
        return self._trial[1]

    def _gain_at(self, t: float) -> Floats:
        return self.form.sweep(_gain, self.form.columns, self.at, self._moved_by(t), self.w)

    def _sum(self) -> Sums:
        form, assemble = self.form, self.system.assembler()
        return form.sweep(block_sums, form.A, form.columns, self.at, self.anchor, assemble)


def evaluation(
    form: StandardForm,
    point: Point,
    residual: Floats,
    cost: float,
    squares: float,
    dual_error: float,
    columns_gap: float,
) -> NewtonPoint:
    """From b - A x, c'x, |x|^2, and the columns' part of the dual less the primal objective."""
    objective, size = cost + form.offset, form.primal_size + math.sqrt(squares)
    gap = float(point.y @ residual) + columns_gap
    errors = float(norm(residual)) / size, dual_error / form.dual_size, relative(gap, objective)
    iterate = Iterate(point, objective, objective + gap, Residuals(*errors), 0.0, complete=False)
    return NewtonPoint(iterate, residual, size)


def relative(gap: float, objective: float) -> float:
    return abs(gap) / (1 + 2 * abs(objective))


def projected(columns: ScaledColumns, z: Floats) -> Projected:
    """It takes z over, and may change it."""
    units = simple_units_of(columns)
    at = Projected(z, np.zeros(units.local.count))
    units.project(*at)
    return at


def shifted(
    A: ScaledMatrix, columns: ScaledColumns, z: Floats, y: Floats, alpha: float
) -> Projected:
    """z + alpha (A'y - c), projected."""
    return projected(columns, penalty.advance(z, float(alpha), A.transposed_times(y) - columns.c))


def clip(columns: ScaledColumns, z: Floats) -> Floats:
    return np.clip(z, columns.lower, columns.upper)


def active(columns: ScaledColumns, z: Floats) -> Floats:
    return ((columns.lower < z) & (z < columns.upper)).astype(float)


def block_sums(
    A: ScaledMatrix, columns: ScaledColumns, at: Projected, anchor: Floats, assemble: Assembler
) -> Sums:
    vectors: tuple[Floats, ...] = at.z, anchor, columns.c, columns.lower, columns.upper
    if not at.v.size and is_constant(columns.lower) and columns.lower[0] == 0:
        # As a rule nearly all columns are at 0 and anchored there, and those add nothing.
        nonzero = np.flatnonzero((at.z > 0) | (anchor != 0))
        if nonzero.size < FEW_NONZERO * at.z.size:
            A, vectors = A.take(nonzero), tuple(take_entries(v, nonzero) for v in vectors)
    x, D, *sums = penalty.project(*vectors)
    B, E = simple_units_of(columns).eliminate(A, D, at.v)
    return Sums(A.times(x), assemble(B, E), int(np.count_nonzero(E != 0)), *sums)


def _x(columns: ScaledColumns, at: Projected) -> Floats:
    return clip(columns, at.z)


def _hessian_terms(
    A: ScaledMatrix, columns: ScaledColumns, at: Projected
) -> tuple[ScaledMatrix, Floats]:
    return simple_units_of(columns).eliminate(A, active(columns, at.z), at.v)


def moved(columns: ScaledColumns, at: Projected, t: float, w: Floats) -> Projected:
    """z + t w, projected."""
    there = Projected(penalty.advance(at.z, float(t), w), at.v.copy())
    simple_units_of(columns).project(*there)
    return there


def _gain(columns: ScaledColumns, at: Projected, trial: Projected, w: Floats) -> Floats:
    """w' times the change in x, and its derivative."""
    gained, squares = penalty.gain(at.z, trial.z, w, columns.lower, columns.upper)
    return np.array([gained, max(squares - simple_units_of(columns).curvature(*trial, w), 0.0)])


def _slopes(columns: ScaledColumns, at: Projected, anchor: Floats) -> Slopes:
    D = active(columns, at.z)
    return Slopes(D * (at.z - anchor), D, simple_units_of(columns), at.v)
