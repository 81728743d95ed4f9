"""A copy of an LP with its columns sorted by unit, so that no group or subproblem spans two blocks.

One shuffle deals each block's columns out to the new blocks, and each of those is then put in
order. Columns that are in order already are only cut anew. A `UnitOrder` says what the units are.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from dlp.certify import Point, Ray
from dlp.engine.base import Engine
from dlp.engine.collect import delivered, leaving_vectors_with
from dlp.engine.parts import PartsSource
from dlp.engine.parts.broadcast import Broadcast
from dlp.kernels import matrix
from dlp.model.basis import Basis
from dlp.model.block import Block, Floats, Integers, SparseColumns, join_vectors
from dlp.model.source import Extent
from dlp.model.vector import DenseVector, LongVector
from dlp.sources.arrays.partition import balanced_edges
from dlp.sources.arrays.pieces import Piece
from dlp.transforms.formulation import Primal, Vectors
from dlp.transforms.given import GivenLP
from dlp.transforms.permutation import Permutation, as_range, counting_order, runs_of


@dataclass(frozen=True)
class Parcel:
    """Columns on their way from one block to another."""

    block: Block
    labels: Integers  # each one's unit, or -1
    weights: Floats  # its entry in that unit's row, if the unit is a group
    origins: Integers

    def take(self, picked: Integers) -> "Parcel":
        weights = matrix.take_entries(self.weights, picked)
        return Parcel(
            matrix.take(self.block, picked), self.labels[picked], weights, self.origins[picked]
        )

    def slice(self, start: int, stop: int) -> "Parcel":
        """A view of these of the LP's columns."""
        span = slice(start - self.block.start, stop - self.block.start)
        block = Piece(self.block).slice(start, stop).block
        return Parcel(block, self.labels[span], self.weights[span], self.origins[span])


class SortedBlock(NamedTuple):
    block: Block
    columns: Integers  # the user's number for each
    local: Integers | None  # and for each local row, unless those stay as they are


class UnitOrder(ABC):
    """Where an LP's rows and columns go. The user's local rows are numbered after the others."""

    rows: Integers  # the user's number for each row that is not local in the copy
    edges: list[int]  # the first unit of each new block, and then the number of units
    stops: list[int] | None = None  # the column at which each ends, if none is known to move
    linking = False  # the first block is that of the columns in no unit

    @cached_property
    def homes(self) -> Integers:
        """Each unit's new block."""
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))

    @abstractmethod
    def labelled(self, block: Block) -> Parcel:
        """One of the user's blocks, with each column's unit."""

    def links(self, whole: Parcel) -> Iterable[tuple[int, SparseColumns]]:
        """For each new block that needs them, the entries of these linking columns in its rows."""
        return ()

    @abstractmethod
    def block(self, home: int, columns: Parcel, links: list[SparseColumns]) -> SortedBlock:
        """These columns as that new block. They come in the order of their units, with the lone
        ones last. Within a unit they may be put in another order, and so may the local rows."""


@dataclass(frozen=True)
class SortedCopy:
    """Its blocks are the user's as they are, even if it is a maximisation."""

    source: PartsSource
    given_rows: int
    rows: Integers  # as the order has them
    columns: Permutation | None  # unless none has moved
    local: Permutation | None  # from the user's local rows, or else from the plain ones
    has_own_units: bool  # the user's LP has local rows

    @classmethod
    def of(cls, given: GivenLP, order: Broadcast[UnitOrder]) -> "SortedCopy":
        """One pass."""
        crew, outline, blocks = given.crew, given.outline, given.blocks()
        rows, count, linking = order.get(_outer_facts)
        bins = blocks.map(_deal, order, outline.cols).shuffle(count).needing(blocks.nbytes)
        first_local = outline.rows if outline.local_rows else 0
        made = bins.map(_assemble, crew.parts(range(count)), order, first_local)
        parts = made.flattened(tally=_summary)
        copy, columns, local = (parts.select(range(kind, 3 * count, 3)) for kind in range(3))

        sizes, runs, has_local = zip(*parts.tally, strict=True)
        edges = [0, *accumulate(each.stop - each.start for each in sizes)]
        spans = [range(start, stop) for start, stop in pairwise(edges)]
        extents = tuple(
            replace(each, start=span.start, stop=span.stop)
            for each, span in zip(sizes, spans, strict=True)
        )
        lower, upper = outline.row_lower[rows], outline.row_upper[rows]
        source = PartsSource(
            copy.map(_starting_at, crew.parts(edges[:-1])),
            replace(outline, row_lower=lower, row_upper=upper, extents=extents, linking=linking),
        )
        local_edges = [0, *accumulate(len(each.local_rows) for each in extents)]
        local_size = outline.local_rows or outline.rows
        return cls(
            source,
            outline.rows,
            rows,
            None if list(runs) == spans else Permutation(columns, edges, outline.cols),
            Permutation(local, local_edges, local_size) if any(has_local) else None,
            outline.local_rows > 0,
        )


