"""Timing factorisations for whoever asks, so that no method needs a clock."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter

_records: ContextVar[tuple[list[float], ...]] = ContextVar("factorisations", default=())


@contextmanager
def recording_factorisations() -> Iterator[list[float]]:
    """A list that gets the seconds of each factorisation that this thread makes within."""
    record: list[float] = []
    token = _records.set((*_records.get(), record))
    try:
        yield record
    finally:
        _records.reset(token)


@contextmanager
def factorising() -> Iterator[None]:
    started = perf_counter()
    try:
        yield
    finally:
        seconds = perf_counter() - started
        for record in _records.get():
            record.append(seconds)
