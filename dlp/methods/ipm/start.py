"""Where the interior point method starts: any x and y, moved onto s z = mu.

mu is as large as that point's errors are, so that the first steps have room to repair them.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlp.certify import Point
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.normal import Assembler, NormalMatrix
from dlp.linalg.system import NewtonSystem
from dlp.methods.ipm import kernels as interior
from dlp.methods.ipm.terms import block_term, terms_of
from dlp.model.block import Floats
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm
from dlp.units import simple_units_of, units_of

ROOM = 10.0
"""A cold mu is this times the typical s z. Too large costs a step or two; too small stalls."""

OUTLYING = 1e4
"""A cost, or a distance to a bound, of so many times the typical size has no say in the start."""

NEGLIGIBLE = 1e-6
"""Nor has one of this share of that size, which stands for 0."""

LEAST_MU = 1e-14
"""A warm start has at least this mu, in units of (typical x) (typical c)."""

VIOLATION_GAP = 1e-2
"""A paused run resumes from its own iterate if its gap is at least this share of what the new
columns could gain. Otherwise the iterate is centred afresh at a larger mu."""

DEPENDENT_ROWS = 1e-8
"""The shift that keeps A A' positive definite. The columns have unit norm."""


@dataclass(frozen=True)
class State:
    x: Floats
    s: Floats
    z: Floats

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats]:
        return self.x, self.s, self.z


@dataclass(frozen=True)
class _LeastSquares(Totals):
    AA: NormalMatrix
    Ax: Floats
    Ac: Floats


@dataclass(frozen=True)
class _Spread(Totals):
    Ax: Floats
    s: float
    z: float
    products: float
    count: float
    s_deficit: float
    z_deficit: float


def cold_start(form: StandardForm, system: NewtonSystem) -> tuple[PerBlock[State], Floats]:
    """After Mehrotra: from the least-squares solutions of A x = b and A'y = c + q x."""
    dear, tau = OUTLYING * form.dual_size, form.primal_size / form.dual_size
    D = form.derive(_mobility, form.columns, tau)
    assemble = None if form.subproblems else system.assembler()
    sums = form.sweep(_least_squares, form.A, form.columns, D, dear, assemble)
    system.update(sums.AA, DEPENDENT_ROWS, terms_of(form, D))
    x = form.define(_fit, form.A, form.columns, D, system.solve(form.b - sums.Ax))
    costs = form.derive(_usual_costs, form.columns, dear, x)
    Ac = form.sweep(_priced, form.A, form.columns, D, costs) if form.has_squares else sums.Ac
    y = system.solve(Ac)
    v = form.derive(_fitted_duals, form.A, costs, form.columns, y) if form.subproblems else None
    spread = _spread_of(form, point := Point(x, y, local_duals=v))
    count = max(1.0, spread.count)
    s = max(spread.s / count, form.primal_size)
    z = max(spread.z / count, form.dual_size / ROOM)
    return form.define(_centre, *_at(form, point), ROOM * s * z, s / z), y


def warm_start(form: StandardForm, point: Point) -> tuple[PerBlock[State], Floats]:
    spread = _spread_of(form, point)
    count, residual = max(1.0, spread.count), form.b - spread.Ax
    tau = form.primal_size / form.dual_size
    errors = (spread.s_deficit + float(residual @ residual)) / tau + tau * spread.z_deficit
    mu = max(spread.products / count + errors / count**0.5, LEAST_MU * tau * form.dual_size**2)
    return form.define(_centre, *_at(form, point), mu, tau), point.y


def resume(form: StandardForm, point: Point, mu: float) -> tuple[PerBlock[State], Floats]:
    """From one of the method's own iterates, whose mean s z was mu. Columns may have joined."""
    tau = form.primal_size / form.dual_size
    spread = _spread_of(form, point)
    least = VIOLATION_GAP * form.primal_size * spread.z_deficit**0.5 / max(1.0, spread.count)
    place, mu = (_centre, ROOM * least) if mu < least else (_recover, mu)
    return form.define(place, *_at(form, point), mu, tau), point.y


def central_start(form: StandardForm, point: Point, mu: float) -> tuple[PerBlock[State], Floats]:
    """From a y near the path at this mu. The x of each bounded unit follows from those two."""
    state = form.define(_central, form.A, form.columns, point.x, point.y, mu, form.primal_size)
    return state, point.y


def near_start(form: StandardForm, point: Point) -> tuple[PerBlock[State], Floats]:
    """From a y near the optimum, where the columns are those that nearly tie at it, and x is basic.

    mu is a typical basic x times a typical reduced cost, at which most of those are undecided.
    """
    reduced = form.define(_reduced, form.A, form.columns, point.x, point.y)
    units = form.primal_size, form.dual_size
    total, basic, logs, nonbasic = form.sweep(_sizes, form.columns, point.x, reduced, *units)
    s = total / basic if basic else form.primal_size
    z = math.exp(logs / nonbasic) if nonbasic else form.dual_size
    return form.define(_centre, form.columns, point.x, reduced, s * z, s / z), point.y


def _sizes(
    columns: ScaledColumns, x: Floats, reduced: Floats, primal: float, dual: float
) -> Floats:
    s, z = np.minimum(x - columns.lower, columns.upper - x), abs(reduced)
    s, z = s[(s > NEGLIGIBLE * primal) & (s < OUTLYING * primal)], z[z > NEGLIGIBLE * dual]
    return np.array([s.sum(), s.size, np.log(z).sum(), z.size])


