"""Mehrotra's primal-dual predictor-corrector method, with bounds.

Each finite bound is a *side* of its column, with sign +1 if lower and -1 if upper, a distance
s > 0 and a multiplier z > 0. Newton's method is applied to

    A x = b,    A'y + sum(sign z) = c,    sign (x - bound) = s,    s z = mu.

Eliminating ds and dz leaves, with Theta = 1 / (rho + sum(z / s)),

    dx = Theta (A'dy - h),      A Theta A' dy = b - A x + A Theta h.

rho regularises the primal step, so that free columns need no special care; the factorisation
regularises the dual step, so that dependent rows need none; refinement undoes the latter.
"""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dlp.block import Floats
from dlp.certify import Point
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, largest
from dlp.kernels.scaled import Gram, ScaledMatrix
from dlp.linalg.cholesky import Cholesky
from dlp.methods.method import Iterate, Method, Setting
from dlp.methods.standard import Columns, StandardForm
from dlp.status import Residuals


def K(n, d):
    return float(os.environ.get(n, d))


RHO = K("RHO", 1e-10)
DELTA = K("IDELTA", 1e-12)
TO_BOUNDARY = K("TB", 0.9995)
REFINEMENTS = int(K("REF", 4))
PATIENCE = K("IPAT", 15)
CORRECTORS = int(K("CORR", 0))


@dataclass(frozen=True)
class Ipm(Method):
    name = "ipm"

    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        sides = form.define(_sides, form.columns)
        state, y = _starting_point(form, sides, setting.threads)
        unit = form.dual_size / form.primal_size
        step, best, idle = 0.0, math.inf, 0
        rho = RHO * unit
        while idle < PATIENCE:
            system = form.define(_linearise, form.A, form.columns, sides, state, y, rho)
            sums = form.sweep(_newton_sums, form.A, form.columns, sides, state, system)
            residual = form.b - sums.Ax
            objective = sums.cost + form.offset
            bound = form.b @ y + sums.rested + form.offset
            size = form.primal_size + math.sqrt(sums.squares)
            estimate = Residuals(
                math.sqrt(residual @ residual + sums.bound_error) / size,
                math.sqrt(sums.dual_error) / (form.dual_size + np.linalg.norm(y)),
                max(sums.products, abs(objective - bound)) / (1 + abs(objective) + abs(bound)),
            )
            yield Iterate(Point(form.derive(_primal, state), y), objective, estimate, step)
            merit = np.array(
                [
                    math.sqrt(residual @ residual + sums.bound_error) + 1e-14 * size,
                    math.sqrt(sums.dual_error) + 1e-14 * (form.dual_size + np.linalg.norm(y)),
                    sums.products + 1e-14 * (1 + abs(objective)),
                ]
            )
            idle = 0 if (merit < 0.8 * best).any() else idle + 1
            best = np.where(merit < 0.8 * best, merit, best)
            if sums.products < 1e-17 * (1 + abs(objective)) and sums.sides:
                idle += 4

            factor = Cholesky(sums.AThetaA.upper(), DELTA / unit, setting.threads)
            dy = factor.solve(residual + sums.AThetah)
            affine = form.define(_predict, form.A, sides, state, system, dy)
            reach = form.sweep(_predictor_sums, form.A, sides, state, system, affine)
            primal, dual = 1 / max(1.0, reach.primal), 1 / max(1.0, reach.dual)
            after = (
                sums.products
                + primal * reach.ds_z
                + dual * reach.s_dz
                + primal * dual * reach.ds_dz
            )
            target = (
                (max(after, 0) / sums.products) ** 3 * sums.products / sums.sides
                if sums.sides
                else 0.0
            )

            dy = factor.solve(
                residual + sums.AThetah + reach.second_order + target * reach.centring
            )
            direction = form.define(_correct, form.A, sides, state, system, affine, target, dy)
            enough = max(K("RTOL", 1e-3) * np.linalg.norm(residual), 1e-15 * size)
            error = math.inf
            for refinement in range(REFINEMENTS + 1):
                limits = form.sweep(_limits, form.A, state, direction)
                missed = residual - limits.Adx
                if (
                    np.linalg.norm(missed) <= enough
                    or np.linalg.norm(missed) > 0.5 * error
                    or refinement == REFINEMENTS
                ):
                    break
                error = np.linalg.norm(missed)
                more = factor.solve(missed)
                direction = form.define(_refine, form.A, sides, state, system, direction, more)
                dy = dy + more
            primal, dual = (
                1 / max(1.0, ratio / TO_BOUNDARY) for ratio in (limits.primal, limits.dual)
            )
            state, y = form.define(_move, state, direction, primal, dual), y + dual * dy
            step = min(primal, dual)


