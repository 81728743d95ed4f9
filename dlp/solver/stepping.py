"""The one loop that drives every method: scale the LP, step, record, certify, stop."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from dlp.certify import Point, Scales, certify
from dlp.linalg.backend import BreakdownError
from dlp.methods.method import Iterate, Method, Pause, Setting
from dlp.monitoring.deadline import StoppedError, phase
from dlp.screening import nonbasic
from dlp.solver.divergence import Watch
from dlp.solver.plan import Plan
from dlp.solver.proofs import Proof
from dlp.solver.task import NEAR, Attempt, Ending, Start, Task, better
from dlp.transforms.squares_form import Hints
from dlp.transforms.standard import MethodForm, StandardForm

STEPPING = "taking a step"

WORTH_CERTIFYING = 100.0
"""A point is certified once its estimates are within this factor of the tolerance."""

AMPLE = 1e-2
"""An optimal point whose gap is above this share of the tolerance gets one more step. Convergence
is superlinear by then, so that buys two or more digits of the objective."""

ROUGHLY_FEASIBLE = 0.1
"""With a larger primal error, few units are undecided only because y runs off along a ray."""

BAND = 10
"""Columns in a band for each that is undecided. It reaches so many times as far from a tie."""

STILL_TIED = 0.7
"""If this share stays undecided while mu falls by that factor, they tie, and few lie near them."""

TIED_BAND = 2.3
"""The band then needs each of them, its group's basic column, and a small margin."""

MOST_STEPS = 20_000
"""It ends a method that creeps on without ever meeting its own rule for a stall."""

PIVOT_LIKE_STEPS = 6
"""Towards golikov's patience, a step that takes in only a column or two counts as so many."""


@dataclass(frozen=True)
class Inexact:
    """Stop at this estimated error."""

    error: float

    def is_met(self, iterate: Iterate, steps: int) -> bool:
        return iterate.estimate.worst <= self.error


@dataclass(frozen=True)
class Decided:
    """Stop once so few units are between their bounds that y serves as an estimate. A method that
    does not count them stops at this error instead."""

    units: int
    error: float = 0.0

    def is_met(self, iterate: Iterate, steps: int) -> bool:
        if iterate.undecided is None:
            return iterate.estimate.worst <= self.error
        return iterate.undecided <= self.units and iterate.estimate.primal <= ROUGHLY_FEASIBLE


@dataclass
class Narrowed:
    """Stop an interior point method once a band of `room` columns would hold all that are in doubt.

    `band` then says how wide it must be.
    """

    room: int
    early_room: int  # for a band that is mostly margin, and would soon be much narrower
    band: int = 0
    _earlier: tuple[float, int] = (math.inf, 0)  # a mu, and the count of undecided columns there

    def is_met(self, iterate: Iterate, steps: int) -> bool:
        count, mu = iterate.undecided, iterate.penalty
        if count is None or mu is None or iterate.estimate.primal > ROUGHLY_FEASIBLE:
            return False
        if BAND * count <= self.early_room:
            self.band = BAND * count
        elif TIED_BAND * count <= self.room and BAND * mu <= self._earlier[0]:
            if count >= STILL_TIED * self._earlier[1] > 0:
                self.band = int(TIED_BAND * count)
            self._earlier = mu, count
        return self.band > 0 or count == 0


@dataclass(frozen=True)
class Paused:
    """Stop so that columns can join, and the method go on from the same iterate."""

    pause: Pause

    def is_met(self, iterate: Iterate, steps: int) -> bool:
        return steps >= self.pause.steps


class StoppingRule(Protocol):
    def is_met(self, iterate: Iterate, steps: int) -> bool: ...


Until = StoppingRule | None
"""When a run is to end early. None asks for the optimum."""


def step(task: Task, plan: Plan, until: Until = None) -> Attempt:
    """Run the plan's method on all the columns of the task's LP."""
    lp, monitor = task.lp, task.monitor
    method = plan.method
    assert isinstance(method, Method)
    pause = until.pause if isinstance(until, Paused) else None
    # Overflow shows in the estimates.
    with np.errstate(all="ignore"), task.resources.stepping_on(lp):
        if monitor.stopped:
            return at_the_start(method.name, task)
        try:
            with phase("scaling the LP"):
                # Before a pause, reductions would draw conclusions from columns yet to join.
                hints = Hints(task.start.point.y if task.start else None, task.memo)
                form, run = method.prepare(lp, pause is None, hints)
        except StoppedError:
            return at_the_start(method.name, task)
        progress = _Progress(method, task, plan, until, form)
        try:
            iterates = run(_setting(method, task, form, pause))
            while not (progress.is_over or monitor.stopped):
                with phase(STEPPING):  # the deadline may break off a step, but not its certificate
                    if (iterate := next(iterates, None)) is None:
                        break
                estimate = iterate.estimate
                monitor.record(method.name, lp.cols, iterate.objective, estimate, iterate.step)
                if not math.isfinite(estimate.worst):
                    raise BreakdownError
                if (attempt := progress.end_at(iterate)) is not None:
                    return attempt
        except BreakdownError:
            monitor.note(f"{method.name} has overflowed")
        except StoppedError:
            pass
        return progress.cut_short()


def _setting(method: Method, task: Task, form: MethodForm, pause: Pause | None) -> Setting:
    point = penalty = None
    if (start := task.start) is not None:
        penalty = start.penalty if start.method == method.name else None
        if method.starts_warm or penalty is not None:
            point = form.forward(start.point, start.activities)
    only_y = start is not None and start.only_y
    return Setting(task.tol, task.threads, point, penalty, pause, task.resources, only_y)


