"""From the components that a border leaves to the subproblems and the first stage.

Each row has an owner, and the columns' follow from those: a column that meets just one subproblem
is in it, whatever its length. So no list of columns is kept.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dlp.engine.parts.broadcast import Fold
from dlp.engine.totals import Totals, combined_by
from dlp.kernels.matrix import as_sparse
from dlp.kernels.sparse import Indices
from dlp.model.block import Block, Flags, Integers, SparseColumns
from dlp.model.source import COLUMN_WEIGHT
from dlp.support.jit import Accumulator, block_kernel
from dlp.transforms.given import Search

COUPLING = -1
"""The owner of a row of the border."""

FIRST_STAGE = -2
"""The owner of a row that is not local, and none of whose columns are."""

LONE = -1
"""The owner of a column that meets no subproblem."""

LINKING = -2
"""The owner of one that meets several; or one, and the first stage."""

LOOK_ALIKES = 8
"""A scenario's components each have at least so many like them, and the first stage's do not."""

FOLDED_SHARE = 0.2
"""Components with a larger share of the rows are not the first stage, however odd they are."""

FEW_COLUMNS = 100
"""The master is hardly slower for so many further columns, or for as many as it has already."""


@dataclass(frozen=True)
class FoundSubproblems:
    owners: Integers  # of each row: its subproblem, `COUPLING` or `FIRST_STAGE`
    sizes: Integers  # each subproblem's rows
    weights: Integers  # its entries and weighted columns, or 0 if it has no column
    nonzeros: int  # in their rows
    linking: int = 0  # the columns in none, if some of those link them
    coupling: int = 0  # the other rows in which their columns have entries


def assign(components: Integers, lengths: Integers, most: int) -> Search[FoundSubproblems]:
    """One pass, or two if rows are given back. The rows have these `lengths`, and the first stage
    grows to at `most` so many columns."""
    tally = yield _Tally.fold(components)
    if (larger := tally.with_rows_given_back(components)) is not None:
        tally = yield _Tally.fold(components := larger)
    sizes, (columns, entries, _) = np.bincount(components - COUPLING)[1:], tally.sums.T
    lone, linking = tally.unowned.tolist()
    folded = _first_stage(tally, sizes, most) if linking else np.zeros(sizes.size, np.bool_)
    numbers = np.append(np.where(folded, FIRST_STAGE, np.cumsum(~folded) - 1), COUPLING)
    owners, weights = numbers[components], entries + COLUMN_WEIGHT * columns
    linking = linking and linking + lone + int(columns[folded].sum())
    nonzeros = int(lengths.sum(where=owners >= 0))
    coupling = int(np.count_nonzero(tally.spans[:, 1] >= 0))
    return FoundSubproblems(owners, sizes[~folded], weights[~folded], nonzeros, linking, coupling)


def column_owners(A: SparseColumns, owners: Integers) -> Integers:
    """An empty column goes with the one before it, so that unused variables do not swell the first
    stage."""
    return _column_owners(A.indptr, A.indices, owners)


def _join_spans(first: Integers, second: Integers) -> Integers:
    return np.where([True, False, False], np.minimum(first, second), np.maximum(first, second))


@dataclass(frozen=True)
class _Tally(Totals):
    """What one pass tells of the components. `_add_up` describes the arrays."""

    sums: Any
    unowned: Integers  # the columns that are lone, and those that link
    spans: Any = combined_by(_join_spans)

    @classmethod
    def fold(cls, owners: Integers) -> Fold:
        border, places = np.flatnonzero(owners < 0), owners.copy()
        places[border] = -1 - np.arange(border.size)
        start = partial(cls._empty, owners.size, int(owners.max()) + 1, border.size)
        return Fold(start, partial(cls._add, owners=owners, places=places))

    @classmethod
    def _empty(cls, rows: int, components: int, border: int) -> "_Tally":
        spans = np.tile([rows, -1, 0], (border, 1))
        return cls(np.zeros((components, 3), np.int64), np.zeros(2, np.int64), spans)

    def _add(self, block: Block, owners: Integers, places: Integers) -> None:
        labels = column_owners(A := as_sparse(block.matrix), owners)
        _add_up(A.indptr, A.indices, labels, block.start, places, self.sums, self.spans)
        self.unowned[:] += np.count_nonzero(labels == LONE), np.count_nonzero(labels == LINKING)

    def with_rows_given_back(self, owners: Integers) -> Integers | None:
        """Each row of the border that meets just one component joins it. None if none does."""
        least, greatest, is_held = self.spans.T
        if not (own := (least == greatest) & (is_held == 0)).any():
            return None
        owners = owners.copy()
        owners[np.flatnonzero(owners < 0)[own]] = least[own]
        return owners


def _first_stage(tally: _Tally, sizes: Integers, most: int) -> Flags:
    """The components that would only constrain the linking columns, cut by cut, as subproblems.

    They are those with no column, and those with few like them: in size and linking columns, in
    size, or even in the octave of that. Any choice is right, so each kind is taken only if small.
    """
    (columns, _, links), (lone, linking) = tally.sums.T, tally.unowned.tolist()
    room = most - linking - lone
    shapes, few = (sizes << 32) + columns, min(room, FEW_COLUMNS + linking)
    octaves = np.frexp(sizes)[1] * 64 + np.frexp(columns)[1]
    kinds = [(columns == 0, 0), (_is_odd(shapes + links), few), (_is_odd(shapes), few)]
    kinds += [(np.bincount(octaves)[octaves] < LOOK_ALIKES, room)]
    folded, rows = np.zeros(sizes.size, np.bool_), min(2 * most, FOLDED_SHARE * sizes.sum())
    for kind, allowed in kinds:
        more = folded | (kind & (columns <= allowed))
        if sizes.sum(where=more) <= rows and columns.sum(where=more) <= allowed:
            folded = more
    return folded


def _is_odd(traits: Integers) -> Flags:
    _, kinds, counts = np.unique(traits, return_inverse=True, return_counts=True)
    return counts[kinds] < LOOK_ALIKES


@block_kernel
def _column_owners(indptr: Indices, indices: Indices, owners: Integers) -> Integers:
    labels, label = np.empty(indptr.size - 1, np.int64), LONE
    for j in range(labels.size):
        least, greatest = owners.size, LONE
        for k in range(indptr[j], indptr[j + 1]):
            owner = owners[indices[k]]
            if owner != COUPLING:
                least, greatest = min(least, owner), max(greatest, owner)
        if indptr[j] == indptr[j + 1]:
            label = max(label, LONE)
        else:
            label = LINKING if greatest > max(least, LONE) else greatest
        labels[j] = label
    return labels


@block_kernel
def _add_up(
    indptr: Indices,
    indices: Indices,
    labels: Integers,
    start: int,
    places: Integers,
    sums: Accumulator,
    spans: Accumulator,
) -> None:
    """A row's place is its component, or else -1 less its number in the border.

    A component sums its columns, their entries, and a hash of its linking columns' numbers. A row
    of the border gets the least and greatest component that it meets, and whether a lone column
    holds it to another such row.
    """
    for j in range(labels.size):
        label, length = labels[j], np.int64(indptr[j + 1]) - np.int64(indptr[j])
        if label >= 0:
            sums[label, 0] += 1
            sums[label, 1] += length
        if label >= 0 and not spans.size:
            continue
        key = (start + j + 1) * 0x5851F42D4C957F2D
        for k in range(indptr[j], indptr[j + 1]):
            place = places[indices[k]]
            if place >= 0 and label == LINKING:
                sums[place, 2] += key ^ (key >> 29)
            elif place < 0 and label >= 0:
                spans[-1 - place, 0] = min(spans[-1 - place, 0], label)
                spans[-1 - place, 1] = max(spans[-1 - place, 1], label)
            elif label == LONE and length > 1:
                spans[-1 - place, 2] = 1
