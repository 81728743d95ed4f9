"""G(500, 10^7) on two workers: with screening, without, and with one worker busy.

    python benchmarks/workers.py [--against CHECKOUT] [--cols 1e7] [--runs 5]
    python benchmarks/workers.py --crowd 100 [--against CHECKOUT] [--runs 5]

It measures the dlp that Python imports, so PYTHONPATH chooses the checkout. With --against it also
measures that other checkout, by turns, and compares. Workers have one thread each, and have loaded
their kernels. Times are medians. The exit status is 1 if a target is missed.

With --crowd it measures only the scheduler's CPU time for a pass, on that many workers. The
scheduler has a process of its own, the workers share another, and each has a tiny block. So a pass
lasts far longer than on real hosts, and the time that heartbeats take meanwhile is subtracted.
"""

import argparse
import asyncio
import json
import logging
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
import numpy as np
from distributed import Client, Scheduler, Worker
from measuring import Table, times

import dlp
from dlp.engine.cluster.local import LOOPBACK, QUIET, local_cluster
from dlp.engine.launch import launch, recording_passes
from dlp.engine.lp import LP
from dlp.model.options import Options
from dlp.sources.problem import as_source

SLOWDOWNS = {"screening": 1.15, "no screening": 1.35}
BUSY_SLOWDOWN = 1.25
CROWD_PASSES = 16

Figures = dict[str, list[float]]


@contextmanager
def ready_workers(count: int, store: str) -> Iterator[Client]:
    with (
        local_cluster(count, threads=1) as cluster,
        Client(cluster, set_as_default=False, direct_to_workers=True) as client,
    ):
        dlp.solve(store, client=client)
        dlp.solve(store, "golikov", screening=False, client=client, max_iter=3)
        yield client


def timed(store: str, client: Client, status: str = "optimal", **keywords: Any) -> float:
    method = "golikov" if keywords.get("screening") is False else "auto"
    started = time.perf_counter()
    result = dlp.solve(store, method, client=client, **keywords)
    if result.status not in (status, "optimal"):
        sys.exit(f"a solve ended as {result.status}, not as {status}")
    return time.perf_counter() - started


def on_two_workers(store: str) -> Figures:
    with ready_workers(2, store) as client:
        screened = [timed(store, client) for _ in range(3)]
        with recording_passes() as passes:
            whole = timed(store, client, screening=False)
    overheads = [each.communication for each in passes]
    return {"screening": screened, "no screening": [whole], "communication": overheads}


def with_a_busy_worker(store: str, runs: int, table: Table) -> None:
    cases = {
        "screening": {},
        "no screening, time_limit=3": {"screening": False, "time_limit": 3, "status": "time_limit"},
    }

    def median(client: Client, case: str, runs: int) -> float:
        return statistics.median(timed(store, client, **cases[case]) for _ in range(runs))

    table.note("one worker; two, of which one is busy", "")
    for case in cases:
        with ready_workers(1, store) as client:
            alone = median(client, case, runs)
        with ready_workers(2, store) as client:
            other = client.submit(time.sleep, 60, workers=[min(client.nthreads())])
            while not any(other.key in keys for keys in client.processing().values()):
                time.sleep(0.01)
            beside = median(client, case, 1)
            if not other.done():  # or else the solve has waited for it
                beside = median(client, case, runs)
        table.note(case, f"{seconds(alone)}; {seconds(beside)}")
        table.at_most("  ratio", beside / alone, BUSY_SLOWDOWN, times)


async def serve(address: str | None, count: int) -> None:
    """A scheduler with Dask's own settings, or else workers, until standard input closes."""
    logging.disable(logging.CRITICAL)
    local = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0"}
    if address is None:
        address = (await Scheduler(port=0, dashboard=False, **local)).address
    else:
        dask.config.set(QUIET | {"distributed.admin.system-monitor.interval": "1h"})
        for _ in range(count):
            await Worker(address, nthreads=1, memory_limit=0, **local)
    print(address, flush=True)
    await asyncio.to_thread(sys.stdin.read)
    os._exit(0)


