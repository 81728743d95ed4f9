"""The workers that a solve may use, as they come and go."""

import asyncio
import functools
import math
import os
import pkgutil
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Any

from dlp.engine.cluster import tasks
from dlp.engine.cluster.connection import (
    LISTING_SECONDS,
    LOSSES,
    WAIT_REMEDY,
    Answer,
    Connection,
    WorkerInfo,
    await_goodbye,
)
from dlp.engine.packing import Packed
from dlp.errors import ClusterError, DlpError, DlpWarning
from dlp.monitoring.background import POLL_SECONDS, in_background
from dlp.monitoring.deadline import current_deadline, heed
from dlp.monitoring.log import Log

DLP_VERSION, DASK_VERSION = "dlp:__version__", "distributed:__version__"
"""Workers resolve these names by the standard library, which works even without dlp."""

WORKERS_PER_LISTING = 32
"""The interval between listings grows with each further such number of workers, since the scheduler
takes longer to describe them."""

SLOW_HEARTBEAT_WORKERS = 100
"""Dask spaces the heartbeats out as workers grow many. From this number on, so do the calls."""

DEMAND_SECONDS = 1.0
"""The length of the task that makes an adaptive cluster start a worker. It keeps that worker from
being retired before a listing shows it."""

RECENT_PASSES = 8
"""This many recent passes show how long a pass takes. They span two steps of any method."""


class WorkerLateError(Exception):
    """A worker has been left out or overtaken. What it was asked for may still come."""


class WorkerLostError(Exception):
    """A worker, its data or a connection was lost. See who is left, and try again."""


@dataclass
class Worker:
    """A worker with a session. Dropping this record drops the futures that keep that open."""

    threads: int  # that fit its memory
    memory: int  # the bytes that those have between them
    futures: tuple[Any, ...]
    delivered: dict[int, set[int]] = field(default_factory=dict)  # its blocks of each value


