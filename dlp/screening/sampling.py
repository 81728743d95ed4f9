"""Samples that stand for a whole LP. They are drawn by whole units: see `dlp.units`.

A unit drawn with probability p stands for 1 / p of them, so its range is widened by that factor,
and its squares are divided by it.
This is Duffield, Lund and Thorup's priority sampling: each unit has a distance d, the ones with
the least d sqrt(u) are drawn for a uniform u, and the last of those values, t, makes p = (t / d)^2.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.engine.lp import LP
from dlp.kernels import matrix, pricing
from dlp.model.block import Block, Floats, Integers, constant
from dlp.screening.candidates import Candidates, Selection
from dlp.screening.freedom import superbasic
from dlp.screening.pricing import Offer, contribution, norms_in
from dlp.screening.working_set import WorkingSet
from dlp.units import SLACK, Choice, Units, units_of

LEAST_LEVERAGE = 0.2
"""This is added to each column's leverage, whose mean is 1. It bounds a small unit's weight."""

FEW_UNBOUNDED = 0.125
"""One lone column without a bound may outweigh all other units. So a block's are all drawn, if they
would make up no more than this share of the sample."""

PRICED_SHARE = 0.4
"""If they are more, the most attractive make up this share of the sample, as in plain sifting."""

IDLE = 1e-3
"""A unit whose x is under this share of the mean counts as unused, and not as undecided."""


@dataclass(frozen=True)
class Region:
    """Where the optimal y is thought to be. Units that tie anywhere in it are drawn alike."""

    y: Floats
    row_scale: Floats | None = None  # the factors of the rows, in which distances are measured
    radius: float = 0.0


@dataclass(frozen=True)
class Sample:
    working: WorkingSet  # of whole units
    weights: Floats  # for each column, how many units its own stands for
    impossible: int = 0  # how many local rows of the LP no x can meet

    @classmethod
    def near(cls, lp: LP, region: Region | None, count: int, seed: int) -> "Sample":
        """A sample that favours the units that a change of y within the region would move."""
        has_local_rows = lp.local_rows > 0
        offer = lp.sweep(_draw, lp.block, region, count, count / lp.cols, seed, has_local_rows)
        working = WorkingSet.of(offer)
        if not (threshold := -working.columns.score.min(initial=0.0)) > 0:
            return cls(working, np.ones(working.size), offer.attractive)
        if has_local_rows:  # the last unit may have been cut short
            working = working.keeping(working.columns.score > -threshold)
        columns = working.columns
        numbers = columns.membership.numbers(columns.indices)
        distance = columns.score / pricing.priorities(np.ones(working.size), numbers, seed)
        return cls(working, np.maximum(1.0, (distance / threshold) ** 2), offer.attractive)

    def widened(self) -> WorkingSet:
        """The sample as an LP, in which each unit's ranges are stretched by its weight.

        Its objective keeps the value and the slope that it has at the nonbasic x.
        """
        columns, weights, cost = self.working.columns, self.weights, self.working.outside_cost
        block, nonbasic = columns.block, columns.nonbasic
        lower, upper = (
            nonbasic + weights * (side - nonbasic) for side in (block.lower, block.upper)
        )
        block = replace(block, lower=lower, upper=upper)
        if (q := block.quadratic) is not None:
            lost = (q - q / weights) * nonbasic
            block = replace(block, c=block.c + lost, quadratic=q / weights)
            cost -= float(lost @ nonbasic) / 2
        columns = replace(columns, block=block, membership=columns.membership.widened(weights))
        return replace(self.working, columns=columns, outside_cost=cost)

    def changes(self, solved: WorkingSet, y: Floats) -> tuple[Floats, Floats]:
        """Two measures of each unit, from 0 to 1, each divided evenly among its columns.

        The first is whether the unit has left its nonbasic values. The second is how undecided it
        is: how far its solved x is from its best answer at y, or a boxed column's from its bounds.
        With squares a unit may move only a little. The first is then that share of its x, squared.
        """
        columns = self.working.columns
        block, nonbasic = columns.grouped()[0], columns.nonbasic
        units = units_of(block)
        local, entries = units.local, units.local.column_norms(block.cols)
        x = nonbasic + (solved.columns.x - nonbasic) / self.weights
        chosen = units.answer(matrix.reduced_costs(block, y)).x

        sizes = local.sums(entries * (abs(chosen) + abs(x)))
        sizes += IDLE * (sizes.sum() / max(1, sizes.size))  # an interior x is never quite 0
        apart = local.sums(entries * abs(chosen - x)) / np.where(sizes > 0, sizes, 1.0)
        changed = local.sums((chosen != nonbasic).astype(float)).clip(max=1)
        flipped, width = solved.flipped().astype(float), block.upper - block.lower
        inside = np.minimum(x - block.lower, block.upper - x)
        if (q := block.quadratic) is not None:
            both = local.sums(entries * (abs(chosen) + abs(nonbasic)))
            changed = _share(local.sums(entries * abs(chosen - nonbasic)), both) ** 2
            flipped = _share(x - nonbasic, width) ** 2
            inside = np.where(q > 0, np.minimum(inside, abs(chosen - x)), inside)
        shares = 1 / local.sums(constant(1.0, block.cols))
        moved = local.spread(changed * shares, flipped)
        return moved, local.spread(apart * shares, _share(2 * inside, width))

    def free(self, y: Floats) -> float:
        """About how many of the LP's columns their squares hold between bounds at this y.

        A sample fits y by as many columns as it has rows, and those stand for no others.
        """
        block = self.working.columns.grouped()[0]
        if block.quadratic is None:
            return 0.0
        weights = self.weights[superbasic(block, matrix.reduced_costs(block, y))]
        return float(weights.sum()) * max(0.0, 1 - y.size / max(1, weights.size))

    def radius(self, y: Floats, row_scale: Floats | None, count: float) -> float:
        """The distance from y within which about so many of the LP's units tie."""
        block = self.working.columns.grouped()[0]
        units, norms = units_of(block), norms_in(block, row_scale)(np.arange(block.cols))
        choice = units.answer(matrix.reduced_costs(block, y))
        distances = abs(units.distances(choice.x, choice, norms)[1])
        weights = units.sums(self.weights) / units.sums(constant(1.0, block.cols))
        order = np.argsort(distances)[: np.count_nonzero(np.isfinite(distances))]
        nearer = np.cumsum(weights[order])
        return float(distances[order][: np.searchsorted(nearer, count) + 1].max(initial=0.0))


