"""`transport`: start the engine, find a plan, and report it in the user's terms."""

import copy
import functools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dlp import certify
from dlp.display.text import Facts, as_html, as_lines
from dlp.engine.launch import launch
from dlp.engine.lp import LP
from dlp.engine.memory import RUNTIME_BYTES, default_limit, working_set_bytes
from dlp.errors import ResourceError
from dlp.model.block import Flags, Floats, Integers
from dlp.model.options import Options
from dlp.model.status import Iteration, Residuals, Status
from dlp.monitoring.deadline import StoppedError, cause_of, phase
from dlp.monitoring.monitor import Monitor
from dlp.network import tuning
from dlp.network.arguments import aligned, check_costs, check_masses
from dlp.network.optimum import ScoredPlan, find_plan
from dlp.network.pairs import Costs, Held, Pairs
from dlp.network.simplex import driver_bytes
from dlp.support.sizes import format_bytes

POINTS_NAMED = 5


@dataclass(frozen=True, eq=False, repr=False)
class TransportResult:
    """The last plan found, with its true residuals over all pairs, whatever the status.

    If a limit left no time to price it, the dual residual and the gap may be infinite.

    `plan[i, j]` is the mass that goes from source i to sink j. At an optimum, u[i] + v[j] is at
    most the pair's cost, and equals it wherever the plan moves mass. `ray` is None unless the
    status is infeasible. It then has an entry for each source and then for each sink: those of an
    allowed pair add up to at most 0, and yet its product with the masses is positive.
    """

    status: Status
    objective: float
    plan: "csr_array"
    u: Floats
    v: Floats
    ray: Floats | None
    residuals: Residuals
    iterations: int
    passes: int
    seconds: float
    message: str
    history: tuple[Iteration, ...]

    def __repr__(self) -> str:
        return f"<TransportResult {self.status}: objective {self.objective:.12g}>"

    def __str__(self) -> str:
        return as_lines(self._facts())

    def _repr_html_(self) -> str:
        return as_html(self._facts())

    def _facts(self) -> Facts:
        residuals = (f"{name} {size:.1e}" for name, size in asdict(self.residuals).items())
        return (
            ("status", f"{self.status}: {self.message}"),
            ("objective", f"{self.objective:.12g}"),
            ("residuals", ", ".join(residuals)),
            ("plan", f"{self.plan.nnz:,} of {self.u.size:,} x {self.v.size:,} pairs"),
            ("work", f"{self.iterations} iterations, {self.passes} passes, {self.seconds:.2f} s"),
        )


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
    monitor = Monitor(options, started, 1.0, lambda: 0)
    with monitor.running():
        a, b, points = aligned(a, b, cost, points)
        costs, flipped = check_costs(cost, points, metric)
        a, b, allowance = check_masses(a, b, *costs.shape[:: -1 if flipped else 1])
        return run_transport(a, b, allowance, costs, flipped, options, monitor)


def run_transport(
    a: Floats,
    b: Floats,
    allowance: float,
    costs: Costs,
    flipped: bool,
    options: Options,
    monitor: Monitor,
) -> TransportResult:
    """If `flipped`, the sources of `costs` are the points of b.

    Masses that fall short by the share `allowance` do so by rounding.
    """
    step, found = -1 if flipped else 1, None
    sent, received = (a, b)[::step]
    with (
        suppress(StoppedError),  # in starting the engine, or in reading a few costs
        _pairs_of(costs, (a.size, b.size), options, monitor) as pairs,
    ):
        found = find_plan(pairs, sent, received, options.tol, monitor, allowance=allowance)
    found = found or ScoredPlan.nothing(sent, received)
    status = certify.status(
        found.score,
        options.tol,
        row_ray=found.check,
        stopped=monitor.stopped,
        finished=found.finished,
    )
    plan, ray = found.plan, found.ray
    if ray is not None and flipped:
        ray = np.roll(ray, a.size)
    u, v = (plan.u, plan.v)[::step]
    ends = (plan.arcs.sources, plan.arcs.sinks)[::step]
    return TransportResult(
        status=status,
        objective=found.score.objective,
        plan=_as_matrix(plan.x, ends[0], ends[1], (a.size, b.size)),
        u=u,
        v=v,
        ray=ray,
        residuals=found.score.residuals,
        iterations=len(monitor.history),
        passes=monitor.passes,
        seconds=monitor.seconds,
        message=_message(status, options.tol) if ray is None else _shortage(ray, a, b),
        history=tuple(monitor.history),
    )


