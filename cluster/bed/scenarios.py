"""What `python -m cluster.bed test` runs on the driver's host."""

import argparse
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import dask
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import Client

import dlp
from cluster.bed import decision
from cluster.bed.bed import Bed, control
from cluster.bed.judging import FailureError, chosen, judge, require, require_close
from cluster.bed.layout import BUCKET, SCHEDULER, SCRATCH
from cluster.bed.problems import Farm, WideLP
from dlp.storage import open_solution, open_store

FAULT_STEP = 3
"""The step after which a fault strikes. By then each worker holds state that must be replayed."""

CLUSTER_WAIT = 9
"""Seconds, in place of dlp's 30. A silent worker is left out after about half of them."""

LONGEST_STALL = 60
"""Seconds that a fault may hold a solve up. Left to Dask, a silent worker would take 300."""

TIME_LIMIT = 240
"""Seconds after which a solve that hangs is ended, and so fails."""

CAPPED_RATE = 10**7
"""Bytes a second: so few that the cap, and not this machine, is what limits a link."""

SHORT = ("hosts", "table", "two-stage", "partition", "killed")
"""The scenarios of the short form. The kill is last, so that no worker has to be started again."""


@dataclass
class Scenarios:
    bed: Bed
    client: Client
    rows: int

    @cached_property
    def lp(self) -> WideLP:
        return WideLP()

    @cached_property
    def url(self) -> str:
        url = f"{BUCKET}/wide.zarr"
        dlp.write(url, self.lp.problem, blocks=2 * self.bed.layout().workers, overwrite=True)
        return url

    def hosts(self) -> str:
        """The bed itself: no host sees another's files, or has a route beyond the switch."""
        bed, hosts = self.bed, self.bed.layout().addresses
        for host in hosts:
            made = bed.run(host, ["sh", "-ec", f'touch "$TMPDIR/mark-{host}" /var/mark-{host}'])
            require(made.status == 0, made.output)
        for host in hosts:
            marks = bed.run(host, ["sh", "-c", 'ls "$TMPDIR" /var | grep ^mark-']).output.split()
            require(marks == [f"mark-{host}"] * 2, f"{host} sees the files {marks}")
            routes = bed.run(host, ["sh", "-c", "ip -4 route; ip -6 route"]).output.splitlines()
            reached = {route.split()[0] for route in routes} - {"fe80::/64"}
            require(reached == {"192.0.2.0/24"}, f"{host} has the routes {routes}")
        return f"{len(hosts)} hosts, each with files of its own and no route out"

    def table(self) -> str:
        return decision.decide(self.bed, self.rows)

    def two_stage(self) -> str:
        farm, output = Farm(parts=4), f"{BUCKET}/farm.zarr"
        with dlp.recording_passes() as passes:
            result = self._solve(farm.problem, output=output, overwrite=True)
        require(result.status == "optimal", f"the status is {result.status}: {result.message}")
        require(sum(each.bytes_to_driver for each in passes) > 0, "no pass ran on the workers")
        optimum, planted = farm.optimum(), open_solution(output).x.part(0, 3)
        require_close(farm.optimum(planted), optimum, "the optimum of the written first stage")
        seen = require_close(result.objective, optimum, "HiGHS's optimum")
        return f"{farm.parts * farm.YEARS:,} scenarios, by {result.method}; {seen}"

    def check(self) -> str:
        """`dlp cluster-check` must measure a capped link, and find each fault set for it."""
        bed, layout, own = self.bed, self.bed.layout(), f"{SCRATCH}/wide.zarr"
        bed.cap_links(CAPPED_RATE)
        try:
            sound = self._check(self.url, f"--output={BUCKET}/solution.zarr")
        finally:
            bed.cap_links(layout.link_rate)
        require(sound["passed"], f"a sound cluster fails: {sound['findings']}")
        rates = [
            each["link"]["bytes_per_second"] for each in sound["hosts"].values() if "link" in each
        ]
        # A busy machine may be slower than the cap, but nothing is much faster.
        near = len(rates) == layout.workers and 0.5 < max(rates) / CAPPED_RATE < 1.2
        require(near, f"links of {CAPPED_RATE:,} bytes a second were measured as {rates}")

        dlp.write(own, self.lp.problem, overwrite=True)
        bed.isolate_workers()
        pq.write_table(pa.table({"value": [1.0]}), table := f"{SCRATCH}/offers.parquet")
        places = own, f"--table={table}", f"--output={SCRATCH}/solution.zarr"
        found = self._check(*places, f"--wait={CLUSTER_WAIT}")["findings"]
        counts = Counter((each["check"], each["verdict"]) for each in found for _ in each["hosts"])
        faults = (
            ("store", "failed"),
            ("table", "warning"),
            ("output", "warning"),
            ("links", "failed"),
        )
        named = all(counts[fault] == layout.workers for fault in faults)
        require(named, f"with private folders and no links, it finds {found}")
        return f"{max(rates) / CAPPED_RATE:.0%} of a link's cap measured; four faults found"

    def _check(self, *words: str) -> dict[str, Any]:
        command = ["python", "-m", "dlp", "cluster-check", f"--scheduler={SCHEDULER}", *words]
        return self.bed.run("driver", [*command, "--quiet", "--json"], seconds=TIME_LIMIT).json()

    def store(self) -> str:
        """The workers write a store in S3, and one is killed as soon as it has sent a block."""
        bed, (victim, *_) = self.bed, self.bed.layout().worker_names
        shape = {"rows": 20, "cols": 400_000, "density": 0.2, "blocks": 40, "overwrite": True}
        dlp.generate.golikov(own := f"{SCRATCH}/alone.zarr", **shape)
        block_bytes, before = open_store(own).nbytes / shape["blocks"], bed.usage()[victim]
        with ThreadPoolExecutor(1) as pool:
            url = f"{BUCKET}/together.zarr"
            writing = pool.submit(dlp.generate.golikov, url, client=self.client, **shape)
            while bed.usage()[victim].since(before).sent < block_bytes and not writing.done():
                time.sleep(0.02)
            in_time = not writing.done()
            bed.kill(victim)
            writing.result()
        require(in_time, f"the store was written before {victim} had sent a block")
        ours, theirs = dlp.read(own), dlp.read(url)
        same = (ours.A != theirs.A).nnz == 0 and np.array_equal(ours.c, theirs.c)
        require(same and np.array_equal(ours.row_lower, theirs.row_lower), "the two LPs differ")
        require(open_store(own).fingerprint == open_store(url).fingerprint, "the two stores differ")
        return f"without {victim}, the same store as one process writes"

    def killed(self) -> str:
        return self._survive(self.bed.kill, silent=False)

    def frozen(self) -> str:
        return self._survive(self.bed.freeze, silent=True)

    def partition(self) -> str:
        return self._survive(self.bed.cut_off, silent=True)

    def isolated(self) -> str:
        """Workers that reach the scheduler but not one another. Dask would retry for ever."""
        fault = _Fault(self.bed, lambda _: self.bed.isolate_workers())
        try:
            result = self._solve_through(fault)
        except dlp.ClusterError as error:
            waited, layout = time.monotonic() - fault.times[-1], self.bed.layout()
            named = any(f"{layout.addresses[each]}:" in str(error) for each in layout.worker_names)
            require(fault.victim and named, f"the error names no isolated worker: {error}")
            require(waited <= LONGEST_STALL, f"the error came only after {waited:.0f} s")
            return f"after {waited:.0f} s: {error}"
        raise FailureError(f"the solve went on, to the status {result.status}")

    def _survive(self, strike: Callable[[str], None], silent: bool) -> str:
        fault, lp = _Fault(self.bed, strike), self.lp
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", dlp.DlpWarning)
            result = self._solve_through(fault)
        require(result.status == "optimal", f"the status is {result.status}: {result.message}")
        require(fault.victim and len(fault.times) > FAULT_STEP, "the solve ended before the fault")
        if silent:
            notice = f"solving without tcp://{self.bed.layout().addresses[fault.victim]}:"
            require(any(notice in str(each.message) for each in caught), f"nothing said {notice!r}")
        stall = np.diff(fault.times[FAULT_STEP - 1 :]).max()
        require(stall <= LONGEST_STALL, f"the solve stalled for {stall:.0f} s")
        missed = max(np.abs(lp.A @ result.x - lp.b).max(), -result.x.min())
        require(missed <= 1e-6, f"x misses a row or a bound by {missed:.0e}")
        seen = require_close(lp.c @ result.x, lp.optimum, "HiGHS's optimum")
        return f"without {fault.victim}, after a stall of {stall:.0f} s; {seen}"

    def _solve_through(self, fault: "_Fault") -> dlp.Result:
        """On all columns, so that every step needs the workers and their state."""
        with dask.config.set({"dlp.cluster-wait": CLUSTER_WAIT}):
            return self._solve(self.url, "ipm", screening=False, callback=fault)

    def _solve(self, *arguments: object, **keywords: object) -> dlp.Result:
        self.client.wait_for_workers(self.bed.layout().workers, timeout=TIME_LIMIT)
        return dlp.solve(*arguments, client=self.client, time_limit=TIME_LIMIT, **keywords)


