"""The dual as a formulation, after section 3 of the paper on exact dual exterior penalties.

    the user's    minimise  c'x + sum_i f_i(g_i'x)
    the dual      minimise  h'w    subject to   G'w = c,   w within the bounds of its `pieces`

G has the rows' linking parts, and a unit row for each linking column with bounds. A bound of 0
needs none: its column would be a slack, so that equation of the dual becomes an inequality. x is
minus the dual's multipliers.

    the dual is     so the LP is
    optimal         optimal
    unbounded       infeasible, by the same ray
    infeasible      unbounded along minus that ray if it has a feasible point, and else infeasible
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from operator import attrgetter, itemgetter
from typing import Any, Self

import numpy as np

from dlp import certify
from dlp.certify import Point, Ray, RayCheck, RowLP, Score
from dlp.engine.base import Engine
from dlp.engine.collect import SPARSE_SHARE, delivered
from dlp.engine.lp import LP, own_or_added
from dlp.engine.parts.broadcast import Broadcast
from dlp.engine.state import PerBlock
from dlp.kernels import compensated, matrix
from dlp.kernels.compensated import Sum
from dlp.model.basis import Basis
from dlp.model.block import Block, Flags, Floats, Integers, constant
from dlp.model.status import Status
from dlp.model.vector import DenseVector, LongVector, SparseVector
from dlp.transforms.dual import points
from dlp.transforms.dual.columns import (
    ComponentColumns,
    DualColumns,
    TallColumns,
    as_rows,
    dual_block,
)
from dlp.transforms.dual.components import Components
from dlp.transforms.dual.pieces import Pieces, RowCosts, RowMultipliers
from dlp.transforms.dual.points import DualPoint
from dlp.transforms.dual.variables import (
    dual_row,
    flagged,
    has_unit_row,
    off_bounds,
    on_bounds,
    unit_row,
)
from dlp.transforms.formulation import Formulation, Primal, Vectors
from dlp.units import units_of


class Dual(Formulation):
    """What concerns the linking columns. A subclass maps the rows."""

    def __init__(self, source: DualColumns, engine: Engine) -> None:
        self.sense, self._variables, self._passes = source.sense, source.variables, LP.of(engine)
        self._offset = source.offset
        lower, upper = unit_row(self._variables)
        self._bounded = bounded = np.flatnonzero(has_unit_row(self._variables))
        units = matrix.unit_columns(lower.size, bounded, constant(1.0, bounded.size))
        self._bounds = Block(0, units, constant(0.0, bounded.size), lower[bounded], upper[bounded])

    @cached_property
    def lp(self) -> LP:
        lp = self._passes.extended(dual_block(self._bounds, 0))
        return replace(self._with_costs(lp, self._variables.c), offset=-self._offset)

    def known_ray(self) -> LongVector | None:
        """A direction without end that was found on the way, and that `lp` does not show."""
        return None

    def surely_feasible(self) -> Self:
        """The same for other costs, so that it gives a feasible x or else a ray that there is none.

        Costs G'w for a w within its bounds make the dual feasible. So does the w nearest to 0, but
        that dual would be as degenerate as an LP can be.
        """
        return self._met_by(self.lp.derive(_inside, self.lp.block, 1 / self.lp.cols))

    def without_costs(self) -> Self:
        """That degenerate one. Pivots do not mind, and rounding has least room to spoil it."""
        return self._met_by(self.lp.derive(_nearest_to_zero, self.lp.block))

    @cached_property
    def _bounds_pieces(self) -> Pieces:
        return RowCosts(self._bounds.lower, self._bounds.upper).pieces()

    def _to_dual(self, x: Floats, of_rows: LongVector) -> Point:
        """Costs a pass if the bounds have columns, whose values are the reduced costs."""
        w, z = self._passes.spread(of_rows), np.empty(0)
        if self._bounds.cols:
            z = self._variables.c - self._passes.sweep(matrix.activity, self._passes.block, w)
            z = self._bounds_pieces.split(z[self._bounded])
        return Point(self.lp.derive(own_or_added, w, z), -x)

    def _to_dual_basis(self, x: Floats, columns: Flags, of_rows: Integers) -> Basis:
        """The reverse of `_from_dual_basis`."""
        bound = on_bounds(x, self._variables.lower, self._variables.upper)
        has_column = ~columns & (bound != 0)
        side = np.where(bound == self._variables.lower, 1.0, -1.0)[self._bounded]
        of_bounds = self._bounds_pieces.holding(side, np.flatnonzero(has_column[self._bounded]))
        basic = np.append(of_rows, self._passes.cols + of_bounds)
        return Basis(basic, np.flatnonzero(~columns & ~has_column))

    def _from_dual_basis(self, point: Point, basis: Basis) -> tuple[Floats, Flags, Integers]:
        """x, the basic linking columns, and the rows' basic multipliers. A row or a bound whose
        multiplier is basic is not, and is met exactly."""
        own, variables = self._passes.cols, self._variables
        of_rows, of_bounds = np.split(basis.columns, [np.searchsorted(basis.columns, own)])
        columns = ~flagged(basis.rows[basis.rows < variables.cols], variables.cols)
        columns[self._bounded[self._bounds_pieces.row_of(of_bounds - own)]] = False
        x = self._within_bounds(0.0 - point.y)
        x = np.where(columns, x, on_bounds(x, variables.lower, variables.upper))
        return x, columns, of_rows

    def _met_by(self, w: PerBlock[Floats]) -> Self:
        other, lp = copy.copy(self), self.lp
        c = lp.sweep(matrix.activity, lp.block, w)
        other.lp = self._with_costs(lp.mapped(_groups_met_by, w) if lp.local_rows else lp, c)
        return other

    def _with_costs(self, lp: LP, c: Floats) -> LP:
        lower, upper = dual_row(c, self._variables.lower, self._variables.upper)
        return replace(lp, row_lower=lower, row_upper=upper)

    def _within_bounds(self, x: Floats) -> Floats:
        return np.clip(x, self._variables.lower, self._variables.upper)


class DualOfRows(Dual):
    """Of an LP whose columns are all linking. The dual's blocks are its rows, so they judge it."""

    def __init__(self, source: TallColumns, engine: Engine, terms: RowCosts) -> None:
        """`terms` are those of all rows."""
        super().__init__(source, engine)
        self._terms = terms
        self._multipliers = RowMultipliers.of_bounds(terms.row_lower, terms.row_upper)

    def forward(self, point: Vectors, known: int | None = None) -> Point:
        x = point.x.dense() if known is None else self._within_bounds(point.x.dense())
        return self._to_dual(x, _long(self._pieces.split(self._signed(point.y))))

    def forward_basis(self, point: Vectors, basis: Basis) -> Basis:
        columns = flagged(basis.columns, self._variables.cols)
        tight = np.flatnonzero(~flagged(basis.rows, self._multipliers.rows))
        of_rows = self._pieces.holding(self._signed(point.y), tight)
        return self._to_dual_basis(point.x.dense(), columns, of_rows)

    def back(self, point: Point, budget: int | None = None) -> Vectors:
        x = DenseVector(self._within_bounds(0.0 - point.y))
        return Vectors(x, self._signed(self._gather(point)))

    def back_ray(self, ray: Point) -> Vectors:
        return Vectors(DenseVector(0.0 - ray.y), self._gather(ray))

    def back_vertex(self, point: Point, basis: Basis) -> tuple[Vectors, Basis]:
        (x, columns, of_rows), own = self._from_dual_basis(point, basis), self._multipliers
        rows = ~flagged(own.row_of(of_rows), own.rows)
        vertex = Vectors(DenseVector(x), self._signed(self._gather(point)))
        return vertex, Basis(np.flatnonzero(columns), np.flatnonzero(rows))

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

    @cached_property
    def _primal(self) -> RowLP:
        rows = self._passes.derive(as_rows, self._passes.block)
        return RowLP(self._variables, self._offset, self._passes, rows)

    @cached_property
    def _pieces(self) -> Pieces:
        """Only a warm start needs all of them on the driver."""
        return self._terms.pieces()

    def _spread(self, y: Floats) -> PerBlock[Floats]:
        """For the judge, each on the first of its row's columns."""
        return self._passes.spread(_long(np.insert(y, self._multipliers.repeats + 1, 0.0)))

    def _gather(self, point: Point) -> Floats:
        """The y for the dual's w."""
        passes = self._passes
        support = point.support or list(
            passes.stream(passes.derive(_support, passes.block, point.x))
        )
        indices, values = map(np.concatenate, zip(*support, strict=True))
        return self._multipliers.merge(SparseVector(self.lp.cols, indices, values))


