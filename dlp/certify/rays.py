"""Whether a ray proves that an LP has no optimum.

A ray is a point of the LP without its costs, or without its finite bounds, and is judged on the
same evidence. It has no natural size, so each violation is measured against its own terms alone.
Its tolerance does not follow `tol`: a loose solve must not get a wrong status.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify.evidence import Rigour
from dlp.certify.passes import (
    ColumnSums,
    Evidence,
    Point,
    RowLP,
    best_local_duals,
    by_columns,
    by_rows,
    complete,
    examine,
)
from dlp.certify.tolerances import MARGIN, RAY_TOL
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, combined_by
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, constant, ray_bounds
from dlp.model.status import Status
from dlp.model.vector import SparseVector
from dlp.units import units_of


@dataclass(frozen=True)
class RayCheck:
    """How nearly a ray proves what it claims. Both are relative to their terms' magnitudes."""

    gain: float
    violation: float

    @property
    def proves(self) -> bool:
        return self.violation <= RAY_TOL and self.gain > RAY_TOL + MARGIN * self.violation


@dataclass(frozen=True)
class Ray:
    """A ray that has passed its check. Of its x and y, the one that is not the ray is zero."""

    lp: LP  # on which it has passed
    shows: Status  # infeasible; or unbounded, given a feasible point
    direction: Point
    weights: Floats | None = None  # in proportion to each row's share, whatever the rows' units

    @classmethod
    def over_rows(cls, lp: LP, y: Floats, weights: Floats) -> "Ray | None":
        return cls.over_all_rows(lp, y, lp.derive(_local_ray, lp.block, y), weights)

    @classmethod
    def over_local_rows(cls, lp: LP) -> "Ray | None":
        """For an LP in which some local rows cannot be met, whatever the other rows ask."""
        nothing = np.zeros(lp.rows)
        return cls.over_all_rows(lp, nothing, lp.derive(_impossible, lp.block), nothing)

    @classmethod
    def over_all_rows(cls, lp: LP, y: Floats, v: PerBlock[Floats], weights: Floats) -> "Ray | None":
        """v is its part in the local rows."""
        direction = Point(lp.derive(_zeros, lp.block), y, [(np.empty(0, np.int64), np.empty(0))], v)
        proves = check_row_ray(lp, y, v).proves
        return cls(lp, Status.INFEASIBLE, direction, weights) if proves else None

    @classmethod
    def over_columns(cls, lp: LP, d: PerBlock[Floats]) -> "Ray | None":
        found = _along(lp, d)
        direction = Point(d, np.zeros(lp.rows), found.support)
        return cls(lp, Status.UNBOUNDED, direction) if _of_direction(found).proves else None

    def on(self, lp: LP) -> "Ray | None":
        """The same ray, if it passes on an LP with the same rows: a copy, or the whole LP of which
        its own was a part. That takes a pass, unless it is its own."""
        if lp is self.lp:
            return self
        if self.weights is not None:
            return Ray.over_rows(lp, self.direction.y, self.weights)
        if self.direction.support is None or lp.cols != self.lp.cols:
            return None
        nonzeros = map(np.concatenate, zip(*self.direction.support, strict=True))
        return Ray.over_columns(lp, lp.spread(SparseVector(lp.cols, *nonzeros)))


def check_row_ray(
    lp: LP | RowLP, ray: Floats | PerBlock[Floats], over_local_rows: PerBlock[Floats] | None = None
) -> RayCheck:
    """Farkas's test: y'A x is larger for any x that meets the rows than for any within bounds."""
    if isinstance(lp, RowLP):
        assert isinstance(ray, PerBlock)
        lp = replace(lp, variables=without_costs(lp.variables))
        found = by_rows(lp, _zeros(lp.variables), ray, Rigour.RAY)
    else:
        assert not isinstance(ray, PerBlock)
        v = over_local_rows or lp.derive(_local_ray, lp.block, ray)
        origin = Point(lp.derive(_zeros, lp.block), ray, local_duals=v)
        found = by_columns(lp.linear(without_costs), origin, Rigour.RAY)
    return _of_farkas(found)


def check_column_ray(lp: LP | RowLP, ray: Floats | PerBlock[Floats]) -> RayCheck:
    """Whether the objective falls along a direction that no row and no bound blocks."""
    return _of_direction(_along(lp, ray))


