"""Where the line through two points is feasible, found in one pass.

    x(t) = anchor + t (x - anchor)    meets the rows and the bounds for an interval of t
    y(t) = t y                        leaves each reduced cost a finite bound, for another

With t < 1, an iterate that overfills some rows is pulled back, as a packing problem needs. With
t > 1, one that falls short is pushed on, as a covering problem needs. One tight row would
hold all columns back, so x is also trimmed: each column takes the least t among its own rows.

These are only proposals, for `certify` to judge. `ByColumns` and `ByRuns` make them for the two
ways of cutting an LP into blocks.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dlp import certify
from dlp.certify import Point, RowLP, Score
from dlp.certify.bounds import dual_bound, dual_bound_by_rows
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, largest, smallest
from dlp.kernels import matrix
from dlp.kernels.compensated import LAST_DIGITS
from dlp.model.block import Block, DenseColumns, Floats, Integers
from dlp.model.vector import DenseVector
from dlp.sources.by_rows import ByRows
from dlp.transforms.formulation import Formulation, Vectors
from dlp.units import units_of


@dataclass(frozen=True)
class Intervals(Totals):
    """Of t, one for each line. The sum of two is their intersection."""

    low: Floats = largest()
    high: Floats = smallest()

    @classmethod
    def within(cls, ends: Floats, lower: Floats, upper: Floats, tol: float) -> "Intervals":
        """Most values are the same at every point, and within their bounds, so limit nothing."""
        end = ends[-1]
        at = np.flatnonzero((ends != end).any(axis=0) | (end < lower) | (end > upper))
        low, high = _steps(ends[:, at], lower[at], upper[at], tol)
        return cls(np.fmax.reduce(low, 1, initial=-np.inf), np.fmin.reduce(high, 1, initial=np.inf))

    def nearest(self, line: int, t: float) -> float | None:
        """The line's feasible t that is nearest this one, if there is any and it is finite."""
        low, high = float(self.low[line]), float(self.high[line])
        nearest = min(max(t, low), high)
        return nearest if low <= high and math.isfinite(nearest) else None


class Lines(NamedTuple):
    primal: Intervals  # from each anchor through x
    objectives: Floats  # of the anchors, and then of x
    dual: Intervals  # from 0 through y
    trimmed: PerBlock[Floats] | None = None  # x, with each column pulled back as its own rows ask
    sags: Floats | None = None  # on each line, squares take t (1 - t) times this from the objective


@dataclass(frozen=True)
class _Sums(Totals):
    primal: Intervals
    dual: Intervals
    costs: Floats
    sags: Floats
    activities: Floats


class ByColumns:
    """x lies beside the blocks. Points are those of a formulation that keeps the user's numbers."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation, self._lp = formulation, formulation.lp
        self.origin = self._lp.derive(_origin, self._lp.block)

    def forward(self, point: Vectors) -> tuple[PerBlock[Floats], Floats]:
        moved = self._formulation.forward(point)
        return moved.x, moved.y

    def back(self, x: PerBlock[Floats], y: Floats, score: Score) -> Vectors:
        """This costs a pass, unless that which gave the score has brought x along."""
        assert isinstance(score, certify.ScoredPoint)
        return self._formulation.back(score.point)

    def lines(self, points: list[PerBlock[Floats]], y: Floats, tol: float) -> Lines:
        """`points` are the origin, any other anchors, and then x."""
        lp = self._lp
        sums = lp.sweep(_of_columns, lp.block, certify.admissible(lp, y), tol, *points)
        rows = sums.activities, lp.row_lower, lp.row_upper, tol
        primal, trimmed = sums.primal + Intervals.within(*rows), None
        if primal.low[0] <= 0 <= primal.high[0] < 1:  # the origin is feasible, and x is not
            trimmed = lp.derive(_trimmed, lp.block, points[-1], _shares(*rows), tol)
        return Lines(primal, sums.costs + lp.offset, sums.dual, trimmed, sums.sags)

    def at(self, anchor: PerBlock[Floats], x: PerBlock[Floats], t: float) -> PerBlock[Floats]:
        return self._lp.derive(_at, self._lp.block, anchor, x, t)

    def score(self, x: PerBlock[Floats], y: Floats) -> Score:
        return certify.certify(self._lp, Point(x, y))

    def bound(self, x: PerBlock[Floats], y: Floats) -> float:
        """x matters only where the duals of local rows depend on it."""
        lp = self._lp
        return dual_bound(lp, x if lp.has_squares and lp.local_rows else self.origin, y)


class ByRuns:
    """x is on the driver, and the blocks of `passes` are runs of the source's rows."""

    def __init__(self, source: ByRows, passes: LP, sense: float) -> None:
        across = source.original.outline
        no_entries, c = DenseColumns(np.empty((across.rows, 0))), sense * source.c
        variables = Block(0, no_entries, c, across.row_lower, across.row_upper)
        self._lp = RowLP(variables, sense * across.offset, passes, passes.block)
        self._sense, self.origin = sense, _origin(variables)

    def forward(self, point: Vectors) -> tuple[Floats, Floats]:
        return point.x.dense(), self._sense * point.y

    def back(self, x: Floats, y: Floats, score: Score) -> Vectors:
        return Vectors(DenseVector(x), self._sense * y + 0.0)

    def lines(self, points: list[Floats], y: Floats, tol: float) -> Lines:
        lp, variables, ends = self._lp, self._lp.variables, np.array(points)
        rows = lp.passes.sweep(_of_rows, lp.rows, ends, self._spread(y), tol)
        bounds = Intervals.within(ends, variables.lower, variables.upper, tol)
        dual = _supported(variables, variables.c - rows.priced, np.arange(variables.cols))
        return Lines(rows.primal + bounds, ends @ variables.c + lp.offset, dual)

    def at(self, anchor: Floats, x: Floats, t: float) -> Floats:
        return _at(self._lp.variables, anchor, x, t)

    def score(self, x: Floats, y: Floats) -> Score:
        return certify.certify_rows(self._lp, x, self._spread(y))

    def bound(self, x: Floats, y: Floats) -> float:
        return dual_bound_by_rows(self._lp, self.origin, self._spread(y))

    def _spread(self, y: Floats) -> PerBlock[Floats]:
        return self._lp.passes.spread(DenseVector(y))


