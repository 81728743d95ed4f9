"""Work on parts, by a cluster's workers."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dlp.engine.cluster.depot import Depot, Fill
from dlp.engine.cluster.engine import ClusterEngine
from dlp.engine.cluster.stocks import ClusterStock
from dlp.engine.cluster.transfers import BATCH_BYTES
from dlp.engine.lp import LP
from dlp.engine.memory import working_set_bytes
from dlp.engine.parts.lineage import Lineage, Listed, Mapped, Selected
from dlp.engine.parts.partitioned import (
    Crew,
    Filled,
    Partitioned,
    Receipts,
    Split,
    Tally,
    Value,
    in_a_list,
    put,
    put_in_a_pass,
    whole,
)
from dlp.engine.parts.shelf import Room
from dlp.engine.shards import even_runs
from dlp.engine.state import PerBlock
from dlp.model.options import Options
from dlp.monitoring.progress import Advance

GROWTH = 8
"""Parts go to or from the driver in rounds of `BATCH_BYTES` or so. Their size is not known in
advance, so a round has at most this many times the parts of the one before."""


class ClusterCrew(Crew):
    """Each operation is one graph, with a task for each thread, however many parts there are."""

    remote = True

    def __init__(self, depot: Depot, options: Options, limit: int) -> None:
        """`limit` is the driver's."""
        self.options, self._depot = options, depot
        self._budget = working_set_bytes(limit) // 2  # for what it keeps, and for what it streams
        self._room = Room(self._budget)

    @property
    def threads(self) -> int:
        return len(self._depot.lanes())

    @property
    def memory(self) -> int:
        return min(self._depot.pool.ready[worker].memory for worker in self._depot.lanes())

    def sent(self, count: int, make: Callable[[int], Value]) -> Partitioned[Value]:
        def send(stock: ClusterStock, indices: Sequence[int]) -> None:
            def putting(run: Sequence[int]) -> Lineage:
                given = _Given({index: make(index) for index in run})
                return Mapped(put, (given, Listed(range(count)), stock.sink, whole, None))

            runs, done, step = even_runs(indices, self.threads), 0, 1
            with self._progress(len(indices)) as advance:
                while batch := [index for run in runs for index in run[done : done + step]]:
                    places = self._depot.reduce(putting, batch, 0, advance)[0].places
                    stock.record(batch, places)
                    done, step = done + step, _next_round(step, max(each.nbytes for each in places))

        return self._filled(count, send).as_parts(self)

    def of_pass(self, lp: LP, value: PerBlock[Value]) -> Partitioned[Value]:
        engine, *added = lp.engines
        ours = (
            isinstance(engine, ClusterEngine) and engine.pool.connection is self._depot.connection
        )
        if added or not ours:
            return super().of_pass(lp, value)

        def sweep(stock: ClusterStock, blocks: Sequence[int]) -> None:
            assert isinstance(engine, ClusterEngine)
            with engine.reopened():
                stock.record(blocks, put_in_a_pass(lp, value, stock.sink, blocks).places)

        return self._filled(len(engine.outline.extents), sweep).as_parts(self)

    def everywhere(self, function: Callable[[], Value]) -> dict[str, Value | Exception]:
        return self._depot.everywhere(function)

    def reduce(self, parts: Partitioned[Any]) -> Any:
        with self._progress(len(parts)) as advance:
            return self._depot.reduce(parts.lineage, range(len(parts)), parts.nbytes, advance)[0]

    def stream(self, parts: Partitioned[Value]) -> Iterator[Value]:
        left, step = range(len(parts)), 1
        with self._progress(len(parts)) as advance:
            while batch := left[:step]:
                values, nbytes = self._fetch(parts, batch, advance)
                each = max(1, nbytes // len(batch))
                # A round's parts meet on one worker, and pass through the scheduler.
                fitting = min(self._budget, self.memory // 4) // (4 * each)
                left, step = left[step:], max(_next_round(step, each), min(self.threads, fitting))
                while values:
                    yield values.pop(0)

    def part(self, parts: Partitioned[Any], index: int) -> Any:
        return self._fetch(parts, [index], lambda _: None)[0][0]

    def stock(self, parts: Partitioned[Any], split: Split, tally: Tally) -> Filled:
        # A handle on `parts` would keep the stocks that they are made from.
        lineage, nbytes = parts.lineage, parts.nbytes

        def fill(stock: ClusterStock, indices: Sequence[int], tally: Tally = None) -> Any:
            putting = Mapped(put, (lineage, Listed(range(len(lineage))), stock.sink, split, tally))
            chosen = Partitioned[Receipts](self, Selected(putting, indices), nbytes=nbytes)
            stock.record(indices, (receipts := chosen.sum()).places)
            return receipts.tally

        return self._filled(len(parts), fill, functools.partial(fill, tally=tally))

    def _filled(self, count: int, fill: Fill, first: Fill | None = None) -> Filled:
        claim = (stock := self._depot.new_stock(count, fill)).claim()
        tally = (first or fill)(stock, range(count)) if count else None
        return Filled(stock, Receipts(stock.places, 0 if tally is None else tally), (claim,))

    def _fetch(
        self, parts: Partitioned[Value], indices: Sequence[int], advance: Advance
    ) -> tuple[list[Value], int]:
        return self._depot.reduce(parts.map(in_a_list).lineage, indices, parts.nbytes, advance)


@dataclass(frozen=True)
class _Given(Lineage):
    """Those parts that one task is sent."""

    parts: dict[int, Any]

    def __len__(self) -> int:
        return len(self.parts)

    def part(self, index: int) -> Any:
        return self.parts[index]


def _next_round(count: int, nbytes: int) -> int:
    return max(1, min(GROWTH * count, BATCH_BYTES // max(1, nbytes)))
