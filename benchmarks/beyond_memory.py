"""Memory and speed on stores that exceed the memory limit, each figure beside its target.

    python benchmarks/beyond_memory.py limit     peak memory under a limit smaller than the store
    python benchmarks/beyond_memory.py growth    time and memory for ten times the columns
    python benchmarks/beyond_memory.py boxed     a dense LP whose per-column state must spill
    python benchmarks/beyond_memory.py huge      a store larger than the machine's memory
    python benchmarks/beyond_memory.py speedup   two workers against one, and bytes per pass

Each makes its stores in a temporary folder, and deletes them. Each solve has a fresh process.
The exit status is 1 if a target is missed.
"""

import argparse
import os
import shutil
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from measuring import Table, fresh, times

import dlp
from dlp.engine.launch import recording_passes
from dlp.engine.profile import PassProfile, peak_rss
from dlp.support.sizes import format_bytes, parse_bytes

OBJECTIVE_ERROR = 1e-8
SPILL_BYTES = 200
"""Of disk for each column, when a method works on all of them."""


@dataclass(frozen=True)
class Store:
    path: Path
    objective: float

    @property
    def files(self) -> list[Path]:
        return sorted(path for path in self.path.rglob("*") if path.is_file())

    @property
    def nbytes(self) -> int:
        return sum(file.stat().st_size for file in self.files)


@dataclass(frozen=True)
class Run:
    status: str
    error: float  # of the objective, relative
    seconds: float
    passes: list[PassProfile]
    driver_rss: int

    def __str__(self) -> str:
        parts = ("reading", "kernels", "communication")
        split = (f"{part} {sum(getattr(p, part) for p in self.passes):.1f}" for part in parts)
        return f"{len(self.passes)} passes, {self.seconds:.1f} s ({', '.join(split)})"


def check_optimal(table: Table, what: str, run: Run) -> None:
    met = run.status == "optimal" and run.error <= OBJECTIVE_ERROR
    table.check(what, f"{run.status}, off by {run.error:.0e}", "optimal", met)
    table.note("", run)


def limit(args: argparse.Namespace, folder: Path, table: Table) -> None:
    store = make(folder, args, args.cols, SPILL_BYTES)
    table.note("store / memory limit", times(store.nbytes / args.memory_limit))
    for screening in (True, False):
        run = fresh(solve, store, "golikov", screening=screening, memory_limit=args.memory_limit)
        check_optimal(table, f"screening={screening}", run)
        table.at_most("  peak RSS", run.driver_rss, 1.5 * args.memory_limit, format_bytes)


