"""Following a plan: its shortcut, or else presolve, and then pivots, sifting or steps."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point, certify
from dlp.engine.lp import LP
from dlp.kernels import matrix
from dlp.methods.golikov import Golikov
from dlp.methods.method import Simplex
from dlp.model.source import Outline
from dlp.model.vector import DenseVector
from dlp.screening.working_set import held_as_lp, split_for_threads
from dlp.solver import pivots
from dlp.solver.as_network import as_transport
from dlp.solver.plan import Plan, Presolving, Shortcut
from dlp.solver.presolved import through_presolve
from dlp.solver.sifting import sift
from dlp.solver.sizes import capacity
from dlp.solver.stepping import step
from dlp.solver.survey import Shape
from dlp.solver.task import Attempt, Ending, HeldSet, SetbackError, Start, Task, Trouble

COPIED_NONZEROS = 1 << 21
"""The blocks of a smaller LP are joined first, or its passes would be mostly overhead."""


@dataclass(frozen=True)
class Standing:
    """Where a solve stands after a run. Without a setback, it has an attempt."""

    task: Task
    plan: Plan  # that the run followed, less any presolve that found too little
    so_far: Attempt | None = None  # how the last run ended, with the best point of any
    setback: SetbackError | None = None

    @property
    def attempt(self) -> Attempt:
        assert self.so_far is not None
        return self.so_far

    @property
    def trouble(self) -> Trouble | None:
        return self.setback.trouble if self.setback else None


def run(
    task: Task, plan: Plan, held: HeldSet | None, solve: Callable[[Task, Plan], Attempt]
) -> Standing:
    """`held` is a working set that an earlier run has left. `solve` is for the presolved LP."""
    try:
        if plan.shortcut is Shortcut.BASIS and not task.monitor.stopped:
            return Standing(task, plan, pivots.from_earlier_basis(task))
        if plan.shortcut is Shortcut.NETWORK and not task.monitor.stopped:
            return Standing(task, plan, as_transport(task))
        if plan.presolve is not Presolving.NONE:
            if (attempt := through_presolve(task, plan, solve)) is not None:
                return Standing(task, plan, attempt)
            plan = replace(plan, presolve=Presolving.NONE)
        if isinstance(plan.method, Simplex):
            return Standing(task, plan, pivots.by_simplex(task, plan))
        if plan.sifting is not None and not task.monitor.stopped:
            return Standing(task, plan, sift(task, plan, held))
        attempt = _on_a_copy(task, plan) if _is_worth_copying(task, plan) else step(task, plan)
        if attempt.ending is Ending.SLOW:
            raise SetbackError.of_slowness(attempt)
    except SetbackError as setback:
        return Standing(task, plan, setback.attempt, setback.with_traceback(None))
    return Standing(task, plan, attempt)


def _is_worth_copying(task: Task, plan: Plan) -> bool:
    """The copy is a working set of all columns. A checkpoint needs each iterate on the user's own
    blocks."""
    lp = task.lp
    if not (plan.request.screening and plan.method.screens) or lp.subproblems:
        return False
    if lp.has_squares and isinstance(plan.method, Golikov):  # whose passes are too few to repay it
        return False
    small = lp.nonzeros <= COPIED_NONZEROS and lp.cols <= capacity(Shape.of_lp(lp), task.budget)
    return small and len(lp.engines[0].outline.extents) > 1 and task.on_progress is None


def _on_a_copy(task: Task, plan: Plan) -> Attempt:
    """With all columns on the driver. The point is certified on the user's own blocks."""
    lp = task.lp
    blocks = split_for_threads(matrix.join(list(lp.stream(lp.block))), task.threads)
    rows = Outline(lp.row_lower, lp.row_upper, (), offset=lp.offset)
    with held_as_lp(blocks, rows) as copy, task.monitor.counting(lambda: copy.engines[0].passes):
        start = task.start and replace(task.start, point=_moved(task.start.point, lp, copy))
        attempt = step(task.on(copy, start), plan)
        best = certify(lp, _moved(attempt.best.point, copy, lp), attempt.best.scales)
    return replace(attempt, best=best, last=Start(best.point, attempt.last.method))


def _moved(point: Point, source: LP, target: LP) -> Point:
    x = DenseVector(np.concatenate(list(source.stream(point.x))))
    return Point(target.spread(x), point.y)