@dataclass(frozen=True)
class _Sides:
    """One row for the lower bounds and one for the upper, but none that no column has."""

    sign: Floats  # 0 where the column lacks this side
    bound: Floats
    movable: Floats


@dataclass(frozen=True)
class _State:
    """A point, or a direction. On a side that a column lacks, s stays 1 and z stays 0."""

    x: Floats
    s: Floats
    z: Floats


@dataclass(frozen=True)
class _System:
    dual_residual: Floats
    bound_residual: Floats
    theta: Floats


def _sides(columns: Columns) -> _Sides:
    movable = columns.lower < columns.upper
    bounds = np.stack((columns.lower, columns.upper))
    present = np.isfinite(bounds) & movable
    used = present.any(axis=1)
    sign = present * np.array([[1], [-1]], np.int8)
    return _Sides(sign[used], np.where(present, bounds, 0.0)[used], movable)


@dataclass(frozen=True)
class _LeastSquares(Totals):
    AA: Gram
    Ax: Floats
    Ac: Floats


@dataclass(frozen=True)
class _Spread(Totals):
    s_deficit: float = largest()
    z_deficit: float = largest()
    s_sum: float = 0.0
    z_sum: float = 0.0
    products: float = 0.0
    sides: int = 0


def _starting_point(
    form: StandardForm, sides: PerBlock[_Sides], threads: int
) -> tuple[PerBlock[_State], Floats]:
    """Mehrotra's: least-squares x and y, with s and z shifted to be positive and balanced."""
    sums = form.sweep(_least_squares, form.A, form.columns, sides)
    factor = Cholesky(sums.AA.upper(), 1e-8, threads)
    y = factor.solve(sums.Ac)
    fitted = form.define(_fit, form.A, form.columns, sides, factor.solve(form.b - sums.Ax), y)
    spread = form.sweep(_spread, sides, fitted)
    s_shift = max(1.5 * spread.s_deficit, 1e-3 * form.primal_size)
    z_shift = max(1.5 * spread.z_deficit, 1e-3 * form.dual_size)
    if spread.sides:
        s_sum, z_sum = spread.s_sum + spread.sides * s_shift, spread.z_sum + spread.sides * z_shift
        products = spread.products + s_shift * spread.z_sum + z_shift * s_sum
        s_shift, z_shift = s_shift + products / z_sum / 2, z_shift + products / s_sum / 2
    return form.define(_shift, sides, fitted, s_shift, z_shift), y


def _least_squares(A: ScaledMatrix, columns: Columns, sides: _Sides) -> _LeastSquares:
    origin = np.clip(0.0, columns.lower, columns.upper)
    return _LeastSquares(A.gram(sides.movable * 1.0), A.times(origin), A.times(columns.c))


def _fit(A: ScaledMatrix, columns: Columns, sides: _Sides, p: Floats, y: Floats) -> _State:
    x = np.clip(0.0, columns.lower, columns.upper) + sides.movable * A.transposed_times(p)
    z = (columns.c - A.transposed_times(y)) / np.maximum(1, abs(sides.sign).sum(axis=0))
    return _State(x, sides.sign * (x - sides.bound), sides.sign * z)


def _spread(sides: _Sides, state: _State) -> _Spread:
    s, z = state.s, state.z
    count = int(np.count_nonzero(sides.sign))
    return _Spread(-s.min(initial=0), -z.min(initial=0), s.sum(), z.sum(), np.vdot(s, z), count)


def _shift(sides: _Sides, state: _State, s_shift: float, z_shift: float) -> _State:
    present = sides.sign != 0
    return _State(state.x, np.where(present, state.s + s_shift, 1.0), present * (state.z + z_shift))


def _primal(state: _State) -> Floats:
    return state.x


