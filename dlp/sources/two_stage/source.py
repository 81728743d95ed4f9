"""The extensive form of a two-stage program, as blocks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from dlp.model.block import (
    Block,
    Flags,
    Floats,
    Positions,
    SharedMatrices,
    Subproblems,
    all_set,
    compact,
    constant,
    is_constant,
)
from dlp.model.source import COLUMN_WEIGHT, Extent, Outline, Source
from dlp.sources.arrays.partition import SHARED_BLOCKS, even_edges
from dlp.sources.arrays.pieces import sparse_columns
from dlp.sources.digest import digest_of
from dlp.sources.two_stage.scenarios import PROBABILITY, Scenarios, Values
from dlp.sources.two_stage.stages import MATRICES, Stages

BLOCK_ENTRIES = 1 << 20
"""In a block at most, as if no matrix were shared, since work on a scenario reads all of its."""

SHARED_ENTRIES = 20_000
"""Solving scenarios of so many entries outweighs the cost of handing them to a thread."""


class ExtensiveForm(Source):
    """The first block is the first stage, if that has columns. Each other block is a run of
    scenarios, with a subproblem for each if they have rows, and costs times probabilities.

    Where a matrix varies, the extents count all of its stored entries, though some may be 0.
    """

    def __init__(self, stages: Stages, scenarios: Scenarios, blocks: int | None = None) -> None:
        """`blocks` is the number of those with scenarios."""
        self._numbers_the_unnamed = True
        self.stages, self.scenarios, self.shared = stages, scenarios, scenarios.shared
        self.lazy = scenarios.lazy
        first, second = stages.first, stages.second
        edges = _edges(scenarios, _weight(stages, scenarios.varying), blocks)
        self._runs = [range(0)] * bool(first.cols) + [range(*ends) for ends in pairwise(edges)]
        self.outline = Outline(
            first.row_lower,
            first.row_upper,
            tuple(map(self._extent, self._runs)),
            stages.maximize,
            first.offset + scenarios.total_probability * second.offset,
            stages.name,
            linking=first.cols > 0 and second.rows > 0,
        )

    @cached_property
    def fingerprint(self) -> str | None:  # type: ignore[override]
        own = self.scenarios.digest()
        return own and digest_of(self.stages.digest(), own, "two stages")

    def to_store(self, blocks: int | None) -> "ExtensiveForm":
        """In so many blocks in all, and with no names but the user's, as others waste space."""
        later = blocks and max(1, blocks - bool(self.stages.first.cols))
        source = ExtensiveForm(self.stages, self.scenarios, later)
        source._numbers_the_unnamed = False
        return source

    def read(self, index: int) -> Block:
        if not (run := self._runs[index]):
            return self.stages.first_block
        values = self.scenarios.between(run.start, run.stop)
        weights = values.get(PROBABILITY, np.array([1 / self.scenarios.count]))
        return self._block(run, values, compact(weights))

    def unweighted(self, index: int) -> tuple[Block, Floats | None]:
        if not (run := self._runs[index]):
            return self.stages.first_block, None
        values = self.scenarios.between(run.start, run.stop)
        weights = values.get(PROBABILITY, np.full(len(run), 1 / self.scenarios.count))
        return self._block(run, values, constant(1.0, 1)), weights

    def integers(self, index: int) -> Flags | None:
        run = self._runs[index]
        return self._integers(len(run)) if run else self.stages.first.integer

    def samples(self) -> list[Floats]:
        return self.scenarios.samples()

    def row_names(self) -> Sequence[str] | None:
        return self.stages.first.row_names

    def column_names(self, index: int) -> Sequence[str] | None:
        first, second = self.stages.first, self.stages.second
        if not (first.column_names or second.column_names or self._numbers_the_unnamed):
            return None
        if not (run := self._runs[index]):
            return first.column_names or _numbered("C", first.cols)
        return _in_scenarios(second.column_names or _numbered("C", second.cols), run)

    def local_row_names(self, index: int) -> Sequence[str] | None:
        second = self.stages.second
        if not (
            self._runs[index] and second.rows and (second.row_names or self._numbers_the_unnamed)
        ):
            return None
        return _in_scenarios(second.row_names or _numbered("R", second.rows), self._runs[index])

    def _block(self, run: range, values: Values, weights: Floats) -> Block:
        first, second, count = self.stages.first, self.stages.second, len(run)

        def vector(key: str) -> Floats:
            if key in values:
                return compact(values[key].ravel())
            return _repeated(second.vectors[key], count)

        if "c" in values or not is_constant(weights):
            c = compact((weights[:, None] * values.get("c", second.c)).ravel())
        else:
            c = _repeated(weights[0] * second.c, count)
        no_entries = np.zeros(c.size + 1, np.uint32), np.empty(0, np.uint32), np.empty(0)
        matrix, start = sparse_columns(first.rows, *no_entries), run.start * second.cols
        bounds = vector("lower"), vector("upper")
        block = Block(first.cols + start, matrix, c, *bounds, integer=self._integers(count))
        if second.rows == 0:
            return block
        own = Subproblems(
            run.start * second.rows,
            vector("row_lower"),
            vector("row_upper"),
            *_end_to_end(second.rows, count),
            *_end_to_end(second.cols, count),
            self._matrices("A", values, count),
            self._matrices("link", values, count) if first.cols else None,
            first.cols,
        )
        return replace(block, local=own)

    def _integers(self, count: int) -> Flags | None:
        """The flags of so many scenarios."""
        if (flags := self.stages.second.integer) is None:
            return None
        return all_set(count * flags.size) if is_constant(flags) else np.tile(flags, count)

    def _matrices(self, key: str, values: Values, count: int) -> SharedMatrices:
        if key in values:
            return self.stages.stencils[key].filled(values[key])
        return replace(self.stages.matrices[key], first=np.zeros(count, np.uint32))

    def _extent(self, run: range) -> Extent:
        if not run:
            return Extent.of(self.stages.first_block)
        first, second, count = self.stages.first, self.stages.second, len(run)
        start, stop = (first.cols + second.cols * end for end in (run.start, run.stop))
        each, once, entries = self._sizes
        rows = range(run.start * second.rows, run.stop * second.rows)
        sizes = 0, count * each + once, rows, count * bool(rows), count * entries
        return Extent(start, stop, *sizes, has_integers=second.integer is not None)

    @cached_property
    def _sizes(self) -> tuple[int, int, int]:
        """The bytes of a block for each scenario and besides, and a scenario's entries."""
        stages, varying = self.stages, self.scenarios.varying
        each, once = 8 * stages.second.cols + 4 * stages.second.rows + 16, 64
        for key, vector in stages.second.vectors.items():
            weighted = key == "c" and PROBABILITY in varying
            each += (
                8 * vector.size * (key in varying or weighted or not is_constant(compact(vector)))
            )
        if (flags := stages.second.integer) is not None and not is_constant(flags):
            each += flags.size
        for key, stencil in stages.stencils.items():
            if key in varying:
                each += stencil.indptr.nbytes + 12 * stencil.indices.size
            else:
                once += stages.matrices[key].nbytes
        return each, once, _entries(stages, varying)


