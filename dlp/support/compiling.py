"""The time spent waiting for the compiler, which is announced, and is left out of time limits."""

import gc
import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

ANNOUNCE_AFTER = 1.0
"""Compiling is announced once it has taken this many seconds. Less is not felt as a stall."""

SPELL_GAP = 30.0
"""Waits that are less than this many seconds apart are one spell, which is announced once."""

NOTICE = (
    "dlp: compiling kernels for this kind of LP. That is done once, and does not count against "
    "the time limit; 'dlp compile' does it ahead."
)

logger = logging.getLogger("dlp.compiling")


class CompileClock:
    """Runs while any thread waits for a kernel to be compiled or loaded."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._waits: list[tuple[float, float]] = []  # in order, and none overlaps another
        self._waiting, self._began = 0, math.inf
        self._spell, self._announced = -math.inf, False

    def since(self, started: float) -> float:
        """The seconds that it has run since this reading of `perf_counter`."""
        with self._lock:
            seconds = max(0.0, perf_counter() - max(started, self._began))
            for begin, end in reversed(self._waits):
                if end <= started:
                    break
                seconds += end - max(started, begin)
            return seconds

    @contextmanager
    def running(self) -> Iterator[None]:
        with self._lock:
            if not self._waiting:
                self._begin(perf_counter())
            self._waiting += 1
        try:
            yield
        finally:
            with self._lock:
                self._waiting -= 1
                if not self._waiting:
                    self._waits.append((self._began, perf_counter()))
                    self._began = math.inf

    def add(self, seconds: float) -> None:
        """Count a wait that has just ended in another process."""
        with self._lock:
            if seconds > 0 and not self._waiting:
                now = perf_counter()
                self._begin(max(now - seconds, self._last_end))
                self._waits.append((self._began, now))
                self._began = math.inf

    def announce(self) -> None:
        """Say that the compiler is at work, if the spell is long. Loading is not announced."""
        with self._lock:
            due = self._waiting and not self._announced
            if not (due and self.since(self._spell) >= ANNOUNCE_AFTER):
                return
            self._announced = True
        logger.warning(NOTICE)

    @property
    def _last_end(self) -> float:
        return self._waits[-1][1] if self._waits else -math.inf

    def _begin(self, now: float) -> None:
        self._began = now
        if now - self._last_end > SPELL_GAP:
            self._spell, self._announced = now, False


clock = CompileClock()


@contextmanager
def announcing(wanted: bool) -> Iterator[None]:
    """Suppress the notice about compiling, unless it is `wanted`."""
    level = logger.level
    logger.setLevel(level if wanted else logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def uncollected() -> Iterator[None]:
    """Pause the garbage collector, whose fruitless searches would take a tenth of Numba's time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
