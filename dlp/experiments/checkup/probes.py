"""What a check has each worker try. A probe raises if it fails."""

import os
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import dataclass

import numpy as np
import psutil

from dlp.errors import ResourceError, StoreError
from dlp.model.source import Source
from dlp.storage.files import Files
from dlp.support.drafts import temporary_folder
from dlp.support.scratch import ScratchFile

MARK = "driver"
"""The file by which a worker knows that it sees the driver's folder."""

SCRATCH_TRIAL_BYTES = 1 << 20
"""Written to a scratch file, since a quota does not show in a disk's free space."""

WOULD_COMPILE = 3
"""The exit status of a program that has found a kernel missing from Numba's cache."""


@dataclass(frozen=True)
class Reading:
    nbytes: int
    seconds: float


def read_block(store: Source, index: int) -> Reading:
    extents = store.outline.extents  # which opens the store, and is not timed
    if not extents:
        return Reading(0, 0.0)
    began = time.perf_counter()
    store.read(index := index % len(extents))
    return Reading(int(extents[index].nbytes), time.perf_counter() - began)


def write_beside_mark(files: Files, name: str) -> None:
    # Or the write would make the folder on a disk of the worker's own, and leave it there.
    if files.read(MARK) is None:
        raise StoreError("it does not see a file that this process has written there")
    files.write(name, b"")


@dataclass(frozen=True)
class Disk:
    free_bytes: int
    in_memory: bool


def try_scratch(folder: str) -> Disk:
    file = ScratchFile("scratch files", folder)
    file.write(0, np.ones(SCRATCH_TRIAL_BYTES, np.uint8))
    file.close()
    path = os.path.realpath(folder)
    mounts = psutil.disk_partitions(all=True)[::-1]  # a later one hides an earlier one
    above = [
        each for each in mounts if os.path.commonpath([path, each.mountpoint]) == each.mountpoint
    ]
    kind = max(above, key=lambda each: len(each.mountpoint)).fstype if above else ""
    return Disk(shutil.disk_usage(folder).free, kind in ("tmpfs", "ramfs"))


def kernel_cache() -> tuple[str, ...]:
    """Workers for which this is equal share one cache of kernels."""
    return socket.gethostname(), sys.executable, __file__, os.environ.get("NUMBA_CACHE_DIR", "")


def has_kernels(program: str, seconds: float) -> bool | None:
    """Whether a program that loads every kernel finds them all compiled. None if it is late.

    It runs in a process of its own, which can be ended, and whose memory is not the worker's.
    """
    with temporary_folder("check") as folder:
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        try:
            ended = subprocess.run(
                [sys.executable, "-P", "-c", program],
                env={**os.environ, "PYTHONPATH": path, "TMPDIR": folder},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=seconds,
            )
        except subprocess.TimeoutExpired:
            return None
    if ended.returncode not in (0, WOULD_COMPILE):
        last_line = ended.stderr.strip().rpartition("\n")[2]
        raise ResourceError(last_line or f"a process ended with code {ended.returncode}")
    return ended.returncode == 0
