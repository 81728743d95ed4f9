"""From a method to a conclusion: screen it, polish its point, and find out why if it fails."""

import functools
from dataclasses import dataclass, replace

from dlp.linalg.dense import dense_bytes
from dlp.methods.method import Method
from dlp.monitoring.deadline import StoppedError, phase
from dlp.monitoring.monitor import Monitor
from dlp.screening.screened import Screened
from dlp.screening.solver import Attempt, Ending, InnerSolver, Solver, Start, Task, better
from dlp.screening.tuning import ROUGHLY_RIGHT
from dlp.solver import tuning
from dlp.solver.auto import Auto
from dlp.solver.diagnosis import diagnose
from dlp.solver.doubt import confirmed, settled
from dlp.solver.network import as_transport
from dlp.solver.presolved import with_presolve
from dlp.solver.run import Run


@dataclass(frozen=True)
class Strategy:
    method: Method | None  # None for auto
    screening: bool
    polish: bool

    @property
    def forms_system(self) -> bool:
        return self.method is None or self.method.forms_system or self.polish

    def conclude(self, task: Task, monitor: Monitor, budget: int) -> Attempt:
        """The driver may hold `budget` bytes of columns."""
        inner = Auto() if self.method is None else Run(self.method)
        attempt = as_transport(task, monitor, budget) if self.method is None else None
        attempt = attempt or self.solver(inner, task, budget)(task, monitor)
        try:
            return self._followed_up(attempt, inner, task, monitor, budget)
        except StoppedError:
            return replace(attempt, finished=False)

    def _followed_up(
        self, attempt: Attempt, inner: InnerSolver, task: Task, monitor: Monitor, budget: int
    ) -> Attempt:
        """Settle a point that is in doubt, or find out why there is no optimum."""
        with phase("pivoting to a basis"):
            attempt = confirmed(attempt, task, monitor, budget)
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
            again = replace(task, persistent=True)
            attempt = better(attempt, self.solver(inner, again, budget)(again, monitor))
        by_any_means = (self.method is None or self.polish) and attempt.best.error > tuning.NEAR
        return (settled if by_any_means else confirmed)(attempt, task, monitor, budget)

    def solver(self, inner: InnerSolver, task: Task, budget: int) -> Solver:
        """`inner`, within those of presolve, screening and polish that this task is to have."""
        method, screened = self.method, functools.partial(self._screened, budget)
        if method is None or (method.presolves and not method.keeps_norm):
            solver = with_presolve(inner, screened, task, budget)
        else:
            solver = screened(inner) if method.screens else inner
        polishes = self.polish and method is not None
        return functools.partial(_polished, solver, screened(Auto())) if polishes else solver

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
    if first.succeeded(task.tol) or monitor.stopped:
        return first
    monitor.note(f"polishing the point of {first.method}")
    start = None if first.ending is Ending.DIVERGED else Start(first.best.point)
    second = finisher(replace(task, start=start), monitor)
    both = f"{first.method}+{second.method}"
    return better(first, replace(second, method=both, details=first.details))
