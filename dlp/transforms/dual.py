"""A tall LP through its dual, as in section 3 of the paper on exact dual exterior penalties.

    the user's    minimise  c'x    subject to   G x within the bounds h
    the dual      minimise -h'w    subject to   G'w = c, with the signs in the table below

The dual has a column for each finite bound of a row, or one for an equation.

    row                 its multiplier w    at the cost
    l <= a'x            w >= 0              -l
         a'x <= u       w <= 0              -u
    l <= a'x <= u       both, side by side; y is their sum
         a'x  = l       free                -l
    free                w = 0               0

G is A, and a unit row for each variable with bounds. A bound of 0 needs none: its column would be
a slack, so that equation of the dual becomes an inequality. x is minus the dual's multipliers.

    the dual is     so the LP is
    optimal         optimal
    unbounded       infeasible, by the same ray
    infeasible      unbounded along minus that ray if it has a feasible point, and else infeasible
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dlp import certify
from dlp.certify import Point, Ray, RayCheck, RowLP, Score
from dlp.engine.base import Engine
from dlp.engine.collect import SPARSE_SHARE
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels import matrix
from dlp.model.basis import Basis
from dlp.model.block import (
    Block,
    DenseColumns,
    Flags,
    Floats,
    Integers,
    compact,
    constant,
    footprint,
)
from dlp.model.source import Extent, Source
from dlp.model.status import Status
from dlp.model.vector import DenseVector, LongVector, SparseVector
from dlp.sources.by_rows import ByRows
from dlp.transforms.formulation import Formulation, Vectors


@dataclass(frozen=True)
class DualBlock(Block):
    """It keeps the user's bounds, so that the judge need not trust the table above."""

    row_lower: Floats
    row_upper: Floats

    @property
    def nbytes(self) -> int:
        return super().nbytes + footprint(self.row_lower) + footprint(self.row_upper)


def as_rows(block: Block) -> Block:
    """The user's rows again. A ranged one comes twice, which changes no sum and no maximum."""
    assert isinstance(block, DualBlock)
    zero = constant(0.0, block.cols)
    return Block(block.start, block.matrix, zero, block.row_lower, block.row_upper)


def dual_block(rows: Block, start: int) -> DualBlock:
    ranged = _ranged(rows.lower, rows.upper)
    if ranged.size:
        rows = matrix.take(rows, np.insert(np.arange(rows.cols), ranged, ranged))
    rises, falls = np.isfinite(rows.lower), np.isfinite(rows.upper)
    first = ranged + np.arange(ranged.size)
    falls[first] = rises[first + 1] = False
    c = np.where(rises, -rows.lower, np.where(falls, -rows.upper, 0.0))
    lower, upper = np.where(falls, -np.inf, 0.0), np.where(rises, np.inf, 0.0)
    return DualBlock(start, rows.matrix, *map(compact, (c, lower, upper, rows.lower, rows.upper)))


class Multipliers:
    """Which of the dual's columns are the multipliers of which rows."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self._ranged = _ranged(lower, upper)
        self.rows, self.cols = lower.size, lower.size + self._ranged.size

    def first_column(self, rows: Integers) -> Integers:
        return rows + np.searchsorted(self._ranged, rows)

    def on_side(self, rows: Integers, upper: Flags) -> Integers:
        """The column for each of these rows' lower or `upper` bounds."""
        return np.where(upper, self.first_column(rows + 1) - 1, self.first_column(rows))

    def split(self, y: Floats) -> LongVector:
        """The w for y."""
        rows = np.flatnonzero(y)
        w = SparseVector(self.cols, self.on_side(rows, y[rows] < 0), y[rows])
        return w if rows.size <= SPARSE_SHARE * self.cols else DenseVector(w.dense())

    def merge(self, w: SparseVector) -> Floats:
        """The y for w. Entries beyond these columns are left out."""
        columns, values = w.within(0, self.cols)
        seconds = self.first_column(self._ranged) + 1
        y = np.zeros(self.rows)
        np.add.at(y, columns - np.searchsorted(seconds, columns, "right"), values)
        return y


