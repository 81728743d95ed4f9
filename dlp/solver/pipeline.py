"""A solve from end to end: open the LP, survey it, plan, follow the plan, report and write."""

import dataclasses
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dlp.engine.collect import leaving_vectors_with, vectors_are_left
from dlp.engine.launch import crew_for, driver_limit, may_spare_workers, on_workers_enough_for
from dlp.engine.memory import working_set_bytes
from dlp.engine.parts import Crew
from dlp.errors import InputError, ResourceError
from dlp.linalg.backend import recording_factorisations
from dlp.methods.golikov import Golikov
from dlp.methods.method import Algorithm, Benders
from dlp.methods.registry import make_method
from dlp.model.block import constant
from dlp.model.options import Options, Path
from dlp.model.source import Source
from dlp.model.status import Timing
from dlp.model.vector import DenseVector, LongVector
from dlp.monitoring.deadline import StoppedError, current_deadline
from dlp.monitoring.monitor import Monitor
from dlp.results.result import OutputError, Result, without_a_point
from dlp.solver import recover
from dlp.solver.answer import answer
from dlp.solver.census import after_census
from dlp.solver.checkpointing import Checkpointer, Resumption
from dlp.solver.flat_form import answer_in_blocks
from dlp.solver.glance import Glance
from dlp.solver.incumbent import at_a_limit, is_cut_short
from dlp.solver.linked import by_benders
from dlp.solver.long_vectors import is_long
from dlp.solver.opening import REGROUPING, Opened, in_form, provide
from dlp.solver.output import Output, as_solution, at_home
from dlp.solver.plan import Finish, Form, Plan, Request, in_words
from dlp.solver.planner import plan
from dlp.solver.projection import is_projection, project
from dlp.solver.read_write import open_source, origin_of, warn_if_relaxed
from dlp.solver.reporting import report, report_again
from dlp.solver.reuse import Reusable, columns_key
from dlp.solver.survey import (
    FINDING_GROUPS,
    TRANSPOSING,
    Decomposition,
    Shape,
    Sought,
    Structure,
    Survey,
    survey,
)
from dlp.solver.task import Task
from dlp.solver.warm_start import WarmStart
from dlp.sources.arrays import checks
from dlp.sources.by_rows import is_tall
from dlp.sources.generated import Generated
from dlp.sources.problem import Problem
from dlp.storage import Checkpoint
from dlp.storage.stored_problem import StoredProblem
from dlp.transforms.given import GivenLP
from dlp.transforms.squares_form import ScalingMemo

START_SHARE = 0.25
"""Of the working set's memory, for a point that is being started from or saved."""

_SHARED_KEYWORDS = (*(field.name for field in dataclasses.fields(Options)), "whole", "gap")


@dataclasses.dataclass
class _SoFar:
    """What a solve has opened so far, and where its result is to go."""

    options: Options
    stack: ExitStack
    checkpoint: Checkpoint | None = None
    output: Output | None = None
    shape: tuple[int, int] = (0, 0)
    monitor: Monitor | None = None
    crew: Crew | None = None  # the workers that read and write the solve's long vectors
    leaves_vectors: bool = False  # whether this solve, and not its caller, has left them there

    @classmethod
    def of(cls, options: Options, stack: ExitStack) -> "_SoFar":
        so_far = cls(options, stack)
        if options.checkpoint is not None:
            so_far.checkpoint = Checkpoint(options.checkpoint, options.storage_options)
            so_far.checkpoint.check_writable()
        if options.output is not None:
            so_far.output = Output(options.output, options, so_far.checkpoint)
            so_far.output.check()
        return so_far

    def open(self, problem: Problem | StoredProblem | Generated | Path | Source) -> Source:
        self.options = options = self.stack.enter_context(after_census(problem, self.options))
        settings = options.storage_options, options.memory_bytes, options.progress
        source = self.stack.enter_context(open_source(problem, *settings))
        self.shape = source.outline.rows, source.outline.cols
        self._hire_crew(max(source.outline.cols, source.outline.local_rows))
        return source

    def _hire_crew(self, entries: int) -> None:
        options = self.options
        saves = options.output is not None or options.checkpoint is not None
        long_start = options.warm_start is not None and is_long(entries)
        if options.on_a_cluster and (saves or long_start):
            self.crew = crew = self.stack.enter_context(crew_for(options))
            self.options = crew.options
            self.leaves_vectors = saves and is_long(entries) and not vectors_are_left()
            if self.leaves_vectors:
                self.stack.enter_context(leaving_vectors_with(crew))

    def finish(self, result: Result, source: Source, problem: str | None, budget: int) -> Result:
        """Write any output. `problem` is the digest that a checkpoint knows."""
        home = partial(at_home, budget=budget) if self.leaves_vectors else lambda same: same
        try:
            if self.output is not None:
                result = self.output.write(result, source, problem, self.crew)
        except OutputError as error:
            error.result = home(error.result)
            raise
        return home(result)

    def task(self, opened: Opened, started: float, dual: bool) -> Task:
        (formulation, memory, before), lp = opened, opened.formulation.lp
        self.monitor = monitor = Monitor(
            self.options, started, formulation.sense, lambda: before + formulation.passes, dual
        )
        self.stack.enter_context(monitor.running())
        means = memory.threads, memory.working_set_bytes, provide(lp, memory, monitor)
        return Task(lp, self.options.tol, monitor, *means)

    def without_a_point(self, stop: StoppedError) -> Result:
        result = without_a_point(stop, current_deadline().seconds, *self.shape)
        if (monitor := self.monitor) is None:
            return result
        history = tuple(monitor.history)
        return replace(result, iterations=len(history), passes=monitor.passes, history=history)


