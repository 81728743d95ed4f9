"""Solve G(rows, cols) with no store, on two workers, and print each figure beside its target.

    python benchmarks/generated.py               10^10 nonzeros
    python benchmarks/generated.py --cols 1e8    a tenth of that

The exit status is 1 if a target is missed.
"""

import argparse
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil
from measuring import Table

import dlp
from dlp.cli.flags import count
from dlp.model.units import format_bytes

OBJECTIVE_ERROR = 1e-8
MEMORY_BYTES = 2e9
DISK_BYTES = 1e6
"""Dask keeps a few lock files."""


@dataclass
class Peaks:
    memory: int = 0  # the sum of RSS over this process and its children
    disk: int = 0  # in the temporary folder, counting open files that have no name


@contextmanager
def watching() -> Iterator[Peaks]:
    peaks, done, own = Peaks(), threading.Event(), psutil.Process()

    def watch(folder: str) -> None:
        while not done.wait(0.2):
            with suppress(psutil.Error, OSError):  # a process or a file has just gone
                processes = [own, *own.children(recursive=True)]
                peaks.memory = max(peaks.memory, sum(p.memory_info().rss for p in processes))
                peaks.disk = max(peaks.disk, sum(scratch_bytes(p.pid, folder) for p in processes))

    with tempfile.TemporaryDirectory() as folder:
        os.environ["TMPDIR"] = tempfile.tempdir = folder
        (watcher := threading.Thread(target=watch, args=(folder,))).start()
        try:
            yield peaks
        finally:
            done.set()
            watcher.join()


def scratch_bytes(process: int, folder: str) -> int:
    """dlp keeps its scratch files open, and unlinks them at once."""
    with os.scandir(f"/proc/{process}/fd") as files:
        return sum(file.stat().st_size for file in files if os.readlink(file).startswith(folder))


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--rows", type=count, default=1000)
    parser.add_argument("--cols", type=count, default=10**9)
    parser.add_argument("--workers", type=count, default=2)
    parser.add_argument("--memory-limit", default="600MB", help="for each process")
    args, table = parser.parse_args(), Table()

    with watching() as peaks, dlp.recording_passes() as passes:
        started = time.perf_counter()
        planted = dlp.generate.golikov(None, args.rows, args.cols, progress=True)
        table.note("drawing the right-hand side", f"{time.perf_counter() - started:.1f} s")
        assert planted.problem is not None
        result = dlp.solve(
            planted.problem, workers=args.workers, memory_limit=args.memory_limit, progress=True
        )
    error = abs(result.objective - planted.objective) / (1 + abs(planted.objective))
    met = result.status == "optimal" and error <= OBJECTIVE_ERROR
    table.check("status", f"{result.status}, off by {error:.0e}", "optimal", met)
    table.note("solving", f"{result.seconds:.1f} s, {result.passes} passes")
    table.note("each pass", ", ".join(f"{each.seconds:.1f} s" for each in passes))
    table.at_most("peak memory, all processes", peaks.memory, MEMORY_BYTES, format_bytes)
    table.at_most("peak scratch on disk", peaks.disk, DISK_BYTES, format_bytes)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
