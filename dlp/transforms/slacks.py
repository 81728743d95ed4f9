"""Inequalities as equations: row i reads a_i'x - s_i = 0, with the row's bounds on s_i."""

from dataclasses import replace

import numpy as np

from dlp.certify import Point
from dlp.engine.lp import LP, own_or_added
from dlp.engine.state import EXTENT, PerBlock
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, constant
from dlp.model.source import Extent
from dlp.transforms.transform import Transform


class Slacks(Transform[Point]):
    """A free row stays free. The slacks follow the LP's own columns."""

    def __init__(self, lp: LP) -> None:
        lower, upper = lp.row_lower, lp.row_upper
        unequal = (lower < upper) & (np.isfinite(lower) | np.isfinite(upper))
        self._before, self._rows = lp, np.flatnonzero(unequal)
        count = self._rows.size
        columns = matrix.unit_columns(lp.rows, self._rows, constant(-1.0, count))
        self._lp = replace(
            lp.extended(Block(0, columns, constant(0.0, count), lower[unequal], upper[unequal])),
            row_lower=np.where(unequal, 0.0, lower),
            row_upper=np.where(unequal, 0.0, upper),
        )

    @property
    def lp(self) -> LP:
        return self._lp

    def forward(self, point: Point, activities: Floats | None = None) -> Point:
        """A pass finds the slacks, unless the rows' `activities` are given."""
        if not self._rows.size:
            return point
        if activities is None:
            activities = self._before.sweep(matrix.activity, self._before.block, point.x)
        return Point(self._lp.derive(own_or_added, point.x, activities[self._rows]), point.y)

    def back(self, point: Point) -> Point:
        return Point(point.x, point.y)  # a pass over the LP before never comes to the slacks

    def back_ray(self, ray: Point) -> Point:
        return self.back(ray)

    def activities(self, x: PerBlock[Floats]) -> Floats:
        """What the slacks say that the inequality rows add up to. Costs a pass."""
        activities = np.zeros(self._lp.rows)
        if self._rows.size:
            slacks = self._lp.sweep(_slack_values, EXTENT, x, self._before.cols)
            activities[self._rows] = np.concatenate(slacks)
        return activities


def _slack_values(extent: Extent, x: Floats, first: int) -> list[Floats]:
    return [x] if extent.start >= first else []
