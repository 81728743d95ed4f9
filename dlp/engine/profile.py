"""What passes cost: measured for each shard, and recorded for each pass."""

import functools
import resource
import sys
import time
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple


class Cost(NamedTuple):
    """The cost of some work. Seconds are those on its critical path, and counts cover all of it."""

    reading: float = 0.0
    kernels: float = 0.0
    tasks: int = 0
    bytes_read: int = 0
    bytes_to_workers: int = 0
    bytes_to_driver: int = 0
    peak_rss: int = 0
    compiling: float = 0.0  # the longest that any shard waited for the compiler

    def beside(self, other: "Cost") -> "Cost":
        """The cost of both, done at the same time."""
        slower = max(self, other, key=lambda cost: cost.reading + cost.kernels)
        return self._with(other, slower.reading, slower.kernels)

    def then(self, other: "Cost") -> "Cost":
        """The cost of both, done one after the other."""
        return self._with(other, self.reading + other.reading, self.kernels + other.kernels)

    def _with(self, other: "Cost", reading: float, kernels: float) -> "Cost":
        return Cost(
            reading,
            kernels,
            self.tasks + other.tasks,
            self.bytes_read + other.bytes_read,
            self.bytes_to_workers + other.bytes_to_workers,
            self.bytes_to_driver + other.bytes_to_driver,
            max(self.peak_rss, other.peak_rss),
            max(self.compiling, other.compiling),
        )


@dataclass(frozen=True, slots=True)
class PassProfile:
    """One pass. Its `seconds` of wall time are `reading` + `kernels` + `communication`."""

    seconds: float
    reading: float  # that the slowest shard spent waiting for blocks, or on spilled state
    kernels: float  # that the slowest shard spent computing
    communication: float  # the rest: scheduling, transfers, merging, attempts that broke off
    tasks: int
    bytes_read: int  # of the blocks that were not in a cache
    bytes_to_workers: int  # dlp's payload, without Dask's own messages
    bytes_to_driver: int
    peak_rss: int  # so far, of the largest process that ran a shard

    @classmethod
    def of(cls, seconds: float, cost: Cost) -> "PassProfile":
        return cls(
            seconds,
            cost.reading,
            cost.kernels,
            max(0.0, seconds - cost.reading - cost.kernels),
            cost.tasks,
            cost.bytes_read,
            cost.bytes_to_workers,
            cost.bytes_to_driver,
            cost.peak_rss,
        )

    def then(self, stage: "PassProfile") -> "PassProfile":
        """With a further stage of the same pass."""
        sums = (first + second for first, second in zip(astuple(self), astuple(stage), strict=True))
        return replace(PassProfile(*sums), peak_rss=max(self.peak_rss, stage.peak_rss))


def peak_rss() -> int:
    """The most memory that this process has had resident, as of the last 10 ms."""
    return _peak_rss(int(100 * time.monotonic()))


@functools.lru_cache(maxsize=1)
def _peak_rss(tick: int) -> int:
    # On Linux, getrusage would report the parent's peak for a process that has stayed smaller.
    try:
        with open("/proc/self/status", "rb") as status:
            return 1024 * int(status.read().partition(b"VmHWM:")[2].split()[0])
    except (OSError, IndexError):
        unit = 1 if sys.platform == "darwin" else 1024
        return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
