"""From a method to a conclusion: screen it, polish its point, and find out why if it fails."""

import functools
from dataclasses import dataclass, replace

from dlp.driver import tuning
from dlp.driver.auto import Auto
from dlp.driver.diagnosis import diagnose
from dlp.driver.doubt import confirmed, settled
from dlp.driver.network import AsTransport
from dlp.driver.presolved import Presolved
from dlp.driver.run import Named
from dlp.linalg.dense import dense_bytes
from dlp.methods.method import Method
from dlp.model.monitor import Monitor
from dlp.screening.screened import Screened
from dlp.screening.solver import Attempt, Ending, InnerSolver, Solver, Start, Task, better
from dlp.screening.tuning import ROUGHLY_RIGHT


@dataclass(frozen=True)
class Strategy:
    method: Method | None  # None for auto
    screening: bool
    polish: bool

    @property
    def forms_system(self) -> bool:
        return self.method is None or self.method.forms_system or self.polish

    def solver(self, budget: int) -> Solver:
        """The driver may hold `budget` bytes of columns."""
        screened = functools.partial(self._screened, budget)
        if self.method is None:
            return Presolved(Auto(), screened, budget)
        solver = screened(Named(self.method)) if self.method.screens else Named(self.method)
        if self.method.presolves and not self.method.keeps_norm:
            solver = Presolved(Named(self.method), screened, budget)
        return functools.partial(_polished, solver, screened(Auto())) if self.polish else solver

    def conclude(self, task: Task, monitor: Monitor, budget: int) -> Attempt:
        solver = self.solver(budget)
        if self.method is None:
            solver = AsTransport(solver, budget)
        attempt = confirmed(solver(task, monitor), task, monitor, budget)
        if _is_conclusive(attempt, task.tol) or monitor.stopped:
            return attempt
        affordable = self.forms_system or dense_bytes(task.lp.rows) // 2 <= budget
        if affordable and (
            found := diagnose(self._screened(budget, Auto()), task, monitor, budget)
        ):
            return replace(attempt, best=found[0], ray=found[1])
        if attempt.best.error <= tuning.NEAR or monitor.stopped:
            return attempt
        if attempt.ending is Ending.DIVERGED:
            monitor.note("no ray was found; solving again, however far the multipliers go")
            attempt = better(attempt, solver(replace(task, persistent=True), monitor))
        by_any_means = (self.method is None or self.polish) and attempt.best.error > tuning.NEAR
        return (settled if by_any_means else confirmed)(attempt, task, monitor, budget)

    def _screened(self, budget: int, solver: InnerSolver) -> Solver:
        return Screened(solver, budget) if self.screening else solver


def _is_conclusive(attempt: Attempt, tol: float) -> bool:
    """An approximate method that ends by its rule at a nearly feasible x and y has done its job."""
    errors = attempt.best.residuals
    if attempt.ending is Ending.BY_ITS_RULE and max(errors.primal, errors.dual) <= ROUGHLY_RIGHT:
        return True
    optimal = attempt.finished and attempt.best.is_optimal(tol)
    return optimal or attempt.basis is not None or attempt.ray is not None


def _polished(solver: Solver, finisher: Solver, task: Task, monitor: Monitor) -> Attempt:
    first = solver(task, monitor)
    if first.succeeded(task.tol) or monitor.stopped or task.target is not None:
        return first
    monitor.note(f"polishing the point of {first.method}")
    start = None if first.ending is Ending.DIVERGED else Start(first.best.point)
    second = finisher(replace(task, start=start), monitor)
    both = f"{first.method}+{second.method}"
    return better(first, replace(second, method=both, details=first.details))
