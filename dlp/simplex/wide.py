"""Subproblems with far more columns than rows, each solved by sifting.

A pivot's row of the tableau runs over all columns, though few of them ever enter. So the columns
that rest at a lower bound of 0 wait outside. In each round every row i nominates those with the
least z_j / |w_ij|, which are the first that a change of its dual would bring to a tie.
"""

import itertools

import numpy as np
from numpy import uint64 as unsigned

from dlp.model.block import Flags, Floats, Integers, Positions, SharedMatrices, Subproblems
from dlp.simplex import tuning
from dlp.simplex.batches import Bounds, Optima, basis_starts, contiguous, solve_whole
from dlp.simplex.compiled.batch import Outcomes
from dlp.simplex.compiled.loading import Bits
from dlp.simplex.compiled.state import DONE, INFEASIBLE, RISES, STALLED
from dlp.simplex.tuning import RAY_NOISE
from dlp.sources.subproblems import runs
from dlp.support.jit import Strided, block_kernel


def are_wide(own: Subproblems) -> bool:
    fewest = max(tuning.WIDE_COLUMNS * own.units, tuning.WIDE_PER_ROW * own.count)
    return own.columns.size >= fewest > 0


def solve_by_sifting(
    own: Subproblems,
    c: Floats,
    bounds: Bounds,
    row_bounds: Bounds,
    bases: Bits | None,
    picked: Integers | None,
) -> Optima:
    """As `solve_whole`. The sets only grow, so the rounds end."""
    bounds = contiguous(bounds[0]), contiguous(bounds[1])
    sets = _WorkingSets(own, contiguous(c), bounds, bases)
    if sets.share > tuning.HELD_SHARE:
        return solve_whole(own, c, bounds, row_bounds, bases, picked)
    unsettled = np.arange(own.units) if picked is None else np.sort(picked)
    if bases is not None:
        sets.price_bases(unsettled)
    sets.nominate_nearest(unsettled)
    for rounds in itertools.count(1):
        sets.solve(unsettled, bounds, row_bounds)
        if not (unsettled := sets.nominate_lacking(unsettled)).size:
            break
        if rounds == tuning.WIDE_ROUNDS:
            sets.take_all(unsettled)
    return sets.optima()


class _WorkingSets:
    """Each subproblem's columns in hand, with its last answer on them."""

    def __init__(self, own: Subproblems, c: Floats, bounds: Bounds, bases: Bits | None) -> None:
        self._own, self._c, self._upper, self._is_warm = own, c, bounds[1], bases is not None
        self._heights = np.diff(own.row_starts).astype(np.int64)
        self._origins = 4 * basis_starts(own)  # of each subproblem's statuses
        self._held = bounds[0][own.columns] != 0  # for each of `own.columns`
        if bases is None:
            self._statuses = np.full(self._origins[-1], RISES, np.uint8)
        else:
            self._statuses = _unpacked(bases)
            self._held[self._members_at(np.flatnonzero(self._statuses != RISES))] = True
        self._outcomes, self._pivots = np.zeros(own.units, np.int8), 0
        self._x, self._direction = np.zeros(c.size), np.zeros(c.size)
        self._duals = np.zeros(own.count)  # or a ray
        self._prices = np.zeros(own.count)  # the duals of the last optimum

    @property
    def share(self) -> float:
        return np.count_nonzero(self._held) / self._held.size

    def solve(self, picked: Integers, bounds: Bounds, row_bounds: Bounds) -> None:
        own, heights = self._own, self._heights
        members = np.flatnonzero(self._held)
        owners = np.searchsorted(own.column_starts, members, side="right") - 1
        is_picked = np.isin(owners, picked, kind="table")
        members, owners = members[is_picked], owners[is_picked]
        narrow = _narrowed(own, members, owners)

        def slots(origins: Integers, places: Integers) -> Integers:
            of_rows = runs(origins[picked], origins[picked] + heights[picked])[1]
            return np.append(of_rows, origins[owners] + heights[owners] + places)

        origins = 4 * basis_starts(narrow)
        in_whole = slots(self._origins, members - own.column_starts[owners])
        in_narrow = slots(origins, np.arange(members.size) - narrow.column_starts[owners])
        statuses = np.zeros(origins[-1], np.uint8)
        statuses[in_narrow] = self._statuses[in_whole]
        bases = _packed(statuses) if self._is_warm else None
        found = solve_whole(narrow, self._c, bounds, row_bounds, bases, picked)

        self._statuses[in_whole], self._is_warm = _unpacked(found.bases)[in_narrow], True
        self._outcomes[picked], self._pivots = found.outcomes[picked], self._pivots + found.pivots
        columns = narrow.columns
        self._x[columns], self._direction[columns] = found.x[columns], found.direction[columns]
        rows = own.rows[runs(own.row_starts[picked], own.row_starts[picked + 1])[1]]
        self._duals[rows] = found.duals[rows]
        priced = rows[np.repeat(found.outcomes[picked] == DONE, heights[picked])]
        self._prices[priced] = found.duals[priced]

    def price_bases(self, picked: Integers) -> None:
        """With all bounds at 0 they are optimal, but forget which side each variable is on."""
        columns, rows, sides = (
            np.zeros(self._c.size),
            np.zeros(self._own.count),
            self._statuses.copy(),
        )
        self.solve(picked, (columns, columns), (rows, rows))
        self._statuses = sides

    def nominate_nearest(self, picked: Integers) -> None:
        self._nominate(picked, np.zeros_like(self._outcomes), tuning.FIRST_NOMINEES)

    def nominate_lacking(self, picked: Integers) -> Integers:
        """Returns the subproblems whose sets have grown. One that has stalled tells nothing."""
        grown = self._nominate(picked, self._outcomes, tuning.NOMINEES)
        return np.union1d(grown, self.take_all(picked[self._outcomes[picked] == STALLED]))

    def take_all(self, picked: Integers) -> Integers:
        """Likewise."""
        starts = self._own.column_starts
        grown = [s for s in picked.tolist() if not self._held[starts[s] : starts[s + 1]].all()]
        for s in grown:
            self._held[starts[s] : starts[s + 1]] = True
        return np.array(grown, np.int64)

    def optima(self) -> Optima:
        answers = self._outcomes, self._x, self._duals, self._direction
        return Optima(*answers, _packed(self._statuses), self._pivots)

    def _nominate(self, picked: Integers, outcomes: Outcomes, count: int) -> Integers:
        own, W = self._own, self._own.W
        members = own.row_starts, own.rows, own.column_starts, own.columns
        lists = W.first, W.indptr, W.indices, W.data
        answers = self._prices, self._duals, outcomes
        self._held, grown = _nominate(
            *members, *lists, self._c, self._upper, *answers, picked, count, self._held
        )
        return picked[grown]

    def _members_at(self, slots: Integers) -> Integers:
        """The columns that have these statuses. Others belong to rows, or fill a byte."""
        starts, owners = self._own.column_starts, np.searchsorted(self._origins, slots, "right") - 1
        places = slots - self._origins[owners] - self._heights[owners]
        (kept,) = np.nonzero((places >= 0) & (places < np.diff(starts)[owners]))
        return np.add(starts[owners[kept]], places[kept], dtype=np.int64)


