"""Golikov, Evtushenko and Mollaverdi's method, extended to bounds.

    (32)  p_{k+1} = argmax  S(p) = b'p - |(x_k + A'p - beta c)_+|^2 / 2
    (33)  x_{k+1} = (x_k + A'p_{k+1} - beta c)_+,         y = p / beta

Here the plus function clips to [lower, upper], and S carries a proximal term
-delta |p - p_k|^2 / 2, so that it has a maximum even when rows are dependent or cannot be met.
The generalized Newton method (36) finds it, with D marking the columns strictly inside:

    (A D A' + delta I) d = b - A x - delta (p - p_k)

z = x_k + A'p - beta c is formed once per subproblem and then moved by t A'd. Forming it afresh
would lose beta |c| eps of x at each step; this way that error only perturbs c, in its last digit.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from dlp.block import Floats, is_constant
from dlp.certify import Point
from dlp.engine.totals import Totals
from dlp.kernels import penalty
from dlp.kernels.matrix import take_entries
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.iterative import Directions, Hessian
from dlp.methods.generalized_newton.line_search import exact_step
from dlp.methods.method import Iterate, Method, Projection, Setting
from dlp.methods.standard import Columns, StandardForm
from dlp.options import is_positive, require
from dlp.status import Residuals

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

ROUNDING = 1e-15
"""A gradient of this size, relative to x, is noise."""

SUBPROBLEM_STEPS = 200
"""A subproblem that takes longer is abandoned for the next, which starts nearer."""

FEW_ACTIVE = 1.15
"""With fewer active columns to a row, each step can take in only a few more."""

FEW_ASTIR = 0.05
"""Under this share, copying the columns in use is quicker than scanning all of them."""

PATIENCE = 20
"""The method has stalled after this many subproblems without a better point."""


@dataclass(frozen=True)
class Golikov(Method):
    """`beta` fixes the penalty, in the units of the user's x and c; None lets it grow."""

    beta: float | None = None

    name = "golikov"
    starts_warm = True
    projects = True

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
            if setting.start is not None and setting.target is None:
                first *= _warm_growth(form, point, first)
            betas = _Betas(first, LEAST_BETA * unit, LARGEST_BETA * unit)
        process = _proximal_points if setting.target is None else _projections
        return process(form, setting, point, betas)


@dataclass(frozen=True)
class _Betas:
    first: float
    least: float
    largest: float


def _warm_growth(form: StandardForm, point: Point, beta: float) -> float:
    """The last run's beta is no guide: it would magnify the new columns' violations."""
    z = form.derive(_shifted, form.A, form.columns, point.x, point.y, beta)
    moved, size = np.sqrt(form.sweep(_first_move, form.columns, z, point.x))
    return float(np.clip(WARM_MOVE * size / moved, 1.0, WARM_GROWTH)) if moved > 0 else 1.0


def _proximal_points(
    form: StandardForm, setting: Setting, point: Point, betas: _Betas
) -> Iterator[Iterate]:
    """The process (32), (33), which by Theorem 3 is finite for any beta."""
    beta, delta, primal = betas.first, FIRST_DELTA, math.inf
    best, idle = math.inf, 0
    while True:
        iterate, steps = yield from _maximise(form, setting, point, beta, delta, INEXACT)
        point, estimate = iterate.point, iterate.estimate
        idle = 0 if estimate.worst < 0.9 * best else idle + 1
        best = min(best, estimate.worst)
        # Under a fixed beta, x slides down a long edge at a steady pace, and that is no stall.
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


def _projections(
    form: StandardForm, setting: Setting, point: Point, betas: _Betas
) -> Iterator[Iterate]:
    """Theorems 1 and 2: with x_k held at the target, x(beta) is its projection once it is optimal.

    Each x(beta) is offered with the y of one more maximisation, from x_k = x(beta).
    """
    beta, delta = betas.first, FIRST_DELTA
    while True:
        found, delta = yield from _maximise_exactly(form, setting, point, beta, delta)
        point = found.point
        dual, _ = yield from _maximise(form, setting, point, beta, SMALLEST_DELTA, 0.0)
        yield replace(
            found,
            point=Point(point.x, dual.point.y),
            estimate=replace(dual.estimate, primal=found.estimate.primal),
            complete=True,
            projection=Projection(point.y, beta),
        )
        if beta >= betas.largest:
            return
        beta = min(beta * EASY_GROWTH, betas.largest)