@contextmanager
def crowd(count: int) -> Iterator[Client]:
    with ExitStack() as stack:
        environment = {**os.environ, "TMPDIR": stack.enter_context(tempfile.TemporaryDirectory())}
        address = ""
        for _ in range(2):
            command = [sys.executable, __file__, "--crowd", str(count), "--serve", address]
            pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            server: Any = stack.enter_context(subprocess.Popen(command, env=environment, **pipes))
            address = server.stdout.readline().strip()
        yield stack.enter_context(Client(address, set_as_default=False))


def in_a_crowd(count: int) -> Figures:
    """Seconds of the scheduler's CPU, for a pass and for as long a time without any."""
    A, y = np.ones((1, 10 * count)), np.ones(100)
    source = as_source(dlp.Problem(np.ones(10 * count), A, 0, 1), count)
    with crowd(count) as client, launch(source, Options(client=client)) as (engine, _):
        lp = LP.of(engine)
        costs = lp.derive(getattr, lp.block, "c")

        def cpu_seconds() -> float:
            return float(client.run_on_scheduler(time.process_time))

        while not engine.profile or engine.profile[-1].tasks < count:
            lp.sweep(np.outer, costs, y)
        before, started = cpu_seconds(), time.perf_counter()
        for _ in range(CROWD_PASSES):
            lp.sweep(np.outer, costs, y)
        after, seconds = cpu_seconds(), time.perf_counter() - started
        time.sleep(seconds)
        busy, idle = (after - before) / CROWD_PASSES, (cpu_seconds() - after) / CROWD_PASSES
    return {"a pass": [busy], "as long idle": [idle], "the difference": [busy - idle]}


def compare_crowds(checkouts: list[Path], count: int, runs: int, table: Table) -> None:
    arguments = "--crowd", str(count), "--measure", ""
    figures = [[in_checkout(each, *arguments) for each in checkouts] for _ in range(runs)]
    table.note(f"the scheduler's CPU time, with {count} workers", "; ".join(map(str, checkouts)))
    for case in ("a pass", "as long idle", "the difference"):
        medians = medians_of(figures, case)
        table.note(case, "; ".join(map(seconds, medians)))
    if len(medians) > 1:
        table.note("  ratio", times(medians[0] / medians[1]))


def medians_of(runs: list[list[Figures]], case: str) -> list[float]:
    """For each checkout."""
    return [
        statistics.median(value for figures in each for value in figures[case])
        for each in zip(*runs, strict=True)
    ]


def in_checkout(checkout: Path, *arguments: str) -> Figures:
    command = [sys.executable, __file__, *arguments]
    environment = {**os.environ, "PYTHONPATH": str(checkout.resolve())}
    return json.loads(subprocess.check_output(command, env=environment))


def seconds(value: float) -> str:
    return f"{value:.3f} s"


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--cols", type=lambda text: int(float(text)), default=10**7)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--measure", metavar="STORE", help=argparse.SUPPRESS)
    parser.add_argument("--crowd", type=int, metavar="WORKERS")
    parser.add_argument("--serve", metavar="SCHEDULER", help=argparse.SUPPRESS)
    args, table = parser.parse_args(), Table()
    if args.serve is not None:
        asyncio.run(serve(args.serve or None, args.crowd))
    if args.measure is not None:
        print(json.dumps(in_a_crowd(args.crowd) if args.crowd else on_two_workers(args.measure)))
        return 0
    checkouts = [Path(dlp.__file__).parents[1], *filter(None, [args.against])]
    if args.crowd:
        compare_crowds(checkouts, args.crowd, args.runs, table)
        return 0
    with tempfile.TemporaryDirectory(prefix="dlp-benchmark-") as folder:
        dlp.generate.golikov(store := os.path.join(folder, "lp.zarr"), 500, args.cols, 0.01)
        os.sync()  # so that writing the store back does not slow what is measured
        runs = [
            [in_checkout(each, "--measure", store) for each in checkouts] for _ in range(args.runs)
        ]
        table.note("two workers", "; ".join(map(str, checkouts)))
        for case in (*SLOWDOWNS, "communication"):
            medians = medians_of(runs, case)
            label = case if case in SLOWDOWNS else f"{case} in a pass without screening"
            table.note(label, "; ".join(map(seconds, medians)))
            if args.against and case in SLOWDOWNS:
                table.at_most("  ratio", medians[0] / medians[1], SLOWDOWNS[case], times)
        with_a_busy_worker(store, args.runs, table)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
