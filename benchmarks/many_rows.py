"""Time, passes and peak memory on sparse LPs with many rows, each figure beside its target.

    python benchmarks/many_rows.py grid      a flow on a grid, at a tenth of its size and in full
    python benchmarks/many_rows.py random    G(50000, 10^7), whose factor would be dense

Each makes its stores in a temporary folder, and deletes them. Each solve has a fresh process, and
default settings but for the memory limit. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from beyond_memory import Run, Store, check_optimal, compile_kernels, solve
from measuring import Table, fresh, times

import dlp
from dlp.support.sizes import format_bytes, parse_bytes

GROWTH = 40
"""The most time that a grid may take, in units of the time for one a tenth of its size."""

COLUMN_NONZEROS = 5


def grid(args: argparse.Namespace, folder: Path, table: Table) -> None:
    runs = []
    for rows, cols in ((args.rows // 10, args.cols // 10), (args.rows, args.cols)):
        planted = dlp.generate.grid(path := folder / f"{rows}.zarr", rows, cols, progress=True)
        store = Store(path, planted.objective)
        runs.append(measure(table, f"grid, {rows:,} x {cols:,}", store, args.memory_limit))
    table.at_most("time, large / small", runs[1].seconds / runs[0].seconds, GROWTH, times)


def random(args: argparse.Namespace, folder: Path, table: Table) -> None:
    path, rows, cols = folder / "random.zarr", args.rows, args.cols
    planted = dlp.generate.golikov(path, rows, cols, COLUMN_NONZEROS / rows, progress=True)
    measure(table, f"G({rows:,}, {cols:,})", Store(path, planted.objective), args.memory_limit)


def measure(table: Table, what: str, store: Store, memory_limit: int) -> Run:
    run: Run = fresh(solve, store, "auto", memory_limit=memory_limit)
    check_optimal(table, what, run)
    table.at_most("  peak RSS", run.driver_rss, memory_limit, format_bytes)
    return run


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    for benchmark, rows in ((grid, 10**6), (random, 50_000)):
        command = commands.add_parser(benchmark.__name__)
        command.set_defaults(benchmark=benchmark)
        command.add_argument("--rows", type=lambda text: int(float(text)), default=rows)
        command.add_argument("--cols", type=lambda text: int(float(text)), default=10**7)
        command.add_argument("--folder", help="for the stores; by default the temporary folder")
        command.add_argument(
            "--memory-limit", type=lambda text: parse_bytes(text, "the limit"), default="4GB"
        )
    args, table = parser.parse_args(), Table()
    with tempfile.TemporaryDirectory(prefix="dlp-benchmark-", dir=args.folder) as folder:
        compile_kernels(Path(folder), density=0.01)
        args.benchmark(args, Path(folder), table)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
