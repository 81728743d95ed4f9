"""The passes of screening: choosing a first working set, and pricing all columns against one."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point, Scales, ScoredPoint, admissible, best_local_duals, certify
from dlp.certify.passes import ColumnSums, complete, examine
from dlp.engine.lp import LP
from dlp.engine.state import EXTENT, PerBlock
from dlp.engine.totals import Batched, Totals
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, Integers, is_constant, join_vectors, patched
from dlp.model.source import Extent
from dlp.model.vector import SparseVector
from dlp.screening import sieve
from dlp.screening.candidates import Candidates, Selection
from dlp.units import units_of
from dlp.units.membership import Membership


@dataclass(frozen=True)
class Offer(Totals):
    """Columns for the working set, and what those outside it contribute as they are."""

    candidates: Candidates
    outside_activity: Floats
    outside_cost: float
    attractive: int  # how many columns outside the set would lower the objective


@dataclass(frozen=True)
class Stage:
    """The blocks of one part of a pass."""

    blocks: list[int]  # in rising order
    cols: int

    @classmethod
    def of(cls, lp: LP, blocks: list[int]) -> "Stage":
        extents = lp.engines[0].outline.extents
        return cls(blocks, sum(extents[index].stop - extents[index].start for index in blocks))


@dataclass(frozen=True)
class _Priced(Totals):
    evidence: ColumnSums
    offer: Offer


@dataclass(frozen=True)
class _Part:
    """Some columns, in order, with the working set's columns from the same blocks and their x."""

    indices: Integers
    block: Block
    nonbasic: Floats
    working: Integers
    values: Floats

    @classmethod
    def of(cls, block: Block, nonbasic: Floats, working: SparseVector) -> "_Part":
        inside, values = working.within(block.start, block.stop)
        return cls(
            np.arange(block.start, block.stop), block, nonbasic, block.start + inside, values
        )

    @classmethod
    def join(cls, parts: Sequence["_Part"]) -> "_Part":
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.indices for part in parts]),
            matrix.join([part.block for part in parts]),
            join_vectors([part.nonbasic for part in parts]),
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


def sample(lp: LP, nonbasic: PerBlock[Floats], count: int) -> Offer:
    """One column at random from each of `count` equal runs.

    With no y to price at, these serve better than the cheapest ones, which all lean one way and
    seldom meet the rows. A regular pattern could fall in step with the LP's own, and miss a row.
    """
    return lp.sweep(_sample, lp.block, nonbasic, _marks(lp, _spread(lp.cols, count)), count)


def sample_stage(lp: LP, stage: Stage, nonbasic: PerBlock[Floats], count: int) -> Offer:
    """As `sample`, from the columns of one stage."""
    extents = [lp.engines[0].outline.extents[index] for index in stage.blocks]
    stops = np.array([extent.stop for extent in extents])
    ends = np.cumsum([extent.stop - extent.start for extent in extents])
    places = _spread(stage.cols, count)
    indices = places + (stops - ends)[np.searchsorted(ends, places, side="right")]
    offer = lp.sweep_stage(stage.blocks, _sample, lp.block, nonbasic, _marks(lp, indices), count)
    lp.read_ahead()
    return offer


def price_stage(
    lp: LP, stage: Stage, nonbasic: PerBlock[Floats], y: Floats, count: int, scales: Scales | None
) -> Offer:
    """The most attractive of a stage's columns. None of them may be in the working set yet."""
    none = _marks(lp, np.empty(0, np.int64))
    asked = nonbasic, none, admissible(lp, y), None if scales is None else scales.rows, count
    priced = lp.sweep_stage(stage.blocks, _price_block, lp.block, *asked, count / stage.cols)
    lp.read_ahead()
    return priced.total().offer


def price_start(
    lp: LP, nonbasic: PerBlock[Floats], start: Point, count: int, row_scale: Floats | None = None
) -> Offer:
    """The columns where the start's x is not nonbasic, which count as attractive, and then the
    columns that are most attractive at its y."""
    return lp.sweep(
        _price_start, lp.block, nonbasic, start.x, admissible(lp, start.y), count, row_scale
    )


def price(
    lp: LP,
    nonbasic: PerBlock[Floats],
    working: SparseVector,
    y: Floats,
    count: int,
    scales: Scales | None,
) -> tuple[ScoredPoint, Offer]:
    """Certify the working set's point on the whole LP and, in that pass, find columns to add."""
    point = Point(lp.derive(overwritten, EXTENT, nonbasic, working), admissible(lp, y))
    if lp.subproblems:  # this LP may have their bases, which the user's lacks
        point = replace(point, local_duals=lp.derive(best_local_duals, lp.block, point.y))
    asked = lp.block, nonbasic, working, point.y, None if scales is None else scales.rows, count
    priced = lp.sweep(_price_block, *asked, count / lp.cols).total()
    return certify(lp, point, scales, complete(lp, point.y, priced.evidence)), priced.offer


