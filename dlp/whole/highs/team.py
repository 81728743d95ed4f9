"""The children that search for one solve."""

import math
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import ClassVar, Generic, TypeVar

from dlp.errors import DlpError
from dlp.monitoring.deadline import heed
from dlp.whole.highs.messages import SearchOrder, SearchReport

Ticket = TypeVar("Ticket")

HEEDING_SECONDS = 0.05
"""While it waits for a report, the driver heeds the deadline so often."""

IDLE_SECONDS = 10.0
"""A child is kept so long for a later solve, since to start one takes longer than a small core."""

MOST_CRASHES = 3
"""HiGHS may crash on a core, which then proves nothing. So many in a row are an error."""

_CRASH = SearchReport(None, -math.inf, is_last=True)


class _Child:
    """A process, with a thread that passes its reports on to whoever gave it its order."""

    _idle: ClassVar["deque[_Child]"] = deque()

    def __init__(self) -> None:
        self._parent, self._errors = os.getpid(), tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "dlp.whole.highs.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env={
                **os.environ,
                "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
                "OPENBLAS_NUM_THREADS": "1",
            },
            start_new_session=True,  # so that Ctrl-C reaches the driver alone
        )
        self._orders: SimpleQueue[tuple[_Job[object], _Inbox] | None] = SimpleQueue()
        threading.Thread(target=self._serve, name="dlp-highs", daemon=True).start()

    @classmethod
    def hired(cls) -> "_Child":
        with suppress(IndexError):
            while True:
                child = cls._idle.pop()
                if child._parent == os.getpid():  # and not that of a process that has forked
                    if child._process.poll() is None:
                        return child
                    child.kill()
        return cls()

    def release(self) -> None:
        self._idle.append(self)

    def give(self, job: "_Job[Ticket]", inbox: "_Inbox") -> None:
        self._orders.put((job, inbox))  # type: ignore[arg-type]

    def kill(self) -> None:
        self._process.kill()
        self._orders.put(None)

    def _serve(self) -> None:
        orders, reports = self._process.stdin, self._process.stdout
        assert orders is not None
        assert reports is not None
        with suppress(OSError), self._errors, self._process:
            while (given := self._next_order()) is not None:
                job, inbox = given
                try:
                    pickle.dump(job.order, orders, pickle.HIGHEST_PROTOCOL)
                    orders.flush()
                    while not (report := pickle.load(reports)).is_last:
                        inbox.put((job, report))
                except (OSError, EOFError, pickle.UnpicklingError):
                    job.crash, report = self._last_words(), _CRASH
                inbox.put((job, report))

    def _next_order(self) -> "tuple[_Job[object], _Inbox] | None":
        while True:
            with suppress(Empty):
                return self._orders.get(timeout=IDLE_SECONDS)
            with suppress(ValueError):  # unless a solve has it
                self._idle.remove(self)
                self._process.kill()
                return None

    def _last_words(self) -> str:
        code = self._process.wait()
        self._errors.seek(0)
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else f"exit code {code}"


@dataclass(eq=False)
class _Job(Generic[Ticket]):
    ticket: Ticket
    order: SearchOrder
    child: _Child | None = None
    reports: deque[SearchReport] = field(default_factory=deque)
    crash: str | None = None


_Inbox = SimpleQueue[tuple[_Job[object], SearchReport]]


class SearchTeam(Generic[Ticket]):
    """Orders are searched as they were given, so many at a time as there are `lanes`.

    Reports that are taken `in_order` do not depend on the lanes, nor on the clock.
    """

    def __init__(self, lanes: int, in_order: bool) -> None:
        self.lanes, self._in_order = lanes, in_order
        self._free: list[_Child] = []
        self._jobs: list[_Job[Ticket]] = []
        self._waiting: deque[_Job[Ticket]] = deque()
        self._inbox: _Inbox = SimpleQueue()
        self._crashes = 0

    @classmethod
    @contextmanager
    def hired(
        cls, lanes: int, in_order: bool, at_once: bool = False
    ) -> Iterator["SearchTeam[Ticket]"]:
        team = cls(lanes, in_order)
        if at_once:
            team._free.append(_Child.hired())
        try:
            yield team
        finally:
            team.cancel(*team.tickets)
            for child in team._free:
                child.release()

    @property
    def tickets(self) -> list[Ticket]:
        """Of the orders whose last report has not been taken."""
        return [job.ticket for job in self._jobs]

    @property
    def has_news(self) -> bool:
        """Whether a report is at hand. In order there never is, since that depends on the clock."""
        self._collect()
        self._dispatch()
        return not self._in_order and any(job.reports for job in self._jobs)

    def submit(self, ticket: Ticket, order: SearchOrder) -> None:
        self._jobs.append(job := _Job(ticket, order))
        self._waiting.append(job)
        self._dispatch()

    def cancel(self, *tickets: Ticket) -> None:
        self._collect()
        for job in [job for job in self._jobs if any(job.ticket is each for each in tickets)]:
            self._jobs.remove(job)
            if job in self._waiting:
                self._waiting.remove(job)
            elif job.child is not None:
                job.child.kill()
        self._dispatch()

    def next_report(self) -> tuple[Ticket, SearchReport]:
        """It waits, and heeds the deadline."""
        self._collect()
        while True:
            for job in self._jobs[:1] if self._in_order else self._jobs:
                if job.reports:
                    return self._taken(job)
            self._dispatch()
            heed()
            with suppress(Empty):
                self._file(*self._inbox.get(timeout=HEEDING_SECONDS))

    def reports_so_far(self) -> Iterator[tuple[Ticket, SearchReport]]:
        """In any order, for when the search is broken off."""
        self._collect()
        for job in list(self._jobs):
            while job.reports:
                yield self._taken(job)

    def _taken(self, job: _Job[Ticket]) -> tuple[Ticket, SearchReport]:
        if (report := job.reports.popleft()).is_last:
            self._jobs.remove(job)
            self._dispatch()
        return job.ticket, report

    def _collect(self) -> None:
        while not self._inbox.empty():
            self._file(*self._inbox.get())

    def _file(self, job: _Job[object], report: SearchReport) -> None:
        if job not in self._jobs:  # it was cancelled
            return
        job.reports.append(report)
        if report.is_last and (child := job.child) is not None:
            job.child, self._crashes = None, 0 if job.crash is None else self._crashes + 1
            if job.crash is None:
                self._free.append(child)
            else:
                child.kill()
            if self._crashes == MOST_CRASHES:
                raise DlpError(f"HiGHS's process keeps ending ({job.crash}); reinstall highspy")

    def _dispatch(self) -> None:
        while self._waiting and sum(job.child is not None for job in self._jobs) < self.lanes:
            job = self._waiting.popleft()
            job.child = self._free.pop() if self._free else _Child.hired()
            job.child.give(job, self._inbox)
