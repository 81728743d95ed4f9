"""The columns that screening holds on the driver, and the LP that they make."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from dlp.block import Block, Flags, Floats
from dlp.certify import Point, certify
from dlp.engine.lp import LP, HeldBlocks
from dlp.engine.threaded import SHARD_WORK, ThreadedEngine
from dlp.kernels import matrix
from dlp.methods.candidates import Selection
from dlp.methods.pricing import Offer, contribution
from dlp.methods.task import Attempt, Solver, Start, Task
from dlp.monitor import Monitor
from dlp.source import Outline
from dlp.vector import DenseVector


@dataclass(frozen=True)
class WorkingSet:
    """Columns with their current x, and what all the others contribute as they rest."""

    columns: Selection
    outside_activity: Floats
    outside_cost: float

    @classmethod
    def of(cls, offer: Offer, count: int = sys.maxsize) -> "WorkingSet":
        columns = offer.candidates.selection().best(count)
        activity, cost = contribution(columns.block, columns.resting)
        return cls(columns, offer.outside_activity - activity, offer.outside_cost - cost)

    @property
    def size(self) -> int:
        return self.columns.size

    def joined_by(self, offer: Offer) -> "WorkingSet":
        added = WorkingSet.of(offer)
        return replace(added, columns=self.columns.united_with(added.columns))

    def flipped(self) -> Flags:
        """The columns that have crossed more than half way to their other bound."""
        block = self.columns.block
        return abs(self.columns.x - self.columns.resting) > (block.upper - block.lower) / 2

    def flipped_share(self) -> float:
        return float(self.flipped().mean())

    def solve(self, solver: Solver, task: Task, monitor: Monitor) -> tuple[Attempt, "WorkingSet"]:
        """Solve the task on these columns. The attempt's `last` is the point to price at."""
        with self._restrict(task.lp, task.threads) as lp:
            start = None
            if task.start is not None:
                x = lp.spread(DenseVector(self.columns.x))
                start = Start(Point(x, task.start.point.y), task.start.method)
            target = task.target and DenseVector(task.target.take(self.columns.indices))
            attempt = solver(replace(task, lp=lp, start=start, target=target), monitor)
            # Multipliers that run away point at the columns that the rows lack.
            point = attempt.last.point if attempt.diverged else attempt.best.point
            columns = replace(self.columns, x=np.concatenate(list(lp.stream(point.x))))
        return replace(attempt, last=replace(attempt.last, point=point)), replace(
            self, columns=columns
        )

    def _restrict(self, lp: LP, threads: int) -> AbstractContextManager[LP]:
        """The LP in these columns alone."""
        lower, upper = lp.row_lower - self.outside_activity, lp.row_upper - self.outside_activity
        rows = Outline(lower, upper, (), offset=lp.offset + self.outside_cost)
        return _held(self.columns.block, rows, threads)


def solve_on_a_copy(solver: Solver, task: Task, monitor: Monitor) -> Attempt:
    """Solve with all columns on the driver. The verdict is on the user's own blocks."""
    lp = task.lp
    rows = Outline(lp.row_lower, lp.row_upper, (), offset=lp.offset)
    with (
        _held(matrix.join(list(lp.stream(lp.block))), rows, task.threads) as copy,
        monitor.counting(lambda: copy.engines[0].passes),
    ):
        start = task.start and replace(task.start, point=_moved(task.start.point, lp, copy))
        attempt = solver(replace(task, lp=copy, start=start), monitor)
        verdict = certify(lp, _moved(attempt.best.point, copy, lp))
    return replace(attempt, best=verdict, last=Start(verdict.point, attempt.last.method))


def _moved(point: Point, source: LP, target: LP) -> Point:
    x = DenseVector(np.concatenate(list(source.stream(point.x))))
    return Point(target.spread(x), point.y)


@contextmanager
def _held(block: Block, rows: Outline, threads: int) -> Iterator[LP]:
    with ThreadedEngine(HeldBlocks(_split(block, threads), rows), threads, sys.maxsize) as engine:
        yield LP.of(engine)


def _split(block: Block, threads: int) -> list[Block]:
    parts = min(threads, block.matrix.nonzeros // SHARD_WORK, block.cols)
    if parts <= 1:
        return [replace(block, start=0)]
    runs = np.array_split(np.arange(block.cols), parts)
    return [matrix.take(block, run, int(run[0])) for run in runs]
