"""Solve G(rows, cols) with no store, on two workers, and print each figure beside its target.

    python benchmarks/generated.py               10^10 nonzeros
    python benchmarks/generated.py --cols 1e8    a tenth of that

The exit status is 1 if a target is missed.
"""

import argparse
import sys
import time

from measuring import Table, watching

import dlp
from dlp.cli.flags import count
from dlp.support.sizes import format_bytes

OBJECTIVE_ERROR = 1e-8
MEMORY_BYTES = 2e9
DISK_BYTES = 1e6
"""Dask keeps a few lock files."""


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
