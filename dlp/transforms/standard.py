"""The form that methods see: minimise c'x subject to A x = b and lower <= x <= upper.

It is a chain of transforms: empty and singleton rows out, slacks for inequalities, and scaling.
"""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from dlp.certify import Point, Scales
from dlp.engine.lp import LP, own_or_added
from dlp.engine.state import EXTENT, PerBlock
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, constant
from dlp.model.source import Extent
from dlp.transforms.magnitudes import DEMAND_GAP, Magnitudes
from dlp.transforms.presolve.streaming import StreamingPresolve, short_rows
from dlp.transforms.row_factors import row_factors
from dlp.transforms.scaling import Scaling
from dlp.transforms.transform import Transform


class Slacks(Transform[Point]):
    """Inequalities as equations: row i reads a_i'x - s_i = 0, with the row's bounds on s_i.

    A free row stays free. The slacks follow the LP's own columns.
    """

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
        x = self._lp.derive(own_or_added, point.x, activities[self._rows])
        return Point(x, point.y, local_duals=point.local_duals)

    def back(self, point: Point) -> Point:
        return replace(point, support=None)  # a pass over the LP before never comes to the slacks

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


class MethodForm(Transform[Point]):
    """An LP as a method sees it, with what is needed to follow the method's run."""

    rows: int  # for which y has entries
    local_rows: int
    offset: float
    without_slacks: LP
    primal_size: float  # a typical x
    dual_size: float  # a typical c
    scales: Scales

    @abstractmethod
    def forward(self, point: Point, activities: Floats | None = None) -> Point: ...


class StandardForm(MethodForm):
    """With `keep_norm`, the user's columns are not scaled, so that distances in x are theirs."""

    def __init__(self, lp: LP, keep_norm: bool = False, reduce: bool = True) -> None:
        self._presolve = presolve = StreamingPresolve(lp, [short_rows] if reduce else [])
        lp = presolve.lp
        self._slacks = slacks = Slacks(lp)
        self._scaling = scaling = Scaling(
            slacks.lp, row_factors(lp), lp.cols if keep_norm else None
        )
        self._chain = (presolve, slacks, scaling)

        self.sweep, self.define, self.derive = slacks.lp.sweep, slacks.lp.define, slacks.lp.derive
        self.A, self.columns, self.offset = scaling.A, scaling.columns, scaling.offset
        self.b = scaling.row_bound(slacks.lp.row_lower)
        self.rows, self.cols, self.nonzeros = self.b.size, slacks.lp.cols, slacks.lp.nonzeros
        self.local_rows = lp.local_rows  # which keep their ranges, and are in `columns`
        self.subproblems, self.has_squares = lp.subproblems, lp.has_squares
        # The same LP with its inequalities as they are, for methods that penalise them directly.
        self.without_slacks = lp
        self.row_lower, self.row_upper = map(scaling.row_bound, (lp.row_lower, lp.row_upper))

        # Typical sizes of x and c, by which methods set their parameters.
        self.primal_size, self.scales = _sizes(lp, slacks.lp, scaling)
        self.dual_size = self.scales.dual
        self.boxed = int(scaling.summary.widths.counts.sum())  # columns with two bounds

    @property
    def lp(self) -> LP:
        return self._scaling.lp

    def forward(self, point: Point, activities: Floats | None = None) -> Point:
        point = self._presolve.forward(point)
        return self._scaling.forward(self._slacks.forward(point, activities))

    def back(self, point: Point) -> Point:
        for transform in reversed(self._chain):
            point = transform.back(point)
        return point

    def back_ray(self, ray: Point) -> Point:
        for transform in reversed(self._chain):
            ray = transform.back_ray(ray)
        return ray

    def activities(self, point: Point) -> Floats:
        """Of the user's inequality rows, as this point's slacks have them. Costs a pass."""
        return self._slacks.activities(self._scaling.back_ray(point).x)


def scales_of(lp: LP) -> Scales:
    """The units in which `certify` measures a scaled error. It takes the passes of scaling."""
    return balanced(lp, row_factors(lp))[2]


def balanced(lp: LP, factors: Floats) -> tuple[Scaling, float, Scales]:
    """With these row factors: the scaling of the LP with slacks, a typical x, and the scales."""
    equations = Slacks(lp).lp
    scaling = Scaling(equations, factors)
    return scaling, *_sizes(lp, equations, scaling)


def _sizes(lp: LP, equations: LP, scaling: Scaling) -> tuple[float, Scales]:
    """A typical scaled x, and the scales, whose unit of x is the least of the candidates for it."""
    summary, b = scaling.summary, scaling.row_bound(equations.row_lower)
    lower, upper = map(scaling.row_bound, (lp.row_lower, lp.row_upper))
    demand = Magnitudes.of(b - summary.origin_activity).typical(DEMAND_GAP)
    limit = Magnitudes.of(np.minimum(abs(lower), abs(upper))).typical()
    width = summary.widths.typical()
    sizes = [size for size in (demand, limit, width) if size] or [1.0]
    mostly_boxed = 2 * summary.widths.counts.sum() > equations.cols
    typical = min(sizes[0], width) if mostly_boxed else sizes[0]
    if share := summary.group_bounds.typical():  # the rows' bounds are sums over all groups
        typical, sizes = share, [size for size in (demand, limit) if size] or [share]
    slope = summary.costs.typical()
    # A few squares among linear costs are as a rule penalties, whose x is far from typical.
    if not slope or 2 * summary.curvatures.counts.sum() > lp.cols:
        slope = max(slope, summary.curvatures.typical() * typical)
    return typical, Scales(scaling.rows.scale, min(sizes), slope or 1.0)