def contribution(block: Block, x: Floats) -> tuple[Floats, float]:
    """A x, and the objective."""
    if is_constant(x) and x[0] == 0:
        return np.zeros(block.matrix.rows), 0.0
    costs = block.c if block.quadratic is None else block.c + block.quadratic * x / 2
    return matrix.product(block.matrix, x), float((costs * x).sum())


def overwritten(extent: Extent, nonbasic: Floats, working: SparseVector) -> Floats:
    """A block's x: the working set's values where it has any, and else the nonbasic ones."""
    return patched(nonbasic, *working.within(extent.start, extent.stop))


def _spread(cols: int, count: int) -> Integers:
    places = np.arange(count) + np.random.default_rng(0).random(count)
    indices = np.minimum((places * (cols / count)).astype(np.int64), cols - 1)
    return indices[np.diff(indices, prepend=-1) > 0]


def _marks(lp: LP, indices: Integers) -> SparseVector:
    return SparseVector(lp.cols, indices, np.ones(indices.size))


def _sample(block: Block, nonbasic: Floats, wanted: SparseVector, count: int) -> Offer:
    picked, score = wanted.within(block.start, block.stop)
    x, membership = nonbasic[picked], Membership.of(block, nonbasic).take(picked)
    taken = matrix.take(block, picked)
    columns = Selection(block.start + picked, taken, x, x, score, membership)
    return Offer(Candidates([columns], count), *contribution(block, nonbasic), 0)


def _price_start(
    block: Block, nonbasic: Floats, x: Floats, y: Floats, count: int, row_scale: Floats | None
) -> Offer:
    moved, z = np.flatnonzero(x != nonbasic), matrix.reduced_costs(block, y)
    units, norms_of = units_of(block), norms_in(block, row_scale)
    if row_scale is None:
        score, _ = units.scores(nonbasic, block.slopes(z, nonbasic), norms_of)
    else:  # the set is a band about y, so the columns that fall short need their distances too
        score, _ = units.distances(nonbasic, units.answer(z), norms_of(np.arange(block.cols)))
    score[moved] = np.inf
    columns = Selection.of(block, x, nonbasic, score)
    return Offer(Candidates([columns], count), *contribution(block, nonbasic), moved.size)


def _price_block(
    block: Block,
    nonbasic: Floats,
    working: SparseVector,
    y: Floats,
    row_scale: Floats | None,
    count: int,
    share: float,
) -> Batched[_Part, _Priced]:
    inside, values = working.within(block.start, block.stop)
    finish = functools.partial(_price_parts, y=y, row_scale=row_scale, count=count)
    picked = _worth_examining(block, nonbasic, y, inside[values != 0], share)
    if picked is None:
        whole = Batched(finish, count, _Part.of(block, nonbasic, working))
        whole.total()  # price it now, since joining it to others would copy it
        return whole
    columns = (
        block.start + picked,
        matrix.take(block, picked),
        matrix.take_entries(nonbasic, picked),
    )
    return Batched(finish, count, _Part(*columns, block.start + inside, values))


def _worth_examining(
    block: Block, nonbasic: Floats, y: Floats, used: Integers, share: float
) -> Integers | None:
    """The columns that the certificate or the offer may need, or None if that is most of them.

    One that is at a lower bound of 0 with z > 0 adds nothing to any sum of the certificate. If its
    z is not among the smallest, it is no candidate either. That is nearly every column. A
    square changes nothing, since it has no slope at 0.
    """
    if units_of(block).local.count:  # the sign of z then says nothing until W'v is subtracted
        return None
    sides = [side for side in (nonbasic, block.lower) if not (is_constant(side) and side[0] == 0)]
    if sides:
        away = (sides[0] != 0) | (sides[-1] != 0)
        away[used] = True
        if 2 * np.count_nonzero(away) > block.cols:
            return None
        used = np.flatnonzero(away)
    picked = sieve.passing(block, y, sieve.SPARE * share, used)
    return picked if 2 * picked.size <= block.cols else None


def _price_parts(
    parts: Sequence[_Part],
    y: Floats,
    row_scale: Floats | None,
    count: int,
) -> _Priced:
    part = _Part.join(parts)
    block, nonbasic, (inside, values) = part.block, part.nonbasic, part.held()
    x, z = patched(nonbasic, inside, values), matrix.reduced_costs(block, y)
    score, local_duals = units_of(block).scores(x, block.slopes(z, x), norms_in(block, row_scale))
    score[inside] = -np.inf
    evidence = examine(block, part.indices, x, y, z, row_scale, local_duals)
    columns = Selection(part.indices, block, x, nonbasic, score, Membership.of(block, nonbasic))
    candidates = Candidates([columns], count)
    outside = contribution(block, patched(nonbasic, inside, np.zeros(inside.size)))
    return _Priced(evidence, Offer(candidates, *outside, int(np.count_nonzero(score > 0))))


def norms_in(block: Block, row_scale: Floats | None) -> Callable[[Integers], Floats]:
    """The norms of some of the block's columns, in the scaled rows."""
    scale = np.ones(block.matrix.rows) if row_scale is None else row_scale
    return functools.partial(matrix.column_norms, block.matrix, scale)
