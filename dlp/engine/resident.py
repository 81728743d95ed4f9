"""Passes over a few blocks that the driver made and holds, such as a working set.

Such a pass takes a fraction of a millisecond, so it does without a cache, a profile and Dask.
"""

import functools
import operator
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

import numpy as np

from dlp.engine.archive import Archived
from dlp.engine.base import Engine
from dlp.engine.state import BLOCK, EXTENT, GIVEN, Job, PerBlock, Recipe, Ref
from dlp.engine.totals import flush
from dlp.model.block import Block
from dlp.model.source import Extent, Outline
from dlp.monitoring.deadline import heed


class ResidentEngine(Engine):
    """Each block has a thread of its own. `rows` gives all of the outline but its extents."""

    def __init__(self, blocks: Sequence[Block], rows: Outline) -> None:
        extents = tuple(map(Extent.of, blocks))
        super().__init__(replace(rows, extents=extents))
        self._values: list[dict[int, Any]] = [
            {BLOCK.key: block, EXTENT.key: extent}
            for block, extent in zip(blocks, extents, strict=True)
        ]
        self._pool = ThreadPoolExecutor(len(blocks) - 1, "dlp") if len(blocks) > 1 else None

    def sweep(self, goal: Recipe, handles: Iterable[PerBlock[Any]]) -> Any:
        heed()
        job = self.planner.plan(goal, handles)
        self.passes += 1
        first, *others = self._values
        later = [self._pool.submit(_run, job, each) for each in others] if self._pool else []
        try:
            results = [_run(job, first, bool(later)), *(each.result() for each in later)]
        except BaseException:
            wait(later)  # or the next pass would share their values with them
            raise
        self.planner.completed(job)
        return functools.reduce(operator.add, results)

    def stream(self, goal: Recipe, handles: Iterable[PerBlock[Any]]) -> Iterator[Any]:
        yield self.sweep(goal, handles)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()


def _run(job: Job, values: dict[int, Any], in_parallel: bool = True) -> Any:
    with np.errstate(all="ignore"):  # overflow in a diverging method shows in its results
        for key, function, args, _ in job.steps:
            given = [values[arg.key] if type(arg) is Ref else _loaded(arg) for arg in args]
            values[key] = result = function(*given)
        if in_parallel:  # otherwise work that is put off may prove needless
            flush(result)
    for key in values.keys() - job.keep - GIVEN:
        del values[key]
    return result


def _loaded(arg: Any) -> Any:
    return arg.load() if type(arg) is Archived else arg
