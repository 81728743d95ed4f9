"""Kill or freeze a worker at a random moment of each solve, and compare with undisturbed ones.

    python benchmarks/faults.py [--fault kill|freeze] [--runs 20] [--rows 100] [--cols 400000]

The runs cycle through golikov and ipm, screened and not. Each has a cluster of its own. One of two
workers is killed, and started again as under `workers=`. One of three is frozen, for good, and the
solve must then give the same digits at most 30 s later. The exit status is 1 if any run misses.
"""

import argparse
import itertools
import os
import random
import signal
import sys
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

from distributed import Client

import dlp
from dlp.engine.cluster.local import local_cluster

CASES = list(itertools.product(("golikov", "ipm"), (True, False)))
OBJECTIVE_ERROR = 1e-8
FREEZE_DELAY = 30.0
SIGNALS = {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}
WORKERS = {"kill": 2, "freeze": 3}


@dataclass(frozen=True)
class Trial:
    undisturbed: dlp.Result
    disturbed: dlp.Result
    fault: str
    moment: float

    @property
    def error(self) -> float:
        expected = self.undisturbed.objective
        return abs(self.disturbed.objective - expected) / (1 + abs(expected))

    @property
    def passed(self) -> bool:
        optimal = self.undisturbed.status == self.disturbed.status == "optimal"
        if self.fault == "freeze":
            delay = self.disturbed.seconds - self.undisturbed.seconds
            return optimal and self.error == 0 and delay <= FREEZE_DELAY
        return optimal and self.error <= OBJECTIVE_ERROR


def trial(store: Path, method: str, screening: bool, seed: int, fault: str, workers: int) -> Trial:
    chance = random.Random(seed)
    with (
        local_cluster(workers, threads=1) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):

        def solve() -> dlp.Result:
            return dlp.solve(store, method, screening=screening, client=client)

        dlp.solve(store, method, screening=screening, client=client, max_iter=1)  # loads kernels
        undisturbed = solve()
        victim = chance.choice(sorted(client.run(os.getpid).values()))
        moment, struck = chance.uniform(0, undisturbed.seconds), threading.Event()

        def strike() -> None:
            os.kill(victim, SIGNALS[fault])
            struck.set()

        while True:
            timer = threading.Timer(moment, strike)
            timer.start()
            try:
                disturbed = solve()
            finally:
                timer.cancel()
                timer.join()
            if struck.is_set():
                return Trial(undisturbed, disturbed, fault, moment)
            moment = chance.uniform(0, disturbed.seconds)  # the solve was over first


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--fault", choices=SIGNALS, help="by default, each in turn")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--rows", type=int, default=100)
    parser.add_argument("--cols", type=int, default=400_000)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()

    met = [compare(fault, args) for fault in SIGNALS if args.fault in (None, fault)]
    return int(not all(met))


def compare(fault: str, args: argparse.Namespace) -> bool:
    print(f"{fault} one of {(workers := args.workers or WORKERS[fault])} workers")
    print("seed  method   screening  struck at  undisturbed  disturbed  status    difference")
    passed = 0
    with tempfile.TemporaryDirectory(prefix="dlp-benchmark-") as folder:
        store = Path(folder, "lp.zarr")
        for seed, (method, screening) in zip(range(args.runs), itertools.cycle(CASES)):
            dlp.generate.golikov(store, args.rows, args.cols, 0.05, seed, blocks=12, overwrite=True)
            run = trial(store, method, screening, seed, fault, workers)
            passed += run.passed
            print(
                f"{seed:4}  {method:8} {screening!s:9} {run.moment:8.2f} s "
                f"{run.undisturbed.seconds:10.2f} s {run.disturbed.seconds:8.2f} s  "
                f"{run.disturbed.status:9} {run.error:.0e}",
                flush=True,
            )
    print(f"{passed} of {args.runs} runs passed; the target is all")
    return passed == args.runs


if __name__ == "__main__":
    sys.exit(main())
