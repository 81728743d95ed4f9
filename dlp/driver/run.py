"""The one loop that drives every method: scale, step, record, certify, stop."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Scales, certify
from dlp.engine.lp import LP
from dlp.linalg.backend import BreakdownError
from dlp.methods.method import Iterate, Method, Setting
from dlp.model.block import Block
from dlp.model.monitor import Monitor
from dlp.screening.nonbasic import resting_point
from dlp.screening.solver import Attempt, Start, Task, better
from dlp.transforms.standard import StandardForm

WORTH_CERTIFYING = 100.0
"""A point is certified once its estimates are within this factor of the tolerance."""

AMPLE = 1e-2
"""An optimal point whose gap is not this far inside the tolerance gets one more iteration.
Convergence is superlinear by then, so that buys two or more digits of the objective."""

RUNAWAY = 1e3
"""The dual objective has run away once it exceeds the primal by this many times its usual size."""

CRAMPED_STEPS = 6
"""What a `nearly_singular` step counts as, towards a limit on steps."""

MAX_STEPS = 20_000
"""Ends a method that creeps on without ever meeting its own rule for a stall."""


@dataclass(frozen=True)
class Named:
    """A solver that runs the one method."""

    method: Method

    def __call__(self, task: Task, monitor: Monitor) -> Attempt:
        return run(self.method, task, monitor)

    @property
    def may_pause(self) -> bool:
        return self.method.pauses

    def pauses(self, lp: LP, sample: Block, monitor: Monitor) -> bool:
        return self.method.pauses


def run(method: Method, task: Task, monitor: Monitor, steps: int = MAX_STEPS) -> Attempt:
    """Run a method on all the task's columns, until it succeeds, stalls or meets a limit."""
    start = task.start or Start(resting_point(task.lp))
    attempt = None
    if not monitor.stopped:
        with np.errstate(all="ignore"):  # overflow shows in the estimates
            attempt = _Run(method, task, monitor).follow(start, steps)
    return attempt or _certified(method, task, start, None)


class _Run:
    def __init__(self, method: Method, task: Task, monitor: Monitor) -> None:
        self._method, self._task, self._monitor = method, task, monitor
        keep_norm = method.keeps_norm or task.target is not None
        # Presolve would draw conclusions from columns that are merely absent.
        self._form = StandardForm(task.lp, keep_norm, reduce=task.leg is None)

    def follow(self, start: Start, steps: int) -> Attempt | None:
        task, diverged = self._task, False
        attempt = promising = last = None
        headway = 0.0
        for taken, last in enumerate(self._iterates(start)):
            error, headway = last.estimate.worst, headway + last.step
            if last.complete and error <= WORTH_CERTIFYING * task.tol:
                again = attempt is not None and attempt.succeeded(task.tol)
                attempt, promising = better(attempt, self._attempt(last)), None
                ample = again or _is_ample(attempt, task.tol)
                if attempt.succeeded(task.tol) and (ample or task.target is not None):
                    return attempt
            elif attempt is None and (promising is None or error < promising.estimate.worst):
                promising = last
            if last.complete:
                if task.on_progress is not None:
                    task.on_progress(self._reached(last))
                if task.leg is not None:
                    if taken >= task.leg.steps and attempt is None:
                        return replace(self._paused(last), headway=headway)
                elif error <= task.rough and attempt is None and task.target is None:
                    return replace(self._attempt(last), rough=True)
                if diverged := not task.patient and self._runs_away(last):
                    break
            # Where ipm can take over on a small set, it is soon the better choice.
            steps -= (
                CRAMPED_STEPS if last.nearly_singular and task.in_legs and not task.rough else 1
            )
            if self._monitor.stopped or steps <= 0:
                break
        if last is None:
            return None
        if self._method.ends_by_its_rule and not (diverged or self._monitor.stopped):
            final = self._attempt(last)
            if attempt is None or not attempt.succeeded(task.tol):
                return replace(final, prescribed=True)
        if promising is not None and promising is not last:
            attempt = self._attempt(promising)
        return replace(better(attempt, self._attempt(last)), diverged=diverged)

    def _iterates(self, start: Start) -> Iterator[Iterate]:
        """The method's steps, recorded, for as long as they are finite."""
        method, task = self._method, self._task
        penalty = start.penalty if start.method == method.name else None
        warm = task.start is not None and (method.starts_warm or penalty is not None)
        setting = Setting(
            task.tol,
            task.threads,
            self._form.adopt(start.point, start.activities) if warm else None,
            penalty,
            None if task.target is None else task.lp.spread(task.target),
            task.leg,
        )
        try:
            for iterate in method.iterate(self._form, setting):
                objective, estimate = iterate.objective, iterate.estimate
                self._monitor.record(method.name, task.lp.cols, objective, estimate, iterate.step)
                if not math.isfinite(estimate.worst):
                    raise BreakdownError
                yield iterate
        except BreakdownError:
            self._monitor.note(f"{method.name} has overflowed")

    def _runs_away(self, iterate: Iterate) -> bool:
        """A hint, never a status: the dual objective of rows that cannot be met has no limit."""
        form = self._form
        natural = (
            abs(iterate.objective - form.offset) + form.rows * form.primal_size * form.dual_size
        )
        return iterate.diverging or iterate.bound - iterate.objective > RUNAWAY * natural

    def _reached(self, iterate: Iterate) -> Start:
        return Start(self._form.restore(iterate.point), self._method.name, iterate.penalty)

    def _paused(self, iterate: Iterate) -> Attempt:
        activities = self._form.activities(iterate.point.x)
        last = replace(self._reached(iterate), activities=activities)
        return replace(self._attempt(iterate), last=last, paused=True)

    def _attempt(self, iterate: Iterate) -> Attempt:
        attempt = _certified(self._method, self._task, self._reached(iterate), self._form.scales)
        attempt = replace(attempt, details=iterate.details)
        if iterate.projection is None:
            return attempt
        projection = replace(iterate.projection, y=self._form.restore_duals(iterate.projection.y))
        return replace(attempt, projection=projection, finished=True)


def _is_ample(attempt: Attempt, tol: float) -> bool:
    return attempt.best.residuals.gap <= AMPLE * tol and attempt.best.doubt <= tol


def _certified(method: Method, task: Task, reached: Start, scales: Scales | None) -> Attempt:
    verdict = certify(task.lp, reached.point, scales)
    # The judge drops entries of y that have the wrong sign; to some methods those are state.
    if np.array_equal(verdict.point.y, reached.point.y):
        reached = replace(reached, point=verdict.point)
    return Attempt(verdict, method.name, reached, finished=task.target is None)