class DualColumns(Source):
    """Made from blocks of rows as they are read, by whichever process reads them.

    The dual's right-hand side and offset are left to the view.
    """

    def __init__(self, source: ByRows) -> None:
        self.rows = rows = source.original
        self.c, self.shared = source.c, rows.shared
        self.multipliers = Multipliers(source.outline.row_lower, source.outline.row_upper)
        zero = np.zeros(rows.outline.rows)
        extents = tuple(_widened(extent, self.multipliers) for extent in rows.outline.extents)
        self.outline = replace(
            rows.outline, row_lower=zero, row_upper=zero, extents=extents, maximize=False
        )

    def read(self, index: int) -> Block:
        return dual_block(self.rows.read(index), self.outline.extents[index].start)


def _widened(rows: Extent, multipliers: Multipliers) -> Extent:
    start, stop = multipliers.first_column(np.array([rows.start, rows.stop])).tolist()
    growth = (stop - start) / (rows.stop - rows.start)
    nbytes = int(growth * rows.nbytes) + 3 * 8 * (stop - start)
    return Extent(start, stop, int(growth * rows.nonzeros), nbytes)


def _ranged(lower: Floats, upper: Floats) -> Integers:
    return np.flatnonzero((-np.inf < lower) & (lower < upper) & (upper < np.inf))


