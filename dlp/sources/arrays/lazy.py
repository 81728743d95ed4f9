"""Arrays that are read only when sliced, such as Dask's and Zarr's, known by their behaviour."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeGuard

import numpy as np
from scipy.sparse import issparse

from dlp.errors import InputError
from dlp.model.block import Flags, Floats, Integers
from dlp.sources.arrays.checks import check_real
from dlp.sources.arrays.matrices import check_matrix

SAMPLED = 64
"""Entries in a row, at each of the three places from which an array is sampled."""

_scheduler: ContextVar[str | None] = ContextVar("scheduler", default=None)


class LazyArray(Protocol):
    shape: tuple[int, ...]
    dtype: Any

    def __getitem__(self, key: Any) -> Any: ...


class LazyTranspose:
    """A lazy matrix whose rows `read_columns` reads. Messages use the matrix's own indices."""

    def __init__(self, matrix: LazyArray) -> None:
        self._matrix = matrix
        self.shape, self.dtype = matrix.shape[::-1], matrix.dtype
        self.chunks = (getattr(matrix, "chunks", None) or ())[::-1]

    def __getitem__(self, key: tuple[Any, slice]) -> Any:
        rows = key[-1]
        return check_matrix(computed(self._matrix[rows]), first_row=rows.start).T


def is_lazy(array: object) -> TypeGuard[LazyArray]:
    is_chunked = hasattr(array, "chunks") and hasattr(array, "dtype")
    return (is_chunked or isinstance(array, np.memmap)) and len(getattr(array, "shape", ())) > 0


def check_lazy(array: LazyArray, name: str) -> LazyArray:
    """Check what can be checked without reading."""
    check_real(array.dtype, name)
    if np.isnan(array.shape).any():
        raise InputError(f"the shape of {name} is unknown; call its compute_chunk_sizes() first")
    return array


def read_columns(array: LazyArray | Flags | Floats, start: int, stop: int) -> Any:
    """A range of the last axis, in memory."""
    return computed(array[..., start:stop])


def chunk_widths(array: LazyArray) -> Integers | None:
    """The lengths of the chunks along the last axis, if the array has chunks."""
    chunks = getattr(array, "chunks", None)
    if not chunks:
        return None
    if isinstance(chunks[-1], tuple):
        return np.array([width for width in chunks[-1] if width], np.int64)
    return np.diff(np.arange(0, array.shape[-1], chunks[-1]), append=array.shape[-1])


def sample_of(array: LazyArray, by_rows: bool = False) -> Floats:
    """Some of its first, middle and last columns, or rows."""
    count = array.shape[0 if by_rows else -1]
    runs = (slice(at, at + SAMPLED) for at in (0, count // 2, max(0, count - SAMPLED)))
    parts: Iterator[Any] = (computed(array[run if by_rows else (..., run)]) for run in runs)
    return np.concatenate([np.ravel(part.data if issparse(part) else part) for part in parts])


def computed(part: Any) -> Any:
    if not hasattr(part, "compute"):
        return part
    return part.compute(scheduler=name) if (name := _scheduler.get()) else part.compute()


@contextmanager
def computing_here() -> Iterator[None]:
    """On a worker, Dask's default is the cluster, where this task may hold the only thread."""
    token = _scheduler.set("synchronous")
    try:
        yield
    finally:
        _scheduler.reset(token)