class _Fault:
    """A solve's callback. It strikes the worker that has sent the most, which surely has shards."""

    def __init__(self, bed: Bed, strike: Callable[[str], None]) -> None:
        self._bed, self._strike = bed, strike
        self.times: list[float] = []  # of the steps
        self.victim = ""

    def __call__(self, _: dlp.Iteration) -> None:
        self.times.append(time.monotonic())
        if len(self.times) == 1:
            self._before = self._bed.usage()
        elif len(self.times) == FAULT_STEP:
            now, workers = self._bed.usage(), self._bed.layout().worker_names
            self.victim = max(workers, key=lambda name: now[name].since(self._before[name]).sent)
            self._strike(self.victim)


SCENARIOS = {
    "hosts": Scenarios.hosts,
    "table": Scenarios.table,
    "two-stage": Scenarios.two_stage,
    "frozen": Scenarios.frozen,
    "partition": Scenarios.partition,
    "isolated": Scenarios.isolated,
    "check": Scenarios.check,
    "store": Scenarios.store,
    "killed": Scenarios.killed,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--rows", type=int, required=True)
    parser.add_argument("--short", action="store_true")
    arguments = parser.parse_args()
    names = chosen(arguments.names or (SHORT if arguments.short else ()), SCENARIOS)
    dask.config.set({"dlp.all-workers": True})  # these LPs are too small to need many
    with Client(SCHEDULER, set_as_default=False) as client:
        scenarios = Scenarios(bed := control(), client, arguments.rows)
        return judge(bed, {name: partial(SCENARIOS[name], scenarios) for name in names})


if __name__ == "__main__":
    sys.exit(main())
