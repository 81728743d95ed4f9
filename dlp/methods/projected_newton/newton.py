"""One projected Newton step on a barrier subproblem: steps 1 and 4 to 8 of section 4.1.

    minimise  omega c'x + xi + mu sum(phi(x_j))   subject to   A x + s xi = b        (2.3), (4.2)

phi is the logarithmic barrier of section 2.4, or the entropy of section 6.3. The artificial
variable xi is present only in phase 1, and lives on the driver.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, largest
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.normal import Assembler, NormalMatrix, Terms
from dlp.linalg.system import NewtonSystem
from dlp.methods.projected_newton import kernels as barrier
from dlp.methods.projected_newton.lsqr import Border, lsqr, precondition
from dlp.methods.projected_newton.optimality import Optimality
from dlp.methods.projected_newton.step import LineTrial, correction
from dlp.model.block import Floats
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm

ARTIFICIAL_WEIGHT = 100.0
"""The preconditioner leaves s out. So that LSQR stays accurate, xi's entry of D is cut until the
one singular value that s adds is no larger than this."""


@dataclass(frozen=True)
class BarrierShape:
    """Which phi, as `dlp.methods.projected_newton.kernels` defines it."""

    entropy: bool
    size: float
    reach: float


@dataclass(frozen=True)
class Position:
    """A block's x, strictly inside its bounds."""

    anchor: barrier.Anchors
    offset: Floats

    def within(self, columns: ScaledColumns) -> tuple[barrier.Anchors, Floats, Floats, Floats]:
        return self.anchor, self.offset, columns.lower, columns.upper


@dataclass(frozen=True)
class Subproblem:
    shape: BarrierShape
    mu: float
    omega: float = 1.0
    s: Floats | None = None  # of unit norm; None in phase 2


@dataclass(frozen=True)
class BarrierPoint:
    position: PerBlock[Position]
    pi: Floats
    xi: float = 0.0


@dataclass(frozen=True)
class Direction:
    p: PerBlock[Floats]
    p_xi: float
    missed: Floats  # A p + s p_xi, which but for rounding is 0
    pi: Floats
    eta: PerBlock[Floats]
    alpha_M: float
    before: float  # |r| in step 3
    after: float  # |r| in step 5, so that f'(0) = -after^2 / mu
    lsqr_iterations: int


@dataclass(frozen=True)
class _Sums(Totals):
    AD2A: NormalMatrix
    squares: float  # |r|^2
    optimality: Optimality


@dataclass(frozen=True)
class _Reach(Totals):
    Ap: Floats
    squares: float  # |r|^2
    ratio: float = largest()


