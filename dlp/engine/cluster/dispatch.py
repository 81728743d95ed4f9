"""Work as a Dask graph, run again when workers are lost or take over from one another."""

import concurrent.futures
import functools
import math
import pickle
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from itertools import zip_longest
from typing import Any, Self

from dask.base import annotate
from dask.utils import funcname
from distributed import Future, KilledWorker

from dlp.engine.cluster import tasks
from dlp.engine.cluster.connection import LISTING_SECONDS
from dlp.engine.cluster.graph import PassGraph, SumIsWaitingError, network_fault
from dlp.engine.cluster.peers import HolderSilentError, PartsLostError
from dlp.engine.cluster.pool import WorkerLateError, WorkerLostError, WorkerPool
from dlp.engine.cluster.stocks import Needs
from dlp.engine.cluster.transfers import Arguments
from dlp.engine.profile import Cost
from dlp.engine.shards import FAN_IN, reduce_tree
from dlp.engine.workspace import Partial
from dlp.errors import ClusterError
from dlp.monitoring.deadline import heed
from dlp.monitoring.progress import QUIET_SECONDS, Advance
from dlp.support.compiling import clock

ATTEMPTS = 10
"""A pass is tried this many times. If each try loses a worker, the pass itself is the cause."""

LINGER_SECONDS = 0.03
"""A spent graph is released when the next is sent, or after this time if none follows at once."""

MANY_SHARDS = 16
"""With more, the scheduler's time for each task counts for more than a pass's rounds of tasks."""

WIDE_SUM_BYTES = 1 << 22
"""The terms of a task that adds several levels of the tree. So many bytes reach one worker in about
the time that one more round of tasks would take."""

MOST_WIDE_BYTES = 1 << 26
"""If those terms turn out to be larger than this, the work is run again with the usual tree."""

HELD_GRAPHS = 8
"""The small terms of so many graphs are released at once. Freeing a term takes a message to its
worker and one back, which costs the scheduler as much as the task did."""

HELD_SECONDS = 10.0
"""Or else they are released once no graph has been sent for this time."""

ShardTasks = dict[tasks.ShardTask, tuple[list[Any], list[Any]]]
"""With the pieces of their job and vectors, in the order in which their results are added."""

_RETRIED = (tasks.CacheMissError, tasks.TermTooLargeError, PartsLostError, HolderSilentError)


class Work(ABC):
    """A pass, or a round of work on parts."""

    name: Any = None  # a function or a word, for the dashboard

    def __init__(self) -> None:
        self.needs: Needs = {}

    @abstractmethod
    def tasks(self, again: bool) -> ShardTasks | None:
        """For the workers that are usable now; or None, to be asked anew."""

    @abstractmethod
    def missed(self, shard: int, worker: str) -> None:
        """Note that a task has found its state missing. May raise `WorkerLostError`."""

    def broke_off(self) -> None:  # noqa: B027  (only passes have state to lose)
        """Note that an attempt has failed, or is being overtaken."""


