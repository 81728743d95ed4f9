"""Sources that count, and block functions that a worker can import."""

import ctypes
import os
import signal
import threading
import time
from collections import Counter
from contextlib import contextmanager

import numpy as np
import psutil

from dlp.engine.launch import launch
from dlp.engine.lp import LP
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.sources.problem import Problem, as_source
from dlp.support.compiling import clock

TOTAL = 1770.0
"""Of the costs of `ramp()`."""

GATE = None
"""An event for `hold_at`, which a test with workers in its own process puts here."""

FROZEN = []
"""Not empty once `freeze_at` has frozen this process."""


def ramp(blocks=6, width=10, rows=2):
    """An LP in equal blocks whose costs are 0, 1, 2 and so on."""
    cols = blocks * width
    A = np.random.default_rng(0).random((rows, cols))
    return as_source(Problem(np.arange(cols), A, 0, 1), blocks)


class Counted(Source):
    """A source that behaves like a store, and counts the reads of each block."""

    def __init__(self, source):
        self.outline = source.outline
        self.reads = Counter()
        self._source = source

    def read(self, index):
        self.reads[index] += 1
        return self._source.read(index)


@contextmanager
def launched(source, **options):
    with launch(source, Options(**options)) as (engine, _):
        yield engine, LP.of(engine)


def advanced(lp, steps=3):
    """State with a history, which adds 60 to the total at each step."""
    x = lp.define(costs, lp.block)
    for _ in range(steps):
        lp.sweep(summed, x := lp.define(shifted, x, 1.0))
    return x


@contextmanager
def occupied(client, address):
    """A worker with someone else's task, which must still be running at the end."""
    from tests.clusters import eventually

    global GATE
    GATE = threading.Event()
    other = client.submit(hold, workers=[address], pure=False)
    try:
        eventually(lambda: other.key in client.call_stack().get(address, ()))
        yield
        assert not other.done()
    finally:
        GATE.set()
        other.result()


def costs(block):
    return block.c.copy()


def shifted(values, by):
    return values + by


def tenth_of_start(extent):
    return extent.start / 10


def shifted_by_mean(values, vector):
    return values + vector.mean()


def summed(values):
    return float(values.sum())


def start(block):
    return [block.start]


class Bracketed(str):
    """Its sum shows the order of the additions."""

    def __add__(self, other):
        return Bracketed(f"({self}{other})")


def bracketed(block):
    return Bracketed(block.start // 10)


def stall(block, seconds):
    with clock.running():
        time.sleep(seconds)
    return 1


def pid(block):
    return [os.getpid()]


def square(block, size):
    return np.ones((size, size))


def entries_at_hand(block, vector):
    return [vector.indices.tolist()]


def fail_at(block, column, error):
    if block.start == column:
        raise error
    return 0


def die_at(block, values, column, victim):
    if block.start == column and os.getpid() == victim:
        os.kill(victim, signal.SIGKILL)
    return summed(values)


def freeze_at(block, values, column, victim):
    if block.start == column and os.getpid() == victim and not FROZEN:
        FROZEN.append(True)
        os.kill(victim, signal.SIGSTOP)
    return summed(values)


def hold_the_gil(block, seconds):
    ctypes.PyDLL(None).sleep(seconds)
    return [block.start]


def nap_at(block, column, seconds):
    time.sleep(seconds * (column in (None, block.start)))
    return [block.start]


def hang_on(block, worker):
    """As a read from a dead disk does. The worker still answers."""
    if address(block) == [worker]:
        hold()
    return [block.start]


def long_at_home(block, home, seconds):
    """The first block takes so long on its own worker, and hangs on any other."""
    if block.start == 0 and address(block) == [home]:
        time.sleep(seconds)
    elif block.start == 0:
        hold()
    return address(block)


def address(block):
    from distributed import get_worker

    return [get_worker().address]


def hold():
    """Someone else's long task."""
    return GATE.wait(120)


def roots(block, weights):
    """Of sizes so unlike that their sum shows the order of its terms."""
    return np.sqrt(block.c.sum() + 1) * weights[block.start // 10]


def hold_at(block, column):
    return int(block.start != column or GATE.wait(120))


def blas_threads(block):
    from threadpoolctl import threadpool_info

    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def scratch_files():
    """Those that this process has open. They have no names to look for."""
    targets = []
    for link in os.scandir("/proc/self/fd"):
        try:
            targets.append(os.readlink(link))
        except FileNotFoundError:
            continue
    return [name for name in targets if name.endswith("(deleted)")]


def holdings():
    """What solves hold in a worker's process: sessions, and spill files in Dask's folder."""
    from dlp.engine.cluster.session import sessions

    return [*sessions, *(name for name in scratch_files() if "dask-scratch-space" in name)]


def sessions_of(engine):
    """Of workers in this process, in the order of their addresses."""
    from dlp.engine.cluster.session import sessions

    return [sessions[engine.pool.solve, address] for address in sorted(engine.pool.ready)]


def leftovers(client):
    tasks = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))
    held = (each for on_worker in client.run(holdings).values() for each in on_worker)
    return [str(each) for each in (*tasks, *held)]


def listening(process):
    return {each.laddr for each in process.net_connections() if each.status == psutil.CONN_LISTEN}
