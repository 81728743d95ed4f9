"""The components of a matrix's rows, for every threshold at once.

Each row and each column has a level. At threshold t those above t are taken out, and two rows are
connected if a column that is left has entries in both. This is single-linkage clustering, and the
forest is its merge tree (Smirnov and Morozov, "Triplet merge trees"): row i is the first row of its
component up to the threshold `forest[i, LEVEL]`, from which it is connected with the earlier row
`forest[i, PARENT]`. Columns may be added in any order, and the forest has two numbers to a row.
"""

import copy
from typing import Any, NamedTuple

import numpy as np

from dlp.kernels.sparse import Indices
from dlp.model.block import Integers, SparseColumns
from dlp.support.jit import Accumulator, block_kernel, in_place, kernel
from dlp.transforms.decomposition.orders import Levels, Order, length_class
from dlp.transforms.permutation import counting_order

PARENT, LEVEL = 0, 1

NEVER = 1 << 30
"""The level of a row that is connected with no earlier one."""


class ComponentSizes(NamedTuple):
    """At each threshold. A row that is taken out counts as a component."""

    largest: Integers  # its rows
    squares: Integers  # the sum of each one's rows squared
    singles: Integers  # how many have one row
    others: Integers


class MergeForest:
    def __init__(self, order: Order) -> None:
        self.order = order
        self._forest: Any = np.full((order.rows.size, 2), NEVER, np.int32)

    def add(self, A: SparseColumns) -> None:
        _add_columns(A.indptr, A.indices, self.order.rows, self.order.columns, self._forest)

    def __add__(self, other: "MergeForest") -> "MergeForest":
        """That of both sets of columns."""
        both = copy.copy(self)
        both._forest = self._forest.copy()
        _add_forest(other._forest, both._forest)
        return both

    def sizes(self) -> ComponentSizes:
        count = self.order.thresholds
        levels = np.minimum(self._forest[:, LEVEL], count).astype(np.int64)
        forest = self._forest.copy()  # whose paths are shortened
        return ComponentSizes(*_sizes(forest, counting_order(levels, count + 1), count))

    def components(self, threshold: int) -> Integers:
        """Each row's, numbered in the order of their first rows; or -1 if it is taken out."""
        return _components(self._forest, self.order.rows, threshold)


@kernel
@in_place
def _first_row(forest: Levels, row: np.int64, level: int | np.int64) -> np.int64:
    """Of this row's component at that threshold. Paths are shortened where no level is skipped."""
    while forest[row, LEVEL] <= level:
        parent = forest[row, PARENT]
        while forest[parent, LEVEL] <= forest[row, LEVEL]:
            parent = forest[parent, PARENT]
            forest[row, PARENT] = parent
        row = np.int64(parent)
    return row


@kernel
@in_place
def _connect(forest: Levels, u: np.int64, v: np.int64, level: np.int64) -> None:
    while u != v and level < NEVER:
        u, v = _first_row(forest, u, level), _first_row(forest, v, level)
        if u != v:  # the later one's old link then joins the two at its higher level
            u, later = min(u, v), max(u, v)
            v, higher = np.int64(forest[later, PARENT]), np.int64(forest[later, LEVEL])
            forest[later, PARENT], forest[later, LEVEL] = u, level
            level = higher


@block_kernel
def _add_forest(other: Levels, forest: Accumulator) -> None:
    tree: Any = forest
    for i in range(other.shape[0]):
        _connect(tree, np.int64(i), np.int64(other[i, PARENT]), np.int64(other[i, LEVEL]))


@block_kernel
def _add_columns(
    indptr: Indices, indices: Indices, row_levels: Levels, class_levels: Levels, forest: Accumulator
) -> None:
    tree: Any = forest
    for j in range(indptr.size - 1):
        start, stop = np.int64(indptr[j]), np.int64(indptr[j + 1])
        if stop - start < 2:
            continue
        # The column's row of least level is there whenever another is, so all are joined with it.
        own, anchor = class_levels[length_class(stop - start)], np.int64(indices[start])
        for k in range(start + 1, stop):
            if row_levels[indices[k]] < row_levels[anchor]:
                anchor = np.int64(indices[k])
        for k in range(start, stop):
            level = np.int64(max(own, row_levels[indices[k]]))
            _connect(tree, anchor, np.int64(indices[k]), level)


@block_kernel
def _sizes(forest: Accumulator, by_level: Integers, count: int) -> Integers:
    tree: Any = forest
    sizes, rows = np.empty((4, count), np.int64), np.ones(by_level.size, np.int64)
    largest, squares, singles, done = 1, rows.size, rows.size, 0
    for level in range(count):
        while done < rows.size and tree[by_level[done], LEVEL] == level:
            row = by_level[done]
            first = _first_row(tree, row, level)
            squares += 2 * rows[first] * rows[row]
            singles -= (1 if rows[first] == 1 else 0) + (1 if rows[row] == 1 else 0)
            rows[first] += rows[row]
            largest, done = max(largest, rows[first]), done + 1
        sizes[0, level], sizes[1, level] = largest, squares
        sizes[2, level], sizes[3, level] = singles, rows.size - done - singles
    return sizes


@block_kernel
def _components(forest: Levels, row_levels: Levels, threshold: int) -> Integers:
    owners, count = np.full(row_levels.size, -1), 0
    for i in range(owners.size):
        if forest[i, LEVEL] <= threshold:
            owners[i] = owners[forest[i, PARENT]]
        elif row_levels[i] <= threshold:
            owners[i] = count
            count += 1
    return owners
