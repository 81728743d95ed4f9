"""What Algorithms 1 and 2 of the paper on exact dual exterior penalties have in common.

Each minimises the penalty f of `dual_penalty` by Armijo steps, or by full ones, and raises alpha
tenfold until the test of `exactness` holds. They differ in their direction and in when they stop.
"""

import math
import numbers
from abc import abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from dlp.block import Floats
from dlp.certify import Point
from dlp.kernels import penalty
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.dense import Cholesky
from dlp.methods.exact_penalty.dual_penalty import DualPenalty, Sums
from dlp.methods.exact_penalty.exactness import Exactness, measure_exactness
from dlp.methods.method import Iterate, Method, Setting
from dlp.methods.standard import Columns, StandardForm
from dlp.options import is_positive, require
from dlp.status import Residuals

GROWTH = 10.0
LARGEST_ALPHA = 1e13
"""Beyond this, the rounding error of alpha c rivals x."""

SUFFICIENT_DECREASE = 0.25
"""The 1/4 of (18) and (22)."""

SMALLEST_DELTA = 1e-13
"""The columns have unit norm, so this is near the rounding error of A D A'."""

ROUNDING, NOISE = 1e-15, 1e-12
"""A gradient of the first size, relative to x, is zero; so is one of the second that stays."""

PATIENCE, PATIENCE_PER_ROW = 100, 2
"""A minimisation has stalled after so many steps without a smaller gradient. While A D A' is
singular, a step may add only one column to D, and the gradient waits for the last of them."""

NEARLY_MINIMAL = 1e-9
"""A stall above this gradient means that f has no minimum, and a larger alpha will not give one."""


@dataclass(frozen=True)
class ExactPenalty(Method):
    """`alpha` is the first penalty, in units of (typical x) / (typical c). `delta` shifts the
    Hessian. After `imax` steps alpha grows regardless. Without `armijo`, all steps are full."""

    alpha: float = 100.0
    delta: float = 1e-6
    imax: int = 5000
    armijo: bool = True

    starts_warm = True

    def __post_init__(self) -> None:
        require(is_positive(self.alpha), "alpha", self.alpha, "a positive number")
        require(is_positive(self.delta), "delta", self.delta, "a positive number")
        whole = is_positive(self.imax) and isinstance(self.imax, numbers.Integral)
        require(whole, "imax", self.imax, "a whole number of at least 1")
        require(self.armijo in (True, False), "armijo", self.armijo, "True or False")

    @abstractmethod
    def direction(self, factor: Cholesky, delta: float, gradient: Floats) -> Floats:
        """t, given the factor of A D A' + delta I."""

    @abstractmethod
    def has_converged(self, gradient: float, step: float) -> bool:
        """The first half of the stopping test, on norms relative to that of x."""

    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        return _Search(self, form, setting).iterates()


