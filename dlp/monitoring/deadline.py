"""When a call must be back: at its time limit, or after Ctrl-C.

An entry point applies one `Deadline` around all its work, which is of three kinds:

- Work that has a best answer so far asks `reached`, and ends with that answer.
- Work that has nothing to give until it ends is a `phase`. Its loops call `heed`, as does every
  pass and progress bar within it. Whoever holds an earlier answer catches the `StoppedError`, and
  failing that the entry point does.
- Work outside any phase runs to its end. That is how the best point is certified and saved.

Such last work may rightly take minutes, but must not wait for a store that has stopped answering.
So a deadline that is reached is also `impatient`, and requests to a store then give up on silence.
"""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType
from typing import Any

from dlp.errors import DlpError
from dlp.model.status import Status
from dlp.monitoring.log import Log
from dlp.support.compiling import clock

GRACE_SECONDS = 0.75
"""A phase that the first answer depends on, such as reading, always gets this long. So a small
problem has an answer at any limit, and a large one is still back within two seconds."""


class StoppedError(DlpError):
    """The deadline was reached in a phase that has no answer until it ends."""

    def __init__(self, status: Status, phase: str) -> None:
        super().__init__(status, phase)
        self.status, self.phase = status, phase

    def __str__(self) -> str:
        return f"{cause_of(self.status)} while {self.phase}"


def cause_of(status: Status) -> str:
    """How a message begins, if a limit has given this status."""
    return {
        Status.TIME_LIMIT: "time ran out",
        Status.INTERRUPTED: "interrupted",
        Status.ITERATION_LIMIT: "max_iter was reached",
    }[status]


class Deadline:
    """The deadline of one call. A call within another also inherits the outer one's deadline."""

    def __init__(
        self, limit: float | None = None, started: float | None = None, progress: bool = False
    ) -> None:
        """`started` is a reading of `time.perf_counter`. With `progress`, a long phase is shown."""
        self._outer = _current.get()
        self._limit = limit
        self._started = time.perf_counter() if started is None else started
        self._interrupted = self._impatient = False
        self.silent_stores: set[str] = set() if self._outer is None else self._outer.silent_stores
        """The stores that have been given up on, so that each is waited for only once."""
        inherited = None if self._outer is None else self._outer.log
        self.log: Log | None = inherited or (Log() if progress else None)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def spent(self) -> float:
        """The seconds that count against the limit, which compiling does not."""
        return self.seconds - clock.since(self._started)

    @property
    def seconds_left(self) -> float | None:
        left = None if self._outer is None else self._outer.seconds_left
        if self._limit is None:
            return left
        own = max(0.0, self._limit - self.spent)
        return own if left is None else min(own, left)

    @property
    def interrupted(self) -> bool:
        return self._interrupted or (self._outer is not None and self._outer.interrupted)

    @property
    def reached(self) -> Status | None:
        if self.interrupted:
            return Status.INTERRUPTED
        return Status.TIME_LIMIT if self.seconds_left == 0 else None

    @property
    def impatient(self) -> bool:
        """Whether to give up on a store that is silent. Work that makes progress still goes on."""
        inherited = self._outer is not None and self._outer.impatient
        return self._impatient or inherited or self.reached is not None

    def end_patience(self) -> None:
        self._impatient = True

    def interrupt(self) -> None:
        """End this call, and those of which it is a part, as Ctrl-C does."""
        self._interrupted = True
        if self._outer is not None:
            self._outer.interrupt()

    @contextmanager
    def applied(self, saves: bool = False) -> Iterator["Deadline"]:
        """Govern an entry point. The first Ctrl-C interrupts it, and a second one aborts it.

        If the call `saves` its work somewhere, SIGTERM interrupts it too, and never aborts it.
        Otherwise SIGTERM ends the process as usual. A user's own signal handlers are kept.
        """
        defaults: dict[signal.Signals, Any] = {signal.SIGINT: signal.default_int_handler}
        if saves:
            defaults[signal.SIGTERM] = signal.SIG_DFL
        main = threading.current_thread() is threading.main_thread()
        free = main and not self.interrupted
        ours = [each for each in defaults if free and signal.getsignal(each) is defaults[each]]
        with self.governing():
            for number in ours:
                signal.signal(number, self._on_signal)
            try:
                yield self
            finally:
                for number in ours:
                    signal.signal(number, defaults[number])

    @contextmanager
    def governing(self) -> Iterator[None]:
        """Be this thread's `current_deadline`, and leave the signals as they are."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def govern_thread(self) -> None:
        """Be the `current_deadline` of a new thread, for as long as that lives."""
        _current.set(self)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self.interrupt()
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.default_int_handler)


class _Exemption(Deadline):
    """Never reached, and yet as impatient as the deadline that it suspends."""

    def __init__(self) -> None:
        super().__init__()
        self._suspended, self._outer, self.log = self._outer, None, None

    @property
    def impatient(self) -> bool:
        return super().impatient or (self._suspended is not None and self._suspended.impatient)


class _Grace:
    """Counts a phase's first `GRACE_SECONDS`, without the time spent compiling or importing."""

    def __init__(self) -> None:
        self._clock, self._modules = Deadline(), len(sys.modules)
        self._read_at = self._used = 0.0

    def is_over(self) -> bool:
        now, modules = self._clock.spent, len(sys.modules)
        if modules == self._modules:
            self._used += now - self._read_at
        self._read_at, self._modules = now, modules
        return self._used >= GRACE_SECONDS


@dataclass(frozen=True)
class Phase:
    """A stretch of work that the deadline may break off. Any thread may heed it."""

    name: str  # such as "reading the model"
    deadline: Deadline
    grace: _Grace | None = None

    def heed(self) -> None:
        self.show()
        may_stop = self.grace is None or self.grace.is_over()
        if may_stop and (status := self.deadline.reached) is not None:
            raise StoppedError(status, self.name)

    def show(self) -> None:
        if self.deadline.log is not None:
            self.deadline.log.still(self.name)


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)
_phase: ContextVar[Phase | None] = ContextVar("phase", default=None)


def current_deadline() -> Deadline:
    """This thread's deadline. Outside any entry point, it is never reached."""
    return _current.get() or Deadline()


def current_phase() -> Phase | None:
    return _phase.get()


@contextmanager
def phase(name: str, grace: bool = False) -> Iterator[None]:
    """Work that the deadline may break off: with `grace`, not in its first `GRACE_SECONDS`."""
    token = _phase.set(_inner_phase(name, grace))
    try:
        yield
    finally:
        _phase.reset(token)


def heed(phase: str | None = None) -> None:
    """Raise `StoppedError` if the deadline is reached. `phase` is such as "reading the table".

    Code that serves any caller gives no name, and then stops only within the caller's phase.
    """
    if (current := _phase.get() if phase is None else _inner_phase(phase)) is not None:
        current.heed()


@contextmanager
def exempt() -> Iterator[None]:
    """Suspend the deadline, for what must not be cut short: saving an answer, or a user's code."""
    deadline, within = _current.set(_Exemption()), _phase.set(None)
    try:
        yield
    finally:
        _phase.reset(within)
        _current.reset(deadline)


@contextmanager
def impatiently() -> Iterator[None]:
    """For work that must not hold up a result or an error, such as clearing up."""
    deadline = Deadline()
    deadline.end_patience()
    with deadline.governing():
        yield


def _inner_phase(name: str, grace: bool = False) -> Phase:
    outer = _phase.get()
    inherited = None if outer is None else outer.grace
    return Phase(name, current_deadline(), inherited or (_Grace() if grace else None))