def growth(args: argparse.Namespace, folder: Path, table: Table) -> None:
    runs = []
    for cols in (args.cols // 10, args.cols):
        store = make(folder, args, cols)
        excess = store.nbytes / args.memory_limit
        table.check(f"{cols:,} columns: store / memory limit", times(excess), "> 1x", excess > 1)
        # From disk, or the page cache would favour the smaller store.
        runs.append(fresh(solve_from_disk, store, memory_limit=args.memory_limit))
        check_optimal(table, "  status", runs[-1])
        table.note("  peak RSS", format_bytes(runs[-1].driver_rss))
        shutil.rmtree(store.path)
    small, large = (statistics.median(each.seconds for each in run.passes) for run in runs)
    table.at_most("median pass, large / small", large / small, 12, times)
    table.at_most("peak RSS, large / small", runs[1].driver_rss / runs[0].driver_rss, 1.2, times)


def boxed(args: argparse.Namespace, folder: Path, table: Table) -> None:
    store = make(folder, args, args.cols, SPILL_BYTES, family="boxed")
    table.note("store / memory limit", times(store.nbytes / args.memory_limit))
    for method in ("golikov", "ipm"):
        output = folder / f"{method}.zarr"
        run = fresh(solve, store, method, memory_limit=args.memory_limit, output=output)
        check_optimal(table, method, run)
        table.at_most(
            "  peak RSS, solution written", run.driver_rss, args.memory_limit, format_bytes
        )


def huge(args: argparse.Namespace, folder: Path, table: Table) -> None:
    store = make(folder, args, args.cols)
    plain = read_plainly(store)
    table.note(f"reading {format_bytes(store.nbytes)} from disk", f"{plain:.1f} s")
    run = fresh(solve_from_disk, store, workers=2, memory_limit=args.memory_limit)
    check_optimal(table, "two workers", run)
    table.at_most("passes", len(run.passes), 3, str)
    rss = run.driver_rss + 2 * max(each.peak_rss for each in run.passes)
    table.at_most("sum of the three peaks of RSS", rss, 3e9, format_bytes)
    ratios = [each.seconds / plain for each in run.passes]
    table.note("each pass / plain reading", ", ".join(map(times, ratios)))
    table.at_most("mean pass / plain reading", statistics.mean(ratios), 1.5, times)


def speedup(args: argparse.Namespace, folder: Path, table: Table) -> None:
    store, small = make(folder, args, args.cols), make(folder, args, args.cols // 10)
    (one, one_start), (two, two_start) = (fresh(solve_on_ready_workers, store, n) for n in (1, 2))
    check_optimal(table, "one worker", one)
    check_optimal(table, "two workers", two)
    gain = one.seconds / two.seconds
    table.check("speed-up", times(gain), ">= 1.70x", gain >= 1.7)
    table.note("  with start-up", times((one.seconds + one_start) / (two.seconds + two_start)))
    tenth = fresh(solve, small, "golikov", screening=False, workers=2, threads=1, max_iter=2)
    sent = [max(each.bytes_to_driver for each in run.passes) for run in (two, one, tenth)]
    table.note("most bytes to the driver in a pass", format_bytes(sent[0]))
    table.at_most("  two workers / one", sent[0] / sent[1], 1.01, times)
    table.at_most("  all columns / a tenth", sent[0] / sent[2], 1.01, times)


def make(
    folder: Path, args: argparse.Namespace, cols: int, spill: int = 0, family: str = "golikov"
) -> Store:
    entries = args.rows * args.density
    needed = cols * ((8 if args.density == 1 else 10) * entries + 12 + spill)
    if needed > (free := shutil.disk_usage(folder).free):
        sys.exit(
            f"{cols:,} columns need {format_bytes(needed)} of disk, and {format_bytes(free)} is "
            f"free; give another --folder, or at most --cols {int(0.9 * cols * free / needed)}"
        )
    path = folder / f"{cols}.zarr"
    planted = getattr(dlp.generate, family)(path, args.rows, cols, args.density, progress=True)
    os.sync()  # so that writing the store back does not slow what is measured
    return Store(path, planted.objective)


def solve(store: Store, method: str, **keywords: Any) -> Run:
    with recording_passes() as passes:
        result = dlp.solve(store.path, method, **keywords)
    error = abs(result.objective - store.objective) / (1 + abs(store.objective))
    return Run(result.status, error, result.seconds, passes, peak_rss())


def solve_from_disk(store: Store, **keywords: Any) -> Run:
    """With the page cache emptied between passes, as it is for a store larger than memory."""
    evicted_at = None

    def evict_after_pass(iteration: dlp.Iteration) -> None:
        nonlocal evicted_at
        if iteration.passes != evicted_at:
            evict(store)
            evicted_at = iteration.passes

    evict(store)
    return solve(store, "golikov", callback=evict_after_pass, **keywords)


def solve_on_ready_workers(store: Store, workers: int) -> tuple[Run, float]:
    """The solve, once the workers have started and loaded their kernels; and how long that took."""
    from distributed import Client

    from dlp.engine.cluster.local import local_cluster

    started = time.perf_counter()
    with (
        tempfile.TemporaryDirectory() as folder,
        local_cluster(workers, threads=1) as cluster,
        Client(cluster, set_as_default=False, direct_to_workers=True) as client,
    ):
        dlp.generate.golikov(tiny := Path(folder, "tiny.zarr"), 10, 100, 0.3, blocks=workers)
        dlp.solve(tiny, "golikov", screening=False, client=client)
        ready = time.perf_counter() - started
        return solve(store, "golikov", screening=False, client=client, threads=1), ready


def read_plainly(store: Store) -> float:
    evict(store)
    files, buffer, started = store.files, bytearray(1 << 24), time.perf_counter()
    for path in files:
        with path.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass
    return time.perf_counter() - started


def evict(store: Store) -> None:
    for path in store.files:
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    for measure, rows, cols, density, memory in (
        (limit, 500, 10**7, 0.01, "400MB"),
        (growth, 500, 10**8, 0.01, "400MB"),
        (boxed, 50, 10**7, 1.0, "1GB"),
        (huge, 1000, 25 * 10**7, 0.01, "900MB"),
        (speedup, 500, 10**7, 0.01, None),
    ):
        command = commands.add_parser(measure.__name__)
        command.set_defaults(measure=measure, density=density)
        command.add_argument("--rows", type=int, default=rows)
        command.add_argument("--cols", type=lambda text: int(float(text)), default=cols)
        command.add_argument("--folder", help="for the stores; by default the temporary folder")
        if memory is not None:
            command.add_argument(
                "--memory-limit", type=lambda text: parse_bytes(text, "the limit"), default=memory
            )
    args, table = parser.parse_args(), Table()
    with tempfile.TemporaryDirectory(prefix="dlp-benchmark-", dir=args.folder) as folder:
        compile_kernels(Path(folder), args.density)
        args.measure(args, Path(folder), table)
    return int(table.missed)


def compile_kernels(folder: Path, density: float) -> None:
    """Into Numba's cache, so that no figure includes the compiler's time or memory."""
    family = dlp.generate.boxed if density == 1 else dlp.generate.golikov
    family(path := folder / "warm-up.zarr", 10, 20_000, max(density, 0.3))
    for method in ("golikov", "ipm"):
        dlp.solve(path, method)


if __name__ == "__main__":
    sys.exit(main())
