"""Work on parts in this process."""

import functools
import operator
import threading
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from contextlib import closing
from typing import Any

from dlp.engine.machine import usable_cores
from dlp.engine.memory import usable_bytes, working_set_bytes
from dlp.engine.parts.partitioned import (
    Crew,
    Filled,
    Partitioned,
    Receipts,
    Split,
    Tally,
    Value,
    put,
)
from dlp.engine.parts.shelf import Room, Shelf
from dlp.engine.parts.sums import PairwiseSum
from dlp.engine.shards import even_runs, reduce_tree
from dlp.engine.totals import flush
from dlp.model.options import Options
from dlp.monitoring.background import DeadlinePool, results_in_order


class ThreadCrew(Crew):
    """Parts that are kept get as much memory as a working set does, and beyond that a file."""

    def __init__(self, options: Options, limit: int) -> None:
        self.options = options
        self._memory = usable_bytes(limit) - working_set_bytes(limit)
        self._room = Room(working_set_bytes(limit))

    @functools.cached_property
    def threads(self) -> int:
        return self.options.threads or usable_cores()

    @property
    def memory(self) -> int:
        return self._memory

    def sum(self, parts: Partitioned[Any]) -> Any:
        """A free thread takes the next part, so that uneven ones leave none idle."""
        with closing(self.stream(parts)) as values:
            terms = (PairwiseSum.of(value, index) for index, value in enumerate(values))
            return functools.reduce(operator.add, terms).total()

    def reduce(self, parts: Partitioned[Any]) -> Any:
        runs, ended = even_runs(range(len(parts)), self._at_once(parts)), threading.Event()

        def add_up(number: int) -> Any:
            total = None
            for index in runs[number]:
                if ended.is_set():
                    raise CancelledError
                part = parts.lineage.part(index)
                flush(total := part if total is None else total + part)
                del part
                advance(1)
            return total

        with self._progress(len(parts)) as advance:
            totals = list(_in_order(add_up, len(runs), len(runs), ended))
        return reduce_tree(totals, functools.partial(functools.reduce, operator.add))

    def stream(self, parts: Partitioned[Value]) -> Generator[Value, None, None]:
        made = _in_order(parts.lineage.part, len(parts), self._at_once(parts), threading.Event())
        with self._progress(len(parts)) as advance, closing(made):
            for _ in range(len(parts)):
                yield next(made)
                advance(1)

    def part(self, parts: Partitioned[Any], index: int) -> Any:
        return parts.lineage.part(index)

    def stock(self, parts: Partitioned[Any], split: Split, tally: Tally) -> Filled:
        shelf, numbers = Shelf(self._room), self.parts(range(len(parts)))
        receipts = parts.map(put, numbers, shelf, split, tally)
        return Filled(shelf, receipts.sum() if len(parts) else Receipts([]))

    def _at_once(self, parts: Partitioned[Any]) -> int:
        return max(1, min(self.threads, len(parts), self.memory // max(1, parts.nbytes)))


def _in_order(
    make: Callable[[int], Value], count: int, threads: int, ended: threading.Event
) -> Generator[Value, None, None]:
    """make(0), make(1) and so on. `ended` is set before the threads are waited for."""
    if threads == 1:
        yield from map(make, range(count))
        return
    pool = DeadlinePool(threads, "dlp")
    try:
        yield from results_in_order((pool.submit(make, index) for index in range(count)), threads)
    finally:
        ended.set()
        pool.shutdown(cancel_futures=True)
