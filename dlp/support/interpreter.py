"""Running a kernel as plain Python, while that is quicker than to wait for Numba.

Python is some hundred times slower, so it gets only small calls, and only for about as long as the
wait would last. Both ways give the same bits, so the moment of the switch shows in no result.
"""

import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from time import thread_time
from typing import Any, cast

import numpy as np

MOST_ENTRIES = 20_000
"""A call is interpreted only if its arrays have at most this many entries, about 10 ms of work."""

SECONDS_IN_ALL = 0.4
"""The time for interpreting before Numba is started. Starting it takes about twice as long, so
little is lost if it is needed after all."""

SECONDS_EACH = 0.003
"""Once Numba runs, a kernel is interpreted for only as long as loading it from the cache takes."""

active = ContextVar("interpreting", default=False)
"""Whether a kernel is being interpreted, whose calls of other kernels then are too."""


@dataclass
class Allowance:
    """What is left of this process's time for interpreting."""

    enabled: bool = os.environ.get("DLP_INTERPRET") != "0"
    seconds: float = SECONDS_IN_ALL
    numba_started: bool = False


allowance = Allowance()


@contextmanager
def never_interpreting() -> Iterator[None]:
    before, allowance.enabled = allowance.enabled, False
    try:
        yield
    finally:
        allowance.enabled = before


class Interpreter:
    """Runs one kernel as plain Python, and charges the time to the allowance."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._seconds = function, 0.0

    def accepts(self, args: tuple[Any, ...]) -> bool:
        spent = self._seconds >= SECONDS_EACH if allowance.numba_started else allowance.seconds <= 0
        if spent or not allowance.enabled:
            return False
        return sum(map(_entries, args)) <= MOST_ENTRIES

    def __call__(self, args: tuple[Any, ...]) -> Any:
        started = thread_time()
        try:
            return interpret(self._function, args)
        finally:
            seconds = thread_time() - started
            self._seconds += seconds
            allowance.seconds -= seconds


def _entries(value: Any) -> int:
    """A struct counts as its longest array, since most of the others are room to work in."""
    if isinstance(value, ctypes.Structure):
        return max((array.size for array in cast(Any, value).members()), default=0)
    return value.size if isinstance(value, np.ndarray) else 0


def interpret(function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """Call it as compiled code behaves: no floating-point warnings, and Python scalars returned."""
    before = active.set(True)
    try:
        with np.errstate(all="ignore"):
            return _boxed(function(*map(_unboxed, args)))
    finally:
        active.reset(before)


def _unboxed(value: Any) -> Any:
    return np.float64(value) if isinstance(value, float) else value


def _boxed(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_boxed, value))
    return value.item() if isinstance(value, np.generic) else value
