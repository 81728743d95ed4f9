"""Watching one graph of a pass for stalls that happen although every worker answers."""

import concurrent.futures
import time
from collections.abc import Mapping, Sequence
from typing import Any

from distributed import Future

from dlp.engine.cluster.connection import WAIT_REMEDY
from dlp.engine.cluster.peers import SLOWEST_NETWORK, reaches
from dlp.engine.cluster.pool import WorkerLateError, WorkerPool
from dlp.errors import ClusterError
from dlp.monitoring.background import in_background
from dlp.monitoring.deadline import current_deadline

STRAGGLING = 2
"""A worker is a straggler once it is late by this many times the length of a pass."""


class SumIsWaitingError(Exception):
    """A sum is queued on a busy worker. Dask never steals so short a task, so the pass restarts."""


class PassGraph:
    """A graph that has been sent. Unless it stands still, watching it costs no further request."""

    def __init__(
        self,
        pool: WorkerPool,
        total: Future[Any],
        terms: Sequence[Future[Any]],
        shards: Sequence[Any],
        inputs: Mapping[Any, set[Any]],
    ) -> None:
        """`inputs` has, for the key of each task, the keys of the data that it needs. `terms` are
        those of the shards' results that are to stay until the graph is released."""
        self.total, self.terms = total, terms
        self.answer = in_background(lambda: total.exception() or total.result())
        self.started = now = time.monotonic()
        self._pool, self._shards, self._inputs = pool, set(shards), inputs
        self._assigned: dict[str, set[Any]] = {}  # the unfinished tasks of each worker
        self._lacking: dict[str, set[Any]] = {}  # the inputs that have not reached it
        self._moved = now  # when either of these last changed
        self._inputs_checked = self._sums_free = self._worked = now
        self._probes: dict[tuple[str, str], concurrent.futures.Future[dict[str, bool]]] = {}

    @property
    def succeeded(self) -> bool:
        answer = self.answer
        return answer.done() and not (
            answer.exception() or isinstance(answer.result(), BaseException)
        )

    @property
    def doubted(self) -> list[str]:
        """The workers to call: all, if data is on its way, since a heartbeat does not show that a
        worker can be reached."""
        return list(self._pool.ready) if self._lacking or self.total.done() else []

    def check(self, may_overtake: bool) -> None:
        """Raise an error that says what to do, if the graph should no longer be waited for."""
        pool, now = self._pool, time.monotonic()
        ours = {each: self._inputs.keys() & info.dlp_tasks for each, info in pool.present.items()}
        if (assigned := {each: keys for each, keys in ours.items() if keys}) != self._assigned:
            self._assigned, self._lacking, self._moved = assigned, {}, now
        self._check_deadline(now)
        self._check_sums(now)
        if all(map(pool.roll_call.answers, pool.usable)):
            self._check_transfers(now)
            if may_overtake:
                self._check_stragglers(now)

    def _check_deadline(self, now: float) -> None:
        """Past the deadline, a pass is waited for only while some worker is at work on it."""
        pool = self._pool
        if not current_deadline().reached:
            self._worked = now
            pool.roll_call.forget_answers(pool.usable)
        elif not all(map(pool.roll_call.idle, pool.usable)):
            self._worked = now
        elif now - self._moved > pool.pass_seconds:
            pool.connection.heed("waiting for the workers", now - max(self._worked, self._moved))

    def _check_sums(self, now: float) -> None:
        """Restart the pass once a sum has waited as long as its terms took to compute."""
        present = self._pool.present
        waiting = any(
            present[each].busy and keys - self._shards for each, keys in self._assigned.items()
        )
        if not (waiting and self._pool.free):
            self._sums_free = now
        elif now - self._sums_free > self._sums_free - self.started:
            raise SumIsWaitingError

    def _check_transfers(self, now: float) -> None:
        """Find workers that lack their inputs. Dask would retry for ever, and report nothing."""
        connection = self._pool.connection
        if now - max(self._moved, self._inputs_checked) < connection.quiet_seconds:
            return
        if self._inputs_checked > self._moved and not self._lacking:
            return  # all is at hand, and the tasks are merely long
        needs = {
            each: set().union(*(self._inputs[key] for key in keys))
            for each, keys in self._assigned.items()
        }
        held = self._held([each for each, keys in needs.items() if keys])
        lacking = {each: keys for each in held if (keys := needs[each] - held[each])}
        if self._lacking and lacking != self._lacking:
            self._moved = now
        self._lacking, self._inputs_checked = lacking, time.monotonic()
        if lacking and (waited := now - self._moved) > connection.wait_seconds:
            self._blame_network(waited)

    def _blame_network(self, waited: float) -> None:
        connection, keys = self._pool.connection, list(set().union(*self._lacking.values()))
        sizes = connection.ask(lambda: connection.client.nbytes(summary=False))
        due = sum(sizes.get(key, 0) for key in keys)
        held, receiver = self._held(list(self._pool.present)), min(self._lacking)
        senders = [each for each in held if held[each] & self._lacking[receiver]]
        overdue = waited > connection.wait_seconds + due / SLOWEST_NETWORK
        if senders and (overdue or any(self._cut_off(receiver, each) for each in senders)):
            raise network_fault(receiver, senders, waited)

    def _cut_off(self, receiver: str, sender: str) -> bool:
        """Whether `receiver` has failed to connect to `sender`. The first call starts the try."""
        connection = self._pool.connection
        if (probe := self._probes.get((receiver, sender))) is None:
            call = (reaches, sender, connection.answer_seconds)
            probe = self._probes[receiver, sender] = connection.tell(*call, workers=[receiver])
        return probe.done() and not probe.exception() and probe.result() == {receiver: False}

    def _check_stragglers(self, now: float) -> None:
        """Overtake a worker that answers but does not end its shard, as when its disk hangs."""
        pool, late = self._pool, now - self._moved
        behind = {each for each, keys in self._assigned.items() if keys & self._shards}
        unfinished = sum(len(keys & self._shards) for keys in self._assigned.values())
        usual = max(self._moved - self.started, pool.pass_seconds)
        if (
            0 < 2 * unfinished <= len(self._shards)
            and late > pool.connection.answer_seconds + STRAGGLING * usual
            and not self._lacking
            and set(pool.free) - behind
        ):
            pool.overtake(behind, late)
            raise WorkerLateError

    def _held(self, workers: list[str]) -> dict[str, set[Any]]:
        connection = self._pool.connection
        held = connection.ask(lambda: connection.client.has_what(workers)) if workers else {}
        return {each: set(keys) for each, keys in held.items()}


def network_fault(receiver: str, senders: Sequence[str], waited: float) -> ClusterError:
    return ClusterError(
        f"the network does not carry data between the workers: the one at {receiver} has "
        f"waited {waited:.0f} s for that of {', '.join(senders)}, though all answer the "
        "scheduler; let the workers reach one another's ports, and check their "
        f"--interface or --contact-address; {WAIT_REMEDY}"
    )
