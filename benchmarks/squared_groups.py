"""Solve `matching` with a square on each column, which is DuaLip's own problem, and without.

    python benchmarks/squared_groups.py                         10^6 sources, 1,000 destinations
    python benchmarks/squared_groups.py --groups 1e5 --rows 100

Each q is a multiple of a typical value. The target is to be no slower than without squares. One y
makes all of `matching`'s columns tie, so most are free however small q is. `coupons` is here for
contrast: its squares free few columns until they are large. The exit status is 1 if a target is
missed.
"""

import argparse
import math
import sys
import tempfile
import time
from pathlib import Path

from measuring import Table, times

import dlp
from dlp.cli.flags import count

SIZES = 1e-6, 1e-4, 1e-2, 1e-1, 1.0

TYPICAL_VALUES = {"matching": math.exp(-4), "coupons": 0.1}


def measure(problem: object, repeats: int, threads: int | None) -> tuple[dlp.Result, float]:
    """With the least time: on the clock, or of the CPU if there is one thread."""
    clock, least = time.process_time if threads == 1 else time.perf_counter, math.inf
    for _ in range(repeats):
        started = clock()
        result = dlp.solve(problem, threads=threads)
        least = min(least, clock() - started)
    return result, least


def described(result: dlp.Result, seconds: float) -> str:
    route = "all columns" if result.details["recoveries"] else "sifting"
    return f"{seconds:.2f} s, {result.passes} passes, {result.method}, {route}"


def compare(table: Table, store: Path, repeats: int, threads: int | None) -> None:
    family, problem = store.stem, dlp.open(store)
    for q in (None, -TYPICAL_VALUES[family] * SIZES[0], -TYPICAL_VALUES[family]):
        dlp.solve(problem.replace(quadratic=q), threads=threads)  # which loads the kernels
    linear, without = measure(problem, repeats, threads)
    table.check(family, described(linear, without), "optimal", linear.status == "optimal")
    for size in SIZES:
        squared = problem.replace(quadratic=-size * TYPICAL_VALUES[family])  # it is maximised
        result, seconds = measure(squared, repeats, threads)
        is_optimal = result.status == "optimal"
        table.check(f"  q = {size:g}", described(result, seconds), "optimal", is_optimal)
        if family == "matching":
            table.at_most("    time, against no squares", seconds / without, 1.0, times)
        else:
            table.note("    time, against no squares", times(seconds / without))


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--groups", type=count, default=10**6)
    parser.add_argument("--rows", type=count, default=1000, help="the destinations of matching")
    parser.add_argument("--repeats", type=count, default=3)
    parser.add_argument("--threads", type=count)
    args, table = parser.parse_args(), Table()
    with tempfile.TemporaryDirectory() as scratch:
        for family, shape in (("matching", {"m": args.rows}), ("coupons", {})):
            store = Path(scratch) / f"{family}.zarr"
            getattr(dlp.generate, family)(store, args.groups, **shape)
            compare(table, store, args.repeats, args.threads)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
