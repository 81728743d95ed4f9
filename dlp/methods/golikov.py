"""Golikov, Evtushenko and Mollaverdi's method, extended to bounds.

    (32)  p_{k+1} = argmax  S(p) = b'p - |(x_k + A'p - beta c)_+|^2 / 2
    (33)  x_{k+1} = (x_k + A'p_{k+1} - beta c)_+,         y = p / beta

Here the plus function clips to [lower, upper], and S carries a proximal term
-delta |p - p_k|^2 / 2, so that it has a maximum even when rows are dependent or cannot be met.
The generalized Newton method (36) finds it, with D marking the columns strictly inside:

    (A D A' + delta I) d = b - A x - delta (p - p_k)

But for the proximal term, -S is the shared `DualPenalty`, with x_k as its anchor. If there are
local rows, such as groups, the plus function projects on them too.

A problem with squares is problem (22) of the paper, for which see `squares`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.linalg import norm

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.methods.generalized_newton import dual_fit
from dlp.methods.generalized_newton.dual_fit import DualFit
from dlp.methods.generalized_newton.loop import (
    EASY_GROWTH,
    HARD_STEPS,
    Minimisation,
    NewtonPoint,
    beta_growth,
)
from dlp.methods.generalized_newton.penalty import DualPenalty, Projected, clip, shifted
from dlp.methods.method import SMALLEST_DELTA, Iterate, Method, Run, Setting
from dlp.methods.squares.proximal import on_squares
from dlp.model.block import Floats
from dlp.model.options import is_positive, require
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.squares_form import Hints, SquaresForm
from dlp.transforms.standard import MethodForm, StandardForm

FIRST_BETA = 10.0
"""The first beta of a cold start. Like the next two, it is in (typical x) / (typical c)."""

LEAST_BETA = 1e-3
"""beta never falls below this."""

LARGEST_BETA = 1e10
"""beta never grows beyond this."""

LOPSIDED = 1e-3
"""beta does not grow while the dual error is under this share of the primal error."""

WARM_MOVE = 2.0
"""A warm start raises beta until the first subproblem would move x by this many times its norm."""

WARM_GROWTH = 1e3
"""A warm start raises beta by at most this factor."""

FIRST_DELTA = 1e-6
"""The first weight of the proximal term. The columns have unit norm."""

INEXACT = 1e-2
"""A subproblem is solved until its gradient is this share of how far it has moved x."""

TIED_DELTA = 1e-9
"""Where the active columns tie, delta is at most this, so that one subproblem can meet the rows."""

FORCING = 3e-3
"""A direction may leave this share of the gradient, which lets an iterative solve end early."""

DAMPED_ROWS = 2000
"""Directions are damped from so many rows. A row that the active columns do not span sends the
direction far off, and the line search then stops at the first column to enter. Among so many rows
there are always some, and each would cost a step."""

FIRST_REACH = 0.1
"""Damping keeps a step's change in each y within a reach, at first this share of a typical cost."""

REACH_GROWTH = 4.0
"""In a hard subproblem y has far to go, as in a network. The reach grows by this factor a step."""

ROW_REACH = 30.0
"""With local rows, each row's p has its own reach, of at least this many typical x. Such a move
carries a unit across its range a few times."""

ROW_REACH_GROWTH = 3.0
"""A row's reach grows by this factor while its gradient keeps its sign, and else shrinks by it."""

SUBPROBLEM_STEPS = 200
"""A subproblem that takes more steps is abandoned for the next, which starts nearer."""

FEW_ACTIVE = 1.15
"""With fewer active columns than this to a row, A D A' is reported as nearly singular. Each step
can then take in only a few more columns."""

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
    takes_squares = True
    presolves = True

    def __post_init__(self) -> None:
        require(self.beta is None or is_positive(self.beta), "beta", self.beta, "a positive number")

    @property
    def keeps_norm(self) -> bool:
        return self.beta is not None

    def prepare(self, lp: LP, reduce: bool, hints: Hints) -> tuple[MethodForm, Run]:
        if not lp.has_squares:
            return super().prepare(lp, reduce, hints)
        form = SquaresForm(lp, hints)
        return form, partial(on_squares, form)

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
    at = form.derive(shifted, form.A, form.columns, point.x, point.y, beta)
    moved, size = np.sqrt(form.sweep(_first_move, form.columns, at, point.x))
    return float(np.clip(WARM_MOVE * size / moved, 1.0, WARM_GROWTH)) if moved > 0 else 1.0


