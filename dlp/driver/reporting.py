"""From what the methods found, or from what a checkpoint kept, to a `Result`."""

from typing import Any

import numpy as np

from dlp.driver.verification import PROOFS, examine
from dlp.driver.views import Answer, View
from dlp.model.monitor import Monitor
from dlp.model.result import Result
from dlp.model.source import Source
from dlp.model.status import Status
from dlp.model.vector import DenseVector
from dlp.storage import Solution

ROWS_NAMED = 5


def report(answer: Answer, source: Source, tol: float, monitor: Monitor) -> Result:
    claim, judgement, attempt = answer.claim, answer.judgement, answer.attempt
    return Result(
        status=judgement.status,
        objective=judgement.objective,
        y=claim.y,
        residuals=judgement.residuals,
        iterations=len(monitor.history),
        passes=monitor.passes,
        seconds=monitor.seconds,
        method=attempt.method,
        message=_message(answer, source, tol),
        history=tuple(monitor.history),
        details={key: np.asarray(value).item() for key, value in attempt.details.items()},
        basis=answer.basis,
        _x=claim.x,
        _ray=claim.column_ray if claim.row_ray is None else DenseVector(claim.row_ray),
    )


def report_again(saved: Solution, view: View, tol: float, monitor: Monitor) -> Result | None:
    """The result of a solve that had finished, if its vectors prove its status anew."""
    if saved.status not in PROOFS:
        return None
    found = examine(view, saved, tol)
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
        basis=saved.basis,
        _x=saved.x,
        _ray=saved.column_ray if saved.row_ray is None else DenseVector(saved.row_ray),
    )


def _message(answer: Answer, source: Source, tol: float) -> str:
    status = answer.judgement.status
    if answer.obstacle is not None:
        return f"x is optimal, but no vertex was reached: {answer.obstacle}"
    if answer.weights is not None:
        weights, names = answer.weights / answer.weights.sum(), source.row_names()
        rows = np.flatnonzero(weights)
        rows = rows[np.argsort(-weights[rows].round(6), kind="stable")]
        named = ", ".join(
            f"{f'row {row}' if names is None else repr(names[row])} ({weights[row]:.0%})"
            for row in rows[:ROWS_NAMED]
        )
        rest = f" and {rows.size - ROWS_NAMED:,} more" if rows.size > ROWS_NAMED else ""
        return f"no x within its bounds meets these rows, by weight in the proof: {named}{rest}"
    if status == Status.INACCURATE and answer.attempt.prescribed:
        return f"the method's own rule ended it short of the tolerance {tol:g}; try polish"
    if status == Status.INACCURATE and answer.doubt is not None:
        return f"the numbers are too extreme to settle in double precision: {answer.doubt}"
    return {
        Status.OPTIMAL: f"all residuals are at most {tol:g}",
        Status.UNBOUNDED: "x is feasible, and the objective improves without end along the ray",
        Status.INACCURATE: f"the method stalled short of the tolerance {tol:g}",
        Status.NUMERICAL_ERROR: "the arithmetic overflowed; check the scale of the data",
    }.get(status, "stopped early, at the best point so far")
