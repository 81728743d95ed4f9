"""A pass as a Dask graph, run again when workers are lost or take over from one another."""

import concurrent.futures
import functools
import re
import time
from collections.abc import Callable, Sequence
from typing import Any

from dask.base import annotate
from dask.utils import funcname
from distributed import Future, KilledWorker

from dlp.engine.archive import archived_in
from dlp.engine.base import ShardedEngine
from dlp.engine.cluster import tasks
from dlp.engine.cluster.connection import LISTING_SECONDS, Connection
from dlp.engine.cluster.graph import PassGraph, SumIsWaitingError
from dlp.engine.cluster.placement import Placement
from dlp.engine.cluster.pool import WorkerLateError, WorkerLostError, WorkerPool
from dlp.engine.cluster.session import SessionSettings
from dlp.engine.cluster.transfers import Transfers
from dlp.engine.packing import Packed
from dlp.engine.profile import Cost
from dlp.engine.shards import overlap, reduce_tree
from dlp.engine.state import Job, Recipe
from dlp.engine.workspace import Partial
from dlp.errors import ClusterError
from dlp.model.source import Source
from dlp.monitoring.deadline import current_deadline, heed
from dlp.monitoring.log import Log
from dlp.monitoring.progress import QUIET_SECONDS, Advance
from dlp.support.compiling import clock

ATTEMPTS = 10
"""A pass is tried this many times. If each try loses a worker, the pass itself is the cause."""


