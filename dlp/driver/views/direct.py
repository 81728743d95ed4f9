"""The user's LP as it is, but always as a minimisation."""

from dataclasses import replace

import numpy as np

from dlp import certify
from dlp.certify import Point, Support
from dlp.certify.rays import ColumnRay, RowRay
from dlp.driver.strategy import Strategy
from dlp.driver.views.view import Answer, Claim, Judgement, View
from dlp.engine.base import Engine
from dlp.engine.collect import collect
from dlp.engine.lp import LP
from dlp.engine.memory import MemoryPlan
from dlp.model.block import Block, Floats
from dlp.model.monitor import Monitor
from dlp.model.options import Options
from dlp.model.vector import LongVector, SparseVector
from dlp.screening.crossover import cross_over
from dlp.screening.nonbasic import rest
from dlp.screening.solver import Start, Task


class DirectView(View):
    def __init__(self, engine: Engine, plan: MemoryPlan) -> None:
        self.lp, self.plan = LP.of(engine), plan
        self._engine = engine
        self._sense = -1.0 if engine.outline.maximize else 1.0

    def monitor(self, options: Options, started: float) -> Monitor:
        return Monitor(options, started, self._sense, lambda: self._engine.passes)

    def solve(self, strategy: Strategy, task: Task, monitor: Monitor) -> Answer:
        outcome = strategy.conclude(task, monitor, self.plan)
        attempt, ray = outcome.attempt, outcome.ray
        row_ray = ray if isinstance(ray, RowRay) else None
        column_ray = ray if isinstance(ray, ColumnRay) else None
        verdict, budget = attempt.best, self.plan.working_set_bytes
        status = certify.status(
            verdict,
            task.tol,
            row_ray=row_ray.check if row_ray else None,
            column_ray=column_ray.check if column_ray else None,
            stopped=monitor.stopped,
            finished=attempt.finished,
        )
        claim = Claim(
            *self.restore(verdict.point, verdict.support, budget),
            row_ray.y if row_ray else None,
            collect(self.lp, column_ray.d, budget) if column_ray else None,
        )
        judgement = Judgement.of(status, verdict, self._sense)
        weights = row_ray.weights if row_ray else None
        return Answer(claim, judgement, attempt, weights, doubt=outcome.obstacle)

    def cross_over(self, answer: Answer, task: Task, monitor: Monitor) -> Answer:
        budget = self.plan.working_set_bytes
        crossing = cross_over(task.lp, answer.attempt.best.point, task.tol, monitor, budget, True)
        if (verdict := crossing.verdict) is None or crossing.basis is None or crossing.obstacle:
            return answer.without_vertex(crossing.obstacle, task.tol, monitor)
        claim = Claim(*self.restore(verdict.point, verdict.support, budget))
        judgement = Judgement.of(certify.status(verdict, task.tol), verdict, self._sense)
        last = Start(verdict.point, answer.attempt.method, support=verdict.support)
        attempt = replace(answer.attempt, best=verdict, last=last)
        return Answer(claim, judgement, attempt, basis=crossing.basis)

    def examine(self, claim: Claim, tol: float) -> Judgement:
        verdict = certify.certify(self.lp, self.adopt(claim.x, claim.y))
        row_ray = column_ray = None
        if claim.row_ray is not None:
            row_ray = certify.check_row_ray(self.lp, claim.row_ray)
        if claim.column_ray is not None:
            column_ray = certify.check_column_ray(self.lp, self.lp.spread(claim.column_ray))
        status = certify.status(verdict, tol, row_ray=row_ray, column_ray=column_ray)
        return Judgement.of(status, verdict, self._sense)

    def adopt(self, x: LongVector, y: Floats, known: int | None = None) -> Point:
        spread = self.lp.spread(x)
        if known is not None:
            spread = self.lp.derive(_fit, self.lp.block, spread, known)
        return Point(spread, self._sense * y)

    def restore(
        self, point: Point, support: Support | None, budget: int
    ) -> tuple[LongVector, Floats]:
        y = self._sense * point.y + 0.0  # which turns -0 into 0
        if support is None:
            return collect(self.lp, point.x, budget), y
        return SparseVector(self.lp.cols, *map(np.concatenate, zip(*support, strict=True))), y


def _fit(block: Block, x: Floats, known: int) -> Floats:
    """x within the bounds as they are now. The columns from `known` on are new, and rest."""
    fitted = np.clip(x, block.lower, block.upper)
    if known < block.stop:
        first = max(0, known - block.start)
        fitted[first:] = rest(block)[first:]
    return fitted
