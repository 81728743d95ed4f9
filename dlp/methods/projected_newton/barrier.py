"""Gill, Murray, Saunders, Tomlin and Wright's projected Newton barrier method, their section 4.

    (2.3)   minimise  c'x - mu sum(log x_j)   subject to  A x = b

is solved for a falling mu by Newton steps that keep A x = b. With D = diag(x) and eta = c - A'pi,

    (4.1)   delta_pi = argmin |r - D A'delta_pi|,   r = D eta - mu e,       (2.15)   p = -D r / mu.

Phase 1 finds a feasible point by the same iteration, on (4.2). This module holds the phases and the
choice of mu; `newton` has the step, and `step` its length.
"""

import functools
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from dlp.certify import Point
from dlp.methods.method import Iterate, Method, Setting
from dlp.methods.projected_newton.newton import (
    BarrierPoint,
    BarrierShape,
    Direction,
    Position,
    QuadraticModel,
    Subproblem,
    values,
)
from dlp.methods.projected_newton.optimality import assess
from dlp.methods.projected_newton.start import StartingPoint, cold_start, demand_norm, warm_start
from dlp.methods.projected_newton.step import TO_BOUNDARY, steplength
from dlp.model.block import Floats
from dlp.model.options import is_positive, require
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm

REACH = 100.0
"""Beyond this many times |b|, the barrier pulls x back rather than pushing it on for ever."""

BEYOND_TOL = 1e-3
"""Unless it is given, mu_min is this times `tol`."""

LEAST_MU_MIN = 1e-15
"""Rounding allows no smaller default for mu_min."""

NEGLIGIBLE = 1e-5
"""Phase 1 also ends at this share of a typical x. On an LP with no interior xi never reaches zero,
and the null variables, which fall with it, would soon be lost in the rounding of A D^2 A'."""

STEP_ERROR = 1e-3
"""Where a typical x exceeds 1, xi goes on towards NEGLIGIBLE until a step errs by this share."""

XI_DECAY = 0.75
"""What is left of xi falls as this power of mu. A null variable's multiplier, mu / x, then falls
too, and does not swamp the gap in rounding errors."""

PHASE1_MU_MIN = 1e-3
"""Phase 1's mu_min, relative to xi. At that subproblem's minimum, xi cannot fall by more."""

CENTRED = 0.1
"""|r| <= this times mu is near enough a subproblem's minimum for pi to be dual feasible."""

SUBPROBLEM_STEPS = 200
"""The method has stalled when a subproblem has taken so many steps."""

FINAL_STEPS = 30
"""The last subproblem starts near its minimum, so it has stalled after so many steps."""

FAR = 1e6
"""By this factor the dual objective exceeds the primal, at the point that ends a failed phase 1."""

DIVERGED = 1e13
"""x has diverged once it is this many times |b|, which is then lost in the rounding of A x."""


@dataclass(frozen=True)
class Barrier(Method):
    """mu starts at `mu0` (1 + |c'x|) / n, and ends at `mu_min` times the same; None follows `tol`.

    It falls by `mufac` whenever |r| has fallen by `rgfac`. A positive `omega` gives phase 1 the
    composite objective omega c'x / |c| + xi. `beta` is the line search's tolerance, and `atol`
    LSQR's. `entropy` puts x log x in the place of -log x.
    """

    mu0: float = 0.1
    mu_min: float | None = None
    mufac: float = 0.1
    rgfac: float = 0.1
    omega: float = 0.0
    beta: float = 0.999
    atol: float = 1e-10
    entropy: bool = False

    name = "barrier"
    starts_warm = True

    def __post_init__(self) -> None:
        require(is_positive(self.mu0), "mu0", self.mu0, "a positive number")
        valid = self.mu_min is None or is_positive(self.mu_min)
        require(valid, "mu_min", self.mu_min, "a positive number")
        for name in ("mufac", "rgfac", "beta", "atol"):
            value = getattr(self, name)
            require(is_positive(value) and value < 1, name, value, "a number between 0 and 1")
        valid = is_positive(self.omega) or self.omega == 0
        require(valid, "omega", self.omega, "a positive number, or 0 for two phases")
        require(self.entropy in (True, False), "entropy", self.entropy, "True or False")

    @property
    def ends_by_its_rule(self) -> bool:
        return self.mu_min is not None

    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        path = _Path(self, form, setting)
        # A warm start can stall at the boundary, and the composite objective can prefer an
        # infeasible point or have no minimum. Neither says anything about the LP.
        if (start := setting.start) is not None and (
            yield from path.follow(warm_start(form, start, setting.penalty))
        ):
            return
        if self.omega > 0 and (yield from path.follow(cold_start(form), self.omega)):
            return
        yield from path.follow(cold_start(form))


@dataclass(frozen=True)
class _PhaseEnd:
    at: BarrierPoint
    mu: float
    succeeded: bool = False


