"""A copy of an LP with its columns sorted by group, so that no group spans two blocks.

One pass deals each block's columns out to the new blocks, and a new block is put in order when it
is read. The copy is in memory if there is room, and otherwise in a scratch file.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dlp.engine.lp import LP
from dlp.engine.spill import Spill
from dlp.kernels import matrix
from dlp.kernels.sparse import Indices
from dlp.model.basis import Basis
from dlp.model.block import Block, Floats, Integers, compact, constant, join_vectors
from dlp.model.source import COLUMN_WEIGHT, Extent, Outline, Source
from dlp.model.vector import DenseVector, LongVector, SparseVector
from dlp.monitoring.deadline import current_phase
from dlp.sources.arrays.grouping import from_labels
from dlp.sources.arrays.partition import balanced_edges, block_count
from dlp.sources.arrays.pieces import sparse_columns
from dlp.support.jit import Strided, block_kernel
from dlp.support.scratch import ScratchFile
from dlp.transforms.detection import FoundGroups
from dlp.transforms.formulation import Vectors
from dlp.transforms.rearranged import Arrangement

COPY_BYTES = 32
"""For each column, beside its entries: its cost, its place in its group and where it came from."""


def wanted_blocks(outline: Outline) -> int:
    return block_count(max(outline.nonzeros, COLUMN_WEIGHT * outline.cols))


@dataclass(frozen=True)
class _Hand:
    """Columns on their way from one block to another."""

    block: Block
    labels: Integers
    weights: Floats
    origins: Integers

    def take(self, picked: Integers) -> "_Hand":
        weights = matrix.take_entries(self.weights, picked)
        return _Hand(
            matrix.take(self.block, picked), self.labels[picked], weights, self.origins[picked]
        )


class Regrouping(Arrangement):
    """Of the LP's own groups, or else of those `found` among its rows."""

    def __init__(self, lp: LP, found: FoundGroups | None, budget: int, threads: int) -> None:
        """The blocks of `lp` are the user's as they are."""
        outline = lp.engines[0].outline
        self._fits = 12 * outline.nonzeros + COPY_BYTES * outline.cols <= budget
        self._rows, self._found = np.arange(lp.rows), found
        if found is None:
            places, (sizes, lower, upper) = (
                None,
                map(np.concatenate, zip(*lp.sweep(_own_groups, lp.block), strict=True)),
            )
            self.reason = "sorting the columns by group, because the groups are interleaved"
        else:
            sizes, lower, upper = found.sizes, lp.row_lower[found.rows], lp.row_upper[found.rows]
            self._rows = np.delete(self._rows, found.rows)
            places = np.empty(lp.rows, np.int64)
            places[self._rows], places[found.rows] = (
                np.arange(self._rows.size),
                -1 - np.arange(sizes.size),
            )
            self.reason = f"{sizes.size:,} of {lp.rows:,} rows share no column, and become groups"
        # No block may be without a column, so none is cut after the last group that has one.
        filled = np.flatnonzero(sizes)
        edges = [
            0,
            *filled[balanced_edges(np.cumsum(sizes[filled]), wanted_blocks(outline))[1:-1]],
            sizes.size,
        ]
        homes = np.repeat(np.arange(len(edges) - 1), np.diff(edges))

        spill, hands = None if self._fits else Spill(), [list[Any]() for _ in edges[1:]]
        dealt = lp.sweep(_deal, lp.block, places, self._rows.size, homes, lp.cols, spill)
        for home, hand, cols in dealt:
            hands[home].append((hand, cols))
        rows = replace(
            outline, row_lower=lp.row_lower[self._rows], row_upper=lp.row_upper[self._rows]
        )
        self._origins = self._allocate(lp.cols, np.int64)
        self.source = _Sorted(rows, hands, edges, (lower, upper), spill, self._origins, threads)

    def forward(self, point: Vectors) -> Vectors:
        v = point.group_duals if self._found is None else DenseVector(point.y[self._found.rows])
        return Vectors(self.forward_columns(point.x), point.y[self._rows], v)

    def back(self, point: Vectors) -> Vectors:
        x = self._back_columns(point.x)
        if self._found is None:
            return replace(point, x=x)
        assert point.group_duals is not None
        y = self.back_weights(point.y)
        y[self._found.rows] = point.group_duals.dense()
        return Vectors(x, y)

    def back_weights(self, weights: Floats) -> Floats:
        spread = np.zeros(self._rows.size + (0 if self._found is None else self._found.rows.size))
        spread[self._rows] = weights
        return spread

    def forward_columns(self, vector: LongVector) -> LongVector:
        given, entries = self._allocate(vector.size, float), self._allocate(vector.size, float)
        for start, piece in vector.pieces():
            given[start : start + piece.size] = piece
        return DenseVector(np.take(given, self._origins, out=entries, mode="clip"))

    def back_basis(self, basis: Basis) -> Basis:
        rows = (
            basis.rows
            if self._found is None
            else np.append(self._rows, self._found.rows)[basis.rows]
        )
        return Basis(self._origins[basis.columns], rows)

    def _back_columns(self, vector: LongVector) -> LongVector:
        if isinstance(vector, SparseVector):
            order = np.argsort(indices := self._origins[vector.indices], kind="stable")
            return SparseVector(vector.size, indices[order], vector.values[order])
        entries = self._allocate(vector.size, float)
        for start, piece in vector.pieces():
            entries[self._origins[start : start + piece.size]] = piece
        return DenseVector(entries)

    def _allocate(self, size: int, dtype: DTypeLike) -> NDArray[Any]:
        return (
            np.empty(size, dtype)
            if self._fits
            else ScratchFile("the columns' order").mapped(size, dtype)
        )


