"""The dual's blocks, each made from a run of the LP's rows as it is read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from dlp.engine.parts.broadcast import Broadcast
from dlp.engine.process import return_memory
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, Grouping, Integers, constant, footprint
from dlp.model.source import COLUMN_WEIGHT, Extent, Outline, Source
from dlp.sources.arrays.grouping import from_labels
from dlp.sources.arrays.partition import block_count, even_edges
from dlp.sources.arrays.pieces import sparse_columns
from dlp.sources.by_rows import ByRows
from dlp.sources.transposition import Tile, Transposition
from dlp.transforms.dual import points
from dlp.transforms.dual.components import Components, find_components
from dlp.transforms.dual.pieces import RowCosts, RowMultipliers
from dlp.transforms.dual.reductions import Exchange
from dlp.transforms.dual.variables import dual_row, without_entries
from dlp.transforms.given import GivenLP
from dlp.transforms.transposing import for_passes

DENSE_SHARE = 0.5
"""A linking part with this share of its entries is kept dense."""


@dataclass(frozen=True)
class DualBlock(Block):
    """Of rows without private columns. It keeps their bounds, so that the judge need not trust
    the pieces."""

    row_lower: Floats
    row_upper: Floats

    @property
    def nbytes(self) -> int:
        return super().nbytes + footprint(self.row_lower) + footprint(self.row_upper)


def as_rows(block: Block) -> Block:
    """The user's rows again. A ranged one comes twice, which changes no sum and no maximum."""
    assert isinstance(block, DualBlock)
    zero = constant(0.0, block.cols)
    return Block(block.start, block.matrix, zero, block.row_lower, block.row_upper)


def dual_block(rows: Block, start: int) -> DualBlock:
    pieces = RowCosts(rows.lower, rows.upper).pieces()
    if pieces.repeats.size:
        rows = matrix.take(rows, pieces.owners)
    vectors = pieces.c, pieces.lower, pieces.upper, rows.lower, rows.upper
    return DualBlock(start, rows.matrix, *vectors)


class DualColumns(Source):
    """The dual's right-hand side and offset are left to the view."""

    def __init__(self, lp: Outline, variables: Block, extents: tuple[Extent, ...]) -> None:
        """`variables` are those of a minimisation."""
        self.variables, self.sense = variables, -1.0 if lp.maximize else 1.0
        self.offset, zero = self.sense * lp.offset, np.zeros(variables.cols)
        self.outline = replace(lp, row_lower=zero, row_upper=zero, extents=extents, maximize=False)


class TallColumns(DualColumns):
    """Of an LP without private columns. Whichever process reads a block of rows can make one."""

    def __init__(self, lp: ByRows) -> None:
        self._rows, across = lp.original, lp.original.outline
        self.shared, self.remote = lp.original.shared, lp.original.remote
        c = -lp.c if across.maximize else lp.c
        multipliers = RowMultipliers.of_bounds(lp.outline.row_lower, lp.outline.row_upper)
        extents = tuple(_widened(extent, multipliers) for extent in across.extents)
        super().__init__(across, without_entries(c, across.row_lower, across.row_upper), extents)

    def read(self, index: int) -> Block:
        return dual_block(self._rows.read(index), self.outline.extents[index].start)


@dataclass(frozen=True)
class ComponentFacts:
    """What the driver knows of the components. Nothing in it grows with their number."""

    long: Integers  # the numbers of the long columns
    variables: Block  # the linking columns, before any costs are moved to them
    transposition: Transposition
    extents: tuple[Extent, ...]  # of the dual's blocks
    offset: float  # of the private columns
    private_columns: int
    has_exchanges: bool
    has_ray: bool  # that `points.known_ray` gives

    @classmethod
    def of(cls, found: Components) -> "ComponentFacts":
        rows, variables = found.pieces.rows, found.linking.columns
        dense = found.linking.entries >= DENSE_SHARE * rows * variables.cols
        entries = rows * variables.cols if dense else found.linking.entries
        edges, extents = _edges(found, max(entries, COLUMN_WEIGHT * rows)), []
        for start, stop in pairwise(edges):
            share = entries * (stop - start) // rows
            nbytes = (8 if dense else 12) * share + 20 * (stop - start)
            of_rows = Extent(start, stop, share, nbytes, _groups_between(found, start, stop))
            extents.append(_widened(of_rows, found.pieces))
        return cls(
            found.long,
            variables,
            Transposition(variables.cols, edges, dense),
            tuple(extents),
            float(found.settled.columns.c @ found.constants()[0]) - found.pieces.offset,
            found.private_columns,
            any(isinstance(each, Exchange) for each in found.reductions),
            points.known_steps(found) is not None,
        )


