"""What a search has come to: its status from `certify`, and its message."""

import math
from dataclasses import dataclass, replace
from typing import Any

from dlp import certify
from dlp.certify import Point, RayCheck, ScoredPoint
from dlp.certify.whole import is_whole, whole_status
from dlp.model.status import Residuals, Status
from dlp.monitoring.deadline import cause_of, exempt
from dlp.results.result import BEFORE_BOUND, LIMITS
from dlp.whole.scoreboard import Ground
from dlp.whole.task import WholeTask

_GROUNDS = {
    Ground.RELAXATION: "the bound is the relaxation's",
    Ground.STEP: "the bound is the relaxation's, rounded since costs come in steps of {step:g}, "
    "and needs no search by HiGHS",
    Ground.SEARCH: "the bound rests on HiGHS's search",
}


@dataclass(frozen=True)
class WholeVerdict:
    status: Status
    answer: ScoredPoint | None  # if it is whole and feasible
    bound: float | None  # in the user's sense
    ground: Ground
    grounds: str  # the same in words
    residuals: Residuals  # the answer's, with the gap to the bound
    message: str
    details: dict[str, Any]


def judged(task: WholeTask, point: Point | None, is_rounded: bool = False) -> ScoredPoint | None:
    """The point's score, if it is whole and feasible on the user's LP. One that `is_rounded` holds
    only 0s and 1s by its making, which saves a pass."""
    if point is None:
        return None
    with exempt():
        score = certify.certify(task.lp, point)
        if not score.is_feasible(task.board.gap.tol):
            return None
        return score if is_rounded or is_whole(task.lp, task.integer, point.x) else None


def verdict(
    task: WholeTask,
    answer: ScoredPoint | None,
    reason: str,
    stopped: Status | None,
    column_ray: RayCheck | None = None,
) -> WholeVerdict:
    board = task.board
    board.cost = math.inf if answer is None else answer.objective
    bound, ground = board.bound
    status = whole_status(answer, bound, board.gap, column_ray=column_ray, stopped=stopped)
    shown = task.sense * bound + 0.0 if math.isfinite(bound) else None
    gap = board.relative_gap if math.isfinite(board.relative_gap) else math.inf
    residuals = replace(answer.residuals, gap=gap) if answer else Residuals(*[math.inf] * 3)
    grounds = _GROUNDS[ground].format(step=board.step)
    message = _message(task, status, shown, grounds, reason)
    details = {
        "gap": board.gap.share,
        "relaxation": task.sense * board.relaxed if math.isfinite(board.relaxed) else None,
        "bound_rests_on": ground.name.lower(),
    }
    return WholeVerdict(status, answer, shown, ground, grounds, residuals, message, details)


def _message(task: WholeTask, status: Status, bound: float | None, rests: str, reason: str) -> str:
    board = task.board
    if status is Status.INFEASIBLE:
        why = reason or "that rests on HiGHS's search of all columns"
        return f"the relaxation is feasible, but no whole x is; {why}"
    if status is Status.UNBOUNDED:
        return "x is whole and feasible, and the objective improves without end along the ray"
    if status is Status.OPTIMAL:
        return (
            f"x is whole and feasible, and within the gap {board.gap.share:g} of the best; {rests}"
        )
    ending = cause_of(status) if status in LIMITS else reason
    found = "no whole answer was found, though one may exist, so x is the relaxation's"
    if board.cost < math.inf:
        near = (
            "" if bound is None else f", and at most {100 * board.relative_gap:.3g}% from the best"
        )
        found = f"x is whole and feasible{near}"
    parts = (ending, found) if status in LIMITS else (found, ending)
    proven = "" if bound is None else f"; {rests}{BEFORE_BOUND}{bound:.12g}"
    return "; ".join(filter(None, parts)) + proven
