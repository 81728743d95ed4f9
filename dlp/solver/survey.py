"""Looking at an LP before it is solved: its sizes, its groups, and a glance at some columns.

Nothing here chooses a route, and no finding depends on the units of any row or column.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from dlp.engine.lp import LP
from dlp.engine.machine import usable_cores
from dlp.engine.memory import MemoryPlan, default_limit, plan_memory
from dlp.engine.resident import ResidentEngine
from dlp.engine.threaded import ThreadedEngine
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, Integers, SparseColumns
from dlp.model.options import Options
from dlp.model.source import Outline, Source
from dlp.monitoring.deadline import heed, phase
from dlp.network.graph import find_graph
from dlp.sources.by_rows import ByRows, by_rows, is_tall
from dlp.transforms.detection import FoundGroups, find_groups, may_have_groups
from dlp.transforms.dual import DualColumns
from dlp.transforms.regrouping import wanted_blocks

TRANSPOSING = "transposing the LP"
FINDING_GROUPS = "looking for groups"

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

LOOSE_BOX = 1e4
"""A box is as good as none if crossing it would move a row by so many times the row's bound."""


@dataclass(frozen=True)
class Glance:
    """What a sample of the columns is like. The defaults stand for not having looked."""

    boxed: bool = False  # most have two bounds that may both matter
    ties: bool = False  # the entries repeat, as whole numbers do, which makes an LP degenerate
    network: bool = False  # they are the arcs of a transport problem
    pulled: bool = True  # their costs pull some away from 0, or no glance was taken
    length: float = 0.0  # the median of their numbers of entries, if they are sparse


@dataclass(frozen=True)
class Shape:
    """Of an LP in one form. Groups are not among its rows, nor their weights among its nonzeros."""

    rows: int
    cols: int
    nonzeros: int
    groups: int = 0
    inequalities: int = 0
    blocks: int = 1
    unmet_rows: int = sys.maxsize  # whose bounds exclude 0, if that is known

    @classmethod
    def of(cls, outline: Outline) -> "Shape":
        inequalities = int(np.count_nonzero(outline.row_lower < outline.row_upper))
        sizes = outline.rows, outline.cols, int(outline.nonzeros), outline.groups
        unmet = int(np.count_nonzero((outline.row_lower > 0) | (outline.row_upper < 0)))
        return cls(*sizes, inequalities, len(outline.extents), unmet)

    @classmethod
    def of_lp(cls, lp: LP) -> "Shape":
        """Columns that were added on the driver are in no block, so passes have no stages."""
        own = replace(lp.engines[0].outline, row_lower=lp.row_lower, row_upper=lp.row_upper)
        shape = replace(cls.of(own), cols=lp.cols, nonzeros=lp.nonzeros)
        return shape if len(lp.engines) == 1 else replace(shape, blocks=1)

    def with_groups(self, found: FoundGroups) -> "Shape":
        count, entries = found.rows.size, int(found.sizes.sum())
        return Shape(self.rows - count, self.cols, self.nonzeros - entries, count)

    def with_groups_as_rows(self) -> "Shape":
        rows, nonzeros = self.rows + self.groups, self.nonzeros + self.cols
        return replace(self, rows=rows, nonzeros=nonzeros, groups=0)


@dataclass(frozen=True)
class Structure:
    """All that a plan is made from."""

    given: Shape
    glance: Glance  # at the dual's columns, if there is a `dual`
    dual: Shape | None = None  # if the LP is tall
    grouped: Shape | None = None  # if many of its plain rows could be groups
    scattered: bool = False  # its own groups are interleaved, and so force it into few blocks


@dataclass(frozen=True)
class Survey:
    """The structure, and what was built to find it and need not be built again."""

    structure: Structure
    source: Source  # the same LP, by its rows if there is a dual
    groups: FoundGroups | None = None
    passes: int = 0


