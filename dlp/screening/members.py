"""How single columns carry their groups with them.

A working set may hold only some of a group's columns. The others stay nonbasic, and what they add
to the group comes off its bounds, just as it does for the rows of A.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dlp.kernels import matrix, pricing
from dlp.model.block import Block, Floats, Grouping, Integers, constant, join_vectors
from dlp.sources.arrays.grouping import from_labels
from dlp.units import groups, knapsack

ON_BOUND = 1e-13
"""A group's activity is on a bound if it is this near, relative to its size."""


@dataclass(frozen=True)
class Members:
    """For each column: its weight, and its group's number, bounds and nonbasic activity."""

    numbers: Floats  # -1 for a column in no group
    weights: Floats
    lower: Floats
    upper: Floats
    activity: Floats

    @classmethod
    def of(cls, block: Block, nonbasic: Floats) -> "Members | None":
        if (own := block.groups) is None:
            return None
        numbers = np.arange(own.start, own.start + own.count, dtype=float)
        values = own.lower, own.upper, groups.activities(own, nonbasic)
        lower, upper, activity = (groups.to_members(own, each, 0.0) for each in values)
        return cls(groups.to_members(own, numbers, -1.0), own.weights, lower, upper, activity)

    @classmethod
    def join(cls, parts: Sequence[tuple["Members | None", int]]) -> "Members | None":
        """Each part comes with its number of columns."""
        if not any(part for part, _ in parts):
            return None
        filled = (vars(part).values() if part else [constant(-1.0, n)] * 5 for part, n in parts)
        return cls(*map(join_vectors, zip(*filled, strict=True)))

    def take(self, picked: Integers) -> "Members":
        return Members(*(matrix.take_entries(vector, picked) for vector in vars(self).values()))

    def grouping(self, nonbasic: Floats) -> tuple[Grouping | None, Integers]:
        """What is left of their groups for these columns to do, and those groups' numbers."""
        numbers, first, labels = np.unique(self.numbers, return_index=True, return_inverse=True)
        if numbers.size and numbers[0] < 0:
            numbers, first, labels = numbers[1:], first[1:], labels - 1
        if not numbers.size:
            return None, np.empty(0, np.int64)
        own = from_labels(labels, self.weights, self.lower[first], self.upper[first])
        outside = self.activity[first] - groups.activities(own, nonbasic)
        left = own.lower - outside, own.upper - outside
        return Grouping(0, own.indptr, own.members, own.weights, *left), numbers.astype(np.int64)


def rank(
    block: Block, x: Floats, choice: knapsack.Choice, row_scale: Floats | None
) -> tuple[Floats, Floats]:
    """How far y is past making each column move from x, and each group. Negative if it is short.

    Distances are in the space of y, so that small groups are no more in doubt than large ones.
    """
    own = block.groups
    assert own is not None
    scale = np.ones(block.matrix.rows) if row_scale is None else row_scale
    norms = matrix.column_norms(block.matrix, scale, np.arange(block.cols))
    score = pricing.attraction(x, choice.reduced, block.lower, block.upper)
    activity = groups.activities(own, x)
    noise = ON_BOUND * abs(activity)
    slacks = pricing.attraction(activity, choice.duals, own.lower + noise, own.upper - noise)
    if own.members.size < block.cols:
        score /= groups.to_members(own, np.ones(own.count), norms + groups.TINY)
    return score, groups.rank(own, choice.keys, norms, slacks, score)
