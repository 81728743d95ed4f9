"""Which worker has which blocks."""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from dlp.engine.cluster.pool import WorkerPool
from dlp.engine.memory import STATE_BYTES
from dlp.engine.shards import cut_shards
from dlp.model.source import Extent

WORTH_CUTTING = 0.125
"""New workers get shards once they add this share to the threads, as a move costs a replay."""

REPLACEMENT_SECONDS = 60.0
"""A worker that has died is usually replaced within this time. Until then its shards move whole, so
that the digits stay the same."""


@dataclass
class Shard:
    blocks: range
    home: str  # the worker that it was cut for, which keeps its blocks while it is away
    worker: str  # the one that has it now


class Placement:
    """A shard for each thread, cut anew only when workers come or go.

    The shards of a busy, silent or dead worker move whole, so the order of sums stays as it was.
    """

    def __init__(self, extents: Sequence[Extent], pool: WorkerPool) -> None:
        self.shards: list[Shard] = []
        self.enough: int | None = None  # threads, beyond which workers are only spares
        self._extents, self._pool = extents, pool
        self._threads: dict[str, int] = {}  # of the workers that the shards were cut for
        self._short_since: float | None = None  # when there came to be fewer threads than those

    def update(self, go_home: bool) -> bool:
        """Give each shard to a worker that is usable, and if possible free. True if any moved."""
        before = [(shard.blocks, shard.worker) for shard in self.shards]
        self._cut()
        ready, present = self._pool.ready, self._pool.present
        usable = set(self._pool.usable)
        able, load = set(self._pool.free) or usable, Counter(each.worker for each in self.shards)
        for shard in self.shards:
            if go_home and shard.home in usable and not present[shard.home].other_tasks:
                shard.worker = shard.home
            elif shard.worker not in able:
                shard.worker = min(sorted(able), key=lambda each: load[each] / ready[each].threads)
                load[shard.worker] += 1
        return before != [(shard.blocks, shard.worker) for shard in self.shards]

    def shares(self) -> dict[str, list[range]]:
        """The blocks that each worker is to keep."""
        shares = defaultdict(list)
        for shard in self.shards:
            for worker in {shard.home, shard.worker}:
                shares[worker].append(shard.blocks)
        return shares

    def _cut(self) -> None:
        ready, left_out = self._pool.ready, self._pool.roll_call.left_out
        threads = {
            address: ready.get(address, info).threads
            for address, info in self._pool.present.items()
            if address in ready or address in self._threads or not self._threads
        }
        threads = threads if self.enough is None else self._without_spares(threads, self.enough)
        had, has = sum(self._threads.values()), sum(threads.values())
        gain = min(has, len(self._extents)) - had
        gone = {address for address, _ in self._threads.items() - threads.items()}
        if threads.keys() <= self._threads.keys():  # a silent worker counts until it is replaced
            gone -= left_out
        if not gone or has >= had:
            self._short_since = None
        elif self._can_wait(threads):
            return
        if gain >= WORTH_CUTTING * had or gone:
            homes = [address for address, count in threads.items() for _ in range(count)]
            runs = zip(cut_shards(self._extents, len(homes)), homes, strict=True)
            self.shards = [Shard(blocks, home, home) for blocks, home in runs if blocks]
            self._threads, self._short_since = threads, None

    def _without_spares(self, threads: dict[str, int], enough: int) -> dict[str, int]:
        """Those in use come first. More are taken until blocks and state fit in memory."""
        chosen, ready = dict[str, int](), self._pool.ready
        lacking = self._footprint
        for address in sorted(
            threads, key=lambda each: (each not in self._threads, each not in ready)
        ):
            if enough <= 0 and lacking <= 0:
                break
            chosen[address], enough = threads[address], enough - threads[address]
            lacking -= ready[address].memory // 2 if address in ready else 0
        return dict(sorted(chosen.items()))

    @cached_property
    def _footprint(self) -> int:
        return sum(each.nbytes + STATE_BYTES * (each.stop - each.start) for each in self._extents)

    def _can_wait(self, threads: dict[str, int]) -> bool:
        """Whether the shards stay as they are, though there are now fewer threads."""
        self._short_since = self._short_since or time.monotonic()
        if time.monotonic() < self._short_since + REPLACEMENT_SECONDS:
            return True
        load = Counter(shard.worker for shard in self.shards)
        turns = max(-(-load[address] // count) for address, count in threads.items())
        even = len(self.shards) / sum(threads.values())
        return load.keys() <= threads.keys() and turns <= (1 + WORTH_CUTTING) * even
