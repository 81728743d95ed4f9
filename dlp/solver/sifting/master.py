"""The restricted master problem: the LP over a working set, and the pass that prices the rest."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point, Score
from dlp.kernels import matrix
from dlp.model.block import Floats
from dlp.model.vector import DenseVector
from dlp.screening.flips import MANY_FLIPS
from dlp.screening.freedom import superbasic
from dlp.screening.pricing import Offer, Stage, price, price_stage
from dlp.solver.plan import Plan
from dlp.solver.sifting.free_columns import setback_if_many
from dlp.solver.stepping import Until, step
from dlp.solver.task import (
    Attempt,
    Ending,
    HeldSet,
    SetbackError,
    Start,
    Task,
    Trouble,
    better,
)

BEYOND_BAND = 10.0
"""A band that cannot meet the rows is priced so many times its own width from the estimate."""

CROWDED_SET = 0.25
"""If squares hold this share of the set free, it is their number that limits the set."""

RESTART_MU = 0.1
"""Of the mu at which a band was chosen. The columns that it turns out to lack move y by less."""

SPARE = 0.1
"""A round that is made more accurate aims at this share of the tolerance."""

TIGHTEST = 1e-14
"""No round can be counted on for a smaller error."""

WRONG_BOUNDS = "too many boxed columns must change bounds"


@dataclass(frozen=True)
class Round:
    """A method's run on the set, and the pass after it."""

    inner: Attempt  # on the set
    reached: Start  # the same point, on the whole LP
    error: float  # of that point
    offer: Offer
    blocked: bool = False  # by the columns that joined at a pause, so that it must start again
    is_loose: bool = False  # x misses the LP's rows, so the next round will be more accurate


