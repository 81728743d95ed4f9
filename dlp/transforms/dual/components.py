"""An LP as linking columns and tiny components.

After the reductions, each short column has one of these roles.

    settled      it is fixed, or in no row that has a bound: a constant
    singleton    it is in one row: a term of that row's `pieces`
    shared       it is in several rows that have no other such column: a group of the dual
    promoted     any other: it is linking after all

A shared column's bounds, other than 0, are one more row of its group.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array

from dlp.kernels import matrix
from dlp.model.block import Block, Floats, Integers, compact
from dlp.model.source import Outline
from dlp.sources.by_rows import is_tall
from dlp.transforms.dual.census import Census, take_census
from dlp.transforms.dual.pieces import Pieces, RowCosts, by_row_and_price, reconcile
from dlp.transforms.dual.reductions import Private, Reduction, reduce
from dlp.transforms.dual.variables import (
    flagged,
    has_unit_row,
    on_bounds,
    unit_row,
    without_entries,
)
from dlp.transforms.given import Search

PROMOTED_WEIGHT = 4
"""A promoted column counts as so many long ones, since an LP factorises well with short columns."""

GROUPS_PER_ROW = 2
"""With fewer shared columns to a linking one, they cost the dual less as rows than as groups."""

BOUNDS = -1
"""In place of a row's number, for the row that holds a shared column's bounds."""

Steps = tuple[Integers, Floats]
"""Some short columns, and how far each moves along a ray."""


@dataclass(frozen=True)
class RowOrder:
    """The components' rows are sorted by group, and those in no group come last."""

    given: int  # rows of the LP, of which the free ones are left out
    rows: Integers  # the LP's number for each
    labels: Integers  # each one's group, or -1; empty if there are no groups
    weights: Floats  # its entry in that group's shared column
    starts: Integers  # each group's first row, and the end of the last

    @classmethod
    def of(cls, lp: Private, shared: Integers) -> "RowOrder":
        m, kept = lp.row_lower.size, ~lp.free_rows
        if not shared.size:
            return cls(m, np.flatnonzero(kept), shared, np.empty(0), np.zeros(1, np.int64))
        part, bounded = lp.live[:, shared], np.flatnonzero(has_unit_row(_columns(lp, shared)))
        ends, others = part.indptr[bounded + 1], np.flatnonzero(kept & ~flagged(part.indices, m))
        labels = np.insert(np.repeat(np.arange(shared.size), np.diff(part.indptr)), ends, bounded)
        return cls(
            m,
            np.append(np.insert(part.indices.astype(np.int64), ends, BOUNDS), others),
            np.append(labels, np.full(others.size, -1)),
            np.append(np.insert(part.data, ends, 1.0), np.zeros(others.size)),
            np.searchsorted(labels, np.arange(shared.size + 1)),
        )

    @property
    def is_as_given(self) -> bool:
        return not self.labels.size and self.rows.size == self.given

    def of_rows(self, vector: Floats) -> Floats:
        """From the LP's rows to these."""
        return vector if self.is_as_given else np.append(vector, 0.0)[self.rows]

    def as_matrix(self) -> csr_array:
        """Which does the same."""
        own = np.flatnonzero(self.rows != BOUNDS)
        return csr_array((np.ones(own.size), (own, self.rows[own])), (self.rows.size, self.given))


@dataclass(frozen=True)
class Role:
    """The short columns that have one role."""

    places: Integers  # among all short columns
    columns: Block  # their costs and bounds, after the reductions


@dataclass(frozen=True)
class SingletonColumns:
    """In the order of their terms."""

    places: Integers
    entries: Floats
    terms: RowCosts
    ray: Steps | None


@dataclass(frozen=True)
class LinkingPart:
    """What the linking columns are in the components' rows: `mixing` times G, and `promoted`."""

    columns: Block  # their bounds; and their costs, from which moved'G is still to be taken
    moved: Floats | None
    mixing: csr_array | None  # by default the identity
    promoted: csc_array
    entries: int  # about how many

    def activities(self, x: Floats, linked: Floats) -> Floats:
        """For these values of the linking columns, of which the long ones give `linked`."""
        mixed = linked if self.mixing is None else self.mixing @ linked
        return mixed + self.promoted @ x[x.size - self.promoted.shape[1] :]


