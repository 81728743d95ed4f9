"""Have workers write stores and solutions, and print each figure beside its target.

    python benchmarks/writing.py speed       G(1000, 10^8) on two workers, against one
    python benchmarks/writing.py driver      the driver's CPU time and memory, for 10x the columns
    python benchmarks/writing.py solution    the same, for a solve that writes a dense x
    python benchmarks/writing.py kills       a worker is killed at a random moment, 20 times

`--cols` makes any of them smaller. At full size a store takes 11 GB in TMPDIR. The exit status is
1 if a target is missed.
"""

import argparse
import hashlib
import logging
import os
import random
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from measuring import Table, fresh, times

import dlp
from dlp.cli.flags import count
from dlp.engine.profile import peak_rss
from dlp.solver.output import reading_back
from dlp.storage import open_store
from dlp.support.sizes import format_bytes

SPEED_UP = 1.7
GROWTH = 2.0
"""Of the driver's CPU time and memory, for ten times the columns."""


class Costs(NamedTuple):
    """Of one call, in a process of its own."""

    seconds: float
    cpu: float  # of the whole process
    cpu_before: float  # its part before the call
    memory: int


@contextmanager
def two_workers() -> Iterator[Any]:
    """The client of a cluster on loopback, whose scheduler is in this process."""
    import dask
    from distributed import Client, LocalCluster

    with (
        # By default the cluster gives up on a killed worker that takes 15 s to start again.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10 minutes"}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def generate(path: Path, rows: int, cols: int, **where: Any) -> None:
    dlp.generate.golikov(path, rows, cols, **where)


def timed(function: Callable[..., object], *args: Any, **keywords: Any) -> Costs:
    """The driver's imports count, as they do in a command."""
    began = time.perf_counter()
    import distributed  # noqa: F401

    import dlp.generate.on_workers  # noqa: F401

    imported = time.process_time()
    function(*args, **keywords)
    return Costs(time.perf_counter() - began, time.process_time(), imported, peak_rss())


def speed(args: argparse.Namespace, folder: Path, table: Table) -> None:
    """Starting the workers counts."""
    seconds, fingerprints, path = [], set(), folder / "lp.zarr"
    for name, workers in (("one worker", 1), ("two workers", 2), ("one thread", None)):
        wall, *_ = fresh(timed, generate, path, args.rows, args.cols, workers=workers, threads=1)
        table.note(name, f"{wall:.1f} s")
        seconds.append(wall)
        fingerprints.add(open_store(path).fingerprint)
        shutil.rmtree(path)
    ratio = seconds[0] / seconds[1]
    table.check("two workers against one", times(ratio), f">= {times(SPEED_UP)}", ratio >= SPEED_UP)
    table.at_most("distinct fingerprints", len(fingerprints), 1, str)


def driver(args: argparse.Namespace, folder: Path, table: Table) -> None:
    def costs(cols: int, address: str) -> Costs:
        return fresh(timed, generate, folder / "lp.zarr", args.rows, cols, client=address)

    growth(costs, args.cols, folder, table)


def solution(args: argparse.Namespace, folder: Path, table: Table) -> None:
    """Of boxed columns, half of which end on their upper bound."""

    def costs(cols: int, address: str) -> Costs:
        dlp.generate.boxed(folder / "lp.zarr", 2, cols, client=address)
        return fresh(timed, solve, folder / "lp.zarr", output=folder / "x.zarr", client=address)

    growth(costs, args.cols, folder, table)


def solve(path: Path, **keywords: Any) -> None:
    with reading_back():  # as `dlp solve` does
        status = dlp.solve(path, **keywords).status
    if status != "optimal":
        raise RuntimeError(f"the solve ended as {status}")


def growth(costs: Callable[[int, str], Costs], cols: int, folder: Path, table: Table) -> None:
    measured = []
    with two_workers() as client:
        for size in (cols // 100, cols // 10, cols):  # the first compiles the kernels
            wall, cpu, before, memory = costs(size, client.scheduler.address)
            used = f"{cpu:.2f} s of CPU ({cpu - before:.2f} s after its imports)"
            figures = f"{wall:.1f} s; the driver {used}, {format_bytes(memory)}"
            table.note(f"{size:,} columns", figures)
            measured.append((cpu, memory))
            for store in folder.iterdir():
                shutil.rmtree(store)
    for what, small, large in zip(("CPU time", "memory"), *measured[1:], strict=True):
        table.at_most(f"the driver's {what}, for 10x the columns", large / small, GROWTH, times)


def kills(args: argparse.Namespace, folder: Path, table: Table) -> None:
    """Meanwhile a reader keeps opening the store, and must find it whole or be refused."""
    path, chance, cols = folder / "lp.zarr", random.Random(args.seed), args.cols // 10
    generate(path, args.rows, cols)
    expected, fingerprint = digest(path), open_store(path).fingerprint
    other = partial = struck = 0
    with two_workers() as client, ThreadPoolExecutor(1) as pool:
        for _ in range(2):  # the first time, the workers import dlp
            shutil.rmtree(path)
            seconds, *_ = timed(generate, path, args.rows, cols, client=client)
        for turn in range(args.kills):
            shutil.rmtree(path)
            client.wait_for_workers(2)
            address, victim = chance.choice(sorted(client.run(os.getpid).items()))
            killer = threading.Timer(chance.uniform(0, seconds), os.kill, (victim, signal.SIGKILL))
            began = time.perf_counter()
            writing = pool.submit(generate, path, args.rows, cols, client=client)
            killer.start()
            while not wait([writing], 0.05).done:
                partial += is_partial(path, fingerprint)
            struck += killer.finished.is_set()
            writing.result()
            table.note(f"write {turn + 1}", f"{time.perf_counter() - began:.1f} s")
            other += digest(path) != expected
            while address in client.nthreads():  # until the scheduler knows of the death
                time.sleep(0.05)
    table.note("killed before the write had ended", f"{struck} of {args.kills}")
    table.at_most("stores with other bytes than on threads", other, 0, str)
    table.at_most("partial stores that a reader saw", partial, 0, str)


def is_partial(path: Path, fingerprint: str) -> bool:
    store = None
    with suppress(dlp.StoreError):
        store = open_store(path)
    try:
        return store is not None and not (store.fingerprint == fingerprint and all(store.blocks()))
    except dlp.StoreError:
        return True


def digest(path: Path) -> str:
    """Of the name and the bytes of every file in the store's folder, and of its fingerprint."""
    (folder,) = (each for each in path.iterdir() if each.name != "zarr.json")
    total = hashlib.sha256(open_store(path).fingerprint.encode())
    for file in sorted(each for each in folder.rglob("*") if each.is_file()):
        total.update(file.relative_to(folder).as_posix().encode() + file.read_bytes())
    return total.hexdigest()


CASES = {case.__name__: case for case in (speed, driver, solution, kills)}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--rows", type=count, default=1000)
    parser.add_argument("--cols", type=count, default=10**8, help="`kills` takes a tenth")
    parser.add_argument("--kills", type=count, default=20)
    parser.add_argument("--seed", type=count, default=0)
    args, table = parser.parse_args(), Table()
    with tempfile.TemporaryDirectory() as folder:
        CASES[args.case](args, Path(folder), table)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
