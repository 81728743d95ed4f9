"""The one judge of every status. It trusts nothing but a pass over the unscaled data.

For a minimisation, with z = c - A'y:

    primal = max_i  violation of row i / (1 + |the violated bound| + sum_j |a_ij x_j|)
    dual   = max_j  the part of z_j with no finite bound to rest on / (1 + |c_j| + sum_i |a_ij y_i|)
    gap    = |primal objective - dual objective| / (1 + |primal objective| + |dual objective|)

A ray has no natural size, so its tests drop the 1 and the bounds from those denominators. A ray
that passes is exact for a matrix that differs from A, entry by entry, by a relative `RAY_TOL`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.block import Block, Floats, Integers, constant
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, combined_by, largest
from dlp.kernels import matrix, pricing
from dlp.status import Residuals, Status

RAY_TOL = 1e-9
"""A ray's tolerance. It does not follow `tol`: a loose solve must not get a wrong status."""

ROUNDING = 1e-13
"""A ray's gain must exceed this share of its terms' magnitudes, or it may be rounding alone."""

SUPPORT_LIMIT = 1 << 18
"""A point with no more nonzeros than this comes back whole with its evidence, saving a pass."""

Support = list[tuple[Integers, Floats]]


@dataclass(frozen=True)
class Point:
    x: PerBlock[Floats]
    y: Floats


def _join_supports(first: Support | None, second: Support | None) -> Support | None:
    if first is None or second is None:
        return None
    joined = first + second
    return joined if sum(indices.size for indices, _ in joined) <= SUPPORT_LIMIT else None


@dataclass(frozen=True)
class Evidence(Totals):
    """What the columns say about a point."""

    activity: Floats  # A x
    magnitude: Floats  # |A| |x|
    cost: float  # c'x
    rested: float  # the columns' part of the dual objective
    outside_bounds: float = largest()
    dual: float = largest()
    support: Support | None = combined_by(_join_supports)


@dataclass(frozen=True)
class Score:
    """A point's true objective and residuals."""

    objective: float
    residuals: Residuals

    def is_optimal(self, tol: float) -> bool:
        return self.residuals.worst <= tol

    def is_feasible(self, tol: float) -> bool:
        return self.residuals.primal <= tol


@dataclass(frozen=True)
class Verdict(Score):
    """A point with its score."""

    point: Point
    support: Support | None


@dataclass(frozen=True)
class RayCheck:
    """How nearly a ray proves what it claims."""

    gain: float  # relative to the magnitudes of its terms
    violation: float

    @property
    def proves(self) -> bool:
        return self.gain > ROUNDING and self.violation <= RAY_TOL


def admissible(lp: LP, y: Floats) -> Floats:
    """y without the entries whose sign has no finite row bound to rest on."""
    return np.where(np.isfinite(np.where(y > 0, lp.row_lower, lp.row_upper)) | np.isnan(y), y, 0.0)


def certify(lp: LP, point: Point) -> Verdict:
    """Judge a point in one pass."""
    point = replace(point, y=admissible(lp, point.y))
    return judge(lp, point, lp.sweep(_examine, lp.block, point.x, point.y))


def examine(block: Block, indices: Integers, x: Floats, y: Floats, z: Floats) -> Evidence:
    """The evidence of the columns `indices`, given the reduced costs z of an admissible y."""
    cost, rested, _, outside, adrift = pricing.weigh(x, z, block.c, block.lower, block.upper)
    scale = 1 + abs(block.c[adrift]) + matrix.column_magnitudes(block.matrix, y, adrift)
    dual = np.max(abs(z[adrift]) / scale, initial=0.0)
    activity, magnitude = matrix.product_and_magnitude(block.matrix, x)
    used = np.flatnonzero(x != 0)
    support = [(indices[used], x[used])] if used.size <= SUPPORT_LIMIT else None
    return Evidence(activity, magnitude, cost, rested, outside, dual, support)


def judge(lp: LP, point: Point, evidence: Evidence) -> Verdict:
    """The verdict that follows from all blocks' evidence."""
    with np.errstate(all="ignore"):
        nearest = np.clip(evidence.activity, lp.row_lower, lp.row_upper)
        violations = abs(evidence.activity - nearest) / (1 + abs(nearest) + evidence.magnitude)
        primal = float(np.max(violations, initial=evidence.outside_bounds))
        objective = evidence.cost + lp.offset
        bound = float(_row_terms(lp, point.y).sum()) + evidence.rested + lp.offset
    residuals = Residuals(primal, float(evidence.dual), relative_gap(objective, bound))
    return Verdict(objective, residuals, point, evidence.support)


