"""Why an LP has no optimum, where the run itself has not shown that.

The run's last point is tried first, with more patience than a run has. What the proof then still
lacks comes from two auxiliary LPs, each of which always has an optimum.

    elastic     minimise the rows' total violation. That gives a Farkas ray or a feasible point.
    recession   minimise c'd over the directions that nothing blocks, within a unit box.

Both are views of the user's blocks, solved like any LP, so they serve every method alike. If the
method's optimum is too inexact for a proof, crossover makes a basic one of it.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dlp.certify import Point, Ray, ScoredPoint, certify
from dlp.certify.rays import recession_cone, without_costs
from dlp.crossover.vertex import cross_over
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, constant
from dlp.monitoring.deadline import StoppedError, phase
from dlp.screening import nonbasic
from dlp.solver.confirming import is_beyond_doubt
from dlp.solver.proofs import (
    LOOKING,
    Proof,
    column_ray_near,
    feasible_among,
    infeasible_by,
    origin,
    unbounded_along,
)
from dlp.solver.purification import PURIFYING_STEPS
from dlp.solver.task import Attempt, Task
from dlp.transforms.row_factors import row_factors
from dlp.transforms.standard import scales_of

__all__ = ["Proof", "diagnose", "infeasible_by", "unbounded_along"]

AUXILIARY_TOL = 1e-9
"""It does not follow `tol`, since a loose solve needs as good a ray."""

NEGLIGIBLE = 1e-11
"""An auxiliary optimum this near zero, in the LP's scales, shows that there is no ray."""

_Solve = Callable[[Task], Attempt]


def diagnose(task: Task, attempt: Attempt, solve: _Solve) -> Proof | None:
    """The attempt may have a direction already, for which it lacks a feasible point."""
    with suppress(StoppedError), phase(LOOKING):
        return _diagnose(task, attempt, solve)
    return None


def _diagnose(task: Task, attempt: Attempt, solve: _Solve) -> Proof | None:
    lp, no_y = task.lp, np.zeros(task.lp.rows)
    if lp.local_rows and (ray := Ray.over_local_rows(lp)):
        nearest = lp.derive(nonbasic.by_reduced_cost, lp.linear(without_costs).block, no_y)
        return Proof(ray, certify(lp, Point(nearest, no_y)))

    scale, last, x = row_factors(lp), attempt.last.point, None
    if attempt.ray is None:
        if proof := infeasible_by(task, last.y, attempt.best.point.x, scale, PURIFYING_STEPS):
            return proof
        if attempt.best.is_feasible(task.tol):
            x = feasible_among(task, [attempt.best.point.x, origin(lp)], scales_of(lp))
    found = x or _by_the_elastic_lp(task, scale, solve)
    if found is None or isinstance(found, Proof):
        return found
    if task.monitor.stopped:
        return None
    ray = (
        attempt.ray
        or column_ray_near(task, last.x, scale, PURIFYING_STEPS)
        or _by_the_recession_lp(task, scale, solve)
    )
    return None if ray is None else Proof(ray, certify(lp, Point(found, no_y)))


def _by_the_elastic_lp(task: Task, scale: Floats, solve: _Solve) -> Proof | PerBlock[Floats] | None:
    """A proof that no x meets the rows, or an x that does."""
    lp = task.lp
    task.monitor.note("minimising the rows' violation, to see whether the LP is infeasible")
    for best in _optima(task, _elastic(lp, scale), solve):
        x, y = best.point.x, best.point.y
        if proof := infeasible_by(task, y, x, scale):
            return proof
        closest = certify(lp.linear(without_costs), Point(x, np.zeros(lp.rows)), best.scales)
        if _is_feasible(lp, closest, best, task.tol):
            return x
        if proof := infeasible_by(task, y, x, scale, PURIFYING_STEPS):
            return proof
    return None


def _by_the_recession_lp(task: Task, scale: Floats, solve: _Solve) -> Ray | None:
    task.monitor.note("the LP is feasible; looking for a direction along which it is unbounded")
    for best in _optima(task, recession_cone(task.lp).mapped(_boxed, scale), solve):
        level = best.scales is not None and best.objective >= -NEGLIGIBLE * best.scales.dual
        none_left = level and best.error <= AUXILIARY_TOL
        ray = column_ray_near(task, best.point.x, scale, 0 if none_left else PURIFYING_STEPS)
        if ray is not None or none_left:
            return ray
    return None


def _optima(task: Task, auxiliary: LP, solve: _Solve) -> Iterator[ScoredPoint]:
    """The method's, and then a basic one."""
    tol, monitor = AUXILIARY_TOL, task.monitor
    with monitor.auxiliary():
        best = solve(replace(task.on(auxiliary), tol=tol)).best
    yield best
    basic = cross_over(auxiliary, best.point, tol, monitor, task.budget, vertex=False).solution
    if basic is not None:
        yield basic


def _is_feasible(lp: LP, closest: ScoredPoint, elastic: ScoredPoint, tol: float) -> bool:
    """Beyond doubt. A basic solution comes without scales, and its violation must be none."""
    if elastic.scales is None:
        return closest.is_feasible(tol) and elastic.objective == 0
    return closest.is_feasible(tol) and is_beyond_doubt(lp, closest, tol)


def _elastic(lp: LP, scale: Floats) -> LP:
    short, over = (np.flatnonzero(np.isfinite(side)) for side in (lp.row_lower, lp.row_upper))
    rows = np.concatenate((short, over))
    columns = matrix.unit_columns(
        lp.rows, rows, np.concatenate((1 / scale[short], -1 / scale[over]))
    )
    violations = Block(0, columns, *(constant(value, rows.size) for value in (1.0, 0.0, np.inf)))
    return replace(lp.linear(without_costs).extended(violations), offset=0.0)


def _boxed(block: Block, scale: Floats) -> Block:
    """Within the step along each column that moves the scaled rows by 1."""
    reach = 1 / matrix.column_units(block.matrix, scale)
    return replace(block, lower=block.lower.clip(-reach), upper=np.minimum(block.upper, reach))
