"""The reductions that need no copy of the columns, and so suit an LP of any size.

A row that goes is made free, and a column that goes is fixed, so both keep their numbers. All the
optima are kept. A row that cannot be met stays, for the proof of infeasibility to find.

Groups stay, and narrow what a row can reach. Their duals need no way back: given an optimal y,
the best duals for it are optimal too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point
from dlp.certify.passes import admissible
from dlp.engine.lp import LP
from dlp.engine.state import EXTENT, PerBlock
from dlp.engine.totals import Totals, largest
from dlp.kernels import matrix
from dlp.model.block import Block, Flags, Floats, Integers, patched
from dlp.model.source import Extent
from dlp.transforms.presolve import activity, groups, tuning
from dlp.transforms.presolve.activity import Extreme, Reach, extremes_of
from dlp.transforms.presolve.bounds import Offers, Tightening
from dlp.transforms.transform import Transform


@dataclass(frozen=True)
class Reduced:
    """What a reduction leaves: the LP after it, and the way back for y. x needs none."""

    lp: LP
    # From x, y and the weight of the costs, which is 1 for a point and 0 for a ray.
    duals: Callable[[PerBlock[Floats], Floats, float], Floats] = lambda x, y, weight: y
    fixes_columns: bool = False


def short_rows(lp: LP) -> Reduced:
    """Empty rows go, and singleton rows become bounds. Entries in fixed columns do not count.

    One pass finds them, and if there are singletons a second fetches their columns. Each comes with
    the rest of its group, whose dual has a part in its reduced cost.
    """
    tally = lp.sweep(_tally, lp.block)
    lower, upper = lp.row_lower - tally.fixed_activity, lp.row_upper - tally.fixed_activity
    slack = tuning.EMPTY_ROW_TOL * (1 + tally.fixed_magnitude)
    removed = (tally.lengths == 0) & (lower <= slack) & (upper >= -slack)
    rows = np.flatnonzero(tally.lengths == 1)
    if not rows.size:
        return Reduced(_without_rows(lp, removed))

    numbers, parts = zip(*lp.sweep(_gather, lp.block, np.unique(tally.column[rows])), strict=True)
    indices, own = np.concatenate(numbers), matrix.join(parts)

    def tightened(rows: Integers) -> tuple[Tightening, Block]:
        places = np.searchsorted(indices, tally.column[rows])
        left = lower[rows], upper[rows], tally.fixed_magnitude[rows]
        offers = Offers(rows, places, _entries(own, rows, places), *left)
        found = Tightening.of(offers, own.lower, own.upper)
        return found, _tighten(own, found.targets, found.lower, found.upper)

    rows = rows[np.isin(tally.column[rows], indices)]
    found, columns = tightened(rows)
    if (unmet := groups.in_unmet_groups(columns)).any():
        rows = rows[~unmet[found.offers.targets]]
        found, columns = tightened(rows)
    if not rows.size:
        return Reduced(_without_rows(lp, removed))
    removed[rows] = found.accepted

    def duals(x: PerBlock[Floats], y: Floats, weight: float) -> Floats:
        """Each reduced cost that rests on a bound made from a row becomes that row's dual."""
        y, linear = y.copy(), columns
        if weight and columns.quadratic is not None and columns.quadratic.any():
            linear = columns.tangent(np.concatenate(lp.sweep(_values, EXTENT, x, indices)))
        y[rows[found.accepted]] = 0.0
        found.hand_back(groups.reduced_costs(linear, y, weight)[found.targets], y)
        return y

    bounded = lp.mapped(_tighten, indices[found.targets], found.lower, found.upper)
    return Reduced(_without_rows(bounded, removed), duals)


def redundant_and_forcing_rows(lp: LP) -> Reduced:
    """A row that always holds goes. So does one that can only just be met, and fixes its columns.

    One pass finds them. If there are forcing rows, a second checks that they agree, and each y that
    goes back costs another.
    """
    reach = _reach(lp, lp.sweep(extremes_of, lp.block))
    signs = reach.signs
    # With groups, the pulls take longer to find than a pass takes, so they are kept.
    pulls = (lp.define if lp.local_rows else lp.derive)(_pulls, lp.block, signs)
    if not signs.any() or lp.sweep(_conflicts, lp.block, pulls) > 0:
        return Reduced(_without_rows(lp, reach.redundant))
    after = _without_rows(lp.mapped(_forced, pulls), reach.redundant | (signs != 0))

    def duals(x: PerBlock[Floats], y: Floats, weight: float) -> Floats:
        """A row gets the least dual that gives all its columns reduced costs of the right sign."""
        y = admissible(after, y)
        if not (weight or y.any()):
            return y
        linear = after.linear(Block.tangent, x) if weight and lp.has_squares else after
        return y + signs * lp.sweep(_needed, lp.block, linear.block, signs, y, weight).duals

    return Reduced(after, duals, fixes_columns=True)


