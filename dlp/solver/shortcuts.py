"""Two ways to an answer that need no Newton method. Each raises a setback if it gives none."""

import math
from dataclasses import replace

import numpy as np

from dlp.certify import Point, Ray, certify
from dlp.engine.lp import LP
from dlp.model.basis import Basis
from dlp.model.status import Status
from dlp.monitoring.deadline import StoppedError, phase
from dlp.network.graph import find_graph
from dlp.simplex.crossover import cross_over
from dlp.solver.task import Attempt, SetbackError, Start, Task, Trouble

SIMPLEX = "simplex"


def by_pivots(task: Task) -> Attempt:
    """From the basis of the task's start. After a small change, a few are quicker than a method."""
    lp, start, monitor = task.lp, task.start, task.monitor
    if start is None or start.basis is None or not _is_a_basis(start.basis, lp):
        raise _failure("the earlier basis is not one of this LP")
    try:
        with phase("pivoting from the earlier basis"):
            crossing = cross_over(
                lp, start.point, task.tol, monitor, task.budget, vertex=True, basis=start.basis
            )
    except StoppedError as stop:
        raise _failure(str(stop)) from None
    best, ray = crossing.solution, crossing.ray
    if best is None or crossing.obstacle is not None:
        raise _failure("pivots from the earlier basis have not reached an optimum")
    if ray is not None and ray.shows is Status.UNBOUNDED and not best.is_feasible(task.tol):
        raise _failure("the pivots have found a ray, but no feasible point")
    monitor.record(SIMPLEX, lp.cols, best.objective, best.residuals, 1.0)
    return Attempt(best, SIMPLEX, Start(best.point), ray=ray, basis=crossing.basis)


def as_transport(task: Task) -> Attempt:
    """The transport code is imported only here, as it brings SciPy's sparse arrays with it."""
    from dlp.network.balanced import Balanced
    from dlp.network.generation import METHOD
    from dlp.network.optimum import find_plan
    from dlp.network.pairs import first_unusable, on_the_driver

    lp, monitor, graph = task.lp, task.monitor, find_graph(task.lp)
    usable = graph is not None and first_unusable(graph.costs) is None
    if graph is None or not usable or (balanced := Balanced.of(graph)) is None:
        raise _failure("the LP as a whole is no transport problem")
    with on_the_driver(balanced.costs, task.threads) as pairs:
        found = find_plan(pairs, balanced.a, balanced.b, task.tol, monitor, offset=lp.offset)
    feasible, n = found.ray is None, balanced.a.size
    y = balanced.y(found.plan.u, found.plan.v)[: lp.rows] if feasible else np.zeros(lp.rows)
    best = certify(lp, Point(lp.spread(balanced.x(found.plan)), y))
    # The plan's own residuals are free of units, as a scaled error must be.
    error = found.score.error if found.finished else math.inf
    attempt = Attempt(replace(best, scaled_error=error), METHOD, Start(best.point, METHOD))
    if found.ray is not None:
        y = balanced.y(found.ray[:n], found.ray[n:])[: lp.rows]
        if (ray := Ray.over_rows(lp, y, abs(y * graph.entries[: lp.rows]))) is not None:
            return replace(attempt, ray=ray)
    elif monitor.stopped or max(best.residuals.worst, error) <= task.tol:
        return attempt
    raise _failure("the network simplex method has not settled the LP")


def _failure(reason: str) -> SetbackError:
    return SetbackError(Trouble.SHORTCUT_FAILED, reason)


def _is_a_basis(basis: Basis, lp: LP) -> bool:
    within = (basis.rows < lp.rows).all() and (basis.columns < lp.cols).all()
    return bool(within) and lp.cols > 0 and basis.rows.size + basis.columns.size == lp.rows
