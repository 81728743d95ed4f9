"""The view that solves an LP's dual, and makes of whatever comes of that an answer to the LP.

the dual is     so the LP is
optimal         optimal
unbounded       infeasible, by the same ray
infeasible      unbounded along minus that ray if it has a feasible point, and else infeasible
"""

from dataclasses import replace

import numpy as np

from dlp import certify, certify_rows
from dlp.block import Block, Floats
from dlp.by_rows import ByRows
from dlp.certify import Point, Support
from dlp.certify_rows import RowLP
from dlp.engine.base import Engine
from dlp.engine.lp import LP
from dlp.engine.memory import MemoryPlan
from dlp.kernels import matrix
from dlp.methods.auto import Auto
from dlp.methods.screening import Screened
from dlp.methods.strategy import Outcome, Strategy
from dlp.methods.task import Attempt, Solver, Task
from dlp.methods.vertex import find_vertex
from dlp.monitor import Monitor
from dlp.options import Options
from dlp.status import Residuals, Status
from dlp.vector import DenseVector, LongVector
from dlp.views.dual import Dual
from dlp.views.dual_columns import Numbering, as_rows
from dlp.views.refinement import has_far_bounds, refinement
from dlp.views.view import Answer, Claim, Judgement, View


class DualView(View):
    def __init__(
        self, source: ByRows, numbering: Numbering, engine: Engine, plan: MemoryPlan
    ) -> None:
        """The engine's source is the `DualColumns` of that numbering."""
        variables, passes = source.original.outline, LP.of(engine)
        self._engine = engine
        self._sense = sense = -1.0 if variables.maximize else 1.0
        self._primal = RowLP(
            sense * source.c,
            variables.row_lower,
            variables.row_upper,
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
        if outcome.row_ray:
            monitor.note("the dual is infeasible; changing its right-hand side, to find an x")
            direction = DenseVector(0.0 - outcome.row_ray.y)
            found = _without_objective(self._dual, strategy, task, monitor, self.plan)
            answer = self._answer(found, task.tol, monitor, direction)
            return replace(answer, attempt=outcome.attempt)

        answer = self._answer(outcome, task.tol, monitor)
        if answer.judgement.status == Status.INACCURATE and not outcome.attempt.prescribed:
            return self._refined(answer, strategy.screening, task, monitor)
        return answer

    def cross_over(self, answer: Answer, task: Task, monitor: Monitor) -> Answer:
        x, y = answer.claim.x.dense(), self._signed(answer.claim.y)
        optimum = answer.attempt
        if has_far_bounds(self._dual, x):
            task = replace(refinement(self._dual, x, y, task.threads), tol=task.tol)
            assert task.start is not None
            optimum = replace(optimum, best=certify.certify(task.lp, task.start.point))
        elif not optimum.succeeded(task.tol):  # then the answer is a refinement's
            optimum = replace(optimum, best=certify.certify(task.lp, self._dual.adopt(x, y)))
        crossing = find_vertex(task, optimum, monitor, self.plan.working_set_bytes)
        if crossing.basis is None:
            return answer.without_vertex(crossing.obstacle, task.tol, monitor)

        best, basis = crossing.attempt.best, self._dual.complement(crossing.basis)
        x = self._dual.on_bounds(self._within_bounds(0.0 - best.point.y), basis)
        claim = Claim(DenseVector(x), self._signed(self._dual.gather(best.point.x, best.support)))
        judgement = self.examine(claim, task.tol)
        if judgement.status != Status.OPTIMAL:
            obstacle = f"the dual's basis leaves a residual of {judgement.residuals.worst:.1e}"
            return answer.without_vertex(obstacle, task.tol, monitor)
        return Answer(claim, judgement, answer.attempt, basis=basis)

    def examine(self, claim: Claim, tol: float, stopped: Status | None = None) -> Judgement:
        primal, spread = self._primal, self._dual.spread
        score = certify_rows.certify(primal, claim.x.dense(), spread(self._signed(claim.y)))
        row_ray = column_ray = None
        if claim.row_ray is not None:
            row_ray = certify_rows.check_row_ray(primal, spread(claim.row_ray))
        if claim.column_ray is not None:
            column_ray = certify_rows.check_column_ray(primal, claim.column_ray.dense())
        status = certify.status(score, tol, row_ray=row_ray, column_ray=column_ray, stopped=stopped)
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
        if outcome.column_ray:
            passes, d = self._primal.passes, outcome.column_ray.d
            claim = Claim(x, claim.y, row_ray=dual.gather(d))
            weights = abs(dual.gather(passes.derive(_times_norms, passes.block, d)))
        elif direction is None:
            claim = Claim(x, self._signed(dual.gather(best.point.x, best.support)))
        judgement = self.examine(claim, tol, monitor.stopped)
        if judgement.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            claim, weights = Claim(claim.x, claim.y), None
        return Answer(claim, judgement, outcome.attempt, weights)

    def _refined(self, answer: Answer, screening: bool, task: Task, monitor: Monitor) -> Answer:
        x, y = answer.claim.x.dense(), self._signed(answer.claim.y)
        if not (answer.attempt.succeeded(task.tol) or has_far_bounds(self._dual, x)):
            return answer
        monitor.note("the LP's own residuals are too large; going on, without far bounds")
        solver: Solver = Screened(Auto(), self.plan.working_set_bytes) if screening else Auto()
        again = solver(refinement(self._dual, x, y, task.threads), monitor)
        refined = self._answer(Outcome(again), task.tol, monitor)
        if _shortfall(refined, task.tol) > _shortfall(answer, task.tol):
            return answer
        return replace(refined, attempt=_credited(answer.attempt, again))

    def _signed(self, y: Floats) -> Floats:
        """Between the user's sense and a minimisation, either way."""
        return y if self._sense > 0 else 0.0 - y

    def _within_bounds(self, x: Floats) -> Floats:
        return np.clip(x, self._primal.lower, self._primal.upper)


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


def _shortfall(answer: Answer, tol: float) -> tuple[float, float]:
    """Feasibility counts first, since the gap may be a far bound's doing alone."""
    errors = answer.judgement.residuals
    return max(replace(errors, gap=0.0).worst, tol), errors.worst


def _credited(first: Attempt, second: Attempt) -> Attempt:
    same = first.method.endswith(second.method)
    return first if same else replace(first, method=f"{first.method}+{second.method}")
