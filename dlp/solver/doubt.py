"""A point that passes the certificate may still be wrong. Then a basis has the last word.

The residuals are relative to 1, to their own bounds and costs, and a little to their terms. So an
LP in small units, or with huge numbers, has points that pass and are far from any optimum. In the
units in which the method worked, such a point's errors are large: that is its score's `doubt`.
"""

from dataclasses import replace

from dlp.certify import Score, certify
from dlp.engine.lp import LP
from dlp.monitoring.monitor import Monitor
from dlp.screening.solver import Attempt, Ending, Start, Task
from dlp.simplex.crossover import cross_over
from dlp.solver import tuning


def is_beyond_doubt(lp: LP, score: Score, tol: float) -> bool:
    small = lp.nonzeros <= tuning.SMALL_NONZEROS
    return score.doubt <= tol * (tuning.SMALL_DOUBT if small else tuning.DOUBT)


def confirmed(attempt: Attempt, task: Task, monitor: Monitor, budget: int) -> Attempt:
    """The attempt, settled if its point is nearly optimal but not beyond doubt."""
    best = attempt.best
    if best.is_optimal(task.tol) and is_beyond_doubt(task.lp, best, task.tol):
        return attempt
    near = best.error <= tuning.NEAR and attempt.ending is not Ending.BY_ITS_RULE
    return settled(attempt, task, monitor, budget) if near or best.error <= task.tol else attempt


def settled(attempt: Attempt, task: Task, monitor: Monitor, budget: int) -> Attempt:
    """Pivot from the attempt's point. That stays the answer if the basis merely agrees with it."""
    own, tol = attempt.best, task.tol
    crossing = cross_over(task.lp, own.point, tol, monitor, budget, vertex=False)
    best, credited = crossing.solution, f"{attempt.method}+simplex"
    trusted = own.doubt <= tuning.DOUBT * tol
    if best is not None and crossing.ray is not None:
        return replace(attempt, best=best, method=credited, ray=crossing.ray)
    if best is None or crossing.basis is None:
        return replace(attempt, finished=attempt.finished and trusted, obstacle=crossing.obstacle)

    attempt = replace(attempt, basis=crossing.basis)
    error = abs(crossing.optimum - own.objective) / (1 + abs(crossing.optimum))
    agrees = error <= tuning.DOUBT * tol
    if agrees and trusted and own.is_optimal(tol):
        return attempt
    if crossing.obstacle is not None and own.is_feasible(tol):
        # A vertex may be too large to round. Its y can still vouch.
        best = certify(task.lp, replace(best.point, x=own.point.x, support=None))
        attempt = replace(attempt, finished=attempt.finished and agrees)
    attempt = replace(attempt, best=best, last=Start(best.point, attempt.last.method))
    return replace(attempt, method=credited, ending=Ending.DONE, obstacle=crossing.obstacle)
