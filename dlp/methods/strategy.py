"""From a method to a conclusion: screen it, polish its point, and find out why if it fails."""

import functools
from dataclasses import dataclass, replace

from dlp.engine.memory import MemoryPlan
from dlp.methods.auto import Auto
from dlp.methods.diagnosis import ColumnRay, RowRay, diagnose
from dlp.methods.far_bounds import only_the_gap_fails, without_far_bounds
from dlp.methods.method import Method
from dlp.methods.rounds import ROUGHLY_RIGHT, InnerSolver
from dlp.methods.run import Named
from dlp.methods.screening import Screened
from dlp.methods.task import Attempt, Solver, Start, Task, better
from dlp.monitor import Monitor


@dataclass(frozen=True)
class Outcome:
    attempt: Attempt
    row_ray: RowRay | None = None
    column_ray: ColumnRay | None = None


@dataclass(frozen=True)
class Strategy:
    method: Method | None  # None for auto
    screening: bool
    polish: bool

    @property
    def forms_system(self) -> bool:
        return self.method is None or self.method.forms_system or self.polish

    def conclude(self, task: Task, monitor: Monitor, plan: MemoryPlan) -> Outcome:
        def screened(solver: InnerSolver) -> Solver:
            return Screened(solver, plan.working_set_bytes) if self.screening else solver

        if self.method is None:
            solver = screened(Auto())
        else:
            self.method.check(task.lp)
            named = Named(self.method)
            solver = screened(named) if self.method.screens else named
        if self.polish and self.method is not None:
            solver = functools.partial(_polished, solver, screened(Auto()))

        attempt = solver(task, monitor)
        # Solving again would lose a projection, or a paper's own point.
        any_optimum = task.target is None and not attempt.prescribed
        if any_optimum and only_the_gap_fails(attempt, task.tol) and not monitor.stopped:
            attempt = without_far_bounds(screened(Auto()), task, attempt, monitor)
        if attempt.succeeded(task.tol) or monitor.stopped or _as_its_paper_intends(attempt):
            return Outcome(attempt)

        if self.forms_system or 8 * task.lp.rows**2 <= plan.working_set_bytes:
            found = diagnose(screened(Auto()), task, monitor)
            if found.row_ray or found.column_ray:
                attempt = replace(attempt, best=found.closest)
                return Outcome(attempt, found.row_ray, found.column_ray)
        if attempt.diverged and not monitor.stopped:
            monitor.note("no ray was found; solving again, however far the multipliers go")
            attempt = better(attempt, solver(replace(task, patient=True), monitor))
        return Outcome(attempt)


def _as_its_paper_intends(attempt: Attempt) -> bool:
    """Whether an approximate method has ended by its rule at a nearly feasible x and y."""
    errors = attempt.best.residuals
    return attempt.prescribed and max(errors.primal, errors.dual) <= ROUGHLY_RIGHT


def _polished(solver: Solver, finisher: Solver, task: Task, monitor: Monitor) -> Attempt:
    first = solver(task, monitor)
    if first.succeeded(task.tol) or monitor.stopped or task.target is not None:
        return first
    monitor.note(f"polishing the point of {first.method}")
    start = None if first.diverged else Start(first.best.point)
    second = finisher(replace(task, start=start), monitor)
    both = f"{first.method}+{second.method}"
    return better(first, replace(second, method=both, details=first.details))