class Master:
    def __init__(self, task: Task, plan: Plan, held: HeldSet) -> None:
        assert plan.sifting is not None
        self.task, self.lp, self.plan, self.capacity = task, task.lp, plan, plan.sifting.capacity
        self.nonbasic, self.working, self.batch = held.nonbasic, held.working, held.batch
        self.estimate, self._start = held.estimate, held.start
        self.best: Attempt | None = None  # on the whole LP
        self._tol = task.tol  # on the set
        self._free: tuple[float, Floats] | None = None  # as `_foreseen` has it, with the best y

    @property
    def has_ended(self) -> bool:
        succeeded = self.best is not None and self.best.succeeded(self.task.tol)
        return succeeded or bool(self.task.monitor.stopped)

    def solve(self, start: Start | None, until: Until, persistent: bool = False) -> Attempt:
        """Run the method on the set, from the set's x and the start's y. The set takes the new x,
        and the attempt's `last` is the point to price at."""
        task, columns = self.task, self.working.columns
        with self.working.as_lp(task.lp, task.threads) as (lp, order):
            if start is not None:
                x = lp.spread(DenseVector(columns.x[order]))
                start = replace(start, point=Point(x, start.point.y))
            own = replace(task.on(lp, start), tol=self._tol)
            inner = step(own, replace(self.plan, persistent=persistent), until)
            unfinished = inner.ending in (Ending.DIVERGED, Ending.EARLY)
            point = inner.last.point if unfinished else inner.best.point
            columns = replace(columns, x=np.empty(columns.size))
            columns.x[order] = np.concatenate(list(lp.stream(point.x)))
        self.working = replace(self.working, columns=columns)
        return replace(inner, last=replace(inner.last, point=point))

    def price_stage(self, inner: Attempt, stage: Stage) -> Offer:
        """Part of the first pass. It certifies nothing."""
        count = math.ceil(self.batch * stage.cols / self.lp.cols)
        return price_stage(self.lp, stage, self.nonbasic, self._y(inner), count, inner.best.scales)

    def priced_at(self, inner: Attempt) -> Round:
        """The pass that ends a round. Its point is kept if it is the best so far."""
        task = self.task
        if inner.ending is Ending.SLOW:
            held = HeldSet(
                self.nonbasic, self.working, self.batch, self.estimate, inner.last.point.y
            )
            raise SetbackError.of_slowness(self.best, held)
        x, y = self.working.values(self.lp.cols), self._y(inner)
        priced, offer = price(self.lp, self.nonbasic, x, y, self.batch, inner.best.scales)
        reached = Start(priced.point, inner.last.method)
        free = self._foreseen(y, offer) if inner.ending is not Ending.DIVERGED else 0.0
        self._free = (free, y if self.estimate is None else self.estimate) if free else None
        ending = Ending.DONE if inner.ending is Ending.EARLY else inner.ending
        self.best = better(self.best, replace(inner, best=priced, last=reached, ending=ending))
        if not self.best.succeeded(task.tol):
            if task.on_progress is not None and ending is not Ending.DIVERGED:
                task.on_progress(reached)
            if not task.monitor.stopped:
                task.monitor.note(
                    f"{offer.attractive:,} columns outside the working set would improve it"
                )
        return Round(inner, reached, priced.error, offer, is_loose=self._tightened(inner, priced))

    def _foreseen(self, y: Floats, offer: Offer) -> float:
        """How many columns squares will hold free, if that is far more than the set has; else 0.

        The set's y overshoots, so not all the attractive ones will be. This is a geometric mean.
        """
        if not self.lp.has_squares:
            return 0.0
        block = self.working.columns.grouped()[0]
        free = int(np.count_nonzero(superbasic(block, matrix.reduced_costs(block, y))))
        is_short = CROWDED_SET * self.working.size < free - self.lp.rows < offer.attractive
        return math.sqrt(free * (free + offer.attractive)) if is_short else 0.0

    def _tightened(self, inner: Attempt, whole: Score) -> bool:
        """The columns outside shift the bounds of the set's rows, by which a violation is measured.
        So x may pass on the set and fail on the LP. With subproblems no crossover mends that."""
        tol, missed = self.task.tol, whole.residuals.primal
        if not (self.lp.subproblems and inner.succeeded(self._tol) and missed > tol):
            return False
        self._tol, before = max(TIGHTEST, inner.best.error * SPARE * tol / missed), self._tol
        return self._tol < before

    def restart(self, reached: Start | None) -> Start | None:
        """For the next round. An interior point method goes back on its path, if it knows one."""
        if (first := self._start) is None or not first.only_y or reached is None:
            return reached or first
        return replace(reached, penalty=first.penalty and RESTART_MU * first.penalty, only_y=True)

    def add(self, offer: Offer, count: int) -> None:
        """Batches grow with the set, so that a large one is reached in few passes."""
        self.working = working = self.working.joined_by(offer, count)
        wanted = max(working.size // 3, int(self._free[0]) if self._free else 0)
        self.batch = max(self.batch, min(wanted, (self.capacity - working.size) // 2))

    def setback(self, offer: Offer, flips_tell: bool = True) -> SetbackError | None:
        """Why the set should grow no further, if it should not."""
        lp, size = self.lp, self.working.size
        if self._free and (many := setback_if_many(lp, *self._free, self.capacity, self.best)):
            return many
        flipping = self.working.flipped_share() > MANY_FLIPS and size > 4 * lp.rows
        if flips_tell and flipping and self.estimate is None:
            return SetbackError(Trouble.WRONG_BOUNDS, WRONG_BOUNDS, self.best)
        if size + self.batch > self.capacity:
            reason = "the working set would outgrow the driver's memory"
        elif 2 * size > lp.cols and offer.attractive > lp.rows:
            reason = "the working set would hold most of the columns"
        else:
            return None
        return SetbackError(Trouble.OUTGROWN, reason, self.best)

    def _y(self, inner: Attempt) -> Floats:
        """To price at. Multipliers that have diverged point at the columns that the rows lack.

        About an estimate, y goes only so far that way that the nearest of those rank first.
        """
        y, scales = inner.last.point.y, inner.best.scales
        if inner.ending is not Ending.DIVERGED or self.estimate is None:
            return y
        if scales is None or not np.isfinite(change := y - self.estimate).all():
            return self.estimate
        scores, kept = self.working.columns.score, scales.rows > 0
        radius = -scores.min(initial=0.0, where=np.isfinite(scores))
        moved = abs(change[kept] / scales.rows[kept]).max(initial=0.0)
        return self.estimate + change * (BEYOND_BAND * radius / moved if moved else 0.0)
