"""Golikov, Evtushenko and Mollaverdi's problem (22), with weights, bounds and inequalities:

    minimise  c'x + x'Q x / 2   subject to   row_lower <= A x <= row_upper,  x in its units' sets

for a positive diagonal Q. In u = sqrt(Q) x, and with rows of unit norm, its dual is to maximise

    S(p) = sigma(p) + min_u { c'u + |u|^2 / 2 - p'A u },        u(p) = the projection of A'p - c

where sigma(p) takes each p_i times the row's lower bound if p_i > 0, and its upper one if not. No
row has a slack. S is concave and piecewise quadratic, and Newton's method on it is finite.

The pass that searches the line also sums the Newton system at the full step, so a step takes a
second pass only if it is cut short. And u is a function of p, so nothing is kept for each column.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from dlp.certify import Point, admissible
from dlp.certify.passes import supported
from dlp.certify.projection import row_error, row_residuals
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, largest
from dlp.kernels import matrix
from dlp.kernels.compensated import EPS
from dlp.kernels.scaled import RowScaling, ScaledMatrix
from dlp.linalg.normal import Assembler, NormalMatrix, Terms
from dlp.linalg.system import NewtonSystem
from dlp.methods.generalized_newton.line_search import (
    LONGEST_STEP,
    approximate_step,
    exact_step,
    first_histogram,
)
from dlp.methods.generalized_newton.penalty import Projected, active, clip, moved, projected
from dlp.methods.method import SMALLEST_DELTA
from dlp.methods.squares.row_model import RowModel
from dlp.model.block import Block, Floats
from dlp.transforms.metric import in_metric
from dlp.transforms.scaling import ScaledColumns, unscale
from dlp.units import simple_units_of

SHORT_STEP = 0.1
"""A shorter step was cut off by columns about to leave their bounds, so those get a weight in D."""

GOOD_STEP = 0.5
"""After a longer step the model is to be trusted, and the next step is likely to be a full one."""

NEARLY_FULL = (0.8, 2.0)
"""If the best length lies between these, the full step gains most of what that would. It saves a
pass, and the multipliers that it sets to 0 are exactly 0."""

ROUNDINGS = 1e3
"""A sum may be noise if it is within so many rounding errors of its terms."""

FLAT = 1e-11
"""Less curvature than this is the rounding error of A D A'. The rows have unit norm."""

UNMOVED = 1e-6
"""A change of p that moves A u by under this share of its terms has left x as it was."""

TOLERANT_DELTA = 1e-4
"""delta, once rows are known to conflict by r. A step then adds only r^2 / delta to the gap."""

PATIENCE = 200
"""The method has stalled after so many steps in which the error has not halved."""

FIRST_REACH = 100.0
"""With local rows, the first direction is at most so many times as long as p and A u are."""

REACH_GROWTH = 4.0
"""The reach grows by this factor after a good step, and shrinks by at most this after another."""

Measure = Callable[[PerBlock[Floats]], PerBlock[Floats]]
"""From x to each block's part of some sums, which the passes then add up beside their own."""


@dataclass(frozen=True)
class Ascent:
    """Where a step has led. x is the best at the prices y, so only the rows can be in error."""

    point: Point
    length: float  # of the step
    objective: float
    gap: float  # S less the objective
    residual: float  # the norm of the gradient of S
    error: float  # the largest entry of that gradient, relative to its row's terms
    idle: int  # steps since the error last halved
    measured: Floats
    ray: Floats | None  # the last direction, if S rose along it and x stayed where it was


@dataclass(frozen=True)
class _Sums(Totals):
    Au: Floats
    magnitude: Floats  # |A| |u|
    ADA: NormalMatrix
    objective: float
    measured: Floats
    histogram: Floats  # of the breakpoints on the way here
    size: float = largest()  # of u, over the columns that can move


@dataclass(frozen=True)
class _Evaluated:
    length: float
    at: PerBlock[Projected]
    terms: Terms
    sums: _Sums


