"""Madsen, Nielsen and Pinar's finite continuation method.

The dual of an LP with boxed variables is to minimise G(x) = |r|_1 + b'x, with r = A'x + c. Huber's
function G_gamma rounds each |r_i| off within gamma of zero. Its minimisers lie on a piecewise
linear path, whose last piece points at the LP's solution:

    find x and gamma from (34)                                         `start`
    repeat
        minimise G_gamma                                               4.1, `newton`
        follow the path to x(0) = x + gamma d,  C d = -A W r / gamma   (37), (38)
        stop if the gap is closed there; else go part of the way       4.2

Variables that lack bounds get artificial ones, and the method starts again if those bind.
"""

import math
import numbers
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from dlp.certify import Point
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.system import split
from dlp.methods.generalized_newton.loop import Termination
from dlp.methods.generalized_newton.penalty import relative
from dlp.methods.huber.active_factor import ActiveFactor
from dlp.methods.huber.newton import HuberProblem, active, residuals
from dlp.methods.huber.normalised import BoxedColumns, NormalisedForm, furthest
from dlp.methods.huber.start import least_squares_start
from dlp.methods.method import Iterate, Method, Setting
from dlp.model.block import Floats
from dlp.model.options import is_positive, require
from dlp.model.status import Residuals
from dlp.support.jit import Strided, block_kernel, interpretable
from dlp.transforms.standard import StandardForm

ENLARGEMENT = 30.0
"""Artificial bounds that bind are widened by this factor."""

LARGEST_BOUND = 1e9
"""The widest artificial bound. Beside it, a column of typical width is lost in C's rounding."""

SUSPICIOUS = 2
"""Bounds that still bind after this many enlargements suggest that the LP is unbounded."""

CLOSED = 1e-13
"""The gap is closed if the residuals of the wrong sign at x(0) are this small, relative to x."""

CLEARLY = 1e3
"""Artificial bounds bind if the pull on them is this many times the residuals' error."""

SMALLEST_GAMMA = 1e-15
"""The least gamma, relative to a cost of the widest column. Below it, rounding decides W."""


TENTHS = 10
"""Section 4.2 examines the path at each tenth of gamma."""


@dataclass(frozen=True)
class Huber(Method):
    """`bound` is the first artificial bound, in units of a typical x. The factor is updated, not
    made anew, when at most `max_updates` columns change."""

    bound: float = 100.0
    max_updates: int = 32

    name = "huber"

    def __post_init__(self) -> None:
        require(is_positive(self.bound), "bound", self.bound, "a positive number")
        count = self.max_updates
        whole = isinstance(count, numbers.Integral) and not isinstance(count, bool) and count >= 0
        require(whole, "max_updates", count, "a whole number of at least 0")

    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        run = _Run(self, form, setting)
        return (replace(iterate, details=run.details()) for iterate in run.iterates())


class _Run:
    def __init__(self, method: Huber, form: StandardForm, setting: Setting) -> None:
        self._form, self._setting, self._bound = form, setting, method.bound
        self._factor = ActiveFactor(method.max_updates, setting.newton_system(modifies=True))
        self._reductions = self._enlargements = 0

    def details(self) -> dict[str, float]:
        return {
            "reductions": self._reductions,
            "refactorisations": self._factor.refactorisations,
            "updates": self._factor.updates,
            "enlargements": self._enlargements,
            "bound": self._bound,
        }

    def iterates(self) -> Iterator[Iterate]:
        standard, start, gamma = self._form, self._setting.start, self._setting.penalty
        first = None
        if start is not None and gamma is not None:
            first = -start.y, gamma
            needed = furthest(standard, start.x) / standard.primal_size
            while self._bound < min(needed, LARGEST_BOUND) and not math.isclose(
                self._bound, needed
            ):
                self._bound *= ENLARGEMENT
        while True:
            form = NormalisedForm(standard, self._bound * standard.primal_size)
            x, gamma = first or least_squares_start(form, self._factor.system)
            self._factor.forget(form.widest)
            if not (yield from self._trace(HuberProblem(form, self._factor, x, gamma))):
                return
            first, self._bound = None, ENLARGEMENT * self._bound
            self._enlargements += 1

    def _trace(self, problem: HuberProblem) -> Generator[Iterate, None, bool]:
        """Section 4, within one set of bounds. Returns whether to enlarge them."""
        form, room = problem.form, self._bound < LARGEST_BOUND
        while (ending := (yield from problem.run())) is Termination.MINIMUM:
            x0 = _end_of_path(problem)
            r0 = form.define(residuals, form.A, form.columns, x0)
            path = form.sweep(_examine_path, form.columns, problem.z, r0, problem.gamma)
            sign_error = math.sqrt(path.sign_squares)
            pull = form.pull_on_artificial_bounds(form.derive(np.negative, r0))
            noise = CLOSED * (self._form.dual_size + float(norm(x0)))
            closed = sign_error <= noise or problem.gamma <= SMALLEST_GAMMA * form.cost_size
            binds = closed and pull > CLEARLY * max(sign_error, noise)
            share = _share_to_go(*path.along)
            yield replace(
                _proposal(problem, x0, path.gap, math.hypot(sign_error, pull)),
                diverging=binds and self._enlargements >= SUSPICIOUS,
                penalty=(1 - share) * problem.gamma,  # to resume with
            )
            if closed:
                return binds and room
            problem = _reduce_gamma(problem, x0, r0, share)
            self._reductions += 1
            del r0

        last = problem.last
        if ending is Termination.RAY:
            if problem.ray_meets_artificial_bounds() and room:
                return True
            x = problem.x + problem.ray[0]  # far out along the ray
            last = replace(last, point=Point(last.point.x, -x), bound=math.inf)
        yield replace(last, complete=True)
        return False


