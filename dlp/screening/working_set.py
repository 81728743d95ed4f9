"""The columns that screening holds on the driver, and the LP that they make."""

import itertools
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from dlp.engine.lp import LP
from dlp.engine.resident import ResidentEngine
from dlp.kernels import matrix, pricing
from dlp.model.block import Block, DenseColumns, Flags, Floats, Integers
from dlp.model.source import Outline
from dlp.model.vector import SparseVector
from dlp.screening.candidates import Selection
from dlp.screening.pricing import Offer, contribution
from dlp.sources.arrays.partition import balanced_edges, running_weight_of
from dlp.sources.arrays.pieces import Piece, recut

LEAST_BATCH = 2000
"""A step on fewer columns is no quicker."""

BATCH_PER_ROW = 10
"""A set with fewer columns to a row seldom meets the rows, and is hard for a Newton method."""

THREAD_NONZEROS = 400_000
"""A thread's share of a sweep over the set must be so large to be worth waking it for."""

MEMBER_NONZEROS = 8
"""A column in local rows costs a step as much as so many more entries would."""


@dataclass(frozen=True)
class WorkingSet:
    """Columns with their current x, and what the others contribute at their nonbasic values."""

    columns: Selection
    outside_activity: Floats
    outside_cost: float

    @classmethod
    def of(cls, offer: Offer, count: int = sys.maxsize) -> "WorkingSet":
        columns = offer.candidates.selection().best(count)
        activity, cost = contribution(columns.block, columns.nonbasic)
        return cls(columns, offer.outside_activity - activity, offer.outside_cost - cost)

    @property
    def size(self) -> int:
        return self.columns.size

    def values(self, cols: int) -> SparseVector:
        """The set's x, among all columns."""
        return SparseVector(cols, self.columns.indices, self.columns.x)

    def at(self, x: SparseVector) -> "WorkingSet":
        """With the `values` that it had earlier. Columns that have joined since are nonbasic."""
        values = np.array(self.columns.nonbasic)
        values[np.searchsorted(self.columns.indices, x.indices)] = x.values
        return replace(self, columns=replace(self.columns, x=values))

    def thinned(self, count: int) -> "WorkingSet":
        """With only `count` of its columns, at random. None may have moved."""
        kept = np.zeros(self.size, np.bool_)
        kept[np.random.default_rng(0).permutation(self.size)[:count]] = True
        return self.keeping(kept)

    def nearest(self, count: int, y: Floats) -> "WorkingSet":
        """Without the unmoved columns that are not among the `count` most attractive at y."""
        if count >= self.size:
            return self
        columns, block = self.columns, self.columns.block
        z = block.slopes(matrix.reduced_costs(block, y), columns.x)
        pull = pricing.attraction(columns.x, z, block.lower, block.upper)
        kept = columns.x != columns.nonbasic
        kept[np.argpartition(pull, -count)[-count:]] = True
        return self.keeping(kept)

    def keeping(self, kept: Flags) -> "WorkingSet":
        """The others leave, at their nonbasic values."""
        columns = self.columns
        activity, cost = contribution(columns.block, np.where(kept, 0.0, columns.nonbasic))
        outside = self.outside_activity + activity, self.outside_cost + cost
        return WorkingSet(columns.keep(kept), *outside)

    def joined_by(self, offer: Offer, count: int = sys.maxsize) -> "WorkingSet":
        added = WorkingSet.of(offer, count)
        return replace(added, columns=self.columns.united_with(added.columns))

    def beside(self, other: "WorkingSet") -> "WorkingSet":
        """With a set from other blocks. Each knows what its own blocks contribute."""
        activity = self.outside_activity + other.outside_activity
        columns = self.columns.united_with(other.columns)
        return WorkingSet(columns, activity, self.outside_cost + other.outside_cost)

    def flipped(self) -> Flags:
        """The columns that have crossed more than half way to their other bound."""
        block = self.columns.block
        return abs(self.columns.x - self.columns.nonbasic) > (block.upper - block.lower) / 2

    def flipped_share(self) -> float:
        return float(self.flipped().mean())

    @contextmanager
    def as_lp(self, whole: LP, threads: int) -> Iterator[tuple[LP, Integers]]:
        """What is left for these columns to do, and the order in which that LP has them."""
        order, blocks = _arranged(self.columns, threads)
        lower, upper = (side - self.outside_activity for side in (whole.row_lower, whole.row_upper))
        rows = Outline(lower, upper, (), offset=whole.offset + self.outside_cost)
        with held_as_lp(blocks, rows) as lp:
            yield lp, order


@contextmanager
def held_as_lp(blocks: list[Block], rows: Outline) -> Iterator[LP]:
    with ResidentEngine(blocks, rows) as engine:
        yield LP.of(engine)


def _arranged(columns: Selection, threads: int) -> tuple[Integers, list[Block]]:
    """The order that passes are quickest in, and the columns in it, dealt out to the threads."""
    if (order := columns.membership.order()) is not None:
        return order, split_for_threads(columns.take(order).grouped()[0], threads)
    block = columns.block
    order, parts = matrix.by_length(block.matrix), _parts(block, threads)
    if parts == 1 and isinstance(block.matrix, DenseColumns):
        return order, [replace(block, start=0)]
    hands = [order[first::parts].copy() for first in range(parts)]
    starts = itertools.accumulate((hand.size for hand in hands), initial=0)
    blocks = [matrix.take(block, hand, start) for hand, start in zip(hands, starts, strict=False)]
    return np.concatenate(hands), blocks


def split_for_threads(block: Block, threads: int) -> list[Block]:
    if (parts := _parts(block, threads)) == 1:
        return [replace(block, start=0)]
    edges = balanced_edges(running_weight_of(block.matrix), parts)
    if block.local is not None:
        return [piece.block for piece in recut([Piece(replace(block, start=0))], edges)]
    return [matrix.take(block, np.arange(*run), run[0]) for run in itertools.pairwise(edges)]


def _parts(block: Block, threads: int) -> int:
    work = block.matrix.nonzeros + (MEMBER_NONZEROS * block.cols if block.local else 0)
    return max(1, min(threads, work // THREAD_NONZEROS, block.cols))
