"""The reductions that suit streaming: empty rows go, and singleton rows become bounds.

They keep the columns and the whole set of optima, so any method may have them. A removed row is
made free rather than deleted, so that rows keep their numbers. Entries in fixed columns do not
count. A row that cannot be met stays, for the proof of infeasibility to find.
"""

from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.engine.totals import Totals, largest
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, Integers, patched
from dlp.transforms.presolve.bounds import Offers, Tightening
from dlp.transforms.presolve.tuning import EMPTY_ROW_TOL
from dlp.transforms.transform import Transform


@dataclass(frozen=True)
class _Tally(Totals):
    entries: Integers
    fixed_activity: Floats
    fixed_magnitude: Floats
    column: Integers = largest()


class PresolveInPasses(Transform[Point]):
    def __init__(self, lp: LP) -> None:
        tally = lp.sweep(_tally, lp.block)
        lower, upper = lp.row_lower - tally.fixed_activity, lp.row_upper - tally.fixed_activity
        slack = EMPTY_ROW_TOL * (1 + tally.fixed_magnitude)
        removed = (tally.entries == 0) & (lower <= slack) & (upper >= -slack)
        self._singletons: tuple[Tightening, Block] | None = None
        # A group's dual would have a part in the reduced cost that is handed back.
        if (rows := np.flatnonzero(tally.entries == 1)).size and not lp.groups:
            indices, places = np.unique(tally.column[rows], return_inverse=True)
            columns = matrix.join(lp.sweep(_gather, lp.block, indices))
            left = lower[rows], upper[rows], tally.fixed_magnitude[rows]
            offers = Offers(rows, places, _entries(columns, rows, places), *left)
            found = Tightening.of(offers, columns.lower, columns.upper)
            self._singletons, removed[rows] = (found, columns), found.accepted
            lp = lp.mapped(_tighten, indices, found.lower, found.upper)
        row_lower = np.where(removed, -np.inf, lp.row_lower)
        row_upper = np.where(removed, np.inf, lp.row_upper)
        self._lp = replace(lp, row_lower=row_lower, row_upper=row_upper)

    @property
    def lp(self) -> LP:
        return self._lp

    def forward(self, point: Point) -> Point:
        return point

    def back(self, point: Point) -> Point:
        return replace(point, y=self._handed_back(point.y, 1.0))

    def back_ray(self, ray: Point) -> Point:
        return replace(ray, y=self._handed_back(ray.y, 0.0))

    def _handed_back(self, y: Floats, cost_weight: float) -> Floats:
        """Each reduced cost that rests on a bound made from a row becomes that row's dual."""
        if self._singletons is None:
            return y
        y, (found, columns) = y.copy(), self._singletons
        y[found.offers.rows[found.accepted]] = 0.0
        found.hand_back(matrix.reduced_costs(replace(columns, c=cost_weight * columns.c), y), y)
        return y


def _entries(block: Block, rows: Integers, columns: Integers) -> Floats:
    entries = matrix.as_sparse(block.matrix)
    owner = np.repeat(np.arange(block.cols), np.diff(entries.indptr))
    keys = owner * entries.rows + entries.indices
    return entries.data[np.searchsorted(keys, columns * entries.rows + rows)]


def _tally(block: Block) -> _Tally:
    movable = block.lower < block.upper
    fixed = matrix.product_and_magnitude(block.matrix, np.where(movable, 0.0, block.lower))
    entries, column = matrix.tally_rows(block, movable)
    return _Tally(entries, *fixed, column)


def _gather(block: Block, indices: Integers) -> list[Block]:
    return [matrix.take(block, indices[_inside(block, indices)] - block.start)]


def _tighten(block: Block, indices: Integers, lower: Floats, upper: Floats) -> Block:
    inside = _inside(block, indices)
    positions = indices[inside] - block.start
    return replace(
        block,
        lower=patched(block.lower, positions, lower[inside]),
        upper=patched(block.upper, positions, upper[inside]),
    )


def _inside(block: Block, indices: Integers) -> slice:
    return slice(*np.searchsorted(indices, (block.start, block.stop)))
