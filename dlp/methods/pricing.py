"""The passes of screening: choosing a first working set, and pricing all columns against one."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dlp.block import Block, Floats, Integers, is_constant, patched
from dlp.certify import Evidence, Point, Verdict, admissible, examine, judge
from dlp.engine.batched import Batched
from dlp.engine.lp import LP
from dlp.engine.state import EXTENT, PerBlock
from dlp.engine.totals import Totals
from dlp.kernels import matrix, pricing, sifting
from dlp.methods.candidates import Candidates, Selection
from dlp.methods.method import Projection
from dlp.source import Extent
from dlp.vector import SparseVector

_GOLDEN = (5**0.5 - 1) / 2

SPARE = 1.25
"""A block offers this much more than its share of the columns that are nearly offenders."""

PROJECTION_ROUNDING = 1e-12
"""A pull away from the bound that is smaller than this, relative to its terms, is not real."""


@dataclass(frozen=True)
class Offer(Totals):
    """Columns for the working set, and what those outside it contribute as they rest."""

    candidates: Candidates
    outside_activity: Floats
    outside_cost: float
    offenders: int


@dataclass(frozen=True)
class Pricing:
    verdict: Verdict
    offer: Offer
    pulled: int  # columns outside the set that the projection would move

    @property
    def wanting(self) -> int:
        """How many columns outside the set would improve it."""
        return self.offer.offenders + self.pulled


@dataclass(frozen=True)
class _Priced(Totals):
    evidence: Evidence
    offer: Offer
    pulled: int


def sample(lp: LP, resting: PerBlock[Floats], count: int) -> Offer:
    """Columns spread evenly over the LP, in step with no period that it may have.

    With no y to price at, these serve better than the cheapest ones, which all lean one way and
    seldom meet the rows.
    """
    strata = np.arange(count)
    indices = ((strata + strata * _GOLDEN % 1) * (lp.cols / count)).astype(np.int64)
    indices = indices[np.diff(indices, prepend=-1) > 0]
    return lp.sweep(
        _sample, lp.block, resting, SparseVector(lp.cols, indices, np.ones(indices.size)), count
    )


def price_start(lp: LP, resting: PerBlock[Floats], start: Point, count: int) -> Offer:
    """The columns that a point has moved from rest, counted as offenders; then the best at y."""
    return lp.sweep(_price_start, lp.block, resting, start.x, admissible(lp, start.y), count)


def price(
    lp: LP,
    resting: PerBlock[Floats],
    working: SparseVector,
    y: Floats,
    count: int,
    projection: Projection | None = None,
    target: PerBlock[Floats] | None = None,
) -> Pricing:
    """Certify the working set's point on the whole LP and, in that pass, find columns to add."""
    point = Point(lp.derive(_assemble, EXTENT, resting, working), admissible(lp, y))
    if projection is None or target is None:
        sifted = lp.sweep(_sift, lp.block, resting, working, point.y, count, count / lp.cols)
        priced = sifted.total()
    else:
        priced = lp.sweep(
            _price_projection, lp.block, resting, working, point.y, count, projection, target
        )
    return Pricing(judge(lp, point, priced.evidence), priced.offer, priced.pulled)


def contribution(block: Block, x: Floats) -> tuple[Floats, float]:
    """A x and c'x."""
    if is_constant(x) and x[0] == 0:
        return np.zeros(block.matrix.rows), 0.0
    return matrix.product(block.matrix, x), float((block.c * x).sum())


def _assemble(extent: Extent, resting: Floats, working: SparseVector) -> Floats:
    return patched(resting, *working.within(extent.start, extent.stop))


def _sample(block: Block, resting: Floats, wanted: SparseVector, count: int) -> Offer:
    picked, score = wanted.within(block.start, block.stop)
    x = resting[picked]
    columns = Selection(block.start + picked, matrix.take(block, picked), x, x, score)
    return Offer(Candidates([columns], count), *contribution(block, resting), 0)


def _price_start(block: Block, resting: Floats, x: Floats, y: Floats, count: int) -> Offer:
    moved = np.flatnonzero(x != resting)
    score, _ = _score(block, resting, matrix.reduced_costs(block, y), moved)
    score[moved] = np.inf
    columns = Selection(np.arange(block.start, block.stop), block, x, resting, score)
    return Offer(Candidates([columns], count), *contribution(block, resting), moved.size)


