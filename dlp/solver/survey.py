"""Looking at an LP before it is solved: its sizes, its units, and a glance at some columns.

Nothing here chooses a route.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dlp.engine.lp import LP
from dlp.engine.parts.broadcast import Broadcast
from dlp.engine.process import reusing_memory
from dlp.engine.resident import ResidentEngine
from dlp.engine.shards import work
from dlp.model.source import BLOCK_NONZEROS, Outline, Source
from dlp.monitoring.deadline import phase
from dlp.solver.glance import Glance, glance_at, glance_of, is_worth_a_glance
from dlp.sources.by_rows import ByRows, is_tall
from dlp.transforms.decomposition import (
    FoundSubproblems,
    find_subproblems,
    may_have_subproblems,
    pays,
    subproblem_blocks,
)
from dlp.transforms.detection import FoundGroups, find_groups, may_have_groups
from dlp.transforms.dual import ComponentColumns, DualColumns, TallColumns, may_have_private_columns
from dlp.transforms.given import GivenLP
from dlp.transforms.regrouping import wanted_blocks

TRANSPOSING = "transposing the LP"
FINDING_GROUPS = "looking for groups or subproblems"

FEWEST_BLOCKS = 4
"""Subproblems in fewer blocks leave threads idle."""

OVERSIZED = 4
"""Blocks of this many times the usual size strain memory."""

NETWORK_WIDTH = 5
"""Columns to a row. In a narrower LP, a block of arcs may be one kind of column in subproblems."""


@dataclass(frozen=True)
class Decomposition:
    """An LP's subproblems, in all."""

    count: int
    rows: int
    nonzeros: int
    linking: int = 0  # columns that they share
    coupling: int = 0  # other rows in which their own columns have entries, at most
    is_extended: bool = False  # by blocks of columns in none of them, such as an oracle adds

    @classmethod
    def of(cls, outline: Outline) -> "Decomposition | None":
        if not outline.subproblems:
            return None
        own = outline.extents[1:] if outline.linking else outline.extents
        sizes = outline.subproblems, outline.local_rows, sum(each.local_nonzeros for each in own)
        coupling = outline.rows * any(each.nonzeros for each in own)
        is_extended = not all(each.subproblems for each in own)
        return cls(*sizes, outline.linking_columns, coupling, is_extended)


@dataclass(frozen=True)
class Shape:
    """Of an LP in one form. Local rows are not among its rows, nor among its nonzeros."""

    rows: int
    cols: int
    nonzeros: int
    groups: int = 0
    inequalities: int = 0
    blocks: int = 1
    unmet_rows: int = sys.maxsize  # whose bounds exclude 0, if that is known
    subproblems: Decomposition | None = None
    has_squares: bool = False

    @classmethod
    def of(cls, outline: Outline) -> "Shape":
        inequalities = int(np.count_nonzero(outline.row_lower < outline.row_upper))
        sizes = outline.rows, outline.cols, int(outline.nonzeros)
        groups = 0 if outline.subproblems else outline.local_rows
        unmet = int(np.count_nonzero((outline.row_lower > 0) | (outline.row_upper < 0)))
        blocks, own = len(outline.extents), Decomposition.of(outline)
        return cls(*sizes, groups, inequalities, blocks, unmet, own, outline.has_squares)

    @classmethod
    def of_lp(cls, lp: LP) -> "Shape":
        """Columns that were added on the driver are in no block, so passes have no stages."""
        own = replace(lp.engines[0].outline, row_lower=lp.row_lower, row_upper=lp.row_upper)
        shape = replace(cls.of(own), cols=lp.cols, nonzeros=lp.nonzeros, has_squares=lp.has_squares)
        return shape if len(lp.engines) == 1 else replace(shape, blocks=1)

    def with_groups(self, found: FoundGroups) -> "Shape":
        count, entries = found.rows.size, int(found.sizes.sum())
        left = self.rows - count, self.cols, self.nonzeros - entries
        return Shape(*left, count, has_squares=self.has_squares)

    def with_subproblems(self, found: FoundSubproblems) -> "Shape":
        sizes = found.sizes.size, int(found.sizes.sum()), found.nonzeros
        own = Decomposition(*sizes, found.linking, found.coupling)
        left = self.rows - own.rows, self.cols, self.nonzeros - own.nonzeros
        return Shape(*left, subproblems=own, has_squares=self.has_squares)

    def with_local_as_rows(self) -> "Shape":
        if own := self.subproblems:
            rows, nonzeros = self.rows + own.rows, self.nonzeros + own.nonzeros
            return replace(self, rows=rows, nonzeros=nonzeros, unmet_rows=rows, subproblems=None)
        rows, nonzeros = self.rows + self.groups, self.nonzeros + self.cols
        return replace(self, rows=rows, nonzeros=nonzeros, groups=0)


@dataclass(frozen=True)
class Structure:
    """All that a plan is made from."""

    given: Shape
    glance: Glance  # at the dual's columns, if there is a `dual`
    dual: Shape | None = None  # if the LP is tall, or would be without its private columns
    grouped: Shape | None = None  # if many of its plain rows could be groups
    scattered: bool = False  # its own units are interleaved, and so force it into few blocks
    private: int = 0  # columns that the dual has no row for
    decomposed: Shape | None = None  # if most of its plain rows make subproblems that are wanted


