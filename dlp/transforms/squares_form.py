"""The form in which golikov sees a problem with squares: as it is, but with its sizes known.

Newton's method on the dual is the same in any units, and needs no slacks. So where the squares
determine x, one pass for the norms of the rows is all the scaling there is. Linear columns have no
metric of their own, and take that of the LP's usual scaling.
"""

from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point, Scales
from dlp.engine.lp import LP
from dlp.kernels.scaled import RowScaling
from dlp.model.block import Flags, Floats
from dlp.transforms.magnitudes import DEMAND_GAP, Magnitudes
from dlp.transforms.metric import Curvature, row_limits
from dlp.transforms.presolve.streaming import StreamingPresolve, short_rows
from dlp.transforms.row_factors import row_factors
from dlp.transforms.scaling import Scaling
from dlp.transforms.standard import MethodForm, balanced

MANY_ROWS = 500
"""With fewer, singleton rows cost less in the Newton system than a pass to find them does."""

FEW_NONZEROS = 10_000
"""With no more, passes cost next to nothing, and points are judged in the LP's usual scales."""


@dataclass(frozen=True)
class KnownScaling:
    """What the passes of scaling find. It serves for any values of the rows' bounds."""

    bounded: Flags  # the rows that have any
    curvature: Curvature
    factors: Floats | None = None  # of the rows, if the usual scaling was needed


@dataclass
class ScalingMemo:
    """Where a form of this very LP looks for its scaling, and leaves it."""

    lp: LP
    known: KnownScaling | None


@dataclass(frozen=True)
class Hints:
    y: Floats | None = None  # of the start
    memo: ScalingMemo | None = None


class SquaresForm(MethodForm):
    """x is the problem's own. y is over the rows that `scales` keeps, and divided by their factors.

    `scaling` is set if some columns are linear, or most are nearly so at the start's prices.
    """

    def __init__(self, lp: LP, hints: Hints) -> None:
        self._presolve = StreamingPresolve(lp, [short_rows] if lp.rows >= MANY_ROWS else [])
        memo, lp = hints.memo if hints.memo and hints.memo.lp is lp else None, self._presolve.lp
        self.without_slacks, self.offset, self.local_rows = lp, lp.offset, lp.local_rows
        if memo is not None and not np.array_equal(_bounded(lp), _bounded(memo.lp)):
            memo = None  # rows have become bounds, so the columns depend on them
        known = memo.known if memo else None
        if known is None or not np.array_equal(known.bounded, _bounded(lp)):
            known = KnownScaling(_bounded(lp), lp.sweep(Curvature.of, lp.block, hints.y))

        self.curvature = found = known.curvature
        self.scaling: Scaling | None = None
        is_linear = found.linear > 0 or found.is_weak(lp.row_lower, lp.row_upper)
        if is_linear or lp.nonzeros <= FEW_NONZEROS:
            factors = row_factors(lp) if known.factors is None else known.factors
            scaling, self.primal_size, self.scales = balanced(lp, factors)
            known, self.scaling = replace(known, factors=factors), scaling if is_linear else None
        else:
            self.scales = _in_the_metric(lp, found)
            self.primal_size = self.scales.primal
        if memo is not None:
            memo.known = known
        self.dual_size, self._rows = self.scales.dual, RowScaling.of(self.scales.rows)
        self.rows = self._rows.kept.size

    @property
    def lp(self) -> LP:
        return self.without_slacks

    def scaled(self, y: Floats) -> Floats:
        return y[self._rows.kept] / self._rows.scale[self._rows.kept]

    def unscaled(self, y: Floats) -> Floats:
        return self._rows.apply_transposed(y)

    def forward(self, point: Point, activities: Floats | None = None) -> Point:
        point = self._presolve.forward(point)
        return Point(point.x, self.scaled(point.y))

    def back(self, point: Point) -> Point:
        return self._presolve.back(replace(point, y=self.unscaled(point.y)))

    def back_ray(self, ray: Point) -> Point:
        return self._presolve.back_ray(replace(ray, y=self.unscaled(ray.y)))


def _bounded(lp: LP) -> Flags:
    return np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)


def _in_the_metric(lp: LP, found: Curvature) -> Scales:
    """The rows have unit norm in u = sqrt(q) x, where u, c and y are all in the same units."""
    limits, used = row_limits(lp.row_lower, lp.row_upper), found.row_squares > 0
    factors = _bounded(lp) / np.sqrt(np.where(used, found.row_squares, 1.0))
    sizes = factors * np.maximum(limits, found.pull)
    size = Magnitudes.of(sizes[used]).typical(DEMAND_GAP) or 1.0
    # A row in which nothing can move has no norm, so its bound is brought to the usual size.
    np.divide(size, limits, out=factors, where=~used & (limits > 0))
    return Scales(factors, size, size)