class Dispatcher:
    """If a worker is late, a second graph does without it, and the first to give the sum wins."""

    def __init__(self, pool: WorkerPool) -> None:
        self.pool, self.arguments = pool, Arguments(pool)
        self._serial = 0  # of the graphs that are racing; a later one stops their shards
        self._racing: list[PassGraph] = []
        self._spent: list[PassGraph] = []  # that are yet to be released
        self._sent = 0  # graphs
        self._sizes: dict[str, int] = {}  # of the largest sum so far, by the work's name

    def started(self) -> Self:
        """Raises if a worker is unfit."""
        try:
            self.pool.start()
        except BaseException:
            self.close()
            raise
        return self

    def close(self) -> None:
        self._end_race()
        self._release()
        self.arguments.next_pass(keep=0)
        self.pool.close()

    def next_serial(self) -> int:
        self._serial += not self._racing
        return self._serial

    def mend(self, needs: Needs) -> bool:
        """Have lost parts made again, and say whether there were any. That may run other work."""
        holding = self.pool.holding
        doubtful = [each for each in needs if not holding.issuperset(each.whereabouts.workers)]
        if doubtful:
            self._end_race()  # whose shards would wait for those parts, and take up the threads
        return any([each.mend(each) for each in doubtful])  # noqa: C419  (all are to be mended)

    def run(self, work: Work, count: int, advance: Advance) -> Partial:
        """The sum of the work's tasks, which have `count` blocks or parts in all."""
        sent_before, shown, asked = self.arguments.bytes_sent, 0, time.monotonic()
        counts: concurrent.futures.Future[dict[str, int]] | None = None

        def show_progress() -> None:
            nonlocal shown, asked, counts
            if counts is not None and counts.done():
                done = 0 if counts.exception() else min(count, sum(counts.result().values()))
                advance(max(0, done - shown))
                shown, asked, counts = max(shown, done), time.monotonic(), None
            elif self.pool.logs and counts is None and time.monotonic() > asked + QUIET_SECONDS:
                ask = (tasks.blocks_done, self.pool.solve, self._serial)
                counts = self.pool.connection.tell(*ask, workers=self.pool.free)

        self.arguments.next_pass()
        for failures in range(ATTEMPTS):
            try:
                total, cost = self._attempt(work, show_progress)
            except WorkerLostError as error:
                cause = str(error)
                work.broke_off()
                self._end_race()
                self._release()
                self.arguments.next_pass(keep=0)  # Dask cannot recompute scattered data
                if failures > 1:  # a pass that keeps breaking off makes no progress
                    heed("running a pass again")
                time.sleep(failures * LISTING_SECONDS)  # the scheduler may hear of a death after us
                self.pool.refresh(now=True)
            else:
                word = _word(work.name)
                self._sizes[word] = max(self._sizes.get(word, 0), total.nbytes)
                # A shard that Dask ran again for a lost worker would wait for that worker's parts.
                self._end_race(LINGER_SECONDS if work.needs else HELD_SECONDS)
                advance(count - shown)
                clock.add(cost.compiling)
                sent = self.arguments.bytes_sent - sent_before
                traffic = Cost(bytes_to_workers=sent, bytes_to_driver=total.nbytes)
                return Partial(total.open(), cost.then(traffic))
            finally:
                self._end_race()
        raise ClusterError(
            f"a pass broke off {ATTEMPTS} times, the last because {cause}; see the workers' logs, "
            f"and if they run out of memory, lower memory_limit{self.pool.dask_mismatch()}"
        )

    def _attempt(self, work: Work, meanwhile: Callable[[], None]) -> tasks.Sum:
        again = False
        while True:
            self.pool.wait()
            try:
                if (planned := work.tasks(again)) is not None:
                    self._racing.append(self._send(work.name, planned))
                    del planned
                    return self._await_sum(meanwhile)
            except WorkerLateError:
                pass  # The graphs so far stay in the race.
            except tasks.CacheMissError as miss:
                self._end_race()
                work.missed(*miss.args)
            except tasks.TermTooLargeError:
                self._end_race()
                self._sizes[_word(work.name)] = WIDE_SUM_BYTES
            except SumIsWaitingError:
                self._end_race()  # Its terms will now be computed elsewhere.
            except (PartsLostError, HolderSilentError) as error:
                raise self._without_holder(work.needs, error) from None
            again = True
            work.broke_off()
            self.pool.refresh(now=True)

    def _without_holder(self, needs: Needs, error: Exception) -> Exception:
        holder = error.args[isinstance(error, HolderSilentError)]
        if isinstance(error, HolderSilentError) and self.pool.roll_call.answers(holder):
            return network_fault(error.args[0], [holder], error.args[2])
        for stock in needs:
            stock.forget(holder)
        return WorkerLostError(f"the worker at {holder} lost its parts")

    def _send(self, name: Any, planned: ShardTasks) -> PassGraph:
        pool, graph, workers = self.pool, dict[Any, Any](), dict[Any, list[str]]()
        inputs: dict[Any, set[Any]] = {}
        self._sent += 1
        # The dashboard shows a key's words up to the first that is not all letters.
        prefix = "-".join(["dlp", *re.findall("[A-Za-z]+", _word(name)), pool.solve])
        fan_in = self._fan_in(name, len(planned))
        largest = MOST_WIDE_BYTES / fan_in if fan_in > FAN_IN else math.inf
        for task, (job, vectors) in planned.items():
            # The scheduler unpickles and pickles each task, which is quickest for plain bytes.
            key, pieces = (prefix, self._sent, task.shard), [*job, *vectors]
            graph[key] = (tasks.run_shard, pickle.dumps((task, len(job), largest)), *pieces)
            inputs[key] = {each.key for each in pieces if type(each) is Future}
            workers[key] = [task.worker]
        shards = list(graph)
        # Dask takes a frozen worker for an idle one, and would give it tasks.
        loose = not (pool.unfit or pool.connection.exclusive or pool.absent & pool.present.keys())
        adders = [] if loose else pool.usable

        def add(terms: list[Any]) -> Any:
            key = (f"dlp-tree-sum-{pool.solve}", self._sent, len(graph))
            graph[key], inputs[key] = (tasks.add, *terms), set(terms)
            # Left to choose, the scheduler weighs each term for each term's worker.
            workers[key] = adders if fan_in == FAN_IN else workers[terms[0]]
            return key

        root, held = reduce_tree(shards.copy(), add, fan_in), shards if fan_in > FAN_IN else []
        with annotate(workers=workers.get, allow_other_workers=loose):
            get = functools.partial(pool.client.get, graph, sync=False)
            total, *terms = pool.follow(lambda: get([root, *held]) if held else [get(root)])
        self._release(keep=HELD_GRAPHS)
        return PassGraph(pool, total, terms, shards, inputs)

    def _fan_in(self, name: Any, shards: int) -> int:
        """A task adds several levels of the tree at once, if the work's sums have been small."""
        fan_in, nbytes = FAN_IN, self._sizes.get(_word(name), WIDE_SUM_BYTES)
        while (
            shards > MANY_SHARDS and fan_in < shards and FAN_IN * fan_in * nbytes <= WIDE_SUM_BYTES
        ):
            fan_in *= FAN_IN
        return fan_in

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
            if winner.succeeded:
                break
        answer = pool.outcome(winner.answer)
        if isinstance(answer, KilledWorker):
            raise WorkerLostError(str(answer))
        if isinstance(answer, BaseException):  # a task's own, even if it is an OSError
            raise answer if isinstance(answer, _RETRIED) else pool.explained(answer)
        pool.durations.append(time.monotonic() - winner.started - answer[1].compiling)
        return answer

    def _end_race(self, linger: float = LINGER_SECONDS) -> None:
        """Stop the shards of graphs that have lost or failed, or they would keep their threads."""
        if not all(each.succeeded for each in self._racing):
            stop = (tasks.stop_shards, self.pool.solve, self._serial)
            answering = list(filter(self.pool.roll_call.answers, self.pool.ready))
            self.pool.connection.tell(*stop, workers=answering)
            linger = 0.0
        if self._racing:
            self._spent += self._racing
            self._racing, sent = [], self._sent
            linger = linger if self._spent[-1].terms else min(linger, LINGER_SECONDS)
            self._later(linger, self._spent.copy(), lambda: self._sent == sent)

    def _release(self, keep: int = 0) -> None:
        """Release spent graphs. Doing so before the next is sent would delay that by 10 ms."""
        held = [each for each in self._spent if each.terms and each.succeeded]
        held = held if len(held) < keep else []
        self._later(0.0, [each for each in self._spent if each not in held], lambda: True)
        self._spent = held

    def _later(self, seconds: float, graphs: list[PassGraph], is_due: Callable[[], bool]) -> None:
        """Until a graph is released, Dask would run it again if a worker with a result died."""

        def release() -> None:
            # Shard by shard, so that each worker hears of its own in one message.
            for futures in zip_longest(*([each.total, *each.terms] for each in graphs)):
                for future in filter(None, futures if is_due() else ()):
                    future.release()

        loop = self.pool.client.loop
        with suppress(RuntimeError):  # from the loop of a client that has been closed
            loop.add_callback(loop.call_later, seconds, release)


def _word(name: Any) -> str:
    return name if isinstance(name, str) else funcname(name)
