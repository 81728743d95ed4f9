"""Running a job over a shard of blocks, in whichever process holds them."""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from dlp.block import Block
from dlp.engine.cache import Cache
from dlp.engine.state import BLOCK, EXTENT, Job, Ref, Step
from dlp.engine.totals import settle
from dlp.progress import Advance
from dlp.source import Source


class MissingStateError(Exception):
    """This process lacks a value that the job takes as given: send the job's whole history."""


class Workspace:
    """One process's share of a solve."""

    def __init__(self, source: Source, cache_bytes: int) -> None:
        self.source = source
        self.cache = Cache(cache_bytes)
        # A task that is retried may overlap with its first attempt.
        self._busy: defaultdict[int, threading.Lock] = defaultdict(threading.Lock)

    def run(self, job: Job, shard: Sequence[int], advance: Advance | None = None) -> Any:
        """The job's results for the shard's blocks, combined in order."""
        total = None
        # Overflow in a diverging method shows in its results; certify rejects those.
        with np.errstate(all="ignore"):
            for index, block in self._blocks(job, shard):
                with self._busy[index]:
                    result = self._evaluate(job, index, block)
                total = result if total is None else total + result
                settle(total)
                if advance is not None:
                    advance(1)
        return total

    def _evaluate(self, job: Job, index: int, block: Block | None) -> Any:
        steps, last_use = self._outstanding(job, index)
        values: dict[int, Any] = {EXTENT.key: self.source.outline.extents[index]}
        fresh = {}
        for step in steps:
            for key in step.inputs:
                if key == BLOCK.key:
                    values[key] = block = block or self._read(index)
                elif key not in values:
                    values[key] = self.cache.value(index, key)
            args = (values[arg.key] if isinstance(arg, Ref) else arg for arg in step.args)
            values[step.key] = step.function(*args)
            if step.key in job.keep:
                fresh[step.key] = values[step.key]
            for key in step.inputs:  # so that a long replay holds few values at a time
                if last_use[key] == step.key:
                    values.pop(key, None)
        self.cache.release(index, job.keep)
        for key, value in fresh.items():
            self.cache.hold(index, key, value)
        return values[job.steps[-1].key]

    def _outstanding(self, job: Job, index: int) -> tuple[list[Step], dict[int, int]]:
        """The steps still to run for a block, and for each input the last step that uses it."""
        held = self.cache.held(index)
        steps, last_use = [], {job.steps[-1].key: -1}
        for step in reversed(job.steps):
            if step.key in last_use and step.key not in held:
                steps.append(step)
                for key in step.inputs:
                    last_use.setdefault(key, step.key)
        if last_use.keys() - held - {step.key for step in steps} - {BLOCK.key, EXTENT.key}:
            raise MissingStateError
        return steps[::-1], last_use

    def _blocks(self, job: Job, shard: Sequence[int]) -> Iterator[tuple[int, Block | None]]:
        """Each index with its block, if that was read ahead while the one before was worked on."""
        wanted = not self.source.resident and any(BLOCK.key in step.inputs for step in job.steps)
        absent = [index for index in shard if wanted and self.cache.block(index) is None]
        if len(absent) < 2:
            yield from ((index, None) for index in shard)
            return
        upcoming = iter(absent)
        with ThreadPoolExecutor(1, thread_name_prefix="dlp-prefetch") as reader:
            reading = next(upcoming)
            future = reader.submit(self._read, reading)
            for index in shard:
                block = future.result() if index == reading else None
                if block is not None and (reading := next(upcoming, -1)) >= 0:
                    future = reader.submit(self._read, reading)
                yield index, block

    def _read(self, index: int) -> Block:
        block = self.cache.block(index)
        if block is None:
            block = self.source.read(index)
            if not self.source.resident:
                self.cache.offer_block(index, block)
        return block
