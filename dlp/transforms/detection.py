"""Finding groups among plain rows: a large set of rows of which no two share a column.

One pass gives each row's length, and its first and last column. The lengths bound how many groups
there can be, which dismisses most LPs. And rows whose spans of columns do not overlap are groups,
so an LP that is written group by group needs no more.

Otherwise each column votes for its shortest row, and a row that has all its columns' votes is
taken. That is a round of Luby's method for an independent set, and needs no order or transpose.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dlp.engine.parts.broadcast import Fold
from dlp.engine.totals import Totals, smallest
from dlp.kernels import matrix
from dlp.kernels.sparse import Indices
from dlp.model.block import Block, Flags, Floats, Integers, SparseColumns
from dlp.model.source import Outline, Source
from dlp.support.jit import Accumulator, block_kernel
from dlp.transforms.given import GivenLP, Search

NEVER = np.iinfo(np.int64).max
"""The rank of a row that gets no votes, and the first column of an empty row."""

LEAST_GROUPS = 1000
"""Fewer groups cost less as rows of the Newton system than finding them would."""

GROUPS_PER_ROW = 2
"""There must be so many groups for each other row, or a sparse factor of all rows does as well."""

SIFTED_WIDTH = 12
"""From so many columns to a row, sifting solves the LP in a few passes as it is."""

CLEAR_GAIN = 5
"""Groups must then do more. So many to each other row leave a far smaller Newton system."""

SMALL_SET_WIDTH = 20
"""From so many columns to a row, the working set is a small share of the LP."""

SMALL_SET_ROWS = 10_000
"""With no more rows than this, its steps also take little time, whatever rows they are."""

GROUPS_PER_ROW_IF_SMALL_SET = 200
"""Groups then pay only if they are so many that samples of them save the steps on all columns."""

LONE_SHARE = 0.2
"""With a larger share of the columns in no group, the LP is screened better by single columns."""

SLACKS_PER_ROW = 2
"""Beside that share, each other row may have so many lone columns, for shortfall and excess."""

GLANCED_ENTRIES = 50_000
"""A sample of so many entries shows how they are spread over the rows."""

ROUNDS = 3
"""The most rounds of Luby's method. A later one takes rows whose rivals were not taken either."""

FEW_MISSED = 0.1
"""The search ends once it could take out at most this share of the rows that are left."""

FIRST_ROUND_SHARE = 0.6
"""In an LP of groups, the first round finds most of them. With less than this share of the number
that would pay, the search is given up."""


@dataclass(frozen=True)
class FoundGroups:
    rows: Integers  # in the order of their first columns, so that sorted columns stay as they are
    sizes: Integers
    ends: Integers | None = None  # the column after each one's last, if no two are interleaved


@dataclass(frozen=True)
class _Census(Totals):
    lengths: Any
    spans: Any = smallest()  # each row's first column, and its last, negated

    @classmethod
    def empty(cls, rows: int) -> "_Census":
        return cls(np.zeros(rows, np.int64), np.full((rows, 2), NEVER))

    def add(self, block: Block) -> None:
        A = matrix.as_sparse(block.matrix)
        _count_entries(A.indptr, A.indices, block.start, self.lengths, self.spans)


@dataclass(frozen=True)
class _Rivals(Totals):
    ranks: Any = smallest()

    @classmethod
    def empty(cls, rows: int) -> "_Rivals":
        return cls(np.full((rows, 2), NEVER))

    def add(self, block: Block, ranks: Integers) -> None:
        A = matrix.as_sparse(block.matrix)
        _extreme_votes(A.indptr, A.indices, ranks, self.ranks)


def may_have_groups(given: GivenLP) -> bool:
    if given.outline.rows < LEAST_GROUPS or given.outline.cols < 2 * LEAST_GROUPS:
        return False
    return given.look(given.by_columns, _has_short_columns)


