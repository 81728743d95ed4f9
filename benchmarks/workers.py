"""G(500, 10^7) on two workers: with screening, without, and with one worker busy.

    python benchmarks/workers.py [--against CHECKOUT] [--cols 1e7] [--runs 5]

It measures the dlp that Python imports, so PYTHONPATH chooses the checkout. With --against it also
measures that other checkout, by turns, and compares. Workers have one thread each, and have loaded
their kernels. Times are medians. The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import Client
from measuring import Table, times

import dlp
from dlp.engine.cluster.local import local_cluster
from dlp.engine.launch import recording_passes

SLOWDOWNS = {"screening": 1.15, "no screening": 1.35}
BUSY_SLOWDOWN = 1.25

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


def in_checkout(checkout: Path, store: str) -> Figures:
    command = [sys.executable, __file__, "--measure", store]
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
    args, table = parser.parse_args(), Table()
    if args.measure:
        print(json.dumps(on_two_workers(args.measure)))
        return 0
    checkouts = [Path(dlp.__file__).parents[1], *filter(None, [args.against])]
    with tempfile.TemporaryDirectory(prefix="dlp-benchmark-") as folder:
        dlp.generate.golikov(store := os.path.join(folder, "lp.zarr"), 500, args.cols, 0.01)
        os.sync()  # so that writing the store back does not slow what is measured
        runs = [[in_checkout(each, store) for each in checkouts] for _ in range(args.runs)]
        table.note("two workers", "; ".join(map(str, checkouts)))
        for case in (*SLOWDOWNS, "communication"):
            medians = [
                statistics.median(value for figures in each for value in figures[case])
                for each in zip(*runs, strict=True)
            ]
            label = case if case in SLOWDOWNS else f"{case} in a pass without screening"
            table.note(label, "; ".join(map(seconds, medians)))
            if args.against and case in SLOWDOWNS:
                table.at_most("  ratio", medians[0] / medians[1], SLOWDOWNS[case], times)
        with_a_busy_worker(store, args.runs, table)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(main())