def run_pipeline(
    problem: Problem | StoredProblem | Generated | Path | Source,
    method: str,
    parameters: Mapping[str, Any],
    options: Options,
    started: float,
    stack: ExitStack,
    already_open: Source | None = None,
) -> Result:
    """What it opens is left on the stack. Without a point, it writes nothing."""
    # All that can be refused without the problem comes first, as reading one may take minutes.
    named, limit = make_method(method, parameters, _SHARED_KEYWORDS), driver_limit(options)
    request = _request(named, parameters, options, limit)
    if may_spare_workers(options) and not isinstance(problem, Generated):  # whose parts may be dear
        request = replace(request, spares_workers=True)
    so_far, point_budget = _SoFar(options, stack), int(START_SHARE * request.budget)
    try:
        warm_start, so_far = WarmStart.of(options, method), _SoFar.of(options, stack)

        # Open the LP. A checkpoint's point is further along than any warm start.
        source, options, crew = so_far.open(already_open or problem), so_far.options, so_far.crew
        if already_open is None:
            warn_if_relaxed(problem, source)
        target, resumption = _target(parameters.get("project"), source.outline.cols), None
        if warm_start is not None:
            warm_start = warm_start.fitted(source.outline)
            request = replace(request, warm=True, has_basis=warm_start.basis is not None)
        columns = earlier = None
        if source.outline.has_squares:
            columns = columns_key(problem, source)
            earlier = Reusable.of(options.warm_start, columns)
            request = replace(request.with_squares(), is_plain=earlier is not None)
            warm_start = warm_start and replace(warm_start, basis=None)
        if so_far.checkpoint is not None:
            resumption = Resumption.of(so_far.checkpoint, source, target, point_budget, crew)
        if save := resumption.save if resumption else None:
            request = replace(request, warm=True, has_basis=False, resumed_method=save.method)

        # Survey and plan, and start the engine on the LP in the form that the plan has chosen.
        given = stack.enter_context(GivenLP.open(source, options, limit))
        (planned, opened), options = _prepare(given, request, stack), given.options
        formulation, task = (
            opened.formulation,
            so_far.task(opened, started, planned.form is Form.DUAL),
        )
        monitor, saver, result = task.monitor, None, None
        if columns is not None and planned.form is Form.AS_GIVEN:
            task = replace(task, memo=ScalingMemo(task.lp, earlier.scaling if earlier else None))
        factorisations = stack.enter_context(recording_factorisations())
        if resumption is not None:
            saver = Checkpointer(resumption, formulation, monitor, point_budget, crew)
            task = replace(task, on_progress=stack.enter_context(closing(saver)).offer)
        if saver is not None and save is not None:
            if target is None or is_projection(save.solution):
                result = report_again(save.solution, formulation, options, monitor)
            task = task if result else replace(task, start=saver.start_at(save))
        elif warm_start is not None:
            start = warm_start.start(formulation, source.outline, point_budget, crew)
            task = replace(task, start=start)

        # Follow the plan, unless the checkpoint has the answer.
        if result is None:
            for choice, words in in_words(planned.described()).items():
                monitor.note(f"{choice}: {words}")
            if planned.form is Form.DUAL:
                monitor.note("the notes below speak of the dual")
            if target is not None:
                attempt = project(task, planned, target, parameters.get("beta"))
            elif isinstance(planned.method, Benders):
                attempt = by_benders(task)
            else:
                attempt = recover.solve(task, planned)
            if task.lp.subproblems:
                flat = partial(_prepare_flat, given, request)
                found = answer_in_blocks(attempt, task, planned, formulation, flat)
            else:
                found = answer(attempt, task, planned, formulation)
            result = report(found, planned, source, options.tol, monitor)
            if saver is not None:
                saver.finish(as_solution(result, source, options.tol), found.attempt)
                result = replace(result, passes=monitor.passes, seconds=monitor.seconds)
            # A checkpoint keeps the method's own point. The user gets the best that is at hand.
            if target is None and is_cut_short(found, options):
                found, bound = at_a_limit(found, task, formulation, source, options)
                # A bare source may be a part of an LP, as under `price`, and so bounds nothing.
                bound = None if isinstance(problem, Source) else bound
                result = report(found, planned, source, options.tol, monitor, bound)

        timing = Timing.of(result.seconds, task.lp.engines[0].profile, factorisations)
        origin = origin_of(problem, source, options.memory_bytes)
        result = replace(result, _timing=timing, _origin=origin)
        if columns is not None and task.memo is not None:
            result = replace(result, _reusable=Reusable(columns, task.memo.known))
        return so_far.finish(
            result, source, resumption.problem if resumption else None, request.budget
        )
    except StoppedError as stop:
        return so_far.without_a_point(stop)