@dataclass(frozen=True)
class Survey:
    """The structure, and what was built to find it and need not be built again."""

    structure: Structure
    groups: Broadcast[FoundGroups] | None = None
    dual: DualColumns | None = None
    subproblems: Broadcast[FoundSubproblems] | None = None


@dataclass(frozen=True)
class Sought:
    """What is worth looking for."""

    dual: bool  # of a tall LP
    private_columns: bool  # which lead to a dual too
    groups: bool
    glance: bool
    subproblems: Callable[[Decomposition], bool] | None = None  # whether such ones would be used


def survey(given: GivenLP, sought: Sought) -> Survey:
    """Only transposing, and finding private columns or units, take passes."""
    if (outline := given.outline).subproblems:
        scattered = _has_too_few_blocks(outline) and not outline.linking
        return Survey(Structure(Shape.of(outline), Glance(), scattered=scattered))
    if sought.private_columns and may_have_private_columns(given):
        with phase(TRANSPOSING), reusing_memory():
            if (found := ComponentColumns.of(given, sought.groups)) is not None:
                return _with_dual(given, found, sought)
    surveyed = _without_private_columns(given, sought)
    if sought.subproblems is not None and _has_only_plain_rows(given, surveyed):
        return _with_subproblems(given, surveyed, sought.subproblems)
    return surveyed


def _without_private_columns(given: GivenLP, sought: Sought) -> Survey:
    shape = Shape.of(given.outline)
    with phase(TRANSPOSING):  # all of it, since within a pass it could not be stopped
        if sought.dual and is_tall(shape.rows, shape.cols) and not shape.groups:
            return _with_dual(given, TallColumns(given.by_rows), sought)
        columns = given.by_columns
    structure = Structure(shape, _glance(given, columns, sought))
    if shape.groups:
        few_blocks = 2 * shape.blocks <= min(wanted_blocks(given.outline), shape.groups)
        return Survey(replace(structure, scattered=few_blocks and shape.groups > 1))
    if not sought.groups or isinstance(given.source, ByRows) or not may_have_groups(given):
        return Survey(structure)
    with phase(FINDING_GROUPS), reusing_memory():
        if (found := given.search(find_groups)) is None:
            return Survey(structure)
        return Survey(replace(structure, grouped=found.get(shape.with_groups)), found)


def _glance(given: GivenLP, source: Source, sought: Sought) -> Glance:
    wanted = sought.glance and is_worth_a_glance(source.outline)
    return given.look(source, glance_at) if wanted else Glance()


def _has_too_few_blocks(outline: Outline) -> bool:
    """For its subproblems. Sorting copies the LP, so it must be far from the best number."""
    blocks, size = len(outline.extents), sum(map(work, outline.extents))
    is_strained = blocks < FEWEST_BLOCKS or size > OVERSIZED * BLOCK_NONZEROS * blocks
    return is_strained and 2 * blocks <= min(subproblem_blocks(size), outline.subproblems)


def _has_only_plain_rows(given: GivenLP, surveyed: Survey) -> bool:
    """And is neither tall nor a transport problem, which have better routes."""
    shape, glance = surveyed.structure.given, surveyed.structure.glance
    is_network = glance.network and shape.nonzeros <= 2 * shape.cols and not shape.has_squares
    is_network &= shape.cols >= NETWORK_WIDTH * shape.rows
    return not (shape.groups or is_network or surveyed.dual or isinstance(given.source, ByRows))


def _with_subproblems(
    given: GivenLP, surveyed: Survey, is_wanted: Callable[[Decomposition], bool]
) -> Survey:
    """They take the place of any groups, if they leave far fewer rows on the driver."""
    if not may_have_subproblems(given, surveyed.groups):
        return surveyed
    with phase(FINDING_GROUPS), reusing_memory():
        found, plain = given.search(find_subproblems, surveyed.groups), surveyed.structure.given
        shape = found and found.get(_if_they_pay, plain)
    if not (shape and shape.subproblems and is_wanted(shape.subproblems)):
        return surveyed
    return Survey(Structure(plain, Glance(), decomposed=shape), subproblems=found)


def _if_they_pay(found: FoundSubproblems, plain: Shape) -> Shape | None:
    return plain.with_subproblems(found) if pays(found) else None


def survey_lp(lp: LP) -> Structure:
    """Of an auxiliary LP, which stays in the form that it has."""
    middle = [len(lp.engines[0].outline.extents) // 2]
    arguments = glance_of, lp.block, lp.row_lower, lp.row_upper, lp.cols
    if isinstance(lp.engines[0], ResidentEngine):
        return Structure(Shape.of_lp(lp), lp.sweep(*arguments)[0])
    return Structure(Shape.of_lp(lp), lp.sweep_stage(middle, *arguments)[0])


def _with_dual(given: GivenLP, columns: DualColumns, sought: Sought) -> Survey:
    variables, seen = columns.variables, _glance(given, columns, sought)
    signed = int(np.count_nonzero((variables.lower == 0) | (variables.upper == 0)))
    dual = replace(Shape.of(columns.outline), inequalities=signed, unmet_rows=sys.maxsize)
    private = columns.facts.private_columns if isinstance(columns, ComponentColumns) else 0
    return Survey(Structure(Shape.of(given.outline), seen, dual, private=private), dual=columns)
