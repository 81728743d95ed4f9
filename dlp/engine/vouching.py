"""Letting workers read a user's Zarr or Dask arrays themselves, once it is known that they can.

A Zarr array that a host does not see reads as zeros, without an error. So each process compares a
few samples with the driver's before it reads anything else.
"""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from dlp.engine.packing import size_of
from dlp.engine.parts import Crew
from dlp.errors import ClusterError, StoreError
from dlp.model.block import Block, Floats
from dlp.model.source import Source
from dlp.sources.arrays.lazy import computing_here
from dlp.sources.digest import digest_of
from dlp.storage.files import UnansweredError

Reader = TypeVar("Reader")

Sampler = Callable[[Reader], Sequence[Floats]]
"""A few entries of each lazy array that a reader has."""

COPIED_SHARE = 0.25
"""Each worker gets a copy of the arrays that are in memory beside the lazy ones. That may be this
share of what is read, and of the worker's memory."""

_agreeing: set[str] = set()
"""The vouchers whose samples this process has compared."""


class Voucher(Generic[Reader]):
    def __init__(self, reader: Reader, sample: Sampler[Reader], digest: str) -> None:
        self._reader, self._sample, self._digest = reader, sample, digest
        self._name = uuid.uuid4().hex

    @classmethod
    def of(
        cls, reader: Reader, sample: Sampler[Reader], nbytes: int, crew: Crew
    ) -> "Voucher[Reader] | None":
        """None unless each of the crew's workers reads what the driver does, `nbytes` in all."""
        if not (crew.remote and _pickles_within(reader, COPIED_SHARE * min(nbytes, crew.memory))):
            return None
        samples = sample(reader)
        if not all(np.nan_to_num(each).any() for each in samples):  # as missing chunks would be
            return None
        answers = crew.everywhere((voucher := cls(reader, sample, digest_of(*samples)))._check)
        return voucher if answers and not any(answers.values()) else None

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        self._check()
        with computing_here():
            yield self._reader

    def _check(self) -> None:
        if self._name in _agreeing:
            return
        with computing_here():
            if digest_of(*self._sample(self._reader)) != self._digest:
                raise ClusterError(
                    "a worker reads other numbers from the Zarr or Dask arrays than the driver "
                    "does; see that every host, also one that joins later, has the same files"
                )
        _agreeing.add(self._name)


class VouchedSource(Source):
    shared = True

    def __init__(self, source: Source, voucher: Voucher[Source]) -> None:
        self.outline, self._voucher = source.outline, voucher

    def read(self, index: int) -> Block:
        with self._voucher.reading() as source:
            return source.read(index)

    def unweighted(self, index: int) -> tuple[Block, Floats | None]:
        with self._voucher.reading() as source:
            return source.unweighted(index)

    def row_names(self) -> Sequence[str] | None:
        with self._voucher.reading() as source:
            return source.row_names()

    def column_names(self, index: int) -> Sequence[str] | None:
        with self._voucher.reading() as source:
            return source.column_names(index)

    def local_row_names(self, index: int) -> Sequence[str] | None:
        with self._voucher.reading() as source:
            return source.local_row_names(index)


def check_seen(crew: Crew, source: Source) -> None:
    """Raise unless each worker can open a `shared` source."""
    for address, fault in crew.everywhere(partial(_open, source)).items():
        if isinstance(fault, StoreError):
            raise unseen_store(address, fault)


def unseen_store(address: str, error: StoreError) -> ClusterError:
    if isinstance(error, UnansweredError):
        return ClusterError(f"the worker at {address} {error}")
    return ClusterError(
        f"the worker at {address} does not see the same store ({error}); "
        "put it on a shared file system, or in an object store"
    )


def _open(source: Source) -> None:
    _ = source.outline


def shared_with(crew: Crew, source: Source) -> Source:
    """A source of lazy arrays as one that is `shared`, if the workers can read those."""
    nbytes = sum(extent.nbytes for extent in source.outline.extents)
    voucher = Voucher.of(source, type(source).samples, nbytes, crew)
    return source if voucher is None else VouchedSource(source, voucher)


def _pickles_within(value: object, nbytes: float) -> bool:
    try:
        return size_of(value) <= nbytes
    except Exception:  # whatever the library of an open file raises
        return False