class _Progress:
    """What a run's iterates have come to. Certifying one costs a pass, so few are certified."""

    def __init__(
        self, method: Method, task: Task, plan: Plan, until: Until, form: MethodForm
    ) -> None:
        self._method, self._task, self._plan, self._until = method, task, plan, until
        self._form, self._steps, self._diverged = form, -1, False
        self._watch = Watch(task, form, purifies=plan.request.forms_system)
        self._certified: Attempt | None = None
        self._last: Iterate | None = None
        self._promising: Iterate | None = None  # the best by its estimates, while none is certified
        self._patience = None if method.pauses else plan.patience
        self._steps_left = self._patience or MOST_STEPS
        # On a small exact round, ipm is the better choice as soon as steps are like pivots.
        interleavable = plan.sifting is not None and plan.sifting.ipm_batch > 0
        self._counts_pivots = bool(self._patience) and interleavable and until is None

    @property
    def is_over(self) -> bool:
        return self._steps_left <= 0 or self._diverged

    def end_at(self, iterate: Iterate) -> Attempt | None:
        """The attempt, if this iterate is what was asked for."""
        task, error, before = self._task, iterate.estimate.worst, self._certified
        self._last, self._steps = iterate, self._steps + 1
        pivot_like = self._counts_pivots and iterate.nearly_singular
        self._steps_left -= PIVOT_LIKE_STEPS if pivot_like else 1

        if iterate.complete and error <= WORTH_CERTIFYING * task.tol:
            self._certified = attempt = better(before, self._attempt(iterate))
            self._promising, score = None, attempt.best
            ample = score.residuals.gap <= AMPLE * task.tol and score.scaled_error <= task.tol
            again = before is not None and before.succeeded(task.tol)
            if again and before is not None and score.scaled_error > task.tol:
                again = score.scaled_error > before.best.scaled_error  # else it is still in doubt
            if attempt.succeeded(task.tol) and (ample or again):
                return attempt
        elif before is None and (self._promising is None or error < self._promising.estimate.worst):
            self._promising = iterate
        # Columns that join at a pause may yet meet the rows, so until then y is not tested.
        if (proof := self._proof_at(iterate, of_y=not isinstance(self._until, Paused))) is not None:
            return self._proven(iterate, proof)
        if not iterate.complete:
            return None

        if task.on_progress is not None:
            task.on_progress(self._reached(iterate))
        if self._certified is None and self._until and self._until.is_met(iterate, self._steps):
            attempt = replace(self._attempt(iterate), ending=Ending.EARLY)
            if not isinstance(self._until, Paused):
                return attempt
            assert isinstance(self._form, StandardForm)  # which alone has slacks
            activities = self._form.activities(iterate.point)
            last, proof = (
                replace(self._reached(iterate), activities=activities),
                self._proof_at(iterate),
            )
            return replace(attempt, last=last, ray=proof.ray if proof else None)
        self._diverged = not self._plan.persistent and self._watch.has_diverged(iterate)
        if self._diverged and (proof := self._proof_at(iterate)) is not None:
            return self._proven(iterate, proof)
        return None

    def cut_short(self) -> Attempt:
        """The attempt of a run that has ended short of what was asked."""
        task, method, stopped = self._task, self._method, self._task.monitor.stopped
        if (last := self._last) is None:
            return self._with_ending(at_the_start(method.name, task))
        attempt, final = self._certified, self._attempt(last)
        by_its_rule = method.ends_by_its_rule and not (self._diverged or stopped)
        if by_its_rule and (attempt is None or not attempt.succeeded(task.tol)):
            return replace(final, ending=Ending.BY_ITS_RULE)
        if self._promising is not None and self._promising is not last:
            attempt = self._attempt(self._promising)
        return self._with_ending(better(attempt, final))

    def _with_ending(self, attempt: Attempt) -> Attempt:
        if self._diverged:
            return replace(attempt, ending=Ending.DIVERGED)
        if attempt.succeeded(self._task.tol) or self._task.monitor.stopped:
            return attempt
        if self._patience:
            return replace(attempt, ending=Ending.SLOW)
        # An interior point method shows that there is no optimum by stalling far from one.
        far = self._method.pauses and attempt.best.error > NEAR and not self._plan.persistent
        return replace(attempt, ending=Ending.DIVERGED) if far else attempt

    def _proof_at(self, iterate: Iterate, of_y: bool = True) -> Proof | None:
        if self._plan.persistent or self._certified is not None:
            return None
        return (self._watch.of_y(iterate) if of_y else None) or self._watch.of_x(iterate)

    def _proven(self, iterate: Iterate, proof: Proof) -> Attempt:
        best = replace(proof.point, scales=self._form.scales)
        last = self._reached(replace(iterate, point=self._watch.far_point(iterate)))
        name, details = self._method.name, iterate.details
        return Attempt(best, name, last, Ending.DIVERGED, proof.whole, details, proof.ray)

    def _reached(self, iterate: Iterate) -> Start:
        return Start(self._form.back(iterate.point), self._method.name, iterate.penalty)

    def _attempt(self, iterate: Iterate) -> Attempt:
        attempt = _certified(
            self._method.name, self._task, self._reached(iterate), self._form.scales
        )
        return replace(attempt, details=iterate.details)


def at_the_start(method: str, task: Task) -> Attempt:
    """The attempt of a method that has taken no step."""
    lp = task.lp
    start = task.start or Start(Point(lp.derive(nonbasic.by_cost, lp.block), np.zeros(lp.rows)))
    return _certified(method, task, start, None)


def _certified(method: str, task: Task, reached: Start, scales: Scales | None) -> Attempt:
    best = certify(task.lp, reached.point, scales)
    # The judge drops entries of y that have the wrong sign; to some methods those are state.
    if np.array_equal(best.point.y, reached.point.y):
        reached = replace(reached, point=best.point)
    return Attempt(best, method, reached)
