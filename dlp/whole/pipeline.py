"""A solve with `whole=True`, from end to end: relaxation, search, verdict and output."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from dlp.certify import Point, RayCheck
from dlp.certify.rays import without_costs
from dlp.engine.launch import crew_for, keeping_cluster
from dlp.errors import InputError
from dlp.methods.registry import make_method
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.model.status import Status
from dlp.monitoring.deadline import StoppedError, current_deadline, exempt
from dlp.results.result import LIMITS, Result, without_a_point
from dlp.solver.census import after_census
from dlp.solver.oracle import Oracle
from dlp.solver.output import Output
from dlp.solver.pipeline import START_SHARE, run_pipeline
from dlp.solver.priced import run_priced
from dlp.solver.read_write import marks_columns, open_source
from dlp.solver.warm_start import WarmStart
from dlp.transforms.formulation import Formulation, Vectors
from dlp.whole.columns import search_columns
from dlp.whole.first_stage import search_first_stage
from dlp.whole.opening import find_cost_step, hired_team, task_for
from dlp.whole.stages import may_have_whole_stage, opened_for_search
from dlp.whole.task import Finding, WholeTask
from dlp.whole.verdict import WholeVerdict, judged, verdict


def run_whole(
    problem: Any,
    price: Oracle | None,
    gap: float,
    method: str,
    parameters: Mapping[str, Any],
    options: Options,
    started: float,
    stack: ExitStack,
) -> Result:
    """What it opens is left on the stack."""
    _check(method, parameters, options)
    output = None if options.output is None else Output(options.output, options, None)
    if output is not None:
        output.check()
    team = stack.enter_context(hired_team(options))
    try:
        options = stack.enter_context(keeping_cluster(options))
        options = stack.enter_context(after_census(problem, options))
        settings = options.storage_options, options.memory_bytes, options.progress
        source = stack.enter_context(open_source(problem, *settings))
        finds_stages = price is None and may_have_whole_stage(source, options)
    except StoppedError as stop:
        return without_a_point(stop, current_deadline().seconds)
    if source.outline.has_squares:
        raise InputError("whole does not apply to a problem with squares; leave it out")

    # A vertex has the fewest fractional columns. With subproblems it would need all their rows.
    inner = replace(options, output=None, vertex=not (source.outline.subproblems or finds_stages))
    with ExitStack() as relaxing:
        if price is None:
            relaxed = run_pipeline(problem, method, parameters, inner, started, relaxing, source)
        else:
            relaxed = run_priced(source, price, method, parameters, inner, started, relaxing)
            source = relaxed._origin.source if relaxed._has_point else source
    if not relaxed._has_point:
        return relaxed
    result = replace(relaxed, basis=None, _feasible=False)
    if relaxed.status is not Status.INFEASIBLE:
        with exempt():
            opened = stack.enter_context(opened_for_search(source, options, finds_stages))
        task = task_for(opened, relaxed, options, started, team, gap, not marks_columns(source))
        stack.enter_context(task.monitor.running())
        result = _searched(task, opened.formulation, relaxed, source, options, method)
    if output is not None:
        result = output.write(result, source, None, stack.enter_context(crew_for(options)))
    return result


def _check(method: str, parameters: Mapping[str, Any], options: Options) -> None:
    make_method(method, parameters, vars(options))
    for name, given in (
        ("vertex", options.vertex),
        ("project", parameters.get("project") is not None),
    ):
        if given:
            raise InputError(
                f"{name} chooses among the relaxation's optima; leave it out with whole"
            )


def _searched(
    task: WholeTask,
    formulation: Formulation,
    relaxed: Result,
    source: Source,
    options: Options,
    method: str,
) -> Result:
    ray: RayCheck | None = None
    if relaxed.status is Status.UNBOUNDED:
        assert relaxed._ray is not None
        ray, finding = formulation.check_column_ray(relaxed._ray), _any_answer(task)
    else:
        find_cost_step(task)
        task = _from_the_warm_start(task, formulation, source, options, method)
        finding = _search(task)
    # A limit may come before the search has seen its start, which may be an answer as it is.
    answer, reason = judged(task, finding.point) or judged(task, _start(task)), finding.reason
    if relaxed.added is not None:
        # A column that the oracle never gave may be in the best answer, and have any cost.
        task.board.searched, task.board.step = -math.inf, 0.0
        reason = reason or "the search has ended"
    stopped = task.monitor.stopped or (relaxed.status if relaxed.status in LIMITS else None)
    return _reported(verdict(task, answer, reason, stopped, ray), task, formulation, relaxed)


def _search(task: WholeTask) -> Finding:
    return search_first_stage(task) if task.lp.linking_columns else search_columns(task)


def _any_answer(task: WholeTask) -> Finding:
    """Without the costs, the first answer ends the search."""
    lp, x = replace(task.lp.linear(without_costs), offset=0.0), task.relaxation.x
    board = replace(task.board, relaxed=0.0, step=0.0, offset=0.0)
    finding = _search(replace(task, lp=lp, relaxation=Point(x, np.zeros(lp.rows)), board=board))
    if board.searched == math.inf:
        task.board.searched = math.inf
    return finding


def _from_the_warm_start(
    task: WholeTask, formulation: Formulation, source: Source, options: Options, method: str
) -> WholeTask:
    """If that is a whole answer. Of two stages the first will do, as a pass gives the rest."""
    if (earlier := WarmStart.of(options, method)) is None:
        return task
    budget = int(START_SHARE * task.budget)
    x = earlier.fitted(source.outline).start(formulation, source.outline, budget).point.x
    warm = replace(task, start=x)
    return warm if task.lp.linking_columns or judged(task, _start(warm)) else task


def _start(task: WholeTask) -> Point:
    return replace(task.relaxation, x=task.start, support=None, linking=None)


def _reported(
    found: WholeVerdict, task: WholeTask, formulation: Formulation, relaxed: Result
) -> Result:
    monitor, result, message = task.monitor, relaxed, found.message
    if (answer := found.answer) is not None:
        with exempt():
            point: Vectors = formulation.back(answer.point)
        objective = task.sense * answer.objective + 0.0
        result = replace(relaxed, objective=objective, residuals=found.residuals, _x=point.x)
    if relaxed.added is not None:
        message = f"only the columns that price has generated were searched; {message}"
    return replace(
        result,
        status=found.status,
        message=message,
        iterations=len(monitor.history),
        history=tuple(monitor.history),
        passes=monitor.passes,
        seconds=monitor.seconds,
        details={**relaxed.details, "whole": found.details},
        basis=None,
        _ray=relaxed._ray if found.status is Status.UNBOUNDED else None,
        _feasible=answer is not None,
        _bound=found.bound,
        _timing=None,
    )