class DualOfComponents(Dual):
    """Of an LP with private columns. The LP as it was `given` judges it.

    Points go to the components, which may lie on a worker, and the driver gets only y.
    """

    def __init__(self, source: ComponentColumns, engine: Engine, given: Primal) -> None:
        super().__init__(source, engine)
        self._components, self._facts, self.given = source.components, source.facts, given

    @property
    def passes(self) -> int:
        return super().passes + self.given.passes

    def known_ray(self) -> LongVector | None:
        if not self._facts.has_ray:
            return None
        return self._delivered(self._components, points.known_ray)

    def forward(self, point: Vectors, known: int | None = None) -> Point:
        found = self._components.then(_forward, *self._arguments(point))
        x, w = found.get(itemgetter(0)), found.vector(itemgetter(1), self._passes.cols)
        return self._to_dual(self._within_bounds(x), w)

    def forward_basis(self, point: Vectors, basis: Basis) -> Basis:
        given = *self._arguments(point), basis
        x, linking, of_rows, groups = self._components.get(_forward_basis, *given)
        found = self._to_dual_basis(x, linking, of_rows)
        return Basis(found.columns, np.append(found.rows, self.lp.rows + groups))

    def back(self, point: Point, budget: int | None = None) -> Vectors:
        collected = self._collect(point, self._within_bounds(0.0 - point.y))
        return self._vectors(self._components.then(_back, collected))

    def back_ray(self, ray: Point) -> Vectors:
        found = self._components.then(_back_ray, self._collect(ray, 0.0 - ray.y, is_ray=True))
        return self._vectors(found, is_ray=True)

    def back_vertex(self, point: Point, basis: Basis) -> tuple[Vectors, Basis]:
        x, linking, own = self._from_dual_basis(point, basis)
        groups = basis.rows[basis.rows >= x.size] - x.size
        found = self._components.then(_back_vertex, self._collect(point, x), linking, own, groups)
        return self._vectors(found), found.get(itemgetter(2))

    def row_weights(self, ray: Ray) -> Floats | None:
        if ray.shows is Status.INFEASIBLE:
            return None
        norms = self._components.get(attrgetter("norms"))
        return abs(self.back_ray(ray.direction).y) * np.where(norms > 0, norms, 1.0)

    def score(self, point: Vectors, inner: Score | None = None) -> Score:
        return self.given.score(point)

    def check_row_ray(self, ray: Vectors) -> RayCheck:
        return self.given.check_row_ray(ray)

    def check_column_ray(self, d: LongVector) -> RayCheck:
        return self.given.check_column_ray(d)

    def _arguments(self, point: Vectors) -> tuple[LongVector, Floats, Floats]:
        return point.x, self._signed(point.y), self._linked(point.x.take(self._facts.long))

    def _collect(self, point: Point, x: Floats, is_ray: bool = False) -> Broadcast[DualPoint]:
        """It takes a pass, besides that of `_linked`."""
        lp, passes = self.lp, self._passes
        v = point.local_duals or lp.derive(certify.best_local_duals, lp.block, point.y)
        parts = passes.derive(_with_activities, lp.block, point.x, v, x, is_ray)
        return self._components.beside(passes, parts).then(DualPoint.of, x, self._linked(x))

    def _vectors(self, found: Broadcast[tuple[Any, ...]], is_ray: bool = False) -> Vectors:
        x, y = self._delivered(found, itemgetter(0)), found.get(itemgetter(1))
        return Vectors(x, y if is_ray else self._signed(y))

    def _delivered(self, found: Broadcast[Any], x: Callable[[Any], Floats]) -> LongVector:
        return delivered(found.vector(x, self.given.lp.cols), self.given.budget)

    def _linked(self, x: Floats) -> Floats:
        """G x, if exchanges need it. The dual lacks their rows, so it takes a pass."""
        long, lp = self._facts.long, self.given.lp
        if not self._facts.has_exchanges:
            return np.empty(0)
        spread = lp.spread(SparseVector(lp.cols, long, x[: long.size]))
        linked: Floats = lp.sweep(_exact_activity, lp.block, spread).value
        return linked