def relative_gap(objective: float, bound: float) -> float:
    return abs(objective - bound) / (1 + abs(objective) + abs(bound))


def check_row_ray(lp: LP, ray: Floats) -> RayCheck:
    """Farkas's test: y'A x is larger for any x that meets the rows than for any within bounds."""
    if not np.array_equal(ray, admissible(lp, ray)):
        return RayCheck(0.0, math.inf)
    columns = lp.sweep(_examine_row_ray, lp.block, ray)
    terms = _row_terms(lp, ray)
    gain = ratio(terms.sum() + columns.gain, abs(terms).sum() + columns.gain_magnitude)
    return RayCheck(gain, float(columns.violation))


def check_column_ray(lp: LP, ray: PerBlock[Floats]) -> RayCheck:
    """Whether the objective falls along a direction that no row and no bound blocks."""
    columns = lp.sweep(_examine_column_ray, lp.block, ray)
    change = columns.activity
    blocked = np.isfinite(np.where(change > 0, lp.row_upper, lp.row_lower)) & (change != 0)
    violation = np.max(abs(change[blocked]) / columns.magnitude[blocked], initial=columns.violation)
    return column_ray_check(columns.gain, columns.gain_magnitude, violation)


def column_ray_check(gain: float, magnitude: float, violation: float) -> RayCheck:
    gain = ratio(gain, magnitude)
    # Rows may be off by RAY_TOL, so a smaller gain could come from that alone.
    return RayCheck(gain if gain > RAY_TOL else 0.0, float(violation))


def status(
    verdict: Score,
    tol: float,
    *,
    row_ray: RayCheck | None = None,
    column_ray: RayCheck | None = None,
    stopped: Status | None = None,
    finished: bool = True,
) -> Status:
    """The status of a solve.

    `stopped` is the limit that cut it short, if one did. It has not `finished` if a particular
    optimum was asked for and this point is not known to be it.
    """
    if row_ray is not None and row_ray.proves:
        return Status.INFEASIBLE
    if column_ray is not None and column_ray.proves and verdict.is_feasible(tol):
        return Status.UNBOUNDED
    if verdict.is_optimal(tol) and finished:
        return Status.OPTIMAL
    if stopped is not None:
        return stopped
    return Status.INACCURATE if math.isfinite(verdict.residuals.worst) else Status.NUMERICAL_ERROR


@dataclass(frozen=True)
class _RayEvidence(Totals):
    activity: Floats
    magnitude: Floats
    gain: float
    gain_magnitude: float
    violation: float = largest()


def _examine(block: Block, x: Floats, y: Floats) -> Evidence:
    return examine(block, np.arange(block.start, block.stop), x, y, matrix.reduced_costs(block, y))


def _examine_row_ray(block: Block, y: Floats) -> _RayEvidence:
    z, zero = -matrix.transpose_product(block.matrix, y), constant(0.0, block.cols)
    _, rested, magnitude, _, adrift = pricing.weigh(zero, z, zero, block.lower, block.upper)
    violation = abs(z[adrift]) / matrix.column_magnitudes(block.matrix, y, adrift)
    return _RayEvidence(np.empty(0), np.empty(0), rested, magnitude, np.max(violation, initial=0.0))


def _examine_column_ray(block: Block, d: Floats) -> _RayEvidence:
    blocked = np.isfinite(np.where(d > 0, block.upper, block.lower)) & (d != 0)
    terms = block.c * d
    activity, magnitude = matrix.product_and_magnitude(block.matrix, d)
    return _RayEvidence(activity, magnitude, -terms.sum(), abs(terms).sum(), float(blocked.any()))


def _row_terms(lp: LP, y: Floats) -> Floats:
    """The rows' terms of the dual objective."""
    return y * np.where(y > 0, lp.row_lower, np.where(y < 0, lp.row_upper, 0.0))


def ratio(gain: float, magnitude: float) -> float:
    return float(gain / magnitude) if 0 < magnitude < math.inf else 0.0
