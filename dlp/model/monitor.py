"""Limits, history, callbacks and the log: everything about a run that is not mathematics."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from dlp.model.compiling import clock
from dlp.model.display.log import Log
from dlp.model.history import Iteration
from dlp.model.options import Options
from dlp.model.status import Residuals, Status


class Monitor:
    def __init__(
        self,
        options: Options,
        started: float,
        sense: float,
        passes: Callable[[], int],
        dual: bool = False,
    ) -> None:
        """`started` is a reading of `time.perf_counter`; `sense` is -1 for a maximisation.

        If the `dual` is being solved, what is primal to its methods is dual to the user.
        """
        self._dual = dual
        self.history: list[Iteration] = []
        self._options = options
        self._started = started
        self._sense = -sense if dual else sense
        self._passes = passes
        self._passes_on_copies = 0
        self._log = Log() if options.progress else None
        self._notes: list[str] = []
        self._interrupted = self._auxiliary = False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def passes(self) -> int:
        return self._passes() + self._passes_on_copies

    @property
    def interrupted(self) -> bool:
        return self._interrupted

    @property
    def stopped(self) -> Status | None:
        """The limit that has been reached, if any."""
        if self._interrupted:
            return Status.INTERRUPTED
        if self._options.max_iter is not None and len(self.history) >= self._options.max_iter:
            return Status.ITERATION_LIMIT
        limit = self._options.time_limit
        if limit is not None and self.seconds - clock.since(self._started) >= limit:
            return Status.TIME_LIMIT
        return None

    def record(
        self, method: str, columns: int, objective: float, estimate: Residuals, step: float
    ) -> None:
        primal, dual = float(estimate.primal), float(estimate.dual)
        if self._dual:
            primal, dual = dual, primal
        record = Iteration(
            len(self.history) + 1,
            method,
            self.seconds,
            self.passes,
            columns,
            self._sense * float(objective),
            Residuals(primal, dual, float(estimate.gap)),
            float(step),
            "; ".join(self._notes),
            self._auxiliary,
        )
        self._notes.clear()
        self.history.append(record)
        if self._log is not None:
            self._log.iteration(record)
        if self._options.callback is not None:
            try:
                # Not `|=`, which would undo a signal that arrives during the callback.
                if self._options.callback(record) is True:
                    self._interrupted = True
            except (KeyboardInterrupt, StopIteration):
                self._interrupted = True

    def note(self, text: str) -> None:
        self._notes.append(text)
        if self._log is not None:
            self._log.note(text)

    @contextmanager
    def auxiliary(self) -> Iterator[None]:
        """Mark the steps as being on another LP than the user's."""
        outer, self._auxiliary = self._auxiliary, True
        try:
            yield
        finally:
            self._auxiliary = outer

    @contextmanager
    def counting(self, passes: Callable[[], int]) -> Iterator[None]:
        """Count as passes the sweeps over a copy that holds every column."""
        outer = self._passes
        self._passes = lambda: outer() + passes()
        try:
            yield
        finally:
            self._passes = outer
            self._passes_on_copies += passes()

    @contextmanager
    def running(self) -> Iterator[None]:
        """While active, Ctrl-C ends the solve after the current step. A second one aborts it.

        So does SIGTERM, however often it comes, if the solve has anywhere to leave its work.
        Otherwise it ends the process, as whoever sends it expects. A user's own handler is kept.
        """
        defaults: dict[signal.Signals, Any] = {signal.SIGINT: signal.default_int_handler}
        if self._options.checkpoint is not None or self._options.output is not None:
            defaults[signal.SIGTERM] = signal.SIG_DFL
        main = threading.current_thread() is threading.main_thread()
        ours = [each for each in defaults if main and signal.getsignal(each) is defaults[each]]
        for number in ours:
            signal.signal(number, self._interrupt)
        try:
            yield
        finally:
            for number in ours:
                signal.signal(number, defaults[number])
            if self._log is not None:
                self._log.flush()

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        self._interrupted = True
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.default_int_handler)
