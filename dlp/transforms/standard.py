"""The form that methods see: minimise c'x subject to A x = b and lower <= x <= upper.

It is a view of the user's LP: presolved, with a slack column for each inequality row, with rows
and columns scaled to comparable 2-norms, and with fixed and empty columns taken out. Nothing is
rewritten, and `restore` gives any point back in the user's terms.
"""

from dataclasses import dataclass

import numpy as np

from dlp.certify import Point, Scales
from dlp.engine.lp import LP
from dlp.engine.state import BLOCK, EXTENT, PerBlock
from dlp.engine.totals import Totals
from dlp.kernels import matrix
from dlp.kernels.scaled import RowScaling, ScaledMatrix
from dlp.model.block import Block, Flags, Floats, Integers, constant, is_constant
from dlp.model.source import Extent
from dlp.screening.nonbasic import cheapest
from dlp.transforms.magnitudes import DEMAND_GAP, Magnitudes
from dlp.transforms.presolve import Presolved, presolve
from dlp.transforms.scaling import row_factors

SLACK_STRETCH = 1e3
"""When columns keep the user's norm, slacks are scaled to weigh next to nothing in it."""


@dataclass(frozen=True)
class Columns:
    """A block's vectors. The user's x is `scale` times this form's.

    A column taken out has scale 0, cost 0 and both bounds 0.
    """

    c: Floats
    lower: Floats
    upper: Floats
    scale: Floats


@dataclass(frozen=True)
class _Summary(Totals):
    removed_activity: Floats
    removed_cost: float
    costs: Magnitudes
    resting_activity: Floats
    widths: Magnitudes


class StandardForm:
    """With `keep_norm`, the user's columns are not scaled, so that distances in x are theirs."""

    def __init__(self, original: LP, keep_norm: bool = False, reduce: bool = True) -> None:
        self._presolved = presolve(original) if reduce else Presolved(original)
        reduced = self._presolved.lp
        self._rows = RowScaling.of(row_factors(reduced))
        equal = reduced.row_lower == reduced.row_upper
        self._inequalities = self._rows.kept[~equal[self._rows.kept]]
        lp = self._lp = reduced.extended(_slacks(reduced, self._inequalities))
        self.sweep, self.define, self.derive = lp.sweep, lp.define, lp.derive

        unscaled = original.cols if keep_norm else None
        self.columns = lp.define(_scale_columns, lp.block, self._rows.scale, unscaled)
        self.A = lp.derive(_scale_matrix, BLOCK, self._rows, self.columns)
        summary = lp.sweep(_summarise, lp.block, self.A, self.columns)
        self.b = self._rows.apply(np.where(equal, lp.row_lower, 0.0) - summary.removed_activity)
        # The same LP with its inequalities as they are, for methods that penalise them directly.
        self.without_slacks = reduced
        self.row_lower = self._rows.apply(lp.row_lower - summary.removed_activity)
        self.row_upper = self._rows.apply(lp.row_upper - summary.removed_activity)
        self.offset = lp.offset + summary.removed_cost
        self.rows, self.cols, self.nonzeros = self.b.size, lp.cols, lp.nonzeros

        # Typical sizes of x and c, by which methods set their parameters.
        demand = Magnitudes.of(self.b - summary.resting_activity).typical(DEMAND_GAP)
        limit = Magnitudes.of(np.minimum(abs(self.row_lower), abs(self.row_upper))).typical()
        width, mostly_boxed = summary.widths.typical(), 2 * summary.widths.counts.sum() > self.cols
        sizes = [size for size in (demand, limit, width) if size] or [1.0]
        self.primal_size = min(sizes[0], width) if mostly_boxed else sizes[0]
        self.dual_size = summary.costs.typical() or 1.0
        self.scales = Scales(self._rows.scale, min(sizes), self.dual_size)

    def restore(self, point: Point) -> Point:
        x = self._presolved.lp.derive(_unscale, self._lp.block, self.columns, point.x)
        return Point(x, self.restore_duals(point.y))

    def restore_duals(self, y: Floats) -> Floats:
        return self._presolved.restore_duals(self._rows.apply_transposed(y))

    def recentre(self, x: PerBlock[Floats], target: PerBlock[Floats]) -> PerBlock[Floats]:
        """`target` on the user's columns, which must keep their norm, and x on the slacks."""
        return self.define(_recentre, self.columns, x, target)

    def activities(self, x: PerBlock[Floats]) -> Floats:
        """What the slacks say that the user's inequality rows add up to. Costs a pass."""
        activities = np.zeros(self._lp.rows)
        if self._inequalities.size:
            slacks = self.sweep(_slack_values, EXTENT, self.columns, x, self.without_slacks.cols)
            activities[self._inequalities] = np.concatenate(slacks)
        return activities

    def adopt(self, point: Point, activities: Floats | None = None) -> Point:
        """A point of the user's LP in this form. A pass finds its slacks, unless they are given."""
        reduced = self._presolved.lp
        if activities is None and self._inequalities.size:
            activities = reduced.sweep(_activity, reduced.block, point.x)
        slacks = np.empty(0) if activities is None else activities[self._inequalities]
        x = self.define(_scale_point, self.columns, point.x, slacks)
        return Point(x, point.y[self._rows.kept] / self._rows.scale[self._rows.kept])


