"""The cores and the memory that this process may use, which a container or a batch job limits.

Dask has such counts too, but importing `distributed` would slow the start of every solve, and it
misses a limit that is set on a group above the process's own, as systemd and SLURM set theirs.
"""

import math
import os
import resource
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path

import psutil

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

_MEMORY_FILES = (
    "memory.max",
    "memory.high",  # above which the kernel throttles the group
    "memory.limit_in_bytes",  # this and the next are their counterparts in version 1
    "memory.soft_limit_in_bytes",
)


def usable_cores() -> int:
    """The cores that the process may run on, or its CPU quota rounded up if that is less."""
    affinity = getattr(os, "sched_getaffinity", None)
    counts = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            match [number for name in names for number in _limits(f"{group}/{name}")]:
                case [quota, period]:
                    counts.append(math.ceil(quota / period))
    return min(counts)


def usable_memory() -> int:
    """The least of the machine's memory, its control groups' limits and `ulimit -H -m`."""
    limits = [psutil.virtual_memory().total, resource.getrlimit(resource.RLIMIT_RSS)[1]]
    for group in _groups("memory"):
        limits += [limit for name in _MEMORY_FILES for limit in _limits(f"{group}/{name}")]
    return min(limit for limit in limits if limit > 0)


def _groups(controller: str) -> Iterator[str]:
    """The folders of this process's control group and of those above it, in either version."""
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers == "" or controller in controllers.split(","):
            root = f"{CGROUPS}/{controller if controllers else ''}"
            yield from accumulate(filter(None, group.split("/")), "{}/{}".format, initial=root)


def _limits(path: str) -> list[int]:
    """The positive numbers in a file. "max" and -1 stand for no limit."""
    return [int(word) for word in _text(path).split() if word.isdigit() and int(word)]


def _text(path: str | Path) -> str:
    try:
        with open(path, "rb", buffering=0) as file:
            return os.fsdecode(file.readall())
    except OSError:
        return ""
