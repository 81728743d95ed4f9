"""Samples that stand for a whole LP. Their *units* are its groups, and its other columns.

A unit drawn with probability p stands for 1 / p of them, so its range is widened by that factor.
This is Duffield, Lund and Thorup's priority sampling: each unit has a distance d, the ones with
the least d sqrt(u) are drawn for a uniform u, and the last of those values, t, makes p = (t / d)^2.
"""

from dataclasses import dataclass, replace

import numpy as np

from dlp.engine.lp import LP
from dlp.kernels import matrix, pricing
from dlp.model.block import Block, Floats, Integers, constant
from dlp.screening.candidates import Candidates, Selection
from dlp.screening.members import rank
from dlp.screening.nonbasic import by_cost
from dlp.screening.pricing import Offer, contribution, sample
from dlp.screening.working_set import WorkingSet
from dlp.units import groups, knapsack

LEAST_LEVERAGE = 0.2
"""Against a mean of 1. It bounds the weight of the smallest groups in a sample."""

FEW_UNBOUNDED = 0.125
"""Of a sample. So few columns without a bound are all drawn, as one may outweigh all groups."""

IDLE = 1e-3
"""A group whose x is under this share of the mean is unused, not undecided."""

_FIRST_GROUP = 1 << 46
"""The units that are groups are numbered from here, clear of the columns."""


@dataclass(frozen=True)
class Region:
    """Where the optimal y is thought to be. Units that tie anywhere in it are equally in doubt."""

    y: Floats
    row_scale: Floats | None = None  # the unit of each row's y
    radius: float = 0.0


@dataclass(frozen=True)
class Sample:
    working: WorkingSet  # of whole units
    weights: Floats  # for each column, how many units its own stands for
    impossible: int = 0  # how many groups of the LP no x can meet

    @classmethod
    def first(cls, lp: LP, count: int, drawn: WorkingSet | None = None) -> "Sample":
        """With no y to go by. Columns that were `drawn` evenly already save the pass."""
        if lp.groups:
            return cls.near(lp, None, count, seed=0)
        working = drawn or WorkingSet.of(sample(lp, lp.derive(by_cost, lp.block), count))
        return cls(working, np.full(working.size, lp.cols / working.size))

    @classmethod
    def near(cls, lp: LP, region: Region | None, count: int, seed: int) -> "Sample":
        """It favours the units that a change of y within the region would move."""
        offer = lp.sweep(_draw, lp.block, region, count, seed, lp.groups > 0)
        working = WorkingSet.of(offer)
        if not (threshold := -working.columns.score.min(initial=0.0)) > 0:
            return cls(working, np.ones(working.size), offer.attractive)
        if lp.groups:  # the last group may have been cut short
            working = working.keeping(working.columns.score > -threshold)
        columns = working.columns
        distance = columns.score / pricing.priorities(np.ones(working.size), _units(columns), seed)
        return cls(working, np.maximum(1.0, (distance / threshold) ** 2), offer.attractive)

    def widened(self) -> WorkingSet:
        columns, weights = self.working.columns, self.weights
        block, members, nonbasic = columns.block, columns.members, columns.nonbasic
        lower, upper = (
            nonbasic + weights * (side - nonbasic) for side in (block.lower, block.upper)
        )
        if members is not None:
            at = members.activity
            low, high = (at + weights * (side - at) for side in (members.lower, members.upper))
            members = replace(members, lower=low, upper=high)
        block = replace(block, lower=lower, upper=upper)
        return replace(self.working, columns=replace(columns, block=block, members=members))

    def changes(self, solved: WorkingSet, y: Floats) -> tuple[Floats, Floats]:
        """For each column, its share of its unit's being moved by y, and of its being undecided."""
        columns = self.working.columns
        block, nonbasic = columns.grouped()[0], columns.nonbasic
        moved, undecided = solved.flipped().astype(float), np.zeros(block.cols)
        if (own := block.groups) is None:
            return moved, undecided
        x = nonbasic + (solved.columns.x - nonbasic) / self.weights
        chosen = knapsack.choose(block, matrix.reduced_costs(block, y)).x

        sizes = groups.sums(own, abs(own.weights) * (abs(chosen) + abs(x)))
        apart = groups.sums(own, abs(own.weights * (chosen - x)))
        apart /= sizes + IDLE * sizes.mean() + groups.TINY  # an interior x is never quite 0
        changed = groups.sums(own, (chosen != nonbasic).astype(float)).clip(max=1)
        shares = 1 / np.diff(own.indptr)
        moved = groups.to_members(own, changed * shares, moved)
        return moved, groups.to_members(own, apart * shares, 0.0)

    def radius(self, y: Floats, row_scale: Floats | None, count: float) -> float:
        """The distance from y within which about so many of the LP's units tie."""
        block, weights = self.working.columns.grouped()[0], self.weights
        z = matrix.reduced_costs(block, y)
        if (own := block.groups) is None:
            distances = _margins(block, z, matrix.column_units(block.matrix, row_scale))
        else:
            choice = knapsack.choose(block, z)
            distances = abs(rank(block, choice.x, choice, row_scale)[1])
            weights = weights[own.members[own.indptr[:-1]]]
        order = np.argsort(distances)[: np.count_nonzero(np.isfinite(distances))]
        nearer = np.cumsum(weights[order])
        return float(distances[order][: np.searchsorted(nearer, count) + 1].max(initial=0.0))


