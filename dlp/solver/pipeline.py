"""A solve from end to end: open, resume, run a method, find out why if it fails, report, write."""

import dataclasses
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np

from dlp.engine.memory import MemoryPlan
from dlp.errors import InputError, ResourceError
from dlp.linalg.backend import recording_factorisations
from dlp.methods.registry import make_method
from dlp.model.block import constant
from dlp.model.options import Options, Path
from dlp.model.source import Source
from dlp.model.status import Timing
from dlp.model.vector import DenseVector, LongVector
from dlp.monitoring.deadline import StoppedError, current_deadline
from dlp.monitoring.monitor import Monitor
from dlp.results.result import Result, without_a_point
from dlp.screening.solver import Task
from dlp.solver.answer import Answering
from dlp.solver.arranging import FINDING_GROUPS, REGROUPING, Arrangement, arrange
from dlp.solver.census import after_census
from dlp.solver.checkpointing import Checkpointer
from dlp.solver.convert import open_source
from dlp.solver.opening import TRANSPOSING, formulate, provide
from dlp.solver.output import Output, as_solution
from dlp.solver.projection import Projecting, is_projection
from dlp.solver.reading import origin_of
from dlp.solver.reporting import report, report_again
from dlp.solver.strategy import Strategy
from dlp.solver.warm_start import WarmStart
from dlp.solver.what_if import by_pivots, prefers_pivots
from dlp.sources.arrays import checks
from dlp.sources.by_rows import is_tall
from dlp.sources.generated import Generated
from dlp.sources.problem import Problem
from dlp.storage import Checkpoint
from dlp.storage.stored_problem import StoredProblem
from dlp.transforms.dual import Dual
from dlp.transforms.formulation import Formulation

START_SHARE = 0.25
"""Of the working set's memory, for a point that is being started from or saved."""


def run_pipeline(
    problem: Problem | StoredProblem | Generated | Path | Source,
    method: str,
    parameters: Mapping[str, Any],
    options: Options,
    started: float,
    stack: ExitStack,
) -> Result:
    """What it opens is left on the stack. Without a point, it writes nothing."""
    known = _Known()
    try:
        return _run(problem, method, parameters, options, started, stack, known)
    except StoppedError as stop:
        result = without_a_point(stop, current_deadline().seconds, *known.shape)
    if (monitor := known.monitor) is None:
        return result
    history = tuple(monitor.history)
    return replace(result, iterations=len(history), passes=monitor.passes, history=history)


@dataclasses.dataclass
class _Known:
    """What there is to report of a solve that is stopped before it has a point."""

    shape: tuple[int, int] = (0, 0)
    monitor: Monitor | None = None


