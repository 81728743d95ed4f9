"""Mehrotra's primal-dual predictor-corrector method, with bounds.

Each finite bound is a side of its column, with sign +1 if lower and -1 if upper, a distance s > 0
and a multiplier z > 0. Newton's method is applied to

    A x = b,      A'y + sum(sign z) = c,      s z = mu.

With Theta = 1 / (rho + sum(z / s)), the affine direction, for mu = 0, solves

    A Theta A' dy = b - A x + A Theta (c - A'y),      dx = Theta (A'dy - (c - A'y)),

and the corrector adds mu and the term ds dz. rho regularises the primal step, so that free columns
need no special care. delta on the diagonal does so for dependent rows, and refinement undoes it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from dlp.block import Floats
from dlp.certify import Point
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, largest
from dlp.kernels import interior
from dlp.kernels.scaled import Gram, ScaledMatrix
from dlp.linalg.factorise import factorise
from dlp.methods.ipm_start import State, cold_start, resume, warm_start
from dlp.methods.method import Iterate, Method, Setting
from dlp.methods.standard import Columns, StandardForm
from dlp.status import Residuals

LEAST_RHO, LARGEST_RHO = 1e-11, 1e-5
"""The dual residual, relative to c, that a step of x's own size may leave.

A small rho lets x travel far; a large one keeps Theta, and so the rounding error, in bounds.
"""

UNREFINED = 1e-11
"""rho grows when a step misses the rows by more than this share of x, and a tenth of b - A x."""

DELTA = 1e-12
"""In units of (typical x) / (typical c)."""

TO_BOUNDARY = 0.999

TRUSTED_STEP = 0.3
"""After a shorter affine step than this, its ds dz is no guide, and using it all can cycle."""

SHORT_STEP, SHORT_STEPS = 0.02, 3
"""A warm start is given up after so many steps shorter than this."""

REFINEMENTS, REFINED = 4, 1e-3
"""A step is refined, so many times at most, until it misses the rows by this share of b - A x."""

ROUNDING = 1e-15

PATIENCE, PROGRESS = 12, 0.8
"""The method has stalled when in so many steps no error has fallen to this share of its least."""


@dataclass(frozen=True)
class Ipm(Method):
    name = "ipm"
    starts_warm = True

    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        if setting.start is not None and setting.penalty:
            yield from _follow_path(form, setting, *resume(form, setting.start, setting.penalty))
        elif setting.start is not None:
            short = 0
            for iterate in _follow_path(form, setting, *warm_start(form, setting.start)):
                yield iterate
                if (short := short + (iterate.step < SHORT_STEP)) > SHORT_STEPS:
                    break
        # A warm start can jam against the boundary, which says nothing about the LP.
        yield from _follow_path(form, setting, *cold_start(form, setting.threads))


@dataclass(frozen=True)
class _System:
    theta: Floats
    pull: Floats  # Theta (c - A'y)
    sums: Floats


@dataclass(frozen=True)
class _Aim:
    mu: float
    trust: float  # the share of the affine direction's ds dz to correct for


@dataclass(frozen=True)
class _Direction:
    dx: Floats
    aims: Floats


@dataclass(frozen=True)
class _NewtonSums(Totals):
    AThetaA: Gram
    Ax: Floats
    Apull: Floats
    cost: float
    squares: float
    rested: float
    dual_error: float
    products: float
    sides: float


@dataclass(frozen=True)
class _PredictorSums(Totals):
    Adx: Floats
    second_order: Floats
    centring: Floats
    ds_z: float
    s_dz: float
    ds_dz: float
    primal: float = largest()
    dual: float = largest()


@dataclass(frozen=True)
class _CorrectorSums(Totals):
    Adx: Floats
    primal: float = largest()
    dual: float = largest()


def _follow_path(
    form: StandardForm, setting: Setting, state: PerBlock[State], y: Floats
) -> Iterator[Iterate]:
    rho, delta = LEAST_RHO, DELTA * form.primal_size / form.dual_size
    step, least, idle = 0.0, np.full(3, np.inf), 0
    while idle < PATIENCE:
        damping = rho * form.dual_size, form.primal_size
        system = form.define(_linearise, form.A, form.columns, state, y, *damping)
        sums = form.sweep(_newton_sums, form.A, form.columns, state, system)
        residual, size = form.b - sums.Ax, form.primal_size + math.sqrt(sums.squares)
        objective, bound = sums.cost + form.offset, float(form.b @ y) + sums.rested + form.offset
        errors = np.array([norm(residual), math.sqrt(sums.dual_error), sums.products])
        scales = np.array([size, form.dual_size + norm(y), 1 + abs(objective) + abs(bound)])
        primal, dual, products = errors / scales
        estimate = Residuals(primal, dual, max(products, abs(objective - bound) / scales[2]))
        point, mean = Point(form.derive(_x, state), y), sums.products / max(1.0, sums.sides)
        yield Iterate(point, objective, bound, estimate, step, penalty=float(mean))

        fell = (errors < PROGRESS * least) & (errors > ROUNDING * scales)
        least, idle = np.where(fell, errors, least), 0 if fell.any() else idle + 1
        if sums.sides and products < ROUNDING**2:
            return

        # Predictor: how far would mu = 0 get?
        factor = factorise(sums.AThetaA.upper(), delta, setting.threads)
        dy = factor.solve(residual + sums.Apull)
        affine = form.define(_affine, form.A, system, dy)
        ahead = form.sweep(_predictor_sums, form.A, state, system, affine)
        aim = _aim(sums, ahead)

        # Corrector, refined until it meets the rows.
        missed = residual - ahead.Adx
        more = factor.solve(missed - aim.trust * ahead.second_order - aim.mu * ahead.centring)
        dx, dy = form.define(_correct, form.A, state, system, affine, aim, more), dy + more
        del affine
        enough, before = max(REFINED * errors[0], ROUNDING * size), math.inf
        for refinements in range(REFINEMENTS + 1):
            reach = form.sweep(_corrector_sums, form.A, state, dx)
            missed = residual - reach.Adx
            if not enough < norm(missed) < before / 2 or refinements == REFINEMENTS:
                break
            more, before = factor.solve(missed), float(norm(missed))
            dx, dy = form.define(_refine, form.A, system, dx, more), dy + more

        unrefined = norm(missed) > max(0.1 * errors[0], UNREFINED * size)
        rho = min(100 * rho, LARGEST_RHO) if unrefined else max(rho / 3, LEAST_RHO)
        primal, dual = (1 / max(1.0, ratio / TO_BOUNDARY) for ratio in (reach.primal, reach.dual))
        state, y = form.define(_move, state, dx, primal, dual), y + dual * dy
        step = min(primal, dual)
        del sums, factor, system, dx  # so that the next step's take their place in memory


def _aim(sums: _NewtonSums, ahead: _PredictorSums) -> _Aim:
    """Mehrotra's mu: the mean s z, times the cube of the share that the affine step would leave."""
    if not sums.products > 0:
        return _Aim(0.0, 0.0)
    primal, dual = 1 / max(1.0, ahead.primal), 1 / max(1.0, ahead.dual)
    change = primal * ahead.ds_z + dual * ahead.s_dz + primal * dual * ahead.ds_dz
    left = min(max(1 + change / sums.products, 0.0), 1.0)
    trust = min(1.0, math.sqrt(primal * dual) / TRUSTED_STEP)
    return _Aim(float(left**3 * sums.products / sums.sides), trust)


