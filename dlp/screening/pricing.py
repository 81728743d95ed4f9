"""The passes of screening: choosing a first working set, and pricing all columns against one."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlp.certify import Point, Scales, Verdict, admissible, certify
from dlp.certify.passes import ColumnSums, complete, examine
from dlp.engine.batched import Batched
from dlp.engine.lp import LP
from dlp.engine.state import EXTENT, PerBlock
from dlp.engine.totals import Totals
from dlp.kernels import matrix, pricing, sifting
from dlp.methods.method import Projection
from dlp.model.arrays.pieces import join_vectors
from dlp.model.block import Block, Floats, Integers, is_constant, patched
from dlp.model.source import Extent
from dlp.model.vector import SparseVector
from dlp.screening.candidates import Candidates, Selection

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
    evidence: ColumnSums
    offer: Offer
    pulled: int


@dataclass(frozen=True)
class _Part:
    """Some columns, in order, with the working set's columns from the same blocks and their x."""

    indices: Integers
    block: Block
    resting: Floats
    working: Integers
    values: Floats

    @classmethod
    def of(cls, block: Block, resting: Floats, working: SparseVector) -> "_Part":
        inside, values = working.within(block.start, block.stop)
        return cls(np.arange(block.start, block.stop), block, resting, block.start + inside, values)

    @classmethod
    def join(cls, parts: Sequence["_Part"]) -> "_Part":
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.indices for part in parts]),
            matrix.join([part.block for part in parts]),
            join_vectors([part.resting for part in parts]),
            np.concatenate([part.working for part in parts]),
            np.concatenate([part.values for part in parts]),
        )

    @property
    def size(self) -> int:
        return self.indices.size

    def held(self) -> tuple[Integers, Floats]:
        """The positions of the columns that are in the working set, and their x."""
        places = np.searchsorted(self.indices, self.working)
        here = places < self.size
        here[here] = self.indices[places[here]] == self.working[here]
        return places[here], self.values[here]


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
    scales: Scales | None,
    projection: Projection | None = None,
    target: PerBlock[Floats] | None = None,
) -> Pricing:
    """Certify the working set's point on the whole LP and, in that pass, find columns to add."""
    point = Point(lp.derive(_assemble, EXTENT, resting, working), admissible(lp, y))
    asked = lp.block, resting, working, point.y, None if scales is None else scales.rows, count
    if projection is None or target is None:
        priced = lp.sweep(_sift, *asked, count / lp.cols).total()
    else:
        priced = lp.sweep(_price_projection, *asked, projection, target)
    verdict = certify(lp, point, scales, complete(lp, point.y, priced.evidence))
    return Pricing(verdict, priced.offer, priced.pulled)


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
    score, _ = _score(block, resting, matrix.reduced_costs(block, y), moved, None)
    score[moved] = np.inf
    columns = Selection(np.arange(block.start, block.stop), block, x, resting, score)
    return Offer(Candidates([columns], count), *contribution(block, resting), moved.size)


def _sift(
    block: Block,
    resting: Floats,
    working: SparseVector,
    y: Floats,
    row_scale: Floats | None,
    count: int,
    share: float,
) -> Batched[_Part, _Priced]:
    inside, values = working.within(block.start, block.stop)
    finish = functools.partial(_price, y=y, row_scale=row_scale, count=count)
    picked = _salient(block, resting, y, inside[values != 0], share)
    if picked is None:
        whole = Batched(finish, count, _Part.of(block, resting, working))
        whole.total()  # a join would copy it
        return whole
    columns = block.start + picked, matrix.take(block, picked), matrix.take_entries(resting, picked)
    return Batched(finish, count, _Part(*columns, block.start + inside, values))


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
    picked = sifting.sift(block, y, SPARE * share, used)
    return picked if 2 * picked.size <= block.cols else None


def _price(
    parts: Sequence[_Part],
    y: Floats,
    row_scale: Floats | None,
    count: int,
    projection: Projection | None = None,
    target: Floats | None = None,
) -> _Priced:
    part = _Part.join(parts)
    block, resting, (inside, values) = part.block, part.resting, part.held()
    x, z = patched(resting, inside, values), matrix.reduced_costs(block, y)
    evidence = examine(block, part.indices, x, y, z, row_scale)
    score, offenders = _score(block, x, z, inside, row_scale)
    pulled = 0
    if projection is not None and target is not None:
        distance = (x - target) / projection.beta
        z = matrix.reduced_costs(block, projection.y) + distance
        z[abs(z) <= PROJECTION_ROUNDING * (abs(block.c) + abs(distance))] = 0.0
        pull, pulled = _score(block, x, z, inside, row_scale)
        score = np.maximum(score, pull)
    candidates = Candidates([Selection(part.indices, block, x, resting, score)], count)
    outside = contribution(block, patched(resting, inside, np.zeros(inside.size)))
    return _Priced(evidence, Offer(candidates, *outside, offenders), pulled)


def _price_projection(block: Block, resting: Floats, working: SparseVector, *rest: Any) -> _Priced:
    """Any column may be pulled, so none is sifted out."""
    return _price([_Part.of(block, resting, working)], *rest)


def _score(
    block: Block, x: Floats, z: Floats, excluded: Integers, row_scale: Floats | None
) -> tuple[Floats, int]:
    """Offenders rank by the distance from y to their constraint; the rest, below, by |z|."""
    score = pricing.attraction(x, z, block.lower, block.upper)
    score[excluded] = -np.inf
    offenders = np.flatnonzero(score > 0)
    scale = np.ones(block.matrix.rows) if row_scale is None else row_scale
    score[offenders] /= matrix.column_norms(block.matrix, scale, offenders)
    return score, offenders.size