class StreamingPresolve(Transform[Point]):
    """By default it leaves out `short_rows`, since each `StandardForm` takes those out anyway."""

    def __init__(
        self, lp: LP, reductions: Sequence[Callable[[LP], Reduced]] = (redundant_and_forcing_rows,)
    ) -> None:
        self._steps: list[Reduced] = []
        for reduction in reductions:
            self._steps.append(reduction(lp))
            lp = self._steps[-1].lp
        self._lp = lp

    @property
    def lp(self) -> LP:
        return self._lp

    @property
    def fixes_columns(self) -> bool:
        return any(step.fixes_columns for step in self._steps)

    def forward(self, point: Point) -> Point:
        if not self.fixes_columns:
            return point
        x = self._lp.derive(_clipped, self._lp.block, point.x)
        return Point(x, admissible(self._lp, point.y))

    def back(self, point: Point) -> Point:
        return self._back(point, 1.0)

    def back_ray(self, ray: Point) -> Point:
        return self._back(ray, 0.0)

    def _back(self, point: Point, weight: float) -> Point:
        y = point.y
        for step in reversed(self._steps):
            y = step.duals(point.x, y, weight)
        return replace(point, y=y, local_duals=None if self.fixes_columns else point.local_duals)


def is_promising(lp: LP) -> bool:
    """Whether the LP is worth copying for the presolve in memory. It costs a pass.

    It counts what most chains of reductions begin with, which is all but duplicates.
    """
    found = lp.sweep(_prospects, lp.block)
    reach = _reach(lp, found.extremes)
    short = found.lengths <= np.where(lp.row_lower == lp.row_upper, 2, 1)
    rows = int(np.count_nonzero(short | reach.redundant | (reach.signs != 0)))
    many_columns = found.short_columns >= tuning.PROMISING_COLUMNS * lp.cols
    return rows >= tuning.PROMISING_ROWS * lp.rows or many_columns


def _without_rows(lp: LP, removed: Flags) -> LP:
    lower, upper = np.where(removed, -np.inf, lp.row_lower), np.where(removed, np.inf, lp.row_upper)
    return replace(lp, row_lower=lower, row_upper=upper)


def _reach(lp: LP, extremes: Floats) -> Reach:
    least, greatest = (Extreme(*sums) for sums in extremes)
    return Reach.of(least, greatest, lp.row_lower, lp.row_upper, np.zeros(lp.rows))


@dataclass(frozen=True)
class _RowTally(Totals):
    lengths: Integers
    fixed_activity: Floats
    fixed_magnitude: Floats
    column: Integers = largest()  # the last that is not fixed, and so a singleton's only one


@dataclass(frozen=True)
class _Prospects(Totals):
    extremes: Floats
    lengths: Integers
    short_columns: int  # fixed, or with at most one entry


@dataclass(frozen=True)
class _Needed(Totals):
    duals: Floats = largest()


def _tally(block: Block) -> _RowTally:
    movable = block.lower < block.upper
    fixed = matrix.product_and_magnitude(block.matrix, np.where(movable, 0.0, block.lower))
    lengths, column = matrix.tally_rows(block, movable)
    return _RowTally(lengths, *fixed, column)


def _prospects(block: Block) -> _Prospects:
    movable = block.lower < block.upper
    short = ~movable | (np.diff(matrix.as_sparse(block.matrix).indptr) <= 1)
    return _Prospects(extremes_of(block), matrix.tally_rows(block, movable)[0], int(short.sum()))


def _entries(block: Block, rows: Integers, columns: Integers) -> Floats:
    entries = matrix.as_sparse(block.matrix)
    owner = np.repeat(np.arange(block.cols), np.diff(entries.indptr))
    keys = owner * entries.rows + entries.indices
    return entries.data[np.searchsorted(keys, columns * entries.rows + rows)]


def _gather(block: Block, indices: Integers) -> list[tuple[Integers, Block]]:
    picked, part = groups.with_their_groups(block, indices[_inside(block, indices)] - block.start)
    return [(block.start + picked, part)]


def _tighten(block: Block, indices: Integers, lower: Floats, upper: Floats) -> Block:
    inside = _inside(block, indices)
    positions = indices[inside] - block.start
    return replace(
        block,
        lower=patched(block.lower, positions, lower[inside]),
        upper=patched(block.upper, positions, upper[inside]),
    )


def _values(extent: Extent, x: Floats, indices: Integers) -> list[Floats]:
    return [x[indices[_inside(extent, indices)] - extent.start]]


def _inside(block: Block | Extent, indices: Integers) -> slice:
    return slice(*np.searchsorted(indices, (block.start, block.stop)))


def _pulls(block: Block, signs: Floats) -> Flags:
    """Whether each column is forced down, and whether up; and then each group's slack."""
    lower, upper = groups.bounds_with_slacks(block)
    return activity.pulls(*groups.forcing_entries(block, signs), signs) & (lower < upper)


def _conflicts(block: Block, pulls: Flags) -> int:
    both_ways = np.count_nonzero(pulls.all(axis=0))
    return int(both_ways or np.count_nonzero(groups.in_unmet_groups(_forced(block, pulls))))


def _forced(block: Block, pulls: Flags) -> Block:
    (down, up), (lower, upper) = pulls, groups.bounds_with_slacks(block)
    return groups.with_bounds(block, np.where(up, upper, lower), np.where(down, lower, upper))


def _clipped(block: Block, x: Floats) -> Floats:
    return np.clip(x, block.lower, block.upper)


def _needed(block: Block, forced: Block, signs: Floats, y: Floats, cost_weight: float) -> _Needed:
    z, (lower, upper) = (
        groups.reduced_costs(forced, y, cost_weight),
        groups.bounds_with_slacks(block),
    )
    entries = groups.forcing_entries(block, signs)
    return _Needed(activity.needed_duals(*entries, signs, z, lower < upper))
