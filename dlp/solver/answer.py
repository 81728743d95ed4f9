"""From an attempt on the formulation's LP to an answer, which is certified on the user's own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp import certify
from dlp.certify import Score
from dlp.model.basis import Basis
from dlp.model.block import Floats, constant
from dlp.model.status import Status
from dlp.model.vector import DenseVector, LongVector
from dlp.monitoring.deadline import StoppedError, phase
from dlp.monitoring.monitor import Monitor
from dlp.screening.solver import Attempt, Start, Task
from dlp.simplex.crossover import cross_over
from dlp.solver.doubt import settled
from dlp.solver.strategy import Strategy
from dlp.solver.tie_breaking import with_ties_broken
from dlp.transforms.dual import Dual
from dlp.transforms.formulation import Formulation, Vectors


@dataclass(frozen=True)
class Answer:
    """How a solve ended, in the user's terms. It has a ray only if that proves its status."""

    status: Status
    score: Score
    point: Vectors
    attempt: Attempt  # on the formulation's LP
    row_ray: Vectors | None = None
    column_ray: LongVector | None = None
    weights: Floats | None = None  # in proportion to each row's share in the row ray
    basis: Basis | None = None
    no_vertex: str | None = None  # why there is no basis, though the point is optimal


@dataclass(frozen=True)
class Answering:
    formulation: Formulation
    strategy: Strategy
    monitor: Monitor
    budget: int  # bytes of columns that the driver may hold
    vertex: bool

    def __call__(self, attempt: Attempt, task: Task) -> Answer:
        if isinstance(self.formulation, Dual):
            answer = self._through_the_dual(self.formulation, attempt, task)
        else:
            answer = self.certified(attempt, task.tol)
        if self.vertex and answer.status is Status.OPTIMAL:
            try:
                with phase("crossing over to a vertex"):
                    return self._at_a_vertex(answer, task)
            except StoppedError as stop:
                status = certify.status(answer.score, task.tol, stopped=stop.status, finished=False)
                return replace(answer, status=status, no_vertex="the solve was stopped first")
        return answer

    def _through_the_dual(self, dual: Dual, attempt: Attempt, task: Task) -> Answer:
        """The dual's errors are measured otherwise than the LP's, so its proof may need a basis."""
        direction, first = None, attempt
        if attempt.ray is not None and attempt.ray.shows is Status.INFEASIBLE:
            self.monitor.note("the dual is infeasible; changing its right-hand side, to find an x")
            direction = dual.back_ray(attempt.ray.direction).x
            task = Task(dual.surely_feasible(), task.tol, task.threads)
            auto = Strategy(None, self.strategy.screening, polish=False)
            with self.monitor.auxiliary():
                attempt = auto.conclude(task, self.monitor, self.budget)
        answer = self.certified(attempt, task.tol, direction)
        solved = attempt.ray is not None or (attempt.finished and attempt.best.is_optimal(task.tol))
        if solved and answer.status is Status.INACCURATE:
            self.monitor.note("the dual is solved, but the LP's own residuals are too large")
            doubted = replace(attempt, best=replace(attempt.best, doubt=math.inf), ray=None)
            task = task if direction is None else replace(task, lp=dual.without_costs())
            attempt = settled(doubted, task, self.monitor, self.budget)
            answer = self.certified(attempt, task.tol, direction)
        return answer if direction is None else replace(answer, attempt=first)

    def certified(self, attempt: Attempt, tol: float, known: LongVector | None = None) -> Answer:
        """A direction may be `known` along which the LP is unbounded, if its x is feasible."""
        formulation, point = self.formulation, self.formulation.back(attempt.best.point)
        # That x is the dual's y, for which a basis vouches even if the dual's own x is in doubt.
        sure = attempt.finished or attempt.basis is not None
        row_ray, column_ray, weights = None, known if sure else None, None
        if attempt.ray is not None:
            ray, weights = (
                formulation.back_ray(attempt.ray.direction),
                formulation.row_weights(attempt.ray),
            )
            row_ray, column_ray = (None, ray.x) if weights is None else (ray, None)
        if has_no_optimum := attempt.ray is not None or known is not None:
            v = point.group_duals and DenseVector(constant(0.0, point.group_duals.size))
            point = Vectors(point.x, np.zeros(point.y.size), v)
        # The attempt's score is for the groups' best duals.
        rescored = has_no_optimum and formulation.lp.groups
        score = formulation.score(point, None if rescored else attempt.best)
        status = certify.status(
            score,
            tol,
            row_ray=None if row_ray is None else formulation.check_row_ray(row_ray),
            column_ray=None if column_ray is None else formulation.check_column_ray(column_ray),
            stopped=self.monitor.stopped,
            finished=attempt.finished and not has_no_optimum,
        )
        if status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            return Answer(status, score, point, attempt)
        return Answer(status, score, point, attempt, row_ray, column_ray, weights)

    def _at_a_vertex(self, answer: Answer, task: Task) -> Answer:
        optimum = with_ties_broken(answer.attempt.best.point, task, self.monitor, self.budget)
        tol = task.tol
        crossing = cross_over(task.lp, optimum, tol, self.monitor, self.budget, vertex=True)
        obstacle = crossing.obstacle or "the pivots ended in a ray"
        if (best := crossing.solution) and crossing.basis and crossing.obstacle is None:
            point, basis = self.formulation.back_vertex(best.point, crossing.basis)
            score = self.formulation.score(point, best)
            if (status := certify.status(score, tol)) is Status.OPTIMAL:
                last = Start(best.point, answer.attempt.last.method)
                attempt = replace(answer.attempt, best=best, last=last)
                return Answer(status, score, point, attempt, basis=basis)
            obstacle = f"the dual's basis leaves a residual of {score.residuals.worst:.1e}"
        status = certify.status(answer.score, tol, stopped=self.monitor.stopped, finished=False)
        return replace(answer, status=status, no_vertex=obstacle)
