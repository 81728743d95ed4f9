"""Row reductions that suit streaming: empty rows go, and singleton rows become bounds.

A removed row is made free rather than deleted, so that rows keep their numbers. Entries in fixed
columns do not count. A row that cannot be met stays, for the proof of infeasibility to find.
"""

from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.engine.totals import Totals, largest
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, Integers, patched
from dlp.transforms.transform import Transform

EMPTY_ROW_TOL = 1e-13
"""The relative rounding error by which fixed columns may miss the bounds of an empty row."""


@dataclass(frozen=True)
class _Limits:
    """One side of some columns' bounds, and the row, or -1, that each comes from."""

    value: Floats
    row: Integers
    coefficient: Floats


@dataclass(frozen=True)
class _Singletons:
    """The columns that singleton rows bound."""

    indices: Integers
    columns: Block
    lower: _Limits
    upper: _Limits


@dataclass(frozen=True)
class _Tally(Totals):
    entries: Integers
    fixed_activity: Floats
    fixed_magnitude: Floats
    column: Integers = largest()


class Presolve(Transform[Point]):
    def __init__(self, lp: LP) -> None:
        tally = lp.sweep(_tally, lp.block)
        lower, upper = lp.row_lower - tally.fixed_activity, lp.row_upper - tally.fixed_activity
        slack = EMPTY_ROW_TOL * (1 + tally.fixed_magnitude)
        removed = (tally.entries == 0) & (lower <= slack) & (upper >= -slack)
        self._singletons: _Singletons | None = None
        if (rows := np.flatnonzero(tally.entries == 1)).size:
            found, absorbed = _absorb(lp, rows, tally.column[rows], lower[rows], upper[rows])
            self._singletons, removed[absorbed] = found, True
            lp = lp.mapped(_tighten, found.indices, found.lower.value, found.upper.value)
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
        if (singletons := self._singletons) is None:
            return y
        y, columns = y.copy(), singletons.columns
        z = matrix.reduced_costs(replace(columns, c=cost_weight * columns.c), y)
        for side, rests in ((singletons.lower, z > 0), (singletons.upper, z < 0)):
            handed = rests & (side.row >= 0)
            y[side.row[handed]] = z[handed] / side.coefficient[handed]
        return y


def _absorb(
    lp: LP, rows: Integers, columns: Integers, row_lower: Floats, row_upper: Floats
) -> tuple[_Singletons, list[int]]:
    """Bounds from singleton rows, and the rows that those bounds replace."""
    indices, places = np.unique(columns, return_inverse=True)
    block = matrix.join(lp.sweep(_gather, lp.block, indices))
    entries = matrix.as_sparse(block.matrix)
    owner = np.repeat(np.arange(indices.size), np.diff(entries.indptr))
    position = np.searchsorted(owner * lp.rows + entries.indices, places * lp.rows + rows)
    coefficients = entries.data[position]
    ends = np.sort(np.stack((row_lower, row_upper)) / coefficients, axis=0)
    lower, upper = (
        _Limits(bounds.copy(), np.full(indices.size, -1), np.ones(indices.size))
        for bounds in (block.lower, block.upper)
    )
    absorbed = []
    for row, j, coefficient, low, high in zip(rows, places, coefficients, *ends, strict=True):
        if max(low, lower.value[j]) > min(high, upper.value[j]):
            continue
        absorbed.append(row)
        if low > lower.value[j]:
            lower.value[j], lower.row[j], lower.coefficient[j] = low, row, coefficient
        if high < upper.value[j]:
            upper.value[j], upper.row[j], upper.coefficient[j] = high, row, coefficient
    return _Singletons(indices, block, lower, upper), absorbed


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