def _weight(stages: Stages, varying: frozenset[str]) -> int:
    return max(_entries(stages, varying), COLUMN_WEIGHT * stages.second.cols, stages.second.rows)


def _entries(stages: Stages, varying: frozenset[str]) -> int:
    held = (stages.stencils[key] if key in varying else stages.matrices[key] for key in MATRICES)
    return sum(matrix.indices.size for matrix in held)


def _edges(scenarios: Scenarios, weight: int, blocks: int | None) -> list[int]:
    """Of equal runs, in a number that two, four or eight threads share evenly."""
    total, shared = scenarios.count * weight, 1
    while shared < SHARED_BLOCKS and total >= 2 * shared * SHARED_ENTRIES:
        shared *= 2
    count = blocks or shared * math.ceil(total / (shared * BLOCK_ENTRIES))
    edges, seams = even_edges(scenarios.count, count), scenarios.seams
    if seams is None or np.diff(seams).max() > edges[1]:
        return edges
    at_seams: list[int] = np.unique(seams[np.searchsorted(seams, edges)]).tolist()
    return at_seams  # so that no part is made for two blocks


def _repeated(vector: Floats, count: int) -> Floats:
    if is_constant(compact(vector)):
        return constant(vector[0], count * vector.size)
    return np.tile(vector, count)


def _end_to_end(size: int, count: int) -> tuple[Positions, Positions]:
    """The starts and the members of so many subproblems, each of this size."""
    starts = np.arange(0, size * count + 1, size, dtype=np.uint32)
    return starts, np.arange(size * count, dtype=np.uint32)


def _numbered(letter: str, count: int) -> list[str]:
    return [f"{letter}{index}" for index in range(count)]


def _in_scenarios(names: Sequence[str], run: range) -> list[str]:
    return [name + suffix for suffix in map("[{}]".format, run) for name in names]
