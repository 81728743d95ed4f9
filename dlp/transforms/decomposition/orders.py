"""The orders in which rows and columns are suspected of being the border.

Lengths are put in classes, eight to an octave. A tie between many subproblems is long, as a rule.
And it is always rare: the border is small, while what lies within a subproblem has its like in each
of the others. So a class with more members than the border may have is never a suspect.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.engine.totals import Totals
from dlp.kernels.sparse import Indices
from dlp.model.block import Flags, Integers, SparseColumns
from dlp.support.jit import Accumulator, block_kernel, kernel

Levels = NDArray[np.int32]

CLASSES = 256
"""Enough for any length below 2^32."""

SHORTEST_TIE = 4
"""A shorter row or column merges so few subproblems that it is better left in them."""


@dataclass(frozen=True)
class Lengths(Totals):
    """Of each row, and how many columns each class has, in the columns that have been added."""

    rows: Any
    columns: Integers

    @classmethod
    def empty(cls, rows: int) -> "Lengths":
        return cls(np.zeros(rows, np.int64), np.zeros(CLASSES, np.int64))

    def add(self, A: SparseColumns) -> None:
        self.columns[:] += _count(A.indptr, A.indices, self.rows)


@dataclass(frozen=True)
class Order:
    """The level of each row, and of each class of columns. Level 0 is never in the border."""

    rows: Levels
    columns: Levels

    @classmethod
    def of_columns(cls, rows: int) -> "Order":
        """The longer, the higher. This needs no count beforehand."""
        return cls(np.zeros(rows, np.int32), np.arange(CLASSES, dtype=np.int32))

    @property
    def thresholds(self) -> int:
        return 1 + int(max(self.rows.max(), self.columns.max()))

    def borders(self, lengths: Lengths) -> Integers:
        """How many rows and columns each threshold takes out."""
        counts = np.bincount(self.rows, minlength=self.thresholds)
        np.add.at(counts, self.columns, lengths.columns)
        return counts.sum() - np.cumsum(counts)


class BorderSuspects:
    """The classes of at most `most` members. Each table has the rows' classes over the columns'."""

    def __init__(self, lengths: Lengths, most: int) -> None:
        self._most, self._of_rows = most, _classes(lengths.rows)
        self._members = np.array([np.bincount(self._of_rows, minlength=CLASSES), lengths.columns])
        self._classes = np.tile(np.arange(CLASSES), (2, 1))
        self._suspected = (self._members > 0) & (self._members <= most)
        self._suspected[:, :SHORTEST_TIE] = False

    def __bool__(self) -> bool:
        return bool(self._suspected.any())

    @property
    def are_of_both_sides(self) -> bool:
        return bool(self._suspected.any(axis=1).all())

    def rows_by_length(self) -> Order:
        return self._ranked(self._classes, self._suspected & np.array([[True], [False]]))

    def by_length(self) -> Order:
        return self._ranked(self._classes)

    def by_rarity(self) -> Order:
        return self._ranked(self._classes - CLASSES * self._members)

    def likeliest(self) -> Order:
        """Level 1 is for the rows and the columns that are among the longest or the rarest."""
        flags = self._foremost(self._classes) | self._foremost(-self._members)
        return self._ranked(flags.astype(np.int64), flags)

    def _foremost(self, keys: Integers) -> Flags:
        """On each side, the suspects of highest key, up to `most` members."""
        order = np.argsort(-keys, axis=1, kind="stable")
        ahead = np.take_along_axis(self._members * self._suspected, order, axis=1).cumsum(axis=1)
        flags = np.empty(keys.shape, np.bool_)
        np.put_along_axis(flags, order, ahead <= self._most, axis=1)
        return flags & self._suspected

    def _ranked(self, keys: Integers, among: Flags | None = None) -> Order:
        among = self._suspected if among is None else among
        levels = np.zeros(keys.shape, np.int32)
        levels[among] = 1 + np.unique(keys[among], return_inverse=True)[1]
        return Order(levels[0][self._of_rows], levels[1])


@kernel
def length_class(length: np.int64) -> np.int64:
    """The length itself up to 16, and from there a logarithm."""
    octaves = 0
    while length >> octaves >= 16:
        octaves += 1
    return 8 * octaves + (length >> octaves)


@block_kernel
def _classes(lengths: Integers) -> Integers:
    classes = np.empty(lengths.size, np.int64)
    for i in range(lengths.size):
        classes[i] = length_class(lengths[i])
    return classes


@block_kernel
def _count(indptr: Indices, indices: Indices, row_lengths: Accumulator) -> Integers:
    members = np.zeros(CLASSES, np.int64)
    for j in range(indptr.size - 1):
        members[length_class(np.int64(indptr[j + 1]) - np.int64(indptr[j]))] += 1
    for i in indices:
        row_lengths[i] += 1
    return members
