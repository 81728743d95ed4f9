"""Choosing and starting the engine that a solve's options ask for."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from dlp.engine.archive import archiving
from dlp.engine.base import Engine
from dlp.engine.machine import usable_cores
from dlp.engine.memory import MemoryPlan, default_limit, plan_memory
from dlp.engine.parts import Crew
from dlp.engine.parts.threads import ThreadCrew
from dlp.engine.process import blas_threads, reusing_memory
from dlp.engine.profile import PassProfile
from dlp.engine.resident import ResidentEngine
from dlp.engine.threaded import ThreadedEngine
from dlp.kernels.matrix import unit_columns
from dlp.model.block import Block, constant
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.monitoring.deadline import current_deadline
from dlp.monitoring.log import Log

ALL_WORKERS_SETTING = "dlp.all-workers"
"""In Dask's configuration: whether even the shortest passes are shared among all workers."""

_record: ContextVar[list[PassProfile] | None] = ContextVar("record", default=None)
_enough: ContextVar[int | None] = ContextVar("enough", default=None)


@contextmanager
def launch(
    source: Source, options: Options, *, system_bytes: int = 0, limit: int | None = None
) -> Iterator[tuple[Engine, MemoryPlan]]:
    """An engine over the source, and the driver's memory plan.

    `system_bytes` is the expected size of one sum of the Newton system, or 0 if there will be none.
    `limit` is the options' `driver_limit`, if the caller has looked that up already.
    """
    limit, cluster = limit or driver_limit(options), options.on_a_cluster
    threads = options.threads or usable_cores()
    remote = source.remote and not cluster
    plan = plan_memory(source.outline, limit, threads, system_bytes, cluster=cluster, remote=remote)
    system_bytes = min(system_bytes, plan.sum_bytes)
    with ExitStack() as stack:
        stack.enter_context(blas_threads(1))
        stack.enter_context(reusing_memory())
        stack.enter_context(archiving(plan.history_bytes))
        engine: Engine
        if source.outline.cols == 0:
            engine = ResidentEngine([_empty_block(source.outline.rows)], source.outline)
        elif not cluster:
            engine = ThreadedEngine(
                source, plan.threads, plan.cache_bytes, options.progress, plan.reads_ahead
            )
        else:
            # Only a solve on a cluster pays for importing `distributed`.
            from dlp.engine.cluster.connection import connect
            from dlp.engine.cluster.engine import ClusterEngine

            connection = stack.enter_context(connect(options))
            worker_limit = limit if options.workers else options.memory_bytes
            engine = ClusterEngine(source, connection, worker_limit, system_bytes, options.progress)
            engine.placement.enough = _enough.get()
        if (record := _record.get()) is not None:
            stack.callback(record.extend, engine.profile)
        yield stack.enter_context(engine), plan


@contextmanager
def reading(source: Source, options: Options) -> Iterator[Engine]:
    """An engine for a few passes beside a solve's own, which keep no block and take no step.

    They run on the cluster only if that is open already, and its workers can read the source.
    """
    if source.shared and options.client is not None:
        from dlp.engine.cluster.connection import connect
        from dlp.engine.cluster.engine import ClusterEngine

        limit, progress = options.memory_bytes, options.progress
        with (
            connect(options) as connection,
            ClusterEngine(source, connection, limit, progress=progress, caches=False) as engine,
        ):
            yield engine
        return
    limit, threads = driver_limit(options), options.threads or usable_cores()
    plan = plan_memory(source.outline, limit, threads, driver=False, remote=source.remote)
    with ThreadedEngine(source, plan.threads, 0, options.progress, plan.reads_ahead) as threaded:
        yield threaded


@contextmanager
def keeping_cluster(options: Options) -> Iterator[Options]:
    """Options under which any number of launches share the cluster that these ask for, if any."""
    if not options.on_a_cluster:
        yield options
        return
    from dlp.engine.cluster.connection import connect

    limit = driver_limit(options) if options.workers else options.memory_bytes
    with connect(options) as connection:
        yield replace(options, workers=None, client=connection, memory_limit=limit)


@contextmanager
def crew_for(options: Options) -> Iterator[Crew]:
    """The threads or the cluster that the options ask for. Solve with the crew's own `options`.

    Parts on threads last as long as they are referred to. Those on a cluster last as long as the
    connection, which is that of the outermost `crew_for` or `keeping_cluster`.
    """
    limit = driver_limit(options)
    if not options.on_a_cluster:
        yield ThreadCrew(options, limit)
        return
    from dlp.engine.cluster.crew import ClusterCrew
    from dlp.engine.cluster.depot import Depot

    with keeping_cluster(options) as kept:
        connection, log = kept.client, (current_deadline().log or Log()) if kept.progress else None
        connection.depot = connection.depot or Depot(connection, kept.memory_bytes, log)
        yield ClusterCrew(connection.depot, kept, limit)


def may_spare_workers(options: Options) -> bool:
    """Whether the options ask for a cluster, and do not insist on all of its workers."""
    if not options.on_a_cluster or getattr(options.client, "exclusive", False):
        return False
    import dask

    return not dask.config.get(ALL_WORKERS_SETTING, False)


@contextmanager
def on_workers_enough_for(threads: int | None) -> Iterator[None]:
    """An engine that is launched within leaves a cluster's further workers idle. None takes all."""
    token = _enough.set(threads)
    try:
        yield
    finally:
        _enough.reset(token)


@contextmanager
def recording_passes() -> Iterator[list[PassProfile]]:
    """Yield a list that gets a record of each pass over the LP, as each solve within ends.

    A record splits the pass's `seconds` into `reading`, `kernels` and `communication`, and has
    its `tasks`, `bytes_read`, `bytes_to_workers`, `bytes_to_driver` and `peak_rss`. Only solves
    that this thread starts are recorded, and no pass over a working set is.
    """
    record: list[PassProfile] = []
    token = _record.set(record)
    try:
        yield record
    finally:
        _record.reset(token)


def driver_limit(options: Options) -> int:
    """Of its memory. By default it shares the machine evenly with the workers that it starts."""
    return options.memory_bytes or default_limit() // (1 + (options.workers or 0))


def _empty_block(rows: int) -> Block:
    """A pass needs a block to give its result a shape."""
    nothing = constant(0.0, 0)
    return Block(0, unit_columns(rows, np.empty(0, np.int64), nothing), nothing, nothing, nothing)
