"""The vectors of a solution: compressed chunks with a checksum each, and no file for zeros."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple, Protocol

import numpy as np

from dlp.model.block import Floats
from dlp.model.vector import PIECE, LongVector, SparseVector
from dlp.storage.arrays import Mismatch, checksum_of, decode, little_endian
from dlp.storage.files import METADATA, RAW, Files, array_document, chunk_key, join_key
from dlp.storage.inbox import Inbox
from dlp.storage.manifest import Manifest, find_manifest, parse_count, parse_key, unreadable

CHUNK = 1 << 16
"""Entries per chunk: few enough that most chunks of a long, sparse solution hold no nonzero."""

FEW_CHUNKS = 64
"""A dense vector gets longer chunks rather than more than this many, up to `PIECE` entries each. At
the commit, the driver moves each one."""

_ZSTD = {"level": 1, "checksum": False}
_CODECS = (RAW, {"name": "zstd", "configuration": _ZSTD})


class Chunk(NamedTuple):
    """One that is not all zeros."""

    number: int
    checksum: str
    contents: bytes | None  # None once it has been written


class VectorEncoder(Protocol):
    """Makes a vector's chunks in other processes."""

    def takes(self, vector: LongVector) -> bool: ...

    def chunks(self, vector: LongVector, length: int, inbox: Inbox, path: str) -> Iterable[Chunk]:
        """It may deliver them to the array `path` by the inbox, which it opens and closes."""


def chunk_length(vector: LongVector) -> int:
    """`CHUNK`; or for a vector that may be dense, as much more as keeps its files few."""
    length = CHUNK
    while not isinstance(vector, SparseVector) and length < min(PIECE, vector.size / FEW_CHUNKS):
        length *= 2
    return length


def write_vector(
    files: Files,
    folder: str,
    path: str,
    vector: LongVector,
    chunk: int,
    encoder: VectorEncoder | None = None,
) -> Manifest:
    """Stream `vector` into a Zarr array, and return its entry for the manifest."""
    key, size = join_key(folder, path), int(vector.size)
    length = min(chunk, max(size, 1))
    checksums: list[str | None] = [None] * -(-size // length)
    chunks: Iterable[Chunk] = encoded(vector, length, range(len(checksums)))
    if encoder is not None and encoder.takes(vector):
        chunks = encoder.chunks(vector, length, Inbox(files, folder), path)
    for number, checksum, _ in written(files, f"{key}/c", chunks, length):
        checksums[number] = checksum
    files.write(f"{key}/{METADATA}", array_document("float64", [size], [length], _CODECS))
    return {"path": path, "size": size, "chunk": length, "xxh3": checksums}


def encoded(vector: LongVector, length: int, numbers: range) -> Iterator[Chunk]:
    """Those of these chunks that are not all zeros."""
    codec = _codec()
    for number, entries in _nonzero_chunks(vector, length, numbers):
        whole = np.pad(entries, (0, length - entries.size)) if entries.size < length else entries
        yield Chunk(number, checksum_of(entries), codec.encode(little_endian(whole)))


def written(files: Files, folder: str, chunks: Iterable[Chunk], length: int) -> Iterator[Chunk]:
    """Write those that still have their contents, several at once."""
    left = iter(chunks)
    while batch := list(islice(left, max(1, PIECE // length))):
        with files.batch() as together:
            for number, _, contents in batch:
                if contents is not None:
                    together.write(join_key(folder, str(number)), contents)
        yield from (chunk._replace(contents=None) for chunk in batch)


@dataclass(frozen=True)
class StoredVector(LongVector):
    """A vector that is read, and verified, a chunk at a time."""

    size: int
    key: str
    chunk: int
    checksums: tuple[str | None, ...] = field(repr=False)
    files: Files = field(repr=False)
    manifest_checksum: str = field(repr=False)

    def part(self, start: int, stop: int) -> Floats:
        entries = np.zeros(stop - start)
        for origin, chunk in self._chunks(start, stop):
            first, last = max(start, origin), min(stop, origin + self.chunk)
            entries[first - start : last - start] = chunk[first - origin : last - origin]
        return entries

    def sparse(self) -> SparseVector:
        indices, values = [np.empty(0, np.int64)], [np.empty(0)]
        for origin, chunk in self._chunks(0, self.size):
            positions = np.flatnonzero(chunk != 0)
            indices.append(origin + positions)
            values.append(chunk[positions])
        return SparseVector(self.size, np.concatenate(indices), np.concatenate(values))

    def is_there(self) -> bool:
        """Whether this process sees the store that the vector was opened in."""
        return (find_manifest(self.files) or {}).get("checksum") == self.manifest_checksum

    def _chunks(self, start: int, stop: int) -> Iterator[tuple[int, Floats]]:
        """The nonzero chunks that meet this span, each after the place of its first entry."""
        span = range(start // self.chunk, -(-stop // self.chunk))
        stored = [(index, each) for index in span if (each := self.checksums[index]) is not None]
        together = max(1, PIECE // self.chunk)
        for first in range(0, len(stored), together):
            batch = stored[first : first + together]
            files = self.files.fetched(chunk_key(self.key, index) for index, _ in batch)
            for index, checksum in batch:
                yield index * self.chunk, self._read(files, index, checksum)

    def _read(self, files: Files, index: int, checksum: str) -> Floats:
        start = index * self.chunk
        span = slice(start, min(start + self.chunk, self.size))
        key = chunk_key(self.key, index)
        if compressed := files.read(key):
            whole = np.empty(self.chunk, "<f8")
            with suppress(RuntimeError, ValueError):  # not Zstandard, or of another length
                _codec().decode(compressed, out=whole)
                if checksum_of(entries := whole[: span.stop - start]) == checksum:
                    return entries
        try:
            return decode(self.files, self.key, span, np.dtype(float), (self.size,), checksum, key)
        except Mismatch as fault:
            raise unreadable(self.files, self.manifest_checksum, str(fault)) from None


def parse_vector(files: Files, manifest: Manifest, name: str) -> StoredVector:
    entry = manifest[name]
    size, chunk, checksums = parse_count(entry["size"]), parse_count(entry["chunk"]), entry["xxh3"]
    if chunk == 0 or len(checksums) != -(-size // chunk):
        raise ValueError(f"{name} does not have one checksum per chunk")
    key = parse_key(manifest["folder"], entry["path"])
    return StoredVector(size, key, chunk, tuple(checksums), files, manifest["checksum"])


def _nonzero_chunks(
    vector: LongVector, length: int, numbers: range
) -> Iterator[tuple[int, Floats]]:
    start, stop = numbers.start * length, min(numbers.stop * length, vector.size)
    origins: Iterable[int]
    if isinstance(vector, SparseVector):
        places, values = vector.within(start, stop)
        origins, step = (start + np.unique(places[values != 0] // length) * length).tolist(), length
    else:
        origins = range(start, stop, step := length * max(1, PIECE // length))
    for origin in origins:
        piece = vector.part(origin, min(origin + step, stop))
        for offset in range(0, piece.size, length):
            if (entries := piece[offset : offset + length]).any():
                yield (origin + offset) // length, np.asarray(entries, np.float64)


def _codec() -> Any:
    # Slow to import, and needed only for solutions.
    from numcodecs import Zstd  # type: ignore[import-untyped]

    return Zstd(**_ZSTD)
