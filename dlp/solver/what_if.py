"""After a small change to an LP, a few pivots from the old basis are quicker than any method."""

from dataclasses import replace

from dlp.engine.lp import LP
from dlp.model.basis import Basis
from dlp.model.source import Outline
from dlp.model.status import Status
from dlp.monitoring.deadline import StoppedError, phase
from dlp.screening.solver import Attempt, Start, Task
from dlp.simplex.crossover import cross_over
from dlp.solver.answer import Answer, Answering
from dlp.solver.verification import PROOFS
from dlp.transforms.formulation import Primal

METHOD = "simplex"

UNGROUPED_ROWS = 10_000
"""Up to so many, pivots on the LP as it is gain more than finding groups among its rows would."""


def prefers_pivots(basis: Basis | None, outline: Outline) -> bool:
    return basis is not None and not outline.groups and outline.rows <= UNGROUPED_ROWS


def by_pivots(answering: Answering, task: Task, basis: Basis | None) -> Answer | None:
    """From the basis of the task's start. None if the change proves large: the methods go on."""
    lp, start, monitor = task.lp, task.start, answering.monitor
    as_given = type(answering.formulation) is Primal
    if start is None or basis is None or not (as_given and _is_a_basis(basis, lp)):
        return None
    try:
        with phase("pivoting from the earlier basis"):
            crossing = cross_over(
                lp, start.point, task.tol, monitor, answering.budget, vertex=True, basis=basis
            )
    except StoppedError:
        return None
    if (best := crossing.solution) is None or crossing.obstacle is not None:
        monitor.note("going on from the earlier point instead of its basis")
        return None
    attempt = Attempt(best, METHOD, Start(best.point), ray=crossing.ray, basis=crossing.basis)
    answer = answering.certified(attempt, task.tol)
    if answer.status not in PROOFS:
        return None
    monitor.record(METHOD, lp.cols, best.objective, best.residuals, 1.0)
    return replace(answer, basis=crossing.basis) if answer.status is Status.OPTIMAL else answer


def _is_a_basis(basis: Basis, lp: LP) -> bool:
    if lp.groups or not lp.cols:
        return False
    within = (basis.rows < lp.rows).all() and (basis.columns < lp.cols).all()
    return bool(within) and basis.rows.size + basis.columns.size == lp.rows
