"""The rounds of screening. Each pricing pass is also a certificate, so the last is not extra."""

from dataclasses import dataclass, replace

from dlp.block import Floats
from dlp.engine.state import PerBlock
from dlp.methods.pricing import Pricing, price
from dlp.methods.task import Attempt, Solver, Task, better
from dlp.methods.working_set import WorkingSet
from dlp.monitor import Monitor
from dlp.vector import SparseVector

ROUGH_DECAY = 0.2
"""While offenders outnumber a batch, each round's errors need only be this share of the last's."""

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


@dataclass(frozen=True)
class Rounds:
    solver: Solver
    monitor: Monitor
    batch: int
    capacity: int  # in columns
    resting: PerBlock[Floats]
    reference: Floats | None = None  # the y by which boxed columns rest, if it is not 0

    def grow(self, task: Task, working: WorkingSet) -> Attempt | Outgrown:
        """`task.rough` holds for the first round only."""
        attempt, failures, batch = None, 0, self.batch
        round_ = replace(task, patient=False, on_progress=None)
        while True:
            inner, working = working.solve(self.solver, round_, self.monitor)
            pricing = self._price(task, working, inner, batch)
            reached = replace(inner.last, point=pricing.verdict.point, penalty=None)
            finished = inner.finished and pricing.pulled == 0
            priced = replace(inner, best=pricing.verdict, last=reached, finished=finished)
            attempt = better(attempt, priced)
            if attempt.succeeded(task.tol):
                return attempt
            if task.on_progress is not None and not inner.diverged:
                task.on_progress(replace(reached, support=pricing.verdict.support))
            if self.monitor.stopped:
                return attempt

            offenders = pricing.offer.offenders + pricing.pulled
            self.monitor.note(f"{offenders:,} columns outside the working set would improve it")
            failures = failures + 1 if inner.diverged else 0
            if failures >= FAILED_BANDS and self.reference is not None:
                return Outgrown("the columns in doubt cannot meet the rows", attempt=attempt)
            if failures >= FAILED_ROUNDS and not task.patient:
                return attempt
            # About a reference, the columns next nearest to changing sign are worth adding anyway.
            worth_adding = offenders > 0 or (inner.diverged and self.reference is not None)
            following = _following(task, round_, inner, pricing, worth_adding)
            if following is None:
                return attempt
            # Multipliers that have run away are no place to start from.
            start = None if inner.diverged else reached
            round_ = replace(following, start=start, rough=following.rough * (offenders > batch))

            if outgrown := self._outgrown(task, working, batch):
                return replace(outgrown, attempt=attempt)
            working = working.joined_by(pricing.offer)
            batch = max(batch, min(working.size // 3, (self.capacity - working.size) // 2))

    def _price(self, task: Task, working: WorkingSet, inner: Attempt, batch: int) -> Pricing:
        lp, y = task.lp, inner.last.point.y
        if inner.diverged and self.reference is not None:
            y = self.reference
        x = SparseVector(lp.cols, working.columns.indices, working.columns.x)
        target = None if task.target is None else lp.spread(task.target)
        return price(lp, self.resting, x, y, batch, inner.projection, target)

    def _outgrown(self, task: Task, working: WorkingSet, batch: int) -> Outgrown | None:
        flipping = working.flipped_share() > MANY_FLIPPED and working.size > 4 * task.lp.rows
        if flipping and self.reference is None:
            return Outgrown("too many columns end on the bound that they do not rest on", True)
        if working.size + batch > self.capacity:
            return Outgrown("it would outgrow the driver's memory")
        if 2 * working.size > task.lp.cols:
            return Outgrown("it would hold most of them")
        return None


def _following(
    task: Task, last: Task, inner: Attempt, pricing: Pricing, worth_adding: bool
) -> Task | None:
    """What to ask of the next round, or None if no round could do better."""
    solved = inner.rough or inner.succeeded(task.tol)
    as_good = pricing.verdict.residuals.worst <= 2 * inner.best.residuals.worst < ROUGHLY_RIGHT
    if as_good and not (solved or inner.diverged):
        return None  # what is lacking is the method's accuracy, not columns
    if worth_adding or inner.rough:
        return replace(last, rough=last.rough * (ROUGH_DECAY if solved else 1.0))
    if solved and last.tol > 2 * TIGHTENING**2 * task.tol:
        return replace(last, tol=TIGHTENING * last.tol)
    if inner.diverged and task.patient and not last.patient:
        return replace(last, patient=True)
    return None
