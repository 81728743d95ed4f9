"""What happens when a plan fails: `RECOVERIES`, in order.

After each run the first recovery that applies is taken, and none is taken twice. The solve ends
when none applies. Each that is taken is logged, and named in `details["recoveries"]`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from dlp.linalg.dense import dense_bytes
from dlp.methods.golikov import Golikov
from dlp.methods.ipm import Ipm
from dlp.solver.confirming import by_a_basis, by_an_active_set, is_beyond_doubt
from dlp.solver.diagnosis import diagnose
from dlp.solver.plan import FirstSet, Plan, Request, Shortcut
from dlp.solver.planner import plan as make_plan
from dlp.solver.planner import without_sifting
from dlp.solver.proofs import is_proven, without_spare_rows
from dlp.solver.run import Standing, run
from dlp.solver.survey import Shape, survey_lp
from dlp.solver.task import (
    NEAR,
    ROUGHLY_RIGHT,
    Attempt,
    Ending,
    HeldSet,
    SetbackError,
    Start,
    Task,
    Trouble,
    better,
)

TIED_STEPS = 15
"""For golikov, where all costs tie. If the rows can be exhausted, it takes about half as many."""


@dataclass(frozen=True)
class Recovery:
    name: str
    applies: Callable[[Standing], bool]
    act: Callable[[Standing], Standing]


def solve(task: Task, plan: Plan, recoveries: Sequence[Recovery] | None = None) -> Attempt:
    if recoveries is not None:
        return _recover(_run(task, plan, None), recoveries)
    attempt = _recover(_run(task, plan, None), RECOVERIES)
    if task.lp.subproblems and attempt.ray is None:  # no basis has had the last word
        is_sure = is_beyond_doubt(task.lp, attempt.best, task.tol)
        attempt = replace(attempt, finished=attempt.finished and is_sure)
    # Without a point that is feasible beyond doubt, a direction must not lead to a status.
    if attempt.ray is None or not is_proven(attempt, task.tol):
        return replace(attempt, ray=None)
    from_iterates = attempt.ending is Ending.DIVERGED and not task.monitor.stopped
    return replace(attempt, ray=without_spare_rows(attempt.ray)) if from_iterates else attempt


def after_refusal(attempt: Attempt, task: Task, plan: Plan) -> Attempt:
    """The attempt settles the dual, but `certify` has refused it in the terms of the user's LP."""
    reason = "the dual is solved, but the LP's residuals are too large"
    return _recover(Standing(task, plan, attempt, SetbackError(Trouble.REFUSED, reason)), REFUSAL)


def _run(task: Task, plan: Plan, held: HeldSet | None) -> Standing:
    """A ray that was found on a copy of the LP, or on a part, counts once it passes on the LP."""
    state = run(task, plan, held, _solve_presolved)
    if state.so_far is None or (ray := state.so_far.ray) is None:
        return state
    return replace(state, so_far=replace(state.so_far, ray=ray.on(task.lp)))


def _recover(state: Standing, recoveries: Sequence[Recovery]) -> Attempt:
    unused = list(recoveries)
    while recovery := next((each for each in unused if each.applies(state)), None):
        unused.remove(recovery)
        state.task.monitor.recovering(recovery.name, _why(state))
        state = recovery.act(state)
    return state.attempt


def solve_auxiliary(task: Task, request: Request, persistent: bool = False) -> Attempt:
    """An LP that serves the solve of another, by auto's plan for it and without judging why it
    fails. If `persistent`, it is known to have an optimum."""
    return solve(task, plan_for(task, request).direct(persistent), REROUTES)


def plan_for(task: Task, request: Request) -> Plan:
    """auto's plan for the task's LP, which stays in the form that it has."""
    warm = task.start is not None
    auto = Request(None, request.budget, request.screening, warm=warm, auxiliary=True)
    return make_plan(survey_lp(task.lp), auto)


def _solve_presolved(task: Task, plan: Plan) -> Attempt:
    return solve(task, plan, REROUTES)


def _is_open(state: Standing) -> bool:
    """Whether the LP is unsettled, and there is time left to settle it."""
    attempt, errors = state.attempt, state.attempt.best.residuals
    if (
        is_proven(attempt, state.task.tol)
        or attempt.basis is not None
        or attempt.has_optimum
        or state.task.monitor.stopped
    ):
        return False
    # An approximate method that ends at a nearly feasible x and y has done its job.
    if attempt.ending is Ending.BY_ITS_RULE and max(errors.primal, errors.dual) <= ROUGHLY_RIGHT:
        return False
    return not (attempt.finished and attempt.best.is_optimal(state.task.tol))


