"""Algorithms 1 and 2 of the paper on exact dual exterior penalties: `newton` and `dle`.

Each minimises the penalty f of `dual_penalty` by Armijo steps, or by full ones, and raises alpha
tenfold until the test of `exactness` holds. They differ in their direction and in when they stop.

Algorithm 1, the generalized Newton method, with the Armijo rule (18):

    (I)    u <- u + lambda t,     t = -(Hessian + delta I)^-1 gradient     (19)
    (II)   stop if the gradient is small and the exactness test holds
    (III)  after imax steps, alpha <- 10 alpha and imax <- 2 imax

Algorithm 2, the direct linear equation method, with the Armijo rule (22):

    (I)    P marks the rows whose u is negative                           (20)
    (II)   solve the optimality condition  (BB' + P) u+ = b + alpha Bd    (21)
    (III)  u <- u + lambda (u+ - u)
    (IV)   stop if u+ is near u and the exactness test holds
    (V)    after imax steps, alpha <- 10 alpha and imax <- 2 imax

For nonnegative variables, (38) and (39) take the places of (20) and (21). Unlike (19), neither
equation is shifted: delta serves the factorisation only. By (23), u+ - u solves the same system
with minus the gradient on the right, which spares it the rounding error of alpha Bd.
"""

import math
import numbers
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from dlp.certify import Point
from dlp.linalg.system import NewtonSystem, solve_unshifted
from dlp.methods.exact_penalty.dual_penalty import BoundedPenalty, dual_penalty
from dlp.methods.exact_penalty.exactness import Exactness, measure_exactness
from dlp.methods.generalized_newton.loop import Minimisation, NewtonPoint, Termination
from dlp.methods.generalized_newton.penalty import relative
from dlp.methods.method import SMALLEST_DELTA, Iterate, Method, Setting
from dlp.model.block import Floats
from dlp.model.options import is_positive, require
from dlp.model.status import Residuals
from dlp.transforms.standard import StandardForm

GROWTH = 10.0
"""The paper's factor on alpha."""

LARGEST_ALPHA = 1e13
"""Beyond this, the rounding error of alpha c is as large as x."""

SUFFICIENT_DECREASE = 0.25
"""The 1/4 of (18) and (22)."""

PLATEAU = 0.1
"""If a full step changes the gradient by less than this share, f is taken to be linear there."""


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
    def direction(self, system: NewtonSystem, gradient: Floats) -> Floats:
        """t, given the system A D A' + delta I."""

    @abstractmethod
    def has_converged(self, gradient: float, step: float) -> bool:
        """The first half of the stopping test, on norms relative to that of x."""

    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        """It keeps y = u / alpha, which stays of one size as alpha grows."""
        y = np.zeros(form.rows) if setting.start is None else setting.start.y
        unit = float(np.divide(form.primal_size, form.dual_size))
        system = setting.newton_system()
        f = dual_penalty(form, system, (setting.penalty or self.alpha) * unit, y)
        i, imax = 0, self.imax
        while True:
            alpha = float(np.divide(f.alpha, unit))
            inner = _Subproblem(self, f, y, alpha, most_steps=imax - i)
            if (yield from inner.run()) is Termination.STALL:  # f has no minimum, whatever alpha is
                yield replace(inner.last, complete=True)
                return
            if (i := i + inner.steps) >= imax:  # step (III) of Algorithm 1, (V) of Algorithm 2
                imax *= 2
            test = measure_exactness(f, inner.y)
            yield _tested(inner.last, test, f.condition, setting.tol)
            if alpha >= LARGEST_ALPHA:
                return
            # (11) or (39) with the present D gives the next u, to first order.
            f.raise_alpha(GROWTH, test.w)
            y = test.w + (inner.y - test.w) / GROWTH
            del inner


