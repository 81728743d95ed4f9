"""One contestant's process. It tells of each run's start and end in a line of JSON."""

import contextlib
import json
import os
import pickle
import resource
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from comparison.solvers import Contestant, Inputs, set_up


@dataclass(frozen=True)
class Order:
    contestant: Contestant
    inputs: Inputs
    answers: Path  # a folder
    runs: int
    once_over: float  # seconds
    warm_up: bool


def peak_memory(pid: int) -> int | None:
    """Bytes. Linux's own count for a child starts from its parent's, so /proc comes first."""
    with contextlib.suppress(OSError):
        for line in Path(f"/proc/{pid}/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return 1024 * int(line.split()[1])
    if pid == os.getpid() and sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return None


def carry_out(order: Order) -> None:
    if order.warm_up:
        set_up(order.contestant, order.inputs)()
    for number in range(order.runs):
        if _run(order, order.answers / f"{number}.npz") > order.once_over:
            break


def _run(order: Order, path: Path) -> float:
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # the peak starts afresh
    solve = set_up(order.contestant, order.inputs)
    _tell(event="start")
    started = time.perf_counter()
    fetch = solve()
    seconds, memory = time.perf_counter() - started, peak_memory(os.getpid())
    _tell(event="stop")
    answer = fetch()
    np.savez(path, x=answer.x, y=answer.y)
    figures = {"seconds": seconds, "memory": memory, "passes": answer.passes}
    _tell(event="answer", path=str(path), status=answer.status, **figures)
    return seconds


def _tell(**fields: object) -> None:
    print(json.dumps(fields), flush=True)


if __name__ == "__main__":
    carry_out(pickle.load(sys.stdin.buffer))
