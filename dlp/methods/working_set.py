"""The columns that screening holds on the driver, and the LP that they make."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from dlp.block import Block, Floats
from dlp.engine.lp import LP, HeldBlocks
from dlp.engine.threaded import SHARD_WORK, ThreadedEngine
from dlp.kernels import matrix
from dlp.methods.candidates import Selection
from dlp.methods.pricing import Offer, contribution
from dlp.methods.resting import rest
from dlp.source import Outline


@dataclass(frozen=True)
class WorkingSet:
    """Columns with their current x, and what all the others contribute as they rest."""

    columns: Selection
    outside_activity: Floats
    outside_cost: float

    @classmethod
    def of(cls, offer: Offer, count: int = sys.maxsize) -> "WorkingSet":
        columns = offer.candidates.selection().best(count)
        activity, cost = contribution(columns.block, rest(columns.block))
        return cls(columns, offer.outside_activity - activity, offer.outside_cost - cost)

    @property
    def size(self) -> int:
        return self.columns.size

    def at(self, x: Floats) -> "WorkingSet":
        return replace(self, columns=replace(self.columns, x=x))

    def joined_by(self, offer: Offer) -> "WorkingSet":
        added = WorkingSet.of(offer)
        return replace(added, columns=self.columns.united_with(added.columns))

    def flipped_share(self) -> float:
        """The share of columns that have crossed more than half way to their other bound."""
        block = self.columns.block
        crossed = abs(self.columns.x - rest(block)) > (block.upper - block.lower) / 2
        return float(crossed.mean())

    @contextmanager
    def restrict(self, lp: LP, threads: int) -> Iterator[LP]:
        """The LP in these columns alone."""
        lower, upper = lp.row_lower - self.outside_activity, lp.row_upper - self.outside_activity
        rows = Outline(lower, upper, (), offset=lp.offset + self.outside_cost)
        source = HeldBlocks(_split(self.columns.block, threads), rows)
        with ThreadedEngine(source, threads, sys.maxsize) as engine:
            yield LP.of(engine)


def _split(block: Block, threads: int) -> list[Block]:
    parts = min(threads, block.matrix.nonzeros // SHARD_WORK, block.cols)
    if parts <= 1:
        return [replace(block, start=0)]
    runs = np.array_split(np.arange(block.cols), parts)
    return [matrix.take(block, run, int(run[0])) for run in runs]
