"""From an attempt on the formulation's LP to an answer, which is certified on the user's own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp import certify
from dlp.certify import Score
from dlp.driver.doubt import settled
from dlp.driver.strategy import Strategy
from dlp.model.basis import Basis
from dlp.model.block import Floats
from dlp.model.monitor import Monitor
from dlp.model.status import Status
from dlp.model.vector import LongVector
from dlp.screening.crossover import cross_over
from dlp.screening.solver import Attempt, Start, Task
from dlp.transforms.dual import Dual
from dlp.transforms.formulation import Formulation, Vectors


@dataclass(frozen=True)
class Answer:
    """How a solve ended, in the user's terms. It has a ray only if that proves its status."""

    status: Status
    score: Score
    point: Vectors
    attempt: Attempt  # on the formulation's LP
    row_ray: Floats | None = None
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

    def __call__(self, task: Task) -> Answer:
        attempt = self.strategy.conclude(task, self.monitor, self.budget)
        answer = self._interpret(attempt, task)
        solved = attempt.finished and attempt.best.is_optimal(task.tol)
        if solved and answer.status is Status.INACCURATE:
            self.monitor.note("the dual is solved, but the LP's own residuals are too large")
            doubted = replace(attempt, best=replace(attempt.best, doubt=math.inf))
            answer = self._interpret(settled(doubted, task, self.monitor, self.budget), task)
        if self.vertex and answer.status is Status.OPTIMAL:
            return self._at_a_vertex(answer, task)
        return answer

    def _interpret(self, attempt: Attempt, task: Task) -> Answer:
        formulation, found, direction = self.formulation, attempt, None
        if attempt.ray is not None and formulation.row_weights(attempt.ray) is None:
            direction = formulation.back_ray(attempt.ray.direction).x
            if isinstance(formulation, Dual):
                self.monitor.note(
                    "the dual is infeasible; changing its right-hand side, to find an x"
                )
                asked = Task(
                    formulation.surely_feasible(), task.tol, task.threads, provision=task.provision
                )
                auto = Strategy(None, self.strategy.screening, polish=False)
                found = auto.conclude(asked, self.monitor, self.budget)
                direction = direction if found.finished else None

        point, weights = formulation.back(found.best.point), None
        if found.ray is not None and (weights := formulation.row_weights(found.ray)) is not None:
            row_ray, direction = formulation.back_ray(found.ray.direction).y, None
        else:
            row_ray = None
        if isinstance(formulation, Dual) and attempt.ray is not None:
            point = replace(point, y=np.zeros(point.y.size))
        score = formulation.score(point, found.best)
        status = certify.status(
            score,
            task.tol,
            row_ray=None if row_ray is None else formulation.check_row_ray(row_ray),
            column_ray=None if direction is None else formulation.check_column_ray(direction),
            stopped=self.monitor.stopped,
            finished=attempt.finished and attempt.ray is None,
        )
        if status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            return Answer(status, score, point, attempt)
        return Answer(status, score, point, attempt, row_ray, direction, weights)

    def _at_a_vertex(self, answer: Answer, task: Task) -> Answer:
        optimum, tol = answer.attempt.best.point, task.tol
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