class Dual(Formulation):
    def __init__(self, source: DualColumns, engine: Engine) -> None:
        across, passes = source.rows.outline, LP.of(engine)
        self.sense = -1.0 if across.maximize else 1.0
        no_entries, c = DenseColumns(np.empty((across.rows, 0))), self.sense * source.c
        self._variables = Block(0, no_entries, c, across.row_lower, across.row_upper)
        rows = passes.derive(as_rows, passes.block)
        self._primal = RowLP(self._variables, self.sense * across.offset, passes, rows)
        self._passes, self._multipliers = passes, source.multipliers

    @cached_property
    def lp(self) -> LP:
        lp = self._passes.extended(dual_block(self._bounds, 0))
        return replace(self._with_costs(lp, self._variables.c), offset=-self._primal.offset)

    def surely_feasible(self) -> LP:
        """`lp` for other costs, so that it gives a feasible x or else a ray that there is none.

        Costs G'w for a w of the right signs make the dual feasible. So does w = 0, but that dual
        would be as degenerate as an LP can be.
        """
        lp = self.lp
        return self._with_costs(lp, lp.sweep(_sum_of_directions, lp.block) / lp.cols)

    def without_costs(self) -> LP:
        """That degenerate one. Pivots do not mind, and no rounding can make it infeasible."""
        return self._with_costs(self.lp, np.zeros(self.lp.rows))

    def forward(self, point: Vectors, known: int | None = None) -> Point:
        """Costs a pass if the bounds have columns, whose values are the reduced costs."""
        x = point.x.dense() if known is None else self._within_bounds(point.x.dense())
        w, bounds, z = self._spread(self._signed(point.y)), self._bounds, np.empty(0)
        if bounds.cols:
            z = self._variables.c - self._passes.sweep(_priced, self._primal.rows, w)
            z = matrix.transpose_product(bounds.matrix, z)
        on_bounds = Multipliers(bounds.lower, bounds.upper).split(z).dense()
        return Point(self.lp.derive(_within_signs, self.lp.block, w, on_bounds), -x)

    def forward_basis(self, point: Vectors, basis: Basis) -> Basis:
        """The reverse of `back_vertex`."""
        own, bounds, variables = self._multipliers, self._bounds, self._variables
        rows = np.setdiff1d(np.arange(own.rows), basis.rows, assume_unique=True)
        of_rows = own.on_side(rows, self._signed(point.y)[rows] < 0)

        nonbasic = np.setdiff1d(np.arange(variables.cols), basis.columns, assume_unique=True)
        x, lower, upper = (v[nonbasic] for v in (point.x.dense(), variables.lower, variables.upper))
        at_upper = x - lower > upper - x
        bound = np.where(at_upper, upper, lower)
        has_column = np.isfinite(bound) & (bound != 0)
        units = np.searchsorted(matrix.as_sparse(bounds.matrix).indices, nonbasic[has_column])
        of_bounds = Multipliers(bounds.lower, bounds.upper).on_side(units, at_upper[has_column])
        return Basis(np.append(of_rows, own.cols + of_bounds), nonbasic[~has_column])

    def back(self, point: Point, budget: int | None = None) -> Vectors:
        x = DenseVector(self._within_bounds(0.0 - point.y))
        return Vectors(x, self._signed(self._gather(point)))

    def back_ray(self, ray: Point) -> Vectors:
        return Vectors(DenseVector(0.0 - ray.y), self._gather(ray))

    def back_vertex(self, point: Point, basis: Basis) -> tuple[Vectors, Basis]:
        """A row or a bound whose multiplier is basic is not, and is met exactly."""
        own, bounds = self._multipliers, self._bounds
        w = SparseVector(self.lp.cols, basis.columns, np.ones(basis.columns.size))
        on_bounds = Multipliers(bounds.lower, bounds.upper).merge(
            SparseVector(self.lp.cols - own.cols, *w.within(own.cols, self.lp.cols))
        )
        nonbasic = matrix.product(bounds.matrix, on_bounds)
        nonbasic[basis.rows] = 1.0

        found, lower, upper = self.back(point), self._variables.lower, self._variables.upper
        x = found.x.dense()
        exact = np.nan_to_num(np.where(x - lower <= upper - x, lower, upper), neginf=0.0)
        vertex = replace(found, x=DenseVector(np.where(nonbasic == 0, x, exact)))
        return vertex, Basis(np.flatnonzero(nonbasic == 0), np.flatnonzero(own.merge(w) == 0))

    def row_weights(self, ray: Ray) -> Floats | None:
        if ray.shows is Status.INFEASIBLE:
            return None
        weights = self._passes.derive(_times_norms, self._passes.block, ray.direction.x)
        return abs(self._gather(Point(weights, ray.direction.y)))

    def score(self, point: Vectors, inner: Score | None = None) -> Score:
        """The dual's residuals are not the user's: x is clipped, and errors meet other bounds."""
        y = self._spread(self._signed(point.y))
        return self._signed_score(certify.certify_rows(self._primal, point.x.dense(), y))

    def check_row_ray(self, ray: Vectors) -> RayCheck:
        return certify.check_row_ray(self._primal, self._spread(ray.y))

    def check_column_ray(self, d: LongVector) -> RayCheck:
        return certify.check_column_ray(self._primal, d.dense())

    def _with_costs(self, lp: LP, c: Floats) -> LP:
        lower = np.where(self._variables.lower == 0, -np.inf, c)
        return replace(
            lp, row_lower=lower, row_upper=np.where(self._variables.upper == 0, np.inf, c)
        )

    def _spread(self, y: Floats) -> PerBlock[Floats]:
        return self._passes.spread(self._multipliers.split(y))

    def _gather(self, point: Point) -> Floats:
        """The y for the dual's w."""
        passes = self._passes
        support = point.support or list(
            passes.stream(passes.derive(_support, passes.block, point.x))
        )
        indices, values = map(np.concatenate, zip(*support, strict=True))
        return self._multipliers.merge(SparseVector(self.lp.cols, indices, values))

    def _within_bounds(self, x: Floats) -> Floats:
        return np.clip(x, self._variables.lower, self._variables.upper)

    @cached_property
    def _bounds(self) -> Block:
        """The unit rows."""
        lower = np.where(self._variables.lower == 0, -np.inf, self._variables.lower)
        upper = np.where(self._variables.upper == 0, np.inf, self._variables.upper)
        bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        units = matrix.unit_columns(lower.size, bounded, constant(1.0, bounded.size))
        return Block(0, units, constant(0.0, bounded.size), lower[bounded], upper[bounded])


def _priced(rows: Block, w: Floats) -> Floats:
    return matrix.product(rows.matrix, w)


def _within_signs(block: Block, w: Floats | None, on_bounds: Floats) -> Floats:
    return np.clip(on_bounds if w is None else w, block.lower, block.upper)


def _support(block: Block, w: Floats) -> tuple[Integers, Floats]:
    used = np.flatnonzero(w)
    return block.start + used, w[used]


def _sum_of_directions(block: Block) -> Floats:
    signs = np.sign(block.lower) + np.sign(block.upper)
    return matrix.product(block.matrix, signs / matrix.column_units(block.matrix))


def _times_norms(block: Block, w: Floats) -> Floats:
    return w * matrix.column_units(block.matrix)
