"""Golikov, Evtushenko and Mollaverdi's method, extended to bounds.

    (32)  p_{k+1} = argmax  S(p) = b'p - |(x_k + A'p - beta c)_+|^2 / 2
    (33)  x_{k+1} = (x_k + A'p_{k+1} - beta c)_+,         y = p / beta

Here the plus function clips to [lower, upper], and S carries a proximal term
-delta |p - p_k|^2 / 2, so that it has a maximum even when rows are dependent or cannot be met.
The generalized Newton method (36) finds it, with D marking the columns strictly inside:

    (A D A' + delta I) d = b - A x - delta (p - p_k)

But for the proximal term, -S is the shared `DualPenalty`, with x_k as its anchor. If there are
groups, the plus function projects on them too, as `GroupedPenalty` describes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from dlp.certify import Point
from dlp.methods.generalized_newton import grouped, levelling
from dlp.methods.generalized_newton.grouped import GroupedPenalty
from dlp.methods.generalized_newton.levelling import Level
from dlp.methods.generalized_newton.loop import Evaluation, Minimisation
from dlp.methods.generalized_newton.penalty import DualPenalty, clip
from dlp.methods.method import Iterate, Method, Setting
from dlp.model.block import Floats
from dlp.model.options import is_positive, require
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm

FIRST_BETA, LEAST_BETA, LARGEST_BETA = 10.0, 1e-3, 1e10
"""In units of (typical x) / (typical c)."""

EASY_STEPS, EASY_GROWTH = 5, 10.0
HARD_STEPS, USUAL_GROWTH = 25, 3.0
"""beta grows fast after an easy subproblem, and not at all after a hard one."""

LOPSIDED = 1e-3
"""Nor does it grow while the dual error is under this share of the primal error."""

WARM_MOVE, WARM_GROWTH = 2.0, 1e3
"""A warm start raises beta, by at most the second, until x would move the first times its size."""

FIRST_DELTA, SMALLEST_DELTA = 1e-6, 1e-13
"""The columns have unit norm, so the last is near the rounding error of A D A'."""

INEXACT = 1e-2
"""A subproblem is solved until its gradient is this share of how far it has moved x."""

GROUPED_INEXACT = 3e-2
"""The same for an LP with groups, whose first subproblems need only lead to an estimate of y."""

TIED_INEXACT, TIED_DELTA = 1e-2, 1e-9
"""Where the active columns tie, x is optimal as soon as it is feasible (Theorem 1). So the
subproblem is solved to the first share of the tolerance, and with no more than the second."""

FORCING = 3e-3
"""A direction may leave this share of the gradient, which lets an iterative solve end early."""

DAMPED_ROWS, FIRST_REACH = 2000, 0.1
"""A row that the active columns do not span sends the direction far off, and the line search then
stops at the first column to enter. Among so many rows there are always some, and each would cost a
step. A larger shift keeps their move in y within a reach, at first this share of a typical cost."""

REACH_GROWTH = 4.0
"""At each step, once a subproblem has proved hard. y then has far to go, as in a network."""

SUBPROBLEM_STEPS = 200
"""A subproblem that takes longer is abandoned for the next, which starts nearer."""

FEW_ACTIVE = 1.15
"""With fewer active columns to a row, each step can take in only a few more."""

PATIENCE = 20
"""The method has stalled after this many subproblems without a better point."""


@dataclass(frozen=True)
class Golikov(Method):
    """`beta` fixes the penalty, in the units of the user's x and c; None lets it grow."""

    beta: float | None = None

    name = "golikov"
    starts_warm = True
    projects = True
    takes_groups = True
    presolves = True

    def __post_init__(self) -> None:
        require(self.beta is None or is_positive(self.beta), "beta", self.beta, "a positive number")

    @property
    def keeps_norm(self) -> bool:
        return self.beta is not None

    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        point = setting.start or Point(form.define(_origin, form.columns), np.zeros(form.rows))
        if self.beta is not None:
            betas = _Betas(self.beta, self.beta, self.beta)
        else:
            unit = form.primal_size / form.dual_size
            first = FIRST_BETA * unit
            if setting.start is not None:
                first *= _warm_growth(form, point, first)
            betas = _Betas(first, LEAST_BETA * unit, LARGEST_BETA * unit)
        return _proximal_points(form, setting, point, betas)


@dataclass(frozen=True)
class _Betas:
    first: float
    least: float
    largest: float


def _warm_growth(form: StandardForm, point: Point, beta: float) -> float:
    """The last run's beta is no guide: it would magnify the new columns' violations."""
    z = form.derive(grouped.projected, form.A, form.columns, point.x, point.y, beta)
    moved, size = np.sqrt(form.sweep(_first_move, form.columns, z, point.x))
    return float(np.clip(WARM_MOVE * size / moved, 1.0, WARM_GROWTH)) if moved > 0 else 1.0