def _has_short_columns(source: Source) -> bool:
    """Whether sampled columns have at most one entry each, on average, outside the long rows."""
    outline = source.outline
    if not isinstance(A := source.read(len(outline.extents) // 2).matrix, SparseColumns):
        return False
    cols = min(A.cols, int(np.searchsorted(A.indptr, max(GLANCED_ENTRIES, 4 * outline.rows))))
    lengths = np.bincount(A.indices[: A.indptr[cols]], minlength=outline.rows)
    return _most_disjoint(lengths, cols) >= _fewest_that_pay(outline.rows, outline.cols)


def find_groups(lp: Outline) -> Search[FoundGroups | None]:
    """The groups, or None if they would not pay. It takes one pass, or with votes a few."""
    census = yield Fold(partial(_Census.empty, lp.rows), _Census.add)
    lengths, first, ends = census.lengths, census.spans[:, 0], 1 - census.spans[:, 1]
    # A row of one entry is a mere bound, so it makes no group worth having.
    useful, fewest = lengths > 1, _fewest_that_pay(lp.rows, lp.cols)
    most = _most_disjoint(lengths[lengths != 1], lp.cols)
    if most < fewest:
        return None
    enough = most - FEW_MISSED * (np.count_nonzero(lengths != 1) - most)

    taken = in_order = _apart(lengths, first, ends, lp.cols)
    if (count := np.count_nonzero(in_order[lengths != 1])) < max(enough, fewest):
        # Where groups could only just pay, they are not worth the passes of further rounds.
        rounds = ROUNDS if most >= CLEAR_GAIN * (lp.rows - most) else 1
        voted = yield from _by_votes(lengths, rounds, FIRST_ROUND_SHARE * fewest, enough)
        taken = voted if np.count_nonzero(voted[lengths != 1]) > count else in_order

    groups, left = np.count_nonzero(taken & useful), np.count_nonzero(~taken)
    if groups < max(LEAST_GROUPS, _groups_per_row(lp.rows, lp.cols) * int(left)):
        return None
    if lp.cols - lengths[taken].sum() > LONE_SHARE * lp.cols + SLACKS_PER_ROW * left:
        return None
    rows = np.flatnonzero(taken)[np.argsort(first[taken], kind="stable")]
    last_ends = np.where(lengths[rows] > 0, ends[rows], lp.cols)
    return FoundGroups(rows, lengths[rows], last_ends if taken is in_order else None)


def _groups_per_row(rows: int, cols: int) -> int:
    """How many there must be to each other row, to do better than the LP as it is."""
    if cols >= SMALL_SET_WIDTH * rows and rows <= SMALL_SET_ROWS:
        return GROUPS_PER_ROW_IF_SMALL_SET
    return CLEAR_GAIN if cols >= SIFTED_WIDTH * rows else GROUPS_PER_ROW


def _fewest_that_pay(rows: int, cols: int) -> int:
    return max(LEAST_GROUPS, rows - rows // (1 + _groups_per_row(rows, cols)))


def _most_disjoint(lengths: Integers, cols: int) -> int:
    """A bound on how many rows can share no column: the shortest, until the columns run out."""
    return int(np.searchsorted(np.cumsum(np.sort(lengths)), cols, side="right"))


def _apart(lengths: Integers, first: Integers, ends: Integers, cols: int) -> Flags:
    """The most rows whose spans do not overlap, and of such sets the one with most columns."""
    taken = lengths == 0
    rows = np.flatnonzero(~taken)
    rows = rows[np.argsort(ends[rows], kind="stable")]
    worth = (lengths[rows] > 1) + lengths[rows] / (cols + 1)
    taken[rows] = _schedule(np.searchsorted(ends[rows], first[rows], side="right"), worth)
    return taken


def _by_votes(lengths: Integers, rounds: int, hopeful: float, enough: float) -> Search[Flags]:
    """A further round takes two or three passes, and is made between those two counts of rows."""
    rows = lengths.size
    ranks, counted = lengths * rows + np.arange(rows), lengths != 1
    taken, barred = lengths == 0, np.zeros(rows, np.bool_)
    eligible = ~taken
    for left in reversed(range(rounds)):
        least, _ = yield from _rivals(ranks, eligible)
        taken |= eligible & (least == ranks)
        if not (left and hopeful <= np.count_nonzero(taken & counted) < enough):
            break
        # A short row that alone keeps out two others, as a rare offer's budget does, gives way.
        least, greatest = yield from _rivals(ranks, taken)
        blocked = least[~taken & ~barred & (least == greatest)] % rows
        if (yielding := np.bincount(blocked, minlength=rows) >= 2).any():
            taken, barred = taken & ~yielding, barred | yielding
            least, _ = yield from _rivals(ranks, taken)
        if not (eligible := ~taken & ~barred & (least == NEVER)).any():
            break
    return taken


def _rivals(ranks: Integers, among: Flags) -> Search[tuple[Integers, Integers]]:
    """For each row, the least and the greatest rank that one of its columns votes for."""
    vote = partial(_Rivals.add, ranks=np.where(among, ranks, NEVER))
    found = yield Fold(partial(_Rivals.empty, ranks.size), vote)
    return found.ranks[:, 0], -found.ranks[:, 1]


@block_kernel
def _count_entries(
    indptr: Indices, indices: Indices, start: int, lengths: Accumulator, spans: Accumulator
) -> None:
    """Each row's number of entries, and its span as `_Census` has it. Blocks come in order."""
    for j in range(indptr.size - 1):
        for k in range(indptr[j], indptr[j + 1]):
            i = indices[k]
            lengths[i] += 1
            spans[i, 0], spans[i, 1] = min(spans[i, 0], start + j), -(start + j)


@block_kernel
def _schedule(earlier: Integers, worth: Floats) -> Flags:
    """Weighted interval scheduling. The intervals are in the order of their ends, and the first
    `earlier[i]` of them end before interval i begins."""
    best, chosen = np.zeros(worth.size + 1), np.zeros(worth.size, np.bool_)
    for i in range(worth.size):
        best[i + 1] = max(best[i], best[earlier[i]] + worth[i])
    count = worth.size
    while count:
        chosen[count - 1] = best[count] > best[count - 1]
        count = earlier[count - 1] if chosen[count - 1] else count - 1
    return chosen


@block_kernel
def _extreme_votes(indptr: Indices, indices: Indices, ranks: Integers, found: Accumulator) -> None:
    """For each row, the least and the greatest of its columns' least ranks, but for `NEVER`.

    The second is negated, so that both are combined by their minimum.
    """
    for j in range(indptr.size - 1):
        least = NEVER
        for k in range(indptr[j], indptr[j + 1]):
            least = min(least, ranks[indices[k]])
        for k in range(indptr[j], indptr[j + 1] if least < NEVER else indptr[j]):
            i = indices[k]
            found[i, 0], found[i, 1] = min(found[i, 0], least), min(found[i, 1], -least)
