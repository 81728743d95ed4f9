"""Rows scaled by given factors, and columns to unit norm. Fixed and empty columns are taken out."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.engine.state import BLOCK, PerBlock
from dlp.engine.totals import Totals
from dlp.kernels import matrix
from dlp.kernels.scaled import RowScaling, ScaledMatrix
from dlp.model.block import Block, Flags, Floats, Integers, Local, constant, is_constant
from dlp.transforms.magnitudes import Magnitudes
from dlp.transforms.row_factors import LocalFactors
from dlp.transforms.transform import Transform
from dlp.units import units_of

SLACK_STRETCH = 1e3
"""When columns keep the user's norm, slacks are stretched by this, so that they move freely."""

NO_MAGNITUDES = Magnitudes.of(np.empty(0))


@dataclass(frozen=True)
class ScaledColumns:
    """A block's vectors. The user's x is `scale` times this form's.

    A column taken out has scale 0, cost 0 and both bounds 0, and in its group weight 0.
    """

    c: Floats
    lower: Floats
    upper: Floats
    scale: Floats
    local: Local | None = field(default=None, kw_only=True)
    local_factors: Floats = field(default_factory=lambda: np.empty(0), kw_only=True)  # of its rows
    quadratic: Floats | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Summary(Totals):
    removed_activity: Floats
    removed_cost: float
    costs: Magnitudes
    origin_activity: Floats  # of the x nearest 0 within its bounds
    widths: Magnitudes
    group_bounds: Magnitudes
    curvatures: Magnitudes


class Scaling(Transform[Point]):
    """A row whose factor is 0 is dropped. Columns before `unscaled` keep the user's norm.

    Methods work on `A` and `columns`, which are the blocks of `lp` without a copy of the matrix.
    """

    def __init__(self, lp: LP, row_factors: Floats, unscaled: int | None = None) -> None:
        self._before, self.rows = lp, RowScaling.of(row_factors)
        rule = LocalFactors.of(lp, row_factors)
        self.columns = lp.define(_scale_columns, lp.block, row_factors, unscaled, rule)
        self.A = lp.derive(_scale_matrix, BLOCK, self.rows, self.columns)
        self.summary = lp.sweep(_summarise, lp.block, self.A, self.columns)
        self.offset = lp.offset + self.summary.removed_cost

    @cached_property
    def lp(self) -> LP:
        before = self._before
        lower, upper = self.row_bound(before.row_lower), self.row_bound(before.row_upper)
        blocks = before.mapped(_scaled_block, self.A, self.columns)
        return replace(blocks, row_lower=lower, row_upper=upper, offset=self.offset)

    def row_bound(self, bound: Floats) -> Floats:
        return self.rows.apply(bound - self.summary.removed_activity)

    def forward(self, point: Point) -> Point:
        x, kept = self._before.define(_scale_point, self.columns, point.x), self.rows.kept
        v = self._local_duals(np.divide, point)
        return Point(x, point.y[kept] / self.rows.scale[kept], local_duals=v)

    def back(self, point: Point) -> Point:
        x = self._before.derive(unscale, self._before.block, self.columns, point.x)
        v = self._local_duals(np.multiply, point)
        return Point(x, self.rows.apply_transposed(point.y), local_duals=v)

    def back_ray(self, ray: Point) -> Point:
        d = self._before.derive(_unscale_direction, self.columns, ray.x)
        return Point(d, self.rows.apply_transposed(ray.y))

    def _local_duals(self, operation: np.ufunc, point: Point) -> PerBlock[Floats] | None:
        """Those of groups are dropped, since the best ones for y are as quick to find."""
        if point.local_duals is None or not self._before.subproblems:
            return None
        return self._before.derive(_with_factors, operation, point.local_duals, self.columns)


def _with_factors(operation: np.ufunc, v: Floats | None, columns: ScaledColumns) -> Floats:
    return np.empty(0) if v is None else operation(v, columns.local_factors)


