"""A glance at some columns of one block. No finding depends on the units of any row or column."""

from dataclasses import dataclass, replace

import numpy as np

from dlp.engine.lp import LP
from dlp.engine.resident import ResidentEngine
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, Integers, SparseColumns
from dlp.model.source import Outline, Source
from dlp.network.graph import find_graph
from dlp.screening.flips import count_flips
from dlp.screening.freedom import are_mostly_free
from dlp.transforms.metric import Curvature

GLANCED_COLUMNS = 2000
"""So many, evenly spread over a block, tell what its columns are like."""

WIDE = 32
"""Columns to a row from which golikov leads, since its steps touch only the columns in use."""

TIE_ENTRIES_PER_ROW = 6
"""A sample with so many entries to a row closes many cycles of rows and columns."""

LEAST_TIE_COLUMNS = 24
"""The same for dense columns, of which a few would make up those entries."""

TIE_DEPTH = 8
"""Steps from a row to its columns and on to their rows, which reach most of such a sample."""

TIED_SHARE = 0.05
"""Whole numbers tie in far more than this share of cycles, and measured numbers in none."""

SAME_OCTAVE = 1e-11
"""Two products tie if their binary logarithms differ by less."""

FEW_LINEAR = 0.05
"""Of the columns. With more that have no square, golikov needs about as many steps as on an LP."""

LOOSE_BOX = 1e4
"""A box is as good as none if crossing it would move a row by so many times the row's bound."""


@dataclass(frozen=True)
class Glance:
    """What a sample of the columns is like. The defaults stand for not having looked."""

    boxed: bool = False  # most have two bounds that may both matter
    ties: bool = False  # the entries repeat, as whole numbers do, which makes an LP degenerate
    network: bool = False  # they are the arcs of a transport problem
    pulled: bool = True  # their costs pull some away from 0, or no glance was taken
    flips: float = 0.0  # the LP's boxed columns that must change bounds, from the better start
    length: float = 0.0  # the median of their numbers of entries, if they are sparse
    free: bool = False  # squares plainly hold most of them between their bounds
    curved: bool = False  # nearly all have squares, and those are not weak beside the costs


def is_worth_a_glance(outline: Outline) -> bool:
    fewest = 1 if outline.has_squares else min(GLANCED_COLUMNS, WIDE * outline.rows)
    return outline.cols >= max(1, fewest)


def glance_at(source: Source) -> Glance:
    """At the middle block, which is the least likely to hold slacks or a first stage."""
    outline = source.outline
    block = source.read(len(outline.extents) // 2)
    if outline.maximize:
        q = block.quadratic
        block = replace(block, c=-block.c, quadratic=None if q is None else -q)
    return glance_of(block, outline.row_lower, outline.row_upper, outline.cols)[0]


def glance_of(block: Block, row_lower: Floats, row_upper: Floats, cols: int) -> list[Glance]:
    """`cols` is the LP's number of columns."""
    if not block.cols or block.subproblems:
        return [Glance()]
    sample = matrix.take(block, _spread(block.cols, GLANCED_COLUMNS))
    network = sample.matrix.nonzeros <= 2 * sample.cols
    if network:  # a column's group is its other end, and only the whole LP can tell about those
        ends = sample
        if block.groups:  # a column with no other end is a loop on its group
            ends = matrix.take(
                sample, np.flatnonzero(np.diff(matrix.as_sparse(sample.matrix).indptr))
            )
        with ResidentEngine([ends], Outline(row_lower, row_upper, ())) as engine:
            network = ends.cols > 0 and find_graph(LP.of(engine)) is not None
    boxed = 2 * _count_boxed(sample, row_lower, row_upper) > sample.cols
    pulled = np.where(sample.c < 0, sample.upper > 0, (sample.c > 0) & (sample.lower < 0)).any()
    A, ties = sample.matrix, block.groups is None and _has_ties(block)
    length = float(np.median(np.diff(A.indptr))) if isinstance(A, SparseColumns) else 0.0
    alone = boxed and block.groups is None
    flips = count_flips(sample, cols, row_lower, row_upper).least if alone else 0.0
    free = block.groups is None and are_mostly_free(sample, cols, row_lower, row_upper)
    curved = sample.quadratic is not None and _is_curved(sample, cols, row_lower, row_upper)
    return [Glance(boxed, ties, network, bool(pulled), flips, length, free, curved)]


def _is_curved(sample: Block, cols: int, row_lower: Floats, row_upper: Floats) -> bool:
    found, share = Curvature.of(sample), sample.cols / cols
    is_weak = found.is_weak(share * row_lower, share * row_upper)
    return found.linear <= FEW_LINEAR * found.movable and not is_weak


def _spread(cols: int, count: int) -> Integers:
    return np.arange(0, cols, max(1, cols // count))


def _has_ties(block: Block) -> bool:
    """Units are chosen that make the entries of a spanning tree 1. Each other entry is then a
    product around a cycle, and the same in any units."""
    A = block.matrix
    wanted = max(GLANCED_COLUMNS, TIE_ENTRIES_PER_ROW * A.rows) * A.cols // max(1, A.nonzeros)
    picked = _spread(A.cols, max(LEAST_TIE_COLUMNS, wanted))
    indptr, rows, entries = matrix.arrays(matrix.as_sparse(matrix.take_columns(A, picked)))
    if not entries.size:
        return True
    columns, logs = np.repeat(np.arange(picked.size), np.diff(indptr)), np.log2(abs(entries))
    row_logs, column_logs = np.full(A.rows, np.nan), np.full(picked.size, np.nan)
    row_logs[np.bincount(rows).argmax()] = 0.0
    for _ in range(TIE_DEPTH):
        for own, at, other, across in (
            (column_logs, columns, row_logs, rows),
            (row_logs, rows, column_logs, columns),
        ):
            reached = np.isnan(own[at]) & ~np.isnan(other[across])
            own[at[reached]] = logs[reached] - other[across[reached]]
    left = np.sort(logs - row_logs[rows] - column_logs[columns])
    tree = np.isfinite(row_logs).sum() + np.isfinite(column_logs).sum() - 1
    cycles = np.isfinite(left).sum() - tree
    ties = (np.diff(left) < SAME_OCTAVE).sum() - (tree - 1)
    return bool(ties >= TIED_SHARE * cycles)


def _count_boxed(block: Block, row_lower: Floats, row_upper: Floats) -> int:
    widths = block.upper - block.lower
    boxed = np.flatnonzero(np.isfinite(widths))
    if not boxed.size:
        return 0
    bounds = np.minimum(abs(row_lower), abs(row_upper))
    per_bound = np.divide(1.0, bounds, out=np.zeros(bounds.size), where=bounds > 0)
    reach = widths[boxed] * matrix.column_norms(block.matrix, per_bound, boxed)
    return int(np.count_nonzero(reach < LOOSE_BOX))
