"""The rounds of screening. Each pricing pass is also a certificate, so the last is not extra."""

from dataclasses import dataclass, replace
from typing import Protocol

from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.model.block import Block, Floats
from dlp.model.monitor import Monitor
from dlp.model.vector import SparseVector
from dlp.screening import interleaved as legs
from dlp.screening.pricing import Offer, Pricing, price
from dlp.screening.solver import Attempt, Start, Task, better
from dlp.screening.working_set import WorkingSet

ROUGH_DECAY = 0.4
"""While offenders outnumber a batch, each round's errors need only be this share of the last's."""

NEAR_TO_OFFENDERS = 2
"""The first exact round takes most of the steps. It keeps only the columns nearest to offending,
this many for each that did."""

TIGHTENING = 1e-2
"""The set's tolerance falls by this, twice at most, if its optimum fails with no column to add."""

ROUGHLY_RIGHT = 1e-2
"""A method that stalls with residuals under this has done what it can, rather than failed."""

FAILED_ROUNDS = 12
"""After this many rounds without a solvable working set, it is time to ask if the LP has none."""

FAILED_BANDS = 2
"""After this many about a reference, its reduced costs are no guide to the columns' bounds."""

MANY_FLIPPED = 0.25
"""With this share of the set on the bound that it does not rest on, the rests are wrong."""


@dataclass(frozen=True)
class Outgrown:
    """A working set no longer serves."""

    reason: str
    flipping: bool = False  # because boxed columns rest on the wrong bounds
    attempt: Attempt | None = None


class InnerSolver(Protocol):
    """What solves the working sets."""

    @property
    def may_pause(self) -> bool: ...

    def pauses(self, lp: LP, sample: Block, monitor: Monitor) -> bool:
        """Whether the method that it will run on this sample of the LP `pauses`."""

    def __call__(self, task: Task, monitor: Monitor) -> Attempt: ...


@dataclass(frozen=True)
class Rounds:
    solver: InnerSolver
    monitor: Monitor
    batch: int
    capacity: int  # in columns
    resting: PerBlock[Floats]
    reference: Floats | None = None  # the y by which boxed columns rest, if it is not 0

    def grow(self, task: Task, working: WorkingSet) -> Attempt | Outgrown:
        """`task.rough` holds for the first round only."""
        return _Growth(self, task, working).run()


