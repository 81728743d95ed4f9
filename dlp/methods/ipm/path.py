"""Mehrotra's primal-dual predictor-corrector method, with bounds.

Each finite bound is a side of its column, with sign +1 if lower and -1 if upper, a distance s > 0
and a multiplier z > 0. Newton's method (see `step`) is applied, for a falling mu, to

    A x = b,      A'y + sum(sign z) = c,      s z = mu.

rho regularises the primal step, so that free columns need no special care. delta on the diagonal
does so for dependent rows, and refinement undoes it.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from dlp.certify import Point
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.normal import Assembler, NormalMatrix, Terms
from dlp.methods.ipm import kernels as interior
from dlp.methods.ipm import slacks
from dlp.methods.ipm.start import State, cold_start, resume, warm_start
from dlp.methods.ipm.step import Linearisation, PredictorCorrector
from dlp.methods.method import ROUNDING, Iterate, Method, Setting
from dlp.model.block import Floats
from dlp.model.status import Residuals
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm
from dlp.units import units_of

LEAST_RHO = 1e-11
"""rho is the dual residual, relative to c, that a step of x's own size may leave. It starts at
this, since a small rho lets x travel far."""

LARGEST_RHO = 1e-5
"""rho grows up to this, since a large rho keeps Theta, and so the rounding error, in bounds."""

DELTA = 1e-12
"""The shift on the diagonal of A Theta A', in units of (typical x) / (typical c)."""

REFINED = 1e-3
"""A step is refined until it misses the rows by this share of b - A x."""

HARMLESS = 1e-5
"""An iterative solve may miss the rows by this share of the relative gap, times the size of x."""

UNREFINED = 1e-11
"""rho grows when a step misses the rows by more than this share of x, and a tenth of b - A x."""

ABSENT_WEIGHT = 0.2
"""Columns outside a working set would add about mu / z^2 each to A Theta A'. This share of that
goes on its diagonal, which keeps y from running off where the set cannot meet the rows."""

CORRECTORS = 2
"""A step takes up to so many of Gondzio's correctors where they pay. Each costs two passes."""

DEAR_FACTOR = 1000
"""Correctors pay where m^3 is this many times the nonzeros. They also pay with local rows, a few of
which would block each step."""

SHORT_STEP = 0.02
"""A step of less than this length is short."""

SHORT_STEPS = 3
"""A warm start is given up after more short steps than this."""

PROGRESS = 0.8
"""A step makes progress if some error falls to this share of its least value so far."""

PATIENCE = 12
"""The method has stalled after so many steps without progress."""


@dataclass(frozen=True)
class Ipm(Method):
    name = "ipm"
    starts_warm = True
    pauses = True
    presolves = True
    takes_groups = True

    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        if not form.groups:
            return self._iterate(form, setting)
        longer = slacks.with_slacks(form)
        start = setting.start and slacks.added(form, longer, setting.start)
        return (
            replace(each, point=slacks.dropped(form, each.point))
            for each in self._iterate(longer, replace(setting, start=start))
        )

    def _iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        if setting.start is not None and setting.penalty:
            yield from _follow_path(form, setting, *resume(form, setting.start, setting.penalty))
        elif setting.start is not None:
            short = 0
            for iterate in _follow_path(form, setting, *warm_start(form, setting.start)):
                yield iterate
                if (short := short + (iterate.step < SHORT_STEP)) > SHORT_STEPS:
                    break
        # A warm start can be blocked by the boundary, which says nothing about the LP.
        yield from _follow_path(form, setting, *cold_start(form, setting.newton_system()))


@dataclass(frozen=True)
class _Sums(Totals):
    AThetaA: NormalMatrix
    Ax: Floats
    Apull: Floats
    cost: float
    squares: float
    local_error: float  # squared
    bound_terms: float  # of the dual objective
    dual_error: float
    products: float
    sides: float
    z_squares: float


