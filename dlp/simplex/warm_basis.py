"""The working set for pivots that go on from the basis of a similar LP."""

from dataclasses import replace

import numpy as np

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels import matrix, pricing
from dlp.model.basis import Basis
from dlp.model.block import Block, Floats, constant, is_constant
from dlp.model.vector import SparseVector
from dlp.screening import nonbasic, sifting
from dlp.screening.candidates import Candidates, Selection
from dlp.screening.gathering import first_set
from dlp.screening.pricing import Offer, contribution
from dlp.screening.working_set import WorkingSet

LEAST_PIVOTS, PIVOTS_PER_ROW, MOST_PIVOTS = 200, 1, 3000
"""So many cost about as much as a solve. A change that needs more is no small one."""

LEAST_COLUMNS, COLUMNS_PER_ROW = 1000, 5
"""A few pivots move y so little that they need fewer columns than a method does."""


def most_pivots(rows: int) -> int:
    return min(LEAST_PIVOTS + PIVOTS_PER_ROW * rows, MOST_PIVOTS)


def gather_near_basis(
    lp: LP, point: Point, basis: Basis, room: int
) -> tuple[PerBlock[Floats], WorkingSet]:
    """The nonbasic values; and the basic columns, with up to `room` more that are nearest to it."""
    basic = SparseVector(lp.cols, basis.columns, np.ones(basis.columns.size))
    count = basis.columns.size + min(room, max(LEAST_COLUMNS, COLUMNS_PER_ROW * lp.rows))
    values = lp.define(_resting, lp.block, point.x)
    offer = lp.sweep(
        _offer_near_basis, lp.block, values, point.x, point.y, basic, count, count / lp.cols
    )
    return values, first_set(lp, offer)


def _is_nonnegative(block: Block) -> bool:
    bounds = (block.lower, 0.0), (block.upper, np.inf)
    return all(is_constant(side) and side[0] == value for side, value in bounds)


def _resting(block: Block, x: Floats) -> Floats:
    return constant(0.0, block.cols) if _is_nonnegative(block) else nonbasic.nearest(block, x)


def _offer_near_basis(
    block: Block, rest: Floats, x: Floats, y: Floats, basic: SparseVector, count: int, share: float
) -> Offer:
    inside, _ = basic.within(block.start, block.stop)
    outside, indices = contribution(block, rest), np.arange(block.cols)
    if _is_nonnegative(block) and share < 0.5:
        indices = sifting.sift(block, y, sifting.SPARE * share, inside)
        block, rest, x = matrix.take(block, indices, block.start), rest[indices], x[indices]
    score = pricing.attraction(rest, matrix.reduced_costs(block, y), block.lower, block.upper)
    score = np.nan_to_num(score)  # every column is eligible, so that a small LP is held whole
    score[np.searchsorted(indices, inside)] = np.inf
    columns = Selection(block.start + indices, replace(block, start=0), x, rest, score)
    return Offer(Candidates([columns], count), *outside, 0)