def _maximise_exactly(
    form: StandardForm, setting: Setting, point: Point, beta: float, delta: float
) -> Generator[Iterate, None, tuple[Iterate, float]]:
    """Problem (9), by repeating the subproblem until the proximal terms on p and slacks vanish."""
    assert setting.target is not None
    change = math.inf
    for _ in range(PATIENCE):
        centre = Point(form.recentre(point.x, setting.target), point.y)
        iterate, _ = yield from _maximise(form, setting, centre, beta, delta, 0.0)
        before, change = change, math.sqrt(form.sweep(_squared_distance, point.x, iterate.point.x))
        point = iterate.point
        yield iterate
        if delta == SMALLEST_DELTA and not 0 < change < 0.5 * before:
            break
        delta = max(delta / 1000, SMALLEST_DELTA)
    return iterate, delta


@dataclass(frozen=True)
class _Sums(Totals):
    Ax: Floats
    ADA: Hessian
    active: int
    cost: float
    squares: float  # |x|^2
    moved: float  # |x - x_k|^2
    outward: float  # x'(x - x_k)


def _maximise(
    form: StandardForm, setting: Setting, centre: Point, beta: float, delta: float, inexact: float
) -> Generator[Iterate, None, tuple[Iterate, int]]:
    """(32) by the Newton method. Yields each step but the last, which it returns with the count."""
    z = form.define(_shifted, form.A, form.columns, centre.x, centre.y, beta)
    directions = Directions(setting.threads, form.nonzeros)
    dp, t, before = np.zeros(form.rows), 0.0, math.inf
    for steps in range(SUBPROBLEM_STEPS + 1):
        sums = form.sweep(_newton_sums, form.A, form.columns, z, centre.x)
        y, residual = centre.y + dp / beta, form.b - sums.Ax
        objective, size = sums.cost + form.offset, form.primal_size + math.sqrt(sums.squares)
        gap = float(y @ residual) + sums.outward / beta
        estimate = Residuals(
            primal=float(norm(residual)) / size,
            dual=math.sqrt(sums.moved) / beta / form.dual_size,
            gap=abs(gap) / (1 + 2 * abs(objective)),
        )
        point = Point(form.define(_clip, form.columns, z), y)
        iterate = Iterate(point, objective, objective + gap, estimate, t, complete=False)
        iterate = replace(
            iterate, nearly_singular=sums.active < FEW_ACTIVE * form.rows, penalty=beta
        )

        gradient = residual - delta * dp
        error, travelled = float(norm(gradient)), math.hypot(sums.moved**0.5, delta * norm(dp))
        floored = 0.5 * before < error <= 1e3 * ROUNDING * size
        solved = error <= max(inexact * travelled, ROUNDING * size) or floored
        if (solved and steps > 0) or not error > 0 or steps == SUBPROBLEM_STEPS:
            break
        if steps > 0:
            yield iterate

        d = directions(sums.ADA, delta, gradient)  # (36)
        del sums  # so that the next Hessian takes this one's place in memory
        w = form.define(ScaledMatrix.transposed_times, form.A, d)
        t = exact_step(form, z, w, slope=float(gradient @ d), curvature=delta * float(d @ d))
        z, dp, before = form.define(penalty.advance, z, t, w), dp + t * d, error
        del w
    return iterate, steps


def _origin(columns: Columns) -> Floats:
    return np.clip(0.0, columns.lower, columns.upper)


def _shifted(A: ScaledMatrix, columns: Columns, x: Floats, y: Floats, beta: float) -> Floats:
    return penalty.advance(x, float(beta), A.transposed_times(y) - columns.c)


def _clip(columns: Columns, z: Floats) -> Floats:
    return np.clip(z, columns.lower, columns.upper)  # (33)


def _newton_sums(A: ScaledMatrix, columns: Columns, z: Floats, x_k: Floats) -> _Sums:
    c, lower, upper = columns.c, columns.lower, columns.upper
    if is_constant(lower) and lower[0] == 0:
        # As a rule nearly all columns are at 0 and were before, and those add nothing.
        astir = np.flatnonzero((z > 0) | (x_k != 0))
        if astir.size < FEW_ASTIR * z.size:
            A = A.take(astir)
            z, x_k, c, lower, upper = (take_entries(v, astir) for v in (z, x_k, c, lower, upper))
    x, D, *sums = penalty.project(z, x_k, c, lower, upper)
    return _Sums(A.times(x), Hessian.of(A, D), int(D.sum()), *sums)


def _first_move(columns: Columns, z: Floats, x: Floats) -> Floats:
    return np.array([_squared_distance(_clip(columns, z), x), x @ x])


def _squared_distance(first: Floats, second: Floats) -> float:
    return float(norm(first - second)) ** 2