def _forward(lp: Components, x: LongVector, y: Floats, linked: Floats) -> tuple[Floats, Floats]:
    """The linking columns' x, and w."""
    none = np.empty(0, np.int64)
    inner, _ = points.forward(lp, x.dense(), y, linked, Basis(none, none))
    return inner.x, lp.pieces.split(inner.y)


def _forward_basis(
    lp: Components, x: LongVector, y: Floats, linked: Floats, basis: Basis
) -> tuple[Floats, Flags, Integers, Integers]:
    """The arguments of `_to_dual_basis`, and the dual's basic groups."""
    inner, basic = points.forward(lp, x.dense(), y, linked, basis)
    of_rows = lp.pieces.holding(inner.y, np.flatnonzero(~basic.rows))
    return inner.x, basic.linking, of_rows, np.flatnonzero(~basic.shared)


def _back(lp: Components, point: DualPoint) -> tuple[Floats, Floats]:
    return points.back(lp, point.inner(lp))


def _back_ray(lp: Components, ray: DualPoint) -> tuple[Floats, Floats]:
    return points.back_ray(lp, ray.inner(lp))


def _back_vertex(
    lp: Components, point: DualPoint, linking: Flags, own: Integers, groups: Integers
) -> tuple[Floats, Floats, Basis]:
    return points.back_vertex(lp, point.inner(lp), point.basic(lp, linking, own, groups))


