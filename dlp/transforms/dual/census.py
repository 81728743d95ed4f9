"""Telling linking columns from private ones, by their lengths."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csc_array

from dlp.engine.parts.broadcast import Fold
from dlp.engine.totals import Totals, combined_by
from dlp.kernels import matrix
from dlp.kernels.compensated import Sum
from dlp.kernels.sparse import Indices
from dlp.model.block import (
    Block,
    DenseColumns,
    Floats,
    Integers,
    Matrix,
    SparseColumns,
    compact,
)
from dlp.model.source import Outline, Source
from dlp.sources.arrays.pieces import as_array
from dlp.sources.by_rows import TALL_ROWS, ByRows, is_tall
from dlp.support.jit import Accumulator, Strided, block_kernel
from dlp.transforms.dual.reductions import Private
from dlp.transforms.dual.variables import without_entries
from dlp.transforms.given import GivenLP, Search

LONGEST_PRIVATE = 32
"""A column with more entries is linking. A shorter one may still turn out to be."""

PRIVATE_PER_ROW = 32
"""With more columns to a row, the LP is screened better than its dual would be."""

HELD_PER_ROW = 8
"""So many private entries to a row count as vectors of the rows' length. More must fit memory."""

PRIVATE_BYTES = 100
"""For each private entry on the driver, with its column and its piece."""

LINKED_SHARE = 0.2
"""The long columns have at least so many entries to a row, or they are not what ties the rows."""

CROWD = 4
"""A row in which more short columns meet, singletons aside, is in no tiny component."""

CROWDED_SHARE = 0.005
"""Of the rows, so many may be crowded: an objective that is stated as a row, or rare features."""

CROWDED_SHARE_IN_ALL = 0.05
"""The same for all blocks together. In a shuffled LP, one block shows no crowd."""

FEW_COLUMNS = 500
"""The dual of a tall LP with no more columns has few rows, whether or not some are private."""


@dataclass(frozen=True)
class Census:
    """Of a minimisation."""

    long: Integers  # the numbers of the long columns
    linking: Block  # their costs and bounds
    entries: int  # how many they have
    short: Integers  # the numbers of the others
    private: Private

    @property
    def is_crowded(self) -> bool:
        """Whether the short columns tie so many rows that no reduction is worth trying."""
        B = self.private.B
        lengths = np.diff(B.indptr)
        crowds = np.bincount(B.indices[np.repeat(lengths > 1, lengths)])
        return bool(np.count_nonzero(crowds > CROWD) > CROWDED_SHARE_IN_ALL * B.shape[0])


def _add_sums(first: Floats, second: Floats) -> Floats:
    total = Sum(first[..., 0], first[..., 1]) + Sum(second[..., 0], second[..., 1])
    return np.stack((total.high, total.low), axis=-1)


@dataclass(frozen=True)
class _SortedOut(Totals):
    """Of a run of blocks."""

    parts: list[tuple[Integers, Block, int, Integers, Block]]
    sums: Floats = combined_by(_add_sums)  # as `_add_to_rows` has them

    @classmethod
    def empty(cls, rows: int) -> "_SortedOut":
        return cls([], np.zeros((rows, 2, 2)))

    def add(self, block: Block) -> None:
        lengths = lengths_of(block.matrix)
        long, short = np.flatnonzero(is_long := lengths > LONGEST_PRIVATE), np.flatnonzero(~is_long)
        if long.size:
            weights = np.random.default_rng(block.start).uniform(-1, 1, long.size)
            _add_to_rows(*matrix.arrays(matrix.as_sparse(block.matrix)), long, weights, self.sums)
        linking = without_entries(block.c[long], block.lower[long], block.upper[long])
        private = matrix.take(block, short) if long.size else block
        entries = int(lengths[long].sum())
        self.parts.append((block.start + long, linking, entries, block.start + short, private))


def may_have_private_columns(given: GivenLP) -> bool:
    """From the outline and at most one block."""
    m, n = given.outline.rows, given.outline.cols
    if m < TALL_ROWS or not 0 < n <= PRIVATE_PER_ROW * m or given.outline.local_rows:
        return False
    if is_tall(m, n) and n <= FEW_COLUMNS:
        return False
    if isinstance(given.source, ByRows):
        return is_tall(m, n) and given.look(given.source.original, _has_few_long_columns)
    return given.look(given.source, _has_tiny_components, given.budget)


def _has_few_long_columns(by_rows: Source) -> bool:
    if not isinstance(rows := by_rows.read(0).matrix, SparseColumns):
        return False
    long = np.bincount(rows.indices, minlength=rows.rows) > LONGEST_PRIVATE
    return PRIVATE_PER_ROW * int(long.sum()) <= rows.rows


def _has_tiny_components(source: Source, budget: int) -> bool:
    outline = source.outline
    m, n = outline.rows, outline.cols
    # Of the blocks that have many short columns, the heaviest is likeliest to have long ones too.
    widths, sizes = np.array(
        [(each.stop - each.start, each.nonzeros) for each in outline.extents]
    ).T
    excess = sizes - LONGEST_PRIVATE * widths
    index = np.argmax(widths if (excess > 0).all() else np.where(excess > 0, 0, sizes / widths))
    lengths = lengths_of(A := source.read(int(index)).matrix)
    short = lengths <= LONGEST_PRIVATE
    long_entries = excess[excess > 0].sum() + lengths[~short].sum() * widths.size
    if 2 * np.count_nonzero(short) < short.size or long_entries < LINKED_SHARE * m:
        return False
    if n * lengths[short].mean() > max(HELD_PER_ROW * m, budget / PRIVATE_BYTES):
        return False
    shared = matrix.as_sparse(matrix.take_columns(A, np.flatnonzero(short & (lengths > 1))))
    return bool(np.count_nonzero(np.bincount(shared.indices) > CROWD) <= CROWDED_SHARE * m)


def take_census(lp: Outline) -> Search[Census]:
    """One pass."""
    found = yield Fold(partial(_SortedOut.empty, lp.rows), _SortedOut.add)
    long, linking, entries, short, parts = zip(*found.parts, strict=True)
    sketch, norms = (found.sums[:, kind, 0] + found.sums[:, kind, 1] for kind in range(2))
    own, variables = matrix.join(parts), matrix.join(linking)
    if lp.maximize:
        own, variables = replace(own, c=-own.c), replace(variables, c=-variables.c)
    vectors = compact(own.c), compact(own.lower), compact(own.upper)
    columns = csc_array(as_array(own.matrix)), *vectors
    private = Private(*columns, lp.row_lower, lp.row_upper, sketch, norms)
    return Census(np.concatenate(long), variables, sum(entries), np.concatenate(short), private)


def lengths_of(A: Matrix) -> Integers:
    if isinstance(A, DenseColumns):
        return np.count_nonzero(A.transposed, axis=1)
    return (A.indptr[1:] - A.indptr[:-1]).astype(np.int64)


@block_kernel
def _add_to_rows(
    indptr: Indices,
    indices: Indices,
    data: Strided,
    picked: Integers,
    weights: Floats,
    sums: Accumulator,
) -> None:
    """Of the picked columns, each row's weighted sum and its 1-norm. Each has its rounding error
    beside it, so that its last digit does not depend on who adds which blocks."""
    for position, j in enumerate(picked):
        weight = weights[position]
        for k in range(indptr[j], indptr[j + 1]):
            i = indices[k]
            for kind in range(2):
                before, term = sums[i, kind, 0], abs(data[k]) if kind else weight * data[k]
                part = (before + term) - before
                sums[i, kind, 0] = before + term
                sums[i, kind, 1] += (before - (before + term - part)) + (term - part)