@dataclass(frozen=True)
class Components:
    """Of a minimisation. Its vectors are all that is kept of the private columns."""

    long: Integers  # the numbers of the long columns
    short: Integers  # and of the others
    bounds: tuple[Floats, Floats]  # of the short columns, as given
    row_bounds: tuple[Floats, Floats]
    norms: Floats  # of the rows' entries in the long columns
    reductions: list[Reduction]
    order: RowOrder
    settled: Role
    singletons: SingletonColumns
    shared: Role
    promoted: Role
    pieces: Pieces
    linking: LinkingPart

    @property
    def private_columns(self) -> int:
        return self.short.size - self.promoted.places.size

    def constants(self) -> tuple[Floats, Steps | None]:
        """Each settled column is on the bound that its cost prefers, or if that is none, on any."""
        own = self.settled.columns
        resting = on_bounds(np.zeros(own.cols), own.lower, own.upper)
        best = np.where(own.c > 0, own.lower, np.where(own.c < 0, own.upper, resting))
        endless = np.isinf(best)
        ray = (self.settled.places[endless], np.sign(best[endless])) if endless.any() else None
        return np.where(endless, resting, best), ray


def find_components(outline: Outline, groups: bool) -> Search[Components | None]:
    """None unless the dual has far fewer rows than the LP, and has `groups` only if allowed."""
    census = yield from take_census(outline)
    given, m = census.private, census.private.row_lower.size
    if not is_tall(m, census.long.size) or census.is_crowded:
        return None
    lp, reductions = reduce(given)
    shared, promoted = _shared_and_promoted(lp, census.long.size)
    rows = census.long.size + PROMOTED_WEIGHT * promoted.size
    if not is_tall(m, rows) or lp.free_rows.all() or (shared.size and not groups):
        return None

    def role(places: Integers) -> Role:
        return Role(places, _columns(lp, places))

    order = RowOrder.of(lp, shared)
    singletons = _singletons(lp, order, _columns(lp, shared))
    return Components(
        long=census.long,
        short=census.short,
        bounds=(given.lower, given.upper),
        row_bounds=(given.row_lower, given.row_upper),
        norms=given.norms.copy(),
        reductions=reductions,
        order=order,
        settled=role(np.flatnonzero(lp.lengths == 0)),
        singletons=singletons,
        shared=role(shared),
        promoted=role(promoted),
        pieces=singletons.terms.pieces(),
        linking=_linking_part(census, lp, order, role(promoted)),
    )


def _shared_and_promoted(lp: Private, long: int) -> tuple[Integers, Integers]:
    """Of the columns that meet in a row, the shortest may stay private."""
    candidates = np.flatnonzero(lp.lengths > 1)
    if not candidates.size:
        return candidates, candidates
    rows, columns, _ = lp.entries(candidates)
    ranks = lp.lengths[columns].astype(np.int64) * lp.c.size + columns
    least = np.full(lp.row_lower.size, ranks.max())
    np.minimum.at(least, rows, ranks)
    beaten = np.bincount(columns[ranks > least[rows]], minlength=lp.c.size)[candidates] > 0
    if np.count_nonzero(~beaten) <= GROUPS_PER_ROW * (long + np.count_nonzero(beaten)):
        return candidates[:0], candidates
    return candidates[~beaten], candidates[beaten]


def _columns(lp: Private, places: Integers) -> Block:
    return without_entries(lp.c[places], lp.lower[places], lp.upper[places])


def _singletons(lp: Private, order: RowOrder, shared: Block) -> SingletonColumns:
    row_lower, row_upper = map(order.of_rows, lp.sides)
    places = np.flatnonzero(lp.lengths == 1)
    every = places.size == lp.c.size
    at = slice(None) if every else lp.live.indptr[places]
    rows, entries = lp.live.indices[at].astype(np.int64), lp.live.data[at]
    if not order.is_as_given:
        positions = np.empty(order.given + 1, np.int64)
        positions[order.rows] = np.arange(order.rows.size)
        rows, own = positions[rows], np.flatnonzero(order.rows == BOUNDS)
        row_lower[own], row_upper[own] = (side[order.labels[own]] for side in unit_row(shared))

    c, lower, upper = (v if every else v[places] for v in (lp.c, lp.lower, lp.upper))
    price, lower, upper = c / entries, lower * entries, upper * entries
    lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
    pair = reconcile(row_lower, row_upper, rows, price, lower, upper)
    ray = pair and (places[pair[0]], pair[1] / entries[pair[0]])
    by_price, indptr = by_row_and_price(rows, price, order.rows.size)
    entries, price, lower, upper = (compact(v[by_price]) for v in (entries, price, lower, upper))
    terms = RowCosts(row_lower, row_upper, indptr, price, lower, upper)
    return SingletonColumns(places[by_price], entries, terms, ray)


def _linking_part(census: Census, lp: Private, order: RowOrder, promoted: Role) -> LinkingPart:
    mixing, B = lp.mixing, lp.B[:, promoted.places]
    if not order.is_as_given:
        sorting = order.as_matrix()
        mixing, B = sorting if mixing is None else sorting @ mixing, csc_array(sorting @ B)
    growth = np.count_nonzero(order.of_rows(lp.norms)) / np.count_nonzero(census.private.norms)
    columns = matrix.join([census.linking, promoted.columns])
    return LinkingPart(columns, lp.moved, mixing, B, int(growth * census.entries) + B.nnz)
