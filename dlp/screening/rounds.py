"""The policy for any method: solve the working set between passes, at first only inexactly."""

from dataclasses import replace

from dlp.screening import tuning
from dlp.screening.generation import Query
from dlp.screening.interleaved import Interleaved
from dlp.screening.pricing import Offer
from dlp.screening.restricted import MethodPolicy, Outgrown, Restricted
from dlp.screening.solver import Attempt, Ending, Start, Task


class Rounds:
    """`task` is the first round's. Its `inexact` holds for that only."""

    _inner: Attempt

    def __init__(self, task: Task) -> None:
        start = task.start and Start(task.start.point, task.start.method)  # no iterate of the set
        self._round = replace(task, start=start, persistent=False, on_progress=None)
        self._failures = 0

    def work(self, loop: Restricted) -> Query | MethodPolicy:
        sample = loop.working.columns.block
        y = self._round.start.point.y if self._round.start else None
        pausing = self._round.may_interleave
        if not (pausing and loop.solver.pauses(loop.lp, sample, loop.monitor)):
            self._inner = loop.solve(self._round)
            if self._inner.ending is not Ending.HANDED_OVER:
                return loop.query(self._inner)
            y = self._inner.last.point.y
        self._round = replace(self._round, start=None, inexact=0.0, may_interleave=False)
        return Interleaved(loop, self._round, y, then=self._go_on)

    def review(self, loop: Restricted, offer: Offer) -> MethodPolicy | None:
        return self._go_on(loop, self._inner, loop.record(self._inner, offer), offer)

    def _go_on(
        self, loop: Restricted, inner: Attempt, reached: Start, offer: Offer
    ) -> MethodPolicy | None:
        diverged, estimated = inner.failed, loop.estimate is not None
        if loop.has_ended:
            return None
        self._failures = self._failures + 1 if diverged else 0
        if self._failures >= tuning.FAILED_BANDS and estimated:
            reason = "the columns in doubt cannot meet the rows"
            loop.outgrown = Outgrown(reason, attempt=loop.attempt)
            return None
        if self._failures >= tuning.FAILED_ROUNDS and not loop.task.persistent:
            return None
        # About an estimate, the columns next nearest to changing sign are worth adding anyway.
        adding = offer.attractive > 0 or (diverged and estimated) or inner.ending is Ending.BLOCKED
        following = self._following(loop, inner, adding)
        if following is None:
            return None
        loop.outgrown = loop.why_outgrown(offer)
        if loop.outgrown is not None:
            return None

        inexact = following.inexact if offer.attractive > loop.batch else 0.0
        self._round = replace(following, start=None if diverged else reached, inexact=inexact)
        loop.add(offer, loop.batch)
        if inner.ending is Ending.INEXACT and not inexact and not estimated:
            count = max(loop.batch // 2, tuning.KEPT_PER_ATTRACTIVE * offer.attractive)
            loop.working = loop.working.nearest(count, reached.point.y)
        return self

    def _following(self, loop: Restricted, inner: Attempt, adding: bool) -> Task | None:
        """What to ask of the next round, or None if no round could do better."""
        task, last, diverged = loop.task, self._round, inner.failed
        cut_short = inner.ending in (Ending.INEXACT, Ending.PAUSED)
        solved = cut_short or inner.succeeded(task.tol)
        as_good = loop.priced.error <= 2 * inner.best.error < tuning.ROUGHLY_RIGHT
        if as_good and not (solved or diverged):
            return None  # what is lacking is the method's accuracy, not columns
        if adding or cut_short:
            return replace(last, inexact=last.inexact * (tuning.INEXACT_DECAY if solved else 1.0))
        if solved and last.tol > 2 * tuning.TIGHTENING**2 * task.tol:
            return replace(last, tol=tuning.TIGHTENING * last.tol)
        if diverged and task.persistent and not last.persistent:
            return replace(last, persistent=True)
        return None
