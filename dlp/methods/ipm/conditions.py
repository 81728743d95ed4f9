"""The optimality conditions at a state: one pass linearises them, and measures their errors."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from dlp.certify import Point
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.normal import Assembler, NormalMatrix
from dlp.linalg.system import NewtonSystem
from dlp.methods.ipm import kernels as interior
from dlp.methods.ipm.start import State, reduced_gradient
from dlp.methods.ipm.terms import block_term, terms_of
from dlp.methods.method import Iterate
from dlp.model.block import Floats, constant
from dlp.model.status import Residuals
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm
from dlp.units import units_of

LEAST_RHO = 1e-11
"""rho is the dual residual, relative to c, that a step of x's own size may leave. It starts at
this, since a small rho lets x travel far."""

DELTA = 1e-12
"""The shift on the diagonal of A Theta A', in units of (typical x) / (typical c)."""


UNDECIDED = 0.1
"""A column is undecided while its z is so small that mu / z exceeds this share of its range, or
of a typical x. One for each local row does not count, since it is that row's basic column."""

EARLY_MU = 0.03
"""Above this share of (typical x) (typical c), all count: a large group spreads its x thinly."""


@dataclass(frozen=True)
class Linearisation:
    """A block's part of the conditions. A direction is  Theta A'dy - pull + mu centring."""

    theta: Floats
    factor: Floats  # with which the units meet their rows
    pull: Floats  # Theta (c + q x - A'y)
    centring: Floats  # Theta sum(sign / s)
    sums: Floats
    missing: Floats  # what each local row lacks

    def meeting(self, columns: ScaledColumns, dx: Floats) -> Floats:
        """A direction, changed in place so that W dx makes up what the local rows lack."""
        return units_of(columns).meet(self.theta, self.factor, self.missing, dx)

    def keeping(self, columns: ScaledColumns, change: Floats) -> Floats:
        """A correction, changed in place so that W times it is 0."""
        zeros = constant(0.0, self.missing.size)
        return units_of(columns).meet(self.theta, self.factor, zeros, change)


@dataclass(frozen=True)
class InteriorSums(Totals):
    AThetaA: NormalMatrix
    Ax: Floats
    Apull: Floats
    Acentring: Floats
    undecided: int
    cost: float
    squares: float
    local_error: float  # squared
    bound_terms: float  # of the dual objective
    dual_error: float
    products: float
    sides: float
    z_squares: float


class Conditions:
    """Making one takes the pass, which also sums the terms of the system."""

    def __init__(
        self,
        form: StandardForm,
        system: NewtonSystem,
        state: PerBlock[State],
        y: Floats,
        rho: float = LEAST_RHO,
        weights: PerBlock[Floats] | float = 1.0,
    ) -> None:
        """A column's s z aims at mu times its weight."""
        self.form, self.system, self.state = form, system, state
        # The best duals for y would cost each subproblem a solve, so it goes by those that fit z.
        v = form.derive(_local_duals, form.A, form.columns, state, y) if form.subproblems else None
        self.point = Point(form.derive(_x, state), y, local_duals=v)
        self._delta = DELTA * form.primal_size / form.dual_size
        damping = rho * form.dual_size, form.primal_size, self._delta
        self.linear = form.define(_linearise, form.A, form.columns, state, y, weights, *damping)
        assemble = system.assembler()
        self.sums = sums = form.sweep(
            _sums,
            form.A,
            form.columns,
            state,
            self.linear,
            None if system.sums_an_array or form.subproblems else assemble,
            form.primal_size,
        )
        self.residual, self.size = form.b - sums.Ax, form.primal_size + math.sqrt(sums.squares)
        self.objective = sums.cost + form.offset
        self.bound = float(form.b @ y) + sums.bound_terms + form.offset
        self.mu = float(sums.products / max(1.0, sums.sides))
        early = self.mu > EARLY_MU * form.primal_size * form.dual_size
        self.undecided = form.cols if early else sums.undecided
        # The primal error, the dual error and s'z, and what each is relative to.
        missing = math.hypot(norm(self.residual), math.sqrt(sums.local_error))
        self.errors = np.array([missing, math.sqrt(sums.dual_error), sums.products])
        objectives = 1 + abs(self.objective) + abs(self.bound)
        self.scales = np.array([self.size, form.dual_size + norm(y), objectives])

    def iterate(self, length: float) -> Iterate:
        primal, dual, products = self.errors / self.scales
        gap = max(products, abs(self.objective - self.bound) / self.scales[2])
        figures = self.objective, self.bound, Residuals(primal, dual, gap), length
        return Iterate(self.point, *figures, undecided=self.undecided, penalty=self.mu)

    def update_system(self, shift: float = 0.0) -> None:
        form = self.form
        terms = terms_of(form, form.derive(_theta, self.linear))
        self.system.update(self.sums.AThetaA, self._delta + shift, terms, same_places=True)


