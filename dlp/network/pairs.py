"""The pass that prices all pairs, whatever gives their costs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from dlp.certify.transport import Arcs
from dlp.engine.lp import LP
from dlp.engine.threaded import ThreadedEngine
from dlp.engine.totals import Totals, combined_by
from dlp.errors import InputError
from dlp.model.block import Block, DenseColumns, Floats, Integers, Matrix, constant
from dlp.model.source import Extent, Outline, Source
from dlp.monitoring.deadline import heed
from dlp.network import tuning
from dlp.network.pair_kernels import Cheapest, Shortlists, least_reduced, scan_tile

Value = TypeVar("Value")


def _cheaper(first: Cheapest | None, second: Cheapest | None) -> Cheapest | None:
    if first is None or second is None:
        return first or second
    better = second.values < first.values
    return Cheapest._make(np.where(better, *each) for each in zip(second, first, strict=True))


@dataclass(frozen=True)
class _Found(Totals):
    arcs: list[Arcs]
    floors: list[Floats]
    cheapest: Cheapest | None = combined_by(_cheaper)


@dataclass(frozen=True)
class PricedPairs:
    """What a pass has found."""

    arcs: Arcs  # each source's best few, in order of source and then of reduced cost
    floors: Floats  # for each source, a lower bound on all its reduced costs
    into: Arcs  # each sink's best, unless pairs were skipped
    sink_floors: Floats | None  # for each sink, its least reduced cost, unless pairs were skipped


class Sinks(ABC):
    """Some of the sinks, with all that a worker needs to price a block of sources against them."""

    def at(self, v: Floats, slack: float) -> "Sinks":
        """Ready for a pass at v. It may skip pairs that are within `slack` of being no better."""
        return self

    @abstractmethod
    def price(
        self, block: Block, rows: Integers, u: Floats, v: Floats, lists: Shortlists
    ) -> tuple[Floats, Cheapest | None]:
        """Fill the lists of these rows' sources, and bound their c[i, j] - v[j] from below."""


class Costs(Source):
    """The costs of all pairs. A block has a column for each source, with its costs or its place."""

    def __init__(self, shape: tuple[int, int], cuts: list[int], work: int, nbytes: int) -> None:
        """The blocks lie between the `cuts`. `work` and `nbytes` are those of one source."""
        self.shape, self._cuts, self._work, self._nbytes = shape, cuts, work, nbytes

    @cached_property
    def outline(self) -> Outline:  # type: ignore[override]
        extents = (
            Extent(start, stop, self._work * (stop - start), self._nbytes * (stop - start))
            for start, stop in pairwise(self._cuts)
        )
        zeros = constant(0.0, self.shape[1])
        return Outline(zeros, zeros, tuple(extents))

    def read(self, index: int) -> Block:
        extent = self.outline.extents[index]
        return _block(extent.start, extent.stop, self.columns(extent.start, extent.stop))

    @abstractmethod
    def columns(self, start: int, stop: int) -> Matrix: ...

    @abstractmethod
    def sinks(self, chosen: Integers) -> Sinks: ...

    @property
    def are_few(self) -> bool:
        """Whether pivoting on all the pairs is quicker than choosing among them."""
        n, m = self.shape
        return n * m <= tuning.FEW_PAIRS and max(n, m) <= tuning.FEW_POINTS

    def table(self) -> Floats | None:
        """All the costs as a matrix, or None if reading or computing them is work for an engine."""
        return None

    def exact(self, arcs: Arcs, sources: Integers, sinks: Integers) -> Arcs:
        """Arcs that a pass has found between these points, with their costs instead of bounds."""
        return arcs


def _block(start: int, stop: int, columns: Matrix) -> Block:
    zeros = constant(0.0, stop - start)
    return Block(start, columns, zeros, zeros, zeros)


@dataclass(frozen=True)
class OnEngine:
    """Passes over the costs, wherever an engine has their blocks."""

    costs: Costs
    lp: LP

    def sweep(self, function: Callable[..., Value], *args: Any) -> Value:
        return self.lp.sweep(function, self.lp.block, *args)

    def sinks(self, chosen: Integers) -> Sinks:
        return self.costs.sinks(chosen)


@dataclass
class Held:
    """Passes over a table of a few costs, which the driver holds as one block."""

    table: Floats
    passes: int = 0

    def sweep(self, function: Callable[..., Value], *args: Any) -> Value:
        self.begin_pass()
        with np.errstate(all="ignore"):  # as on an engine
            return function(_block(0, len(self.table), DenseColumns(self.table)), *args)

    def begin_pass(self) -> None:
        heed()
        self.passes += 1

    def sinks(self, chosen: Integers) -> Sinks:
        return DenseSinks(None if chosen.size == self.table.shape[1] else chosen)


