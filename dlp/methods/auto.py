"""The default: choose a method by the problem's shape, and hand over when it stalls."""

from dataclasses import replace

from dlp.methods.golikov import Golikov
from dlp.methods.ipm import Ipm
from dlp.methods.run import run
from dlp.methods.task import Attempt, Start, Task, better
from dlp.monitor import Monitor

WIDE = 32
"""Columns per row from which golikov leads: its steps touch only the columns in use."""

GOLIKOV_STEPS = 60
"""A golikov step costs about half an ipm step, and ipm takes about thirty whatever the LP.
Handing over after this many therefore at most doubles the time of the better choice."""

NEAR = 1e-5
"""If ipm stalls with residuals under this, golikov finishes from there."""

FINISHING_STEPS = 500


class Auto:
    """A solver for one LP and its working sets. What it learns from one set, it keeps."""

    def __init__(self) -> None:
        self._leader: str | None = None

    def __call__(self, task: Task, monitor: Monitor) -> Attempt:
        self._leader = self._leader or _choose(task, monitor)
        attempt = None
        if self._leader == Golikov.name:
            attempt = run(Golikov(), task, monitor, GOLIKOV_STEPS)
            if _is_final(attempt, task, monitor):
                return attempt
            monitor.note("auto: handing over to ipm, because golikov is slow on this LP")
            self._leader = Ipm.name

        attempt = better(attempt, run(Ipm(), task, monitor))
        if _is_final(attempt, task, monitor):
            return attempt
        if attempt.best.residuals.worst > NEAR and not task.patient:
            return replace(attempt, diverged=True)  # more likely than not, there is no optimum
        monitor.note("auto: handing over to golikov, because ipm has stalled")
        finishing = replace(task, start=Start(attempt.best.point), patient=True)
        return better(attempt, run(Golikov(), finishing, monitor, FINISHING_STEPS))


def _choose(task: Task, monitor: Monitor) -> str:
    if task.start is not None and task.start.method in (Golikov.name, Ipm.name):
        name, reason = task.start.method, "it found the starting point"
    elif task.lp.cols >= WIDE * task.lp.rows:
        name, reason = Golikov.name, f"there are at least {WIDE} columns to a row"
    else:
        name, reason = Ipm.name, f"there are fewer than {WIDE} columns to a row"
    monitor.note(f"auto: {name}, because {reason}")
    return name


def _is_final(attempt: Attempt, task: Task, monitor: Monitor) -> bool:
    return attempt.succeeded(task.tol) or attempt.diverged or attempt.rough or bool(monitor.stopped)