@dataclass(frozen=True)
class _RowSums(Totals):
    primal: Intervals
    priced: Floats  # A'y


@np.errstate(all="ignore")
def _steps(ends: Floats, lower: Floats, upper: Floats, tol: float) -> tuple[Floats, Floats]:
    """The least and the largest t that keep each value within its bounds; NaN if it stays on one.

    Each row of `ends` has a point's values, and lines run from each other point to the last. A
    bound that a point misses by no more than `tol` moves to it. Otherwise no line could follow an
    equation, which is never met exactly.
    """
    met = abs(ends - np.clip(ends, lower, upper)) <= tol * (1 + abs(ends))
    starts, end = ends[:-1], ends[-1]
    lower = np.where(met[-1], np.minimum(lower, end), lower)
    upper = np.where(met[-1], np.maximum(upper, end), upper)
    to_lower = np.where(met[:-1], np.minimum(lower, starts), lower) - starts
    to_upper = np.where(met[:-1], np.maximum(upper, starts), upper) - starts
    slope = end - starts
    rises = slope >= 0
    return np.where(rises, to_lower, to_upper) / slope, np.where(rises, to_upper, to_lower) / slope


def _shares(ends: Floats, lower: Floats, upper: Floats, tol: float) -> Floats:
    """How much of the way from the first point to the last each row allows."""
    return np.fmin(_steps(ends[[0, -1]], lower, upper, tol)[1][0], 1.0)


@np.errstate(all="ignore")
def _trimmed(block: Block, x: Floats, shares: Floats, tol: float) -> Floats:
    origin, local, t = _origin(block), units_of(block).local, np.ones(block.cols)
    if local.count:
        own = local.as_block(block.cols)
        activities = _activities(own, np.array([origin, x]))
        t = np.array(local.spread(local.least(_shares(activities, own.lower, own.upper, tol)), t))
    indptr, rows, _ = matrix.arrays(matrix.as_sparse(block.matrix))
    np.minimum.at(t, np.repeat(np.arange(block.cols), np.diff(indptr)), shares[rows])
    return origin + t * (x - origin)


def _origin(block: Block) -> Floats:
    return np.clip(0.0, block.lower, block.upper)


@np.errstate(all="ignore")
def _at(block: Block, anchor: Floats, x: Floats, t: float) -> Floats:
    return np.clip((1 - t) * anchor + t * x, block.lower, block.upper)


@np.errstate(all="ignore")
def _of_columns(block: Block, y: Floats, tol: float, *points: Floats) -> _Sums:
    ends, local = np.array(points), units_of(block).local
    unboxed = np.isinf(block.lower) | np.isinf(block.upper)
    primal = Intervals.within(ends, block.lower, block.upper, tol)
    if local.count:
        primal += _meeting(local.as_block(block.cols), ends, tol)
        # A group's dual takes up its members' reduced costs, as if they were boxed.
        unboxed &= local.column_norms(block.cols) == 0
    costs, sags = ends @ block.c, np.zeros(len(points) - 1)
    if (q := block.quadratic) is not None:
        costs, sags = costs + ends**2 @ q / 2, (ends[:-1] - ends[-1]) ** 2 @ q / 2
        unboxed &= q == 0  # a square takes up any reduced cost too
    z = matrix.reduced_costs(block, y) if unboxed.any() else block.c
    dual = _supported(block, z, np.flatnonzero(unboxed))
    activities = np.array([matrix.product(block.matrix, x) for x in ends])
    return _Sums(primal, dual, costs, sags, activities)


@np.errstate(all="ignore")
def _of_rows(rows: Block, ends: Floats, y: Floats, tol: float) -> _RowSums:
    return _RowSums(_meeting(rows, ends, tol), matrix.product(rows.matrix, y))


def _meeting(rows: Block, ends: Floats, tol: float) -> Intervals:
    return Intervals.within(_activities(rows, ends), rows.lower, rows.upper, tol)


def _activities(rows: Block, ends: Floats) -> Floats:
    return np.array([matrix.transpose_product(rows.matrix, x) for x in ends])


def _supported(block: Block, z: Floats, columns: Integers) -> Intervals:
    """These columns' reduced costs run from c to z. None may point at an infinite bound."""
    least = np.where(block.upper[columns] == np.inf, 0.0, -np.inf)
    most = np.where(block.lower[columns] == -np.inf, 0.0, np.inf)
    return Intervals.within(np.array([block.c[columns], z[columns]]), least, most, LAST_DIGITS)