@contextmanager
def _pairs_of(
    costs: Costs, shape: tuple[int, int], options: Options, monitor: Monitor
) -> Iterator[Pairs]:
    """Few pairs are held in a table. An engine is started for many, or to read that table."""
    needed, all_pairs = driver_bytes(shape), tuning.PAIR_BYTES * shape[0] * shape[1]
    modest = needed + all_pairs <= tuning.MODEST_BYTES
    limit = options.memory_bytes or (RUNTIME_BYTES if modest else default_limit())
    if needed > limit:
        raise ResourceError(
            f"a plan between {shape[0]:,} and {shape[1]:,} points needs {format_bytes(needed)}, "
            f"but the memory limit is {format_bytes(limit)}; raise memory_limit"
        )
    few = costs.are_few and all_pairs <= working_set_bytes(limit)
    table = costs.table() if few else None
    if table is not None and not options.on_a_cluster:
        held = Held(table)
        with monitor.counting(lambda: held.passes):
            yield Pairs.held(costs, held)
        return

    with launch(costs, options) as (engine, memory), monitor.counting(lambda: engine.passes):
        # The memory plan leaves room for a working set of the usual size. This may need more.
        engine.resize_cache(memory.cache_beside(max(0, needed - 2 * memory.working_set_bytes)))
        pairs = Pairs.of(costs, LP.of(engine), memory.threads)
        if not few:
            yield pairs
            return
        with phase("reading the costs", grace=True):
            held = Held(pairs.read() if table is None else table)
        with monitor.counting(lambda: held.passes):
            yield Pairs.held(costs, held)


def _as_matrix(x: Floats, rows: Integers, columns: Integers, shape: tuple[int, int]) -> csr_array:
    """The entries are distinct and in range, which SciPy's constructor would take long to check."""
    order = (rows * shape[1] + columns).argsort(kind="stable")
    matrix = copy.copy(_empty_matrix(shape))
    matrix.data, matrix.indices = x[order], columns[order]
    matrix.indptr = rows[order].searchsorted(np.arange(shape[0] + 1))
    return matrix


@functools.lru_cache(maxsize=1)
def _empty_matrix(shape: tuple[int, int]) -> csr_array:
    return csr_array(shape)


def _message(status: Status, tol: float) -> str:
    return {
        Status.OPTIMAL: f"all residuals are at most {tol:g}",
        Status.INACCURATE: f"double precision cannot prove this plan optimal to {tol:g}",
        Status.NUMERICAL_ERROR: "the arithmetic overflowed; check the scale of the data",
    }.get(status) or f"{cause_of(status)}; this is the best plan so far"


def _shortage(ray: Floats, a: Floats, b: Floats) -> str:
    sides = [("a", a, ray[: a.size]), ("b", b, ray[a.size :])]
    (name, masses, own), (other, others, theirs) = sides[:: 1 if ray[: a.size].max() > 0 else -1]
    return (
        f"{name} has a mass of {masses @ own:.12g} at {_listed(own > 0)}, but the allowed pairs "
        f"link that to only {others @ abs(theirs):.12g} of {other}"
    )


def _listed(flags: Flags) -> str:
    points = np.flatnonzero(flags)
    rest = f" and {points.size - POINTS_NAMED:,} more" if points.size > POINTS_NAMED else ""
    named = ", ".join(map(str, points[:POINTS_NAMED]))
    return f"point{'s' * (points.size > 1)} {named}{rest}"
