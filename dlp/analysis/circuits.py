"""Farkas rays of minimal support.

A ray y combines rows, and the bounds of the columns where A'y is not 0, into 0 >= 1. Call it a
circuit if those constraints have no other linear dependence. Without any one of them the rest are
independent, and can all hold with equality: so a circuit's support is an irreducible conflict
(Gleeson and Ryan, 1990). Every row of the inverse of a basis is a circuit, as m - 1 independent
equations fix it. Here are three ways to one that is also a ray, the cheapest first.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dlp.analysis import tuning
from dlp.analysis.inquiry import Inquiry
from dlp.analysis.relaxed import Relaxed
from dlp.engine.lp import LP
from dlp.engine.totals import Totals
from dlp.kernels import matrix
from dlp.model.block import Block, Floats
from dlp.monitoring.deadline import current_deadline
from dlp.simplex.clean_up import clean_up
from dlp.simplex.factor import SingularBasis
from dlp.simplex.refined import RefinedBasis
from dlp.simplex.tableau import Tableau
from dlp.simplex.tuning import COLUMN_BYTES, NONZERO_BYTES
from dlp.transforms.presolve.activity import extremes_of


@dataclass(frozen=True)
class Reach(Totals):
    """For each row: its least and greatest activity within the columns' bounds, and its size."""

    extremes: Floats  # as `extremes_of` gives them
    squares: Floats  # of its entries

    @classmethod
    def of(cls, lp: LP) -> "Reach":
        return lp.sweep(_reach, lp.block)

    @property
    def norms(self) -> Floats:
        return np.sqrt(np.where(self.squares > 0, self.squares, 1.0))


def by_one_row(lp: LP, reach: Reach) -> Iterator[Floats]:
    """The row that the columns' bounds alone keep furthest from its own."""
    (least, low_terms, low_open), (greatest, high_terms, high_open) = reach.extremes
    short = np.where(high_open, -np.inf, lp.row_lower - greatest)
    miss = np.maximum(short, np.where(low_open, -np.inf, least - lp.row_upper))
    clear = miss > tuning.CLEAR * np.where(short > 0, high_terms, low_terms)
    miss = np.where(clear, miss / reach.norms, 0.0)
    if miss.any():
        y, row = np.zeros(lp.rows), miss.argmax()
        y[row] = 1.0 if short[row] > 0 else -1.0
        yield y


def by_pivots(lp: LP, budget: int) -> Iterator[Floats]:
    """The row at which the dual simplex method stops, if the LP is small and that is soon."""
    size = lp.nonzeros + lp.rows + lp.cols
    if size > tuning.QUICK_SIZE or NONZERO_BYTES * lp.nonzeros + COLUMN_BYTES * lp.cols > budget:
        return

    deadline = current_deadline()

    def tick() -> None:
        if tableau.pivots >= tuning.QUICK_PIVOTS or deadline.reached:
            raise TimeoutError

    block = matrix.join(list(lp.stream(lp.block)))
    x, bounds = np.clip(0.0, block.lower, block.upper), (lp.row_lower, lp.row_upper)
    tableau = Tableau(block, np.arange(lp.cols), x, bounds, np.zeros(lp.rows), tick)
    tableau.c[:] = 0.0
    versions = []
    with suppress(TimeoutError, SingularBasis), np.errstate(all="ignore"):
        if (rough := clean_up(tableau, alone=False)) is not None:
            unit = np.zeros(tableau.c.size)
            products = (rough / tableau.row_scale) @ tableau.A[:, tableau.basic]
            position = abs(products).argmax()
            unit[tableau.basic[position]] = np.sign(products[position])
            y, _ = RefinedBasis(tableau, tableau.basic).dual(unit)
            versions = [y.cleaned(level) * tableau.row_scale for level in (y.uncertainty, y.floor)]
    yield from versions


def within(ray: Floats, reach: Reach, inquiry: Inquiry) -> Iterator[Floats]:
    """Among the rows of any ray: the duals of an optimal basis of `Relaxed`, solved like any LP."""
    rows = np.flatnonzero(ray)
    norms = reach.norms[rows]
    result = inquiry.solve(Relaxed(inquiry.source, rows, np.sign(ray[rows]) * norms), vertex=True)
    if result.basis is None:
        return
    weights = abs(result.y) * norms
    for level in (tuning.NOISE, 0.0):
        y = np.zeros(ray.size)
        y[rows] = result.y * (weights > level * weights.max())
        yield y


def _reach(block: Block) -> Reach:
    A = matrix.as_sparse(block.matrix)
    return Reach(extremes_of(block), np.bincount(A.indices, A.data**2, A.rows).astype(np.float64))
