"""From a Parquet dataset in S3 to a decision in S3, on workers that share no folder.

    python benchmarks/table_on_workers.py driver [--rows 1e8]    the driver's part of the work
    python benchmarks/table_on_workers.py kills [--kills 20]     workers die while rows are written

It starts moto's S3, a scheduler and two workers on loopback, each process with a TMPDIR of its own.
`driver` runs `dlp allocate --whole` in a fresh process, on the table and on a tenth of it.
What it writes is checked without dlp: against the table, the limits, and the bound that the
reported prices prove. 10^8 rows take 3 GB in the S3 server, and 20 GB on the workers, all in
TMPDIR. Below that size the driver's imports outweigh its work, so its shares are only shown. The
exit status is 1 if a target is missed.
"""

import argparse
import contextlib
import hashlib
import io
import json
import math
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from measuring import Table, fresh, times

from dlp.cli import flags, main
from dlp.engine.profile import peak_rss
from dlp.support.sizes import format_bytes

OFFERS = 8
FILE_ROWS, LEAST_FILES = 1_000_000, 8
TARGET_ROWS = 10**8
MOST_CPU_SHARE, MOST_BYTES, MOST_TRAFFIC_SHARE, MOST_GROWTH = 0.1, 10**9, 0.01, 2.0

BUCKET = "s3://offers"
LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@dataclass(frozen=True)
class Offers:
    """Eight rows for each user, which lie in eight files, in random order."""

    users: int

    @property
    def url(self) -> str:
        return f"{BUCKET}/table-{self.users}"

    @property
    def bounds(self) -> tuple[float, float, float]:
        """Each offer's stock, the budget, and the least number of visits."""
        return 0.15 * self.users, 0.8 * self.users, 1.9 * self.users

    def files(self) -> Iterator[dict[str, np.ndarray]]:
        count = max(LEAST_FILES, math.ceil(OFFERS * self.users / FILE_ROWS))
        random = np.random.default_rng(0)
        worth, power = random.beta(2, 8, self.users), random.uniform(0.2, 0.9, self.users)
        for number in range(count):
            own = [np.arange((number + k) % count, self.users, count) for k in range(OFFERS)]
            order = random.permutation(sum(map(len, own)))
            user = np.concatenate(own)[order]
            offer = np.repeat(np.arange(OFFERS), list(map(len, own)))[order]
            value = worth[user] * (offer + 1) ** power[user] * random.lognormal(0, 0.2, user.size)
            cost = (offer + 1) * value * random.uniform(0.5, 1.5, user.size)
            visits = random.gamma(2, 1, user.size)
            yield {"user": user, "offer": offer, "value": value, "cost": cost, "visits": visits}

    def command(self, output: str, *more: str) -> list[str]:
        stock, budget, visits = self.bounds
        limits = f"stock: count(*) by offer <= {stock}", f"cost <= {budget}", f"visits >= {visits}"
        words = ["allocate", self.url, "--maximize=value", "--group=user", "--whole", "--overwrite"]
        return [*words, *(f"--limit={each}" for each in limits), f"--output={output}", *more]


class Hosts:
    """An S3 server, a scheduler and workers. Each is a process that only this object ends."""

    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        import s3fs
        from distributed import Client

        self._folder, self._stack, self._started = folder, stack, 0
        with socket.create_server(("127.0.0.1", 0)) as spare:
            port = spare.getsockname()[1]
        self._start("moto.server", "-H", "127.0.0.1", "-p", str(port))
        self.storage = {
            "key": "dummy",
            "secret": "dummy",
            "endpoint_url": f"http://127.0.0.1:{port}",
        }
        file = folder / "scheduler.json"
        self.scheduler = self._start(
            "dask", "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", str(file)
        )
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self._client = stack.enter_context(Client(self.address, set_as_default=False))
        self.workers: list[psutil.Popen] = []
        wait_until(lambda: listens(port))
        self.s3 = s3fs.S3FileSystem(**self.storage, use_listings_cache=False)
        self.s3.mkdir(BUCKET)

    @property
    def storage_flags(self) -> list[str]:
        return [f"--storage-option={name}={value}" for name, value in self.storage.items()]

    def have_workers(self, count: int) -> None:
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) > count:
            self.workers.pop().kill()
        while len(self.workers) < count:
            options = "--no-nanny", "--nthreads", "1", "--memory-limit", "3GB"
            self.workers.append(self._start("dask", "worker", self.address, *LOOPBACK, *options))
        wait_until(lambda: len(self._client.nthreads()) == count)

    def cpu_seconds(self) -> float:
        return sum(sum(each.cpu_times()[:2]) for each in (self.scheduler, *self.workers))

    def private_folder(self) -> Path:
        self._started += 1
        (folder := self._folder / f"host-{self._started}").mkdir()
        return folder

    def put(self, offers: Offers) -> int:
        """The table's size in bytes."""
        for number, columns in enumerate(offers.files()):
            pq.write_table(pa.table(columns), buffer := io.BytesIO())
            self.s3.pipe_file(f"{offers.url}/{number}.parquet", buffer.getvalue())
        return self.s3.du(offers.url)

    def files_at(self, url: str) -> dict[str, bytes]:
        found = sorted(self.s3.find(url))
        return {os.path.basename(path): self.s3.cat_file(path) for path in found}

    def _start(self, *words: str) -> psutil.Popen:
        folder = self.private_folder()
        log = self._stack.enter_context(open(folder / "log", "w"))  # noqa: SIM115
        process = psutil.Popen(
            [sys.executable, "-m", *words],
            cwd=folder,
            env={**os.environ, "TMPDIR": str(folder)},
            stdout=log,
            stderr=subprocess.STDOUT,
        )
        self._stack.callback(end, process)
        return process


