"""A point on its LP, a block at a time: A x, the reduced costs, and both as tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dlp.model.block import Block, Floats, Grouping, Integers, Local, constant
from dlp.model.naming import Names
from dlp.model.source import Source
from dlp.model.vector import LongVector
from dlp.sources import subproblems
from dlp.sources.arrays.pieces import as_array
from dlp.sources.by_rows import ByRows
from dlp.sources.local_names import kind_of_local_rows, numbered_names

Table = dict[str, Any]
"""Columns by their headings. The first is "name"."""


@dataclass(frozen=True)
class BlockValues:
    """The columns of one block."""

    start: int
    x: Floats
    reduced_costs: Floats
    c: Floats
    lower: Floats
    upper: Floats
    quadratic: Floats | None = None


@dataclass(frozen=True)
class RowValues:
    """The local rows of one block."""

    block: int
    activities: Floats
    lower: Floats
    upper: Floats
    duals: Floats


@dataclass(frozen=True)
class Evaluation:
    source: Source
    x: LongVector
    y: Floats
    local_duals: LongVector | None = None

    def activities(self) -> Floats:
        """A x."""
        if isinstance(self.source, ByRows):
            x = self.x.dense()
            return np.concatenate([x @ as_array(b.matrix) for b in self.source.original.blocks()])
        total = np.zeros(self.y.size)
        for index, extent in enumerate(self.source.outline.extents):
            if (x := self.x.part(extent.start, extent.stop)).any():
                total += as_array(self.source.read(index).matrix) @ x
        return total

    def parts(self) -> Iterator[BlockValues]:
        if isinstance(self.source, ByRows):
            yield from self._parts_by_rows(self.source)
            return
        for block in self.source.blocks():
            x = self.x.part(block.start, block.stop)
            z = self.less_local_terms(block, block.tangent(x).c - self.y @ as_array(block.matrix))
            yield BlockValues(block.start, x, z, block.c, block.lower, block.upper, block.quadratic)

    def row_table(self, activities: Floats) -> Table:
        outline, names = self.source.outline, Names.of_rows(self.source).all()
        return _rows(list(names), activities, outline.row_lower, outline.row_upper, self.y)

    def local_parts(self) -> Iterator[RowValues]:
        """For each block that has local rows."""
        extents = enumerate(self.source.outline.extents)
        return (self.local_part(index) for index, extent in extents if extent.local_rows)

    def local_part(self, index: int) -> RowValues:
        block = self.source.read(index)
        local = block.local
        assert local is not None
        activities = _local_activities(local, self.x.part(block.start, block.stop), self._linking)
        return RowValues(index, activities, local.lower, local.upper, self._local_duals_of(block))

    def local_tables(self) -> Iterator[Table]:
        """One for each such block, and an empty one if there is none."""
        source, stem = self.source, f"{kind_of_local_rows(self.source)}_"
        if not source.outline.local_rows:
            yield _rows([], *[np.empty(0)] * 4)
        for part in self.local_parts():
            names = source.local_row_names(part.block) or numbered_names(source, stem, part.block)
            table = _rows(list(names), part.activities, part.lower, part.upper, part.duals)
            table["index"] += source.outline.extents[part.block].local_rows.start
            yield table

    def column_tables(self, nonzero: bool) -> Iterator[Table]:
        """One for each block, and an empty one if there is no block."""
        names = Names.of_columns(self.source)
        for part in self.parts() if self.x.size else [BlockValues(0, *[np.empty(0)] * 5)]:
            kept: Integers = np.flatnonzero(part.x) if nonzero else np.arange(part.x.size)
            q = constant(0.0, part.x.size) if part.quadratic is None else part.quadratic
            yield {
                "name": names.at(part.start + kept),
                "index": part.start + kept,
                "value": part.x[kept],
                "lower": part.lower[kept],
                "upper": part.upper[kept],
                "cost": part.c[kept],
                **({"quadratic": q[kept]} if self.source.outline.has_squares else {}),
                "reduced_cost": part.reduced_costs[kept],
            }

    def less_local_terms(self, block: Block, z: Floats) -> Floats:
        """z - B'v. For the linking columns that reads every other block."""
        if self.local_duals is None:
            return z
        if isinstance(local := block.local, Grouping):
            return z - local.weights * np.append(self._local_duals_of(block), 0.0)[local.labels()]
        if local is not None:
            return z - self._subproblem_terms(block)[: block.cols]
        is_linking = block.start < self.source.outline.linking_columns
        for other in self.source.blocks() if is_linking else ():
            if other.subproblems:
                z = z - self._subproblem_terms(other)[other.cols :]
        return z

    @cached_property
    def _linking(self) -> Floats:
        return self.x.part(0, self.source.outline.linking_columns)

    def _subproblem_terms(self, block: Block) -> Floats:
        """[W  T]'v."""
        assert block.subproblems is not None
        return self._local_duals_of(block) @ subproblems.as_array(block.subproblems, block.cols)

    def _local_duals_of(self, block: Block) -> Floats:
        rows = block.local.numbers if block.local else range(0)
        if self.local_duals is None:
            return np.zeros(len(rows))
        return self.local_duals.part(rows.start, rows.stop)

    def _parts_by_rows(self, source: ByRows) -> Iterator[BlockValues]:
        """Without transposing it."""
        z, across = np.array(source.c), source.original.outline
        for rows in source.original.blocks():
            z -= as_array(rows.matrix) @ self.y[rows.start : rows.stop]
        vectors = self.x.dense(), z, source.c, across.row_lower, across.row_upper
        for extent in source.outline.extents:
            yield BlockValues(
                extent.start, *(vector[extent.start : extent.stop] for vector in vectors)
            )


def slacks(activities: Floats, lower: Floats, upper: Floats) -> Floats:
    """The distance to the nearer bound, which is negative outside them."""
    return np.minimum(activities - lower, upper - activities)


def _local_activities(local: Local, x: Floats, linking: Floats) -> Floats:
    if isinstance(local, Grouping):
        totals: Any = np.bincount(local.labels() + 1, local.weights * x, local.count + 1)
        return totals[1:]
    return subproblems.as_array(local, x.size) @ np.append(x, linking)


def _rows(names: list[str], activities: Floats, lower: Floats, upper: Floats, y: Floats) -> Table:
    return {
        "name": names,
        "index": np.arange(y.size),
        "activity": activities,
        "lower": lower,
        "upper": upper,
        "slack": slacks(activities, lower, upper),
        "dual": y,
    }