def _draw(
    block: Block, region: Region | None, count: int, share: float, seed: int, by_rows: bool
) -> Offer:
    """`count` columns are this share of the LP. The offer's `attractive` counts the local rows
    that cannot be met.

    A column's leverage is its share in its rows if `by_rows`, and otherwise its norm.
    """
    units = units_of(block)
    distance: Floats | float = 1.0
    gains = None
    if region is None:
        choice, leverage = _first_choice(units), _leverage(block)
    else:
        choice = units.answer(matrix.reduced_costs(block, region.y))
        norms = norms_in(block, region.row_scale)(np.arange(block.cols))
        gains = units.distances(choice.x, choice, norms)[1]
        distance = np.maximum(-gains, region.radius)
        leverage = _leverage(block) if by_rows else _leverage_of_norms(norms)
    distance = distance * np.sqrt(units.sums(constant(1.0, block.cols)) / units.sums(leverage))
    is_unbounded = np.isinf(block.upper[units.lone] - block.lower[units.lone])
    unbounded = distance.size - is_unbounded.size + np.flatnonzero(is_unbounded)
    favour_unbounded(distance, gains, unbounded, count, share * block.cols)
    score = units.spread(pricing.priorities(distance, units.numbers(block.start), seed))
    columns, impossible = Selection.of(block, choice.x, choice.x, score), choice.lacking
    outside = contribution(block, choice.x)
    return Offer(Candidates([columns], count), *outside, int(np.count_nonzero(impossible)))


def favour_unbounded(
    distance: Floats, gains: Floats | None, unbounded: Integers, count: int, own_share: float
) -> None:
    """Set the distances of a block's lone columns that lack a bound. `count` is the sample's size,
    of which the block can expect its `own_share`."""
    if unbounded.size <= FEW_UNBOUNDED * count:
        distance[unbounded] = 0.0
    elif gains is not None:
        priced = min(unbounded.size, math.ceil(PRICED_SHARE * own_share))
        distance[unbounded] = np.inf
        distance[unbounded[np.argpartition(gains[unbounded], -priced)[-priced:]]] = 0.0


def _first_choice(units: Units) -> Choice:
    """Units stay unused if their rows allow it. The sample then need not undo what others took."""
    idle = units.choose(np.zeros(units.block.c.size))
    unused = idle.keys == SLACK
    return idle if unused.any() and unused.all() else units.choose(units.block.c)


def _share(part: Floats, whole: Floats) -> Floats:
    """0 where the whole is 0 or infinite."""
    return np.divide(part, whole, out=np.zeros(part.size), where=(whole > 0) & (whole < np.inf))


def _leverage_of_norms(norms: Floats) -> Floats:
    norms = np.where(norms > 0, norms, 1.0)
    return LEAST_LEVERAGE + norms / float(norms.mean())


def _leverage(block: Block) -> Floats:
    """Each column's share in its rows, against the mean: large for large entries and rare rows."""
    _, totals = matrix.product_and_magnitude(block.matrix, constant(1.0, block.cols))
    shares = np.divide(1.0, totals, out=np.zeros(totals.size), where=totals > 0)
    shares *= block.cols / max(1, int(np.count_nonzero(totals)))
    return LEAST_LEVERAGE + matrix.column_magnitudes(block.matrix, shares, np.arange(block.cols))