def survey(source: Source, options: Options, dual: bool, groups: bool, glance: bool) -> Survey:
    """The flags say what is worth looking for. Only finding groups takes passes."""
    outline, given = source.outline, Shape.of(source.outline)
    if dual and is_tall(given.rows, given.cols) and not given.groups:
        with phase(TRANSPOSING):
            return _with_dual(source, glance)
    structure = Structure(given, _glance_at(source) if glance else Glance())
    if given.groups:
        few_blocks = 2 * given.blocks <= min(wanted_blocks(outline), given.groups)
        return Survey(replace(structure, scattered=few_blocks and given.groups > 1), source)
    if not groups or isinstance(source, ByRows) or not may_have_groups(source):
        return Survey(structure, source)
    with on_driver_threads(source, options) as (lp, _), phase(FINDING_GROUPS):
        found = find_groups(lp)
        structure = replace(structure, grouped=given.with_groups(found) if found else None)
        return Survey(structure, source, found, lp.engines[0].passes)


@contextmanager
def on_driver_threads(source: Source, options: Options) -> Iterator[tuple[LP, MemoryPlan]]:
    """The user's blocks as they are, behind passes on the driver's own threads."""
    outline, limit = source.outline, options.memory_bytes or default_limit()
    memory = plan_memory(outline, limit, options.threads or usable_cores())
    cache = memory.working_set_bytes
    with ThreadedEngine(source, memory.threads, cache, options.progress) as engine:
        yield LP(outline.row_lower, outline.row_upper, outline.offset, (engine,)), memory


def survey_lp(lp: LP) -> Structure:
    """Of an auxiliary LP, which stays in the form that it has."""
    middle = [len(lp.engines[0].outline.extents) // 2]
    arguments = _glance, lp.block, lp.row_lower, lp.row_upper
    if isinstance(lp.engines[0], ResidentEngine):
        return Structure(Shape.of_lp(lp), lp.sweep(*arguments)[0])
    return Structure(Shape.of_lp(lp), lp.sweep_stage(middle, *arguments)[0])


def _with_dual(source: Source, glance: bool) -> Survey:
    """Any transposing is done here, since within a pass it could not be stopped."""
    rows = source if isinstance(source, ByRows) else by_rows(_Heeding(source))
    columns = DualColumns(rows)
    variables = rows.original.outline
    signed = int(np.count_nonzero((variables.row_lower == 0) | (variables.row_upper == 0)))
    dual = replace(Shape.of(columns.outline), inequalities=signed, unmet_rows=sys.maxsize)
    if rows is not source:
        rows.original.read(0)
    seen = _glance_at(columns) if glance else Glance()
    return Survey(Structure(Shape.of(source.outline), seen, dual), rows)


class _Heeding(Source):
    """The blocks of another source, each after a look at the deadline."""

    def __init__(self, source: Source) -> None:
        self._source, self.outline = source, source.outline

    def read(self, index: int) -> Block:
        heed()
        return self._source.read(index)


def _glance_at(source: Source) -> Glance:
    """At the middle block, which is the least likely to hold slacks or a first stage."""
    outline = source.outline
    if outline.cols < min(GLANCED_COLUMNS, WIDE * outline.rows) or not outline.cols:
        return Glance()
    block = source.read(len(outline.extents) // 2)
    block = replace(block, c=-block.c) if outline.maximize else block
    return _glance(block, outline.row_lower, outline.row_upper)[0]


def _glance(block: Block, row_lower: Floats, row_upper: Floats) -> list[Glance]:
    if not block.cols:
        return [Glance()]
    sample = matrix.take(block, _spread(block.cols, GLANCED_COLUMNS))
    network = sample.matrix.nonzeros <= 2 * sample.cols
    if network:  # a column's group is its other end, and only the whole LP can tell about those
        with ResidentEngine([sample], Outline(row_lower, row_upper, ())) as engine:
            network = find_graph(LP.of(engine)) is not None
    boxed = 2 * _count_boxed(sample, row_lower, row_upper) > sample.cols
    pulled = np.where(sample.c < 0, sample.upper > 0, (sample.c > 0) & (sample.lower < 0)).any()
    A, ties = sample.matrix, block.groups is None and _has_ties(block)
    length = float(np.median(np.diff(A.indptr))) if isinstance(A, SparseColumns) else 0.0
    return [Glance(boxed, ties, network, bool(pulled), length)]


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
