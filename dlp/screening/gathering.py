"""The passes by which crossover chooses its columns."""

import numpy as np

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels import matrix, pricing
from dlp.model.block import Block, Floats
from dlp.model.vector import SparseVector
from dlp.screening.candidates import Candidates, Selection
from dlp.screening.pricing import Offer, contribution
from dlp.screening.working_set import WorkingSet

CANCELLATION = 1e-9
"""A column's product with a ray is rounding error if it is smaller, relative to its terms."""

NEGLIGIBLE = 1e-12
"""Added to distances and reduced costs, so that columns where one is 0 rank by the other."""


def first_set(lp: LP, offer: Offer) -> WorkingSet:
    """If it holds every column, what is outside is 0, and not the rounding error of two sums."""
    working = WorkingSet.of(offer)
    if working.size < lp.cols:
        return working
    return WorkingSet(working.columns, np.zeros(lp.rows), 0.0)


def gather_face(lp: LP, nonbasic: PerBlock[Floats], point: Point, count: int) -> WorkingSet:
    """The columns between their bounds, and then those with the smallest reduced costs."""
    return first_set(lp, lp.sweep(_offer_face, lp.block, nonbasic, point.x, point.y, count))


def offer_along(
    lp: LP, nonbasic: PerBlock[Floats], held: SparseVector, y: Floats, rays: Floats, count: int
) -> Offer:
    """The outside columns that would first block y as it moves along any of these rays."""
    return lp.sweep(_offer_along, lp.block, nonbasic, held, y, rays, count)


def _offer_face(block: Block, nonbasic: Floats, x: Floats, y: Floats, count: int) -> Offer:
    norms = matrix.column_units(block.matrix)
    distance = np.minimum(x - block.lower, block.upper - x).clip(0) * norms
    score = (distance + NEGLIGIBLE) / (abs(matrix.reduced_costs(block, y)) / norms + NEGLIGIBLE)
    score[block.lower == block.upper] = -1.0
    columns = Selection(np.arange(block.start, block.stop), block, x, nonbasic, score)
    return Offer(Candidates([columns], count), *contribution(block, nonbasic), 0)


def _offer_along(
    block: Block, nonbasic: Floats, held: SparseVector, y: Floats, rays: Floats, count: int
) -> Offer:
    inside, _ = held.within(block.start, block.stop)
    pull = np.zeros(block.cols)
    for ray in rays:
        change = -matrix.transpose_product(block.matrix, ray)
        pull = np.maximum(pull, pricing.attraction(nonbasic, change, block.lower, block.upper))
    pull[inside] = 0.0
    picked = np.flatnonzero(pull)
    terms = matrix.column_magnitudes(block.matrix, abs(rays).max(axis=0), picked)
    picked = picked[pull[picked] > CANCELLATION * terms]

    blocking, x = matrix.take(block, picked), nonbasic[picked]
    score = pull[picked] / (abs(matrix.reduced_costs(blocking, y)) + NEGLIGIBLE)
    candidates = Candidates([Selection(block.start + picked, blocking, x, x, score)], count)
    outside = np.array(nonbasic)
    outside[inside] = 0.0
    return Offer(candidates, *contribution(block, outside), picked.size)