def _at(form: StandardForm, point: Point) -> tuple[PerBlock[Any], ...]:
    """The columns, x and the reduced costs."""
    reduced = form.derive(_reduced, form.A, form.columns, point.x, point.y, point.local_duals)
    return form.columns, point.x, reduced


def _least_squares(
    A: ScaledMatrix, columns: ScaledColumns, D: Floats, dear: float, assemble: Assembler | None
) -> _LeastSquares:
    units = units_of(columns)
    origin = _on_local_rows(columns, D, np.clip(0.0, columns.lower, columns.upper))
    costs, _ = units.local.fitted(_usual_costs(columns, dear, origin))
    AA = block_term(A, columns, D, units.factorise(D), assemble)
    return _LeastSquares(AA, A.times(origin), A.times(costs))


def _mobility(columns: ScaledColumns, tau: float) -> Floats:
    """A proximal step of length tau moves each column by this share of what it would without q."""
    q = columns.quadratic
    return np.ones(columns.c.size) if q is None else 1 / (1 + tau * q)


def _usual_costs(columns: ScaledColumns, dear: float, x: Floats) -> Floats:
    if (q := columns.quadratic) is None:
        return np.where(abs(columns.c) < dear, columns.c, 0.0)
    return np.where((abs(columns.c) < dear) | (q > 0), columns.c + q * x, 0.0)


def _priced(A: ScaledMatrix, columns: ScaledColumns, D: Floats, costs: Floats) -> Floats:
    units = units_of(columns)
    return A.times(units.meet(D, units.factorise(D), np.zeros(units.local.count), D * costs))


def _fitted_duals(A: ScaledMatrix, costs: Floats, columns: ScaledColumns, y: Floats) -> Floats:
    return units_of(columns).local.fitted(costs - A.transposed_times(y))[1]


def _fit(A: ScaledMatrix, columns: ScaledColumns, D: Floats, p: Floats) -> Floats:
    x = np.clip(0.0, columns.lower, columns.upper) + D * A.transposed_times(p)
    return _on_local_rows(columns, D, x)


def _on_local_rows(columns: ScaledColumns, D: Floats, x: Floats) -> Floats:
    """x, moved in place to the nearest point that meets them, in the norm of 1 / D."""
    units = units_of(columns)
    return units.meet(D, units.factorise(D), units.local.lower, x)


def reduced_gradient(A: ScaledMatrix, columns: ScaledColumns, x: Floats, y: Floats) -> Floats:
    """c + q x - A'y."""
    z = columns.c - A.transposed_times(y)
    return z if columns.quadratic is None else z + columns.quadratic * x


def _reduced(
    A: ScaledMatrix, columns: ScaledColumns, x: Floats, y: Floats, v: Floats | None = None
) -> Floats:
    """c + q x - A'y - W'v. By default v is the best for x and y."""
    units, z = units_of(columns), reduced_gradient(A, columns, x, y)
    return units.choose(z).reduced if v is None else z - units.local.transposed_times(v, z.size)


def _spread_of(form: StandardForm, point: Point) -> _Spread:
    outlying = OUTLYING * form.primal_size, OUTLYING * form.dual_size
    return form.sweep(_spread, form.A, *_at(form, point), *outlying)


def _spread(
    A: ScaledMatrix, columns: ScaledColumns, x: Floats, reduced: Floats, far: float, dear: float
) -> _Spread:
    bounds = columns.lower, columns.upper
    return _Spread(A.times(x), *interior.spread(x, reduced, *bounds, far, dear))


def _centre(columns: ScaledColumns, x: Floats, reduced: Floats, mu: float, tau: float) -> State:
    if columns.quadratic is None:
        return State(*interior.centre(x, reduced, columns.lower, columns.upper, mu, tau))
    # In these units, each column's square is part of the kernel's proximal term.
    unit = np.sqrt(_mobility(columns, tau))
    bounds = columns.lower / unit, columns.upper / unit
    x, s, z = interior.centre(x / unit, reduced * unit, *bounds, mu, tau)
    return State(np.clip(x * unit, columns.lower, columns.upper), s * unit, z / unit)


def _central(
    A: ScaledMatrix, columns: ScaledColumns, x: Floats, y: Floats, mu: float, size: float
) -> State:
    """Squares count by their slopes at the best answer for y. The first step mends that."""
    reduced = units_of(columns).answer(columns.c - A.transposed_times(y)).reduced
    bounds = columns.lower, columns.upper
    near = np.minimum(x - columns.lower, columns.upper - x)
    least = mu / np.maximum(ROOM * size, near)
    simple_units_of(columns).centre(reduced, mu, least)
    return State(*interior.central_point(x, reduced, least, *bounds, mu))


def _recover(columns: ScaledColumns, x: Floats, reduced: Floats, mu: float, tau: float) -> State:
    bounds = columns.lower, columns.upper
    # A column that has just joined starts near its bound, however far y has passed it.
    passed = ((x <= columns.lower) & (reduced < 0)) | ((x >= columns.upper) & (reduced > 0))
    state = _centre(columns, x, np.where(passed, 0.0, reduced), mu, tau)
    interior.recover(x, reduced, *bounds, mu, *state.arrays)
    return state
