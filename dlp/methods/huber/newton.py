"""Section 4.1 of Madsen, Nielsen and Pinar: the modified Newton method for the Huber problem.

In the paper's symbols, x holds the rows' multipliers, negated, and r = A'x + c the reduced costs.

    z = middle - r / gamma,    y = clip(z)     (32)
    G' = b - A y                               (17)
    C h = g,    C = A W A',    g = -gamma G'   (36); W marks the columns with |r| <= gamma

z is moved by each step and never formed afresh, which would lose |c| eps / gamma of y every time.
"""

import enum
import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from dlp.block import Flags, Floats
from dlp.certify import Point
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals
from dlp.kernels import penalty
from dlp.kernels.scaled import ScaledMatrix
from dlp.methods.generalized_newton.line_search import LONGEST_STEP, exact_step
from dlp.methods.huber.active_factor import ActiveFactor, Changes, changes
from dlp.methods.huber.normalised import BoxedColumns, NormalisedForm
from dlp.methods.method import Iterate
from dlp.status import Residuals

ROUNDING, NOISE = 1e-14, 1e-12
"""A gradient of the first size, relative to y, is zero; so is one of the second that stays."""

CONSISTENT = 1e-6
"""(36) is consistent if at most this share of g lies in the null space."""

NULL_STEP = 1e3
"""The length of a direction in the null space, in typical x. It centres the line search's range."""

NEARLY_MINIMAL = 1e-9
"""A point with a gradient under this is taken as the minimiser, if no step improves on it."""

PATIENCE, PATIENCE_PER_ROW = 100, 2
"""A minimisation has stalled after so many steps without a smaller gradient. While C is singular,
a step may add only one column to W, and the gradient waits for the last of them."""


class Ending(enum.Enum):
    MINIMUM = enum.auto()
    STALL = enum.auto()
    BOXED_IN = enum.auto()  # G has no minimum, but might with wider artificial bounds
    INFEASIBLE = enum.auto()  # it has none within the LP's own


@dataclass(frozen=True)
class _Sums(Totals):
    Ay: Floats
    changes: Changes
    cost: float
    squares: float  # of the standard form's x
    dual_squares: float  # of its reduced costs in W
    gap: float  # sum of |r| + r (y - middle)


class HuberProblem:
    """[SAL1] at a point x and a threshold gamma, both of which move."""

    def __init__(self, form: NormalisedForm, factor: ActiveFactor, x: Floats, gamma: float) -> None:
        self.form, self.factor, self.x, self.gamma = form, factor, x, gamma
        self.z = form.define(_first_z, form.A, form.columns, x, gamma)
        self.last: Iterate

    def minimise(self) -> Generator[Iterate, None, Ending]:
        """Yields each step. At a minimum, the factor is left as that of the last C."""
        form, standard = self.form, self.form.standard
        length, before, best, idle = 0.0, math.inf, math.inf, 0
        while True:
            W = form.define(active, form.columns, self.z)
            state = self.z, self.gamma, W, self.factor.W, self.factor.max_updates
            sums = form.sweep(_sums, form.A, form.columns, *state)
            self.factor.follow(form, W, sums.changes)
            gradient, size = form.b - sums.Ay, standard.primal_size + math.sqrt(sums.squares)
            self.last = self._iterate(sums, gradient, size, length)
            error = self.last.estimate.primal
            if length or not math.isfinite(self.last.estimate.worst):
                yield self.last

            best, idle = (error, 0) if error < 0.9 * best else (best, idle + 1)
            if error <= ROUNDING or 0.5 * before < error <= NOISE:
                return Ending.MINIMUM
            if idle > PATIENCE + PATIENCE_PER_ROW * form.rows:
                return Ending.MINIMUM if error <= NEARLY_MINIMAL else Ending.STALL

            g, noise = -self.gamma * gradient, self.gamma * ROUNDING * size
            h, null = self.factor.split(g)  # (36)
            slope = float(g @ h)
            if inconsistent := norm(null) > max(CONSISTENT * norm(g), noise):
                h = null / norm(null) * NULL_STEP * (standard.dual_size + norm(self.x))
                # G may end level along h. A hair off the slope stops the search where that begins.
                slope = float(g @ h - max(CONSISTENT * norm(null), 0.5 * noise) * norm(h))

            w = form.define(ScaledMatrix.transposed_times, form.A, -h / self.gamma)
            length = exact_step(form, self.z, w, slope / self.gamma / self.gamma, curvature=0.0)
            if inconsistent and length >= LONGEST_STEP:
                return Ending.MINIMUM if error <= NEARLY_MINIMAL else self._follow_ray(h, w)
            self.x, self.z = self.x + length * h, form.define(penalty.advance, self.z, length, w)
            before = error
            del w

    def _follow_ray(self, h: Floats, w: PerBlock[Floats]) -> Ending:
        self.x = self.x + h
        pull = self.form.pull_on_artificial_bounds(w) * self.gamma / norm(h)
        return Ending.BOXED_IN if pull > NEARLY_MINIMAL else Ending.INFEASIBLE

    def _iterate(self, sums: _Sums, gradient: Floats, size: float, length: float) -> Iterate:
        standard = self.form.standard
        objective, gap = sums.cost + standard.offset, sums.gap + float(self.x @ gradient)
        estimate = Residuals(
            primal=float(norm(gradient)) / size,
            dual=math.sqrt(sums.dual_squares) / standard.dual_size,
            gap=abs(gap) / (1 + 2 * abs(objective)),
        )
        point = Point(self.form.standard_x(self.z), -self.x)
        bound = objective - gap
        return Iterate(
            point, objective, bound, estimate, length, complete=False, penalty=self.gamma
        )


def residuals(A: ScaledMatrix, columns: BoxedColumns, x: Floats) -> Floats:
    return A.transposed_times(x) + columns.c  # (7)


def active(columns: BoxedColumns, z: Floats) -> Flags:
    """(9) and (11). In a degenerate LP some |r| equal gamma, and rounding must not drop those."""
    within = (columns.lower - ROUNDING <= z) & (z <= columns.upper + ROUNDING)
    return within & (columns.scale != 0)


def _first_z(A: ScaledMatrix, columns: BoxedColumns, x: Floats, gamma: float) -> Floats:
    return columns.middle - residuals(A, columns, x) / gamma


def _sums(
    A: ScaledMatrix,
    columns: BoxedColumns,
    z: Floats,
    gamma: float,
    W: Flags,
    factored: Flags | None,
    max_updates: int,
) -> _Sums:
    y = np.clip(z, columns.lower, columns.upper)
    ratio = abs(z[W] - columns.middle[W])  # |r| / gamma
    return _Sums(
        A.times(y),
        changes(A, columns, W, factored, max_updates),
        float(columns.c @ y),
        float(norm(y * columns.half) ** 2),
        float(norm(gamma * ratio / columns.half[W]) ** 2),
        gamma * float(ratio @ (1 - ratio)),
    )