def _scale_columns(
    block: Block, row_scale: Floats, unscaled: int | None, rule: LocalFactors | None
) -> ScaledColumns:
    removed, local = block.lower == block.upper, units_of(block).local
    factors = np.ones(local.count)
    if unscaled is not None and block.start < unscaled:
        scale = constant(1.0, block.cols)
    else:
        norms = matrix.column_norms(block.matrix, row_scale, np.arange(block.cols))
        if rule is not None:
            factors, norms = rule.for_block(block, norms)
        scale = (1.0 if unscaled is None else SLACK_STRETCH) / np.where(norms > 0, norms, 1.0)
        empty = np.flatnonzero(norms == 0)
        # One that simply falls to 0 does no harm, and taking it out would spoil constant bounds.
        falls = (block.c[empty] > 0) & (block.lower[empty] == 0) & (block.upper[empty] == np.inf)
        removed[empty] |= np.isfinite(_cheapest(block, empty)) & ~falls
    lower, upper = (_scale_bound(bound, scale, removed) for bound in (block.lower, block.upper))
    scale = np.where(removed, 0.0, scale) if removed.any() else scale
    rows = local.scaled(factors, scale, block.lower)
    q = None if block.quadratic is None else block.quadratic * scale * scale
    vectors = block.c * scale, lower, upper, scale
    return ScaledColumns(*vectors, local=rows, local_factors=factors, quadratic=q)


def _scale_bound(bound: Floats, scale: Floats, removed: Flags) -> Floats:
    if is_constant(bound) and (bound[0] == 0 or (np.isinf(bound[0]) and not removed.any())):
        return bound
    return np.where(removed, 0.0, bound / scale)


def _scale_matrix(block: Block, rows: RowScaling, columns: ScaledColumns) -> ScaledMatrix:
    return ScaledMatrix(block.matrix, rows, columns.scale)


def _summarise(block: Block, A: ScaledMatrix, columns: ScaledColumns) -> Summary:
    removed, local = _with_removed(block, columns, np.zeros(block.cols)), units_of(columns).local
    return Summary(
        matrix.product(block.matrix, removed),
        float((block.tangent(removed / 2).c * removed).sum()),
        Magnitudes.of(columns.c),
        A.times(np.clip(0.0, columns.lower, columns.upper)),
        Magnitudes.of(columns.upper - columns.lower),
        Magnitudes.of(np.minimum(abs(local.lower), abs(local.upper))),
        NO_MAGNITUDES if columns.quadratic is None else Magnitudes.of(columns.quadratic),
    )


def unscale(block: Block, columns: ScaledColumns, x: Floats) -> Floats:
    """The user's x, exactly on each bound that the scaled x has reached."""
    inside = np.clip(x * columns.scale, block.lower, block.upper)
    x = np.where(x <= columns.lower, block.lower, np.where(x >= columns.upper, block.upper, inside))
    return _with_removed(block, columns, x)


def _with_removed(block: Block, columns: ScaledColumns, x: Floats) -> Floats:
    """x, with the columns that were taken out set, in place, to their values."""
    removed = np.flatnonzero(columns.scale == 0)
    x[removed] = _cheapest(block, removed)
    return x


def _cheapest(block: Block, picked: Integers) -> Floats:
    """For some columns, the best x within bounds, which is nearest 0 where all are as good."""
    c, lower, upper = block.c[picked], block.lower[picked], block.upper[picked]
    x = np.where(c > 0, lower, np.where(c < 0, upper, 0.0))
    if block.quadratic is not None:
        q = block.quadratic[picked]
        np.divide(-c, q, out=x, where=q > 0)
    return np.clip(x, lower, upper)


def _scale_point(columns: ScaledColumns, x: Floats) -> Floats:
    return np.divide(x, columns.scale, out=np.zeros(x.size), where=columns.scale != 0)


def _unscale_direction(columns: ScaledColumns, d: Floats) -> Floats:
    return d * columns.scale


def _scaled_block(block: Block, A: ScaledMatrix, columns: ScaledColumns) -> Block:
    vectors = columns.c, columns.lower, columns.upper
    return Block(block.start, A.copy(), *vectors, local=columns.local, quadratic=columns.quadratic)