def _x(state: State) -> Floats:
    return state.x


def _linearise(
    A: ScaledMatrix, columns: Columns, state: State, y: Floats, rho: float, size: float
) -> _System:
    reduced = columns.c - A.transposed_times(y)
    return _System(
        *interior.linearise(*state.arrays, reduced, columns.lower, columns.upper, rho, size)
    )


def _newton_sums(A: ScaledMatrix, columns: Columns, state: State, system: _System) -> _NewtonSums:
    x = state.x
    return _NewtonSums(
        A.gram(system.theta),
        A.times(x),
        A.times(system.pull),
        float(columns.c @ x),
        float(x @ x),
        *system.sums,
    )


def _affine(A: ScaledMatrix, system: _System, dy: Floats) -> Floats:
    return system.theta * A.transposed_times(dy) - system.pull


def _predictor_sums(
    A: ScaledMatrix, state: State, system: _System, affine: Floats
) -> _PredictorSums:
    second, centring, sums = interior.predict(state.s, state.z, system.theta, affine)
    return _PredictorSums(A.times(affine), A.times(second), A.times(centring), *sums)


def _correct(
    A: ScaledMatrix, state: State, system: _System, affine: Floats, aim: _Aim, dy: Floats
) -> _Direction:
    w = A.transposed_times(dy)
    return _Direction(
        *interior.correct(state.s, state.z, affine, aim.mu, aim.trust, system.theta, w)
    )


def _corrector_sums(A: ScaledMatrix, state: State, step: _Direction) -> _CorrectorSums:
    return _CorrectorSums(A.times(step.dx), *interior.ratios(state.s, state.z, step.dx, step.aims))


def _refine(A: ScaledMatrix, system: _System, step: _Direction, dy: Floats) -> _Direction:
    return _Direction(step.dx + system.theta * A.transposed_times(dy), step.aims)


def _move(state: State, step: _Direction, primal: float, dual: float) -> State:
    return State(*interior.move(*state.arrays, step.dx, step.aims, primal, dual))