class _Path:
    """One solve's runs through the two phases."""

    def __init__(self, method: Barrier, form: StandardForm, setting: Setting) -> None:
        self._method, self._form = method, form
        self._system = setting.newton_system()
        self._n = max(form.cols, 1)
        self._shape = BarrierShape(
            bool(method.entropy), form.primal_size, REACH * demand_norm(form)
        )
        self._mu_min = method.mu_min or max(BEYOND_TOL * setting.tol, LEAST_MU_MIN)
        self._negligible = NEGLIGIBLE * min(form.primal_size, 1.0)
        self._counts = {"phase1_iterations": 0, "lsqr_iterations": 0}

    def follow(self, start: StartingPoint, omega: float = 0.0) -> Generator[Iterate, None, bool]:
        """Section 4.2, with the first values of mu from 4.6. Returns whether phase 2 converged."""
        form, mu0 = self._form, self._method.mu0
        at, y, mu = BarrierPoint(start.position, np.zeros(form.rows), start.xi), start.y, start.mu
        if at.xi > self._negligible:
            omega = omega / start.cost_norm if start.cost_norm > 0 else 0.0
            first = mu0 * (at.xi + (form.primal_size if mu is None else 0.0)) / self._n
            phase1 = Subproblem(self._shape, first, omega, start.s)
            end = yield from self._minimise(phase1, at, lambda _: form.b)
            at = end.at
            if not end.succeeded:
                if omega == 0 and mu is None:
                    yield self._along_dual_ray(at)
                return False
            if omega > 0:
                y, mu = at.pi / omega, end.mu / omega

        cost = form.sweep(_cost, form.columns, at.position)
        first, xi = mu0 * (1 + abs(cost)) / self._n, at.xi

        def b(mu: float) -> Floats:
            """What is left of xi falls with mu."""
            return form.b - min(xi, max(xi, self._negligible) * (mu / first) ** XI_DECAY) * start.s

        phase2 = Subproblem(self._shape, mu or first)
        # A warm start may lie near the path already, so its target is the usual one after step 3.
        usual = (1 / self._method.mufac - 1) * phase2.mu * math.sqrt(self._n)
        tau = None if start.mu is None else self._method.rgfac * usual
        return (yield from self._minimise(phase2, BarrierPoint(at.position, y), b, tau)).succeeded

    def _minimise(
        self,
        sub: Subproblem,
        at: BarrierPoint,
        b: Callable[[float], Floats],
        tau: float | None = None,
    ) -> Generator[Iterate, None, _PhaseEnd]:
        """The iteration of section 4.1, until it converges or stalls, or xi is gone."""
        method, form, phase1 = self._method, self._form, sub.s is not None
        alpha, final, steps = 0.0, False, 0
        while True:
            # Step 1.
            model = QuadraticModel(form, sub, at, self._system)
            y = at.pi / sub.omega if sub.omega > 0 else np.zeros(form.rows)
            iterate = model.optimality.iterate(form, Point(model.x, y), alpha)
            yield replace(iterate, penalty=None if phase1 else sub.mu, details=dict(self._counts))
            diverged = model.optimality.x_norm > DIVERGED * demand_norm(form)
            if diverged or steps == (FINAL_STEPS if final else SUBPROBLEM_STEPS):
                return _PhaseEnd(at, sub.mu)

            # Steps 2 and 3, by sections 4.5 and 4.6.
            if tau is not None and model.norm <= max(tau, CENTRED * sub.mu):
                scale = (
                    PHASE1_MU_MIN * at.xi if phase1 else self._mu_min * (1 + abs(iterate.objective))
                )
                mu_F = scale / self._n
                if final and sub.mu <= 2 * mu_F:  # if not, the objective has since come nearer 0
                    return _PhaseEnd(at, sub.mu, succeeded=not phase1)
                final, tau, steps = method.mufac * sub.mu <= mu_F, None, 0
                sub = replace(sub, mu=max(method.mufac * sub.mu, mu_F))

            # Steps 4 to 6.
            along = model.direction(sub.mu, method.atol)
            if tau is None and not final:
                tau = method.rgfac * along.before
            elif tau is None:
                tau = math.sqrt(form.rows) * sub.mu if phase1 or method.mu_min else 0.0

            # Steps 7 and 8.
            alpha = self._steplength(model, along, sub, final)
            if at.xi + alpha * along.p_xi < 0:
                alpha = -at.xi / along.p_xi
            at, steps = model.step(along, alpha, b(sub.mu)), steps + 1
            self._counts["lsqr_iterations"] += along.lsqr_iterations
            self._counts["phase1_iterations"] += phase1
            if phase1 and self._is_feasible(at.xi, alpha * float(norm(along.missed))):
                return _PhaseEnd(at, sub.mu, succeeded=True)
            del model, along  # so that the next step's take their place in memory

    def _is_feasible(self, xi: float, error: float) -> bool:
        """Whether xi is negligible, or small and near the error of the step that led to it."""
        inexact = xi <= NEGLIGIBLE * self._form.primal_size and error > STEP_ERROR * xi
        return xi <= self._negligible or inexact

    def _steplength(
        self, model: QuadraticModel, along: Direction, sub: Subproblem, final: bool
    ) -> float:
        """Section 4.4. Phase 1 goes without a search only while xi falls, or it could cycle."""
        if along.alpha_M == math.inf:  # p = 0
            return 0.0
        if sub.omega == 0 and along.p_xi < 0 and not final:
            return TO_BOUNDARY * along.alpha_M
        f = functools.partial(model.trial, along, sub.mu)
        return steplength(f, along.after**2 / sub.mu, along.alpha_M, self._method.beta)

    def _along_dual_ray(self, at: BarrierPoint) -> Iterate:
        """Where xi stays positive, pi is a ray of the dual LP. This is a point far along it."""
        form = self._form
        x = form.derive(values, form.columns, at.position)
        usual = form.rows * form.primal_size * form.dual_size
        objective = abs(form.sweep(_cost, form.columns, at.position)) + usual
        point = Point(x, at.pi * (FAR * objective / at.xi))
        return replace(assess(form, point).iterate(form, point, 0.0), details=dict(self._counts))


def _cost(columns: ScaledColumns, position: Position) -> float:
    return float(columns.c @ values(columns, position))