def _narrowed(own: Subproblems, members: Integers, owners: Integers) -> Subproblems:
    """With only these of `own.columns`, which keep their numbers in the block."""
    W, starts = own.W, np.searchsorted(owners, np.arange(own.units + 1)).astype(np.uint32)
    lists = W.first[owners] + (members - own.column_starts[owners])
    indptr, entries = runs(W.indptr[lists], W.indptr[lists + 1])
    kept = SharedMatrices(starts[:-1], indptr, W.indices[entries], W.data[entries])
    rows = own.start, own.lower, own.upper, own.row_starts, own.rows
    return Subproblems(*rows, starts, own.columns[members], kept)


def _unpacked(bases: Bits) -> Bits:
    """A byte for each status."""
    words = bases.astype("<u4")
    words |= words << 12
    words |= words << 6
    return (words & 0x03030303).view(np.uint8)


def _packed(statuses: Bits) -> Bits:
    words = statuses.view("<u4")
    words = words | words >> 6
    return (words | words >> 12).astype(np.uint8)


@block_kernel
def _nominate(
    row_starts: Positions,
    rows: Positions,
    column_starts: Positions,
    columns: Positions,
    first: Positions,
    indptr: Positions,
    indices: Positions,
    data: Strided,
    c: Floats,
    upper: Floats,
    prices: Floats,
    rays: Floats,
    outcomes: Outcomes,
    picked: Integers,
    count: int,
    held: Flags,
) -> tuple[Flags, Flags]:
    """`held` with `count` more columns for each row and sign, and whether each subproblem has
    gained any. After an optimum they must be attractive, and after a Farkas ray they must break it.
    """
    joined, grown, one = held.copy(), np.zeros(picked.size, np.bool_), unsigned(1)
    for n, s in enumerate(picked):
        outcome, top, left, own = outcomes[s], row_starts[s], column_starts[s], first[s]
        if outcome > INFEASIBLE:
            continue
        own_rows = rows[top : row_starts[s + 1]]
        v, r = np.empty(own_rows.size), np.empty(own_rows.size)
        for i in range(own_rows.size):
            v[i], r[i] = prices[own_rows[i]], rays[own_rows[i]]
        ratios = np.full(2 * count * own_rows.size, np.inf)  # falling within each row and sign
        nominees = np.full(ratios.size, -1)
        for j in range(column_starts[s + 1] - left):
            column = columns[left + j]
            begin, end = unsigned(indptr[own + j]), unsigned(indptr[own + j + one])
            z, terms = c[column], abs(c[column])
            for k in range(begin, end):
                z -= data[k] * v[indices[k]]
                terms += abs(data[k] * v[indices[k]])
            gain = -z
            if outcome == INFEASIBLE:
                gain = terms = 0.0
                for k in range(begin, end):
                    gain += data[k] * r[indices[k]]
                    terms += abs(data[k] * r[indices[k]])
            is_wanted = outcome == 0 or gain > RAY_NOISE * terms
            if not is_wanted or held[left + j] or upper[column] <= 0.0:
                continue
            if begin == end and z < 0.0:  # no row would nominate it
                joined[left + j] = grown[n] = True
            for k in range(begin, end):
                ratio, at = z / abs(data[k]), count * (2 * np.int64(indices[k]) + (data[k] > 0.0))
                if ratio < ratios[at]:
                    last = at + count - 1
                    while at < last and ratio < ratios[at + 1]:
                        ratios[at], nominees[at], at = ratios[at + 1], nominees[at + 1], at + 1
                    ratios[at], nominees[at] = ratio, j
        for member in nominees:
            if member >= 0:
                joined[left + member] = grown[n] = True
    return joined, grown
