"""The passes that choose which columns the driver holds. Every other column rests on a bound."""

from dataclasses import replace

import numpy as np

from dlp.certify import Point
from dlp.certify.evidence import FAR
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels import matrix, pricing
from dlp.model.block import Block, Flags, Floats
from dlp.model.vector import SparseVector
from dlp.screening.candidates import Candidates, Selection
from dlp.screening.pricing import Offer, contribution
from dlp.screening.working_set import WorkingSet

NEGLIGIBLE = 1e-12
"""Added to distances and reduced costs, so that columns where one is 0 rank by the other."""

WELL_INSIDE = 1e-3
"""Of its range. A column nearer to a bound than this rests on that bound."""

CANCELLATION = 1e-9
"""A product that is smaller than this, relative to its terms, is rounding error."""

_GOLDEN = (5**0.5 - 1) / 2


def resting_near(lp: LP, point: Point) -> PerBlock[Floats]:
    return lp.define(_rounded, lp.block, point.x)


def gather_face(lp: LP, resting: PerBlock[Floats], point: Point, count: int) -> WorkingSet:
    """The columns between their bounds, and then those with the smallest reduced costs."""
    working = WorkingSet.of(lp.sweep(_offer_face, lp.block, resting, point.x, point.y, count))
    # With none outside, the difference of two equal sums is only their rounding.
    return (
        working if working.size < lp.cols else WorkingSet(working.columns, np.zeros(lp.rows), 0.0)
    )


def offer_along(
    lp: LP, resting: PerBlock[Floats], held: SparseVector, y: Floats, rays: Floats, count: int
) -> Offer:
    """The outside columns that would first block y as it moves along any of these rays."""
    return lp.sweep(_offer_along, lp.block, resting, held, y, rays, count)


def assembled(lp: LP, resting: PerBlock[Floats], held: SparseVector) -> PerBlock[Floats]:
    return lp.derive(_overwritten, lp.block, resting, held)


def retire(
    lp: LP, resting: PerBlock[Floats], working: WorkingSet, leaving: Flags
) -> tuple[PerBlock[Floats], WorkingSet]:
    """Let go of nonbasic columns, which rest from now on where they are."""
    gone, kept = (working.columns.take(np.flatnonzero(flags)) for flags in (leaving, ~leaving))
    if (moved := gone.x != gone.resting).any():
        changes = SparseVector(lp.cols, gone.indices[moved], gone.x[moved])
        resting = lp.define(_overwritten, lp.block, resting, changes)
    activity = working.outside_activity + contribution(gone.block, gone.x)[0]
    return resting, replace(working, columns=kept, outside_activity=activity)


def _rounded(block: Block, x: Floats) -> Floats:
    """x on its nearest bounds, or 0 where it has none that is not far.

    But boxed columns that are well inside go up or down in proportion. If a face has more of them
    than can be gathered, their errors in the rows then mostly cancel.
    """
    lower, upper = block.lower, block.upper
    rounded = np.where(x - lower <= upper - x, lower, upper)
    width = upper - lower
    inside = np.flatnonzero(abs(x - rounded) > WELL_INSIDE * width)
    rises = (x - lower)[inside] > width[inside] * ((block.start + inside) * _GOLDEN % 1)
    rounded[inside] = np.where(rises, upper[inside], lower[inside])
    return np.where(abs(x - rounded) > FAR * (1 + abs(x)), 0.0, rounded)


def _offer_face(block: Block, resting: Floats, x: Floats, y: Floats, count: int) -> Offer:
    every = np.arange(block.cols)
    norms = matrix.column_norms(block.matrix, np.ones(y.size), every)
    norms[norms == 0] = 1.0
    distance = np.minimum(x - block.lower, block.upper - x).clip(0) * norms
    score = (distance + NEGLIGIBLE) / (abs(matrix.reduced_costs(block, y)) / norms + NEGLIGIBLE)
    score[block.lower == block.upper] = -1.0
    columns = Selection(block.start + every, block, x, resting, score)
    return Offer(Candidates([columns], count), *contribution(block, resting), 0)


def _offer_along(
    block: Block, resting: Floats, held: SparseVector, y: Floats, rays: Floats, count: int
) -> Offer:
    inside, _ = held.within(block.start, block.stop)
    pull = np.zeros(block.cols)
    for ray in rays:
        change = -matrix.transpose_product(block.matrix, ray)
        pull = np.maximum(pull, pricing.attraction(resting, change, block.lower, block.upper))
    pull[inside] = 0.0
    picked = np.flatnonzero(pull)
    terms = matrix.column_magnitudes(block.matrix, abs(rays).max(axis=0), picked)
    picked = picked[pull[picked] > CANCELLATION * terms]

    blocking, x = matrix.take(block, picked), resting[picked]
    score = pull[picked] / (abs(matrix.reduced_costs(blocking, y)) + NEGLIGIBLE)
    candidates = Candidates([Selection(block.start + picked, blocking, x, x, score)], count)
    outside = np.array(resting)
    outside[inside] = 0.0
    return Offer(candidates, *contribution(block, outside), picked.size)


def _overwritten(block: Block, resting: Floats, changes: SparseVector) -> Floats:
    positions, values = changes.within(block.start, block.stop)
    changed = np.array(resting)
    changed[positions] = values
    return changed