def _is_far(state: Standing) -> bool:
    return _is_open(state) and state.attempt.best.error > NEAR


def _why(state: Standing) -> str:
    if state.setback is not None:
        return str(state.setback)
    attempt = state.attempt
    if attempt.ending is Ending.DIVERGED:
        return f"{attempt.last.method} has diverged"
    error = max(attempt.best.residuals.worst, attempt.best.scaled_error)
    return f"{attempt.last.method} has left an error of {error:.1e}"


def _again(state: Standing, plan: Plan, start: Start | None = None) -> Standing:
    """Another run, from this point or else from the task's own start."""
    held = state.setback.held if state.setback else None
    after = _run(replace(state.task, start=start or state.task.start), plan, held)
    if (attempt := after.so_far) is None:
        return replace(after, so_far=state.so_far)
    succeeded = attempt.succeeded(state.task.tol)
    return after if succeeded else replace(after, so_far=better(state.so_far, attempt))


def _without_the_shortcut(state: Standing) -> Standing:
    return _again(state, replace(state.plan, shortcut=Shortcut.NONE))


def _without_pivots(state: Standing) -> Standing:
    assert state.plan.fallback is not None
    return _again(state, state.plan.fallback)


def _needs_an_estimate(state: Standing) -> bool:
    return state.trouble is Trouble.WRONG_BOUNDS and not state.task.lp.local_rows


def _by_golikov(state: Standing) -> Standing:
    return _again(state, replace(state.plan, method=Golikov(), patience=TIED_STEPS, sifting=None))


def _by_newton_steps(state: Standing) -> Standing:
    assert state.setback is not None
    plan = without_sifting(state.plan, Shape.of_lp(state.task.lp))
    return _again(state, plan, state.setback.start)


def _by_ipm(state: Standing) -> Standing:
    """On golikov's working set, if it had one. ipm starts cold, as golikov's x is off centre."""
    plan = replace(state.plan, method=Ipm(), patience=None)
    kept = state.setback is not None and state.setback.held is not None
    return _again(state, plan.starting_from(FirstSet.KEPT) if kept else replace(plan, sifting=None))


def _on_all_columns(state: Standing) -> Standing:
    last = state.setback.attempt if state.setback else None
    usable = last is not None and last.ending is not Ending.DIVERGED
    start = Start(last.last.point, last.last.method) if last and usable else None
    return _again(replace(state, setback=None), replace(state.plan, sifting=None), start)


def _wants_polish(state: Standing) -> bool:
    request, task = state.plan.request, state.task
    unsolved = not (state.attempt.succeeded(task.tol) or task.monitor.stopped)
    return request.polish and request.method is not None and unsolved and state.attempt.ray is None


def _polished(state: Standing) -> Standing:
    first = state.attempt
    start = None if first.ending is Ending.DIVERGED else Start(first.best.point)
    second = solve_auxiliary(replace(state.task, start=start), state.plan.request)
    second = replace(second, method=f"{first.method}+{second.method}", details=first.details)
    return replace(state, so_far=better(first, second))


def _is_near_but_in_doubt(state: Standing) -> bool:
    attempt, best, task = state.attempt, state.attempt.best, state.task
    if attempt.ray is not None or attempt.basis is not None or task.lp.subproblems:
        return False
    if best.is_optimal(task.tol) and is_beyond_doubt(task.lp, best, task.tol):
        return False
    return best.error <= (task.tol if attempt.ending is Ending.BY_ITS_RULE else max(NEAR, task.tol))


def _by_a_basis(state: Standing) -> Standing:
    return replace(state, so_far=by_a_basis(state.attempt, state.task))


def _by_an_active_set(state: Standing) -> Standing:
    return replace(state, so_far=by_an_active_set(state.attempt, state.task))


def _if_linear(applies: Callable[[Standing], bool]) -> Callable[[Standing], bool]:
    return lambda state: not state.task.lp.has_squares and applies(state)


def _if_squared(applies: Callable[[Standing], bool]) -> Callable[[Standing], bool]:
    return lambda state: state.task.lp.has_squares and applies(state)


