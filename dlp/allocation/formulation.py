"""A table as an LP: a column for each row, sorted by group, in blocks that stay with the crew."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from dlp import certify
from dlp.allocation.blocks import group_edges, table_blocks, within_reach
from dlp.allocation.budgets import Budgets, KeyReader, read_budgets
from dlp.allocation.chosen import SolvedTable
from dlp.allocation.layout import AsStated, LaidOut, Nested, NumberedGroups, TableLayout, UserGroups
from dlp.allocation.nesting import may_nest
from dlp.allocation.partition import (
    SORTING,
    Grouped,
    bin_size,
    fits_whole,
    grouped_parts,
    in_table_order,
    labels_by_id,
)
from dlp.allocation.records import SliceDigest, TableRecords, read_records
from dlp.allocation.request import AllocationRequest
from dlp.allocation.rules import Limits
from dlp.allocation.settings import AllocationSettings
from dlp.allocation.tables import Table
from dlp.allocation.tables.table import ChangedError
from dlp.engine.launch import crew_for
from dlp.engine.parts import Crew, Partitioned, PartsSource, PartsVector
from dlp.engine.process import return_memory
from dlp.engine.totals import Totals, combined_by
from dlp.errors import DlpWarning
from dlp.model.block import Block, Flags, Floats, Integers
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.model.vector import LongVector
from dlp.monitoring.deadline import phase
from dlp.sources.problem import Problem, as_source

Pins = Callable[[AllocationRequest, Limits], Integers]
"""Gives the limits' rows whose bounds are going to change."""


@dataclass(frozen=True)
class ShortGroups(Totals):
    """How many groups have fewer rows than `at_least`, and the first one's row and size."""

    count: int
    first: tuple[float, int] = combined_by(min)

    @classmethod
    def of(cls, groups: UserGroups, at_least: float) -> "ShortGroups":
        few = np.flatnonzero(groups.sizes < at_least)
        rows, sizes = groups.first_rows[few[:1]].tolist(), groups.sizes[few[:1]].tolist()
        return cls(few.size, min(zip(rows, sizes, strict=True), default=(np.inf, 0)))


@dataclass(frozen=True)
class TableLP:
    source: PartsSource
    limits: Limits
    layout: TableLayout
    rows: Partitioned[Integers]  # for each block, its columns' rows of the table
    groups: Partitioned[UserGroups] | None  # if there is a quota
    group_edges: list[int]  # of those parts
    short: ShortGroups | None
    digests: list[SliceDigest]
    memory: int  # for sorting

    @property
    def crew(self) -> Crew:
        return self.rows.crew

    def over_limits(self, values: Floats, others: float = 0.0) -> Floats:
        """From the LP's rows to the limits', of which some may not be among them."""
        spread = np.full(self.limits.size, others)
        self.layout.coupling.scatter(values, self.limits.split(spread))
        return spread

    def shares_by_row(self, x: LongVector) -> PartsVector:
        """In the table's order."""
        return in_table_order(x, self.rows, self.source.outline.edges, x.size, self.memory)

    def by_first_row(self, values: LongVector) -> PartsVector:
        """The values of the user's groups, in the order in which those first appear."""
        assert self.groups is not None
        values = within_reach(values, self.group_edges, self.crew)
        firsts, size = self.groups.map(_first_rows), self.source.outline.cols
        return in_table_order(values, firsts, self.group_edges, size, self.memory)


def formulate_table(
    table: Table,
    request: AllocationRequest,
    settings: AllocationSettings,
    crew: Crew,
    nest: bool,
    pins: Pins | None = None,
) -> TableLP:
    """With `nest`, rules may be merged, but for the rows that `pins` gives."""
    bounds = {
        title: (
            read_budgets(title, limit, "lower", settings.reading),
            read_budgets(title, limit, "upper", settings.reading),
        )
        for title, limit in request.limits.items()
    }
    budgets = [bound for pair in bounds.values() for bound in pair if isinstance(bound, Budgets)]
    readers = [KeyReader(by, [each for each in budgets if each.by == by]) for by in request.keys]
    held = [read_records(table, request.columns, readers, crew)]
    limits = Limits(request, bounds, readers)
    pinned = limits.flags(pins(request, limits) if pins else np.empty(0, np.int64))
    return _formulated(held.pop(), request, limits, settings, pinned if nest else None)


