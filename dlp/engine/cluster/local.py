"""The cluster behind `workers=`: a scheduler in this process, and workers that cannot outlive it.

Dask would start workers with `multiprocessing`, which runs the user's script again in each and
leaves them in the terminal's process group, for Ctrl-C to kill. These are plain subprocesses.
"""

import logging
import os
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import dask
from distributed import LocalCluster

from dlp.errors import ClusterError, DlpWarning
from dlp.monitoring.deadline import heed
from dlp.support.drafts import temporary_folder

LOOPBACK = "127.0.0.1"

RESTARTS = 5
"""A worker's process is restarted this many times. One that keeps dying is better left dead."""

STARTING_SECONDS = 300.0
"""The wait for the first worker. Imports from a network file system can take minutes."""

LATE_SECONDS = 10.0
"""Other workers are awaited for twice the first one's time, plus this. Later ones join in
mid-solve."""

QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "500ms",
}
"""Dask's samplers feed a dashboard that is not served, and take time from the kernels."""

_BLAS_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def local_cluster(workers: int, threads: int) -> Iterator[LocalCluster]:
    """A cluster whose workers have arrived. It listens only on loopback, and has no HTTP."""
    with ExitStack() as stack:
        folder = stack.enter_context(temporary_folder("cluster"))
        cluster = stack.enter_context(_scheduler_alone(folder))
        arguments = [cluster.scheduler_address, str(threads), folder]
        processes = [stack.enter_context(closing(_Process(arguments))) for _ in range(workers)]
        _await_workers(cluster, processes)
        yield cluster


def _await_workers(cluster: Any, processes: list["_Process"]) -> None:
    began, first = time.monotonic(), 0.0  # the seconds that the first worker took
    while (arrived := len(cluster.scheduler.workers)) < len(processes):
        waited = time.monotonic() - began
        first = first if arrived else waited
        if first > STARTING_SECONDS or any(process.given_up for process in processes):
            raise ClusterError(
                "a worker process keeps failing to start, for the reason on standard error; "
                "leave out `workers` to solve on threads"
            )
        if waited > 2 * first + LATE_SECONDS:
            text = f"starting with {arrived} of {len(processes)} workers, as the rest are late"
            warnings.warn(text, DlpWarning, stacklevel=1)
            return
        heed("starting the workers")
        time.sleep(0.02)


def _scheduler_alone(folder: str) -> Any:
    with dask.config.set({**QUIET, "temporary-directory": folder}):
        cluster: Any = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            dashboard_address=None,
            # Dask starts a web server whatever it is told, by default on every interface.
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,
            asynchronous=False,
        )
    cluster.loop.add_callback(cluster.scheduler.http_server.stop)
    return cluster


class _Process:
    """A worker's process, started again if it dies."""

    def __init__(self, arguments: list[str]) -> None:
        self._command = [sys.executable, "-P", "-m", "dlp.engine.cluster.local_worker", *arguments]
        self._closed = False
        self._lock = threading.Lock()
        self._child = self._spawn()
        self._keeper = threading.Thread(target=self._keep, name="dlp-keeper", daemon=True)
        self._keeper.start()

    @property
    def given_up(self) -> bool:
        return not self._keeper.is_alive()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._child.kill()  # it holds nothing that needs an orderly end
        self._keeper.join()

    def _keep(self) -> None:
        for restarts_left in range(RESTARTS, -1, -1):
            self._child.wait()
            self._child.communicate()  # closes the pipe
            with self._lock:
                if self._closed or not restarts_left:
                    return
                self._child = self._spawn()

    def _spawn(self) -> subprocess.Popen[bytes]:
        environment = {
            **os.environ,
            **dict.fromkeys(_BLAS_VARIABLES, "1"),
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        }
        return subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,  # never written to: the worker ends when it closes
            stdout=subprocess.DEVNULL,
            env=environment,
            start_new_session=True,
        )
