"""The main job: G(500, 10^7) from Zarr by Golikov's method, each figure beside its target.

    python benchmarks/main_job.py [--cols 10000000] [--runs 3]

Times are ratios to one SciPy `A.T @ p` on the same matrix in memory. Each solve is the first of its
store in a fresh process, with the store in the page cache and the kernels compiled. The exit status
is 1 if a target is missed.
"""

import argparse
import os
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from measuring import Table, fresh, times
from scipy.sparse import csc_array, hstack

import dlp
from dlp.engine.profile import peak_rss
from dlp.storage import open_store
from dlp.support.sizes import format_bytes


@dataclass(frozen=True)
class Run:
    status: str
    objective: float
    passes: int
    iterations: int
    seconds: float
    peak_rss: int


def solve(path: Path, warm_up: Path, **keywords: object) -> Run:
    dlp.solve(warm_up, "golikov", **keywords)
    started = time.perf_counter()
    result = dlp.solve(path, "golikov", **keywords)
    seconds = time.perf_counter() - started
    return Run(
        result.status, result.objective, result.passes, result.iterations, seconds, peak_rss()
    )


def scipy_product_seconds(path: Path) -> float:
    store = open_store(path)
    blocks = (store.read(index).matrix for index in range(len(store.outline.extents)))
    parts = [
        csc_array((b.data, b.indices.astype(np.int32), b.indptr.astype(np.int32)), (b.rows, b.cols))
        for b in blocks
    ]
    A, p = hstack(parts, format="csc"), np.random.default_rng(0).random(store.outline.rows)
    seconds = []
    for _ in range(7):
        started = time.perf_counter()
        A.T @ p
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds)


def check_optimal(table: Table, what: str, run: Run, planted: float, error: float) -> None:
    off = abs(run.objective - planted) / abs(planted)
    met = run.status == "optimal" and off <= error
    table.check(what, f"{run.status}, off by {off:.0e}", f"<= {error:g}", met)
    table.note("", f"{run.iterations} steps, {run.passes} passes, {run.seconds:.2f} s")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cols", type=int, default=10**7)
    parser.add_argument("--runs", type=int, default=3, help="of each timed solve, for its median")
    args, table = parser.parse_args(), Table()
    with tempfile.TemporaryDirectory() as folder:
        main_lp, small, other = (Path(folder, name) for name in ("main", "small", "other"))
        planted = dlp.generate.golikov(main_lp, 500, args.cols).objective
        dlp.generate.golikov(small, 500, 200_000, seed=1)
        os.sync()
        product = fresh(scipy_product_seconds, main_lp)
        table.note("one SciPy A.T @ p", f"{product:.3f} s")

        for screening, most in ((True, 3), (False, 60)):
            runs = [fresh(solve, main_lp, small, screening=screening) for _ in range(args.runs)]
            run = sorted(runs, key=lambda each: each.seconds)[len(runs) // 2]
            check_optimal(table, f"screening={screening}", run, planted, 1e-9)
            table.at_most("  time / SciPy's product", run.seconds / product, most, times)
            if screening:
                table.at_most("  passes", run.passes, 3, str)

        run = fresh(solve, main_lp, small, memory_limit="400MB")
        size = format_bytes(open_store(main_lp).nbytes)
        check_optimal(table, f"a limit of 400 MB, on a store of {size}", run, planted, 1e-9)
        table.at_most("  peak RSS", run.peak_rss, 600e6, format_bytes)

        for what, rows, cols, family in (
            ("degenerate", 500, args.cols // 10, {"support": 250, "gamma": 1e-4}),
            ("degenerate", 500, args.cols, {"support": 250, "gamma": 1e-4}),
            ("dense", 100, args.cols // 10, {"density": 1.0}),
        ):
            planted = dlp.generate.golikov(other, rows, cols, overwrite=True, **family).objective
            run = fresh(solve, other, small)
            check_optimal(table, f"{what}, {rows} x {cols:,}", run, planted, 1e-8)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
