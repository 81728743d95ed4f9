"""From an attempt on the formulation's LP to an answer, which is certified on the user's own."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dlp import certify
from dlp.certify import Point, Score, ScoredPoint
from dlp.crossover.tie_breaking import with_ties_broken
from dlp.crossover.vertex import cross_over
from dlp.engine.lp import LP
from dlp.errors import ResourceError
from dlp.model.basis import Basis
from dlp.model.block import Floats, constant
from dlp.model.status import Status
from dlp.model.vector import DenseVector, LongVector
from dlp.monitoring.deadline import StoppedError, phase
from dlp.solver import recover
from dlp.solver.pivots import SIMPLEX
from dlp.solver.plan import Finish, Plan
from dlp.solver.planner import plan as make_plan
from dlp.solver.survey import survey_lp
from dlp.solver.task import Attempt, Ending, Start, Task
from dlp.solver.verification import PROOFS
from dlp.transforms.dual import Dual, DualOfComponents
from dlp.transforms.formulation import Formulation, Primal, Vectors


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


def answer(attempt: Attempt, task: Task, plan: Plan, formulation: Formulation) -> Answer:
    """With the plan's finish, if that is a vertex."""
    found = _finished(attempt, task, plan, formulation)
    failed = found.status is Status.INACCURATE and attempt.ending is not Ending.BY_ITS_RULE
    if failed and isinstance(formulation, DualOfComponents):
        again = _without_the_dual(task, plan, formulation.given)
        return found if again is None else replace(again, attempt=attempt)
    return found


def _without_the_dual(task: Task, plan: Plan, given: Primal) -> Answer | None:
    """The dual's pieces hold rounded sums of the LP's numbers, which is too rough for a few LPs."""
    task.monitor.recovering("LP itself", "no answer to the dual passes in the LP's own terms")
    task, request = task.on(given.lp), replace(plan.request, warm=False, has_basis=False)
    plan = make_plan(survey_lp(given.lp), request)
    with task.monitor.auxiliary(), suppress(ResourceError):
        found = _finished(recover.solve(task, plan), task, plan, given)
        if found.status in PROOFS:
            return found
    return None


def _finished(attempt: Attempt, task: Task, plan: Plan, formulation: Formulation) -> Answer:
    if isinstance(formulation, Dual):
        found = _through_the_dual(attempt, task, plan, formulation)
    else:
        found = _certified(attempt, task, formulation)
    if found.status is not Status.OPTIMAL:
        return found
    wants_vertex, pivoted = plan.request.finish is Finish.VERTEX, attempt.method == SIMPLEX
    if pivoted and attempt.basis is not None and (wants_vertex or plan.request.has_basis):
        basic = _basic(found, attempt.best, attempt.basis, task, formulation)
        if basic.status is Status.OPTIMAL:
            return basic
    if not wants_vertex:
        return found
    try:
        with phase("crossing over to a vertex"):
            return _at_a_vertex(found, task, plan, formulation)
    except StoppedError as stop:
        status = certify.status(found.score, task.tol, stopped=stop.status, finished=False)
        return replace(found, status=status, no_vertex="the solve was stopped first")


def _through_the_dual(attempt: Attempt, task: Task, plan: Plan, dual: Dual) -> Answer:
    """An infeasible dual leaves open whether the LP is feasible, so that takes a second solve."""
    direction, first, monitor = dual.known_ray(), attempt, task.monitor
    if changed := attempt.ray is not None and attempt.ray.shows is Status.INFEASIBLE:
        assert attempt.ray is not None
        monitor.note("the dual is infeasible; changing its right-hand side, to find an x")
        direction = direction or dual.back_ray(attempt.ray.direction).x
        dual = dual.surely_feasible()
        task = task.on(dual.lp)
        with monitor.auxiliary():
            attempt = recover.solve(task, recover.plan_for(task, plan.request))
    found = _certified(attempt, task, dual, direction)
    solved = attempt.ray is not None or (attempt.finished and attempt.best.is_optimal(task.tol))
    if solved and found.status is Status.INACCURATE:
        if changed:
            dual = dual.without_costs()
            task = task.on(dual.lp)
        found = _certified(recover.after_refusal(attempt, task, plan), task, dual, direction)
    return replace(found, attempt=first) if changed else found


def _certified(
    attempt: Attempt, task: Task, formulation: Formulation, known: LongVector | None = None
) -> Answer:
    """A direction may be `known` along which the LP is unbounded, if its x is feasible."""
    point = formulation.back(attempt.best.point)
    # That x is the dual's y, for which a basis vouches even if the dual's own x is in doubt.
    sure = attempt.finished or attempt.basis is not None
    row_ray, column_ray, weights = None, known if sure else None, None
    if attempt.ray is not None:
        ray = formulation.back_ray(attempt.ray.direction)
        weights = formulation.row_weights(attempt.ray)
        row_ray, column_ray = (None, ray.x) if weights is None else (ray, None)
    if has_no_optimum := attempt.ray is not None or known is not None:
        v = point.local_duals and DenseVector(constant(0.0, point.local_duals.size))
        point = Vectors(point.x, np.zeros(point.y.size), v)
    # The attempt's score is for the groups' best duals.
    rescored = has_no_optimum and formulation.lp.local_rows
    score = formulation.score(point, None if rescored else attempt.best)
    status = certify.status(
        score,
        task.tol,
        row_ray=None if row_ray is None else formulation.check_row_ray(row_ray),
        column_ray=None if column_ray is None else formulation.check_column_ray(column_ray),
        stopped=task.monitor.stopped,
        finished=attempt.finished and not has_no_optimum,
    )
    if status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        return Answer(status, score, point, attempt)
    return Answer(status, score, point, attempt, row_ray, column_ray, weights)


def _at_a_vertex(found: Answer, task: Task, plan: Plan, formulation: Formulation) -> Answer:
    optimum, tol = _with_ties_broken(found.attempt.best.point, task, plan), task.tol
    crossing = cross_over(task.lp, optimum, tol, task.monitor, task.budget, vertex=True)
    obstacle = crossing.obstacle or "the pivots ended in a ray"
    if (best := crossing.solution) and crossing.basis and crossing.obstacle is None:
        basic = _basic(found, best, crossing.basis, task, formulation)
        if basic.status is Status.OPTIMAL:
            return basic
        obstacle = f"the dual's basis leaves a residual of {basic.score.residuals.worst:.1e}"
    status = certify.status(found.score, tol, stopped=task.monitor.stopped, finished=False)
    return replace(found, status=status, no_vertex=obstacle)


def _basic(
    found: Answer, best: ScoredPoint, basis: Basis, task: Task, formulation: Formulation
) -> Answer:
    point, basis = formulation.back_vertex(best.point, basis)
    score = formulation.score(point, best)
    attempt = replace(found.attempt, best=best, last=Start(best.point, found.attempt.last.method))
    return Answer(certify.status(score, task.tol), score, point, attempt, basis=basis)


def _with_ties_broken(point: Point, task: Task, plan: Plan) -> Point:
    def solve(face: LP) -> Point:
        request = replace(plan.request, screening=True)
        return recover.solve_auxiliary(task.on(face), request).best.point

    return with_ties_broken(point, task.lp, task.monitor, solve)
