"""Passes on a cluster."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from dlp.engine.archive import archived_in
from dlp.engine.base import ShardedEngine
from dlp.engine.cluster import tasks
from dlp.engine.cluster.connection import Connection
from dlp.engine.cluster.dispatch import Dispatcher, ShardTasks, Work
from dlp.engine.cluster.placement import Placement
from dlp.engine.cluster.pool import WorkerLostError, WorkerPool
from dlp.engine.cluster.session import SolveSettings
from dlp.engine.cluster.stocks import Needs, directory, noting
from dlp.engine.cluster.transfers import Transfers
from dlp.engine.packing import Packed
from dlp.engine.shards import overlap
from dlp.engine.state import Job, Recipe
from dlp.engine.workspace import Partial
from dlp.model.source import Source
from dlp.monitoring.deadline import current_deadline
from dlp.monitoring.log import Log
from dlp.monitoring.progress import Advance


class ClusterEngine(ShardedEngine):
    """A shard's task prefers the worker that has its blocks, and an idle one may steal it.

    Whenever shards have moved, a job comes with the history of its state.
    """

    remote = True

    def __init__(
        self,
        source: Source,
        connection: Connection,
        memory_limit: int | None,
        system_bytes: int = 0,
        progress: bool = False,
        caches: bool = True,
    ) -> None:
        """`memory_limit` is each worker's. Raises if a worker is unfit for the solve."""
        super().__init__(source.outline, progress)
        self._source, self._connection = source, connection
        self._settings = SolveSettings(
            source if source.shared else source.outline, memory_limit, system_bytes, caches
        )
        self._log = (current_deadline().log or Log()) if progress else None
        self.replaying = 0  # the latest pass in which shards have moved
        self._open()

    def _open(self) -> None:
        self.needs: Needs = {}  # the source's
        with noting(self.needs):
            settings = Packed.of(self._settings)
        self.pool = WorkerPool(self._connection, settings, self._log)
        self.placement = Placement(self.outline.extents, self.pool)
        self.dispatcher = Dispatcher(self.pool).started()
        self.transfers = Transfers(self._source, self.dispatcher.arguments)
        self._closed = False

    def close(self) -> None:
        self._closed, self.needs = True, {}
        self.dispatcher.close()

    @contextmanager
    def reopened(self) -> Iterator[None]:
        """For a pass that may come after the engine's end. It then replays all that it needs."""
        if not self._closed:
            yield
            return
        self._open()
        with self:
            yield

    def _reduce(self, goal: Recipe, job: Job, blocks: Sequence[int], advance: Advance) -> Partial:
        return self.dispatcher.run(_Pass(self, goal, job, blocks), len(blocks), advance)


class _Pass(Work):
    def __init__(
        self, engine: ClusterEngine, goal: Recipe, job: Job, blocks: Sequence[int]
    ) -> None:
        self.name, self.needs = job.steps[-1].function, dict(engine.needs)
        self._engine, self._goal, self._job, self._blocks = engine, goal, job, blocks

    def tasks(self, again: bool) -> ShardTasks | None:
        """Sends each worker the data that it lacks."""
        engine, dispatcher, placement = (
            self._engine,
            self._engine.dispatcher,
            self._engine.placement,
        )
        if placement.update(go_home=not again):
            self.broke_off()
        if self._replays and (depot := engine.pool.connection.depot) is not None:
            depot.greet()
        job = engine.planner.from_scratch(self._goal, self._job) if self._replays else self._job
        with noting(self.needs):
            packed = Packed.of(job)
        if dispatcher.mend(self.needs):
            return None
        solve, serial, shares = engine.pool.solve, dispatcher.next_serial(), placement.shares()
        steps = dispatcher.arguments.of(packed, placement.shards[0].worker)
        where, needs = directory(self.needs), (packed.vectors, archived_in(job))
        planned = (
            tasks.ShardTask(solve, serial, number, part, each.worker, shares[each.worker], where)
            for number, each in enumerate(placement.shards)
            if (part := overlap(each.blocks, self._blocks))
        )
        return {task: (steps, engine.transfers.supply(task, *needs)) for task in planned}

    def missed(self, shard: int, worker: str) -> None:
        moved, ready = self._engine.placement.shards[shard], self._engine.pool.ready
        if self._replays and worker == moved.worker:  # so it is the session that is gone
            ready.pop(worker, None)
            raise WorkerLostError(f"the worker at {worker} lost its blocks")
        if worker in ready:
            moved.worker = worker

    def broke_off(self) -> None:
        self._engine.replaying = self._engine.passes

    @property
    def _replays(self) -> bool:
        return self._engine.replaying == self._engine.passes
