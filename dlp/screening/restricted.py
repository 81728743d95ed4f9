"""A method's runs on a growing working set, and the best point that they have made of the LP."""

from dataclasses import dataclass, replace

from dlp.model.block import Floats
from dlp.monitoring.monitor import Monitor
from dlp.screening import tuning
from dlp.screening.generation import ColumnGeneration, Policy, Query
from dlp.screening.pricing import Offer
from dlp.screening.solver import Attempt, Ending, InnerSolver, Start, Task, better
from dlp.screening.working_set import WorkingSet


@dataclass(frozen=True)
class Outgrown:
    """A working set no longer serves."""

    reason: str
    flipping: bool = False  # because boxed columns are held on the wrong bounds
    attempt: Attempt | None = None
    sample: WorkingSet | None = None  # drawn evenly from all columns, and not yet solved

    @classmethod
    def by_flips(cls, sample: WorkingSet | None = None) -> "Outgrown":
        return cls("the rows need too many columns to change bounds", True, sample=sample)


@dataclass(kw_only=True)
class Restricted(ColumnGeneration):
    solver: InnerSolver
    task: Task  # on the whole LP
    monitor: Monitor
    estimate: Floats | None  # the y that puts boxed columns on their bounds, if it is not 0
    attempt: Attempt | None = None  # on the whole LP
    outgrown: Outgrown | None = None

    @property
    def has_ended(self) -> bool:
        succeeded = self.attempt is not None and self.attempt.succeeded(self.task.tol)
        return succeeded or bool(self.monitor.stopped)

    def solve(self, task: Task) -> Attempt:
        inner, self.working = self.working.solve(self.solver, task, self.monitor)
        return inner

    def query(self, inner: Attempt) -> Query:
        """Multipliers that have diverged point at the columns that the rows lack."""
        y = inner.last.point.y
        if inner.ending is Ending.DIVERGED and self.estimate is not None:
            y = self.estimate
        return Query(y, inner.best.scales)

    def record(self, inner: Attempt, offer: Offer) -> Start:
        """Keep the priced point if it is the best, and return it as a place to go on from."""
        reached = Start(self.priced.point, inner.last.method)
        priced = replace(inner, best=self.priced, last=reached)
        if inner.ending is Ending.PAUSED:
            priced = replace(priced, ending=Ending.DONE)
        self.attempt = better(self.attempt, priced)
        if not self.attempt.succeeded(self.task.tol):
            if self.task.on_progress is not None and inner.ending is not Ending.DIVERGED:
                self.task.on_progress(reached)
            if not self.monitor.stopped:
                count = f"{offer.attractive:,}"
                self.monitor.note(f"{count} columns outside the working set would improve it")
        return reached

    def add(self, offer: Offer, count: int) -> None:
        """Batches grow with the set, so that a large one is reached in few passes."""
        self.working = working = self.working.joined_by(offer, count)
        self.batch = max(self.batch, min(working.size // 3, (self.capacity - working.size) // 2))

    def why_outgrown(self, offer: Offer, flips_tell: bool = True) -> Outgrown | None:
        lp, working = self.lp, self.working
        flipping = working.flipped_share() > tuning.MANY_FLIPPED and working.size > 4 * lp.rows
        if flips_tell and flipping and self.estimate is None:
            return Outgrown("too many columns end on their other bound", True, self.attempt)
        if working.size + self.batch > self.capacity:
            return Outgrown("it would outgrow the driver's memory", attempt=self.attempt)
        if 2 * working.size > lp.cols and offer.attractive > lp.rows:
            return Outgrown("it would hold most of them", attempt=self.attempt)
        return None


MethodPolicy = Policy[Restricted, Offer]
