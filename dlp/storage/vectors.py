"""The vectors of a solution: compressed chunks with a checksum each, and no file for zeros."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dlp.model.block import Floats
from dlp.model.vector import PIECE, LongVector, SparseVector
from dlp.storage.arrays import Mismatch, checksum_of, decode, little_endian
from dlp.storage.files import METADATA, RAW, Files, array_document, chunk_key, join_key
from dlp.storage.manifest import Manifest, parse_count, parse_key, unreadable

CHUNK = 1 << 16
"""Entries per chunk: few enough that most chunks of a long, sparse solution hold no nonzero."""

_ZSTD = {"level": 1, "checksum": False}
_CODECS = (RAW, {"name": "zstd", "configuration": _ZSTD})


def write_vector(
    files: Files, folder: str, path: str, vector: LongVector, chunk: int = CHUNK
) -> Manifest:
    """Stream `vector` into a Zarr array, and return its entry for the manifest."""
    key, size = join_key(folder, path), int(vector.size)
    length = min(chunk, max(size, 1))
    codec = _codec()
    checksums: list[str | None] = [None] * -(-size // length)
    for index, entries in _nonzero_chunks(vector, chunk):
        checksums[index] = checksum_of(entries)
        whole = np.pad(entries, (0, length - entries.size)) if entries.size < length else entries
        files.write(chunk_key(key, index), codec.encode(little_endian(whole)))
    files.write(f"{key}/{METADATA}", array_document("float64", [size], [length], _CODECS))
    return {"path": path, "size": size, "chunk": length, "xxh3": checksums}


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


def _nonzero_chunks(vector: LongVector, chunk: int) -> Iterator[tuple[int, Floats]]:
    if isinstance(vector, SparseVector):
        for index in np.unique(vector.indices[vector.values != 0] // chunk).tolist():
            yield index, vector.part(index * chunk, min((index + 1) * chunk, vector.size))
        return
    for start, piece in vector.pieces():  # a piece is a whole number of chunks
        for offset in range(0, piece.size, chunk):
            if (entries := piece[offset : offset + chunk]).any():
                yield (start + offset) // chunk, np.asarray(entries, np.float64)


def _codec() -> Any:
    # Slow to import, and needed only for solutions.
    from numcodecs import Zstd  # type: ignore[import-untyped]

    return Zstd(**_ZSTD)
