"""The order of an LP that is sorted by group."""

from dataclasses import replace

import numpy as np

from dlp.engine.parts.broadcast import Fold
from dlp.kernels import matrix
from dlp.kernels.sparse import Indices
from dlp.model.block import Block, Floats, Integers, SparseColumns, compact, constant
from dlp.model.source import COLUMN_WEIGHT, Outline
from dlp.sources.arrays.grouping import from_labels
from dlp.sources.arrays.partition import block_count
from dlp.sources.arrays.pieces import sparse_columns
from dlp.support.jit import Strided, block_kernel
from dlp.transforms.detection import FoundGroups
from dlp.transforms.given import Search
from dlp.transforms.sorting import Parcel, SortedBlock, UnitOrder, first_units


def wanted_blocks(outline: Outline) -> int:
    return block_count(max(outline.nonzeros, COLUMN_WEIGHT * outline.cols))


def by_group(lp: Outline, found: FoundGroups | None) -> Search["ByGroup"]:
    """The groups are those `found` among the rows, or else the LP's own, which takes a pass."""
    if found is not None:
        return ByGroup(lp, found.sizes, lp.row_lower[found.rows], lp.row_upper[found.rows], found)
    groups = yield Fold.listing(_own_groups)
    sizes, lower, upper = map(np.concatenate, zip(*groups, strict=True))
    return ByGroup(lp, sizes, lower, upper, None)


class ByGroup(UnitOrder):
    def __init__(
        self, lp: Outline, sizes: Integers, lower: Floats, upper: Floats, found: FoundGroups | None
    ) -> None:
        self.rows, self._local, self._places = np.arange(lp.rows), None, None
        if found is not None:
            self.rows, self._local = np.delete(self.rows, found.rows), found.rows
            self._places = np.empty(lp.rows, np.int64)
            self._places[self.rows] = np.arange(self.rows.size)
            self._places[found.rows] = -1 - np.arange(sizes.size)
        self._bounds = compact(lower), compact(upper)
        self.edges = first_units(sizes, wanted_blocks(lp))
        if found is not None and found.ends is not None:
            self.stops = [*found.ends[np.array(self.edges[1:-1], np.int64) - 1].tolist(), lp.cols]

    def labelled(self, block: Block) -> Parcel:
        """Without its groups or their rows."""
        if self._places is not None:
            A = matrix.arrays(matrix.as_sparse(block.matrix))
            *arrays, labels, weights = _split(*A, self._places)
            block = replace(block, matrix=sparse_columns(self.rows.size, *arrays))
        elif (own := block.groups) is not None:
            labels, weights, block = own.labels(), own.weights, replace(block, local=None)
            labels[labels >= 0] += own.start
        else:
            labels, weights = np.full(block.cols, -1), constant(1.0, block.cols)
        return Parcel(block, labels, compact(weights), np.arange(block.start, block.stop))

    def block(self, home: int, columns: Parcel, links: list[SparseColumns]) -> SortedBlock:
        first, last = self.edges[home : home + 2]
        lower, upper = (side[first:last] for side in self._bounds)
        labels = np.maximum(columns.labels - first, -1)
        groups = from_labels(labels, columns.weights, lower, upper, first)
        local = None if self._local is None else self._local[first:last]
        return SortedBlock(replace(columns.block, local=groups), columns.origins, local)


def _own_groups(block: Block) -> list[tuple[Integers, Floats, Floats]]:
    own = block.groups
    return [] if own is None else [(np.diff(own.indptr).astype(np.int64), own.lower, own.upper)]


@block_kernel
def _split(
    indptr: Indices, indices: Indices, data: Strided, places: Integers
) -> tuple[Indices, Indices, Floats, Integers, Floats]:
    """The arrays of A without the groups' rows; and each column's group, or -1, and its weight.

    A row's place is its new number, or else -1 less the number of its group.
    """
    cols, filled = indptr.size - 1, 0
    ends, rows, values = (
        np.zeros(cols + 1, np.uint32),
        np.empty(data.size, np.uint32),
        np.empty(data.size),
    )
    labels, weights = np.full(cols, -1), np.ones(cols)
    for j in range(cols):
        for k in range(indptr[j], indptr[j + 1]):
            place = places[indices[k]]
            if place < 0:
                labels[j], weights[j] = -1 - place, data[k]
            else:
                rows[filled], values[filled] = place, data[k]
                filled += 1
        ends[j + 1] = filled
    return ends, rows[:filled], values[:filled], labels, weights