class _Search:
    """One run. It keeps y = u / alpha, which stays of one size as alpha grows."""

    def __init__(self, method: ExactPenalty, form: StandardForm, setting: Setting) -> None:
        self._method, self._form, self._setting = method, form, setting
        self._f = DualPenalty.of(form)
        self._unit = float(np.divide(form.primal_size, form.dual_size))
        self._y = np.zeros(form.rows) if setting.start is None else setting.start.y
        self._alpha = (setting.penalty or method.alpha) * self._unit
        self._i, self._imax = 0, method.imax

    def iterates(self) -> Iterator[Iterate]:
        form, f = self._form, self._f
        f.place(form.define(_shifted, form.A, form.columns, f.anchor, self._y, self._alpha))
        while True:
            last, ADA, stalled = yield from self._minimise()
            if stalled and last.estimate.primal > NEARLY_MINIMAL:
                yield replace(last, complete=True)
                return
            if self._i >= self._imax:  # step (III) of Algorithm 1, (V) of Algorithm 2
                self._imax *= 2
            test = measure_exactness(form, f.z, self._y, ADA, self._setting.threads)
            del ADA
            yield self._tested(last, test)
            if last.details["alpha"] >= LARGEST_ALPHA:
                return
            self._raise_alpha(test.w)

    def _minimise(self) -> Generator[Iterate, None, tuple[Iterate, Floats, bool]]:
        """Yields each step but the last, which it returns with its Hessian and if it stalled."""
        method, form, f = self._method, self._form, self._f
        delta, length, step = method.delta, 0.0, math.inf
        before, best, idle = math.inf, math.inf, 0
        while True:
            sums = f.sums()
            gradient, size = sums.Ax - form.b, form.primal_size + math.sqrt(sums.squares)
            iterate = self._iterate(sums, gradient, size, length)
            error = iterate.estimate.primal
            best, idle = (error, 0) if error < 0.9 * best else (best, idle + 1)
            floored = not error > ROUNDING or 0.5 * before < error <= NOISE
            converged = floored or method.has_converged(error, step / size)
            stalled = not converged and idle > PATIENCE + PATIENCE_PER_ROW * form.rows
            if converged or stalled or self._i >= self._imax:
                return iterate, sums.ADA.upper(), stalled

            # A full step that leaves the gradient as it was has crossed a plain at the speed
            # 1 / delta. If the plain has no end, the caller sees the bound run away.
            on_plain = length == 1 and 0.9 * before < error < 1.1 * before
            if on_plain:
                delta = min(delta, max(delta / 10, SMALLEST_DELTA))
            if length:
                yield replace(iterate, complete=on_plain)

            factor = Cholesky(sums.ADA.upper(), delta, self._setting.threads)
            t = method.direction(factor, delta, gradient)
            del sums, factor  # so that the next Hessian takes this one's place in memory
            f.aim(t)
            length = _armijo(f.excess(), -float(gradient @ t)) if method.armijo else 1.0
            f.move(length)
            self._y = self._y + length * t / self._alpha
            self._i, before, step = self._i + 1, error, float(norm(t))

    def _raise_alpha(self, w: Floats) -> None:
        """(11) or (39) with the present D gives the next u, to first order."""
        form, rise = self._form, (GROWTH - 1) * self._alpha
        self._f.place(form.define(_shifted, form.A, form.columns, self._f.z, w, rise))
        self._y, self._alpha = w + (self._y - w) / GROWTH, GROWTH * self._alpha

    def _iterate(self, sums: Sums, gradient: Floats, size: float, length: float) -> Iterate:
        form, alpha = self._form, np.float64(self._alpha)
        objective = sums.cost + form.offset
        gap = float(sums.outward / alpha - self._y @ gradient)
        dual = float(math.sqrt(sums.pull) / alpha / form.dual_size)
        estimate = Residuals(float(norm(gradient)) / size, dual, _relative(gap, objective))
        # -f / alpha. Unlike b'y, it rises with each Armijo step, and has a limit if f has one.
        bound = objective + float(0.5 * sums.pull / alpha - self._y @ gradient)
        point = Point(form.derive(_clip, form.columns, self._f.z), self._y)
        relative_alpha = float(alpha / self._unit)
        iterate = Iterate(point, objective, bound, estimate, length, complete=False)
        details = {"alpha": relative_alpha, "exact": False}
        return replace(iterate, penalty=relative_alpha, details=details)

    def _tested(self, last: Iterate, test: Exactness) -> Iterate:
        """The minimiser's x with the dual solution that the test proposes."""
        gap = _relative(test.gap, last.objective)
        details = {
            **last.details,
            "exact": test.residual <= self._setting.tol,
            f"condition_{self._f.condition}": test.residual,
        }
        return replace(
            last,
            point=Point(last.point.x, test.w),
            estimate=Residuals(last.estimate.primal, test.dual_error, gap),
            complete=True,
            penalty=min(GROWTH * last.details["alpha"], LARGEST_ALPHA),  # to resume with
            details=details,
        )


def _armijo(excess: Floats, slope: float) -> float:
    """(18) and (22): the longest of 1, 1/2, 1/4, ... by which f falls enough."""
    lengths = 0.5 ** np.arange(excess.size)
    enough = lengths * slope - excess >= SUFFICIENT_DECREASE * lengths * slope
    return float(lengths[enough.argmax() if enough.any() else -1])


def _relative(gap: float, objective: float) -> float:
    return abs(gap) / (1 + 2 * abs(objective))


def _shifted(A: ScaledMatrix, columns: Columns, z: Floats, y: Floats, alpha: float) -> Floats:
    return penalty.advance(z, alpha, A.transposed_times(y) - columns.c)


def _clip(columns: Columns, z: Floats) -> Floats:
    return np.clip(z, columns.lower, columns.upper)  # (6), (35)
