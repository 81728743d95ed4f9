"""Why an LP has no optimum: two auxiliary LPs, each of which always has one.

    elastic     minimise the rows' total violation. If that is not zero, its y is a Farkas ray.
    recession   minimise c'd over the directions that nothing blocks, within a unit box.

Both are views of the user's blocks, solved like any LP, so they serve every method alike. A ray
must hold to its last digit. If the method's does not it is purified, and failing that crossover
makes a basic one of it.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dlp.certify import Point, Ray, ScoredPoint, certify
from dlp.certify.rays import recession_cone, without_costs
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels import matrix
from dlp.linalg.system import NewtonSystem
from dlp.model.block import Block, Floats, constant
from dlp.monitoring.deadline import StoppedError, phase
from dlp.screening import nonbasic
from dlp.simplex.crossover import cross_over
from dlp.solver.confirming import is_beyond_doubt
from dlp.solver.purification import purified_column_ray, purified_row_ray
from dlp.solver.task import Attempt, Task
from dlp.transforms.row_factors import row_factors

AUXILIARY_TOL = 1e-9
"""It does not follow `tol`, since a loose solve needs as good a ray."""

NOISE_LEVELS = (1e-9, 0.0, 1e-14, 1e-6)
"""A ray is tried with its entries below each of these, relative to the largest, set to zero."""

NEGLIGIBLE = 1e-11
"""An auxiliary optimum this near zero, in the LP's scales, shows that there is no ray."""


def diagnose(task: Task, solve: Callable[[Task], Attempt]) -> tuple[ScoredPoint, Ray] | None:
    """A ray, with a point that violates the rows as little as can be."""
    with suppress(StoppedError), phase("looking for a ray"):
        return _diagnose(task, solve)
    return None


def _diagnose(task: Task, solve: Callable[[Task], Attempt]) -> tuple[ScoredPoint, Ray] | None:
    lp, tol, monitor = task.lp, AUXILIARY_TOL, task.monitor
    if lp.groups and (ray := Ray.over_groups(lp)):
        nearest = lp.derive(nonbasic.by_reduced_cost, lp.mapped(without_costs).block, ray.weights)
        return certify(lp, Point(nearest, np.zeros(lp.rows))), ray
    scale = row_factors(lp)

    def optima(auxiliary: LP) -> Iterator[ScoredPoint]:
        """The method's, and then a basic one."""
        with monitor.auxiliary():
            best = solve(replace(task.on(auxiliary), tol=tol)).best
        yield best
        basic = cross_over(auxiliary, best.point, tol, monitor, task.budget, vertex=False).solution
        if basic is not None:
            yield basic

    monitor.note("minimising the rows' violation, to see whether the LP is infeasible")
    for best in optima(_elastic(lp, scale)):
        closest = Point(best.point.x, np.zeros(lp.rows))
        ys = [_above(best.point.y, scale, level) for level in NOISE_LEVELS]
        if (ray := _row_ray(lp, ys, scale)) is None:
            scored = certify(lp.mapped(without_costs), closest, best.scales)
            if _is_feasible(lp, scored, best, task.tol):
                break
            y = purified_row_ray(lp, ys[0], NewtonSystem(task.resources, task.threads), monitor)
            ray = None if y is None else _row_ray(lp, [y], scale)
        if ray is not None:
            return certify(lp, closest), ray
    else:
        return None
    if monitor.stopped:
        return None

    monitor.note("the LP is feasible; looking for a direction along which it is unbounded")
    for best in optima(_recession(lp, scale)):
        d = best.point.x
        ds = [lp.derive(_without_noise, lp.block, d, scale, level) for level in NOISE_LEVELS]
        if (ray := _column_ray(lp, ds)) is None:
            level = best.scales and best.objective >= -NEGLIGIBLE * best.scales.dual
            if level and best.error <= tol:
                break
            purified = purified_column_ray(
                lp, ds[0], NewtonSystem(task.resources, task.threads), monitor
            )
            ray = None if purified is None else Ray.over_columns(lp, purified)
        if ray is not None:
            return certify(lp, closest), ray
    return None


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
    return replace(lp.mapped(without_costs).extended(violations), offset=0.0)


def _weights(y: Floats, scale: Floats) -> Floats:
    return np.divide(abs(y), scale, out=np.zeros(y.size), where=scale > 0)


def _above(y: Floats, scale: Floats, level: float) -> Floats:
    weights = _weights(y, scale)
    return np.where(weights > level * weights.max(initial=0), y, 0.0)


def _row_ray(lp: LP, candidates: Iterable[Floats], scale: Floats) -> Ray | None:
    rays = (Ray.over_rows(lp, y, _weights(y, scale)) for y in candidates if y.any())
    return next(filter(None, rays), None)


def _recession(lp: LP, scale: Floats) -> LP:
    return recession_cone(lp).mapped(_boxed, scale)


def _boxed(block: Block, scale: Floats) -> Block:
    reach = _reach(block, scale)
    return replace(block, lower=block.lower.clip(-reach), upper=np.minimum(block.upper, reach))


def _reach(block: Block, scale: Floats) -> Floats:
    """The step along each column that moves the scaled rows by 1."""
    return 1 / matrix.column_units(block.matrix, scale)


def _column_ray(lp: LP, candidates: Iterable[PerBlock[Floats]]) -> Ray | None:
    return next(filter(None, (Ray.over_columns(lp, d) for d in candidates)), None)


def _without_noise(block: Block, d: Floats, scale: Floats, level: float) -> Floats:
    return np.where(abs(d) > level * _reach(block, scale), d, 0.0)
