"""Cut one worker's network in mid-solve, and check the answer. Needs Linux, root and iproute2.

    python cluster/partition.py [--workers 3] [--isolate]

The scheduler, each worker and the driver are hosts in network namespaces of their own, on a bridge
in one more. None has a route to anything else, and this machine's own network is not touched.
Unlike a killed worker, one that is cut off closes no connection: it only falls silent.
With --isolate, all workers reach the scheduler but not one another, which must be a ClusterError.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from distributed import Client

import dlp

SUBNET = "192.0.2"  # reserved for examples
SCHEDULER = f"tcp://{SUBNET}.1:8786"
CUT_AT_ITERATION = 3
LONGEST_STALL = 30
TIME_LIMIT = 600


def ip(*arguments: str) -> None:
    subprocess.run(["ip", *arguments], check=True)


class Network:
    """Host n has the address SUBNET.n, and is plugged into the switch's port `port<n>`."""

    def __init__(self, cleanup: ExitStack, folder: str) -> None:
        self._cleanup = cleanup
        self._folder = folder
        self._hosts = 0
        self.switch = self._namespace("switch")
        ip("-n", self.switch, "link", "add", "bridge0", "up", "type", "bridge")

    def start(self, *arguments: str) -> subprocess.Popen[bytes]:
        """Run Python on a new host. `{address}` in an argument stands for the host's own."""
        self._hosts += 1
        host, port = self._namespace(f"host{self._hosts}"), f"port{self._hosts}"
        address = f"{SUBNET}.{self._hosts}"
        ip("-n", self.switch, "link", "add", port, "type", "veth", "peer", "eth0", "netns", host)
        ip("-n", self.switch, "link", "set", port, "master", "bridge0", "up")
        ip("-n", host, "address", "add", f"{address}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            ip("-n", host, "link", "set", device, "up")
        command = [sys.executable, *(each.replace("{address}", address) for each in arguments)]
        process = subprocess.Popen(
            ["ip", "netns", "exec", host, *command],
            env={**os.environ, "TMPDIR": self._folder, "DASK_LOGGING__DISTRIBUTED": "critical"},
        )
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        return process

    def _namespace(self, role: str) -> str:
        ip("netns", "add", name := f"dlp-{os.getpid()}-{role}")
        self._cleanup.callback(ip, "netns", "delete", name)
        return name


def stage(workers: int) -> int:
    listening = ("--host", "{address}", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as cleanup:
        folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="dlp-partition-"))
        network = Network(cleanup, folder)
        network.start("-m", "dask", "scheduler", *listening)
        for _ in range(workers):
            network.start(
                "-m", "dask", "worker", SCHEDULER, "--no-nanny", "--nthreads=1", *listening
            )
        driver = network.start(__file__, *sys.argv[1:], f"--drive={network.switch}")
        return driver.wait(TIME_LIMIT)


def drive(workers: int, switch: str, isolate: bool) -> int:
    store = Path(tempfile.gettempdir(), "lp.zarr")
    planted = dlp.generate.golikov(store, rows=100, cols=200_000, density=0.05, blocks=12)
    steps: list[float] = []

    def cut(_: dlp.Iteration) -> None:
        steps.append(time.monotonic())
        if len(steps) == CUT_AT_ITERATION and isolate:
            for host in range(2, 2 + workers):
                port = ("dev", f"port{host}", "type", "bridge_slave")
                ip("-n", switch, "link", "set", *port, "isolated", "on")
        elif len(steps) == CUT_AT_ITERATION:
            # Off the bridge but still up, so that the host sees no loss of carrier either.
            ip("-n", switch, "link", "set", f"port{1 + workers}", "nomaster")
            print(f"cut off {SUBNET}.{1 + workers} at iteration {len(steps)}", flush=True)

    with Client(SCHEDULER, timeout=120) as client:
        client.wait_for_workers(workers, timeout=120)
        try:
            result = dlp.solve(store, "golikov", screening=False, client=client, callback=cut)
        except dlp.ClusterError as fault:
            print(f"{time.monotonic() - steps[-1]:.0f} s after the last step: {fault}")
            return int(not isolate)
    error = abs(result.objective - planted.objective) / abs(planted.objective)
    stall = steps[CUT_AT_ITERATION] - steps[CUT_AT_ITERATION - 1]
    print(f"{result.status}, after a stall of {stall:.0f} s")
    print(f"the objective is within {error:.0e} of the planted one")
    return int(not (result.status == "optimal" and error <= 1e-8 and stall <= LONGEST_STALL))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--workers", type=int, default=3)
    parser.add_argument("--isolate", action="store_true")
    parser.add_argument("--drive", metavar="SWITCH", help=argparse.SUPPRESS)
    args = parser.parse_args()
    sys.exit(drive(args.workers, args.drive, args.isolate) if args.drive else stage(args.workers))
