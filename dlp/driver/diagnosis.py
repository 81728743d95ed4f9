"""Why an LP has no optimum: two auxiliary LPs, each of which always has one.

    elastic     minimise the rows' total violation. If that is not zero, its y is a Farkas ray.
    recession   minimise c'd over the directions that nothing blocks, within a unit box.

Both are views of the user's blocks, solved like any LP, so they serve every method alike. A ray
must hold to its last digit. If the method's does not, crossover makes a basic one of it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point, Verdict, certify, check_column_ray, check_row_ray
from dlp.certify.rays import ColumnRay, RowRay, recession_cone, without_costs
from dlp.driver.doubt import is_beyond_doubt
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, constant
from dlp.model.monitor import Monitor
from dlp.screening.crossover import cross_over
from dlp.screening.solver import Solver, Task
from dlp.transforms.scaling import row_factors

TOL = 1e-9
"""For an auxiliary LP, whatever the user's is."""

NOISE_LEVELS = (1e-9, 0.0, 1e-14, 1e-6)
"""A ray is tried with its entries below each of these, relative to the largest, set to zero."""

NEGLIGIBLE = 1e-11
"""An auxiliary optimum this near zero, in the LP's scales, shows that there is no ray."""


@dataclass(frozen=True)
class Diagnosis:
    closest: Verdict  # a point that violates the rows as little as can be
    ray: RowRay | ColumnRay | None = None


def diagnose(solver: Solver, task: Task, monitor: Monitor, budget: int) -> Diagnosis:
    lp = task.lp
    scale = row_factors(lp)

    def optima(auxiliary: LP) -> Iterator[Verdict]:
        """The method's, and then a basic one."""
        best = solver(Task(auxiliary, TOL, task.threads, patient=True), monitor).best
        yield best
        crossing = cross_over(auxiliary, best.point, TOL, monitor, budget, vertex=False)
        if crossing.verdict is not None:
            yield crossing.verdict

    monitor.note("minimising the rows' violation, to see whether the LP is infeasible")
    for best in optima(_elastic(lp, scale)):
        closest = certify(
            lp.mapped(without_costs), Point(best.point.x, np.zeros(lp.rows)), best.scales
        )
        if row_ray := _row_ray(lp, best.point.y, scale):
            return Diagnosis(certify(lp, closest.point), row_ray)
        if feasible := _is_feasible(lp, closest, best, task.tol):
            break
    closest = certify(lp, closest.point)
    if monitor.stopped or not feasible:
        return Diagnosis(closest)

    monitor.note("the LP is feasible; looking for a direction along which it is unbounded")
    for best in optima(_recession(lp, scale)):
        if column_ray := _column_ray(lp, best.point.x, scale):
            return Diagnosis(closest, column_ray)
        if best.scales and best.error <= TOL and best.objective >= -NEGLIGIBLE * best.scales.dual:
            break
    return Diagnosis(closest)


def _is_feasible(lp: LP, closest: Verdict, elastic: Verdict, tol: float) -> bool:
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


def _row_ray(lp: LP, y: Floats, scale: Floats) -> RowRay | None:
    weights = _weights(y, scale)
    for level in NOISE_LEVELS:
        kept = weights > level * weights.max(initial=0)
        if kept.any():
            ray = np.where(kept, y, 0.0)
            if (check := check_row_ray(lp, ray)).proves:
                return RowRay(ray, kept * weights, check)
    return None


def _recession(lp: LP, scale: Floats) -> LP:
    return recession_cone(lp).mapped(_boxed, scale)


def _boxed(block: Block, scale: Floats) -> Block:
    reach = _reach(block, scale)
    return replace(block, lower=block.lower.clip(-reach), upper=np.minimum(block.upper, reach))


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