def _proximal_points(
    form: StandardForm, setting: Setting, point: Point, betas: _Betas
) -> Iterator[Iterate]:
    """The process (32), (33), which by Theorem 3 is finite for any beta."""
    beta, delta, primal = betas.first, FIRST_DELTA, math.inf
    best, idle = math.inf, 0
    level = levelling.of_costs(form, setting) if form.groups and not setting.start else None
    point = point if level is None else Point(point.x, level.y)
    while True:
        subproblem = _Subproblem(
            form, setting, point, beta, *_accuracy(form, setting, delta, level)
        )
        yield from subproblem.run()
        iterate, steps = subproblem.last, subproblem.steps
        if (level := subproblem.level()) is not None:
            iterate = level.applied_to(iterate, beta)
        del subproblem  # so that the next one's state takes its place in memory
        point, estimate = iterate.point, iterate.estimate
        idle = 0 if estimate.worst < 0.9 * best else idle + 1
        best = min(best, estimate.worst)
        # Under a fixed beta, x moves down a long edge at a steady pace, and that is no stall.
        diverging = (
            idle >= PATIENCE and betas.least == betas.largest and estimate.dual > setting.tol
        )
        yield replace(iterate, complete=True, diverging=diverging)
        if idle >= PATIENCE and not diverging:
            return

        stuck, primal = estimate.primal > 0.1 * primal, estimate.primal
        if estimate.dual > LOPSIDED * primal:
            if steps <= HARD_STEPS:
                beta *= EASY_GROWTH if steps <= EASY_STEPS else USUAL_GROWTH
        elif stuck and delta == SMALLEST_DELTA:
            beta /= EASY_GROWTH  # y moves by residual / (beta delta), so only this can free it
        beta = min(max(beta, betas.least), betas.largest)
        if stuck or primal > estimate.dual:
            delta = max(delta / 10, SMALLEST_DELTA)


def _accuracy(
    form: StandardForm, setting: Setting, delta: float, level: Level | None
) -> tuple[float, float]:
    """A subproblem's delta, and how inexactly it is solved."""
    if level is not None and level.is_tied:
        return min(delta, TIED_DELTA), TIED_INEXACT * setting.tol
    return delta, GROUPED_INEXACT if form.groups else INEXACT


@dataclass
class _Subproblem(Minimisation):
    """(32), until the gradient is within `inexact` times the distance that x has moved."""

    form: StandardForm
    setting: Setting
    centre: Point  # x_k, and p_k / beta
    beta: float
    delta: float
    inexact: float = 0.0

    least_steps, most_steps, may_stall = 1, SUBPROBLEM_STEPS, False

    def __post_init__(self) -> None:
        system = self.setting.newton_system(FORCING, self.form.nonzeros)
        penalty = GroupedPenalty if self.form.groups else DualPenalty
        self._f = penalty(self.form, system, self.centre.x, self.beta, self.centre.y)
        self._dp = np.zeros(self.form.rows)  # p - p_k

    def level(self) -> Level | None:
        """Of the active columns at the end, if they are in groups and outnumber the rows."""
        f = self._f
        if not (isinstance(f, GroupedPenalty) and f.sums.active > self.form.rows):
            return None
        return levelling.level(self.form, f.slopes(), self.setting, f.sums.ADA)

    def evaluate(self) -> Evaluation:
        at = self._f.evaluate(self.centre.y + self._dp / self.beta)  # (33)
        sums, gradient = self._f.sums, at.antigradient - self.delta * self._dp  # of S
        few_active = sums.active < FEW_ACTIVE * self.form.rows
        iterate = replace(
            at.iterate, nearly_singular=few_active, undecided=sums.active, penalty=self.beta
        )
        travelled = math.hypot(sums.moved**0.5, self.delta * norm(self._dp))
        solved = bool(norm(gradient) <= self.inexact * travelled)
        return Evaluation(iterate, gradient, at.size, solved)

    def step(self, at: Evaluation) -> float:
        f = self._f
        f.update_system(self.delta + self._damping(at))
        d = f.system.solve(at.antigradient)  # (36)
        f.aim(d)
        t = f.line_search(float(at.antigradient @ d), self.delta * float(d @ d))
        f.move(t)
        self._dp = self._dp + t * d
        return t

    def _damping(self, at: Evaluation) -> float | Floats:
        """Levenberg and Marquardt's. It vanishes with the gradient, so convergence stays fast."""
        form = self.form
        if isinstance(self._f, GroupedPenalty):
            return self._f.damping(at.antigradient, self.length)
        if form.rows < DAMPED_ROWS:
            return 0.0
        reach = FIRST_REACH * REACH_GROWTH ** max(0, self.steps - HARD_STEPS) * form.dual_size
        return float(norm(at.antigradient)) / math.sqrt(form.rows) / (self.beta * reach)


def _origin(columns: ScaledColumns) -> Floats:
    return np.clip(0.0, columns.lower, columns.upper)


def _first_move(columns: ScaledColumns, z: Floats, x: Floats) -> Floats:
    return np.array([_squared_distance(clip(columns, z), x), x @ x])


def _squared_distance(first: Floats, second: Floats) -> float:
    return float(norm(first - second)) ** 2
