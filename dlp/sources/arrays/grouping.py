"""Making a block's groups from labels, and cutting and joining them with its columns."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import (
    Block,
    Floats,
    Grouping,
    Integers,
    compact,
    constant,
    join_offsets,
    join_vectors,
)

_counted = np.empty(0, np.uint32)


def first_columns(count: int) -> NDArray[np.uint32]:
    """0 to `count`, the usual members of a block's groups: a view of one array that all share."""
    global _counted
    counted = _counted
    if counted.size < count:
        counted = np.arange(count + count // 8, dtype=np.uint32)  # blocks differ a little
        counted.flags.writeable = False
        _counted = counted
    return counted[:count]


def has_first_columns(groups: Grouping) -> bool:
    return np.array_equal(groups.members, first_columns(groups.members.size))


def from_labels(
    labels: Integers, weights: Floats, lower: Floats, upper: Floats, start: int = 0
) -> Grouping:
    """A label is a position in `lower` and `upper`, or -1. A column of weight 0 is in no group."""
    members = np.flatnonzero((labels >= 0) & (weights != 0))
    labels = labels if members.size == labels.size else labels[members]
    indptr = np.zeros(lower.size + 1, np.uint32)
    np.cumsum(np.bincount(labels, minlength=lower.size), out=indptr[1:])
    if (labels[1:] < labels[:-1]).any():
        members = members[np.argsort(labels, kind="stable")]
    return Grouping(
        start, indptr, members.astype(np.uint32), *map(compact, (weights, lower, upper))
    )


class Cuts:
    """The places at which columns can be cut into blocks: where no group is split, and every group
    before the cut has a lower number than every group after it."""

    def __init__(self, groups: Grouping) -> None:
        self._groups, cols = groups, groups.weights.size
        filled = np.flatnonzero(groups.indptr[1:] > groups.indptr[:-1])
        first, end = np.full(groups.count, cols - 1), np.zeros(groups.count + 1, np.int64)
        first[filled] = groups.members[groups.indptr[filled]]
        end[filled + 1] = groups.members[groups.indptr[filled + 1] - 1] + 1
        # The groups from g on have no column before begins[g], and the others none from ends[g] on.
        self._begins = np.minimum.accumulate(first[::-1])[::-1]
        self._ends = np.maximum.accumulate(end)
        self._clean = np.flatnonzero(self._ends <= np.append(self._begins, cols))

    def at_or_after(self, column: int) -> int:
        """The first cut at or after `column`."""
        before = np.searchsorted(self._begins, column)
        return max(column, int(self._ends[self._clean[np.searchsorted(self._clean, before)]]))

    def snapped(self, edges: Sequence[int]) -> list[int]:
        return sorted({self.at_or_after(edge) for edge in edges})

    def between(self, start: int, stop: int) -> Grouping | None:
        """The groups between two cuts, if there are any."""
        groups = self._groups
        first, last = np.searchsorted(self._begins, (start, stop)).tolist()
        if first == last:
            return None
        indptr = groups.indptr[first : last + 1]
        return Grouping(
            groups.start + first,
            indptr - indptr[0],
            groups.members[indptr[0] : indptr[-1]] - np.uint32(start),
            compact(groups.weights[start:stop]),
            compact(groups.lower[first:last]),
            compact(groups.upper[first:last]),
        )


def join_groups(blocks: Sequence[Block]) -> Grouping | None:
    """A copy of the blocks' groups end to end, numbered on from the first block's."""
    if not any(block.groups for block in blocks):
        return None
    offsets = np.cumsum([0, *(block.cols for block in blocks)]).astype(np.uint32)
    parts = [(b.groups, offset) for b, offset in zip(blocks, offsets, strict=False) if b.groups]
    return Grouping(
        parts[0][0].start,
        join_offsets([groups.indptr for groups, _ in parts]),
        np.concatenate([groups.members + offset for groups, offset in parts]),
        join_vectors([b.groups.weights if b.groups else constant(1.0, b.cols) for b in blocks]),
        join_vectors([groups.lower for groups, _ in parts]),
        join_vectors([groups.upper for groups, _ in parts]),
    )
