"""Saving a solve as it goes, and resuming it.

What is saved is a point of the user's LP, so it depends neither on the workers nor on a method's
workings. It is never trusted: a point that claims to be optimal is certified again.

A save is written on a thread of its own, so a slow or silent store does not hold up the solve.
The exception is a long vector that lies on a cluster's workers, which write it between two passes.
"""

import math
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from dlp.engine.parts import Crew
from dlp.errors import DlpWarning, ResourceError, StoreError
from dlp.model.source import Source
from dlp.model.status import Status
from dlp.model.vector import LongVector
from dlp.monitoring.background import in_background
from dlp.monitoring.deadline import Deadline
from dlp.monitoring.monitor import Monitor
from dlp.solver.long_vectors import WorkersEncoder, copy_of, home_if_short, long_vectors
from dlp.solver.task import Attempt, Ending, Start
from dlp.solver.verification import PROOFS
from dlp.sources.digest import digest_of, identify, vector_digest
from dlp.storage import Checkpoint, DamageError, Save, Solution, TakenOverError
from dlp.transforms.formulation import Formulation, Vectors

SAVING_SHARE = 0.1
"""Saves are skipped while they have taken more than this share of the solve's time."""

FREE_SECONDS = 0.25
"""Saving this long is not held against that share, so a short solve is saved at every chance.
It is also the longest that the solve waits for a save, before going on beside it."""

RETRY_FACTOR = 100
"""After a save has failed, the next waits this many times as long as that one held up the solve."""

RUNNING = "running"
"""The status of a point that was saved on the way."""


@dataclass(frozen=True)
class Resumption:
    """What a checkpoint holds for one problem."""

    checkpoint: Checkpoint
    problem: str  # its digest
    save: Save | None  # the latest that is whole, copied out of the checkpoint
    subproblems: bool  # whether the problem's local rows make those

    @classmethod
    def of(
        cls,
        checkpoint: Checkpoint,
        source: Source,
        target: LongVector | None,
        budget: int,
        crew: Crew | None = None,
    ) -> "Resumption":
        """`target` is the point that is projected, if any. x is held within `budget` bytes."""
        problem, subproblems = _identity(source, target), source.outline.subproblems > 0
        for save in checkpoint.saves():
            if save.solution.fingerprint != problem and source.former:
                problem = _identity(source.former() or source, target)  # as a release knew it
            if save.solution.fingerprint != problem:
                raise StoreError(
                    f"{checkpoint.location} is a checkpoint of another problem; give this "
                    "solve another checkpoint, or remove that one yourself"
                )
            with suppress(DamageError):
                held = replace(save, solution=_resumed(checkpoint, save.solution, budget, crew))
                return cls(checkpoint, problem, held, subproblems)
        if not checkpoint.is_blank():
            _warn(f"every save in {checkpoint.location} is damaged; starting afresh")
        return cls(checkpoint, problem, None, subproblems)


