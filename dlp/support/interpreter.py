"""Running a kernel as plain Python, while that is quicker than to wait for Numba.

Python is some hundred times slower, so it gets only small calls, and only for about as long as the
wait would last. Both ways give the same bits, so the moment of the switch shows in no result.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from time import thread_time
from typing import Any

import numpy as np

MOST_ENTRIES = 20_000
"""In all the arrays of a call. So many take about 10 ms."""

SECONDS_IN_ALL = 0.4
"""Before Numba is started, which takes about twice as long. So little is lost if it is needed."""

SECONDS_EACH = 0.003
"""For one kernel, once Numba has been started. That is what loading it from the cache takes."""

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
    """Of one kernel."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._seconds = function, 0.0

    def accepts(self, args: tuple[Any, ...]) -> bool:
        spent = self._seconds >= SECONDS_EACH if allowance.numba_started else allowance.seconds <= 0
        if spent or not allowance.enabled:
            return False
        return sum(each.size for each in args if isinstance(each, np.ndarray)) <= MOST_ENTRIES

    def __call__(self, args: tuple[Any, ...]) -> Any:
        started = thread_time()
        try:
            return interpret(self._function, args)
        finally:
            seconds = thread_time() - started
            self._seconds += seconds
            allowance.seconds -= seconds


def interpret(function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """As compiled code would: floats follow IEEE in silence, and scalars return as Python's."""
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
