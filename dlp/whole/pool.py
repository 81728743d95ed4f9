"""The pool: the columns of least reduced cost, which the driver holds and cuts its cores from.

All other columns stay at the base. The local rows that the pool's columns are in come with them, as
plain rows, so that the search need not know of groups or subproblems.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csc_array, csr_array, hstack, vstack

from dlp.certify import Point, best_local_duals
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, smallest
from dlp.kernels import matrix
from dlp.kernels.compensated import Sum
from dlp.model.block import Block, Flags, Floats, Integers
from dlp.model.source import COLUMN_WEIGHT
from dlp.sources.arrays.pieces import as_array
from dlp.units import units_of
from dlp.whole.penalties import FIRST, Penalties, whole_bounds
from dlp.whole.program import Program

LOCAL_ROW_WEIGHT = 50
"""A local row in the pool counts as so many entries: it is a row of every LP that is solved."""


@dataclass(frozen=True)
class ColumnPool:
    program: Program  # its rows are the LP's, and then the local rows that its columns are in
    numbers: Integers  # of its columns in the LP, rising
    base: Floats
    relaxed: Floats  # the relaxation's x
    duals: Floats  # and its y, for these rows
    outside: Floats  # what the other columns add to them
    ranks: Floats  # the lower, the sooner a column joins a core
    penalties: Floats
    penalty_outside: float  # the least of any other column that can move, or inf if none can
    has_the_unsettled: bool  # whether it has every column that rounding has moved


def gather_pool(
    lp: LP, integer: PerBlock[Flags], start: PerBlock[Floats], relaxation: Point, entries: int
) -> ColumnPool:
    """A pool of about so many entries about `start`, rounded. It takes one pass, and another
    before that unless the whole LP fits."""
    y = relaxation.y
    v = relaxation.local_duals or lp.derive(best_local_duals, lp.block, y)
    priced = lp.derive(Penalties.of, lp.block, integer, start, y, v)
    extents = lp.engines[0].outline.extents
    size = lp.nonzeros + COLUMN_WEIGHT * lp.cols + LOCAL_ROW_WEIGHT * lp.local_rows
    cutoff = math.inf
    if size + sum(extent.local_nonzeros for extent in extents) > entries:
        cutoff = lp.sweep(_Lowest.of, lp.block, priced, entries).cutoff
    found = lp.sweep(_Gathered.of, lp.block, integer, priced, relaxation.x, v, cutoff)
    parts, activity = found.parts, found.activity.value

    def joined(name: str) -> Floats:
        return np.concatenate([getattr(part, name) for part in parts])

    A = hstack([part.A for part in parts], "csc")
    A = vstack([A, block_diag([part.W for part in parts], "csc")], "csc") if lp.local_rows else A
    program = Program(
        joined("c"),
        lp.offset + float(found.cost.value),
        csc_array(A),
        np.append(lp.row_lower - activity, joined("row_lower")),
        np.append(lp.row_upper - activity, joined("row_upper")),
        joined("lower"),
        joined("upper"),
        joined("integer").astype(bool),
        np.arange(A.shape[1]),
        np.arange(A.shape[0]),
    )
    return ColumnPool(
        program,
        joined("numbers").astype(np.int64),
        joined("base"),
        joined("relaxed"),
        np.append(y, joined("duals")),
        np.append(activity, joined("outside")),
        joined("ranks"),
        joined("penalties"),
        float(found.penalty),
        found.unsettled == 0,
    )


@dataclass(frozen=True)
class _Lowest:
    """The lowest ranks so far, rising, up to the first whose columns overfill the pool."""

    ranks: Floats
    weights: Floats
    entries: int

    @classmethod
    def of(cls, block: Block, priced: Penalties, entries: int) -> "_Lowest":
        A, local = matrix.as_sparse(block.matrix), units_of(block).local
        weights = np.diff(A.indptr) + float(COLUMN_WEIGHT)
        if local.count:
            W = local.as_block(block.cols).matrix
            weights += np.bincount(matrix.as_sparse(W).indices, minlength=block.cols)
            sizes = np.maximum(local.sums(np.ones(block.cols)), 1)
            weights += local.spread(LOCAL_ROW_WEIGHT * local.heights / sizes, np.zeros(block.cols))
        return cls(priced.ranks, weights, entries)._cut()

    def __add__(self, other: "_Lowest") -> "_Lowest":
        both = np.append(self.ranks, other.ranks), np.append(self.weights, other.weights)
        return _Lowest(*both, self.entries)._cut()

    @property
    def cutoff(self) -> float:
        """Columns of a lower rank make the pool."""
        return float(self.ranks[-1]) if self.weights.sum() > self.entries else math.inf

    def _cut(self) -> "_Lowest":
        most = self.entries // COLUMN_WEIGHT + 1
        order = np.arange(self.ranks.size)
        if order.size > most:
            order = np.argpartition(self.ranks, most)[:most]
        order = order[np.argsort(self.ranks[order])]
        order = order[: np.searchsorted(np.cumsum(self.weights[order]), self.entries, "right") + 1]
        return replace(self, ranks=self.ranks[order], weights=self.weights[order])


class _PoolPart(NamedTuple):
    numbers: Integers
    c: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    base: Floats
    relaxed: Floats
    ranks: Floats
    penalties: Floats
    A: csc_array
    W: csc_array
    row_lower: Floats
    row_upper: Floats
    duals: Floats
    outside: Floats


@dataclass(frozen=True)
class _Gathered(Totals):
    """A block's part of the pool, and what its other columns come to."""

    parts: list[_PoolPart]
    activity: Sum  # so that not even its last digit depends on the workers, as HiGHS's path would
    cost: Sum
    unsettled: int
    penalty: float = smallest()

    @classmethod
    def of(
        cls, block: Block, integer: Flags, priced: Penalties, x: Floats, v: Floats, cutoff: float
    ) -> "_Gathered":
        inside = priced.ranks < cutoff
        picked, fixed = np.flatnonzero(inside), np.where(inside, 0.0, priced.base)
        local = units_of(block).local
        W = csr_array(as_array(local.as_block(block.cols).matrix).T)[:, picked]
        used, rows = local.times(fixed), np.diff(W.indptr) > 0
        lower, upper = local.lower - used, local.upper - used
        least, most = whole_bounds(block, integer)
        part = _PoolPart(
            block.start + picked,
            block.c[picked],
            least[picked],
            most[picked],
            integer[picked],
            priced.base[picked],
            x[picked],
            priced.ranks[picked],
            priced.penalties[picked],
            csc_array(as_array(matrix.take_columns(block.matrix, picked))),
            W[rows].tocsc(),
            lower[rows],
            upper[rows],
            v[rows],
            used[rows],
        )
        return cls(
            [part],
            Sum(matrix.product(block.matrix, fixed)),
            Sum(float(block.c @ fixed)),
            int(np.count_nonzero(~inside & (priced.ranks == FIRST))),
            priced.penalties.min(initial=np.inf, where=~inside),
        )