class Checkpointer:
    def __init__(
        self,
        resumption: Resumption,
        formulation: Formulation,
        monitor: Monitor,
        budget: int,
        crew: Crew | None = None,
    ) -> None:
        """`budget` is the bytes of x that may be held in memory."""
        self.checkpoint, self.problem = resumption.checkpoint, resumption.problem
        self.formulation, self.monitor, self.budget = formulation, monitor, budget
        self._subproblems, self._crew = resumption.subproblems, crew
        self._sequence = 0
        self._seconds = 0.0
        self._deadline = Deadline()  # of the saves
        self._writing: Future[None] | None = None
        self._delay = 0.0  # of the solve, by the latest save
        self._retry_at: float | None = None  # in the solve's time, while saves are failing
        if (save := resumption.save) is not None:
            self._sequence = save.sequence + 1
            monitor.note(f"resuming from save {save.sequence} of {self.checkpoint.location}")

    def start_at(self, save: Save) -> Start:
        saved = save.solution
        point = self.formulation.forward(Vectors(saved.x, saved.y, saved.local_duals))
        return Start(point, save.method, save.penalty)

    def offer(self, start: Start) -> None:
        """Save a point on the way, if there is time for it. `finish` sees to the last one."""
        self._collect(0)
        now = self.monitor.seconds
        due = self._seconds <= FREE_SECONDS + SAVING_SHARE * now and now >= (self._retry_at or 0)
        if due and self._writing is None and not self.monitor.stopped:
            self._save(start, lambda: self._running(start))

    def finish(self, solution: Solution, attempt: Attempt) -> None:
        """Save the answer; or, short of one, the place from which the method can go on."""
        self.close()
        if self._retry_at != math.inf:
            self._save_last(solution, attempt)
            self.close()

    def close(self) -> None:
        """Wait for the save that is being written, for as long as its store answers."""
        self._deadline.end_patience()
        self._collect(math.inf)

    def _save_last(self, solution: Solution, attempt: Attempt) -> None:
        last, at_best = attempt.last, attempt.last.point is attempt.best.point
        if solution.status in PROOFS:
            start = last if at_best else Start(attempt.best.point, attempt.method)
            self._save(start, lambda: solution)
        elif attempt.ending is Ending.DIVERGED or solution.status == Status.NUMERICAL_ERROR:
            return  # multipliers that have run away are no place to start from
        elif not self.monitor.history:
            return  # nothing was learnt
        elif at_best:
            self._save(last, lambda: solution)
        else:
            self._save(last, lambda: self._running(last))

    def _running(self, start: Start) -> Solution:
        point = self.formulation.back(start.point, self.budget)
        saved = Solution(RUNNING, math.nan, point.x, point.y, None, None, {}, None)
        return replace(saved, local_duals=point.local_duals, subproblems=self._subproblems)

    def _save(self, start: Start, gather: Callable[[], Solution]) -> None:
        """A failure costs this save alone: the solve is worth more than its checkpoint."""
        began = time.perf_counter()
        try:
            solution = home_if_short(replace(gather(), fingerprint=self.problem), self.budget)
        except ResourceError as error:
            self._delay = time.perf_counter() - began
            self._fail(error)
            return
        self._delay = time.perf_counter() - began
        save = Save(self._sequence, solution, start.method, start.penalty)
        if self._crew and any(vector.shared for vector in long_vectors(solution).values()):
            self._write_by_workers(save, self._crew, began)
            return

        def write() -> None:
            self._sequence = self.checkpoint.write(save) + 1
            self._seconds += time.perf_counter() - began

        with self._deadline.governing():
            self._writing = in_background(write)
        self._collect(FREE_SECONDS if self._retry_at is None else 0)

    def _write_by_workers(self, save: Save, crew: Crew, began: float) -> None:
        """The solve waits, since it needs the same workers. So a silent store is soon given up."""
        deadline, encoder = Deadline(), WorkersEncoder(crew, patient=False)
        deadline.silent_stores = set()  # an earlier outage may be over
        deadline.end_patience()
        try:
            with deadline.governing():
                self._sequence = self.checkpoint.write(save, encoder) + 1
        except (StoreError, ResourceError) as error:
            self._delay = time.perf_counter() - began
            self._fail(error)
        else:
            self._retry_at = None
            self._seconds += time.perf_counter() - began

    def _collect(self, seconds: float) -> None:
        """Learn how the save that is being written went, if it ends within that time."""
        writing = self._writing
        if writing is None or not wait([writing], None if seconds == math.inf else seconds).done:
            return
        self._writing = None
        try:
            writing.result()
            self._retry_at = None
        except (StoreError, ResourceError) as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        """Warn once for each run of failures."""
        first = self._retry_at is None
        if isinstance(error, TakenOverError):
            self._retry_at = math.inf
            _warn(f"the solve goes on, but its checkpoint was not saved, and will not be: {error}")
            return
        self._retry_at = self.monitor.seconds + RETRY_FACTOR * self._delay
        if first:
            _warn(f"the solve goes on, but its checkpoint was not saved: {error}")


def _resumed(checkpoint: Checkpoint, saved: Solution, budget: int, crew: Crew | None) -> Solution:
    """Workers read a lost part again, so they take only vectors that later saves will leave."""
    readers = {
        name: crew if crew and crew.remote and checkpoint.spare(vector) else None
        for name, vector in long_vectors(saved).items()
    }
    copies: Any = {name: copy_of(getattr(saved, name), budget, by) for name, by in readers.items()}
    return replace(saved, **copies)


def _identity(source: Source, target: LongVector | None) -> str:
    """What a checkpoint is of. To project a point on the solution set is another problem."""
    problem = identify(source)
    return problem if target is None else digest_of(problem, vector_digest(target))


def _warn(message: str) -> None:
    warnings.warn(message, DlpWarning, stacklevel=2)
