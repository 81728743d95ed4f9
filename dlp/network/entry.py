"""Exact optimal transport."""

import time
from collections.abc import Callable
from typing import Any

from dlp.model.options import Options
from dlp.model.status import Iteration
from dlp.monitoring.deadline import Deadline
from dlp.network.arguments import aligned, check_costs, check_masses
from dlp.network.result import TransportResult
from dlp.network.run import run_transport


def transport(
    a: Any = None,
    b: Any = None,
    cost: Any = None,
    *,
    points: tuple[Any, Any] | None = None,
    metric: str | Callable[[Any, Any], Any] | None = None,
    tol: float = 1e-8,
    time_limit: float | None = None,
    max_iter: int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    client: Any = None,
    memory_limit: int | str | None = None,
    progress: bool = False,
    callback: Callable[[Iteration], object] | None = None,
) -> TransportResult:
    """Move the masses `a` of the sources to the masses `b` of the sinks, at the least cost.

    Args:
        a, b: masses of at least 0, with equal totals. None stands for equal masses, with the
            other's total, or 1. A pandas Series is aligned with the labels of `cost` or `points`.
        cost: a matrix with a row for each source: NumPy, Zarr or Dask, where inf forbids a pair;
            or SciPy sparse, where only the stored entries are allowed.
        points: instead of `cost`, arrays (X, Y) with a row for each source and for each sink.
        metric: for `points`: "sqeuclidean", which is the default, "euclidean", "cityblock", or a
            function that returns the matrix of costs between some rows of X and some rows of Y.
        tol: the status is optimal once all three residuals are at most this. They are relative
            to the masses and to the plan's cost.
        max_iter: rounds of pivoting and pricing, after which the plan so far is returned.
        time_limit, threads, workers, client, memory_limit, progress, callback: as for `solve`.
    """
    started = time.perf_counter()
    options = Options(
        tol=tol,
        time_limit=time_limit,
        max_iter=max_iter,
        threads=threads,
        workers=workers,
        client=client,
        memory_limit=memory_limit,
        progress=progress,
        callback=callback,
    )
    with Deadline(options.time_limit, started, options.progress).applied():
        a, b, points = aligned(a, b, cost, points)
        costs, flipped = check_costs(cost, points, metric)
        a, b, allowance = check_masses(a, b, *costs.shape[:: -1 if flipped else 1])
        return run_transport(a, b, allowance, costs, flipped, options, started)