def _follow_path(
    form: StandardForm, setting: Setting, state: PerBlock[State], y: Floats
) -> Iterator[Iterate]:
    rho, delta = LEAST_RHO, DELTA * form.primal_size / form.dual_size
    pause = setting.pause  # new columns are off centre, and that is what the correctors mend
    dear = form.groups or form.rows**3 >= DEAR_FACTOR * form.nonzeros
    correctors = CORRECTORS if pause or dear else 0
    system = setting.newton_system()
    length, least, idle = 0.0, np.full(3, np.inf), 0
    while idle < PATIENCE:
        damping = rho * form.dual_size, form.primal_size
        linear = form.define(_linearise, form.A, form.columns, state, y, *damping)
        sums = form.sweep(_sums, form.A, form.columns, state, linear, system.assembler())
        residual, size = form.b - sums.Ax, form.primal_size + math.sqrt(sums.squares)
        objective = sums.cost + form.offset
        bound = float(form.b @ y) + sums.bound_terms + form.offset
        missing = math.hypot(norm(residual), math.sqrt(sums.local_error))
        errors = np.array([missing, math.sqrt(sums.dual_error), sums.products])
        scales = np.array([size, form.dual_size + norm(y), 1 + abs(objective) + abs(bound)])
        primal, dual, products = errors / scales
        estimate = Residuals(primal, dual, max(products, abs(objective - bound) / scales[2]))
        point, mean = Point(form.derive(_x, state), y), sums.products / max(1.0, sums.sides)
        yield Iterate(point, objective, bound, estimate, length, penalty=float(mean))

        fell = (errors < PROGRESS * least) & (errors > ROUNDING * scales)
        least, idle = np.where(fell, errors, least), 0 if fell.any() else idle + 1
        if sums.sides and products < ROUNDING**2:
            return

        absent = 0.0
        if pause is not None and sums.z_squares:
            absent = ABSENT_WEIGHT * pause.absent * sums.products / sums.z_squares
        terms = Terms.of(form, form.derive(_terms, form.A, form.columns, linear))
        system.update(sums.AThetaA, delta + absent, terms)
        harmless = HARMLESS * min(1.0, products) * size if system.is_iterative else 0.0
        enough = max(REFINED * errors[0], ROUNDING * size, harmless)
        step = PredictorCorrector(
            form, state, linear, functools.partial(system.solve, within=enough), residual
        )
        step.predict_and_correct(sums.Apull, sums.products, sums.sides)
        for _ in range(correctors):
            if not step.lengthen():
                break
        missed = 0.0 if absent else step.refine(enough)
        unrefined = missed > max(0.1 * errors[0], UNREFINED * size, harmless)
        rho = min(100 * rho, LARGEST_RHO) if unrefined else max(rho / 3, LEAST_RHO)
        state, y, length = step.take(y)
        del sums, linear, terms, step  # so that the next step's take their place in memory


def _x(state: State) -> Floats:
    return state.x


def _terms(
    A: ScaledMatrix, columns: ScaledColumns, linear: Linearisation
) -> tuple[ScaledMatrix, Floats]:
    return units_of(columns).eliminate(A, linear.theta)


def _linearise(
    A: ScaledMatrix, columns: ScaledColumns, state: State, y: Floats, rho: float, size: float
) -> Linearisation:
    units, bounds = units_of(columns), (columns.lower, columns.upper)
    reduced, v = units.local.fitted(columns.c - A.transposed_times(y), state.z[0] - state.z[1])
    theta, pull, sums = interior.linearise(*state.arrays, reduced, *bounds, rho, size)
    sums[0] += v @ units.local.lower
    missing = units.local.lower - units.local.times(state.x)
    return Linearisation(theta, units.meet(theta, -missing, pull), sums, missing)


def _sums(
    A: ScaledMatrix,
    columns: ScaledColumns,
    state: State,
    linear: Linearisation,
    assemble: Assembler,
) -> _Sums:
    x, missing = state.x, float(linear.missing @ linear.missing)
    products = assemble(*_terms(A, columns, linear)), A.times(x), A.times(linear.pull)
    return _Sums(*products, float(columns.c @ x), float(x @ x), missing, *linear.sums)
