"""The default: choose a method by the problem's shape, and hand over when it stalls."""

from dataclasses import replace

from dlp.methods.golikov import Golikov
from dlp.methods.ipm import Ipm
from dlp.methods.run import run
from dlp.methods.task import Attempt, Task, better
from dlp.monitor import Monitor

WIDE = 32
"""Columns per row from which golikov leads: its steps touch only the columns in use."""

GOLIKOV_STEPS = 60
"""A golikov step costs about half an ipm step, and ipm takes about thirty whatever the LP.
Handing over after this many therefore at most doubles the time of the better choice."""


NEAR = 1e-5
"""If ipm stalls with residuals under this, golikov finishes from there."""

FINISHING_STEPS = 500


def auto(task: Task, monitor: Monitor) -> Attempt:
    lp, attempt = task.lp, None
    previous = None if task.start is None else task.start.method
    if previous == Golikov.name or (previous is None and lp.cols >= WIDE * lp.rows):
        if previous is None:
            monitor.note(f"auto: golikov, because there are at least {WIDE} columns to a row")
        attempt = run(Golikov(), task, monitor, GOLIKOV_STEPS)
        if _is_final(attempt, task, monitor):
            return attempt
        monitor.note("auto: handing over to ipm, because golikov is slow on this LP")
    elif previous is None:
        monitor.note(f"auto: ipm, because there are fewer than {WIDE} columns to a row")

    attempt = better(attempt, run(Ipm(), task, monitor))
    if _is_final(attempt, task, monitor):
        return attempt
    if attempt.best.residuals.worst > NEAR and not task.patient:
        return replace(attempt, diverged=True)  # more likely than not, there is no optimum
    monitor.note("auto: handing over to golikov, because ipm has stalled")
    start = replace(attempt.last, point=attempt.best.point)
    finished = better(attempt, run(Golikov(), replace(task, start=start), monitor, FINISHING_STEPS))
    return replace(finished, last=replace(finished.last, method=Ipm.name, penalty=None))


def _is_final(attempt: Attempt, task: Task, monitor: Monitor) -> bool:
    return (
        attempt.succeeded(task.tol)
        or attempt.diverged
        or attempt.rough
        or monitor.stopped is not None
    )