def _long(w: Floats) -> LongVector:
    vector = DenseVector(w)
    return vector.sparse() if np.count_nonzero(w) <= SPARSE_SHARE * w.size else vector


def _support(block: Block, w: Floats) -> tuple[Integers, Floats]:
    used = np.flatnonzero(w)
    return block.start + used, w[used]


def _with_activities(
    block: Block, w: Floats, v: Floats, x: Floats, exact: bool
) -> tuple[Floats, Floats, Floats]:
    A = block.matrix
    return (
        w,
        v,
        compensated.transpose_product(A, x).value if exact else matrix.transpose_product(A, x),
    )


def _exact_activity(block: Block, x: Floats) -> Sum:
    return compensated.product(block.matrix, x)


def _nearest_to_zero(block: Block) -> Floats:
    return np.clip(0.0, block.lower, block.upper)


def _inside(block: Block, size: float) -> Floats:
    return off_bounds(block.lower, block.upper, size / matrix.column_units(block.matrix))


def _groups_met_by(block: Block, w: Floats) -> Block:
    local = units_of(block).local
    sums = local.times(w)
    bounds = (np.where(np.isinf(side), side, sums) for side in (local.lower, local.upper))
    return replace(block, local=local.with_bounds(*bounds))


def _times_norms(block: Block, w: Floats) -> Floats:
    return w * matrix.column_units(block.matrix)
