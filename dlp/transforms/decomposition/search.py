"""Looking for a border, and judging whether it pays.

The first pass counts lengths, and tries the columns alone, from the longest. Until the answer is
clear, further passes try the rows alone, both together, and both by rarity. Each gives every
threshold's components, and the threshold that promises the least work is kept. A last pass assigns
the columns.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dlp.engine.parts.broadcast import Broadcast, Fold
from dlp.engine.totals import Totals
from dlp.kernels.matrix import as_sparse
from dlp.model.block import Block, SparseColumns
from dlp.model.source import Outline, Source
from dlp.transforms.decomposition.forest import MergeForest
from dlp.transforms.decomposition.orders import BorderSuspects, Lengths, Order
from dlp.transforms.decomposition.owners import FoundSubproblems, assign
from dlp.transforms.detection import FoundGroups
from dlp.transforms.given import GivenLP, Search

LEAST_ROWS = 2000
"""With fewer rows on the driver, a factor of them all takes little time."""

ROWS_PER_TIE = 5
"""The border is at most a fifth of the rows that the driver would have without it."""

MOST_TIES = 5000
"""With a larger border, the master problem is as hard as the LP."""

LARGEST_SHARE = 0.25
"""Of the rows. One larger subproblem would take as long as the whole LP."""

MOST_ROWS = 20_000
"""In a subproblem. On a larger one the simplex method is slower than a factor of the whole LP."""

SEVERAL_ROWS_SHARE = 0.1
"""Of the rows, so many share their subproblem. Single rows are for groups and the dual."""

LINKS_PER_SUBPROBLEM = 1
"""A pass gives a cut for each subproblem at most. With more linking columns it tells too little."""

MANY_SUBPROBLEMS = 100
"""With coupling rows and fewer than this, presolve and the general methods do better. Unequal ones
count as (sum of rows)^2 / sum of rows^2, which a few large ones bring down."""

SUBPROBLEMS_PER_ROW = 3
"""The gain comes from samples of them, which need several to each coupling row."""

MANY_ROWS = 200_000
"""From here it is worth keeping the rows out of the driver's Newton system all the same."""

EASY_ROWS = 1000
"""The simplex method's time on r rows goes as r (r + this): it is about linear up to here."""

FEW_TIES = 10
"""The passes over the subproblems go as the square root of the border's size plus this."""

GLANCED_ENTRIES = 400_000
"""So many connect more than `MOST_ROWS` rows, in an LP that does not fall apart."""


@dataclass(frozen=True)
class _Cut:
    work: float
    is_clear: bool  # it has ties, and they are fewer than the subproblems of several rows
    forest: MergeForest
    threshold: int


@dataclass(frozen=True)
class _FirstPass(Totals):
    lengths: Lengths
    forest: MergeForest

    @classmethod
    def empty(cls, rows: int) -> "_FirstPass":
        return cls(Lengths.empty(rows), MergeForest(Order.of_columns(rows)))

    def add(self, block: Block) -> None:
        self.lengths.add(A := as_sparse(block.matrix))
        self.forest.add(A)


def may_have_subproblems(given: GivenLP, groups: Broadcast[FoundGroups] | None) -> bool:
    """The rows of any `groups` would not be on the driver anyway, so only the others count."""
    if given.outline.rows < LEAST_ROWS or not given.outline.cols:
        return False
    return given.look(given.by_columns, _falls_apart, groups)


def _falls_apart(source: Source, groups: FoundGroups | None) -> bool:
    """Whether some columns leave the rows in small components, once the likeliest ties are out."""
    outline = source.outline
    if (rows := _rows_beside(outline, groups)) < LEAST_ROWS:
        return False
    if not (glanced := _glanced(source)):
        return False
    lengths = Lengths.empty(outline.rows)
    for A in glanced:
        lengths.add(A)
    forest = MergeForest(BorderSuspects(lengths, _most_ties(rows)).likeliest())
    for A in glanced:
        forest.add(A)
    sizes = np.bincount(np.delete(forest.components(0), groups.rows if groups else []) + 1)[1:]
    return bool(sizes.max(initial=0) <= _most_rows(rows))


