"""Limits, history, callbacks and the log: everything about a run that is not mathematics."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dlp.model.options import Options
from dlp.model.status import Iteration, Residuals, Status
from dlp.monitoring.deadline import Deadline, current_phase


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
        self.recoveries: list[str] = []
        self._options = options
        self._sense = -sense if dual else sense
        self._passes = passes
        self._passes_on_copies = 0
        self._notes: list[str] = []
        self._auxiliary = False
        self.deadline = Deadline(options.time_limit, started, options.progress)
        self._log = self.deadline.log if options.progress else None

    @property
    def seconds(self) -> float:
        return self.deadline.seconds

    @property
    def passes(self) -> int:
        return self._passes() + self._passes_on_copies

    @property
    def interrupted(self) -> bool:
        return self.deadline.interrupted

    @property
    def stopped(self) -> Status | None:
        """The limit that has been reached, if any."""
        if self._log is not None and (phase := current_phase()) is not None:
            phase.show()
        reached, most = self.deadline.reached, self._options.max_iter
        if reached is not Status.INTERRUPTED and most is not None and len(self.history) >= most:
            return Status.ITERATION_LIMIT
        return reached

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
                if self._options.callback(record) is True:
                    self.deadline.interrupt()
            except (KeyboardInterrupt, StopIteration):
                self.deadline.interrupt()

    def note(self, text: str) -> None:
        self._notes.append(text)
        if self._log is not None:
            self._log.note(text)

    def recovering(self, name: str, reason: str) -> None:
        """Record a departure from the plan."""
        self.recoveries.append(name)
        self.note(f"recovery: {name}, because {reason}")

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
        """While active, Ctrl-C ends the solve with the best point so far."""
        saves = self._options.checkpoint is not None or self._options.output is not None
        try:
            with self.deadline.applied(saves):
                yield
        finally:
            if self._log is not None:
                self._log.flush()
