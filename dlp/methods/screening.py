"""Screening: solve on a working set of columns, price all columns, add the worst offenders, repeat.

At an optimum only about m columns lie strictly between their bounds, so a small set is enough. The
rest stay on a bound. The pricing pass is also the certificate's, so the last one costs no extra.
"""

from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.methods.pricing import price, price_start, sample
from dlp.methods.task import Attempt, Solver, Start, Task, better
from dlp.methods.working_set import WorkingSet
from dlp.monitor import Monitor
from dlp.vector import DenseVector, SparseVector

WORTHWHILE = 4
"""An LP of fewer batches than this is solved whole: more rounds would cost more than they save."""

STATE_BYTES = 200
"""What a method holds for each column of the working set, temporaries included."""

FIRST_ROUGH, ROUGH_DECAY = 3e-2, 0.2
"""While offenders outnumber a batch, the set's optimum is not the LP's, and a rough one will do."""

TIGHTENING = 1e-2
"""The set's tolerance falls by this, twice at most, if its optimum fails with no column to add."""

ROUGHLY_RIGHT = 1e-2
"""A method that stalls with residuals under this has done what it can, rather than failed."""

FAILED_ROUNDS = 12
"""After this many rounds without a solvable working set, it is time to ask if the LP has none."""


def batch_size(lp: LP) -> int:
    """How many columns a pass adds.

    More columns mean fewer passes and easier rounds. They are nearly free while a round's hundred
    sweeps over them cost less than one pass, or a sweep less than a factorisation.
    """
    free = max(lp.cols // 250, lp.rows**3 // 6000)
    return max(10 * lp.rows, 2000, min(free, lp.cols // 20, 200 * lp.rows))


@dataclass(frozen=True)
class Screened:
    """A solver that runs another on a working set, which the driver holds within `budget` bytes."""

    solver: Solver
    budget: int

    def __call__(self, task: Task, monitor: Monitor) -> Attempt:
        lp, batch = task.lp, batch_size(task.lp)
        if lp.cols <= WORTHWHILE * batch or monitor.stopped:
            return self.solver(task, monitor)
        capacity = self.budget // (STATE_BYTES + 24 * lp.nonzeros // lp.cols)
        batch = min(batch, capacity // 8)
        if batch <= lp.rows:
            return self._unscreened(task, monitor, "the memory limit leaves no room for one")
        if task.start is None:
            working = WorkingSet.of(sample(lp, batch))
        else:
            offer = price_start(lp, task.start.point, room := WORTHWHILE * batch)
            if offer.offenders > room:
                return self._unscreened(task, monitor, "the starting point uses too many columns")
            working = WorkingSet.of(offer, offer.offenders + batch)
        return self._grow(task, monitor, working, batch, capacity)

    def _grow(
        self, task: Task, monitor: Monitor, working: WorkingSet, batch: int, capacity: int
    ) -> Attempt:
        lp, attempt, failures = task.lp, None, 0
        target = None if task.target is None else lp.spread(task.target)
        rough = FIRST_ROUGH if task.start is None else 0.0
        round_ = replace(task, rough=rough, patient=False, on_progress=None)
        while True:
            inner, working = self._solve_restricted(round_, working, monitor)
            x = SparseVector(lp.cols, working.columns.indices, working.columns.x)
            pricing = price(lp, x, inner.last.point.y, batch, inner.projection, target)
            reached = replace(inner.last, point=pricing.verdict.point)
            finished = inner.finished and pricing.pulled == 0
            priced = replace(inner, best=pricing.verdict, last=reached, finished=finished)
            attempt = better(attempt, priced)
            if attempt.succeeded(task.tol):
                return attempt
            if task.on_progress is not None and not inner.diverged:
                task.on_progress(replace(reached, support=pricing.verdict.support))
            if monitor.stopped:
                return attempt

            offenders = pricing.offer.offenders + pricing.pulled
            monitor.note(f"{offenders:,} columns outside the working set would improve the point")
            solved = inner.rough or inner.succeeded(task.tol)
            failures = failures + 1 if inner.diverged else 0
            stalled = not (solved or inner.diverged)
            if (
                stalled
                and pricing.verdict.residuals.worst
                <= 2 * inner.best.residuals.worst
                < ROUGHLY_RIGHT
            ):
                return attempt  # the method's accuracy is what is lacking, not columns
            if failures >= FAILED_ROUNDS and not task.patient:
                return replace(attempt, diverged=True)
            if offenders or inner.rough:
                rough = round_.rough * (ROUGH_DECAY if solved else 1.0) * (offenders > batch)
                round_ = replace(round_, rough=rough)
            elif solved and round_.tol > 2 * TIGHTENING**2 * task.tol:
                round_ = replace(round_, tol=TIGHTENING * round_.tol, rough=0.0)
            elif inner.diverged and task.patient and not round_.patient:
                round_ = replace(round_, patient=True)
            else:
                return attempt

            # Multipliers that have run away are no place to start from.
            round_ = replace(round_, start=None if inner.diverged else reached)
            if reason := _outgrown(working, batch, lp, capacity):
                whole = replace(task, start=round_.start and Start(reached.point, reached.method))
                del working, pricing
                return better(attempt, self._unscreened(whole, monitor, reason))
            working = working.joined_by(pricing.offer)
            batch = max(batch, min(working.size // 3, (capacity - working.size) // 2))

    def _solve_restricted(
        self, task: Task, working: WorkingSet, monitor: Monitor
    ) -> tuple[Attempt, WorkingSet]:
        """Solve the task on the working set. The attempt's `last` is the point to price at."""
        with working.restrict(task.lp, task.threads) as lp:
            start: Start | None = task.start
            if start is not None:
                x = lp.spread(DenseVector(working.columns.x))
                start = Start(Point(x, start.point.y), start.method)
            target = task.target and DenseVector(task.target.take(working.columns.indices))
            attempt = self.solver(replace(task, lp=lp, start=start, target=target), monitor)
            # Multipliers that run away point at the columns that the rows lack.
            point = attempt.last.point if attempt.diverged else attempt.best.point
            values = np.concatenate(list(lp.stream(point.x)))
        return replace(attempt, last=replace(attempt.last, point=point)), working.at(values)

    def _unscreened(self, task: Task, monitor: Monitor, reason: str) -> Attempt:
        monitor.note(f"working on all columns rather than on a working set: {reason}")
        return self.solver(task, monitor)


def _outgrown(working: WorkingSet, batch: int, lp: LP, capacity: int) -> str | None:
    """Why a working set no longer serves, if it does not."""
    if working.size + batch > capacity:
        return "it would outgrow the driver's memory"
    if 2 * working.size > lp.cols:
        return "it would hold most of them"
    if working.flipped_share() > 0.25 and working.size > 4 * lp.rows:
        return "too many columns end on the bound that they do not rest on"
    return None
