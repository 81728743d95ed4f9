"""Solving an LP that is a transport problem in disguise.

The transport code is imported only once it is needed, as it brings SciPy's sparse arrays with it.
"""

import math
from dataclasses import replace

import numpy as np

from dlp.certify import Point, Ray, certify
from dlp.monitoring.monitor import Monitor
from dlp.network.graph import BipartiteGraph, find_graph
from dlp.screening.solver import Attempt, Start, Task

LEAST_COLUMNS = 25_000
"""With fewer, a whole solve by the other methods takes less time than loading this one's code."""

COLUMN_BYTES = 100
"""A column's ends, cost and pair, its place in the matrix of costs, and temporaries."""


def as_transport(task: Task, monitor: Monitor, budget: int) -> Attempt | None:
    """None leaves the LP to the general methods. The driver may hold `budget` bytes of columns."""
    lp = task.lp
    fits = LEAST_COLUMNS <= lp.cols <= budget // COLUMN_BYTES and lp.nonzeros <= 2 * lp.cols
    if not fits or monitor.stopped:
        return None
    graph = find_graph(lp)
    return None if graph is None else _solved(graph, task, monitor)


def _solved(graph: BipartiteGraph, task: Task, monitor: Monitor) -> Attempt | None:
    from dlp.network.balanced import Balanced
    from dlp.network.generation import METHOD
    from dlp.network.optimum import find_plan
    from dlp.network.pairs import first_unusable, on_the_driver

    if first_unusable(graph.costs) is not None or (balanced := Balanced.of(graph)) is None:
        return None
    lp, n = task.lp, balanced.a.size
    monitor.note("the LP is a transport problem, so the network simplex method solves it")
    with on_the_driver(balanced.costs, task.threads) as pairs:
        found = find_plan(pairs, balanced.a, balanced.b, task.tol, monitor, offset=lp.offset)
    feasible = found.ray is None
    y = balanced.y(found.plan.u, found.plan.v)[: lp.rows] if feasible else np.zeros(lp.rows)
    best = certify(lp, Point(lp.spread(balanced.x(found.plan)), y))
    # The plan's own residuals are free of units, which is what a point's doubt asks for.
    doubt = found.score.error if found.finished else math.inf
    attempt = Attempt(replace(best, doubt=doubt), METHOD, Start(best.point, METHOD))
    if found.ray is not None:
        y = balanced.y(found.ray[:n], found.ray[n:])[: lp.rows]
        if (ray := Ray.over_rows(lp, y, abs(y * graph.entries[: lp.rows]))) is not None:
            return replace(attempt, ray=ray)
    elif monitor.stopped or max(best.residuals.worst, doubt) <= task.tol:
        return attempt
    monitor.note("that has not settled the LP; going on by the general methods")
    return None
