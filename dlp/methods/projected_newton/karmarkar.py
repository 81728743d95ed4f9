"""Karmarkar's projective method, as in section 3 of Gill, Murray, Saunders, Tomlin and Wright.

    (3.1)   minimise c'x   subject to   C x = 0,   e'x = 1,   x >= 0,

where C e = 0, so that x = e / n is feasible, and (3.2) the optimal c'x is 0. With D = diag(x),

    (3.7)   r = D c - D C'pi - phi e  is a least-squares residual, in which phi = c'x / n,
    (3.6)   x <- gamma (x - alpha D r),  where gamma restores e'x = 1.

The step lowers the potential  n log(c'x) - sum(log x_j).  Scaling the columns changes neither D c
nor C D, so on the standard form the iterates are those of the user's LP. Any other LP is
first brought to that form by `Embedding`.
"""

import functools
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.engine.resident import ResidentEngine
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, largest, smallest
from dlp.errors import ResourceError
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.normal import Assembler, NormalMatrix, Terms
from dlp.linalg.system import NewtonSystem
from dlp.methods.method import ROUNDING, Iterate, Method, Setting
from dlp.methods.projected_newton.embedding import BYTES_PER_ENTRY, Embedding, has_form
from dlp.methods.projected_newton.lsqr import lsqr, precondition
from dlp.methods.projected_newton.optimality import Optimality, assess
from dlp.methods.projected_newton.step import TO_BOUNDARY, LineTrial, correction, steplength
from dlp.model.block import Flags, Floats
from dlp.model.options import is_positive, require
from dlp.model.vector import DenseVector
from dlp.support.sizes import format_bytes
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm

ATOL = 1e-10
"""LSQR's tolerance, as in the barrier method."""

BETA = 0.1
"""The line search's tolerance. A looser one costs degenerate LPs a third more steps."""

CLEARLY = 1e-7
"""An optimum that is shown to lie this share of the mean |c_j| from zero disproves (3.2)."""

PROGRESS = 0.01
"""A step that lowers the potential by less is idle. Under (3.2), each lowers it by over 0.1."""

PATIENCE = 10
"""The method has stalled after so many idle steps in a row."""

FEASIBLE = 1e-12
"""A negative c'x proves nothing unless x meets the rows this well."""


