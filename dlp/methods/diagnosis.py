"""Why an LP has no optimum: two auxiliary LPs, each of which always has one.

    elastic     minimise the rows' total violation. If that is not zero, its y is a Farkas ray.
    recession   minimise c'd over the directions that nothing blocks, within a unit box.

Both are views of the user's blocks, solved like any LP, so they serve every method alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dlp.block import Block, Floats, constant
from dlp.certify import Point, RayCheck, Verdict, certify, check_column_ray, check_row_ray
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels import matrix
from dlp.methods.scaling import row_factors
from dlp.methods.task import Attempt, Solver, Task
from dlp.monitor import Monitor

TOLERANCES = (1e-9, 1e-13)
"""An auxiliary LP is solved to the first, and to the second if that leaves the matter open."""

NOISE_LEVELS = (1e-9, 1e-6, 1e-12, 1e-3, 0.0)
"""A ray is tried with its entries below each of these, relative to the largest, set to zero."""

PART_LEVELS = (1e-1, 1e-3, 1e-5)
"""Failing that, the rows above each of these are tried on their own."""

NEGLIGIBLE = 1e-11
"""An auxiliary optimum this near zero shows that there is no ray."""


@dataclass(frozen=True)
class RowRay:
    y: Floats
    weights: Floats  # each row's share of the proof, whatever the rows' units
    check: RayCheck


@dataclass(frozen=True)
class ColumnRay:
    d: PerBlock[Floats]
    check: RayCheck


@dataclass(frozen=True)
class Diagnosis:
    closest: Verdict  # a point that violates the rows as little as can be
    row_ray: RowRay | None = None
    column_ray: ColumnRay | None = None


def diagnose(solver: Solver, task: Task, monitor: Monitor) -> Diagnosis:
    lp = task.lp
    scale = row_factors(lp)
    monitor.note("minimising the rows' violation, to see whether the LP is infeasible")
    for attempt in _refinements(solver, _elastic(lp, scale), task, monitor):
        closest = certify(lp, Point(attempt.best.point.x, np.zeros(lp.rows)))
        if closest.residuals.primal <= NEGLIGIBLE and attempt.best.objective <= NEGLIGIBLE:
            break
        y = attempt.best.point.y
        if row_ray := _row_ray(lp, y, scale) or _row_ray_of_a_part(solver, task, monitor, y, scale):
            return Diagnosis(closest, row_ray=row_ray)
    # A large x has small relative residuals, so the violation itself must be small as well.
    bounds = scale * np.maximum(*(abs(_finite(side)) for side in (lp.row_lower, lp.row_upper)))
    met = attempt.best.objective <= task.tol * (1 + bounds.max(initial=0))
    if monitor.stopped or not (met and closest.is_feasible(task.tol)):
        return Diagnosis(closest)

    monitor.note("the LP is feasible; looking for a direction along which it is unbounded")
    for attempt in _refinements(solver, _recession(lp, scale), task, monitor):
        if attempt.succeeded(TOLERANCES[0]) and attempt.best.objective >= -NEGLIGIBLE:
            break
        if column_ray := _column_ray(lp, attempt.best.point.x, scale):
            return Diagnosis(closest, column_ray=column_ray)
    return Diagnosis(closest)


def _refinements(solver: Solver, lp: LP, task: Task, monitor: Monitor) -> Iterator[Attempt]:
    start = None
    for tol in TOLERANCES:
        attempt = solver(Task(lp, tol, task.threads, start, patient=True), monitor)
        yield attempt
        if monitor.stopped:
            return
        start = replace(attempt.last, point=attempt.best.point)


def _elastic(lp: LP, scale: Floats) -> LP:
    short, over = (np.flatnonzero(np.isfinite(side)) for side in (lp.row_lower, lp.row_upper))
    rows = np.concatenate((short, over))
    columns = matrix.unit_columns(
        lp.rows, rows, np.concatenate((1 / scale[short], -1 / scale[over]))
    )
    violations = Block(0, columns, *(constant(value, rows.size) for value in (1.0, 0.0, np.inf)))
    return replace(lp.mapped(_without_costs).extended(violations), offset=0.0)


def _without_costs(block: Block) -> Block:
    return replace(block, c=constant(0.0, block.cols))


def _row_ray_of_a_part(
    solver: Solver, task: Task, monitor: Monitor, y: Floats, scale: Floats
) -> RowRay | None:
    """The rows that weigh most in a flawed ray may conflict by themselves, and more cleanly."""
    lp, weights = task.lp, _weights(y, scale)
    for level in PART_LEVELS:
        kept = weights > level * weights.max(initial=0)
        if monitor.stopped or not kept.any():
            break
        lower, upper = np.where(kept, lp.row_lower, -np.inf), np.where(kept, lp.row_upper, np.inf)
        part = _elastic(replace(lp, row_lower=lower, row_upper=upper), scale)
        attempt = solver(Task(part, TOLERANCES[0], task.threads), monitor)
        if row_ray := _row_ray(lp, attempt.best.point.y, scale):
            return row_ray
    return None


def _weights(y: Floats, scale: Floats) -> Floats:
    return np.divide(abs(y), scale, out=np.zeros(y.size), where=scale > 0)


def _row_ray(lp: LP, y: Floats, scale: Floats) -> RowRay | None:
    weights = _weights(y, scale)
    for level in NOISE_LEVELS:
        kept = weights > level * weights.max(initial=0)
        if kept.any():
            ray = np.where(kept, y, 0.0) / abs(y[kept]).max()
            if (check := check_row_ray(lp, ray)).proves:
                return RowRay(ray, kept * weights / weights[kept].sum(), check)
    return None


def _recession(lp: LP, scale: Floats) -> LP:
    lower, upper = (np.where(np.isfinite(side), 0.0, side) for side in (lp.row_lower, lp.row_upper))
    return replace(lp.mapped(_directions, scale), row_lower=lower, row_upper=upper, offset=0.0)


def _directions(block: Block, scale: Floats) -> Block:
    reach = _reach(block, scale)
    lower, upper = -reach * np.isinf(block.lower), reach * np.isinf(block.upper)
    return replace(block, lower=lower, upper=upper)


def _reach(block: Block, scale: Floats) -> Floats:
    """The step along each column that moves the scaled rows by 1."""
    norms = matrix.column_norms(block.matrix, scale, np.arange(block.cols))
    return 1 / np.where(norms > 0, norms, 1.0)


def _column_ray(lp: LP, d: PerBlock[Floats], scale: Floats) -> ColumnRay | None:
    for level in NOISE_LEVELS:
        ray = lp.derive(_without_noise, lp.block, d, scale, level)
        if (check := check_column_ray(lp, ray)).proves:
            return ColumnRay(ray, check)
    return None


def _without_noise(block: Block, d: Floats, scale: Floats, level: float) -> Floats:
    return np.where(abs(d) > level * _reach(block, scale), d, 0.0)


def _finite(bounds: Floats) -> Floats:
    return np.where(np.isfinite(bounds), bounds, 0.0)
