"""Dask clusters on loopback. A test module gets a fixture by importing it."""

import contextlib
import json
import logging
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
ENVIRONMENT = {"PYTHONPATH": str(Path(__file__).parents[1])}


def eventually(condition, seconds=120):
    """Wait for what must come. The limit is there only to end a test that has failed."""
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return answer


@contextlib.contextmanager
def frozen(*processes):
    """They close no connection and only fall silent, as hosts do that are cut off."""
    for process in processes:
        process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for process in processes:
            process.send_signal(signal.SIGCONT)


class Hosts:
    """A `dask scheduler` and single-threaded `dask worker`s, each a process of its own."""

    def __init__(self, folder):
        self.folder = folder
        self._workers = []
        self._ending = contextlib.ExitStack()

    def __enter__(self):
        with self._ending:
            file = self.folder / "scheduler.json"
            self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
            eventually(lambda: file.exists() and file.read_text().endswith("}"))
            self.address = json.loads(file.read_text())["address"]
            self.client = Client(self.address, set_as_default=False)
            self._ending.callback(self.client.close, timeout=60)
            self._ending = self._ending.pop_all()
        return self

    def __exit__(self, *_):
        self._ending.close()

    def workers(self, count):
        """The processes of the live workers, once there are `count`."""
        self._workers = [worker for worker in self._workers if worker.poll() is None]
        while len(self._workers) < count:
            options = ("--no-nanny", "--nthreads", "1", "--memory-limit", "4GB")
            self._workers.append(self._start("worker", self.address, *options))
        eventually(lambda: len(self.client.nthreads()) == count)
        return list(self._workers)

    def _start(self, program, *arguments):
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", program, *LOOPBACK, *arguments],
            cwd=self.folder,
            env={**os.environ, **ENVIRONMENT, "TMPDIR": str(self.folder)},
            stderr=self._ending.enter_context((self.folder / f"{program}.log").open("a")),
        )
        self._ending.callback(process.wait)
        self._ending.callback(process.kill)
        return process


@pytest.fixture(scope="session")
def hosts(tmp_path_factory):
    with Hosts(tmp_path_factory.mktemp("hosts")) as hosts:
        yield hosts


@pytest.fixture
def client(hosts):
    """Of a shared cluster with two workers. One that a test has killed is replaced."""
    hosts.workers(2)
    return hosts.client


@contextlib.contextmanager
def in_process(workers, threads=1, **options):
    """The client of a cluster within this process: quick to start, and open to inspection."""
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            processes=False,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
            **{"memory_limit": 0, "protocol": "tcp", **options},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