class WorkerPool:
    """The workers of one solve.

    One that cannot open a session is *unfit*. That is an error before the first pass, and
    afterwards the worker is left out with a warning.
    """

    def __init__(self, connection: Connection, settings: Packed, log: Log | None) -> None:
        self.connection, self.client, self._settings = connection, connection.client, settings
        self.solve = uuid.uuid4().hex  # in the key of each of its tasks
        self.present: dict[str, WorkerInfo] = {}  # all but the unfit
        self.ready: dict[str, Worker] = {}
        self.unfit: set[str] = set()
        self.roll_call = connection.roll_call
        self.durations = deque([0.0, 0.0], RECENT_PASSES)  # seconds that recent graphs took
        self._stragglers = set[str]()  # workers that are still on a shard that they were late with
        self._doubted: Collection[str] = ()  # workers whose heartbeat is not proof enough
        self._log = log
        self._opening: dict[str, Future[Worker]] = {}
        self._dask_versions: dict[str, str] = {}
        self._started, self._polled = False, -math.inf
        self._deadline = current_deadline()
        self._impatient = set[str]()  # the workers that have been told to end their patience

    @property
    def absent(self) -> set[str]:
        """Workers that are to get no task for now. They keep their sessions and their blocks."""
        return self.roll_call.left_out | self._stragglers

    @property
    def logs(self) -> bool:
        return self._log is not None

    @property
    def holding(self) -> set[str]:
        """The workers from which parts can be fetched."""
        return self.present.keys() - self.roll_call.left_out

    @property
    def usable(self) -> list[str]:
        answering = [each for each in self.ready if each not in self.roll_call.left_out]
        return [each for each in answering if each not in self._stragglers] or answering

    @property
    def free(self) -> list[str]:
        return [address for address in self.usable if not self.present[address].busy]

    @property
    def pass_seconds(self) -> float:
        """How long a pass takes: the second longest of late, as the longest may be an outlier."""
        return sorted(self.durations)[-2]

    def start(self) -> None:
        """Check the scheduler, which needs dlp to unpickle tasks, and wait for workers."""
        run = self.client.run_on_scheduler
        self.connection.ask(lambda: self._check_versions("the scheduler", run))
        self.wait()
        self._started = True

    def wait(self) -> None:
        """Wait for a usable worker. Before the first pass, wait for all that are on their way."""
        connection, began, demand = self.connection, time.monotonic(), None
        alone = began  # until when there was no usable worker
        self.refresh()
        while not self.usable or self._expecting(began, alone):
            connection.heed("waiting for workers", time.monotonic() - began)
            if self._opening.keys() - self.absent:
                wait(self._opening.values(), POLL_SECONDS, FIRST_COMPLETED)
            elif time.monotonic() < began + connection.wait_seconds:
                # An adaptive cluster starts a worker only for a task that is waiting.
                if demand is None or demand.done():
                    key = f"dlp-need-worker-{uuid.uuid4().hex}"
                    demand = self.client.submit(time.sleep, DEMAND_SECONDS, key=key)
                time.sleep(POLL_SECONDS)
            else:
                del demand  # or the traceback would keep its task waiting
                raise ClusterError(
                    f"the scheduler at {connection.address} has had no usable worker for "
                    f"{connection.wait_seconds:g} s; start some, or see in their logs why they "
                    f"ended or paused{self.dask_mismatch()}; {WAIT_REMEDY}"
                )
            alone = alone if self.usable else time.monotonic()
            self.refresh()

    def _expecting(self, began: float, alone: float) -> bool:
        """Whether the first pass is to wait for more workers. Those that it leaves join later."""
        awaited = [
            each for each in self._opening.keys() - self.absent if not self.present[each].busy
        ]
        if self._started or not awaited or current_deadline().reached:
            return False
        # The roll call deals with a silent worker. This limit is for one whose store hangs.
        allowed = self.connection.answer_seconds + 2 * (alone - began)
        return time.monotonic() < alone + allowed or not all(map(self.roll_call.answers, awaited))

    def refresh(self, now: bool = False, waited: float = 0.0) -> None:
        """Note which workers are ready and, if a listing is due, which have come or gone."""
        # In a long wait listings grow rarer, or the driver's CPU time would grow with the work.
        pause = min(waited, self.connection.quiet_seconds) / 2
        least = POLL_SECONDS if (hurried := current_deadline().reached) else LISTING_SECONDS
        pause = max(
            0 if hurried else pause, least * max(1, len(self.present) / WORKERS_PER_LISTING)
        )
        if now or time.monotonic() >= self._polled + pause:
            listed = self.connection.workers()
            self.unfit &= listed.keys()
            self.present = {each: listed[each] for each in sorted(listed.keys() - self.unfit)}
            for address in (known := {*self.ready, *self._opening}) - self.present.keys():
                self._lose(address)
            for address in self.present.keys() - known:
                opening = functools.partial(self._open, address, self.present[address])
                self._opening[address] = in_background(opening)
            self._pass_on_impatience()
            self._polled = time.monotonic()
            self._call_roll(pause)
        for address in [address for address, each in self._opening.items() if each.done()]:
            try:
                self.ready[address] = self._opening.pop(address).result()
            except LOSSES:
                self._lose(address)
            except Exception as fault:
                self.unfit.add(address)
                del self.present[address]
                self._report(self.explained(fault), address)

    def follow(self, request: Callable[[], Answer], worker: str | None = None) -> Answer:
        """Make a call of the client that may involve `worker`, and watch the workers meanwhile."""

        def meanwhile() -> list[str]:
            heed()
            return [worker] if worker else []

        heed()
        return self.outcome(self.first([in_background(request)], meanwhile))

    def first(
        self,
        answers: Sequence[Future[Answer]],
        meanwhile: Callable[[], Collection[str]],
    ) -> Future[Answer]:
        """Wait for the first of the answers, unless a worker is lost or left out.

        `meanwhile` is called at each poll. It returns the workers that must prove that they can be
        reached, by answering a call.
        """
        relied_on, absent, began = set(self.usable), self.absent, time.monotonic()
        try:
            while not (done := wait(answers, POLL_SECONDS, FIRST_COMPLETED).done):
                self.refresh(waited=time.monotonic() - began)
                if lost := relied_on - self.ready.keys():
                    raise WorkerLostError(f"the worker at {min(lost)} died, paused or left")
                if self.absent - absent:
                    raise WorkerLateError
                absent = self.absent
                self._doubted = meanwhile()
        finally:
            self._doubted = ()
        return done.pop()

    def outcome(self, answer: Future[Answer]) -> Answer:
        error = answer.exception()
        if isinstance(error, LOSSES) or (error and self.client.status != "running"):
            raise WorkerLostError(str(error) or "a connection was lost") from error
        return answer.result()

    def overtake(self, stragglers: Collection[str], seconds: float) -> None:
        self._stragglers.update(stragglers)
        self.roll_call.forget_answers(stragglers)
        for address in sorted(stragglers):
            self._note(f"{address} is {seconds:.0f} s behind, so other workers run its shards too")

    def _call_roll(self, interval: float) -> None:
        connection, roll = self.connection, self.roll_call
        before = set(roll.left_out)
        heartbeats = {address: info.heartbeat for address, info in self.present.items()}
        roll.update(heartbeats, {*self._doubted, *self._opening, *self._stragglers}, interval)
        for address in sorted(before - roll.left_out):
            self._note(f"{address} answers again, and gets its shards back")
        self._stragglers = {
            each for each in self._stragglers & self.ready.keys() if not roll.idle(each)
        }
        hurried = current_deadline().reached is not None
        quiet = connection.quiet_seconds * max(1, len(self.present) / SLOW_HEARTBEAT_WORKERS)
        roll.call(self._at_work, after=0.0 if hurried else quiet)
        # A worker that holds the GIL may be silent for as long as a pass takes.
        for address in roll.leave_out(after=max(connection.answer_seconds, self.pass_seconds)):
            self._announce(address)
        if roll.silence > self.pass_seconds:
            self._heed_silence(roll.silence)

    def _at_work(self, address: str) -> bool:
        """Whether the worker is running a shard. One without a session is only asked for a sign of
        life, since it may lack dlp."""
        if address in self.ready:
            return self.client.run(tasks.at_work, self.solve, workers=[address])[address]
        self.client.run(os.getpid, workers=[address])
        return False

    def _announce(self, address: str) -> None:
        text = f"solving without {address}, which does not answer; other workers run its shards"
        # Someone else's task may well hold the GIL, and that is no fault.
        if self._log is None and not self.present[address].other_tasks:
            warnings.warn(text, DlpWarning, stacklevel=1)
        self._note(text)

    def _heed_silence(self, seconds: float) -> None:
        """Act on so many seconds in which no worker has answered.

        That is no error while any has someone else's task, which may hold the GIL.
        """
        connection = self.connection
        connection.heed(phase := "waiting for workers that do not answer", seconds)
        if self._log is not None and seconds > connection.answer_seconds:
            self._log.still(phase)
        busy = any(self.present[each].other_tasks for each in self.present.keys() - self.absent)
        if seconds > connection.wait_seconds + self.pass_seconds and not busy:
            raise ClusterError(
                f"no worker has answered for {seconds:.0f} s, though the scheduler at "
                f"{connection.address} lists {len(self.present)}, such as {min(self.present)}; "
                f"see that they are running and can be reached; {WAIT_REMEDY}"
            )

    def _note(self, text: str) -> None:
        if self._log is not None:
            self._log.note(text)

    def _pass_on_impatience(self) -> None:
        """Tell workers when to give up on a silent store, as they see no time limit or signal."""
        untold = [*self.ready.keys() - self._impatient, *self._opening]  # these may not hear yet
        if untold and self._deadline.impatient:
            self._impatient.update(self.ready)
            self.connection.tell(tasks.end_patience, self.solve, workers=untold)

    def _lose(self, address: str) -> None:
        self.ready.pop(address, None)
        self._opening.pop(address, None)
        if mismatch := self.dask_mismatch():
            self._report(ClusterError(f"a worker died or left{mismatch}"), address)

    def close(self) -> None:
        # Sessions also close when their leases end, but only after the solve has returned.
        answering = list(filter(self.roll_call.answers, self.ready))
        if answering and self.client.status == "running" and not self.connection.silent:
            await_goodbye(self.connection.tell(tasks.close_session, self.solve, workers=answering))
        self.ready.clear()
        self._opening.clear()

    def dask_mismatch(self) -> str:
        """A clause for an error message, naming each other version of Dask; or nothing."""
        ours = pkgutil.resolve_name(DASK_VERSION)
        others = {each: who for who, each in self._dask_versions.copy().items() if each != ours}
        found = "".join(f"{who} has Dask {version}, " for version, who in others.items())
        return found and f"; {found}but this process has Dask {ours}: install the same everywhere"

    def explained(self, error: BaseException) -> BaseException:
        if isinstance(error, DlpError) or not (mismatch := self.dask_mismatch()):
            return error
        return ClusterError(f"a worker failed with {error!r}{mismatch}")

    def _open(self, address: str, info: WorkerInfo) -> Worker:
        """Open a session on a worker. No step needs one of its threads, which may be busy."""

        def run(*call: Any) -> Any:
            return self.client.run(*call, workers=[address])[address]

        self._check_versions(f"the worker at {address}", run)
        run(asyncio.to_thread, pkgutil.resolve_name, f"{tasks.__name__}:__name__")
        (lease,) = self.client.scatter([self.solve], workers=[address], hash=False)
        key = f"dlp-solve-{uuid.uuid4().hex}"
        # As a plain argument, the lease's key would look to Dask like a dependency.
        stay_busy = functools.partial(tasks.stay_busy, lease.key)
        marker = self.client.submit(stay_busy, key=key, workers=[address])
        limits = (info.threads, info.memory_limit)
        try:
            threads, memory = run(
                tasks.open_session, self.solve, lease.key, self._settings, *limits
            )
        except BaseException:
            self.client.cancel([lease, marker])
            raise
        return Worker(threads, memory, (lease, marker))

    def _check_versions(self, who: str, run: Callable[..., str]) -> None:
        """Dask's versions may differ, and are named only if something fails."""
        # On a thread, since a slow import on the event loop would look like a freeze.
        ask = functools.partial(run, asyncio.to_thread, pkgutil.resolve_name)
        self._dask_versions[who], ours = ask(DASK_VERSION), pkgutil.resolve_name(DLP_VERSION)
        try:
            found = f"has dlp {ask(DLP_VERSION)}"
        except (ImportError, AttributeError) as error:
            found = f"cannot import dlp ({error})"
        if found != f"has dlp {ours}":
            raise ClusterError(
                f"{who} {found}, but this process has dlp {ours}; install the same everywhere"
            )

    def _report(self, fault: BaseException, address: str) -> None:
        if not self._started:
            raise fault
        warnings.warn(f"solving without {address}: {fault}", DlpWarning, stacklevel=1)