@dataclass(frozen=True)
class Karmarkar(Method):
    """`alpha` fixes the step, as a share of the radius of the largest sphere inside the simplex.

    None searches the line for a lower potential, which takes far fewer steps.
    """

    alpha: float | None = None

    name = "karmarkar"
    screens = False

    def __post_init__(self) -> None:
        valid = self.alpha is None or (is_positive(self.alpha) and self.alpha < 1)
        require(valid, "alpha", self.alpha, "a number between 0 and 1")

    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        fits = has_form(form.without_slacks) and (yield from self._project(form, setting))
        if not fits:
            yield from self._through_the_embedding(form, setting)

    def _through_the_embedding(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        needed = BYTES_PER_ENTRY * (form.nonzeros + form.rows + form.cols)
        if needed > setting.resources.memory:
            raise ResourceError(
                f"method 'karmarkar' needs {format_bytes(needed)} to bring this LP to its form; "
                "raise memory_limit, or use method='barrier', which takes it as it is"
            )
        setting.resources.note("bringing the LP to Karmarkar's form, together with its dual")
        embedding = Embedding(form.lp, form.primal_size, form.dual_size)
        with ResidentEngine([embedding.block], embedding.rows) as engine:
            lp = LP.of(engine)
            inner = StandardForm(lp, reduce=False)
            for iterate in self._project(inner, replace(setting, start=None)):
                x, y = embedding.back(np.concatenate(list(lp.stream(inner.back(iterate.point).x))))
                point = Point(form.lp.spread(DenseVector(x)), y)
                yield assess(form, point).iterate(form, point, iterate.step)

    def _project(self, form: StandardForm, setting: Setting) -> Generator[Iterate, None, bool]:
        """On an LP of the form (3.1). Returns False if (3.2) proves to be false."""
        n, in_C = form.cols, form.b == 0
        size = form.sweep(_cost_magnitudes, form.columns) / n
        x, pi, alpha = form.define(_centre, form.columns, n), np.zeros(form.rows), 0.0
        if setting.start is not None and form.sweep(_on_boundary, setting.start.x) == 0:
            x, pi = setting.start.x, in_C * setting.start.y
        system = setting.newton_system()
        solve = functools.partial(_solve_on, in_C, system)
        C = form.derive(ScaledMatrix.with_rows, form.A, in_C)
        least, idle = math.inf, 0
        while idle < PATIENCE:
            eta = form.define(_reduced_costs, form.A, form.columns, pi)
            sums = form.sweep(_sums, form.A, form.columns, x, eta, in_C, system.assembler())
            cost, phi = sums.optimality.cost, sums.optimality.cost / n

            # For any pi, the optimum lies between min(eta) and c'x.
            iterate = sums.optimality.iterate(form, Point(x, pi), alpha)
            below = cost < -CLEARLY * size and iterate.estimate.primal <= FEASIBLE
            if below or sums.least_eta > CLEARLY * size:
                return False
            yield replace(iterate, penalty=abs(phi))
            if not cost > ROUNDING * size:
                break
            potential = n * math.log(cost) - sums.logs
            idle = 0 if potential < least - PROGRESS * (self.alpha or 1.0) else idle + 1
            least = min(least, potential)

            # (3.7), for a correction to pi.
            precondition(system, sums.CD2C, Terms(form.sweep, C, form.derive(np.square, x)))
            fit = lsqr(form, x, form.derive(_residual, x, eta, phi), solve, ATOL)
            pi, r = pi + fit.pi, form.define(_project, form.A, x, eta, phi, fit.pi)

            # (3.6), and back by (3.5).
            spread = form.sweep(_spread, form.A, x, r)
            alpha = self._steplength(form, r, spread, cost)
            drift = in_C * (alpha * spread.ADr - sums.optimality.Ax)  # -C x, left by rounding
            q = correction(form, x, drift, solve, sums.optimality.x_norm)
            x = form.define(_move, x, r, alpha, q)
            x = form.define(np.divide, x, form.sweep(_total, form.columns, x))
        return True

    def _steplength(
        self, form: StandardForm, r: PerBlock[Floats], spread: "_Spread", cost: float
    ) -> float:
        """The paper's alpha tilde. Before gamma is applied, c'x falls by alpha |r|^2."""
        n, fall = form.cols, spread.squares / cost
        if not spread.highest > 0:  # r = 0, and the next pass will find min(eta) > 0
            return 0.0
        if self.alpha is not None:
            return self.alpha * math.sqrt(n / (n - 1) / spread.squares)
        if TO_BOUNDARY * fall > spread.highest:  # c'x passes 0, as the next pass will find
            return TO_BOUNDARY / float(spread.highest)

        def potential(alpha: float) -> LineTrial:
            share = fall / (1 - alpha * fall)
            of_cost = n * np.array([np.log1p(-alpha * fall), -share, -(share**2)])
            return LineTrial(*(of_cost + form.sweep(_logarithms, r, alpha)))

        return steplength(potential, n * fall, 1 / max(float(spread.highest), fall), BETA)


@dataclass(frozen=True)
class _Sums(Totals):
    CD2C: NormalMatrix
    optimality: Optimality
    logs: float  # sum(log x_j)
    least_eta: float = smallest()  # in the user's units


@dataclass(frozen=True)
class _Spread(Totals):
    ADr: Floats
    squares: float  # |r|^2
    highest: float = largest()


def _solve_on(rows: Flags, system: NewtonSystem, g: Floats) -> Floats:
    """A preconditioner that keeps the other rows out of the least-squares problem."""
    v = np.zeros(g.size)
    v[rows] = system.solve(g[rows])
    return v


def _cost_magnitudes(columns: ScaledColumns) -> float:
    return float(abs(columns.c / columns.scale).sum())


def _centre(columns: ScaledColumns, n: int) -> Floats:
    return 1 / (n * columns.scale)


def _on_boundary(x: Floats) -> int:
    return int(np.count_nonzero(x <= 0))


def _reduced_costs(A: ScaledMatrix, columns: ScaledColumns, pi: Floats) -> Floats:
    return columns.c - A.transposed_times(pi)


def _sums(
    A: ScaledMatrix,
    columns: ScaledColumns,
    x: Floats,
    eta: Floats,
    in_C: Flags,
    assemble: Assembler,
) -> _Sums:
    least_eta = np.min(eta / columns.scale, initial=np.inf)
    CD2C = assemble(A.with_rows(in_C), x * x)
    return _Sums(CD2C, Optimality.of(A, columns, x, eta), float(np.log(x).sum()), least_eta)


def _residual(x: Floats, eta: Floats, phi: float) -> Floats:
    return x * eta - phi


def _project(A: ScaledMatrix, x: Floats, eta: Floats, phi: float, delta_pi: Floats) -> Floats:
    return _residual(x, eta - A.transposed_times(delta_pi), phi)


def _spread(A: ScaledMatrix, x: Floats, r: Floats) -> _Spread:
    return _Spread(A.times(x * r), float(r @ r), np.max(r, initial=0.0))


def _logarithms(r: Floats, alpha: float) -> Floats:
    """-sum(log(1 - alpha r)) and its first two derivatives."""
    share = r / (1 - alpha * r)
    return np.array([-np.log1p(-alpha * r).sum(), share.sum(), share @ share])


def _move(x: Floats, r: Floats, alpha: float, q: Floats) -> Floats:
    """x - alpha D r + q, with each entry of the correction q cut short of the boundary."""
    x = x * (1 - alpha * r)
    return x + np.maximum(q, -TO_BOUNDARY * x)


def _total(columns: ScaledColumns, x: Floats) -> float:
    """The user's e'x."""
    return float(columns.scale @ x)
