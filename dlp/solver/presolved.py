"""Solving the presolved LP in place of the task's, on which the answer is then certified.

The presolve in memory is imported only once it is needed.
"""

import functools
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from dlp.certify import Point, certify
from dlp.engine.lp import LP
from dlp.monitoring.deadline import StoppedError, phase
from dlp.screening.working_set import split_for_threads
from dlp.solver.plan import Plan, Presolving, after_presolve
from dlp.solver.survey import Shape
from dlp.solver.task import Attempt, Ending, Start, Task
from dlp.transforms.presolve.streaming import StreamingPresolve, is_promising
from dlp.transforms.standard import scales_of
from dlp.transforms.transform import Transform

SURVEYED_WIDTH = 12
"""From so many columns to a row, a presolve that finds nothing would add a tenth to the solve. So
one pass first tells whether there is anything to find."""

LEAST_GAIN = 0.03
"""Unless this share of the rows or of the entries goes, the LP is solved as it is."""


def through_presolve(
    task: Task, plan: Plan, solve: Callable[[Task, Plan], Attempt]
) -> Attempt | None:
    """None if presolve finds too little to be worth the way back."""
    before, monitor, presolve = task.lp, task.monitor, None
    with suppress(StoppedError), phase("presolving"):
        presolve = None if monitor.stopped else _presolve(task, plan.presolve)
    if presolve is None or monitor.stopped:
        return None
    after, kept = presolve.lp, 1 - LEAST_GAIN
    with ExitStack() as stack:
        if (engine := after.engines[0]) is not before.engines[0]:
            stack.enter_context(engine)
            stack.enter_context(monitor.counting(lambda: engine.passes))
        rows = _bounded_rows(after)
        if rows >= kept * _bounded_rows(before) and after.nonzeros >= kept * before.nonzeros:
            return None
        columns = f" and {after.cols:,} of {before.cols:,} columns" * (after.cols < before.cols)
        monitor.note(f"presolve leaves {rows:,} of {before.rows:,} rows{columns}")
        inner = solve(_forward(task, presolve), after_presolve(plan, Shape.of_lp(after)))
        return _back(inner, before, presolve)


def _presolve(task: Task, how: Presolving) -> Transform[Point] | None:
    from dlp.transforms.presolve import in_memory

    lp = task.lp
    if how is Presolving.IN_PASSES:
        return StreamingPresolve(lp)
    if lp.cols >= SURVEYED_WIDTH * lp.rows and not is_promising(lp):
        return None
    return in_memory.InMemoryPresolve(
        lp, split=functools.partial(split_for_threads, threads=task.threads)
    )


def _forward(task: Task, presolve: Transform[Point]) -> Task:
    tell = task.on_progress

    def on_progress(reached: Start) -> None:
        assert tell is not None
        tell(replace(reached, point=presolve.back(reached.point)))

    start = task.start and replace(task.start, point=presolve.forward(task.start.point))
    return replace(task, lp=presolve.lp, start=start, on_progress=tell and on_progress)


def _back(inner: Attempt, lp: LP, presolve: Transform[Point]) -> Attempt:
    # The scaled error is measured on every row of the task's LP, and so in that LP's units.
    scales = None
    with suppress(StoppedError), phase("scaling the LP"):
        scales = scales_of(lp)
    best = certify(lp, presolve.back(inner.best.point), scales)
    last = best.point if inner.last.point is inner.best.point else presolve.back(inner.last.point)
    finished = inner.finished and scales is not None
    # A basis or a ray is of the presolved LP alone, so the ray only tells diagnosis to look.
    ending = inner.ending if inner.ray is None else Ending.DIVERGED
    inner = replace(inner, basis=None, ray=None, ending=ending)
    return replace(inner, best=best, last=replace(inner.last, point=last), finished=finished)


def _bounded_rows(lp: LP) -> int:
    return int(np.count_nonzero(np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)))
