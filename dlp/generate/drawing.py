"""Drawing a family's stripes on threads, and summing over them in their order."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from dlp.engine.machine import usable_cores
from dlp.engine.process import reusing_memory
from dlp.errors import ResourceError
from dlp.generate.family import STRIPE_NONZEROS, FamilyFrame, Stripe
from dlp.generate.matrices import product
from dlp.model.block import Block, Floats
from dlp.model.source import BLOCK_NONZEROS
from dlp.model.vector import LongVector
from dlp.monitoring.background import results_in_order
from dlp.monitoring.progress import progress_bar
from dlp.sources.arrays.checks import check_count
from dlp.sources.arrays.partition import block_count
from dlp.support.sizes import format_bytes, parse_bytes

BLOCK_BYTES_PER_NONZERO = 48
"""A block's peak memory for each nonzero: its stripes, their join, and the block before it."""

THREAD_BYTES_PER_NONZERO = 80
"""A thread's temporaries for one stripe, and two finished stripes that wait their turn."""

BYTES_PER_ROW = 40
"""Memory for each row, in the vectors that one thread or the writer holds."""

USEFUL_THREADS = 8
"""More threads than this only wait for the disk."""

Point = LongVector | Callable[[Block], Floats]
"""The x at which rows are measured for their bounds, or a rule for a stripe's share of A x."""

Kept = TypeVar("Kept")


class StripeSums(NamedTuple):
    """Over the stripes that were drawn."""

    activity: Floats  # A x
    cost: float  # c'x, or NaN if x is a rule


@dataclass(frozen=True)
class Drawing:
    """All that any process needs to draw a stripe."""

    frame: FamilyFrame
    x: Point
    draw: Callable[[Stripe], Block]

    def stripe(self, index: int) -> Block:
        return self.draw(self.frame.stripe(index))

    def shares(self, block: Block) -> tuple[Floats, float]:
        """A stripe's, of A x and of c'x."""
        if not isinstance(self.x, LongVector):
            return self.x(block), math.nan
        part = self.x.part(block.start, block.stop)
        columns = np.flatnonzero(part)
        values = part[columns]
        return product(block.matrix, columns, values), math.fsum(block.c[columns] * values)


def on_threads(
    drawing: Drawing,
    stripes: Sequence[int],
    keep: Callable[[Block], Kept],
    use: Callable[[Iterator[Kept]], object],
    threads: int,
    progress: bool,
) -> StripeSums:
    """`use` is given what `keep` makes of each of these stripes, in order, and takes all."""
    frame = drawing.frame
    length = sum(len(frame.span(index)) for index in stripes)
    total, costs = np.zeros(frame.height), list[float]()

    def work(index: int) -> tuple[Kept, int, Floats, float]:
        block = drawing.stripe(index)
        return keep(block), block.cols, *drawing.shares(block)

    def tally(drawn: tuple[Kept, int, Floats, float]) -> Kept:
        kept, cols, activity, cost = drawn
        total[:] += activity
        costs.append(cost)
        advance(cols)
        return kept

    with (
        reusing_memory(),
        ThreadPoolExecutor(threads, thread_name_prefix="dlp-generate") as pool,
        progress_bar("Generating", length, f" {frame.layout.unit}", progress) as advance,
    ):
        futures = (pool.submit(copy_context().run, work, index) for index in stripes)
        use(map(tally, results_in_order(futures, 2 * threads)))
    return StripeSums(total, math.fsum(costs))


def plan(
    frame: FamilyFrame, blocks: int | None, threads: int | None, memory_limit: int | str | None
) -> tuple[int, int, int]:
    """The numbers of blocks and of threads, such that their arrays fit the memory limit; and the
    bytes with which one thread makes a block."""
    limit = math.inf if memory_limit is None else parse_bytes(memory_limit, "memory_limit")
    weight = frame.column_weight * frame.length
    if blocks is None:
        fitting = max(STRIPE_NONZEROS, limit / 2 / BLOCK_BYTES_PER_NONZERO)
        blocks = block_count(weight, int(min(BLOCK_NONZEROS, fitting)))
    blocks = check_count(blocks, "blocks")
    if threads is None:
        threads = min(usable_cores(), USEFUL_THREADS)
    threads = check_count(threads, "threads")
    for_rows = BYTES_PER_ROW * frame.height
    for_block = BLOCK_BYTES_PER_NONZERO * weight / min(blocks, frame.length) + for_rows
    stripe = max(min(weight, STRIPE_NONZEROS), frame.column_weight)
    for_thread = THREAD_BYTES_PER_NONZERO * stripe + for_rows
    if for_block + for_thread > limit:
        raise ResourceError(
            f"generating this LP in {blocks:,} blocks needs {format_bytes(for_block + for_thread)},"
            f" and memory_limit is {format_bytes(limit)}; raise it, or ask for more blocks"
        )
    return blocks, int(min(threads, (limit - for_block) / for_thread)), int(for_block + for_thread)
