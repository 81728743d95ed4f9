"""What it costs to move each column from a *base* point, which is whole.

With z = c - A'y - W'v at the relaxation's optimum L,
every feasible x costs

    L + sum_j z_j (x_j - the bound that z_j prefers) + sum_i y_i (activity_i - its bound)

and no term is negative. So an answer that moves a whole column off that bound costs at least
L + |z_j|, which is that column's *penalty*. A continuous one may move by little, and has none.
"""

import math
from typing import NamedTuple

import numpy as np

from dlp.kernels import matrix
from dlp.model.block import Block, Flags, Floats, Grouping, Subproblems
from dlp.units import units_of
from dlp.whole.tuning import BOUND_ROUNDING, INTEGRALITY

TIE = 1e-7
"""Reduced costs under this share of the columns' own costs tie, and are ordered at random."""

JITTER = 1e-6
"""Each rank grows by a random share up to this, so that no two are equal by chance."""

FIRST = -1.0
"""The rank of a column whose value has yet to be made whole."""


def whole_bounds(block: Block, integer: Flags) -> tuple[Floats, Floats]:
    """They cross where no whole number lies between the block's own."""
    lower, upper = block.lower, block.upper
    with np.errstate(invalid="ignore"):  # inf - inf, which is near to nothing
        near = [abs(b - np.round(b)) <= BOUND_ROUNDING * (1 + abs(b)) for b in (lower, upper)]
    least = np.where(near[0], np.round(lower), np.ceil(lower))
    most = np.where(near[1], np.round(upper), np.floor(upper))
    return np.where(integer, least, lower), np.where(integer, most, upper)


def rounded(block: Block, x: Floats, integer: Flags) -> Floats:
    return np.clip(np.where(integer, np.round(x), x), *whole_bounds(block, integer)) + 0.0


class Penalties(NamedTuple):
    base: Floats
    ranks: Floats  # the lower, the sooner a column is searched
    penalties: Floats

    @classmethod
    def of(cls, block: Block, integer: Flags, start: Floats, y: Floats, v: Floats) -> "Penalties":
        local, base = units_of(block).local, rounded(block, start, integer)
        z = matrix.reduced_costs(block, y) - local.transposed_times(v, block.cols)
        lower, upper = whole_bounds(block, integer)
        margins = np.where(base == np.where(z > 0, lower, upper), abs(z), 0.0)
        margins[lower == upper] = np.inf
        penalties = np.where(integer | (lower == upper), margins, 0.0)

        tie = TIE * (float(abs(block.c).mean()) or 1.0) if block.cols else 0.0
        # Of columns that tie, those in use go first.
        floors = np.where(base == lower, tie, tie / 2)
        ranks = np.maximum(margins, floors) * (1 + JITTER * _scattered(block))
        unsettled = (integer & (abs(start - base) > INTEGRALITY)) | (lower > upper)
        ranks[unsettled], penalties[unsettled] = FIRST, 0.0
        own = cls(base, ranks, penalties)
        if isinstance(block.local, Grouping):
            own._price_keys(block.local, z, v, (lower, upper), integer)
        elif isinstance(block.local, Subproblems):
            own._rank_by_unit(block.local)
        return own

    def _price_keys(
        self, groups: Grouping, z: Floats, v: Floats, bounds: tuple[Floats, Floats], integer: Flags
    ) -> None:
        """Every group has a column with z = 0, its *key*, but that seldom can move alone. So a
        key gets the lesser of its group's next rank and what it costs to move alone."""
        base, ranks, penalties = self
        members, sizes = groups.members.astype(np.int64), np.diff(groups.indptr)
        filled = np.flatnonzero(sizes)
        if not filled.size:
            return
        firsts, own = groups.indptr[filled].astype(np.int64), ranks[members]
        is_least = own == np.repeat(np.minimum.reduceat(own, firsts), sizes[filled])
        places = np.minimum.reduceat(np.where(is_least, np.arange(own.size), own.size), firsts)
        keys, others = members[places], penalties[members]
        own[places] = others[places] = np.inf
        activity = np.add.reduceat((groups.weights * base)[members], firsts)

        weights, alone = groups.weights[keys], np.full(keys.size, np.inf)
        lower, upper = groups.lower[filled] - INTEGRALITY, groups.upper[filled] + INTEGRALITY
        for step in (-1.0, 1.0):
            moved, level = base[keys] + step, activity + step * weights
            fits = (bounds[0][keys] <= moved) & (moved <= bounds[1][keys])
            fits &= (lower <= level) & (level <= upper)
            cost = np.maximum(step * (z[keys] + weights * v[filled]), 0.0)
            alone = np.where(fits, np.minimum(alone, cost), alone)
        alone[~integer[keys] & (groups.lower[filled] < groups.upper[filled])] = 0.0

        settled = (ranks[keys] != FIRST) & (lower <= activity) & (activity <= upper)
        rank = np.maximum(ranks[keys], np.minimum(np.minimum.reduceat(own, firsts), alone))
        penalty = np.maximum(
            penalties[keys], np.minimum(np.minimum.reduceat(others, firsts), alone)
        )
        ranks[keys] = np.where(settled, rank, FIRST)
        penalties[keys] = np.where(settled, penalty, 0.0)

    def _rank_by_unit(self, own: Subproblems) -> None:
        """A subproblem joins whole: first if it is unsettled, and else by its first column that
        a basis has no room for."""
        sizes, columns = np.diff(own.column_starts).astype(np.int64), own.columns
        filled = np.flatnonzero(sizes)
        ranks = self.ranks[columns]
        ranks = ranks[np.lexsort((ranks, np.repeat(np.arange(sizes.size), sizes)))]
        firsts = own.column_starts[filled].astype(np.int64)
        beyond = np.minimum(np.diff(own.row_starts)[filled], sizes[filled] - 1)
        rank = np.where(ranks[firsts] == FIRST, FIRST, ranks[firsts + beyond])
        self.ranks[columns] = np.repeat(np.minimum(rank, np.finfo(float).max), sizes[filled])


def _scattered(block: Block) -> Floats:
    """A number in [0, 1) for each column, whichever block it lies in: Weyl's sequence."""
    return np.arange(block.start, block.stop, dtype=np.float64) * ((math.sqrt(5) - 1) / 2) % 1.0