def default_plan(source: Source, options: Options) -> Plan:
    """That of a solve by auto from a cold start."""
    request = _request(None, {}, options, driver_limit(options))
    request = request.with_squares() if source.outline.has_squares else request
    with GivenLP.open(source, options) as given:
        return plan(_survey(given, request).structure, request)


def _request(
    method: Algorithm | None, parameters: Mapping[str, Any], options: Options, limit: int
) -> Request:
    budget = working_set_bytes(limit)
    if parameters.get("project") is None:
        finish = Finish.VERTEX if options.vertex else Finish.NONE
        return Request(method, budget, options.screening, options.polish, finish)
    if options.vertex:
        raise InputError("project and vertex each choose among the optima; give only one of them")
    # The LP is only a step on the way, so it is solved by any means. A given beta makes its start.
    warm = parameters.get("beta") is not None
    return Request(Golikov(), budget, options.screening, True, Finish.PROJECTION, warm)


def _survey(given: GivenLP, request: Request, flat: bool = False) -> Survey:
    """It looks only for what the request can use."""
    pivots = request.pivots_first(Shape.of(given.outline))
    groups = not (request.takes_no_groups or pivots or request.is_plain)
    dual = request.forms_system and not request.needs_the_lp_itself
    glance = request.warm or (request.method is None and not pivots)

    def takes(found: Decomposition) -> bool:
        return not request.takes_no_subproblems(found)

    decomposes = groups and not (request.has_basis or flat)
    sought = Sought(dual, dual and not pivots, groups, glance, takes if decomposes else None)
    return survey(given, sought)


def _prepare_flat(earlier: GivenLP, request: Request, stack: ExitStack) -> tuple[Plan, Opened]:
    """With every row on the driver, for which no further workers are started."""
    request, options = replace(request, warm=False), replace(earlier.options, workers=None)
    given = GivenLP(earlier.source, earlier.crew, options, earlier.limit)
    if not given.outline.subproblems:
        return _prepare(given, request, stack, flat=True)
    structure = Structure(Shape.of(given.outline).with_local_as_rows(), Glance())
    planned = replace(plan(structure, request), form=Form.SUBPROBLEMS_AS_ROWS)
    return planned, stack.enter_context(in_form(given, planned.form, request.forms_system))


def _prepare(
    given: GivenLP, request: Request, stack: ExitStack, flat: bool = False
) -> tuple[Plan, Opened]:
    outline = given.outline
    try:
        surveyed = _survey(given, request, flat)
        planned = plan(surveyed.structure, request)
        opening = in_form(given, planned.form, request.forms_system, surveyed)
        with on_workers_enough_for(planned.threads):
            return planned, stack.enter_context(opening)
    except StoppedError as stop:
        if stop.phase not in (TRANSPOSING, FINDING_GROUPS, REGROUPING):
            raise
    except ResourceError as error:
        tall = (
            request.forms_system and is_tall(outline.rows, outline.cols) and not outline.local_rows
        )
        if request.has_squares or not (tall and (cause := request.needs_the_lp_itself)):
            raise
        raise ResourceError(
            f"{error}. Without {cause}, this tall LP would be solved through its dual"
        ) from None
    # The starting point can still be certified, in one pass over the LP as it is.
    planned = replace(plan(Structure(Shape.of(outline), Glance()), request), form=Form.AS_GIVEN)
    return planned, stack.enter_context(in_form(given, planned.form))


def _target(project: Any, cols: int) -> LongVector | None:
    if project is None:
        return None
    entries = checks.as_vector(project, "project", cols, "column")
    if not np.isfinite(entries[:1] if np.ndim(project) == 0 else entries).all():
        raise InputError("project holds NaN or an infinity; give a finite point, or 0")
    return DenseVector(constant(float(project), cols) if np.ndim(project) == 0 else entries)