class ClusterEngine(ShardedEngine):
    """A shard's task prefers the worker that has its blocks, and an idle one may steal it.

    Whenever shards have moved, a job comes with the history of its state. If a worker is late,
    a second graph does without it, and the first of the two to give the sum wins.
    """

    remote = True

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
        settings = SessionSettings(sent, memory_limit, system_bytes)
        log = (current_deadline().log or Log()) if progress else None
        self.pool = WorkerPool(connection, Packed.of(settings), log)
        self.placement = Placement(source.outline.extents, self.pool)
        self._transfers = Transfers(source, self.pool)
        self._serial = 0  # of the graphs that are racing; a later one stops their shards
        self._racing: list[PassGraph] = []
        self._spent: list[PassGraph] = []  # that are yet to be released
        self._sent = 0  # graphs
        self._replaying = 0  # the latest pass in which shards have moved
        try:
            self.pool.start()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._end_race()
        self._release()
        self._transfers.next_pass(keep=0)
        self.pool.close()

    def _reduce(self, goal: Recipe, job: Job, blocks: Sequence[int], advance: Advance) -> Partial:
        sent_before, shown, asked = self._transfers.bytes_sent, 0, time.monotonic()
        counts: concurrent.futures.Future[dict[str, int]] | None = None

        def show_progress() -> None:
            nonlocal shown, asked, counts
            if counts is not None and counts.done():
                done = 0 if counts.exception() else min(len(blocks), sum(counts.result().values()))
                advance(max(0, done - shown))
                shown, asked, counts = max(shown, done), time.monotonic(), None
            elif self._progress and counts is None and time.monotonic() > asked + QUIET_SECONDS:
                ask = (tasks.blocks_done, self.pool.solve, self._serial)
                counts = self.pool.connection.tell(*ask, workers=self.pool.free)

        self._transfers.next_pass()
        for failures in range(ATTEMPTS):
            try:
                total, cost = self._attempt(goal, job, blocks, show_progress)
            except WorkerLostError as error:
                cause, self._replaying = str(error), self.passes
                self._end_race()
                self._release()
                self._transfers.next_pass(keep=0)  # Dask cannot recompute scattered data
                if failures > 1:  # a pass that keeps breaking off makes no progress
                    heed("running a pass again")
                time.sleep(failures * LISTING_SECONDS)  # the scheduler may hear of a death after us
                self.pool.refresh(now=True)
            else:
                advance(len(blocks) - shown)
                clock.add(cost.compiling)
                sent = self._transfers.bytes_sent - sent_before
                traffic = Cost(bytes_to_workers=sent, bytes_to_driver=total.nbytes)
                return Partial(total.open(), cost.then(traffic))
            finally:
                self._end_race()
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
                self._racing.append(self._send(steps, blocks))
                return self._await_sum(meanwhile)
            except WorkerLateError:
                pass  # The graphs so far stay in the race.
            except tasks.CacheMissError as miss:
                self._end_race()
                shard, worker = self.placement.shards[miss.args[0]], miss.args[1]
                if replay and worker == shard.worker:  # so it is the session that is gone
                    self.pool.ready.pop(worker, None)
                    raise WorkerLostError(f"the worker at {worker} lost its blocks") from None
                if worker in self.pool.ready:
                    shard.worker = worker
            except SumIsWaitingError:
                self._end_race()  # Its terms will now be computed elsewhere.
            again, self._replaying = True, self.passes
            self.pool.refresh(now=True)

    def _shard_tasks(
        self, job: Job, blocks: Sequence[int]
    ) -> dict[tasks.ShardTask, tuple[Any, ...]]:
        """The shards' tasks and their arguments. Sends each worker the data that it lacks."""
        self._serial = serial = self._serial + (not self._racing)
        packed, shares = Packed.of(job), self.placement.shares()
        steps = self._transfers.argument(packed, self.placement.shards[0].worker)
        planned = (
            tasks.ShardTask(self.pool.solve, serial, number, part, each.worker, shares[each.worker])
            for number, each in enumerate(self.placement.shards)
            if (part := overlap(each.blocks, blocks))
        )
        needs = packed.vectors, archived_in(job)
        return {task: (steps, self._transfers.supply(task, *needs)) for task in planned}

    def _send(self, job: Job, blocks: Sequence[int]) -> PassGraph:
        pool, graph, workers = self.pool, dict[Any, Any](), dict[Any, list[str]]()
        inputs: dict[Any, set[Any]] = {}
        self._sent += 1
        # The dashboard shows a key's words up to the first that is not all letters.
        words = re.findall("[A-Za-z]+", funcname(job.steps[-1].function))
        for task, args in self._shard_tasks(job, blocks).items():
            key = ("-".join(["dlp", *words, pool.solve]), self._sent, task.shard)
            graph[key] = (functools.partial(tasks.run_shard, task), *args)
            inputs[key] = {each.key for pieces in args for each in pieces if type(each) is Future}
            workers[key] = [task.worker]
        shards = list(graph)
        # Dask takes a frozen worker for an idle one, and would give it tasks.
        loose = not (pool.unfit or pool.connection.exclusive or pool.absent & pool.present.keys())
        adders = [] if loose else pool.usable

        def add(terms: list[Any]) -> Any:
            key = (f"dlp-tree-sum-{pool.solve}", self._sent, len(graph))
            graph[key], inputs[key], workers[key] = (tasks.add, *terms), set(terms), adders
            return key

        root = reduce_tree(shards.copy(), add)
        with annotate(workers=workers.get, allow_other_workers=loose):
            total = pool.follow(lambda: pool.client.get(graph, root, sync=False))
        self._release()
        return PassGraph(pool, total, shards, inputs)

    def _await_sum(self, meanwhile: Callable[[], None]) -> tasks.Sum:
        """The sum from whichever graph ends first. A failure counts only in the latest graph."""
        pool, latest = self.pool, self._racing[-1]

        def watch() -> list[str]:
            heed()
            latest.check(may_overtake=len(self._racing) == 1)
            meanwhile()
            return latest.doubted

        running = {each.answer: each for each in self._racing}
        while (winner := running.pop(pool.first(list(running), watch))) is not latest:
            if not (winner.answer.exception() or isinstance(winner.answer.result(), BaseException)):
                break
        answer = pool.outcome(winner.answer)
        if isinstance(answer, KilledWorker):
            raise WorkerLostError(str(answer))
        if isinstance(answer, BaseException):  # a task's own, even if it is an OSError
            raise answer if isinstance(answer, tasks.CacheMissError) else pool.explained(answer)
        pool.durations.append(time.monotonic() - winner.started - answer[1].compiling)
        return answer

    def _end_race(self) -> None:
        """Stop the shards of graphs that have lost, or they would keep threads from the next."""
        if not all(each.answer.done() for each in self._racing):
            stop = (tasks.stop_shards, self.pool.solve, self._serial)
            answering = list(filter(self.pool.roll_call.answers, self.pool.ready))
            self.pool.connection.tell(*stop, workers=answering)
        self._spent += self._racing
        self._racing = []

    def _release(self) -> None:
        """Release spent graphs. Doing so before the next is sent would delay that by 10 ms."""
        while self._spent:
            self._spent.pop().total.release()
