"""A pass as a Dask graph, run again when workers are lost or take over from one another."""

import functools
import re
import time
from collections.abc import Callable, Sequence
from typing import Any

from dask.base import annotate
from dask.utils import funcname
from distributed import KilledWorker

from dlp.engine.archive import archived_in
from dlp.engine.base import ShardedEngine
from dlp.engine.cluster import tasks
from dlp.engine.cluster.connection import POLL_SECONDS, Connection
from dlp.engine.cluster.placement import Placement
from dlp.engine.cluster.pool import WorkerLostError, WorkerPool
from dlp.engine.cluster.session import Settings
from dlp.engine.cluster.transfers import Transfers
from dlp.engine.packing import Packed
from dlp.engine.profile import Cost
from dlp.engine.shards import overlap, reduce_tree
from dlp.engine.state import Job, Recipe
from dlp.engine.workspace import Partial
from dlp.errors import ClusterError
from dlp.model.display.progress import QUIET_SECONDS, Advance
from dlp.model.source import Source
from dlp.support.compiling import clock

ATTEMPTS = 10
"""At one pass. If so many lose a worker, then it is the pass itself that brings them down."""


class _SumIsWaitingError(Exception):
    """Dask never steals a task as short as an addition, even from behind a long one."""


class ClusterEngine(ShardedEngine):
    """A shard's task prefers the worker that has its blocks, and an idle one may steal it.

    Whenever shards have moved, a job comes with the history of its state.
    """

    def __init__(
        self,
        source: Source,
        connection: Connection,
        memory_limit: int | None,
        system_bytes: int = 0,
        progress: bool = False,
    ) -> None:
        """`memory_limit` is each worker's. Raises if a worker is unfit for the solve."""
        super().__init__(source.outline, progress)
        sent = source if source.shared else source.outline
        settings = Settings(sent, memory_limit, system_bytes)
        self.pool = WorkerPool(connection, Packed.of(settings))
        self.placement = Placement(source.outline.extents, self.pool)
        self._transfers = Transfers(source, self.pool)
        self._serial = 0  # of the latest graph
        self._total: Any = None  # its future
        self._replaying = 0  # the latest pass in which shards have moved
        try:
            self.pool.start()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._hold(None)
        self._transfers.next_pass(keep=0)
        self.pool.close()

    def _reduce(self, goal: Recipe, job: Job, blocks: Sequence[int], advance: Advance) -> Partial:
        sent_before, shown, asked = self._transfers.bytes_sent, 0, time.monotonic()

        def show_progress() -> None:
            nonlocal shown, asked
            if self._progress and time.monotonic() > asked + QUIET_SECONDS:
                ask = (tasks.blocks_done, self.pool.solve, self._serial)
                counts = self.pool.connection.run_briefly(*ask, workers=self.pool.free)
                advance(max(0, sum(counts.values()) - shown))
                shown, asked = max(shown, sum(counts.values())), time.monotonic()

        self._transfers.next_pass()
        for failures in range(ATTEMPTS):
            try:
                total, cost = self._attempt(goal, job, blocks, show_progress)
            except WorkerLostError as error:
                cause, self._replaying = str(error), self.passes
                self._hold(None)
                self._transfers.next_pass(keep=0)  # Dask cannot recompute scattered data
                time.sleep(failures * POLL_SECONDS)  # the scheduler may hear of a death after us
                self.pool.refresh(now=True)
            else:
                advance(len(blocks) - shown)
                clock.add(cost.compiling)
                sent = self._transfers.bytes_sent - sent_before
                traffic = Cost(bytes_to_workers=sent, bytes_to_driver=total.nbytes)
                return Partial(total.open(), cost.then(traffic))
        raise ClusterError(
            f"a pass broke off {ATTEMPTS} times, the last because {cause}; see the workers' logs, "
            f"and if they run out of memory, lower memory_limit{self.pool.dask_mismatch()}"
        )

    def _attempt(
        self, goal: Recipe, job: Job, blocks: Sequence[int], meanwhile: Callable[[], None]
    ) -> tasks.Sum:
        again = False
        while True:
            self.pool.wait()
            if self.placement.update(go_home=not again):
                self._replaying = self.passes
            replay = self._replaying == self.passes
            steps = self.planner.from_scratch(goal, job) if replay else job
            try:
                return self._compute(steps, blocks, meanwhile)
            except tasks.CacheMissError as miss:
                shard, worker = self.placement.shards[miss.args[0]], miss.args[1]
                if replay and worker == shard.worker:  # so it is the session that is gone
                    self.pool.ready.pop(worker, None)
                    raise WorkerLostError(f"the worker at {worker} lost its blocks") from None
                if worker in self.pool.ready:
                    shard.worker = worker
            except _SumIsWaitingError:
                pass  # Its terms will now be computed elsewhere.
            again, self._replaying = True, self.passes
            self.pool.refresh(now=True)

    def _shard_tasks(
        self, job: Job, blocks: Sequence[int]
    ) -> dict[tasks.ShardTask, tuple[Any, ...]]:
        """Each with its further arguments, once its worker has what only the driver can give."""
        self._serial = serial = self._serial + 1
        packed, shares = Packed.of(job), self.placement.shares()
        steps = self._transfers.argument(packed, self.placement.shards[0].worker)
        planned = (
            tasks.ShardTask(self.pool.solve, serial, number, part, each.worker, shares[each.worker])
            for number, each in enumerate(self.placement.shards)
            if (part := overlap(each.blocks, blocks))
        )
        needs = packed.vectors, archived_in(job)
        return {task: (steps, self._transfers.supply(task, *needs)) for task in planned}

    def _compute(self, job: Job, blocks: Sequence[int], meanwhile: Callable[[], None]) -> tasks.Sum:
        pool, graph, workers = self.pool, dict[Any, Any](), dict[Any, list[str]]()
        loose = not (pool.unfit or pool.connection.exclusive)
        # The dashboard shows a key's words up to the first that is not all letters.
        words = re.findall("[A-Za-z]+", funcname(job.steps[-1].function))
        for task, args in self._shard_tasks(job, blocks).items():
            key = ("-".join(["dlp", *words, pool.solve]), task.serial, task.shard)
            graph[key] = (functools.partial(tasks.run_shard, task), *args)
            workers[key] = [task.worker]
        shards = list(graph)

        def add(terms: list[Any]) -> Any:
            key = (f"dlp-tree-sum-{pool.solve}", self._serial, len(graph))
            graph[key], workers[key] = (tasks.add, *terms), [] if loose else list(pool.ready)
            return key

        root, sums = reduce_tree(shards.copy(), add), graph.keys() - shards
        with annotate(workers=workers.get, allow_other_workers=loose):
            self._hold(total := pool.follow(lambda: pool.client.get(graph, root, sync=False)))
        started = moving = time.monotonic()

        def check_sums() -> None:
            """Starting again is worth it once a sum has waited as long as its terms took."""
            nonlocal moving
            waiting = any(each.busy and sums & each.dlp_tasks for each in pool.present.values())
            if not (waiting and pool.free):
                moving = time.monotonic()
            elif time.monotonic() - moving > moving - started:
                raise _SumIsWaitingError

        answer = pool.follow(lambda: total.exception() or total.result(), check_sums, meanwhile)
        if isinstance(answer, KilledWorker):
            raise WorkerLostError(str(answer))
        if isinstance(answer, BaseException):  # a task's own, even if it is an OSError
            raise answer if isinstance(answer, tasks.CacheMissError) else pool.explained(answer)
        return answer

    def _hold(self, total: Any) -> None:
        """Let the last graph go only now: a message of its own would delay this one by 10 ms."""
        if self._total is not None:
            self._total.release()
        self._total = total
