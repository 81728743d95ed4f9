"""Cores: the small programs that HiGHS is given."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.model.block import Flags, Floats
from dlp.whole.highs.messages import SMALLEST_ENTRY, Effort, SearchOrder
from dlp.whole.penalties import FIRST
from dlp.whole.pool import ColumnPool
from dlp.whole.program import Program, Restriction
from dlp.whole.relaxation import Relaxation, least

CONTINUOUS_PER_WHOLE = 10
"""A core may have so many continuous columns for each whole one, since they need no branching."""

LARGEST = 2.0**30
"""Costs, and each row, are scaled so that their largest entry lies between 1 and this."""


@dataclass(frozen=True, eq=False)
class Core:
    """No answer that lies beyond it costs less than `beyond`."""

    part: Restriction
    beyond: float = -math.inf

    def order(self, start: Floats | None, effort: Effort) -> SearchOrder:
        """`start` is over the pool's columns. HiGHS's tolerances are absolute, so it is scaled."""
        program, A = self.part.program, self.part.program.A
        rows, costs = _row_scales(program), self._cost_scale
        return SearchOrder(
            costs * program.c,
            costs * program.offset,
            A.indptr.astype(np.int32),
            A.indices.astype(np.int32),
            A.data * rows[A.indices],
            rows * program.row_lower,
            rows * program.row_upper,
            program.lower,
            program.upper,
            program.integer,
            None if start is None else start[program.columns],
            replace(effort, gap=costs * effort.gap),
        )

    def bound(self, reported: float) -> float:
        """For the whole problem, given HiGHS's for the order."""
        A = self.part.program.A
        if -math.inf in (reported, self.beyond):
            return -math.inf
        if (abs(A.data) * _row_scales(self.part.program)[A.indices] <= SMALLEST_ENTRY).any():
            return -math.inf
        return min(reported / self._cost_scale, self.beyond)

    def with_margins(self, margins: Floats) -> "Core":
        """Each of the pool's rows is kept so far under its upper bound, or if the margin is
        negative, over its lower. That may cut off the best answer, so it proves nothing."""
        program = self.part.program
        own, width = margins[program.rows], program.row_upper - program.row_lower
        own = np.where(abs(own) < width, own, 0.0)
        lower, upper = program.row_lower - own.clip(max=0), program.row_upper - own.clip(min=0)
        return Core(replace(self.part, program=replace(program, row_lower=lower, row_upper=upper)))

    @property
    def _cost_scale(self) -> float:
        return float(_scales(abs(self.part.program.c).max(initial=0.0, keepdims=True))[0])


def by_reduced_cost(
    pool: ColumnPool, relaxed: float, cutoff: float, best: Floats | None, size: int
) -> tuple[Core, bool]:
    """So many columns of the lowest ranks, besides those of the relaxation and the best answer;
    and whether they are all that the pool has left.

    A column is left unless an answer that moves it costs `cutoff` or more. The others are *fixed
    by reduced cost*.
    """
    program, penalties = pool.program, pool.penalties
    needed = (pool.ranks == FIRST) | ((penalties == 0) & (pool.base != program.lower))
    needed[program.integer.argmax()] = True  # or it might be an LP, of which HiGHS gives no bound
    if best is not None:
        needed |= best != pool.base
    moves = program.lower < program.upper
    left = ~needed & moves & (penalties < cutoff - relaxed)
    # A core that would lack only a few of those left is better off with them all.
    size = 2 * size if np.count_nonzero(left & program.integer) <= 2 * size else size
    free = needed | _lowest(pool.ranks, left, program.integer, size)
    penalty = min(float(penalties.min(initial=np.inf, where=moves & ~free)), pool.penalty_outside)
    beyond = math.inf if penalty == math.inf else relaxed + penalty
    part = Restriction(program, pool.base).restricted(free, pool.base)
    return Core(part, beyond), not (left & ~free).any()


def about_the_optimum(
    part: Restriction, lp: Relaxation, cutoff: float, centre: Floats, size: int
) -> Restriction:
    """Of a neighbourhood: so many columns by the reduced costs of its own relaxation, which is
    solved, besides those that it or the centre uses."""
    program, own = part.program, centre[part.program.columns]
    needed = (lp.x != own) | ((own != program.lower) & (lp.z <= 0))
    left = ~needed & (~program.integer | (abs(lp.z) < cutoff - lp.cost))
    return part.restricted(needed | _lowest(abs(lp.z), left, program.integer, size), own)


def _lowest(ranks: Floats, among: Flags, integer: Flags, size: int) -> Flags:
    picked = np.zeros(ranks.size, bool)
    for kind, count in ((integer, size), (~integer, CONTINUOUS_PER_WHOLE * size)):
        candidates = np.flatnonzero(among & kind)
        picked[candidates[least(ranks[candidates], count)]] = True
    return picked


def _row_scales(program: Program) -> Floats:
    largest = np.zeros(program.A.shape[0])
    np.maximum.at(largest, program.A.indices, abs(program.A.data))
    return _scales(largest)


def _scales(largest: Floats) -> Floats:
    """Powers of two, which round nothing."""
    exponents = np.frexp(np.where(largest > 0, largest, 1.0))[1] - 1
    return np.ldexp(1.0, np.clip(exponents, 0, int(math.log2(LARGEST))) - exponents)