def _proximal_points(
    form: StandardForm, setting: Setting, point: Point, betas: _Betas
) -> Iterator[Iterate]:
    """The process (32), (33), which by Theorem 3 is finite for any beta."""
    beta, delta, primal = betas.first, FIRST_DELTA, math.inf
    best, idle = math.inf, 0
    kind = _LocalRowsSubproblem if form.local_rows else _Subproblem
    fit = None if setting.start else kind.first_fit(form, setting)
    point = point if fit is None else Point(point.x, fit.y)
    while True:
        if fit is not None and fit.is_tied:
            # Where the active columns tie, x is optimal as soon as it is feasible (Theorem 1).
            accuracy = min(delta, TIED_DELTA), INEXACT * setting.tol
        else:
            accuracy = delta, INEXACT
        subproblem = kind(form, setting, point, beta, *accuracy)
        yield from subproblem.run()
        iterate, steps = subproblem.last, subproblem.steps
        if (fit := subproblem.fit()) is not None:
            iterate = fit.applied_to(iterate, beta)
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
            beta *= beta_growth(steps)
        elif stuck and delta == SMALLEST_DELTA:
            beta /= EASY_GROWTH  # y moves by residual / (beta delta), so only this can free it
        beta = min(max(beta, betas.least), betas.largest)
        if stuck or primal > estimate.dual:
            delta = max(delta / 10, SMALLEST_DELTA)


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
        system = self.setting.newton_system(FORCING)
        self._f = DualPenalty(self.form, system, self.centre.x, self.beta, self.centre.y)
        self._dp = np.zeros(self.form.rows)  # p - p_k

    @staticmethod
    def first_fit(form: StandardForm, setting: Setting) -> DualFit | None:
        """The y that fits the costs best, if a cold start should begin there."""
        return None

    def fit(self) -> DualFit | None:
        """The y that fits the active columns at the end, if the next subproblem should use it."""
        return None

    def evaluate(self) -> NewtonPoint:
        at = self._f.evaluate(self.centre.y + self._dp / self.beta)  # (33)
        sums, gradient = self._f.sums, at.antigradient - self.delta * self._dp  # of S
        few_active = sums.active < FEW_ACTIVE * self.form.rows
        iterate = replace(
            at.iterate, nearly_singular=few_active, undecided=sums.active, penalty=self.beta
        )
        travelled = math.hypot(sums.moved**0.5, self.delta * norm(self._dp))
        solved = bool(norm(gradient) <= self.inexact * travelled)
        return NewtonPoint(iterate, gradient, at.size, solved)

    def step(self, at: NewtonPoint) -> float:
        f = self._f
        f.update_system(self.delta + self._damping(at))
        d = f.system.solve(at.antigradient)  # (36)
        f.aim(d)
        t = f.line_search(float(at.antigradient @ d), self.delta * float(d @ d))
        f.move(t)
        self._dp = self._dp + t * d
        return t

    def _damping(self, at: NewtonPoint) -> float | Floats:
        """Levenberg and Marquardt's. It vanishes with the gradient, so convergence stays fast."""
        form = self.form
        if form.rows < DAMPED_ROWS:
            return 0.0
        reach = FIRST_REACH * REACH_GROWTH ** max(0, self.steps - HARD_STEPS) * form.dual_size
        return float(norm(at.antigradient)) / math.sqrt(form.rows) / (self.beta * reach)


class _LocalRowsSubproblem(_Subproblem):
    """The same for an LP with local rows, whose units often tie, and whose rows differ widely."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._reach = self._antigradient = np.zeros(self.form.rows)

    @staticmethod
    def first_fit(form: StandardForm, setting: Setting) -> DualFit | None:
        return dual_fit.of_costs(form, setting)

    def fit(self) -> DualFit | None:
        f = self._f
        if f.sums.active <= self.form.rows:
            return None
        return dual_fit.fit(self.form, f.slopes(), self.setting, f.sums.ADA)

    def _damping(self, at: NewtonPoint) -> Floats:
        """A shift for each row, which keeps its move within that row's own reach.

        A row with few active columns would send the direction far off, and cut the step short.
        """
        onward = self._reach * (ROW_REACH_GROWTH if self.length > 0.5 else 1.0)
        steady = at.antigradient * self._antigradient > 0
        reach = np.where(steady, onward, self._reach / ROW_REACH_GROWTH)
        self._reach = np.maximum(ROW_REACH * self.form.primal_size, reach)
        self._antigradient = at.antigradient
        return np.maximum(0.0, abs(at.antigradient) / self._reach - self._f.sums.ADA.diagonal())


def _origin(columns: ScaledColumns) -> Floats:
    return np.clip(0.0, columns.lower, columns.upper)


def _first_move(columns: ScaledColumns, at: Projected, x: Floats) -> Floats:
    return np.array([_squared_distance(clip(columns, at.z), x), x @ x])


def _squared_distance(first: Floats, second: Floats) -> float:
    return float(norm(first - second)) ** 2
