"""The view that solves an LP's dual, and makes of whatever comes of that an answer to the LP.

the dual is     so the LP is
optimal         optimal
unbounded       infeasible, by the same ray
infeasible      unbounded along minus that ray if it has a feasible point, and else infeasible
"""

from dataclasses import replace

import numpy as np

from dlp import certify
from dlp.certify import Point, RowLP, Support
from dlp.certify.rays import ColumnRay, RowRay
from dlp.driver.strategy import Outcome, Strategy, settle
from dlp.driver.views.view import Answer, Claim, Judgement, View
from dlp.engine.base import Engine
from dlp.engine.lp import LP
from dlp.engine.memory import MemoryPlan
from dlp.kernels import matrix
from dlp.model.block import Block, DenseColumns, Floats
from dlp.model.by_rows import ByRows
from dlp.model.monitor import Monitor
from dlp.model.options import Options
from dlp.model.status import Residuals, Status
from dlp.model.vector import DenseVector, LongVector
from dlp.screening.crossover import cross_over
from dlp.screening.solver import Task
from dlp.transforms.dual import Dual
from dlp.transforms.dual_columns import Numbering, as_rows


class DualView(View):
    def __init__(
        self, source: ByRows, numbering: Numbering, engine: Engine, plan: MemoryPlan
    ) -> None:
        """The engine's source is the `DualColumns` of that numbering."""
        variables, passes = source.original.outline, LP.of(engine)
        self._engine = engine
        self._sense = sense = -1.0 if variables.maximize else 1.0
        empty = DenseColumns(np.empty((variables.rows, 0)))
        self._primal = RowLP(
            Block(0, empty, sense * source.c, variables.row_lower, variables.row_upper),
            sense * variables.offset,
            passes,
            passes.derive(as_rows, passes.block),
        )
        self._dual = Dual(self._primal, numbering)
        self.lp, self.plan = self._dual.lp, plan

    def monitor(self, options: Options, started: float) -> Monitor:
        return _Mirror(options, started, -self._sense, lambda: self._engine.passes)

    def solve(self, strategy: Strategy, task: Task, monitor: Monitor) -> Answer:
        rows, cols = self._dual.numbering.rows, self.lp.rows
        monitor.note(
            f"solving the dual, because {rows:,} rows far outnumber {cols:,} columns; "
            "the notes below speak of the dual"
        )
        outcome = strategy.conclude(task, monitor, self.plan)
        answer = self._interpret(outcome, strategy, task, monitor)
        if (
            answer.judgement.status == Status.INACCURATE
            and outcome.is_conclusive(task.tol)
            and not outcome.has_optimum
        ):
            # x is clipped to its bounds, and the error of a reduced cost is multiplied by one.
            monitor.note("the dual is solved, but the LP's own residuals are too large")
            doubted = replace(outcome.attempt.best, doubt=np.inf)
            attempt = replace(outcome.attempt, best=doubted)
            outcome = settle(attempt, task, monitor, self.plan.working_set_bytes)
            return self._interpret(outcome, strategy, task, monitor)
        return answer

    def _interpret(
        self, outcome: Outcome, strategy: Strategy, task: Task, monitor: Monitor
    ) -> Answer:
        if not isinstance(outcome.ray, RowRay):
            return self._answer(outcome, task.tol, monitor)
        monitor.note("the dual is infeasible; changing its right-hand side, to find an x")
        found = _without_objective(self._dual, strategy, task, monitor, self.plan)
        answer = self._answer(found, task.tol, monitor, DenseVector(0.0 - outcome.ray.y))
        return replace(answer, attempt=outcome.attempt)

    def cross_over(self, answer: Answer, task: Task, monitor: Monitor) -> Answer:
        optimum, budget = answer.attempt.best.point, self.plan.working_set_bytes
        crossing = cross_over(task.lp, optimum, task.tol, monitor, budget, vertex=True)
        if (best := crossing.verdict) is None or crossing.basis is None or crossing.obstacle:
            return answer.without_vertex(crossing.obstacle, task.tol, monitor)

        basis = self._dual.complement(crossing.basis)
        x = self._dual.on_bounds(self._within_bounds(0.0 - best.point.y), basis)
        claim = Claim(DenseVector(x), self._signed(self._dual.gather(best.point.x, best.support)))
        judgement = self.examine(claim, task.tol)
        if judgement.status != Status.OPTIMAL:
            obstacle = f"the dual's basis leaves a residual of {judgement.residuals.worst:.1e}"
            return answer.without_vertex(obstacle, task.tol, monitor)
        return Answer(claim, judgement, answer.attempt, basis=basis)

    def examine(
        self, claim: Claim, tol: float, stopped: Status | None = None, finished: bool = True
    ) -> Judgement:
        primal, spread = self._primal, self._dual.spread
        score = certify.certify_rows(primal, claim.x.dense(), spread(self._signed(claim.y)))
        row_ray = column_ray = None
        if claim.row_ray is not None:
            row_ray = certify.check_row_ray(primal, spread(claim.row_ray))
        if claim.column_ray is not None:
            column_ray = certify.check_column_ray(primal, claim.column_ray.dense())
        status = certify.status(
            score, tol, row_ray=row_ray, column_ray=column_ray, stopped=stopped, finished=finished
        )
        return Judgement.of(status, score, self._sense)

    def adopt(self, x: LongVector, y: Floats, known: int | None = None) -> Point:
        entries = x.dense() if known is None else self._within_bounds(x.dense())
        return self._dual.adopt(entries, self._signed(y))

    def restore(
        self, point: Point, support: Support | None, budget: int
    ) -> tuple[LongVector, Floats]:
        return DenseVector(0.0 - point.y), self._signed(self._dual.gather(point.x, support))

    def _answer(
        self, outcome: Outcome, tol: float, monitor: Monitor, direction: LongVector | None = None
    ) -> Answer:
        """The LP is unbounded along `direction`, should the outcome's x be feasible."""
        dual, best = self._dual, outcome.attempt.best
        x = DenseVector(self._within_bounds(0.0 - best.point.y))
        claim, weights = Claim(x, np.zeros(dual.numbering.rows), column_ray=direction), None
        if isinstance(outcome.ray, ColumnRay):
            passes, d = self._primal.passes, outcome.ray.d
            claim = Claim(x, claim.y, row_ray=dual.gather(d))
            weights = abs(dual.gather(passes.derive(_times_norms, passes.block, d)))
        elif direction is None:
            claim = Claim(x, self._signed(dual.gather(best.point.x, best.support)))
        judgement = self.examine(claim, tol, monitor.stopped, outcome.attempt.finished)
        if judgement.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            claim, weights = Claim(claim.x, claim.y), None
        return Answer(claim, judgement, outcome.attempt, weights, doubt=outcome.obstacle)

    def _signed(self, y: Floats) -> Floats:
        """Between the user's sense and a minimisation, either way."""
        return y if self._sense > 0 else 0.0 - y

    def _within_bounds(self, x: Floats) -> Floats:
        return np.clip(x, self._primal.variables.lower, self._primal.variables.upper)