def _units(columns: Selection) -> Integers:
    if columns.members is None:
        return columns.indices
    numbers = columns.members.numbers.astype(np.int64)
    return np.where(numbers >= 0, _FIRST_GROUP + numbers, columns.indices)


def _draw(block: Block, region: Region | None, count: int, seed: int, grouped: bool) -> Offer:
    """The offer counts as attractive the groups that cannot be met."""
    z = np.array(block.c) if region is None else matrix.reduced_costs(block, region.y)
    own, impossible = block.groups, 0
    score: Floats | float = 0.0
    alone = own is None or own.members.size < block.cols
    row_scale = region.row_scale if region else None
    norms = matrix.column_units(block.matrix, row_scale) if alone else z
    leverage = _leverage(block) if grouped else LEAST_LEVERAGE + norms / norms.mean()
    if alone:
        distance = _on_their_own(block, z, norms, region, count) / np.sqrt(leverage)
        score = pricing.priorities(distance, np.arange(block.start, block.stop), seed)
    if own is None:
        nonbasic = pricing.nonbasic(z, block.lower, block.upper, np.inf)
    else:
        choice = _first_choice(block) if region is None else knapsack.choose(block, z)
        nonbasic, impossible = choice.x, int(np.count_nonzero(choice.lacking))
        distance = np.sqrt(np.diff(own.indptr) / groups.sums(own, leverage))
        if region is not None:
            ranks = rank(block, nonbasic, choice, row_scale)[1]
            distance *= np.maximum(-ranks, region.radius)
        numbers = _FIRST_GROUP + np.arange(own.start, own.start + own.count)
        score = groups.to_members(own, pricing.priorities(distance, numbers, seed), score)
    columns = Selection.of(block, nonbasic, nonbasic, np.asarray(score))
    return Offer(Candidates([columns], count), *contribution(block, nonbasic), impossible)


def _first_choice(block: Block) -> knapsack.Choice:
    """Groups stay unused if they may. The sample then need not undo what the others have taken."""
    idle = knapsack.choose(block, np.zeros(block.cols))
    return (
        idle if (idle.keys == knapsack.SLACK).all() else knapsack.choose(block, np.array(block.c))
    )


def _margins(block: Block, z: Floats, norms: Floats) -> Floats:
    """How far y may move before each column leaves the bound that z puts it on."""
    x = pricing.nonbasic(z, block.lower, block.upper, np.inf)
    return -pricing.attraction(x, z, block.lower, block.upper) / norms


def _on_their_own(
    block: Block, z: Floats, norms: Floats, region: Region | None, count: int
) -> Floats:
    """The distances of columns in no group, on the scale of the groups'."""
    distance = np.ones(block.cols)
    if region is not None:
        distance = np.maximum(_margins(block, z, norms), region.radius)
    unbounded = np.isinf(block.upper - block.lower)
    if block.groups is not None:
        unbounded[block.groups.members] = False
    if np.count_nonzero(unbounded) <= FEW_UNBOUNDED * count:
        distance[unbounded] = 0.0
    return distance


def _leverage(block: Block) -> Floats:
    """Each column's share in its rows, against the mean: large for large entries and rare rows."""
    _, totals = matrix.product_and_magnitude(block.matrix, constant(1.0, block.cols))
    shares = np.divide(1.0, totals, out=np.zeros(totals.size), where=totals > 0)
    shares *= block.cols / max(1, int(np.count_nonzero(totals)))
    return LEAST_LEVERAGE + matrix.column_magnitudes(block.matrix, shares, np.arange(block.cols))