def _run(
    problem: Problem | StoredProblem | Generated | Path | Source,
    method: str,
    parameters: Mapping[str, Any],
    options: Options,
    started: float,
    stack: ExitStack,
    known: _Known,
) -> Result:
    # All that can be refused without the problem comes first, as reading one may take minutes.
    shared = (field.name for field in dataclasses.fields(Options))
    strategy = Strategy(make_method(method, parameters, shared), options.screening, options.polish)
    if options.vertex and parameters.get("project") is not None:
        raise InputError("project and vertex each choose among the optima; give only one of them")
    warm_start = WarmStart.of(options, method)
    checkpoint = output = None
    if options.checkpoint is not None:
        checkpoint = Checkpoint(options.checkpoint, options.storage_options)
        checkpoint.check_writable()
    if options.output is not None:
        output = Output(options.output, options, checkpoint)
        output.check()

    options = stack.enter_context(after_census(problem, options))
    opening = open_source(problem, options.storage_options, options.memory_bytes, options.progress)
    source = stack.enter_context(opening)
    known.shape = source.outline.rows, source.outline.cols
    target = _target(parameters.get("project"), source.outline.cols)
    if warm_start is not None:
        warm_start.check_shape(source.outline.rows, source.outline.cols)
    basis = warm_start.basis if warm_start else None
    as_given = prefers_pivots(basis, source.outline)
    try:
        formulation, plan, arrangement = _formulate(
            stack, strategy, source, options, target is not None, as_given
        )
    except StoppedError as stop:
        if stop.phase not in (FINDING_GROUPS, REGROUPING, TRANSPOSING):
            raise
        arrangement = None
        # The starting point can still be certified, in one pass over the LP as it is.
        formulation, plan = stack.enter_context(
            formulate(source, options, dual=False, newton=False)
        )
    lp, dual = formulation.lp, isinstance(formulation, Dual)
    before = arrangement.passes if arrangement else 0
    monitor = known.monitor = Monitor(
        options, started, formulation.sense, lambda: before + lp.engines[0].passes, dual
    )
    stack.enter_context(monitor.running())
    factorisations = stack.enter_context(recording_factorisations())

    # A checkpoint is further along than any warm start.
    resources = provide(lp, plan, monitor)
    task = Task(lp, options.tol, plan.threads, resources=resources)
    budget = plan.working_set_bytes
    point_budget = int(START_SHARE * budget)
    saver = save = result = None
    if checkpoint is not None:
        saver = Checkpointer(checkpoint, source, target, formulation, monitor, point_budget)
        save, task = saver.restore(), replace(task, on_progress=saver.offer)
        stack.enter_context(closing(saver))
    if saver is not None and save is not None:
        if target is None or is_projection(save.solution):
            result = report_again(save.solution, formulation, options, monitor)
        task = task if result else replace(task, start=saver.start_at(save))
    elif warm_start is not None:
        task = replace(task, start=warm_start.start(formulation, source.outline, point_budget))

    if result is None:
        if dual:
            rows, cols = source.outline.rows, source.outline.cols
            monitor.note(
                f"solving the dual, because {rows:,} rows far outnumber {cols:,} columns; "
                "the notes below speak of the dual"
            )
        if arrangement is not None:
            monitor.note(arrangement.reason)
        answering = Answering(formulation, strategy, monitor, budget, options.vertex)
        answer = None
        if target is not None:
            projecting = Projecting(task, target, options.screening, monitor, budget)
            answer = answering(projecting(parameters.get("beta")), task)
        elif save is None:
            answer = by_pivots(answering, task, basis)
        answer = answer or answering(strategy.conclude(task, monitor, budget), task)
        result = report(answer, source, options.tol, monitor)
        if saver is not None:
            saver.finish(as_solution(result, source, options.tol), answer.attempt)
            result = replace(result, passes=monitor.passes, seconds=monitor.seconds)
    result = replace(
        result, _timing=Timing.of(result.seconds, lp.engines[0].profile, factorisations)
    )
    result = replace(result, _origin=origin_of(problem, source, options.memory_bytes))
    if output is not None:
        output.write(result, source, saver.problem if saver else None)
    return result


def _formulate(
    stack: ExitStack,
    strategy: Strategy,
    source: Source,
    options: Options,
    projects: bool,
    as_given: bool,
) -> tuple[Formulation, MemoryPlan, Arrangement | None]:
    """The dual if that makes the Newton system much smaller, unless the LP itself is needed."""
    newton, method = strategy.forms_system, strategy.method
    outline = source.outline
    pays = newton and is_tall(outline.rows, outline.cols) and not outline.groups
    arrangement = None if pays or as_given else arrange(source, method, options, projects)
    if arrangement is not None:
        opening = formulate(source, options, dual=False, newton=newton, arranged=arrangement.source)
        return *stack.enter_context(opening), arrangement
    objector = "project" if projects else None
    if method is not None and not method.screens:
        objector = f"method {method.name!r}"
    try:
        dual = pays and not objector
        return *stack.enter_context(formulate(source, options, dual=dual, newton=newton)), None
    except ResourceError as error:
        if not (pays and objector):
            raise
        raise ResourceError(
            f"{error}. Without {objector}, this tall LP would be solved through its dual"
        ) from None


def _target(project: Any, cols: int) -> LongVector | None:
    if project is None:
        return None
    entries = checks.as_vector(project, "project", cols, "column")
    if not np.isfinite(entries[:1] if np.ndim(project) == 0 else entries).all():
        raise InputError("project holds NaN or an infinity; give a finite point, or 0")
    return DenseVector(constant(float(project), cols) if np.ndim(project) == 0 else entries)