class Rearranged(Primal):
    def __init__(self, copy: SortedCopy, engine: Engine, budget: int) -> None:
        super().__init__(engine, budget)
        self._copy, self._rows = copy, copy.rows
        self._columns, self._local = copy.columns, copy.local

    def forward(self, point: Vectors, known: int | None = None) -> Point:
        # New columns may now lie anywhere. They are 0, and are only fitted to their bounds.
        return super().forward(point, None if known is None else self.lp.cols)

    def back_vertex(self, point: Point, basis: Basis) -> tuple[Vectors, Basis]:
        columns, rows = basis.columns, basis.rows
        if self._columns is not None:
            columns = self._columns.origins_of(columns)
        if self._local is not None:
            local, rows = rows >= self._rows.size, rows.copy()
            first = self._copy.given_rows if self._copy.has_own_units else 0
            rows[local] = first + self._local.origins_of(rows[local] - self._rows.size)
            rows[~local] = self._rows[rows[~local]]
        return self.back(point), Basis(columns, rows)

    def row_weights(self, ray: Ray) -> Floats | None:
        """The first stage's rows have no more share in a proof than the subproblems' do."""
        if ray.weights is not None and self.lp.linking_columns:
            return abs(self.back_ray(ray.direction).y)
        return super().row_weights(ray)

    def _collect(self, point: Point, sense: float, budget: int) -> Vectors:
        """Workers put the vectors in order before the driver sees any of them."""
        crew = self._copy.source.parts.crew
        with leaving_vectors_with(crew) if crew.remote else nullcontext():
            found = super()._collect(point, sense, budget)
        v = found.local_duals
        return Vectors(delivered(found.x, budget), found.y, v and delivered(v, budget))

    def _arranged(self, point: Vectors) -> Vectors:
        y, v = point.y, point.local_duals if self._copy.has_own_units else DenseVector(point.y)
        v = self._local.forward(v) if self._local and v else v
        return Vectors(self._arranged_columns(point.x), y[self._rows], v)

    def _arranged_columns(self, vector: LongVector) -> LongVector:
        return self._columns.forward(vector) if self._columns else vector

    def _restored(self, point: Vectors) -> Vectors:
        x, v = self._columns.back(point.x) if self._columns else point.x, point.local_duals
        v = self._local.back(v) if self._local and v else v
        if self._copy.has_own_units:
            return Vectors(x, self._restored_rows(point.y), v)
        assert v is not None
        y = v.dense()
        y[self._rows] = point.y
        return Vectors(x, y)

    def _restored_rows(self, vector: Floats) -> Floats:
        entries = np.zeros(self._copy.given_rows)
        entries[self._rows] = vector
        return entries


def first_units(sizes: Integers, blocks: int) -> list[int]:
    """Of each new block, and then the number of units. One of size 0 has no column, and no block
    is left without a column."""
    filled = np.flatnonzero(sizes)
    return [0, *filled[balanced_edges(np.cumsum(sizes[filled]), blocks)[1:-1]].tolist(), sizes.size]


def _is_sorted(keys: Integers) -> bool:
    return not (keys[1:] < keys[:-1]).any()


def _joined(parts: list[Parcel]) -> Parcel:
    if len(parts) == 1:
        return parts[0]
    return Parcel(
        matrix.join([part.block for part in parts]),
        np.concatenate([part.labels for part in parts]),
        join_vectors([part.weights for part in parts]),
        np.concatenate([part.origins for part in parts]),
    )


def _outer_facts(order: UnitOrder) -> tuple[Integers, int, bool]:
    return order.rows, len(order.edges) - 1, order.linking


def _deal(
    block: Block, held: Broadcast[UnitOrder], cols: int
) -> Iterator[tuple[int, Parcel | SparseColumns]]:
    """Each new block's part of this one. Lone columns keep about their place."""
    whole = (order := held.value).labelled(block)
    if order.stops is not None:
        for home, (start, stop) in enumerate(pairwise([0, *order.stops])):
            if (start := max(start, block.start)) < (stop := min(stop, block.stop)):
                yield home, whole.slice(start, stop)
        return
    targets, lone, count = order.homes[whole.labels], whole.labels < 0, len(order.edges) - 1
    targets[lone] = 0 if order.linking else whole.origins[lone] * count // cols
    for home, picked in runs_of(targets, count):
        first, last = whole.origins[picked[[0, -1]]].tolist()
        is_run = last - first < picked.size
        yield home, whole.slice(first, last + 1) if is_run else whole.take(picked)
    yield from order.links(whole)


def _assemble(
    pieces: list[Parcel | SparseColumns], home: int, held: Broadcast[UnitOrder], first_local: int
) -> list[Any]:
    """The new block and the two lists of its origins, which are kept and read apart."""
    order, part = held.value, _joined([each for each in pieces if isinstance(each, Parcel)])
    first, last = order.edges[home : home + 2]
    keys = np.where(part.labels < 0, last, part.labels) - first
    if order.stops is None and not _is_sorted(keys):
        part = part.take(counting_order(keys, last - first + 1))
    links = [each for each in pieces if isinstance(each, SparseColumns)]
    block, columns, local = order.block(home, part, links)
    return [block, as_range(columns), None if local is None else as_range(local - first_local)]


def _summary(made: list[Any]) -> list[tuple[Extent, range | None, bool]]:
    block, columns, local = made
    return [(Extent.of(block), columns if isinstance(columns, range) else None, local is not None)]


def _starting_at(block: Block, start: int) -> Block:
    return replace(block, start=start)
