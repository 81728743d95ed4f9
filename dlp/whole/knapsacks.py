"""Rounding all the columns of a knapsack row at once.

In a row of unequal entries, to round one column up only makes another fractional, and what is left
of the capacity in the end is a matter of chance. So a dive packs the whole row instead: it rounds
the relaxation, and then makes the few changes that leave the least

    the reduced costs of the changes + |y| * the row's slack
"""

from itertools import combinations

import numpy as np

from dlp.model.block import Floats, Integers
from dlp.whole.program import Program
from dlp.whole.relaxation import Relaxation, least
from dlp.whole.tuning import INTEGRALITY

CHANGES = 24
"""So many of the cheapest changes each way are tried, in all sets of up to four."""

NEARNESS = 0.02
"""A change also costs this share of its entry's worth, since other rows must make up for it."""

LEAST_PRICE = 1e-3
"""Slack in a row with no price costs this share of its columns' cost for each unit. To fill the row
as the relaxation does keeps the room in the others."""


class Knapsacks:
    def __init__(self, program: Program) -> None:
        self._program, self._rows = program, program.A.tocsr()
        rows, self._lengths = self._rows, np.diff(self._rows.indptr)
        filled, self._unpacked = np.flatnonzero(self._lengths), np.zeros(rows.shape[0], bool)
        sizes, firsts = abs(rows.data), rows.indptr[filled]
        unequal = np.minimum.reduceat(sizes, firsts) < np.maximum.reduceat(sizes, firsts)
        all_whole = np.logical_and.reduceat(program.integer[rows.indices], firsts)
        self._unpacked[filled] = unequal & all_whole

    def shortest_of(self, column: int) -> int | None:
        """Among the column's knapsack rows that have yet to be packed."""
        A = self._program.A
        rows = A.indices[A.indptr[column] : A.indptr[column + 1]]
        rows = rows[self._unpacked[rows]]
        return int(rows[self._lengths[rows].argmin()]) if rows.size else None

    def packed(
        self, row: int, lp: Relaxation, noise: float, random: np.random.Generator
    ) -> tuple[Integers, Floats] | None:
        """The row's columns, and whole values for them that meet it. The cost of each change grows
        at random, by up to `noise` times the worth of a mean entry."""
        self._unpacked[row] = False
        program, own = self._program, slice(*self._rows.indptr[row : row + 2])
        columns, a = self._rows.indices[own].astype(np.int64), self._rows.data[own]
        x = np.round(relaxed := lp.x[columns])
        typical = float(abs(program.c[columns]).sum() / abs(a).sum()) or 1.0
        price = max(abs(float(lp.y[row])), LEAST_PRICE * typical)

        # The changes: each column up by one, and then each down by one.
        steps, places = np.repeat([1.0, -1.0], a.size), np.tile(np.arange(a.size), 2)
        costs = abs(lp.z[columns])[places]
        costs += NEARNESS * price * abs(a[places]) * (1 - 2 * steps * (relaxed - x)[places])
        costs += noise * price * abs(a).mean() * random.random(costs.size)
        can_rise, can_fall = x < lp.upper[columns], x > lp.lower[columns]
        costs[a.size :][can_fall] += self._replacement_costs(row, columns[can_fall], lp)
        costs[~np.append(can_rise, can_fall)] = np.inf
        tried = np.append(least(costs[: a.size], CHANGES), a.size + least(costs[a.size :], CHANGES))
        tried = tried[np.isfinite(costs[tried])]

        level = float(a @ x)
        room = program.row_lower[row] - level, program.row_upper[row] - level
        aim = float(np.clip(a @ relaxed - level, *room))
        chosen = _best_set((steps * a[places])[tried], costs[tried], room, aim, price)
        if chosen is None:
            return None
        np.add.at(x, places[tried[chosen]], steps[tried[chosen]])
        return columns, x

    def _replacement_costs(self, row: int, columns: Integers, lp: Relaxation) -> Floats:
        """For each column: over the other rows that need it, the least z of one to stand in."""
        program, rows = self._program, self._rows
        A = program.A[:, columns].tocoo()
        without = (program.A @ lp.x)[A.row] - A.data
        needed = (A.row != row) & (A.data > 0) & (without < program.row_lower[A.row] - INTEGRALITY)
        if not needed.any():
            return np.zeros(columns.size)
        offers = np.where(lp.x < lp.upper, abs(lp.z), np.inf)
        offers[rows.indices[slice(*rows.indptr[row : row + 2])]] = np.inf
        numbers, which = np.unique(A.row[needed], return_inverse=True)
        others = rows[numbers]
        cheapest = np.minimum.reduceat(offers[others.indices], others.indptr[:-1])
        return np.bincount(A.col[needed], cheapest[which], columns.size).astype(np.float64)


def _best_set(
    shifts: Floats, costs: Floats, room: tuple[float, float], aim: float, price: float
) -> Integers | None:
    """The changes whose shifts add up to within the room, for the least cost + price |sum - aim|.

    It pairs each set of up to two of the even changes with each such set of the odd ones."""
    halves = []
    for first in (0, 1):
        own = [*range(first, shifts.size, 2)]
        sets = np.array([(-1, -1), *((j, -1) for j in own), *combinations(own, 2)])
        halves.append((sets, *(np.append(each, 0.0)[sets].sum(axis=1) for each in (shifts, costs))))
    (even, even_shifts, even_costs), (odd, odd_shifts, odd_costs) = halves
    total = even_shifts[:, None] + odd_shifts
    scores = even_costs[:, None] + odd_costs + price * abs(total - aim)
    scores[(total < room[0]) | (total > room[1])] = np.inf
    i, j = np.unravel_index(scores.argmin(), scores.shape)
    chosen = np.append(even[i], odd[j])
    return chosen[chosen >= 0] if np.isfinite(scores[i, j]) else None
