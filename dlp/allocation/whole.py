"""A whole decision: the rounded shares, and the search that goes on from them."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dlp.allocation import messages
from dlp.allocation.formulation import TableLP
from dlp.allocation.request import AllocationRequest
from dlp.allocation.rounding import ExactTotals, Flipped, Rounded, round_shares
from dlp.allocation.settings import AllocationSettings
from dlp.engine.process import return_memory
from dlp.model.block import Floats
from dlp.model.options import DEFAULT_GAP
from dlp.model.status import Status
from dlp.monitoring.deadline import cause_of, exempt
from dlp.results.result import LIMITS, Result
from dlp.solver.opening import formulate
from dlp.whole.answers import Excess
from dlp.whole.columns import search_columns
from dlp.whole.opening import find_cost_step, hired_team, task_for
from dlp.whole.pool import ColumnPool
from dlp.whole.task import WholeTask
from dlp.whole.verdict import judged, verdict

PATIENCE = 5
CORE_WORK = 4e5
"""Without a time limit or a `gap`, the search takes a few seconds, and ends once it is within
`DEFAULT_GAP` of the bound unless a proof is at hand."""

LARGE_TABLE = 50_000
"""With so many rows, a rounding within that gap stands as it is: a proof would take passes."""


@dataclass(frozen=True)
class WholeDecision:
    result: Result  # with the LP's shares, if there are no `totals`
    totals: Floats | None  # of the LP's rows, exactly


def whole_decision(
    relaxed: Result, request: AllocationRequest, lp: TableLP, settings: AllocationSettings
) -> WholeDecision:
    rounded, stopped = round_shares(lp.source, relaxed, request, settings)
    stopped = stopped or (relaxed.status if relaxed.status in LIMITS else None)
    if rounded is None or (stopped and rounded.broken.any()):
        return _without_an_answer(relaxed, rounded, request, lp, stopped)
    return_memory()
    with _task_from(rounded, relaxed, lp, settings) as task:
        start = replace(task.relaxation, x=task.start)
        answer = None if rounded.broken.any() else judged(task, start, is_rounded=True)
        task.board.cost = math.inf if answer is None else answer.objective
        find_cost_step(task)
        if not (stopped or task.board.is_settled or _stands_as_it_is(task)):
            finding, stopped = search_columns(task), task.monitor.stopped
            if finding.changes is not None and finding.changes.indices.size:
                with exempt():
                    rounded = Rounded.of(lp.source, Flipped(rounded.x, finding.changes.indices))
                answer = None if rounded.broken.any() else judged(task, finding.point)
        if not task.board.is_settled:  # short of a proof, `bound` is the LP's optimum, as promised
            task.board.searched = -math.inf
        found, history = verdict(task, answer, "", stopped), tuple(task.monitor.history)
        work = replace(
            relaxed, iterations=len(history), history=history, passes=task.monitor.passes
        )
    if answer is None:
        is_proved = found.status is Status.INFEASIBLE
        return _without_an_answer(work, rounded, request, lp, stopped, is_proved)
    objective = task.sense * answer.objective + 0.0
    result = replace(
        work,
        status=found.status,
        objective=objective,
        residuals=found.residuals,
        message=_with_cause(found.status, messages.whole_answer(found, objective)),
        details={**relaxed.details, "whole": found.details},
        _x=rounded.x,
        _bound=found.bound,
    )
    return WholeDecision(result, rounded.exact.rounded())


@contextmanager
def _task_from(
    rounded: Rounded, relaxed: Result, lp: TableLP, settings: AllocationSettings
) -> Iterator[WholeTask]:
    options, outline = settings.options, lp.source.outline
    with ExitStack() as stack:
        with exempt():
            opened = stack.enter_context(formulate(lp.source, settings.without_a_cache(lp.source)))
        team = stack.enter_context(hired_team(options, at_once=False))
        task = task_for(opened, relaxed, options, settings.started, team, settings.gap, True)
        if settings.gap == options.tol and not task.is_timed:
            task = replace(task, patience=PATIENCE, core_work=CORE_WORK, near_enough=DEFAULT_GAP)
            task = replace(task, is_thorough=False)
        exact = partial(_exact_judge, rounded.exact, (outline.row_lower, outline.row_upper))
        start = task.lp.spread(rounded.x)
        with task.monitor.running():
            yield replace(task, start=start, budget=settings.scratch_memory, exact=exact)


def _stands_as_it_is(task: WholeTask) -> bool:
    is_near = task.board.relative_gap <= task.near_enough
    return is_near and task.lp.cols >= LARGE_TABLE


def _exact_judge(
    at_the_base: ExactTotals, bounds: tuple[Floats, Floats], pool: ColumnPool
) -> Excess:
    def excess(x: Floats) -> Floats:
        moved = np.flatnonzero(x != pool.base)
        entries = pool.program.A[:, moved][: bounds[0].size]
        totals = at_the_base + ExactTotals.of_columns(entries, (x - pool.base)[moved])
        return totals.minus(bounds[0]).clip(max=0) + totals.minus(bounds[1]).clip(min=0)

    return excess


def _without_an_answer(
    relaxed: Result,
    rounded: Rounded | None,
    request: AllocationRequest,
    lp: TableLP,
    stopped: Status | None,
    is_proved: bool = False,
) -> WholeDecision:
    """`infeasible` is kept for limits that not even fractional shares can meet, and has a ray."""
    message = "the shares are the LP's, and have not been rounded"
    if rounded is not None:
        broken = lp.layout.multipliers(rounded.broken, None, 1).limits
        message = messages.no_whole_answer(request, lp.limits, broken, is_proved)
    status = stopped or Status.INACCURATE
    return WholeDecision(
        replace(relaxed, status=status, message=_with_cause(status, message)), None
    )


def _with_cause(status: Status, message: str) -> str:
    return f"{cause_of(status)}; {message}" if status in LIMITS else message
