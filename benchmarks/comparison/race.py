"""Running contestants on one LP, each in a process of its own, and checking their answers."""

import json
import math
import os
import pickle
import queue
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from comparison.contestant import Order, peak_memory
from comparison.model import Model
from comparison.solvers import TOL, Contestant, Inputs

UNTIMED_LIMIT = 600.0
"""Seconds for a process to load its data and, the first time, to compile."""

GRACE = 0.05
"""Seconds past a limit, so that the delay of a message cannot end a run that was within it."""

OPTIMAL, CUT_OFF, FAILED = "optimal", "cut off", "failed"


@dataclass(frozen=True)
class Rules:
    runs: int
    once_over: float  # a solver that takes more seconds than this runs once
    time_limit: float


@dataclass(frozen=True)
class Entry:
    """Medians of one contestant's runs on one LP, but the worst of their residuals."""

    case: str
    solver: str
    configuration: str
    status: str
    seconds: float  # if it was cut off, the time that it had
    runs: int = 1
    cold_seconds: float | None = None
    memory: float | None = None
    passes: float | None = None
    residual: float | None = None

    @property
    def exact(self) -> bool:
        return self.status == OPTIMAL and self.residual is not None and self.residual <= TOL


def best(entries: Iterable[Entry]) -> Entry | None:
    """The quickest. A peer gets the benefit of the doubt: an inexact answer counts as an answer,
    and one that was cut off as if it had been about to finish."""
    ran = [entry for entry in entries if entry.status != FAILED]
    return min(ran, key=lambda entry: (entry.seconds, entry.status == CUT_OFF), default=None)


@dataclass(frozen=True)
class Race:
    case: str
    model: Model
    inputs: Inputs
    rules: Rules

    def run_peers(self, contestants: Iterable[Contestant], limit: float) -> list[Entry]:
        """A configuration is cut off once it has lost to an earlier one of the same solver."""
        entries: list[Entry] = []
        for contestant in contestants:
            own = (e for e in entries if e.solver == contestant[0] and e.status == OPTIMAL)
            entries.append(self.run(contestant, min([limit, *(e.seconds for e in own)])))
        return entries

    def run(self, contestant: Contestant, limit: float = math.inf) -> Entry:
        rules, ours = self.rules, contestant[0] == "dlp"
        limit = min(limit, rules.time_limit)
        with tempfile.TemporaryDirectory(dir=self.inputs.arrays.parent) as folder:
            order = Order(contestant, self.inputs, Path(folder), rules.runs, rules.once_over, ours)
            answers, ending, memory = _supervise(order, limit, rules.time_limit)
            if ending == FAILED or not answers:
                return Entry(self.case, *contestant, ending, limit, memory=memory)
            # Only now, so that checking takes no core from a run.
            residual = float(np.max([self._residual(answer["path"]) for answer in answers]))
        return Entry(
            self.case,
            *contestant,
            next((a["status"] for a in answers if a["status"] != OPTIMAL), OPTIMAL),
            statistics.median(answer["seconds"] for answer in answers),
            len(answers),
            None if ours else answers[0]["since_launch"],
            _median(answer["memory"] for answer in answers),
            _median(answer["passes"] for answer in answers),
            residual,
        )

    def with_cold_start(self, entry: Entry) -> Entry:
        """dlp's entry, with the time of the whole of `dlp solve`, its kernels cached on disk."""
        command = [sys.executable, "-m", "dlp", "solve", str(self.inputs.store), "--json"]
        started = time.perf_counter()
        try:
            subprocess.run(command, capture_output=True, timeout=self.rules.time_limit, check=True)
        except subprocess.SubprocessError as error:
            print(error, file=sys.stderr)
            return entry
        return replace(entry, cold_seconds=time.perf_counter() - started)

    def _residual(self, path: str) -> float:
        with np.load(path) as answer:
            x, y = answer["x"], answer["y"]
        whole = (y.size, x.size) == self.model.A.shape
        return self.model.worst_residual(x, y) if whole else math.inf


def _supervise(
    order: Order, first_limit: float, later_limit: float
) -> tuple[list[dict[str, Any]], str, int | None]:
    """The answers; how the process ended; and its peak memory, if it was cut off."""
    home = str(Path(__file__).resolve().parents[1])
    paths = os.pathsep.join(filter(None, (home, os.environ.get("PYTHONPATH"))))
    events: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
    answers: list[dict[str, Any]] = []
    launched = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "comparison.contestant"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": paths},
    ) as process:
        reader = threading.Thread(target=_forward, args=(process.stdout, events))
        reader.start()
        patience, timed = UNTIMED_LIMIT, False
        try:
            process.stdin.write(pickle.dumps(order))
            process.stdin.close()
            while (event := events.get(timeout=patience)) is not None:
                timed, patience = event["event"] == "start", UNTIMED_LIMIT
                if timed:
                    patience = (later_limit if answers else first_limit) + GRACE
                elif event["event"] == "answer":
                    answers.append({**event, "since_launch": time.perf_counter() - launched})
            return answers, OPTIMAL if process.wait() == 0 else FAILED, None
        except queue.Empty:
            return answers, CUT_OFF if timed else FAILED, peak_memory(process.pid)
        finally:
            process.kill()
            reader.join()


def _forward(lines: IO[bytes], events: "queue.SimpleQueue[dict[str, Any] | None]") -> None:
    for line in lines:
        if line.startswith(b'{"event"'):  # a solver may print too
            events.put(json.loads(line))
    events.put(None)


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None