class QuadraticModel:
    """The quadratic model (2.10) at a point. Making it is step 1, and costs a pass."""

    def __init__(
        self, form: StandardForm, sub: Subproblem, at: BarrierPoint, system: NewtonSystem
    ) -> None:
        self._form, self._sub, self._at, self._system = form, sub, at, system
        self._eta = form.define(_reduced_costs, form.A, form.columns, sub.omega, at.pi)
        self._D = form.define(_weights, form.columns, at.position, self._eta, sub.mu, sub.shape)
        self.x = form.derive(values, form.columns, at.position)
        r = self._r(self._eta, sub.mu)
        vectors = self.x, self._D, self._eta, r
        sums = form.sweep(_sums, form.A, form.columns, *vectors, sub.omega, system.assembler())
        self.optimality = sums.optimality
        terms = Terms(form.sweep, form.A, form.derive(np.square, self._D))
        precondition(system, sums.AD2A, terms)  # (4.5)

        self._s, self._D_xi = np.zeros(form.rows), 0.0
        if sub.s is not None:
            weight = math.sqrt(abs(sub.s @ self._system.solve(sub.s)))
            self._s, self._D_xi = sub.s, min(at.xi + sub.shape.size, ARTIFICIAL_WEIGHT / weight)
        self.norm = math.hypot(math.sqrt(sums.squares), self._r_xi(at.pi, sub.mu))  # |r|

    def direction(self, mu: float, atol: float) -> Direction:
        """Steps 4 to 6, for a mu that step 3 may have reduced."""
        form, at = self._form, self._at
        border = Border(self._D_xi * self._s, self._r_xi(at.pi, mu))
        fit = lsqr(form, self._D, self._r(self._eta, mu), self._system.solve, atol, border)  # (4.1)

        pi, eta = at.pi + fit.pi, form.define(_update_eta, form.A, self._eta, fit.pi)
        r, r_xi = self._r(eta, mu), border.r - float(border.column @ fit.pi)
        p, p_xi = form.define(_direction, self._D, r, mu), -self._D_xi * r_xi / mu  # (2.15)

        reach = form.sweep(_reach, form.A, form.columns, at.position, r, p, self._sub.shape)
        ratio = max(float(reach.ratio), -p_xi / (at.xi + self._sub.shape.size))
        after = math.hypot(math.sqrt(reach.squares), r_xi)
        alpha_M = 1 / ratio if ratio > 0 else math.inf
        missed = reach.Ap + p_xi * self._s
        return Direction(p, p_xi, missed, pi, eta, alpha_M, fit.start, after, fit.iterations)

    def trial(self, along: Direction, mu: float, alpha: float) -> LineTrial:
        """The subproblem's objective at x + alpha p, in a pass that needs no matrix."""
        form, at, shape = self._form, self._at, self._sub.shape
        sums = form.sweep(_trial, form.columns, at.position, along.p, alpha, along.eta, mu, shape)
        cost, rate = (1 - self._s @ along.pi) * along.p_xi, along.p_xi / (at.xi + shape.size)
        share = rate / (1 + alpha * rate)
        of_xi = [alpha * cost - mu * np.log1p(alpha * rate), cost - mu * share, mu * share**2]
        return LineTrial(*(sums + np.array(of_xi)))

    def step(self, along: Direction, alpha: float, b: Floats) -> BarrierPoint:
        """Step 8, with the least correction that brings A x + s xi back to b."""
        form, at = self._form, self._at
        drift = b - self.optimality.Ax - at.xi * self._s - alpha * along.missed
        q = correction(form, self._D, drift, self._system.solve, self.optimality.x_norm)
        position = form.define(_move, form.columns, at.position, along.p, alpha, q, self._sub.shape)
        return replace(at, position=position, pi=along.pi, xi=at.xi + alpha * along.p_xi)

    def _r(self, eta: PerBlock[Floats], mu: float) -> PerBlock[Floats]:
        form, position = self._form, self._at.position
        return form.derive(_residual, form.columns, position, self._D, eta, mu, self._sub.shape)

    def _r_xi(self, pi: Floats, mu: float) -> float:
        """xi's entry of r, as if xi were bounded below by -size."""
        return self._D_xi * (1 - float(self._s @ pi) - mu / (self._at.xi + self._sub.shape.size))


def values(columns: ScaledColumns, position: Position) -> Floats:
    """x."""
    return barrier.values(*position.within(columns))


def _reduced_costs(A: ScaledMatrix, columns: ScaledColumns, omega: float, pi: Floats) -> Floats:
    return omega * columns.c - A.transposed_times(pi)


def _weights(
    columns: ScaledColumns, position: Position, eta: Floats, mu: float, shape: BarrierShape
) -> Floats:
    return barrier.weights(
        *position.within(columns), eta, mu, shape.entropy, shape.size, shape.reach
    )


def _residual(
    columns: ScaledColumns,
    position: Position,
    D: Floats,
    eta: Floats,
    mu: float,
    shape: BarrierShape,
) -> Floats:
    return barrier.residual(
        *position.within(columns), D, eta, mu, shape.entropy, shape.size, shape.reach
    )


def _sums(
    A: ScaledMatrix,
    columns: ScaledColumns,
    x: Floats,
    D: Floats,
    eta: Floats,
    r: Floats,
    omega: float,
    assemble: Assembler,
) -> _Sums:
    z = eta / omega if omega > 0 else columns.c
    return _Sums(assemble(A, D * D), float(r @ r), Optimality.of(A, columns, x, z))


def _update_eta(A: ScaledMatrix, eta: Floats, delta_pi: Floats) -> Floats:
    return eta - A.transposed_times(delta_pi)


def _direction(D: Floats, r: Floats, mu: float) -> Floats:
    return D * r / -mu


def _reach(
    A: ScaledMatrix,
    columns: ScaledColumns,
    position: Position,
    r: Floats,
    p: Floats,
    shape: BarrierShape,
) -> _Reach:
    ratio = barrier.blocking(*position.within(columns), p, shape.entropy, shape.size)
    return _Reach(A.times(p), float(r @ r), ratio)


def _trial(
    columns: ScaledColumns,
    position: Position,
    p: Floats,
    alpha: float,
    eta: Floats,
    mu: float,
    shape: BarrierShape,
) -> Floats:
    return barrier.trial(
        *position.within(columns), p, alpha, eta, mu, shape.entropy, shape.size, shape.reach
    )


def _move(
    columns: ScaledColumns,
    position: Position,
    p: Floats,
    alpha: float,
    q: Floats,
    shape: BarrierShape,
) -> Position:
    return Position(
        *barrier.move(*position.within(columns), p, alpha, q, shape.entropy, shape.size)
    )
