"""The penalty of `penalty`, for an LP whose groups are kept exactly.

x is then the projection of z on the bounds and the groups together. That is as separable as a
clip, only by groups instead of columns, so u still has an entry for each row of A alone. In the
Hessian, each group that is held on a bound is eliminated.
"""

import math
from dataclasses import dataclass

import numpy as np

from dlp.engine.state import PerBlock
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.normal import Assembler
from dlp.linalg.system import NewtonSystem
from dlp.linalg.terms import Terms
from dlp.methods.generalized_newton import kernels as penalty
from dlp.methods.generalized_newton.levelling import Slopes
from dlp.methods.generalized_newton.line_search import LONGEST_STEP
from dlp.methods.generalized_newton.penalty import DualPenalty, Sums, active, shifted
from dlp.model.block import Floats
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm
from dlp.units import group_projection, knapsack
from dlp.units.group_elimination import eliminate

NEAR_ROOT, FLAT = 0.3, 0.5
"""A step will do if Newton's method would change it by less than the first share, and the slope
there is under the second share of what it was. Each further trial would cost a pass."""

REACH, REACH_GROWTH = 30.0, 3.0
"""In typical x: at first, a move of u that carries a group across its range a few times. It grows
for as long as a row keeps asking for more."""

TRIALS = 40
"""Only rounding should reach this."""


@dataclass(frozen=True)
class Projected:
    z: Floats  # with the groups' multipliers added, so that x is its clip
    multipliers: Floats


class GroupedPenalty(DualPenalty):
    def __init__(
        self,
        form: StandardForm,
        system: NewtonSystem,
        anchor: PerBlock[Floats],
        alpha: float,
        y: Floats,
    ) -> None:
        self.form, self.system, self.anchor, self.alpha = form, system, anchor, alpha
        self._reach = self._antigradient = np.zeros(form.rows)
        self._go_to(form.define(_project_shifted, form.A, form.columns, anchor, y, alpha))

    def update_system(self, shift: float | Floats) -> None:
        form = self.form
        terms = Terms.of(form, form.derive(_hessian_terms, form.A, form.columns, self._at))
        self.system.update(self.sums.ADA, shift, terms)
        del self.sums

    def line_search(self, slope: float, curvature: float) -> float:
        """A group's breakpoints depend on one another, so the root is found by Newton's method."""
        form, t, short, long = self.form, 1.0, 0.0, math.inf
        for _ in range(TRIALS):
            self._trial = form.define(_moved, form.columns, self._at, t, self.w)
            gained, bend = form.sweep(_along, form.columns, self._at, self._trial, self.w)
            left, length = slope - curvature * t - gained, t
            change = left / (curvature + bend)
            if abs(change) <= NEAR_ROOT * t and abs(left) <= FLAT * slope:
                break
            short, long = (t, long) if left > 0 else (short, t)
            t = min(t + change, LONGEST_STEP)
            if not short < t < long:
                if long == math.inf or long - short <= 1e-6 * long:
                    break
                t = math.sqrt(short * long) if short else long * min(0.3, slope / (slope - left))
        return length

    def move(self, length: float) -> None:
        """By the length that `line_search` gave."""
        self._go_to(self._trial)
        del self.w, self._trial

    def damping(self, antigradient: Floats, length: float) -> Floats:
        """A shift that keeps each row's move within its reach, after a step of that length.

        A row with few active columns would send the direction far off, and cut the step short.
        """
        least = REACH * self.form.primal_size
        onward = self._reach * (REACH_GROWTH if length > 0.5 else 1.0)
        steady = antigradient * self._antigradient > 0
        self._reach = np.maximum(least, np.where(steady, onward, self._reach / REACH_GROWTH))
        self._antigradient = antigradient
        return np.maximum(0.0, abs(antigradient) / self._reach - self.sums.ADA.diagonal())

    def slopes(self) -> PerBlock[Slopes]:
        """-alpha times the reduced costs of the active columns."""
        return self.form.derive(_slopes, self.form.columns, self._at, self.anchor)

    def _go_to(self, at: PerBlock[Projected]) -> None:
        self._at, self.z = at, self.form.derive(_z, at)

    def _sum(self) -> Sums:
        form, assemble = self.form, self.system.assembler()
        return form.sweep(_block_sums, form.A, form.columns, self._at, self.anchor, assemble)


def projected(
    A: ScaledMatrix, columns: ScaledColumns, z: Floats, y: Floats, alpha: float
) -> Floats:
    """`shifted`, such that its clip meets the block's groups too, if it has any."""
    return _project_shifted(A, columns, z, y, alpha).z


def _project_shifted(
    A: ScaledMatrix, columns: ScaledColumns, z: Floats, y: Floats, alpha: float
) -> Projected:
    count = columns.groups.count if columns.groups else 0
    return _project(columns, shifted(A, columns, z, y, alpha), np.zeros(count))


def _z(at: Projected) -> Floats:
    return at.z


def _moved(columns: ScaledColumns, at: Projected, t: float, w: Floats) -> Projected:
    return _project(columns, penalty.advance(at.z, float(t), w), at.multipliers.copy())


def _project(columns: ScaledColumns, z: Floats, multipliers: Floats) -> Projected:
    if columns.groups is not None:
        bounds = columns.lower, columns.upper
        group_projection.project(*knapsack.arrays(columns.groups), *bounds, z, multipliers)
    return Projected(z, multipliers)


def _tight(columns: ScaledColumns, at: Projected) -> Floats | None:
    own = columns.groups
    return None if own is None else ((at.multipliers != 0) | (own.lower == own.upper)).astype(float)


def _along(columns: ScaledColumns, at: Projected, trial: Projected, w: Floats) -> Floats:
    """w' times the change in x, and its derivative."""
    bounds = columns.lower, columns.upper
    gained, bend = group_projection.gain(at.z, trial.z, w, *bounds)
    if (own := columns.groups) is not None:
        bend -= group_projection.curvature(
            *knapsack.arrays(own), *bounds, trial.z, trial.multipliers, w
        )
    return np.array([gained, max(bend, 0.0)])


def _slopes(columns: ScaledColumns, at: Projected, anchor: Floats) -> Slopes:
    D = active(columns, at.z)
    return Slopes(D * (at.z - anchor), D, columns.groups, _tight(columns, at))


def _hessian_terms(
    A: ScaledMatrix, columns: ScaledColumns, at: Projected
) -> tuple[ScaledMatrix, Floats]:
    return eliminate(A, active(columns, at.z), columns.groups, _tight(columns, at))


def _block_sums(
    A: ScaledMatrix, columns: ScaledColumns, at: Projected, anchor: Floats, assemble: Assembler
) -> Sums:
    x, D, *sums = penalty.project(at.z, anchor, columns.c, columns.lower, columns.upper)
    B, weights = eliminate(A, D, columns.groups, _tight(columns, at))
    return Sums(A.times(x), assemble(B, weights), int(np.count_nonzero(weights)), *sums)
