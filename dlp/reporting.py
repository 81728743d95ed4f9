"""From what the methods found, or from what a checkpoint kept, to a `Result`."""

from typing import Any

import numpy as np

from dlp import certify
from dlp.engine.collect import collect
from dlp.engine.lp import LP
from dlp.engine.memory import MemoryPlan
from dlp.methods.far_bounds import only_the_gap_fails
from dlp.methods.strategy import Outcome
from dlp.methods.task import Task
from dlp.monitor import Monitor
from dlp.result import Result
from dlp.source import Source
from dlp.status import Status
from dlp.storage import Solution
from dlp.vector import DenseVector, LongVector, SparseVector
from dlp.verification import PROOFS, examine

ROWS_NAMED = 5


def report(
    outcome: Outcome, source: Source, task: Task, monitor: Monitor, plan: MemoryPlan, sense: float
) -> Result:
    lp, verdict = task.lp, outcome.attempt.best
    status = certify.status(
        verdict,
        task.tol,
        row_ray=outcome.row_ray.check if outcome.row_ray else None,
        column_ray=outcome.column_ray.check if outcome.column_ray else None,
        stopped=monitor.stopped,
        finished=outcome.attempt.finished,
    )
    if verdict.support is None:
        x = collect(lp, verdict.point.x, plan.working_set_bytes)
    else:
        x = sparse_point(lp, verdict.support)
    ray: LongVector | None = None
    if outcome.row_ray:
        ray = DenseVector(outcome.row_ray.y)
    elif outcome.column_ray:
        ray = collect(lp, outcome.column_ray.d, plan.working_set_bytes)
    return Result(
        status=status,
        objective=sense * verdict.objective + 0.0,
        y=sense * verdict.point.y + 0.0,  # which turns -0 into 0
        residuals=verdict.residuals,
        iterations=len(monitor.history),
        passes=monitor.passes,
        seconds=monitor.seconds,
        method=outcome.attempt.method,
        message=_message(status, outcome, source, task.tol),
        history=tuple(monitor.history),
        details={key: np.asarray(value).item() for key, value in outcome.attempt.details.items()},
        _x=x,
        _ray=ray,
    )


def report_again(saved: Solution, task: Task, monitor: Monitor, sense: float) -> Result | None:
    """The result of a solve that had finished, if its vectors prove its status anew."""
    if saved.status not in PROOFS:
        return None
    found = examine(task.lp, saved, sense, task.tol)
    if not found.confirmed:
        return None
    details: Any = saved.summary.get("details", {})
    return Result(
        status=found.status,
        objective=found.objective,
        y=saved.y,
        residuals=found.residuals,
        iterations=0,
        passes=monitor.passes,
        seconds=monitor.seconds,
        method=str(saved.summary.get("method")),
        message=f"{saved.summary.get('message')} (from the checkpoint)",
        history=(),
        details=details,
        _x=saved.x,
        _ray=saved.column_ray if saved.row_ray is None else DenseVector(saved.row_ray),
    )


def sparse_point(lp: LP, support: certify.Support) -> LongVector:
    return SparseVector(lp.cols, *map(np.concatenate, zip(*support, strict=True)))


def _message(status: Status, outcome: Outcome, source: Source, tol: float) -> str:
    if outcome.row_ray:
        weights, names = outcome.row_ray.weights, source.row_names()
        rows = np.argsort(-weights.round(6), kind="stable")[: np.count_nonzero(weights)]
        named = ", ".join(
            f"{f'row {row}' if names is None else repr(names[row])} ({weights[row]:.0%})"
            for row in rows[:ROWS_NAMED]
        )
        rest = f" and {rows.size - ROWS_NAMED:,} more" if rows.size > ROWS_NAMED else ""
        return f"no x within its bounds meets these rows, by weight in the proof: {named}{rest}"
    if status == Status.INACCURATE and outcome.attempt.prescribed:
        return f"the method's own rule ended it short of the tolerance {tol:g}; try polish"
    if status == Status.INACCURATE and only_the_gap_fails(outcome.attempt, tol):
        return (
            f"x and y are feasible, but the gap stays above {tol:g}; "
            "if huge bounds stand for none, make them infinite"
        )
    return {
        Status.OPTIMAL: f"all residuals are at most {tol:g}",
        Status.UNBOUNDED: "x is feasible, and the objective improves without end along the ray",
        Status.INACCURATE: f"the method stalled short of the tolerance {tol:g}",
        Status.NUMERICAL_ERROR: "the arithmetic overflowed; check the scale of the data",
    }.get(status, "stopped early, at the best point so far")
