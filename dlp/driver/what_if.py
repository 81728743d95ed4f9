"""After a small change to an LP, a few pivots from the old basis are quicker than any method."""

from dataclasses import dataclass, replace

from dlp.driver.answer import Answer, Answering
from dlp.driver.verification import PROOFS
from dlp.model.basis import Basis
from dlp.model.source import Outline
from dlp.model.status import Status
from dlp.screening.crossover import cross_over
from dlp.screening.solver import Attempt, Start, Task
from dlp.transforms.formulation import Primal

METHOD = "simplex"

UNGROUPED_ROWS = 10_000
"""Up to so many, pivots on the LP as it is gain more than finding groups among its rows would."""


def prefers_pivots(basis: Basis | None, outline: Outline) -> bool:
    return basis is not None and not outline.groups and outline.rows <= UNGROUPED_ROWS


@dataclass(frozen=True)
class WhatIf(Answering):
    """If the change proves large, the methods go on from the task's start as they would have."""

    basis: Basis | None  # of that start

    def __call__(self, task: Task) -> Answer:
        return self._by_pivots(task) or super().__call__(task)

    def _by_pivots(self, task: Task) -> Answer | None:
        lp, start, monitor = task.lp, task.start, self.monitor
        if start is None or task.target is not None or not self._has_a_basis_of(task):
            return None
        crossing = cross_over(
            lp, start.point, task.tol, monitor, self.budget, vertex=True, basis=self.basis
        )
        if (best := crossing.solution) is None or crossing.obstacle is not None:
            monitor.note("going on from the earlier point instead of its basis")
            return None
        attempt = Attempt(best, METHOD, Start(best.point), ray=crossing.ray, basis=crossing.basis)
        answer = self._certified(attempt, task.tol)
        if answer.status not in PROOFS:
            return None
        monitor.record(METHOD, lp.cols, best.objective, best.residuals, 1.0)
        return replace(answer, basis=crossing.basis) if answer.status is Status.OPTIMAL else answer

    def _has_a_basis_of(self, task: Task) -> bool:
        """In the terms of the LP that is solved, and not only in the user's."""
        lp, basis = task.lp, self.basis
        as_given = type(self.formulation) is Primal and not lp.engines[0].outline.groups
        if basis is None or not as_given or not lp.cols:
            return False
        within = (basis.rows < lp.rows).all() and (basis.columns < lp.cols).all()
        return bool(within) and basis.rows.size + basis.columns.size == lp.rows
