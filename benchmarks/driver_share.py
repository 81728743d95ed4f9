"""The driver's CPU time and memory on two workers, for LPs of each shape at two sizes.

    python -m benchmarks.driver_share [SHAPE ...] [--scale 1]

Each LP is a store, and the larger has ten times the columns. The driver is a process of its own,
apart from the scheduler, and has loaded its kernels on the smaller LP. Its memory is its peak RSS
during the job. Where the LP has a plain row for every few columns, the growth of that peak is also
given per row. The exit status is 1 if a target is missed.
"""

import argparse
import io
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

import dlp
from benchmarks.measuring import Table, fresh, times
from benchmarks.shapes.models import energy, finance, production, statistics
from benchmarks.shapes.models.building import Model, Random, scaled, subsets
from dlp.cli import program
from dlp.engine.cluster.local import local_cluster
from dlp.sources.by_rows import Transposed
from dlp.storage import open_store, write_store
from dlp.support.sizes import format_bytes

GROWTH, TARGET = 10, 2.0

BLOCKS = 4
"""Even the smaller LP has so many, so that both workers take part."""

Writer = Callable[[Path, float], object]


def solved(store: Path, client: str) -> dlp.Result:
    result = dlp.solve(store, client=client, output=store.with_name("x.zarr"), overwrite=True)
    if result.status != "optimal":
        raise RuntimeError(f"{store} ended as {result.status}")
    return result


def planned(store: Path, client: str) -> None:
    with redirect_stdout(io.StringIO()):
        if program.main(["info", str(store), "--plan", "--quiet", "--scheduler", client]):
            raise RuntimeError(f"dlp info failed on {store}")


def fitted(store: Path, client: str) -> None:
    X, y = (zarr.open_array(store / name, mode="r") for name in "Xy")
    dlp.QuantileRegressor(alpha=0, solver_options={"client": client}).fit(X, y)


def textbook(model: Callable[[Random, float], dlp.Problem], size: float) -> Writer:
    def write(store: Path, scale: float) -> None:
        problem = model(np.random.default_rng(0), size * scale)
        blocks = max(BLOCKS, problem.A.size >> 21)
        dlp.write(store, problem, blocks=blocks)

    return write


def few_rows(store: Path, scale: float) -> None:
    dlp.generate.golikov(store, 200, scaled(2e6, scale), 0.02)


def tall(store: Path, scale: float) -> None:
    dlp.generate.tall(store, scaled(5e5, scale, 2000), 20)


def tall_by_columns(store: Path, scale: float) -> None:
    """As a `Writer` leaves it, or another program."""
    tall(rows := store.with_name("rows.zarr"), scale)
    given = open_store(rows)
    across = given.original, given.c, given.outline.row_lower, given.outline.row_upper
    write_store(store, Transposed(*across))


def offers(random: Random, scale: float) -> dlp.Problem:
    """Each customer gets at most one of five offers, which draw on 20 budgets. The LP is written
    offer by offer."""
    customers, lp = scaled(1e5, scale, 2000), Model()
    x = lp.variables((5, customers), cost=random.random((5, customers)))
    lp.add(lp.rows(customers, upper=1), x)
    budgets = lp.rows(20, upper=customers / 50)
    lp.add(budgets[subsets(random, customers, 5, 20).T], x, random.uniform(0.5, 1.5, x.shape))
    return lp.maximize()


def declared_offers(random: Random, scale: float) -> dlp.Problem:
    plain = offers(random, scale)
    customers = plain.shape[0] - 20
    groups = dlp.Groups(np.tile(np.arange(customers), 5), upper=1)
    rows = {name: getattr(plain, name)[customers:] for name in ("A", "row_lower", "row_upper")}
    return replace(plain, **rows, groups=groups)


def presolved(store: Path, scale: float) -> None:
    dlp.generate.matching(store, scaled(2e5, scale, 2000), m=250)


def observations(store: Path, scale: float) -> None:
    random, count = np.random.default_rng(0), scaled(5e5, scale, 2000)
    X = random.normal(size=(count, 20))
    y = X @ random.normal(size=20) + random.standard_t(3, count)
    for name, values in {"X": X, "y": y}.items():
        zarr.create_array(store / name, data=values, chunks=(50_000, *values.shape[1:]))


@dataclass(frozen=True)
class Case:
    write: Writer
    job: Callable[[Path, str], Any] = solved


CASES = {
    "few-rows": Case(few_rows),
    "tall": Case(tall),
    "tall-by-columns": Case(tall_by_columns),
    "cvar": Case(textbook(finance.cvar, 2)),
    "least-deviations": Case(textbook(statistics.least_deviations, 2)),
    "groups-found": Case(textbook(offers, 2)),
    "groups-interleaved": Case(textbook(declared_offers, 2)),
    "coupled-subproblems": Case(textbook(production.lot_sizing, 1)),
    "linked-subproblems": Case(textbook(energy.capacity_planning, 2)),
    "presolve-in-passes": Case(presolved),
    "regression": Case(observations, fitted),
    "info": Case(textbook(production.lot_sizing, 1), planned),
}


@dataclass(frozen=True)
class Spent:
    seconds: float
    peak: int
    rows: int


def as_driver(name: str, warm_up: Path, store: Path, client: str) -> Spent:
    job = CASES[name].job
    job(warm_up, client)
    Path("/proc/self/clear_refs").write_text("5")  # which resets the peak
    started = time.process_time()
    job(store, client)
    seconds, status = time.process_time() - started, Path("/proc/self/status").read_text()
    rows = 0 if job is fitted else open_store(store).outline.rows
    return Spent(seconds, 1024 * int(status.partition("VmHWM:")[2].split()[0]), rows)


def write(name: str, store: Path, scale: float) -> None:
    store.parent.mkdir()
    CASES[name].write(store, scale)


def compare(name: str, scale: float, client: str, table: Table) -> None:
    with tempfile.TemporaryDirectory(prefix="dlp-benchmark-") as folder:
        stores = [Path(folder, size, "lp.zarr") for size in ("small", "large")]
        for store, factor in zip(stores, (1, GROWTH), strict=True):
            write(name, store, scale * factor)
        small, large = (fresh(as_driver, name, stores[0], store, client) for store in stores)
    seconds = f"{small.seconds:.2f} s, {large.seconds:.2f} s"
    table.note(name, f"{seconds}; {format_bytes(small.peak)}, {format_bytes(large.peak)}")
    table.at_most("  CPU time", large.seconds / small.seconds, TARGET, times)
    table.at_most("  memory", large.peak / small.peak, TARGET, times)
    if large.rows > 2 * small.rows:
        growth = (large.peak - small.peak) / (large.rows - small.rows)
        table.note(f"  for each further row, of {large.rows:,}", f"{growth:.0f} bytes")


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"shapes: {', '.join(CASES)}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("shapes", nargs="*", metavar="SHAPE", help="default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="of both sizes")
    args, table = parser.parse_args(), Table()
    if unknown := set(args.shapes) - CASES.keys():
        parser.error(f"there is no shape {min(unknown)!r}; --help lists them")
    with local_cluster(2, threads=1) as cluster:
        for name in args.shapes or CASES:
            compare(name, args.scale, cluster.scheduler_address, table)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