def estimate_row_rays(
    lp: LP, candidates: Sequence[Floats], x: PerBlock[Floats]
) -> tuple[list[RayCheck], Evidence]:
    """`check_row_ray` for several y in one pass, but in plain sums, which prove nothing.

    The same pass gives the evidence on the point x with y = 0, which would go with the ray.
    """
    *sums, own = lp.sweep(_examine_row_rays, lp.block, x, *candidates).sums
    checks = [_of_farkas(complete(lp, *each)) for each in zip(candidates, sums, strict=True)]
    return checks, complete(lp, np.zeros(lp.rows), own)


def estimate_column_rays(lp: LP, candidates: Sequence[PerBlock[Floats]]) -> list[RayCheck]:
    """The same for `check_column_ray`."""
    cone = recession_cone(lp)
    sums = cone.sweep(_examine_directions, cone.block, *candidates).sums
    return [_of_direction(complete(cone, np.zeros(lp.rows), each)) for each in sums]


def _of_farkas(found: Evidence) -> RayCheck:
    rows, columns = found.rows, found.columns
    gain = -(rows.complementarity + columns.complementarity).value
    violation = math.inf if rows.unsupported else columns.backward_error
    return RayCheck(_ratio(gain, rows.magnitude + columns.magnitude), float(violation))


def _of_direction(found: Evidence) -> RayCheck:
    columns = found.columns
    violation = math.inf if columns.outside_bounds else found.rows.backward_error
    return RayCheck(_ratio(-columns.cost.value, columns.cost_magnitude), float(violation))


def without_costs(block: Block) -> Block:
    return replace(block, c=_zeros(block), quadratic=None)


def recession_cone(lp: LP) -> LP:
    """The LP over the directions that nothing blocks."""
    lower, upper = ray_bounds(lp.row_lower, lp.row_upper)
    return replace(lp.linear(recede), row_lower=lower, row_upper=upper, offset=0.0)


def _along(lp: LP | RowLP, ray: Floats | PerBlock[Floats]) -> Evidence:
    if isinstance(lp, LP):
        assert isinstance(ray, PerBlock)
        return by_columns(recession_cone(lp), Point(ray, np.zeros(lp.rows)), Rigour.RAY)
    assert not isinstance(ray, PerBlock)
    cone = replace(lp, variables=recede(lp.variables), rows=lp.passes.derive(recede, lp.rows))
    return by_rows(cone, ray, lp.passes.derive(_zeros, lp.rows), Rigour.RAY)


def _add_each(first: list[ColumnSums], second: list[ColumnSums]) -> list[ColumnSums]:
    return [ours + theirs for ours, theirs in zip(first, second, strict=True)]


@dataclass(frozen=True)
class _Several(Totals):
    sums: list[ColumnSums] = combined_by(_add_each)


def _examine_row_rays(block: Block, x: Floats, *candidates: Floats) -> _Several:
    free, origin = without_costs(block), np.zeros(block.cols)
    sums = [_examined(free, origin, y) for y in candidates]
    return _Several([*sums, _examined(block, x, np.zeros(block.matrix.rows))])


def _examine_directions(cone: Block, *candidates: Floats) -> _Several:
    y = np.zeros(cone.matrix.rows)
    return _Several([replace(_examined(cone, d, y), support=None) for d in candidates])


def _examined(block: Block, x: Floats, y: Floats) -> ColumnSums:
    z, units = matrix.reduced_costs(block, y), units_of(block)
    v = units.choose(block.slopes(z, x)).duals if units.local.count else np.empty(0)
    return examine(block, np.arange(block.start, block.stop), x, y, z, None, v)


def recede(block: Block) -> Block:
    """A square rises along any direction that moves its column, so that column is fixed."""
    local = units_of(block).local
    rows = local.with_bounds(*ray_bounds(local.lower, local.upper))
    lower, upper = ray_bounds(block.lower, block.upper)
    if block.quadratic is not None:
        lower, upper = (np.where(block.quadratic == 0, side, 0.0) for side in (lower, upper))
    return replace(block, lower=lower, upper=upper, local=rows, quadratic=None)


def _local_ray(block: Block, y: Floats) -> Floats:
    """The local rows' part of a Farkas ray. It must cancel A'y to the last digit."""
    return best_local_duals(without_costs(block), y, Rigour.RAY)


def _impossible(block: Block) -> Floats:
    return units_of(block).farkas()


def _zeros(block: Block) -> Floats:
    return constant(0.0, block.cols)


def _ratio(gain: float, magnitude: float) -> float:
    return float(gain / magnitude) if 0 < magnitude < math.inf else 0.0
