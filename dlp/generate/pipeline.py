"""From a family to a store.

Columns are drawn in stripes whose width depends on the LP alone, each from a random stream of its
own, and sums run in the stripes' order. So neither threads nor blocks can change a digit.
"""

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from dlp.arrays.checks import check_count
from dlp.arrays.partition import block_count, even_edges
from dlp.arrays.pieces import Piece, recut
from dlp.block import Block, Floats
from dlp.engine.machine import usable_cores
from dlp.errors import ResourceError
from dlp.generate.family import Family, Planted, random_stream
from dlp.generate.matrices import product
from dlp.progress import progress_bar
from dlp.source import BLOCK_NONZEROS, COLUMN_WEIGHT
from dlp.storage import StorageOptions, StorePath
from dlp.storage.builder import StoreBuilder
from dlp.units import format_bytes, parse_bytes

STRIPE_NONZEROS = 1 << 17
"""A stripe's arrays fit the processor's cache. Changing this changes the LP of every seed."""

BLOCK_BYTES_PER_NONZERO = 48
"""A block at its peak: its stripes, their join, and the block before it."""

THREAD_BYTES_PER_NONZERO = 80
"""A thread's temporaries for one stripe, and two finished stripes that wait their turn."""

BYTES_PER_ROW = 40
"""The vectors over rows that one thread holds, or the writer."""

USEFUL_THREADS = 8
"""More threads than this only wait for the disk."""


@dataclass(frozen=True)
class _Stripe:
    block: Block
    activity: Floats  # its share of A x
    cost: float  # its share of c'x


def write_family(
    path: StorePath,
    family: Family,
    *,
    blocks: int | None,
    threads: int | None,
    memory_limit: int | str | None,
    overwrite: bool,
    storage_options: StorageOptions,
    progress: bool,
) -> Planted:
    x, y = family.x, family.y
    blocks, threads = _plan(family, blocks, threads, memory_limit)
    activity = np.zeros(y.size)
    costs: list[float] = []

    def tally(stripe: _Stripe) -> Piece:
        np.add(activity, stripe.activity, out=activity)
        costs.append(stripe.cost)
        return Piece(stripe.block)

    with (
        StoreBuilder(path, overwrite, storage_options, family.layout) as builder,
        ThreadPoolExecutor(threads, thread_name_prefix="dlp-generate") as pool,
        progress_bar("Generating", x.size, f" {family.layout.unit}", progress) as advance,
    ):
        drawn = _draw_in_order(family, pool, ahead=2 * threads)
        for piece in recut(map(tally, drawn), even_edges(x.size, blocks)):
            builder.add(piece)
            advance(piece.block.cols)
        header, planted = family.finish(activity, math.fsum(costs))
        builder.commit(header)
    return planted


def stripes(family: Family) -> Iterator[tuple[np.random.Generator, int, int]]:
    """The arguments with which `family.draw` is called, in order."""
    cols = family.x.size
    width = max(1, int(STRIPE_NONZEROS / _column_weight(family)))
    for index, start in enumerate(range(0, cols, width)):
        yield random_stream(family.seed, index), start, min(start + width, cols)


def _draw_in_order(family: Family, pool: ThreadPoolExecutor, ahead: int) -> Iterator[_Stripe]:
    running: deque[Future[_Stripe]] = deque()
    for random, start, stop in stripes(family):
        running.append(pool.submit(_draw, family, random, start, stop))
        if len(running) > ahead:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


def _draw(family: Family, random: np.random.Generator, start: int, stop: int) -> _Stripe:
    block = family.draw(random, start, stop)
    x = family.x.part(start, stop)
    columns = np.flatnonzero(x)
    values = x[columns]
    cost = math.fsum(block.c[columns] * values)
    return _Stripe(block, product(block.matrix, columns, values), cost)


def _plan(
    family: Family, blocks: int | None, threads: int | None, memory_limit: int | str | None
) -> tuple[int, int]:
    """The numbers of blocks and of threads, such that their arrays fit the memory limit."""
    limit = math.inf if memory_limit is None else parse_bytes(memory_limit, "memory_limit")
    weight = _column_weight(family) * family.x.size
    if blocks is None:
        fitting = max(STRIPE_NONZEROS, limit / 2 / BLOCK_BYTES_PER_NONZERO)
        blocks = block_count(weight, int(min(BLOCK_NONZEROS, fitting)))
    blocks = check_count(blocks, "blocks")
    if threads is None:
        threads = min(usable_cores(), USEFUL_THREADS)
    threads = check_count(threads, "threads")
    for_rows = BYTES_PER_ROW * family.y.size
    for_block = BLOCK_BYTES_PER_NONZERO * weight / min(blocks, family.x.size) + for_rows
    stripe = max(min(weight, STRIPE_NONZEROS), _column_weight(family))
    for_thread = THREAD_BYTES_PER_NONZERO * stripe + for_rows
    if for_block + for_thread > limit:
        raise ResourceError(
            f"generating this LP in {blocks:,} blocks needs {format_bytes(for_block + for_thread)},"
            f" and memory_limit is {format_bytes(limit)}; raise it, or ask for more blocks"
        )
    return blocks, int(min(threads, (limit - for_block) / for_thread))


def _column_weight(family: Family) -> float:
    return max(family.column_nonzeros, COLUMN_WEIGHT)
