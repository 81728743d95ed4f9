"""Golikov, Evtushenko and Mollaverdi's problem (9), extended to bounds and inequalities:

    minimise  beta c'x + |x - t|^2 / 2   subject to   row_lower <= A x <= row_upper,  x in bounds

With beta = 0 that is the projection of t on the feasible set. Its dual is to maximise

    S(p) = sigma(p) + min_x { beta c'x + |x - t|^2 / 2 - p'A x },      x(p) = clip(t + A'p - beta c)

where sigma(p) takes each p_i times the row's lower bound if p_i > 0, and its upper one if not. No
row has a slack. Instead a Newton step keeps sigma as it is, and maximises the model

    sigma(p + d) - d'A x - d'(A D A' + delta I) d / 2

on the driver. So any number of rows can reach or leave their bounds in one step of two passes.
For equations, and a D that marks the columns between their bounds, this is the paper's step (36).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dlp.certify import Point
from dlp.certify.projection import row_error, row_residuals
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, largest
from dlp.kernels import matrix
from dlp.kernels.compensated import EPS
from dlp.kernels.scaled import RowScaling, ScaledMatrix
from dlp.linalg.normal import Assembler, NormalMatrix, Terms
from dlp.linalg.system import NewtonSystem
from dlp.methods.generalized_newton import kernels as penalty
from dlp.methods.generalized_newton.line_search import exact_step
from dlp.methods.generalized_newton.penalty import active, clip
from dlp.methods.method import SMALLEST_DELTA, Iterate
from dlp.model.block import Block, Floats, constant
from dlp.model.status import Residuals
from dlp.transforms.scaling import ScaledColumns

SHORT_STEP = 0.1
"""A shorter step was cut off by columns about to leave their bounds, so those get a weight in D."""

NEARLY_FULL = 0.01
"""A step this near 1 is taken whole, so that the multipliers that it sets to 0 are exactly 0."""

AMPLE = 1e-5
"""An error under this share of the tolerance needs no further step to show that it is rounding."""

PATIENCE = 200
"""The method has stalled after so many steps in which the error has not halved."""

ACTIVE_SETS = 30
"""The most factorisations for one step. Each raises the model, so stopping sooner is safe."""

HALVINGS = 50
"""Of a step. Any shorter one is lost in rounding."""

IDLE = 1e30
"""On the diagonal, this holds a row's multiplier still without a change in the matrix's pattern."""


@dataclass(frozen=True)
class _Sums(Totals):
    Ax: Floats
    magnitude: Floats  # |A| |x|
    ADA: NormalMatrix
    cost: float
    size: float = largest()  # of x and t, over the columns that can move


class Maximisation:
    """Of S. The rows are scaled to unit norm, and the columns not at all: they define distance."""

    def __init__(self, lp: LP, target: PerBlock[Floats], system: NewtonSystem, beta: float) -> None:
        self._lp, self._target, self._system = lp, target, system
        norms = row_norms(lp)
        used = (norms > 0) & (np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper))
        self._rows = rows = RowScaling.of(np.divide(1.0, norms, out=np.zeros(lp.rows), where=used))
        self._lower, self._upper = rows.apply(lp.row_lower), rows.apply(lp.row_upper)
        self.sweep, self.columns = lp.sweep, lp.derive(_columns, lp.block)
        self._A = lp.derive(_scaled, lp.block, rows)
        self._p, self._z = np.zeros(rows.kept.size), lp.define(_start, lp.block, target, beta)

    def iterate(self, tol: float) -> Iterator[Iterate]:
        """Each point has p for its y, and is `complete` if its error seems to be rounding."""
        lp, length, width = self._lp, 0.0, 0.0
        least, idle = math.inf, 0
        while idle < PATIENCE:
            x, D = (
                lp.derive(clip, self.columns, self._z),
                lp.derive(_weights, self.columns, self._z, width),
            )
            sums = lp.sweep(
                _sums, self._A, self.columns, x, D, self._target, self._system.assembler()
            )
            gradient = row_residuals(self._p, sums.Ax, self._lower, self._upper)
            reach = sums.size * np.sqrt(sums.ADA.diagonal())
            error = row_error(gradient, sums.magnitude + abs(gradient), reach)
            least, idle = (error, 0) if error < least / 2 else (least, idle + 1)
            point, objective = Point(x, self._rows.apply_transposed(self._p)), sums.cost + lp.offset
            complete = error <= (tol if idle else AMPLE * tol)
            yield Iterate(point, objective, objective, Residuals(error, 0, 0), length, complete)
            if not error > 0:
                return

            length = self._step(sums, Terms(lp.sweep, self._A, D))
            if length < SHORT_STEP:
                width = max(width, float(abs(gradient).max()))
            elif length > 0.5:
                width *= SHORT_STEP

    def _step(self, sums: _Sums, terms: Terms) -> float:
        def solve(shift: Floats, g: Floats) -> Floats:
            self._system.update(sums.ADA, shift, terms)
            return self._system.solve(g)

        times = sums.ADA.times if sums.ADA.is_whole else terms.times
        model = _Model(self._p, self._lower - sums.Ax, self._upper - sums.Ax, times, solve)
        d = model.maximiser()
        w = self._lp.define(ScaledMatrix.transposed_times, self._A, d)
        # sigma is concave, so up to d its chord lies below it. Beyond d it is known up to a kink.
        slope, curvature = model.linear_gain(d), SMALLEST_DELTA * float(d @ d)
        length = exact_step(self, self._z, w, slope, curvature) if slope > 0 else 1.0
        if abs(length - 1) <= NEARLY_FULL or length > max(1.0, model.first_kink(0 * d, d)):
            length = 1.0
        self._p, self._z = (
            self._p + length * d,
            self._lp.define(penalty.advance, self._z, length, w),
        )
        return length


@dataclass(frozen=True)
class _Model:
    """Of S(p + d) - S(p). `lower` and `upper` are the rows' bounds less A x."""

    p: Floats
    lower: Floats
    upper: Floats
    times: Callable[[Floats], Floats]  # A D A' v
    solve: Callable[[Floats, Floats], Floats]  # with that matrix, plus a diagonal

    def maximiser(self) -> Floats:
        """By projected Newton steps: a multiplier that would change sign stops at 0."""
        d, settled = np.zeros(self.p.size), None
        for _ in range(ACTIVE_SETS):
            gradient = row_residuals(self.p + d, self._curvature(d), self.lower, self.upper)
            signs = np.sign(np.where(self.p + d == 0, gradient, self.p + d))
            moving = (signs != 0) | (self.lower == self.upper)
            if settled is not None and not (moving & ~settled).any():
                break
            direction = moving * self.solve(np.where(moving, SMALLEST_DELTA, IDLE), gradient)
            signs[self.lower == self.upper] = 0.0
            if not (signs * (self.p + d + direction) < 0).any():
                d, settled = d + direction, moving
            elif (trial := self._search(d, direction, signs)) is not None:
                d, settled = trial, None
            else:
                break
        return d

    def _search(self, d: Floats, direction: Floats, signs: Floats) -> Floats | None:
        """The longest of the halved steps that gains. The first kink is among them, since a step
        that ends just short of it would leave the same row in the way of the next."""
        kink, gain = self.first_kink(d, direction) * (1 + 4 * EPS), self._gain(d)
        halved = 0.5 ** np.arange(HALVINGS)
        for length in sorted((*halved, min(kink, 1.0)), reverse=True):
            trial = d + length * direction
            trial = np.where(signs * (self.p + trial) < 0, -self.p, trial)
            if self._gain(trial) > gain:
                return trial
        return None

    def _gain(self, d: Floats) -> float:
        return self.linear_gain(d) - float(d @ self._curvature(d)) / 2

    def _curvature(self, d: Floats) -> Floats:
        return self.times(d) + SMALLEST_DELTA * d

    def linear_gain(self, d: Floats) -> float:
        """sigma(p + d) - sigma(p) - d'A x, summed so that a large p does not cancel."""
        before, after = self._bounds(self.p), self._bounds(self.p + d)
        return float(d @ after + self.p @ (after - before))

    def first_kink(self, d: Floats, direction: Floats) -> float:
        """The least step from p + d that takes an inequality's multiplier to 0."""
        p = self.p + d
        falling = (self.lower < self.upper) & (p * direction < 0)
        return float(np.min(-p[falling] / direction[falling], initial=math.inf))

    def _bounds(self, p: Floats) -> Floats:
        return np.where(p > 0, self.lower, np.where(p < 0, self.upper, 0.0))


