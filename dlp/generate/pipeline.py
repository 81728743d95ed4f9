"""From a family's stripes to a store."""

import inspect
import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from typing import TypedDict, TypeVar

import numpy as np

from dlp.engine.machine import usable_cores
from dlp.errors import ResourceError
from dlp.generate.family import STRIPE_NONZEROS, Frame, Stripe
from dlp.generate.matrices import product
from dlp.model.arrays.checks import check_count
from dlp.model.arrays.partition import block_count, even_edges
from dlp.model.arrays.pieces import Piece, recut
from dlp.model.block import Block, Floats
from dlp.model.display.progress import progress_bar
from dlp.model.source import BLOCK_NONZEROS
from dlp.model.units import format_bytes, parse_bytes
from dlp.model.vector import LongVector
from dlp.storage import StorageOptions, StorePath
from dlp.storage.builder import Header, StoreBuilder
from dlp.storage.stored_problem import StoredProblem
from dlp.storage.stored_problem import open as open_problem

BLOCK_BYTES_PER_NONZERO = 48
"""A block at its peak: its stripes, their join, and the block before it."""

THREAD_BYTES_PER_NONZERO = 80
"""A thread's temporaries for one stripe, and two finished stripes that wait their turn."""

BYTES_PER_ROW = 40
"""The vectors over rows that one thread holds, or the writer."""

USEFUL_THREADS = 8
"""More threads than this only wait for the disk."""

Generator = TypeVar("Generator", bound=Callable[..., object])
Found = TypeVar("Found")

Unplanted = StoredProblem

Point = LongVector | Callable[[Block], Floats]
"""Where a family's rows are measured, for their bounds: an x, or a rule for a block's part."""

_Drawn = tuple[Block, Floats, float]  # a stripe, with its shares of A x and of c'x


class Writing(TypedDict, total=False):
    """The keywords that every family passes on to `write_family`."""

    blocks: int | None
    threads: int | None
    memory_limit: int | str | None
    overwrite: bool
    storage_options: StorageOptions
    progress: bool


def write_family(
    path: StorePath,
    frame: Frame,
    x: Point,
    draw: Callable[[Stripe], Block],
    finish: Callable[[Floats, float], tuple[Header, Found]],
    *,
    blocks: int | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    progress: bool = False,
) -> Found:
    """`draw` every stripe. From A x and c'x, `finish` gives the rows' bounds and the optimum."""
    blocks, threads = _plan(frame, blocks, threads, memory_limit)
    activity = np.zeros(frame.height)
    costs: list[float] = []

    def measure(stripe: Stripe) -> _Drawn:
        block = draw(stripe)
        part = stripe.part(x) if isinstance(x, LongVector) else x(block)
        columns = np.flatnonzero(part)
        values = part[columns]
        return block, product(block.matrix, columns, values), math.fsum(block.c[columns] * values)

    def tally(drawn: _Drawn) -> Piece:
        block, share, cost = drawn
        np.add(activity, share, out=activity)
        costs.append(cost)
        return Piece(block)

    with (
        StoreBuilder(path, overwrite, storage_options, frame.layout) as builder,
        ThreadPoolExecutor(threads, thread_name_prefix="dlp-generate") as pool,
        progress_bar("Generating", frame.length, f" {frame.layout.unit}", progress) as advance,
    ):
        drawn = _in_order((pool.submit(measure, each) for each in frame.stripes()), 2 * threads)
        for piece in recut(map(tally, drawn), even_edges(frame.length, blocks)):
            builder.add(piece)
            advance(piece.block.cols)
        header, planted = finish(activity, math.fsum(costs))
        builder.commit(replace(header, name=frame.name))
    return planted


def write_unplanted(
    path: StorePath,
    frame: Frame,
    x: Point,
    draw: Callable[[Stripe], Block],
    header: Callable[[Floats], Header],
    writing: Writing,
) -> Unplanted:
    """`write_family` for an LP whose optimum is not known. `header` is given A x."""
    write_family(path, frame, x, draw, lambda activity, _: (header(activity), None), **writing)
    return open_problem(path, writing.get("storage_options"))


def family(function: Generator) -> Generator:
    """Show in a family's help what all have in common, with `**writing` spelled out."""
    signature, shared = inspect.signature(function), inspect.signature(write_family).parameters
    *own, _ = signature.parameters.values()
    parameters = [*own, *(shared[name] for name in Writing.__annotations__)]
    vars(function)["__signature__"] = signature.replace(parameters=parameters)
    density = "Each entry of A is nonzero with probability `density`; at 1 the blocks are dense.\n"
    function.__doc__ = (
        f"{inspect.getdoc(function)}\n\n{density if 'density' in signature.parameters else ''}"
        "`blocks`, `threads` and `memory_limit` do not change the LP."
    )
    return function


def _in_order(futures: Iterator[Future[_Drawn]], ahead: int) -> Iterator[_Drawn]:
    """Their results. No more than `ahead` are started before they are needed."""
    running = deque(islice(futures, ahead))
    while running:
        running.extend(islice(futures, 1))
        yield running.popleft().result()


def _plan(
    frame: Frame, blocks: int | None, threads: int | None, memory_limit: int | str | None
) -> tuple[int, int]:
    """The numbers of blocks and of threads, such that their arrays fit the memory limit."""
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
    return blocks, int(min(threads, (limit - for_block) / for_thread))
