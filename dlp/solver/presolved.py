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
from dlp.model.status import Status
from dlp.monitoring.deadline import StoppedError, phase
from dlp.screening.working_set import split_for_threads
from dlp.solver.plan import Plan, Presolving
from dlp.solver.planner import after_presolve
from dlp.solver.planner import plan as make_plan
from dlp.solver.proofs import LOOKING, infeasible_by, origin, unbounded_along
from dlp.solver.purification import PURIFYING_STEPS
from dlp.solver.survey import Shape, survey_lp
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
        inner = solve(_forward(task, presolve), _replanned(plan, after))
        return _back(inner, task, presolve)


def _replanned(plan: Plan, after: LP) -> Plan:
    """Squares may have come with a row and a column each, which hid what the problem is like."""
    if after.has_squares:
        return make_plan(survey_lp(after), plan.request).direct()
    return after_presolve(plan, Shape.of_lp(after))


def _presolve(task: Task, how: Presolving) -> Transform[Point] | None:
    from dlp.transforms.presolve import in_memory

    lp = task.lp
    if how is Presolving.IN_PASSES or lp.local_rows:  # the reductions in memory do not heed groups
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


def _back(inner: Attempt, task: Task, presolve: Transform[Point]) -> Attempt:
    # The scaled error is measured on every row of the task's LP, and so in that LP's units. But
    # rows that always hold have no error and no dual, and need none of the passes of scaling.
    only_redundant = isinstance(presolve, StreamingPresolve) and not presolve.fixes_columns
    lp, scales = task.lp, inner.best.scales if only_redundant else None
    with suppress(StoppedError), phase("scaling the LP"):
        scales = scales or scales_of(lp)
    best = certify(lp, presolve.back(inner.best.point), scales)
    last = best.point if inner.last.point is inner.best.point else presolve.back(inner.last.point)
    finished = inner.finished and scales is not None
    attempt = replace(inner, best=best, last=replace(inner.last, point=last), finished=finished)
    attempt = replace(attempt, basis=None, ray=None)  # those are of the presolved LP alone
    if inner.ray is None:
        return attempt
    attempt, proof = replace(attempt, ending=Ending.DIVERGED), None
    if scales is not None:
        with suppress(StoppedError), phase(LOOKING):
            ray = presolve.back_ray(inner.ray.direction)
            if inner.ray.shows is Status.INFEASIBLE:
                proof = infeasible_by(task, ray.y, best.point.x, scales.rows, PURIFYING_STEPS)
            else:
                proof = unbounded_along(
                    task, ray.x, [best.point.x, origin(lp)], scales, PURIFYING_STEPS
                )
    return attempt if proof is None else proof.added_to(attempt)


def _bounded_rows(lp: LP) -> int:
    return int(np.count_nonzero(np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)))