def cut_evenly(count: int, most: int) -> list[int]:
    """Cuts into runs of at most `most`, and of about equal length."""
    runs = -(-count // max(1, most))
    return [count * run // runs for run in range(runs + 1)]


@dataclass(frozen=True)
class Pairs:
    """All pairs of some sources and some sinks. Both lists rise, and arcs count within them."""

    costs: Costs
    blocks: OnEngine | Held
    threads: int
    sources: Integers
    sinks: Integers

    @classmethod
    def of(cls, costs: Costs, lp: LP, threads: int) -> "Pairs":
        return cls(costs, OnEngine(costs, lp), threads, *map(np.arange, costs.shape))

    @classmethod
    def held(cls, costs: Costs, held: Held) -> "Pairs":
        return cls(costs, held, 1, np.arange(costs.shape[0]), np.arange(costs.shape[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.sources.size, self.sinks.size

    def among(self, sources: Integers, sinks: Integers) -> "Pairs":
        if (sources.size, sinks.size) == self.shape:
            return self
        return replace(self, sources=self.sources[sources], sinks=self.sinks[sinks])

    def price(self, u: Floats, v: Floats, count: int, slack: float = 0.0) -> PricedPairs:
        """One pass, which finds up to `count` arcs for each source."""
        sinks, count = self.against.at(v, slack), min(count, v.size)
        found = self.blocks.sweep(_price, self.sources, sinks, u, v, count)
        cheapest = found.cheapest or Cheapest.none(0)
        reached = np.flatnonzero(cheapest.values < np.inf)
        into = Arcs(cheapest.sources[reached], reached, cheapest.costs[reached])
        floors = np.concatenate(found.floors) - u
        arcs, into = (
            self.costs.exact(each, self.sources, self.sinks)
            for each in (Arcs.join(found.arcs), into)
        )
        return PricedPairs(arcs, floors, into, cheapest.values - v if found.cheapest else None)

    def floors(self, u: Floats, v: Floats, slack: float = 0.0) -> Floats:
        """One pass, which only bounds each source's reduced costs from below."""
        if (table := self.table) is None:
            return self.price(u, v, 1, slack).floors
        assert isinstance(self.blocks, Held)
        self.blocks.begin_pass()
        floors = np.empty(u.size)
        least_reduced(table, u, v, floors)
        return floors

    def read(self) -> Floats:
        """One pass, for the matrix of these pairs' costs. Their sinks must be `TiledSinks`."""
        tiles = self.blocks.sweep(_tiles, self.sources, self.against, self.sinks.size)
        return np.concatenate(tiles)

    @property
    def table(self) -> Floats | None:
        """The matrix of these pairs' costs, if they are held."""
        if not isinstance(self.blocks, Held):
            return None
        table = self.blocks.table
        return table if table.shape == self.shape else table[self.sources].take(self.sinks, axis=1)

    @cached_property
    def against(self) -> Sinks:
        return self.blocks.sinks(self.sinks)


@contextmanager
def on_the_driver(costs: Costs, threads: int) -> Iterator[Pairs]:
    """The pairs of a problem that is too small to be worth sending to a cluster."""
    with ThreadedEngine(costs, threads, 0) as engine:
        yield Pairs.of(costs, LP.of(engine), threads)


def _price(
    block: Block,
    sources: Integers,
    sinks: Sinks,
    u: Floats,
    v: Floats,
    count: int,
) -> _Found:
    first, last = np.searchsorted(sources, (block.start, block.stop))
    lists = Shortlists.empty(last - first, count)
    floors, cheapest = np.empty(0), None
    if last > first:
        floors, cheapest = sinks.price(
            block, sources[first:last] - block.start, u[first:last], v, lists
        )
    if cheapest is not None:
        cheapest = cheapest._replace(sources=first + cheapest.sources)
    listed = lists.values < np.inf
    arcs = Arcs(first + np.nonzero(listed)[0], lists.sinks[listed], lists.costs[listed])
    return _Found([arcs], [floors], cheapest)


class TiledSinks(Sinks):
    """Sinks whose every pair is priced, a dense tile of costs at a time."""

    least_rows = 1  # of a tile

    def price(
        self, block: Block, rows: Integers, u: Floats, v: Floats, lists: Shortlists
    ) -> tuple[Floats, Cheapest]:
        data, cheapest = dense(block), Cheapest.none(v.size)
        cuts = cut_evenly(rows.size, max(self.least_rows, tuning.TILE_PAIRS // v.size))
        for first, last in pairwise(cuts):
            part = data[first:last] if rows.size == block.cols else data[rows[first:last]]
            tile = self.tile(part, block.start + rows[first:last], u[first:last], v)
            scan_tile(tile, u, v, lists, first, cheapest)
        return lists.values[:, 0], cheapest

    @abstractmethod
    def tile(self, part: Floats, sources: Integers, u: Floats, v: Floats) -> Floats:
        """The costs of these sources, whose columns are given as rows.

        A close lower bound will do for a cost that is clear of u[i] + v[j].
        """


@dataclass(frozen=True)
class DenseSinks(TiledSinks):
    """Those of a block that has the costs themselves."""

    chosen: Integers | None  # None for all

    def tile(self, part: Floats, sources: Integers, u: Floats, v: Floats) -> Floats:
        return part if self.chosen is None else part.take(self.chosen, axis=1)


def _tiles(block: Block, sources: Integers, sinks: TiledSinks, count: int) -> list[Floats]:
    sources = sources[(block.start <= sources) & (sources < block.stop)]
    if sources.size == 0:
        return []
    cuts = cut_evenly(sources.size, max(sinks.least_rows, tuning.TILE_PAIRS // count))
    return [
        sinks.tile(dense(block)[run - block.start], run, np.zeros(run.size), np.zeros(count))
        for run in np.split(sources, cuts[1:-1])
    ]


def dense(block: Block) -> Floats:
    assert isinstance(block.matrix, DenseColumns)
    return block.matrix.transposed


def first_unusable(costs: Floats) -> tuple[int, ...] | None:
    """The place of the first cost that is neither infinity nor of a size to compute with."""
    most = tuning.LARGEST_COST
    if costs.min(initial=0.0) >= -most and costs.max(initial=0.0) <= most:
        return None
    usable = (abs(costs) <= most) | (costs == np.inf)
    return None if usable.all() else tuple(map(int, np.unravel_index(usable.argmin(), costs.shape)))


def unusable(place: str, cost: float) -> InputError:
    return InputError(
        f"{place} is {cost}; give a number of magnitude up to {tuning.LARGEST_COST:g}, "
        "or inf to forbid the pair"
    )
