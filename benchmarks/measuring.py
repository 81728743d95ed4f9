"""What the benchmarks share: fresh processes, and figures printed beside their targets."""

import multiprocessing
import os
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

# A warm-up on a small LP must compile the kernels, in every process that is started from here.
os.environ.setdefault("DLP_INTERPRET", "0")

import psutil


class Table:
    def __init__(self) -> None:
        self.missed = False

    def note(self, what: str, figure: object) -> None:
        print(f"{what:44} {figure}", flush=True)

    def check(self, what: str, figure: str, target: str, met: bool) -> None:
        self.missed |= not met
        self.note(what, f"{figure:24} target {target:16} {'met' if met else 'MISSED'}")

    def at_most(self, what: str, value: float, most: float, show: Callable[..., str]) -> None:
        self.check(what, show(value), f"<= {show(most)}", value <= most)


@dataclass
class Peaks:
    memory: int = 0  # the sum of RSS over this process and its children
    disk: int = 0  # in the temporary folder, counting open files that have no name


@contextmanager
def watching() -> Iterator[Peaks]:
    peaks, done, own = Peaks(), threading.Event(), psutil.Process()

    def watch(folder: str) -> None:
        while not done.wait(0.2):
            with suppress(psutil.Error, OSError):  # a process or a file has just gone
                processes = [own, *own.children(recursive=True)]
                peaks.memory = max(peaks.memory, sum(p.memory_info().rss for p in processes))
                peaks.disk = max(peaks.disk, sum(scratch_bytes(p.pid, folder) for p in processes))

    with tempfile.TemporaryDirectory() as folder:
        os.environ["TMPDIR"] = tempfile.tempdir = folder
        (watcher := threading.Thread(target=watch, args=(folder,))).start()
        try:
            yield peaks
        finally:
            done.set()
            watcher.join()


def scratch_bytes(process: int, folder: str) -> int:
    """dlp keeps its scratch files open, and unlinks them at once."""
    with os.scandir(f"/proc/{process}/fd") as files:
        return sum(file.stat().st_size for file in files if os.readlink(file).startswith(folder))


def fresh(function: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *args, **keywords).result()


def _serve(prepare: Callable[[], Callable[[], Any]], pipe: Connection) -> None:
    call = prepare()
    pipe.send("ready")
    started = time.perf_counter()
    found = call()
    pipe.send(time.perf_counter() - started)
    pipe.send(found)


def timed_apart(prepare: Callable[[], Callable[[], Any]], limit: float) -> tuple[float, Any] | str:
    """The seconds and the value of the call that `prepare` gives, in a fresh process; or else why
    there are none. It is stopped from outside, as solvers overrun their limits."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    (process := context.Process(target=_serve, args=(prepare, theirs))).start()
    theirs.close()
    try:
        ours.recv()
        if not ours.poll(limit):
            return f"over {limit:.2f} s"
        return ours.recv(), ours.recv()
    except EOFError:
        return "failed"
    finally:
        process.kill()
        process.join()


def median_time(call: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """And what the call gives. The first loads the kernels, and is not timed."""
    found, seconds = call(), []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), found


def times(ratio: float) -> str:
    return f"{ratio:.2f}x"
