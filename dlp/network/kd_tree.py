"""A balanced k-d tree, which is nothing but an order of the points.

At depth d the points fall into 2^d runs of nearly equal length, each of which is a box.
"""

import numpy as np

from dlp.model.block import Floats, Integers
from dlp.monitoring.deadline import heed


def depth_for(count: int, leaf: int = 1) -> int:
    """The least depth at which no run has more than `leaf` points."""
    return (-(-count // leaf) - 1).bit_length()


def cuts_at(count: int, depth: int) -> Integers:
    """Where the runs start, and the last ends. None is empty."""
    return (
        np.arange(count + 1)
        if 1 << depth >= count
        else np.arange((1 << depth) + 1) * count >> depth
    )


def kd_order(points: Floats, depth: int) -> Integers:
    """Each run is halved across its longest side, down to this depth."""
    count = points.shape[0]
    axes = np.ascontiguousarray(points.T)
    by_rank, ranks = np.empty((2, *axes.shape), np.int64)
    order = np.arange(count)
    for axis, values in enumerate(axes):
        heed()
        by_rank[axis] = np.argsort(values, kind="stable")
        ranks[axis, by_rank[axis]] = order
    for level in range(depth):
        heed()
        cuts, placed = cuts_at(count, level), axes.take(order, axis=1)
        sides = np.maximum.reduceat(placed, cuts[:-1], 1) - np.minimum.reduceat(
            placed, cuts[:-1], 1
        )
        run = np.repeat(np.arange(cuts.size - 1), np.diff(cuts))
        along = sides.argmax(axis=0)[run] * count
        # Sorting keys is several times as quick as finding the order that sorts them.
        keys = np.sort(run * count + ranks.take(along + order))
        order = by_rank.take(along + keys - run * count)
    return order
