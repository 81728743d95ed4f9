"""A collection of parts that lies where the work is done: on threads, or on a cluster's workers.

    with crew_for(options) as crew:
        rows = crew.parts(files).map(read, schema)          # nothing has run yet
        groups = rows.map(deal, 100).shuffle(100).map(join)  # `deal` yields (bin, piece)
        blocks = groups.kept(tally=extent_in_a_list)
        source = PartsSource(blocks, outline_of(blocks.tally))

The functions are pure, and may be closures. They may run twice, even at once, so whatever they
write must be idempotent. They must not change a part that they are given. Values that are kept,
shuffled or returned must pickle.

No result depends on the number of threads or workers, or on the loss of one, except that of `fold`.
Each operation heeds the deadline within a `phase`, and raises the first failing part's own error.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from dlp.engine.lp import LP
from dlp.engine.parts.lineage import Kept, Lineage, Listed, Mapped, Place, Selected, Shuffled, Stock
from dlp.engine.parts.shelf import Room, Shelf
from dlp.engine.parts.sums import Folding, FoldRule, PairwiseSum
from dlp.engine.state import EXTENT, PerBlock
from dlp.engine.totals import Totals
from dlp.model.block import Block, Integers
from dlp.model.options import Options
from dlp.model.source import Extent, Source
from dlp.monitoring.deadline import current_phase, heed
from dlp.monitoring.progress import Advance, progress_bar

Part = TypeVar("Part", covariant=True)
Value = TypeVar("Value")

Tally = Callable[[Any], Any] | None

Split = Callable[[Any], Iterable[tuple[int, Any]]]
"""From a part to its pieces, each after the number of its bin."""


@dataclass(frozen=True, eq=False, repr=False)
class Partitioned(Generic[Part]):
    """Numbered parts. What they keep is freed when this, and all that was mapped from it, has gone.

    It can be pickled, within the arguments of a function or of a pass. The copy offers only `part`.
    """

    crew: "Crew"
    lineage: Lineage
    claims: tuple[object, ...] = ()  # on the stocks that it reads
    nbytes: int = 0  # that the work on one part may take
    tally: Any = None  # what `kept` or `shuffle` was asked to add up

    def __len__(self) -> int:
        return len(self.lineage)

    def map(self, function: Callable[..., Value], *args: Any) -> "Partitioned[Value]":
        """function(part, *args) for each part. It is computed each time that it is needed.

        A `Partitioned` among `args` gives its own part of the same number. Any other argument is
        sent once to each worker. So is one that holds a `Partitioned`, and can read any part of it.
        """
        zipped = [self, *(arg for arg in args if isinstance(arg, Partitioned))]
        assert all(len(each) == len(self) for each in zipped)
        given = (arg.lineage if isinstance(arg, Partitioned) else arg for arg in (self, *args))
        claims = tuple(claim for each in zipped for claim in each.claims)
        nbytes = max(each.nbytes for each in zipped)
        return Partitioned(self.crew, Mapped(function, tuple(given)), claims, nbytes)

    def select(self, indices: Sequence[int]) -> "Partitioned[Part]":
        return replace(self, lineage=Selected(self.lineage, indices), tally=None)

    def needing(self, nbytes: int) -> "Partitioned[Part]":
        """The same, with a process working on only as many parts at once as fit, at `nbytes` each.

        That holds for what is mapped from it too, up to the next `kept` or `shuffle`.
        """
        return replace(self, nbytes=nbytes)

    def sum(self) -> Part:
        """The parts added with `+`, in a tree that depends only on their number, which is not 0."""
        total: Part = self.crew.sum(self)
        return total

    def fold(
        self,
        start: Callable[[], Value],
        add: Callable[[Value, Any], object],
        merge: Callable[[Value, Value], Value],
    ) -> Value:
        """For a total too large to make for each part. Each thread takes a run of parts, and calls
        add(accumulator, part) on one from start(). Neighbouring accumulators are then merged.

        The runs depend on the crew, so the result should not.
        """
        if not len(self):
            return start()
        total: Value = self.crew.reduce(self.map(Folding, FoldRule(start, add, merge))).value
        return total

    def gather(self) -> list[Part]:
        """All the parts, on the driver. They should be small."""
        return self.map(in_a_list).sum() if len(self) else []

    def stream(self) -> Iterator[Part]:
        """Each part in turn, on the driver, which holds about one for each thread."""
        return self.crew.stream(self)

    def part(self, index: int) -> Part:
        """One part, for any thread of the driver or of a worker."""
        part: Part = self.crew.part(self, index)
        return part

    def kept(self, tally: Tally = None) -> "Partitioned[Part]":
        """The same parts, computed now and kept. The result has the `sum` of tally(part)."""
        return self.crew.stock(self, whole, tally).as_parts(self.crew)

    def flattened(self, tally: Tally = None) -> "Partitioned[Any]":
        """Each part is an iterable, whose items become the parts. Otherwise it is as `shuffle`."""
        return self.crew.stock(self, enumerate, tally).as_parts(self.crew)

    def shuffle(self, bins: int, tally: Tally = None) -> "Partitioned[list[Any]]":
        """Each part is an iterable of (bin, piece). Part b of the result lists the pieces of bin b,
        in the order of the parts and then of each iterable. A bin may get any number from a part.

        The pieces are made now, and kept one by one, so a generator may yield more than fits in
        memory. The result has the `sum` of tally(part), which is called once a part is exhausted.
        """
        stock, receipts, claims = self.crew.stock(self, iter, tally)
        spans = [(each.bins.start, each.bins.stop) for each in receipts.places]
        assert all(0 <= start <= stop <= bins for start, stop in spans)
        lineage = Shuffled(stock, bins, *np.array(spans, np.int64).reshape(-1, 2).T)
        return Partitioned(self.crew, lineage, claims, tally=receipts.tally)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Copy, (self.lineage,)


@dataclass(frozen=True)
class _Copy:
    lineage: Lineage

    def __len__(self) -> int:
        return len(self.lineage)

    def part(self, index: int) -> Any:
        return self.lineage.part(index)


@dataclass(frozen=True)
class Receipts(Totals):
    """For some parts that were put in a stock."""

    places: list[Place]
    tally: Any = 0


class Filled(NamedTuple):
    """A stock in which every part has been put."""

    stock: Stock
    receipts: Receipts
    claims: tuple[object, ...] = ()  # a cluster holds the stock for as long as these live

    def as_parts(self, crew: "Crew") -> Partitioned[Any]:
        counts = [len(each.bins) for each in self.receipts.places]
        edges = range(len(counts) + 1) if set(counts) == {1} else [0, *accumulate(counts)]
        return Partitioned(crew, Kept(self.stock, edges), self.claims, tally=self.receipts.tally)


class Crew(ABC):
    """Those who work on parts: the threads of this process, or the workers of a cluster."""

    remote = False
    """Whether they are workers, which see neither the driver's memory nor perhaps its files."""

    options: Options
    """Under which a solve runs on the same threads or workers."""

    _room: Room  # for what the driver keeps

    @property
    @abstractmethod
    def threads(self) -> int:
        """How many parts can be worked on at once."""

    @property
    @abstractmethod
    def memory(self) -> int:
        """The bytes that the threads of one process may use between them."""

    def parts(self, items: Sequence[Value]) -> Partitioned[Value]:
        """Small items, such as numbers or the names of files. Each worker is sent all of them."""
        return Partitioned(self, Listed(items))

    def sent(self, count: int, make: Callable[[int], Value]) -> Partitioned[Value]:
        """make(index), which runs on the driver: for data that only the driver has.

        A cluster is sent the parts now, a few at a time, and any that it loses again.
        """
        return self.parts(range(count)).map(make)

    def received(self, items: Iterable[Value]) -> Partitioned[Value]:
        """The same for items that can be read only once. They wait on the driver, or its disk."""
        shelf, places = Shelf(self._room), list[Place]()
        for item in items:
            places.append(shelf.put(len(places), whole(item)))
            del item
            heed()
        held = Filled(shelf, Receipts(places)).as_parts(self)
        return self.sent(len(held), held.lineage.part) if self.remote else held

    def of_pass(self, lp: LP, value: PerBlock[Value]) -> Partitioned[Value]:
        """One pass, after which each block's value is kept as a part. They outlast the engine."""
        if len(lp.engines) > 1 or lp.engines[0].remote or self.remote:
            return self.received(lp.stream(value))
        shelf, blocks = Shelf(self._room), range(len(lp.engines[0].outline.extents))
        return Filled(shelf, put_in_a_pass(lp, value, shelf, blocks)).as_parts(self)

    def everywhere(self, function: Callable[[], Value]) -> dict[str, Value | Exception]:
        """What the function returns or raises on each worker that answers, by their addresses."""
        return {}

    def blocks(self, source: Source, indices: Sequence[int] | None = None) -> Partitioned[Block]:
        """These of an LP's blocks, or all. Workers read them themselves if they can."""
        chosen = range(len(source.outline.extents)) if indices is None else indices
        if source.shared or not self.remote:
            return self.parts(chosen).map(source.read)
        return self.sent(len(chosen), lambda position: source.read(chosen[position]))

    # The rest serves `Partitioned`.

    def sum(self, parts: Partitioned[Any]) -> Any:
        return self.reduce(parts.map(PairwiseSum.of, self.parts(range(len(parts))))).total()

    @abstractmethod
    def reduce(self, parts: Partitioned[Any]) -> Any:
        """As a pass adds its blocks' results: a run for each thread, and then a tree of those."""

    @abstractmethod
    def stream(self, parts: Partitioned[Value]) -> Iterator[Value]: ...

    @abstractmethod
    def part(self, parts: Partitioned[Any], index: int) -> Any: ...

    @abstractmethod
    def stock(self, parts: Partitioned[Any], split: Split, tally: Tally) -> Filled:
        """Have each part `put` in a new stock."""

    def _progress(self, count: int) -> AbstractContextManager[Advance]:
        label = phase.name.capitalize() if (phase := current_phase()) else "Working"
        return progress_bar(label, count, "part", self.options.progress)


def put(part: Any, index: int, stock: Stock, split: Split, tally: Tally) -> Receipts:
    return Receipts([stock.put(index, split(part))], 0 if tally is None else tally(part))


def put_in_a_pass(lp: LP, value: PerBlock[Any], stock: Stock, blocks: Sequence[int]) -> Receipts:
    return lp.sweep_stage(blocks, put, value, _block_numbers(lp), stock, whole, None)


def _block_numbers(lp: LP) -> PerBlock[int]:
    """Columns that were added on the driver have the number after the source's last."""
    stops = np.array([extent.stop for extent in lp.engines[0].outline.extents])
    return lp.derive(_block_number, EXTENT, stops)


def _block_number(extent: Extent, stops: Integers) -> int:
    return int(stops.searchsorted(extent.stop))


def whole(part: Value) -> list[tuple[int, Value]]:
    return [(0, part)]


def in_a_list(part: Value) -> list[Value]:
    return [part]
