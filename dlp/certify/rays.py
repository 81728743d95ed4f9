"""Whether a ray proves that an LP has no optimum.

A ray is a point of the LP without its costs, or without its finite bounds, and is judged on the
same evidence. It has no natural size, so each violation is measured against its own terms alone.
Its tolerance does not follow `tol`: a loose solve must not get a wrong status.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify.evidence import Rigour
from dlp.certify.passes import Evidence, Point, RowLP, best_group_duals, by_columns, by_rows
from dlp.certify.tolerances import MARGIN, RAY_TOL
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.model.block import Block, Floats, constant
from dlp.model.status import Status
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

    shows: Status  # infeasible; or unbounded, given a feasible point
    direction: Point
    weights: Floats | None = None  # in proportion to each row's share, whatever the rows' units

    @classmethod
    def over_rows(cls, lp: LP, y: Floats, weights: Floats) -> "Ray | None":
        return cls._infeasible(lp, y, lp.derive(_group_ray, lp.block, y), weights)

    @classmethod
    def over_groups(cls, lp: LP) -> "Ray | None":
        """For an LP in which some groups cannot be met, whatever the other rows ask."""
        nothing = np.zeros(lp.rows)
        return cls._infeasible(lp, nothing, lp.derive(_impossible, lp.block), nothing)

    @classmethod
    def _infeasible(cls, lp: LP, y: Floats, v: PerBlock[Floats], weights: Floats) -> "Ray | None":
        direction = Point(lp.derive(_zeros, lp.block), y, [(np.empty(0, np.int64), np.empty(0))], v)
        proves = check_row_ray(lp, y, v).proves
        return cls(Status.INFEASIBLE, direction, weights) if proves else None

    @classmethod
    def over_columns(cls, lp: LP, d: PerBlock[Floats]) -> "Ray | None":
        direction = Point(d, np.zeros(lp.rows))
        return cls(Status.UNBOUNDED, direction) if check_column_ray(lp, d).proves else None


def check_row_ray(
    lp: LP | RowLP, ray: Floats | PerBlock[Floats], over_groups: PerBlock[Floats] | None = None
) -> RayCheck:
    """Farkas's test: y'A x is larger for any x that meets the rows than for any within bounds."""
    if isinstance(lp, RowLP):
        assert isinstance(ray, PerBlock)
        lp = replace(lp, variables=without_costs(lp.variables))
        found = by_rows(lp, _zeros(lp.variables), ray, Rigour.RAY)
    else:
        assert not isinstance(ray, PerBlock)
        v = over_groups or lp.derive(_group_ray, lp.block, ray)
        origin = Point(lp.derive(_zeros, lp.block), ray, group_duals=v)
        found = by_columns(lp.mapped(without_costs), origin, Rigour.RAY)
    rows, columns = found.rows, found.columns
    gain = -(rows.complementarity + columns.complementarity).value
    violation = math.inf if rows.unsupported else columns.backward_error
    return RayCheck(_ratio(gain, rows.magnitude + columns.magnitude), float(violation))


def check_column_ray(lp: LP | RowLP, ray: Floats | PerBlock[Floats]) -> RayCheck:
    """Whether the objective falls along a direction that no row and no bound blocks."""
    found = _along(lp, ray)
    columns = found.columns
    violation = math.inf if columns.outside_bounds else found.rows.backward_error
    return RayCheck(_ratio(-columns.cost.value, columns.cost_magnitude), float(violation))


def without_costs(block: Block) -> Block:
    return replace(block, c=_zeros(block))


def recession_cone(lp: LP) -> LP:
    """The LP over the directions that nothing blocks."""
    lower, upper = _receding(lp.row_lower), _receding(lp.row_upper)
    return replace(lp.mapped(_recede), row_lower=lower, row_upper=upper, offset=0.0)


def _along(lp: LP | RowLP, ray: Floats | PerBlock[Floats]) -> Evidence:
    if isinstance(lp, LP):
        assert isinstance(ray, PerBlock)
        return by_columns(recession_cone(lp), Point(ray, np.zeros(lp.rows)), Rigour.RAY)
    assert not isinstance(ray, PerBlock)
    cone = replace(lp, variables=_recede(lp.variables), rows=lp.passes.derive(_recede, lp.rows))
    return by_rows(cone, ray, lp.passes.derive(_zeros, lp.rows), Rigour.RAY)


def _recede(block: Block) -> Block:
    local = units_of(block).local
    rows = local.with_bounds(_receding(local.lower), _receding(local.upper))
    return replace(block, lower=_receding(block.lower), upper=_receding(block.upper), groups=rows)


def _group_ray(block: Block, y: Floats) -> Floats:
    """The local rows' part of a Farkas ray. It must cancel A'y to the last digit."""
    return best_group_duals(without_costs(block), y, Rigour.RAY)


def _impossible(block: Block) -> Floats:
    """1 or -1 for each local row whose lower or upper bound is out of reach, beyond rounding."""
    units = units_of(block)
    local, choice = units.local, units.choose(np.zeros(block.cols))
    reached, terms = (
        local.times(choice.x),
        local.sums(local.column_norms(block.cols) * abs(choice.x)),
    )
    missed = abs(reached - np.clip(reached, local.lower, local.upper))
    return np.where(missed > MARGIN * RAY_TOL * terms, choice.lacking, 0.0)


def _receding(bounds: Floats) -> Floats:
    return np.where(np.isfinite(bounds), 0.0, bounds)


def _zeros(block: Block) -> Floats:
    return constant(0.0, block.cols)


def _ratio(gain: float, magnitude: float) -> float:
    return float(gain / magnitude) if 0 < magnitude < math.inf else 0.0