def _glanced(source: Source) -> list[SparseColumns]:
    """`GLANCED_ENTRIES`, from the middle block on. A large LP has them in that block alone."""
    count, left, glanced = len(source.outline.extents), GLANCED_ENTRIES, []
    for index in range(count // 2, count // 2 + count):
        if left <= 0 or not isinstance(A := source.read(index % count).matrix, SparseColumns):
            break
        indptr = A.indptr[: np.searchsorted(A.indptr, left) + 1]
        glanced.append(replace(A, indptr=indptr, indices=A.indices[: indptr[-1]]))
        left -= max(int(indptr[-1]), indptr.size)
    return glanced


def find_subproblems(lp: Outline, groups: FoundGroups | None) -> Search[FoundSubproblems | None]:
    """None unless a small border leaves only small ones. `groups` are as for the glance."""
    most = _most_ties(_rows_beside(lp, groups))
    first = yield Fold(partial(_FirstPass.empty, lp.rows), _FirstPass.add)
    lengths, forest = first.lengths, first.forest
    best = _best_cut(forest, lengths, most)
    if not (best and best.is_clear) and (suspects := BorderSuspects(lengths, most)):
        orders = [suspects.rows_by_length] * suspects.are_of_both_sides
        for order in (*orders, suspects.by_length, suspects.by_rarity):
            if order == suspects.by_rarity and not _has_other_borders(forest):
                break
            forest = yield Fold(partial(MergeForest, order()), _add_block)
            cut = _best_cut(forest, lengths, most)
            best = cut if cut and not (best and best.work <= cut.work) else best
            if best and best.is_clear:
                break
    if best is None:
        return None
    found = yield from assign(best.forest.components(best.threshold), lengths.rows, most)
    return found if found.linking <= most and found.weights.any() else None


def pays(found: FoundSubproblems) -> bool:
    """Whether these are solved sooner in their blocks than as plain rows."""
    sizes, rows = found.sizes, int(found.sizes.sum())
    if found.linking > LINKS_PER_SUBPROBLEM * np.count_nonzero(sizes > 1):
        return False
    if found.linking and not found.coupling:
        return True
    needed = max(MANY_SUBPROBLEMS, SUBPROBLEMS_PER_ROW * (found.owners.size - rows))
    return rows >= MANY_ROWS or rows**2 >= needed * int(sizes @ sizes)


def _most_ties(rows: int) -> int:
    return min(MOST_TIES, rows // ROWS_PER_TIE)


def _most_rows(rows: int) -> float:
    return min(MOST_ROWS, LARGEST_SHARE * rows)


def _rows_beside(lp: Outline, groups: FoundGroups | None) -> int:
    return lp.rows - (groups.rows.size if groups else 0)


def _add_block(forest: MergeForest, block: Block) -> None:
    forest.add(as_sparse(block.matrix))


def _has_other_borders(by_length: MergeForest) -> bool:
    """Whether all suspects together make one, and another order could take out others first."""
    largest = by_length.sizes().largest
    return bool(largest.size > 2 and largest[0] <= _most_rows(by_length.order.rows.size))


def _best_cut(forest: MergeForest, lengths: Lengths, most: int) -> _Cut | None:
    rows, borders = lengths.rows.size, forest.order.borders(lengths)
    sizes = forest.sizes()
    work = np.sqrt(borders + FEW_TIES) * (sizes.squares + EASY_ROWS * rows)
    fits = (borders <= most) & (sizes.largest <= _most_rows(rows))
    fits &= rows - sizes.singles >= SEVERAL_ROWS_SHARE * rows
    if not fits.any():
        return None
    best = int(np.where(fits, work, np.inf).argmin())
    return _Cut(work[best], bool(0 < borders[best] <= sizes.others[best]), forest, best)
