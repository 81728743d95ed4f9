"""Keeping a solution's long vectors off the driver: from a store to the workers, and back."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from dlp.engine.collect import SPARSE_SHARE, brought_home, snapshot
from dlp.engine.parts import Crew, PartsVector
from dlp.model.block import Floats
from dlp.model.vector import PIECE, DenseVector, LongVector, SparseVector
from dlp.monitoring.deadline import impatiently
from dlp.solver.writing import run_edges, why_not_shared
from dlp.storage import Solution
from dlp.storage.inbox import Inbox
from dlp.storage.vectors import Chunk, StoredVector, encoded, written

LONG_ENTRIES = 1 << 23
"""A vector with more entries is left to the workers. The driver deals with this many, 64 MB, in
about the time that it takes to ask them."""

_LONG_FIELDS = "x", "column_ray", "local_duals", "local_ray"


def is_long(size: int) -> bool:
    return size > LONG_ENTRIES


def travels(vector: LongVector) -> bool:
    """Whether each worker may be sent a pickle of it."""
    return vector.shared or isinstance(vector, SparseVector) or not is_long(vector.size)


def long_vectors(solution: Solution) -> dict[str, Any]:
    """Those of its fields that may be too long to hold."""
    return {name: vector for name in _LONG_FIELDS if (vector := getattr(solution, name))}


def copied(solution: Solution, budget: int, crew: Crew | None = None) -> Solution:
    """With a `copy_of` each long vector."""
    vectors = long_vectors(solution).items()
    copies: Any = {name: copy_of(vector, budget, crew) for name, vector in vectors}
    return replace(solution, **copies)


def copy_of(
    vector: LongVector, budget: int, crew: Crew | None, size: int | None = None
) -> LongVector:
    """`vector`, read in full and padded with zeros to `size`.

    Workers read a long one from its store, and keep it, if they all see that store. Otherwise the
    driver does, within `budget` bytes of memory.
    """
    size = vector.size if size is None else size
    if crew is None or not (crew.remote and is_long(size) and isinstance(vector, StoredVector)):
        return snapshot(vector, budget, size)
    if not all(answer is True for answer in crew.everywhere(vector.is_there).values()):
        return snapshot(vector, budget, size)
    edges = [*range(0, size, PIECE), size]
    pieces = crew.parts(list(pairwise(edges))).map(_compact_piece, vector).kept()
    return PartsVector(pieces.map(_dense), edges)


def is_finite(vector: LongVector) -> bool:
    if isinstance(vector, SparseVector):
        return _is_finite(vector.values)
    if isinstance(vector, PartsVector):
        return all(vector.parts.map(_is_finite).gather())
    return all(_is_finite(piece) for _, piece in vector.pieces())


def home_if_short(solution: Solution, budget: int) -> Solution:
    vectors = long_vectors(solution).items()
    short: Any = {name: brought_home(v, budget) for name, v in vectors if not is_long(v.size)}
    return replace(solution, **short)


@dataclass(frozen=True)
class WorkersEncoder:
    """Workers compress a long vector's chunks. They write them too, if they see the place."""

    crew: Crew
    patient: bool = True  # with a store that is silent

    def takes(self, vector: LongVector) -> bool:
        return vector.shared or (isinstance(vector, SparseVector) and is_long(vector.size))

    def chunks(self, vector: LongVector, length: int, inbox: Inbox, path: str) -> Iterator[Chunk]:
        crew, count = self.crew, -(-vector.size // length)
        with inbox:
            if why_not_shared(crew, inbox) is None:
                runs = crew.parts([range(*span) for span in pairwise(run_edges(count, crew))])
                made = runs.map(_deliver, vector, length, inbox, path, self.patient).gather()
                yield from (chunk for run in made for chunk in run)
                return
        together = max(1, PIECE // length)
        spans = [range(first, min(first + together, count)) for first in range(0, count, together)]
        for run in crew.parts(spans).map(_encode, vector, length).stream():
            yield from run


def _compact_piece(span: tuple[int, int], stored: StoredVector) -> LongVector:
    start, stop = span
    entries = stored.part(min(start, stored.size), min(stop, stored.size))
    places = np.flatnonzero(entries)
    if places.size <= SPARSE_SHARE * (stop - start):
        return SparseVector(stop - start, places, entries[places])
    return DenseVector(np.pad(entries, (0, stop - start - entries.size)))


def _dense(piece: LongVector) -> Floats:
    return piece.part(0, piece.size)


def _is_finite(entries: Floats) -> bool:
    return bool(np.isfinite(entries).all())


def _encode(indices: range, vector: LongVector, length: int) -> list[Chunk]:
    return list(encoded(vector, length, indices))


def _deliver(
    indices: range, vector: LongVector, length: int, inbox: Inbox, path: str, patient: bool
) -> list[Chunk]:
    with nullcontext() if patient else impatiently(), inbox.attempt(f"{path}/c") as files:
        return list(written(files, "", encoded(vector, length, indices), length))