class _Mirror(Monitor):
    """What is primal to the dual is dual to the user."""

    def record(
        self, method: str, columns: int, objective: float, estimate: Residuals, step: float
    ) -> None:
        mirrored = Residuals(estimate.dual, estimate.primal, estimate.gap)
        super().record(method, columns, objective, mirrored, step)


def _without_objective(
    dual: Dual, strategy: Strategy, task: Task, monitor: Monitor, plan: MemoryPlan
) -> Outcome:
    """Find a feasible x, or a ray that shows there is none, under costs that leave no third way.

    Costs G'w for a w of the right signs make the dual feasible. So does w = 0, but that dual would
    be as degenerate as an LP can be.
    """
    lp = dual.lp
    inside = dual.with_costs(lp.sweep(_sum_of_directions, lp.block) / lp.cols)
    auto = Strategy(None, strategy.screening, polish=False)
    return auto.conclude(Task(inside.lp, task.tol, task.threads), monitor, plan)


def _sum_of_directions(block: Block) -> Floats:
    signs = np.sign(block.lower) + np.sign(block.upper)
    return matrix.product(block.matrix, signs / _norms(block))


def _times_norms(block: Block, w: Floats) -> Floats:
    return w * _norms(block)


def _norms(block: Block) -> Floats:
    norms = matrix.column_norms(block.matrix, np.ones(block.matrix.rows), np.arange(block.cols))
    return np.where(norms > 0, norms, 1.0)
