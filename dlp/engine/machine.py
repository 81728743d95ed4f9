"""The cores and the memory that this process may use, which a container or a batch job limits.

Dask has such counts too, but importing `distributed` would slow the start of every solve, and it
misses a limit that is set on a group above the process's own, as systemd and SLURM set theirs.

A limit may change at any time, so each call reads it anew. Only what follows from the texts that
were read is remembered, since working that out would take longer than solving a small LP.
"""

import functools
import math
import os
import resource
from itertools import accumulate
from pathlib import Path

import psutil

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

_FILES = {  # by controller, and by the version of control groups
    ("cpu", 1): ("cpu.cfs_quota_us",),
    ("cpu", 2): ("cpu.max",),
    ("memory", 1): ("memory.limit_in_bytes", "memory.soft_limit_in_bytes"),
    ("memory", 2): ("memory.max", "memory.high"),  # above the second, the group is throttled
}


def usable_cores() -> int:
    """The cores that the process may run on, or its CPU quota rounded up if that is less."""
    affinity = getattr(os, "sched_getaffinity", None)
    counts = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for path in _files("cpu", CGROUPS, _read(MEMBERSHIP)):
        numbers = _limits(_read(path))
        if numbers and path.endswith("quota_us"):  # version 1 has the period in a file of its own
            numbers += _limits(_read(path.removesuffix("quota_us") + "period_us"))
        if len(numbers) == 2:
            quota, period = numbers
            counts.append(math.ceil(quota / period))
    return min(counts)


def usable_memory() -> int:
    """The least of the machine's memory, its control groups' limits and `ulimit -H -m`."""
    texts = tuple(map(_read, _files("memory", CGROUPS, _read(MEMBERSHIP))))
    resident = resource.getrlimit(resource.RLIMIT_RSS)[1]
    return _least_memory(CGROUPS, texts, resident, os.sysconf("SC_PHYS_PAGES"))


@functools.lru_cache(maxsize=1)
def _least_memory(root: Path, texts: tuple[bytes, ...], resident: int, pages: int) -> int:
    """psutil's total changes only with the machine's `pages`, or with the limits under `root`."""
    limits = [psutil.virtual_memory().total, resident, *_limits(b" ".join(texts))]
    return min(limit for limit in limits if limit > 0)


@functools.lru_cache(maxsize=len(_FILES))
def _files(controller: str, root: Path, membership: bytes) -> tuple[str, ...]:
    """Those that may limit this process's control group, or a group above it."""
    groups = {}
    for line in os.fsdecode(membership).splitlines():
        _, controllers, group = line.split(":", 2)
        groups.update(dict.fromkeys(controllers.split(","), group))
    # A controller belongs to one version. Version 2 lists its group under no controller's name.
    version, listed = (1, controller) if controller in groups else (2, "")
    if listed not in groups:
        return ()
    steps = filter(None, groups[listed].split("/"))
    folders = accumulate(steps, "{}/{}".format, initial=str(root / listed))
    return tuple(f"{folder}/{name}" for folder in folders for name in _FILES[controller, version])


def _limits(text: bytes) -> list[int]:
    """The positive numbers in a text. "max" and -1 stand for no limit."""
    return [int(word) for word in text.split() if word.isdigit() and int(word)]


def _read(path: str | Path) -> bytes:
    """A short file of the kernel's, which one read gives whole; or nothing, if there is none."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            return os.read(descriptor, 1 << 16)
        finally:
            os.close(descriptor)
    except OSError:
        return b""