def _slacks(lp: LP, rows: Integers) -> Block:
    """Row i reads a_i'x - s_i = 0, with the row's bounds on s_i."""
    columns = matrix.unit_columns(lp.rows, rows, constant(-1.0, rows.size))
    return Block(0, columns, constant(0.0, rows.size), lp.row_lower[rows], lp.row_upper[rows])


def _scale_columns(block: Block, row_scale: Floats, unscaled: int | None) -> Columns:
    removed = block.lower == block.upper
    if unscaled is not None and block.start < unscaled:
        scale = constant(1.0, block.cols)
    else:
        norms = matrix.column_norms(block.matrix, row_scale, np.arange(block.cols))
        scale = (1.0 if unscaled is None else SLACK_STRETCH) / np.where(norms > 0, norms, 1.0)
        empty = np.flatnonzero(norms == 0)
        # One that simply falls to 0 does no harm, and taking it out would spoil constant bounds.
        falls = (block.c[empty] > 0) & (block.lower[empty] == 0) & (block.upper[empty] == np.inf)
        removed[empty] |= np.isfinite(cheapest(block, empty)) & ~falls
    lower, upper = (_scale_bound(bound, scale, removed) for bound in (block.lower, block.upper))
    scale = np.where(removed, 0.0, scale) if removed.any() else scale
    return Columns(block.c * scale, lower, upper, scale)


def _scale_bound(bound: Floats, scale: Floats, removed: Flags) -> Floats:
    if is_constant(bound) and (bound[0] == 0 or (np.isinf(bound[0]) and not removed.any())):
        return bound
    return np.where(removed, 0.0, bound / scale)


def _scale_matrix(block: Block, rows: RowScaling, columns: Columns) -> ScaledMatrix:
    return ScaledMatrix(block.matrix, rows, columns.scale)


def _summarise(block: Block, A: ScaledMatrix, columns: Columns) -> _Summary:
    removed = _with_removed(block, columns, np.zeros(block.cols))
    return _Summary(
        matrix.product(block.matrix, removed),
        float((block.c * removed).sum()),
        Magnitudes.of(columns.c),
        A.times(np.clip(0.0, columns.lower, columns.upper)),
        Magnitudes.of(columns.upper - columns.lower),
    )


def _unscale(block: Block, columns: Columns, x: Floats) -> Floats:
    """The user's x, exactly on each bound that the scaled x has reached."""
    inside = np.clip(x * columns.scale, block.lower, block.upper)
    x = np.where(x <= columns.lower, block.lower, np.where(x >= columns.upper, block.upper, inside))
    return _with_removed(block, columns, x)


def _with_removed(block: Block, columns: Columns, x: Floats) -> Floats:
    """x, with the columns that were taken out set, in place, to their values."""
    removed = np.flatnonzero(columns.scale == 0)
    x[removed] = cheapest(block, removed)
    return x


def _recentre(columns: Columns, x: Floats, target: Floats | None) -> Floats:
    return x if target is None else target * columns.scale


def _slack_values(extent: Extent, columns: Columns, x: Floats, first: int) -> list[Floats]:
    return [x * columns.scale] if extent.start >= first else []


def _activity(block: Block, x: Floats) -> Floats:
    return matrix.product(block.matrix, x)


def _scale_point(columns: Columns, x: Floats | None, slacks: Floats) -> Floats:
    x = slacks if x is None else x
    return np.divide(x, columns.scale, out=np.zeros(x.size), where=columns.scale != 0)
