"""Every reduction, repeated on a copy of the LP until they find next to nothing."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from dlp.certify import Point
from dlp.certify.passes import admissible
from dlp.engine.lp import LP
from dlp.engine.resident import ResidentEngine
from dlp.kernels import matrix
from dlp.model.block import Block, DenseColumns, Floats, Matrix, SparseColumns, index_type
from dlp.model.source import Outline
from dlp.model.vector import DenseVector
from dlp.monitoring.deadline import heed
from dlp.transforms.presolve import columns, rows, substitution, tuning
from dlp.transforms.presolve.model import Model
from dlp.transforms.transform import Transform

Reduction = Callable[[Model], None]

REDUCTIONS: tuple[Reduction, ...] = (
    rows.singleton_rows,
    columns.fixed_columns,
    rows.redundant_and_forcing_rows,
    columns.singleton_columns,
    substitution.doubleton_equations,
    substitution.implied_free_columns,
    rows.duplicate_rows,
)
"""In the order of a round: those that only delete come first. Substitutions may make duplicates."""


class InMemoryPresolve(Transform[Point]):
    """It keeps an optimum, but not all of them. `split` cuts the new LP's columns into blocks."""

    def __init__(
        self,
        lp: LP,
        reductions: Sequence[Reduction] = REDUCTIONS,
        split: Callable[[Block], list[Block]] = lambda block: [block],
    ) -> None:
        block = matrix.join(list(lp.stream(lp.block)))
        bounds = (block.lower, block.upper), (lp.row_lower, lp.row_upper)
        model = Model(_as_scipy(matrix.as_sparse(block.matrix)), block.c, *bounds, block.quadratic)
        _reduce(model, reductions)
        self._before, self._steps, self._split = lp, model.steps, split
        self._rows, self._columns = map(np.flatnonzero, (model.has_row, model.has_column))
        self._block = _compacted(model, isinstance(block.matrix, DenseColumns))
        row_bounds = model.row_lower[self._rows], model.row_upper[self._rows]
        self._outline = Outline(*row_bounds, (), offset=lp.offset + model.offset)

    @cached_property
    def lp(self) -> LP:
        return LP.of(ResidentEngine(self._split(self._block), self._outline))

    @np.errstate(all="ignore")
    def forward(self, point: Point) -> Point:
        x, y = _gathered(self._before, point), point.y.copy()
        for step in self._steps:
            step.forward(x, y)
        x = np.clip(x[self._columns], self._block.lower, self._block.upper)
        return Point(self.lp.spread(DenseVector(x)), y[self._rows])

    def back(self, point: Point) -> Point:
        return self._back(point, 1.0)

    def back_ray(self, ray: Point) -> Point:
        return self._back(ray, 0.0)

    @np.errstate(all="ignore")  # a point that has diverged may overflow
    def _back(self, point: Point, weight: float) -> Point:
        x, y = np.zeros(self._before.cols), np.zeros(self._before.rows)
        x[self._columns], y[self._rows] = _gathered(self.lp, point), admissible(self.lp, point.y)
        for step in reversed(self._steps):
            step.back(x, y, weight)
        return Point(self._before.spread(DenseVector(x)), y)


@np.errstate(all="ignore")  # infinite bounds meet in sums whose results are not used
def _reduce(model: Model, reductions: Sequence[Reduction]) -> None:
    """A reduction that makes no headway waits until none of the others does either."""
    active = reductions
    for _ in range(tuning.MOST_ROUNDS):
        fruitful = [reduction for reduction in active if _makes_headway(model, reduction)]
        if not fruitful and active is reductions:
            return
        active = fruitful or reductions


def _makes_headway(model: Model, reduction: Reduction) -> bool:
    """Apply it, and tell whether enough rows or columns have gone, or rows become equations."""

    def size() -> Floats:
        equations = np.count_nonzero(model.row_lower == model.row_upper)
        return np.array([*map(np.count_nonzero, (model.has_row, model.has_column)), -equations])

    heed()
    before = size()
    reduction(model)
    least = np.minimum(tuning.HEADWAY_SHARE * before[[0, 1, 0]], tuning.HEADWAY)
    return bool((before - size() > least).any())


def _as_scipy(columns: SparseColumns) -> csc_array:
    index = np.int32 if max(columns.nonzeros, columns.rows, columns.cols) < 1 << 30 else np.int64
    layout = columns.indices.astype(index), columns.indptr.astype(index)
    return csc_array((np.ascontiguousarray(columns.data), *layout), (columns.rows, columns.cols))


def _compacted(model: Model, dense: bool) -> Block:
    A, kept, count = model.remaining(), model.has_column, int(model.has_row.sum())
    numbers = (np.cumsum(model.has_row) - 1).astype(index_type(count))
    indptr = np.concatenate(([0], A.indptr[1:][kept])).astype(np.uint32)
    columns: Matrix = SparseColumns(count, indptr, numbers[A.indices], A.data)
    if dense:
        columns = DenseColumns(np.ascontiguousarray(A.T.toarray()[np.ix_(kept, model.has_row)]))
    q = model.q[kept] if model.q is not None and model.q.any() else None
    return Block(0, columns, model.c[kept], model.lower[kept], model.upper[kept], quadratic=q)


def _gathered(lp: LP, point: Point) -> Floats:
    return np.concatenate(list(lp.stream(point.x)))