def end(process: psutil.Popen) -> None:
    if process.poll() is None:
        process.kill()
        process.wait()


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition: Callable[[], object]) -> None:
    began = time.monotonic()
    while not condition():
        if time.monotonic() > began + 300:
            raise TimeoutError("a server or a worker has not started")
        time.sleep(0.05)


@dataclass(frozen=True)
class DriverRun:
    reported: dict[str, Any]
    seconds: float
    cpu_seconds: float  # of the whole process, with its imports
    peak_bytes: int
    traffic: int


def drive(command: list[str], folder: Path) -> DriverRun:
    """In a process of its own, all of whose sockets are counted."""
    os.environ["TMPDIR"] = tempfile.tempdir = str(folder)
    moved, started = [], time.perf_counter()

    def counting(method: Callable[..., Any]) -> Callable[..., Any]:
        def counted(*args: Any) -> Any:
            done = method(*args)
            moved.append(len(args[1]) if done is None else done if type(done) is int else len(done))
            return done

        return counted

    for name in ("send", "sendall", "sendmsg", "recv", "recv_into"):
        setattr(socket.socket, name, counting(getattr(socket.socket, name)))
    reported = run_command(command)
    seconds = time.perf_counter() - started
    return DriverRun(reported, seconds, time.process_time(), peak_rss(), sum(moved))


def run_command(command: list[str]) -> dict[str, Any]:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main([*command, "--json"])
    return json.loads(printed.getvalue())


def check_decision(table: Table, offers: Offers, files: dict[str, bytes], reported: Any) -> None:
    parts = [pq.read_table(pa.BufferReader(f)) for n, f in files.items() if n.endswith(".parquet")]
    chosen, (stock, budget, visits) = pa.concat_tables(parts), offers.bounds
    written = {name: chosen[name].to_numpy() for name in chosen.column_names}
    kept = bool(
        (written["share"] == 1).all()
        and np.bincount(written["user"]).max() == 1
        and np.bincount(written["offer"]).max() <= stock
        and math.fsum(written["cost"]) <= budget
        and math.fsum(written["visits"]) >= visits
    )
    table.check("  whole, and within every limit", str(kept), "True", kept)

    # By duality, prices of the right signs bound the value of any decision.
    prices = {name: limit["price"] for name, limit in reported["limits"].items()}
    of_stock = np.array([prices["stock"][str(offer)] for offer in range(OFFERS)]).clip(0)
    of_cost, of_visits = max(prices["cost"], 0.0), min(prices["visits"], 0.0)
    gains, offer_of, done, same = np.zeros(offers.users), np.full(offers.users, -1), 0, True
    offer_of[written["user"]] = written["offer"]
    for rows in offers.files():
        spent = of_stock[rows["offer"]] + of_cost * rows["cost"] + of_visits * rows["visits"]
        np.maximum.at(gains, rows["user"], rows["value"] - spent)
        taken = offer_of[rows["user"]] == rows["offer"]
        span = slice(done, done := done + np.count_nonzero(taken))
        same &= all(np.array_equal(written[name][span], rows[name][taken]) for name in rows)
    same &= done == len(chosen)
    table.check("  the table's own rows, in its order", str(same), "True", same)
    bound = gains.sum() + stock * of_stock.sum() + budget * of_cost + visits * of_visits
    # A vertex splits at most one user for each limit, and rounding should lose less than those.
    allowed = (OFFERS + 2) * written["value"].mean() / bound + 1e-7
    loss = 1 - math.fsum(written["value"]) / bound
    table.at_most("  value below the bound of the prices", loss, allowed, "{:.1e}".format)