class _Growth:
    """A working set, from round to round."""

    def __init__(self, rounds: Rounds, task: Task, working: WorkingSet) -> None:
        self._rounds, self._monitor, self._task = rounds, rounds.monitor, task
        self._working, self._batch = working, rounds.batch
        self._attempt: Attempt | None = None

    def run(self) -> Attempt | Outgrown:
        task, reference, failures = self._task, self._rounds.reference, 0
        start = task.start and Start(task.start.point, task.start.method)  # no iterate of the set
        round_ = replace(task, start=start, patient=False, on_progress=None)
        while True:
            round_, inner, pricing = self._round(round_)
            assert self._attempt is not None
            if self._ended:
                return self._attempt
            failures = failures + 1 if inner.diverged else 0
            if failures >= FAILED_BANDS and reference is not None:
                return Outgrown("the columns in doubt cannot meet the rows", attempt=self._attempt)
            if failures >= FAILED_ROUNDS and not task.patient:
                return self._attempt
            # About a reference, the columns next nearest to changing sign are worth adding anyway.
            worth_adding = pricing.wanting > 0 or (inner.diverged and reference is not None)
            following = _following(task, round_, inner, pricing, worth_adding)
            if following is None:
                return self._attempt
            # Multipliers that have run away are no place to start from.
            start = None if inner.diverged else self._attempt.last
            rough = following.rough if pricing.wanting > self._batch else 0.0
            round_ = replace(following, start=start, rough=rough)
            if outgrown := self._outgrown(pricing):
                return outgrown
            self._add(pricing.offer, self._batch)
            if inner.rough and not rough and start is not None and reference is None:
                count = max(self._batch // 2, NEAR_TO_OFFENDERS * pricing.wanting)
                self._working = self._working.nearest(count, start.point.y)

    def _round(self, round_: Task) -> tuple[Task, Attempt, Pricing]:
        """What was asked in the end, what came of it, and its pricing."""
        sample, y = self._working.columns.block, None
        if not (
            round_.in_legs and self._rounds.solver.pauses(self._task.lp, sample, self._monitor)
        ):
            if not (inner := self._solve(round_)).abandoned:
                return round_, inner, self._price(inner)
            y = inner.last.point.y
        round_ = replace(round_, start=None, rough=0.0, in_legs=False)
        self._batch = min(self._batch, legs.batch_size(self._task.lp))
        working, batch = self._working, self._batch
        self._working = working.thinned(batch) if y is None else working.nearest(2 * batch, y)
        return round_, *self._in_legs(round_, legs.Schedule(self._task.lp, y is not None))

    def _in_legs(self, round_: Task, schedule: legs.Schedule) -> tuple[Attempt, Pricing]:
        while True:
            leg = schedule.next_leg(self._working.size)
            inner = self._solve(replace(round_, leg=leg))
            pricing = self._price(inner)
            lacking = inner.succeeded(round_.tol) and pricing.wanting > 0
            if self._ended or leg is None or not (inner.paused or lacking):
                return inner, pricing
            if schedule.has_failed(inner):
                self._monitor.note("starting again, because the new columns have held the steps up")
                return replace(inner, diverged=True), pricing
            if self._outgrown(pricing, schedule.begun):
                return inner, pricing
            self._add(pricing.offer, schedule.admit(self._working, pricing.offer, inner))
            round_ = replace(round_, start=inner.last)

    @property
    def _ended(self) -> bool:
        succeeded = self._attempt is not None and self._attempt.succeeded(self._task.tol)
        return succeeded or bool(self._monitor.stopped)

    def _solve(self, round_: Task) -> Attempt:
        inner, self._working = self._working.solve(self._rounds.solver, round_, self._monitor)
        return inner

    def _price(self, inner: Attempt) -> Pricing:
        task, rounds, columns = self._task, self._rounds, self._working.columns
        lp, y = task.lp, inner.last.point.y
        if inner.diverged and rounds.reference is not None:
            y = rounds.reference
        x = SparseVector(lp.cols, columns.indices, columns.x)
        target = None if task.target is None else lp.spread(task.target)
        scales = inner.best.scales
        pricing = price(lp, rounds.resting, x, y, self._batch, scales, inner.projection, target)

        verdict, finished = pricing.verdict, inner.finished and pricing.pulled == 0
        reached = Start(verdict.point, inner.last.method)
        priced = replace(inner, best=verdict, last=reached, finished=finished, paused=False)
        self._attempt = better(self._attempt, priced)
        if not self._attempt.succeeded(task.tol):
            if task.on_progress is not None and not inner.diverged:
                task.on_progress(replace(reached, support=verdict.support))
            if not self._monitor.stopped:
                count = f"{pricing.wanting:,}"
                self._monitor.note(f"{count} columns outside the working set would improve it")
        return pricing

    def _add(self, offer: Offer, count: int) -> None:
        self._working = working = self._working.joined_by(offer, count)
        room = self._rounds.capacity - working.size
        self._batch = max(self._batch, min(working.size // 3, room // 2))

    def _outgrown(self, pricing: Pricing, flips_tell: bool = True) -> Outgrown | None:
        lp, working = self._task.lp, self._working
        flipping = working.flipped_share() > MANY_FLIPPED and working.size > 4 * lp.rows
        if flips_tell and flipping and self._rounds.reference is None:
            reason = "too many columns end on the bound that they do not rest on"
            return Outgrown(reason, True, self._attempt)
        if working.size + self._batch > self._rounds.capacity:
            return Outgrown("it would outgrow the driver's memory", attempt=self._attempt)
        if 2 * working.size > lp.cols and pricing.wanting > lp.rows:
            return Outgrown("it would hold most of them", attempt=self._attempt)
        return None


def _following(
    task: Task, last: Task, inner: Attempt, pricing: Pricing, worth_adding: bool
) -> Task | None:
    """What to ask of the next round, or None if no round could do better."""
    cut_short = inner.rough or inner.paused
    solved = cut_short or inner.succeeded(task.tol)
    as_good = pricing.verdict.error <= 2 * inner.best.error < ROUGHLY_RIGHT
    if as_good and not (solved or inner.diverged):
        return None  # what is lacking is the method's accuracy, not columns
    if worth_adding or cut_short:
        return replace(last, rough=last.rough * (ROUGH_DECAY if solved else 1.0))
    if solved and last.tol > 2 * TIGHTENING**2 * task.tol:
        return replace(last, tol=TIGHTENING * last.tol)
    if inner.diverged and task.patient and not last.patient:
        return replace(last, patient=True)
    return None
