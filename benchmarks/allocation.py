"""Solve allocation LPs with a row for each of millions of customers, from a store.

    python benchmarks/allocation.py growth      coupons: 5 million groups in 1 GB, and a tenth
    python benchmarks/allocation.py coupons     100 million groups on two workers; 40 GB of disk
    python benchmarks/allocation.py matching    25 million sources, 10,000 destinations

`python benchmarks/peers.py allocation` has the comparison with HiGHS and PDLP. The exit status is
1 if a target is missed.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from measuring import Table, fresh, times, watching

import dlp
from dlp.cli.flags import count
from dlp.support.sizes import format_bytes

MOST_PASSES = 15


def measure(
    store: Path, warm_up: Path | None, **options: object
) -> tuple[str, float, int, int, int]:
    """In a process of its own: the status, seconds, passes, and peaks of memory and scratch."""
    if warm_up is not None:
        dlp.solve(warm_up)
    with watching() as peaks:
        result = dlp.solve(store, **options)
    return str(result.status), result.seconds, result.passes, peaks.memory, peaks.disk


def run(
    table: Table, store: Path, memory: float, warm_up: Path | None = None, **options: object
) -> tuple[float, int]:
    status, seconds, passes, peak, disk = fresh(measure, store, warm_up, **options)
    table.check(store.stem, f"{status}, {seconds:.1f} s", "optimal", status == "optimal")
    if store.stem.startswith("coupons"):
        table.at_most("  passes", passes, MOST_PASSES, str)
    else:
        table.note("  passes", passes)
    table.at_most("  peak memory, all processes", peak, memory, format_bytes)
    table.note("  peak scratch on disk", format_bytes(disk))
    return seconds, peak


def stored(table: Table, folder: Path, family: str, groups: int, **shape: int) -> Path:
    if not (path := folder / f"{family}-{groups}.zarr").exists():
        started = time.perf_counter()
        getattr(dlp.generate, family)(path, groups, **shape)
        table.note(f"writing {path.stem}", f"{time.perf_counter() - started:.1f} s")
    return path


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("case", choices=("growth", "coupons", "matching"))
    parser.add_argument("--groups", type=count, help="instead of the case's own number")
    parser.add_argument("--stores", type=Path, help="keep the LPs in this folder, and reuse them")
    parser.add_argument("--progress", action="store_true")
    args, table = parser.parse_args(), Table()
    with tempfile.TemporaryDirectory() as scratch:
        folder, log = args.stores or Path(scratch), {"progress": args.progress}
        folder.mkdir(parents=True, exist_ok=True)
        if args.case == "growth":
            groups = args.groups or 5_000_000
            tiny, *stores = (
                stored(table, folder, "coupons", n) for n in (30_000, groups // 10, groups)
            )
            small, large = (run(table, s, 1.3e9, tiny, memory_limit="1GB", **log) for s in stores)
            table.at_most("time for ten times the groups", large[0] / small[0], 12, times)
            table.note("memory for ten times the groups", times(large[1] / small[1]))
        elif args.case == "coupons":
            store = stored(table, folder, "coupons", args.groups or 10**8)
            run(table, store, 3e9, workers=2, memory_limit="900MB", **log)
        else:
            store = stored(table, folder, "matching", args.groups or 25_000_000, m=10_000)
            run(table, store, 8e9, memory_limit="7GB", **log)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
