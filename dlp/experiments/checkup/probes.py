"""What a check has each worker try. A probe raises if it fails."""

import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO

import numpy as np
import psutil

from dlp.errors import ResourceError
from dlp.model.source import Source
from dlp.storage.files import Files
from dlp.support.drafts import temporary_folder
from dlp.support.scratch import ScratchFile

MARK = "driver"
"""The file by which a worker knows that it sees the driver's folder."""

END_BYTES = 1 << 12
"""So much of a Parquet file's footer tells it from another file."""

SCRATCH_TRIAL_BYTES = 1 << 20
"""Written to a scratch file, since a quota does not show in a disk's free space."""

WOULD_COMPILE = 3
"""The exit status of a program that has found a kernel missing from Numba's cache."""


@dataclass(frozen=True)
class TimedRead:
    nbytes: int
    seconds: float


def read_block(store: Source, index: int) -> TimedRead:
    extents = store.outline.extents  # which opens the store, and is not timed
    if not extents:
        return TimedRead(0, 0.0)
    began = time.perf_counter()
    store.read(index := index % len(extents))
    return TimedRead(int(extents[index].nbytes), time.perf_counter() - began)


def read_end(opener: Callable[[], IO[bytes]]) -> bytes:
    with opener() as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - END_BYTES))
        return file.read()


def write_beside_mark(files: Files, name: str) -> bool:
    """False if it does not see the mark. Writing would then leave a folder on its own disk."""
    if shared := files.read(MARK) is not None:
        files.write(name, b"")
    return shared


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
