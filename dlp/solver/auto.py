"""The default: choose a method by the problem's shape, and hand over when it stalls."""

import functools
from collections.abc import Callable
from dataclasses import replace

from dlp.engine.lp import LP
from dlp.linalg.dense import dense_bytes
from dlp.methods.golikov import Golikov
from dlp.methods.ipm import Ipm
from dlp.model.block import Block, Floats
from dlp.monitoring.monitor import Monitor
from dlp.screening.solver import Attempt, Ending, Start, Task, better
from dlp.solver import tuning
from dlp.solver.run import Run
from dlp.solver.structure import count_boxed, has_ties


class Auto:
    """A solver for one LP and its working sets. What it learns from one set, it keeps."""

    may_pause = True

    def __init__(self) -> None:
        self._leader: str | None = None
        self._has_checked = False

    def pauses(self, lp: LP, sample: Block, monitor: Monitor) -> bool:
        if self._leader is None:
            large = lp.rows >= tuning.DEAR_ROWS and lp.cols >= 2 * tuning.WIDE * lp.rows
            rows = lp.row_lower, lp.row_upper
            wide = large or sample.cols >= tuning.WIDE * lp.rows
            self._leader = _choose(
                wide, lambda: _count_unsuited(sample, *rows) / sample.cols, monitor
            )
        return self._leader == Ipm.name

    def __call__(self, task: Task, monitor: Monitor) -> Attempt:
        if task.lp.groups:
            self._leader = _choose_for_groups(task)
        if not task.undecided:  # an estimate of y takes golikov a quarter of ipm's steps
            self._leader = self._leader or _choose_for(task, monitor)
        attempt = None
        if task.undecided or self._leader == Golikov.name:
            attempt = Run(Golikov(), _golikov_steps(task))(self._checked(task), monitor)
            if _is_final(attempt, task, monitor):
                return attempt
            monitor.note("auto: handing over to ipm, because golikov is slow on this LP")
            self._leader = Ipm.name
            if task.may_interleave:
                return replace(attempt, ending=Ending.HANDED_OVER)

        attempt = better(attempt, Run(Ipm())(task, monitor))
        if _is_final(attempt, task, monitor):
            return attempt
        if attempt.best.error > tuning.NEAR and not task.persistent:
            return replace(attempt, ending=Ending.DIVERGED)
        monitor.note("auto: handing over to golikov, because ipm has stalled")
        finishing = replace(task, start=Start(attempt.best.point), persistent=True, pause=None)
        return better(attempt, Run(Golikov(), tuning.FINISHING_STEPS)(finishing, monitor))

    def _checked(self, task: Task) -> Task:
        """The task; but the first exact one on a set with many rows stops for one more pass."""
        exact_on_a_set = task.may_interleave and not task.inexact
        if self._has_checked or not exact_on_a_set or task.lp.rows < tuning.MANY_ROWS:
            return task
        self._has_checked = True
        return replace(task, inexact=tuning.CHECKED_ERROR)


def _golikov_steps(task: Task) -> int:
    """On the LPs that golikov leads on, a factor is as a rule about as large as a dense one."""
    fits = dense_bytes(task.lp.rows) <= task.resources.memory
    if task.undecided:
        return tuning.DECIDING_STEPS
    return tuning.GOLIKOV_STEPS if fits else tuning.ITERATIVE_GOLIKOV_STEPS


def _choose_for_groups(task: Task) -> str:
    """Anew for each task, as samples, the whole LP and its working sets differ much."""
    many = task.lp.groups > tuning.GOLIKOV_GROUPS * task.lp.rows
    return Golikov.name if many else Ipm.name


def _choose_for(task: Task, monitor: Monitor) -> str:
    lp, start = task.lp, task.start
    if start is not None and start.method in (Golikov.name, Ipm.name):
        monitor.note(f"auto: {start.method}, because it found the starting point")
        return start.method
    wide = lp.cols >= tuning.WIDE * lp.rows
    count = functools.partial(lp.sweep, _count_unsuited, lp.block, lp.row_lower, lp.row_upper)
    return _choose(wide, lambda: count() / max(1, lp.cols), monitor)


def _choose(wide: bool, unsuited_share: Callable[[], float], monitor: Monitor) -> str:
    if not wide:
        name, reason = Ipm.name, f"the columns in hand are fewer than {tuning.WIDE} to a row"
    elif unsuited_share() > 0.5:
        name, reason = Ipm.name, "golikov is slow on boxed columns and on entries that tie"
    else:
        name, reason = Golikov.name, f"there are at least {tuning.WIDE} columns to a row"
    monitor.note(f"auto: {name}, because {reason}")
    return name


def _count_unsuited(block: Block, row_lower: Floats, row_upper: Floats) -> int:
    """The block's boxed columns; or all of them, if its entries tie."""
    return block.cols if has_ties(block) else count_boxed(block, row_lower, row_upper)


def _is_final(attempt: Attempt, task: Task, monitor: Monitor) -> bool:
    return attempt.succeeded(task.tol) or attempt.ending is not Ending.DONE or bool(monitor.stopped)