def _linearise(
    A: ScaledMatrix, columns: Columns, sides: _Sides, state: _State, y: Floats, rho: float
) -> _System:
    dual = columns.c - A.transposed_times(y) - (sides.sign * state.z).sum(axis=0)
    bound = sides.sign * (state.x - sides.bound) - abs(sides.sign) * state.s
    return _System(
        dual * sides.movable, bound, sides.movable / (rho + (state.z / state.s).sum(axis=0))
    )


def _h(sides: _Sides, state: _State, system: _System, aim: Floats) -> Floats:
    """For the linearised condition  z ds + s dz = aim."""
    pull = sides.sign * (aim - state.z * system.bound_residual) / state.s
    return system.dual_residual - pull.sum(axis=0)


def _direction(
    A: ScaledMatrix, sides: _Sides, state: _State, system: _System, aim: Floats, dy: Floats
) -> _State:
    dx = system.theta * (A.transposed_times(dy) - _h(sides, state, system, aim))
    ds = sides.sign * dx + system.bound_residual
    return _State(dx, ds, (aim - state.z * ds) / state.s)


@dataclass(frozen=True)
class _NewtonSums(Totals):
    AThetaA: Gram
    Ax: Floats
    AThetah: Floats
    cost: float
    rested: float
    squares: float
    bound_error: float
    dual_error: float
    products: float
    sides: int


def _newton_sums(
    A: ScaledMatrix, columns: Columns, sides: _Sides, state: _State, system: _System
) -> _NewtonSums:
    products = state.s * state.z
    return _NewtonSums(
        A.gram(system.theta),
        A.times(state.x),
        A.times(system.theta * _h(sides, state, system, -products)),
        columns.c @ state.x,
        np.vdot(sides.sign * sides.bound, state.z),
        state.x @ state.x,
        np.vdot(system.bound_residual, system.bound_residual),
        system.dual_residual @ system.dual_residual,
        products.sum(),
        int(np.count_nonzero(sides.sign)),
    )


def _predict(A: ScaledMatrix, sides: _Sides, state: _State, system: _System, dy: Floats) -> _State:
    return _direction(A, sides, state, system, -state.s * state.z, dy)


def _ratios(state: _State, direction: _State) -> tuple[float, float]:
    """The reciprocals of the longest steps that keep s, and z, from turning negative."""
    return -np.min(direction.s / state.s, initial=0), -np.fmin.reduce(
        direction.z / state.z, axis=None, initial=0
    )


@dataclass(frozen=True)
class _PredictorSums(Totals):
    second_order: Floats
    centring: Floats
    ds_z: float
    s_dz: float
    ds_dz: float
    primal: float = largest()
    dual: float = largest()


def _predictor_sums(
    A: ScaledMatrix, sides: _Sides, state: _State, system: _System, affine: _State
) -> _PredictorSums:
    weight = sides.sign / state.s
    return _PredictorSums(
        A.times(system.theta * (weight * affine.s * affine.z).sum(axis=0)),
        -A.times(system.theta * weight.sum(axis=0)),
        np.vdot(affine.s, state.z),
        np.vdot(state.s, affine.z),
        np.vdot(affine.s, affine.z),
        *_ratios(state, affine),
    )


def _correct(
    A: ScaledMatrix,
    sides: _Sides,
    state: _State,
    system: _System,
    affine: _State,
    target: float,
    dy: Floats,
) -> _State:
    aim = target * abs(sides.sign) - state.s * state.z - affine.s * affine.z
    return _direction(A, sides, state, system, aim, dy)


@dataclass(frozen=True)
class _Limits(Totals):
    Adx: Floats
    primal: float = largest()
    dual: float = largest()


def _limits(A: ScaledMatrix, state: _State, direction: _State) -> _Limits:
    return _Limits(A.times(direction.x), *_ratios(state, direction))


def _refine(
    A: ScaledMatrix, sides: _Sides, state: _State, system: _System, direction: _State, dy: Floats
) -> _State:
    dx = system.theta * A.transposed_times(dy)
    ds = sides.sign * dx
    return _State(direction.x + dx, direction.s + ds, direction.z - state.z * ds / state.s)


def _move(state: _State, direction: _State, primal: float, dual: float) -> _State:
    return _State(
        state.x + primal * direction.x, state.s + primal * direction.s, state.z + dual * direction.z
    )
