"""An optimal basis on the driver, and the ratio tests that tell how long it stays optimal.

A row's bound moves the basic x along a column of B^-1, until one of them meets a bound. A basic
column's cost moves y along a row of B^-1, until a reduced cost changes its sign: that takes all
columns, and so a pass for as many rows as memory holds. A nonbasic cost moves only its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, largest
from dlp.errors import DlpError
from dlp.kernels import matrix
from dlp.kernels.sparse import Indices
from dlp.model.basis import Basis
from dlp.model.block import Block, Flags, Floats, constant
from dlp.model.vector import SparseVector
from dlp.simplex.tableau import Tableau
from dlp.support.jit import Strided, block_kernel

_NO_ROOM = 1e-150
"""Stands for a reduced cost of 0 in a divisor."""


NO_RATE = 1e-11
"""In a scaled row or column of the tableau, a smaller share of the largest entry is rounding
error. It must not end a range, least of all at a degenerate vertex, where it would end it at 0."""

NO_PRICE = 1e-15
"""A scaled price under this share of the largest is a 0 with rounding error."""

INVERSE_BYTES = 1 << 26
"""One pass takes so many bytes of rows of B^-1. With more, it would be bound by memory traffic."""


@dataclass(frozen=True)
class _Basic(Totals):
    columns: list[Block]
    x: list[Floats]
    outside_activity: Floats


@dataclass(frozen=True)
class _Steepest(Totals):
    rates: Floats = largest()


class Vertex:
    """`lp` is a minimisation. `tick` may raise, to end the work."""

    def __init__(
        self, lp: LP, x: PerBlock[Floats], y: Floats, basis: Basis, tick: Callable[[], None]
    ) -> None:
        self._lp, self._x, self._y, self._basis = lp, x, y, basis
        self._basic = SparseVector(lp.cols, basis.columns, np.ones(basis.columns.size))
        found = lp.sweep(_gather, lp.block, x, self._basic)
        block, bounds = matrix.join(found.columns), (lp.row_lower, lp.row_upper)
        self._tableau = tableau = Tableau(block, bounds, tick)
        tableau.set_outside_activity(found.outside_activity)
        basic = np.append(basis.rows, lp.rows + np.arange(block.cols))
        tableau.start_at_basis(basic, np.concatenate(found.x))
        if not tableau.is_nonsingular():
            raise DlpError("the basis is too nearly singular to give ranges")
        activity, self._tick = (tableau.x * tableau.unit)[: lp.rows], tick
        self.binding: Flags = np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)
        self.binding[basis.rows] = False
        self.at_lower: Flags = activity - lp.row_lower <= lp.row_upper - activity
        self.at_lower |= lp.row_lower == lp.row_upper
        self.bounds: Floats = np.where(self.at_lower, *bounds)
        """Each row's active bound, or else its nearer one."""
        self._activity = np.where(self.binding, self.bounds, np.clip(activity, *bounds))

    @property
    def priced(self) -> Flags:
        """The rows whose price is more than rounding error."""
        worth = abs(self._y) * self._tableau.unit[: self._lp.rows]
        return worth > NO_PRICE * worth.max(initial=0.0)

    def bound_ranges(self) -> tuple[Floats, Floats]:
        lp, tableau, equal = self._lp, self._tableau, self._lp.row_lower == self._lp.row_upper
        free = np.isinf(self.bounds)
        least = np.where(free | (self.at_lower & ~equal), -np.inf, self._activity)
        most = np.where(free | ~self.at_lower, np.inf, self._activity)

        below, above = (tableau.x - tableau.lower).clip(0), (tableau.upper - tableau.x).clip(0)
        for row in np.flatnonzero(self.binding).tolist():
            self._tick()
            at, falls = tableau.column(row)
            real = abs(falls) > NO_RATE * abs(falls).max()
            at, falls = at[real], falls[real]
            speed = abs(falls) / tableau.unit[row]
            least[row] = (
                self.bounds[row] - (np.where(falls > 0, above[at], below[at]) / speed).min()
            )
            most[row] = self.bounds[row] + (np.where(falls > 0, below[at], above[at]) / speed).min()

        # A bound cannot pass the row's other one, but those of an equation move together.
        least = np.where(self.at_lower, least, np.maximum(least, lp.row_lower))
        return least, np.where(self.at_lower & ~equal, np.minimum(most, lp.row_upper), most)

    def cost_ranges(self, budget: int) -> tuple[PerBlock[Floats], PerBlock[Floats]]:
        lp, count = self._lp, self._basis.columns.size
        width = max(1, min(budget // 2, INVERSE_BYTES) // (8 * max(1, lp.rows)))
        runs = (range(first, min(first + width, count)) for first in range(0, count, width))
        rises, falls = np.hstack([np.empty((2, 0)), *map(self._cost_room, runs)])
        least, most = (
            lp.derive(
                _cost_end, lp.block, self._x, self._y, replace(self._basic, values=room), sign
            )
            for room, sign in ((falls, -1.0), (rises, 1.0))
        )
        return least, most

    def _cost_room(self, columns: range) -> Floats:
        """How far each of these basic columns' costs can rise, and how far they can fall."""
        lp, tableau, rows = self._lp, self._tableau, self._lp.rows
        directions, sizes = np.zeros((rows, len(columns))), np.empty(len(columns))
        row_scale = 1 / tableau.unit[:rows]
        for place, column in enumerate(columns):
            self._tick()
            at, rho = tableau.inverse_row(rows + column)
            size = abs(rho).max()
            directions[at, place] = rho * row_scale[at] / size
            sizes[place] = size * tableau.unit[rows + column]

        asked = self._y, directions, row_scale
        units = matrix.unit_columns(rows, np.arange(rows), constant(-1.0, rows))
        slacks = Block(0, units, constant(0.0, rows), lp.row_lower, lp.row_upper)
        basic_rows = SparseVector(rows, self._basis.rows, np.ones(self._basis.rows.size))
        own = _steepest(slacks, self._activity, basic_rows, *asked)
        rates = (own + lp.sweep(_steepest, lp.block, self._x, self._basic, *asked)).rates
        with np.errstate(divide="ignore"):
            return np.where(rates > _NO_ROOM**-0.5, 0.0, 1 / (rates * sizes))


def _gather(block: Block, x: Floats, basic: SparseVector) -> _Basic:
    inside, _ = basic.within(block.start, block.stop)
    outside = np.array(x)
    outside[inside] = 0.0
    return _Basic([matrix.take(block, inside)], [x[inside]], matrix.product(block.matrix, outside))


def _margins(block: Block, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """How far each reduced cost can fall, and rise, before its column would leave its bound."""
    z = matrix.reduced_costs(block, y)
    return (
        np.where(x < block.upper, z.clip(0), np.inf),
        np.where(x > block.lower, (-z).clip(0), np.inf),
    )


def _steepest(
    block: Block, x: Floats, basic: SparseVector, y: Floats, directions: Floats, row_scale: Floats
) -> _Steepest:
    weights = 1 / np.maximum(_margins(block, x, y), _NO_ROOM)
    weights[:, basic.within(block.start, block.stop)[0]] = 0.0
    A = matrix.as_sparse(block.matrix)
    noise = NO_RATE * matrix.column_magnitudes(A, row_scale, np.arange(block.cols))
    return _Steepest(steepest(*matrix.arrays(A), directions, weights[0], weights[1], noise))


def _cost_end(block: Block, x: Floats, y: Floats, basic_room: SparseVector, sign: float) -> Floats:
    room = _margins(block, x, y)[sign > 0]
    inside, values = basic_room.within(block.start, block.stop)
    room[inside] = values
    return block.c + sign * room


@block_kernel
def steepest(
    indptr: Indices,
    indices: Indices,
    data: Strided,
    directions: Floats,
    if_positive: Floats,
    if_negative: Floats,
    noise: Floats,
) -> Floats:
    """For each column d of `directions`, and then for -d: the largest over j of |a_j'd| times the
    weight for its sign. Products within column j's `noise` are 0."""
    count = directions.shape[1]
    largest, alpha = np.zeros((2, count)), np.empty(count)
    forwards, backwards = largest[0], largest[1]
    for j in range(indptr.size - 1):
        positive, negative, least = if_positive[j], if_negative[j], noise[j]
        if positive == 0.0 and negative == 0.0:
            continue
        alpha[:] = 0.0
        for k in range(indptr[j], indptr[j + 1]):
            entry, row = data[k], directions[indices[k]]
            for p in range(count):
                alpha[p] += entry * row[p]
        for p in range(count):
            rate = alpha[p] if abs(alpha[p]) > least else 0.0
            forwards[p] = max(forwards[p], max(rate * positive, -rate * negative))
            backwards[p] = max(backwards[p], max(-rate * positive, rate * negative))
    return largest
