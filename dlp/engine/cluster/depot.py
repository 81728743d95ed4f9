"""The parts that lie on one connection's workers, and the rounds of tasks that work on them."""

import functools
import itertools
import threading
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from dlp.engine.cluster import tasks
from dlp.engine.cluster.connection import Connection
from dlp.engine.cluster.dispatch import Dispatcher, ShardTasks, Work
from dlp.engine.cluster.parts_session import PartsJob, PartsSettings, RunTotal
from dlp.engine.cluster.pool import WorkerLateError, WorkerLostError, WorkerPool
from dlp.engine.cluster.stocks import ClusterStock, directory, noting
from dlp.engine.packing import Packed
from dlp.engine.parts.lineage import Lineage, Mapped
from dlp.engine.shards import even_runs
from dlp.errors import ClusterError
from dlp.monitoring.background import in_background
from dlp.monitoring.deadline import heed
from dlp.monitoring.log import Log
from dlp.monitoring.progress import Advance

Fill = Callable[[ClusterStock, Sequence[int]], Any]
"""Puts these parts in the stock, and records where they are."""


class Depot:
    """It opens its sessions when they are first needed. One thread at a time runs a round."""

    def __init__(self, connection: Connection, memory_limit: int | None, log: Log | None) -> None:
        """`memory_limit` is each worker's."""
        self.connection = connection
        self._settings, self._log = Packed.of(PartsSettings(memory_limit)), log
        self._dispatcher: Dispatcher | None = None
        self._stocks = weakref.WeakSet[ClusterStock]()
        self._numbers = itertools.count()
        self._lock = threading.RLock()
        self._closed = False

    @property
    def dispatcher(self) -> Dispatcher:
        with self._lock:
            if self._closed:
                raise ClusterError("this data lay on the workers of a cluster that has been left")
            if self._dispatcher is None:
                pool = WorkerPool(self.connection, self._settings, self._log)
                self._dispatcher = Dispatcher(pool).started()
            return self._dispatcher

    @property
    def pool(self) -> WorkerPool:
        return self.dispatcher.pool

    def close(self) -> None:
        self._closed = True
        if self._dispatcher is not None:
            self._dispatcher.close()

    def greet(self) -> None:
        """Open sessions on workers that have arrived, where a pass may be about to put parts."""
        with self._lock:
            if self._dispatcher is not None and not self._closed:
                self.pool.refresh(now=True)

    def lanes(self, nbytes: int = 0) -> list[str]:
        """A worker for each part that can be worked on at once, at `nbytes` each."""
        with self._lock:
            (pool := self.pool).wait()
            workers = {address: pool.ready[address] for address in sorted(pool.free or pool.usable)}
        return [
            address
            for address, each in workers.items()
            for _ in range(max(1, min(each.threads, each.memory // max(1, nbytes))))
        ]

    def reduce(
        self,
        lineage: Lineage | Callable[[Sequence[int]], Lineage],
        indices: Sequence[int],
        nbytes: int,
        advance: Advance,
    ) -> tuple[Any, int]:
        """The total of these parts, and its size. A function gives each run its own lineage."""
        with self._lock:
            dispatcher = self.dispatcher
            try:
                work = _Round(self, lineage, indices, nbytes)
                outcome, cost = dispatcher.run(work, len(indices), advance)
            finally:
                if not isinstance(lineage, Lineage):
                    dispatcher.arguments.next_pass(keep=0)
        assert isinstance(outcome, RunTotal)
        if outcome.error is not None:
            raise dispatcher.pool.explained(outcome.error)
        return outcome.total, cost.bytes_to_driver

    def new_stock(self, count: int, fill: Fill) -> ClusterStock:
        with self._lock:
            key, mend = (self.pool.solve, next(self._numbers)), functools.partial(self._mend, fill)
            self._stocks.add(stock := ClusterStock(key, count, mend, self.connection.wait_seconds))
            return stock

    def job(self, lineage: Lineage, nbytes: int, first: int) -> PartsJob:
        """It has the workers free the stocks that nobody claims."""
        stocks = list(self._stocks)
        for stock in stocks:
            if not stock.claimed and any(stock.whereabouts.workers):
                stock.forget()
        claimed = frozenset(each.key[1] for each in stocks if each.claimed)
        return PartsJob(lineage, nbytes, first, claimed, next(self._numbers))

    def everywhere(self, function: Callable[[], Any]) -> dict[str, Any]:
        with self._lock:
            (pool := self.pool).refresh(now=True)
            pool.wait()
            call = functools.partial(
                pool.client.run, tasks.call, pool.solve, Packed.of(function, True)
            )
            answers = {
                address: in_background(functools.partial(call, workers=[address]))
                for address in pool.usable
            }
            while waiting := [
                answer
                for each, answer in answers.items()
                if each in pool.usable and not answer.done()
            ]:
                with suppress(WorkerLateError, WorkerLostError):
                    pool.first(waiting, _heeding)
        done = [each.result() for each in answers.values() if each.done() and not each.exception()]
        return {address: packed.open() for each in done for address, packed in each.items()}

    def _mend(self, fill: Fill, stock: ClusterStock) -> bool:
        with self._lock:
            (pool := self.pool).refresh(now=True)
            if lost := stock.lost(pool.holding):
                if self._log is not None:
                    self._log.note(f"making {len(lost):,} lost parts again")
                fill(stock, lost)
            return bool(lost)


class _Round(Work):
    """Each lane takes a run of the parts. So a part tends to be where those that it needs are."""

    def __init__(
        self,
        depot: Depot,
        lineage: Lineage | Callable[[Sequence[int]], Lineage],
        indices: Sequence[int],
        nbytes: int,
    ) -> None:
        super().__init__()
        self._depot, self._lineage, self._indices, self._nbytes = depot, lineage, indices, nbytes

    def tasks(self, again: bool) -> ShardTasks | None:
        depot, dispatcher, lineage = self._depot, self._depot.dispatcher, self._lineage
        shared = None
        if isinstance(lineage, Lineage):
            with noting(self.needs):
                Packed.of(lineage, whole=True)  # only to learn what it reads
            if dispatcher.mend(self.needs):
                return None
        lanes, serial, planned = depot.lanes(self._nbytes), dispatcher.next_serial(), ShardTasks()
        where = directory(self.needs)
        for worker, run in zip(lanes, even_runs(self._indices, len(lanes)), strict=True):
            if run:
                own = lineage if isinstance(lineage, Lineage) else lineage(run)
                if shared is None or own is not lineage:
                    self.name = _name(own)
                    job = Packed.of(depot.job(own, self._nbytes, self._indices[0]), whole=True)
                    shared = dispatcher.arguments.of(job, worker)
                task = tasks.ShardTask(
                    depot.pool.solve, serial, len(planned), run, worker, (), where
                )
                planned[task] = (shared, [])
        return planned

    def missed(self, shard: int, worker: str) -> None:
        self._depot.pool.ready.pop(worker, None)
        raise WorkerLostError(f"the worker at {worker} lost its parts")


def _heeding() -> list[str]:
    heed()
    return []


def _name(lineage: Lineage) -> Any:
    """For the dashboard: the latest function that is not the engine's own."""
    while isinstance(lineage, Mapped):
        if not getattr(lineage.function, "__module__", "").startswith("dlp.engine"):
            return lineage.function
        lineage = lineage.args[0]
    return "parts"