class _Subproblem(Minimisation):
    """f for one alpha, which is given in the unit of the keyword."""

    def __init__(
        self, method: ExactPenalty, f: BoundedPenalty, y: Floats, alpha: float, most_steps: int
    ) -> None:
        self._method, self._f, self.y, self._alpha = method, f, y, alpha
        self.most_steps, self._delta, self._t_norm = most_steps, method.delta, math.inf

    def evaluate(self) -> NewtonPoint:
        f, at = self._f, self._f.evaluate(self.y)
        # A full step crosses a plateau at the speed 1 / delta. If the plateau has no end, the
        # caller sees the bound run away.
        plateau = self.length == 1 and abs(at.error - self.before) < PLATEAU * self.before
        if plateau:
            self._delta = min(self._delta, max(self._delta / 10, SMALLEST_DELTA))
        # -f / alpha. Unlike b'y, it rises with each Armijo step, and has a limit if f has one.
        rise = float(np.divide(0.5 * f.sums.moved, f.alpha) + self.y @ at.antigradient)
        iterate = replace(
            at.iterate,
            bound=at.iterate.objective + rise,
            complete=plateau,
            penalty=self._alpha,
            details={"alpha": self._alpha, "exact": False},
        )
        solved = self._method.has_converged(at.error, self._t_norm / at.size)
        return replace(at, iterate=iterate, solved=solved)

    def step(self, at: NewtonPoint) -> float:
        f, gradient = self._f, -at.antigradient
        f.update_system(self._delta)
        t = self._method.direction(f.system, gradient)
        f.aim(t)
        length = _armijo(f.excess(), -float(gradient @ t)) if self._method.armijo else 1.0
        f.move(length)
        self.y, self._t_norm = self.y + length * t / f.alpha, float(norm(t))
        return length


def _tested(last: Iterate, test: Exactness, condition: int, tol: float) -> Iterate:
    """The minimiser's x with the dual solution that the test proposes."""
    found = {"exact": test.residual <= tol, f"condition_{condition}": test.residual}
    gap = relative(test.gap, last.objective)
    return replace(
        last,
        point=Point(last.point.x, test.w),
        estimate=Residuals(last.estimate.primal, test.dual_error, gap),
        complete=True,
        penalty=min(GROWTH * last.details["alpha"], LARGEST_ALPHA),  # to resume with
        details={**last.details, **found},
    )


def _armijo(excess: Floats, slope: float) -> float:
    """(18) and (22): the longest of 1, 1/2, 1/4, ... by which f falls enough."""
    lengths = 0.5 ** np.arange(excess.size)
    enough = lengths * slope - excess >= SUFFICIENT_DECREASE * lengths * slope
    return float(lengths[enough.argmax() if enough.any() else -1])


@dataclass(frozen=True)
class Newton(ExactPenalty):
    """`gradient_tol` is the tol of step (II), relative to the norm of x."""

    gradient_tol: float = 1e-14

    name = "newton"

    def __post_init__(self) -> None:
        super().__post_init__()
        tol = self.gradient_tol
        require(is_positive(tol), "gradient_tol", tol, "a positive number")

    def direction(self, system: NewtonSystem, gradient: Floats) -> Floats:
        return -system.solve(gradient)  # (19)

    def has_converged(self, gradient: float, step: float) -> bool:
        return gradient <= self.gradient_tol


@dataclass(frozen=True)
class Dle(ExactPenalty):
    """`step_tol` is the tol of step (IV), relative to the norm of x."""

    delta: float = 1e-8
    imax: int = 500
    step_tol: float = 1e-12

    name = "dle"

    def __post_init__(self) -> None:
        super().__post_init__()
        require(is_positive(self.step_tol), "step_tol", self.step_tol, "a positive number")

    def direction(self, system: NewtonSystem, gradient: Floats) -> Floats:
        return -solve_unshifted(system, gradient)  # (25)

    def has_converged(self, gradient: float, step: float) -> bool:
        return step <= self.step_tol
