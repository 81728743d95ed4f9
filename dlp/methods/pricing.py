"""The passes of screening: choosing a first working set, and pricing all columns against one."""

from dataclasses import dataclass

import numpy as np

from dlp.block import Block, Floats, Integers, is_constant, patched
from dlp.certify import Evidence, Point, Verdict, admissible, examine, judge
from dlp.engine.lp import LP
from dlp.engine.state import EXTENT, PerBlock
from dlp.engine.totals import Totals
from dlp.kernels import matrix, pricing
from dlp.methods.candidates import Candidates, Selection
from dlp.methods.method import Projection
from dlp.source import Extent
from dlp.vector import SparseVector

_GOLDEN = (5**0.5 - 1) / 2

QUANTILE_SAMPLE = 4096
"""Reduced costs looked at to judge which of a block's are among its smallest."""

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


@dataclass(frozen=True)
class _Priced(Totals):
    evidence: Evidence
    offer: Offer
    pulled: int


@dataclass(frozen=True)
class _Request:
    working: SparseVector
    y: Floats
    count: int
    share: float  # of all columns that `count` is
    projection: Projection | None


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
    request = _Request(working, point.y, count, count / lp.cols, projection)
    priced = lp.sweep(_price, lp.block, resting, request, target)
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


def _price(block: Block, resting: Floats, request: _Request, target: Floats | None) -> _Priced:
    y, projection = request.y, request.projection
    inside, values = request.working.within(block.start, block.stop)
    z = matrix.reduced_costs(block, y)
    picked = _salient(block, resting, z, inside, request.share) if projection is None else None
    if picked is None:
        indices = np.arange(block.start, block.stop)
    else:
        indices, inside = block.start + picked, np.searchsorted(picked, inside)
        block, z, resting = matrix.take(block, picked), z[picked], resting[picked]

    x = patched(resting, inside, values)
    evidence = examine(block, indices, x, y, z)
    score, offenders = _score(block, x, z, inside)
    pulled = 0
    if projection is not None and target is not None:
        distance = (x - target) / projection.beta
        z = matrix.reduced_costs(block, projection.y) + distance
        z[abs(z) <= PROJECTION_ROUNDING * (abs(block.c) + abs(distance))] = 0.0
        pull, pulled = _score(block, x, z, inside)
        score = np.maximum(score, pull)
    candidates = Candidates([Selection(indices, block, x, resting, score)], request.count)
    outside = contribution(block, patched(resting, inside, np.zeros(inside.size)))
    return _Priced(evidence, Offer(candidates, *outside, offenders), pulled)


def _salient(
    block: Block, resting: Floats, z: Floats, inside: Integers, share: float
) -> Integers | None:
    """The columns worth a second look, or None if that is most of them.

    One that rests on a lower bound of 0 with z > 0 adds nothing to any sum of the certificate. If
    its z is not among the smallest, it is no candidate either. That is nearly every column.
    """
    seen = np.sort(z[:: max(1, z.size // QUANTILE_SAMPLE)])
    small = max(0.0, seen[min(int(SPARE * share * seen.size), seen.size - 1)])
    idle = z > small
    for side in (resting, block.lower):
        if not (is_constant(side) and side[0] == 0):
            idle &= side == 0
    idle[inside] = False
    return np.flatnonzero(~idle) if 2 * np.count_nonzero(idle) > z.size else None


def _score(block: Block, x: Floats, z: Floats, excluded: Integers) -> tuple[Floats, int]:
    """Offenders rank by the distance from y to their constraint; the rest, below, by |z|."""
    score = pricing.attraction(x, z, block.lower, block.upper)
    score[excluded] = -np.inf
    offenders = np.flatnonzero(score > 0)
    score[offenders] /= matrix.column_norms(block.matrix, np.ones(block.matrix.rows), offenders)
    return score, offenders.size