def measure_driver(table: Table, hosts: Hosts, rows: int, output: str, more: list[str]) -> None:
    more, runs = [*more, *hosts.storage_flags, f"--scheduler={hosts.address}"], []
    hosts.put(warm_up := Offers(10_000))  # which compiles the kernels
    fresh(drive, warm_up.command(output, *more), hosts.private_folder())
    for offers in (Offers(rows // OFFERS // 10), Offers(rows // OFFERS)):
        size, before = hosts.put(offers), hosts.cpu_seconds()
        runs.append(run := fresh(drive, offers.command(output, *more), hosts.private_folder()))
        others = hosts.cpu_seconds() - before
        table.note(f"{OFFERS * offers.users:,} rows", format_bytes(size))
        status, passes = run.reported["status"], run.reported["passes"]
        table.note("  time", f"{run.seconds:.1f} s, {passes} passes, {status}")
        check_decision(table, offers, hosts.files_at(output), run.reported)
        table.note("  CPU time", f"driver {run.cpu_seconds:.1f} s, cluster {others:.1f} s")
        table.note("  driver's traffic", format_bytes(run.traffic))
        table.at_most("  driver's peak memory", run.peak_bytes, MOST_BYTES, format_bytes)
        for what, share, most in (
            ("CPU time", run.cpu_seconds / (run.cpu_seconds + others), MOST_CPU_SHARE),
            ("table's bytes", run.traffic / size, MOST_TRAFFIC_SHARE),
        ):
            if OFFERS * offers.users >= TARGET_ROWS:
                table.at_most(f"  driver's share of the {what}", share, most, "{:.2%}".format)
            else:
                table.note(f"  driver's share of the {what}", f"{share:.2%}")
    small, large = runs
    cpu, memory = large.cpu_seconds / small.cpu_seconds, large.peak_bytes / small.peak_bytes
    table.at_most("driver's CPU time for ten times the rows", cpu, MOST_GROWTH, times)
    table.at_most("driver's memory for ten times the rows", memory, MOST_GROWTH, times)


def measure_kills(
    table: Table, hosts: Hosts, rows: int, output: str, more: list[str], kills: int
) -> None:
    from dlp.allocation.chosen import SolvedTable

    hosts.put(offers := Offers(rows // OFFERS))
    command = offers.command(output, *more, *hosts.storage_flags, f"--scheduler={hosts.address}")
    random, write, seconds, struck = np.random.default_rng(0), SolvedTable.write, [], 0

    def written(workers: int, kill_after: float | None = None) -> dict[str, str]:
        def watched(*args: Any) -> None:
            nonlocal struck
            victim, began = hosts.workers[random.integers(workers)], time.perf_counter()
            timer = threading.Timer(kill_after or 0, end, [victim])
            if kill_after is not None:
                timer.start()
            write(*args)
            timer.cancel()
            struck += victim.poll() is not None
            seconds.append(time.perf_counter() - began)

        hosts.have_workers(workers)
        with contextlib.suppress(FileNotFoundError):
            hosts.s3.rm(output, recursive=True)
        with mock.patch.object(SolvedTable, "write", watched):
            reported = run_command(command)
        files = hosts.files_at(output)
        if len(seconds) == 1:
            table.note(f"{OFFERS * offers.users:,} rows", f"{len(files)} files are written")
            check_decision(table, offers, files, reported)
        return {name: hashlib.sha256(contents).hexdigest() for name, contents in files.items()}

    expected, same = written(2), 0
    while struck < kills:  # a kill that comes after the end does not count
        before = struck
        found = written(2, random.uniform(0, min(seconds)))
        same += found == expected and struck > before
    table.check("the same bytes after a kill", f"{same} of {kills}", "all", same == kills)
    for count in (1, 3):
        equal = written(count) == expected
        table.check(f"the same bytes on {count} and on 2 workers", str(equal), "True", equal)


def run() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("case", choices=("driver", "kills"))
    parser.add_argument("--rows", type=flags.count, help="by default 1e8, or 1e6 for kills")
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--memory-limit", help="by default 1GB, or 400MB for kills")
    parser.add_argument("--one-file", action="store_true", help="write no folder")
    parser.add_argument("--progress", action="store_true")
    args, table = parser.parse_args(), Table()
    # Nothing here may look for credentials, or reach a proxy.
    os.environ.update(AWS_EC2_METADATA_DISABLED="true", NO_PROXY="127.0.0.1", no_proxy="127.0.0.1")
    output = f"{BUCKET}/chosen{'.parquet' if args.one_file else '/'}"
    memory = args.memory_limit or ("400MB" if args.case == "kills" else "1GB")
    more = [f"--memory-limit={memory}", *["--quiet"] * (not args.progress)]
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        (hosts := Hosts(Path(folder), stack)).have_workers(2)
        if args.case == "kills":
            measure_kills(table, hosts, args.rows or 10**6, output, more, args.kills)
        else:
            measure_driver(table, hosts, args.rows or TARGET_ROWS, output, more)
    return int(table.missed)


if __name__ == "__main__":
    sys.exit(run())
