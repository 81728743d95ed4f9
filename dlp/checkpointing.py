"""Saving a solve as it goes, and resuming it.

What is saved is a point of the user's LP, so it depends neither on the workers nor on a method's
workings. It is never trusted: a point that claims to be optimal is certified again.
"""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

from dlp.errors import DlpWarning, ResourceError, StoreError
from dlp.methods.task import Attempt, Start
from dlp.monitor import Monitor
from dlp.snapshot import snapshot
from dlp.status import Status
from dlp.storage import Checkpoint, DamageError, Save, Solution
from dlp.verification import PROOFS
from dlp.views import View

SAVING_SHARE = 0.1
"""Saves are skipped while they have taken more than this share of the solve's time."""

FREE_SECONDS = 0.25
"""Saving this long is not held against that share, so a short solve is saved at every chance."""

RUNNING = "running"
"""The status of a point that was saved on the way."""


@dataclass
class Checkpointer:
    checkpoint: Checkpoint
    problem: str  # its digest
    view: View
    monitor: Monitor
    budget: int  # bytes of x that may be held in memory

    def __post_init__(self) -> None:
        self._sequence = 0
        self._seconds = 0.0
        self._latest_sparse: Start | None = None

    def restore(self) -> Save | None:
        """The latest save that is whole, copied out of the checkpoint."""
        for save in self.checkpoint.saves():
            saved = save.solution
            if saved.fingerprint != self.problem:
                raise StoreError(
                    f"{self.checkpoint.location} is a checkpoint of another problem; give this "
                    "solve another checkpoint, or remove that one yourself"
                )
            try:
                x = snapshot(saved.x, self.budget)
                ray = saved.column_ray and snapshot(saved.column_ray, self.budget)
            except DamageError:
                continue
            self._sequence = save.sequence + 1
            self.monitor.note(f"resuming from save {save.sequence} of {self.checkpoint.location}")
            return replace(save, solution=replace(saved, x=x, column_ray=ray))
        if not self.checkpoint.is_blank():
            _warn(f"every save in {self.checkpoint.location} is damaged; starting afresh")
        return None

    def start_at(self, save: Save) -> Start:
        point = self.view.adopt(save.solution.x, save.solution.y)
        return Start(point, save.method, save.penalty)

    def offer(self, start: Start) -> None:
        """Save a point on the way, if there is time for it. `finish` sees to the last one."""
        self._latest_sparse = None if start.support is None else start
        due = self._seconds <= FREE_SECONDS + SAVING_SHARE * self.monitor.seconds
        if due and not self.monitor.stopped:
            self._save(start, lambda: self._running(start))

    def finish(self, solution: Solution, attempt: Attempt) -> None:
        """Save the answer; or, short of one, the place from which the method can go on."""
        last, at_best = attempt.last, attempt.last.point is attempt.best.point
        if solution.status in PROOFS:
            start = last if at_best else Start(attempt.best.point, attempt.method)
            self._save(start, lambda: solution)
        elif attempt.diverged or solution.status == Status.NUMERICAL_ERROR:
            return  # multipliers that have run away are no place to start from
        elif not self.monitor.history:
            return  # nothing was learnt
        elif at_best:
            self._save(last, lambda: solution)
        else:
            known = self._latest_sparse
            start = known if known is not None and known.point is last.point else last
            self._save(start, lambda: self._running(start))

    def _running(self, start: Start) -> Solution:
        x, y = self.view.restore(start.point, start.support, self.budget)
        return Solution(RUNNING, math.nan, x, y, None, None, {}, None)

    def _save(self, start: Start, gather: Callable[[], Solution]) -> None:
        """A failure costs this save alone: the solve is worth more than its checkpoint."""
        began = time.perf_counter()
        try:
            solution = replace(gather(), fingerprint=self.problem)
            self.checkpoint.write(Save(self._sequence, solution, start.method, start.penalty))
            self._sequence += 1
        except (StoreError, ResourceError) as error:
            _warn(f"the solve goes on, but its checkpoint was not saved: {error}")
        self._seconds += time.perf_counter() - began


def _warn(message: str) -> None:
    warnings.warn(message, DlpWarning, stacklevel=2)