class Maximisation:
    """Of S, from the prices y. `row_squares` is the diagonal of A Q^-1 A'."""

    def __init__(
        self,
        lp: LP,
        row_squares: Floats,
        system: NewtonSystem,
        y: Floats,
        measure: Measure | None = None,
    ) -> None:
        self._lp, self._system, self._measure = lp, system, measure
        norms = np.sqrt(row_squares)
        bounded = np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)
        self._rows = rows = RowScaling.of(bounded / np.where(norms > 0, norms, np.inf))
        self._lower, self._upper = rows.apply(lp.row_lower), rows.apply(lp.row_upper)
        self.sweep, self.columns = lp.sweep, lp.derive(in_metric, lp.block)
        self._A = lp.derive(_scaled, lp.block, rows, self.columns)
        self._p = (admissible(lp, y) * norms)[rows.kept]
        self._keeps_z, self._shift, self._width, self._reach = False, SMALLEST_DELTA, 0.0, 0.0

    def iterate(self, least_size: float = 0.0, tolerated: float = 0.0) -> Iterator[Ascent]:
        """The start, and the point after each step. Errors take u to be of at least this size.

        Rows that conflict by no more than the `tolerated` error are met as nearly as they can be.
        """
        lp, least, idle, may_go_back = self._lp, math.inf, 0, True
        here, d = self._afresh(self._p), np.zeros(self._p.size)
        while idle < PATIENCE:
            sums = here.sums
            gradient = row_residuals(self._p, sums.Au, self._lower, self._upper)
            reach = max(sums.size, least_size) * np.sqrt(sums.ADA.diagonal())
            error = row_error(gradient, sums.magnitude + abs(gradient), reach)
            least, idle = (error, 0) if error < least / 2 else (least, idle + 1)
            point = Point(self._x(here.at), self._rows.apply_transposed(self._p))
            values = sums.objective + lp.offset, float(self._p @ gradient), float(norm(gradient))
            is_flat = idle > 0 and self._is_flat(d, here)
            ray = self._rows.apply_transposed(d) if is_flat and error > tolerated else None
            yield Ascent(point, here.length, *values, error, idle, sums.measured, ray)
            if not error > 0:
                return
            if is_flat and error <= tolerated and may_go_back:
                here, may_go_back = self._back_along(d, here), False
            else:
                here, d = self._step(here, gradient, creeps=ray is not None)

    def _afresh(self, p: Floats) -> _Evaluated:
        start = self._lp.derive(_start, self._A, self.columns, p)
        D = self._lp.derive(_touching, self.columns, start, self._noise)
        return self._evaluate(start, 0.0, D)

    def _is_flat(self, d: Floats, here: _Evaluated) -> bool:
        """Whether a full step has met no curvature but that of delta."""
        if here.length < NEARLY_FULL[0] or not here.sums.ADA.is_whole:
            return False
        return float(d @ here.sums.ADA.times(d)) < FLAT * float(d @ d)

    def _back_along(self, d: Floats, here: _Evaluated) -> _Evaluated:
        """p has run far along d, which swells the gap p'(b - A x). It returns, if x stays put."""
        p = supported(self._p - float(self._p @ d) / float(d @ d) * d, self._lower, self._upper)
        there = self._afresh(p)
        if norm(there.sums.Au - here.sums.Au) > UNMOVED * norm(here.sums.magnitude):
            return here
        self._p, self._shift, self._keeps_z = p, TOLERANT_DELTA, False
        return there

    @property
    def _noise(self) -> float:
        """The rounding error of A'p, at most."""
        return ROUNDINGS * EPS * float(abs(self._p).max(initial=0.0))

    def _step(self, here: _Evaluated, gradient: Floats, creeps: bool) -> tuple[_Evaluated, Floats]:
        """Where it leads, and its direction. If p `creeps`, delta is not to hold the step back."""
        lp, steepest = self._lp, float(abs(gradient).max())
        model = self._model(here, gradient)
        d = model.maximiser()
        origin, w = (
            self._origin(here, steepest),
            lp.derive(ScaledMatrix.transposed_times, self._A, d),
        )
        # sigma is concave, so up to d its chord lies below it. Beyond d it is known up to a kink.
        longest = min(max(1.0, model.first_kink(0 * d, d)), LONGEST_STEP)
        slope, curvature = model.linear_gain(d), model.shift * float(d @ d)
        curvature = 0.0 if creeps and not lp.local_rows else curvature
        line = _Line(origin, d, w, slope, curvature, longest, steepest)
        there = self._by_trials(here, line) if lp.local_rows else self._exactly(here, line)
        p, self._width = self._p + there.length * d, self._width_after(there.length, steepest)
        is_at_kink = (self._lower < self._upper) & (abs(p) <= 4 * EPS * abs(self._p))
        self._p = np.where(is_at_kink, 0.0, p)
        if there.length > GOOD_STEP:
            self._reach *= REACH_GROWTH
        elif self._reach:
            self._reach = max(self._reach / REACH_GROWTH, there.length * float(norm(d)))
        return there, d

    def _model(self, here: _Evaluated, gradient: Floats) -> RowModel:
        ADA, Au = here.sums.ADA, here.sums.Au

        def solve(shift: Floats, g: Floats) -> Floats:
            self._system.update(ADA, shift, here.terms)
            return self._system.solve(g)

        times = ADA.times if ADA.is_whole else here.terms.times
        shift = max(self._shift, self._damping(here, float(norm(gradient))))
        return RowModel(self._p, self._lower - Au, self._upper - Au, times, solve, shift)

    def _damping(self, here: _Evaluated, gradient: float) -> float:
        """Levenberg and Marquardt's, which keeps |d| within a reach. It is needed only where each
        halving of a wild step would cost a pass, and it vanishes with the gradient."""
        if not self._lp.local_rows:
            return 0.0
        sizes = gradient + float(norm(here.sums.magnitude) + norm(self._p))
        self._reach = self._reach or FIRST_REACH * sizes
        return gradient / self._reach

    def _origin(self, here: _Evaluated, steepest: float) -> PerBlock[Projected]:
        """z = A'p - c, to step from. Formed afresh, it has new rounding errors each time. Once the
        gradient is down to those, z is kept and moved instead, and they merely perturb c."""
        self._keeps_z |= steepest <= self._noise
        if self._keeps_z:
            return here.at
        return self._lp.derive(_unprojected, self._A, self.columns, self._p)

    def _exactly(self, here: _Evaluated, line: "_Line") -> _Evaluated:
        z = self._lp.derive(_z, line.origin)
        full = known = None
        if not 0 < here.length <= GOOD_STEP:
            full = self._along(line, 1.0, self._lp.derive(first_histogram, self.columns, z, line.w))
            known = full.sums.histogram
        length = 1.0
        if line.slope > 0:
            length = exact_step(self, z, line.w, line.slope, line.curvature, known)
        length = min(length, line.longest)
        if NEARLY_FULL[0] <= length <= NEARLY_FULL[1]:
            return full or self._along(line, 1.0)
        del full  # so that the next Hessian takes this one's place in memory
        return self._along(line, length)

    def _by_trials(self, here: _Evaluated, line: "_Line") -> _Evaluated:
        """With local rows. Each trial sums the Newton system, so the last needs no further pass."""
        d, trial = line.d, here
        if line.slope <= ROUNDINGS * EPS * float(abs(d) @ here.sums.magnitude):
            return self._along(line, 1.0)

        def gain_at(length: float) -> Floats:
            nonlocal trial
            trial = self._along(line, length)
            ADA = trial.sums.ADA
            bend = ADA.times(d) if ADA.is_whole else trial.terms.times(d)
            return np.array([d @ (trial.sums.Au - here.sums.Au), d @ bend])

        approximate_step(gain_at, line.slope, line.curvature, line.longest)
        return trial

    def _along(
        self, line: "_Line", length: float, histogram: PerBlock[Floats] | None = None
    ) -> _Evaluated:
        make = self._lp.define if self._keeps_z else self._lp.derive
        at = make(moved, self.columns, line.origin, length, line.w)
        D = self._lp.derive(_fading, self.columns, at, self._width_after(length, line.steepest))
        return self._evaluate(at, length, D, histogram)

    def _width_after(self, length: float, steepest: float) -> float:
        if length < SHORT_STEP:
            return max(self._width, steepest)
        return self._width * SHORT_STEP if length > GOOD_STEP else self._width

    def _evaluate(
        self,
        at: PerBlock[Projected],
        length: float,
        D: PerBlock[Floats],
        histogram: PerBlock[Floats] | None = None,
    ) -> _Evaluated:
        """One pass."""
        lp, A, columns = self._lp, self._A, self.columns
        factors = lp.derive(_hessian_terms, A, columns, at, D)
        beside = self._measure and self._measure(self._x(at)), histogram
        sums = lp.sweep(_sums, A, columns, at, factors, self._system.assembler(), *beside)
        return _Evaluated(length, at, Terms.of(lp, factors), sums)

    def _x(self, at: PerBlock[Projected]) -> PerBlock[Floats]:
        return self._lp.derive(_x, self._lp.block, self.columns, at)


