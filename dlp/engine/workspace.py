"""Running a job over a shard of blocks, in whichever process holds them."""

import functools
import itertools
import operator
import threading
from collections import defaultdict, deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from dlp.engine.archive import Archived, ArchivedElsewhere
from dlp.engine.cache import Cache
from dlp.engine.profile import Cost, peak_rss
from dlp.engine.state import ARCHIVED, BLOCK, EXTENT, GIVEN, Job, JobStep, Ref
from dlp.engine.totals import flush
from dlp.model.block import Block
from dlp.model.source import Source
from dlp.monitoring.background import DeadlinePool, results_in_order
from dlp.monitoring.progress import Advance
from dlp.support.compiling import clock


class MissingStateError(Exception):
    """This process lacks a value that the job takes as given: send the job's whole history."""


class Partial(NamedTuple):
    """The combined results of a run of blocks."""

    total: Any
    cost: Cost

    @classmethod
    def sum(cls, partials: Sequence["Partial"]) -> "Partial":
        """The total of consecutive runs of blocks that were worked on in parallel."""
        total = functools.reduce(operator.add, (each.total for each in partials))
        return cls(total, functools.reduce(Cost.beside, (each.cost for each in partials)))


@dataclass(slots=True)
class _Meter:
    kernels: float = 0.0
    reads: list[int] = field(default_factory=list)  # in bytes; several threads may add to it

    @property
    def bytes_read(self) -> int:
        return sum(self.reads)


class Workspace:
    """One process's share of a solve."""

    def __init__(
        self, source: Source, cache: Cache, archive: Cache | None = None, depth: int = 1
    ) -> None:
        """On a worker, `archive` has its copies of archived arguments, each as if of a block.
        Each shard reads `depth` blocks ahead."""
        self.source = source
        self.cache = cache
        self._archive, self._depth = archive, depth
        # A task that is retried may overlap with its first attempt.
        self._busy: defaultdict[int, threading.Lock] = defaultdict(threading.Lock)

    def run(self, job: Job, shard: Sequence[int], advance: Advance) -> Partial:
        """The job's results for the shard's blocks. `advance` may raise, to end the run early."""
        total, meter, started = None, _Meter(), perf_counter()
        # Overflow in a diverging method shows in its results; certify rejects those.
        with np.errstate(all="ignore"), self._blocks(job, shard, meter) as blocks:
            for index in shard:
                with self._busy[index]:
                    result = self._evaluate(job, index, next(blocks), meter)
                meter.kernels -= perf_counter()
                total = result if total is None else total + result
                flush(total)
                meter.kernels += perf_counter()
                del result  # which may hold on to its block
                advance(1)
        reading = perf_counter() - started - meter.kernels
        counts = 1, meter.bytes_read, 0, 0, peak_rss()
        return Partial(total, Cost(reading, meter.kernels, *counts, clock.since(started)))

    def fill_cache(self, blocks: Sequence[int], enough: threading.Event) -> int:
        """Read these blocks for as long as the cache will keep them. Returns the bytes read."""
        meter, extents = _Meter(), self.source.outline.extents

        def fitting() -> Iterator[int]:
            room = self.cache.budget - self.cache.used
            for index in blocks:
                room -= extents[index].nbytes if self.cache.block(index) is None else 0
                if enough.is_set() or room < 0:
                    return
                yield index

        with np.errstate(all="ignore"):
            if self._depth == 1:
                deque((self._read(index, meter) for index in fitting()), 0)
            else:
                deque(self._in_turn(fitting(), meter), 0)
        return meter.bytes_read

    def accept(self, index: int, key: int, value: Any) -> None:
        """Keep a value that no recipe can give, for as long as its block stays here."""
        with self._busy[index]:
            self.cache.hold(index, key, value, lasting=True)

    def drop(self, index: int) -> None:
        with self._busy[index]:
            self.cache.drop(index)

    def _evaluate(self, job: Job, index: int, block: Block | None, meter: _Meter) -> Any:
        steps, last_use = self._outstanding(job, index)
        values: dict[int, Any] = {EXTENT.key: self.source.outline.extents[index]}
        fresh = {}
        for step in steps:
            for key in step.inputs:
                if key == BLOCK.key:
                    values[key] = block = block or self._read(index, meter)
                elif key not in values:
                    values[key] = self.cache.value(index, key)
            args = [values[arg.key] if type(arg) is Ref else self._loaded(arg) for arg in step.args]
            meter.kernels -= perf_counter()
            values[step.key] = step.function(*args)
            meter.kernels += perf_counter()
            del args
            if step.key in job.keep:
                fresh[step.key] = values[step.key]
            for key in step.inputs:  # so that a long replay holds few values at a time
                if last_use[key] == step.key:
                    values.pop(key, None)
        self.cache.release(index, job.keep)
        for key, value in fresh.items():
            self.cache.hold(index, key, value)
        return values[job.steps[-1].key]

    def _loaded(self, arg: Any) -> Any:
        if isinstance(arg, ArchivedElsewhere):
            if self._archive is None or not self._archive.held(arg.key):
                raise MissingStateError
            return self._archive.value(arg.key, ARCHIVED.key)
        return arg.load() if isinstance(arg, Archived) else arg

    def _outstanding(self, job: Job, index: int) -> tuple[list[JobStep], dict[int, int]]:
        """The steps still to run for a block, and for each input the last step that uses it."""
        held = self.cache.held(index)
        steps, last_use = [], {job.steps[-1].key: -1}
        given = set(GIVEN)
        for step in reversed(job.steps):
            if step.key in last_use and step.key not in held:
                steps.append(step)
                given.add(step.key)
                for key in step.inputs:
                    last_use.setdefault(key, step.key)
        if not held >= last_use.keys() - given:
            raise MissingStateError
        return steps[::-1], last_use

    def _blocks(
        self, job: Job, shard: Sequence[int], meter: _Meter
    ) -> AbstractContextManager[Iterator[Block | None]]:
        """Each block in turn, if it could be read ahead while the one before was worked on."""
        ahead = len(shard) > 1 and not self.source.resident
        if ahead and any(BLOCK.key in step.inputs for step in job.steps):
            absent = [index for index in shard if self.cache.block(index) is None]
            if len(absent) > 1:
                return closing(self._read_ahead(shard, absent, meter))
        return nullcontext(itertools.repeat(None))

    def _read_ahead(
        self, shard: Sequence[int], absent: Sequence[int], meter: _Meter
    ) -> Generator[Block | None, None, None]:
        lacking = set(absent)
        with closing(self._in_turn(absent, meter)) as blocks:
            for index in shard:
                yield next(blocks) if index in lacking else None

    def _in_turn(self, indices: Iterable[int], meter: _Meter) -> Generator[Block, None, None]:
        """These blocks. While one is awaited or in use, later ones are being read."""
        readers = DeadlinePool(self._depth, "dlp-prefetch")
        try:
            reads = (readers.submit(self._read, index, meter) for index in indices)
            yield from results_in_order(reads, self._depth)
        finally:
            readers.shutdown(cancel_futures=True)

    def _read(self, index: int, meter: _Meter) -> Block:
        block = self.cache.block(index)
        if block is None:
            block = self.source.read(index)
            if not self.source.resident:
                meter.reads.append(block.nbytes)
                self.cache.offer_block(index, block)
        return block
