"""Solvers that run another on the presolved LP. Their answers are scored on the task's own.

The presolve in memory is imported only once it is needed.
"""

import functools
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point, certify
from dlp.engine.lp import LP
from dlp.model.block import Block
from dlp.monitoring.deadline import StoppedError, phase
from dlp.monitoring.monitor import Monitor
from dlp.screening.solver import Attempt, Ending, InnerSolver, Solver, Start, Task, better
from dlp.screening.working_set import split_for_threads
from dlp.solver import tuning
from dlp.transforms.presolve.streaming import StreamingPresolve, is_promising
from dlp.transforms.standard import scales_of
from dlp.transforms.transform import Transform


def with_presolve(
    solver: InnerSolver, screened: Callable[[InnerSolver], Solver], task: Task, budget: int
) -> Solver:
    """`screened(solver)`, on this task's presolved LP. The driver may hold `budget` bytes.

    An LP that is too wide or too large for a copy has its working sets presolved instead.
    """
    suits = _suits(task, tuning.PRESOLVE_ROWS)
    if suits and _fits(task.lp, budget):
        return functools.partial(_in_memory, screened(solver), whole=True)
    if task.lp.rows >= tuning.PRESOLVE_SET_ROWS:
        solver = _PresolvedSets(solver, budget)
    return functools.partial(_in_passes, screened(solver)) if suits else screened(solver)


@dataclass(frozen=True)
class _PresolvedSets:
    solver: InnerSolver
    budget: int

    @property
    def may_pause(self) -> bool:
        return self.solver.may_pause

    def pauses(self, lp: LP, sample: Block, monitor: Monitor) -> bool:
        return self.solver.pauses(lp, sample, monitor)

    def __call__(self, task: Task, monitor: Monitor) -> Attempt:
        if _suits(task, tuning.PRESOLVE_SET_ROWS) and _fits(task.lp, self.budget):
            return _in_memory(self.solver, task, monitor, whole=False)
        return self.solver(task, monitor)


def _suits(task: Task, least_rows: int) -> bool:
    """Presolve would draw conclusions from columns that are yet to join.
    A persistent run is the last resort, and takes no chances. No reduction heeds groups."""
    lp, start = task.lp, task.start
    pausing = task.pause is not None or (start is not None and start.activities is not None)
    if pausing or task.persistent or lp.groups:
        return False
    return lp.rows >= least_rows and 0 < lp.nonzeros + lp.cols <= tuning.PRESOLVE_WIDTH * lp.rows


def _fits(lp: LP, budget: int) -> bool:
    return tuning.PRESOLVE_BYTES * (lp.nonzeros + lp.cols + lp.rows) <= budget


def _in_memory(solver: Solver, task: Task, monitor: Monitor, whole: bool) -> Attempt:
    from dlp.transforms.presolve.in_memory import Presolve

    surveyed = task.lp.cols >= tuning.SURVEYED_WIDTH * task.lp.rows
    presolve, split = None, functools.partial(split_for_threads, threads=task.threads)
    with suppress(StoppedError), phase("presolving"):
        if not monitor.stopped and (not surveyed or is_promising(task.lp)):
            presolve = Presolve(task.lp, split=split)
    if presolve is None or monitor.stopped:
        return solver(task, monitor)
    (engine,) = presolve.lp.engines
    with engine, monitor.counting(lambda: engine.passes) if whole else nullcontext():
        attempt = _through(presolve, solver, task, monitor)
    return _completed(attempt, solver, task, monitor)


def _in_passes(solver: Solver, task: Task, monitor: Monitor) -> Attempt:
    presolve = None
    with suppress(StoppedError), phase("presolving"):
        presolve = None if monitor.stopped else StreamingPresolve(task.lp)
    attempt = None if presolve is None else _through(presolve, solver, task, monitor)
    return _completed(attempt, solver, task, monitor)


def _through(
    presolve: Transform[Point], solver: Solver, task: Task, monitor: Monitor
) -> Attempt | None:
    """None if presolve has found too little to be worth the way back."""
    before, after, kept = task.lp, presolve.lp, 1 - tuning.PRESOLVE_GAIN
    rows = _bounded_rows(after)
    if rows >= kept * _bounded_rows(before) and after.nonzeros >= kept * before.nonzeros:
        return None
    columns = f" and {after.cols:,} of {before.cols:,} columns" if after.cols < before.cols else ""
    monitor.note(f"presolve leaves {rows:,} of {before.rows:,} rows{columns}")
    inner = solver(_forward(task, presolve), monitor)
    # Doubt is measured on every row of the task's LP, and so in that LP's units.
    scales = None
    with suppress(StoppedError), phase("scaling the LP"):
        scales = scales_of(before)
    best = certify(before, presolve.back(inner.best.point), scales)
    last = best.point if inner.last.point is inner.best.point else presolve.back(inner.last.point)
    finished = inner.finished and scales is not None
    return replace(inner, best=best, last=replace(inner.last, point=last), finished=finished)


def _completed(attempt: Attempt | None, solver: Solver, task: Task, monitor: Monitor) -> Attempt:
    """What presolve has left undone is done on the task's own LP.

    Among optima it may have chosen one whose y is too large to be judged in doubles.
    """
    if attempt is None:
        return solver(task, monitor)
    best = attempt.best
    sure = attempt.finished and best.is_optimal(task.tol) and best.doubt <= tuning.DOUBT * task.tol
    if sure or attempt.ending is not Ending.DONE or monitor.stopped:
        return attempt
    error = max(best.residuals.worst, best.doubt)
    monitor.note(f"going on without presolve, from an error of {error:.1e}")
    if error <= tuning.NEAR:
        task = replace(task, start=Start(best.point, attempt.last.method))
    again = solver(task, monitor)
    return again if again.succeeded(task.tol) else better(attempt, again)


def _forward(task: Task, presolve: Transform[Point]) -> Task:
    tell = task.on_progress

    def on_progress(reached: Start) -> None:
        assert tell is not None
        tell(replace(reached, point=presolve.back(reached.point)))

    start = task.start and replace(task.start, point=presolve.forward(task.start.point))
    return replace(task, lp=presolve.lp, start=start, on_progress=tell and on_progress)


def _bounded_rows(lp: LP) -> int:
    return int(np.count_nonzero(np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)))