def _sift(
    block: Block, resting: Floats, working: SparseVector, y: Floats, count: int, share: float
) -> Batched[Selection, _Priced]:
    inside, values = working.within(block.start, block.stop)
    picked = _salient(block, resting, y, inside[values != 0], share)
    finish = functools.partial(_price, y=y, count=count)
    if picked is None:
        whole = Batched(finish, count, _standing(block, resting, inside, values))
        whole.total()  # a join would copy it
        return whole
    places = np.searchsorted(picked, inside)
    held = np.append(picked, -1)[places] == inside
    resting = matrix.take_entries(resting, picked)
    part = _standing(matrix.take(block, picked), resting, places[held], values[held])
    return Batched(finish, count, replace(part, indices=block.start + picked))


def _salient(
    block: Block, resting: Floats, y: Floats, used: Integers, share: float
) -> Integers | None:
    """The columns worth a second look, or None if that is most of them.

    One that is at a lower bound of 0 with z > 0 adds nothing to any sum of the certificate. If its
    z is not among the smallest, it is no candidate either. That is nearly every column.
    """
    sides = [side for side in (resting, block.lower) if not (is_constant(side) and side[0] == 0)]
    if sides:
        away = (sides[0] != 0) | (sides[-1] != 0)
        away[used] = True
        if 2 * np.count_nonzero(away) > block.cols:
            return None
        used = np.flatnonzero(away)
    picked = np.sort(np.append(sifting.sift(block, y, SPARE * share), used), kind="stable")
    picked = np.append(picked[:1], picked[1:][picked[1:] > picked[:-1]])  # np.unique would hash
    return picked if 2 * picked.size <= block.cols else None


def _standing(block: Block, resting: Floats, inside: Integers, values: Floats) -> Selection:
    """A block's columns at the working set's point. Those in the set score -inf."""
    score = np.zeros(block.cols)
    score[inside] = -np.inf
    indices = np.arange(block.start, block.stop)
    return Selection(indices, block, patched(resting, inside, values), resting, score)


def _price(parts: Sequence[Selection], y: Floats, count: int) -> _Priced:
    columns = Selection.join(parts)
    return _summed(*_scored(columns, y), count)


def _price_projection(
    block: Block,
    resting: Floats,
    working: SparseVector,
    y: Floats,
    count: int,
    projection: Projection,
    target: Floats,
) -> _Priced:
    inside, values = working.within(block.start, block.stop)
    columns, inside, evidence, offenders = _scored(_standing(block, resting, inside, values), y)
    distance = (columns.x - target) / projection.beta
    z = matrix.reduced_costs(block, projection.y) + distance
    z[abs(z) <= PROJECTION_ROUNDING * (abs(block.c) + abs(distance))] = 0.0
    pull, pulled = _score(block, columns.x, z, inside)
    columns = replace(columns, score=np.maximum(columns.score, pull))
    return replace(_summed(columns, inside, evidence, offenders, count), pulled=pulled)


def _scored(columns: Selection, y: Floats) -> tuple[Selection, Integers, Evidence, int]:
    """The columns with their scores; which are in the set; their evidence; and how many offend."""
    block, inside = columns.block, np.flatnonzero(columns.score == -np.inf)
    z = matrix.reduced_costs(block, y)
    evidence = examine(block, columns.indices, columns.x, y, z)
    score, offenders = _score(block, columns.x, z, inside)
    return replace(columns, score=score), inside, evidence, offenders


def _summed(
    columns: Selection, inside: Integers, evidence: Evidence, offenders: int, count: int
) -> _Priced:
    outside = contribution(columns.block, patched(columns.resting, inside, np.zeros(inside.size)))
    return _Priced(evidence, Offer(Candidates([columns], count), *outside, offenders), 0)


def _score(block: Block, x: Floats, z: Floats, excluded: Integers) -> tuple[Floats, int]:
    """Offenders rank by the distance from y to their constraint; the rest, below, by |z|."""
    score = pricing.attraction(x, z, block.lower, block.upper)
    score[excluded] = -np.inf
    offenders = np.flatnonzero(score > 0)
    score[offenders] /= matrix.column_norms(block.matrix, np.ones(block.matrix.rows), offenders)
    return score, offenders.size