class ComponentColumns(DualColumns):
    """Of an LP with private columns: their pieces, with the transposed rest."""

    def __init__(self, given: GivenLP, components: Broadcast[Components]) -> None:
        """One pass. It also gives the linking columns the costs that exchanges have moved, which
        travel in a bin of their own."""
        self.components, self.facts = components, components.get(ComponentFacts.of)
        facts, how, blocks = self.facts, self.facts.transposition, given.blocks()
        changes = facts.long, components.then(_changes), given.by_columns.resident
        bins = blocks.map(_deal, how, *changes).shuffle(how.runs + 1)
        runs = components.cut(_runs, how)
        joined = bins.select(range(how.runs)).map(_dual_block, runs, how)
        self._blocks, self.shared = for_passes(joined.needing(blocks.nbytes)), given.crew.remote
        c = facts.variables.c
        if facts.has_exchanges:
            c = c - np.concatenate([*bins.part(how.runs), np.zeros(c.size - facts.long.size)])
        super().__init__(given.outline, replace(facts.variables, c=c), facts.extents)
        self.offset += facts.offset

    @classmethod
    def of(cls, given: GivenLP, groups: bool) -> Self | None:
        """None, after one pass, if the dual would not pay, or needs forbidden `groups`."""
        found = given.search(find_components, groups)
        return_memory()
        return None if found is None else cls(given, found)

    def read(self, index: int) -> Block:
        return self._blocks.part(index)

    def __getstate__(self) -> dict[str, Any]:
        """A worker's copy only reads."""
        return {name: vars(self)[name] for name in ("outline", "shared", "_blocks")}


@dataclass(frozen=True)
class _Run:
    """A block of the dual, but for the long columns' entries."""

    number: int
    start: int
    vectors: tuple[Floats, Floats, Floats]  # costs and bounds
    owners: Integers | None  # each column's row within the run, unless each row has just one
    groups: Grouping | None
    promoted: list[Tile]


def _runs(found: Components, how: Transposition) -> Iterator[_Run]:
    pieces, promoted = found.pieces, [list[Tile]() for _ in range(how.runs)]
    if found.linking.promoted.nnz:
        B = found.linking.promoted.sorted_indices()
        columns = sparse_columns(pieces.rows, B.indptr, B.indices, B.data)
        for number, tile in how.tiles(columns, found.long.size):
            promoted[number].append(tile)
    for number, (start, stop) in enumerate(pairwise(how.edges)):
        own = slice(*pieces.first_column(np.array([start, stop])).tolist())
        vectors = pieces.c[own], pieces.lower[own], pieces.upper[own]
        owners = pieces.owners_of(start, stop)
        groups = _groups(found, _groups_between(found, start, stop), owners)
        repeated = owners - start if owners.size > stop - start else None
        yield _Run(number, own.start, vectors, repeated, groups, promoted[number])


def _dual_block(tiles: list[Tile], run: _Run, how: Transposition) -> Block:
    A = how.joined([*tiles, *run.promoted], run.number)
    A = A if run.owners is None else matrix.take_columns(A, run.owners)
    return Block(run.start, A, *run.vectors, local=run.groups)


def _groups_between(found: Components, start: int, stop: int) -> range:
    return range(*np.searchsorted(found.order.starts[:-1], (start, stop)).tolist())


def _groups(found: Components, numbers: range, owners: Integers) -> Grouping | None:
    if not numbers:
        return None
    order, shared, own = found.order, found.shared.columns, slice(numbers.start, numbers.stop)
    bounds = dual_row(shared.c[own], shared.lower[own], shared.upper[own])
    labels = np.maximum(order.labels[owners] - own.start, -1)
    return from_labels(labels, order.weights[owners], *bounds, own.start)


def _edges(found: Components, weight: int) -> list[int]:
    """Runs of rows with equally many pieces, which cut no group."""
    pieces, starts = found.pieces, found.order.starts
    count = block_count(weight * pieces.cols / pieces.rows)
    cuts = pieces.row_of(np.array(even_edges(pieces.cols, count)))
    grouped = cuts < starts[-1]
    cuts[grouped] = starts[np.searchsorted(starts, cuts[grouped])]
    edges: list[int] = np.unique(cuts).tolist()
    return edges


def _changes(found: Components) -> tuple[csr_array | None, Floats | None]:
    """All that the long columns need of the components. As a rule it is nothing."""
    return found.linking.mixing, found.linking.moved


def _deal(
    block: Block,
    how: Transposition,
    long: Integers,
    changes: Broadcast[tuple[csr_array | None, Floats | None]],
    resident: bool,
) -> Iterator[tuple[int, Tile | Floats]]:
    first, last = np.searchsorted(long, (block.start, block.stop)).tolist()
    if first < last:
        picked, (mixing, moved) = long[first:last] - block.start, changes.value
        yield from how.tiles(block.matrix, first, picked, mixing, resident)
        if moved is not None:
            yield how.runs, matrix.transpose_product(block.matrix, moved)[picked]


def _widened(rows: Extent, multipliers: RowMultipliers) -> Extent:
    start, stop = multipliers.first_column(np.array([rows.start, rows.stop])).tolist()
    growth = (stop - start) / (rows.stop - rows.start)
    nbytes = int(growth * rows.nbytes) + 3 * 8 * (stop - start)
    return Extent(start, stop, int(growth * rows.nonzeros), nbytes, rows.local_rows)
