"""A solve from end to end: open, resume, run a method, find out why if it fails, report, write."""

import dataclasses
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlp.driver.checkpointing import Checkpointer
from dlp.driver.convert import open_source
from dlp.driver.output import Output, as_solution
from dlp.driver.reporting import report, report_again
from dlp.driver.strategy import Strategy
from dlp.driver.views import View, open_view
from dlp.driver.warm_start import WarmStart
from dlp.errors import InputError, ResourceError
from dlp.linalg.stopwatch import recording_factorisations
from dlp.methods.registry import make_method
from dlp.model.arrays import checks
from dlp.model.block import constant
from dlp.model.by_rows import is_tall
from dlp.model.digest import digest_of, identify, vector_digest
from dlp.model.monitor import Monitor
from dlp.model.options import Options, Path
from dlp.model.problem import Problem
from dlp.model.result import Result
from dlp.model.source import Source
from dlp.model.status import Status
from dlp.model.timing import Timing
from dlp.model.vector import DenseVector, LongVector
from dlp.screening.solver import Attempt, Task
from dlp.storage import Checkpoint, Solution
from dlp.storage.patience import Patience, current_patience
from dlp.storage.stored_problem import StoredProblem

START_SHARE = 0.25
"""Of the working set's memory, for a point that is being started from or saved."""


def run_pipeline(
    problem: Problem | StoredProblem | Path,
    method: str,
    parameters: Mapping[str, Any],
    options: Options,
    started: float,
) -> Result:
    patience = Patience()
    if (limit := options.time_limit) is not None:
        patience.end_when(lambda: time.perf_counter() - started >= limit)
    with patience.applied():
        return _run(problem, method, parameters, options, started)


def _run(
    problem: Problem | StoredProblem | Path,
    method: str,
    parameters: Mapping[str, Any],
    options: Options,
    started: float,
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

    memory = options.memory_bytes
    with open_source(problem, options.storage_options, memory, options.progress) as source:
        outline = source.outline
        target = _target(parameters.get("project"), outline.cols)
        if warm_start is not None:
            warm_start.check_shape(outline.rows, outline.cols)
        with _view_for(strategy, source, options, projects=target is not None) as view:
            monitor = view.monitor(options, started)
            current_patience().end_when(lambda: monitor.interrupted)
            task = Task(view.lp, options.tol, view.plan.threads, target=target)
            solve = _Solve(source, view, strategy, monitor, options.vertex)
            identity = None
            with monitor.running(), recording_factorisations() as factorisations:
                if checkpoint is None:
                    result, _ = solve.run(solve.warmed(task, warm_start))
                else:
                    identity = _identity(source, target)
                    result = solve.run_saving(task, warm_start, checkpoint, identity)
                timing = Timing.of(result.seconds, view.lp.engines[0].profile, factorisations)
                result = replace(result, _timing=timing)
                if output is not None:
                    output.write(result, source, identity)
    return result


@contextmanager
def _view_for(
    strategy: Strategy, source: Source, options: Options, projects: bool
) -> Iterator[View]:
    """The dual if that makes the Newton system much smaller, unless the LP itself is needed."""
    newton, method = strategy.forms_system, strategy.method
    pays = newton and is_tall(source.outline.rows, source.outline.cols)
    objector = "project" if projects else None
    if method is not None and not method.screens:
        objector = f"method {method.name!r}"
    with ExitStack() as stack:
        try:
            opening = open_view(source, options, dual=pays and not objector, newton=newton)
            view = stack.enter_context(opening)
        except ResourceError as error:
            if not (pays and objector):
                raise
            raise ResourceError(
                f"{error}. Without {objector}, this tall LP would be solved through its dual"
            ) from None
        yield view


@dataclass(frozen=True)
class _Solve:
    source: Source
    view: View
    strategy: Strategy
    monitor: Monitor
    vertex: bool

    def run(self, task: Task) -> tuple[Result, Attempt]:
        answer = self.view.solve(self.strategy, task, self.monitor)
        if self.vertex and answer.judgement.status == Status.OPTIMAL:
            answer = self.view.cross_over(answer, task, self.monitor)
        return report(answer, self.source, task.tol, self.monitor), answer.attempt

    def run_saving(
        self, task: Task, warm_start: WarmStart | None, checkpoint: Checkpoint, identity: str
    ) -> Result:
        """Go on from the checkpoint, which is further along than any warm start, and keep it up."""
        monitor = self.monitor
        saver = Checkpointer(checkpoint, identity, self.view, monitor, self._budget)
        if (save := saver.restore()) is None:
            task = self.warmed(task, warm_start)
        elif (finished := self._finished(save.solution, task.tol)) is not None:
            return finished
        else:
            task = replace(task, start=saver.start_at(save))
        with closing(saver):
            result, attempt = self.run(replace(task, on_progress=saver.offer))
            saver.finish(as_solution(result, self.source, task.tol), attempt)
        return replace(result, passes=monitor.passes, seconds=monitor.seconds)

    def warmed(self, task: Task, warm_start: WarmStart | None) -> Task:
        if warm_start is None:
            return task
        return replace(task, start=warm_start.start(self.view, self.source.outline, self._budget))

    def _finished(self, saved: Solution, tol: float) -> Result | None:
        if not self.vertex:
            saved = replace(saved, basis=None)
        elif saved.status == Status.OPTIMAL and saved.basis is None:
            return None
        return report_again(saved, self.view, tol, self.monitor)

    @property
    def _budget(self) -> int:
        return int(START_SHARE * self.view.plan.working_set_bytes)


def _identity(source: Source, target: LongVector | None) -> str:
    """What a checkpoint is of. To project a point on the solution set is another problem."""
    problem = identify(source)
    return problem if target is None else digest_of(problem, vector_digest(target))


def _target(project: Any, cols: int) -> LongVector | None:
    if project is None:
        return None
    entries = checks.as_vector(project, "project", cols, "column")
    if not np.isfinite(entries[:1] if np.ndim(project) == 0 else entries).all():
        raise InputError("project holds NaN or an infinity; give a finite point, or 0")
    return DenseVector(constant(float(project), cols) if np.ndim(project) == 0 else entries)
