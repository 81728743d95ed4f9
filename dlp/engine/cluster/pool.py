"""The workers that a solve may use, as they come and go."""

import concurrent.futures
import functools
import math
import pkgutil
import time
import uuid
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from dlp.engine.cluster import tasks
from dlp.engine.cluster.connection import (
    LOSSES,
    POLL_SECONDS,
    WAIT_REMEDY,
    Answer,
    Connection,
    WorkerInfo,
)
from dlp.engine.packing import Packed
from dlp.errors import ClusterError, DlpError, DlpWarning
from dlp.storage.patience import current_patience, in_background

DLP_VERSION, DASK_VERSION = "dlp:__version__", "distributed:__version__"
"""Asked for through the standard library, which answers even where dlp is old or missing."""

WORKERS_PER_POLL = 32
"""A larger cluster is looked at less often, since its scheduler takes longer to describe it."""

DEMAND_SECONDS = 1.0
"""The task that asks for a worker also keeps it from being retired before a poll has found it."""


class WorkerLostError(Exception):
    """A worker, its data or a connection was lost. See who is left, and try again."""


@dataclass
class Worker:
    """One that has a session. To drop this record is to drop the futures that keep that open."""

    threads: int  # that fit its memory
    futures: tuple[Any, ...]
    delivered: dict[int, set[int]] = field(default_factory=dict)  # its blocks of each value


class WorkerPool:
    """Before the first pass, an unfit worker is an error. Later it is left out, with a warning."""

    def __init__(self, connection: Connection, settings: Packed) -> None:
        self.connection, self.client, self._settings = connection, connection.client, settings
        self.solve = uuid.uuid4().hex  # in the key of each of its tasks
        self.present: dict[str, WorkerInfo] = {}  # all but the unfit
        self.ready: dict[str, Worker] = {}
        self.unfit: set[str] = set()
        self._opening: dict[str, concurrent.futures.Future[Worker]] = {}
        self._dask_versions: dict[str, str] = {}
        self._started, self._polled = False, -math.inf
        self._patience, self._impatient = current_patience(), set[str]()

    @property
    def free(self) -> list[str]:
        return [address for address in self.ready if not self.present[address].busy]

    def start(self) -> None:
        """A scheduler unpickles each task, so it needs dlp too."""
        ask = functools.partial(self.client.run_on_scheduler, pkgutil.resolve_name)
        self.connection.ask(lambda: self._check_versions("the scheduler", ask))
        self.wait()
        self._started = True

    def wait(self) -> None:
        """Until a worker is ready, and at the start until each one is that is not busy."""
        deadline, demand = time.monotonic() + self.connection.patience, None
        self.refresh()
        while not self.ready or not (
            self._started or all(self.present[address].busy for address in self._opening)
        ):
            if self._opening:
                concurrent.futures.wait(self._opening.values(), POLL_SECONDS, "FIRST_COMPLETED")
            elif time.monotonic() < deadline:
                # An adaptive cluster starts a worker only for a task that is waiting.
                if demand is None or demand.done():
                    key = f"dlp-need-worker-{uuid.uuid4().hex}"
                    demand = self.client.submit(time.sleep, DEMAND_SECONDS, key=key)
                time.sleep(POLL_SECONDS)
            else:
                del demand  # which the traceback would keep waiting
                raise ClusterError(
                    f"the scheduler at {self.connection.address} has had no usable worker for "
                    f"{self.connection.patience:g} s; start some, or see in their logs why they "
                    f"ended or paused{self.dask_mismatch()}; {WAIT_REMEDY}"
                )
            self.refresh()

    def refresh(self, now: bool = False) -> None:
        """Take note of who is ready and, if it is time to, of who has come and gone."""
        pause = POLL_SECONDS * max(1, len(self.present) / WORKERS_PER_POLL)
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
        for address in [address for address, each in self._opening.items() if each.done()]:
            try:
                self.ready[address] = self._opening.pop(address).result()
            except LOSSES:
                self._lose(address)
            except Exception as fault:
                self.unfit.add(address)
                del self.present[address]
                self._report(self.explained(fault), address)

    def follow(self, request: Callable[[], Answer], *meanwhile: Callable[[], object]) -> Answer:
        """The answer to a call of the client, however long it takes, unless a worker is lost."""
        answer, relied_on = in_background(request), set(self.ready)
        while not concurrent.futures.wait([answer], POLL_SECONDS).done:
            self.refresh()
            if lost := relied_on - self.ready.keys():
                raise WorkerLostError(f"the worker at {min(lost)} died, paused or left")
            for action in meanwhile:
                action()
        error = answer.exception()
        if isinstance(error, LOSSES) or (error and self.client.status != "running"):
            raise WorkerLostError(str(error) or "a connection was lost") from error
        return answer.result()

    def _pass_on_impatience(self) -> None:
        """Workers know of no time limit or signal, and would sit out an outage of the store."""
        untold = [*self.ready.keys() - self._impatient, *self._opening]  # these may not hear yet
        if untold and self._patience.exhausted:
            self._impatient.update(self.ready)
            tell = self.connection.run_briefly
            in_background(lambda: tell(tasks.end_patience, self.solve, workers=untold))

    def _lose(self, address: str) -> None:
        self.ready.pop(address, None)
        self._opening.pop(address, None)
        if mismatch := self.dask_mismatch():
            self._report(ClusterError(f"a worker died or left{mismatch}"), address)

    def close(self) -> None:
        # The end of the leases would close the sessions too, but not before the solve returns.
        if self.ready and self.client.status == "running":
            self.connection.run_briefly(tasks.close_session, self.solve, workers=list(self.ready))
        self.ready.clear()
        self._opening.clear()

    def dask_mismatch(self) -> str:
        """A clause for the message of a failure, with an example of each other version."""
        ours = pkgutil.resolve_name(DASK_VERSION)
        others = {each: who for who, each in self._dask_versions.copy().items() if each != ours}
        found = "".join(f"{who} has Dask {version}, " for version, who in others.items())
        return found and f"; {found}but this process has Dask {ours}: install the same everywhere"

    def explained(self, error: BaseException) -> BaseException:
        if isinstance(error, DlpError) or not (mismatch := self.dask_mismatch()):
            return error
        return ClusterError(f"a worker failed with {error!r}{mismatch}")

    def _open(self, address: str, info: WorkerInfo) -> Worker:
        """None of this waits for a thread of the worker's."""

        def run(*call: Any) -> Any:
            return self.client.run(*call, workers=[address])[address]

        self._check_versions(f"the worker at {address}", lambda it: run(pkgutil.resolve_name, it))
        (lease,) = self.client.scatter([self.solve], workers=[address], hash=False)
        key = f"dlp-solve-{uuid.uuid4().hex}"
        # Bound here, or Dask would take the lease's key for a dependency.
        stay_busy = functools.partial(tasks.stay_busy, lease.key)
        marker = self.client.submit(stay_busy, key=key, workers=[address])
        limits = (info.threads, info.memory_limit)
        try:
            threads = run(tasks.open_session, self.solve, lease.key, self._settings, *limits)
        except BaseException:
            self.client.cancel([lease, marker])
            raise
        return Worker(threads, (lease, marker))

    def _check_versions(self, who: str, ask: Callable[[str], str]) -> None:
        """Dask's versions may differ, and are named only if something fails."""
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