@dataclass(frozen=True)
class _Line:
    """p + t d, along which S rises at first by slope t - curvature t^2 / 2, but for the columns."""

    origin: PerBlock[Projected]
    d: Floats
    w: PerBlock[Floats]  # A'd
    slope: float
    curvature: float
    longest: float
    steepest: float  # entry of the gradient at p


def _scaled(block: Block, rows: RowScaling, columns: ScaledColumns) -> ScaledMatrix:
    return ScaledMatrix(block.matrix, rows, columns.scale)


def _unprojected(A: ScaledMatrix, columns: ScaledColumns, p: Floats) -> Projected:
    z = A.transposed_times(p) - columns.c if p.any() else -columns.c
    return Projected(z, np.zeros(simple_units_of(columns).local.count))


def _start(A: ScaledMatrix, columns: ScaledColumns, p: Floats) -> Projected:
    return projected(columns, _unprojected(A, columns, p).z)


def _z(at: Projected) -> Floats:
    return at.z


def _x(block: Block, columns: ScaledColumns, at: Projected) -> Floats:
    return unscale(block, columns, at.z)


def _touching(columns: ScaledColumns, at: Projected, noise: float) -> Floats:
    """The first D. A column counts if it is just on a bound, as all are where the costs tie."""
    is_near = abs(at.z - clip(columns, at.z)) <= noise
    return (is_near & (columns.lower < columns.upper)).astype(float)


def _fading(columns: ScaledColumns, at: Projected, width: float) -> Floats:
    """D is 1 between the bounds, and fades over this `width` outside them."""
    if width == 0:
        return active(columns, at.z)
    return (columns.lower < columns.upper) / (1 + abs(at.z - clip(columns, at.z)) / width) ** 2


def _hessian_terms(
    A: ScaledMatrix, columns: ScaledColumns, at: Projected, D: Floats
) -> tuple[ScaledMatrix, Floats]:
    return simple_units_of(columns).eliminate(A, D, at.v)


def _sums(
    A: ScaledMatrix,
    columns: ScaledColumns,
    at: Projected,
    factors: tuple[ScaledMatrix, Floats],
    assemble: Assembler,
    *beside: Floats | None,
) -> _Sums:
    u = clip(columns, at.z)
    Au, magnitude = map(A.rows.apply, matrix.product_and_magnitude(A.unscaled, u * columns.scale))
    size = abs(u).max(initial=0.0, where=columns.lower < columns.upper)
    objective = float(columns.c @ u + u @ u / 2)
    measured, histogram = (np.empty(0) if each is None else each for each in beside)
    return _Sums(Au, magnitude, assemble(*factors), objective, measured, histogram, size)