def row_norms(lp: LP) -> Floats:
    """Over the columns that can move."""
    return np.sqrt(lp.sweep(_row_squares, lp.block))


def _row_squares(block: Block) -> Floats:
    movable = (block.lower < block.upper).astype(float)
    return ScaledMatrix(block.matrix, RowScaling.of(np.ones(block.matrix.rows)), movable).squares()


def _columns(block: Block) -> ScaledColumns:
    return ScaledColumns(block.c, block.lower, block.upper, constant(1.0, block.cols))


def _scaled(block: Block, rows: RowScaling) -> ScaledMatrix:
    return ScaledMatrix(block.matrix, rows, constant(1.0, block.cols))


def _start(block: Block, target: Floats, beta: float) -> Floats:
    return target - beta * block.c


def _sums(
    A: ScaledMatrix,
    columns: ScaledColumns,
    x: Floats,
    D: Floats,
    target: Floats,
    assemble: Assembler,
) -> _Sums:
    Ax, magnitude = map(A.rows.apply, matrix.product_and_magnitude(A.unscaled, x))
    size = np.maximum(abs(x), abs(target)).max(initial=0.0, where=columns.lower < columns.upper)
    return _Sums(Ax, magnitude, assemble(A, D), float(columns.c @ x), size)


def _weights(columns: ScaledColumns, z: Floats, width: float) -> Floats:
    """D: 1 between the bounds, and fading over this `width` outside them."""
    if width == 0:
        return active(columns, z)
    return (columns.lower < columns.upper) / (1 + abs(z - clip(columns, z)) / width) ** 2