class _Sorted(Source):
    def __init__(
        self,
        rows: Outline,
        hands: list[list[Any]],
        edges: list[int],
        bounds: tuple[Floats, Floats],
        spill: Spill | None,
        origins: Integers,
        threads: int,
    ) -> None:
        """It fills in `origins`, which are the columns' numbers in the user's LP."""
        self._spill, self.resident = spill, spill is None
        starts = np.cumsum([0, *(sum(cols for _, cols in own) for own in hands)]).tolist()

        phase = current_phase()

        def assemble(home: int) -> tuple[Any, Extent]:
            if phase is not None:
                phase.heed()
            parts = [hand if spill is None else spill.load(hand) for hand, _ in hands[home]]
            if spill is not None:
                for hand, _ in hands[home]:
                    spill.free(hand)
            hands[home], (first, last), start = [], edges[home : home + 2], starts[home]
            hand = _joined(parts)
            keys = np.where(hand.labels < 0, last, hand.labels) - first
            if (keys[1:] < keys[:-1]).any():
                hand = hand.take(_counting_order(keys, last - first + 1))
            origins[start : start + keys.size] = hand.origins
            lower, upper = (side[first:last] for side in bounds)
            groups = from_labels(
                np.maximum(hand.labels - first, -1), hand.weights, lower, upper, int(first)
            )
            block = replace(hand.block, start=start, groups=groups)
            return block if spill is None else spill.store(block), Extent.of(block)

        with ThreadPoolExecutor(threads, "dlp") as pool:
            self._blocks, extents = zip(*pool.map(assemble, range(len(hands))), strict=True)
        self.outline = replace(rows, extents=extents)

    def read(self, index: int) -> Block:
        held = self._blocks[index]
        return held if self._spill is None else self._spill.load(held)


def _joined(hands: list[_Hand]) -> _Hand:
    if len(hands) == 1:
        return hands[0]
    return _Hand(
        matrix.join([hand.block for hand in hands]),
        np.concatenate([hand.labels for hand in hands]),
        join_vectors([hand.weights for hand in hands]),
        np.concatenate([hand.origins for hand in hands]),
    )


def _own_groups(block: Block) -> list[tuple[Integers, Floats, Floats]]:
    own = block.groups
    return [] if own is None else [(np.diff(own.indptr).astype(np.int64), own.lower, own.upper)]


def _deal(
    block: Block,
    places: Integers | None,
    rows: int,
    homes: Integers,
    cols: int,
    spill: Spill | None,
) -> list[tuple[int, Any, int]]:
    """Each new block's part of this one. Columns in no group keep about their place."""
    origins, count = np.arange(block.start, block.stop), int(homes[-1]) + 1
    if places is not None:
        *arrays, labels, weights = _split(*matrix.arrays(matrix.as_sparse(block.matrix)), places)
        block = replace(block, matrix=sparse_columns(rows, *arrays))
    elif (own := block.groups) is not None:
        labels, weights, block = own.labels(), own.weights, replace(block, groups=None)
        labels[labels >= 0] += own.start
    else:
        labels, weights = np.full(block.cols, -1), constant(1.0, block.cols)
    whole = _Hand(block, labels, compact(weights), origins)
    targets = homes[labels]
    loose = labels < 0
    targets[loose] = origins[loose] * count // cols
    order, dealt = _counting_order(targets, count), []
    ends = np.append(0, np.cumsum(np.bincount(targets, minlength=count)))
    for home, (first, last) in enumerate(pairwise(ends)):
        if first < last:
            hand = whole if last - first == block.cols else whole.take(order[first:last])
            dealt.append((home, hand if spill is None else spill.store(hand), hand.block.cols))
    return dealt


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


@block_kernel
def _counting_order(keys: Integers, count: int) -> Integers:
    """The stable order of keys that lie below `count`, in linear time."""
    starts, order = np.zeros(count + 1, np.int64), np.empty(keys.size, np.int64)
    for key in keys:
        starts[key + 1] += 1
    for key in range(count):
        starts[key + 1] += starts[key]
    for position, key in enumerate(keys):
        order[starts[key]] = position
        starts[key] += 1
    return order