def _doubted(state: Standing) -> Standing:
    best = replace(state.attempt.best, scaled_error=math.inf)
    return _by_a_basis(replace(state, so_far=replace(state.attempt, best=best, ray=None)))


def _can_diagnose(state: Standing) -> bool:
    """A method without a Newton system may have been chosen because none would fit."""
    affordable = dense_bytes(state.task.lp.rows) // 2 <= state.task.budget
    return _is_open(state) and (state.plan.request.forms_system or affordable)


def _diagnosed(state: Standing) -> Standing:
    request = state.plan.request
    proof = diagnose(
        state.task, state.attempt, lambda task: solve_auxiliary(task, request, persistent=True)
    )
    return state if proof is None else replace(state, so_far=proof.added_to(state.attempt))


def _persistently(state: Standing) -> Standing:
    plan = state.plan.direct(persistent=True)
    if plan.sifting is not None and plan.sifting.first_set is FirstSet.KEPT:
        plan = plan.starting_from(FirstSet.SAMPLE)
    return replace(state, so_far=better(state.attempt, solve(state.task, plan, REROUTES)))


def _may_pivot_from_afar(state: Standing) -> bool:
    """A method that the user has named is to be studied, so its failure stands."""
    request = state.plan.request
    may_pivot = (request.method is None or request.polish) and not state.task.lp.subproblems
    return may_pivot and _is_far(state)


REROUTES = (
    # The shortcut has not settled the LP: follow the rest of the plan.
    Recovery(
        "general methods", lambda s: s.trouble is Trouble.SHORTCUT_FAILED, _without_the_shortcut
    ),
    # The simplex method, as chosen by auto, is slow or stuck: follow the plan made without it.
    Recovery("Newton methods", lambda s: s.trouble is Trouble.PIVOTS_FAILED, _without_pivots),
    # Costs put too many boxed columns on the wrong bound: let an estimate of y place them.
    Recovery("estimate of y", _needs_an_estimate, lambda s: _again(s, s.plan.by_an_estimate())),
    # Samples give no estimate: take one from steps on all columns.
    Recovery(
        "steps on all units",
        lambda s: s.trouble is Trouble.NO_ESTIMATE,
        lambda s: _again(s, s.plan.starting_from(FirstSet.STEPS)),
    ),
    # One y makes all the groups' columns tie: golikov starts from there.
    Recovery("golikov", lambda s: s.trouble is Trouble.TIED_COSTS, _by_golikov),
    # Squares hold many columns between their bounds: Newton steps on all go on from sifting's y.
    Recovery("Newton steps", lambda s: s.trouble is Trouble.MANY_FREE, _by_newton_steps),
    # golikov has used up its steps: ipm takes over.
    Recovery("ipm", lambda s: s.trouble is Trouble.SLOW, _by_ipm),
    # Sifting has failed in any other way: do without it.
    Recovery("all columns", lambda s: s.trouble is not None, _on_all_columns),
)
"""The first part of the list, which is all that a presolved or an auxiliary LP gets."""

REFUSAL = (
    # The dual's errors are measured otherwise than the LP's, and only those are too large: pivot.
    Recovery("basis of the dual", lambda s: s.trouble is Trouble.REFUSED, _doubted),
)
"""The last part of the list, which applies only once the answer is back in the user's terms."""

RECOVERIES = (
    *REROUTES,
    # A named method has ended short, and polish was asked for: auto goes on from its point.
    Recovery("polish", _wants_polish, _polished),
    # The point is nearly optimal, or passes but is in doubt: pivot from it to a basis.
    Recovery("crossover", _if_linear(_is_near_but_in_doubt), _by_a_basis),
    # The same with squares: step from it to the optimal active set.
    Recovery("active set", _if_squared(_is_near_but_in_doubt), _by_an_active_set),
    # There is no optimum in sight, and no whole proof of that: look for what the proof lacks.
    Recovery("diagnosis", _can_diagnose, _diagnosed),
    # There is no ray either, so the run gave up too soon: run again, however far y goes.
    Recovery(
        "persistence", lambda s: _is_far(s) and s.attempt.ending is Ending.DIVERGED, _persistently
    ),
    # Nothing else has worked: pivot from the best point, however poor.
    Recovery("simplex", _if_linear(_may_pivot_from_afar), _by_a_basis),
    # The same with squares.
    Recovery("active set from afar", _if_squared(_may_pivot_from_afar), _by_an_active_set),
    *REFUSAL,
)
