"""Parts of an answer to give up and search anew.

A neighbourhood keeps most of the whole columns that its centre uses, at no less than their values.
It leaves every other column free, and the rows then rule most of those out.
"""

import numpy as np
from scipy.sparse import csc_array

from dlp.model.block import Floats, Integers
from dlp.whole.pool import ColumnPool
from dlp.whole.program import Restriction
from dlp.whole.relaxation import least

CHEAP_PER_USED = 4
"""Rows are near if a column in use joins them, or one of so many times as many of low rank."""

LEAST_CHANCE = 0.05
"""Whatever has no part in the loss is drawn with this share of the mean chance."""

ROWS_AT_ONCE = 0.15
"""`by_rows` draws this share of what it has drawn so far, before it measures nearness again."""


class Neighbourhoods:
    """Each way of choosing gives the columns to release, from those that the centre uses."""

    def __init__(self, pool: ColumnPool, random: np.random.Generator) -> None:
        self._pool, self._program, self._random = pool, pool.program, random
        self._order = np.argsort(pool.ranks, kind="stable")
        self._z = pool.program.c - pool.program.A.T @ pool.duals

    def in_use(self, x: Floats) -> Integers:
        return np.flatnonzero(self._program.integer & (x > self._program.lower))

    def around(self, x: Floats, released: Integers, loss: float) -> Restriction | None:
        """Without the columns whose penalty exceeds the `loss`, unless x has moved them."""
        pool, program = self._pool, self._program
        lower = np.where(program.integer, x, program.lower)
        lower[released] = program.lower[released]
        is_fixed = (pool.penalties > loss) & (x == pool.base)
        bounds = np.where(is_fixed, x, lower), np.where(is_fixed, x, program.upper)
        return Restriction(program, x).within(*bounds).tightened()

    def by_difference(self, x: Floats, count: int) -> Integers:
        """Those that the relaxation uses less, and those with a part in the loss."""
        used = self.in_use(x)
        pattern = _pattern(self._program.A[:, used])
        shares = self._row_losses(x) / np.maximum(pattern.sum(axis=1), 1)
        losses = _chances(self._z[used].clip(0) + pattern.T @ shares)
        differences = _chances((x - self._pool.relaxed)[used].clip(0, 1))
        share = self._random.random()
        return used[self._drawn(share * losses + (1 - share) * differences, count)]

    def by_rows(self, x: Floats, count: int) -> Integers:
        """Those of some rows, each near to the rows before, and likely to have a loss."""
        used = self.in_use(x)
        cheap = np.union1d(used, self._order[: CHEAP_PER_USED * used.size])
        graph, members = (_pattern(self._program.A[:, each]) for each in (cheap, used))
        degrees, lengths = np.maximum(graph.sum(axis=1), 1), np.diff(graph.indptr).clip(1)
        own = members @ (self._z[used].clip(0) / np.diff(members.indptr).clip(1))
        losses, by_row = _chances(self._row_losses(x) + own), members.tocsr()
        sizes, released = np.diff(by_row.indptr), np.zeros(used.size, bool)
        chances, drawn = losses * (sizes > 0), 0
        while np.count_nonzero(released) < count and chances.any():
            rows = self._drawn(chances, 1 + int(ROWS_AT_ONCE * drawn))
            drawn += rows.size
            for row in rows.tolist():  # a long row must not take up the whole neighbourhood
                columns = by_row.indices[by_row.indptr[row] : by_row.indptr[row + 1]]
                released[
                    self._random.permutation(columns[~released[columns]])[: 1 + count // 3]
                ] = True
            near = (taken := members @ released.astype(np.float64)) / sizes.clip(1)
            for _ in range(2):
                near = graph @ ((graph.T @ near) / lengths) / degrees
            chances = (near**2 + 1e-12) * np.sqrt(losses) * (taken < sizes)
        return used[released]

    def _row_losses(self, x: Floats) -> Floats:
        """|y| times the slack. A row that is broken, as the centre may leave one, outweighs all."""
        program, y = self._program, self._pool.duals
        level = program.A @ x
        slacks = level - np.where(y > 0, program.row_lower, program.row_upper)
        losses = (y * np.where(np.isfinite(slacks), slacks, 0.0)).clip(0)
        broken = abs(level - np.clip(level, program.row_lower, program.row_upper)) > 1e-6
        return np.where(broken, 1 + losses.sum(), losses)

    def _drawn(self, chances: Floats, count: int) -> Integers:
        """Without replacement, by the race of exponential clocks."""
        possible = np.flatnonzero(chances)
        return possible[
            least(self._random.exponential(size=possible.size) / chances[possible], count)
        ]


def _chances(weights: Floats) -> Floats:
    mean = float(weights.mean()) if weights.size else 0.0
    return LEAST_CHANCE + weights / (mean or 1.0)


def _pattern(A: csc_array) -> csc_array:
    return csc_array((np.ones(A.nnz), A.indices, A.indptr), A.shape)
