"""How a process's memory limit is shared out."""

from dataclasses import dataclass

from dlp.engine.machine import usable_memory
from dlp.engine.shards import FAN_IN
from dlp.errors import ResourceError
from dlp.model.source import Outline
from dlp.support.sizes import format_bytes

DEFAULT_SHARE = 0.7
"""The default limit's share of the usable memory. Dask pauses a worker at 0.8 of its limit."""

RUNTIME_BYTES = 200_000_000
"""Memory for Python, Numba, SciPy and Dask. A limit under twice this cannot be kept."""

STATE_BYTES = 200
"""What a method holds for each column that it steps on, temporaries included."""

DRIVER_SYSTEMS = 2
"""Besides a Newton matrix for each thread, the driver holds two: their sum, and its factor."""

WORKER_SYSTEMS = FAN_IN
"""Besides a Newton matrix for each thread, a worker holds one for each other term of a sum in the
tree, and that sum."""

PRICING_VECTORS = 10
"""Pricing a block takes this many vectors of its length. That decides how many threads fit."""

STEPPING_VECTORS = 40
"""An interior point step on a block takes this many vectors of its length. The cache leaves room
for these or for the working set, since a solve never has both at once."""

WORKING_SET_SHARE = 0.25
"""The working set's share of memory. A pricing pass gets as much again for its candidates."""

HISTORY_SHARE = 0.03
"""The share of memory for the arguments of recent steps. Older ones, which only a replay reads, go
to disk."""

REMOTE_READS = 16
"""Blocks that one process reads at once from across a network. So many hide 50 ms of latency behind
blocks that take 3 ms each, and their chunks fill the pool of connections."""

READING_SHARE = 1 / 8
"""The most of a process's memory that those reads may take."""

ROW_VECTORS = 30
"""Vectors as long as the rows that the driver holds during a step."""


@dataclass(frozen=True)
class MemoryPlan:
    threads: int  # fewer than asked for, if that many would not fit
    reads_ahead: int  # blocks that those may be reading between them, beside those in hand
    working_set_bytes: int
    system_bytes: int  # the most that a Newton system may take on the driver
    sum_bytes: int  # the most that one shard's sum of its terms may take
    history_bytes: int  # for the arguments of past steps
    expected_bytes: int  # of the system, until its real size is known
    shared_bytes: int  # for the cache and the system together
    stepping_bytes: int  # the same, while a method steps on all columns and no working set is held

    @property
    def cache_bytes(self) -> int:
        return self.cache_beside(self.expected_bytes)

    def cache_beside(self, system: int, stepping: bool = False) -> int:
        return max(0, (self.stepping_bytes if stepping else self.shared_bytes) - system)


def plan_memory(
    outline: Outline,
    limit: int,
    threads: int,
    system: int = 0,
    driver: bool = True,
    cluster: bool = False,
    remote: bool = False,
) -> MemoryPlan:
    """The plan for one process, given the bytes that a sum of the Newton system's terms may reach.

    The driver cuts off sums that would not fit, and leaves it to the system to do without them.
    Raises at once if the rows or one block cannot fit, or if a worker cannot hold those sums.
    `remote` says that this process reads the blocks from across a network.
    """
    usable = usable_bytes(limit)
    rows = 8 * ROW_VECTORS * outline.rows if driver else 0
    _require_fit(rows, limit, f"a step on {outline.rows:,} rows", "raise memory_limit")

    copies = WORKER_SYSTEMS if cluster or not driver else DRIVER_SYSTEMS
    if cut := driver and (1 + copies) * system > limit:
        system = min(system, limit // (2 * (threads + copies)))
    remedy = "give the worker more memory, or set memory_limit to what it has"
    _require_fit((1 + copies) * system, limit, "the Newton system", remedy)
    sums = copies * system

    block = max((extent.nbytes for extent in outline.extents), default=0)
    remedy = "raise memory_limit; or write the LP again in more blocks"
    _require_fit(block, limit, "the largest block", remedy)

    columns = max((extent.stop - extent.start for extent in outline.extents), default=0)
    per_thread = max(1, 2 * block + 8 * PRICING_VECTORS * columns)  # one is read ahead
    threads = max(1, min(threads, (usable - rows - sums) // (per_thread + system)))
    working_set = working_set_bytes(limit) if driver else 0
    stepping = threads * 8 * (STEPPING_VECTORS - PRICING_VECTORS) * columns
    history = int(HISTORY_SHARE * usable) if driver else 0
    spare = usable - rows - sums - history - threads * (per_thread + system)
    # A block that is being decoded takes twice its size.
    further = int(min(spare, READING_SHARE * usable)) // max(1, 2 * block) if remote else 0
    further = max(0, min(further, REMOTE_READS - threads))
    free = usable - rows - history - threads * per_thread - further * 2 * block
    shared, expected = free - max(2 * working_set, stepping), sums + threads * system
    return MemoryPlan(
        threads=threads,
        reads_ahead=threads + further,
        working_set_bytes=working_set,
        system_bytes=max(expected, free - max(working_set, stepping), working_set),
        sum_bytes=system if cut else max(system, limit // (threads + copies)),
        history_bytes=history,
        expected_bytes=expected,
        shared_bytes=shared,
        stepping_bytes=free - stepping,
    )


def working_set_bytes(limit: int) -> int:
    """Of the columns that a driver with this limit may hold."""
    return int(WORKING_SET_SHARE * usable_bytes(limit))


def usable_bytes(limit: int) -> int:
    """What a process with this limit has for data."""
    return limit - min(RUNTIME_BYTES, limit // 2)


def default_limit() -> int:
    return int(DEFAULT_SHARE * usable_memory())


def _require_fit(needed: int, limit: int, what: str, remedy: str) -> None:
    if needed > limit:
        raise ResourceError(
            f"{what} needs {format_bytes(needed)}, but the memory limit is "
            f"{format_bytes(limit)}; {remedy}"
        )
