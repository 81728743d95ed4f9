"""Farkas rays of minimal support.

A ray y combines rows, and the bounds of the columns where A'y is not 0, into 0 >= 1. Call it a
circuit if those constraints have no other linear dependence. Without any one of them the rest are
independent, and can all hold with equality: so a circuit's support is an irreducible conflict
(Gleeson and Ryan, 1990). Every row of the inverse of a basis is a circuit, as m - 1 independent
equations fix it. Here are three ways to one that is also a ray, the cheapest first.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dlp.analysis.inquiry import Inquiry
from dlp.certify.rays import without_costs
from dlp.crossover.refining import refined_row_ray
from dlp.engine.lp import LP
from dlp.engine.totals import Totals
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, Integers, constant
from dlp.model.source import Extent, Outline, Source
from dlp.monitoring.deadline import current_deadline
from dlp.simplex.tableau import Outcome, Tableau
from dlp.simplex.tuning import COLUMN_BYTES, NONZERO_BYTES
from dlp.sources.arrays.pieces import as_sparse, sparse_columns
from dlp.transforms.presolve.activity import extremes_of

QUICK_PIVOTS = 1000
"""So many pivots take about as long as a solve. Most conflicts are local, and need far fewer."""

QUICK_SIZE = 200_000
"""Pivots are tried on an LP of up to so many entries, rows and columns in all."""

NOISE = 1e-12
"""A multiplier under this share of the largest is at first taken for rounding error."""

CLEAR = 1e-9
"""A row is tried alone only if it misses its bound by this share of its terms."""


@dataclass(frozen=True)
class RowActivity(Totals):
    """For each row: its least and greatest activity within the columns' bounds, and its size."""

    extremes: Floats  # as `extremes_of` gives them
    squares: Floats  # of its entries

    @classmethod
    def of(cls, lp: LP) -> "RowActivity":
        return lp.sweep(_reach, lp.block)

    @property
    def norms(self) -> Floats:
        return np.sqrt(np.where(self.squares > 0, self.squares, 1.0))


def by_one_row(lp: LP, reach: RowActivity) -> Iterator[Floats]:
    """The ray of the row that misses its bound by most, whatever x does within its bounds."""
    (least, low_terms, low_open), (greatest, high_terms, high_open) = reach.extremes
    short = np.where(high_open, -np.inf, lp.row_lower - greatest)
    miss = np.maximum(short, np.where(low_open, -np.inf, least - lp.row_upper))
    clear = miss > CLEAR * np.where(short > 0, high_terms, low_terms)
    miss = np.where(clear, miss / reach.norms, 0.0)
    if miss.any():
        y, row = np.zeros(lp.rows), miss.argmax()
        y[row] = 1.0 if short[row] > 0 else -1.0
        yield y


def by_pivots(lp: LP, budget: int) -> Iterator[Floats]:
    """The row at which the dual simplex method stops, if the LP is small and that is soon."""
    size = lp.nonzeros + lp.rows + lp.cols
    if size > QUICK_SIZE or NONZERO_BYTES * lp.nonzeros + COLUMN_BYTES * lp.cols > budget:
        return

    deadline = current_deadline()

    def tick() -> None:
        if tableau.pivots >= QUICK_PIVOTS or deadline.reached:
            raise TimeoutError

    block = matrix.join(list(lp.stream(lp.block)))
    tableau = Tableau(without_costs(block), (lp.row_lower, lp.row_upper), tick)
    tableau.pause_at(QUICK_PIVOTS)
    rays = []
    with suppress(TimeoutError), np.errstate(all="ignore"):
        tick()
        if tableau.optimise() is Outcome.INFEASIBLE:
            rays = refined_row_ray(tableau).vectors
    yield from reversed(rays)


def within(ray: Floats, reach: RowActivity, inquiry: Inquiry) -> Iterator[Floats]:
    """A circuit among the rows of any ray: the duals of an optimal basis of `Relaxed`."""
    rows = np.flatnonzero(ray)
    norms = reach.norms[rows]
    result = inquiry.solve(Relaxed(inquiry.source, rows, np.sign(ray[rows]) * norms), vertex=True)
    if result.basis is None:
        return
    weights = abs(result.y) * norms
    for level in (NOISE, 0.0):
        y = np.zeros(ray.size)
        y[rows] = result.y * (weights > level * weights.max())
        yield y


def _reach(block: Block) -> RowActivity:
    A = matrix.as_sparse(block.matrix)
    return RowActivity(
        extremes_of(block), np.bincount(A.indices, A.data**2, A.rows).astype(np.float64)
    )


class Relaxed(Source):
    """The LP whose basic optima have irreducible conflicts for their duals.

        minimise t >= 0   subject to   a_i'x + w_i t >= row_lower_i   where w_i > 0
                                       a_i'x + w_i t <= row_upper_i   where w_i < 0

    x keeps its bounds. If the rows cannot hold, t is positive and so basic, and y is its row of the
    basis's inverse. With the rows' norms for |w|, that is the conflict whose rows lie furthest from
    holding together. This is a view of some sorted rows of a source, with t as a last block.
    """

    def __init__(self, source: Source, rows: Integers, w: Floats) -> None:
        self._source, self.shared, own = source, source.shared, source.outline
        self._places = np.full(own.rows, -1)
        self._places[rows] = np.arange(rows.size)
        column = sparse_columns(rows.size, np.array([0, rows.size]), np.arange(rows.size), w)
        self._last = Block(own.cols, column, *(constant(value, 1) for value in (1, 0, np.inf)))
        self.outline = Outline(
            np.where(w > 0, own.row_lower[rows], -np.inf),
            np.where(w < 0, own.row_upper[rows], np.inf),
            (*(_at_most(extent, rows.size) for extent in own.extents), Extent.of(self._last)),
        )

    def read(self, index: int) -> Block:
        if index == len(self.outline.extents) - 1:
            return self._last
        block = self._source.read(index)
        A = as_sparse(block.matrix)
        places = self._places[A.indices]
        kept = np.flatnonzero(places >= 0)
        indptr = np.searchsorted(kept, A.indptr)
        columns = sparse_columns(self.outline.rows, indptr, places[kept], A.data[kept])
        return replace(block, matrix=columns, c=constant(0.0, block.cols), quadratic=None)


def _at_most(extent: Extent, rows: int) -> Extent:
    """What a block may hold once it has only so many rows."""
    cols = extent.stop - extent.start
    nonzeros = min(extent.nonzeros, rows * cols)
    return Extent(extent.start, extent.stop, nonzeros, 12 * nonzeros + 20 * cols)