def formulate_again(
    solved: SolvedTable,
    limits: Limits,
    settings: AllocationSettings,
    crew: Crew,
    pinned: Flags | None,
) -> TableLP:
    """With a layout that `suits` these pinned limits. The table is read and sorted again."""
    return _formulated(_read_again(solved, limits, crew), solved.request, limits, settings, pinned)


def _formulated(
    read: TableRecords,
    request: AllocationRequest,
    limits: Limits,
    settings: AllocationSettings,
    pinned: Flags | None,
) -> TableLP:
    """Each copy of the records is let go once the next is made, so no caller may hold `read`.

    Rules that are not `pinned` may be merged. If that is None, none is.
    """
    pa.default_memory_pool().release_unused()  # nothing that follows could reuse Arrow's memory
    memory, digests = settings.scratch_memory, read.digests
    in_one = fits_whole(read.size * read.dtype.itemsize, memory)
    if pinned is not None:
        rules = zip(limits.rules.values(), limits.split(pinned), strict=True)
        loose = (rule for rule, pins in rules if not pins.all())
        pinned = pinned if may_nest(request, loose, read.size) else None
    layout: TableLayout
    with phase(SORTING):
        per_bin = None if in_one else bin_size(read.dtype, memory)
        grouped = grouped_parts(read.parts, read.size, per_bin, memory)
        del read
        if pinned is not None:
            numbered = NumberedGroups.of(request, grouped)
            del grouped
            layout = Nested(request, limits, numbered, memory, pinned)
            del numbered
            parts: Partitioned[LaidOut | None] = layout.laid_out()
        else:
            layout = AsStated(request, limits)
            parts = grouped.map(_as_stated, layout)
            del grouped
        identified = settings.options.checkpoint is not None
        source, rows = table_blocks(parts, _header(request, layout), settings.memory, identified)
        del parts
        if isinstance(layout, Nested):
            groups, edges = layout.user_groups, layout.group_edges
        else:
            groups = source.parts.map(_groups_in, rows) if request.has_quota else None
            edges = group_edges(source.outline)
        short = None
        if groups is not None and request.at_least > 1:  # every group has a row
            short = groups.map(ShortGroups.of, request.at_least).sum()
    return_memory()
    short = short if short and short.count else None
    return TableLP(source, limits, layout, rows, groups, edges, short, digests, memory)


def _as_stated(grouped: Grouped | None, layout: AsStated) -> LaidOut | None:
    return grouped and layout.lay_out(*grouped)


def _groups_in(block: Block, rows: Integers) -> UserGroups:
    assert block.groups is not None
    return UserGroups(rows[block.groups.indptr[:-1]], np.diff(block.groups.indptr).astype(np.int64))


def _first_rows(groups: UserGroups) -> Integers:
    return groups.first_rows


def _header(request: AllocationRequest, layout: TableLayout) -> dict[str, Any]:
    rows = layout.coupling
    return {"row_lower": rows.lower, "row_upper": rows.upper, "maximize": request.maximize}


def stated_lp(solved: SolvedTable, limits: Limits) -> Source:
    """The LP as the user has stated it, in the table's order and in memory. It is read again."""
    with crew_for(Options(progress=solved.progress)) as crew:
        records = np.concatenate(list(_read_again(solved, limits, crew).parts.stream()))
    layout = AsStated(solved.request, limits)
    columns = layout.lay_out(records, labels_by_id(records)).columns
    return as_source(Problem(**columns, **_header(solved.request, layout)))


def best_group_duals(
    solved: SolvedTable, limits: Limits, y: Floats, settings: AllocationSettings
) -> PartsVector:
    """Those that suit the limits' prices y, in the table's order. It is read and sorted again."""
    with crew_for(settings.options) as crew:
        lp = formulate_again(solved, limits, settings, crew, None)
        duals = lp.source.parts.map(_best_duals, y, -1.0 if solved.request.maximize else 1.0)
        return lp.by_first_row(PartsVector(duals, lp.group_edges))


def _best_duals(block: Block, y: Floats, sense: float) -> Floats:
    return sense * certify.best_local_duals(replace(block, c=sense * block.c), sense * y) + 0.0


def _read_again(solved: SolvedTable, limits: Limits, crew: Crew) -> TableRecords:
    readers = [KeyReader(by) for by in solved.request.keys]
    with warnings.catch_warnings(action="ignore", category=DlpWarning):
        read = read_records(solved.table, solved.request.columns, readers, crew)
    if read.digests != solved.digests or not limits.has_keys([each.keys for each in readers]):
        raise ChangedError(solved.table.name)
    return read
