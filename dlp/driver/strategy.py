"""From a method to a conclusion: screen it, polish its point, and find out why if it fails."""

import functools
from dataclasses import dataclass, replace

from dlp.certify import Point, certify
from dlp.certify.rays import ColumnRay, RowRay
from dlp.driver.auto import NEAR, Auto
from dlp.driver.diagnosis import diagnose
from dlp.driver.doubt import is_beyond_doubt, is_grave
from dlp.driver.run import Named
from dlp.engine.memory import MemoryPlan
from dlp.methods.method import Method
from dlp.model.monitor import Monitor
from dlp.screening.crossover import cross_over
from dlp.screening.rounds import ROUGHLY_RIGHT, InnerSolver
from dlp.screening.screened import Screened
from dlp.screening.solver import Attempt, Solver, Start, Task, better


@dataclass(frozen=True)
class Outcome:
    attempt: Attempt
    ray: RowRay | ColumnRay | None = None
    obstacle: str | None = None  # why no basis could confirm the point
    has_optimum: bool = False  # as a basis has shown, even if no point passes

    def is_conclusive(self, tol: float) -> bool:
        optimal = self.attempt.finished and self.attempt.best.is_optimal(tol)
        return optimal or self.has_optimum or self.ray is not None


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

        budget = plan.working_set_bytes
        attempt = solver(task, monitor)
        outcome = _confirmed(attempt, task, monitor, budget)
        if outcome.is_conclusive(task.tol) or monitor.stopped or _as_its_paper_intends(attempt):
            return outcome

        if self.forms_system or 8 * task.lp.rows**2 <= budget:
            found = diagnose(screened(Auto()), task, monitor, budget)
            if found.ray is not None:
                return Outcome(replace(attempt, best=found.closest), found.ray)
        if attempt.best.error > NEAR and attempt.diverged and not monitor.stopped:
            monitor.note("no ray was found; solving again, however far the multipliers go")
            attempt = better(attempt, solver(replace(task, patient=True), monitor))
            outcome = _confirmed(attempt, task, monitor, budget)
        if attempt.best.error > NEAR and (self.method is None or self.polish):
            return settle(attempt, task, monitor, budget)
        return outcome


def _confirmed(attempt: Attempt, task: Task, monitor: Monitor, budget: int) -> Outcome:
    """The attempt, settled by a basis if its point is nearly optimal but not beyond doubt."""
    best = attempt.best
    if best.is_optimal(task.tol) and is_beyond_doubt(task.lp, best, task.tol):
        return Outcome(attempt)
    if best.error <= task.tol or (best.error <= NEAR and not attempt.prescribed):
        return settle(attempt, task, monitor, budget)
    return Outcome(attempt)


def settle(attempt: Attempt, task: Task, monitor: Monitor, budget: int) -> Outcome:
    """Let precise pivots from the attempt's point have the last word."""
    own, tol = attempt.best, task.tol
    crossing = cross_over(task.lp, own.point, tol, monitor, budget, vertex=False)
    basic, credited = crossing.verdict, f"{attempt.method}+simplex"
    if basic is not None and crossing.ray is not None:
        return Outcome(replace(attempt, best=basic), crossing.ray)
    if basic is None or crossing.basis is None:
        finished = attempt.finished and not is_grave(own, tol)
        return Outcome(replace(attempt, finished=finished), obstacle=crossing.obstacle)

    agrees = abs(crossing.optimum - own.objective) <= 10 * tol * (1 + abs(crossing.optimum))
    if agrees and own.is_optimal(tol) and not is_grave(own, tol):
        return Outcome(attempt)
    if task.target is not None or (crossing.obstacle is not None and own.is_feasible(tol)):
        # A projection's x must stay, and a vertex may be too large to round. Its y can still vouch.
        basic = certify(task.lp, Point(own.point.x, basic.point.y))
        attempt = replace(attempt, finished=attempt.finished and agrees)
    last = Start(basic.point, attempt.last.method, support=basic.support)
    attempt = replace(attempt, best=basic, last=last, method=credited, diverged=False)
    return Outcome(attempt, obstacle=crossing.obstacle, has_optimum=True)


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