def _x(state: State) -> Floats:
    return state.x


def _theta(linear: Linearisation) -> Floats:
    return linear.theta


def _square_terms(columns: ScaledColumns, x: Floats) -> float:
    """sum(q x^2) / 2, which the primal objective gains and the dual objective loses."""
    return 0.0 if columns.quadratic is None else float((columns.quadratic * x) @ x) / 2


def _fitted(
    A: ScaledMatrix, columns: ScaledColumns, state: State, y: Floats
) -> tuple[Floats, Floats]:
    """The reduced costs that are nearest to z, and their v."""
    reduced = reduced_gradient(A, columns, state.x, y)
    return units_of(columns).local.fitted(reduced, state.z[0] - state.z[1])


def _local_duals(A: ScaledMatrix, columns: ScaledColumns, state: State, y: Floats) -> Floats:
    return _fitted(A, columns, state, y)[1]


def _linearise(
    A: ScaledMatrix,
    columns: ScaledColumns,
    state: State,
    y: Floats,
    weights: Floats | float,
    rho: float,
    size: float,
    delta: float,
) -> Linearisation:
    units, bounds = units_of(columns), (columns.lower, columns.upper)
    reduced, v = _fitted(A, columns, state, y)
    theta, pull, centring, sums = interior.linearise(*state.arrays, reduced, *bounds, rho, size)
    sums[0] += v @ units.local.lower
    if (q := columns.quadratic) is not None:
        sums[0] -= _square_terms(columns, state.x)
        share = 1 / (1 + q * theta)  # 1 / Theta gains q
        theta, pull, centring = share * theta, share * pull, share * centring
    missing = units.local.lower - units.local.times(state.x)
    centring *= weights
    factor = units.factorise(theta, delta)
    centring = units.meet(theta, factor, constant(0.0, missing.size), centring)
    pull = units.meet(theta, factor, -missing, pull)
    return Linearisation(theta, factor, pull, centring, sums, missing)


def _sums(
    A: ScaledMatrix,
    columns: ScaledColumns,
    state: State,
    linear: Linearisation,
    assemble: Assembler | None,
    size: float,
) -> InteriorSums:
    x, missing = state.x, float(linear.missing @ linear.missing)
    Ax, Apull, Acentring = (A.times(each) for each in (x, linear.pull, linear.centring))
    local, mu = units_of(columns).local, linear.sums[2] / max(1.0, linear.sums[3])
    sizes = local.spread(np.minimum(size, local.sums(abs(x))), constant(size, x.size))
    tied = interior.near_a_tie(state.s, state.z, sizes, mu / UNDECIDED)
    undecided = tied.sum() - np.minimum(local.sums(tied), local.heights).sum()
    scalars = float(columns.c @ x) + _square_terms(columns, x), float(x @ x), missing
    AThetaA = block_term(A, columns, linear.theta, linear.factor, assemble)
    return InteriorSums(AThetaA, Ax, Apull, Acentring, int(undecided), *scalars, *linear.sums)
