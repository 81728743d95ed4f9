"""A point that passes the certificate may still be wrong. Then a basis has the last word.

The residuals are relative to 1, to their own bounds and costs, and a little to their terms. So an
LP in small units, or with huge numbers, has points that pass and are far from any optimum. Such a
point's errors are large in the units of the scaled LP, and it is then *in doubt*.

With squares, an active set takes the place of the basis.
"""

from dataclasses import replace

from dlp.certify import Score, certify
from dlp.crossover.pivoting import CrossoverGoal
from dlp.crossover.vertex import cross_over
from dlp.engine.lp import LP
from dlp.monitoring.deadline import StoppedError, phase
from dlp.solver.task import Attempt, Ending, Start, Task

TRUSTED_ERROR = 10.0
"""In tolerances. A point with a larger scaled error is optimal only if a basis confirms it."""

SMALL_NONZEROS = 2000
"""For an LP of no more nonzeros, a basis costs next to nothing."""

SMALL_ERROR = 1e-4
"""So it is sought from a scaled error of this many tolerances. That also catches what no scaling
shows, such as two rows that differ in their ninth digit."""


def is_trusted(score: Score, tol: float) -> bool:
    return score.scaled_error <= TRUSTED_ERROR * tol


def is_beyond_doubt(lp: LP, score: Score, tol: float) -> bool:
    """Whether a basis is not worth seeking."""
    local = sum(extent.local_nonzeros for extent in lp.engines[0].outline.extents)
    small = lp.nonzeros + local <= SMALL_NONZEROS
    return score.scaled_error <= SMALL_ERROR * tol if small else is_trusted(score, tol)


def by_a_basis(attempt: Attempt, task: Task) -> Attempt:
    """Pivot from the attempt's point. That stays the answer if the basis merely agrees with it."""
    own, tol = attempt.best, task.tol
    try:
        with phase("pivoting to a basis"):
            crossing = cross_over(task.lp, own.point, tol, task.monitor, task.budget, vertex=False)
    except StoppedError:
        return replace(attempt, finished=False)
    best, credited, trusted = crossing.solution, f"{attempt.method}+simplex", is_trusted(own, tol)
    if best is not None and crossing.ray is not None:
        return replace(attempt, best=best, method=credited, finished=True, ray=crossing.ray)
    if best is None or crossing.basis is None:
        return replace(attempt, finished=attempt.finished and trusted, obstacle=crossing.obstacle)

    attempt = replace(attempt, basis=crossing.basis)
    agrees = _agrees(own, crossing.optimum, tol)
    if agrees and trusted and own.is_optimal(tol):
        return attempt
    if crossing.obstacle is not None and own.is_feasible(tol):
        # The vertex is too large to round to doubles, but its y can still prove the method's x.
        best = certify(task.lp, replace(best.point, x=own.point.x, support=None))
        attempt = replace(attempt, finished=attempt.finished and agrees)
    attempt = replace(attempt, best=best, last=Start(best.point, attempt.last.method))
    return replace(attempt, method=credited, ending=Ending.DONE, obstacle=crossing.obstacle)


def by_an_active_set(attempt: Attempt, task: Task) -> Attempt:
    """The same with squares. Their x is right only to the root of the gap, so the active set's is
    preferred even where the objectives agree."""
    from dlp.crossover.squares import to_an_active_set  # SciPy's LU is slow to import

    own, tol = attempt.best, task.tol
    try:
        with phase("seeking the active set"):
            goal = CrossoverGoal(tol, task.monitor, task.budget, vertex=False)
            crossing = to_an_active_set(task.lp, own.point, goal)
    except StoppedError:
        return replace(attempt, finished=False)
    best, credited, trusted = (
        crossing.solution,
        f"{attempt.method}+active set",
        is_trusted(own, tol),
    )
    if best is None:
        return replace(attempt, finished=attempt.finished and trusted, obstacle=crossing.obstacle)
    if crossing.ray is not None:
        return replace(attempt, best=best, method=credited, finished=True, ray=crossing.ray)

    def is_right(score: Score) -> bool:
        return score.is_optimal(tol) and _agrees(score, crossing.optimum, tol)

    if not is_right(best):  # its x or y is too large to round to doubles, but the method's may do
        x = own.point.x
        points = own.point, replace(best.point, x=x), replace(own.point, x=best.point.x)
        best = next(filter(is_right, (certify(task.lp, each) for each in points)), best)
    method = attempt.method if trusted and is_right(own) else credited
    attempt = replace(
        attempt, best=best, method=method, last=Start(best.point, attempt.last.method)
    )
    obstacle = None if is_right(best) else crossing.obstacle
    return replace(
        attempt, ending=Ending.DONE, finished=is_right(best), obstacle=obstacle, has_optimum=True
    )


def _agrees(score: Score, optimum: float, tol: float) -> bool:
    return abs(optimum - score.objective) / (1 + abs(optimum)) <= TRUSTED_ERROR * tol
