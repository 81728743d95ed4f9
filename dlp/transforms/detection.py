"""Finding groups among plain rows: a large set of rows of which no two share a column.

Each column votes for its shortest row, and a row that has all its columns' votes is taken. That is
one round of Luby's method for an independent set, and it needs no order and no transpose.
"""

from dataclasses import dataclass

import numpy as np

from dlp.engine.lp import LP
from dlp.engine.totals import Totals, smallest
from dlp.kernels import matrix
from dlp.kernels.sparse import Indices
from dlp.model.block import Block, Flags, Integers, SparseColumns
from dlp.model.source import Source
from dlp.support.jit import block_kernel

NEVER = np.iinfo(np.int64).max
"""The rank of a row that gets no votes, and the first column of an empty row."""

LEAST_GROUPS = 1000
"""Fewer groups cost less as rows of the Newton system than finding them would."""

GROUPS_PER_ROW = 5
"""There must be so many groups for each other row, or a sparse factor of all rows does as well."""

GROUPED_SHARE = 0.8
"""This share of the columns must lie in groups, or the LP is screened better by single columns."""

GLANCED_ENTRIES = 50_000
"""A sample of so many entries shows how they are spread over the rows."""

ROUNDS = 4
"""The most rounds of Luby's method. A later one takes rows whose rivals were not taken either."""

FEW_LEFT = 0.02
"""The rounds end once no more than this share of the rows is left."""


@dataclass(frozen=True)
class FoundGroups:
    rows: Integers  # in the order of their first columns, so that sorted columns stay as they are
    sizes: Integers


@dataclass(frozen=True)
class _RowLengths(Totals):
    lengths: Integers
    first: Integers = smallest()


@dataclass(frozen=True)
class _Rivals(Totals):
    ranks: Integers = smallest()


def may_have_groups(source: Source) -> bool:
    """Whether sampled columns have at most one entry each, on average, outside the long rows."""
    outline = source.outline
    if outline.rows < LEAST_GROUPS or outline.cols < 2 * LEAST_GROUPS:
        return False
    if not isinstance(A := source.read(len(outline.extents) // 2).matrix, SparseColumns):
        return False
    cols = min(A.cols, int(np.searchsorted(A.indptr, max(GLANCED_ENTRIES, 4 * outline.rows))))
    lengths = np.bincount(A.indices[: A.indptr[cols]], minlength=outline.rows)
    shorter = outline.rows - outline.rows // (1 + GROUPS_PER_ROW)
    return bool(np.partition(lengths, shorter - 1)[:shorter].sum() <= cols)


def find_groups(lp: LP) -> FoundGroups | None:
    """The groups, or None if they are too few to pay. It takes two passes, or a few more."""
    census = lp.sweep(_row_lengths, lp.block)
    lengths, every = census.lengths, np.arange(lp.rows)
    ranks, taken, barred = lengths * lp.rows + every, lengths == 0, np.zeros(lp.rows, np.bool_)
    eligible = ~taken
    for _ in range(ROUNDS):
        taken |= eligible & (_rivals(lp, ranks, eligible)[0] == ranks)
        if np.count_nonzero(~taken) <= FEW_LEFT * lp.rows:
            break
        # A short row that alone keeps out two others, as a rare offer's budget does, gives way.
        least, greatest = _rivals(lp, ranks, taken)
        blocked = least[~taken & ~barred & (least == greatest)] % lp.rows
        if (yielding := np.bincount(blocked, minlength=lp.rows) >= 2).any():
            taken, barred = taken & ~yielding, barred | yielding
            least, _ = _rivals(lp, ranks, taken)
        if not (eligible := ~taken & ~barred & (least == NEVER)).any():
            break
    useful, left = np.count_nonzero(lengths[taken] > 1), np.count_nonzero(~taken)
    if useful < max(LEAST_GROUPS, GROUPS_PER_ROW * int(left)):
        return None
    if lengths[taken].sum() < GROUPED_SHARE * lp.cols:
        return None
    rows = every[taken][np.argsort(census.first[taken], kind="stable")]
    return FoundGroups(rows, lengths[rows])


def _rivals(lp: LP, ranks: Integers, among: Flags) -> tuple[Integers, Integers]:
    """For each row, the least and the greatest rank that one of its columns votes for."""
    found = lp.sweep(_vote, lp.block, np.where(among, ranks, NEVER)).ranks
    return found[:, 0], -found[:, 1]


def _row_lengths(block: Block) -> _RowLengths:
    A = matrix.as_sparse(block.matrix)
    return _RowLengths(*_count_entries(A.indptr, A.indices, A.rows, block.start))


def _vote(block: Block, ranks: Integers) -> _Rivals:
    A = matrix.as_sparse(block.matrix)
    return _Rivals(_extreme_votes(A.indptr, A.indices, ranks))


@block_kernel
def _count_entries(
    indptr: Indices, indices: Indices, rows: int, start: int
) -> tuple[Integers, Integers]:
    """Each row's number of entries, and its first column."""
    lengths, first = np.zeros(rows, np.int64), np.full(rows, NEVER)
    for j in range(indptr.size - 2, -1, -1):
        for k in range(indptr[j], indptr[j + 1]):
            lengths[indices[k]] += 1
            first[indices[k]] = start + j
    return lengths, first


@block_kernel
def _extreme_votes(indptr: Indices, indices: Indices, ranks: Integers) -> Integers:
    """For each row, the least and the greatest of its columns' least ranks, but for `NEVER`.

    The second is negated, so that both are combined by their minimum.
    """
    found = np.full((ranks.size, 2), NEVER)
    for j in range(indptr.size - 1):
        least = NEVER
        for k in range(indptr[j], indptr[j + 1]):
            least = min(least, ranks[indices[k]])
        for k in range(indptr[j], indptr[j + 1] if least < NEVER else indptr[j]):
            i = indices[k]
            found[i, 0], found[i, 1] = min(found[i, 0], least), min(found[i, 1], -least)
    return found
