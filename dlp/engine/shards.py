"""Shards: runs of blocks of about equal work, one for each thread; and the order of their sum."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from dlp.model.source import COLUMN_WEIGHT, Extent

Term = TypeVar("Term")

FAN_IN = 4
"""Results added at once. A level of the tree costs a round of scheduling, and a term its memory."""


def work(extent: Extent) -> int:
    """The cost of visiting a block, in nonzeros."""
    return extent.nonzeros + extent.local_nonzeros + COLUMN_WEIGHT * (extent.stop - extent.start)


def cut_shards(extents: Sequence[Extent], count: int) -> list[range]:
    """`count` runs that cover the blocks in order. Some are empty if blocks are few or uneven."""
    if count == 1:
        return [range(len(extents))]
    costs = np.array([max(1, work(extent)) for extent in extents], dtype=np.float64)
    middles = np.cumsum(costs) - costs / 2
    cuts = np.searchsorted(middles, np.linspace(0, costs.sum(), count + 1)).tolist()
    return [range(first, last) for first, last in pairwise(cuts)]


def cut_batches(sizes: Sequence[int], limit: int) -> list[range]:
    """Runs of positions whose sizes add up to at most `limit`, or that hold a single one."""
    cuts, filled = [], 0
    for position, size in enumerate(sizes):
        if position == 0 or filled + size > limit:
            cuts.append(position)
            filled = 0
        filled += size
    return [range(first, last) for first, last in pairwise([*cuts, len(sizes)])]


def reduce_tree(terms: list[Term], add: Callable[[list[Term]], Term], fan_in: int = FAN_IN) -> Term:
    """Add neighbours, level by level, and use the list up. Its length alone decides the order.

    A `fan_in` that is a power of `FAN_IN` gives the same order, if `add` is itself such a tree.
    """
    while len(terms) > 1:
        for node in range(-(-(len(terms) - 1) // fan_in)):  # a last term on its own moves up
            terms[node : node + fan_in] = [add(terms[node : node + fan_in])]
    return terms[0]


def overlap(shard: range, blocks: Sequence[int]) -> Sequence[int]:
    """Those of the blocks, which are in rising order, that are in the shard."""
    return blocks[bisect_left(blocks, shard.start) : bisect_left(blocks, shard.stop)]


def even_runs(items: Sequence[Term], count: int) -> list[Sequence[Term]]:
    """`count` runs of nearly equal length. Some are empty if the items are fewer."""
    cuts = [-(-len(items) * number // count) for number in range(count + 1)]
    return [items[first:last] for first, last in pairwise(cuts)]
