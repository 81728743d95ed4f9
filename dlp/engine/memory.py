"""How a process's memory limit is shared out."""

from dataclasses import dataclass

from dlp.engine.machine import usable_memory
from dlp.errors import ResourceError
from dlp.model.source import Outline
from dlp.model.units import format_bytes

DEFAULT_SHARE = 0.7
"""Of the machine's or the container's memory. Dask pauses a worker at 0.8 of its limit."""

RUNTIME_BYTES = 200_000_000
"""Python, Numba, SciPy and Dask themselves. A limit under twice this cannot be kept in full."""

DRIVER_SYSTEMS, WORKER_SYSTEMS = 2, 4
"""m x m arrays beside each thread's. On the driver: their sum, and its factor. On a worker: up
to three that come from other workers, and their sum with its own."""

PRICING_VECTORS, STEPPING_VECTORS = 10, 40
"""Vectors as long as a block that a thread has in hand, to price it or for an interior point step.

The first decides how many threads run. The cache leaves room for the second, or else for the
working set, since a solve has only one of the two at a time.
"""

WORKING_SET_SHARE = 0.25
"""The cache leaves as much again for the candidates that a pricing pass gathers beside it."""

HISTORY_SHARE = 0.03
"""For the arguments of recent steps. Only a replay reads older ones, so those can be on disk."""


@dataclass(frozen=True)
class MemoryPlan:
    threads: int  # fewer than asked for, if that many would not fit
    cache_bytes: int
    working_set_bytes: int
    system_bytes: int  # the most that a Newton system may take on the driver
    sum_bytes: int  # the most that one shard's sum of its terms may take
    history_bytes: int  # for the arguments of past steps


def plan_memory(
    outline: Outline, limit: int, threads: int, system: int = 0, driver: bool = True
) -> MemoryPlan:
    """The plan for one process, given the bytes of one copy of the Newton system.

    Raises at once if that system, or one block, cannot fit.
    """
    usable = limit - min(RUNTIME_BYTES, limit // 2)
    sums = (DRIVER_SYSTEMS if driver else WORKER_SYSTEMS) * system
    _require_fit(
        system + sums,
        limit,
        f"the {outline.rows:,} x {outline.rows:,} Newton system",
        "dlp is meant for LPs of up to about 10,000 rows",
    )
    block = max((extent.nbytes for extent in outline.extents), default=0)
    _require_fit(block, limit, "the largest block", "or write the LP again in more blocks")
    columns = max((extent.stop - extent.start for extent in outline.extents), default=0)
    per_thread = max(1, system + 2 * block + 8 * PRICING_VECTORS * columns)  # one is read ahead
    threads = max(1, min(threads, (usable - sums) // per_thread))
    working_set = int(WORKING_SET_SHARE * usable) if driver else 0
    stepping = threads * 8 * (STEPPING_VECTORS - PRICING_VECTORS) * columns
    history = int(HISTORY_SHARE * usable) if driver else 0
    cache = usable - history - sums - threads * per_thread - max(2 * working_set, stepping)
    return MemoryPlan(
        threads, max(0, cache), working_set, limit, limit // (threads + DRIVER_SYSTEMS), history
    )


def default_limit() -> int:
    return int(DEFAULT_SHARE * usable_memory())


def _require_fit(needed: int, limit: int, what: str, remedy: str) -> None:
    if needed > limit:
        raise ResourceError(
            f"{what} needs {format_bytes(needed)}, but the memory limit is "
            f"{format_bytes(limit)}; raise memory_limit; {remedy}"
        )
