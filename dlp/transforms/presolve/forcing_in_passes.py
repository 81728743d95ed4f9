"""The redundant and forcing rows of `rows`, for an LP that the driver cannot hold.

One pass finds them. If there are forcing rows, a second checks that they agree, and each y that
goes back costs another. Rows are made free and columns fixed, so both keep their numbers.
"""

from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point
from dlp.certify.passes import admissible
from dlp.engine.lp import LP
from dlp.engine.totals import Totals, largest
from dlp.kernels import matrix
from dlp.model.block import Block, Flags, Floats
from dlp.transforms.presolve import activity
from dlp.transforms.presolve.model import Extreme
from dlp.transforms.presolve.rows import Reach
from dlp.transforms.transform import Transform


@dataclass(frozen=True)
class _Needed(Totals):
    duals: Floats = largest()


class ForcingInPasses(Transform[Point]):
    def __init__(self, lp: LP) -> None:
        reach = reach_of(lp, lp.sweep(extremes_of, lp.block))
        self._before, self._signs = lp, reach.signs
        if self._signs.any() and lp.sweep(_conflicts, lp.block, self._signs) > 0:
            self._signs = np.zeros(lp.rows)  # they stay, for the proof of infeasibility to find
        if self._signs.any():
            lp = lp.mapped(_forced, self._signs)
        removed = reach.redundant | (self._signs != 0)
        row_lower = np.where(removed, -np.inf, lp.row_lower)
        self._lp = replace(
            lp, row_lower=row_lower, row_upper=np.where(removed, np.inf, lp.row_upper)
        )

    @property
    def lp(self) -> LP:
        return self._lp

    def forward(self, point: Point) -> Point:
        x = self._lp.derive(_clipped, self._lp.block, point.x)
        return Point(x, admissible(self._lp, point.y))

    def back(self, point: Point) -> Point:
        return replace(point, y=self._handed_back(point.y, 1.0))

    def back_ray(self, ray: Point) -> Point:
        return replace(ray, y=self._handed_back(ray.y, 0.0))

    def _handed_back(self, y: Floats, cost_weight: float) -> Floats:
        lp, signs, y = self._before, self._signs, admissible(self._lp, y)
        if not (signs.any() and (cost_weight or y.any())):
            return y
        return y + signs * lp.sweep(_needed, lp.block, signs, y, cost_weight).duals


def reach_of(lp: LP, extremes: Floats) -> Reach:
    """From the sum of `extremes_of` over all blocks."""
    least, greatest = (Extreme(*sums) for sums in extremes)
    return Reach.of(least, greatest, lp.row_lower, lp.row_upper, np.zeros(lp.rows))


def extremes_of(block: Block) -> Floats:
    A = matrix.as_sparse(block.matrix)
    return activity.extremes(*matrix.arrays(A), A.rows, block.lower, block.upper).transpose(1, 2, 0)


def _pulls(block: Block, signs: Floats) -> Flags:
    pulls = activity.pulls(*matrix.arrays(matrix.as_sparse(block.matrix)), signs)
    return pulls & (block.lower < block.upper)


def _conflicts(block: Block, signs: Floats) -> int:
    return int(np.count_nonzero(_pulls(block, signs).all(axis=0)))


def _forced(block: Block, signs: Floats) -> Block:
    down, up = _pulls(block, signs)
    lower, upper = np.where(up, block.upper, block.lower), np.where(down, block.lower, block.upper)
    return replace(block, lower=lower, upper=upper)


def _clipped(block: Block, x: Floats) -> Floats:
    return np.clip(x, block.lower, block.upper)


def _needed(block: Block, signs: Floats, y: Floats, cost_weight: float) -> _Needed:
    z = matrix.reduced_costs(replace(block, c=cost_weight * block.c), y)
    arrays = matrix.arrays(matrix.as_sparse(block.matrix))
    return _Needed(activity.needed_duals(*arrays, signs, z, block.lower < block.upper))
