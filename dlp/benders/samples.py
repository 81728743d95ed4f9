"""Samples of the subproblems, whose optima lead up to the LP's.

A subproblem is drawn with a chance in proportion to its costs, which hold a scenario's probability,
and its costs and any entries in coupling rows are then divided by that chance. So a sample's
objective and rows are unbiased estimates.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.benders import tuning
from dlp.benders.bundles import Links
from dlp.benders.descent import Guess
from dlp.benders.master import FirstStage
from dlp.engine.lp import LP
from dlp.engine.resident import ResidentEngine
from dlp.engine.shards import work
from dlp.engine.totals import Totals, largest
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, Integers, join_vectors
from dlp.model.source import COLUMN_WEIGHT, Extent, Outline
from dlp.monitoring.deadline import heed
from dlp.simplex.tableau import Outcome, Tableau
from dlp.sources import subproblems
from dlp.sources.flattened import Flattened
from dlp.sources.held import HeldBlocks

LEAST_CHANCE = 0.1
"""Of the mean. Even a subproblem that costs nothing may be what limits x."""

COPIES = 12
"""Drawing a sample, joining it and solving it take so many times its own memory."""

GLANCED = 8
"""So many subproblems show how many linking columns each has."""


@dataclass(frozen=True)
class _Gathered(Totals):
    blocks: list[Block]  # the first stage, and then a sample of each other block
    entries: Integers  # of the subproblems, in each row
    reach: Floats = largest()


def nested(lp: LP, budget: int) -> tuple[FirstStage, list[Block]]:
    """In one pass: the first stage, and samples from the smallest, which is solved as one LP."""
    extents = lp.engines[0].outline.extents[1:]
    total, nbytes = sum(map(work, extents)), sum(extent.nbytes for extent in extents)
    size = total * min(1 / tuning.SAMPLE_RATIO, budget / (COPIES * nbytes))
    direct = min(size, tuning.DIRECT_SIZE)
    first, sample = gather(lp, (size if size >= tuning.LEAST_SAMPLE_SIZE else direct) / total)
    drawn = []
    while (
        size >= tuning.LEAST_SAMPLE_SIZE and Extent.of(sample).subproblems >= tuning.LEAST_BUNDLES
    ):
        drawn.append(sample)
        size /= tuning.SAMPLE_RATIO
        sample = draw(sample, max(size, direct))
    return first, [draw(sample, direct, tuning.DIRECT_COUNT), *reversed(drawn)]


def gather(lp: LP, share: float = 0.0) -> tuple[FirstStage, Block]:
    """The first stage, and this share of each other block, but at least one subproblem."""
    found = lp.sweep(_gathered, lp.block, share)
    first, *parts = found.blocks
    sample = _joined(parts)
    facts = Links.of(draw(sample, math.inf, GLANCED)), found.reach, found.entries > 0
    return FirstStage(first, lp.row_lower, lp.row_upper, *facts), sample


def draw(block: Block, size: float, most: float = math.inf) -> Block:
    """Subproblems of about this size in all, by systematic sampling in a random order."""
    own = block.subproblems
    assert own is not None
    weights = np.diff(np.append(0.0, np.cumsum(abs(block.c[own.columns])))[own.column_starts])
    weights = np.maximum(weights, LEAST_CHANCE * weights.mean() or 1.0)
    chances = weights / weights.sum()
    sizes = own.W.lengths(own.column_starts) + COLUMN_WEIGHT * np.diff(own.column_starts) + 1
    sizes += own.T.lengths(own.row_starts) if own.T else 0
    count = max(1, round(min(size / (chances @ sizes), most, own.units)))
    if count == own.units:
        return _taken(block, np.arange(count), np.ones(count))
    random = np.random.default_rng(own.start)
    order, expected = random.permutation(own.units), count * chances
    marks = np.searchsorted(np.cumsum(expected[order]), np.arange(count) + random.random())
    picked, times = np.unique(order[np.minimum(marks, own.units - 1)], return_counts=True)
    return _taken(block, picked, times / expected[picked])


def engine_on(first: FirstStage, sample: Block, offset: float, threads: int) -> ResidentEngine:
    own = sample.subproblems
    assert own is not None
    blocks, start, row = [first.columns], first.columns.cols, 0
    for picked in np.array_split(np.arange(own.units), min(threads, own.units)):
        part = _taken(sample, picked, np.ones(picked.size))
        assert part.local is not None
        blocks.append(replace(part, start=start, local=replace(part.local, start=row)))
        start, row = start + part.cols, row + part.local.count
    rows = Outline(first.row_lower, first.row_upper, (), offset=offset, linking=True)
    return ResidentEngine(blocks, rows)


def solve_directly(first: FirstStage, sample: Block) -> Guess:
    """Where the simplex method ends on the sample's extensive form, at an optimum or not."""
    rows = Outline(first.row_lower, first.row_upper, (), linking=True)
    flat = Flattened(HeldBlocks([first.columns, replace(sample, start=first.columns.cols)], rows))
    bounds = flat.outline.row_lower, flat.outline.row_upper
    tableau = Tableau(matrix.join(list(flat.blocks())), bounds, heed)
    y = tableau.duals()[: rows.rows] if tableau.optimise() is Outcome.OPTIMAL else None
    tableau.x[abs(tableau.x) <= tuning.NOISE * tableau.state.primal_size] = 0.0
    return Guess(tableau.values()[: first.columns.cols], y=y)


def _gathered(block: Block, share: float) -> _Gathered:
    A = matrix.as_sparse(block.matrix)
    if (own := block.subproblems) is None:
        return _Gathered([block], np.zeros(A.rows, np.int64), np.zeros(block.cols))
    assert own.T is not None
    np.maximum.at(reach := np.zeros(own.linking), own.T.indices, abs(own.T.data))
    sample = draw(block, share * work(Extent.of(block)))
    return _Gathered([sample], np.bincount(A.indices, minlength=A.rows), reach)


def _taken(block: Block, picked: Integers, weights: Floats) -> Block:
    assert block.subproblems is not None
    own, _, columns = subproblems.take(block.subproblems, picked)
    part, weights = matrix.take(block, columns), np.repeat(weights, np.diff(own.column_starts))
    A = matrix.as_sparse(part.matrix)
    A = replace(A, data=A.data * np.repeat(weights, np.diff(A.indptr))) if A.nonzeros else A
    return replace(part, matrix=A, c=part.c * weights, local=own)


def _joined(parts: list[Block]) -> Block:
    offsets = np.cumsum([0, *(part.cols for part in parts[:-1])]).tolist()
    own = subproblems.join([part.subproblems for part in parts if part.subproblems], offsets)
    vectors = (
        join_vectors([vars(part)[name] for part in parts]) for name in ("c", "lower", "upper")
    )
    return Block(0, matrix.join_matrices([part.matrix for part in parts]), *vectors, local=own)
