"""The pass that prices all pairs, whatever gives their costs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from dlp.certify.transport import Arcs
from dlp.engine.lp import LP
from dlp.engine.threaded import ThreadedEngine
from dlp.engine.totals import Totals, combined_by
from dlp.errors import InputError
from dlp.model.block import Block, DenseColumns, Floats, Integers, Matrix, constant
from dlp.model.source import Extent, Outline, Source
from dlp.network import tuning
from dlp.network.pair_kernels import Cheapest, Lists, scan_tile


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
        self, block: Block, rows: Integers, u: Floats, v: Floats, lists: Lists
    ) -> tuple[Floats, Cheapest | None]:
        """Fill the lists of these rows' sources, and bound their c[i, j] - v[j] from below."""


class Costs(Source):
    """The costs of all pairs. A block has a column for each source, with its costs or its place."""

    def __init__(self, shape: tuple[int, int], cuts: list[int], work: int, nbytes: int) -> None:
        """The blocks lie between the `cuts`. `work` and `nbytes` are those of one source."""
        self.shape = shape
        extents = (
            Extent(start, stop, work * (stop - start), nbytes * (stop - start))
            for start, stop in pairwise(cuts)
        )
        self.outline = Outline(constant(0.0, shape[1]), constant(0.0, shape[1]), tuple(extents))

    def read(self, index: int) -> Block:
        extent = self.outline.extents[index]
        zeros = constant(0.0, extent.stop - extent.start)
        return Block(extent.start, self.columns(extent.start, extent.stop), zeros, zeros, zeros)

    @abstractmethod
    def columns(self, start: int, stop: int) -> Matrix: ...

    @abstractmethod
    def sinks(self, chosen: Integers) -> Sinks: ...

    def exact(self, arcs: Arcs, sources: Integers, sinks: Integers) -> Arcs:
        """Arcs that a pass has found between these points, with their costs instead of bounds."""
        return arcs


def cut_evenly(count: int, most: int) -> list[int]:
    """Cuts into runs of at most `most`, and of about equal length."""
    runs = -(-count // max(1, most))
    return [count * run // runs for run in range(runs + 1)]


@dataclass(frozen=True)
class Pairs:
    """All pairs of some sources and some sinks. Both lists rise, and arcs count within them."""

    costs: Costs
    lp: LP
    threads: int
    sources: Integers
    sinks: Integers

    @classmethod
    def of(cls, costs: Costs, lp: LP, threads: int) -> "Pairs":
        return cls(costs, lp, threads, *map(np.arange, costs.shape))

    @property
    def shape(self) -> tuple[int, int]:
        return self.sources.size, self.sinks.size

    def among(self, sources: Integers, sinks: Integers) -> "Pairs":
        return replace(self, sources=self.sources[sources], sinks=self.sinks[sinks])

    def price(self, u: Floats, v: Floats, count: int, slack: float = 0.0) -> PricedPairs:
        """One pass, which finds up to `count` arcs for each source."""
        sinks, count = self.against.at(v, slack), min(count, v.size)
        found = self.lp.sweep(_price, self.lp.block, self.sources, sinks, u, v, count)
        cheapest = found.cheapest or Cheapest.none(0)
        reached = np.flatnonzero(cheapest.values < np.inf)
        into = Arcs(cheapest.sources[reached], reached, cheapest.costs[reached])
        floors = np.concatenate(found.floors) - u
        arcs, into = (
            self.costs.exact(each, self.sources, self.sinks)
            for each in (Arcs.join(found.arcs), into)
        )
        return PricedPairs(arcs, floors, into, cheapest.values - v if found.cheapest else None)

    @cached_property
    def against(self) -> Sinks:
        return self.costs.sinks(self.sinks)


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
    lists = Lists.empty(last - first, count)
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
        self, block: Block, rows: Integers, u: Floats, v: Floats, lists: Lists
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
