"""A solve from end to end: open, run a method, find out why if it fails, certify, report."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlp import certify
from dlp.arrays import checks
from dlp.block import constant
from dlp.convert import open_source
from dlp.engine.collect import collect
from dlp.engine.launch import launch
from dlp.engine.lp import LP
from dlp.engine.memory import MemoryPlan
from dlp.errors import InputError
from dlp.methods.auto import auto
from dlp.methods.diagnosis import ColumnRay, RowRay, diagnose
from dlp.methods.registry import make_solver
from dlp.methods.screening import Screened
from dlp.methods.task import Attempt, Solver, Task, better
from dlp.monitor import Monitor
from dlp.options import Options, Path
from dlp.output import check_output, write_output
from dlp.problem import Problem
from dlp.result import Result
from dlp.source import Source
from dlp.status import Status
from dlp.vector import DenseVector, LongVector, SparseVector

ROWS_NAMED = 5


@dataclass(frozen=True)
class _Outcome:
    attempt: Attempt
    row_ray: RowRay | None = None
    column_ray: ColumnRay | None = None


def run_pipeline(
    problem: Problem | Path,
    method: str,
    parameters: Mapping[str, Any],
    options: Options,
    started: float,
) -> Result:
    solver = make_solver(method, parameters, (field.name for field in dataclasses.fields(Options)))
    check_output(options)
    with (
        open_source(
            problem, options.storage_options, options.memory_bytes, options.progress
        ) as source,
        launch(source, options) as (engine, plan),
    ):
        lp = LP.of(engine)
        target = _target(parameters.get("project"), lp.cols)
        sense = -1.0 if source.outline.maximize else 1.0
        monitor = Monitor(options, started, sense, lambda: engine.passes)
        diagnostic: Solver = auto
        if options.screening:
            solver, diagnostic = (Screened(each, plan.working_set_bytes) for each in (solver, auto))
        task = Task(lp, options.tol, plan.threads, target=target)
        with monitor.running():
            outcome = _conclude(solver, diagnostic, task, monitor)
            result = _report(outcome, source, task, monitor, plan, sense)
        write_output(result, source, options)
    return result


def _conclude(solver: Solver, diagnostic: Solver, task: Task, monitor: Monitor) -> _Outcome:
    attempt = solver(task, monitor)
    if attempt.succeeded(task.tol) or monitor.stopped:
        return _Outcome(attempt)
    found = diagnose(diagnostic, task, monitor)
    if found.row_ray or found.column_ray:
        return _Outcome(replace(attempt, best=found.closest), found.row_ray, found.column_ray)
    if attempt.diverged and not monitor.stopped:
        monitor.note("no ray was found; solving again, however far the multipliers go")
        attempt = better(attempt, solver(replace(task, patient=True), monitor))
    return _Outcome(attempt)


def _report(
    outcome: _Outcome, source: Source, task: Task, monitor: Monitor, plan: MemoryPlan, sense: float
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
    x: LongVector
    if verdict.support is None:
        x = collect(lp, verdict.point.x, plan.working_set_bytes)
    else:
        x = SparseVector(lp.cols, *map(np.concatenate, zip(*verdict.support, strict=True)))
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
        _x=x,
        _ray=ray,
    )


def _message(status: Status, outcome: _Outcome, source: Source, tol: float) -> str:
    if outcome.row_ray:
        weights, names = outcome.row_ray.weights, source.row_names()
        rows = np.argsort(-weights.round(6), kind="stable")[: np.count_nonzero(weights)]
        named = ", ".join(
            f"{f'row {row}' if names is None else repr(names[row])} ({weights[row]:.0%})"
            for row in rows[:ROWS_NAMED]
        )
        rest = f" and {rows.size - ROWS_NAMED:,} more" if rows.size > ROWS_NAMED else ""
        return f"no x within its bounds meets these rows, by weight in the proof: {named}{rest}"
    return {
        Status.OPTIMAL: f"all residuals are at most {tol:g}",
        Status.UNBOUNDED: "x is feasible, and the objective improves without end along the ray",
        Status.INACCURATE: f"the method stalled short of the tolerance {tol:g}",
        Status.NUMERICAL_ERROR: "the arithmetic overflowed; check the scale of the data",
    }.get(status, "stopped early, at the best point so far")


def _target(project: Any, cols: int) -> LongVector | None:
    if project is None:
        return None
    entries = checks.as_vector(project, "project", cols, "column")
    if not np.isfinite(entries[:1] if np.ndim(project) == 0 else entries).all():
        raise InputError("project holds NaN or an infinity; give a finite point, or 0")
    return DenseVector(constant(float(project), cols) if np.ndim(project) == 0 else entries)
