"""The one loop that drives every method: transform, step, record, certify, stop."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point, Scales, certify
from dlp.engine.lp import LP
from dlp.linalg.backend import BreakdownError
from dlp.methods.method import Iterate, Method, Setting
from dlp.model.block import Block
from dlp.monitoring.deadline import StoppedError, phase
from dlp.monitoring.monitor import Monitor
from dlp.screening import nonbasic
from dlp.screening.solver import Attempt, Ending, Start, Task, better
from dlp.solver import tuning
from dlp.transforms.standard import StandardForm


@dataclass(frozen=True)
class Run:
    """A solver that runs one method on all columns, until it succeeds, stalls or meets a limit."""

    method: Method
    steps: int = tuning.MOST_STEPS

    @property
    def may_pause(self) -> bool:
        return self.method.pauses

    def pauses(self, lp: LP, sample: Block, monitor: Monitor) -> bool:
        return self.method.pauses

    def __call__(self, task: Task, monitor: Monitor) -> Attempt:
        method, lp = self.method, task.lp
        # Overflow shows in the estimates.
        with np.errstate(all="ignore"), task.resources.stepping_on(lp):
            if monitor.stopped:
                return _at_the_start(method, task)
            # Presolve would draw conclusions from columns that are merely absent.
            try:
                with phase("scaling the LP"):
                    form = StandardForm(lp, method.keeps_norm, reduce=task.pause is None)
            except StoppedError:
                return _at_the_start(method, task)
            progress = _Progress(method, task, form, self.steps)
            try:
                for iterate in until_stopped(method.iterate(form, _setting(method, task, form))):
                    estimate = iterate.estimate
                    monitor.record(method.name, lp.cols, iterate.objective, estimate, iterate.step)
                    if not math.isfinite(estimate.worst):
                        raise BreakdownError
                    if (attempt := progress.end_at(iterate)) is not None:
                        return attempt
                    if progress.is_over or monitor.stopped:
                        break
            except BreakdownError:
                monitor.note(f"{method.name} has overflowed")
            return progress.best(bool(monitor.stopped)) or _at_the_start(method, task)


def until_stopped(iterates: Iterator[Iterate]) -> Iterator[Iterate]:
    """The deadline may break off a step, but not the certifying of the points before it."""
    while True:
        try:
            with phase("taking a step"):
                iterate = next(iterates)
        except (StopIteration, StoppedError):
            return
        yield iterate


def _setting(method: Method, task: Task, form: StandardForm) -> Setting:
    point = penalty = None
    if (start := task.start) is not None:
        penalty = start.penalty if start.method == method.name else None
        if method.starts_warm or penalty is not None:
            point = form.forward(start.point, start.activities)
    return Setting(task.tol, task.threads, point, penalty, task.pause, task.resources)


class _Progress:
    """What a run's iterates have come to. Certifying one costs a pass, so few are."""

    def __init__(self, method: Method, task: Task, form: StandardForm, steps: int) -> None:
        self._method, self._task, self._form, self._steps_left = method, task, form, steps
        self._certified: Attempt | None = None
        self._last: Iterate | None = None
        self._promising: Iterate | None = None  # the best by its estimates, while none is certified
        self._taken, self._headway, self._ending = -1, 0.0, Ending.DONE

    @property
    def is_over(self) -> bool:
        return self._steps_left <= 0 or self._ending is Ending.DIVERGED

    def end_at(self, iterate: Iterate) -> Attempt | None:
        """The attempt, if this iterate is what the task asks for."""
        task, error, before = self._task, iterate.estimate.worst, self._certified
        self._last, self._taken = iterate, self._taken + 1
        self._headway += iterate.step
        # Where ipm can take over on a small set, it is soon the better choice.
        dear = iterate.nearly_singular and task.may_interleave and not task.inexact
        self._steps_left -= tuning.NEARLY_SINGULAR_STEPS if dear else 1

        if iterate.complete and error <= tuning.WORTH_CERTIFYING * task.tol:
            self._certified = attempt = better(before, self._attempt(iterate))
            self._promising, score = None, attempt.best
            ample = score.residuals.gap <= tuning.AMPLE * task.tol and score.doubt <= task.tol
            again = before is not None and before.succeeded(task.tol)
            if attempt.succeeded(task.tol) and (ample or again):
                return attempt
        elif before is None and (self._promising is None or error < self._promising.estimate.worst):
            self._promising = iterate
        if not iterate.complete:
            return None

        if task.on_progress is not None:
            task.on_progress(self._reached(iterate))
        if self._certified is None:
            if task.pause is not None and self._taken >= task.pause.steps:
                last = replace(
                    self._reached(iterate), activities=self._form.activities(iterate.point)
                )
                paused = replace(self._attempt(iterate), ending=Ending.PAUSED)
                return replace(paused, last=last, headway=self._headway)
            if task.undecided and iterate.undecided is not None:
                feasible = iterate.estimate.primal <= tuning.ROUGHLY_FEASIBLE
                if iterate.undecided <= task.undecided and feasible:
                    return replace(self._attempt(iterate), ending=Ending.DECIDED)
            elif task.pause is None and error <= task.inexact:
                return replace(self._attempt(iterate), ending=Ending.INEXACT)
        if not task.persistent and self._diverges(iterate):
            self._ending = Ending.DIVERGED
        return None

    def best(self, stopped: bool) -> Attempt | None:
        """Of a run that has ended short of what was asked."""
        if (last := self._last) is None:
            return None
        attempt, final = self._certified, self._attempt(last)
        by_its_rule = self._method.ends_by_its_rule and self._ending is Ending.DONE and not stopped
        if by_its_rule and (attempt is None or not attempt.succeeded(self._task.tol)):
            return replace(final, ending=Ending.BY_ITS_RULE)
        if self._promising is not None and self._promising is not last:
            attempt = self._attempt(self._promising)
        return replace(better(attempt, final), ending=self._ending)

    def _diverges(self, iterate: Iterate) -> bool:
        """A hint, never a status: the dual objective of rows that cannot be met has no limit."""
        form = self._form
        terms = (form.rows + form.groups) * form.primal_size * form.dual_size
        usual = abs(iterate.objective - form.offset) + terms
        return iterate.diverging or iterate.bound - iterate.objective > tuning.DIVERGENCE * usual

    def _reached(self, iterate: Iterate) -> Start:
        return Start(self._form.back(iterate.point), self._method.name, iterate.penalty)

    def _attempt(self, iterate: Iterate) -> Attempt:
        attempt = _certified(self._method, self._task, self._reached(iterate), self._form.scales)
        return replace(attempt, details=iterate.details)


def _at_the_start(method: Method, task: Task) -> Attempt:
    lp = task.lp
    start = task.start or Start(Point(lp.derive(nonbasic.by_cost, lp.block), np.zeros(lp.rows)))
    return _certified(method, task, start, None)


def _certified(method: Method, task: Task, reached: Start, scales: Scales | None) -> Attempt:
    best = certify(task.lp, reached.point, scales)
    # The judge drops entries of y that have the wrong sign; to some methods those are state.
    if np.array_equal(best.point.y, reached.point.y):
        reached = replace(reached, point=best.point)
    return Attempt(best, method.name, reached)
