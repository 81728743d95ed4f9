"""A plain LP as a transport problem, for the network simplex method."""

import math
from dataclasses import replace

import numpy as np

from dlp.certify import Point, Ray, certify
from dlp.network.graph import find_graph
from dlp.solver.task import Attempt, SetbackError, Start, Task, Trouble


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