@dataclass(frozen=True)
class _Path(Totals):
    along: Floats  # Delta_k, and the number of signs that have changed there
    gap: float  # G(x(0)) - c'y, in the paper's sense
    sign_squares: float  # of the reduced costs at x(0) whose signs do not accord with s


def _end_of_path(problem: HuberProblem) -> Floats:
    """x(0), from (37) and one step of iterative refinement."""
    form, x0 = problem.form, problem.x
    for _ in range(2):
        AWr = form.sweep(_active_residuals, form.A, form.columns, problem.z, x0)
        x0 = x0 - split(problem.factor.system, AWr)[0]
    return x0


def _share_to_go(gaps: Floats, changed_signs: Floats) -> float:
    """delta / gamma: a tenth short of where the gap turns on the present piece; else 0.8."""
    for k in range(1, TENTHS):
        if not changed_signs[k] and (gaps[k] > gaps[k - 1] or gaps[k] < -0.1 * gaps[0]):
            break
    return max(k - 1, 1) / TENTHS


def _reduce_gamma(
    problem: HuberProblem, x0: Floats, r0: PerBlock[Floats], share: float
) -> HuberProblem:
    gamma, x = problem.gamma * (1 - share), problem.x + share * (x0 - problem.x)  # (38)
    z = problem.form.define(_moved, problem.z, r0, share / gamma)  # (39)
    return HuberProblem(problem.form, problem.factor, x, gamma, z)


def _proposal(problem: HuberProblem, x0: Floats, gap: float, dual_error: float) -> Iterate:
    """Theorem 4's pair: y from x_gamma, with x(0)."""
    last = problem.last
    estimate = Residuals(
        last.estimate.primal,
        dual_error / problem.form.standard.dual_size,
        relative(gap, last.objective),
    )
    point, bound = Point(last.point.x, -x0), last.objective - gap
    return replace(last, point=point, bound=bound, estimate=estimate, step=1.0, complete=True)


def _active_residuals(A: ScaledMatrix, columns: BoxedColumns, z: Floats, x: Floats) -> Floats:
    return A.times(active(columns, z) * residuals(A, columns, x))


def _examine_path(columns: BoxedColumns, z: Floats, r0: Floats, gamma: float) -> _Path:
    along = gaps_along_path(z, r0, columns.lower, columns.upper, gamma)
    wrong = np.flatnonzero(np.where(r0 > 0, z > columns.lower, z < columns.upper))
    r, lower, upper = r0[wrong], columns.lower[wrong], columns.upper[wrong]
    gap = r @ (np.clip(z[wrong], lower, upper) - np.where(r > 0, lower, upper))
    return _Path(along, float(gap), float(norm(r / columns.half[wrong]) ** 2))


def _moved(z: Floats, r0: Floats, rate: float) -> Floats:
    return z - rate * r0


@block_kernel
@interpretable
def gaps_along_path(z: Floats, r0: Floats, lower: Strided, upper: Strided, gamma: float) -> Floats:
    """Section 4.2's gaps Delta_k at delta = k gamma / 10, and how many signs have changed there.

    z is the middle of the bounds less r / gamma, and r0 is r at the path's end, x(0).
    """
    sums = np.zeros((2, TENTHS))
    for j in range(z.size):
        if lower[j] == upper[j]:
            continue
        start = 0.5 * (lower[j] + upper[j]) - z[j]
        s = (z[j] < lower[j]) - 1.0 * (z[j] > upper[j])
        if s * r0[j] > 0.0:  # then s stays all the way, and |r| + r y = 0
            continue
        for k in range(TENTHS):
            left = 1.0 - k / TENTHS
            r = left * gamma * start + (1.0 - left) * r0[j]
            ratio = r / (left * gamma)
            sums[0, k] += abs(r) - r * (ratio if s == 0.0 else s)
            sums[1, k] += k > 0 and (abs(ratio) > 1.0 if s == 0.0 else s * ratio < 1.0)
    return sums
